"""Verdicts and warnings on both sides of their stated limits, from closed forms."""

import pytest

from helpers.uncertainty import Normal, gum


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
