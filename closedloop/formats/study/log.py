"""A study's log.tsv. An entry counts even while a spreadsheet has the file locked."""

import logging
import secrets
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

from closedloop.formats.atomic import write_text
from closedloop.formats.tables import Cell, read_table, table_row

log = logging.getLogger(__name__)

COLUMNS = ("time", "participant", "night", "status", "folder", "reason")

Entry = dict[str, str]


def now_text() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


class Log:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "log.tsv"
        self._read: tuple[object, list[Entry]] = None, []

    def begin(self) -> None:
        write_text(self._path, table_row(COLUMNS))

    def entries(self) -> list[Entry]:
        """The files are read again only once they have changed: a table asks for every night."""
        paths = self._path, *self._waiting()
        state = [
            (path, path.stat().st_size, path.stat().st_mtime_ns) for path in paths if path.exists()
        ]
        if state != self._read[0]:
            self._read = state, [row for path in paths for row in read_table(path)]
        return self._read[1]

    def add(self, **cells: Cell) -> None:
        entry = {"time": now_text(), **cells}
        try:
            self._append(entry)
        except OSError as error:
            number = max((int(path.stem.split("-")[2]) for path in self._waiting()), default=0) + 1
            name = f"log-waiting-{number:04}-{secrets.token_hex(2)}.tsv"
            # An older version may still move this entry into a log that has no reasons.
            columns = COLUMNS if entry.get("reason") else COLUMNS[:-1]
            row = table_row(map(entry.get, columns))
            write_text(self._path.with_name(name), table_row(columns) + row)
            log.warning(
                "%s can't be written (%s). Is it open in Excel? The entry waits in %s, and counts.",
                *(self._path, error.strerror, name),
            )

    def _waiting(self) -> list[Path]:
        """Return the entries that were made while log.tsv was locked, oldest first."""
        return sorted(self._path.parent.glob("log-waiting-[0-9][0-9][0-9][0-9]-????.tsv"))

    def _append(self, entry: dict[str, Cell]) -> None:
        waiting = self._waiting()
        entries: list[Mapping[str, Cell]] = [
            *(row for path in waiting for row in read_table(path)),
            entry,
        ]
        columns = self._columns(needs_reason=any(row.get("reason") for row in entries))
        with self._path.open("a", encoding="utf-8") as file:
            file.write("".join(table_row(map(row.get, columns)) for row in entries))
        for path in waiting:
            path.unlink(missing_ok=True)

    def _columns(self, needs_reason: bool) -> list[str]:
        """A log of format 1 or 2 gains its column for reasons with the first one."""
        text = self._path.read_text(encoding="utf-8-sig", errors="replace")
        header, *lines = text.splitlines() or [""]
        columns = header.split("\t")
        if "reason" in columns or not needs_reason:
            return columns
        widened = [f"{header}\treason", *(f"{line}\tn/a" for line in lines)]
        write_text(self._path, "\n".join(widened) + "\n")
        return [*columns, "reason"]
