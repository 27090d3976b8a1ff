"""Real LSL outlets, and real closedloop processes."""

import os
import re
import socket
import subprocess
import sys
import threading
import time
import uuid
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pylsl

from closedloop.config import load_settings
from closedloop.live.session import LiveSession
from tests.rigs.signals import LABELS, Always

WARM_S = 33
PATIENCE_S = 90  # for what is sure to come; whatever a test holds up must be held for longer
LONG_S = 300  # of signal, to outlast any test
CARD = ("audio.device=pulse", "audio.buffer_ms=100")
# The default detector reaches no wave behind so large a buffer on a busy machine.
EVERY_WAVE = ("detector.kind=fixed_delay", "detector.adaptive_threshold=false")
LENIENT = "guards.max_data_age_ms=1000"  # so that the checklist blames no stall on the stream
_POLL_S = 0.02


def unique_name():
    return f"test-{uuid.uuid4().hex[:8]}"


def until(condition, timeout_s=PATIENCE_S):
    """Wait for `condition` to return something true, and return that."""
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(_POLL_S)
    return found


def let_run(seconds):
    """Let time pass where no state can be awaited. A stall of the machine does not use it up."""
    for _ in range(round(seconds / _POLL_S)):
        time.sleep(_POLL_S)


def record_on(session, seconds):
    """Wait until the night has recorded so much more."""
    wanted_s = session.summary.duration_s + seconds
    until(lambda: session.summary.duration_s >= wanted_s)


def await_targets(session, count=2):
    wanted = session.summary.on + session.summary.off + count
    until(lambda: session.summary.on + session.summary.off >= wanted)


def assert_on_up_states(onsets_s):
    """For `slow_waves`. The default detector gives up a wave rather than slip further than this."""
    assert len(onsets_s)
    np.testing.assert_allclose(onsets_s % 1, 0.23, atol=0.09)


class Stopwatch:
    """Times a block. `stalled_s` is the part of `elapsed_s` in which the machine did not run."""

    def __enter__(self):
        self.elapsed_s = self.stalled_s = 0.0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._watch, args=(time.monotonic(),), daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self._stop.set()
        self._thread.join()

    def _watch(self, began_s):
        is_over = False
        while not is_over:
            is_over = self._stop.wait(_POLL_S)
            step_s = time.monotonic() - began_s - self.elapsed_s
            self.elapsed_s += step_s
            self.stalled_s += max(step_s - _POLL_S, 0)


def sound_processes(parent_pid):
    found = []
    for child in psutil.Process(parent_pid).children():
        with suppress(psutil.NoSuchProcess):
            if "audio.process" in " ".join(child.cmdline()):
                found.append(child)
    return found


def sound_process(parent_pid):
    """After a long stall there is none for a moment, while the card is reopened."""
    return until(lambda: sound_processes(parent_pid))[0]


def give_up_connections(outlet):
    """End an outlet's TCP connections with no word to their inlets, as after a network outage.

    Return the descriptors that keep the far ends waiting; close them afterwards.
    """
    info = outlet.get_info()
    port = int(re.search(r"<v4data_port>(\d+)", info.as_xml())[1])
    kept = []
    for connection in psutil.Process().net_connections("tcp"):
        if connection.laddr.port == port and connection.raddr:
            kept.append(os.dup(connection.fd))
            with socket.socket(socket.AF_UNIX) as broken:
                os.dup2(broken.fileno(), connection.fd)
    assert kept
    return kept


