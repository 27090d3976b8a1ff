"""A study from its making to its comparison, by the windows alone."""

import json
import multiprocessing
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from functools import partial
from multiprocessing.connection import Connection
from types import SimpleNamespace

import pytest

from closedloop import load_settings
from closedloop.cli.main import main
from closedloop.gui.console.window import Console
from closedloop.gui.setup.window import Setup
from closedloop.live.plan import Plan, open_night
from tests.rigs.live import EVERY_WAVE, LENIENT, LONG_S, PATIENCE_S, Amplifier, unique_name
from tests.rigs.qt import click
from tests.rigs.signals import Always, slow_waves, write_edf

pytestmark = pytest.mark.realtime


def told(setup):
    return setup.checklist.toPlainText()


def cells(table, row):
    return [table.item(row, column).text() for column in (0, 1, 2, 4, 5)]


@pytest.mark.timeout(480)
def test_a_study_is_made_run_unblinded_and_compared(
    null_sink, spin, console, opened_outside, tmp_path
):
    name, data = unique_name(), slow_waves(LONG_S)
    recording = write_edf(tmp_path / "a.edf", data)
    rig = "audio.buffer_ms=100", *EVERY_WAVE, LENIENT
    plan = Plan(load_settings(overrides=["gate.stable_s=0", "protocol.pause_s=3", *rig]))
    recorded_s = {}
    for number in (1, 2):
        with closing(Amplifier(data, name=name, warm_s=0)) as amplifier:
            amplifier.start()
            setup = Setup(plan)
            setup.show()
            study = setup.night.study_window
            click(setup.night.studies)
            if number == 1:
                click(study.new)
                study.making.folder.setText(str(tmp_path / "study"))
                study.making.participants.setValue(2)
                click(study.making.yes)
                study.table.selectRow(1)
                click(study.set_up)
                setup.source.replay.setText(str(recording))
                spin(lambda s=setup: "not had night 1" in told(s) and "would use up" in told(s))
                setup.source.replay.clear()
                click(setup.night.studies)
            assert not study.compare.isEnabled()
            click(study.set_up)
            setup.source.stream.choose(name)
            setup.source.card.choose("pulse, ALSA")
            spin(setup.start.isEnabled)
            click(setup.start)
            setup.close()
            setup.probe.close()
        plan = setup.plan
        assert plan.out == tmp_path / "study" / f"P01-night{number}"
        with (
            closing(Amplifier(data, name=name)) as warm,  # spares the wait for the first stage
            console(partial(open_night, plan, stager=Always()), True) as (session, window),
        ):
            warm.start()
            spin(lambda s=session: s.summary.on >= 3 and s.summary.duration_s > 45)
            click(window.buttons.stop)
            click(window.buttons.confirm)
            assert session.wait(PATIENCE_S)
        recorded_s[number] = session.summary.duration_s

    study.open_study(plan.study)
    study.show()
    study.table.selectRow(0)
    (tmp_path / "anna.txt").write_text("3\n" * round(recorded_s[1] / 30))
    for codes in ("", "aasm"):
        click(study.attach)
        study.attaching.file.setText(str(tmp_path / "anna.txt"))
        study.attaching.codes.choose(codes)
        click(study.attaching.yes)
        spin(study.attach.isEnabled)
        assert ("“Codes” set to aasm" in study.banner.text()) == (not codes)
    name, number, state, stages, condition = cells(study.table, 0)
    assert (name, number, stages, condition) == ("P01", "1", "anna.txt", "hidden")
    assert state.startswith("short")
    click(study.unblind)
    assert "2 night(s) are still to run" in study.unblinding.words.text()
    click(study.unblinding.yes)
    spin(study.compare.isEnabled)
    assert {cells(study.table, row)[-1] for row in (0, 1)} == {"stim", "sham"}
    click(study.compare)
    spin(lambda: opened_outside)
    assert opened_outside == [plan.study / "comparison.html"]
    assert json.loads((plan.study / "comparison.json").read_text())["compared"] == ["P01"]
    study.close()


def test_stopping_ends_on_a_page_with_the_verdict(spin, opened_outside, tmp_path, monkeypatch):
    """The console of a real command runs here, in place of its own process."""
    pipes = []

    class InThisProcess:
        def __init__(self, target, args, daemon):
            pipes.append(Connection(os.dup(args[0].fileno())))

        def start(self): ...

        kill = join = start

    context = SimpleNamespace(Pipe=multiprocessing.Pipe, Process=InThisProcess)
    fake = SimpleNamespace(get_context=lambda kind: context)
    monkeypatch.setattr("closedloop.live.console.link.multiprocessing", fake)
    monkeypatch.setattr("closedloop.cli.watch.on_interrupt", lambda stop: nullcontext())
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    with ThreadPoolExecutor(1) as pool:
        never_open = "--set", "gate.stable_s=1800"
        ended = pool.submit(main, ["demo", "--silent", *never_open, "--out", str(tmp_path)])
        spin(lambda: pipes or ended.done())
        with closing(pipes[0]):
            window = Console(pipes[0])
            window.show()
            spin(lambda: window.frames > 30)
            click(window.buttons.stop)
            click(window.buttons.confirm)
            page = window.last_page
            spin(lambda: page.isVisible() and page.report.isEnabled())
            assert "No wave was targeted" in page.verdict.text()
            click(page.report)
            click(page.folder)
            assert opened_outside == [tmp_path / "report.html", tmp_path]
            assert not ended.done()
            assert window.close()
            window.deleteLater()
        assert ended.result(PATIENCE_S) == 0
