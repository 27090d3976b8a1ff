"""The EEG around the first target of each block: does a sound change it?"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import signal, stats

from closedloop.arrays import Floats

RATE_HZ = 100
TIMES_S = np.arange(-2 * RATE_HZ, 5 * RATE_HZ) / RATE_HZ
TROUGH_S, PEAK_S = (0.4, 0.7), (0.85, 1.15)  # the N550 and P900 of an evoked slow wave
POWER_S = (0.0, 3.0)
BANDS_HZ = {"slow_wave": (0.5, 4.0), "spindle": (11.0, 16.0)}


@dataclass(frozen=True)
class Estimate:
    """A mean with its 95% interval. With too few values, parts of it are NaN."""

    value: float
    low: float
    high: float
    count: int

    @classmethod
    def of_mean(cls, values: Floats) -> "Estimate":
        if len(values) < 2:
            return cls(
                float(values[0]) if len(values) else math.nan, math.nan, math.nan, len(values)
            )
        error = float(np.std(values, ddof=1)) / math.sqrt(len(values))
        return cls.around(float(np.mean(values)), error, len(values) - 1, len(values))

    @classmethod
    def of_difference(cls, first: Floats, second: Floats) -> "Estimate":
        """Welch's interval, with the smaller group's degrees of freedom."""
        count = min(len(first), len(second))
        if count < 2:
            value = float(np.mean(first) - np.mean(second)) if count else math.nan
            return cls(value, math.nan, math.nan, count)
        error = math.sqrt(sum(np.var(group, ddof=1) / len(group) for group in (first, second)))
        return cls.around(float(np.mean(first) - np.mean(second)), error, count - 1, count)

    @classmethod
    def around(cls, value: float, error: float, freedom: int, count: int) -> "Estimate":
        reach = error * float(stats.t.ppf(0.975, freedom))
        return cls(value, value - reach, value + reach, count)

    def __str__(self) -> str:
        if math.isnan(self.value):
            return "n/a"
        interval = "" if math.isnan(self.low) else f" ({self.low:+.1f} to {self.high:+.1f})"
        return f"{self.value:+.1f}{interval}"


def window(span_s: tuple[float, float]) -> slice:
    return slice(*np.searchsorted(TIMES_S, span_s))


def response_uv(sweeps_uv: Floats) -> Floats:
    """Return, for each sweep, the late peak less the trough."""
    return sweeps_uv[:, window(PEAK_S)].mean(axis=1) - sweeps_uv[:, window(TROUGH_S)].mean(axis=1)


def power_db(sweeps_uv: Floats, band: str) -> Floats:
    """Return each sweep's power after the target, in dB re 1 µV²."""
    if not len(sweeps_uv):
        return np.empty(0)
    hz, density = signal.periodogram(sweeps_uv[:, window(POWER_S)], RATE_HZ, ("tukey", 0.25))
    low, high = BANDS_HZ[band]
    return 10 * np.log10(density[:, (hz >= low) & (hz <= high)].sum(axis=1) * hz[1] + 1e-9)
