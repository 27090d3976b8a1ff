"""Fit `staging.n3_bias` to an expert's line between N2 and N3, and judge what it does."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from closedloop.analysis.tuning.figures import Figures
from closedloop.analysis.tuning.material import EPOCH_ENDS, N2, N3, Night
from closedloop.arrays import Bools, Floats, Ints
from closedloop.staging.metrics import codes_of

PRIOR_SD = 2.0  # of the bias, between labs
EPOCHS_A_WITNESS = 3.0  # neighbouring epochs err together
SLIP = 0.02  # how often an expert's stage has nothing to do with the stager's odds
MIN_EPOCHS_A_SIDE = 10
MIN_KEPT = 2 / 3  # a stricter line costs some true N3, but must not cost much
SLACK = 0.05  # by which a loss in reach may pass the gain in purity, or the reverse
_SHARPNESSES = (0.5, 1, 2, 4, 8)  # a stager whose odds are too soft must not make the bias larger
_BIASES = np.arange(-100, 101) / 10


def along_the_line(expert: Ints, shares: Floats) -> tuple[Floats, Bools]:
    """Return the stager's log odds of N3 against N2, and whether the expert says N3.

    Only epochs count that both call N2 or N3, since a bias moves no other.
    """
    is_deep = np.isin(expert, (N2, N3)) & np.isin(codes_of(shares), (N2, N3))
    logs = np.log(shares[is_deep].clip(1e-6))
    return logs[:, N3] - logs[:, N2], expert[is_deep] == N3


def has_both_sides(is_n3: Bools) -> bool:
    return bool(min(is_n3.sum(), (~is_n3).sum()) >= MIN_EPOCHS_A_SIDE)


def fit_n3_bias(nights: Sequence[Night]) -> float | None:
    """Return the likeliest bias, given a prior around 0; None if no expert shows the line."""
    lines = [
        along_the_line(night.expert[EPOCH_ENDS], night.epoch_shares())
        for night in nights
        if night.expert is not None
    ]
    if not lines:
        return None
    log_odds, is_n3 = map(np.concatenate, zip(*lines, strict=True))
    if not has_both_sides(is_n3):
        return None
    margins = np.where(is_n3, 1, -1) * np.add.outer(_BIASES, log_odds)
    agrees = special.expit(np.multiply.outer(_SHARPNESSES, margins))
    each = np.log(SLIP / 2 + (1 - SLIP) * agrees).sum(axis=2) / EPOCHS_A_WITNESS
    evidence = special.logsumexp(each, axis=0)
    return float(_BIASES[np.argmax(evidence - 0.5 * (_BIASES / PRIOR_SD) ** 2)])


def harm_to_gate(before: Figures, after: Figures) -> str | None:
    """Say why the stages or the gate are no better with a new bias, if so."""
    if not after.kappa > before.kappa:
        return f"would give a kappa of {after.kappa:.3f}, no better than {before.kappa:.3f}"
    opening = (
        f"would open the gate for {after.reach:.0%} of the target stage, not {before.reach:.0%}"
    )
    if after.reach < MIN_KEPT * before.reach:
        return opening
    if after.reach + after.purity < before.reach + before.purity - SLACK:
        return f"{opening}, with {after.purity:.0%} of its open time there, not {before.purity:.0%}"
    return None


def harm_to_rate(before: Figures, after: Figures, least_per_minute: float) -> str | None:
    """The same once the detector is fitted. Targets lost outside the target stage are no loss."""
    hits_before = before.per_minute * before.hit_share
    hits_after = after.per_minute * after.hit_share
    if after.per_minute < least_per_minute and hits_after < 0.9 * hits_before:
        return f"would leave {after.per_minute:.1f} targets a minute, not {before.per_minute:.1f}"
    return None
