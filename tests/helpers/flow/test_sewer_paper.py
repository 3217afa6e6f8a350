"""The values and tolerances in the sewer's ledger, against quadrature, which has no random error.

The flow is a product of independent factors, so its moments are the products of theirs. Its
quantiles come from a Sobol sequence, whose error is far below that of a million random trials.
"""

import csv
import tomllib
from functools import cache, partial
from math import comb
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm, qmc

DATA = Path(__file__).parents[3] / "data" / "sewer"
CLAIMS = {c["id"]: c for c in tomllib.loads((DATA / "claims.toml").read_text("utf-8"))["claim"]}
INPUTS = {
    row["name"]: [float(row[key]) * float(row["si_per_unit"]) for key in "ab"]
    for row in csv.DictReader((DATA / "inputs.csv").read_text("utf-8").splitlines())
}
WIDTHS = {1: 5e-4, 2: 8e-4, 3: 1e-3}
TRIALS = 10**6
SITE = np.hypot.reduce([u for name, (_, u) in INPUTS.items() if name.startswith("e_")])
PERCENTAGES = {f"sewer-relative-{run}": (run,) for run in WIDTHS} | {
    "sewer-angle-flow-1": (1, 0.01)
}


def rectangular(low, high):
    nodes, weights = np.polynomial.legendre.leggauss(8)
    return (low + high + (high - low) * nodes) / 2, weights / 2


def normal(mean, u):
    nodes, weights = np.polynomial.hermite_e.hermegauss(10)
    return mean + u * nodes, weights / weights.sum()


def raw_moments(function, *rules):
    nodes, weights = (np.meshgrid(*part, indexing="ij") for part in zip(*rules, strict=True))
    y, weight = (
        function(*nodes).astype(np.longdouble),
        np.prod(weights, axis=0).astype(np.longdouble),
    )
    return np.array([np.sum(weight * y**k) / weight.sum() for k in range(9)])


def area(c, t, diameter, offset, waves, *, rebuilt):
    half = np.arccos(1 - 2 * (diameter - c * t / 2 - offset - waves) / diameter)
    shape = half - np.sin(np.radians(half)) if rebuilt else 2 * half - np.sin(2 * half)
    return 1000 * diameter**2 / 8 * shape


def limits(run):
    """Return the limits of the area's inputs in one run."""
    centre, reach = np.mean(INPUTS["t"]), WIDTHS[run] / 2
    changed = INPUTS | {"t": (centre - reach, centre + reach)}
    return [changed[name] for name in ("c", "t", "D", "d_o", "dh")]


@cache
def half_width(run, angle=None):
    """Return half the reconstruction's central 68 % interval, in per cent, and its error."""
    *points, site, peak = qmc.Sobol(8, seed=0).random_base2(19).T
    ranges = [*limits(run), INPUTS["C"]]
    *lengths, factor = (a + (b - a) * x for (a, b), x in zip(ranges, points, strict=True))
    if angle is None:
        speed = norm.ppf(peak, *INPUTS["v_peak"])
    else:
        speed = 1 / np.sin(np.pi / 4 * norm.ppf(peak, 1, angle))
    flow = area(*lengths, rebuilt=True) * factor * speed * norm.ppf(site, 1, SITE)
    shares = np.add.outer([-0.02, 0, 0.02], [0.16, 0.84])
    below, (low, high), above = np.quantile(100 * flow / flow.mean(), shares)
    a, b = (above - below) / 0.04  # the reciprocal of the density at each end
    variance = (0.16 * 0.84 * (a * a + b * b) - 2 * 0.16**2 * a * b) / TRIALS
    return (high - low) / 2, np.sqrt(variance) / 2


