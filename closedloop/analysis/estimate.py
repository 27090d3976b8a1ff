"""A mean with its interval, its p-value and its effect size."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from closedloop.arrays import Floats

_NO_SPREAD = 1e-9  # rounding alone


@dataclass(frozen=True)
class Estimate:
    """A mean with its 95% interval. With too few values, parts of it are NaN."""

    value: float
    low: float = math.nan
    high: float = math.nan
    count: int = 0
    p: float = math.nan
    """Two-sided."""
    effect_size: float = math.nan
    """The value in standard deviations: Cohen's dz of a mean, and his d of a difference."""

    @classmethod
    def of_mean(cls, values: Floats) -> "Estimate":
        """Student's interval."""
        count = len(values)
        if count < 2:
            return cls(float(values[0]) if count else math.nan, count=count)
        spread = float(np.std(values, ddof=1))
        return cls._around(float(np.mean(values)), spread / math.sqrt(count), spread, count)

    @classmethod
    def of_difference(cls, first: Floats, second: Floats) -> "Estimate":
        """Welch's interval, with the smaller group's degrees of freedom."""
        counts = np.array([len(first), len(second)])
        count = int(counts.min())
        value = float(np.mean(first) - np.mean(second)) if count else math.nan
        if count < 2:
            return cls(value, count=count)
        variances = np.array([np.var(first, ddof=1), np.var(second, ddof=1)])
        spread = math.sqrt(np.average(variances, weights=counts - 1))
        return cls._around(value, math.sqrt(np.sum(variances / counts)), spread, count)

    @classmethod
    def _around(cls, value: float, error: float, spread: float, count: int) -> "Estimate":
        if spread < _NO_SPREAD:
            return cls(value, value, value, count)
        reach = error * float(stats.t.ppf(0.975, count - 1))
        p = 2 * float(stats.t.sf(abs(value) / error, count - 1))
        return cls(value, value - reach, value + reach, count, p, value / spread)

    def __str__(self) -> str:
        if math.isnan(self.value):
            return "n/a"
        numbers = self.value, self.low, self.high
        value, low, high = (f"{own:+.{digits_for(*numbers)}f}" for own in numbers)
        return value if math.isnan(self.low) else f"{value} ({low} to {high})"


def digits_for(*values: float) -> int:
    """Return one decimal, and more for a measure that is small."""
    size = np.nanmax(np.abs([0, *values]))
    return 1 if size >= 1 or size < _NO_SPREAD else min(1 - math.floor(math.log10(size)), 3)


def nan_mean(values: list[Floats] | Floats) -> Floats:
    """Return the mean over the first axis of what is not NaN."""
    counts = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan))


def mean_of(measure: str, values: Floats) -> float:
    """That of angles is circular."""
    if not len(values):
        return math.nan
    return float(stats.circmean(values, 360) if _is_angle(measure) else values.mean())


def unwrapped(measure: str, values: Floats) -> Floats:
    """Bring angles to within half a turn of their mean, so that they can be subtracted."""
    if not _is_angle(measure):
        return values
    mean_deg = mean_of(measure, values[np.isfinite(values)])
    return (values - mean_deg + 180) % 360 - 180 + mean_deg


def _is_angle(measure: str) -> bool:
    return measure.endswith("coupling_phase_deg")
