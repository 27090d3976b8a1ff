import re
from collections import Counter
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pylsl
import pytest

from closedloop import Settings, UserError, load_settings, read_session
from closedloop.cli.main import main
from closedloop.formats.study import Study, new_study
from closedloop.formats.tables import read_table
from closedloop.live.commands import Level, Lights, Pause
from closedloop.live.plan import Plan, open_night
from closedloop.settings import MARKER_STREAM
from tests.rigs.live import LONG_S, PATIENCE_S, Amplifier, until
from tests.rigs.signals import Always, slow_waves, write_edf


@pytest.mark.parametrize("count", [1, 2, 6, 7, 100])
def test_orders_are_counterbalanced_and_sealed(tmp_path, count):
    study = new_study(tmp_path, count)
    assert not any(b"sham" in path.read_bytes() for path in tmp_path.iterdir())
    nights = [[study.allocation(p, n).condition for n in (1, 2)] for p in study.participants]
    assert all(sorted(both) == ["sham", "stim"] for both in nights)
    firsts = Counter(first for first, _ in nights)
    assert abs(firsts["stim"] - firsts["sham"]) == count % 2
    with pytest.raises(UserError, match="never overwritten"):
        new_study(tmp_path, count)


def test_unblinding_reveals_and_is_recorded(tmp_path, capsys):
    assert main(["study", "new", "--participants", "2", "--out", str(tmp_path)]) == 0
    assert not Study(tmp_path).is_unblinded
    assert main(["study", "unblind", str(tmp_path)]) == 0
    assert capsys.readouterr().out.count("sham") == 2
    assert Study(tmp_path).is_unblinded


@pytest.mark.realtime
def test_a_night_is_resumed_or_repeated_only_when_told(tmp_path):
    study = new_study(tmp_path / "study", 2)
    replay = write_edf(tmp_path / "a.edf", slow_waves(LONG_S))
    plan = Plan(Settings(), tmp_path / "a", None, study.folder, "p1", 1, "", replay, True)

    def run(plan, why):
        with open_night(plan, stager=Always()) as session:
            twin = replace(plan, out=tmp_path / "twin", again="repeat")
            with pytest.raises(UserError, match="running now"), open_night(twin):
                pass
            session.stop(why)

    run(plan, "failed")
    with pytest.raises(UserError, match="interrupted"):
        run(plan, "stopped")
    run(replace(plan, again="resume"), "stopped")
    assert study.folders("P01", 1) == [tmp_path / "a", tmp_path / "a" / "part-2"]
    assert read_session(tmp_path / "a" / "part-2").about["participant"] == "P01"
    with pytest.raises(UserError, match="already done"):
        run(replace(plan, out=tmp_path / "b"), "stopped")
    run(replace(plan, out=tmp_path / "b", again="repeat"), "stopped")
    assert study.folders("P01", 1) == [tmp_path / "b"]
    with pytest.raises(UserError, match="P01 to P02"):
        run(replace(plan, participant="P03"), "stopped")


def study_plan(tmp_path, *overrides):
    study = new_study(tmp_path / "study", 2)
    replay = write_edf(tmp_path / "a.edf", slow_waves(LONG_S))
    settings = load_settings(overrides=overrides)
    return study, Plan(settings, tmp_path / "a", None, study.folder, "p1", 1, "", replay, True)


@pytest.mark.realtime
def test_a_log_that_excel_has_locked_costs_nothing(tmp_path, monkeypatch):
    study, plan = study_plan(tmp_path)
    real_open = Path.open

    def locked(path, mode="r", **options):
        if path.name == "log.tsv" and mode != "r":
            raise PermissionError(13, "Permission denied")
        return real_open(path, mode, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", locked)
        with open_night(plan, stager=Always()):
            assert study.state("P01", 1) == "running"
        assert (study.state("P01", 1), study.folders("P01", 1)) == ("done", [tmp_path / "a"])
    study.unblind()
    logged = [row["status"] for row in read_table(study.folder / "log.tsv")]
    assert logged == ["started", "stopped", "unblinded"]
    assert len(study.history("P01", 1)) == 2


@pytest.mark.realtime
def test_a_resumed_night_keeps_its_level_pause_lights_and_marker_source(tmp_path):
    _, plan = study_plan(tmp_path, "stimulus.level_db=-50", "stimulus.hearing_threshold_db=-62")
    sources = []

    def part(plan, *commands):
        with open_night(plan, stager=Always()) as session:
            first = session.snapshot
            found = pylsl.resolve_byprop("name", MARKER_STREAM, timeout=PATIENCE_S)
            sources.append(found[0].source_id())
            for command in commands:
                session.send(command)
            session.stop("failed")
        return first.level_db, first.paused, first.lights_off

    part(plan, Lights(off=True))
    again = replace(plan, settings=Settings(), again="resume")
    assert part(again, Level(-56), Pause(True)) == (-50, False, True)
    assert part(again, Pause(False)) == (-56, True, True)
    quieter = load_settings(overrides=["stimulus.level_db=-60"])
    assert part(replace(again, settings=quieter)) == (-60, False, True)
    last = read_session(tmp_path / "a" / "part-4")
    assert [(row["onset"], row["status"]) for row in last.rows("lights")] == [("0", "off")]
    assert last.settings.stimulus.hearing_threshold_db == -62
    assert len(set(sources)) == 1


@pytest.mark.realtime
def test_a_resumed_protocol_goes_on_where_it_was_and_its_level_is_not_shown(tmp_path):
    study = new_study(tmp_path / "study", 2)
    kinds = "protocol.trials=[" + ", ".join(f"{{name='{name}'}}" for name in "abcde") + "]"
    rule = "level_rule.rise_db=1", "level_rule.rise_every_s=1", "level_rule.rise_limit_db=4"

    def part(again, count):
        with closing(Amplifier(slow_waves(LONG_S))) as amplifier:
            overrides = [f"stream.name={amplifier.name}", "gate.stable_s=0", "protocol.off=0"]
            settings = load_settings(overrides=[*overrides, kinds, *rule, "schedule.max_sounds=10"])
            plan = Plan(settings, tmp_path / "a", None, study.folder, "p1", 1, again, silent=False)
            with open_night(plan, stager=Always(), silent=True) as session:
                session.override()
                until(lambda: session.snapshot.override_left_s)
                amplifier.start()
                until(lambda: session.summary.on >= count)
                if again:
                    until(lambda: session.snapshot.verdict.reason == "schedule")
                assert np.isnan(session.shown.level_db)
                assert not re.search(r"\bon \d", session.shown.status_line())
                session.stop("failed")
        return read_session(session.summary.folder)

    first = part("", 3)
    second = part("resume", 10 - len(first.trials))
    trials = first.trials + second.trials
    assert Counter(trial.kind for trial in trials) == dict.fromkeys("abcde", 2)
    assert second.trials[0].block > first.trials[-1].block
    assert second.trials[0].level_db >= first.trials[-1].level_db > -45
    assert max(trial.level_db for trial in trials) == -41
    began = [datetime.fromisoformat(done.about["start_time"]) for done in (first, second)]
    apart_s = (began[1] - began[0]).total_seconds()
    assert 599 - apart_s < float(second.rows_as_written("override")[0]["duration"]) < 600
