"""The standards' examples. PUBLISHED figures are theirs; every other expectation says its origin.

The standards are known to us as given in the documentation and tests of GTC, suncal and propagate.
"""

import math
from decimal import Decimal

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from helpers.uncertainty import (
    Arcsine,
    Normal,
    Rectangular,
    gum,
    monte_carlo,
    round_result,
    sobol,
    type_a,
    validate,
)


def published(text, extra=0.0):
    """A PUBLISHED figure, to half a unit of its last digit."""
    return approx(float(text), rel=0, abs=10.0 ** Decimal(text).as_tuple().exponent / 2 + extra)


def sampling(error):
    """Three standard errors of the difference between two runs like ours."""
    return 3 * math.sqrt(2) * error


def end_gauge(ls, d0, d1, d2, alpha, d_alpha, d_theta, theta, cycle):
    return ls + d0 + d1 + d2 - ls * (d_alpha * (theta + cycle) + alpha * d_theta)


def gauge_inputs(nm=1.0):
    return {
        "ls": Normal(50_000_623 * nm, 25 * nm, dof=18),
        "d0": Normal(215 * nm, 5.8 * nm, dof=24),
        "d1": Normal(0, 3.9 * nm, dof=5),
        "d2": Normal(0, 6.7 * nm, dof=8),
        "alpha": Rectangular(9.5e-6, 13.5e-6),
        "d_alpha": Rectangular(-1e-6, 1e-6, dof=50),
        "d_theta": Rectangular(-0.05, 0.05, dof=2),
        "theta": Normal(-0.1, 0.2),
        "cycle": Arcsine(-0.5, 0.5),
    }


@pytest.mark.parametrize("nm", [1.0, 1e-6, 1e-9], ids=["nm", "mm", "m"])
def test_jcgm_100_h1_end_gauge(nm):
    first = gum(end_gauge, gauge_inputs(nm))
    assert first.value / nm == published("50000838")
    assert first.u / nm == published("32")
    assert math.floor(first.dof) == 16
    # The GUM multiplies its rounded u by k.
    assert first.k(0.99) * round_result(first.value / nm, first.u / nm)[1] == published("93")
    assert gum(end_gauge, gauge_inputs(nm), second_order=True).u / nm == published("34")


def test_jcgm_100_h1_against_its_derivatives_by_hand():
    ls, root3 = 50_000_623, math.sqrt(3)
    terms = np.array([25, 5.8, 3.9, 6.7, ls * 0.1e-6 / root3, ls * 11.5e-6 * 0.05 / root3])
    u = math.hypot(*terms)
    first = gum(end_gauge, gauge_inputs())
    assert first.u == approx(u, rel=1e-8)
    assert first.dof == approx(u**4 / np.sum(terms**4 / [18, 24, 5, 8, 50, 2]), rel=1e-8)
    assert first.expanded(0.99) == approx(stats.t.ppf(0.995, 16) * u, rel=1e-8)
    assert [first.budget[name].share for name in ("alpha", "theta", "cycle")] == [0, 0, 0]

    products = ls * np.array([1e-6 * math.hypot(0.2, 0.5 / 2**0.5), 2e-6 * 0.05 / root3]) / root3
    second = gum(end_gauge, gauge_inputs(), second_order=True)
    assert second.u == approx(math.hypot(u, *products), rel=1e-5)


OBSERVED = {
    "volts": [5.007, 4.994, 5.005, 4.990, 4.999],
    "amps": [19.663e-3, 19.639e-3, 19.640e-3, 19.685e-3, 19.678e-3],
    "phase": [1.0456, 1.0438, 1.0468, 1.0428, 1.0433],
}


def impedance(volts, amps, phase):
    z = volts / amps
    return {"R": z * np.cos(phase), "X": z * np.sin(phase), "Z": z}


def test_jcgm_100_h2_correlated_inputs():
    found = gum(impedance, type_a(OBSERVED))
    assert (found["R"].value, found["R"].u) == (published("127.732"), published("0.071"))
    assert (found["Z"].value, found["Z"].u) == (published("254.260"), published("0.236"))
    assert found["X"].value == published("219.847")
    assert found["X"].u == approx(0.295, abs=0.001)  # PUBLISHED; the next test has all its digits
    assert found.correlation("R", "X") == published("-0.588")
    assert [found[name].dof for name in found] == [4, 4, 4]
    assert not found.warnings


