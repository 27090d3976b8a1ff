"""Hypnograms as text: a table with or without a header, or one label a line."""

import csv
import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from closedloop.formats.hypnograms import labels
from closedloop.formats.hypnograms.cells import Column, numbers, time_of_day_s
from closedloop.formats.hypnograms.labels import Codes
from closedloop.formats.hypnograms.scoring import LAYOUT, Clock, Refusal, Row, Scoring
from closedloop.formats.hypnograms.spans import epoch_length_s
from closedloop.formats.hypnograms.time_columns import read_times, role_of, unit_question
from closedloop.stages import UNKNOWN

Line = tuple[int, str]
Cells = tuple[int, list[str]]

_STAGE_NAMES = (
    "stage",
    "sleepstage",
    "stagehum",
    "stages",
    "hypnogram",
    "staging",
    "score",
    "label",
)
_EVENT_NAMES = ("trialtype", "description", "annotation", "annotations", "event", "class", "value")
_BIDS_EVENTS = ["onset", "duration", "trial_type"]
_MAX_TITLE_ROWS = 200
_COMMENT = re.compile(r'[" ]*(%|#(?![A-Z/0]+[!?]|N/A|##))')  # but not a spreadsheet's #VALUE!
_TITLE = re.compile(
    r"[:=]|^[\[*]|\d\d|_|export|hypno|scoring|scorer|patient|subject|particip|night|stages|"
    r"^(sleep.?)?(stage|staging|score|label)$",
    re.IGNORECASE,
)
_EPOCH_LENGTH = re.compile(
    r"^\W*(?:rate|time_base|epoch[ _]?(?:length|len|duration|size))"
    r"\W*(?:s\W+)?(\d+(?:\.\d+)?) ?(s\w*)?\W*$",
    re.IGNORECASE,
)
_START = re.compile(
    r"^\W*(?:orig_time|(?:recording )?start(?: time)?)\W+(.+?)[\s;,\"]*$", re.IGNORECASE
)
_DREAMS_EPOCH_S = 5.0


@dataclass(frozen=True)
class _Table:
    titles: list[str]
    """The lines above it, and its comments."""
    columns: list[Column]
    has_header: bool


def table_scoring(text: str, levels: Mapping[str, Codes], codes: Codes) -> Scoring:
    """`levels` is what a sidecar says of each column's numbers."""
    if "\0" in text:
        raise Refusal("it is not text. If it is a workbook, save it as CSV.")
    lines = list(enumerate(text.rstrip().split("\n"), 1))
    try:
        table = _with_header(lines, levels) or _headless(lines, codes)
    except csv.Error as error:
        raise Refusal(f"it is not a hypnogram: {error}.") from None
    if not table.columns or not table.columns[0].cells:
        raise Refusal(f"it holds no sleep stages. {LAYOUT}")
    stages, only_stages = _stage_column(table, levels)
    others = [c for c in table.columns if c is not stages and c.name not in levels]
    others = [c for c in others if _plain(c.name) not in _STAGE_NAMES + _EVENT_NAMES]
    if not table.has_header:
        others = _named_by_content(others, table, stages)
    if [column.name for column in table.columns[:3]] == _BIDS_EVENTS:  # so no unit is guessed
        others = [replace(c, name="duration (s)") if c.name == "duration" else c for c in others]
    times = read_times(others, len(stages.cells), _stated_epoch_s(table.titles))
    rows = [
        Row(
            onset_s, length_s if length_s else None, label or (UNKNOWN if only_stages else ""), line
        )
        for onset_s, length_s, label, line in zip(
            times.onsets_s.tolist(),
            np.nan_to_num(times.durations_s).tolist(),
            stages.cells,
            stages.lines,
            strict=True,
        )
    ]
    rows = [row for row in rows if row.label]
    if not only_stages and len(rows) == len(stages.cells) and not times.has_times and not others:
        only_stages = True  # with no times, each row takes the place of an epoch
    if not times.has_times:
        _check_not_finer(rows)
    elif not times.epoch_s:
        _check_fits_epochs(rows, others, table.has_header)
    return Scoring(
        rows=rows,
        only_stages=only_stages,
        clock=times.clock or _stated_start(table.titles),
        epoch_s=times.epoch_s,
        has_times=times.has_times,
        codes=levels.get(stages.name, {}),
    )


def _cells(line: str, delimiter: str) -> list[str]:
    row = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def _plain(name: str) -> str:
    return re.sub(r"[^a-z]", "", name.lower())


def _columns(names: list[str], rows: list[Cells]) -> list[Column]:
    lines = [line for line, _ in rows]
    padded = [cells + [""] * len(names) for _, cells in rows]
    return [Column(name, [cells[i] for cells in padded], lines) for i, name in enumerate(names)]


