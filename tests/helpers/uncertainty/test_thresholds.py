"""Verdicts and warnings on both sides of their stated limits, from closed forms."""

import math

import numpy as np
import pytest

from helpers import InputError
from helpers.uncertainty import Normal, Rectangular, gum, monte_carlo


@pytest.mark.parametrize(
    ("a", "warns"), [(0.013, False), (0.02, True), (-0.014, False), (-0.022, True)]
)
def test_nonlinearity_is_warned_of_from_a_tenth_of_the_variance(a, warns):
    """For a standard normal x, var(x + a x³) = 1 + 6a + 15a², from E(x⁴) = 3 and E(x⁶) = 15.

    Nearly all of the excess is the covariance of the cubic term with the tangent.
    """
    assert (abs(6 * a + 15 * a**2) > 0.1) is warns
    result = gum(lambda x: x + a * x**3, {"x": Normal(0, 1)})
    assert any("nonlinear in 'x'" in text for text in result.warnings) is warns


def test_correlated_inputs_take_the_fewest_degrees_of_freedom_among_them():
    """By hand: the pair has the variance 1 + 1 + 2 × 0.5 = 3 on 4 degrees of freedom.

    With c, JCGM 100, G.4.1 gives ν = (3 + 1)² / (3²/4 + 1²/10).
    """
    inputs = {"a": Normal(0, 1, dof=4), "b": Normal(0, 1, dof=30), "c": Normal(0, 1, dof=10)}
    result = gum(lambda a, b, c: a + b + c, inputs, correlation={("a", "b"): 0.5})
    assert result.dof == pytest.approx(16 / (9 / 4 + 1 / 10))
    assert "fewest degrees of freedom among them, 4," in result.warnings[0]


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_checks_of_a_model_do_not_depend_on_its_unit(unit):
    """var(x + x³) = 22 for a standard normal x, against the tangent's 1, in any unit."""
    inputs = {"x": Normal(0, 1)}
    assert "nonlinear" in gum(lambda x: unit * (x + x**3), inputs).warnings[0]
    with pytest.raises(InputError):
        monte_carlo(lambda x: unit * (x - np.mean(x)), inputs, trials=1000, seed=1)


def test_a_fine_staircase_has_the_slope_of_the_line_that_it_rounds():
    """Its first step, 0.75 × 2⁻²⁰ away, is near enough to count as rounding."""
    step = 1.5 * 2**-20
    result = gum(lambda x: step * np.round(x / step), {"x": Normal(0, 1e-9)})
    assert result.budget["x"].sensitivity == pytest.approx(1, rel=1e-3)


def test_the_numerical_errors_of_the_moments_are_those_of_a_proportion():
    """An output of 0 or 1 has moments that are closed functions of the proportion p of ones.

    With v = p(1 − p), u = √v, the skewness is (1 − 2p)/√v and the kurtosis 1/v − 6. Each one's
    standard error is its derivative in p times √(v/M).
    """
    inputs = {"x": Rectangular(0, 1)}
    result = monte_carlo(lambda x: np.where(x < 0.2, 1.0, 0.0), inputs, trials=10_000, seed=1)
    p = result.value
    v = p * (1 - p)
    slopes = np.array([1, (1 - 2 * p) / (2 * v**0.5), 1 / (2 * v**1.5), (1 - 2 * p) / v**2])
    error = result.numerical_error
    found = [error.value, error.u, error.skewness, error.kurtosis]
    assert found == pytest.approx(slopes * math.sqrt(v / 10_000), rel=1e-3)


def test_the_numerical_error_of_an_end_is_a_quarter_of_its_binomial_interval():
    """By a full sort. The rank of the 2.5 % point is 250, with a binomial scatter of 15.6."""
    result = monte_carlo(lambda x: x, {"x": Normal(0, 1)}, trials=10_000, seed=1)
    y = np.sort(result.samples)
    widths = np.array([y[250 + 31] - y[250 - 31], y[::-1][250 - 31] - y[::-1][250 + 31]])
    assert result.numerical_error.interval() == pytest.approx(widths / 4, rel=0.01)


