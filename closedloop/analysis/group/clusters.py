"""MNE's cluster permutation test over participants, on the waveform and on the power map."""

from dataclasses import dataclass, field

import numpy as np

from closedloop.analysis import extra
from closedloop.analysis.response import sweeps
from closedloop.arrays import Bools, Floats

SPAN_S = (0.0, 4.0)
PERMUTATIONS = 2048
ALPHA = 0.025  # for each of the two tests, so that together they err in 5% of studies
MIN_PARTICIPANTS = 3
ENOUGH_PARTICIPANTS = 7  # with fewer, no order of their signs is rarer than ALPHA
_NEAR_UNDER_P = 0.2
_MAX_NEAR = 3


@dataclass(frozen=True)
class Cluster:
    cells: Bools = field(repr=False)
    """Where it lies in the whole waveform or map."""
    summed_t: float
    """It is positive where stim is above sham."""
    p: float
    from_s: float
    to_s: float
    low_hz: float
    high_hz: float

    @property
    def is_significant(self) -> bool:
        return self.p < ALPHA

    def numbers(self) -> dict[str, object]:
        own = {name: value for name, value in vars(self).items() if name != "cells"}
        return own | {"is_significant": self.is_significant}


def clusters_in(differences: Floats) -> list[Cluster] | None:
    """Take each participant's stim less sham, as a sweep or as a map. None is no test.

    Return each significant cluster and the few that come nearest, or else the likeliest.
    """
    differences = differences[np.isfinite(differences).all(axis=tuple(range(1, differences.ndim)))]
    if len(differences) < MIN_PARTICIPANTS:
        return None
    is_map = differences.ndim == 3
    times_s = sweeps.MAP_TIMES_S if is_map else sweeps.TIMES_S
    is_tested = (times_s >= SPAN_S[0]) & (times_s <= SPAN_S[1])
    tested = differences[..., is_tested]
    if not tested.std(axis=0).all() or (mne := extra.load("mne")) is None:
        return None
    with np.errstate(all="ignore"):  # some order of signs may leave no spread
        t, found, p_values, _ = mne.stats.permutation_cluster_1samp_test(
            tested, n_permutations=PERMUTATIONS, rng=0, verbose="error"
        )
    clusters = []
    for where, p in zip(found, p_values, strict=True):
        cells = np.zeros(differences.shape[1:], dtype=bool)
        cells[(*where[:-1], np.flatnonzero(is_tested)[where[-1]])] = True
        own_s = times_s[is_tested][where[-1]]
        own_hz = sweeps.MAP_HZ[where[0]] if is_map else np.nan
        ends = (float(end(own)) for own in (own_s, own_hz) for end in (np.min, np.max))
        clusters.append(Cluster(cells, float(t[where].sum()), float(p), *ends))
    ranked = sorted(clusters, key=lambda cluster: -abs(cluster.summed_t))
    significant = [cluster for cluster in ranked if cluster.is_significant]
    near = [cluster for cluster in ranked if ALPHA <= cluster.p < _NEAR_UNDER_P]
    return significant + near[:_MAX_NEAR] or ranked[:1]
