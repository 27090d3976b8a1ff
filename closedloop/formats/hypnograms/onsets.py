"""When a table's rows begin. Columns that disagree about it are never settled in silence."""

from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from closedloop.arrays import Floats
from closedloop.formats.hypnograms import cells, spans
from closedloop.formats.hypnograms.cells import STARTS, Column, numbers, unit_s_of
from closedloop.formats.hypnograms.scoring import Clock
from closedloop.formats.hypnograms.spans import SLACK_S, epoch_length_s
from closedloop.stages import EPOCH_S
from closedloop.times import DAY_S, HOUR_S, seconds_of_day

_UNIX_S = 1e9


class Axis(NamedTuple):
    """When one column says that the rows begin. With a `clock`, in seconds from a midnight."""

    column: Column
    seconds: Floats
    unit_s: float = 1.0
    clock: Clock | None = None


def axis_of(column: Column) -> Axis:
    if not column.is_clock:
        values = numbers(column)
        unit_s = unit_s_of(column.name) or (0.001 if values.min() > 1000 * _UNIX_S else 1.0)
        seconds = values * unit_s
        if not _UNIX_S < seconds.min() < 4 * _UNIX_S:
            return Axis(column, seconds, unit_s)
        start_s = seconds_of_day(datetime.fromtimestamp(seconds.min()))
        return Axis(column, seconds - seconds.min() + start_s, unit_s, Clock())
    seconds, clock = cells.clock_times(column)
    seconds = cells.unwrapped(seconds, bool(clock and clock.may_be_12_h))
    if clock and (seconds.max() >= DAY_S or not (clock.prefers_elapsed or seconds.min() < HOUR_S)):
        clock = replace(clock, may_be_elapsed=False)
    is_elapsed = clock and clock.may_be_elapsed and seconds.min() in (0, 20, 30)
    return Axis(column, seconds, clock=None if is_elapsed else clock)


def in_step(column: Column, lead: Axis, stated_s: float | None) -> Axis | None:
    """Read a column in the unit in which it keeps step with `lead`, if there is one."""
    if column is lead.column:
        return lead
    if column.is_clock or unit_s_of(column.name) or (values := numbers(column, True))[0] > _UNIX_S:
        ways = [axis_of(column)]
    else:
        epochs_s = [stated_s] if stated_s else [*spans.EPOCH_LENGTHS_S, 60, 2]
        usual_s = stated_s or epoch_length_s(lead.seconds) or EPOCH_S
        units_s = [*epochs_s, 1] if column.counts_epochs else [1, 0.001, 60, HOUR_S, usual_s]
        ways = [Axis(column, values * unit_s, unit_s) for unit_s in units_s]
    spreads_s = [np.ptp((way.seconds - lead.seconds)[np.isfinite(way.seconds)]) for way in ways]
    best = ways[np.argmin(spreads_s)]
    # An event lies anywhere within its epoch, and a first epoch may be a short one.
    has_events = len(set(column.cells)) < len(column.cells)
    within_s = (best.unit_s + (SLACK_S if has_events else -SLACK_S)) * column.counts_epochs
    return best if min(spreads_s) <= max(within_s, 1.5 * SLACK_S) else None


def agreed(axes: list[Axis], epoch_s: float, has_lengths: bool) -> tuple[Floats, dict[str, Any]]:
    """Return the onsets, and what else a `Scoring` says of them. `axes` keep step."""
    axes = sorted(axes, key=lambda axis: (bool(axis.clock), _doubt(axis.column)))
    finest = next(axis for axis in axes if not axis.column.counts_epochs)
    firsts = [(axis, _first_row_s(axis, finest)) for axis in axes]
    trusted, first_s = firsts[0]
    zero_s = 0.0 if trusted.clock else first_s
    clocks = [
        replace(axis.clock, start_of_day_s=(own_s - zero_s) % DAY_S)
        for axis, own_s in firsts
        if axis.clock and not (axis.clock.may_be_elapsed and abs(own_s - zero_s) <= SLACK_S)
    ]
    clock = clocks[0] if clocks else None
    clock = replace(clock, may_be_elapsed=False) if clock and not trusted.clock else clock
    question, warnings = "", []
    for other, other_s in firsts[1:]:
        is_of_day = other.clock and not other.clock.may_be_elapsed
        one, one_s = next(first for first in firsts if first[0].clock or not is_of_day)
        if abs(late_s := other_s - one_s) <= SLACK_S:
            continue
        what = f"{other.column.title} begins {late_s:g} s later than {one.column.title}"
        may_be_from_0 = one.column.counts_epochs and np.nanmin(one.seconds) > 0
        is_end = abs(late_s - epoch_s) <= SLACK_S and not may_be_from_0
        is_devices = other.column.says("stamp") and not spans.is_multiple(late_s, epoch_s)
        if one.clock or (_doubt(other.column) == 2 and not clock and (is_end or is_devices)):
            warnings.append(f"{what}, and is passed over")
        else:
            question = f"{what}. Delete the wrong one. Or, to count from the recording's start, "
            question += f"give --hypnogram-offset 0 to pass it over, or {late_s:g} to use it."
    is_alone = not has_lengths and all(axis.clock for axis in axes[1:])
    if is_alone and _doubt(trusted.column) == 2 and abs(zero_s - epoch_s) <= SLACK_S:
        question = f"{trusted.column.title} begins at one epoch, so its times may be ends. "
        question += 'In a first row, name it "start" or "end", and the stages "stage".'
    elif len(axes) == 1 and trusted.column.says("stamp") and not spans.is_multiple(zero_s, epoch_s):
        warnings.append(f"{trusted.column.title} begins at {zero_s:g} s, as a device's clock may")
    if clock and finest.clock and zero_s > SLACK_S:  # an offset is that of a clock's first row
        question = f"its clock can't be matched. By its epochs, give --hypnogram-offset {zero_s:g}."
        clock, zero_s = replace(clock, start_of_day_s=clock.start_of_day_s + zero_s), 0.0
    about = {"clock": clock, "question": question, "warnings": tuple(warnings)}
    return finest.seconds - finest.seconds.min() + zero_s, about


def _doubt(column: Column) -> int:
    """`start` says where zero is, and epoch numbers nearly do; `time` may be any clock."""
    return 1 if column.counts_epochs else 0 if column.says(STARTS) else 2


def _first_row_s(axis: Axis, finest: Axis) -> float:
    apart_s = (axis.seconds - finest.seconds)[np.isfinite(axis.seconds)]
    if not axis.column.counts_epochs or axis.unit_s == 1:
        return float(finest.seconds.min() + np.median(apart_s))
    lowest = np.nanmin(axis.seconds) / axis.unit_s
    may_be_from_0 = lowest > 1 or finest.column.says(STARTS)
    if lowest and not (may_be_from_0 and np.abs(apart_s).min() <= SLACK_S):
        apart_s -= axis.unit_s
    return float(finest.seconds.min() + (0 if np.abs(apart_s).min() <= SLACK_S else apart_s.max()))
