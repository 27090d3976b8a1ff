"""Decide whether a sound may be played now, and know why not."""

import math
from dataclasses import dataclass

from closedloop.control.guards import Alarm
from closedloop.settings import GateSettings
from closedloop.stages import UNKNOWN
from closedloop.staging.base import MAX_CONFIDENCE, StageEstimate

MAX_STAGE_AGE_S = 3.0
STAY_OPEN_SHARE = 0.25  # of gate.min_confidence, so that the gate does not flutter around it


@dataclass(frozen=True)
class Verdict:
    """The gate's state. `reason` is a fixed word for scripts; `text` is for people."""

    reason: str
    text: str
    resumes_at_s: float | None = None

    @property
    def is_open(self) -> bool:
        return self.reason == "open"

    def describe(self, now_s: float) -> str:
        if self.resumes_at_s is None:
            return self.text
        return f"{self.text}: resumes in {max(math.ceil(self.resumes_at_s - now_s), 1)} s"


OPEN = Verdict("open", "Stimulating")
OVERRIDDEN = Verdict("open", "Stimulating, on the operator's scoring")
STARTING = Verdict("starting", "Waiting: the first 30 s of EEG")
_STALE_STAGE = Verdict("stale_stage", "The stager is not answering")


class Gate:
    """Open only in a stable, confident, fresh target stage with no alarm and no hold."""

    def __init__(self, settings: GateSettings) -> None:
        self._settings = settings
        self._holds: dict[str, Verdict] = {}
        self._alarm = OPEN
        self._alarm_until_s = -math.inf
        self._stage = STARTING
        self._staged_s = math.inf
        self._wanted_since_s: float | None = None
        self.override_until_s = -math.inf
        """Until then the operator scores, and the stager has no say."""

    def hold(self, reason: str, text: str | None) -> None:
        """Keep the gate closed for an outside cause until this is called with no text."""
        if text is None:
            self._holds.pop(reason, None)
        else:
            self._holds[reason] = Verdict(reason, text)

    def alarm(self, time_s: float, alarm: Alarm) -> None:
        if alarm.replaces_earlier:
            self._alarm_until_s = -math.inf
        self._alarm_until_s = max(self._alarm_until_s, time_s + alarm.hold_s)
        self._alarm = Verdict(alarm.reason, alarm.text, self._alarm_until_s)

    def stage(self, estimate: StageEstimate) -> None:
        if estimate.time_s - self._staged_s > MAX_STAGE_AGE_S:
            self._wanted_since_s = None
        self._staged_s = estimate.time_s
        if objection := self._objection(estimate):
            self._stage = objection
            self._wanted_since_s = None
            return
        if self._wanted_since_s is None:
            self._wanted_since_s = estimate.time_s
        if estimate.time_s - self._wanted_since_s >= self._settings.stable_s:
            self._stage = OPEN
        else:
            self._stage = Verdict("settling", f"Waiting: {estimate.stage} is not yet stable")

    def verdict(
        self, time_s: float, objection: Verdict | None = None, but_for: str = ""
    ) -> Verdict:
        """`objection` is the protocol's: its schedule, or a rest. `but_for` leaves out one hold."""
        is_overridden = time_s < self.override_until_s
        for held in self._holds.values():
            if held.reason != but_for and not (is_overridden and held.reason == "stager"):
                return held
        if objection:
            return objection
        if is_overridden:
            return self._alarm if time_s < self._alarm_until_s else OVERRIDDEN
        if time_s - self._staged_s > MAX_STAGE_AGE_S:
            return _STALE_STAGE
        if time_s < self._alarm_until_s and self._alarm_is_news():
            return self._alarm
        return self._stage

    def _alarm_is_news(self) -> bool:
        """Outside the target stage, arousals are no news; a bad channel always is."""
        is_other_stage = self._stage.reason in ("stage", "starting")
        is_arousal = self._alarm.reason in ("arousal", "movement")
        return not (is_other_stage and is_arousal)

    def _objection(self, estimate: StageEstimate) -> Verdict | None:
        """Say why this estimate allows no sound, if so."""
        if estimate.stage not in self._settings.stages:
            name = "stage unknown" if estimate.stage == UNKNOWN else estimate.stage
            return Verdict("stage", f"Waiting: {name}")
        needed = self._settings.min_confidence
        if self._stage.is_open and self._wanted_since_s is not None:
            needed *= STAY_OPEN_SHARE
        if self._confidence(estimate) < needed or self._may_be_awake(estimate):
            return Verdict("uncertain", f"Waiting: {estimate.stage} is uncertain")
        return None

    def _may_be_awake(self, estimate: StageEstimate) -> bool:
        """A sound in deep N2 does no harm, but one in wake or REM spoils the night."""
        chances = estimate.by_stage()
        risk = sum(chances[s] for s in ("W", "N1", "R") if s not in self._settings.stages)
        return risk > self._settings.max_wake_probability

    def _confidence(self, estimate: StageEstimate) -> float:
        """With several target stages, doubt between two of them is no doubt."""
        wanted = 0.0
        others = 1e-9
        for stage, probability in estimate.by_stage().items():
            if stage in self._settings.stages:
                wanted += probability
            else:
                others = max(others, probability)
        return min(wanted / others - 1, MAX_CONFIDENCE)
