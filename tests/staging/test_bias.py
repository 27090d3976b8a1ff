import numpy as np
import pytest

from closedloop.staging.base import StageEstimate

ANSWERS = np.random.default_rng(0).dirichlet(np.ones(5), 500)


def test_the_bias_is_added_to_the_log_odds_of_n3_against_n2():
    estimate = StageEstimate.of(0, [0.1, 0.05, 0.32, 0.48, 0.05], np.log(1 / 6))
    assert estimate.stage == "N2"
    assert estimate.probabilities == pytest.approx((0.1, 0.05, 0.64, 0.16, 0.05))
    assert estimate.confidence == pytest.approx(3)


@pytest.mark.parametrize("bias", [-10, -2, 2, 10])
def test_the_bias_moves_no_other_line(bias):
    for answer in [*ANSWERS, np.eye(5)[0]]:
        plain, biased = StageEstimate.of(0, answer), StageEstimate.of(0, answer, bias)
        assert [biased.probabilities[i] for i in (0, 1, 4)] == pytest.approx(answer[[0, 1, 4]])
        assert sum(biased.probabilities) == pytest.approx(1)
        assert biased.confidence >= 0
        if plain.stage in ("N2", "N3"):
            assert biased.stage in ("N2", "N3")
        else:
            assert (biased.stage, biased.confidence) == (plain.stage, plain.confidence)
