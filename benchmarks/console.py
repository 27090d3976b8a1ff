"""A night with its console open, under Xvfb or any display: timing, frame rate and load."""

import argparse
import multiprocessing
import os
import re
import sys
import time
from contextlib import ExitStack, closing, contextmanager
from functools import partial

import numpy as np
import psutil

from benchmarks.loopback import private_machine, sounds_begun
from closedloop import LiveSession, load_settings, read_session
from closedloop.dsp.spectra import BINS
from closedloop.formats.recordings.choose import open_recording
from closedloop.gui.launch import show_console
from closedloop.live.console.frames import Display
from closedloop.live.console.link import ConsoleLink, heading_of
from tests.rigs.data import FRONTAL, FRONTAL_CHANNELS
from tests.rigs.live import process, unique_name, until
from tests.rigs.null_sink import burst_onsets_s, jitter_ms
from tests.rigs.signals import write_edf


def counting_console(painted, pipe):
    from closedloop.gui.plots import SlowWavePlot

    paint = SlowWavePlot.paintEvent

    def counted(self, event):
        painted.value += 1
        paint(self, event)

    SlowWavePlot.paintEvent = counted
    show_console(pipe)


def long_n3(folder, duration_s, channels):
    """The frontal recording's 16 min of slow-wave sleep, over and over."""
    recording = open_recording(FRONTAL)
    sleep = recording.read(0, 960 * 256)[np.arange(channels) % len(recording.labels)]
    labels = [*recording.labels, *(f"X{i}" for i in range(channels))][:channels]
    samples = np.tile(sleep, int(duration_s // 960) + 2)[:, : round(duration_s + 60) * 256]
    return write_edf(folder / "n3.edf", samples, 256, labels)


@contextmanager
def busy_cores(is_wanted):
    with ExitStack() as stack:
        for _ in range(os.cpu_count() if is_wanted else 0):
            stack.enter_context(process("while True: pass", command=(sys.executable, "-c")))
        yield


def cpu_s(*pids):
    return np.array([sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids])


def drawing_ms(session, display):
    """Return the CPU time of a frame in the first minute and in the eighth hour."""
    from closedloop.gui.console.window import Console
    from closedloop.gui.theme import application

    app, (ours, theirs), rng = application(), multiprocessing.Pipe(), np.random.default_rng(0)
    ours.send(heading_of(session))
    window, times = Console(theirs), {2: 0.0, 960: 0.0}
    window.show()
    for epochs in [*times] * 3:
        display._codes = np.repeat(rng.integers(5, size=epochs), 4)[:epochs].tolist()
        display._spectra = list(rng.normal(10, 8, (epochs, BINS)))
        start = time.process_time()
        for i in range(132):
            window.draw(display.frame(session.snapshot, whole=i % 66 == 0))
            app.processEvents()
        times[epochs] += 1000 * (time.process_time() - start) / 132 / 3
    return times.values()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=600)
    parser.add_argument("--busy", action="store_true", help="keep every core busy meanwhile")
    parser.add_argument("--channels", type=int, default=10, help="in the stream")
    arguments, name, display = parser.parse_args(), unique_name(), Display()
    duration_s = arguments.duration
    painted = multiprocessing.get_context("spawn").Value("i", 0)
    overrides = [*FRONTAL_CHANNELS, f"stream.name={name}", "audio.device=pulse"]
    overrides += ["detector.kind=forecast", "gate.stages=[N2,N3]"]
    with (
        private_machine() as (folder, sink),
        process(
            "replay", long_n3(folder, duration_s, arguments.channels), "--name", name, "--wait"
        ),
        busy_cores(arguments.busy),
    ):
        session = LiveSession(folder / "a", "stim", load_settings(None, overrides), watcher=display)
        window = partial(counting_console, painted)
        with (
            sink.recording() as played,
            session,
            closing(ConsoleLink(session, display, window)) as link,
        ):
            until(lambda: painted.value > 5)
            pids = None, link.process.pid
            before, frames = cpu_s(*pids), painted.value
            stolen_s = getattr(psutil.cpu_times(), "steal", 0)
            time.sleep(duration_s)
            stolen_s = getattr(psutil.cpu_times(), "steal", 0) - stolen_s
            load, frames = (cpu_s(*pids) - before) / duration_s, painted.value - frames
        done, heard_s = read_session(folder / "a"), burst_onsets_s(played())
        logged_s = done.onsets_s("on")
        print(
            f"{frames / duration_s:.1f} frames a second; CPU: night "
            f"{load[0]:.0%} of a core, window {load[1]:.0%}"
        )
        print(f"faults: {[row['detail'] for row in done.rows('fault')]}")
        print(f"{len(heard_s)} bursts for {sounds_begun(done)} rows")
        print(f"onset jitter (SD): {jitter_ms(heard_s, logged_s):.2f} ms")
        rows = done.rows("on", "off")
        latency_ms = np.median([float(row["latency_ms"]) for row in rows])
        dropouts = [round(float(r["onset"])) for r in done.rows("gate") if r["status"] == "audio"]
        late = sum(row["status"] == "late" for row in rows)
        print(f"median latency_ms {latency_ms:.1f}; {late} of {len(rows)} late")
        print(f"drop-outs at {dropouts} s; a virtual machine's host took {stolen_s:.1f} s of CPU")
        print(*re.findall(r"buffer changes.*", (done.folder / "session.log").read_text()))
        print(
            "a frame: {:.1f} ms at minute 1, {:.1f} ms at hour 8".format(
                *drawing_ms(session, display)
            )
        )


if __name__ == "__main__":
    main()
