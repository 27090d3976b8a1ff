"""A resumed night has its own settings, and is never louder than either part asked for."""

import shutil
from contextlib import closing, contextmanager

import pytest

from closedloop import load_settings, read_session
from closedloop.analysis.report.methods import methods_of
from closedloop.formats.study import new_study
from closedloop.live.commands import Level
from closedloop.live.plan import Plan, open_night
from tests.rigs.live import LONG_S, Amplifier, record_on, until
from tests.rigs.signals import Always, slow_waves
from tests.rigs.studies import command, make_study, run, sets, write_protocol

pytestmark = pytest.mark.realtime
STEADY = "gate.stable_s=0", "protocol.off=0", "detector.kind=open_loop", "detector.interval_s=0.6"
RISING = "level_rule.rise_db=3", "level_rule.rise_every_s=1", "level_rule.rise_limit_db=15"


@pytest.fixture
def part(tmp_path):
    study = new_study(tmp_path / "study", 2)

    @contextmanager
    def opened(*overrides):
        again = "resume" * (study.state("P01", 1) != "new")
        with closing(Amplifier(slow_waves(LONG_S))) as amplifier:
            settings = load_settings(overrides=[f"stream.name={amplifier.name}", *overrides])
            plan = Plan(settings, tmp_path / "a", None, study.folder, "P01", 1, again)
            with open_night(plan, stager=Always(), silent=True) as session:
                amplifier.start()
                until(lambda: session.summary.duration_s)
                yield session
                session.stop("failed")

    return opened


def test_with_no_config_it_keeps_its_limit_on_sounds(part):
    with part(*STEADY, "schedule.max_sounds=2") as session:
        until(lambda: session.snapshot.verdict.reason == "schedule")
    with part() as session:
        until(lambda: session.summary.on or session.summary.duration_s > 43)
    assert session.summary.on == 0
    assert session.settings.detector.kind == "open_loop"


@pytest.mark.parametrize(
    ("first_db", "asked", "resumed_db"),
    [
        (-45, ["stimulus.level_db=-42"], -42),
        (-42, ["stimulus.level_db=-42"], -42),
        (-45, ["stimulus.level_db=-26"], -30),
        (-45, ["stimulus.max_level_db=-35"], -35),
        (-45, [], -30),
    ],
)
def test_a_night_raised_to_minus_30_resumes_no_louder_than_asked(part, first_db, asked, resumed_db):
    with part(f"stimulus.level_db={first_db}") as session:
        session.send(Level(-30))
    for overrides in (asked, []):
        with part(*overrides) as session:
            assert session.snapshot.level_db == resumed_db


@pytest.mark.parametrize("risen_db", [-42, -36])
def test_a_lower_rise_limit_holds_in_this_part_and_the_next(part, risen_db):
    with part(*STEADY, *RISING) as session:
        until(lambda: session.snapshot.level_db >= risen_db)
    for overrides in ((*STEADY, *RISING, "level_rule.rise_limit_db=6"), (*STEADY, *RISING)):
        with part(*overrides) as session:
            until(lambda: session.summary.on >= 2 and session.snapshot.level_db >= -39)
            record_on(session, 3)
        assert max(t.level_db for t in read_session(session.summary.folder).begun) == -39


def test_what_is_not_a_limit_stays_the_nights_own_and_other_sounds_are_refused(tmp_path, capsys):
    config = write_protocol(tmp_path / "lab")
    study = make_study(tmp_path / "study")
    first = run(study, "P01", 1, "--config", config, *sets("channels.phase=C3-M2")).settings
    assert not run(study, "P01", 1, "--resume", *sets("masking.noise=pink"))
    assert 'masking.noise: "none" → "pink"' in capsys.readouterr().err
    asked = sets("protocol.on=9", "stimulus.max_level_db=-12", "schedule.max_sounds=5")
    second = run(study, "P01", 1, "--resume", *asked).settings
    assert (second.protocol, second.stimulus) == (first.protocol, first.stimulus)
    assert (second.channels.phase, second.schedule.max_sounds) == ("C3-M2", 5)
    assert "not protocol.on: 3 → 9" in capsys.readouterr().err
    moved = shutil.move(config.parent, tmp_path / "elsewhere") / config.name
    assert run(study, "P01", 1, "--resume", "--config", moved).settings.schedule.max_sounds == 5


def test_after_a_move_and_an_amendment_it_has_its_own_plan_and_the_lower_ceiling(tmp_path, capsys):
    config = write_protocol(tmp_path / "lab")
    study = make_study(tmp_path / "study", "--config", config)
    run(study, "P01", 1, *sets("stimulus.level_db=-25"))
    shutil.rmtree(config.parent)
    changes = sets("protocol.on=9", "stimulus.max_level_db=-30")
    assert command("study", "amend", study, *changes, "--reason", "ethics") == 0
    second = run(shutil.move(study, tmp_path / "moved"), "P01", 1, "--resume")
    assert (second.settings.protocol.on, second.settings.stimulus.level_db) == (3, -30)
    assert "ethics. This night had begun before that" in methods_of(second, "stim")
    assert "quieter: stimulus.level_db: -25 → -30" in capsys.readouterr().err


def test_on_another_card_it_asks_for_a_level(tmp_path, null_sink, capsys):
    study = make_study(tmp_path / "study", "--config", write_protocol(tmp_path / "lab"))
    run(study, "P01", 1)
    assert not run(study, "P01", 1, "--resume", card="pulse")
    assert "does not carry over" in capsys.readouterr().err
    second = run(study, "P01", 1, "--resume", *sets("stimulus.level_db=-42"), card="pulse")
    assert second.rows("level")[0]["level_db"] == "-42"
    assert run(study, "P01", 2).settings.stimulus.level_db == -40


def test_under_a_rule_too_a_level_raised_by_hand_yields_to_the_one_asked_for(part):
    asked = *RISING, "stimulus.level_db=-40"
    with part(*asked) as session:
        session.send(Level(-31))
    with part(*asked) as session:
        assert session.snapshot.level_db == -40


def test_a_night_whose_session_is_gone_resumes_paused_with_its_own_settings(part, tmp_path):
    with part("stimulus.level_db=-60", "schedule.max_sounds=2"):
        pass
    shutil.rmtree(tmp_path / "a")
    with part() as session:
        assert (session.snapshot.paused, session.snapshot.level_db) == (True, -60)
        assert session.settings.schedule.max_sounds == 2


def test_masking_goes_down_with_a_ceiling_that_would_leave_it_no_room(tmp_path):
    masking = sets("masking.noise=pink", "masking.level_db=-35")
    study = make_study(tmp_path / "study", "--config", write_protocol(tmp_path / "lab"), *masking)
    run(study, "P01", 1)
    lower = sets("masking.noise=none", "stimulus.max_level_db=-36")
    assert command("study", "amend", study, *lower, "--reason", "ethics") == 0
    second = run(study, "P01", 1, "--resume").settings
    assert (second.masking.level_db, second.stimulus.level_db) == (-42, -42.1)


def test_on_a_replacement_computer_it_asks_for_a_level_once(tmp_path, null_sink, monkeypatch):
    study = make_study(tmp_path / "study", "--config", write_protocol(tmp_path / "lab"))
    run(study, "P01", 1, card="pulse")
    monkeypatch.setattr("socket.gethostname", lambda: "replacement")
    assert not run(study, "P01", 1, "--resume", card="pulse")
    assert run(study, "P01", 1, "--resume", *sets("stimulus.level_db=-42"), card="pulse")
    assert run(study, "P01", 1, "--resume", card="pulse")
