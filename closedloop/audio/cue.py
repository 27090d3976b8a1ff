"""What a player is asked to do, and what it answers."""

from dataclasses import dataclass

from closedloop.protocol.trial import Trial


@dataclass(frozen=True)
class Cue:
    """A sound of the bank, to begin at a time on the player's clock.

    Off blocks and sham are cues too, with a gain of zero.
    """

    onset_s: float
    sound: str
    gain: float
    trial: Trial | None = None


@dataclass(frozen=True)
class Outcome:
    """A `Delivery` on the player's clock."""

    cue: Cue
    status: str
    time_s: float
