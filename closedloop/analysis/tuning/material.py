"""An adaptation night, sensed and staged once, so that it can be played again and again."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from closedloop.arrays import Floats, Ints
from closedloop.dsp.montage import Montage
from closedloop.dsp.phase import slow_analytic
from closedloop.dsp.ticks import TICK_HZ, TICK_LAG_S
from closedloop.formats.hypnograms.hypnogram import Hypnogram
from closedloop.formats.recordings.base import Recording
from closedloop.offline.playing import Second, seconds_of
from closedloop.offline.source import montage_of
from closedloop.service.stagers import open_quietly
from closedloop.settings import Settings
from closedloop.stages import EPOCH_S, stage_code
from closedloop.staging.base import StageEstimate
from closedloop.staging.bias import identity_of

N2 = stage_code("N2")
N3 = stage_code("N3")
EPOCH_ENDS = slice(EPOCH_S - 1, None, EPOCH_S)
"""The last second of each epoch, whose window is that epoch."""


@dataclass
class Night:
    """`values_uv` and `analytic` have a value for each tick; the other arrays, for each second."""

    path: Path
    montage: Montage
    rate_hz: float
    seconds: list[Second]
    expert: Ints | None
    values_uv: Floats
    analytic: np.ndarray
    stager: str = ""
    """Its identity, as `staging.n3_bias_model` holds it."""
    _live_codes: dict[float, Ints] = field(default_factory=dict)

    def epoch_shares(self) -> Floats:
        """The stager's own probabilities; NaN where it gave none."""
        ends = self.seconds[EPOCH_ENDS]
        return np.array([StageEstimate.of(0, second.answer).probabilities for second in ends])

    def live_codes(self, n3_bias: float) -> Ints:
        if n3_bias not in self._live_codes:
            stages = [StageEstimate.of(0, second.answer, n3_bias).stage for second in self.seconds]
            self._live_codes[n3_bias] = np.array(list(map(stage_code, stages)))
        return self._live_codes[n3_bias]

    def codes(self, n3_bias: float) -> Ints:
        """The best stages that there are."""
        return self.live_codes(n3_bias) if self.expert is None else self.expert

    def true_phases_deg(self, onsets_s: Floats) -> Floats:
        ticks = np.arange(len(self.analytic))
        return np.degrees(
            np.angle(np.interp((onsets_s + TICK_LAG_S) * TICK_HZ, ticks, self.analytic))
        )


def read_night(recording: Recording, hypnogram: Hypnogram | None, settings: Settings) -> Night:
    stager = open_quietly(settings.staging)
    montage = montage_of(recording, settings.channels, stager)
    seconds = list(seconds_of(recording, montage, settings, stager))
    values_uv = np.concatenate([second.sensed.value_uv for second in seconds])
    return Night(
        path=recording.path,
        montage=montage,
        rate_hz=recording.rate_hz,
        seconds=seconds,
        expert=hypnogram.at(np.arange(len(seconds)) + 0.5) if hypnogram else None,
        values_uv=values_uv,
        analytic=slow_analytic(values_uv, TICK_HZ),
        stager=identity_of(stager, settings.staging.model),
    )


def target_codes(settings: Settings) -> list[int]:
    return [stage_code(stage) for stage in settings.gate.stages]


def target_names(settings: Settings) -> str:
    return " and ".join(settings.gate.stages)


def minutes_in(codes: Ints, wanted: list[int]) -> float:
    """Count whole epochs, as a report does."""
    return float(np.isin(codes[EPOCH_ENDS], wanted).sum()) * EPOCH_S / 60
