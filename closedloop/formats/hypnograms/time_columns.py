"""Work out when each row of a table begins and ends. No column that could be a time is ignored."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from closedloop.arrays import Floats
from closedloop.formats.hypnograms import labels
from closedloop.formats.hypnograms.cells import Column, clock_times, numbers, role_of, unit_s_of
from closedloop.formats.hypnograms.onsets import Axis, agreed, axis_of, in_step
from closedloop.formats.hypnograms.scoring import LAYOUT, Refusal, Row, Scoring, check_count
from closedloop.formats.hypnograms.spans import SLACK_S, epoch_length_s
from closedloop.stages import EPOCH_S
from closedloop.times import DAY_S

Roles = dict[str, list[Column]]
_SAMPLES = r"sample|points?\b"
_MIN_EPOCH_S = 4.0
_MAX_EPOCHS = 3000  # more rows than this, a second apart, can't be epoch numbers


def read_times(columns: list[Column], stages: Column, stated_s: float | None) -> Scoring:
    """Take all columns but the stages'."""
    check_count(sum(len(column.cells) for column in columns if column.is_clock), "clock times")
    roles = defaultdict(list)
    for column in columns:
        if column.sample and (role_of(column.name) or column.is_clock or column.is_numeric):
            roles[role_of(column.name)].append(column)
    starts = [column for column in roles["onset"] if not column.says(_SAMPLES)]
    if any(not c.counts_epochs for c in starts) or any(c.is_clock for c in roles[""]):
        return _by_times(starts, roles, stages, stated_s)
    if roles["onset"] and not starts:
        raise Refusal(f"{roles['onset'][0].title} counts samples, at an unknown rate. {LAYOUT}")
    for column in roles[""]:  # with no known name, it serves only if it numbers the rows
        values = numbers(column, may_be_absent=True)
        if values[0] in (0, 1) and (np.diff(values) == 1).all():
            starts += [] if starts or roles["end"] else [replace(column, name="epoch")]
        elif np.nanmax(values) >= _MIN_EPOCH_S or (len(values) > 2 and (np.diff(values) > 0).all()):
            raise Refusal(f"{column.title} could be a time. Say which in its name. {LAYOUT}")
    if len({c.values[0] if c.values[0] > 1 else 0 for c in starts}) > 1:  # from 0 or 1 is alike
        raise Refusal(f"{starts[0].title} and {starts[1].title} disagree. Delete the wrong one.")
    if starts:
        return _by_epochs(starts[0], roles, stages, stated_s)
    return _end_to_end(roles, stages, stated_s)


def _scoring(stages: Column, onsets_s: Floats, durations_s: Floats, **about: Any) -> Scoring:
    lengths_s = [length_s or None for length_s in np.nan_to_num(durations_s).tolist()]
    rows = list(map(Row, onsets_s.tolist(), lengths_s, stages.cells, stages.lines))
    return Scoring(rows=rows, **about)


def _by_times(named: list[Column], roles: Roles, stages: Column, stated_s: float | None) -> Scoring:
    """A clock, or else a column with a unit, leads, and settles the units of the others."""
    starts = [column for column in named if column.is_numeric or not column.counts_epochs]
    timed = [column for column in starts if not column.counts_epochs]
    timed.sort(key=lambda column: (not column.is_clock, not unit_s_of(column.name)))
    lead = axis_of(next(column for column in timed + roles[""] if timed or column.is_clock))
    if not lead.column.is_clock:
        clocks = (axis_of(column) for column in roles[""] if column.is_clock)
        lead = next((clock for clock in clocks if in_step(lead.column, clock, stated_s)), lead)
    if not lead.clock:  # BIDS has seconds; and events need not fit epochs, as stages must
        stage_s = lead.seconds[list(map(labels.is_score, stages.cells))]
        is_free = stated_s or lead.column.says("^onset$| ")
        _check_unit(lead.column, lead.seconds, fits=bool(is_free or epoch_length_s(stage_s)))
    axes, passed = [] if lead.column in starts else [lead], []
    has_lengths = bool(roles["duration"] + roles["end"])
    for column in starts:
        if axis := in_step(column, lead, stated_s):
            axes.append(axis)
            continue
        is_regular = np.ptp(np.diff(lead.seconds)) <= SLACK_S and min(np.diff(column.values)) > 0
        if is_regular or not (has_lengths and column.counts_epochs):
            raise Refusal(f"{column.title} and {lead.column.title} disagree. Delete the wrong one.")
        passed.append(f"{column.title} disagrees with the times, so it may count other things")
    epoch_s = stated_s or epoch_length_s(lead.seconds) or EPOCH_S
    onsets_s, about = agreed(axes, epoch_s, has_lengths)
    about["warnings"] += tuple(passed)
    unnamed = [c for c in roles[""] if len(onsets_s) < 3 or not in_step(c, lead, stated_s)]
    durations_s = _durations_s(onsets_s, axes, roles | {"": unnamed}, epoch_s)
    return _scoring(stages, onsets_s, durations_s, epoch_s=stated_s, **about)


