"""Add a night to a BIDS-EEG data set, as lossless BrainVision."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from closedloop import __version__
from closedloop.dsp.labels import channel_type
from closedloop.dsp.units import MICROVOLTS
from closedloop.errors import UserError
from closedloop.formats.atomic import replacing, write_json, write_text
from closedloop.formats.exports import bids_words
from closedloop.formats.exports.annotations import Annotation, until
from closedloop.formats.exports.parts import Part
from closedloop.formats.recordings.base import Recording, held
from closedloop.formats.session.brainvision import BrainVisionWriter
from closedloop.formats.tables import Cell, read_table, table_row

TASK = "sleep"
_EVENT_COLUMNS = ("onset", "duration", "trial_type", "detail", "trial", "sound", "level_db")
_TRIGGER = re.compile(r"status|tri?g(ger)?s?|sti(m| ?\d+)", re.IGNORECASE)


def export_bids(
    recording: Recording,
    notes: Sequence[Annotation],
    start: datetime | None,
    root: Path,
    participant: str,
    visit: str,
    condition: str | None = None,
    later: Sequence[Part] = (),
) -> Path:
    """Return the night's folder in the data set at `root`. With `later` parts, each is a run."""
    subject, session = f"sub-{_label(participant)}", f"ses-{_label(visit)}"
    folder, description = root / subject / session, root / "dataset_description.json"
    if folder.exists():
        raise UserError(f"{folder} exists. Choose another --participant or --visit.")
    if root.is_file() or (root.is_dir() and any(root.iterdir()) and not description.exists()):
        raise UserError(f"{root} exists, and is not a BIDS data set. Choose another --out.")
    if not description.exists():
        made_by = [{"Name": "closedloop", "Version": __version__}]
        about = {"Name": root.resolve().name, "BIDSVersion": "1.9.0", "DatasetType": "raw"}
        write_json(description, {**about, "GeneratedBy": made_by})
        write_text(root / "README", bids_words.README)
    parts = [Part(recording, notes, start), *later]
    scans: list[tuple[Cell, ...]] = [("filename", "acq_time", "condition")]
    with replacing(folder) as draft:
        (draft / "eeg").mkdir(parents=True)
        for number, part in enumerate(parts, 1):
            stem = f"{subject}_{session}_task-{TASK}" + (f"_run-{number}" if later else "")
            names = _write_signal(part.recording, draft / "eeg" / f"{stem}_eeg", part.start)
            _write_sidecars(part.recording, names, draft / "eeg", stem)
            _write_events(part, draft / "eeg", stem)
            time = f"{part.start.astimezone(UTC):%Y-%m-%dT%H:%M:%S}Z" if part.start else None
            scans.append((f"eeg/{stem}_eeg.vhdr", time, condition))
        write_text(draft / f"{subject}_{session}_scans.tsv", "".join(map(table_row, scans)))
        write_json(draft / f"{subject}_{session}_scans.json", bids_words.SCANS)
    _list_participant(root / "participants.tsv", subject)
    return folder


def _label(text: str) -> str:
    if label := re.sub("[^A-Za-z0-9]", "", text):
        return label
    raise UserError(f"BIDS names are letters and digits; {text!r} has none. Set --participant.")


def _write_signal(recording: Recording, stem: Path, start: datetime | None) -> list[str]:
    began = start.astimezone(UTC) if start else None
    writer = BrainVisionWriter(stem, recording.labels, recording.units, recording.rate_hz, began)
    last = np.full((len(recording.labels), 1), np.nan)
    try:
        for block in recording.blocks():
            filled = np.array([held(row) for row in np.hstack((last, block))])
            writer.add_samples(filled[:, 1:])
            last = filled[:, -1:]
            for file in writer.files:
                file.flush()
    finally:
        for file in writer.files:
            file.close()
    return writer.names


def _write_sidecars(recording: Recording, names: list[str], folder: Path, stem: str) -> None:
    kinds = list(map(_channel_type, recording.labels, recording.units))
    units = ["µV" if unit == MICROVOLTS else unit for unit in recording.units]
    channels = [("name", "type", "units"), *zip(names, kinds, units, strict=True)]
    write_text(folder / f"{stem}_channels.tsv", "".join(map(table_row, channels)))
    about = {
        "TaskName": TASK,
        "TaskDescription": bids_words.TASK,
        "SamplingFrequency": recording.rate_hz,
        "RecordingDuration": recording.duration_s,
        "RecordingType": "continuous",
        **dict.fromkeys(("EEGReference", "PowerLineFrequency"), "n/a"),
        **dict.fromkeys(("SoftwareFilters", "HardwareFilters"), "n/a"),
        **{f"{kind}ChannelCount": kinds.count(kind) for kind in ("EEG", "EOG", "EMG", "ECG")},
        "MISCChannelCount": kinds.count("MISC"),
        "TriggerChannelCount": kinds.count("TRIG"),
    }
    write_json(folder / f"{stem}_eeg.json", about)


def _write_events(part: Part, folder: Path, stem: str) -> None:
    rows = [
        table_row((n.onset_s, n.duration_s, n.text, n.detail, n.trial, n.sound, n.level_db))
        for n in until(part.notes, part.recording.duration_s)
    ]
    is_session = part.start is not None
    if not (rows or is_session):  # another program's file may have events that we don't read
        return
    write_text(folder / f"{stem}_events.tsv", table_row(_EVENT_COLUMNS) + "".join(rows))
    write_json(folder / f"{stem}_events.json", bids_words.EVENTS)


def _channel_type(label: str, unit: str) -> str:
    if _TRIGGER.fullmatch(label.strip()):
        return "TRIG"
    return channel_type(label) if unit == MICROVOLTS else "MISC"


def _list_participant(path: Path, subject: str) -> None:
    """Keep whatever columns the lab has added."""
    text = path.read_text(encoding="utf-8-sig") if path.exists() else "participant_id"
    write_text(path, text.rstrip("\n") + "\n")
    if subject not in [row.get("participant_id") for row in read_table(path)]:
        others = [None] * text.partition("\n")[0].count("\t")
        write_text(path, text.rstrip("\n") + "\n" + table_row((subject, *others)))
