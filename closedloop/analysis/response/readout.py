"""All that a report needs of a night's EEG, each moment from the phase channel then in use."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from closedloop.analysis.response import sweeps
from closedloop.analysis.response.artefacts import FAST_FLOORS_UV, flaws_by_second
from closedloop.analysis.signal_pass import SEGMENT_S, Block, channel_blocks
from closedloop.analysis.targets import channels_at, phase_channels
from closedloop.arrays import Floats, Ints
from closedloop.dsp.spectra import BINS
from closedloop.errors import UserError
from closedloop.formats.recordings.base import Recording
from closedloop.formats.recordings.choose import open_recording
from closedloop.formats.session.reader import Session
from closedloop.stages import EPOCH_S


@dataclass(kw_only=True)
class Readout:
    phases_deg: Floats
    sweeps_uv: Floats
    """These two have a row for each of `Session.trials`, which is NaN where there is no signal."""
    duration_s: float = 0.0
    spectra_db: Floats = field(default_factory=lambda: np.empty((0, BINS)))
    segment_powers: Floats = field(default_factory=lambda: np.empty((0, len(sweeps.BANDS_HZ))))
    flaws: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    """For each second."""
    problem: str = ""
    """Why the EEG could not be read."""


def read_out(session: Session) -> Readout:
    count = len(session.trials)
    readout = Readout(
        phases_deg=np.full(count, np.nan),
        sweeps_uv=np.full((count, len(sweeps.TIMES_S)), np.nan, dtype=np.float32),
    )
    try:
        _fill(readout, session)
    except UserError as error:
        readout.problem = str(error)
    return readout


def _fill(readout: Readout, session: Session) -> None:
    recording = open_recording(session.folder)
    readout.duration_s = recording.duration_s
    seconds = int(recording.duration_s) + 1
    onsets_s = np.array([trial.onset_s for trial in session.trials])
    in_use = channels_at(session, onsets_s)
    sizes_uv = np.full((seconds, 2 + len(FAST_FLOORS_UV)), np.nan)
    readout.spectra_db = np.full((int(recording.duration_s / EPOCH_S + 1e-9), BINS), np.nan)
    readout.segment_powers = np.full((seconds // SEGMENT_S, len(sweeps.BANDS_HZ)), np.nan)
    for block in _phase_blocks(session, recording):
        _place(session, block, sizes_uv, block.sizes_uv(), 1)
        _place(session, block, readout.spectra_db, block.spectra_db(), EPOCH_S)
        _place(session, block, readout.segment_powers, block.segment_powers(), SEGMENT_S)
        if (own := block.holds(onsets_s) & (in_use == block.channel)).any():
            readout.phases_deg[own] = block.phases_deg(onsets_s[own])
            readout.sweeps_uv[own] = block.sweeps_uv(onsets_s[own])
    readout.flaws = flaws_by_second(session, sizes_uv)


def whole_signal_uv(session: Session) -> Floats:
    """Return the night as one long sweep, with zeros where it is missing."""
    recording = open_recording(session.folder)
    seconds_uv = np.zeros((int(recording.duration_s) + 1, sweeps.RATE_HZ))
    for block in _phase_blocks(session, recording):
        _place(session, block, seconds_uv, block.seconds_uv(), 1)
    return np.nan_to_num(seconds_uv.ravel(), copy=False)


def _phase_blocks(session: Session, recording: Recording) -> Iterator[Block]:
    for channel in phase_channels(session):
        yield from channel_blocks(recording, channel)


def _place(session: Session, block: Block, whole: Floats, part: Floats, span_s: int) -> None:
    """Copy the rows of those spans in which the block's channel was in use."""
    numbers = round(block.from_s / span_s) + np.arange(len(part))
    is_own = channels_at(session, (numbers + 0.5) * span_s) == block.channel
    is_own &= numbers < len(whole)
    whole[numbers[is_own]] = part[is_own]
