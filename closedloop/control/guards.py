"""Watch the signal for anything that should silence the loop at once."""

import math
from dataclasses import dataclass

import numpy as np

from closedloop.arrays import Bools, Floats
from closedloop.control.quality import MAX_MAINS_UV, MAX_RMS_UV
from closedloop.dsp.filters import Filter, butterworth, notches, smoother
from closedloop.dsp.montage import Montage
from closedloop.dsp.ticks import TICK_HZ, Sampled
from closedloop.settings import GuardSettings

STUCK_S = 0.1  # live EEG never repeats one value this long; a railed or dead input does
FLAT_STEP_UV = 0.15  # mean change from tick to tick; sleep EEG has 2–10 µV
SIGNAL_HOLD_S = 3.0  # for the detectors' filters to forget a bad stretch
FAST_BAND_HZ = (20.0, 40.0)  # AASM arousals include "over 16 Hz", but spindles must stay out
FAST_SMOOTHING_S = 0.25
FAST_FLOOR_UV = 3.0  # below this, no rise of fast activity is an arousal
BASELINE_S = 30.0
TWITCH_S = 0.75  # a shorter burst is no arousal, which lasts 3 s by the AASM's rule
NOISY_UV = 15.0  # of fast activity, for longer than BASELINE_S; sleep has 1–5 µV
LARGE_S = 5.0
_SETTLE_TICKS, _STIR_TICKS = TICK_HZ // 2, TICK_HZ // 4
_BASELINE_TICKS, _HOLD_TICKS, _LARGE_TICKS = (
    round(s * TICK_HZ) for s in (BASELINE_S, SIGNAL_HOLD_S, LARGE_S)
)
_SIZE_LIMIT_UV, _MAX_POWER = 2 * MAX_RMS_UV, MAX_MAINS_UV**2
_NOISY_POWER, _FLOOR_POWER = NOISY_UV**2, FAST_FLOOR_UV**2


@dataclass(frozen=True)
class Alarm:
    """A reason for silence that lasts `hold_s` beyond the tick that raised it."""

    reason: str
    text: str
    hold_s: float


RESTLESS = Alarm("restless", "Fast activity is rising", 0.0)
"""Too slight to close the gate, but a wave is passed over: awakenings often begin this way."""


class Guards:
    """Watches the phase channel and the staging EEG.

    A dead staging channel raises no alarm while another lives: the stager goes on with that one.
    """

    def __init__(self, settings: GuardSettings, montage: Montage, rate_hz: float) -> None:
        self._settings = settings
        self._limits = settings.arousal_ratio, settings.max_amplitude_uv, settings.restless_ratio**2
        rows = (montage.phase, *montage.eeg)
        self._names = [row.name for row in rows]
        self._uses = np.array([[i in row.inputs for i in montage.inputs] for row in rows])
        # An amplifier may send its own reference as a channel of zeros. That is no fault.
        self._zero_reference = np.array([all(i != r.plus for r in rows) for i in montage.inputs])
        self._stuck_samples = round(STUCK_S * rate_hz)
        self._last_input = np.full((len(montage.inputs), 1), np.nan)
        self._unchanged = np.zeros((len(montage.inputs), 1), dtype=int)
        self._since_missing = np.full((len(montage.inputs), 1), self._stuck_samples)
        self._fast = Filter(
            np.vstack((butterworth(4, FAST_BAND_HZ, "bandpass", rate_hz), notches(rate_hz)))
        )
        self._power = smoother(FAST_SMOOTHING_S, rate_hz)
        self._burst_ticks = self._calm_ticks = 0
        self._watch = [_RowWatch() for _ in rows]

    @property
    def dead_channels(self) -> dict[str, str]:
        """What is wrong with each channel that has no signal now."""
        return {n: w.dead for n, w in zip(self._names, self._watch, strict=True) if w.dead}

    def update(self, inputs: Floats, rows: Floats, ticks: Sampled) -> list[Alarm | None]:
        """Return the gravest alarm, if any, of each tick."""
        missing, stuck = self._input_faults(inputs)
        watched = rows[: len(self._names)]
        fast, whole = self._power(np.array((self._fast(watched), watched)) ** 2)[..., ticks.newest]
        per_tick = zip(
            (self._uses @ missing[:, ticks.newest]).T.tolist(),
            (self._uses @ stuck[:, ticks.newest]).T.tolist(),
            ticks.values.T.tolist(),
            fast.T.tolist(),
            whole.T.tolist(),
            strict=True,
        )
        return [self._judge(*tick) for tick in per_tick]

    def _input_faults(self, inputs: Floats) -> tuple[Bools, Bools]:
        changed = inputs != np.concatenate((self._last_input, inputs[:, :-1]), axis=1)
        self._last_input = inputs[:, -1:]
        if self._zero_reference.any():
            still_zero = np.logical_and.accumulate(~(np.abs(inputs) > 0), axis=1)
            changed |= still_zero & self._zero_reference[:, None]
            self._zero_reference &= still_zero[:, -1]
        unchanged = _samples_since(changed, self._unchanged)
        since_missing = _samples_since(np.isnan(inputs), self._since_missing)
        self._unchanged, self._since_missing = unchanged[:, -1:], since_missing[:, -1:]
        return since_missing < self._stuck_samples, unchanged >= self._stuck_samples

    def _judge(
        self,
        missing: list[bool],
        stuck: list[bool],
        values: list[float],
        fast: list[float],
        whole: list[float],
    ) -> Alarm | None:
        is_burst, moved, dead = False, -1, 0
        max_ratio, max_uv, max_stir = self._limits
        is_restless = False
        for i, watch in enumerate(self._watch):
            watch.step(missing[i], stuck[i], values[i], fast[i], whole[i])
            is_burst |= watch.fast_ratio > max_ratio
            is_restless |= watch.stir > max_stir
            if watch.dead:
                dead += 1
            elif moved < 0 and abs(values[i]) > max_uv:
                moved = i
        self._calm_ticks = 0 if is_burst else self._calm_ticks + 1
        is_over = self._calm_ticks > _HOLD_TICKS
        self._burst_ticks = 0 if is_over else self._burst_ticks + is_burst
        if self._watch[0].dead or dead == len(self._watch) - 1:
            row = 0 if self._watch[0].dead else 1
            return Alarm("channel", f"{self._names[row]} {self._watch[row].dead}", SIGNAL_HOLD_S)
        hold_s = self._settings.arousal_hold_s
        if moved >= 0:
            return Alarm("movement", f"Movement on {self._names[moved]}", hold_s)
        if is_burst:
            is_twitch = self._burst_ticks < TWITCH_S * TICK_HZ
            return Alarm("arousal", "Arousal", min(hold_s, SIGNAL_HOLD_S) if is_twitch else hold_s)
        return RESTLESS if is_restless else None


