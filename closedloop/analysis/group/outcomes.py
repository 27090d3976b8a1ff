"""The lab's own scores for each night, such as word pairs recalled."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from closedloop.analysis.identity import Identity
from closedloop.conditions import CONDITIONS
from closedloop.errors import UserError
from closedloop.formats.text import read_text

_KEYS = ("participant", "night")
_ABSENT = ("", "n/a", "na", "nan", "#n/a", "-", ".")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", re.IGNORECASE | re.ASCII)
_EITHER = re.compile(r"[+−-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,036 is about one, or about a thousand
_LIMIT_MB = 5
_MAX_SCORES = 50


@dataclass(frozen=True)
class Row:
    line: int
    participant: str
    night: int | str
    """Its number, or its condition."""
    scores: dict[str, float]


@dataclass(frozen=True)
class Outcomes:
    path: Path
    names: Sequence[str]
    rows: Sequence[Row]
    caveats: Sequence[str]

    def matched(self, nights: Sequence[Identity]) -> tuple[list[dict[str, float]], list[str]]:
        """Return each night's scores, and a line on what found no match."""
        everyone = {night.participant for night in nights}
        found: dict[int, Row] = {}
        strays = []
        for row in self.rows:
            names = _meant(row.participant, everyone)
            own = [
                i
                for i, night in enumerate(nights)
                if night.participant in names and row.night in (night.night, night.condition)
            ]
            if len(own) > 1:
                raise UserError(f"{self.path}, line {row.line}, fits several nights.")
            if own and own[0] in found:
                lines = f"lines {found[own[0]].line} and {row.line}"
                raise UserError(f"{self.path}, {lines}, are of the same night.")
            if own:
                found[own[0]] = row
            else:
                strays.append(f"{row.participant}, night {row.night}")
        if not found:
            first = nights[0] if nights else Identity("P01", 1, "stim")
            raise UserError(
                f"No row of {self.path} is of a night that is compared. One would begin with: "
                f"{first.participant}, {first.night or first.condition}."
            )
        lacking = [
            f"{night.participant}, night {night.night or night.condition}"
            for i, night in enumerate(nights)
            if i not in found
        ]
        caveats = list(self.caveats)
        if strays:
            caveats.append(
                f"{self.path.name} has nights that are not compared: {'; '.join(strays)}."
            )
        if lacking:
            caveats.append(f"{self.path.name} has no row for {'; '.join(lacking)}.")
        return [found[i].scores if i in found else {} for i in range(len(nights))], caveats


def _meant(name: str, everyone: set[str]) -> set[str]:
    """`p1` and `1` also find P01, as they do in a study."""

    def plain(text: str) -> str:
        return re.sub(r"(^|/)p?0*(?=\d+$)", r"\1", text.casefold())

    return {name} if name in everyone else {own for own in everyone if plain(own) == plain(name)}


def read_outcomes(path: Path) -> Outcomes:
    """Read a table with tabs, commas or semicolons. A column of words alone is passed over."""
    delimiter, header, lines = _cells(path)
    columns = {name: [cells[i] for _, cells in lines] for i, name in enumerate(header) if name}
    numbers = [number for number, _ in lines]
    scores: dict[str, list[float]] = {}
    caveats = []
    for name, cells in columns.items():
        if name in _KEYS:
            continue
        mark = "," if any("," in cell and _number(cell, ",") is not None for cell in cells) else "."
        values = [_number(cell, mark) for cell in cells]
        if not any(value is not None and math.isfinite(value) for value in values):
            caveats.append(f'The column "{name}" of {path.name} has no number, so it is left out.')
            continue
        if None in values:
            i = values.index(None)
            raise UserError(f'{path}, line {numbers[i]}: "{cells[i]}" under "{name}" is no number.')
        scores[name] = [value for value in values if value is not None]
        if cell := _maybe_thousands(cells, scores[name], mark, delimiter):
            raise UserError(
                f'{path}, line {numbers[cells.index(cell)]}: "{cell}" under "{name}" may mark '
                "thousands. Write it with no such mark, or with a fourth decimal."
            )
    if not 0 < len(scores) <= _MAX_SCORES:
        raise UserError(f"{path} needs 1 to {_MAX_SCORES} columns of scores; it has {len(scores)}.")
    rows = [
        Row(
            line,
            columns["participant"][i],
            _night(columns["night"][i], f"{path}, line {line}"),
            {name: values[i] for name, values in scores.items()},
        )
        for i, line in enumerate(numbers)
    ]
    return Outcomes(path, list(scores), rows, caveats)


def _cells(path: Path) -> tuple[str, list[str], list[tuple[int, list[str]]]]:
    """Return the delimiter, the header, and each other line with its number."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".sav"):
        raise UserError(f"Save {path} as CSV first.")
    text = read_text(path, "table of outcomes", _LIMIT_MB)
    for delimiter in "\t;,":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise UserError(f"{path}, line {reader.line_num}, can't be read: {error}") from None
        lines = [(number, cells) for number, cells in lines if any(cells)]
        header = [c.lower() if c.lower() in _KEYS else c for c in lines[0][1]] if lines else []
        if set(_KEYS) <= set(header):
            break
    else:
        raise UserError(f'{path} needs the columns "participant" and "night" in its first line.')
    if twice := [name for name in header if name and header.count(name) > 1]:
        raise UserError(f'{path} has two columns named "{twice[0]}".')
    for number, cells in lines[1:]:
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise UserError(
                f"{path}, line {number}, has {len(cells)} cells for {len(header)} columns."
            )
    return delimiter, header, lines[1:]


def _number(cell: str, decimal_mark: str) -> float | None:
    """Return NaN for a score that is absent, and None for words."""
    if cell.lower() in _ABSENT:
        return math.nan
    text = cell.replace("−", "-").removesuffix("%").strip()
    if decimal_mark == ",":  # a point must then not pass for a decimal one
        text = text.translate(str.maketrans(",.", ".,"))
    return float(text) if _NUMBER.fullmatch(text) else None


def _maybe_thousands(cells: list[str], values: list[float], mark: str, delimiter: str) -> str:
    """Return a cell like 1,036, unless the column or the file shows its mark to be a decimal."""
    marked = {cell: abs(value) for cell, value in zip(cells, values, strict=True) if mark in cell}
    marked.pop(".", None)  # a score that is absent
    if not marked or not all(map(_EITHER.fullmatch, marked)):
        return ""
    is_usual = (mark == ",") == (delimiter == ";")
    is_beside_large = any(abs(value) > 10 * max(marked.values()) for value in values)
    return next(iter(marked)) if is_beside_large or not is_usual else ""


def _night(cell: str, where: str) -> int | str:
    if cell.lower() in CONDITIONS:
        return cell.lower()
    if number := re.fullmatch(r"(\d{1,4})([.,]0*)?", cell, re.ASCII):
        return int(number[1])
    raise UserError(f'{where}: the night "{cell}" is not a number, stim or sham.')
