"""Intervals, p-values and effect sizes, against SciPy's and against sums done by hand."""

import math
from dataclasses import astuple

import numpy as np
import pytest
from scipy import stats

from closedloop.analysis.estimate import Estimate, as_linear, gathered, less, mean_of, nan_mean
from closedloop.analysis.report.plots import mean_and_error
from closedloop.analysis.response.responses import Responses
from tests.rigs.written import targets

NAN = math.nan


def test_a_mean_has_students_interval_and_cohens_dz():
    values = np.array([1.0, 2, 3, 4, 5])
    p = stats.ttest_1samp(values, 0).pvalue
    assert astuple(Estimate.of_mean(values)) == pytest.approx(
        (3, 1.0368, 4.9632, 5, p, 3 / 2.5**0.5), abs=1e-4
    )
    assert astuple(Estimate.of_mean(-values))[3:] == pytest.approx((5, p, -3 / 2.5**0.5))


def test_a_difference_has_welchs_error_and_the_smaller_groups_freedom():
    first, second = np.array([4.0, 6, 8]), np.array([0.0, 1, 2, 3, 4])
    error = (4 / 3 + 2.5 / 5) ** 0.5
    reach, p = 4.302653 * error, 2 * stats.t.sf(4 / error, 2)
    found = astuple(Estimate.of_difference(first, second))
    assert found == pytest.approx((4, 4 - reach, 4 + reach, 3, p, 4 / 3**0.5))


@pytest.mark.parametrize(
    ("first", "second", "wanted"),
    [
        ([], None, (NAN, NAN, NAN, 0, NAN, NAN)),
        ([2], None, (2, NAN, NAN, 1, NAN, NAN)),
        ([2, 2], None, (2, 2, 2, 2, NAN, NAN)),
        ([], [1, 2], (NAN, NAN, NAN, 0, NAN, NAN)),
        ([5], [1, 2], (3.5, NAN, NAN, 1, NAN, NAN)),
        ([5, 5], [1, 1], (4, 4, 4, 2, NAN, NAN)),
    ],
)
def test_too_few_values_or_no_spread_give_no_test(first, second, wanted):
    groups = [np.array(own, dtype=float) for own in (first, second) if own is not None]
    found = Estimate.of_mean(*groups) if second is None else Estimate.of_difference(*groups)
    assert astuple(found) == pytest.approx(wanted, nan_ok=True)


def test_a_small_measure_gets_more_digits():
    found = [(NAN,), (0,), (1,), (1.23,), (12.34, 1, 20), (0.123, -0.5, 0.7), (0.0123,), (0.00002,)]
    assert [str(Estimate(*own)) for own in found] == [
        *("n/a", "+0.0", "+1.0", "+1.2", "+12.3 (+1.0 to +20.0)", "+0.12 (-0.50 to +0.70)"),
        *("+0.012", "+0.000"),
    ]


def test_phases_are_averaged_and_subtracted_round_the_circle():
    angle, values = "on_coupling_phase_deg", np.array([340.0, 40, 10])
    assert (mean_of(angle, values), mean_of("on_evoked_uv", values)) == pytest.approx((10, 130))
    assert as_linear(angle, values) == pytest.approx([-21.46, 41.46, 10], abs=0.01)
    assert as_linear("on_evoked_uv", values) is values
    assert [less(angle, 10, 350), less(angle, 100, 270), less("on_evoked_uv", 10, 350)] == [
        20,
        -170,
        -340,
    ]
    assert math.isnan(mean_of("on_evoked_uv", values[:0]))


def test_on_less_off_of_a_phase_is_that_of_the_circular_means():
    phases_deg = np.array([20.0, 300, 120, 350, 10, 340])
    flags = np.zeros(6, dtype=bool)
    values = {"coupling_phase_deg": phases_deg}
    responses = Responses(
        targets(6, type=("on", "off")), flags, flags, flags, ~flags, flags, values
    )
    on_deg, off_deg = (stats.circmean(phases_deg[i::2], 360) for i in (0, 1))
    assert responses.on_less_off("coupling_phase_deg").value == pytest.approx(
        on_deg + 360 - off_deg
    )


def test_random_phases_seldom_differ():
    rng, angle, flags = np.random.default_rng(0), "coupling_phase_deg", np.zeros(20, dtype=bool)
    trials, over_people, within_night = targets(20, type=("on", "off")), [], []
    for _ in range(300):
        over_people.append(Estimate.of_mean(gathered(angle, rng.uniform(-180, 180, 10))).p)
        values = {angle: rng.uniform(0, 360, 20)}
        responses = Responses(trials, flags, flags, flags, ~flags, flags, values)
        within_night.append(responses.on_less_off(angle).p)
    assert (np.mean(np.less([over_people, within_night], 0.05), axis=1) < 0.09).all()


def test_a_pooled_difference_is_students():
    first, second = np.array([4.0, 6, 9]), np.array([0.0, 1, 2, 3, 4])
    found, test = (
        Estimate.of_difference(first, second, is_pooled=True),
        stats.ttest_ind(first, second),
    )
    assert (found.low, found.high, found.p) == pytest.approx(
        (*test.confidence_interval(), test.pvalue)
    )


def test_a_figures_mean_and_standard_error_pass_over_what_is_missing():
    values = np.array([[1, 1, NAN], [2, NAN, NAN], [6, 5, NAN]])
    assert nan_mean(values[:1]) == pytest.approx([1, 1, NAN], nan_ok=True)
    mean, error = mean_and_error(values)
    assert mean == pytest.approx([3, 3, NAN], nan_ok=True)
    assert error == pytest.approx([stats.sem([1, 2, 6]), 2, NAN], nan_ok=True)
