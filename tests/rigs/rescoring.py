"""Another lab's line between N2 and N3, drawn on the same night by its slow-wave power."""

import numpy as np
from scipy import signal

from closedloop.formats.hypnograms.hypnogram import read_hypnogram
from closedloop.formats.recordings.choose import open_recording
from closedloop.stages import stage_name


def rescored(path, factor):
    """Return the expert's codes with `factor` times as much N3, taken from or given to N2."""
    codes = read_hypnogram(path.with_suffix(".hypnogram.tsv")).epochs()
    if factor == 1:
        return codes
    recording = open_recording(path)
    epochs = recording.read(0, len(codes) * 30 * 128)[0].reshape(len(codes), -1)
    hz, density = signal.welch(epochs, 128, nperseg=512)
    power = density[:, (hz >= 0.5) & (hz <= 2)].sum(axis=1)
    deep = round(factor * np.sum(codes == 3))
    ranked = sorted(np.flatnonzero(np.isin(codes, (2, 3))), key=lambda i: (-codes[i], -power[i]))
    codes[ranked[:deep]], codes[ranked[deep:]] = 3, 2
    return codes


def with_line_at(codes, live_codes):
    """Return the expert's codes, with N2 and N3 told apart as a stager tells them."""
    return np.where(np.isin(codes, (2, 3)) & np.isin(live_codes, (2, 3)), live_codes, codes)


def write_codes(path, codes):
    path.write_text("\n".join(map(stage_name, codes)))
    return path
