"""Monte Carlo, against closed forms, plain NumPy and the scatter between seeds."""

import math
import tracemalloc

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from helpers import InputError
from helpers.uncertainty import Normal, Rectangular, StudentT, monte_carlo, type_a

STANDARD = {"x": Normal(0, 1)}


def same(x):
    return x


@pytest.mark.parametrize("trials", [100, 1001, 2**15, 2**15 + 1, 150_000])
@pytest.mark.parametrize(
    "model",
    [
        same,
        lambda x: np.exp(x),
        lambda x: np.maximum(x, 0),
        lambda x: np.round(x),
        lambda x: x > 2.5,
    ],
)
def test_the_summary_is_that_of_the_sorted_trials(model, trials):
    found = monte_carlo(model, STANDARD, trials=trials, seed=1)
    y = np.sort(found.samples)
    assert (found.trials, found.value, found.u) == approx((trials, y.mean(), y.std(ddof=1)))
    if found.u:
        assert (found.skewness, found.kurtosis) == approx((stats.skew(y), stats.kurtosis(y)))
    for p in (0.5, 0.95):
        q = int(p * trials + 0.5)  # JCGM 101, 7.7, counting from 0
        r, shortest = (trials - q + 1) // 2 - 1, np.argmin(y[q:] - y[:-q])
        assert found.interval(p) == (y[r], y[r + q])
        assert found.interval(p, shortest=True) == (y[shortest], y[shortest + q])


def test_a_skewed_output_against_chi_squared():
    found = monte_carlo(lambda x: x**2, STANDARD, seed=1)
    error = found.numerical_error
    assert found.skewness == approx(math.sqrt(8), abs=4 * error.skewness)
    assert found.kurtosis == approx(12, abs=4 * error.kurtosis)
    assert found.interval() == approx(stats.chi2.interval(0.95, 1), abs=4 * error.interval()[1])
    assert found.interval(shortest=True) == approx((0, stats.chi2.ppf(0.95, 1)), abs=0.03)


@pytest.mark.parametrize("x", [Normal(0, 1), stats.gamma(8)])
def test_numerical_errors_match_the_scatter_between_seeds(x):
    figures, errors = [], []
    for seed in range(150):
        run = monte_carlo(same, {"x": x}, trials=10_000, seed=seed)
        for rows, r in ((figures, run), (errors, run.numerical_error)):
            ends = r.interval() + r.interval(shortest=True)
            rows.append([r.value, r.u, r.skewness, r.kurtosis, *ends])
    ratio = np.sqrt(np.mean(np.square(errors), axis=0)) / np.std(figures, axis=0, ddof=1)
    assert ratio[:6] == approx(1, abs=0.2)  # 150 runs know a scatter to 6 %
    assert ratio[6:] == approx(1, abs=0.35)


@pytest.mark.parametrize("options", [{"trials": 200_001}, {"digits": 2}])
def test_threads_do_not_change_the_trials(options):
    inputs = type_a({"a": [1, 2, 4, 3, 5, 4], "b": [2, 1, 5, 3, 3, 4]})
    inputs |= {"c": Normal(1, 2), "d": Rectangular(0, 1), "e": stats.gamma(2)}
    one, *others = (
        monte_carlo(
            lambda a, b, c, d, e: a * b + c * d + e,
            inputs,
            correlation={("c", "d"): 0.4},
            seed=5,
            threads=threads,
            **options,
        )
        for threads in (1, 2, 5)
    )
    assert np.unique(one.samples).size == one.trials  # no stream was used twice
    for other in others:
        assert np.array_equal(one.samples, other.samples) and str(one) == str(other)


def test_an_unseeded_run_records_a_seed_that_repeats_it():
    first, second = (monte_carlo(same, STANDARD, trials=100) for _ in range(2))
    assert first.value != second.value
    assert monte_carlo(same, STANDARD, trials=100, seed=first.seed).value == first.value


