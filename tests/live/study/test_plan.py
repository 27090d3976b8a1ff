"""A study holds its nights to its plan, and brings back what is each participant's."""

import json
import shutil
from contextlib import closing

import numpy as np
import pytest

from closedloop import Settings, load_settings, read_session
from closedloop.formats.study import Study
from closedloop.formats.tables import read_table
from closedloop.live.commands import LevelStep
from closedloop.live.plan import Plan, open_night
from closedloop.resources import shipped
from tests.rigs.live import CARD, LONG_S, Amplifier, process, until
from tests.rigs.null_sink import burst_onsets_s
from tests.rigs.signals import slow_waves
from tests.rigs.studies import command, edit_json, make_study, run, sets, write_cue, write_protocol

pytestmark = pytest.mark.realtime
OWN = "stimulus.level_db=-33", "stimulus.hearing_threshold_db=-45", "staging.n3_bias=-0.5"


@pytest.fixture
def config(tmp_path):
    return write_protocol(tmp_path / "lab")


@pytest.fixture
def study(config, tmp_path):
    return make_study(tmp_path / "study", "--config", config)


def test_a_moved_study_runs_its_plan_at_the_participants_level(config, null_sink, tmp_path):
    def night(study, number, *flags):
        with closing(Amplifier(slow_waves(LONG_S))) as amplifier:
            rig = sets(f"stream.name={amplifier.name}", *CARD)
            which = "--study", study, "--participant", "P01", "--night", number
            with process("run", "--headless", *which, *rig, *flags) as child:
                while "Recording into" not in (line := child.stdout.readline()):
                    assert line, "the night did not start"
                amplifier.start()
                folder = study / f"P01-night{number}"
                until(lambda: len({t.sound for t in read_session(folder).trials}) == 3)
                until(lambda: len(read_session(folder).onsets_s("on")) >= 3)
                child.terminate()
                child.communicate()
        return read_session(folder)

    study = make_study(tmp_path / "study", "--config", config, "--seed", 1)
    assert Study(study).allocation("P01", 2).condition == "stim"
    before = night(study, 1, *sets(*OWN)).settings
    moved = shutil.move(study, tmp_path / "another [computer]")
    shutil.rmtree(config.parent)
    with null_sink.recording() as played:
        second = night(moved, 2)
    assert {t.sound for t in second.trials} == {"a/x.wav", "b/x.wav", "ü [1].wav"}
    assert {t.level_db for t in second.trials} == {-33}
    assert len(burst_onsets_s(played())) >= 3
    assert 20 * np.log10(np.abs(played()).max() / np.sqrt(2)) == pytest.approx(-33, abs=1)
    after = second.settings
    assert (after.stimulus, after.detector, after.gate) == (
        before.stimulus,
        before.detector,
        before.gate,
    )
    assert (after.protocol.on, after.protocol.off, after.staging.n3_bias) == (3, 1, -0.5)


def test_a_night_that_would_depart_is_refused_with_the_difference(study, config, capsys):
    assert not run(study, "P01", 1, *sets("protocol.on=2", "trigger.on_code=9"))
    assert "protocol.on: 3 → 2\ntrigger.on_code: 1 → 9" in capsys.readouterr().err
    assert Study(study).state("P01", 1) == "new"
    done = run(study, "P01", 1, "--config", config)
    assert all(name.startswith(str(study)) for name in done.settings.protocol.trials[0].sounds)
    write_cue(config.parent / "cues" / "a" / "x.wav", 501)
    assert not run(study, "P01", 2, "--config", config)
    assert "→ other content" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("files/a/x.wav", lambda path: write_cue(path, 501)),
        ("files/deep.py", lambda path: path.unlink()),
        ("plan.toml", lambda path: path.write_bytes(path.read_bytes().replace(b"on = 3", b"on=4"))),
    ],
)
def test_a_plan_that_was_changed_in_place_is_refused_until_it_is_amended(
    study, config, capsys, name, spoil
):
    spoil(study / "plan-1" / name)
    assert not run(study, "P01", 1)
    assert name in capsys.readouterr().err
    assert command("study", "amend", study, "--config", config, "--reason", "put back") == 0
    assert run(study, "P01", 1)


def test_another_stager_under_the_same_name_is_refused(tmp_path, capsys, monkeypatch):
    study = make_study(tmp_path / "study", *sets("protocol.on=3"))
    monkeypatch.setattr("closedloop.staging.choose.SHIPPED", {"default": "patanaik"})
    assert not run(study, "P01", 1)
    assert "not the one of the study's plan" in capsys.readouterr().err


