"""What a session's exports carry besides the signal."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

from closedloop.conditions import TRIAL_TYPES
from closedloop.errors import UserError
from closedloop.formats.hypnograms.kept import kept_hypnogram
from closedloop.formats.session.marks import design_marks, row_mark
from closedloop.formats.session.reader import Session
from closedloop.formats.session.trial_rows import trial_of
from closedloop.formats.tables import table_rows
from closedloop.stages import EPOCH_S, stage_name

GAP = "BAD_gap"
_WITH_LEVEL = ("level", "masking")
_AS_WRITTEN = ("pulse", "note", "lights", "pause", "fault", "marker", "channel")


@dataclass(frozen=True)
class Annotation:
    onset_s: float
    duration_s: float
    text: str
    detail: str = ""
    trial: str = ""
    sound: str = ""
    level_db: float | None = None
    beside: tuple[str, ...] = ()
    """The last three as further annotations, for a format that has no columns."""


def annotations_of(session: Session, with_expert: bool = True) -> list[Annotation]:
    """Return the stages, the targets, gaps, and what the operator logged."""
    rows = session.rows(*TRIAL_TYPES, "gap", *_WITH_LEVEL, *_AS_WRITTEN)
    has_kinds = bool(session.settings.protocol.trials)
    try:
        notes = [
            *_live_stages(session),
            *_overrides(session),
            *(_of_row(row, has_kinds) for row in rows),
        ]
    except (ValueError, KeyError) as error:
        raise UserError(f"A table of {session.folder} has been changed: {error!r}") from None
    notes += _expert_stages(session) if with_expert else []
    return sorted(notes, key=lambda note: note.onset_s)


def until(notes: Iterable[Annotation], end_s: float) -> list[Annotation]:
    """Return what begins before `end_s`, and let it last no longer."""
    return [
        replace(note, duration_s=min(note.duration_s, end_s - note.onset_s))
        for note in notes
        if note.onset_s < end_s
    ]


def _of_row(row: Mapping[str, str], has_kinds: bool) -> Annotation:
    kind, status = row["trial_type"], row["status"]
    span_s = float(row["onset"]), float(row["duration"])
    if kind == "gap":
        return Annotation(*span_s, GAP)
    note = Annotation(*span_s, row_mark(kind, status), row["detail"])
    if kind in _WITH_LEVEL:
        return replace(note, detail=f"{row['level_db']} dB", level_db=float(row["level_db"]))
    if kind not in TRIAL_TYPES:
        return note
    trial = trial_of(row)
    return replace(
        note,
        trial=row.get("trial", ""),  # format version 1 has neither column
        sound=row.get("sound", ""),
        level_db=trial.level_db,
        beside=design_marks(trial, status, has_kinds),
    )


def _overrides(session: Session) -> list[Annotation]:
    """A row lasts until its override would lapse, but the operator may have ended it sooner."""
    notes = [_of_row(row, has_kinds=False) for row in session.rows("override")]
    ended = [
        replace(note, duration_s=min(note.duration_s, following.onset_s - note.onset_s))
        for note, following in pairwise(notes)
    ]
    return [*ended, *notes[-1:]]


def _live_stages(session: Session) -> list[Annotation]:
    rows = table_rows(session.folder / "stages.tsv")
    ends = [(round(float(row["time"])), row["stage"]) for row in rows]
    epochs = [(end_s // EPOCH_S, stage) for end_s, stage in ends if end_s % EPOCH_S == 0]
    notes = []
    for (_, stage), run in groupby(enumerate(epochs), lambda e: (e[1][0] - e[0], e[1][1])):
        numbers = [number for _, (number, _) in run]
        span_s = (numbers[0] - 1) * EPOCH_S, len(numbers) * EPOCH_S
        notes.append(Annotation(*span_s, f"Sleep stage {stage}"))
    return notes


def _expert_stages(session: Session) -> list[Annotation]:
    """An attached hypnogram may begin before the session does."""
    if (expert := kept_hypnogram(session.folder)) is None:
        return []
    onsets_s = expert.onsets_s.clip(min=0).tolist()
    ends_s = (expert.onsets_s + expert.durations_s).tolist()
    return [
        Annotation(onset_s, end_s - onset_s, f"expert/{stage_name(code)}")
        for onset_s, end_s, code in zip(onsets_s, ends_s, expert.codes.tolist(), strict=True)
        if end_s > onset_s
    ]
