"""A night's figures and Methods, in designs other than the default."""

from dataclasses import replace

import numpy as np
import pytest

from closedloop import read_session
from closedloop.analysis.comparison import compare
from closedloop.analysis.identity import identify
from closedloop.analysis.night import measure_night
from closedloop.analysis.report.group_methods import group_methods
from closedloop.analysis.report.methods import methods_of
from closedloop.analysis.report.tables import night_tables
from closedloop.analysis.report.tidy import write_targets
from closedloop.analysis.report.words import troubles, verdict
from closedloop.formats.hypnograms.hypnogram import read_hypnogram
from closedloop.formats.tables import read_table
from tests.rigs.written import (
    K_COMPLEX_UV,
    RATE_HZ,
    answering,
    measured,
    noise_uv,
    target,
    targets,
    written_night,
)


def test_a_blocks_power_leaves_out_the_time_that_its_gate_was_closed(tmp_path):
    times_s = np.arange(300 * RATE_HZ) / RATE_HZ
    is_closed = (times_s > 32) & (times_s < 200)
    eeg_uv = noise_uv(300) + np.where(is_closed, 100, 40) * np.sin(2 * np.pi * times_s)
    trials = [target(10), target(220), *(target(s, type="off", block=2) for s in (240, 280))]
    gate = [(0, "open"), (32, "paused"), (200, "open")]
    found = measured(written_night(tmp_path, eeg_uv, trials, gate=gate)).measures
    for trial_type in ("on", "off"):
        assert found[f"{trial_type}_block_slow_wave_power_db"] == pytest.approx(29.03, abs=0.1)


def test_targets_in_n2_are_not_among_those_a_minute_of_n3(tmp_path):
    trials = [replace(t, stage="N2" if t.onset_s < 120 else "N3") for t in targets(22, 10.0)]
    written_night(tmp_path, noise_uv(240), trials, stages=["N2"] * 4 + ["N3"] * 4)
    assert measured(tmp_path).measures["targets_per_n3_min"] == 11 / 2
    (expert := tmp_path / "expert.txt").write_text("N2\n" * 6 + "N3\n" * 2)
    session = read_session(tmp_path)
    night = measure_night(session, identify(session), read_hypnogram(expert))
    assert (
        night.measures["targets_per_n3_min"]
        == night.by("kind")["default"]["targets_per_n3_min"]
        == 5
    )


def test_methods_give_the_certainty_inside_a_train(tmp_path):
    overrides = ["detector.kind=forecast", "protocol.train=3"]
    written_night(tmp_path, noise_uv(1), [], overrides=overrides)
    assert "first sound, a certainty of 0.55" in methods_of(read_session(tmp_path), "stim")


@pytest.mark.parametrize(
    ("sham_meter_db", "sound", "noise"),
    [(90, "60 dB SPL", "35 to 45 dB SPL"), (0, "-40 dB of full", "-55 dB of full")],
)
def test_a_studys_methods_give_all_levels_in_one_unit(tmp_path, sham_meter_db, sound, noise):
    nights = []
    for condition, meter_db in (("stim", 100), ("sham", sham_meter_db)):
        overrides = ["masking.noise=pink", f"audio.full_scale_spl_db={meter_db}"]
        about = {"overrides": overrides, "condition": condition}
        nights.append(
            measured(written_night(tmp_path / condition, noise_uv(60), targets(5), **about))
        )
    methods = group_methods(compare(nights))
    assert f"pink noise at {sound}" in methods
    assert f"in both conditions, at {noise}" in methods


KINDS = 'protocol.trials=[{name="cue"},{name="noiseControl"}]'


def test_a_control_and_a_silent_cue_stay_out_of_the_pooled_response(tmp_path):
    trials = targets(
        18,
        kind=("cue", "noiseControl", "cue"),
        sound=("word.wav", "word.wav", "nothing.wav"),
        level_db=(-40, -40, -np.inf),
    )
    eeg_uv = answering(noise_uv(160), trials[::3])
    night = measured(written_night(tmp_path, eeg_uv, trials, overrides=[KINDS]))
    whole = pytest.approx(K_COMPLEX_UV, rel=0.05)
    assert night.measures["on_evoked_uv"] == night.by("kind")["cue"]["on_evoked_uv"] == whole
    assert night.by("kind")["noiseControl"]["on_evoked_uv"] == pytest.approx(0, abs=3)
    assert night.by("sound")["word.wav"]["on_evoked_uv"] == whole
    assert night.by("sound")["nothing.wav"]["on_sweeps"] == 6
    assert night.responses.controls == ["noiseControl", "nothing.wav"]


def test_each_target_has_a_row_that_says_why_it_was_left_out(tmp_path):
    trials = [target(10), target(11, rank=2), target(13), target(30), target(50, kind="=b")]
    eeg_uv = answering(noise_uv(90), trials[:1])
    eeg_uv[0, 31 * RATE_HZ : 32 * RATE_HZ] += noise_uv(1, size_uv=30)[0]
    late = (70, "on", "late", "", 0.05, target(70), -40)
    written_night(tmp_path, eeg_uv, trials, gate=[(0, "open"), (52, "movement")], events=[late])
    night = measured(tmp_path)
    write_targets(tmp_path / "targets.tsv", [night])
    rows = read_table(tmp_path / "targets.tsv")
    assert [(row["trial"], row["rejected"], row["aroused"]) for row in rows] == [
        ("default", "", "0"),
        ("default", "later in a train", "0"),
        ("default", "too soon after another", "0"),
        ("default", "fast activity", "0"),
        ("=b", "", "1"),
        ("default", "late", ""),
    ]
    assert float(rows[0]["evoked_uv"]) == pytest.approx(K_COMPLEX_UV, rel=0.05)
    assert (rows[3]["evoked_uv"], rows[0]["level_db"], rows[0]["stage"]) == ("", "-40", "N3")
    assert float(rows[0]["true_phase_deg"]) == pytest.approx(night.phases_deg[0] % 360, abs=0.01)
    assert "2 of the 5 on targets could be analysed" in verdict(night)


def test_a_night_tells_when_artefacts_take_more_on_sweeps_than_off(tmp_path):
    trials = targets(24, type=("on", "off"))
    eeg_uv = answering(noise_uv(210), trials[:16:2], size=6)
    told = troubles(measured(written_night(tmp_path, eeg_uv, trials)))
    assert any("took 67% of on sweeps and 0% of off sweeps" in text for text in told)


def test_sweeps_that_an_expert_calls_wake_and_those_too_crowded_for_spindles_are_told(tmp_path):
    trials = sorted([*targets(10, 10.0), target(12), target(22)], key=lambda trial: trial.onset_s)
    session = read_session(written_night(tmp_path, noise_uv(120), trials))
    (expert := tmp_path / "expert.txt").write_text("N2\nN3\nN3\nW\n")
    night = measure_night(session, identify(session), read_hypnogram(expert))
    assert any("2 of the 10 on sweeps lie outside" in text for text in troubles(night))
    counts = [row[1].partition("(n ")[2] for row in night_tables(night)["response"].rows]
    assert counts[:3] == ["10)", "10)", "8)"]
