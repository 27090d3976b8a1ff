"""Find the sessions that belong together, and give a night its expert's stages."""

import itertools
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


def logged_parts(folder: Path) -> list[Path]:
    """Return the parts of this night's latest attempt, as its study's log has them."""
    try:
        session = read_session(folder)
    except UserError:
        return []
    if (study := find_study(session)) is None or is_superseded(session, study):
        return []
    logged = study.folders(session.about["participant"], session.about["night"])
    return list(dict.fromkeys(part.resolve() for part in logged))


def all_parts(folder: Path) -> list[Path]:
    """A night that was resumed with another --out is held together only by its study's log."""
    logged = logged_parts(folder)
    return logged if folder.resolve() in logged else parts_of(first_part(folder))


def parts_from(folder: Path) -> list[Path]:
    """Return a session, and each later part of its night that is there."""
    later = itertools.dropwhile(lambda part: part != folder.resolve(), all_parts(folder))
    return [folder, *filter(is_session, list(later)[1:])]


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
) -> list[Hypnogram | None]:
    """Align one hypnogram with each part of a night. It begins with the first that has EEG.

    A part whose start can't be read gets none.
    """
    whole = read_hypnogram(path, codes)
    starts, recordings, errors = {}, {}, []
    for part in parts:
        try:
            starts[part] = datetime.fromisoformat(read_session(part).about["start_time"])
            recordings[part] = open_recording(part)
        except (UserError, OSError) as error:  # its own report tells why
            errors.append(error)
    if not recordings:
        raise errors[0]
    first, last = next(iter(recordings)), next(reversed(recordings))
    shifts_s = {part: (start - starts[first]).total_seconds() for part, start in starts.items()}
    night_s = shifts_s[last] + recordings[last].duration_s
    laid = aligned(whole, recordings[first].start_of_day_s, night_s, offset_s)
    return [
        replace(laid, onsets_s=laid.onsets_s - shifts_s[part]) if part in starts else None
        for part in parts
    ]
