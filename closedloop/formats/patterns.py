"""Files named by a pattern, such as `cues/*.wav`, and the short names that they go by."""

import glob
import os
import re
from pathlib import Path


def matching_files(pattern: str) -> list[Path]:
    """Only `*`, `?` and `**` are special, since names and folders may hold brackets."""
    pattern = pattern.replace("[", "[[]")
    pattern = re.sub(r"(?<![^/\\])\*\*(?=[^/\\*])", "**/*", pattern)  # as in cues/**.wav
    pattern = re.sub(r"[^/\\]*[*?][^/\\]*", _in_any_case, pattern)
    found = glob.glob(pattern, recursive=True)  # noqa: PTH207  (the pattern may be absolute)
    return sorted({Path(name) for name in found if os.path.isfile(name)})  # noqa: PTH113


def _in_any_case(part: re.Match[str]) -> str:
    """As on Windows, so that a pattern finds the same files on every system."""
    return "".join(f"[{c}{c.swapcase()}]" if c.isalpha() else c for c in part[0])


def telling_parts(files: list[str]) -> dict[str, tuple[str, ...]]:
    """Return each file's name, with as much of its path as tells it from the others."""
    parts = {file: Path(file).parts for file in files}
    found = {}
    for file, own in parts.items():
        others = [theirs for theirs in parts.values() if theirs != own]
        depths = range(1, len(own) + 1)
        depth = next((n for n in depths if all(own[-n:] != o[-n:] for o in others)), len(own))
        found[file] = own[-depth:]
    return found
