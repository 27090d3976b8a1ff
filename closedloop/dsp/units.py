"""The many spellings of a voltage unit."""

import re

MICROVOLTS = "uV"
_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}


def microvolts_per(unit: str) -> float | None:
    """Return how many µV one `unit` is, or None if it names no voltage.

    A bare integer is a power of ten of volts, as mne-lsl and some amplifier apps write it.
    """
    word = re.sub("[µμ]", "u", unit.strip().lower())
    if re.fullmatch(r"0|-[1-9]", word):
        return 10.0 ** (int(word) + 6)
    match = re.fullmatch(r"([a-z]*?)[ -]?v(olts?)?", word)
    return _PREFIXES.get(match[1]) if match else None
