"""What the record and the protocol make of each sound's fate, on the made-up clock."""

import numpy as np
import pytest
import soundfile

from closedloop import load_settings, read_session
from closedloop.analysis.report.methods import methods_of
from closedloop.analysis.report.pages import report_night
from closedloop.analysis.report.words import checks, verdict
from closedloop.formats.tables import read_table
from closedloop.live.commands import Level, Pause
from closedloop.live.resume import carried_over
from tests.rigs.world import World

OPEN_LOOP = ["detector.kind=open_loop", "gate.stable_s=0", "protocol.off=0"]
RISING = ["detector.interval_s=1", "level_rule.rise_db=1", "level_rule.rise_every_s=2"]


def night_of(monkeypatch, folder, trouble, *overrides):
    world = World(monkeypatch, load_settings(overrides=[*OPEN_LOOP, *overrides]))
    world.trouble = trouble
    world.night(folder, 45)
    return world, read_session(folder)


def test_a_mistimed_sound_counts_for_the_schedule_the_cues_the_level_and_a_resume(
    tmp_path, monkeypatch
):
    kinds = "protocol.trials=[{name='a'}, {name='b'}]"
    world, done = night_of(
        monkeypatch, tmp_path, "mistimed", *RISING, kinds, "schedule.max_sounds=6"
    )
    assert [row["status"] for row in done.rows("on")] == ["mistimed"] * len(world.heard_s)
    assert sorted(trial.kind for trial in done.begun) == list("aaabbb")
    assert done.begun[-1].level_db > -45
    assert len(carried_over([tmp_path], done.settings).progress.begun) == 6


def test_the_report_tells_of_mistimed_sounds_and_measures_none(tmp_path, monkeypatch):
    world, _ = night_of(monkeypatch, tmp_path, "mistimed", "detector.interval_s=3")
    night = report_night(tmp_path)
    assert night.measures["mistimed_targets"] == len(world.heard_s) > 3
    assert night.measures["on_sweeps"] == 0
    assert "no sound was played" not in verdict(night)
    assert "sounds are on time: NO" in map(str, checks(night))


def test_the_report_counts_no_silent_cue_as_a_sound(tmp_path, monkeypatch):
    soundfile.write(tmp_path / "none.wav", np.zeros(800), 8000)
    kinds = f"protocol.trials=[{{sounds=['pink noise', '{tmp_path}/none.wav']}}]"
    night_of(monkeypatch, tmp_path / "a", None, *RISING, kinds, "schedule.max_sounds=6")
    night = report_night(tmp_path / "a")
    night.session.about["device"] = {"rate_hz": 48000}
    assert "3 sounds were delivered, and 3 silent cues" in verdict(night)
    assert "Trials with none.wav were silent" in methods_of(night.session, "stim")


def test_the_level_does_not_rise_on_sounds_that_never_played(tmp_path, monkeypatch):
    world, done = night_of(monkeypatch, tmp_path, "late", *RISING)
    assert not world.audio.any()
    assert len(done.rows("on")) > 10
    assert not done.rows("level")


def test_a_long_cue_has_its_row_from_its_onset_and_a_cut_amends_it(tmp_path, monkeypatch):
    soundfile.write(tmp_path / "a.wav", 0.5 * np.sin(np.arange(8 * 8000)), 8000)
    cue = f"protocol.trials=[{{sounds='{tmp_path}/a.wav'}}]"
    world = World(monkeypatch, load_settings(overrides=[*OPEN_LOOP, cue]))
    loop = world.loop(tmp_path / "night")

    def rows_at(time_s):
        while world.now_s < time_s:
            loop.step()
        world.writer.flush()
        return read_session(tmp_path / "night").rows("on")

    assert [(row["status"], row["duration"]) for row in rows_at(40.2)] == [("delivered", "8")]
    rows_at(42)
    loop.commands.append(Pause(True))
    (row,) = rows_at(43)
    world.writer.close()
    assert row["detail"] == "cut short"
    assert float(row["duration"]) == pytest.approx(np.count_nonzero(world.audio) / 1000, abs=0.002)
    assert read_table(tmp_path / "night" / "events.tsv")[-1]["trial_type"] == "cut"


def test_a_turn_down_just_after_a_rise_is_logged_after_it(tmp_path, monkeypatch):
    world = World(monkeypatch, load_settings(overrides=[*OPEN_LOOP, *RISING]))
    loop = world.loop(tmp_path)
    while loop.snapshot().level_db == -45:
        loop.step()
    loop.commands.append(Level(-55))
    loop.step()
    world.writer.close()
    done = read_session(tmp_path)
    assert carried_over([tmp_path], done.settings).commands[0] == Level(-55)
