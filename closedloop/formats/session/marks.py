"""The texts that stand for a row in LSL, in eeg.vmrk and in the exports."""

from closedloop.protocol.trial import BEGUN, Trial


def row_mark(trial_type: str, status: str) -> str:
    return trial_type if status in ("", "delivered") else f"{trial_type}/{status}"


def design_marks(
    trial: Trial, status: str, has_kinds: bool, hides_level: bool = False
) -> tuple[str, ...]:
    """Return what goes beside a target's own mark: its kind and sound, and its level."""
    if status not in BEGUN:
        return ()
    # Whoever cuts epochs at `trial/` must get only the targets that were on time.
    prefix = "" if status == "delivered" else f"{status}/"
    kind = f"{prefix}trial/{trial.kind}/{trial.sound}"
    level = f"{prefix}level_db/{round(trial.level_db, 5):.10g}"
    return (kind,) * has_kinds + (level,) * (not hides_level)