class Amplifier:
    """Streams `data` in real time. Its first `warm_s` come at once, stamped in the past.

    `stamp` may bend the timestamps. While `stalled` it holds samples back; while `dropping` it
    loses them. `keep` picks, by their numbers, the samples that are sent at all.
    """

    def __init__(self, data, rate_hz=250.0, labels=LABELS, unit="microvolts", **options):
        self.data, self.rate_hz, self.labels, self.unit = data, rate_hz, labels, unit
        self.name = options.get("name") or unique_name()
        self.chunk_s = options.get("chunk_s", 0.02)
        self.warm_s = options.get("warm_s", WARM_S)
        self.true_rate_hz = options.get("true_rate_hz", rate_hz)
        self.format = options.get("format", "float32")
        self.stamp = options.get("stamp", lambda stamps: stamps)
        self.factor = options.get("factor")
        self.factor_tag = options.get("factor_tag", "scaling_factor")
        self.type = options.get("type", "EEG")
        self.label_tag = options.get("label_tag", "label")
        self.keep = options.get("keep", lambda numbers: numbers >= 0)
        self.stalled = self.dropping = False
        self.sent = 0
        self.start_s = None
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._send, daemon=True)
        self.plug_in()

    @property
    def time_s(self):
        """Now, on the axis of `data`."""
        return pylsl.local_clock() - self.start_s

    def plug_in(self, source_id=None):
        self.source_id = source_id or uuid.uuid4().hex
        info = pylsl.StreamInfo(
            self.name, self.type, len(self.data), self.rate_hz, self.format, self.source_id
        )
        if self.label_tag != "label":
            channels = info.desc().append_child("channels")
            for label in self.labels:
                channels.append_child("channel").append_child_value(self.label_tag, label)
        elif self.labels:
            info.set_channel_labels(list(self.labels))
            if self.unit:
                info.set_channel_units([self.unit] * len(self.data))
            channel = info.desc().child("channels").child("channel")
            while self.factor and not channel.empty():
                channel.append_child_value(self.factor_tag, str(self.factor))
                channel = channel.next_sibling()
        self._outlet = pylsl.StreamOutlet(info)

    def unplug(self):
        with self._lock:
            self._outlet = None

    def give_up(self):
        with self._lock:
            return give_up_connections(self._outlet)

    def start(self):
        self.start_s = pylsl.local_clock() - self.warm_s
        self._thread.start()

    def close(self):
        self._stop.set()
        if self.start_s is not None:
            self._thread.join()
        self.unplug()

    def _send(self):
        while not self._stop.wait(self.chunk_s):
            due = int(self.time_s * self.true_rate_hz)
            due = min(due, self.data.shape[1])
            if self.stalled or due == self.sent:
                continue
            numbers = np.arange(self.sent, due)
            numbers = numbers[self.keep(numbers)]
            stamps = self.start_s + numbers / self.true_rate_hz
            with self._lock:
                if self._outlet is not None and not self.dropping and len(numbers):
                    self._outlet.push_chunk(self.data[:, numbers].T, self.stamp(stamps).tolist())
            self.sent = due


@contextmanager
def night(amplifier, out, overrides=(), condition="stim", **options):
    """A live session on `amplifier`; silent, and sure of N3, unless told otherwise."""
    settings = load_settings(
        overrides=[f"stream.name={amplifier.name}", "gate.stable_s=0", *overrides]
    )
    options = {"stager": Always(), "silent": not settings.audio.device, **options}
    try:
        with LiveSession(out, condition, settings, **options) as session:
            amplifier.start()
            yield session
    finally:
        amplifier.close()


@contextmanager
def process(
    *arguments, env=None, command=(sys.executable, "-m", "closedloop"), cwd=None, terminal=None
):
    """A closedloop process, killed at the end. It prints to a pipe or `terminal`."""
    with subprocess.Popen(
        [*command, *map(str, arguments)],
        stdout=terminal.end if terminal else subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | (env or {}),
        cwd=cwd,
    ) as child:
        try:
            yield child
        finally:
            child.kill()


@contextmanager
def server(*flags):
    """`closedloop serve` on a free loopback port, and its URL."""
    with process("serve", "--port", 0, *flags) as child:
        line = child.stdout.readline()
        assert line.startswith("Serving"), line + child.stdout.read()
        yield child, line.split()[2]
