"""The verdict of JCGM 101, clause 8, on problems whose intervals have closed forms."""

import pytest
from pytest import approx

from helpers import InputError
from helpers.uncertainty import Normal, Rectangular, gum, monte_carlo, validate


def both(x, model=lambda x: x, trials=200_000):
    return gum(model, {"x": x}), monte_carlo(model, {"x": x}, trials=trials, seed=1)


def test_a_linear_normal_model_is_validated():
    outcome = validate(*both(Normal(5, 2)))
    assert outcome and outcome.conclusive and outcome.tolerance == 0.05
    assert "is validated to 2 significant digits" in outcome.verdict
    assert outcome.verdict in str(outcome)


def test_the_verdict_depends_on_the_digits_and_the_probability():
    results = both(Rectangular(-3, 3))  # u = √3
    outcome = validate(*results)
    assert outcome.differences == approx((1.96 * 3**0.5 - 2.85,) * 2, abs=0.01)
    assert not outcome and "not validated" in outcome.verdict
    assert "Report the Monte Carlo result" in outcome.verdict
    assert validate(*results, digits=1, p=0.9)


def test_too_few_trials_are_inconclusive():
    outcome = validate(*both(Normal(5, 2), trials=1000))
    assert not outcome.conclusive and "more trials" in outcome.verdict


def test_a_first_order_u_of_zero_takes_its_tolerance_from_monte_carlo():
    outcome = validate(*both(Normal(0, 10), lambda x: x**2))
    assert not outcome and outcome.tolerance == 5


def test_monte_carlo_is_not_recommended_when_it_ignored_the_degrees_of_freedom():
    outcome = validate(*both(Normal(0, 1, dof=4)))
    assert not outcome and "Report the Monte Carlo result" not in outcome.verdict
    assert "Use StudentT" in str(outcome)


def test_results_in_the_wrong_order_are_refused():
    with pytest.raises(InputError, match="a result of gum and then one of monte_carlo"):
        validate(*reversed(both(Normal(0, 1), trials=100)))