def test_jcgm_100_h2_against_its_jacobian_by_hand():
    data = np.array(list(OBSERVED.values()))
    v, i, phase = data.mean(axis=1)
    r, x, z = impedance(v, i, phase).values()
    jacobian = np.array([[r / v, -r / i, -x], [x / v, -x / i, r], [z / v, -z / i, 0]])
    covariance = jacobian @ np.cov(data) @ jacobian.T / 5
    u = np.sqrt(np.diag(covariance))

    first = gum(impedance, type_a(OBSERVED))
    assert [first[name].u for name in "RXZ"] == approx(u, rel=1e-8)
    between = [[first.correlation(a, b) for a in "RXZ"] for b in "RXZ"]
    assert np.array(between) == approx(covariance / np.outer(u, u), abs=1e-8)

    # Any linear function of a multivariate t is a t with the same degrees of freedom.
    full = monte_carlo(impedance, type_a(OBSERVED), trials=200_000, seed=1)
    for name in "RXZ":
        error = max(full[name].numerical_error.interval())
        assert full[name].interval() == approx(first[name].interval(), abs=4 * error)


def total(a, b, c, d):
    return a + b + c + d


def rectangular(u):
    return Rectangular(-u * math.sqrt(3), u * math.sqrt(3))


@pytest.mark.parametrize(
    ("x", "end", "exact"),
    [
        (Normal(0, 1), "3.92", 2 * stats.norm.ppf(0.975)),
        (rectangular(1), "3.88", 2 * math.sqrt(3) * (2 - 0.6**0.25)),  # Irwin and Hall's tail
    ],
)
def test_jcgm_101_9_2_sum_of_four(x, end, exact):
    inputs = dict.fromkeys("abcd", x)
    first, full = gum(total, inputs), monte_carlo(total, inputs, seed=1)
    (low, high), error = full.interval(), max(full.numerical_error.interval())
    assert first.interval()[1] == published("3.92")
    assert (-low, high) == (published(end, sampling(error)),) * 2
    assert (-low, high) == approx((exact, exact), abs=4 * error)


def test_jcgm_101_9_2_one_dominant_rectangle():
    inputs = dict.fromkeys("abc", rectangular(1)) | {"d": rectangular(10)}
    first, full = gum(total, inputs), monte_carlo(total, inputs, seed=1)
    error = sampling(max(full.numerical_error.interval()))
    assert first.u == approx(math.sqrt(103))
    assert first.interval() == (published("-19.9"), published("19.9"))
    assert full.interval() == (published("-17.0", error), published("17.0", error))
    outcome = validate(first, full, digits=2)
    assert not outcome and outcome.conclusive and outcome.tolerance == 0.5


def test_jcgm_101_9_3_mass_calibration():
    def excess(mass, added, air, weight, reference):
        return (mass + added) * (1 + (air - 1.2) * (1 / weight - 1 / reference)) - 100_000

    inputs = {
        "mass": Normal(100_000, 0.050),
        "added": Normal(1.234, 0.020),
        "air": Rectangular(1.10, 1.30),
        "weight": Rectangular(7000, 9000),
        "reference": Rectangular(7950, 8050),
    }
    first, full = gum(excess, inputs), monte_carlo(excess, inputs, seed=1)
    assert (first.value, first.u) == (published("1.2340"), published("0.0539"))
    assert "vanishes" in first.warnings[0]
    second = gum(excess, inputs, second_order=True)
    assert second.u == published("0.0750") and not second.warnings
    assert full.value == published("1.2341", sampling(full.numerical_error.value))
    assert full.u == published("0.0754", sampling(full.numerical_error.u))
    assert full.interval(shortest=True) == approx((1.0834, 1.3825), abs=0.003)  # PUBLISHED
    assert not validate(first, full, digits=1, shortest=True)
    assert validate(second, full, digits=1)


def test_ishigami():
    def ishigami(x, y, z):
        return np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)

    found = sobol(ishigami, dict.fromkeys("xyz", Rectangular(-np.pi, np.pi)), seed=1)
    indices = {"x": ("0.3139", "0.5576"), "y": ("0.4424", "0.4424"), "z": ("0.0000", "0.2437")}
    for name, (first, total) in indices.items():
        assert max(found.first_error[name], found.total_error[name]) < 0.005
        assert found.first[name] == published(first, 4 * found.first_error[name])
        assert found.total[name] == published(total, 4 * found.total_error[name])


@pytest.mark.parametrize(("r", "limit"), [(0, 11.27), (1, 18.9)])
def test_water_balance_as_a_propagation(r, limit):
    """Water Loss Control, Table 7.5. It prints 11.2 %; its rounded inputs give these by hand."""
    sources = dict(zip("abcde", [7512.80, 10519.84, 6580.71, 4411.61, 7.60], strict=True))
    inputs = {name: Normal(v, 0.026 * v / 1.96) for name, v in sources.items()}
    inputs["billed"] = Normal(24778.64, 0.011 * 24778.64 / 1.96)
    pairs = {(a, b): r for a in sources for b in sources if a < b}
    lost = gum(
        lambda billed, **supplied: sum(supplied.values()) - billed, inputs, correlation=pairs
    )
    assert lost.value == published("4253.92")
    assert 196 * lost.u / lost.value == approx(limit, abs=0.05)
