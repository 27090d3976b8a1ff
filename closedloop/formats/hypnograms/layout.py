"""Cut text into titles and columns: a table with or without a header, or one label a line."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from closedloop.formats.hypnograms.cells import Column, role_of, time_of_day_s, unit_s_of
from closedloop.formats.hypnograms.labels import MAX_TEXT, Codes, is_label, is_like_stage, stage_of
from closedloop.formats.hypnograms.scoring import LAYOUT, Refusal, check_count
from closedloop.stages import EPOCH_S, STAGES

Line = tuple[int, str]
Cells = tuple[int, list[str]]
Parts = tuple[list[Line], list[str], list[Cells]]  # the lines above, the names, and the rows

_SURE_NAMES = ("stage", "sleepstage", "stagehum", "stages", "hypnogram", "staging")
STAGE_NAMES = (*_SURE_NAMES, "score", "label")
EVENT_NAMES = ("trialtype", "description", "annotation", "annotations", "event", "class", "value")
_PADDING = ' \t;,"'
_COMMENT = re.compile(r'[" ]*(%|#(?![A-Z/0]+[!?]|N/A|##))')  # but not a spreadsheet's #VALUE!
_TITLE = re.compile(
    r"(?i)[:=]|^[\[*]|\d\d|_|export|hypno|scoring|scorer|patient|subject|particip|night|stages|"
    r"^(sleep.?)?(stage|staging|score|label)$"
)
_PARTS = {
    "EPOCH": r"[eé]po(?:ch|que|ca)(?:e?[sn]|e)?",
    "LENGTH": r"(?:len\w*|dur\w*|size|width|länge|dauer|period|lasts?)",
    "UNIT": (_UNIT := r"(?:m?s|(?:m|milli)?se[ck](?:onde?|unde)?[sn]?|min(?:ute)?[sn]?)\b"),
    "FILL": rf"(?:[^\w<>]|\b(?:in|is|of|de|no|used|for|scoring)\b|\b{_UNIT}){{0,16}}",
    "NUMBER": r"(?<![\d.:])(\d+(?::\d\d)*(?:[.,]\d+)?)[ -]?",
}
# Each way to state an epoch's length, with its doubt. Other words before it add 1; 2 is too much.
_STATEMENTS = {
    r"(?:{EPOCH}\W*{LENGTH}|{LENGTH} (?:of|per|de)\W(?:\w+\W)?{EPOCH}|{EPOCH}(?=\W+{UNIT})|"
    r"{UNIT} per {EPOCH}){FILL}{NUMBER}(?:{UNIT})?": 0,
    r"(?:{EPOCH}{FILL}(?:\d+ ?x ?)?|stages?(?! [1-4] )\W*){NUMBER}{UNIT}": 0,
    r"(?:{EPOCH}|stage).{{0,20}}?{NUMBER}{UNIT} each": 0,
    r"{NUMBER}{UNIT}\W(?:\w+\W)?{EPOCH}(?: for \w+)?": 0,
    r"^\W*(?:rate|time base|scoring [a-z]+(?=.*{UNIT})){FILL}{NUMBER}(?:{UNIT})?\W*$": 0,
    r"epoch\W*(4|5|10|15|20|30|60)(?:\.0+)?(?![\d:.])": 1,
    r"{EPOCH}.{{0,40}}?{NUMBER}{UNIT}": 2,
}
_OTHER_THINGS = re.compile(r"\b(art[ei]f|arous|fft|spectr|power|mini\b|sub\b|wake|movem|unscor)")
_LENGTH_IN_NAME = re.compile(r"[(\[].*|(per )?\d[\d.]*[ -]?[a-z]+")
_TIME_NAME = re.compile(r"(e?po[cq]\w\w?|time|onset|start|end|duration|n[or]|number|index|of)*")


class Table(NamedTuple):
    titles: list[str]
    columns: list[Column]
    has_header: bool
    epoch_s: float | None
    warnings: list[str]


def table_of(text: str, levels: Mapping[str, Codes], codes: Codes) -> Table:
    if "\0" in text:
        raise Refusal("it is not text. If it is a workbook, save it as CSV.")
    check_count(text.count("\n") // 2, "rows")  # some programs double each line's end
    lines = list(enumerate(text.rstrip().split("\n"), 1))
    check_count(max(len(line) for _, line in lines), "characters in a line")
    comments = [line for _, line in lines if _COMMENT.match(line)]
    try:
        above, names, rows = _with_header(lines, levels) or _headless(lines, codes)
    except csv.Error as error:
        raise Refusal(f"it is not a hypnogram: {error}.") from None
    if not rows:
        raise Refusal(f"it holds no sleep stages. {LAYOUT}")
    titles = _head([*(line for _, line in above), *comments])
    check_count(len(names), "columns")
    numbers = [number for number, _ in rows]
    cells = list(zip(*(row + [""] * (len(names) - len(row)) for _, row in rows), strict=False))
    bare = [_bare_name(name, own[0]) for name, own in zip(names, cells, strict=False)]
    columns = [Column(name, own, numbers) for name, own in zip(bare, cells, strict=False)]
    stating = [name for name, shortened in zip(names, bare, strict=True) if name != shortened]
    return Table(titles, columns, any(names), *_epoch_s(titles + stating))


def _head(lines: Iterable[str]) -> list[str]:
    """No more is searched for titles."""
    first = list(itertools.islice(lines, 200))
    return first[: sum(size <= 50_000 for size in itertools.accumulate(map(len, first)))]


def _statements(title: str) -> Iterator[tuple[int, float]]:
    """Yield the doubt and the seconds of `EPOCH=15.0s`, `scored in 20-second epochs`, and such."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", title[:300]).lower()
    yield from [(0, 5.0)] if text.strip(_PADDING).startswith("[hypnogram") else []  # DREAMS
    for way, doubt in _STATEMENTS.items():
        for found in re.finditer(way.format(**_PARTS), text):
            before = re.split(r"[^a-z -]|  ", text[: found.start()])[-1].strip(" -")
            is_other = "stag" not in before and _OTHER_THINGS.search(f"{before} {found[0]}")
            parts = reversed(found[1].replace(",", ".").split(":"))
            number = sum(float(part) * 60**i for i, part in enumerate(parts))
            if 0 < (length_s := number * (unit_s_of(re.sub(r"\d", " ", found[0])) or 1)) <= 60:
                yield 2 if is_other else min(doubt + bool(before), 2), length_s


