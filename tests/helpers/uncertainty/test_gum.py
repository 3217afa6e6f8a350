"""The first-order law, against derivatives and moments worked by hand."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from helpers import InputError
from helpers.uncertainty import Normal, coverage_factor, gum


def slope(model, value, u):
    return gum(model, {"x": Normal(value, u)}).budget["x"].sensitivity


FUNCTIONS = [
    lambda z: (1 + z) ** 2.5,
    lambda x: np.exp(x),
    lambda z: np.log(2 + z),
    lambda z: np.sin(z + 0.3),
    lambda z: 1 / (1.5 + z),
    lambda z: 1e5 + np.arctan(3 * z),
]


@pytest.mark.parametrize("seed", range(len(FUNCTIONS)))
def test_derivatives_match_the_complex_step_at_any_scale_and_at_zero(seed):
    rng, f = np.random.default_rng(seed), FUNCTIONS[seed]
    for z in [0.0] * 10 + list(rng.uniform(-0.9, 1, 20)):
        unit, out = 10 ** rng.uniform(-100, 100, 2)
        u = unit * 10 ** rng.uniform(-14, 1)
        found = slope(lambda x, unit=unit, out=out: out * f(x / unit), z * unit, u)
        assert found * unit / out == approx(f(z + 1e-30j).imag / 1e-30, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
@pytest.mark.parametrize("u", [1e-6, 3e-6, 1e-3])
def test_a_correction_of_zero_survives_cancellation_in_the_model(unit, u):
    assert slope(lambda x: (1e6 + x / unit) * 1.1 - 1.1e6, 0, u * unit) * unit == approx(1.1)


def test_an_exact_input_still_has_a_sensitivity():
    assert slope(math.exp, 0, 0) == approx(1)
    assert slope(lambda x: x**2, 3e8, 0) == approx(6e8)


def test_the_derivative_stays_on_its_own_side_of_a_nearby_edge_or_corner():
    near_edge = gum(math.sqrt, {"x": Normal(0.01, 1)})
    assert near_edge.u == approx(5) and "not defined everywhere" in near_edge.warnings[0]
    rating = gum(lambda h: np.interp(h, [0, 1, 2], [0, 10, 40]), {"h": Normal(0.98, 0.1)})
    assert rating.u == approx(1) and "nonlinear in 'h'" in rating.warnings[0]
    clipped = gum(lambda x: max(x, 0), {"x": Normal(-0.1, 1)})
    assert clipped.u == 0 and "vanishes" in clipped.warnings[0]


def test_a_corner_gets_the_slope_of_its_chord_and_a_warning():
    found = gum(lambda x: max(x, 4), {"x": Normal(4, 0.1)})
    assert found.budget["x"].sensitivity == approx(0.5)
    assert "a corner" in found.warnings[0]


def test_a_model_with_a_loose_solver_inside():
    """Colebrook's equation, against implicit differentiation."""

    def friction(x):
        def residual(f):
            return 1 / math.sqrt(f) + 2 * math.log10(1e-4 / 3.7 + 2.51 / (x * math.sqrt(f)))

        return optimize.brentq(residual, 1e-3, 1, xtol=1e-8)

    y = friction(1e5) ** -0.5
    b = 2 / math.log(10) * 2.51e-5 / (1e-4 / 3.7 + 2.51e-5 * y)
    assert slope(friction, 1e5, 1e3) == approx(-2e-5 * b / (1 + b) / y**2, rel=1e-4)


@pytest.mark.parametrize("x", [1e-150, 1e150])
def test_a_variance_beyond_floating_point_does_not_spoil_u(x):
    found = gum(lambda a, b: a * b, dict.fromkeys("ab", Normal(x, x / 100)))
    assert found.u / x**2 == approx(math.sqrt(2) / 100)


def test_the_budget_with_a_covariance():
    inputs = {"b": Normal(5, 0.2), "a": Normal(2, 0.1), "g": 3}
    found = gum(lambda a, b, g: g * a * b, inputs, correlation={("a", "b"): -0.5})
    variance = 1.5**2 + 1.2**2 - 1.5 * 1.2
    row = found.budget["a"]
    assert list(found.budget) == ["b", "a"]
    assert (found.value, found.u) == approx((30, math.sqrt(variance)))
    assert (row.sensitivity, row.contribution, row.share) == approx((15, 1.5, 2.25 / variance))
    assert found.budget.covariance_share == approx(-1.8 / variance)
    assert "| Covariances |" in found._repr_markdown_()


def test_errors_that_cancel_exactly_leave_no_residue():
    pairs = dict.fromkeys([("a", "b"), ("a", "c"), ("b", "c")], -0.5)
    found = gum(lambda a, b, c: a + b + c, dict.fromkeys("abc", Normal(1, 1)), correlation=pairs)
    assert found.u == 0 and found.budget["a"].share == 0


def test_effective_degrees_of_freedom_are_those_of_welchs_test():
    a, b = (stats.norm.rvs(size=n, random_state=n) for n in (4, 9))
    inputs = {"a": Normal(0, stats.sem(a), dof=3), "b": Normal(0, stats.sem(b), dof=8)}
    found, dof = gum(lambda a, b: a - b, inputs), stats.ttest_ind(a, b, equal_var=False).df
    assert found.dof == approx(dof)
    assert found.k(0.99) == approx(stats.t.ppf(0.995, math.floor(dof)))


def test_whole_degrees_of_freedom_are_not_lost_to_rounding():
    found = gum(lambda a, b, c: (a + b + c) / 3, dict.fromkeys("abc", Normal(0.7, 0.1, dof=3)))
    assert found.k() == coverage_factor(0.95, 9)


@pytest.mark.parametrize("p", [0, 1, 95, "95 %"])
def test_a_probability_must_be_a_fraction(p):
    with pytest.raises(InputError, match="probability"):
        coverage_factor(p)


@pytest.mark.parametrize("r", [0, 0.6, -1])
def test_second_order_is_exact_for_a_product_of_normal_inputs(r):
    inputs = {"a": Normal(1, 2), "b": Normal(3, 4)}
    found = gum(lambda a, b: a * b, inputs, correlation={("a", "b"): r}, second_order=True)
    assert found.u**2 == approx(36 + 16 + 48 * r + 64 * (1 + r**2))
    budget = found.budget
    shares = sum(row.share for row in budget.values()) + budget.covariance_share
    assert shares + budget.second_order_share == approx(1)


def test_second_order_includes_the_third_derivative():
    found = gum(lambda x: np.exp(x), {"x": Normal(0, 0.2)}, second_order=True)
    assert found.u**2 == approx(0.2**2 + 1.5 * 0.2**4, rel=1e-7)


@pytest.mark.parametrize(
    ("model", "message"),
    [(lambda x: np.sin(x), "variance negative"), (lambda x: np.abs(x), "no second derivatives")],
)
def test_second_order_is_refused_where_the_series_is_useless(model, message):
    with pytest.raises(InputError, match=message):
        gum(model, {"x": Normal(0, 2)}, second_order=True)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x: 1 / x, "not a finite real number at the estimates"),
        (lambda x: math.log(x), "fails at the estimates"),
        (lambda x: math.sqrt(x), "not defined on both sides of x = 0"),
        (lambda x: x + np.random.default_rng().normal(), "not repeatable"),
    ],
)
def test_a_model_without_a_tangent_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        gum(model, {"x": Normal(0, 1)})
