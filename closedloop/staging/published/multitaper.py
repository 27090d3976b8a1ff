"""The spectrogram and the expert features that Sun 2017 and Biswal 2017 share.

Signals are (epochs, channels, 3000) at 100 Hz. Channels pair off in order: left, then right.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from closedloop.arrays import Bools, Floats
from closedloop.dsp.resample import EPOCH_RATE_HZ

BINS_HZ = fft.rfftfreq(256, 1 / EPOCH_RATE_HZ)
BANDS_HZ = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 12), "sigma": (12, 20)}
MAX_AMPLITUDE_UV = 500.0
MAX_FLAT_S = 5
MAX_PEAK_RATIO = 3000.0
_TAPERS = signal.windows.dpss(2 * EPOCH_RATE_HZ, 2, 3).astype(np.float32)
_TINY = 1e-9


def spectrogram(eeg_uv: Floats) -> Floats:
    """Return µV²/Hz of the 29 sub-epochs of 2 s, as (epochs, channels, 29, 129)."""
    parts = sliding_window_view(eeg_uv.astype(np.float32), _TAPERS.shape[1], -1)[
        ..., ::EPOCH_RATE_HZ, :
    ]
    parts = parts - parts.mean(axis=-1, keepdims=True)
    power = sum(np.abs(fft.rfft(parts * taper, 256)) ** 2 for taper in _TAPERS)
    return np.asarray(2 * power / len(_TAPERS) / EPOCH_RATE_HZ)


def log_spectrogram(eeg_uv: Floats) -> Floats:
    """Return the mean over channels in logarithms, as (epochs, 1, 29, 129)."""
    return np.log(spectrogram(eeg_uv).mean(axis=1, keepdims=True) + 1e-3)


def line_length(eeg_uv: Floats) -> Floats:
    return np.abs(np.diff(eeg_uv)).mean(axis=-1)


def kurtosis(values: Floats) -> Floats:
    """Return the excess over a Gaussian's, along the last axis."""
    squares = np.square(values - values.mean(axis=-1, keepdims=True), dtype=float)
    return np.square(squares).mean(axis=-1) / (np.square(squares.mean(axis=-1)) + _TINY) - 3


def sample_entropy(row_uv: Floats) -> float:
    """With the usual pattern length of 2 and tolerance of 0.2 SD."""
    patterns, tolerance = sliding_window_view(row_uv.astype(np.float32), 3), 0.2 * row_uv.std()
    # Sorted by their first values, patterns that match lie near each other.
    columns = patterns[patterns[:, 0].argsort()].T
    reach = np.searchsorted(columns[0], columns[0] + tolerance, "right") - np.arange(len(patterns))
    width, matches = int(reach.max()), []
    close = np.ones((len(patterns), width - 1), dtype=bool)
    for column in columns:
        later = sliding_window_view(np.pad(column, (0, width - 1), constant_values=np.inf), width)
        close &= np.abs(later[:, 1:] - column[:, None]) <= np.float32(tolerance)
        matches.append(max(int(np.count_nonzero(close)), 1))
    return float(np.log(matches[1] / matches[2]))


def spectral_features(eeg_uv: Floats) -> Floats:
    """Return 28 numbers for each pair of channels."""
    each = spectrogram(eeg_uv)
    paired = np.stack([each[:, i : i + 2].mean(axis=1) for i in range(0, each.shape[1], 2)], axis=1)
    bands = [paired[..., (low <= BINS_HZ) & (high > BINS_HZ)] for low, high in BANDS_HZ.values()]
    delta, theta, alpha, sigma = (band.sum(axis=-1) + _TINY for band in bands)
    total = delta + theta + alpha + sigma
    ratios = (
        delta / total,
        theta / total,
        alpha / total,
        delta / theta,
        delta / alpha,
        theta / alpha,
    )
    columns = [
        statistic
        for r in ratios
        for statistic in (np.percentile(r, 95, axis=-1), r.min(-1), r.mean(-1), r.std(-1))
    ]
    columns += [kurtosis(band.reshape(*band.shape[:2], -1)) for band in bands]
    return np.concatenate(columns, axis=1)


def expert_features(eeg_uv: Floats, with_entropy: bool = False) -> Floats:
    """Return Biswal's 96 features of six channels or, with entropy, Sun's 102; as signed logs."""
    columns = [line_length(eeg_uv), kurtosis(eeg_uv), spectral_features(eeg_uv)]
    if with_entropy:
        columns.append(np.array([[sample_entropy(row) for row in epoch] for epoch in eeg_uv]))
    features = np.concatenate(columns, axis=1)
    return np.sign(features) * np.log1p(np.abs(features))


def is_artefact(eeg_uv: Floats) -> Bools:
    """Sun's three rules. The one for line noise looks above 20 Hz, or deep sleep would break it."""
    seconds = eeg_uv.reshape(*eeg_uv.shape[:2], -1, EPOCH_RATE_HZ)
    still = np.abs(np.diff(seconds, 2)).max(axis=-1) < 0.05
    is_flat = sliding_window_view(still, MAX_FLAT_S, -1).all(axis=-1).any(axis=-1)
    fast = spectrogram(eeg_uv).mean(axis=2)[..., BINS_HZ > 20]
    has_line = fast.max(axis=-1) > MAX_PEAK_RATIO * np.median(fast, axis=-1)
    return np.asarray(
        (is_flat | has_line | (np.abs(eeg_uv).max(-1) > MAX_AMPLITUDE_UV)).any(axis=1)
    )
