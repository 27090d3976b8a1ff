import logging
import threading
from contextlib import closing

import pytest

from closedloop import read_session
from tests.rigs.data import ROOT, set_flags
from tests.rigs.live import CARD, LONG_S, PATIENCE_S, Amplifier, night, process, until
from tests.rigs.signals import slow_waves
from tests.rigs.terminal import Terminal

pytestmark = pytest.mark.realtime


def test_a_paused_terminal_does_not_freeze_the_console(tmp_path):
    log, demo = tmp_path / "session.log", ("demo", "--silent", "--out", tmp_path)
    env = {"QT_QPA_PLATFORM": "offscreen"}
    with closing(Terminal()) as terminal, process(*demo, terminal=terminal, env=env) as child:
        until(lambda: "Expect N3" in terminal.text())
        terminal.pause()
        until(lambda: log.exists() and "The console is drawing" in log.read_text())
        assert child.poll() is None


def test_a_paused_terminal_holds_up_neither_the_recording_nor_the_report(null_sink, tmp_path):
    def recorded_s():
        return (tmp_path / "eeg.eeg").stat().st_size / (250 * 3 * 4)

    def faults():
        return " ".join(row["detail"] for row in read_session(tmp_path).rows("fault"))

    with closing(Amplifier(slow_waves(LONG_S))) as amplifier, closing(Terminal()) as terminal:
        settings = set_flags([f"stream.name={amplifier.name}", *CARD])
        run = "run", "--headless", "--condition", "stim", "--out", tmp_path
        config = "--config", ROOT / "examples" / "plugins.toml"
        with process(*run, *config, *settings, terminal=terminal) as child:
            terminal.pause()
            until((tmp_path / "eeg.eeg").exists)
            amplifier.start()
            until(lambda: recorded_s() > 33)
            amplifier.unplug()
            until(lambda: "is lost" in faults())
            amplifier.plug_in()
            wanted_s = amplifier.time_s + 3
            until(lambda: recorded_s() > wanted_s)
            child.terminate()
            until((tmp_path / "report.html").exists)
            terminal.resume()
            assert child.wait(PATIENCE_S) == 0
        assert "is lost" in terminal.text()
    assert read_session(tmp_path).rows("end")[0]["status"] == "stopped"


def test_a_programs_own_stuck_log_handler_holds_up_nothing(tmp_path):
    free, said = threading.Event(), []

    class Stuck(logging.Handler):
        def emit(self, record):
            if record.levelno >= logging.WARNING:
                free.wait(2 * PATIENCE_S)
                said.append(record.getMessage())

    logging.getLogger().addHandler(handler := Stuck())
    try:
        with night(Amplifier(slow_waves(LONG_S), stamp=lambda t: t + 5), tmp_path) as session:
            try:
                until(lambda: session.summary.duration_s > 35)
            finally:
                free.set()
    finally:
        logging.getLogger().removeHandler(handler)
    assert any("in the future" in text for text in said)