def _end_to_end(roles: Roles, stages: Column, stated_s: float | None) -> Scoring:
    """With no onsets, each row follows the one before."""
    epoch_s = stated_s or EPOCH_S
    durations_s = np.full(len(stages.cells), float(epoch_s))
    if given := next(iter(roles["duration"] + roles["end"]), None):
        durations_s = _lengths_s(given, epoch_s, 1.0)
        if not roles["duration"]:
            if given.is_clock and durations_s[0] > epoch_s:
                raise Refusal(f"{given.title} has ends, but no column has starts. {LAYOUT}")
            durations_s = np.diff(durations_s, prepend=0)
        if not (durations_s > 0).all():
            raise Refusal(f"{given.title} does not give every row a length. {LAYOUT}")
        _check_unit(given, np.append(0, np.cumsum(durations_s)))
    about = {"epoch_s": stated_s if given else epoch_s, "has_times": bool(given or stated_s)}
    return _scoring(stages, np.cumsum(durations_s) - durations_s, durations_s, **about)


def _lengths_s(column: Column, epoch_s: float, default_unit_s: float) -> Floats:
    if column.is_clock:
        return clock_times(column, may_be_absent=True)[0]
    if column.says(_SAMPLES):
        raise Refusal(f"{column.title} counts samples, at an unknown rate. {LAYOUT}")
    unit_s = epoch_s if column.counts_epochs else unit_s_of(column.name) or default_unit_s
    return unit_s * numbers(column, may_be_absent=True)


def _by_epochs(column: Column, roles: Roles, stages: Column, stated_s: float | None) -> Scoring:
    counts = numbers(column)
    steps = np.diff(counts)
    if (counts % 1).any():
        raise Refusal(f"{column.title} does not hold whole epoch numbers. {LAYOUT}")
    if len(steps) > 1 and steps.min() > 1 and epoch_length_s(counts) in (30, 20):
        raise Refusal(f"does {column.title} count epochs, or seconds? {LAYOUT}")
    lengths = np.full(len(counts), np.nan)
    for end in roles["end"][:1]:
        if not end.counts_epochs:
            raise Refusal(f"{end.title} is not in epochs, as the starts are. {LAYOUT}")
        is_exclusive = len(counts) > 1 and np.mean(counts[1:] == numbers(end)[:-1]) > 0.5
        lengths = numbers(end) - counts + (0 if is_exclusive else 1)
    for duration in roles["duration"][:1]:
        given = _lengths_s(duration, 1.0, 1.0)
        spans = lengths if roles["end"] else np.append(steps, np.nan)
        ratios = given / np.where(spans > 0, spans, np.nan)
        each = float(np.median(ratios[ratios > 0])) if (ratios > 0).any() else stated_s or EPOCH_S
        lengths = given / each
        if each == 1:  # the durations count epochs too
            break
        if each < _MIN_EPOCH_S and unit_s_of(duration.name) is None:
            raise Refusal(f"the unit of {duration.title} is not known. {LAYOUT}")
        if stated_s and abs(each - stated_s) > SLACK_S:
            raise Refusal(f"it states epochs of {stated_s:g} s, but {duration.title} has {each:g}.")
        stated_s = each
    epoch_s = stated_s or EPOCH_S
    if np.isnan(lengths).all() and np.sum(steps == 1) >= 0.6 * len(steps):
        lengths[:] = 1
    onsets_s = (counts - (0 if counts.min() == 0 else 1)) * epoch_s
    return _scoring(stages, onsets_s, lengths * epoch_s, epoch_s=epoch_s, has_times=bool(stated_s))


