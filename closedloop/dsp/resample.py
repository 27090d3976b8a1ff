"""Bring 30 s windows to the 100 Hz at which data sets hold them."""

from scipy import signal

from closedloop.arrays import Floats
from closedloop.stages import EPOCH_S

EPOCH_RATE_HZ = 100
EPOCH_SAMPLES = EPOCH_S * EPOCH_RATE_HZ


def to_epoch_rate(window_uv: Floats) -> Floats:
    """Resample the last axis, which spans 30 s."""
    if window_uv.shape[-1] == EPOCH_SAMPLES:
        return window_uv
    if not window_uv.size:
        return window_uv.reshape(*window_uv.shape[:-1], EPOCH_SAMPLES)
    return signal.resample_poly(window_uv, EPOCH_SAMPLES, window_uv.shape[-1], -1, padtype="line")
