"""Files named by a pattern, such as `cues/*.wav`."""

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
