"""The tidy tables: a row for each measure of a night, and a row for each target."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from closedloop.analysis.comparability import name_of
from closedloop.analysis.night import Night
from closedloop.analysis.targets import aims_deg, channels_at
from closedloop.conditions import TRIAL_TYPES
from closedloop.formats.atomic import write_text
from closedloop.formats.session.trial_rows import trial_of
from closedloop.formats.tables import Cell, table_row
from closedloop.measures import AROUSED, OF_EVENTS, OF_SWEEP, on_channel
from closedloop.protocol.trial import Trial
from closedloop.stages import stage_name

_WHOSE = ("participant", "night", "condition", "session")
_PLANNED = ("onset_s", "trial_type", "trial", "sound", "level_db", "block", "rank", "stage")
_MEASURED = (*OF_SWEEP, *OF_EVENTS)
_FOUND = ("is_control", "channel", "aim_deg", "true_phase_deg", "aroused", *_MEASURED)
_BLIND_SAFE = ("recorded_min", "gaps", "gap_s", "faults")
_RESPONSE_WORDS = ("evoked", "power", "aroused", "sweeps", "rejected")


def shown_measures(night: Night) -> dict[str, float]:
    """While blinded, whatever the sleeper's answer could move has no value."""
    if not night.is_blinded:
        return night.measures
    return {
        name: value if name in _BLIND_SAFE else math.nan
        for name, value in night.measures.items()
        if not any(word in name for word in _RESPONSE_WORDS)
    }


def write_measures(path: Path, nights: Sequence[Night]) -> None:
    each = [(_whose(night), _measures(night)) for night in nights]
    lines = ((*whose, *pair) for whose, measures in each for pair in measures.items())
    _write(path, (*_WHOSE, "measure", "value"), lines)


def write_targets(path: Path, nights: Sequence[Night]) -> None:
    lines = (row for night in nights for row in _targets(night))
    _write(path, (*_WHOSE, *_PLANNED, "rejected", *_FOUND), lines)


def _write(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    write_text(path, table_row(columns) + "".join(map(table_row, rows)))


def _whose(night: Night) -> tuple[Cell, ...]:
    who = night.identity
    return who.participant, who.night, who.condition, name_of(night)


def _measures(night: Night) -> dict[str, float]:
    measures = dict(shown_measures(night))
    if night.is_blinded:
        return measures
    measures |= {f"n3_unstimulated_{why}_min": m for why, m in night.unstimulated_min.items()}
    for word, groups in night.groups.items():
        for name, own in groups.items() if len(groups) > 1 else ():
            measures |= {f"{key}:{word}={name}": value for key, value in own.items()}
    for channel, own in night.by_channel.items():
        measures |= {on_channel(key, channel): value for key, value in own.items()}
    return measures


def _targets(night: Night) -> Iterator[tuple[Cell, ...]]:
    """One that was not delivered has its status as the reason, and no measures."""
    session, responses = night.session, night.responses
    absent = np.full(len(session.trials), np.nan)
    found = zip(
        responses.why_unused,
        responses.is_control.astype(int),
        channels_at(session, session.onsets_s()),
        aims_deg(session) if session.settings.detector.follows_phase else absent,
        responses.phases_deg % 360,
        responses.values[AROUSED] / 100,
        *(responses.values.get(name, absent) for name in _MEASURED),
        strict=True,
    )
    whose = _whose(night)
    for row in session.rows(*TRIAL_TYPES):
        rest = (
            next(found) if row["status"] == "delivered" else (row["status"], *[None] * len(_FOUND))
        )
        yield (*whose, *_planned(night, trial_of(row)), *rest)


def _planned(night: Night, trial: Trial) -> tuple[Cell, ...]:
    stage = trial.stage
    if night.expert is not None:
        stage = stage_name(int(night.expert.at(np.array([trial.onset_s]))[0]))
    what = trial.onset_s, trial.type, trial.kind, trial.sound, trial.level_db
    return (*what, trial.block, trial.rank, stage)
