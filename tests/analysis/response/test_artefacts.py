"""The artefact rule takes movements, and leaves slow waves."""

import numpy as np
import pytest

from closedloop.analysis.comparison import compare
from closedloop.analysis.response.artefacts import FLAWS, flaws_within
from tests.rigs.nights import movement_uv, real_n3, real_stage
from tests.rigs.written import (
    K_COMPLEX_UV,
    RATE_HZ,
    answering,
    measured,
    noise_uv,
    targets,
    written_night,
)


def test_a_k_complex_after_every_third_cue_in_real_n2_is_recovered(data_dir, tmp_path):
    eeg_uv = real_stage("018", "N2")[None, : 1220 * RATE_HZ]
    cues = targets(150)
    nights = [
        measured(written_night(tmp_path / condition, own_uv, cues, condition=condition))
        for condition, own_uv in (("stim", answering(eeg_uv, cues[::3])), ("sham", eeg_uv))
    ]
    assert nights[0].measures["rejected_sweeps"] == nights[1].measures["rejected_sweeps"] < 10
    found = compare(nights).differences["on_evoked_uv"]
    assert found.value == pytest.approx(K_COMPLEX_UV / 3, rel=0.1)


def test_movements_alone_give_no_effect(data_dir, tmp_path):
    eeg_uv, cues, rng = (
        real_n3("018")[None, : 1220 * RATE_HZ],
        targets(150),
        np.random.default_rng(0),
    )
    moved_uv = answering(eeg_uv, cues[::5], shape=lambda after_s: movement_uv(after_s, rng))
    nights = [
        measured(written_night(tmp_path / condition, own_uv, cues, condition=condition))
        for condition, own_uv in (("stim", moved_uv), ("sham", eeg_uv))
    ]
    assert nights[0].measures["rejected_sweeps"] >= nights[1].measures["rejected_sweeps"] + 27
    found = compare(nights).differences
    for name in ("on_slow_wave_power_db", "on_block_slow_wave_power_db", "on_spindle_power_db"):
        assert found[name].value == pytest.approx(0, abs=0.4)


def test_large_slow_waves_count_also_where_the_targets_had_none_and_a_guard_took_them(tmp_path):
    eeg_uv = noise_uv(300)
    eeg_uv[0, 150 * RATE_HZ :] += 250 * np.sin(2 * np.pi * np.arange(150 * RATE_HZ) / RATE_HZ)
    night = written_night(
        tmp_path,
        eeg_uv,
        targets(10),
        gate=[(0, "open"), *((at_s, "movement") for at_s in range(150, 300, 5))],
        overrides=["guards.max_amplitude_uv=100"],
    )
    found_db = measured(night).measures["nrem_slow_wave_power_db"]
    assert found_db == pytest.approx(10 * np.log10(250**2 / 4), abs=0.2)


def test_a_span_has_the_flaw_of_any_second_that_it_touches():
    flaws = np.array([0, 0, FLAWS.index("flat"), 0, 0])
    spans_s = np.array([(0, 2), (0, 2.1), (2.9, 4), (3, 5), (-0.1, 1), (4, 5.1)])
    told = [FLAWS[code] for code in flaws_within(flaws, *spans_s.T)]
    assert told == ["", "flat", "flat", "", "gap", "gap"]


@pytest.mark.parametrize(("hz", "is_rejected"), [(15, 0), (25, 1), (44, 1), (50, 0), (60, 0)])
def test_a_burst_of_fast_activity_is_rejected_but_no_spindle_or_mains(tmp_path, hz, is_rejected):
    def burst_uv(after_s):
        return 40 * np.exp(-0.5 * ((after_s - 1.5) / 0.3) ** 2) * np.sin(2 * np.pi * hz * after_s)

    eeg_uv = answering(noise_uv(60) + 30_000, targets(1), shape=burst_uv)
    night = measured(written_night(tmp_path, eeg_uv, targets(5)))
    assert night.responses.why_unused == ["fast activity" * is_rejected, "", "", "", ""]
