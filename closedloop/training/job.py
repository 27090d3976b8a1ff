"""What every kind of stager is given to train on."""

from dataclasses import dataclass

from closedloop.formats.dataset import Entry
from closedloop.staging.store import StoredModel


@dataclass(frozen=True)
class Job:
    kind: str
    training: list[Entry]
    validation: list[Entry]
    sizes: dict[str, float]
    seed: int = 0
    progress: bool = True
    start: StoredModel | None = None
    """A model to fine-tune."""
