import os
import re
import resource
import signal
import threading
import time
import tracemalloc
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

import mne
import numpy as np
import pytest

from closedloop import read_session
from closedloop.formats.recordings.choose import open_recording
from closedloop.formats.session.appending import AppendFile
from closedloop.live import workers
from tests.rigs.data import ROOT, set_flags
from tests.rigs.live import (
    CARD,
    EVERY_WAVE,
    LONG_S,
    PATIENCE_S,
    Amplifier,
    Stopwatch,
    assert_on_up_states,
    await_targets,
    let_run,
    night,
    process,
    sound_process,
    sound_processes,
    until,
)
from tests.rigs.null_sink import burst_onsets_s
from tests.rigs.signals import Always, slow_waves

pytestmark = pytest.mark.realtime

LONG = slow_waves(LONG_S)


def running(amplifier, out):
    settings = [f"stream.name={amplifier.name}", *CARD, "gate.stable_s=0"]
    config = "--config", ROOT / "examples" / "plugins.toml"
    return process(
        "run", "--headless", "--condition", "stim", "--out", out, *config, *set_flags(settings)
    )


def size(path):
    return path.stat().st_size if path.exists() else -1


def assert_whole(folder):
    kept = np.fromfile(folder / "eeg.eeg", "<f4").reshape(-1, 3).T
    assert np.array_equal(kept, LONG[:, : kept.shape[1]].astype("f4"))
    return kept.shape[1]


def test_after_kill_9_the_folder_opens_short_of_under_2_s(null_sink, tmp_path):
    with closing(Amplifier(LONG)) as amplifier, running(amplifier, tmp_path) as child:
        until(lambda: size(tmp_path / "eeg.eeg") == 0)
        amplifier.start()
        until(lambda: len(read_session(tmp_path).onsets_s()))
        behind_s = []  # what a kill would cost, at each of many moments
        for _ in range(200):
            let_run(0.02)
            written = size(tmp_path / "eeg.eeg") // 12
            behind_s.append((amplifier.sent - written) / 250)
        child.kill()
    assert np.median(behind_s) < 2 / 2  # it rises evenly from one write to the next
    assert assert_whole(tmp_path) >= written
    assert (
        mne.io.read_raw_brainvision(tmp_path / "eeg.vhdr").n_times
        == open_recording(tmp_path).samples
    )


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_silences_loses_nothing_and_is_rescued_at_the_end(null_sink, tmp_path):
    def limit(size_bytes):
        resource.prlimit(child.pid, resource.RLIMIT_FSIZE, (size_bytes, resource.RLIM_INFINITY))

    data = tmp_path / "eeg.eeg"
    with closing(Amplifier(LONG)) as amplifier, running(amplifier, tmp_path) as child:
        until(lambda: size(data) == 0)
        amplifier.start()
        until(lambda: size(data) > 33 * 3000)
        limit(size(data) + 1001)
        while "Can't write" not in child.stdout.readline():
            assert child.poll() is None
        limit(resource.RLIM_INFINITY)
        until(lambda: "disk" in [row["status"] for row in read_session(tmp_path).rows("recovered")])
        limit(size(data) + 5)
        let_run(1)
        amplifier.stalled = True
        let_run(1)
        child.send_signal(signal.SIGTERM)
        output = child.communicate()[0]
    for rest in Path(re.search(r"It is in (\S+):", output)[1]).iterdir():
        with (tmp_path / rest.name).open("ab") as file:
            file.write(rest.read_bytes())
    assert assert_whole(tmp_path) == amplifier.sent
    assert "disk" in [row["status"] for row in read_session(tmp_path).rows("gate")]


def test_a_slow_disk_does_not_hold_up_the_tick(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "STUCK_S", 1.0)
    free, flush = threading.Event(), AppendFile.flush
    with night(Amplifier(LONG), tmp_path) as session:
        until(lambda: session.snapshot.verdict.is_open)
        monkeypatch.setattr(AppendFile, "flush", lambda *a: (free.wait(), flush(*a)))
        try:
            until(lambda: session.snapshot.verdict.reason == "disk")
            until(lambda: session.summary.duration_s > 35)
        finally:
            free.set()
        until(lambda: session.snapshot.verdict.is_open)
    assert assert_whole(tmp_path) > 34 * 250


@pytest.mark.parametrize("hangs", [False, True])
def test_a_stager_that_raises_or_hangs_silences_and_recovers(tmp_path, monkeypatch, hangs):
    monkeypatch.setattr(workers, "HUNG_S", 3.5)
    noticed, over = threading.Event(), threading.Event()

    class Flaky(Always):
        def stage(self, window):
            if hangs and window.end_s == 35:
                over.wait(3 * PATIENCE_S)
            if window.end_s >= 35 and not noticed.is_set():
                raise MemoryError("no room")
            return super().stage(window)

    with night(Amplifier(LONG), tmp_path, stager=Flaky()) as session:
        until(lambda: session.snapshot.verdict.reason == "stager")
        noticed.set()
        until(lambda: session.snapshot.verdict.is_open)
        over.set()
    (fault,) = [row for row in read_session(tmp_path).rows("fault") if row["status"] == "stager"]
    assert ("not answering" if hangs else "no room") in fault["detail"]


