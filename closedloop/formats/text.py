"""Text files as people's editors and spreadsheets save them."""

import codecs
from pathlib import Path

from closedloop.errors import UserError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class NotUnicode(UserError):
    """A text file's encoding could only be guessed at."""


def read_text(path: Path, what: str, limit_mb: int, fallback: str | None = None) -> str:
    """Decode a file by its byte-order mark, else as UTF-8, else as `fallback` if one is given."""
    if not path.is_file():
        raise UserError(f"There is no {what} at {path}.")
    if path.stat().st_size > limit_mb * 2**20:
        raise UserError(f"{path} is too large for a {what}: the limit is {limit_mb} MB.")
    content = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if fallback is None:
            line = content[: error.start].count(b"\n") + 1
            raise NotUnicode(f"{path}, line {line}, is not UTF-8. Save it as UTF-8.") from error
        text = content.decode(fallback, errors="replace")
    del content
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
