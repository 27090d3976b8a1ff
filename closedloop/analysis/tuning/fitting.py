"""Fit the detectors' settings, through the live gate."""

from collections.abc import Sequence

import numpy as np

from closedloop.analysis.tuning.excerpt import Excerpt
from closedloop.analysis.tuning.figures import measure
from closedloop.analysis.tuning.material import target_codes
from closedloop.config import changed
from closedloop.dsp.ticks import TICK_HZ
from closedloop.owners import DEFAULTS
from closedloop.settings import (
    PEAK_DEG,
    AnalysisSettings,
    ProtocolSettings,
    ScheduleSettings,
    Settings,
)

THRESHOLD = "detector.threshold_uv"
RANGES = {
    THRESHOLD: (-10.0, -200.0),
    "detector.min_certainty": (0.3, 0.98),
    "detector.spindle_ratio": (2.4, 6.0),  # white noise passes 2.3 once a minute
}
"""From the setting that gives the most targets, short of noise, to that which gives the fewest."""
KEYS = {
    "inflection": THRESHOLD,
    "fixed_delay": THRESHOLD,
    "forecast": "detector.min_certainty",
    "spindle": "detector.spindle_ratio",
}
MIN_TROUGH = 1.25  # times the slow band's median amplitude; a shallower one is background
_HALVINGS = 7
_DELAYS_MS = np.arange(200, 1001, 5)


def for_fitting(settings: Settings, kind: str) -> Settings:
    """Return the settings with this detector, and no schedule to end the night early."""
    unscheduled = settings.model_copy(update={"schedule": ScheduleSettings()})
    if kind == settings.detector.kind:
        return unscheduled
    trials = [trial.model_dump() | {"target_phase": None} for trial in settings.protocol.trials]
    return changed(
        unscheduled,
        {
            "detector.kind": kind,
            "detector.second_click": False,
            "detector.target_phase": PEAK_DEG,
            "protocol.trials": trials,
        },
    )


def laxest(excerpts: Sequence[Excerpt], settings: Settings, key: str) -> float:
    """Return the value past which the detector would take noise for targets."""
    most = RANGES[key][0]
    if key != THRESHOLD:
        return most
    sizes_uv = []
    for night in (excerpt.night for excerpt in excerpts):
        is_target = np.isin(night.codes(settings.staging.n3_bias), target_codes(settings))
        ticks = np.flatnonzero(is_target) * TICK_HZ
        sizes_uv += np.abs(night.analytic.take(ticks, mode="clip")).tolist()
    return float(np.clip(-MIN_TROUGH * np.median(sizes_uv or [0]), DEFAULTS[key], most))


def fit_rate(
    excerpts: Sequence[Excerpt], settings: Settings, kind: str, per_minute: float
) -> tuple[float, float]:
    """Return the setting that comes nearest to the wanted rate, and the rate that it gives."""
    key = KEYS[kind]
    most = laxest(excerpts, settings, key)
    fewest = RANGES[key][1]
    trial = for_fitting(settings, kind)
    tried = {}
    for _ in range(_HALVINGS):
        value = float(f"{_halfway(key, most, fewest):.3g}")
        tried[value] = measure(excerpts, changed(trial, {key: value})).per_minute
        if tried[value] > per_minute:
            most = value
        else:
            fewest = value
    miss = {value: abs(rate - per_minute) for value, rate in tried.items()}
    # Where the rate has levelled off, a laxer setting would only let noise in.
    good = [value for value in tried if miss[value] <= min(miss.values()) + 0.02 * per_minute]
    best = max(good, key=abs)
    return best, tried[best]


def _halfway(key: str, most: float, fewest: float) -> float:
    if key == THRESHOLD:  # which spans a factor of twenty, and so is halved by ratio
        return float(-np.sqrt(most * fewest))
    return (most + fewest) / 2


def fit_delay_ms(excerpts: Sequence[Excerpt], settings: Settings) -> float | None:
    """Return the delay from trough to sound at which the mean error is zero."""
    every_trough = for_fitting(settings, "fixed_delay").model_copy(
        update={"protocol": ProtocolSettings(), "analysis": AnalysisSettings()}
    )
    trial = changed(every_trough, {"detector.delay_ms": 1000.0, "detector.second_click": False})
    totals = np.zeros(len(_DELAYS_MS), dtype=complex)
    count = 0
    for excerpt in excerpts:
        troughs_s = excerpt.play(trial).onsets_s - 1.0
        phases_deg = excerpt.night.true_phases_deg(troughs_s[:, None] + _DELAYS_MS / 1000)
        totals += np.exp(1j * np.radians(phases_deg - 90)).sum(axis=0)
        count += len(troughs_s)
    is_past_peak = np.unwrap(np.angle(totals)) >= 0
    if count < 10 or not is_past_peak.any():
        return None
    return float(_DELAYS_MS[is_past_peak.argmax()])
