"""What a resumed night takes over from its earlier parts."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from closedloop.conditions import TRIAL_TYPES
from closedloop.errors import UserError
from closedloop.formats.session.reader import Session, read_session
from closedloop.formats.session.trial_rows import trial_of
from closedloop.live.commands import Command, Level, Lights, Masking, Override, Pause
from closedloop.protocol.level import LevelControl
from closedloop.protocol.protocol import Progress
from closedloop.protocol.trial import BEGUN
from closedloop.settings import MIN_LEVEL_DB, Settings
from closedloop.stages import ASLEEP

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Earlier:
    commands: Sequence[Command]
    """These put the night back as the operator left it."""
    progress: Progress


def carried_over(
    folders: Sequence[Path], settings: Settings, asked_db: float | None = None
) -> Earlier:
    """`asked_db` is the level that was named for the new part, if one was."""
    try:
        parts = [read_session(folder) for folder in folders]
        level_db = _level_db(parts, settings, asked_db)
        commands: list[Command] = [Level(level_db)]
        if _last_status(parts, "pause") == "paused":
            commands.append(Pause(True))
            log.warning("The night was paused when it was interrupted, and is paused still.")
        if _last_status(parts, "lights") == "off":
            commands.append(Lights(off=True))
        if rows := [row for part in parts for row in part.rows_as_written("masking")]:
            commands.append(Masking(rows[-1]["status"] == "on", float(rows[-1]["level_db"])))
        if left_s := _override_left_s(parts[-1]):
            commands.append(Override(True, left_s / 60))
        progress = _progress(parts, settings, level_db)
    except (ValueError, KeyError, OSError) as error:
        log.warning(
            "What the night has done so far is unknown, so it resumes paused, with any masking "
            "noise off. %s",
            error,
        )
        return Earlier([Pause(True), Masking(False, settings.masking.level_db)], Progress())
    return Earlier(commands, progress)


def set_level_db(part: Session) -> float:
    """Return a part's own level, moved by what the operator did to it.

    The level rule's steps follow the sleeper, so they would tell the condition, and are left out.
    A step up by hand may only have undone one of them, so under a rule it does not count.
    """
    level_db, turned_db = _turns_db(part)
    if not part.settings.level_rule.is_used:
        return level_db
    start_db = part.settings.stimulus.level_db
    return max(round(start_db + min(turned_db, 0.0), 5), MIN_LEVEL_DB)


def _turns_db(part: Session) -> tuple[float, float]:
    """Return a part's last level, and how far the operator turned it in all."""
    level_db = part.settings.stimulus.level_db
    turned_db = 0.0
    for row in part.rows_as_written("level"):
        is_carried_over = float(row["onset"]) == 0
        if row["status"] in ("set", "limited") and not is_carried_over:
            turned_db += float(row["level_db"]) - level_db
        level_db = float(row["level_db"])
    return level_db, turned_db


def _shift_s(part: Session) -> float:
    """Return where an earlier part's time zero lies on an axis that begins now."""
    return (datetime.fromisoformat(part.about["start_time"]) - datetime.now(UTC)).total_seconds()


def _override_left_s(part: Session) -> float:
    rows = part.rows_as_written("override")
    if not rows or rows[-1]["status"] != "on":
        return 0.0
    return max(_shift_s(part) + float(rows[-1]["onset"]) + float(rows[-1]["duration"]), 0.0)


def _progress(parts: Sequence[Session], settings: Settings, level_db: float) -> Progress:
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
        level_limit_db=_level_limit_db(parts, settings, level_db),
        rest_until_s=max(falls_s, default=-math.inf) + settings.level_rule.rest_s,
    )


def _level_limit_db(parts: Sequence[Session], settings: Settings, level_db: float) -> float:
    """Go through the night's changes again, to learn how high the level rule may go."""
    level = LevelControl(parts[0].settings)
    for row in (row for part in parts for row in part.rows_as_written("level")):
        if row["status"] in ("raised", "lowered"):
            level.level_db = float(row["level_db"])
        else:
            level.set(float(row["level_db"]))
    level.set(level_db)
    return min(level.limit_db, max(_reach_db(settings), level_db))


def _reach_db(settings: Settings) -> float:
    return settings.stimulus.level_db + settings.level_rule.room_db


def _last_status(parts: Sequence[Session], trial_type: str) -> str:
    rows = [row for part in parts for row in part.rows_as_written(trial_type)]
    return rows[-1]["status"] if rows else ""


def _level_db(parts: Sequence[Session], settings: Settings, asked_db: float | None) -> float:
    """The level that the night last had, unless the new part asks for less."""
    if not parts:
        raise UserError("The study's log names no earlier folder.")
    rows = [row for part in parts for row in part.rows_as_written("level")]
    level_db = float(rows[-1]["level_db"]) if rows else parts[0].settings.stimulus.level_db
    has_less_room = settings.level_rule.room_db < parts[-1].settings.level_rule.room_db
    if has_less_room or asked_db is not None:
        level_db = min(level_db, _reach_db(settings))
    # To name the level that the rule rose from is to ask for its rise too, but not for a hand's.
    was_turned_up = any(_turns_db(part)[1] > 0 for part in parts)
    if asked_db is not None and (was_turned_up or asked_db != set_level_db(parts[-1])):
        level_db = min(level_db, asked_db)
    return level_db
