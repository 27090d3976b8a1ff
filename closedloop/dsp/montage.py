"""Find channels by name, whatever the amplifier calls them, and derive differences."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from closedloop.arrays import Floats
from closedloop.dsp.labels import EARS, EYES, channel_type, electrodes, is_eeg_label, is_geodesic
from closedloop.errors import UserError, nearest

_MEAN = re.compile(
    r"(?P<word>mean|avg|average)? ?\((?P<members>[^()]*[,+][^()]*)\)(?: ?/ ?(?P<divisor>\d+))?",
    re.IGNORECASE,
)
_MAX_STEPS = 3  # channels summed into one derivation; each adds its noise


class MissingChannel(UserError):
    """No channel has this name, nor can one be derived. A `hint` may name the label `offered`."""

    def __init__(self, text: str, hint: str = "", offered: str = "") -> None:
        super().__init__(f"{text} {hint}".strip())
        self.text, self.offered = text, offered


Terms = tuple[tuple[int, float], ...]
"""Input channels, each with its weight."""


@dataclass(frozen=True)
class Derivation:
    """A weighted sum of input channels: mostly one, or one less another."""

    name: str
    terms: Terms

    @property
    def inputs(self) -> tuple[int, ...]:
        return tuple(channel for channel, _ in self.terms)

    def of(self, block: Floats) -> Floats:
        """Turn a block of `inputs` into one row."""
        weights = np.array([[weight] for _, weight in self.terms])
        row: Floats = (weights * block).sum(axis=0)
        return row


def _synonyms(labels: Sequence[str]) -> dict[str, str]:
    """In a bank numbered A1, A2, A3... (BioSemi), A1 and A2 are not the ears."""
    is_numbered = any(electrodes(label, {}) == ("a3",) for label in labels)
    return ({} if is_geodesic(labels) else EYES) | ({} if is_numbered else EARS)


def _find(name: str, labels: Sequence[str]) -> int | None:
    """Match the exact label, else its plain spelling, else its synonyms. `#3` is the third."""
    if position := re.fullmatch(r"#(\d{1,5})", name.strip()):
        return int(position[1]) - 1 if 1 <= int(position[1]) <= len(labels) else None
    for aliases in (None, {}, _synonyms(labels)):
        if aliases is None:
            found = [i for i, label in enumerate(labels) if label.strip() == name.strip()]
        else:
            wanted = electrodes(name, aliases)
            found = [i for i, label in enumerate(labels) if electrodes(label, aliases) == wanted]
        if len(found) > 1:
            candidates = ", ".join(f'"{labels[i]}" (number {i + 1})' for i in found)
            raise UserError(f'Channel "{name}" is ambiguous: it could be {candidates}.')
        if found:
            return found[0]
    return None


def resolve(name: str, labels: Sequence[str]) -> Derivation:
    """Find `name` among `labels`, or derive it from several of them."""
    whole = _find(name, labels)
    if whole is not None:
        return Derivation(name, ((whole, 1.0),))
    if terms := _of_means(name, labels):
        return _checked(name, terms)
    hint = offered = ""
    for left, right in _halves(name):
        plus, minus = _find(left, labels), _find(right, labels)
        if plus is not None and minus is not None:
            return _checked(name, ((plus, 1.0), (minus, -1.0)))
        if terms := _through_references(left, right, labels):
            return _checked(name, terms)
        if (turned := _find(f"{right}-{left}", labels)) is not None:
            offered = labels[turned]
            hint = f'There is "{offered}", which is that upside down.'
        elif plus is not None:
            offered = labels[plus]
            hint = (
                f'There is "{offered}" but no "{right}": if it is already referenced to a '
                f'mastoid, name it "{left}".'
            )
    if not hint and (offered := _nearest_alike(name, labels)):
        hint = f'The nearest is "{offered}".'
    raise MissingChannel(f'No channel "{name}".', hint, offered)


def _of_means(name: str, labels: Sequence[str]) -> Terms:
    """Read `mean(F3, F4)-mean(M1, M2)`, `F3-(M1+M2)/2`, or a mean alone."""
    for left, right in [*_halves(name), (name, "")]:
        lefts, rights = _members(left), _members(right)
        if not (lefts or rights) or any(
            side.count("(") != side.count(")") for side in (left, right)
        ):
            continue
        pairs = [(a, b) for a in lefts or [left] for b in rights or [right]]
        parts = [resolve(f"{a}-{b}" if b else a, labels) for a, b in pairs if a != b]
        return tuple((channel, w / len(pairs)) for part in parts for channel, w in part.terms)
    return ()


def _members(side: str) -> list[str]:
    """Return what a mean is taken of; nothing, if this is no mean."""
    found = _MEAN.fullmatch(side.strip())
    if found is None:
        return []
    members = [member.strip() for member in re.split("[,+]", found["members"])]
    if found["divisor"] and int(found["divisor"]) != len(members):
        raise UserError(f'"{side}" is no mean: it has {len(members)} channels.')
    if not (found["word"] or found["divisor"]) or not all(members):
        raise UserError(f'Write "{side}" as a mean, such as mean(M1, M2).')
    return members


def _halves(name: str) -> list[tuple[str, str]]:
    """Return each way to read a name as one thing less another."""
    dashes = re.finditer("[-–:]", name)
    halves = [(name[: dash.start()].strip(), name[dash.end() :].strip()) for dash in dashes]
    parts = electrodes(name, {})
    return halves or ([(parts[0], parts[1])] if len(parts) == 2 else [])


def _checked(name: str, terms: Terms) -> Derivation:
    weights: dict[int, float] = {}
    for channel, weight in terms:
        weights[channel] = weights.get(channel, 0.0) + weight
    if not (kept := tuple((channel, w) for channel, w in weights.items() if abs(w) > 1e-9)):
        raise UserError(f'Channel "{name}" is a channel less itself, which is always zero.')
    return Derivation(name, kept)


def _through_references(left: str, right: str, labels: Sequence[str]) -> Terms:
    """Chain channels that share electrodes: F3-M2 is F3-Cz less M2-Cz, or F3-C3 plus C3-M2.

    One channel is never simply turned over: an upside-down label may as well be a wrong one.
    """
    aliases = _synonyms(labels)
    start, goal = electrodes(left, aliases), electrodes(right, aliases)
    if len(start) != 1 or len(goal) != 1:
        return ()
    pairs = [electrodes(label, aliases) for label in labels]
    counts = Counter(pairs)
    steps = [
        (here, there, channel, weight)
        for channel, pair in enumerate(pairs)
        if len(pair) == 2 and counts[pair] == 1
        for here, there, weight in ((pair[0], pair[1], 1.0), (pair[1], pair[0], -1.0))
    ]
    reached: dict[str, Terms] = {start[0]: ()}
    for _ in range(_MAX_STEPS):
        for here, terms in list(reached.items()):
            for source, there, channel, weight in steps:
                if source == here:
                    reached.setdefault(there, (*terms, (channel, weight)))
    found = reached.get(goal[0], ())
    return found if len(found) > 1 else ()


def _nearest_alike(name: str, labels: Sequence[str]) -> str:
    """Offer only a channel of the same kind."""
    if is_eeg_label(name):
        alike = [label for label in labels if is_eeg_label(label)]
    else:
        alike = [label for label in labels if channel_type(label) == channel_type(name)]
    alike = [label for label in alike if not label.startswith("#")]
    return nearest(name, alike) if alike and not is_geodesic(labels) else ""


def relabelled(labels: Sequence[str], given: Sequence[str]) -> tuple[str, ...]:
    """Put `stream.labels` in place of the first labels. An empty one changes nothing."""
    if len(given) > len(labels):
        raise UserError(f"stream.labels has {len(given)} names for {len(labels)} channels.")
    return tuple(new or old for old, new in zip_longest(labels, given))


@dataclass(frozen=True)
class Montage:
    """The channels that the loop reads. Its rows are the phase channel, EEG, EOG and spares."""

    phase: Derivation
    eeg: tuple[Derivation, ...]
    eog: tuple[Derivation, ...] = ()
    spares: tuple[Derivation, ...] = ()

    @property
    def rows(self) -> tuple[Derivation, ...]:
        return (self.phase, *self.eeg, *self.eog, *self.spares)

    @property
    def phases(self) -> tuple[Derivation, ...]:
        return (self.phase, *self.spares)

    @property
    def watched(self) -> tuple[Derivation, ...]:
        """What the guards watch."""
        return (*self.phases, *self.eeg)

    @property
    def inputs(self) -> tuple[int, ...]:
        """The input channels that are read, in the order that `Rereference` expects."""
        return tuple(sorted({i for row in self.rows for i in row.inputs}))


class Rereference:
    """Turns a block of `Montage.inputs` into a block of `Montage.rows`."""

    def __init__(self, montage: Montage) -> None:
        position = {channel: i for i, channel in enumerate(montage.inputs)}
        width = max(len(row.terms) for row in montage.rows)
        # Not a matrix product: one channel's NaN must not reach rows that do not use it. So short
        # rows are padded with their own first channel, at no weight.
        padded = [
            [*row.terms, *[(row.inputs[0], 0.0)] * (width - len(row.terms))] for row in montage.rows
        ]
        self._picks = np.array([[position[channel] for channel, _ in row] for row in padded])
        self._weights = np.array([[[weight] for _, weight in row] for row in padded])

    def __call__(self, block: Floats) -> Floats:
        rows: Floats = (block[self._picks] * self._weights).sum(axis=1)
        return rows
