"""Find the sessions that belong together, and give a night its expert's stages."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from closedloop.analysis.identity import find_study
from closedloop.errors import UserError
from closedloop.formats.hypnograms.align import aligned
from closedloop.formats.hypnograms.hypnogram import Hypnogram, read_hypnogram
from closedloop.formats.recordings.choose import open_recording
from closedloop.formats.session.reader import Session, read_session
from closedloop.formats.session.writer import is_session
from closedloop.formats.study import Study

_PART = re.compile(r"part-(\d+)")
_LOGGED_WITHIN_S = 60.0  # of a session's own start


def parts_of(folder: Path) -> list[Path]:
    """Return a session, and those that resumed it."""
    later = [
        path for path in folder.glob("part-*") if _PART.fullmatch(path.name) and is_session(path)
    ]
    return [folder, *sorted(later, key=lambda path: int(path.name[5:]))]


def first_part(folder: Path) -> Path:
    folder = folder.resolve()
    return folder.parent if _PART.fullmatch(folder.name) and is_session(folder.parent) else folder


def sessions_in(folder: Path) -> list[Path]:
    return [
        part for file in sorted(folder.glob("*/session.json")) for part in parts_of(file.parent)
    ]


def sessions_of(study: Study) -> list[Path]:
    """Return the latest attempt of each night that is not excluded."""
    nights = [night for night in study.every_night if not study.exclusion(*night)]
    folders = [folder for night in nights for folder in study.folders(*night)]
    if not folders:
        raise UserError(f"{study.folder} has no night that was run and is not excluded.")
    if not any(is_session(folder) for folder in folders):
        raise UserError(f"No session is where {study.folder / 'log.tsv'} says. Name their folders.")
    return folders


def is_superseded(session: Session, study: Study | None = None) -> bool:
    """Tell whether a study's night was run anew after this attempt."""
    if (study := find_study(session, study)) is None:
        return False
    night = session.about["participant"], session.about["night"]
    repeats = [row for row in study.history(*night) if row["status"] == "repeated"]
    folder = session.folder.resolve()
    if not repeats or folder in [latest.resolve() for latest in study.folders(*night)]:
        return False
    if folder in [(study.folder / row["folder"]).resolve() for row in study.history(*night)]:
        return True
    # It has been moved, so only its time can tell.
    began = datetime.fromisoformat(session.about["start_time"])
    return (datetime.fromisoformat(repeats[-1]["time"]) - began).total_seconds() > _LOGGED_WITHIN_S


def hypnograms_for(
    parts: Sequence[Path], path: Path, codes: str | None = None, offset_s: float | None = None
) -> list[Hypnogram]:
    """Align one hypnogram with each part of a night. `offset_s` counts from the first."""
    whole = read_hypnogram(path, codes)
    starts = [datetime.fromisoformat(read_session(part).about["start_time"]) for part in parts]
    recordings = [open_recording(part) for part in parts]
    shifts_s = [(start - starts[0]).total_seconds() for start in starts]
    night_s = shifts_s[-1] + recordings[-1].duration_s
    laid = aligned(whole, recordings[0].start_of_day_s, night_s, offset_s)
    return [replace(laid, onsets_s=laid.onsets_s - shift_s) for shift_s in shifts_s]
