"""BrainFlow's playback board. No test may open any other but the synthetic one."""

from contextlib import suppress

import numpy as np
import psutil

from closedloop.formats.recordings.choose import open_recording
from tests.rigs.data import FRONTAL

RATE_HZ = 256
FRONTAL_LABELS = ("F3", "F4", "C3", "C4", "O1", "O2", "EOG1", "EOG2")


def write_playback(path, data_uv, times_s=None):
    """Write up to 8 channels at 256 Hz as a Crown would, and return BrainFlow's inputs for it."""
    numbers = np.arange(data_uv.shape[1])
    rows = np.zeros((12, len(numbers)))
    rows[0] = numbers % 256
    rows[1 : 1 + len(data_uv)] = data_uv
    rows[10] = 1.7e9 + (numbers / RATE_HZ if times_s is None else times_s)
    np.savetxt(path, rows.T, "%.6f", "\t")
    return {"file": str(path), "master_board": "crown"}


def playback_command(inputs, name, labels=FRONTAL_LABELS):
    file = "--file", inputs["file"], "--master-board", inputs["master_board"]
    return "bridge", "playback", *file, "--name", name, "--labels", ",".join(labels)


def frontal_uv(seconds):
    return open_recording(FRONTAL).read(0, round(seconds * RATE_HZ))[: len(FRONTAL_LABELS)]


def board_processes(parent_pid):
    """Those of its children that have loaded BrainFlow."""
    found = []
    for child in psutil.Process(parent_pid).children():
        with suppress(psutil.Error):
            if any("BoardController" in part.path for part in child.memory_maps()):
                found.append(child)
    return found


def has_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
