"""All that the night and its sound process say to each other, pickled over a pair of pipes."""

from collections.abc import Mapping
from dataclasses import dataclass

from closedloop.arrays import Floats
from closedloop.audio.cards import Card
from closedloop.audio.mixer import Mask


@dataclass(frozen=True, kw_only=True)
class Open:
    card: Card
    bank: Mapping[str, Floats]
    ceiling_db: float
    buffer_s: float
    extra_latency_s: float
    mask: Mask | None = None


@dataclass(frozen=True)
class Play:
    number: int
    onset_s: float
    sound: str
    gain: float


@dataclass(frozen=True)
class Cancel:
    pass


@dataclass(frozen=True)
class SetMask:
    gain: float


@dataclass(frozen=True)
class Resize:
    """Let the last sound end, and open the card again with another buffer."""

    buffer_s: float


@dataclass(frozen=True)
class Record:
    """Record an input until `Close`, which is then answered with `Recorded`."""

    card: Card


@dataclass(frozen=True)
class Close:
    pass


Request = Open | Play | Cancel | SetMask | Resize | Record | Close


@dataclass(frozen=True)
class Cards:
    """The first message."""

    outputs: list[Card]
    inputs: list[Card]


@dataclass(frozen=True)
class Failed:
    why: str


@dataclass(frozen=True, kw_only=True)
class Status:
    buffer_s: float = 0.0
    frames: int = 0
    """How many the driver has asked for, with this buffer."""
    lead_s: float = 0.0
    is_steady: bool = False
    requests: int = 0
    """How many have been taken in."""


@dataclass(frozen=True)
class Begun:
    """A sound has gone to the driver, and can no longer be cancelled."""

    number: int


@dataclass(frozen=True)
class Settled:
    number: int
    status: str
    onset_s: float


@dataclass(frozen=True)
class Ended:
    """The last word on a sound that has begun."""

    number: int
    cut_s: float | None
    """When it fell silent, if that was early."""


@dataclass(frozen=True)
class Recorded:
    audio: Floats
    origin_s: float
    """The LSL time of its first frame."""


Report = Cards | Failed | Status | Begun | Settled | Ended | Recorded