def _with_header(lines: list[Line], levels: Mapping[str, Codes]) -> _Table | None:
    """A header is a row of names, some of them known, straight above the first row of data."""
    for at, (_, line) in enumerate(lines[:_MAX_TITLE_ROWS]):
        for delimiter in "\t;, ":
            names = _cells(line.removeprefix("#"), delimiter)
            if not _is_header(names, levels, is_strict=delimiter == " " or line.startswith("#")):
                continue
            below = [
                (n, _cells(row, delimiter)) for n, row in lines[at + 1 :] if not _COMMENT.match(row)
            ]
            rows = [row for row in below if any(row[1])]
            if rows and all(re.fullmatch(r"(\[.*\])?", cell) for cell in rows[0][1]):  # of units
                units = rows.pop(0)[1]
                names = [
                    f"{a} {b}".strip() for a, b in itertools.zip_longest(names, units, fillvalue="")
                ]
            if rows and len(rows[0][1]) < 2:
                continue
            _check_widths(names, rows, delimiter)
            return _Table([title for _, title in lines[:at]], _columns(names, rows), True)
        if _data_cells(line, {}) and not _COMMENT.match(line) and len(_data_cells(line, {})) > 1:
            return None
    return None


def _is_header(names: list[str], levels: Mapping[str, Codes], is_strict: bool) -> bool:
    if len(names) < 2 or any(re.fullmatch(r"[-+\d.,:/ ]+|.*:", name) for name in names):
        return False
    has_time = any(role_of(name) in ("onset", "end", "duration") for name in names)
    has_stage = any(_plain(name) in _STAGE_NAMES or name in levels for name in names)
    has_event = any(_plain(name) in _EVENT_NAMES for name in names)
    if is_strict:
        return has_time and (has_stage or has_event)
    is_data = any(labels.stage_of(name) not in (None, UNKNOWN) for name in names)
    return has_stage or (not is_data and (has_time or has_event) and all(names[1:2]))


def _check_widths(names: list[str], rows: list[Cells], delimiter: str) -> None:
    for line, cells in rows:
        if any(cells[len(names) :]):
            if delimiter == " ":  # the last column's text has spaces
                cells[len(names) - 1 :] = [" ".join(cells[len(names) - 1 :])]
            elif any(cell.isdecimal() or labels.stage_of(cell) for cell in cells[len(names) :]):
                raise Refusal(
                    "it has more columns than the header. Is there a decimal comma?", line
                )


def _data_cells(line: str, codes: Codes, delimiters: str = "\t;, ") -> list[str]:
    """Split a line that has no header, if it could be a row of stages."""

    def is_label(cell: str) -> bool:
        return labels.is_label(cell) or cell.lower() in codes

    line = line.replace('"', "").strip(" \t;,")
    if is_label(line) and not re.search(r"[\t;]|\d,\d|^\d+ ", line):
        return [line]
    for delimiter in delimiters:
        cells = _cells(line, delimiter)
        if delimiter == " " and (words := re.fullmatch(r"([\d:., ]+) ([A-Za-z].*)", line)):
            cells = [*words[1].split(), words[2]]
        is_timed = any(re.fullmatch(r"[-+\d][-+\d.,:/ eT]*( ?[AaPp][Mm])?", cell) for cell in cells)
        texts = [cell for cell in cells if re.search("[A-Za-df-z]", cell) and not is_label(cell)]
        is_title = bool(texts) and texts[0] == cells[0] and time_of_day_s(cells[0]) is None
        if len(cells) > 1 and is_timed and any(map(is_label, cells)) and not is_title:
            return cells
    return []


def _headless(lines: list[Line], codes: Codes) -> _Table:
    comments = [line for _, line in lines if _COMMENT.match(line)]
    lines = [(number, line) for number, line in lines if not _COMMENT.match(line)]
    first = next((i for i, (_, line) in enumerate(lines) if _data_cells(line, codes)), None)
    if first is None:
        raise Refusal(f"no line of it is a sleep stage. {LAYOUT}")
    width = len(_data_cells(lines[first][1], codes))
    for at, (number, line) in enumerate(lines[:first]):
        text = line.strip(' \t;,"')
        is_set_apart = any(not later.strip(' \t;,"') for _, later in lines[at:first])
        is_row = width > 1 and re.match(r"\d[\d:.,/ ]*[\t;, ]", text)
        if is_row:
            first = at
            break
        if text and not is_set_apart and not _TITLE.search(text):  # it would shift the whole night
            raise Refusal(f"{text[:40]!r} is neither a sleep stage nor a title. {LAYOUT}", number)
    titles, lines = [*comments, *(line for _, line in lines[:first])], lines[first:]
    if not any(line.strip(' \t;,"') for _, line in lines[1::2]):
        lines = lines[::2]
    if width == 1:
        rows = [(number, [line.strip(' \t;,"')]) for number, line in lines]
        for number, (cell,) in rows:
            if not cell:
                raise Refusal("an empty line among the stages could be an epoch, or none.", number)
        return _Table(titles, _columns([""], rows), False)
    sample = next(line for _, line in lines if _data_cells(line, codes))
    delimiter = next(d for d in "\t;, " if _data_cells(sample, codes, d))
    rows = [
        (number, _data_cells(line, codes, delimiter) or _cells(line.strip(" \t;,"), delimiter))
        for number, line in lines
        if line.strip(' \t;,"')
    ]
    for number, cells in rows:
        if len(cells) != width:
            raise Refusal("its lines do not all have the same number of columns.", number)
    return _Table(titles, _columns([""] * width, rows), False)


