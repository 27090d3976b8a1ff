"""Judge a second or more of one channel: its size, its mains noise, and what is wrong with it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from closedloop.arrays import Floats

MIN_RMS_UV = 0.5  # an amplifier's own noise is more than this
MAX_RMS_UV = 300.0
MAINS_WARNING_UV = 20.0
MAX_MAINS_UV = 1000.0
_MAINS_HZ = (50, 60)


@dataclass(frozen=True)
class Quality:
    rms_uv: float
    """Without drift or mains."""
    mains_uv: float
    problem: str = ""


def channel_quality(row_uv: Floats, rate_hz: float) -> Quality:
    """Take the median over the whole seconds of `row_uv`."""
    size = min(round(rate_hz), len(row_uv))
    seconds = row_uv[len(row_uv) % size :].reshape(-1, size)
    if np.isnan(seconds).any():
        return Quality(math.nan, math.nan, "has missing samples")
    if np.mean(seconds[:, 1:] == seconds[:, :-1]) > 0.9:
        return Quality(0.0, 0.0, "is flat or railed")
    basis = _basis(size, rate_hz)
    parts = seconds @ basis
    rms_uv = float(np.median((seconds - parts @ basis.T).std(axis=1)))
    mains_uv = math.sqrt(np.median(np.square(parts[:, 2:]).sum(axis=1)) / size)
    return Quality(rms_uv, mains_uv, _problem(rms_uv, mains_uv))


def _problem(rms_uv: float, mains_uv: float) -> str:
    if rms_uv < MIN_RMS_UV / 1000:
        return "is far too small for µV. If it is in volts, set stream.scale = 1e6"
    if rms_uv < MIN_RMS_UV:
        return "is too small for µV: bridged electrodes, or millivolts (stream.scale = 1000)"
    if rms_uv > MAX_RMS_UV:
        return "is too large for µV: a loose electrode, or raw counts (set stream.scale)"
    return "is drowned in mains noise: a loose electrode?" if mains_uv > MAX_MAINS_UV else ""


@lru_cache(maxsize=8)
def _basis(size: int, rate_hz: float) -> Floats:
    """Orthonormal columns: level, slope, then the mains."""
    times_s = np.arange(size) / rate_hz
    waves = [
        wave(2 * np.pi * hz * times_s)
        for hz in _MAINS_HZ
        for wave in (np.sin, np.cos)
        if hz < 0.49 * rate_hz
    ]
    return np.linalg.qr(np.column_stack([np.ones(size), times_s, *waves]))[0]
