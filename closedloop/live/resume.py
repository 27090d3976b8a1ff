"""What a resumed night takes over from its earlier parts."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from closedloop.conditions import TRIAL_TYPES
from closedloop.config import changed
from closedloop.errors import UserError
from closedloop.formats.session.reader import Session, read_session
from closedloop.formats.session.trial_rows import trial_of
from closedloop.live.commands import Command, Level, Lights, Masking, Override, Pause
from closedloop.protocol.level import LevelControl
from closedloop.protocol.protocol import Progress
from closedloop.protocol.trial import BEGUN
from closedloop.settings import Settings
from closedloop.stages import ASLEEP

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Earlier:
    commands: Sequence[Command]
    """These put the night back as the operator left it."""
    progress: Progress


def carried_over(folders: Sequence[Path], settings: Settings) -> tuple[Settings, Earlier]:
    try:
        parts = [read_session(folder) for folder in folders]
        commands: list[Command] = [Level(_level_db(parts, settings))]
        if _last_status(parts, "pause") == "paused":
            commands.append(Pause(True))
            log.warning("The night was paused when it was interrupted, and is paused still.")
        if _last_status(parts, "lights") == "off":
            commands.append(Lights(off=True))
        if rows := [row for part in parts for row in part.rows_as_written("masking")]:
            commands.append(Masking(rows[-1]["status"] == "on", float(rows[-1]["level_db"])))
        if left_s := _override_left_s(parts[-1]):
            commands.append(Override(True, left_s / 60))
        progress = _progress(parts, settings)
    except (ValueError, KeyError, OSError) as error:
        log.warning(
            "What the night has done so far is unknown, so it resumes paused, with any masking "
            "noise off. %s",
            error,
        )
        return settings, Earlier(
            [Pause(True), Masking(False, settings.masking.level_db)], Progress()
        )
    return _with_hearing_test(settings, parts[-1].settings), Earlier(commands, progress)


def _shift_s(part: Session) -> float:
    """Return where an earlier part's time zero lies on an axis that begins now."""
    return (datetime.fromisoformat(part.about["start_time"]) - datetime.now(UTC)).total_seconds()


def _override_left_s(part: Session) -> float:
    rows = part.rows_as_written("override")
    if not rows or rows[-1]["status"] != "on":
        return 0.0
    return max(_shift_s(part) + float(rows[-1]["onset"]) + float(rows[-1]["duration"]), 0.0)


def _progress(parts: Sequence[Session], settings: Settings) -> Progress:
    rows = [(row, _shift_s(part)) for part in parts for row in part.rows(*TRIAL_TYPES)]
    falls_s = [
        float(row["onset"]) + _shift_s(part)
        for part in parts
        for row in part.rows("level")
        if row["status"] == "lowered"
    ]
    return Progress(
        begun=[trial_of(row, shift_s) for row, shift_s in rows if row["status"] in BEGUN],
        last_block=int(rows[-1][0]["block"]) if rows else 0,
        sleep_s=sum(row["stage"] in ASLEEP for part in parts for row in part.stages),
        level_limit_db=_level_limit_db(parts, settings),
        rest_until_s=max(falls_s, default=-math.inf) + settings.level_rule.rest_s,
    )


def _level_limit_db(parts: Sequence[Session], settings: Settings) -> float:
    """Go through the night's changes again, to learn how high the level rule may go."""
    level = LevelControl(parts[0].settings)
    for row in (row for part in parts for row in part.rows_as_written("level")):
        if row["status"] in ("raised", "lowered"):
            level.level_db = float(row["level_db"])
        else:
            level.set(float(row["level_db"]))
    level.set(_level_db(parts, settings))
    return level.limit_db


def _last_status(parts: Sequence[Session], trial_type: str) -> str:
    rows = [row for part in parts for row in part.rows_as_written(trial_type)]
    return rows[-1]["status"] if rows else ""


def _level_db(parts: Sequence[Session], settings: Settings) -> float:
    """The level that the night last had, unless a lower one has been set since."""
    if not parts:
        raise UserError("The study's log names no earlier folder.")
    rows = [row for part in parts for row in part.rows_as_written("level")]
    last_db = float(rows[-1]["level_db"]) if rows else parts[0].settings.stimulus.level_db
    asked_db = settings.stimulus.level_db
    was_lowered = asked_db < parts[-1].settings.stimulus.level_db
    return min(last_db, asked_db) if was_lowered else last_db


def _with_hearing_test(settings: Settings, before: Settings) -> Settings:
    if settings.stimulus.hearing_threshold_db or settings.audio.device != before.audio.device:
        return settings
    return changed(
        settings, {"stimulus.hearing_threshold_db": before.stimulus.hearing_threshold_db}
    )
