"""Decibels, and the many spellings of a voltage unit."""

import re
from collections.abc import Sequence

import numpy as np

from closedloop.arrays import Floats

MICROVOLTS = "uV"
_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}


def gain_of(level_db: float) -> float:
    return float(10 ** (level_db / 20))


def microvolts_per(unit: str) -> float | None:
    """Return how many µV one `unit` is, or None if it names no voltage.

    A bare integer is a power of ten of volts, as mne-lsl and some amplifier apps write it.
    """
    word = re.sub("[µμ]", "u", unit.strip().lower())
    if re.fullmatch(r"0|-[1-9]", word):
        return 10.0 ** (int(word) + 6)
    match = re.fullmatch(r"([a-z]*?)[ -]?v(olts?)?", word)
    return _PREFIXES.get(match[1]) if match else None


def is_count(unit: str) -> bool:
    return re.search(r"count|\b(adc|adu|raw|lsb|bits?|digits?)\b", unit.lower()) is not None


def may_be_eeg(unit: str) -> bool:
    """Tell whether a unit is a voltage, raw counts, or not stated."""
    unstated = unit.strip().lower() in ("", "?", "n/a", "none", "unknown", "a.u.", "au")
    return unstated or is_count(unit) or microvolts_per(unit) is not None


def factor_of(text: str) -> float:
    """Read a positive factor. Anything else is 1."""
    try:
        return factor if 0 < (factor := float(text)) < np.inf else 1.0
    except ValueError:
        return 1.0


def stated_factor(unit: str, scaling_factor: str, conversion: str, own_scale: float) -> float:
    """Brain Products' apps state a `scaling_factor`. EGI's states µV a count as `conversion`.

    A lab's own `stream.scale` is µV a count too, so it takes the place of that; but one
    of 1000 or more mends a unit.
    """
    has_own = own_scale != 1 and own_scale < 1000
    if scaling_factor.strip() or has_own or microvolts_per(unit):
        return factor_of(scaling_factor)
    sign = -1 if conversion.strip().startswith("-") else 1
    return sign * factor_of(conversion.strip().removeprefix("-"))


def stream_scales(
    units: Sequence[str], factors: Sequence[float], gain: float = 1.0
) -> tuple[Floats, tuple[str, ...]]:
    """Return a column that turns an LSL stream's values into µV, and the units that result.

    LSL's convention for EEG with no stated unit is microvolts.
    """
    scales = [
        (microvolts_per(unit) or 1.0) * factor * gain if may_be_eeg(unit) else 1.0
        for unit, factor in zip(units, factors, strict=True)
    ]
    return np.array(scales)[:, None], tuple(MICROVOLTS if may_be_eeg(u) else u for u in units)
