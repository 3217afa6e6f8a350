"""What must hold for any problem, tried on seeded random ones."""

import math
from itertools import combinations

import numpy as np
import pytest
from pytest import approx

from helpers.uncertainty import (
    Arcsine,
    Normal,
    Rectangular,
    Triangular,
    gum,
    monte_carlo,
    sobol,
    type_a,
)

SEEDS = pytest.mark.parametrize("seed", range(8))


class Problem:
    """Two to five positive inputs of mixed shapes, correlated through one common factor."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        size = rng.integers(2, 6)
        self.names = list("abcde"[:size])
        self.values = rng.uniform(1, 10, size)
        self.widths = self.values * rng.uniform(0.01, 0.1, size)
        self.kinds = rng.choice([Normal, Rectangular, Triangular, Arcsine], size)
        self.weights = rng.uniform(-2, 2, size)
        loadings = rng.uniform(-0.8, 0.8, size)
        self.matrix = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
        self.pairs = {
            (self.names[i], self.names[j]): self.matrix[i, j]
            for i, j in combinations(range(size), 2)
        }

    def inputs(self, units=1):
        rows = zip(self.names, self.kinds, self.values * units, self.widths * units, strict=True)
        return {n: k(x, h) if k is Normal else k(x - h, x + h) for n, k, x, h in rows}

    def linear(self, **x):
        return sum(c * x[name] for name, c in zip(self.names, self.weights, strict=True))

    def power_law(self, **x):
        return math.prod(x[name] ** c for name, c in zip(self.names, self.weights, strict=True))

    def both(self, model, inputs, trials=2000):
        return (
            gum(model, inputs, correlation=self.pairs),
            monte_carlo(model, inputs, correlation=self.pairs, trials=trials, seed=1),
        )


@SEEDS
def test_rescaling_the_units_rescales_the_result_and_nothing_else(seed):
    problem = Problem(seed)
    units = 10 ** problem.rng.uniform(-12, 12, len(problem.names))
    factor = np.prod(units**problem.weights)
    plain = problem.both(problem.power_law, problem.inputs())
    scaled = problem.both(problem.power_law, problem.inputs(units))
    for a, b in zip(plain, scaled, strict=True):
        expected = [a.value, a.u, *a.interval()]
        assert np.array([b.value, b.u, *b.interval()]) / factor == approx(expected, rel=1e-8)
        assert a.warnings == b.warnings
    for name in problem.names:
        assert scaled[0].budget[name].share == approx(plain[0].budget[name].share)


@SEEDS
def test_the_order_of_inputs_and_pairs_changes_nothing(seed):
    problem = Problem(seed)
    inputs = problem.inputs()
    first, full = problem.both(problem.power_law, inputs)
    problem.pairs = {pair[::-1]: r for pair, r in reversed(problem.pairs.items())}
    backwards = dict(reversed(inputs.items()))
    first_again, full_again = problem.both(problem.power_law, backwards)
    assert first == first_again
    assert np.array_equal(full.samples, full_again.samples)
    shares = [sobol(problem.power_law, x, trials=256, seed=1) for x in (inputs, backwards)]
    assert shares[0] == shares[1]


@SEEDS
def test_both_methods_give_the_matrix_formula_for_a_linear_model(seed):
    problem = Problem(seed)
    terms = problem.weights * [x.u for x in problem.inputs().values()]
    value, u = problem.weights @ problem.values, math.sqrt(terms @ problem.matrix @ terms)
    first, full = problem.both(problem.linear, problem.inputs(), trials=100_000)
    assert (first.value, first.u) == approx((value, u), rel=1e-9)
    assert not first.warnings and not full.warnings
    assert full.value == approx(value, abs=4 * full.numerical_error.value)
    assert full.u == approx(u, abs=4 * full.numerical_error.u)


@SEEDS
def test_sobol_indices_of_a_linear_model_are_the_budgets_shares(seed):
    problem = Problem(seed)
    budget = gum(problem.linear, problem.inputs()).budget
    found = sobol(problem.linear, problem.inputs(), trials=2**14, seed=1)
    for name, row in budget.items():
        assert (found.first[name], found.total[name]) == approx((row.share,) * 2, abs=0.005)


def test_intervals_cover_a_known_flow_95_times_in_100():
    """Simulated gaugings: five paired readings, and a gauge error drawn once for each gauging."""
    rng, runs, covered = np.random.default_rng(1), 600, np.zeros(2)

    def flow(depth, velocity, offset):
        return (depth - offset) * velocity

    for seed in range(runs):
        surge, depth, velocity = rng.normal(size=(3, 5))
        readings = {
            "depth": 0.5 + rng.uniform(-0.002, 0.002) + 0.004 * (surge + depth),
            "velocity": 2 + 0.02 * (surge + velocity),
        }
        inputs = type_a(readings) | {"offset": Rectangular(-0.002, 0.002)}
        results = gum(flow, inputs), monte_carlo(flow, inputs, trials=2000, seed=seed)
        covered += [low <= 1 <= high for low, high in (r.interval() for r in results)]
    assert covered / runs == approx(0.95, abs=3 * math.sqrt(0.95 * 0.05 / runs))
