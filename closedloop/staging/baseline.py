"""Set each epoch against the sleeper's own recent EEG, so that gain and montage matter less."""

import numpy as np
from scipy import signal

from closedloop.arrays import Floats
from closedloop.staging.features import FEATURE_COUNT, POWER_COUNT, POWERS

BASELINE_SIZE = POWER_COUNT + 1
INPUT_COUNT = FEATURE_COUNT + BASELINE_SIZE
LONG_KEEP = 1 - 1 / 360  # a memory of three hours


def with_baseline(features: Floats, sums: Floats | None = None) -> tuple[Floats, Floats]:
    """Append the powers less their running mean, and how young that mean is (1 down to 0).

    `features` is (epochs, ..., features). Also returns the `sums` with which to carry on.
    """
    powers = features[..., POWERS]
    mean, count, sums = running_mean(powers, sums)
    return np.concatenate((features, powers - mean, count**-0.5), axis=-1, dtype=np.float32), sums


def running_mean(
    values: Floats, sums: Floats | None, keep: float = LONG_KEEP
) -> tuple[Floats, Floats, Floats]:
    """Return the fading mean up to each epoch, how many epochs it weighs, and the next `sums`."""
    terms = np.concatenate((values, np.ones_like(values[..., :1])), axis=-1)
    before = np.zeros(terms.shape[1:]) if sums is None else sums
    running, _ = signal.lfilter([1.0], [1.0, -keep], terms, axis=0, zi=keep * before[None])
    count = running[..., -1:]
    return running[..., :-1] / count, count, running[-1]
