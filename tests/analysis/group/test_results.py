"""A study's page, with a known response at the front of the head in real EEG."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from closedloop.analysis.group.outcomes import read_outcomes
from closedloop.analysis.report.pages import report_comparison
from closedloop.formats.recordings.choose import open_recording
from closedloop.formats.tables import read_table
from tests.rigs.data import FRONTAL
from tests.rigs.nights import k_complex_uv, spindle_uv
from tests.rigs.written import K_COMPLEX_UV, answering, measured, targets, written_night

SIZES = {"up": 1.0, "down": 0.5, "control": 0.0}
FRONT = {"F3": 1, "F4": 1, "C3": 0, "C4": 0, "O1": 0, "O2": 0}
GAINS = np.linspace(0.65, 1.35, 8)
PLAN = [
    *("channels.phase=F3", "protocol.train=2"),
    'protocol.trials=[{name="up"},{name="down"},{name="control"}]',
]


@pytest.fixture(scope="module")
def folder(data_dir, tmp_path_factory):
    """A participant's nights have the same EEG, but for a little noise and the response."""
    out = tmp_path_factory.mktemp("study")
    recording, rng = open_recording(FRONTAL), np.random.default_rng(0)
    firsts = targets(36, kind=tuple(SIZES))
    seconds = [replace(trial, onset_s=trial.onset_s + 2, rank=2) for trial in firsts]
    nights, lines = [], ["participant,night,<b>pairs"]
    for i, gain in enumerate(GAINS):
        for number, condition in enumerate(("stim", "sham")[:: (-1) ** i], 1):
            eeg_uv = recording.read(i * 70 * 256, (i * 70 + 330) * 256, range(6))
            eeg_uv += rng.normal(0, 1, eeg_uv.shape)
            for kind, size in SIZES.items() if condition == "stim" else ():
                eeg_uv = answering(
                    eeg_uv,
                    [trial for trial in firsts if trial.kind == kind],
                    gain * size * np.c_[[*FRONT.values()]],
                    lambda after_s: k_complex_uv(after_s) + spindle_uv(after_s),
                    256,
                )
            about = {"participant": f"P{i}", "night": number, "condition": condition}
            about |= {"labels": tuple(FRONT), "rate_hz": 256, "overrides": PLAN}
            nights.append(
                measured(written_night(out / f"{i}-{number}", eeg_uv, firsts + seconds, **about))
            )
            lines.append(f"P{i},{number},{20 + i + 4 * gain * (condition == 'stim')}")
    (out / "scores.csv").write_text("\n".join(lines))
    report_comparison(nights, out, outcomes=read_outcomes(out / "scores.csv"))
    return out


@pytest.fixture(scope="module")
def told(folder):
    return json.loads((folder / "comparison.json").read_text(encoding="utf-8"))


def figure(folder, name, **wanted):
    rows = read_table(folder / "comparison-figures" / f"{name}.tsv")
    return [row for row in rows if wanted.items() <= row.items()]


def share(found):
    return found["value"] / K_COMPLEX_UV


def test_the_headline_is_of_the_cues_alone_with_a_paired_t_test(told):
    found = told["stim_less_sham"]["on_evoked_uv"]
    assert share(found) == pytest.approx(0.75, abs=0.04)
    stim, sham = (
        [own[c]["on_evoked_uv"] for own in told["participants"].values()] for c in ("stim", "sham")
    )
    test = stats.ttest_rel(stim, sham)
    assert (found["low"], found["high"]) == pytest.approx(test.confidence_interval())
    assert (found["p"], found["effect_size"]) == pytest.approx(
        (test.pvalue, test.statistic / 8**0.5)
    )
    assert told["by_condition"]["on_evoked_uv"]["sham"] == pytest.approx(
        {"mean": np.mean(sham), "sd": np.std(sham, ddof=1)}
    )
    assert "leaves out control trials: control. By kind of trial: up +" in told["answer"]
    assert "of 576 in stim" in told["answer"]
    assert (told["primary"], told["caveats"]) == (None, [])


def test_kinds_and_places_in_a_train_have_their_own_responses(told):
    assert {k: share(own["on_evoked_uv"]) for k, own in told["by_trial"].items()} == pytest.approx(
        SIZES, abs=0.05
    )
    found = {
        tuple(own["trials"]): share(own["stim_less_sham"]["on_evoked_uv"])
        for own in told["contrasts"]
    }
    assert found == pytest.approx(
        {("up", "down"): 0.5, ("up", "control"): 1, ("down", "control"): 0.5}, abs=0.05
    )
    assert [share(own["on_evoked_uv"]) for own in told["by_rank"].values()] == pytest.approx(
        [0.75, 0], abs=0.05
    )


def test_the_scalp_map_shows_the_response_at_the_front(folder, told):
    rows = figure(folder, "scalp", measure="evoked wave, µV")
    found = {row["channel"]: float(row["value"]) / K_COMPLEX_UV / 0.75 for row in rows}
    assert found == pytest.approx(FRONT, abs=0.06)
    assert told["by_channel"]["F4"]["on_spindle_power_db"]["low"] > 1


def test_the_clusters_cover_the_true_times(told):
    def signs(test, time_s, hz=None):
        return [
            np.sign(own["summed_t"])
            for own in told["clusters"][test]
            if own["is_significant"] and own["from_s"] <= time_s <= own["to_s"]
            if hz is None or own["low_hz"] <= hz <= own["high_hz"]
        ]

    assert [signs("waveform", time_s) for time_s in (0.4, 0.7, 0.9, 1.2)] == [[-1], [-1], [1], [1]]
    assert signs("time_frequency", 1.1, 13) == [1]
    assert not signs("time_frequency", 3.5, 13)


def test_the_figures_show_stim_less_sham_and_true_standard_errors(folder):
    maps = figure(folder, "time-frequency", hz="13", time_s="1.1")
    stim, sham, difference = (float(row["power_db"]) for row in maps)
    assert maps[2]["group"] == "stim less sham"
    assert difference == pytest.approx(stim - sham, abs=1e-3)
    assert difference > 3
    (trough,) = figure(folder, "by-trial", group="up", time_s="0.55")
    depth_uv = k_complex_uv(0.55)
    assert float(trough["mean_uv"]) == pytest.approx(depth_uv, rel=0.06)
    assert float(trough["se_uv"]) == pytest.approx(stats.sem(depth_uv * GAINS), rel=0.1)


def test_events_and_the_labs_scores_are_compared_alike(folder, told):
    found = told["stim_less_sham"]
    assert found["on_oscillations_per_min"]["low"] > 0
    assert found["nrem_spindles_per_min"]["low"] > 0
    assert found["outcome:<b>pairs"]["value"] == pytest.approx(4)
    assert told["outcomes"][0]["r"] > 0.97
    assert len(figure(folder, "outcomes")) == 8
    assert len(read_table(folder / "comparison-targets.tsv")) == 16 * 72
    assert "<b>pairs" not in (folder / "comparison.html").read_text(encoding="utf-8")


def test_the_json_keeps_the_keys_of_earlier_releases(told):
    assert told.keys() >= {
        *("flow", "participants", "compared", "stim_less_sham", "by_condition"),
        *("by_trial", "by_sound", "stages_from", "caveats", "methods"),
    }
    assert told["stim_less_sham"]["on_less_off_evoked_uv"].keys() >= {
        "value",
        "low",
        "high",
        "count",
    }
