"""A synthetic sleeper, who falls from wake into N3 and answers each sound with a slow wave."""

from collections import deque

import numpy as np
from scipy import signal

from closedloop.arrays import Floats
from closedloop.dsp.filters import butterworth
from closedloop.dsp.units import MICROVOLTS
from closedloop.streams.outlet import PacedOutlet

RATE_HZ = 250.0
LABELS = ("F3", "C3", "C4", "E1", "E2", "M1", "M2")
FALLS_ASLEEP_S = (20.0, 28.0)
EVOKED_S = 1.6

# How strongly each source reaches each electrode.
_SLOW = np.array([1.0, 0.75, 0.72, 0.3, 0.3, 0, 0])[:, None]
_SCALP = np.array([1.0, 1.0, 1.0, 0.5, 0.5, 0.15, 0.15])[:, None]
_EYES = np.array([0.3, 0.08, 0.08, 1.0, -1.0, 0, 0])[:, None]


class _Rhythm:
    """Band-limited noise with an RMS of 1."""

    def __init__(
        self, band_hz: tuple[float, float], order: int, rows: int, seed: list[int]
    ) -> None:
        self._sos = butterworth(order, band_hz, "bandpass", RATE_HZ)
        self._gain = 1 / np.linalg.norm(signal.sosfilt(self._sos, signal.unit_impulse(20000)))
        self._state = np.zeros((len(self._sos), rows, 2))
        self._random = np.random.default_rng(seed)

    def second(self) -> Floats:
        noise = self._random.standard_normal((self._state.shape[1], round(RATE_HZ)))
        out, self._state = signal.sosfilt(self._sos, noise, zi=self._state)
        return self._gain * out


# band in Hz, filter order, spread over the electrodes, local to each, RMS in µV awake and asleep
_RHYTHMS = (
    ((0.6, 1.1), 2, _SLOW, False, 0.0, 48.0),  # slow oscillation
    ((1.0, 3.0), 2, _SLOW, False, 2.0, 17.0),  # delta
    ((0.3, 2.0), 1, _SCALP, True, 6.0, 11.0),  # the 1/f background
    ((4.0, 7.5), 2, _SCALP, True, 3.5, 6.5),  # theta
    ((8.5, 11.0), 2, _SCALP, False, 10.0, 2.5),  # alpha
    ((12.0, 14.0), 2, _SCALP, False, 0.5, 5.0),  # sigma, by which the stager knows sleep
    ((16.0, 45.0), 1, _SCALP, True, 7.0, 0.8),  # beta and muscle
    ((0.3, 2.0), 2, _EYES, False, 40.0, 0.0),  # eye movements
)


def evoked_wave_uv(after_s: Floats) -> Floats:
    """The answer on F3 to a sound: the P200, N550 and P900 of a K-complex."""
    peaks = ((0.2, 0.06, 15.0), (0.55, 0.14, -75.0), (1.0, 0.18, 50.0))
    wave = np.sum([uv * np.exp(-0.5 * ((after_s - at) / sd) ** 2) for at, sd, uv in peaks], axis=0)
    return np.where((after_s >= 0) & (after_s < EVOKED_S), wave, 0.0)


class Sleeper:
    """Makes seven unreferenced channels. The same seed gives the same night."""

    def __init__(self, seed: int = 0) -> None:
        self._rhythms = [
            _Rhythm(band_hz, order, len(LABELS) if local else 1, [seed, i])
            for i, (band_hz, order, _, local, _, _) in enumerate(_RHYTHMS)
        ]
        self._offsets_uv = np.random.default_rng(seed).uniform(-300, 300, (len(LABELS), 1))
        self._made = 0
        self._ready: Floats = np.empty((len(LABELS), 0))
        self._sounds_s: deque[float] = deque(maxlen=8)

    def hear(self, time_s: float) -> None:
        """Note a sound that began at this time of the sleeper's own signal."""
        self._sounds_s.append(time_s)

    def read(self, start: int, stop: int) -> Floats:
        """Return the next samples. Calls must follow on from each other."""
        while self._made < stop:
            self._ready = np.hstack((self._ready, self._second()))
        block, self._ready = np.split(self._ready, [stop - start], axis=1)
        for sound_s in tuple(self._sounds_s):
            if start / RATE_HZ - sound_s < EVOKED_S:
                block = block + _SLOW * evoked_wave_uv(np.arange(start, stop) / RATE_HZ - sound_s)
        return block

    def outlet(self, name: str) -> PacedOutlet:
        return PacedOutlet(name, LABELS, (MICROVOLTS,) * len(LABELS), RATE_HZ, self.read)

    def _second(self) -> Floats:
        times_s = (self._made + np.arange(round(RATE_HZ))) / RATE_HZ
        self._made += len(times_s)
        depth = np.interp(times_s, FALLS_ASLEEP_S, (0, 1))
        total = self._offsets_uv
        for rhythm, (_, _, spread, _, awake, asleep) in zip(self._rhythms, _RHYTHMS, strict=True):
            total = total + spread * rhythm.second() * (awake + depth * (asleep - awake))
        return total
