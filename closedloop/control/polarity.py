"""Notice an EEG that is upside down, which would put every sound on the down-state."""

import math

import numpy as np
from scipy import fft

from closedloop.arrays import Floats

BAND_HZ = (0.5, 4.0)
MIN_EPOCHS = 10
MIN_SKEW = 0.05
MIN_STANDARD_ERRORS = 3.0
WARNING = "The slow waves look upside down. Check the montage and stream.invert"


def slow_skew(epoch_uv: Floats, rate_hz: float) -> float:
    """Troughs are sharper and deeper than peaks, so true slow waves have a negative skew."""
    spectrum = fft.rfft(epoch_uv.astype(float))[: round(4 * BAND_HZ[1] * len(epoch_uv) / rate_hz)]
    hz = np.arange(len(spectrum)) * rate_hz / len(epoch_uv)
    slow = fft.irfft(spectrum * ((hz >= BAND_HZ[0]) & (hz <= BAND_HZ[1])))
    slow = slow[len(slow) // 30 : -len(slow) // 30]  # the FFT joins the ends
    return float(np.mean(slow**3) / (np.mean(slow**2) ** 1.5 + 1e-12))


class PolarityWatch:
    """Only warns: a few healthy sleepers have the opposite skew."""

    def __init__(self) -> None:
        self.warning: str | None = None
        self._count = 0
        self._sum = self._squares = 0.0

    def add(self, n3_epoch_uv: Floats, rate_hz: float) -> None:
        skew = min(max(slow_skew(n3_epoch_uv, rate_hz), -1.0), 1.0)
        self._count += 1
        self._sum += skew
        self._squares += skew * skew
        mean = self._sum / self._count
        error = math.sqrt(max(self._squares / self._count - mean * mean, 0) / self._count)
        if self._count >= MIN_EPOCHS and mean > max(MIN_SKEW, MIN_STANDARD_ERRORS * error):
            self.warning = WARNING
        elif mean < MIN_SKEW / 2:
            self.warning = None
