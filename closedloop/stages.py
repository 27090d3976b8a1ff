"""The sleep stages, in the order of every probability vector."""

STAGES = ("W", "N1", "N2", "N3", "R")
UNKNOWN = "?"
EPOCH_S = 30


def stage_code(stage: str) -> int:
    """Return a stage's index in `STAGES`, or -1 for the unknown stage."""
    return -1 if stage == UNKNOWN else STAGES.index(stage)


def stage_name(code: int) -> str:
    """Return the stage with this index; any negative code is the unknown stage."""
    return UNKNOWN if code < 0 else STAGES[code]
