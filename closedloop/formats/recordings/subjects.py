"""Tell from a recording's name whose it is."""

import re

from closedloop.errors import UserError

SLEEP_EDF = re.compile(r"(s[ct][47]\d\d)\d[a-z]")  # then one letter for the scorer
_SUBJECTS = (SLEEP_EDF, r"(sub-[a-z0-9]+)", r"(.+?)[-_. ](?:night|n|ses|session|visit)[-_ ]?\d+")


def subject_of(name: str, own_pattern: str | None) -> str:
    for pattern in (own_pattern,) if own_pattern else _SUBJECTS:
        try:
            match = re.search(getattr(pattern, "pattern", pattern), name, re.IGNORECASE)
        except re.error as error:
            raise UserError(
                f"--subject {own_pattern!r} is no regular expression: {error}."
            ) from None
        if match:
            return match[1 if match.groups() else 0]
    if own_pattern:
        raise UserError(f"--subject {own_pattern!r} does not match the recording {name}.")
    return name
