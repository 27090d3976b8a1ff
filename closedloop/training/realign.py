"""Mend labels that slip: a copy that dropped its movement epochs has every later label too soon."""

import numpy as np

from closedloop.arrays import Floats
from closedloop.training.nights import Night

MAX_SLIP_EPOCHS = 40
SLIP_COST = 8.0  # nats; far more than a stager gains by moving one stage change


def realigned(night: Night, probabilities: Floats) -> Night:
    """Return the night with the never-shrinking delay of its labels that best fits a stager."""
    epochs, slips = np.arange(len(night.codes)), np.arange(MAX_SLIP_EPOCHS + 1)
    codes = night.codes[np.maximum(epochs[:, None] - slips, 0)]
    given = np.nan_to_num(probabilities, nan=0.2)[epochs[:, None], codes]
    costs = -np.log(np.where(codes < 0, 0.2, given) + 0.02)
    total, slipped = SLIP_COST * slips, np.zeros(costs.shape, dtype=bool)
    for epoch in epochs:
        from_less = np.append(np.inf, total[:-1] + SLIP_COST)
        slipped[epoch] = from_less < total
        total = np.minimum(total, from_less) + costs[epoch]
    slip, mended = int(total.argmin()), night.codes.copy()
    for epoch in epochs[::-1]:
        mended[epoch] = codes[epoch, slip]
        slip -= int(slipped[epoch, slip])
    return Night(night.subject, night.features, mended)
