"""Short sessions with chosen rows, and their exports as MNE reads them."""

from contextlib import closing

import mne
import mne_bids
import numpy as np

from closedloop import load_settings
from closedloop.formats.session.journal import Journal
from closedloop.formats.session.writer import SessionWriter
from closedloop.protocol.trial import Delivery
from closedloop.staging.base import StageEstimate
from tests.rigs.studies import command

RATE_HZ = 100


def written_night(folder, rows=(), seconds=70, overrides=(), labels=("F3-M2", "C3-M2"), **about):
    """`rows` are events and deliveries. The live stage is N3, and the EEG rises 1 µV a second."""
    settings = load_settings(overrides=overrides).model_dump(mode="json")
    with closing(SessionWriter(folder, {"settings": settings, **about})) as writer:
        writer.start_eeg(labels, ["uV"] * len(labels), RATE_HZ)
        writer.add_samples(np.tile(np.arange(seconds * RATE_HZ) / RATE_HZ, (len(labels), 1)))
        journal = Journal(writer)
        for time_s in range(30, seconds + 1, 30):
            journal.stage(StageEstimate.of(time_s, np.eye(5)[3]))
        for row in rows:
            (journal.delivery if isinstance(row, Delivery) else journal.event)(row)
    return folder


def exported(night, out, *flags):
    """Export, and return a Raw for each recording that was written."""
    assert command("export", night, "--out", out, *flags) == 0
    if out.suffix:
        return [mne.io.read_raw(out, verbose="error")]
    paths = mne_bids.find_matching_paths(out, extensions=".vhdr")
    return [mne_bids.read_raw_bids(path, verbose="error") for path in sorted(paths, key=str)]


def spans(raw, *starts):
    """Return the (onset, duration, text) of the annotations whose text starts so."""
    return [
        (round(note["onset"], 3), round(note["duration"], 3), note["description"])
        for note in raw.annotations
        if note["description"].startswith(starts)
    ]


def stages_file(out):
    """Return the file that holds the annotations of an export's first recording."""
    return out if out.suffix else min(out.rglob("*_events.tsv"))
