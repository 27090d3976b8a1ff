"""Tab-separated tables that are safe to open in a spreadsheet."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

ABSENT = "n/a"
_FORMULA_STARTS = ("=", "+", "-", "@", '"', "'")

Cell = str | float | None


def _cell(value: Cell) -> str:
    if isinstance(value, str):
        text = " ".join(value.split())
        return f"'{text}" if text.startswith(_FORMULA_STARTS) else text or ABSENT
    if value is None or not math.isfinite(value):
        return ABSENT
    return f"{value:.5f}".rstrip("0").rstrip(".")


def table_row(cells: Iterable[Cell]) -> str:
    """Make one line. Text that could start a formula or a quotation gets a leading `'`."""
    return "\t".join(map(_cell, cells)) + "\n"


def read_table(path: Path) -> list[dict[str, str]]:
    """Read what `table_row` wrote. A last line that a crash cut short is left out."""
    return list(table_rows(path))


def table_rows(path: Path) -> Iterator[dict[str, str]]:
    """Like `read_table`, a row at a time."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        names = file.readline().rstrip("\n").split("\t")
        for line in file:
            if line.endswith("\n") and len(cells := line[:-1].split("\t")) == len(names):
                texts = ("" if cell == ABSENT else cell.removeprefix("'") for cell in cells)
                yield dict(zip(names, texts, strict=True))
