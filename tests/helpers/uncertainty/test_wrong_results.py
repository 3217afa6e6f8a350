"""Kinds of wrong result that uncertainty packages have given. Expectations are closed forms."""

import math
import os
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from helpers import InputError
from helpers.uncertainty import (
    Normal,
    Rectangular,
    Relative,
    format_result,
    gum,
    monte_carlo,
    round_result,
    sobol,
    type_a,
)


def simulate(model, inputs, **options):
    return monte_carlo(model, inputs, **{"trials": 50_000, "seed": 1} | options)


def add(**terms):
    return sum(terms.values())


METHODS = pytest.mark.parametrize("method", [gum, simulate])


@pytest.mark.parametrize(
    ("model", "names", "u"),
    [
        (lambda x: x**2, "x", 100 * math.sqrt(2)),
        (lambda x: x**3, "x", 1000 * math.sqrt(15)),
        (lambda x: np.cos(x / 10), "x", (1 - math.exp(-1)) / math.sqrt(2)),
        (lambda x: np.abs(x), "x", 10 * math.sqrt(1 - 2 / math.pi)),
        (lambda x, y: x * y, "xy", 100),
        (lambda x, y, z: x * y * z, "xyz", 1000),
    ],
)
def test_a_vanishing_sensitivity_is_warned_of(model, names, u):
    inputs = dict.fromkeys(names, Normal(0, 10))
    first, full = gum(model, inputs), simulate(model, inputs)
    assert first.u == 0
    assert "sensitivity to 'x'" in str(first) and "vanishes" in str(first)
    assert full.u == approx(u, abs=4 * full.numerical_error.u)


def test_a_sensitivity_that_almost_vanishes_or_hides_behind_another_is_warned_of():
    assert "nonlinear in 'x'" in gum(lambda x: x**2, {"x": Normal(0.1, 10)}).warnings[0]
    hidden = gum(lambda x, y: x**2 + y, {"x": Normal(0, 10), "y": Normal(0, 1)})
    assert "'x' vanishes" in hidden.warnings[0]


@METHODS
@pytest.mark.parametrize(
    "pairs",
    [
        dict.fromkeys(combinations("abc", 2), -0.9),
        dict.fromkeys(combinations("abcd", 2), -0.34),
        {("a", "b"): 0.9, ("b", "c"): 0.9},
        {("a", "b"): 1, ("b", "c"): 1, ("a", "c"): 0.999},
    ],
)
def test_an_impossible_correlation_matrix_is_refused(method, pairs):
    with pytest.raises(InputError, match="No such correlation matrix exists for 'a', 'b'"):
        method(add, dict.fromkeys("abcd", Normal(0, 1)), correlation=pairs)


@METHODS
@pytest.mark.parametrize("r", [1, 1 + 2e-16, -1])
def test_perfect_correlation_is_accepted(method, r):
    found = method(add, {"a": Normal(0, 3), "b": Normal(0, 1)}, correlation={("a", "b"): r})
    assert found.u == approx(3 + r, rel=0.015) and not found.warnings


@METHODS
def test_an_eigenvalue_that_rounding_made_negative_is_accepted(method):
    matrix = np.corrcoef(np.random.default_rng(1).normal(size=(8, 3)))  # of rank 2
    assert -1e-14 < np.linalg.eigvalsh(matrix)[0] < 0
    names = "abcdefgh"
    pairs = {(names[i], names[j]): matrix[i, j] for i in range(8) for j in range(8)}
    found = method(add, dict.fromkeys(names, Normal(0, 1)), correlation=pairs)
    assert found.u == approx(math.sqrt(matrix.sum()), rel=0.015) and not found.warnings


@pytest.mark.parametrize("r", [0.9, 0.999, -0.5])
def test_welch_satterthwaite_is_not_applied_to_correlated_inputs(r):
    inputs = dict.fromkeys("ab", Normal(0, 1, dof=4))
    found = gum(lambda a, b: a - b, inputs, correlation={("a", "b"): r})
    assert (found.u, found.dof) == (approx(math.sqrt(2 - 2 * r)), 4)
    assert "Welch–Satterthwaite formula does not hold" in found.warnings[0]


def test_inputs_from_one_sample_give_the_paired_t_interval():
    a, b = [10.1, 11.9, 9.2, 12.4, 10.8], [9.0, 11.2, 8.4, 11.1, 10.3]
    found = gum(lambda a, b: a - b, type_a({"a": a, "b": b}))
    assert found.interval() == approx(tuple(stats.ttest_rel(a, b).confidence_interval()))
    assert found.dof == 4 and not found.warnings


@pytest.mark.parametrize(
    "model",
    [
        lambda x: np.sqrt(x),
        lambda x: np.log(x),
        lambda x: 1 / (x > 0),
        lambda x: np.ma.sqrt(x),
        lambda x: {"good": x, "bad": np.sqrt(x)},
    ],
)
def test_undefined_trials_are_refused_with_their_count(model):
    inputs = {"x": Normal(2, 1)}
    negative = np.count_nonzero(simulate(lambda x: x, inputs).samples < 0)
    with pytest.raises(InputError, match=f"not finite in {negative:,} of 50,000 trials.*x = -"):
        simulate(model, inputs)


