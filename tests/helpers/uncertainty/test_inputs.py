"""Input distributions, against scipy's and against the textbook formulae."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from helpers import InputError
from helpers.uncertainty import (
    Arcsine,
    Normal,
    Rectangular,
    Relative,
    StudentT,
    Triangular,
    conformity,
    gum,
    monte_carlo,
    type_a,
)

HISTOGRAM = stats.rv_histogram(([1, 3, 2], [0, 1, 2, 3]))
SHAPES = [
    (Normal(5, 2), stats.norm(5, 2)),
    (Rectangular(1, 4), stats.uniform(1, 3)),
    (Triangular(1, 4), stats.triang(0.5, 1, 3)),
    (Arcsine(1, 4), stats.arcsine(1, 3)),
    (Relative(-50, 0.02), stats.norm(-50, 1)),
    (Relative(50, Triangular(-0.1, 0.1)), stats.triang(0.5, 45, 10)),
    (stats.gamma(2, scale=3), stats.gamma(2, scale=3)),
    (stats.Uniform(a=1, b=4), stats.uniform(1, 3)),
    (HISTOGRAM, HISTOGRAM),
]


@pytest.mark.parametrize(("x", "reference"), SHAPES)
def test_the_first_order_law_takes_the_mean_and_standard_deviation(x, reference):
    found = gum(lambda x: x, {"x": x})
    assert (found.value, found.u) == approx((reference.mean(), reference.std()))


@pytest.mark.parametrize(("x", "reference"), [*SHAPES, (StudentT(5, 2, 4), stats.t(4, 5, 2))])
def test_draws_and_quantiles_follow_the_distribution(x, reference):
    alone = monte_carlo(lambda x: x, {"x": x}, trials=20_000, seed=1)
    pair = {"x": x, "y": Normal(0, 1)}
    tied = monte_carlo(lambda x, y: x, pair, correlation={("x", "y"): 0.5}, trials=20_000, seed=2)
    for found in (alone, tied):
        assert stats.kstest(found.samples, reference.cdf).pvalue > 1e-3
    assert conformity(x, upper=reference.ppf(0.3)) == approx(0.3)


def test_a_discrete_input():
    coin = stats.rv_discrete(values=([1, 3], [0.5, 0.5]))
    assert gum(lambda x: x, {"x": coin}).u == approx(1)
    assert set(monte_carlo(lambda x: x, {"x": coin}, trials=100, seed=1).samples) == {1, 3}


def test_type_a_is_the_one_sample_t_interval():
    readings = [25.1, 24.9, 25.3, 24.7, 25.6]
    expected = stats.ttest_1samp(readings, 0).confidence_interval()
    for given in (readings, np.array(readings), pd.Series(readings, index=list("vwxyz"))):
        assert gum(lambda x: x, {"x": type_a(given)}).interval() == approx(tuple(expected))


def test_type_a_keeps_its_precision_beside_a_large_mean():
    assert type_a(1e15 + np.array([0.0, 1, 2])).u == approx(1 / math.sqrt(3))


def test_type_a_takes_a_data_frame_with_a_constant_column():
    inputs = type_a(pd.DataFrame({"a": [1, 2, 3], "b": [7, 7, 7]}))
    found = gum(lambda a, b: a + b, inputs)
    assert (found.value, found.u, found.dof) == approx((9, 1 / math.sqrt(3), 2))


def test_separate_samples_are_independent():
    inputs = type_a({"a": [1, 2, 3], "b": [1, 2, 3]}) | type_a({"c": [2, 4, 6], "d": [0, 1, 5]})
    found = gum(lambda a, b, c, d: a + b + c, inputs)
    assert (found.u, found.dof) == approx((math.sqrt(8 / 3), 4))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Normal(1, -0.1), "u is -0.1.*not negative"),
        (lambda: Normal(math.nan, 1), "the value is nan"),
        (lambda: Normal(1, math.inf), "finite"),
        (lambda: Normal("1", 1), "one real number"),
        (lambda: Normal([1, 2], 1), "one real number"),
        (lambda: Normal(1, 1, dof=0), "positive degrees of freedom"),
        (lambda: Rectangular(5, 0.1), "not a value and a half-width"),
        (lambda: Relative(5, "1 %"), "a fraction such as 0.01"),
        (lambda: Relative(5, Rectangular(0, 0.01)), "centred on zero"),
        (lambda: type_a([1]), "at least two"),
        (lambda: type_a("12"), "a sequence of readings"),
        (lambda: type_a([1, math.nan, 2]), "observation 2 is nan"),
        (lambda: type_a({"a": [1, 2], "b": [1, 2, 3]}), "2 of 'a', 3 of 'b'"),
    ],
)
def test_a_bad_distribution_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({}, "at least one entry"),
        ([Normal(1, 1)], "must be a mapping"),
        ({1: Normal(1, 1)}, "names, as text"),
        ({"x": (1, 0.1)}, "not a distribution"),
        ({"x": stats.norm}, "not one frozen distribution"),
        ({"x": stats.gamma}, "not one frozen distribution"),
        ({"x": stats.norm(1, 0)}, "valid parameters"),
        ({"x": stats.norm([1, 2])}, "one number for each"),
        ({"x": stats.cauchy()}, "no finite variance"),
    ],
)
def test_bad_inputs_are_refused(inputs, message):
    with pytest.raises(InputError, match=message):
        gum(lambda x: x, inputs)


def test_equal_observations_do_not_pass_for_an_exact_input_in_silence():
    inputs = {"level": type_a([1.25, 1.25, 1.25]), "area": Normal(2, 0.1)}
    first = gum(lambda level, area: level * area, inputs)
    full = monte_carlo(lambda level, area: level * area, inputs, trials=1000, seed=1)
    for result in (first, full):
        (warning,) = result.warnings
        assert "'level' show no scatter" in warning
    assert not gum(lambda level: level, {"level": type_a([1.25, 1.26, 1.25])}).warnings