def test_single_precision_does_not_hide_a_slope():
    """Near 10⁶ a float32 moves in steps of 1/16, far more than u. The slope of x is still 1."""
    result = gum(lambda x: float(np.float32(x)), {"x": Normal(1e6, 1e-4)})
    assert result.budget["x"].sensitivity == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("side", [1, -1])
def test_the_nearest_step_of_a_staircase_is_found_on_either_side(side):
    """The staircase follows x, so its slope is 1."""
    step = 2**-18
    result = gum(lambda x: step * np.floor(x / step), {"x": Normal(1 + side * step / 5, 1e-10)})
    assert result.budget["x"].sensitivity == pytest.approx(1, rel=1e-2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_heavy_tails_are_seen_in_any_unit(unit, seed):
    """For a rectangular x, 1/√x is Pareto's with the exponent 2, whose variance just diverges."""
    inputs = {"x": Rectangular(0, 1)}
    result = monte_carlo(lambda x: unit / np.sqrt(x), inputs, trials=50_000, seed=seed)
    assert any("heavy tails" in text for text in result.warnings)


def test_a_tail_that_ends_at_a_bound_is_not_heavy():
    """A bounded output has a variance. Two trials at the very same value show the bound."""
    options = {"inputs": {"x": Rectangular(0, 1)}, "trials": 10_000, "seed": 1}
    bound = np.sort(monte_carlo(lambda x: 1 / x, **options).samples)[-2]
    assert not monte_carlo(lambda x: np.minimum(1 / x, bound), **options).warnings


def test_curvature_below_the_error_of_the_slopes_is_passed_over_when_the_terms_cancel():
    """With r = 1 the tangent of a − b vanishes. What is left is 10⁻¹⁰ of either term."""
    inputs = {"a": Normal(0, 1), "b": Normal(0, 1)}
    result = gum(lambda a, b: a - b + 1e-10 * a**2, inputs, correlation={("a", "b"): 1})
    assert result.u == 0
    assert not result.warnings


def test_the_input_that_bends_the_model_most_is_blamed_whatever_the_sign():
    """The variances that the squares add are 2 × 5² for x and 2 × 0.2² for y."""
    inputs = {"x": Normal(0, 1), "y": Normal(0, 1)}
    (warning,) = gum(lambda x, y: x + y - 5 * x**2 + 0.2 * y**2, inputs).warnings
    assert "nonlinear in 'x'," in warning


def test_second_order_terms_are_found_near_the_edge_of_the_models_domain():
    """For x + x² at 0 with u = 1, JCGM 100, 5.1.2 (note) gives u² = 1 + ½ × 2²."""
    inputs = {"x": Normal(0, 1)}
    result = gum(lambda x: x + x**2 if x > -0.1 else math.nan, inputs, second_order=True)
    assert result.u == pytest.approx(math.sqrt(3))


def test_the_undefined_trials_are_counted():
    """The same seed gives the same draws, which are counted here."""
    options = {"inputs": {"x": Normal(0, 1)}, "trials": 1000, "seed": 1}
    count = np.count_nonzero(monte_carlo(lambda x: x, **options).samples < 0)
    with pytest.raises(InputError, match=rf"{count} of 1,000 trials \({count / 10:g} %\)"):
        monte_carlo(lambda x: np.where(x < 0, np.nan, x), **options)


@pytest.mark.parametrize(("a", "warns"), [(-0.02, False), (0.01, True)])
def test_a_cubic_term_adds_to_the_variance_of_a_square_or_offsets_it(a, warns):
    """For a standard normal x, var(x + x²/4 + a x³) = 1 + 1/8 + 6a + 15a²."""
    assert (abs(1 / 8 + 6 * a + 15 * a**2) > 0.1) is warns
    result = gum(lambda x: x + x**2 / 4 + a * x**3, {"x": Normal(0, 1)})
    assert bool(result.warnings) is warns


@pytest.mark.parametrize(("edge", "warns"), [(-1.8, True), (-2.1, False)])
def test_an_undefined_region_is_warned_of_once_it_reaches_into_the_interval(edge, warns):
    """The normal tables put 3.6 % below −1.8 and 1.8 % below −2.1, on either side of 2.5 %."""
    result = gum(lambda x: x if x > edge else math.nan, {"x": Normal(0, 1)})
    assert any("not defined everywhere" in text for text in result.warnings) is warns
