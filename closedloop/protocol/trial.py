"""The protocol's answer to an aim, and what became of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

BEGUN = ("delivered", "mistimed")
"""The statuses of a sound that began. One that is `late` or `cancelled` never did."""


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One sound to play, or to pass in silence. It is the same in stim and in sham."""

    onset_s: float
    newest_s: float
    """The last sample that the decision saw."""
    stage: str
    type: str
    """`on` or `off`."""
    block: int
    position: int
    """Its rank in the block. Both count from 1."""
    kind: str
    rank: int
    """Its place in its train, from 1."""
    sound: str
    """Its name in the bank of sounds."""
    duration_s: float
    level_db: float
    """As it will be played; minus infinity for a silent sound."""

    @property
    def is_silent(self) -> bool:
        """Whether its sound is a silent one, whatever the block and the condition."""
        return self.level_db == -math.inf


@dataclass(frozen=True)
class Delivery:
    """A trial's status, and when its sound began or would have.

    A sound that has begun may later be told of again, as `cut` at `time_s`.
    """

    trial: Trial
    status: str
    time_s: float


@dataclass(frozen=True)
class Catalogue:
    """The bank of sounds, as the protocol knows it."""

    sounds: Mapping[str, tuple[str, ...]]
    """The names of each kind of trial's sounds."""
    durations_s: Mapping[str, float]
    loudest_db: Mapping[str, float]
    """The highest level at which each fits under the ceiling."""
    warnings: tuple[str, ...] = ()
    """What the lab should know before the night."""


@dataclass(frozen=True)
class LevelChange:
    """The level rule has `raised` or `lowered` the level."""

    time_s: float
    way: str
    level_db: float
