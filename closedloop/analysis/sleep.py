"""The usual statistics of a hypnogram. docs/report.md defines them."""

import math

import numpy as np

from closedloop.arrays import Ints
from closedloop.stages import EPOCH_S, STAGES, stage_code

_MIN = EPOCH_S / 60


def sleep_statistics(codes: Ints) -> dict[str, float]:
    """Take a code for each epoch in bed. What needs sleep, or REM, is NaN without it."""
    wake, rem = stage_code("W"), np.flatnonzero(codes == stage_code("R"))
    asleep = np.flatnonzero(codes > wake)
    period = codes[asleep[0] : asleep[-1] + 1] if asleep.size else codes[:0]
    scored = period[period >= 0]
    hours = len(asleep) * _MIN / 60 or math.nan
    awakenings = int(np.sum((scored[1:] == wake) & (scored[:-1] != wake)))
    return {
        "time_in_bed_min": len(codes) * _MIN,
        "sleep_latency_min": float(asleep[0]) * _MIN if asleep.size else math.nan,
        "total_sleep_min": len(asleep) * _MIN,
        "efficiency_percent": 100 * len(asleep) / len(codes) if len(codes) else math.nan,
        "wake_after_onset_min": float(np.sum(period == wake)) * _MIN if asleep.size else math.nan,
        "rem_latency_min": float(rem[0] - asleep[0]) * _MIN if rem.size else math.nan,
        **{f"{s}_min": float(np.sum(codes == stage_code(s))) * _MIN for s in STAGES},
        "unscored_min": float(np.sum(codes < 0)) * _MIN,
        "awakenings_per_hour": awakenings / hours,
        "stage_changes_per_hour": int(np.count_nonzero(np.diff(scored))) / hours,
    }
