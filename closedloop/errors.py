"""The one exception that the command line shows without a traceback."""

import difflib
from collections.abc import Iterable


class UserError(ValueError):
    """Something the user can mend. The message names the cause and, where known, the cure."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """Return the choice spelled most like `word`."""
    return max(
        choices, key=lambda c: difflib.SequenceMatcher(None, word.lower(), c.lower()).ratio()
    )
