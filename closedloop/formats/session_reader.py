"""Read a session folder back, whole or crashed."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.arrays import Floats
from closedloop.errors import UserError
from closedloop.formats.session import FORMAT_VERSION
from closedloop.formats.tables import read_table


@dataclass(frozen=True)
class Session:
    """session.json, and the rows of events.tsv and stages.tsv as text."""

    folder: Path
    about: dict[str, Any]
    events: list[dict[str, str]]
    stages: list[dict[str, str]]

    def rows(self, *trial_types: str) -> list[dict[str, str]]:
        return [row for row in self.events if row["trial_type"] in trial_types]

    def onsets_s(self, *trial_types: str) -> Floats:
        """When the delivered targets of these types began; by default both `on` and `off`."""
        rows = self.rows(*(trial_types or ("on", "off")))
        return np.array([float(row["onset"]) for row in rows if row["status"] == "delivered"])


def read_session(folder: str | Path) -> Session:
    """Read the folder that `run` or `simulate` wrote."""
    folder = Path(folder)
    try:
        about = json.loads((folder / "session.json").read_text(encoding="utf-8-sig"))
        if about["format_version"] > FORMAT_VERSION:
            raise UserError(f"{folder} was written by a later version of closedloop. Upgrade.")
        events = sorted(read_table(folder / "events.tsv"), key=lambda row: float(row["onset"]))
        return Session(folder, about, events, read_table(folder / "stages.tsv"))
    except UserError:
        raise
    except FileNotFoundError as error:
        raise UserError(f"{folder} is not a session: {error.filename} is missing.") from None
    except (ValueError, KeyError, TypeError, NotADirectoryError) as error:
        raise UserError(f"{folder} is not a readable session: {error!r}") from None
