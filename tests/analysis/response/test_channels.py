import numpy as np
import pytest

from closedloop.analysis.report.figures import scalp
from closedloop.analysis.report.scalp import scalp_maps
from tests.rigs.written import K_COMPLEX_UV, answering, measured, noise_uv, targets, written_night

TRIALS = targets(5)


def night_of(folder, labels, phase, sizes=0.0):
    eeg_uv = answering(noise_uv(60, channels=len(labels)), TRIALS, sizes)
    overrides = [f"channels.phase={phase}"]
    return measured(written_night(folder, eeg_uv, TRIALS, labels=labels, overrides=overrides))


@pytest.mark.parametrize(
    ("labels", "phase", "places"),
    [
        (
            ("EEG F3-A2", "c4:a1", "E1-M2", "Chin", "Status"),
            "F3-M2",
            {"F3-M2": "F3", "C4-M1": "C4"},
        ),
        (("F3", "FPZ", "EEG M1", "M2"), "F3-A2", {"F3-M2": "F3", "Fpz-M2": "Fpz"}),
        (
            ("F3-Cz", "O1-Cz", "M1-Cz", "M2-Cz"),
            "F3-(M1+M2)/2",
            {"F3-(M1+M2)/2": "F3", "O1-(M1+M2)/2": "O1"},
        ),
        (("F3-M2", "C3-M2", "Fp2-F8"), "F3-M2", {"F3-M2": "F3", "C3-M2": "C3", "Fp2-F8": ""}),
        (("A1", "A3", "C3", "EXG1"), "C3-EXG1", {"A1-EXG1": "", "A3-EXG1": "", "C3-EXG1": ""}),
        (("F3", "F4", "M2"), "(F3+F4)/2-M2", {"F3-M2": "F3", "F4-M2": "F4"}),
        (("F3-M2", "F4-M1"), "mean(F3-M2, F4-M1)", {"F3-M2": "F3", "F4-M1": "F4"}),
        (("F3-M2", "ECG"), "F3-M2", {}),
    ],
)
def test_each_eeg_channel_comes_against_the_phase_channels_reference(
    tmp_path, labels, phase, places
):
    assert night_of(tmp_path, labels, phase).places == places


def test_a_channel_has_its_own_response_and_its_own_artefacts(tmp_path):
    night = night_of(tmp_path, ("F3", "C3", "O1", "M2"), "F3-M2", np.c_[[1.5, 1, 9, 0.5]])
    found = {
        name: (own["on_sweeps"], own["on_evoked_uv"]) for name, own in night.by_channel.items()
    }
    assert found == {
        "F3-M2": (5, pytest.approx(night.measures["on_evoked_uv"])),
        "C3-M2": (5, pytest.approx(K_COMPLEX_UV / 2, rel=0.05)),
        "O1-M2": (0, pytest.approx(np.nan, nan_ok=True)),
    }
    key = "nrem_slow_wave_power_db"
    assert night.by_channel["F3-M2"][key] == pytest.approx(night.measures[key])
    assert night.by_channel["C3-M2"][key] == pytest.approx(night.measures[key] - 6, abs=0.3)


def test_a_stuck_electrode_is_no_channel_but_the_amplifiers_own_reference_is(tmp_path):
    eeg_uv = noise_uv(60, channels=4) * np.c_[[1, 0, 0, 1]] + np.c_[[0, 3000, 0, 0]]
    night = measured(written_night(tmp_path, eeg_uv, TRIALS, labels=("F3", "F4", "Cz", "M2")))
    found = {name: own["on_sweeps"] for name, own in night.by_channel.items()}
    assert found == {"F3-M2": 5, "F4-M2": 0, "Cz-M2": 5}


def test_a_map_shows_each_place_by_the_channel_that_most_have_and_none_that_few_have():
    values = {f"{site}-M2": (1.0, 5) for site in ("F3", "F4", "C3", "T4")}
    values |= {"F3-M1": (9.0, 4), "O1-M2": (9.0, 2), "O2-M2": (np.nan, 5)}
    plot = scalp_maps({"a": values}, {name: name[:2] for name in values}, 9 / 2)
    assert sorted(row[1] for row in plot.rows) == ["C3-M2", "F3-M2", "F4-M2", "T4-M2"]


def test_a_map_of_on_less_off_omits_a_channel_that_lost_its_off_sweeps(tmp_path):
    eeg_uv = noise_uv(80, channels=5)
    eeg_uv[1, 48 * 128 :] = 900
    trials = targets(8, type=["on"] * 4 + ["off"] * 4)
    labels = [f"{site}-M2" for site in ("F3", "F4", "C3", "C4", "O1")]
    night = measured(written_night(tmp_path, eeg_uv, trials, labels=labels))
    assert np.isfinite(night.by_channel["F4-M2"]["on_less_off_evoked_uv"])
    assert {row[1] for row in scalp(night).rows} == {*labels} - {"F4-M2"}
