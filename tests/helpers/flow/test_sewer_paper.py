"""The values and tolerances in the sewer's ledger, against quadrature, which has no random error.

The flow is a product of independent factors, so its moments are the products of theirs.
"""

import csv
import tomllib
from functools import cache
from math import comb
from pathlib import Path

import numpy as np
import pytest

DATA = Path(__file__).parents[3] / "data" / "sewer"
CLAIMS = {c["id"]: c for c in tomllib.loads((DATA / "claims.toml").read_text("utf-8"))["claim"]}
INPUTS = {
    row["name"]: [float(row[key]) * float(row["si_per_unit"]) for key in "ab"]
    for row in csv.DictReader((DATA / "inputs.csv").read_text("utf-8").splitlines())
}
WIDTHS = {1: 5e-4, 2: 8e-4, 3: 1e-3}
TRIALS = 10**6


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


@cache
def figures(run, rebuilt, angle=None):
    """Return each figure of a run with its standard error at a million trials."""

    def area(c, t, diameter, offset, waves):
        half = np.arccos(1 - 2 * (diameter - c * t / 2 - offset - waves) / diameter)
        shape = half - np.sin(np.radians(half)) if rebuilt else 2 * half - np.sin(2 * half)
        return 1000 * diameter**2 / 8 * shape

    centre, reach = np.mean(INPUTS["t"]), WIDTHS[run] / 2
    limits = INPUTS | {"t": (centre - reach, centre + reach)}
    raw = raw_moments(area, *(rectangular(*limits[name]) for name in ("c", "t", "D", "d_o", "dh")))
    site = np.hypot.reduce([u for name, (_, u) in INPUTS.items() if name.startswith("e_")])
    raw *= raw_moments(np.multiply, rectangular(*INPUTS["C"]), normal(1, site))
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
    if name == "sewer-angle-increase":
        (a, error_a), (b, error_b) = (figures(1, True, w)["relative"] for w in (0.01, 0.05))
        return 100 * (b / a - 1), 100 * b / a * np.hypot(error_a / a, error_b / b)
    if kind == "angle":
        return figures(1, True, int(rest[-1]) / 100)["relative"]
    run = 1 if rest == ["text"] else int(rest[0])
    return figures(run, CLAIMS[name]["verdict"] != "reconstructed")[kind]


@pytest.mark.parametrize("name", [n for n, claim in CLAIMS.items() if "value_tolerance" in claim])
def test_a_recorded_value_is_exact_and_allowed_five_standard_errors(name):
    claim, (value, error) = CLAIMS[name], exact(name)
    rounding = half_unit(claim["value"])
    assert float(claim["value"]) == pytest.approx(value, abs=rounding)
    assert claim["value_tolerance"] == pytest.approx(rounding + 5 * error, rel=0.05)


@pytest.mark.parametrize("name", [n for n, claim in CLAIMS.items() if "tolerance" in claim])
def test_a_tolerance_is_the_papers_own_accuracy_and_rounding(name):
    _, kind, run = name.split("-")
    rebuilt = figures(int(run), True)
    of_mean = float(CLAIMS[f"sewer-accuracy-{run}"]["printed"]) / 100 * rebuilt["flow"][0]
    derived = of_mean * rebuilt[kind][1] / rebuilt["flow"][1] + half_unit(CLAIMS[name]["printed"])
    assert CLAIMS[name]["tolerance"] == pytest.approx(derived, rel=0.02)
    assert rebuilt[kind][0] == pytest.approx(float(CLAIMS[name]["printed"]), abs=derived)
