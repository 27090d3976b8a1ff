"""A mean with its interval, its p-value and its effect size."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from closedloop.arrays import Floats

_NO_SPREAD = 1e-9  # rounding alone
_GATHERED_UNDER_P = 0.01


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
        error = spread / math.sqrt(count)
        return cls(float(np.mean(values)), count=count)._tested(error, spread, count - 1)

    @classmethod
    def of_difference(cls, first: Floats, second: Floats, is_pooled: bool = False) -> "Estimate":
        """Welch's interval with the smaller group's degrees of freedom; or Student's, if pooled."""
        counts = np.array([len(first), len(second)])
        count = int(counts.min())
        found = cls(float(np.mean(first) - np.mean(second)) if count else math.nan, count=count)
        if count < 2:
            return found
        variances = np.array([np.var(first, ddof=1), np.var(second, ddof=1)])
        spread = math.sqrt(np.average(variances, weights=counts - 1))
        if is_pooled:
            return found._tested(spread * math.sqrt(np.sum(1 / counts)), spread, counts.sum() - 2)
        return found._tested(math.sqrt(np.sum(variances / counts)), spread, count - 1)

    def _tested(self, error: float, spread: float, freedom: int) -> "Estimate":
        value = self.value
        if spread < _NO_SPREAD:
            return replace(self, low=value, high=value)
        reach = error * float(stats.t.ppf(0.975, freedom))
        p = 2 * float(stats.t.sf(abs(value) / error, freedom))
        return replace(self, low=value - reach, high=value + reach, p=p, effect_size=value / spread)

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


def spread_of(measure: str, values: Floats) -> float:
    """Return the SD. That of angles is circular."""
    if len(values) < 2:
        return math.nan
    return float(stats.circstd(values, 360) if _is_angle(measure) else values.std(ddof=1))


def is_scattered(measure: str, values: Floats) -> bool:
    """Tell whether these are angles with no clear mean, by Rayleigh's test in Zar's form."""
    if not _is_angle(measure):
        return False
    count, resultant = len(values), abs(np.exp(1j * np.radians(values)).sum())
    log_p = math.sqrt((1 + 2 * count) ** 2 - 4 * resultant**2) - (1 + 2 * count)
    return log_p >= math.log(_GATHERED_UNDER_P)


def gathered(measure: str, differences: Floats) -> Floats:
    """Lay differences of angle around their mean, so that +170° and -170° don't cancel.

    Scattered ones stay around zero: around a mean of their own, they would seem to have an effect.
    """
    if not _is_angle(measure) or is_scattered(measure, differences):
        return differences
    mean_deg = less(measure, mean_of(measure, differences), 0)
    return mean_deg + np.array([less(measure, own, mean_deg) for own in differences])


def as_linear(measure: str, values: Floats) -> Floats:
    """For angles, return values whose plain mean and its error are those of the circular mean."""
    if not _is_angle(measure) or not len(values):
        return values
    mean_deg = mean_of(measure, values)
    turns = np.radians(values - mean_deg)
    return mean_deg + np.degrees(np.sin(turns)) / max(np.cos(turns).mean(), _NO_SPREAD)


def less(measure: str, first: float, second: float) -> float:
    """Between angles, it is the shorter way round."""
    return (first - second + 180) % 360 - 180 if _is_angle(measure) else first - second


def _is_angle(measure: str) -> bool:
    return measure.endswith("coupling_phase_deg")
