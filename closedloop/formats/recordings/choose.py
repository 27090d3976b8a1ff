"""Choose the reader for a recording, and mend its scale, polarity and labels."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from closedloop.arrays import Floats
from closedloop.dsp.labels import is_eeg_label, is_scalp_label
from closedloop.dsp.montage import relabelled, resolve
from closedloop.dsp.units import MICROVOLTS, may_be_eeg
from closedloop.errors import UserError
from closedloop.formats.recordings.base import Recording
from closedloop.formats.recordings.brainvision import BrainVisionFile
from closedloop.formats.recordings.edf import EdfRecording
from closedloop.formats.recordings.stitched import StitchedRecording, Stretch
from closedloop.formats.session.reader import Session, read_session
from closedloop.formats.session.writer import is_session
from closedloop.settings import ChannelSettings, StreamSettings
from closedloop.times import seconds_of_day

RECORDING_SUFFIXES = (".edf", ".bdf", ".rec", ".vhdr", ".xdf")


def open_recording(
    path: str | Path,
    stream: StreamSettings | None = None,
    channels: ChannelSettings | None = None,
    as_stored: bool = False,
) -> Recording:
    """Open EDF, BDF, BrainVision, XDF or a session folder.

    Where its signals differ in rate, it has that of the EEG that `channels` names.
    """
    path, stream = Path(path), stream or StreamSettings()
    gain = stream.gain
    recording: Recording
    if path.is_dir():
        session = read_session(path)
        recording, applied = _open_session(session), session.settings.stream.gain
        recording.channels = session.settings.channels
        gain = 1.0 if gain == 1 else gain / applied  # so that the night's config mends it once
    elif not path.is_file():
        raise UserError(f"There is no recording at {path}.")
    elif path.suffix.lower() in (".vhdr", ".eeg", ".vmrk"):
        header = path if path.suffix.lower() == ".vhdr" else path.with_suffix(".vhdr")
        recording = StitchedRecording(path, BrainVisionFile(header).stretches())
        if header.name == "eeg.vhdr" and is_session(path.parent):  # whose markers are in UTC
            recording.start_of_day_s = _start_of_day_s(read_session(path.parent))
    elif path.suffix.lower() == ".cfs":
        raise UserError(f"{path} holds spectrograms, not a signal. Only `score` reads it.")
    elif path.suffix.lower() == ".xdf":
        from closedloop.formats.recordings.xdf import open_xdf

        recording = open_xdf(path, stream)
    else:
        recording = EdfRecording(path, partial(_in_use, channels, stream.labels))
    if not recording.samples:
        raise UserError(f"{path} holds no samples.")
    if as_stored or (gain == 1 and not stream.labels):
        return recording
    return _Mended(recording, gain, stream.labels)


def _in_use(
    channels: ChannelSettings | None, given: Sequence[str], labels: Sequence[str]
) -> list[int]:
    """Return the inputs of the EEG that is named; failing that, whatever is labelled as EEG."""
    labels = relabelled(labels, given)
    found: list[int] = []
    for name in (channels.phase, *channels.spare_phase, *channels.eeg) if channels else ():
        with suppress(UserError):
            found += resolve(name, labels).inputs
    found = found or [i for i, label in enumerate(labels) if is_scalp_label(label)]
    return found or [i for i, label in enumerate(labels) if is_eeg_label(label)]


def _open_session(session: Session) -> Recording:
    folder = session.folder
    if session.about.get("mode") == "simulate":
        source = Path(session.about["source"])
        if not source.exists() and (folder.parent / source.name).exists():
            source = folder.parent / source.name
        if source.resolve() == folder.resolve():
            raise UserError(f"{folder} names itself as its source.")
        whole = open_recording(source, session.settings.stream, session.settings.channels)
        return StitchedRecording(folder, [Stretch(whole, 0.0, 0, whole.samples)])
    segments = [("eeg", 0.0), *((r["status"], float(r["onset"])) for r in session.rows("segment"))]
    stretches = [
        stretch
        for name, start_s in segments
        for stretch in BrainVisionFile(folder / f"{Path(name).name}.vhdr").stretches(start_s)
    ]
    recording = StitchedRecording(folder, stretches)
    recording.start_of_day_s = _start_of_day_s(session)
    return recording


def _start_of_day_s(session: Session) -> float | None:
    """A replayed night keeps the clock of its recording."""
    if session.about.get("mode") == "replay":
        start_s: float | None = session.about.get("source_start_of_day_s")
        return start_s
    return seconds_of_day(datetime.fromisoformat(session.about["start_time"]))


class _Mended(Recording):
    def __init__(self, source: Recording, gain: float, labels: Sequence[str]) -> None:
        self.path, self.rate_hz, self.samples = source.path, source.rate_hz, source.samples
        self.labels = relabelled(source.labels, labels)
        self.units = tuple(MICROVOLTS if may_be_eeg(unit) else unit for unit in source.units)
        self._source, self.channels = source, source.channels
        self.start_of_day_s = source.start_of_day_s
        self.uncalibrated = source.uncalibrated
        self._gains = np.array([[gain if may_be_eeg(unit) else 1.0] for unit in source.units])

    def read(self, start: int, stop: int, picks: Sequence[int] | None = None) -> Floats:
        gains = self._gains if picks is None else self._gains[list(picks)]
        return self._source.read(start, stop, picks) * gains
