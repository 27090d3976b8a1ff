"""What a session's exports carry besides the signal."""

from dataclasses import dataclass
from itertools import groupby

from closedloop.formats.session.reader import Session
from closedloop.formats.tables import table_rows
from closedloop.stages import EPOCH_S

_WITH_LEVEL = ("level", "masking")
_EXPORTED = (
    "on",
    "off",
    "pulse",
    "gap",
    "note",
    "lights",
    "pause",
    "fault",
    "marker",
    *_WITH_LEVEL,
)


@dataclass(frozen=True)
class Annotation:
    onset_s: float
    duration_s: float
    text: str
    detail: str = ""


def annotations_of(session: Session) -> list[Annotation]:
    """Return the live stage of each epoch, the targets, gaps, and what the operator logged."""
    rows = table_rows(session.folder / "stages.tsv")
    ends = [(round(float(row["time"])), row["stage"]) for row in rows]
    epochs = [(end_s // EPOCH_S, stage) for end_s, stage in ends if end_s % EPOCH_S == 0]
    notes = []
    for (_, stage), run in groupby(enumerate(epochs), lambda e: (e[1][0] - e[0], e[1][1])):
        numbers = [number for _, (number, _) in run]
        span_s = (numbers[0] - 1) * EPOCH_S, len(numbers) * EPOCH_S
        notes.append(Annotation(*span_s, f"Sleep stage {stage}"))
    for row in session.rows(*_EXPORTED):
        kind, status = row["trial_type"], row["status"]
        text = (
            "BAD_gap"
            if kind == "gap"
            else kind
            if status in ("", "delivered")
            else f"{kind}/{status}"
        )
        detail = f"{row['level_db']} dB" if kind in _WITH_LEVEL else row["detail"] * (kind != "gap")
        notes.append(Annotation(float(row["onset"]), float(row["duration"]), text, detail))
    return sorted(notes, key=lambda note: note.onset_s)