def test_a_trained_model_moves_with_the_study(tmp_path):
    model = shutil.copytree(shipped("models", "stager"), tmp_path / "ours")
    study = make_study(tmp_path / "study", *sets(f"staging.model={model}"))
    shutil.rmtree(model)
    assert run(shutil.move(study, tmp_path / "moved"), "P01", 1).about["model"]["sha256"]


def test_a_plan_that_can_not_run_makes_no_study(config, tmp_path, capsys):
    (config.parent / "weights").write_text("")
    with (config.parent / "deep.py").open("a") as file:
        file.write("open(__file__.replace('deep.py', 'weights')).close()\n")
    new = "study", "new", "--participants", 2, "--out", tmp_path / "study", "--config", config
    assert command(*new) == 2
    assert "keeps that one file alone" in capsys.readouterr().err
    shutil.rmtree(config.parent / "cues")
    assert command(*new) == 2
    assert not any((tmp_path / "study").iterdir())


def test_an_amendment_is_logged_binds_later_nights_and_reaches_the_methods(study, capsys):
    run(study, "P01", 1, *sets("stimulus.level_db=-25"))
    amend = "study", "amend", study, "--reason"
    assert command(*amend, " ", *sets("protocol.on=4")) == 2
    (rig := study.parent / "rig.toml").write_text("[channels]\nphase = 'F4-M1'")
    assert command(*amend, "the wrong file", "--config", rig) == 2
    assert command(*amend, "nothing", *sets("protocol.on=3")) == 2
    assert (
        command(*amend, "=<b>two\twoke", *sets("protocol.on=4", "stimulus.max_level_db=-30")) == 0
    )
    assert read_table(study / "log.tsv")[-1]["reason"] == "=<b>two woke"
    assert not run(study, "P01", 2, *sets("protocol.on=3"))
    second = run(study, "P01", 2).settings
    assert (second.protocol.on, second.protocol.off, second.stimulus.level_db) == (4, 1, -30)
    assert "protocol.on: 3 → 4" in capsys.readouterr().err
    assert command("study", "unblind", study, "--yes") == command("report", study) == 0
    for page in ("P01-2/report", "comparison"):
        methods = json.loads((study / f"{page}.json").read_text(encoding="utf-8"))["methods"]
        assert "while blinded, with 1 night(s) run (protocol.on: 3 → 4;" in methods
        assert "The reason: =<b>two woke." in methods
        assert "<b>two" not in (study / f"{page}.html").read_text(encoding="utf-8")
    assert "amended" not in (study / "P01-1" / "report.json").read_text(encoding="utf-8")


def test_a_plan_may_fix_a_tunable_value_for_everyone(tmp_path, config, capsys):
    ngo = "--config", shipped("configs", "protocols", "ngo2013.toml")
    stager = f"staging.model={config.parent / 'deep.py'}:Deep"
    study = make_study(tmp_path / "study", *ngo, *sets(stager, "staging.n3_bias=0"))
    for fixed in ("detector.threshold_uv=-14.5", "staging.n3_bias=-1"):
        assert not run(study, "P01", 1, *sets(fixed))
    assert run(study, "P01", 1, *sets("detector.delay_ms=400"))
    assert run(study, "P01", 2, *ngo).settings.detector.delay_ms == 400
    assert run(study, "P02", 1).settings.detector.delay_ms == 480


def test_the_config_that_made_the_plan_leaves_a_participant_their_level(study, config, capsys):
    run(study, "P01", 1, "--config", config, *sets(*OWN))
    assert run(study, "P02", 1).settings.stimulus.level_db == -40
    capsys.readouterr()
    assert run(study, "P01", 2, "--config", config).settings.stimulus.level_db == -33
    said = capsys.readouterr().err
    assert "The level is P01's, -33 dB" in said
    assert "differs" not in said
    again = run(study, "P01", 2, "--repeat", *sets("stimulus.level_db=-40"))
    assert again.settings.stimulus.level_db == -40
    assert "stimulus.level_db: -33 → -40" in capsys.readouterr().err


@pytest.mark.parametrize(("step_db", "next_db"), [(-6, -46), (4, -40)])
def test_a_level_turned_down_by_hand_returns_lower(study, capsys, step_db, next_db):
    with closing(Amplifier(slow_waves(LONG_S))) as amplifier:
        settings = load_settings(overrides=[f"stream.name={amplifier.name}"])
        with open_night(Plan(settings, study / "a", None, study, "P01", 1), silent=True) as session:
            amplifier.start()
            until(lambda: session.summary.duration_s)
            session.send(LevelStep(step_db))
    assert run(study, "P01", 2).settings.stimulus.level_db == next_db
    assert f"changed by {step_db:+} dB" in capsys.readouterr().err


