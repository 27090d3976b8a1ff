"""A night's figures and Methods, in designs other than the default."""

from dataclasses import replace

import numpy as np
import pytest

from closedloop import read_session
from closedloop.analysis.comparison import compare
from closedloop.analysis.identity import identify
from closedloop.analysis.night import measure_night
from closedloop.analysis.report.methods import group_methods, methods_of
from closedloop.formats.hypnograms.hypnogram import read_hypnogram
from tests.rigs.written import RATE_HZ, measured, noise_uv, target, targets, written_night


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
