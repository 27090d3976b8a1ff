"""When in the night sounds may begin, and when they are over."""

import math

from closedloop.protocol.trial import Trial
from closedloop.settings import ScheduleSettings
from closedloop.stages import ASLEEP

_LAST_SOUND_MARGIN_S = 1.0  # closing the gate any sooner could cancel the last sound


class Schedule:
    """It counts the `on` trials that have begun or still may, in sham too."""

    def __init__(self, settings: ScheduleSettings) -> None:
        self.sleep_s = 0
        self._settings = settings
        self._ends_s: dict[Trial, float] = {}
        """In order."""

    @property
    def sounds(self) -> int:
        return len(self._ends_s)

    @property
    def first_sound_s(self) -> float:
        return next((trial.onset_s for trial in self._ends_s), math.inf)

    @property
    def end_s(self) -> float:
        return self.first_sound_s + (60 * self._settings.for_min or math.inf)

    @property
    def _is_full(self) -> bool:
        return 0 < self._settings.max_sounds <= self.sounds

    def note_stage(self, stage: str) -> None:
        """Take the stage of one second."""
        if stage in ASLEEP:
            self.sleep_s += 1

    def note_trial(self, trial: Trial) -> None:
        if trial.type == "on":
            self._ends_s[trial] = trial.onset_s + trial.duration_s

    def forget_trial(self, trial: Trial) -> None:
        self._ends_s.pop(trial, None)

    def allows(self, end_s: float) -> bool:
        """Tell whether there may be one more sound, that ends at this time."""
        return not self._is_full and end_s <= self.end_s

    def progress(self, time_s: float) -> list[str]:
        settings = self._settings
        parts = []
        if self.sleep_s < 60 * settings.after_sleep_min:
            parts.append(f"{self.sleep_s // 60} of {settings.after_sleep_min:g} min of sleep")
        if settings.for_min and self.first_sound_s <= time_s < self.end_s:
            parts.append(f"{(time_s - self.first_sound_s) // 60:.0f} of {settings.for_min:g} min")
        if settings.max_sounds:
            parts.append(f"{self.sounds} of {settings.max_sounds} sounds")
        return parts

    def objection(self, time_s: float) -> str | None:
        """Say why the gate must be closed, if so."""
        settings = self._settings
        if self.sleep_s < 60 * settings.after_sleep_min:
            return f"Waiting: {settings.after_sleep_min:g} min of sleep first"
        if time_s >= self.end_s:
            return f"Done for the night: {settings.for_min:g} min"
        if self._is_full and time_s > next(reversed(self._ends_s.values())) + _LAST_SOUND_MARGIN_S:
            return f"Done for the night: {settings.max_sounds} sounds"
        return None