def test_a_backlog_waits_in_little_memory_and_the_stager_may_write_to_its_window(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(workers, "HUNG_S", 3 * PATIENCE_S)
    free, sizes_uv = threading.Event(), []

    class Scribbling(Always):
        def stage(self, window):
            free.wait()
            sizes_uv.append(window.eeg_uv.std())
            window.eeg_uv[:] = 0
            return super().stage(window)

    amplifier = Amplifier(slow_waves(100, 2000), 2000, warm_s=80)
    amplifier.stalled = True
    with night(amplifier, tmp_path, stager=Scribbling()) as session:
        tracemalloc.start()
        try:
            amplifier.stalled = False
            until(lambda: session.summary.duration_s > 80)
            kept_mb = tracemalloc.get_traced_memory()[0] / 2**20
        finally:
            tracemalloc.stop()
            free.set()
        until(lambda: len(sizes_uv) > 50)
    assert kept_mb < 15  # as copies, the 50 windows take 34
    np.testing.assert_allclose(sizes_uv, 80 / np.sqrt(2), rtol=0.05)


def test_the_wall_clock_may_change_and_the_machine_is_kept_awake(tmp_path, monkeypatch):
    class Earlier(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) - timedelta(hours=1)

    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "yes")
    amplifier = Amplifier(LONG)
    with night(amplifier, tmp_path) as session:
        await_targets(session, 1)
        wall_s = time.time
        monkeypatch.setattr(time, "time", lambda: wall_s() - 3600)
        monkeypatch.setattr("closedloop.formats.session.writer.datetime", Earlier)
        await_targets(session, 3)
    done = read_session(tmp_path)
    assert_on_up_states(done.onsets_s())
    assert np.diff(done.onsets_s()).min() > 0.9
    assert 30 < done.onsets_s()[0] < done.onsets_s()[-1] < amplifier.sent / 250 + 1
    assert not done.rows("gap")
    assert done.about["keeps_machine_awake"]


@pytest.mark.parametrize("how", ["vanishes", "freezes"])
def test_a_sound_card_that_stops_is_noticed_within_a_second_and_reopened(null_sink, tmp_path, how):
    def closing_for_it():
        row = read_session(tmp_path).rows_as_written("gate")[-1]
        return row if "has stopped" in row["detail"] else None

    with closing(Amplifier(LONG)) as amplifier, running(amplifier, tmp_path) as child:
        until(lambda: size(tmp_path / "eeg.eeg") == 0)
        amplifier.start()
        until(lambda: len(read_session(tmp_path).onsets_s()))
        try:
            with Stopwatch() as watch:
                null_sink.stop() if how == "vanishes" else os.kill(null_sink.pid, signal.SIGSTOP)
                stopped_s = amplifier.time_s
                noticed_s = float(until(closing_for_it)["onset"])
            until(lambda: amplifier.time_s > stopped_s + 2.5)
            back_s = amplifier.time_s
        finally:
            null_sink.start() if how == "vanishes" else os.kill(null_sink.pid, signal.SIGCONT)
        with null_sink.recording() as played:
            listening_s = amplifier.time_s
            until(lambda: any(read_session(tmp_path).onsets_s("on") > listening_s + 0.5))
        child.terminate()
        assert child.wait() == 0
    done = read_session(tmp_path)
    assert noticed_s - stopped_s < 1 + watch.stalled_s
    assert any("has stopped" in row["detail"] for row in done.rows("fault"))
    assert not any((done.onsets_s() > stopped_s + 0.3) & (done.onsets_s() < back_s))
    assert len(burst_onsets_s(played()))
    assert_whole(tmp_path)


def test_a_killed_sound_process_loses_no_sample_and_is_replaced_at_once(null_sink, tmp_path):
    """How long the new one takes to load is up to the machine."""
    amplifier = Amplifier(LONG)
    with night(amplifier, tmp_path, [*CARD, *EVERY_WAVE, "protocol.off=0"]) as session:
        await_targets(session, 1)
        killed = sound_process(os.getpid())
        with Stopwatch() as watch:
            killed.send_signal(signal.SIGSEGV)
            until(lambda: set(sound_processes(os.getpid())) - {killed})
        with null_sink.recording() as played:
            listening_s = amplifier.time_s
            until(lambda: sum(read_session(tmp_path).onsets_s() > listening_s + 0.5) >= 2)
        sent = amplifier.sent
        until(lambda: session.summary.duration_s > sent / 250)
    assert watch.elapsed_s < 2 + watch.stalled_s
    assert len(burst_onsets_s(played())) >= 2
    assert assert_whole(tmp_path) >= sent
