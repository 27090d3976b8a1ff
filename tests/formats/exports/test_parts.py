"""A resumed night is exported whole."""

import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest

from closedloop.analysis.sessions import hypnograms_for
from closedloop.control.events import Event
from closedloop.formats.hypnograms.hypnogram import read_hypnogram
from closedloop.formats.hypnograms.kept import kept_hypnogram
from closedloop.formats.study import new_study
from closedloop.formats.tables import read_table
from closedloop.protocol.trial import Delivery
from tests.rigs.exports import RATE_HZ, exported, spans, written_night
from tests.rigs.studies import command
from tests.rigs.trials import trial_at

START = datetime.fromisoformat("2026-01-01T23:00:00+00:00")


def part(folder, start_s, target_s, **options):
    """70 s, with one target."""
    start_time = (START + timedelta(seconds=start_s)).isoformat()
    rows = [Delivery(trial_at(target_s), "delivered", target_s)]
    overrides = ["protocol.trials=[{name='default'}]"]
    return written_night(folder, rows, overrides=overrides, start_time=start_time, **options)


def resumed(folder, after_s=100.004, **options):
    part(folder, 0, 10)
    part(folder / "part-2", after_s, 20, **options)
    return folder


@pytest.mark.parametrize("named", [".", "part-2"])
def test_edf_holds_every_part_with_the_time_between_as_a_gap(tmp_path, named):
    (raw,) = exported(resumed(tmp_path / "night") / named, tmp_path / "a.edf")
    assert spans(raw, "on", "BAD") == [(10, 2, "on"), (70, 30, "BAD_gap"), (120, 2, "on")]
    assert [onset_s for onset_s, *_ in spans(raw, "trial")] == [10, 120]
    own_times_s = raw.get_data()[0, [10 * RATE_HZ, 120 * RATE_HZ]] * 1e6
    np.testing.assert_allclose(own_times_s, [10, 20], atol=0.002)
    assert raw.info["meas_date"] == START
    assert read_hypnogram(tmp_path / "a.edf").at(np.array([45, 85, 115])).tolist() == [3, -1, 3]


def test_the_level_that_a_brief_part_took_over_is_not_read_as_a_stage(tmp_path):
    night = part(tmp_path / "night", 0, 10)
    start_time = (START + timedelta(seconds=90)).isoformat()
    written_night(
        night / "part-2", [Event(0, "level", "set", level_db=-40)], 5, start_time=start_time
    )
    exported(night, tmp_path / "a.edf")
    assert read_hypnogram(tmp_path / "a.edf").epochs().tolist() == [3, 3]


def test_bids_has_a_run_for_each_part_and_takes_the_night_only_once(tmp_path):
    night = resumed(tmp_path / "night", labels=("F3-M2",))
    runs = exported(night / "part-2", tmp_path / "bids")
    assert [(spans(raw, "on")[0][0], len(raw.ch_names)) for raw in runs] == [(10, 2), (20, 1)]
    scans = read_table(tmp_path / "bids/sub-night/ses-1/sub-night_ses-1_scans.tsv")
    assert [(row["filename"][-14:], row["acq_time"][11:]) for row in scans] == [
        ("run-1_eeg.vhdr", "23:00:00Z"),
        ("run-2_eeg.vhdr", "23:01:40Z"),
    ]
    assert command("export", night, "--out", tmp_path / "bids") == 2


def test_a_blind_export_has_every_part_and_only_the_gap(tmp_path):
    night = resumed(tmp_path / "night", labels=("F3-M2", "C3-M2", "Trigger"))
    (raw,) = exported(night, tmp_path / "a.edf", "--blind")
    assert (raw.ch_names, raw.n_times) == (["F3-M2", "C3-M2"], 170 * RATE_HZ)
    assert spans(raw, "") == [(70, 30, "BAD_gap")]
    runs = exported(night, tmp_path / "bids", "--blind")
    assert [(len(raw.ch_names), len(raw.annotations)) for raw in runs] == [(2, 0)] * 2


def test_a_studys_log_finds_a_part_in_another_folder_and_tells_of_a_lost_one(tmp_path, capsys):
    study = new_study(tmp_path / "study", 2)
    night = study.allocation("P01", 1)
    known = {"id": study.id, "code": night.code, "folder": str(study.folder)}
    for status, name, start_s in (("started", "a", 0), ("resumed", "b", 80), ("resumed", "c", 200)):
        folder = part(tmp_path / name, start_s, 10, participant="P01", night=1, study=known)
        study.log(status, night, folder)
    shutil.rmtree(tmp_path / "b")
    (raw,) = exported(tmp_path / "c", tmp_path / "a.edf")
    assert [onset_s for onset_s, *_ in spans(raw, "on")] == [10, 210]
    assert f"{tmp_path / 'b'} is left out" in capsys.readouterr().err
    exported(shutil.copytree(tmp_path / "c", tmp_path / "backup"), tmp_path / "b.edf")
    assert "only some of a night's parts" in capsys.readouterr().err

    (tmp_path / "scored.txt").write_text("W\n" * 6 + "N2\n" * 3)
    assert command("report", tmp_path / "a", "--hypnogram", tmp_path / "scored.txt") == 0
    assert kept_hypnogram(tmp_path / "c").epochs(2).tolist() == [2, 2]
    assert command("report", tmp_path / "c", "--hypnogram", tmp_path / "scored.txt") == 0
    assert f"whole night goes with {tmp_path / 'a'}" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["session.json", "eeg.vhdr", "eeg.eeg"])
