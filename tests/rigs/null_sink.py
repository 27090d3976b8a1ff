"""A private PulseAudio daemon whose null sinks keep time and can be recorded."""

import os
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

RATE_HZ = 48000
SINKS = ("first", "second")


class NullSink:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.env = {"PULSE_SERVER": f"unix:{self.folder}/socket", "PULSE_SINK": SINKS[0]}
        self._daemon = None

    def start(self):
        modules = [f"module-native-protocol-unix socket={self.folder}/socket auth-anonymous=1"]
        modules += [
            f"module-null-sink sink_name={name} rate={RATE_HZ} format=float32le norewinds=1"
            for name in SINKS
        ]
        private = {"HOME": str(self.folder), "XDG_RUNTIME_DIR": str(self.folder)}
        self._daemon = subprocess.Popen(
            ["pulseaudio", "-n", "--exit-idle-time=-1", "--disable-shm=yes", "--use-pid-file=no"]
            + [f"--load={module}" for module in modules],
            env={"PATH": os.environ["PATH"], **private},
            stderr=subprocess.DEVNULL,
        )
        for _ in range(100):
            probe = subprocess.run(
                ["pactl", "info"], env=os.environ | self.env, capture_output=True
            )
            if probe.returncode == 0:
                return self
            time.sleep(0.1)
        raise RuntimeError("pulseaudio did not start")

    @property
    def pid(self):
        return self._daemon.pid

    def stop(self):
        self._daemon.kill()
        self._daemon.wait()

    def recorded_s(self, sink=SINKS[0]):
        return (self.folder / f"{sink}.raw").stat().st_size / 4 / RATE_HZ

    @contextmanager
    def recording(self, sink=SINKS[0]):
        """Yield a function that, after the block, returns all that the sink played."""
        path = self.folder / f"{sink}.raw"
        command = ["parec", f"--device={sink}.monitor", "--format=float32le", "--channels=1"]
        with path.open("wb") as file:
            parec = subprocess.Popen(
                [*command, f"--rate={RATE_HZ}", "--latency-msec=50"],
                stdout=file,
                env=os.environ | self.env,
            )
            try:
                while path.stat().st_size == 0 and parec.poll() is None:
                    time.sleep(0.05)
                yield lambda: np.fromfile(path, "<f4")
                wanted_s = self.recorded_s(sink) + 0.6
                while self.recorded_s(sink) < wanted_s and parec.poll() is None:
                    time.sleep(0.05)
            finally:
                parec.terminate()
                parec.wait()


def burst_onsets_s(audio):
    """The first non-zero sample after each silence of 0.1 s or more."""
    loud = np.flatnonzero(audio)
    return loud[np.diff(loud, prepend=-RATE_HZ) > RATE_HZ // 10] / RATE_HZ


def jitter_ms(heard_s, logged_s, near=15):
    """The SD of each logged sound's recorded onset less its logged one.

    The sink's clock runs some 200 ppm off, by an amount that changes with the buffer. So each run
    of `near` sounds is lined up by the offset and the rate that fit it best.
    """
    offsets_s = (heard_s[:5, None] - logged_s[:5]).ravel()
    apart_s = [np.abs(heard_s[:, None] - logged_s[:near] - o).min(axis=0) for o in offsets_s]
    found_s = [offsets_s[np.median(apart_s, axis=1).argmin()]]
    for onset_s in logged_s:
        found_s.append(heard_s[np.abs(heard_s - onset_s - found_s[-1]).argmin()] - onset_s)
    runs = np.array_split(np.column_stack((logged_s, found_s[1:])), max(len(logged_s) // near, 1))
    errors_s = [y - np.polyval(np.polyfit(x, y, 1), x) for x, y in (run.T for run in runs)]
    return 1000 * np.concatenate(errors_s).std(ddof=2 * len(runs))
