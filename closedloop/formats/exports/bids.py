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
from closedloop.formats.exports.annotations import Annotation, until
from closedloop.formats.exports.parts import Part
from closedloop.formats.recordings.base import Recording, held
from closedloop.formats.session.brainvision import BrainVisionWriter
from closedloop.formats.tables import Cell, read_table, table_row

TASK = "sleep"
_EVENTS = {
    "trial_type": {
        "Description": "Live sleep stages; `on` and `off` targets at their onsets, with /mistimed "
        "where one began, but perhaps not on time, and /late or /cancelled where it did not; "
        "gaps, faults and what the operator logged."
    },
    "detail": {"Description": "A note's or a fault's text, or a target's place in its train."},
    "trial": {"Description": "A target's kind of trial, as the protocol names it."},
    "sound": {"Description": "A target's sound, also if it passed in silence."},
    "level_db": {
        "Description": "A target's level as played, or as it would have been in sham and in `off` "
        "blocks; n/a for a silent cue. In a level or masking row, the level from there on. "
        "0 is the sound card's full scale.",
        "Units": "dB",
    },
}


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
        write_text(root / "README", "Sleep EEG with closed-loop acoustic stimulation.\n")
    parts = [Part(recording, notes, start), *later]
    scans: list[tuple[Cell, ...]] = [("filename", "acq_time", "condition")]
    with replacing(folder) as draft:
        (draft / "eeg").mkdir(parents=True)
        for number, part in enumerate(parts, 1):
            stem = f"{subject}_{session}_task-{TASK}" + (f"_run-{number}" if later else "")
            names = _write_signal(part.recording, draft / "eeg" / f"{stem}_eeg", part.start)
            _write_sidecars(part.recording, names, part.notes, draft / "eeg", stem)
            time = f"{part.start.astimezone(UTC):%Y-%m-%dT%H:%M:%S}Z" if part.start else None
            scans.append((f"eeg/{stem}_eeg.vhdr", time, condition))
        write_text(draft / f"{subject}_{session}_scans.tsv", "".join(map(table_row, scans)))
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


def _write_sidecars(
    recording: Recording, names: list[str], notes: Sequence[Annotation], folder: Path, stem: str
) -> None:
    kinds = [
        channel_type(label) if unit == MICROVOLTS else "MISC"
        for label, unit in zip(recording.labels, recording.units, strict=True)
    ]
    units = ["µV" if unit == MICROVOLTS else unit for unit in recording.units]
    channels = [("name", "type", "units"), *zip(names, kinds, units, strict=True)]
    write_text(folder / f"{stem}_channels.tsv", "".join(map(table_row, channels)))
    about = {
        "TaskName": TASK,
        "SamplingFrequency": recording.rate_hz,
        "RecordingDuration": recording.duration_s,
        "RecordingType": "continuous",
        **dict.fromkeys(("EEGReference", "PowerLineFrequency", "SoftwareFilters"), "n/a"),
        **{f"{kind}ChannelCount": kinds.count(kind) for kind in ("EEG", "EOG", "EMG", "ECG")},
    }
    write_json(folder / f"{stem}_eeg.json", about)
    rows = [
        table_row((n.onset_s, n.duration_s, n.text, n.detail, n.trial, n.sound, n.level_db))
        for n in until(notes, recording.duration_s)
    ]
    if rows:
        header = table_row(
            ("onset", "duration", "trial_type", "detail", "trial", "sound", "level_db")
        )
        write_text(folder / f"{stem}_events.tsv", header + "".join(rows))
        write_json(folder / f"{stem}_events.json", _EVENTS)


def _list_participant(path: Path, subject: str) -> None:
    """Keep whatever columns the lab has added."""
    text = path.read_text(encoding="utf-8-sig") if path.exists() else "participant_id"
    write_text(path, text.rstrip("\n") + "\n")
    if subject not in [row.get("participant_id") for row in read_table(path)]:
        others = [None] * text.partition("\n")[0].count("\t")
        write_text(path, text.rstrip("\n") + "\n" + table_row((subject, *others)))
