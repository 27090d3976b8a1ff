"""The true phase of a session's targets."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from closedloop.analysis.precision import Precision
from closedloop.analysis.signal_pass import channel_blocks
from closedloop.arrays import Floats, Ints
from closedloop.errors import UserError
from closedloop.formats.hypnograms.hypnogram import Hypnogram
from closedloop.formats.recordings.base import Recording
from closedloop.formats.recordings.choose import open_recording
from closedloop.formats.session.reader import Session
from closedloop.formats.tables import table_rows
from closedloop.settings import Settings
from closedloop.stages import EPOCH_S, UNKNOWN, stage_code


def true_phases_deg(recording: Recording, channel: str, times_s: Floats) -> Floats:
    """Return the true phase at each time."""
    phases_deg = np.full(len(times_s), np.nan)
    for block in channel_blocks(recording, channel):
        if (inside := block.holds(times_s)).any():
            phases_deg[inside] = block.phases_deg(times_s[inside])
    return phases_deg


def live_stages(session: Session, duration_s: float) -> Ints:
    """Return, for each second, the code of the window that ended with it."""
    codes = np.full(int(duration_s + 1e-6), -1)
    path = session.folder / "stages.tsv"
    try:
        for row in table_rows(path):
            if 0 <= (second := round(float(row["time"])) - 1) < len(codes):
                codes[second] = stage_code(row["stage"])
    except (ValueError, KeyError) as error:
        raise UserError(f"{path} has been changed: {error!r}") from None
    return codes


def live_epochs(session: Session, duration_s: float) -> Ints:
    """An epoch's stage is that of the window that ends with it."""
    return live_stages(session, duration_s)[EPOCH_S - 1 :: EPOCH_S]


def aims_deg(session: Session) -> Floats:
    """Return the phase that each delivered target aimed at, in order of onset."""
    return kinds_aims_deg(session.settings, [trial.kind for trial in session.trials])


def kinds_aims_deg(settings: Settings, kinds: Sequence[str]) -> Floats:
    own = {k.name: k.target_phase for k in settings.protocol.kinds if k.target_phase is not None}
    return np.array([own.get(kind, settings.detector.target_phase) for kind in kinds])


def phase_channels(session: Session) -> list[str]:
    """Return the channels that were in use, at one time or another."""
    changes = [name for _, name in session.channel_changes]
    return list(dict.fromkeys([session.settings.channels.phase, *changes]))


def channels_at(session: Session, times_s: Floats) -> np.ndarray:
    """Return the name of the phase channel that was in use at each time."""
    names = [session.settings.channels.phase, *(name for _, name in session.channel_changes)]
    changes_s = [time_s for time_s, _ in session.channel_changes]
    return np.array(names, dtype=object)[np.searchsorted(changes_s, times_s, side="right")]


def n3_minutes(epoch_codes: Ints) -> float:
    return float(np.sum(epoch_codes == stage_code("N3"))) * EPOCH_S / 60


def target_stages(session: Session, expert: Hypnogram | None = None) -> Ints:
    """Return the code of each delivered target's stage: the expert's, or else the live one."""
    if expert is not None:
        return expert.at(session.onsets_s())
    return np.array([stage_code(trial.stage or UNKNOWN) for trial in session.trials], dtype=int)


def precision_of(phases_deg: Floats, aims: Floats, stages: Ints, n3_min: float) -> Precision:
    """Judge each target's true phase against its aim. Only those in N3 count towards the rate."""
    in_n3 = int(np.sum(stages == stage_code("N3")))
    found = Precision.of(phases_deg, n3_min, aims)
    return replace(found, per_minute=in_n3 / n3_min if n3_min else math.nan)


def session_precision(session: Session) -> Precision:
    """Judge a session's delivered `on` and `off` targets, by its live stages."""
    recording = open_recording(session.folder)
    onsets_s = session.onsets_s()
    phases_deg = np.full(len(onsets_s), np.nan)
    for channel in phase_channels(session):
        is_own = channels_at(session, onsets_s) == channel
        phases_deg[is_own] = true_phases_deg(recording, channel, onsets_s[is_own])
    n3_min = n3_minutes(live_epochs(session, recording.duration_s))
    return precision_of(phases_deg, aims_deg(session), target_stages(session), n3_min)
