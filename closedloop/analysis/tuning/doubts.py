"""Doubt a night's signal, and whether its hypnogram is its own."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from closedloop.analysis.tuning.bias import MIN_EPOCHS_A_SIDE, along_the_line, has_both_sides
from closedloop.analysis.tuning.material import EPOCH_ENDS, N2, N3, Night
from closedloop.arrays import Bools, Floats, Ints
from closedloop.control.polarity import WARNING, PolarityWatch
from closedloop.dsp.ticks import TICK_HZ
from closedloop.stages import EPOCH_S, STAGES, stage_code
from closedloop.staging import metrics

N3_RMS_UV = (12.0, 150.0)  # N3 has waves of 75 µV from peak to peak, so 25–80 µV is usual
TREND_EPOCHS = 21  # what is slower, such as deep sleep coming early, all nights share
NEAR_EPOCHS = 4  # a copy that is shifted by no more still agrees in part
STANDS_OUT = 4.0  # SDs of the shifted copies' agreement
MANY_CHANGES = 25  # not counting N2 to N3; with fewer, a night's own hypnogram need not stand out


def hypnogram_doubt(expert: Ints, shares: Floats) -> str | None:
    """Say why these epochs' stages are plainly not those of the stager's probabilities, if so.

    Labs draw the line between N2 and N3 differently, so where it lies is held against none.
    """
    is_known = (expert >= 0) & (metrics.codes_of(shares) >= 0)
    if not is_known.any():
        return "it scores no epoch that the stager could stage"
    timing = _timing(expert, shares, is_known)
    shift = int(timing.argmax())
    if timing[shift] > 1.5 * max(timing[0], STANDS_OUT):
        epochs = shift if shift < len(timing) / 2 else shift - len(timing)
        side = "later" if epochs > 0 else "earlier"
        return f"it fits far better {abs(epochs) * EPOCH_S} s {side} (see --hypnogram-offset)"
    if timing[0] >= STANDS_OUT:
        return None
    expert = expert[is_known]
    shares = shares[is_known]
    staged = _merged(metrics.codes_of(shares))
    counts = metrics.confusion(_merged(expert), staged)
    kappa = metrics.kappa(counts)
    if kappa < 0.4 and metrics.accuracy(counts) < 0.75:
        return f"its kappa with the stager is {kappa:.2f}, even with N2 and N3 taken as one"
    if kappa < 0.7 and np.count_nonzero(np.diff(_merged(expert))) >= MANY_CHANGES:
        return "its changes of stage fit the stager's no better than when it is shifted in time"
    is_missed = staged[expert == N3] != N2
    if len(is_missed) >= MIN_EPOCHS_A_SIDE and is_missed.mean() > 0.25:
        return f"the stager calls {is_missed.mean():.0%} of its N3 neither N2 nor N3"
    log_odds, is_n3 = along_the_line(expert, shares)
    both_see_a_line = has_both_sides(is_n3) and has_both_sides(log_odds > 0)
    if both_see_a_line and np.mean(log_odds[is_n3, None] > log_odds[~is_n3]) < 0.6:
        return "its N3 is no deeper than its N2"
    return None


def _merged(codes: Ints) -> Ints:
    """Take N3 for N2, and R for N1, which EEG alone hardly tells apart."""
    return np.select([codes == N3, codes == stage_code("R")], [N2, stage_code("N1")], codes)


def _timing(expert: Ints, shares: Floats, is_known: Bools) -> Floats:
    """Return the agreement in SDs, for the hypnogram as it is and each whole epoch later."""
    count = len(expert)
    if count <= TREND_EPOCHS:
        return np.zeros(count)
    theirs = np.fft.rfft(_changes(np.eye(len(STAGES))[expert], is_known), axis=0)
    ours = np.fft.rfft(_changes(shares, is_known), axis=0)
    agreement: Floats = np.fft.irfft(ours * theirs.conj(), count, axis=0).sum(axis=1)
    return agreement / max(float(agreement[NEAR_EPOCHS + 1 : -NEAR_EPOCHS].std()), 1e-6)


def _changes(shares: Floats, is_known: Bools) -> Floats:
    """Take the trend out. An epoch that either side left out tells nothing."""
    known = shares[is_known]
    changes = np.zeros_like(shares)
    changes[is_known] = known - ndimage.uniform_filter1d(known, TREND_EPOCHS, axis=0)
    return changes


def signal_warnings(nights: Sequence[Night], bias: float) -> list[str]:
    found = []
    for night in nights:
        epochs = len(night.seconds) // EPOCH_S - 1
        values_uv = night.values_uv[: epochs * EPOCH_S * TICK_HZ].reshape(
            epochs, -1 if epochs else 1
        )
        deep_uv = values_uv[night.codes(bias)[EPOCH_ENDS][:epochs] == N3]
        polarity = PolarityWatch()
        for epoch_uv in deep_uv:
            polarity.add(epoch_uv, TICK_HZ)
        if polarity.warning:
            found.append(f"{night.path.name}: {WARNING}. The polarity is left as it is.")
        # With a wrong scale the stager may find no N3; the largest epochs then stand for it.
        sizes_uv = (deep_uv if len(deep_uv) else values_uv).std(axis=1)
        size_uv = float(np.percentile(sizes_uv, 50 if len(deep_uv) else 90)) if epochs else 50.0
        if not N3_RMS_UV[0] <= size_uv <= N3_RMS_UV[1]:
            found.append(
                f"{night.path.name}: the scale looks wrong. Its slow waves have {size_uv:.2g} µV "
                "RMS, where 25 to 80 is usual. Check the unit, and stream.scale."
            )
    return found
