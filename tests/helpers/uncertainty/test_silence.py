"""Results that would mislead without a warning. Expectations are closed forms or quadrature."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

from helpers import InputError
from helpers.uncertainty import (
    CurvilinearTrapezoid,
    Normal,
    Rectangular,
    Relative,
    StudentT,
    acceptance_limits,
    conformity,
    format_result,
    gum,
    monte_carlo,
    sobol,
    type_a,
)


def weir(h):
    return 1.8 * max(h - 1, 0) ** 1.5


@pytest.mark.parametrize("h", [0.989, 0.965])
def test_a_weir_that_may_be_spilling(h):
    found = gum(weir, {"h": Normal(h, 0.01)})
    assert "'h' vanishes" in found.warnings[0]
    with pytest.raises(InputError, match="look certain"):
        conformity(found, upper=0)


@pytest.mark.parametrize("h", [Normal(0.9, 0.01), Rectangular(0.97, 0.999)])
def test_a_weir_that_is_surely_dry(h):
    assert conformity(gum(weir, {"h": h}), upper=0) == 1


@pytest.mark.parametrize("decide", [conformity, acceptance_limits])
def test_a_product_behind_a_linear_term_is_warned_of_in_a_decision_too(decide):
    inputs = dict.fromkeys("abc", Normal(0, 10)) | {"y": Normal(0, 1)}
    found = gum(lambda a, b, c, y: a * b * c + y, inputs)
    with pytest.warns(UserWarning, match="'a', 'b' and 'c' vanishes"):
        decide(found, upper=3)


def test_second_order_terms_warn_of_an_input_that_is_not_normal():
    """With x = ±a, 1 − cos x is about x²/2, whose deviation is a²/√45 and not a²/√18."""
    found = gum(lambda x: 1 - math.cos(x), {"x": Rectangular(-0.1, 0.1)}, second_order=True)
    assert "assume normal inputs" in found.warnings[0]
    product = gum(lambda a, b: a * b, dict.fromkeys("ab", Normal(0, 1)), second_order=True)
    assert product.u == approx(1) and not product.warnings


def test_the_trials_keep_to_what_the_inputs_can_be():
    pair = dict.fromkeys("ab", Normal(0, 1))
    case = (lambda a, b: a + (a - b) ** 2, pair)
    assert gum(*case).warnings and not gum(*case, correlation={("a", "b"): 1}).warnings
    assert not gum(lambda x: x**2, {"x": StudentT(10, 1, dof=1)}).warnings
    assert not gum(lambda x: [x][int(abs(x) / 3)], {"x": Normal(0, 1)}).warnings  # ends at 3u


def test_a_masked_value_is_refused():
    readings = np.ma.masked_equal([25.1, 24.9, 25.3, 0.0], 0)
    for use in (
        lambda: type_a(readings),
        lambda: type_a({"a": readings, "b": [1, 2, 3, 4]}),
        lambda: Normal(readings[3], 1),
        lambda: gum(lambda x: x, {"x": readings[3]}),
        lambda: conformity(Normal(0, 1), upper=readings[3]),
        lambda: format_result(readings[3], 1),
    ):
        with pytest.raises(InputError, match="masked"):
            use()
    assert type_a(readings.compressed()).value == approx(25.1)


def test_acceptance_limits_of_a_relative_uncertainty():
    _, high = acceptance_limits(Relative(50, 0.05), upper=100)
    assert high == approx(100 / (1 + 0.05 * stats.norm.ppf(0.95)))
    with pytest.raises(InputError, match="too large"):
        acceptance_limits(Relative(50, 0.7), lower=10)


@pytest.mark.parametrize("limits", [(80, 100), (-100, -80), (-5, 100), (-math.inf, -3)])
def test_conformity_is_p_at_a_relative_acceptance_limit(limits):
    lower, upper = limits
    for x in filter(math.isfinite, acceptance_limits(Relative(0, 0.05), lower=lower, upper=upper)):
        assert np.diff(stats.norm.cdf(limits, x, 0.05 * abs(x))) == approx(0.95)


@pytest.mark.filterwarnings("error")
def test_autocorrelated_readings_are_warned_of():
    steps = np.random.default_rng(1).normal(size=500)
    for walk in (steps.cumsum(), {"x": steps.cumsum()}):
        with pytest.warns(UserWarning, match="autocorrelation"):
            type_a(walk)
    assert type_a(steps).dof == 499


@pytest.mark.parametrize(("a", "share"), [(StudentT(0, 1, 3), 3 / 4), (Normal(0, 1, 3), 1 / 2)])
def test_sobol_counts_the_whole_variance_of_students_t(a, share):
    found = sobol(lambda a, b: a + b, {"a": a, "b": Normal(0, 1)}, seed=1)
    assert found.total["a"] == approx(share, abs=0.03)


@pytest.mark.parametrize("d", [1e-6, 0.5, 0.999])
def test_the_curvilinear_trapezoid_is_a_rectangle_of_uncertain_width(d):
    x = CurvilinearTrapezoid(9, 11, d=d)
    assert x.u == approx(math.sqrt(1 / 3 + d**2 / 9))
    for end in (-0.7, 0.001, 0.3, 1, 1 + 0.9 * d):
        widths = np.linspace(1 - d, 1 + d, 200_001)
        expected = integrate.trapezoid(np.clip(0.5 + end / widths / 2, 0, 1), widths) / (2 * d)
        assert conformity(x, upper=10 + end) == approx(expected, abs=1e-7)


def test_the_curvilinear_trapezoid_is_drawn_and_correlated():
    inputs = {"a": CurvilinearTrapezoid(-1, 1, d=0.5), "b": Normal(0, 1)}
    pair = {("a", "b"): 0.6}
    found = monte_carlo(lambda a, b: (a, b), inputs, correlation=pair, trials=50_000, seed=1)
    assert (found[0].u, found.correlation(0, 1)) == approx((inputs["a"].u, 0.6), abs=0.01)
    with pytest.raises(InputError, match="Give 0 < d"):
        CurvilinearTrapezoid(-1, 1, d=1)
