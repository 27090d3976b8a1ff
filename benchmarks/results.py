"""The time and memory that a study of twenty whole nights takes to compare, and to compare again.

Each night is ucddb018, made up to 8 h at 250 Hz, and shifted anew on each of 8 channels. It has a
target every 6 s of N2 and N3. Stim nights have a K-complex after each third sound, at the front.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from closedloop.formats.hypnograms.hypnogram import read_hypnogram
from closedloop.formats.recordings.choose import open_recording
from closedloop.stages import stage_name
from tests.rigs.data import DATA
from tests.rigs.written import answering, targets, written_night

RATE_HZ = 250
EPOCHS = 8 * 120
FRONT = {"F3": 1.0, "F4": 1.0, "C3": 0.3, "C4": 0.3, "P3": 0, "P4": 0, "O1": 0, "O2": 0}


def write_study(folder):
    path = DATA / "ucddb" / "ucddb018.edf"
    recording = open_recording(path)
    codes = read_hypnogram(path.with_suffix(".hypnogram.tsv")).epochs()
    whole_uv = signal.resample_poly(recording.read(0, recording.samples)[0], RATE_HZ, 128)
    count = min(len(codes), len(whole_uv) // (30 * RATE_HZ))
    epochs_uv = whole_uv[: count * 30 * RATE_HZ].reshape(count, -1)
    for number in range(20):
        order = (np.arange(EPOCHS) + 7 * number) % count
        stages = [stage_name(max(code, 0)) for code in codes[order]]
        shifts = np.random.default_rng(number).integers(10 * RATE_HZ, size=len(FRONT))
        eeg_uv = np.array([np.roll(epochs_uv[order].ravel(), shift) for shift in shifts])
        every = targets(EPOCHS * 5 - 3, 6.0, type=("on", "on", "off", "off"))
        every = [
            replace(t, stage=stages[int(t.onset_s / 30)], block=i // 2) for i, t in enumerate(every)
        ]
        trials = [trial for trial in every if trial.stage in ("N2", "N3")]
        participant, night = divmod(number, 2)
        condition = ("stim", "sham")[(participant + night) % 2]
        if condition == "stim":
            answered = [trial for trial in trials if trial.type == "on"][::3]
            eeg_uv = answering(eeg_uv, answered, np.c_[[*FRONT.values()]], rate_hz=RATE_HZ)
        written_night(
            folder / f"night-{number:02}",
            eeg_uv,
            trials,
            labels=[f"{name}-M2" for name in FRONT],
            rate_hz=RATE_HZ,
            stages=stages,
            **{"participant": f"P{participant + 1:02}", "night": night + 1, "condition": condition},
        )
    print(f"The last night has {len(trials)} targets.", flush=True)


def timed(title, folder):
    began_s = time.monotonic()
    command = [sys.executable, "-m", "closedloop", "report", str(folder)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    taken_s = time.monotonic() - began_s
    print(f"{title}: {taken_s:.0f} s, {usage.ru_maxrss / 1e6:.2f} GB, exit {status}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder for the study, of 5 GB")
    parser.add_argument("--write", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write:
        write_study(arguments.keep)
        return
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.keep or Path(temporary)
        if not any(folder.glob("night-*")):  # apart, since a child inherits its parent's peak
            subprocess.check_call(
                [sys.executable, "-m", __spec__.name, "--write", "--keep", folder]
            )
        timed("first run", folder)
        timed("second run", folder)


if __name__ == "__main__":
    main()
