"""Hypnograms as text: find the column of stages, and what the lines above the table state."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from closedloop.formats.hypnograms.cells import Column, numbers, time_of_day_s
from closedloop.formats.hypnograms.labels import Codes, stage_of
from closedloop.formats.hypnograms.layout import EVENT_NAMES, STAGE_NAMES, Table, plain, table_of
from closedloop.formats.hypnograms.scoring import LAYOUT, Clock, Refusal, Scoring
from closedloop.formats.hypnograms.time_columns import read_times
from closedloop.stages import STAGES, UNKNOWN

_START = re.compile(r'(?i)^\W*(?:orig_time|(?:recording )?start(?: time)?)\W+([^;"\t]+)')
_KIND = re.compile(r"(?i)(sleep.?)?stag(es?|ing)|hypnogram")
_NEEDS_NAMES = f"it needs a first row that names its columns. {LAYOUT}"


def table_scoring(text: str, levels: Mapping[str, Codes], codes: Codes) -> Scoring:
    """`levels` is what a sidecar says of each column's numbers."""
    whole = table_of(text, levels, codes)
    stages, only_stages = _stage_column(table := _rows_of_stages(whole), levels)
    only_stages = only_stages or table is not whole
    others = [c for c in table.columns if c is not stages and c.name not in levels]
    warnings = _other_scorings(stages, others)
    others = [c for c in others if plain(c.name) not in STAGE_NAMES + EVENT_NAMES]
    if not table.has_header:
        others = _named_by_content(others, table, stages)
    if [column.name for column in whole.columns[:3]] == ["onset", "duration", "trial_type"]:  # BIDS
        others = [replace(c, name="duration (s)") if c.name == "duration" else c for c in others]
    filled = replace(stages, cells=[cell or UNKNOWN for cell in stages.cells])
    scoring = read_times(others, filled if only_stages else stages, table.epoch_s)
    if not scoring.has_times:
        _check_not_finer(stages)
    told = (found[1].strip(" ,") for found in map(_START.match, table.titles) if found)
    start_s = next(filter(None, map(time_of_day_s, told)), None)
    return replace(
        scoring,
        rows=[row for row in scoring.rows if row.label],
        # With no times, each row takes the place of an epoch.
        only_stages=only_stages or (all(stages.cells) and not (scoring.has_times or others)),
        clock=scoring.clock or (None if scoring.question else Clock.stated(start_s)),
        codes=levels.get(stages.name, {}),
        warnings=(*table.warnings, *scoring.warnings, *warnings),
    )


def _rows_of_stages(table: Table) -> Table:
    """Where one column says which rows are stages, as in Snooz, keep those. `name` is a value."""
    kinds = next((c for c in table.columns if any(map(_KIND.fullmatch, c.sample))), None)
    has_own = any(_KIND.fullmatch(column.name) for column in table.columns)
    if kinds is None or has_own or _count_stages(kinds) or not table.has_header:
        return table
    rows = [i for i, cell in enumerate(kinds.cells) if _KIND.fullmatch(cell)]
    lines = [kinds.lines[i] for i in rows]
    names = {c: "value" if plain(c.name) == "name" else c.name for c in table.columns}
    kept = [Column(names[c], [c.cells[i] for i in rows], lines) for c in names if c is not kinds]
    may_be_source = any(map(_count_stages, kept)) and not kinds.says("type|group|kind|categ|class")
    return table if len(rows) < 2 or may_be_source else table._replace(columns=kept)


def _count_stages(column: Column) -> int:
    is_id = column.says(r"subj|partic|\bid\b|night|sess|scorer") and len(set(column.sample)) == 1
    return 0 if is_id else sum(stage_of(cell) in STAGES for cell in column.sample)


def _stage_column(table: Table, levels: Mapping[str, Codes]) -> tuple[Column, bool]:
    """Return it, and whether it is meant to hold nothing but stages."""

    def named(names: tuple[str, ...]) -> list[Column]:
        return [c for name in names for c in table.columns if plain(c.name) == name]

    events = max(named(EVENT_NAMES), key=_count_stages, default=None)
    stages = named(STAGE_NAMES) or [c for c in table.columns if c.name in levels]
    # Beside a column of events that has stages, a column of stages only says when each event fell.
    if events and _count_stages(events):
        has_others = not all(stage_of(cell) or not cell for cell in events.cells)
        return (stages[0], True) if stages and not has_others else (events, False)
    if stages:
        return stages[0], plain(stages[0].name) != "label" and stages[0] not in named(EVENT_NAMES)
    worded = [column for column in table.columns if _count_stages(column)]
    if any(column.cells != worded[0].cells for column in worded):
        names = ", ".join(repr(column.name) for column in worded)
        raise Refusal(f'several columns hold stages ({names}). Name the one to read "stage".')
    if found := next(iter(worded), events):
        return found, len(table.columns) == 1
    if table.has_header:
        raise Refusal(f'no column holds sleep stages in words, and none is named "stage". {LAYOUT}')
    # Numbered stages come last, after any times; in SpiSOP's files first, before a flag.
    first, last = table.columns[0], table.columns[-1]
    if first is last or first.is_clock or (np.diff(numbers(first)) > 0).all():
        return last, True
    if len(table.columns) == 2 and set(numbers(last).tolist()) <= {0, 1, 2, 3}:
        return first, True
    raise Refusal(_NEEDS_NAMES)


def _other_scorings(stages: Column, others: list[Column]) -> list[str]:
    found = []
    for other in others:
        if _count_stages(other) > len(other.sample) / 2:
            pairs = zip(*(map(stage_of, c.cells) for c in (stages, other)), strict=True)
            if count := sum(a != b and a in STAGES and b in STAGES for a, b in pairs):
                found.append(f"{stages.title} is read; {other.title} differs in {count} rows")
    return found


def _named_by_content(others: list[Column], table: Table, stages: Column) -> list[Column]:
    """With no header, the first column that rises is the onset."""
    times = [column for column in others if column.is_clock or column.is_numeric]
    if not times or (stages is table.columns[0] and stages.is_numeric):
        return []
    if len(times) > 1 and times[0].is_clock and len(set(times[0].cells)) <= 2 < len(times[0].cells):
        times = times[1:]  # a date
    first, rest = times[0], [replace(c, name=f"number {i + 2}") for i, c in enumerate(times[1:])]
    if first.is_clock:
        return [replace(first, name="time"), *rest]
    values = numbers(first)
    if any(title.startswith("*Duration") for title in table.titles):  # Visbrain
        return [replace(first, name="end (s)")]
    may_count = values[0] in (0, 1) or any(column.is_clock for column in rest)
    if may_count and np.mean([*(np.diff(values) == 1), True]) >= 0.8:
        return [replace(first, name="epoch"), *rest]
    may_be_ends = stages is table.columns[0] and not rest and values[0] > 0
    if may_be_ends or values.min() < 0 or (not rest and (np.diff(values) < 0).any()):
        raise Refusal(_NEEDS_NAMES)
    return [replace(first, name="time"), *rest]


def _check_not_finer(stages: Column) -> None:
    """Stages that were written out for every second, or every five, change only in step."""
    runs = [len(list(run)) for _, run in itertools.groupby(stages.cells)][:-1]
    if len(runs) >= 6 and len(set(runs)) > 2 and (step := math.gcd(*runs)) % 6 == 0:
        raise Refusal(
            f"its stage changes only every {step} rows, so they seem shorter than 30 s epochs. "
            'State their length in a first line, such as "Epoch length: 5 s".'
        )