def _epoch_s(titles: list[str]) -> tuple[float | None, list[str]]:
    """The surest statement counts. If it is in doubt, and that matters, a warning quotes it."""
    found = sorted((*statement, title) for title in titles for statement in _statements(title))
    surest = [length_s for doubt, length_s, _ in found if doubt == found[0][0] < 2]
    if len(set(surest)) > 1:
        raise Refusal(f"it states epochs of {surest[0]:g} s, and of {surest[-1]:g} s. Delete one.")
    doubt, length_s, title = found[0] if found else (0, EPOCH_S, "")
    warning = f"{title[:60]!r} is {'' if surest else 'not '}read as 'Epoch length: {length_s:g} s'"
    return length_s if surest else None, [warning] if doubt and length_s != EPOCH_S else []


def _bare_name(name: str, first_cell: str) -> str:
    """Take a stated length out of the name of the stages, or of their times; not of another's."""
    bare = _LENGTH_IN_NAME.sub("", name) if any(_statements(name)) else name
    if bare == name or plain(bare) in STAGE_NAMES or stage_of(first_cell):
        return bare
    return f"{bare} epoch" if _TIME_NAME.fullmatch(plain(bare)) else name


def plain(name: str) -> str:
    return re.sub(r"[^a-z]", "", name.lower())


def _cells(line: str, delimiter: str) -> list[str]:
    row = [cell for cell in line.split(delimiter) if cell or delimiter != " "]
    if '"' in line:
        row = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip()[:MAX_TEXT] for cell in row]


def _rows(lines: list[Line], delimiter: str, width: int) -> list[Cells]:
    lines = [(n, line) for n, line in lines if line.strip(_PADDING) and not _COMMENT.match(line)]
    check_count(len(lines), "rows")
    check_count(sum(max(line.count(delimiter), width) for _, line in lines), "cells")
    return [(number, _cells(line, delimiter)) for number, line in lines]


def _with_header(lines: list[Line], levels: Mapping[str, Codes]) -> Parts | None:
    """A header is a row of names, some of them known, straight above the first row of data."""
    for at, line in enumerate(_head(line for _, line in lines)):
        for delimiter in "\t;, ":
            names = _cells(line.removeprefix("#"), delimiter)
            if not _is_header(names, levels, is_strict=delimiter == " " or line.startswith("#")):
                continue
            if any(len(row) < 2 for _, row in _rows(lines[at + 1 : at + 20], delimiter, 0)[:1]):
                continue
            rows = _rows(lines[at + 1 :], delimiter, len(names))
            if rows and all(re.fullmatch(r"(\[.*\])?", cell) for cell in rows[0][1]):  # of units
                pairs = itertools.zip_longest(names, rows.pop(0)[1], fillvalue="")
                names = [f"{name} {unit}".strip() for name, unit in pairs]
            for number, cells in rows:
                if delimiter == " ":  # the last column's text has spaces
                    cells[len(names) - 1 :] = [" ".join(cells[len(names) - 1 :])[:MAX_TEXT]]
                elif any(cell.isdecimal() or stage_of(cell) for cell in cells[len(names) :]):
                    why = "it has more columns than the header. Is there a decimal comma?"
                    raise Refusal(why, number)
            return lines[:at], names, rows
        if not _COMMENT.match(line) and _delimiter(line, {}):
            break
    return None


