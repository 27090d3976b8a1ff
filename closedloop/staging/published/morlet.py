"""The features of Tsinalis 2016, Tables 3 and 4, for one channel at 100 Hz."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from closedloop.arrays import Floats
from closedloop.dsp.resample import EPOCH_RATE_HZ, EPOCH_SAMPLES

WAVELETS = (
    *((hz, 3) for hz in (0.7, 1, 1.5, 2, 2, 3.2)),
    *((hz, 5) for hz in (3, 4, 5, 6)),
    *((hz, 10) for hz in (8, 10, 12)),
    *((hz, 3) for hz in (12, 13, 14, 15, 16, 18)),
    *((hz, 5) for hz in (20, 40)),
)
"""Peak frequency in Hz, and cycles."""
LAGS = 50
_SIZE = 3375  # room for the longest wavelet's tail
_HZ = fft.fftfreq(_SIZE, 1 / EPOCH_RATE_HZ)
_GAINS = np.array([2 * np.exp(-0.5 * ((_HZ - hz) * n / hz) ** 2) for hz, n in WAVELETS], np.float32)
_HALF_WINDOW = round(2.5 * EPOCH_RATE_HZ)


def band_power(epochs_uv: Floats) -> Floats:
    """Return each wavelet's squared envelope, as (epochs, wavelets, samples)."""
    spectra = fft.fft(epochs_uv.astype(np.float32), _SIZE)[:, None]
    return np.abs(fft.ifft(spectra * _GAINS)[..., :EPOCH_SAMPLES]) ** 2


def morlet_features(epochs_uv: Floats) -> Floats:
    """Turn (epochs, 3000) into (epochs, 524)."""
    level = epochs_uv - epochs_uv.mean(axis=1, keepdims=True)
    bands = band_power(level)
    powers = np.concatenate((bands, level[:, None] ** 2), axis=1)
    halves = powers.reshape(*powers.shape[:2], -1, _HALF_WINDOW).mean(axis=-1)
    windows = sliding_window_view(halves, 2, -1).mean(axis=-1).reshape(len(level), -1)
    standard = (bands - bands.mean(-1, keepdims=True)) / (bands.std(-1, keepdims=True) + 1e-9)
    correlations = standard @ standard.swapaxes(1, 2) / EPOCH_SAMPLES
    lagged = fft.irfft(np.abs(fft.rfft(level, _SIZE)) ** 2, _SIZE)[:, : LAGS + 1]
    return np.column_stack(
        (
            np.log(halves.mean(axis=-1) + 1e-6),
            np.log(windows + 1e-6),
            correlations[:, *np.triu_indices(len(WAVELETS), 1)],
            (lagged[:, 1:] / (lagged[:, :1] + 1e-9)) ** 2,
        )
    )