def _stage_column(table: _Table, levels: Mapping[str, Codes]) -> tuple[Column, bool]:
    """Return it, and whether it is meant to hold nothing but stages."""

    def named(names: tuple[str, ...]) -> list[Column]:
        return [c for name in names for c in table.columns if _plain(c.name) == name]

    def words(column: Column) -> int:
        return sum(labels.stage_of(cell) not in (None, UNKNOWN) for cell in column.cells)

    events = max(named(_EVENT_NAMES), key=words, default=None)
    stages = named(_STAGE_NAMES) or [c for c in table.columns if c.name in levels]
    # Beside a column of events that has stages, a column of stages only says when each event fell.
    if events and words(events):
        if stages and not all(labels.stage_of(cell) or not cell for cell in events.cells):
            return events, False
        return (stages[0], True) if stages else (events, False)
    if stages:
        return stages[0], _plain(stages[0].name) != "label" and stages[0] not in named(_EVENT_NAMES)
    worded = [column for column in table.columns if words(column)]
    if any(column.cells != worded[0].cells for column in worded):
        names = ", ".join(repr(column.name) for column in worded)
        raise Refusal(f'several columns hold stages ({names}). Name the one to read "stage".')
    if worded:
        return worded[0], len(table.columns) == 1
    if events:
        return events, False
    if not table.has_header:
        return _numbered_stages(table.columns), True
    raise Refusal(f'no column holds sleep stages in words, and none is named "stage". {LAYOUT}')


def _numbered_stages(columns: list[Column]) -> Column:
    """The stages come last, after any times; in SpiSOP's files first, before a flag."""
    if len(columns) == 1 or columns[0].is_clock or (np.diff(numbers(columns[0])) > 0).all():
        return columns[-1]
    if len(columns) == 2 and set(numbers(columns[1]).tolist()) <= {0, 1, 2, 3}:
        return columns[0]
    raise Refusal(f"it needs a first row that names its columns. {LAYOUT}")


def _named_by_content(others: list[Column], table: _Table, stages: Column) -> list[Column]:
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
    if np.mean([*(np.diff(values) == 1), True]) >= 0.8 and values[0] in (0, 1):
        return [replace(first, name="epoch"), *rest]
    may_be_ends = stages is table.columns[0] and not rest and values[0] > 0
    if may_be_ends or values.min() < 0 or (not rest and (np.diff(values) < 0).any()):
        raise Refusal(f"it needs a first row that names its columns. {LAYOUT}")
    return [replace(first, name="start"), *rest]


def _stated_epoch_s(titles: list[str]) -> float | None:
    for title in titles:
        if title.strip(' \t;,"').lower().startswith("[hypnogram"):
            return _DREAMS_EPOCH_S
        if (found := _EPOCH_LENGTH.match(title)) and float(found[1]) > 0:
            return float(found[1])
    return None


def _stated_start(titles: list[str]) -> Clock | None:
    for title in titles:
        if (found := _START.match(title)) and (start_s := time_of_day_s(found[1])):
            return Clock(start_of_day_s=start_s)
    return None


def _check_not_finer(rows: list[Row]) -> None:
    """Stages that were written out for every second, or every five, change only in step."""
    runs = [len(list(run)) for _, run in itertools.groupby(row.label for row in rows)][:-1]
    step = math.gcd(*runs)
    if len(runs) >= 6 and len(set(runs)) > 2 and step % 6 == 0:
        raise Refusal(
            f"its stage changes only every {step} rows, so they seem shorter than 30 s epochs. "
            'State their length in a first line, such as "Epoch length: 5 s".'
        )


def _check_fits_epochs(rows: list[Row], others: list[Column], has_header: bool) -> None:
    """Minutes or epoch numbers with no unit would be taken for seconds."""
    onsets = [column for column in others if role_of(column.name) == "onset"]
    if not onsets or any(c.is_clock or re.search(r"[(\[_ ]", c.name.strip()) for c in onsets):
        return
    stages = [row for row in rows if labels.is_label(row.label) and not labels.is_mark(row.label)]
    onsets_s = [row.onset_s for row in stages]
    is_bids = has_header and _plain(onsets[0].name) == "onset"
    is_each_second = len(onsets_s) > 3000 and set(np.diff(onsets_s).tolist()) == {1}
    if not (is_bids or is_each_second) and epoch_length_s(onsets_s) is None:
        raise Refusal(unit_question(onsets[0].title if has_header else "its first column"))
