"""Probabilities of conformity and guard bands, against scipy's distribution functions."""

import math

import pytest
from pytest import approx
from scipy import stats

from helpers import InputError
from helpers.uncertainty import Normal, Rectangular, acceptance_limits, conformity, gum, monte_carlo


@pytest.mark.parametrize(
    ("result", "reference"),
    [
        (Normal(1.7, 0.3), stats.norm(1.7, 0.3)),
        (Normal(1.7, 0.3, dof=4), stats.t(4, 1.7, 0.3)),
        (Rectangular(1, 3), stats.uniform(1, 2)),
        (gum(lambda x: x, {"x": Normal(1.7, 0.3, dof=4)}), stats.t(4, 1.7, 0.3)),
    ],
)
def test_the_probability_of_lying_within_limits(result, reference):
    assert conformity(result, upper=2) == approx(reference.cdf(2))
    assert conformity(result, lower=2) == approx(reference.sf(2))
    assert conformity(result, lower=1.5, upper=2) == approx(reference.cdf(2) - reference.cdf(1.5))


@pytest.mark.parametrize(
    ("model", "message"),
    [(lambda x: x**2, "look certain.*vanishes"), (lambda x: (x, x), "several")],
)
def test_a_result_that_cannot_support_a_decision_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        conformity(gum(model, {"x": Normal(0, 1)}), upper=1)


def test_a_value_on_a_limit_conforms():
    assert conformity(stats.poisson(3), lower=2, upper=4) == approx(
        stats.poisson.pmf([2, 3, 4], 3).sum()
    )
    assert [conformity(Normal(x, 0), upper=2) for x in (2, 2.1)] == [1, 0]


@pytest.mark.parametrize("p", [0.95, 0.05])
def test_one_limit_has_the_guard_band_z_times_u(p):
    found = acceptance_limits(Normal(0, 0.3), upper=2, p=p)
    assert found == approx((-math.inf, 2 - 0.3 * stats.norm.ppf(p)))


def test_two_close_limits_count_the_far_tail():
    low, high = acceptance_limits(Normal(7, 1), lower=-2, upper=2)
    assert low == approx(-high)
    assert stats.norm.cdf(2, high) - stats.norm.cdf(-2, high) == approx(0.95)


def test_a_skewed_monte_carlo_result_has_unequal_guard_bands():
    gamma = stats.gamma(3)
    full = monte_carlo(lambda x: x, {"x": gamma}, trials=200_000, seed=1)
    assert conformity(full, upper=5) == approx(gamma.cdf(5), abs=0.003)
    low, high = acceptance_limits(full, lower=0, upper=10)
    assert low < 10 - high
    for measured in (low, high):
        moved = stats.gamma(3, loc=measured - 3)
        assert moved.cdf(10) - moved.cdf(0) == approx(0.95, abs=0.002)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({}, "no limit"),
        ({"lower": 2, "upper": 1}, "Swap them"),
        ({"lower": -1, "upper": 1}, "uncertainty is too large"),
    ],
)
def test_useless_limits_are_refused(limits, message):
    with pytest.raises(InputError, match=message):
        acceptance_limits(Normal(0, 1), **limits)