def test_memory_grows_with_the_outputs_and_not_with_the_inputs():
    inputs, trials = dict.fromkeys("abcdefghijk", Rectangular(0, 1)), 2 * 10**6
    tracemalloc.start()
    try:
        found = monte_carlo(lambda **x: sum(x.values()), inputs, trials=trials, seed=1, threads=1)
        found.interval(shortest=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 8 * trials < peak < 12 * trials


def test_the_adaptive_procedure_delivers_its_digits():
    exact, tolerance = np.array([0, 7, *stats.norm.interval(0.95, scale=7)]), 0.05
    runs = [monte_carlo(same, {"x": Normal(0, 7)}, digits=2, seed=seed) for seed in range(30)]
    assert all(run.converged for run in runs)
    within = [np.abs([run.value, run.u, *run.interval()] - exact) <= tolerance for run in runs]
    assert np.mean(within, axis=0).min() >= 26 / 30  # a true 95 % does so 98 times in 100
    assert monte_carlo(same, {"x": Normal(0, 7)}, digits=1, seed=0).trials < runs[0].trials


@pytest.mark.parametrize("limit", [1000, 300_000])
def test_the_adaptive_procedure_admits_that_it_ran_out(limit):
    found = monte_carlo(same, STANDARD, digits=4, trials=limit, seed=1)
    assert found.converged is False and "stopped at its limit" in str(found)
    assert np.array_equal(found.samples, monte_carlo(same, STANDARD, trials=limit, seed=1).samples)


@pytest.mark.parametrize("x", [1e-150, 1e140])
def test_extreme_scales(x):
    inputs = dict.fromkeys("ab", Normal(x, x / 100))
    found = monte_carlo(lambda a, b: a * b, inputs, trials=50_000, seed=1)
    assert found.u / x**2 == approx(math.sqrt(2) / 100, rel=0.015)
    assert abs(found.kurtosis) < 0.1 and not found.warnings


def test_a_wild_u_does_not_round_the_interval_away():
    found = monte_carlo(lambda x: {"ratio": 1 / x}, {"x": Normal(1, 0.5)}, seed=1)
    ends = "{:.1f} to {:.1f}".format(*found["ratio"].interval())
    assert found["ratio"].u > 100 and ends in str(found) and ends in str(found["ratio"])


def test_an_output_without_uncertainty():
    found = monte_carlo(lambda x, g: g * x, {"x": Normal(2, 0), "g": 3}, digits=2, seed=1)
    assert (found.value, found.u, found.interval(), found.converged) == (6, 0, (6, 6), True)
    assert "6 to 6" in str(found)


@pytest.mark.parametrize(
    ("model", "x", "message"),
    [
        (lambda x: 1 / x, Normal(1, 0.5), "heavy tails"),
        (lambda x: np.maximum(x - 6, 0), Normal(0, 1), "below about 3e-05 may have been missed"),
        (same, StudentT(0, 1, 2), "no finite variance"),
        (same, Normal(0, 1, dof=4), "do not widen the draws"),
        (same, Normal(1e10, 1e-8), "too small beside its value"),
        (lambda x: 1e10 + x, Normal(0, 1e-6), "last binary digits"),
    ],
)
def test_a_result_that_may_mislead_says_so(model, x, message):
    assert message in str(monte_carlo(model, {"x": x}, trials=100_000, seed=1))


@pytest.mark.parametrize("x", [StudentT(0, 1, 4), stats.expon(), stats.lognorm(0.5)])
def test_an_ordinary_long_tail_raises_no_alarm(x):
    assert not monte_carlo(same, {"x": x}, trials=200_000, seed=1).warnings


@pytest.mark.parametrize(
    "options",
    [
        {"trials": 10},
        {"trials": 1000.5},
        {"trials": 10**10},
        {"seed": -1},
        {"seed": "1"},
        {"threads": 0},
        {"digits": 0},
        {"p": 95},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(InputError, match=rf"\b{next(iter(options))}\b"):
        monte_carlo(same, STANDARD, **options)


def test_an_interval_needs_trials_beyond_its_ends():
    with pytest.raises(InputError, match="too few"):
        monte_carlo(same, STANDARD, trials=100, seed=1).interval(0.999)
