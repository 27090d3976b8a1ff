"""Each preset's defining rule, in the events of a simulated real recording."""

import itertools
from collections import Counter

import numpy as np
import pytest

from closedloop import load_settings, read_session, simulate
from closedloop.analysis.precision import Precision
from closedloop.analysis.report.methods import methods_of
from closedloop.analysis.report.tables import night_tables
from closedloop.analysis.targets import true_phases_deg
from closedloop.formats.recordings.choose import open_recording
from closedloop.resources import shipped
from closedloop.streams.sleeper import LABELS, RATE_HZ, Sleeper
from tests.rigs.data import FRONTAL
from tests.rigs.nights import frontal_trials
from tests.rigs.signals import write_edf
from tests.rigs.written import measured

PRESETS = shipped("configs", "protocols")


@pytest.fixture
def run(data_dir, tmp_path):
    def run(name, *overrides):
        trials = frontal_trials(tmp_path, PRESETS / name, ["simulate.latency_ms=30", *overrides])
        return trials, methods_of(read_session(tmp_path), "stim")

    return run


def onsets(trials):
    return np.array([trial.onset_s for trial in trials])


def precision(trials, target_deg=90):
    phases_deg = true_phases_deg(open_recording(FRONTAL), "F3", onsets(trials))
    return Precision.of(phases_deg, 16, target_deg)


def test_ngo_2013_is_pairs_of_clicks_and_a_pause(run):
    trials, methods = run("ngo2013.toml")
    steps = [(b.rank, b.onset_s - a.onset_s) for a, b in itertools.pairwise(trials)]
    assert [step_s for rank, step_s in steps if rank == 2][:8] == pytest.approx(
        [1.075] * 8, abs=1e-4
    )
    assert min(step_s for rank, step_s in steps if rank == 1) >= 2.55
    assert {(trial.type, trial.duration_s) for trial in trials} == {("on", 0.05)}
    assert "-80 µV" in methods
    assert "1075 ms apart. A pause of 2.5 s" in methods


def test_papalambros_2017_is_five_consecutive_waves_on_and_five_off(run):
    trials, _ = run("papalambros2017.toml")
    blocks = [list(block) for _, block in itertools.groupby(trials, lambda trial: trial.block)]
    sizes = Counter(map(len, blocks))
    assert max(sizes) == sizes.most_common(1)[0][0] == 5
    assert max(np.diff(onsets(block)).max(initial=0) for block in blocks) <= 2
    assert all((trial.type == "on") == (trial.block % 2 == 1) for trial in trials)
    found = precision(trials)
    assert np.median(np.diff(onsets(trials))) <= 1.4
    assert found.per_minute >= 30
    assert found.sd_deg <= 30


def test_timed_windows_last_6_s_and_take_nearly_every_wave(run, tmp_path):
    trials, _ = run("timed-windows.toml")
    gate = read_session(tmp_path).rows("gate")
    times_s = [float(row["onset"]) for row in gate]
    open_s = np.cumsum([0, *np.diff(times_s) * [row["status"] == "open" for row in gate[:-1]]])
    into_s = np.interp([trial.newest_s for trial in trials], times_s, open_s) % 12
    is_clear = np.abs((into_s + 3) % 6 - 3) > 0.1
    assert ((into_s < 6) == [trial.type == "on" for trial in trials])[is_clear].all()
    assert len(trials) / (open_s[-1] / 60) > 40


def test_ngo_and_staresina_2022_gives_each_kind_its_phase_and_sound_equally_often(run):
    trials, methods = run("ngo-staresina2022.toml")
    counts = Counter((trial.kind, trial.sound) for trial in trials)
    assert set(counts) == {
        ("up", "cue-low.wav"),
        ("down", "cue-high.wav"),
        ("control", "cue-middle.wav"),
    }
    assert max(counts.values()) - min(counts.values()) <= 1
    for kind, aim_deg in (("up", 90), ("down", 270)):
        assert abs(precision([t for t in trials if t.kind == kind], aim_deg).mean_deg) < 12
    assert '"down" (cue-high.wav, at 270°)' in methods


def test_open_loop_cues_come_10_s_apart_rise_and_rest(run, tmp_path):
    trials, methods = run("open-loop-cueing.toml", "level_rule.arousal_within_s=9")
    assert np.diff(onsets(trials)).min() == pytest.approx(10)
    assert not np.round(onsets(trials) % 10, 3).any()
    assert np.ptp(list(Counter(trial.sound for trial in trials).values())) <= 1
    assert -45 < max(trial.level_db for trial in trials) <= -39
    falls = [row for row in read_session(tmp_path).rows("level") if row["status"] == "lowered"]
    assert falls
    for fall_s in (float(row["onset"]) for row in falls):
        assert not any((onsets(trials) > fall_s + 0.03) & (onsets(trials) < fall_s + 300))
    assert all(words in methods for words in ("white noise", "rested for 300 s", "180 min"))


@pytest.mark.parametrize("preset", sorted(PRESETS.glob("*.toml")), ids=lambda path: path.stem)
def test_each_preset_sounds_on_the_demos_sleeper_within_its_two_minutes(tmp_path, preset):
    recording = write_edf(tmp_path / "a.edf", Sleeper().read(0, 120 * 250), RATE_HZ, LABELS)
    assert simulate(recording, tmp_path / "out", load_settings(preset)).on >= 2


def test_a_level_finding_night_sets_three_levels_side_by_side(run, tmp_path):
    trials, _ = run("level-finding.toml")
    assert min(np.diff(onsets(trials))) >= 5
    night = measured(tmp_path)
    table = night_tables(night)["trial"]
    assert [row[:2] for row in table.rows] == [
        ["soft", "-57.0"],
        ["middle", "-51.0"],
        ["loud", "-45.0"],
    ]
    assert {"evoked wave, µV, on less off", "aroused, %, on / off"} <= set(table.header)
    assert all(own["on_sweeps"] >= 0.8 * own["on_targets"] > 8 for own in night.by("kind").values())
