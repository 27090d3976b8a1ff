import numpy as np
import pytest

from closedloop.analysis.group.clusters import ENOUGH_PARTICIPANTS, clusters_in
from closedloop.analysis.response import sweeps


def with_bump(participants, size, from_s=1.0, to_s=1.5):
    noise = np.random.default_rng(0).normal(0, 1, (participants, len(sweeps.TIMES_S)))
    return noise + size * ((from_s <= sweeps.TIMES_S) & (to_s >= sweeps.TIMES_S))


@pytest.mark.parametrize(("participants", "is_significant"), [(3, False), (6, False), (7, True)])
def test_a_cluster_takes_seven_participants_to_be_significant(participants, is_significant):
    differences = np.vstack((with_bump(participants, -50), np.full(len(sweeps.TIMES_S), np.nan)))
    found = clusters_in(differences)[0]
    assert (found.from_s, found.to_s) == (1.0, 1.5)
    assert sweeps.TIMES_S[found.cells][[0, -1]].tolist() == [1.0, 1.5]
    assert found.p == 2 ** (1 - participants)
    assert (found.summed_t < 0, found.is_significant) == (True, is_significant)
    assert found.numbers()["is_significant"] == (participants >= ENOUGH_PARTICIPANTS)
    assert found.numbers()["from_s"] == 1


def test_only_the_time_after_the_target_is_tested():
    (found,) = clusters_in(with_bump(8, 50, -2, 5))
    assert (found.from_s, found.to_s) == (0, 4)


def test_a_maps_cluster_has_its_band():
    maps = np.random.default_rng(0).normal(0, 1, (8, len(sweeps.MAP_HZ), len(sweeps.MAP_TIMES_S)))
    maps[:, 11:14, 60:65] += 50
    found = clusters_in(maps)[0]
    assert (found.low_hz, found.high_hz) == pytest.approx((12, 14), abs=1)
    assert (found.from_s, found.to_s) == pytest.approx((1, 1.2), abs=0.11)
    assert found.cells[11:14, 60:65].all()


def test_noise_gives_its_likeliest_cluster_alone_and_two_participants_or_no_spread_no_test():
    (found,) = clusters_in(with_bump(8, 0))
    assert not found.is_significant
    assert clusters_in(with_bump(2, 50)) is None
    assert clusters_in(np.tile(sweeps.TIMES_S, (8, 1))) is None


def test_clusters_that_only_come_near_do_not_crowd_the_table():
    def bumps(participants):
        starts_s = np.arange(0.2, 3.5, 0.6)
        return clusters_in(sum(with_bump(participants, 50, at, at + 0.3) for at in starts_s))

    assert [found.is_significant for found in bumps(8)] == [True] * 6
    assert [found.is_significant for found in bumps(6)] == [False] * 3


def test_every_strong_cluster_is_told_with_the_largest_first():
    differences = with_bump(8, 50, 2.0, 2.3) + with_bump(8, -50, 1.0, 1.5)
    assert [found.from_s for found in clusters_in(differences)] == [1, 2]
