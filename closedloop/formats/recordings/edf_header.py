"""An EDF or BDF header, mended where real recorders bend the standard, and its annotations."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

_FIXED = 256
_FIXED_NUMBERS = ((184, 8, True), (236, 8, True), (244, 8, False), (252, 4, True))
"""Each field's offset and width, and whether it is a whole number."""
_SIGNAL_NUMBERS = ((104, False), (112, False), (120, True), (128, True), (216, True))
_TAL = re.compile(rb"([+-]\d++(?:[.,]\d*+)?)(?:\x15(\d*+(?:[.,]\d*+)?))?\x14([^\x00]*)")
_TEXT = re.compile(rb"[^\x14\s][^\x14]*")


def text_of(content: bytes) -> str:
    """Text should be ASCII or UTF-8; in practice it may be Latin-1."""
    try:
        return content.decode().strip()
    except UnicodeError:
        return content.decode("latin-1").strip()


@dataclass(frozen=True)
class Annotation:
    onset_s: float
    duration_s: float
    text: str


class EdfHeader:
    """Raises `ValueError` for what is neither EDF nor BDF."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            fixed = bytearray(file.read(_FIXED).replace(b"\0", b" "))
            self.is_bdf = fixed[1:8] == b"BIOSEMI"
            if not self.is_bdf and fixed[:8].strip() != b"0":
                raise ValueError("it does not begin as one")
            for offset, width, is_whole in _FIXED_NUMBERS:
                _mend_number(fixed, offset, width, is_whole)
            count = max(int(fixed[252:256]), 0)
            fields = bytearray(file.read(_FIXED * count).replace(b"\0", b" "))
        for offset, is_whole in _SIGNAL_NUMBERS:
            for i in range(count):
                _mend_number(fields, offset * count + 8 * i, 8, is_whole)
        self.content = bytes(fixed + fields)
        sample_bytes = 3 if self.is_bdf else 2
        sizes = [int(fields[216 * count + 8 * i :][:8]) * sample_bytes for i in range(count)]
        self.record_bytes = sum(sizes)
        self._annotation_parts = [
            (sum(sizes[:i]), sizes[i])
            for i in range(count)
            if b"DF Annotations" in fields[16 * i :][:16]
        ]
        # The size is trusted over the header, whose count is -1 after a recorder's crash.
        self.records = (path.stat().st_size - len(self.content)) // max(self.record_bytes, 1)

    @property
    def has_annotations(self) -> bool:
        return bool(self._annotation_parts)

    @property
    def start_of_day_s(self) -> float | None:
        """The time of day of the first sample."""
        clock = re.fullmatch(rb"\s*(\d\d?)\D+(\d\d?)\D+(\d\d?)\s*", self.content[176:184])
        if clock is None:
            return None
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3]) + self._first_onset_s()

    def record_onsets_s(self) -> Iterator[float | None]:
        for parts in self._annotation_records():
            found = _TAL.match(parts[0])
            yield _number(found[1]) if found else None

    def annotations(self) -> Iterator[Annotation]:
        """Return them with times from the first sample. One in a wrong encoding hides no other."""
        first_s = self._first_onset_s()
        return (
            Annotation(_number(found[1]) - first_s, _number(found[2] or b""), text_of(text[0]))
            for parts in self._annotation_records()
            for part in parts
            for found in _TAL.finditer(part)
            for text in _TEXT.finditer(found[3])
        )

    def _first_onset_s(self) -> float:
        """A file's first record has an empty annotation, which says when it begins."""
        found = next((_TAL.match(parts[0]) for parts in self._annotation_records()), None)
        return _number(found[1]) if found and found[3].startswith(b"\x14") else 0.0

    def _annotation_records(self) -> Iterator[list[bytes]]:
        with self._path.open("rb") as file:
            for record in range(self.records if self._annotation_parts else 0):
                parts = []
                for offset, size in self._annotation_parts:
                    file.seek(len(self.content) + record * self.record_bytes + offset)
                    parts.append(file.read(size))
                yield parts


def _number(content: bytes) -> float:
    return float(content.replace(b",", b".").rstrip(b".") or 0)


def _mend_number(header: bytearray, offset: int, width: int, is_whole: bool) -> None:
    """Take a decimal comma, and `.0` on a whole number."""
    field = header[offset : offset + width]
    mended = field.replace(b",", b".").strip()
    if is_whole:
        mended = bytearray(re.sub(rb"\.0*$", b"", mended))
    header[offset : offset + len(field)] = mended.ljust(len(field))