def test_undefined_trials_are_refused_by_every_route():
    inputs = {"x": Normal(2, 1)}
    with pytest.raises(InputError, match=r"not finite in \d+ of"):
        monte_carlo(lambda x: np.sqrt(x), inputs, digits=2, seed=1)
    with pytest.raises(InputError, match=r"not finite in \d+ of"):
        sobol(lambda x: np.sqrt(x), inputs, seed=1)
    negative = np.count_nonzero(simulate(lambda x: x, inputs, trials=1000).samples < 0)
    with pytest.raises(InputError, match=f"in {negative} of 1,000 trials.*x = -"):
        simulate(np.vectorize(lambda x: math.sqrt(x)), inputs, trials=1000)


SCRIPT = """
import zlib
from helpers.uncertainty import Normal, Rectangular, gum, monte_carlo
names = {"depth", "width", "velocity", "factor"}
inputs = {n: Normal(len(n), 0.1) if "t" in n[-2:] else Rectangular(1, len(n)) for n in names}
case = lambda depth, width, velocity, factor: depth * width * velocity / factor, inputs
pairs = dict.fromkeys({("depth", "width"), ("width", "factor")}, 0.3)
full = monte_carlo(*case, correlation=pairs, trials=40_000, seed=0)
print(gum(*case, correlation=pairs).u, full.u, zlib.crc32(full.samples.tobytes()))
"""


def test_seed_zero_gives_the_same_result_in_processes_that_order_sets_differently():
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", SCRIPT],
            cwd=Path(__file__).parents[3],
            env=os.environ | {"PYTHONHASHSEED": hash_seed},
        )
        for hash_seed in "123"
    }
    assert len(outputs) == 1


@METHODS
@pytest.mark.parametrize("whole", [int, np.int32, np.uint8])
def test_integers_give_what_floats_give(method, whole):
    def run(kind):
        inputs = {"a": Normal(kind(200), kind(3)), "b": Rectangular(kind(100), kind(250))}
        return method(lambda a, b, n: a**n / b**-n, inputs | {"n": kind(5)}).u

    assert run(whole) == run(float)


@METHODS
def test_nanometres_give_what_metres_give(method):
    def run(nm):
        inputs = {"a": Normal(3e7 * nm, 25 * nm), "b": Normal(4e7 * nm, 6 * nm)}
        return method(lambda a, b: np.hypot(a, b), inputs).u / nm

    assert run(1e-9) == approx(run(1), rel=1e-8)


def test_an_input_used_twice_is_one_input():
    inputs = {"x": Normal(3, 1, dof=4), "y": Normal(1, 1, dof=9)}
    for model in (lambda x, y: x + x + y, lambda x, y: 2 * x + y, lambda x, y: 3 * x + y - x):
        found = gum(model, inputs)
        assert (found.u, found.dof) == approx((math.sqrt(5), 25 / (16 / 4 + 1 / 9)))
    assert gum(lambda x: x - x, {"x": inputs["x"]}).u == 0


@pytest.mark.parametrize(
    ("value", "u", "text"),
    [
        (724.2, 26.4, "724 ± 26"),
        (1.23456, 0.0996, "1.23 ± 0.10"),
        (1234.5, 99.6, "1230 ± 100"),
        (0.99925, 0.0012, "0.9992 ± 0.0012"),
        (0.99935, 0.0012, "0.9994 ± 0.0012"),
        (1.2349, 0.1149, "1.23 ± 0.11"),  # rounding by stages would give 1.24 ± 0.12
        (9.996, 0.13, "10.00 ± 0.13"),
    ],
)
def test_a_result_is_rounded_once_and_alike_wherever_it_shows(value, u, text):
    assert format_result(value, u) == text
    assert round_result(value, u) == tuple(map(float, text.split(" ± ")))
    shown = str(gum(lambda x: x, {"x": Normal(value, u)}))
    estimate, spread = text.split(" ± ")
    assert f"Result: {estimate}, " in shown and f"standard uncertainty {spread}.\n" in shown
    assert shown.splitlines()[-1].split()[1:3] == text.split(" ± ")


@METHODS
@pytest.mark.parametrize("error", [0.01, Rectangular(-0.01 * 3**0.5, 0.01 * 3**0.5)])
def test_a_relative_uncertainty_stays_relative_in_a_sweep(method, error):
    flow = Relative(50, error)
    for value in (5, 50, -500, 0):
        assert method(lambda q: q, {"q": flow.at(value)}).u == approx(abs(value) / 100, rel=0.015)


def test_a_negative_sobol_index_is_explained_by_its_sampling_error():
    inputs = dict.fromkeys("abcdef", Normal(0, 1))  # no input has any effect alone
    found = sobol(lambda a, b, c, d, e, f: a * b + c * d + e * f, inputs, trials=1024, seed=1)
    assert min(found.first.values()) < 0
    assert all(abs(found.first[name]) < 4 * found.first_error[name] for name in inputs)
    assert "cannot be told from zero" in str(found)


@METHODS
def test_a_mistyped_name_does_not_fall_back_on_a_default(method):
    """The same fault in a notebook's parameters is tested with the publishing code."""
    inputs = {"depth": Normal(1, 0.1), "ofset": Normal(0.1, 0.01)}
    with pytest.raises(InputError, match=r"'ofset'.*Did you mean 'offset'"):
        method(lambda depth, offset=0.0: depth - offset, inputs)
