import os
import sys
from contextlib import closing
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from closedloop import load_settings, read_session
from closedloop.cli.main import main
from closedloop.errors import UserError
from closedloop.formats.recordings.choose import open_recording
from closedloop.live.commands import Override
from closedloop.live.session import LiveSession
from closedloop.settings import StreamSettings
from closedloop.streams import lsl
from closedloop.streams.boards.board import Board
from closedloop.streams.boards.bridge import Bridge
from closedloop.streams.boards.request import Request
from closedloop.streams.boards.worker import _with_backlog
from closedloop.streams.connection import open_inlet
from tests.rigs.boards import (
    FRONTAL_LABELS,
    RATE_HZ,
    board_processes,
    frontal_uv,
    has_gone,
    playback_command,
    write_playback,
)
from tests.rigs.data import FRONTAL_CHANNELS
from tests.rigs.live import EVERY_WAVE, LENIENT, LONG_S, await_targets, process, unique_name, until
from tests.rigs.signals import Always

# Making a `Board` opens nothing, so the tests of that may name real ones.
PORT = {"serial_port": "none"}


@pytest.mark.parametrize(
    ("asked", "name"),
    [
        ("MUSE_2_BOARD", "muse-2"),
        ("Muse S", "muse-s"),
        ("muse2", "muse-2"),
        ("cyton_daisy", "cyton-daisy"),
        ("-1", "synthetic"),
        ("1", "ganglion"),
    ],
)
def test_a_board_goes_by_a_forgiving_name_or_its_number(asked, name):
    assert Board(Request(asked, PORT)).name == name


def test_only_fixed_electrodes_keep_brainflows_names():
    assert Board(Request("muse-s")).labels == ("TP9", "AF7", "AF8", "TP10")
    assert Board(Request("cyton", PORT)).labels == tuple(f"#{n}" for n in range(1, 9))
    assert Board(Request("cyton", PORT, labels=("F3", "", "M2"))).labels[:3] == ("F3", "#2", "M2")
    assert Board(Request("muse-s", labels=("TP9-Fpz",))).labels[:2] == ("TP9-Fpz", "AF7")
    with pytest.raises(UserError, match="has the electrodes TP9, AF7, AF8, TP10, not F3, AF7"):
        Board(Request("muse-s", labels=("F3",)))


@pytest.mark.parametrize(
    ("board", "inputs", "message"),
    [
        ("cytn", {}, "Try cyton."),
        ("999", {}, "It has: "),
        ("cyton", {"serial_port": ""}, "needs --serial-port"),
        ("emotibit", {}, "has no EEG"),
        ("PLAYBACK_FILE_BOARD", {}, "needs --file and --master-board"),
        ("playback", {"file": "none.csv", "master_board": "crown"}, "no file none.csv"),
        ("playback", {"file": "empty.csv", "master_board": "crown"}, "is empty"),
        ("playback", {"file": "spaces.csv", "master_board": "crown"}, "between tabs"),
        ("playback", {"file": "a.csv", "master_board": "0"}, "12 column.*cyton writes 24"),
    ],
)
def test_a_mistake_is_refused_with_its_cure(tmp_path, monkeypatch, board, inputs, message):
    monkeypatch.chdir(tmp_path)
    write_playback("a.csv", np.zeros((1, 3)))
    (tmp_path / "empty.csv").touch()
    (tmp_path / "spaces.csv").write_text("0 " * 12)
    with pytest.raises(UserError, match=message):
        Board(Request(board, inputs))


def test_a_connection_that_fails_says_what_to_check(tmp_path):
    board = Board(Request("playback", write_playback(tmp_path / "a.csv", np.zeros((1, 3)))))
    (tmp_path / "a.csv").unlink()
    with closing(board), pytest.raises(UserError, match=r"does not connect.*Switch it on"):
        board.open(0)


def test_the_command_ends_a_mistake_with_one_message_and_status_2(tmp_path, monkeypatch, capfd):
    inputs = write_playback(tmp_path / "a.csv", np.zeros((1, 3)))
    command = playback_command(inputs, unique_name(), "123456789")
    assert main(command) == 2
    (message,) = capfd.readouterr().err.splitlines()
    assert "9 names, but there are 8 channels" in message
    monkeypatch.setitem(sys.modules, "brainflow", None)
    assert main(command) == 2
    assert 'pip install ".[boards]"' in capfd.readouterr().err


