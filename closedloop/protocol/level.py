"""The level that the next sound will have: the operator's, and the level rule's."""

import math

from closedloop.dsp.ticks import TICK_S
from closedloop.protocol.trial import BEGUN, Delivery, LevelChange, Trial
from closedloop.settings import MIN_LEVEL_DB, Settings

_MEMORY_S = 60.0  # beyond `arousal_within_s`, since a slow stager tells late of a waking


class LevelControl:
    """Whatever is asked of it, the level stays at or under the ceiling.

    The rule goes by the `on` trials that began, heard or not, so it runs alike in stim and in sham.
    """

    def __init__(self, settings: Settings, reach_db: float = math.inf) -> None:
        """Above `reach_db` no sound gets louder, so a step down from there would not be heard."""
        self.ceiling_db = min(settings.sound_ceiling_db, reach_db)
        self.level_db = min(settings.stimulus.level_db, self.ceiling_db)
        self.limit_db = min(self.level_db + settings.level_rule.rise_limit_db, self.ceiling_db)
        """The highest that the rule may go."""
        self.rest_until_s = -math.inf
        self._rule = settings.level_rule
        self._calm_ticks = 0
        self._was_tried = False
        """Whether a sound has begun at this level."""
        self._planned: set[Trial] = set()
        """Those at this level whose fate is not yet known."""
        self._spans_s: dict[Trial, tuple[float, float]] = {}
        """When each recent sound played. Until that is known, its plan stands in."""

    def of_sound(self, offset_db: float, loudest_db: float) -> float:
        return min(max(self.level_db + offset_db, MIN_LEVEL_DB), loudest_db)

    def set(self, level_db: float) -> None:
        """The operator's word. The rule never rises above a level that was set by turning down."""
        level_db = self._allowed(level_db)
        is_turned_down = level_db < self.level_db
        self.limit_db = level_db if is_turned_down else max(self.limit_db, level_db)
        self._change_to(level_db)

    def note_trial(self, trial: Trial) -> None:
        if trial.type != "on" or trial.is_silent:
            return
        self._planned.add(trial)
        self._spans_s[trial] = trial.onset_s, trial.onset_s + trial.duration_s
        old_s = trial.onset_s - self._rule.arousal_within_s - _MEMORY_S
        while self._spans_s[oldest := next(iter(self._spans_s))][1] < old_s:
            del self._spans_s[oldest]

    def settle(self, delivery: Delivery) -> None:
        trial = delivery.trial
        has_begun = delivery.status in BEGUN
        if has_begun and trial in self._planned:
            self._was_tried = True
        self._planned.discard(trial)
        if trial not in self._spans_s:
            return
        if has_begun:
            self._spans_s[trial] = delivery.time_s, delivery.time_s + trial.duration_s
        elif delivery.status == "cut":
            self._spans_s[trial] = self._spans_s[trial][0], delivery.time_s
        else:
            del self._spans_s[trial]

    def count_open_tick(self, time_s: float) -> LevelChange | None:
        self._calm_ticks += 1
        is_due = self._calm_ticks * TICK_S >= self._rule.rise_every_s
        if not (self._rule.rise_db and is_due and self._was_tried):
            return None
        if self.level_db >= self.limit_db:
            return None
        self._change_to(min(self.level_db + self._rule.rise_db, self.limit_db))
        return LevelChange(time_s, "raised", self.level_db)

    def note_arousal(self, time_s: float) -> LevelChange | None:
        self._calm_ticks = 0
        within_s = self._rule.arousal_within_s
        if not any(start <= time_s <= end + within_s for start, end in self._spans_s.values()):
            return None
        self._spans_s.clear()  # one arousal is one step, however long it lasts
        self.rest_until_s = time_s + self._rule.rest_s
        if not (self._rule.fall_db or self._rule.rest_s):
            return None
        self._change_to(self._allowed(self.level_db - self._rule.fall_db))
        return LevelChange(time_s, "lowered", self.level_db)

    def _change_to(self, level_db: float) -> None:
        self.level_db = level_db
        self._calm_ticks = 0
        self._was_tried = False
        self._planned.clear()

    def _allowed(self, level_db: float) -> float:
        return min(max(level_db, MIN_LEVEL_DB), self.ceiling_db)
