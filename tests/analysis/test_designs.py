"""A night's figures and Methods, in designs other than the default."""

import numpy as np
import pytest

from tests.rigs.written import RATE_HZ, measured, noise_uv, target, written_night


def test_a_blocks_power_leaves_out_the_time_that_its_gate_was_closed(tmp_path):
    times_s = np.arange(300 * RATE_HZ) / RATE_HZ
    is_closed = (times_s > 32) & (times_s < 200)
    eeg_uv = noise_uv(300) + np.where(is_closed, 100, 40) * np.sin(2 * np.pi * times_s)
    trials = [target(10), target(220), *(target(s, type="off", block=2) for s in (240, 280))]
    gate = [(0, "open"), (32, "paused"), (200, "open")]
    found = measured(written_night(tmp_path, eeg_uv, trials, gate=gate)).measures
    for trial_type in ("on", "off"):
        assert found[f"{trial_type}_block_slow_wave_power_db"] == pytest.approx(29.03, abs=0.1)