@pytest.mark.realtime
def test_a_silent_board_is_taken_up_again_under_a_name_that_stays_its_own(tmp_path, monkeypatch):
    # BrainFlow sleeps through a pause in the file, and meanwhile hangs if it is told to let go.
    monkeypatch.setattr("closedloop.streams.boards.bridge.LET_GO_S", 0.1)
    monkeypatch.setattr("closedloop.streams.boards.bridge.RETRY_S", 0.0)
    times_s = np.arange(25) / RATE_HZ + 1000 * (np.arange(25) >= 10)
    inputs = write_playback(tmp_path / "a.csv", np.zeros((1, 25)), times_s)
    name, heard = unique_name(), []

    def hear(news):
        if news.kind == "lost":
            rival.start(Request("synthetic", {"serial_number": name}, name))
            until(lambda: rival.news.kind != "connecting")
        heard.append(news.kind)

    with closing(Bridge()) as rival, closing(Bridge(hear)) as bridge:
        bridge.start(Request("playback", inputs, name))
        until(lambda: len(heard) == 5)
        assert heard == ["connecting", "streaming", "lost", "streaming", "ended"]
        assert "its own --name" in rival.news.text


@pytest.mark.realtime
def test_a_connection_that_hangs_is_replaced(monkeypatch):
    monkeypatch.setattr("closedloop.streams.boards.bridge.LET_GO_S", 0.1)
    monkeypatch.setattr("closedloop.streams.boards.bridge.RETRY_S", 0.0)
    name, heard = unique_name(), []
    with closing(Bridge(lambda news: heard.append(news.kind))) as bridge:
        bridge.start(Request("synthetic", {"serial_number": name}, name))
        inlet = open_inlet(lsl.find_stream(StreamSettings(name=name, wait_s=90)))
        until(inlet.samples_available)
        (worker,) = board_processes(os.getpid())
        worker.suspend()
        monkeypatch.setattr("closedloop.streams.boards.bridge.HUNG_S", 0.5)
        until(lambda: heard[:4] == ["connecting", "streaming", "lost", "streaming"])
        assert has_gone(worker)


def test_a_backlog_is_gathered_until_samples_come_at_their_own_pace():
    reads = [(np.ones((1, count)), np.ones(count)) for count in (300, 200, 25, 26)]
    board = SimpleNamespace(rate_hz=250, read=partial(reads.pop, 0))
    samples_uv, numbers = _with_backlog(board, np.ones((1, 100)), np.ones(100))
    assert samples_uv.shape[1] == len(numbers) == 625


@pytest.mark.realtime
def test_a_night_gets_its_targets_and_goes_on_after_the_bridge_is_killed(data_dir, tmp_path):
    data_uv = frontal_uv(LONG_S)
    inputs = write_playback(tmp_path / "frontal.csv", data_uv)
    command = playback_command(inputs, name := unique_name())
    # Staging needs 30 s of EEG, before the kill and again after it: the operator scores instead.
    overrides = [f"stream.name={name}", "stream.wait_s=90", *FRONTAL_CHANNELS, *EVERY_WAVE]
    settings, out = load_settings(overrides=[*overrides, LENIENT]), tmp_path / "night"
    with (
        process(*command) as first,
        LiveSession(out, "stim", settings, stager=Always(), silent=True) as session,
    ):
        session.send(Override(True))
        with process(*command, "--name", unique_name()) as rival:
            await_targets(session, 1)
            assert rival.wait() == 2
            assert "Another bridge has" in rival.stdout.read()
        (orphan,) = board_processes(first.pid)
        first.kill()
        until(lambda: has_gone(orphan))
        with process(*command) as second:
            until(lambda: "Reconnected" in (out / "session.log").read_text(encoding="utf-8"))
            await_targets(session, 1)
            source_id = lsl.find_stream(settings.stream).source_id()
            (worker,) = board_processes(second.pid)
            second.terminate()
            assert second.wait() == 0
            assert has_gone(worker)
            assert "in µV: F3, F4, C3" in second.stdout.read()
    night = read_session(out)
    assert night.about["stream"]["source_id"] == source_id
    assert set(night.about["stream"]["stated_units"]) == {"microvolts"}
    gap = max(night.rows("gap"), key=lambda row: float(row["duration"]))
    assert night.onsets_s()[0] < float(gap["onset"]) < night.onsets_s()[-1]
    recording = open_recording(out / "eeg.vhdr")
    assert recording.labels == FRONTAL_LABELS
    assert np.abs(data_uv - recording.read(0, 1)).max(axis=0).min() < 1e-3
