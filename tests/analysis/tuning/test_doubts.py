import numpy as np
import pytest

from closedloop.analysis.tuning.doubts import hypnogram_doubt
from closedloop.staging.metrics import codes_of, confusion, kappa

CYCLE = [(0, 8), (1, 6), (2, 50), (3, 40), (2, 30), (4, 30)]


def night(seed):
    """Five cycles of about the same length in every night, with brief changes of its own."""
    rng = np.random.default_rng(seed)
    codes = np.concatenate(
        [np.full(round(n * rng.uniform(0.8, 1.2)), code) for code, n in CYCLE * 6]
    )[:800]
    for first in rng.integers(0, 800, 30):
        codes[first : first + rng.integers(1, 5)] = rng.integers(0, 3)
    return codes


def staged(codes, noise=0.5, n2_as_n3=0.0):
    logits = 3 * np.eye(5)[codes] + np.random.default_rng(9).normal(0, noise, (len(codes), 5))
    logits[np.isin(codes, (2, 3)), 3] += n2_as_n3
    return np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True)


@pytest.mark.parametrize("seed", range(1, 9))
def test_another_nights_hypnogram_is_doubted_though_its_cycles_are_alike(seed):
    assert hypnogram_doubt(night(seed), staged(night(0)))


def test_a_night_that_the_stager_finds_hard_is_not():
    shares = staged(night(0), noise=2.5, n2_as_n3=4)
    assert kappa(confusion(night(0), codes_of(shares))) < 0.36
    assert hypnogram_doubt(night(0), shares) is None


def test_nor_is_a_short_one_in_which_all_n2_is_called_n3():
    codes = np.array([2] * 40 + [3] * 20)
    assert hypnogram_doubt(codes, staged(codes, n2_as_n3=6)) is None
    assert "no deeper" in hypnogram_doubt(codes[::-1], staged(codes))


def test_nor_a_nap_whose_n1_is_called_r():
    codes = np.array([1] * 8 + [2] * 12)
    assert hypnogram_doubt(codes, staged(np.array([4] * 6 + [2] * 14))) is None


def test_long_wake_that_agrees_does_not_excuse_n3_where_there_is_none():
    codes = np.array([0] * 100 + [3] * 40)
    assert "neither N2 nor N3" in hypnogram_doubt(codes, staged(np.array([0] * 120 + [3] * 20)))


def test_a_hypnogram_may_score_a_part_of_the_night():
    codes = np.where(np.arange(800) < 300, night(0), -1)
    assert hypnogram_doubt(codes, staged(night(0))) is None
    assert "no epoch" in hypnogram_doubt(np.full(800, -1), staged(night(0)))


@pytest.mark.parametrize(("epochs", "words"), [(4, "120 s earlier"), (-20, "600 s later")])
def test_a_shifted_hypnogram_is_told_where_it_belongs(epochs, words):
    assert words in hypnogram_doubt(np.roll(night(0), epochs), staged(night(0)))
