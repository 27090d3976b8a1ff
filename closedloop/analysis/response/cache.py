"""Keep what a pass over the EEG found, for as long as its inputs and the code stay the same."""

import contextlib
import hashlib
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from closedloop import __version__
from closedloop.analysis import extra
from closedloop.formats.atomic import replacing
from closedloop.formats.session.reader import Session

FOLDER = "report-cache"

Found = TypeVar("Found")
Maybe = TypeVar("Maybe")


@dataclass(frozen=True)
class Cache:
    """With no folder, it keeps nothing. It holds plain arrays, so reading it can run no code."""

    folder: Path | None = None
    stamp: str = ""

    @classmethod
    def of(cls, session: Session, out: Path) -> "Cache":
        stats = [
            (path.name, path.stat()) for path in sorted(_inputs(session.folder, session.about))
        ]
        files = [(name, stat.st_size, stat.st_mtime_ns) for name, stat in stats]
        return cls(out / FOLDER, digest(files, _code()))

    def get(self, kind: type[Found], find: Callable[[], Maybe], *inputs: object) -> Found | Maybe:
        """`kind` is a dataclass of arrays and numbers. `inputs` are those beside the session."""
        if (kept := self.read(kind, *inputs)) is not None:
            return kept
        self.write(found := find(), *inputs)
        return found

    def read(self, kind: type[Found], *inputs: object) -> Found | None:
        if self.folder is None:
            return None
        try:
            with (self.folder / _file_name(kind)).open("rb") as file, np.load(file) as kept:
                values = {key: own if own.ndim else own.item() for key, own in kept.items()}
            return kind(**values) if values.pop("stamp") == digest(self.stamp, *inputs) else None
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            return None

    def write(self, found: object, *inputs: object) -> None:
        if self.folder is None or found is None:
            return
        path = self.folder / _file_name(type(found))
        with contextlib.suppress(OSError), replacing(path) as part, part.open("wb") as file:
            np.savez(file, stamp=digest(self.stamp, *inputs), **vars(found))


def digest(*values: object) -> str:
    """Take texts, numbers, lists of those, or bytes."""
    return hashlib.sha256(repr(values).encode(errors="replace")).hexdigest()


def _file_name(kind: type) -> str:
    return f"{kind.__name__.lower()}.npz"


def _inputs(folder: Path, about: dict[str, object]) -> Iterator[Path]:
    """A simulation's EEG is in its source, which may have moved with it."""
    yield from _own_files(folder)
    if about.get("mode") == "simulate":
        named = Path(str(about["source"]))
        for source in (named, folder.parent / named.name):
            twins = (source, *(source.with_suffix(end) for end in (".eeg", ".vhdr", ".vmrk")))
            yield from _own_files(source) if source.is_dir() else filter(Path.is_file, twins)


def _own_files(folder: Path) -> list[Path]:
    tables = (folder / name for name in ("session.json", "events.tsv", "stages.tsv"))
    return [path for path in (*tables, *folder.glob("eeg*")) if path.is_file()]


@cache
def _code() -> str:
    """The version's number alone would miss a change between releases."""
    root = Path(__file__).parents[2]
    sources = [
        path.read_bytes() for end in ("py", "html") for path in sorted(root.rglob(f"*.{end}"))
    ]
    return digest(__version__, *map(extra.version_of, extra.PACKAGES), sources)
