"""The operator's part of a night's state."""

import math

from closedloop.control.engine import Engine
from closedloop.control.events import Event
from closedloop.live import commands
from closedloop.protocol.level import LevelControl
from closedloop.settings import MIN_LEVEL_DB, Settings


class Operator:
    def __init__(self, settings: Settings) -> None:
        self.paused = False
        self.lights_off = False
        self._override_min = settings.gate.override_min
        self._max_masking_db = settings.masking.level_db
        has_masking = settings.masking.noise != "none"
        self.masking = commands.Masking(True, self._max_masking_db) if has_masking else None

    def obey(self, command: commands.Command, engine: Engine, time_s: float) -> Event | None:
        """Apply a command, and return its row for events.tsv."""
        level = engine.protocol.level
        match command:
            case commands.Pause(paused):
                self.paused = paused
                return Event(time_s, "pause", "paused" if paused else "resumed")
            case commands.Level(level_db):
                return _set_level(level, level_db, time_s)
            case commands.LevelStep(step_db):
                return _set_level(level, level.level_db + step_db, time_s)
            case commands.Masking(is_on, level_db) if self.masking and not math.isnan(level_db):
                level_db = min(max(level_db, MIN_LEVEL_DB), self._max_masking_db)
                self.masking = commands.Masking(is_on, level_db)
                return Event(time_s, "masking", "on" if is_on else "off", level_db=level_db)
            case commands.Override(is_on, minutes):
                minutes = min(minutes or math.inf, self._override_min)
                return engine.override(minutes if is_on else 0.0, time_s)
            case commands.Lights(off):
                self.lights_off = off
                return Event(time_s, "lights", "off" if off else "on")
            case commands.Note(text):
                return Event(time_s, "note", "", text[: commands.MAX_NOTE_CHARACTERS])
        return None


def _set_level(level: LevelControl, level_db: float, time_s: float) -> Event | None:
    if math.isnan(level_db):
        return None
    level.set(level_db)
    status = "set" if level.level_db == level_db else "limited"
    return Event(time_s, "level", status, level_db=level.level_db)