@pytest.mark.parametrize("other", [{"card": "Speakers, ALSA"}, {"computer": "bed-2"}])
def test_a_level_does_not_carry_over_to_another_card_unasked(
    study, config, null_sink, capsys, other
):
    run(study, "P01", 1, *sets(*OWN), card="pulse")
    edit_json(study / "participants" / "P01.json", lambda last: last.update(other))
    assert not run(study, "P01", 2, "--config", config, card="pulse")
    assert "does not carry over" in capsys.readouterr().err
    second = run(study, "P01", 2, *sets("stimulus.level_db=-50"), card="pulse").settings
    assert (second.stimulus.hearing_threshold_db, second.staging.n3_bias) == (0, -0.5)
    assert "had another sound card" in capsys.readouterr().err


def test_nor_does_the_level_that_a_plan_chose_for_its_card(config, tmp_path, null_sink, capsys):
    rig = sets("audio.device=Speakers", "trigger.port=COM3")
    study = make_study(tmp_path / "study", "--config", config, *rig)
    assert not run(study, "P01", 1, card="pulse")
    assert run(study, "P01", 1, *sets("stimulus.level_db=-40"), card="pulse")
    assert "plan had triggers, but tonight has no trigger port" in capsys.readouterr().err


@pytest.mark.parametrize("is_released", [False, True])
def test_a_study_with_no_plan_warns_of_a_night_unlike_the_last(
    config, tmp_path, capsys, is_released
):
    study = make_study(tmp_path / "study")
    rig = sets("channels.phase=C3-M2", f"trigger.port={tmp_path / 'port'}")
    run(study, "P01", 1, "--config", config, *rig)
    if is_released:
        shutil.rmtree(study / "participants", ignore_errors=True)
    capsys.readouterr()
    assert run(study, "P01", 2).settings.protocol == Settings().protocol
    said = capsys.readouterr().err
    for words in ("protocol.on: 3 → 2", "level_db: -40 → -45", '"C3-M2" → "F3-M2"', "triggers"):
        assert words in said
    assert "protocol.on: 3 → 2" in (study / "P01-2" / "session.log").read_text(encoding="utf-8")


def test_a_config_of_an_earlier_plan_undoes_neither_an_amendment_nor_a_level(study, config):
    run(study, "P01", 1, *sets("stimulus.level_db=-55"))
    command("study", "amend", study, *sets("stimulus.level_db=-48"), "--reason", "too loud")
    for night, level_db in ((("P01", 2), -55), (("P02", 1), -48)):
        assert run(study, *night, "--config", config).settings.stimulus.level_db == level_db


def test_a_value_that_is_no_longer_fixed_was_nobodys_tuning(config, tmp_path):
    study = make_study(tmp_path / "study", "--config", config, *sets("detector.threshold_uv=-60"))
    run(study, "P01", 1)
    command("study", "amend", study, "--config", config, "--reason", "to be tuned")
    assert run(study, "P01", 2).settings.detector.threshold_uv == -38


def test_with_no_plan_other_sounds_under_the_same_names_are_told_of(config, tmp_path, capsys):
    run(study := make_study(tmp_path / "study"), "P01", 1, "--config", config)
    run(study, "P01", 1, "--resume")
    assert "are not those of" not in capsys.readouterr().err
    write_cue(config.parent / "cues" / "new.wav", 600)
    for flags in ((1, "--resume"), (2, "--config", config)):
        run(study, "P01", *flags)
        assert "are not those of P01's night 1" in capsys.readouterr().err


def test_a_night_that_is_excluded_before_it_is_run_stays_so(study, capsys):
    command("study", "exclude", study, "--participant", 1, "--night", 1, "--reason", "a cold")
    run(study, "P01", 1)
    assert "will not be compared: a cold" in capsys.readouterr().err
    assert Study(study).exclusion("P01", 1)


def test_a_level_that_comes_with_a_threshold_is_the_participants(study, tmp_path):
    run(study, "P01", 1, *sets("stimulus.level_db=-30"))
    (own := tmp_path / "p01.toml").write_text("[stimulus]\nlevel_db=-40\nhearing_threshold_db=-52")
    assert run(study, "P01", 2, "--config", own).settings.stimulus.level_db == -40
