"""A night's design, rebuilt in MNE from each export alone."""

import math
import shutil
from collections import defaultdict

import mne
import numpy as np
import pytest

from closedloop import read_session
from closedloop.control.events import Event
from closedloop.formats.hypnograms.hypnogram import Hypnogram, read_hypnogram
from closedloop.formats.hypnograms.kept import keep_hypnogram
from closedloop.formats.recordings.choose import open_recording
from closedloop.formats.tables import read_table
from closedloop.protocol.trial import Delivery
from tests.rigs.data import ROOT
from tests.rigs.exports import exported, spans, stages_file, written_night
from tests.rigs.nights import sleeper_night
from tests.rigs.studies import command, write_cue
from tests.rigs.trials import trial_at

KINDS = ("up", "mots, très doux", "control/low")
ONE_KIND = ["protocol.trials=[{name='cue'}]"]


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    for name in ("a/x.wav", "b/x.wav", "猫, #1.wav"):
        write_cue(folder / "cues" / name, 500)
    kinds = (
        f"{{name='{KINDS[0]}'}}",
        f"{{name='{KINDS[1]}', sounds='{folder}/cues/**/*.wav', level_offset_db=-3.5}}",
        f"{{name='{KINDS[2]}', level_offset_db=-12}}",
    )
    overrides = [
        f"protocol.trials=[{', '.join(kinds)}]",
        *("detector.kind=open_loop", "detector.interval_s=1.5", "protocol.train=2"),
    ]
    return sleeper_night(folder / "night", True, 119.5, overrides=overrides)


def design_by_markers(raw):
    """Return each target's onset, and its type, kind, sound and level."""
    texts_at = defaultdict(list)
    for note in raw.annotations:
        text = note["description"].removeprefix("Stimulus/").removeprefix("Comment/")
        texts_at[note["onset"]].append(text)
    design = {}
    for onset_s, texts in texts_at.items():
        for block in {"on", "off"} & {text.partition(":")[0] for text in texts}:
            (names,) = [text[6:] for text in texts if text.startswith("trial/")]
            (level_db,) = [float(text[9:]) for text in texts if text.startswith("level_db/")]
            (kind,) = [kind for kind in KINDS if names.startswith(f"{kind}/")]
            design[onset_s] = (block, kind, names.removeprefix(f"{kind}/"), level_db)
    return design


def design_by_columns(raw):
    notes = raw.annotations
    return {
        onset_s: (text, extra["trial"], extra["sound"], float(extra["level_db"]))
        for onset_s, text, extra in zip(notes.onset, notes.description, notes.extras, strict=True)
        if text in ("on", "off")
    }


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "bids", "eeg.vhdr"])
def test_a_three_kind_nights_epochs_are_rebuilt_from_one_export_alone(night, tmp_path, name):
    if name == "eeg.vhdr":
        for file in night.glob("eeg.*"):
            shutil.copy(file, tmp_path)
        raw = mne.io.read_raw(tmp_path / name, verbose="error")
    else:
        (raw,) = exported(night, tmp_path / name)
    design = (design_by_columns if name == "bids" else design_by_markers)(raw)
    ids = {cell: number for number, cell in enumerate(sorted(set(design.values())), 1)}
    events = [(round(s * raw.info["sfreq"]), 0, ids[cell]) for s, cell in design.items()]
    epochs = mne.Epochs(raw, np.array(events), tmin=-0.5, tmax=0, baseline=None, verbose="error")

    recording, wanted = open_recording(night), defaultdict(list)
    for trial in read_session(night).trials:
        last = round(trial.onset_s * recording.rate_hz)
        sweep_uv = recording.read(last + 1 - len(epochs.times), last + 1)
        wanted[trial.type, trial.kind, trial.sound, trial.level_db].append(sweep_uv)
    assert set(ids) == set(wanted)
    assert [len(set(values)) for values in zip(*wanted, strict=True)] == [2, 3, 4, 3]
    for cell, number in ids.items():
        found_uv = epochs[str(number)].get_data(verbose="error") * 1e6
        np.testing.assert_allclose(found_uv, wanted[cell], atol=0.02)


def test_only_a_target_that_was_on_time_has_a_plain_trial_marker(tmp_path):
    statuses = ("delivered", "mistimed", "late", "cancelled")
    rows = [Delivery(trial_at(s, kind="cue"), status, s) for s, status in enumerate(statuses, 1)]
    night = written_night(tmp_path / "night", rows, overrides=ONE_KIND)
    design = ["level_db/-40", "trial/cue/a", "mistimed/level_db/-40", "mistimed/trial/cue/a"]
    (edf,) = exported(night, tmp_path / "a.edf")
    assert [text for *_, text in spans(edf, "trial", "level_db", "mistimed")] == design
    own = mne.read_annotations(night / "eeg.vmrk").description
    assert sorted(text[8:] for text in own if "/" in text[9:]) == sorted(design)
    (bids,) = exported(night, tmp_path / "bids")
    assert [extra["trial"] for extra in bids.annotations.extras[1:]] == ["cue"] * 4