@cache
def figures(run, rebuilt, angle=None):
    """Return each figure of a run with its standard error at a million trials."""
    raw = raw_moments(partial(area, rebuilt=rebuilt), *(rectangular(*x) for x in limits(run)))
    raw *= raw_moments(np.multiply, rectangular(*INPUTS["C"]), normal(1, SITE))
    if angle is None:
        raw *= raw_moments(np.positive, normal(*INPUTS["v_peak"]))
    else:
        beta = normal(np.pi / 4, angle * np.pi / 4)
        raw *= raw_moments(lambda b: INPUTS["v_peak"][0] * np.sin(np.pi / 4) / np.sin(b), beta)

    mean = raw[1]
    central = [
        sum(comb(n, k) * raw[k] * (-mean) ** (n - k) for k in range(n + 1)) for n in range(9)
    ]
    u = np.sqrt(central[2])
    m = [moment / u**n for n, moment in enumerate(central)]
    w = u / mean
    influence = {  # each figure, and its influence function as a polynomial in (Q − mean)/u
        "flow": (mean, [0, u]),
        "u": (u, [0, 0, u / 2]),
        "relative": (100 * w, [0, -100 * w * w, 50 * w]),
        "accuracy": (0.2 * w, [0, -0.2 * w * w, 0.1 * w]),
        "skewness": (m[3], [0, -3, -1.5 * m[3], 1]),
        "kurtosis": (m[4] - 3, [0, -4 * m[3], -2 * m[4], 0, 1]),
    }

    def error(c):
        pairs = ((i, j) for i in range(len(c)) for j in range(len(c)))
        return np.sqrt(sum(c[i] * c[j] * (m[i + j] - m[i] * m[j]) for i, j in pairs) / TRIALS)

    return {name: (float(x), float(error(c))) for name, (x, c) in influence.items()}


def half_unit(text):
    return 0.5 / 10 ** len(text.partition(".")[2])


def exact(name):
    _, kind, *rest = name.split("-")
    if name == "sewer-angle-flow-5":
        return half_width(1, 0.05)
    if kind == "angle":
        return figures(1, False, int(rest[-1]) / 100)["relative"]
    run = 1 if rest == ["text"] else int(rest[0])
    return figures(run, CLAIMS[name]["verdict"] != "reconstructed")[kind]


@pytest.mark.parametrize("name", [n for n, claim in CLAIMS.items() if "value_tolerance" in claim])
def test_a_recorded_value_is_exact_and_allowed_five_standard_errors(name):
    claim, (value, error) = CLAIMS[name], exact(name)
    rounding = half_unit(claim["value"])
    assert float(claim["value"]) == pytest.approx(value, abs=rounding)
    assert claim["value_tolerance"] == pytest.approx(rounding + 5 * error, rel=0.05)


@pytest.mark.parametrize("name", PERCENTAGES)
def test_a_percentage_is_the_half_width_to_the_last_digit_and_not_the_standard_deviation(name):
    claim, (run, *angle) = CLAIMS[name], PERCENTAGES[name]
    printed, rounding = float(claim["printed"]), half_unit(claim["printed"])
    value, error = half_width(run, *angle)
    assert value == pytest.approx(printed, abs=rounding)
    assert claim["tolerance"] == pytest.approx(rounding + 5 * error, rel=0.02)
    assert abs(figures(run, True, *angle)["relative"][0] - printed) > claim["tolerance"]


@pytest.mark.parametrize(
    "name", [n for n, claim in CLAIMS.items() if "tolerance" in claim and n not in PERCENTAGES]
)
def test_a_tolerance_is_the_papers_own_accuracy_and_rounding(name):
    _, kind, run = name.split("-")
    rebuilt = figures(int(run), True)
    of_mean = float(CLAIMS[f"sewer-accuracy-{run}"]["printed"]) / 100 * rebuilt["flow"][0]
    derived = of_mean * rebuilt[kind][1] / rebuilt["flow"][1] + half_unit(CLAIMS[name]["printed"])
    assert CLAIMS[name]["tolerance"] == pytest.approx(derived, rel=0.02)
    assert rebuilt[kind][0] == pytest.approx(float(CLAIMS[name]["printed"]), abs=derived)
