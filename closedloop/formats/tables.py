"""Tab-separated tables that are safe to open in a spreadsheet."""

import math
from collections.abc import Iterable
from pathlib import Path

ABSENT = "n/a"
_FORMULA_STARTS = ("=", "+", "-", "@", '"', "'")

Cell = str | float | None


def _cell(value: Cell) -> str:
    if isinstance(value, str):
        text = " ".join(value.split())
        return f"'{text}" if text.startswith(_FORMULA_STARTS) else text or ABSENT
    if value is None or math.isnan(value):
        return ABSENT
    return f"{value:.5f}".rstrip("0").rstrip(".")


def table_row(cells: Iterable[Cell]) -> str:
    """Make one line. Text that could start a formula or a quotation gets a leading `'`."""
    return "\t".join(map(_cell, cells)) + "\n"


def read_table(path: Path) -> list[dict[str, str]]:
    """Read what `table_row` wrote. A last line that a crash cut short is left out."""
    lines = path.read_text(encoding="utf-8", errors="replace").split("\n")[:-1]
    rows = [
        ["" if cell == ABSENT else cell.removeprefix("'") for cell in line.split("\t")]
        for line in lines
    ]
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:] if len(row) == len(rows[0])]
