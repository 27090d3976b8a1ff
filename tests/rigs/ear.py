"""What a recording of the null sink holds: tones over faint noise, and abrupt steps."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tests.rigs.null_sink import RATE_HZ

TONES_HZ = (1000, 1500, 2000)
NOISE_DB = -85
_NOISE = 10 ** (NOISE_DB / 20)
_MS = RATE_HZ // 1000


@dataclass(frozen=True)
class Tone:
    onset_s: float
    duration_s: float
    hz: int
    level_db: float
    """Of its loudest 50 ms."""


def tones_in(audio):
    """Two tones that abut are told apart by the dip of their ramps."""
    envelope = ndimage.maximum_filter1d(np.abs(audio), _MS)
    is_loud = envelope > np.maximum(ndimage.maximum_filter1d(envelope, 20 * _MS) / 4, 8 * _NOISE)
    tones = []
    for (part,) in ndimage.find_objects(ndimage.label(is_loud)[0]):
        if len(sound := audio[part].astype(float)) < 4 * _MS:
            continue
        turns = np.outer(TONES_HZ, np.arange(min(len(sound), 40 * _MS)) / RATE_HZ)
        hz = TONES_HZ[np.abs(np.exp(2j * np.pi * turns) @ sound[: 40 * _MS]).argmax()]
        power = ndimage.uniform_filter1d(sound**2, 50 * _MS, mode="constant").max()
        tones.append(Tone(part.start / RATE_HZ, len(sound) / RATE_HZ, hz, 10 * np.log10(power)))
    return tones


def steps_s(audio):
    """When a tone jumps, or anything begins or ends with no ramp."""
    near = ndimage.maximum_filter1d(np.abs(audio), 4 * _MS)
    jumps = np.abs(np.diff(audio, 2, prepend=0, append=0)) > 0.12 * near + 8 * _NOISE
    is_silent = ndimage.maximum_filter1d(np.abs(audio), _MS) == 0
    edges = np.flatnonzero(np.diff(is_silent))
    sudden = [
        edge
        for edge in edges
        if np.abs(audio[max(edge - 2 * _MS, 0) : edge + 2 * _MS]).max() > 0.5 * _NOISE
        and np.abs(audio[max(edge - 10 * _MS, 0) : edge + 10 * _MS]).max() < 8 * _NOISE
    ]
    return np.unique(np.round(np.r_[np.flatnonzero(jumps), sudden] / RATE_HZ, 2))
