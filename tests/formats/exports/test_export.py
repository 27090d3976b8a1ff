import json
from contextlib import closing

import mne
import mne_bids
import numpy as np
import pytest

from closedloop import read_session
from closedloop.cli.main import main
from closedloop.control.events import Event
from closedloop.formats.hypnograms.hypnogram import read_hypnogram
from closedloop.formats.recordings.choose import open_recording
from closedloop.formats.session.writer import SessionWriter
from closedloop.formats.tables import read_table
from tests.rigs.exports import exported, written_night
from tests.rigs.nights import sleeper_night


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    about = {"participant": "P_01", "night": 2, "condition": "sham"}
    return sleeper_night(tmp_path_factory.mktemp("night"), False, 95.5, about=about)


def assert_holds_the_night(raw, night, step_uv):
    ours = open_recording(night)
    assert raw.ch_names == list(ours.labels)
    found_uv = raw.get_data(stop=ours.samples) * 1e6
    np.testing.assert_allclose(found_uv, ours.read(0, ours.samples), atol=step_uv)
    notes = raw.annotations
    onsets_s = notes.onset[notes.description == "on"]
    np.testing.assert_allclose(onsets_s, read_session(night).onsets_s("on"), atol=1e-3)
    assert len(onsets_s) > 3
    assert notes.duration[notes.description == "Sleep stage N3"].tolist() == [90]


@pytest.mark.parametrize(("name", "step_uv"), [("a.edf", 0.01), ("a.bdf", 1e-4)])
def test_mne_reads_edf_and_bdf_back(night, tmp_path, name, step_uv):
    assert main(["export", str(night), "--out", str(tmp_path / name)]) == 0
    assert_holds_the_night(mne.io.read_raw(tmp_path / name, verbose="error"), night, step_uv)
    assert read_hypnogram(tmp_path / name).epochs().tolist() == [3, 3, 3]
    assert main(["export", str(night), "--out", str(tmp_path / name)]) == 2


def test_mne_bids_reads_bids_back_and_a_second_night_joins_it(night, tmp_path):
    export = ["export", str(night), "--out", str(tmp_path / "bids")]
    assert [main(export), main(export), main([*export, "--participant", "P02"])] == [0, 2, 0]
    path = mne_bids.BIDSPath("P01", "2", "sleep", datatype="eeg", root=tmp_path / "bids")
    raw = mne_bids.read_raw_bids(path, verbose="error")
    assert_holds_the_night(raw, night, 1e-6)
    assert raw.get_channel_types()[2:4] == ["eeg", "eog"]
    listed = (tmp_path / "bids" / "participants.tsv").read_text()
    assert listed.split() == ["participant_id", "sub-P01", "sub-P02"]


def test_bids_describes_its_own_columns_and_counts_every_channel(tmp_path):
    night = written_night(tmp_path / "night", labels=("F3-M2", "E1-M2", "Status"))
    (raw,) = exported(night, tmp_path / "bids")
    assert raw.get_channel_types() == ["eeg", "eog", "stim"]
    about = json.loads(next(tmp_path.rglob("*_eeg.json")).read_text())
    counts = {key.removesuffix("ChannelCount"): n for key, n in about.items() if "Count" in key}
    assert counts == {"EEG": 1, "EOG": 1, "EMG": 0, "ECG": 0, "MISC": 0, "Trigger": 1}
    for name, standard in (("events", {"onset", "duration"}), ("scans", {"filename", "acq_time"})):
        (table,) = tmp_path.rglob(f"*_{name}.tsv")
        described = json.loads(table.with_suffix(".json").read_text())
        assert set(read_table(table)[0]) - set(described) == standard


def test_bids_says_that_there_were_no_events_only_of_a_session(tmp_path):
    night = written_night(tmp_path / "night", seconds=5)
    (raw,) = exported(night, tmp_path / "ours")
    assert (len(raw.annotations), len(list(tmp_path.glob("ours/**/*_events.tsv")))) == (0, 1)
    exported(night / "eeg.vhdr", tmp_path / "theirs")
    assert not list(tmp_path.glob("theirs/**/*_events.tsv"))


def test_a_huge_offset_a_gap_and_odd_text_survive(tmp_path, caplog):
    data = np.array([[-187_000.0], [0.0]]) + np.linspace(0, 90_000, 500)
    with closing(SessionWriter(tmp_path / "night", {})) as writer:
        writer.start_eeg(
            ["Électrode frontale gauche", "Électrode frontale droite"], ["uV"] * 2, 250
        )
        writer.add_samples(data)
        writer.add_gap(250)
        writer.add_event(Event(2, "gap", duration_s=1))
        writer.add_event(Event(1, "note", detail="réveil \x14\x00 ✓"))
        writer.add_samples(data)
    assert main(["export", str(tmp_path / "night"), "--out", str(tmp_path / "a.edf")]) == 0
    assert ".bdf would keep more" in caplog.text
    raw = mne.io.read_raw_edf(tmp_path / "a.edf", verbose="error")
    np.testing.assert_allclose(raw.get_data(start=750) * 1e6, data, atol=1)
    assert list(raw.annotations.description) == ["note: réveil    ✓", "BAD_gap"]
