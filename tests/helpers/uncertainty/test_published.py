"""The standards' examples. PUBLISHED figures are theirs; every other expectation says its origin.

The JCGM examples are taken from the guides themselves, and each test says where its values stand.
"""

import math
from decimal import Decimal

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from helpers.uncertainty import (
    Arcsine,
    CurvilinearTrapezoid,
    Normal,
    Rectangular,
    Relative,
    StudentT,
    Triangular,
    acceptance_limits,
    conformity,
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


def batched(statistic, *samples):
    """A statistic of the trials, and its standard error from their scatter in twenty batches."""
    batches = zip(*(np.split(y, 20) for y in samples), strict=True)
    return statistic(*samples), stats.sem([statistic(*batch) for batch in batches])


def pearson(a, b):
    return np.corrcoef(a, b)[0, 1]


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
    """H.1.5 to H.1.7."""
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
    """Table H.3, from the readings of Table H.2."""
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


def radon_rates():
    """The counting rates of the sample and the standard, from Table H.7 by equations (H.21)."""
    t_standard = np.array([243.74, 984.53, 1723.87, 2463.17, 3217.56, 3956.83])
    t_sample = np.array([367.37, 1107.66, 1846.99, 2586.28, 3340.68, 4079.94])
    standard = np.array([15380, 14978, 14394, 13254, 12516, 11058])
    blank = np.array([4054, 3922, 4200, 3830, 3956, 3980])
    sample = np.array([41432, 38706, 35860, 32238, 29640, 26356])
    decay = 1.25894e-4
    return {
        "sample": (sample - blank) / 60 * np.exp(decay * t_sample),
        "standard": (standard - blank) / 60 * np.exp(decay * t_standard),
    }


def activity(known, m_standard, m_sample, sample, standard):
    return known * m_standard / m_sample * sample / standard


RADON = {
    "known": Normal(0.1368, 0.0018),
    "m_standard": Normal(5.0192, 0.0050),
    "m_sample": Normal(5.0571, 0.0010),
}


def test_jcgm_100_h4_activity_from_correlated_means():
    """Table H.8 has the rates and their ratio, and H.4.3.1 the result."""
    rates = type_a(radon_rates())
    found = gum(lambda sample, standard: (sample, standard, sample / standard), rates)
    assert (found[0].value, found[0].u) == (published("652.60"), published("6.42"))
    assert (found[1].value, found[1].u) == (published("206.09"), published("3.79"))
    assert (found[2].value, found[2].u) == (published("3.167"), published("0.045"))
    assert found.correlation(0, 1) == published("0.646")
    result = gum(activity, RADON | rates)
    assert result.u == published("0.0083")
    # Unrounded, the next two are 0.4299 and 1.94e-2. We infer that the GUM rounds on the way.
    assert result.value / found[2].value * round(found[2].value, 3) == published("0.4300")
    assert round(result.u, 4) / result.value == published("1.93e-2")


def test_jcgm_100_h4_activity_from_the_mean_ratio():
    """The last column of Table H.8, and H.4.3.2."""
    rates = radon_rates()
    ratio = type_a(rates["sample"] / rates["standard"])
    assert (ratio.value, ratio.u) == (published("3.170"), published("0.046"))
    result = gum(activity, RADON | {"sample": ratio, "standard": 1})
    assert (result.value, result.u) == (published("0.4304"), published("0.0084"))
    assert result.u / result.value == published("1.95e-2")


def test_jcgm_100_h6_hardness():
    """H.6.5, from Table H.10, in units of the Rockwell scale."""
    depths = {
        "mean": Normal(36.0, 0.45 / math.sqrt(5)),
        "display": Rectangular(-0.1 / 2, 0.1 / 2),
        "national": Normal(0, 0.10 / math.sqrt(6)),
        "machine": Normal(0, 0.11 / math.sqrt(6)),
        "block": Triangular(-0.015 * 36.0 / 2, 0.015 * 36.0 / 2),
        "definition": Normal(0, 0.5),
    }
    hardness = gum(lambda **depth: 100 - sum(depth.values()), depths)
    assert (hardness.value, hardness.u) == (published("64.0"), published("0.55"))
    assert hardness.u**2 == published("0.307")
    assert hardness.budget["mean"].contribution == published("0.20")
    assert hardness.budget["block"].contribution == published("0.11")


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
    """Tables 2 and 3."""
    inputs = dict.fromkeys("abcd", x)
    first, full = gum(total, inputs), monte_carlo(total, inputs, seed=1)
    (low, high), error = full.interval(), max(full.numerical_error.interval())
    assert first.interval()[1] == published("3.92")
    assert (-low, high) == (published(end, sampling(error)),) * 2
    assert (-low, high) == approx((exact, exact), abs=4 * error)


def test_jcgm_101_9_2_one_dominant_rectangle():
    """Table 4, and 9.2.4.5 for the verdicts."""
    inputs = dict.fromkeys("abc", rectangular(1)) | {"d": rectangular(10)}
    first, full = gum(total, inputs), monte_carlo(total, inputs, seed=1)
    error = sampling(max(full.numerical_error.interval()))
    assert first.u == approx(math.sqrt(103))
    assert first.interval() == (published("-19.9"), published("19.9"))
    assert full.interval() == (published("-17.0", error), published("17.0", error))
    outcome = validate(first, full, digits=2)
    assert not outcome and outcome.conclusive and outcome.tolerance == 0.5
    outcome = validate(first, full, digits=1)
    assert outcome and outcome.tolerance == 5


def test_jcgm_101_9_3_mass_calibration():
    """Table 6, from the inputs of Table 5."""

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


def comparison_loss(x1, r):
    """The model and inputs of JCGM 101, 9.4, with the result in parts per million."""
    inputs = {"a": Normal(x1, 0.005), "b": Normal(0, 0.005)}
    return {
        "model": lambda a, b: 1e6 * (a**2 + b**2),
        "inputs": inputs,
        "correlation": {("a", "b"): r},
    }


@pytest.mark.parametrize(
    ("x1", "r", "first_order", "second_order"),
    [
        (0.000, 0, "0 0 0 0", "0 50 -98 98"),
        (0.010, 0, "100 100 -96 296", "100 112 -119 319"),
        (0.050, 0, "2500 500 1520 3480", "2500 502 1515 3485"),
        (0.000, 0.9, "0 0 0 0", "0 67"),
        (0.010, 0.9, "100 100 -96 296", "100 121"),
        (0.050, 0.9, "2500 500 1520 3480", "2500 505"),
    ],
)
def test_jcgm_101_9_4_comparison_loss_by_the_law(x1, r, first_order, second_order):
    """The estimate, u and the interval's ends in Tables 8 (r = 0) and 9 (r = 0.9).

    Table 9 has no second order. Its analytical u stands in, since the model is quadratic.
    """
    for second, printed in ((False, first_order), (True, second_order)):
        found = gum(**comparison_loss(x1, r), second_order=second)
        expected = [published(x) for x in printed.split()]
        assert [found.value, found.u, *found.interval()][: len(expected)] == expected


@pytest.mark.parametrize(
    ("x1", "r", "printed"),
    [
        (0.000, 0, "50 50 0 150"),
        (0.010, 0, "150 112 0 367"),
        (0.050, 0, "2551 502 1590 3543"),
        (0.000, 0.9, "50 67 0 185"),
        (0.010, 0.9, "150 121 13 398"),
        (0.050, 0.9, "2551 504 1628 3555"),
    ],
)
def test_jcgm_101_9_4_comparison_loss_by_monte_carlo(x1, r, printed):
    """The estimate, u and the shortest interval in Tables 8 (r = 0) and 9 (r = 0.9)."""
    full = monte_carlo(**comparison_loss(x1, r), seed=1)
    error = full.numerical_error
    errors = error.value, error.u, *error.interval(shortest=True)
    expected = [published(x, sampling(e)) for x, e in zip(printed.split(), errors, strict=True)]
    assert [full.value, full.u, *full.interval(shortest=True)] == expected


def gauge_block(**inputs):
    return end_gauge(**inputs) - 50_000_000


GAUGE_BLOCK = gauge_inputs() | {  # JCGM 101, Table 10
    "ls": StudentT(50_000_623, 25, 18),
    "d0": StudentT(215, 6, 24),
    "d1": StudentT(0, 4, 5),
    "d2": StudentT(0, 7, 8),
    "d_alpha": CurvilinearTrapezoid(-1e-6, 1e-6, d=0.1e-6),
    "d_theta": CurvilinearTrapezoid(-0.05, 0.05, d=0.025),
}


def test_jcgm_101_9_5_gauge_block_by_monte_carlo():
    """Table 11, row MCM."""
    full = monte_carlo(gauge_block, GAUGE_BLOCK, seed=1)
    error = full.numerical_error
    assert full.value == published("838", sampling(error.value))
    assert full.u == published("36", sampling(error.u))
    low, high = map(sampling, error.interval(0.99, shortest=True))
    assert full.interval(0.99, shortest=True) == (published("745", low), published("932", high))


def test_jcgm_101_9_5_gauge_block_by_the_law():
    """Table 11, row GUF, and 9.5.4.1. An inexact limit is a rectangle with finite ν (6.4.3.3)."""
    rectangles = {name: gauge_inputs()[name] for name in ("d_alpha", "d_theta")}
    first = gum(gauge_block, GAUGE_BLOCK | rectangles)
    assert (first.value, first.u) == (published("838"), published("32"))
    assert math.floor(first.dof) == 16
    assert first.interval(0.99) == (published("745"), published("931"))
    # Not published: what the trapezoids give, as their docstring says.
    assert gum(gauge_block, GAUGE_BLOCK).interval(0.99) == approx((752, 924), abs=0.5)


def ellipse(a, b):
    """The coverage factor of the ellipse that holds 95 % of the trials (JCGM 102, 7.7.2)."""
    deviations = np.array([a - a.mean(), b - b.mean()])
    squares = np.sum(deviations * (np.linalg.inv(np.cov(a, b)) @ deviations), axis=0)
    return math.sqrt(np.quantile(squares, 0.95))


def box(a, b):
    """The coverage factor of the rectangle that does (JCGM 102, 7.7.3)."""
    return np.quantile(np.maximum(np.abs(stats.zscore(a)), np.abs(stats.zscore(b))), 0.95)


@pytest.mark.parametrize(
    ("common", "u", "r", "kp", "kq"),
    [
        (Normal(0, 1), "1.414", "0.500", "2.45", "2.21"),
        (rectangular(1), "1.414", "0.500", "2.38", "2.15"),
        (rectangular(3), "3.162", "0.900", "2.28", "1.87"),
    ],
)
def test_jcgm_102_9_2_two_sums_with_a_common_term(common, u, r, kp, kq):
    """Tables 3 to 5: row GUF, which is exact for u and r, and kp and kq from 10⁷ trials."""
    case = lambda a, b, c: (a + c, b + c), {"a": Normal(0, 1), "b": Normal(0, 1), "c": common}
    first, full = gum(*case), monte_carlo(*case, trials=200_000, seed=1)
    for i in (0, 1):
        assert first[i].u == published(u)
        assert full[i].u == published(u, sampling(full[i].numerical_error.u))
    assert first.correlation(0, 1) == published(r)
    for statistic, printed in ((pearson, r), (ellipse, kp), (box, kq)):
        found, error = batched(statistic, full[0].samples, full[1].samples)
        assert found == published(printed, sampling(error))


@pytest.mark.parametrize(
    ("x1", "r", "by_law", "by_trials"),
    [
        (0.001, 0, "0.001 0.000 0.010 10.000 0.000", "0.013 -0.001 0.007 1.744 0.000"),
        (0.010, 0, "0.010 0.000 0.010 1.000 0.000", "0.015 0.000 0.008 1.117 0.000"),
        (0.100, 0, "0.100 0.000 0.010 0.100 0.000", "0.101 0.000 0.010 0.101 0.000"),
        (0.001, 0.9, "0.001 0.000 0.010 10.000 0.900", "0.012 -0.556 0.008 1.599 -0.070"),
        (0.010, 0.9, "0.010 0.000 0.010 1.000 0.900", "0.015 -0.343 0.008 0.903 0.352"),
        (0.100, 0.9, "0.100 0.000 0.010 0.100 0.900", "0.101 -0.009 0.010 0.102 0.882"),
    ],
)
def test_jcgm_102_9_3_polar_coordinates(x1, r, by_law, by_trials):
    """Both estimates, both u and their correlation in Tables 6 (r = 0) and 7 (r = 0.9)."""

    def polar(a, b):
        return np.hypot(a, b), np.arctan2(b, a)

    def summary(y):
        return [y[0].value, y[1].value, y[0].u, y[1].u, y.correlation(0, 1)]

    inputs, pairs = {"a": Normal(x1, 0.010), "b": Normal(0, 0.010)}, {("a", "b"): r}
    assert summary(gum(polar, inputs, correlation=pairs)) == [published(x) for x in by_law.split()]

    full = monte_carlo(polar, inputs, correlation=pairs, trials=200_000, seed=1)
    size, angle = full[0].numerical_error, full[1].numerical_error
    _, r_error = batched(pearson, full[0].samples, full[1].samples)
    errors = size.value, angle.value, size.u, angle.u, r_error
    expected = [published(x, sampling(e)) for x, e in zip(by_trials.split(), errors, strict=True)]
    assert summary(full) == expected


def test_jcgm_102_9_4_is_followed_at_first_order_and_not_in_its_draws():
    """Table 11. Its sixth set of readings is the mean of the GUM's five (Table 8)."""
    inputs = type_a({name: [*x, np.mean(x)] for name, x in OBSERVED.items()})
    first, full = gum(impedance, inputs), monte_carlo(impedance, inputs, trials=200_000, seed=1)
    assert [first[name].u for name in "RXZ"] == [published(x) for x in ("0.058", "0.241", "0.193")]
    assert 1 - first.correlation("X", "Z") == published("0.749e-2")
    # The guide's ν = n − N multiplies the variance by (n − 1)/(n − N − 2) = 5 (9.4.2.6, and row
    # Alt. GUF). Our ν = n − 1 multiplies it by ν/(ν − 2) = 5/3.
    assert math.sqrt(5) * first["R"].u == published("0.130")
    assert full["R"].u == approx(math.sqrt(5 / 3) * first["R"].u, rel=0.02)


@pytest.mark.parametrize(
    ("result", "limits", "printed"),
    [
        pytest.param(Normal(-5.47, 0.05), {"upper": -5.40}, "0.92", id="7.3.3, example 1"),
        pytest.param(Normal(509.7, 8.6), {"lower": 490}, "0.99", id="7.3.3, example 2"),
        pytest.param(Normal(13.6, 1.8), {"lower": 12.5, "upper": 16.3}, "0.66", id="7.4"),
        pytest.param(Normal(-2, 1), {"lower": 0}, "0.023", id="8.3.2.3: beyond a band of 2u"),
    ],
)
def test_jcgm_106_conformance_probability(result, limits, printed):
    """Each is printed in the example of the clause that its id names."""
    assert conformity(result, **limits) == published(printed)


@pytest.mark.parametrize(
    ("p", "z"), [(0.80, "0.84"), (0.90, "1.28"), (0.95, "1.64"), (0.99, "2.33"), (0.999, "3.09")]
)
def test_jcgm_106_7_3_guard_band_at_one_limit(p, z):
    """Table 1."""
    assert acceptance_limits(Normal(0, 1), lower=0, p=p)[0] == published(z)


def test_jcgm_106_7_7_a_tolerance_of_four_u_accepts_only_its_middle_tenth():
    """7.7.5."""
    found = acceptance_limits(Normal(0, 1 / 4), lower=0, upper=1)
    assert found == (published("0.45"), published("0.55"))


def test_jcgm_106_8_3_guarded_rejection():
    """8.3.3.2: the speed limit of example 1, and the threshold of example 2."""
    assert acceptance_limits(Relative(100, 0.02), upper=100, p=0.001)[1] == published("107")
    assert acceptance_limits(StudentT(2, 0.20, 9), upper=2.00, p=0.05)[1] == published("2.37")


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
