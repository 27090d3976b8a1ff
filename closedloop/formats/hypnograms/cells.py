"""Read one column of a table: what its name says, and its cells as numbers or clock times."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from closedloop.arrays import Floats
from closedloop.formats.hypnograms.scoring import Clock, Refusal
from closedloop.times import DAY_S, HOUR_S

ABSENT = ("", "n/a", "na", "nan", "-", ".", "...")
STARTS = r"onset|start|beg|latency|début|debut|\bfrom\b"
_ROLES = {
    "other": r"conf|prob|^p\b|score|rater|subject|particip|\bid\b|qual|^date$|^(w|wake|n\d|r|rem)$",
    "duration": r"\bdur|dauer|length|\blen\b",
    "end": r"\b(end|stop|ende|fin|until|to)(time|epoch|sample)?\b",
    "onset": rf"{STARTS}|time|elapsed|clock|zeit|^t\b|epoc",
}
_UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 0.001),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
}
_DATE = r"\d{1,4}[-./ ](?:\d\d?|[a-z]{3,9})[-./ ]\d{2,4}"
_CLOCK = re.compile(
    rf"(?:(?P<date>{_DATE}|\d+ days?)(?:,? +|[t-]))?(?P<elapsed>0\+)?"
    r"(?P<h>\d{1,3})(?P<mark>[:.])(?P<m>[0-5]\d)(?P=mark)(?P<s>[0-5]\d(?:[.,]\d+)?)"
    r" ?(?:(?P<half>[ap])\.?m\.?)?(?: ?(?:z|utc|[+-]\d\d:?\d\d))?",
    re.IGNORECASE,
)
_SHORT_CLOCK = re.compile(rf"(?:{_DATE} +)?\d{{1,3}}:\d\d([.,]\d+)?( ?[ap]m)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d\d[05]")
_DECIMALS = re.compile(r"(0|\d{4,})[.,]\d{3}")


def words_of(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def role_of(name: str) -> str:
    """Return `onset`, `end`, `duration`, `other`, or nothing for a name that is not known."""
    words = words_of(name)
    role = next((role for role, pattern in _ROLES.items() if re.search(pattern, words)), "")
    return role or ("onset" if words in _UNITS_S else "")


def unit_s_of(name: str) -> float | None:
    return next((_UNITS_S[word] for word in words_of(name).split() if word in _UNITS_S), None)


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: Sequence[str]
    lines: Sequence[int]

    @property
    def title(self) -> str:
        return f"the column {self.name[:40]!r}"

    def says(self, pattern: str) -> bool:
        return re.search(pattern, words_of(self.name)) is not None

    @cached_property
    def sample(self) -> list[str]:
        """Some of the cells that are filled, from all over: enough to tell what kind they are."""
        filled = [cell for cell in self.cells if len(cell) > 3 or cell.lower() not in ABSENT]
        return filled[:: len(filled) // 500 + 1]

    @cached_property
    def is_clock(self) -> bool:
        clocks = [c for c in self.sample if _CLOCK.fullmatch(c) or _SHORT_CLOCK.fullmatch(c)]
        return len(clocks) > len(self.sample) / 2

    @cached_property
    def is_numeric(self) -> bool:
        is_likely = bool(self.sample) and math.isfinite(sum(map(_number, self.sample)))
        unread = np.flatnonzero(~np.isfinite(self.values)).tolist() if is_likely else ()
        return is_likely and all(self.cells[i].lower() in ABSENT for i in unread)

    @cached_property
    def values(self) -> Floats:
        return np.array(list(map(_number, self.cells)))

    @property
    def counts_epochs(self) -> bool:
        """`Epoch` and `Start Epoch` do; `epoch_start` is when an epoch starts."""
        is_named = self.says(r"epoch?[es]?( (n\w*|index|idx|id))?$")
        return is_named and not (unit_s_of(self.name) or self.is_clock)


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan


def numbers(column: Column, may_be_absent: bool = False) -> Floats:
    """Read them with a decimal point or comma. An absent one is NaN."""
    cells, values = column.cells, column.values
    is_doubtful = any(map(str.isdecimal, cells)) and not any(map(_DECIMALS.fullmatch, cells))
    if is_doubtful and (cell := next(filter(_THOUSANDS.fullmatch, cells), None)):
        why = f"is {cell} a decimal? Save it with no thousands separator."
        raise Refusal(why, column.lines[cells.index(cell)])
    for i in np.flatnonzero(~np.isfinite(values)).tolist():
        if not (may_be_absent and cells[i].lower() in ABSENT):
            why = f"{cells[i][:40]!r} in {column.title} is not a number or a time."
            raise Refusal(why, column.lines[i])
    return values


def time_of_day_s(text: str) -> float | None:
    """Read a time such as `23:50:00`, `01.01.2020 23.50.00` or `11:50:00 PM`."""
    return _seconds(found) if (found := _CLOCK.fullmatch(text.strip())) else None


def _seconds(found: re.Match[str]) -> float:
    hours = int(found["h"])
    if found["half"]:
        hours = hours % 12 + (12 if found["half"].lower() == "p" else 0)
    return HOUR_S * hours + 60 * int(found["m"]) + _number(found["s"])


def clock_times(column: Column, may_be_absent: bool = False) -> tuple[Floats, Clock | None]:
    """Return seconds from a midnight; or with no clock, from the start of the recording."""
    matches = [_CLOCK.fullmatch(cell) for cell in column.cells]
    for line, cell, match in zip(column.lines, column.cells, matches, strict=True):
        if match is None and _SHORT_CLOCK.fullmatch(cell):
            why = f"is {cell} hours and minutes, or minutes and seconds? Give H:MM:SS."
            raise Refusal(why, line)
        if match is None and not (may_be_absent and cell.lower() in ABSENT):
            raise Refusal(f"{cell[:40]!r} in {column.title} is not a time.", line)
    seconds = np.array([_seconds(match) if match else math.nan for match in matches])
    dates = " ".join({match["date"] or "" for match in matches if match}).strip().lower()
    is_elapsed = np.nanmax(seconds) >= 25 * HOUR_S or any(m and m["elapsed"] for m in matches)
    if is_elapsed or re.search("1970-01-01|day", dates) or column.says("elapsed|relativ"):
        return seconds, None
    has_halves = any(match and match["half"] for match in matches)
    return seconds, Clock(
        may_be_12_h=not (has_halves or (seconds < HOUR_S).any() or (seconds >= 13 * HOUR_S).any()),
        may_be_elapsed=not (dates or has_halves or column.says("clock")),
        prefers_elapsed=column.says("onset|latency"),
    )


def unwrapped(seconds: Floats, may_be_12_h: bool) -> Floats:
    """Carry times over midnight, and on a 12 h clock over one o'clock."""
    hours = set((seconds // HOUR_S).tolist())
    period_s = DAY_S / 2 if may_be_12_h and {1, 12} <= hours else DAY_S
    steps_s = (np.diff(seconds) + HOUR_S) % period_s - HOUR_S
    if (steps_s < period_s / 2).all():
        return seconds[0] + np.append(0, np.cumsum(steps_s))
    # The rows are in some other order, so the night begins after the longest time with none.
    ordered = np.unique(seconds % period_s)
    first_s = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - period_s))]
    return np.asarray(first_s + (seconds - first_s) % period_s)
