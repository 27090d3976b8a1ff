"""What the ear, the trigger port and LSL got, held against events.tsv."""

import numpy as np
import pytest

from tests.rigs.ear import steps_s, tones_in
from tests.rigs.null_sink import RATE_HZ
from tests.rigs.troubled_night import troubled_night
from tests.rigs.witness import hold_against_record


@pytest.mark.parametrize(
    ("seed", "condition"), [(0, "stim"), (1, "stim"), (2, "stim"), (3, "sham")]
)
def test_the_record_of_a_troubled_night_is_true(null_sink, tmp_path, seed, condition):
    heard = troubled_night(null_sink, tmp_path, seed, condition)
    found = hold_against_record(heard)
    assert found.faults == []
    assert heard.pulses
    assert bool(found.level_errors_db) == (condition == "stim")


def test_the_ear_tells_abutting_tones_apart_and_hears_a_missing_ramp():
    times_s = np.arange(4800) / RATE_HZ
    tone = 0.01 * np.sin(2 * np.pi * 1500 * times_s)
    ramp = np.sin(np.pi / 2 * np.clip(np.minimum(times_s, times_s[::-1]) / 0.005, 0, 1)) ** 2
    noise = np.random.default_rng(0).normal(0, 5e-5, 4800)
    audio = np.r_[
        tone * ramp,
        tone * ramp,
        0 * tone,
        (tone * ramp)[:2410],
        np.zeros(2390),
        0 * tone,
        noise,
        0 * tone,
    ]
    assert [(t.hz, round(t.level_db)) for t in tones_in(audio)] == [(1500, -43)] * 3
    assert steps_s(audio) == pytest.approx([0.35, 0.5, 0.6])