def _check_unit(column: Column, seconds: Floats, fits: bool = True) -> None:
    """Numbers with no unit are seconds, unless they make no sense as such."""
    steps_s = np.diff(np.unique(seconds))
    is_each_second = len(steps_s) > _MAX_EPOCHS and (steps_s == 1).all()
    if unit_s_of(column.name) or column.is_clock or column.counts_epochs or is_each_second:
        return
    if not fits or (len(steps_s) > 1 and steps_s.max() < _MIN_EPOCH_S):
        raise Refusal(
            f"are the numbers of {column.title} seconds? They do not fit epochs. Put the unit in "
            'its name, as in "onset (s)", "onset (min)" or "epoch".'
        )


def _durations_s(onsets_s: Floats, axes: list[Axis], roles: Roles, epoch_s: float) -> Floats:
    """A column with no unit, or no known name, is read in the way that lays rows end to end."""
    starts = {a.column.is_clock: a for a in reversed(axes) if not a.column.counts_epochs}
    unit_s = starts[False].unit_s if False in starts else 1.0
    ends = [c for c in roles["end"] if not (c.says(_SAMPLES) or c.counts_epochs)]
    until_s = [_until_s(end, starts[end.is_clock]) for end in ends[:2] if end.is_clock in starts]
    if named := next((c for c in roles["duration"] if not c.says(_SAMPLES)), None):
        readings = [_lengths_s(named, epoch_s, u) for u in (unit_s, 1.0, 60.0, epoch_s, 0.001)]
        fits = [_fit(onsets_s, lengths_s) for lengths_s in readings]
        best = readings[np.argmax(fits) if max(fits) > 1.5 * fits[0] + 0.2 else 0]
        if until_s and (np.abs(best - until_s[0]) > 2 * SLACK_S).any():
            raise Refusal(f"{named.title} and {ends[0].title} disagree. Delete the wrong one.")
        return best
    if until_s:
        return until_s[0]
    for column in [] if ends else roles[""]:
        readings = [_until_s(column, starts[column.is_clock])] if column.is_clock in starts else []
        readings += [] if column.says(_SAMPLES) else [_lengths_s(column, epoch_s, unit_s)]
        for lengths_s in readings:
            if not (lengths_s < 0).any() and _fit(onsets_s, lengths_s) >= 0.5:
                return lengths_s
    if left := roles["duration"] + roles["end"]:
        raise Refusal(f"{left[0].title} is not in the unit of the onsets. {LAYOUT}")
    return np.full(len(onsets_s), np.nan)


def _until_s(end: Column, start: Axis) -> Floats:
    if end.is_clock:
        period_s = DAY_S / 2 if start.clock and start.clock.may_be_12_h else DAY_S
        return (clock_times(end, may_be_absent=True)[0] - start.seconds) % period_s
    values = numbers(end, may_be_absent=True) * (unit_s_of(end.name) or start.unit_s)
    is_length = np.array([cell.startswith("+") for cell in end.cells])  # as Luna allows
    return np.where(is_length, values, values - start.unit_s * numbers(start.column))


def _fit(onsets_s: Floats, lengths_s: Floats) -> float:
    """Return the share of rows with a length that end where some row begins."""
    ordered_s, ends_s = np.sort(onsets_s), onsets_s + lengths_s
    next_s = ordered_s[np.searchsorted(ordered_s, ends_s - SLACK_S / 10).clip(max=len(ends_s) - 1)]
    is_near = np.abs(next_s - ends_s) <= np.minimum(SLACK_S, lengths_s / 4)
    hits = np.sum(is_near & (next_s > onsets_s))
    return float(hits / max(np.sum((lengths_s > 0) & (onsets_s < onsets_s.max())), 1))
