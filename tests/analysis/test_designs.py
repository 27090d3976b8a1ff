"""A night's figures and Methods, in designs other than the default."""

from dataclasses import replace

import numpy as np
import pytest

from closedloop import read_session
from closedloop.analysis.identity import identify
from closedloop.analysis.night import measure_night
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
