"""The verdict of JCGM 101, clause 8, on problems whose intervals have closed forms."""

import pytest
from pytest import approx

from helpers import InputError
from helpers.uncertainty import Normal, Rectangular, StudentT, gum, monte_carlo, validate
from helpers.uncertainty._rounding import numerical_tolerance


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


def test_the_tolerance_comes_from_monte_carlos_u():
    """The first-order interval is exact here. Its u is 0.9, and that of the draws 0.9·√2."""
    x = {"x": StudentT(10, 0.9, 4)}
    for seed in range(5):
        outcome = validate(gum(lambda x: x, x), monte_carlo(lambda x: x, x, seed=seed))
        assert outcome and outcome.conclusive and outcome.tolerance == 0.05


def test_heavy_tails_do_not_widen_the_tolerance_until_anything_passes():
    first, full = both(Normal(2, 0.7), lambda x: 100 / x)
    outcome = validate(first, full, digits=1)
    assert max(outcome.differences) < numerical_tolerance(full.u, 1)  # the standard's δ passes it
    assert not outcome and outcome.conclusive and outcome.tolerance == 5


def test_a_u_on_the_edge_between_two_tolerances_is_inconclusive():
    """u = 0.95 rounds to 0.9 or to 1, so δ is 0.05 or 0.5. The ends differ by 0.3."""
    outcome = validate(*both(Rectangular(-0.95 * 3**0.5, 0.95 * 3**0.5)), digits=1)
    assert not outcome.conclusive


def test_clause_8_2_asks_for_more_trials_than_a_clear_verdict_needs():
    """The end of a normal 95 % interval has the standard error 2.67 u/√M, and δ/5 is 0.01."""
    needed = (2 * 2.67 * 2 / 0.01) ** 2
    few, many = (validate(*both(Normal(5, 2), trials=round(x * needed))) for x in (0.5, 2))
    assert few.conclusive and not few.precise
    assert many.conclusive and many.precise


def test_monte_carlo_is_not_recommended_when_it_ignored_the_degrees_of_freedom():
    outcome = validate(*both(Normal(0, 1, dof=4)))
    assert not outcome and "Report the Monte Carlo result" not in outcome.verdict
    assert "Use StudentT" in str(outcome)


def test_results_in_the_wrong_order_are_refused():
    with pytest.raises(InputError, match="a result of gum and then one of monte_carlo"):
        validate(*reversed(both(Normal(0, 1), trials=100)))
