"""What a BIDS sidecar says that a column's numbers mean."""

import json
import re
from pathlib import Path
from typing import Any

from closedloop.errors import UserError
from closedloop.formats.hypnograms import labels
from closedloop.formats.hypnograms.labels import NO_STAGE, Codes, number_of, stage_of
from closedloop.formats.text import read_text
from closedloop.stages import STAGES

_FOLDERS_UP = 4  # eeg, the session, the subject, the data set


def sidecar_levels(path: Path) -> dict[str, Codes]:
    """Return the codes of each column that has stages among its `Levels`."""
    found: dict[str, Codes] = {}
    for sidecar in reversed(_sidecars(path)):
        try:
            columns = json.loads(read_text(sidecar, "sidecar", limit_mb=10, fallback="cp1252"))
            read = {name: _codes(about) for name, about in columns.items()}
        except (UserError, ValueError, AttributeError):
            continue  # its numbers are then refused as unexplained
        found |= {name: codes for name, codes in read.items() if set(codes.values()) & set(STAGES)}
    return found


def _sidecars(path: Path) -> list[Path]:
    """The nearest comes first. One further up applies if its name has no part that ours lacks."""
    parts = set(path.stem.split("_"))
    inherited = [
        file
        for folder in path.resolve().parents[:_FOLDERS_UP]
        for file in sorted(folder.glob("*events.json"))
        if path.stem.startswith("sub-") and set(file.stem.split("_")) <= parts
    ]
    return [file for file in (path.with_suffix(".json"), *inherited) if file.is_file()]


def _codes(about: Any) -> Codes:
    levels = about.get("Levels") if isinstance(about, dict) else None
    codes: dict[int | str, str] = {}
    for code, level in levels.items() if isinstance(levels, dict) else ():
        text = str(level.get("Description", "") if isinstance(level, dict) else level)
        stage = stage_of(text) or stage_of(re.split(r" ?[(:,]", text)[0])
        if meaning := stage or (NO_STAGE if labels.is_other_event(text) else None):
            number = number_of(code)
            codes[code.lower() if number is None else number] = meaning
    return codes
