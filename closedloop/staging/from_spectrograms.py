"""Estimate the network's features from CFS spectrograms, which end at 24 Hz."""

from functools import cache

import numpy as np
from safetensors.numpy import load_file

from closedloop.arrays import Bools, Floats
from closedloop.dsp.spectrograms import BINS_HZ
from closedloop.resources import shipped

_BANDS_HZ = (
    (0, 1.2),
    (1.2, 3),
    (3, 6),
    (6, 8.2),
    (8.2, 12),
    (12, 16),
    (16, 25),
    (0.5, 4),
    (13, 25),
)
_IN_BAND = np.array([(low <= BINS_HZ) & (high > BINS_HZ) for low, high in _BANDS_HZ], np.float32).T
_FLAT_MAGNITUDE = 0.05  # at 8–24 Hz, where the quietest EEG has about 2
_MAX_FLAT_SHARE = 0.1
_MAX_MAGNITUDE = 1e5


def usable_spectrograms(eeg: Floats) -> Bools:
    """Take (epochs, times, frequencies)."""
    is_flat = eeg[..., 10:].max(axis=-1) < _FLAT_MAGNITUDE
    is_sane = (np.abs(eeg) < _MAX_MAGNITUDE).all(axis=(1, 2))
    return np.asarray(is_sane & (is_flat.mean(axis=1) <= _MAX_FLAT_SHARE))


def regressors(eeg: Floats) -> Floats:
    """Return log powers of bins and bands, how evenly each band is spread in time, and a 1."""
    power = np.square(eeg) + 1e-6
    bands = power @ _IN_BAND
    shares = bands / bands.sum(axis=1, keepdims=True)
    entropy = -(shares * np.log(shares)).sum(axis=1)
    logs = np.log(power.mean(axis=1)), np.log(bands.mean(axis=1))
    return np.column_stack((*logs, entropy, np.ones(len(eeg))))


@cache
def _weights() -> Floats:
    return load_file(shipped("models", "cfs", "features.safetensors"))["weights"]


def features_of(eeg: Floats) -> Floats:
    """Return what `features.extract` would have, near enough. An unusable epoch's row is NaN."""
    features = np.full((len(eeg), _weights().shape[1]), np.nan, dtype=np.float32)
    usable = usable_spectrograms(eeg)
    features[usable] = regressors(eeg[usable]) @ _weights()
    return features
