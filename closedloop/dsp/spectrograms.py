"""The 32 × 32 spectrograms of Patanaik 2018, as CFS version 1 holds them."""

from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from closedloop.arrays import Floats
from closedloop.dsp.resample import EPOCH_RATE_HZ, EPOCH_SAMPLES

SHAPE = (3, 32, 32)
"""Channels (mean EEG, left EOG, right EOG), times, frequencies."""
FRAME, HOP = 128, 90
BINS_HZ = np.arange(SHAPE[2]) * EPOCH_RATE_HZ / FRAME
_HIGH_PASS_HZ = 0.173
_BANDS_HZ = ((0.3, 45.0), (0.3, 12.0), (0.3, 12.0))
_TAPS = 51


def three_channels(eeg_uv: Floats, eog_uv: Floats) -> Floats:
    """Take (..., channels, samples). An EOG that is missing is zeros."""
    rows = np.zeros((*eeg_uv.shape[:-2], SHAPE[0], eeg_uv.shape[-1]))
    rows[..., 0, :] = eeg_uv.mean(axis=-2)
    rows[..., 1 : 1 + eog_uv.shape[-2], :] = eog_uv
    return rows


def spectrograms(rows_uv: Floats, rate_hz: float) -> Floats:
    """Turn (..., 3, samples) into (..., epochs, 3, 32, 32)."""
    b, a = signal.butter(1, _HIGH_PASS_HZ, "highpass", fs=rate_hz)
    ratio = Fraction(EPOCH_RATE_HZ / rate_hz).limit_denominator(5000)
    epochs = int(rows_uv.shape[-1] * ratio + Fraction(1, 2)) // EPOCH_SAMPLES
    out = np.zeros((*rows_uv.shape[:-2], epochs, *SHAPE), dtype=np.float32)
    for channel, band_hz in enumerate(_BANDS_HZ):
        row = rows_uv[..., channel, :]
        if not row.any():
            continue
        taps = signal.firwin(_TAPS, band_hz, pass_zero=False, fs=rate_hz)
        row = signal.lfilter(np.convolve(b, taps), a, row - row[..., :1])
        row = signal.resample_poly(row, ratio.numerator, ratio.denominator, axis=-1)
        cut = row[..., : epochs * EPOCH_SAMPLES].reshape(*row.shape[:-1], epochs, EPOCH_SAMPLES)
        frames = sliding_window_view(cut, FRAME, axis=-1)[..., ::HOP, :]
        out[..., channel, :, :] = np.abs(fft.rfft(frames * np.hamming(FRAME))[..., : SHAPE[2]])
    return out
