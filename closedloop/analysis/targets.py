"""The true phase of a session's targets."""

import numpy as np

from closedloop.analysis.phase import Precision, phase_at, slow_analytic
from closedloop.arrays import Floats
from closedloop.dsp.filters import dc_blocker
from closedloop.dsp.montage import Derivation, resolve
from closedloop.formats.readers import open_recording
from closedloop.formats.recording import Recording
from closedloop.formats.session_reader import Session
from closedloop.formats.tables import table_rows

_BLOCK_S = 600
_MARGIN_S = 30  # far longer than the band-pass rings


def read_channel(recording: Recording, channel: Derivation, start: int, stop: int) -> Floats:
    """Return one derived channel."""
    block = recording.read(start, stop, channel.inputs)
    return block[0] if channel.minus is None else block[0] - block[1]


def true_phases_deg(recording: Recording, channel: str, times_s: Floats) -> Floats:
    """Return the true phase at each time. Reads ten minutes at a time."""
    derivation, rate_hz = resolve(channel, recording.labels), recording.rate_hz
    phases_deg = np.full(len(times_s), np.nan)
    blocks = np.minimum(times_s, recording.duration_s - 1) // _BLOCK_S
    for block in np.unique(blocks):
        start = max(round((block * _BLOCK_S - _MARGIN_S) * rate_hz), 0)
        stop = min(round(((block + 1) * _BLOCK_S + _MARGIN_S) * rate_hz), recording.samples)
        signal_uv = read_channel(recording, derivation, start, stop)
        if not np.isfinite(signal_uv).all():
            signal_uv = dc_blocker(rate_hz)(np.where(np.isfinite(signal_uv), signal_uv, np.nan))
        inside_s = times_s[blocks == block] - start / rate_hz
        phases_deg[blocks == block] = phase_at(slow_analytic(signal_uv, rate_hz), rate_hz, inside_s)
    return phases_deg


def session_precision(session: Session) -> Precision:
    """Judge a session's delivered `on` and `off` targets."""
    settings, recording = session.settings, open_recording(session.folder)
    phases = true_phases_deg(recording, settings.channels.phase, session.onsets_s())
    seconds = sum(row["stage"] == "N3" for row in table_rows(session.folder / "stages.tsv"))
    return Precision.of(phases, seconds / 60, settings.detector.target_phase)
