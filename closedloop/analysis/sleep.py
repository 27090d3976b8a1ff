"""The usual statistics of a hypnogram. docs/report.md defines them."""

import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from closedloop.arrays import Bools, Ints
from closedloop.formats.session.reader import Session
from closedloop.stages import ASLEEP, EPOCH_S, STAGES, stage_code

_MIN = EPOCH_S / 60


def in_bed(parts: Sequence[tuple[Session, int]], epochs: int) -> Bools:
    """From the first lights off to the last lights on. Each part comes with its first epoch."""
    marks = [
        (row["status"], start + round(float(row["onset"]) / EPOCH_S))
        for session, start in parts
        for row in session.rows("lights")
    ]
    targets = [start + t.onset_s / EPOCH_S for session, start in parts for t in session.trials]
    first = next((epoch for status, epoch in marks if status == "off"), 0)
    last = marks[-1][1] if marks and marks[-1][0] == "on" else epochs
    # Whoever got a target was in bed, so such a mark means nothing.
    if targets and first > targets[0] + 1:
        first = 0
    if targets and last < targets[-1] - 1:
        last = epochs
    numbers = np.arange(epochs)
    return (numbers >= first) & (numbers < last)


def whole_night(parts: Sequence[tuple[Session, Ints]]) -> Ints:
    """Return the codes in bed of a night's parts. The time between two of them is unscored."""
    parts = sorted(parts, key=lambda part: began(part[0]))
    codes = np.empty(0, dtype=int)
    starts = []
    for session, own in parts:
        start = round((began(session) - began(parts[0][0])).total_seconds() / EPOCH_S)
        codes = np.append(codes, np.full(max(start - len(codes), 0), -1))
        starts.append((session, len(codes)))
        codes = np.append(codes, own)
    return codes[in_bed(starts, len(codes))]


def began(session: Session) -> datetime:
    return datetime.fromisoformat(session.about["start_time"]).astimezone()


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
        **{
            f"{s}_percent": 100 * float(np.sum(codes == stage_code(s))) * _MIN / 60 / hours
            for s in ASLEEP
        },
        "awakenings_per_hour": awakenings / hours,
        "stage_changes_per_hour": int(np.count_nonzero(np.diff(scored))) / hours,
    }