def _is_header(names: list[str], levels: Mapping[str, Codes], is_strict: bool) -> bool:
    if len(names) < 2 or any(
        re.fullmatch(r"[-+\d.,:/ ]+|.*[:=]|[^(\[]*[:=] ?\d.*", name) for name in names
    ):
        return False
    has_time = any(role_of(name) in ("onset", "end", "duration") for name in names)
    has_stage = any(plain(name) in STAGE_NAMES or name in levels for name in names)
    has_event = any(plain(name) in EVENT_NAMES for name in names)
    if is_strict:
        return has_time and (has_stage or has_event)
    is_data = any(stage_of(name) in STAGES for name in names)
    return has_stage or (not is_data and (has_time or has_event) and all(names[1:2]))


def _mended(cells: list[str], delimiter: str) -> list[str]:
    """Between spaces, the words after the times are one label."""
    words = re.fullmatch(r"([\d:., ]+) ([A-Za-z].*)", " ".join(cells)) if delimiter == " " else None
    return [*words[1].split(), words[2][:MAX_TEXT]] if words else cells


def _delimiter(line: str, codes: Codes) -> str | None:
    """Return that of a row of stages with no header; nothing for one label; None for no row."""

    def is_known(cell: str) -> bool:
        return is_label(cell) or cell.lower() in codes

    line = line.replace('"', "").strip(_PADDING)
    if is_known(line) and not re.search(r"[\t;]|\d,\d|^\d+ ", line):
        return ""
    for delimiter in "" if any(_statements(line)) else "\t;, ":
        cells = _mended(_cells(line, delimiter), delimiter)
        is_timed = any(re.fullmatch(r"[-+\d][-+\d.,:/ eT]*( ?[AaPp][Mm])?", cell) for cell in cells)
        texts = [cell for cell in cells if re.search("[A-Za-df-z]", cell) and not is_known(cell)]
        is_title = bool(texts) and texts[0] == cells[0] and time_of_day_s(cells[0]) is None
        if len(cells) > 1 and is_timed and any(map(is_known, cells)) and not is_title:
            return delimiter
    return None


def _headless(lines: list[Line], codes: Codes) -> Parts:
    lines = [(number, line.strip(_PADDING)) for number, line in lines if not _COMMENT.match(line)]
    found = ((i, _delimiter(line, codes)) for i, line in enumerate(_head(t for _, t in lines)))
    first, delimiter = next(((i, d) for i, d in found if d is not None), (0, None))
    if delimiter is None:
        raise Refusal(f"no line of it is a sleep stage. {LAYOUT}")
    timed = (i for i in range(first) if re.match(r"\d[\d:.,/ ]*[\t;, ]", lines[i][1]))
    first = next((i for i in timed if delimiter and not any(_statements(lines[i][1]))), first)
    for at, (number, text) in enumerate(lines[:first]):
        is_set_apart = any(not later for _, later in lines[at:first])
        is_title = _TITLE.search(text) or any(_statements(text)) or (delimiter and _is_word(text))
        if not (is_set_apart or is_title):  # it would shift the whole night
            raise Refusal(f"{text[:40]!r} is neither a sleep stage nor a title. {LAYOUT}", number)
    above, lines = lines[:first], lines[first:]
    if not delimiter:
        lines = lines if any(text for _, text in lines[1::2]) else lines[::2]
        check_count(len(lines), "rows")
        if number := next((number for number, text in lines if not text), 0):
            raise Refusal("an empty line among the stages could be an epoch, or none.", number)
        return above, [""], [(number, [text[:MAX_TEXT]]) for number, text in lines]
    lines = [(n, text.replace('"', "")) for n, text in lines if not _is_word(text)]
    rows = [(n, _mended(cells, delimiter)) for n, cells in _rows(lines, delimiter, 2)]
    if number := next((number for number, cells in rows if len(cells) != len(rows[0][1])), 0):
        raise Refusal("its lines do not all have the same number of columns.", number)
    return above, [""] * len(rows[0][1]), rows


def _is_word(text: str) -> bool:
    """Among rows of several cells, such a line as ZMax's `LOUT` is none, and shifts none."""
    is_word = re.fullmatch(r"(?i)(lights? )?[^\W\d]{1,40}", text)
    return bool(is_word and not is_label(text) and not is_like_stage(text))
