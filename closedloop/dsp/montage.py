"""Find channels by name, whatever the amplifier calls them, and derive differences."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from closedloop.arrays import Floats
from closedloop.errors import UserError, nearest

_TYPE_PREFIX = re.compile(r"^(eeg|eog|emg|ecg|pol)[ _:]+(?=\S)")
_SEPARATOR = re.compile(r"\s*[-–:/_]\s*|\s+")
_SCALP = re.compile(r"(fp|af|f|fc|c|cp|p|po|o|t|tp)(z|\d{1,2})")
_NO_REFERENCE = {"ref", "org", "le"}
_EARS = {"a1": "m1", "a2": "m2"}
_EYES = {"loc": "e1", "roc": "e2", "pg1": "e1", "pg2": "e2"}


class MissingChannel(UserError):
    """No channel has this name, nor can one be derived."""


@dataclass(frozen=True)
class Derivation:
    """Input channel `plus`, less input channel `minus` if there is one."""

    name: str
    plus: int
    minus: int | None = None

    @property
    def inputs(self) -> tuple[int, ...]:
        return (self.plus,) if self.minus is None else (self.plus, self.minus)


def _electrodes(label: str, aliases: dict[str, str]) -> tuple[str, ...]:
    parts = _SEPARATOR.split(_TYPE_PREFIX.sub("", label.strip().lower()))
    if len(parts) == 2 and parts[1] in _NO_REFERENCE:
        parts.pop()
    return tuple(aliases.get(part, part) for part in parts)


def is_scalp_label(label: str) -> bool:
    """Tell whether a label names a 10-10 scalp electrode, with or without a reference."""
    parts = _electrodes(label, {})
    return len(parts) <= 2 and _SCALP.fullmatch(parts[0]) is not None


def channel_type(label: str) -> str:
    """Tell from a voltage's label whether it is EOG, EMG, ECG or, by default, EEG."""
    if _electrodes(label, _EYES)[0] in ("e1", "e2") or "eog" in label.lower():
        return "EOG"
    if re.search("emg|chin", label.lower()):
        return "EMG"
    return "ECG" if re.search("e[ck]g", label.lower()) else "EEG"


def _find(name: str, labels: Sequence[str]) -> int | None:
    """Match the exact label, else its plain spelling, else its synonyms. `#3` is the third."""
    if position := re.fullmatch(r"#(\d{1,5})", name.strip()):
        return int(position[1]) - 1 if 1 <= int(position[1]) <= len(labels) else None
    # In a bank numbered A1, A2, A3... (BioSemi), A1 and A2 are not the ears.
    numbered = any(_electrodes(label, {}) == ("a3",) for label in labels)
    synonyms = _EYES if numbered else _EYES | _EARS
    for aliases in (None, {}, synonyms):
        found = [
            i
            for i, label in enumerate(labels)
            if (
                label.strip() == name.strip()
                if aliases is None
                else _electrodes(label, aliases) == _electrodes(name, aliases)
            )
        ]
        if len(found) > 1:
            candidates = ", ".join(f'"{labels[i]}" (number {i + 1})' for i in found)
            raise UserError(f'Channel "{name}" is ambiguous: it could be {candidates}.')
        if found:
            return found[0]
    return None


def resolve(name: str, labels: Sequence[str]) -> Derivation:
    """Find `name` among `labels`, or derive it as the difference of two of them."""
    whole = _find(name, labels)
    if whole is not None:
        return Derivation(name, whole)
    hint = ""
    for dash in re.finditer("[-–:]", name):
        left, right = name[: dash.start()].strip(), name[dash.end() :].strip()
        plus, minus = _find(left, labels), _find(right, labels)
        if plus is not None and plus == minus:
            raise UserError(f'Channel "{name}" is a channel less itself, which is always zero.')
        if plus is not None and minus is not None:
            return Derivation(name, plus, minus)
        if plus is not None:
            hint = (
                f'There is "{labels[plus]}" but no "{right}": if it is already referenced to a '
                f'mastoid, name it "{left}". '
            )
    if not hint and labels:
        hint = f'The nearest is "{nearest(name, labels)}"; "#3" takes the third, by position. '
    raise MissingChannel(f'No channel "{name}". {hint}'.strip())


def relabelled(labels: Sequence[str], given: Sequence[str]) -> tuple[str, ...]:
    """Put `stream.labels` in place of the first labels. An empty one changes nothing."""
    if len(given) > len(labels):
        raise UserError(f"stream.labels has {len(given)} names for {len(labels)} channels.")
    return tuple(new or old for old, new in zip_longest(labels, given))


def suggest_channels(labels: Sequence[str]) -> tuple[str, tuple[str, ...], tuple[str, ...]]:
    """Return the usual phase channel, EEG and EOG, as far as these labels can give them."""

    def first(*names: str) -> tuple[str, ...]:
        for name in names:
            with suppress(UserError):
                return (resolve(name, labels).name,)
        return ()

    eeg = first("C3-M2", "C3") + first("C4-M1", "C4")
    eog = first("E1-M2", "E1", "EOG1") + first("E2-M1", "E2-M2", "E2", "EOG2")
    return (*first("F3-M2", "F4-M1", "F3", "F4"), *eeg, "")[0], eeg, eog


@dataclass(frozen=True)
class Montage:
    """The channels that the loop reads. Its rows are the phase channel, the EEG, then the EOG."""

    phase: Derivation
    eeg: tuple[Derivation, ...]
    eog: tuple[Derivation, ...] = ()

    @property
    def rows(self) -> tuple[Derivation, ...]:
        return (self.phase, *self.eeg, *self.eog)

    @property
    def inputs(self) -> tuple[int, ...]:
        """The input channels that are read, in the order that `Rereference` expects."""
        return tuple(sorted({i for row in self.rows for i in row.inputs}))


class Rereference:
    """Turns a block of `Montage.inputs` into a block of `Montage.rows`."""

    def __init__(self, montage: Montage) -> None:
        position = {channel: i for i, channel in enumerate(montage.inputs)}
        self._plus = np.array([position[row.plus] for row in montage.rows])
        self._derived = np.flatnonzero([row.minus is not None for row in montage.rows])
        self._minus = [position[row.minus] for row in montage.rows if row.minus is not None]

    def __call__(self, block: Floats) -> Floats:
        # Not a matrix product: one channel's NaN must not reach rows that do not use it.
        rows = block[self._plus]
        if self._minus:
            rows[self._derived] -= block[self._minus]
        return rows
