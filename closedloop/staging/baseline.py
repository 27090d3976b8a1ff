"""Set each epoch against the sleeper's own recent EEG, so that gain and montage matter less."""

import numpy as np
from scipy import signal

from closedloop.arrays import Floats
from closedloop.staging.features import FEATURE_COUNT, POWER_COUNT, POWERS

BASELINE_SIZE = POWER_COUNT + 1
INPUT_COUNT = FEATURE_COUNT + BASELINE_SIZE
_KEEP = 1 - 1 / 360  # a memory of three hours


def with_baseline(features: Floats, sums: Floats | None = None) -> tuple[Floats, Floats]:
    """Append the powers less their running mean, and how young that mean is (1 down to 0).

    `features` is (epochs, ..., features). Also returns the `sums` with which to carry on.
    """
    powers = features[..., POWERS]
    terms = np.concatenate((powers, np.ones_like(powers[..., :1])), axis=-1)
    before = np.zeros(terms.shape[1:]) if sums is None else sums
    running, _ = signal.lfilter([1.0], [1.0, -_KEEP], terms, axis=0, zi=_KEEP * before[None])
    count = running[..., -1:]
    columns = features, powers - running[..., :-1] / count, count**-0.5
    return np.concatenate(columns, axis=-1, dtype=np.float32), running[-1]