def test_a_protocol_without_kinds_has_only_its_levels_marked(tmp_path):
    rows = [Delivery(trial_at(1, level_db=-math.inf), "delivered", 1)]
    night = written_night(tmp_path / "night", rows)
    (edf,) = exported(night, tmp_path / "a.edf")
    assert spans(edf, "trial", "level_db") == [(1, 2, "level_db/-inf")]
    assert "trial/" not in (night / "eeg.vmrk").read_text(encoding="utf-8")


def test_a_long_name_is_kept_whole_and_never_read_as_a_stage(tmp_path):
    sound = "می\u200cخوابد" * 30
    rows = [Delivery(trial_at(62, kind="stage 2", sound=sound), "delivered", 62)]
    night = written_night(tmp_path / "night", rows, overrides=ONE_KIND)
    (edf,) = exported(night, tmp_path / "a.edf")
    assert spans(edf, "trial") == [(62, 2, f"trial/stage 2/{sound}")]
    exported(night, tmp_path / "bids")
    for path in (tmp_path / "a.edf", stages_file(tmp_path / "bids")):
        assert read_hypnogram(path).epochs().tolist() == [3, 3]


@pytest.mark.parametrize(
    ("folder", "marks", "cells"),
    [
        ("v1/study/night", {"level_db/-45"}, ("", "", "-45")),
        (
            "v2/study/P01-night3",
            {"level_db/-48", "trial/soft/pink noise"},
            ("soft", "pink noise", "-48"),
        ),
        ("v3/night", {"level_db/-45"}, ("default", "pink noise", "-45")),
    ],
)
def test_a_released_versions_session_exports_what_it_knows(tmp_path, folder, marks, cells):
    night = ROOT / "tests" / "released" / folder
    (edf,) = exported(night, tmp_path / "a.edf")
    assert {text for *_, text in spans(edf, "trial", "level_db")} == marks
    exported(night, tmp_path / "bids")
    rows = read_table(stages_file(tmp_path / "bids"))
    targets = [row for row in rows if row["trial_type"] == "on"]
    assert {(row["trial"], row["sound"], row["level_db"]) for row in targets} == {cells}


def test_a_level_that_is_no_number_is_refused_by_name(tmp_path, capsys):
    night = written_night(tmp_path / "night", [Delivery(trial_at(1), "delivered", 1)])
    (night / "events.tsv").write_text((night / "events.tsv").read_text().replace("-40", "loud"))
    assert command("export", night, "--out", tmp_path / "a.edf") == 2
    assert "'loud'" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["a.edf", "bids"])
def test_overrides_last_as_long_as_they_did_and_a_spare_channel_is_named(tmp_path, name):
    rows = [
        Event(10, "override", "on", duration_s=600),
        Event(25, "override", "off"),
        Event(40, "override", "on", duration_s=600),
        Event(60, "channel", "C3-M2"),
    ]
    (raw,) = exported(night := written_night(tmp_path / "night", rows), tmp_path / name)
    assert spans(raw, "override", "channel") == [
        (10, 15, "override/on"),
        (25, 0, "override/off"),
        (40, 30, "override/on"),
        (60, 0, "channel/C3-M2"),
    ]
    assert "Comment/channel C3-M2" in mne.read_annotations(night / "eeg.vmrk").description
    assert read_hypnogram(stages_file(tmp_path / name)).epochs().tolist() == [3, 3]


@pytest.mark.parametrize("name", ["a.edf", "bids"])
def test_an_experts_stages_stand_apart_from_the_live_ones(tmp_path, name):
    night = written_night(tmp_path / "night", seconds=119)
    onsets_s, durations_s = np.array([-40.0, -10, 30, 90, 120]), np.array([30.0, 40, 60, 30, 30])
    keep_hypnogram(night, Hypnogram(onsets_s, durations_s, np.array([0, 1, -1, 4, 2])))
    (raw,) = exported(night, tmp_path / name)
    assert spans(raw, "expert") == [
        (0, 30, "expert/N1"),
        (30, 60, "expert/?"),
        (90, 29, "expert/R"),
    ]
    assert spans(raw, "Sleep stage") == [(0, 90, "Sleep stage N3")]
    assert read_hypnogram(stages_file(tmp_path / name)).epochs().tolist() == [3, 3, 3]
    (blind,) = exported(night, tmp_path / f"blind-{name}", "--blind")
    assert spans(blind, "") == []


def test_many_brief_targets_do_not_make_bids_durations_look_like_minutes(tmp_path):
    onsets_s = np.arange(31, 68, 2.4)
    rows = [Delivery(trial_at(s, duration_s=0.04), "delivered", s) for s in onsets_s]
    exported(written_night(tmp_path / "night", rows), tmp_path / "bids")
    assert read_hypnogram(stages_file(tmp_path / "bids")).end_s == 60


@pytest.mark.parametrize(
    ("fall_db", "about", "is_shown"), [(3, {}, 0), (0, {}, 1), (3, {"condition": "stim"}, 1)]
)
def test_a_blinded_nights_own_markers_hide_the_level_rules_course(
    tmp_path, fall_db, about, is_shown
):
    rows, overrides = [Delivery(trial_at(10), "delivered", 10)], [f"level_rule.fall_db={fall_db}"]
    written_night(tmp_path, rows, overrides=overrides, study={"id": "a"}, **about)
    assert (tmp_path / "eeg.vmrk").read_text(encoding="utf-8").count("level_db/") == is_shown
