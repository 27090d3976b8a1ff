"""What the operator can ask of a running night."""

from dataclasses import dataclass

MAX_NOTE_CHARACTERS = 2000


@dataclass(frozen=True)
class Pause:
    paused: bool


@dataclass(frozen=True)
class Level:
    level_db: float


@dataclass(frozen=True)
class LevelStep:
    step_db: float


@dataclass(frozen=True)
class Masking:
    """The level is kept while the noise is off, and is never above `masking.level_db`."""

    is_on: bool
    level_db: float


@dataclass(frozen=True)
class Override:
    """The operator scores, for `minutes` or else `gate.override_min`; or hands back."""

    is_on: bool
    minutes: float | None = None


@dataclass(frozen=True)
class Lights:
    off: bool


@dataclass(frozen=True)
class Note:
    text: str


@dataclass(frozen=True)
class Stop:
    pass


Command = Pause | Level | LevelStep | Masking | Override | Lights | Note | Stop