class _RowWatch:
    """One channel's running state."""

    def __init__(self) -> None:
        self.dead = ""
        self.fast_ratio = 0.0
        self.stir = 0.0
        """Fast power over its baseline, smoothed a little longer."""
        self._value = 0.0
        self._step_uv = 1.0
        self._size_uv = 0.0
        self._noisy_ticks = 0
        self._alive_ticks = 0
        self._baseline_ticks = 0
        self._log_baseline = 0.0

    def step(
        self, missing: bool, stuck: bool, value: float, fast_power: float, whole_power: float
    ) -> None:
        # This runs 50 times a second for each channel, so it avoids even `min` and `max`.
        step_uv, size_uv, self._value = abs(value - self._value), abs(value), value
        self._step_uv += 0.1 * ((step_uv if step_uv < 10.0 else 10.0) - self._step_uv)
        if size_uv > _SIZE_LIMIT_UV or whole_power > _MAX_POWER:
            size_uv = _SIZE_LIMIT_UV
        self._size_uv += (size_uv - self._size_uv) / _LARGE_TICKS
        if fast_power > _NOISY_POWER:
            self._noisy_ticks += self._noisy_ticks < _BASELINE_TICKS + _HOLD_TICKS
        elif self._noisy_ticks:
            self._noisy_ticks -= 1
        if missing or stuck:
            self.dead = "has missing samples" if missing else "is flat or railed"
            self._step_uv = 1.0
        elif self._step_uv < FLAT_STEP_UV:
            self.dead = "is too small: a dead electrode, or volts (set stream.scale = 1e6)"
        elif self._size_uv > MAX_RMS_UV:
            self.dead = "is too large: a loose electrode, or raw counts (set stream.scale)"
        elif self._noisy_ticks > _BASELINE_TICKS:
            self.dead = "is very noisy: a loose electrode, or tense muscles"
        else:
            self.dead = ""
        self._alive_ticks = 0 if self.dead else self._alive_ticks + 1
        self.fast_ratio = 0.0
        if self._alive_ticks < _SETTLE_TICKS:
            self.stir = 0.0
            return
        rise = 0.5 * math.log(fast_power + 1e-12) - self._log_baseline
        self._baseline_ticks += self._baseline_ticks < _BASELINE_TICKS
        if self._baseline_ticks > TICK_HZ:
            ratio = math.exp(rise)
            self.stir += (ratio * ratio - self.stir) / _STIR_TICKS
            if fast_power > _FLOOR_POWER:
                self.fast_ratio = ratio
            if rise > 0.5:  # so that a burst hardly lifts the baseline it is judged by
                rise = 0.5
        self._log_baseline += rise / self._baseline_ticks


def _samples_since(happened: Bools, carried: np.ndarray) -> np.ndarray:
    index = np.arange(happened.shape[1])
    return index - np.maximum.accumulate(np.where(happened, index, -1 - carried), axis=1)
