"""Play chosen seconds of a night through the engine, to see what some settings would do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np

from closedloop.analysis.tuning.material import Night, target_codes
from closedloop.arrays import Bools, Floats
from closedloop.control.events import Event
from closedloop.detectors.base import Detector
from closedloop.detectors.choose import make_detector
from closedloop.detectors.forecast import ForecastDetector
from closedloop.detectors.forecaster import Forecast, Forecaster
from closedloop.formats.session.journal import Journal
from closedloop.offline.playing import OfflineNight
from closedloop.settings import Settings
from closedloop.staging.base import StageEstimate

LEAD_IN_S = 25  # for the detectors' filters
LEAD_OUT_S = 2  # a stage rules the second after it, and a sound may begin later still


class _Nowhere:
    folder = Path()

    def add_event(self, event: Event) -> None:
        pass

    def add_stage(self, estimate: StageEstimate) -> None:
        pass


class _Remembering(Forecaster):
    """No setting changes a forecast, so each second's is made only once."""

    def __init__(self) -> None:
        super().__init__()
        self.position = 0
        self._made: list[Forecast] = []

    def __call__(self, values_uv: Floats, fresh_uv: Floats) -> Forecast:
        if self.position == len(self._made):
            self._made.append(super().__call__(values_uv, fresh_uv))
        self.position += 1
        return self._made[self.position - 1]


@dataclass(frozen=True)
class Outcome:
    onsets_s: Floats
    kinds: list[str]
    """Each target's kind of trial."""
    sounds: int
    """The targets of `on` blocks."""
    open_s: Floats
    """For how much of each of the night's seconds the gate was open."""


class Excerpt:
    """The seconds of a night that are played, with the live stager's answers. By default, all."""

    def __init__(self, night: Night, is_played: Bools | None = None) -> None:
        self.night = night
        self._seconds = (
            night.seconds if is_played is None else list(compress(night.seconds, is_played))
        )
        self._forecaster = _Remembering()

    @classmethod
    def where_gate_may_open(
        cls, night: Night, settings: Settings, biases: Sequence[float]
    ) -> "Excerpt":
        """It gives nearly the whole night's targets, unless a schedule counts the sleep so far."""
        codes = [night.live_codes(bias) for bias in biases]
        is_target = np.isin(codes, target_codes(settings)).any(axis=0)
        lead_s = max(LEAD_IN_S, math.ceil(settings.guards.arousal_hold_s))
        near = np.convolve(is_target, np.ones(lead_s + 1 + LEAD_OUT_S))
        return cls(night, near[lead_s : lead_s + len(night.seconds)] > 0)

    def play(self, settings: Settings) -> Outcome:
        events: list[Event] = []
        night = OfflineNight(
            settings, self.night.montage, self.night.rate_hz, self._detector(settings)
        )
        night.begin(Journal(_Nowhere(), events.append))
        blocks = night.engine.protocol.blocks
        open_s = np.zeros(len(self.night.seconds))
        for second in self._seconds:
            before_s = blocks.open_s
            night.play(second)
            open_s[second.end_s - 1] = blocks.open_s - before_s
        night.end()
        targets = [event for event in events if event.trial and event.status == "delivered"]
        sounds = sum(event.trial_type == "on" for event in targets)
        kinds = [event.trial.kind for event in targets if event.trial]
        return Outcome(np.array([event.onset_s for event in targets]), kinds, sounds, open_s)

    def _detector(self, settings: Settings) -> Detector:
        if settings.detector.kind != "forecast":
            return make_detector(settings.detector)
        self._forecaster.position = 0
        return ForecastDetector(settings.detector, self._forecaster)