def test_a_damaged_first_part_does_not_cost_the_second(tmp_path, capsys, name):
    (resumed(night := tmp_path / "night") / name).write_text("")
    (night / "part-2" / "expert.json").write_text("")
    (raw,) = exported(night / "part-2", tmp_path / "a.edf", "--blind")
    assert raw.n_times == 70 * RATE_HZ
    assert "night is left out" in capsys.readouterr().err


def test_a_hypnogram_of_the_export_fits_though_the_first_part_has_no_samples(tmp_path):
    (resumed(night := tmp_path / "night") / "eeg.eeg").write_text("")
    (tmp_path / "scored.txt").write_text("N1\nN2\n")
    _, second = hypnograms_for([night, night / "part-2"], tmp_path / "scored.txt")
    assert second.epochs(2).tolist() == [1, 2]


def test_a_part_with_no_samples_does_not_stop_the_export(tmp_path, capsys):
    (raw,) = exported(resumed(tmp_path / "night", seconds=0), tmp_path / "a.edf")
    assert raw.n_times == 70 * RATE_HZ
    assert "part-2 is left out" in capsys.readouterr().err


def test_a_clock_that_was_set_back_loses_no_sample(tmp_path, capsys):
    (raw,) = exported(resumed(tmp_path / "night", 50, labels=("F3-M2",)), tmp_path / "a.edf")
    assert spans(raw, "on", "BAD_gap") == [(10, 2, "on"), (70, 0.01, "BAD_gap"), (90.01, 2, "on")]
    warnings = capsys.readouterr().err
    assert "20.0 s before" in warnings
    assert "Not every part has C3-M2" in warnings


def test_parts_that_lie_days_apart_are_refused_as_one_file(tmp_path, capsys):
    night = resumed(tmp_path / "night", 48 * 3600)
    assert command("export", night, "--out", tmp_path / "a.edf") == 2
    assert "48 h after" in capsys.readouterr().err


def test_cfs_says_that_it_holds_one_part(tmp_path, capsys):
    night, out = resumed(tmp_path / "night"), tmp_path / "a.cfs"
    channels = "--set", "channels.eeg=C3-M2", "--set", "channels.eog=[F3-M2,C3-M2]"
    assert command("export", night, "--out", out, *channels) == 0
    assert "only this part" in capsys.readouterr().err


def test_an_override_ends_with_the_part_that_crashed(tmp_path):
    rows = [Event(40, "override", "on", duration_s=600)]
    night = written_night(tmp_path / "night", rows, start_time=START.isoformat())
    part(night / "part-2", 300, 10)
    (raw,) = exported(night, tmp_path / "a.edf")
    assert spans(raw, "override") == [(40, 30, "override/on")]


def test_what_was_logged_after_a_parts_last_sample_stands_in_the_gap(tmp_path):
    rows = [Event(70, "lights", "on"), Event(75, "note", "", "cable out")]
    night = written_night(tmp_path / "night", rows, start_time=START.isoformat())
    part(night / "part-2", 200, 10)
    (raw,) = exported(night, tmp_path / "a.edf")
    assert spans(raw, "lights", "note") == [(70, 0, "lights/on"), (75, 0, "note: cable out")]


def test_a_part_with_eeg_is_never_left_out_since_a_hypnogram_counts_from_it(tmp_path, capsys):
    (resumed(night := tmp_path / "night") / "expert.json").write_text("")
    assert command("export", night, "--out", tmp_path / "a.edf") == 2
    assert "expert.json is damaged" in capsys.readouterr().err


@pytest.mark.parametrize(("damaged", "whole"), [(".", "part-2"), ("part-2", ".")])
def test_an_unreadable_part_does_not_keep_a_hypnogram_from_the_other(tmp_path, damaged, whole):
    (resumed(night := tmp_path / "night") / damaged / "session.json").write_text("")
    (tmp_path / "scored.txt").write_text("N1\nN2\n")
    assert command("report", night, "--hypnogram", tmp_path / "scored.txt") == 2
    assert kept_hypnogram(night / whole).epochs(2).tolist() == [1, 2]
    assert kept_hypnogram(night / damaged) is None


def test_a_changed_table_of_stages_is_named(tmp_path, capsys):
    table = part(tmp_path / "night", 0, 10) / "stages.tsv"
    table.write_text(table.read_text().replace("\n60", "\n?0"))
    assert command("report", tmp_path / "night") == 2
    assert "stages.tsv has been changed" in capsys.readouterr().err


def test_each_part_gets_a_report_of_its_own_wherever_it_lies(tmp_path):
    study = new_study(tmp_path / "study", 2)
    night = study.allocation("P01", 1)
    known = {"id": study.id, "code": night.code, "folder": str(study.folder)}
    for i, name in enumerate(("a", "b", "a/part-2")):
        folder = part(tmp_path / name, 100 * i, 10, participant="P01", night=1, study=known)
        study.log("resumed" if i else "started", night, folder)
    assert command("report", tmp_path / "a", "--out", tmp_path / "out") == 0
    assert len([*(tmp_path / "out").rglob("report.html")]) == 3
