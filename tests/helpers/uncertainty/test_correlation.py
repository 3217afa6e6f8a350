"""The correlation asked for is the correlation of the draws."""

import math
from itertools import combinations

import numpy as np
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
    gum,
    monte_carlo,
    type_a,
)

SCATTER = [1, 2, 4, 3, 5, 4, 7, 2, 5, 3, 6, 4]


def draws(inputs, pairs, trials=200_000):
    return monte_carlo(lambda **x: x, inputs, correlation=pairs, trials=trials, seed=1)


@pytest.mark.parametrize("r", [-0.6, 0.5])
@pytest.mark.parametrize(
    ("a", "b"),
    [
        (Normal(1, 2), Normal(0, 1e-9)),
        (Rectangular(0, 1), Rectangular(5, 9)),
        (Arcsine(0, 1), Triangular(0, 1)),
        (StudentT(0, 1, 8), Arcsine(0, 1)),
        (stats.expon(), stats.lognorm(0.4)),
        (stats.bernoulli(0.4), Normal(0, 1)),
        (Relative(-5, Rectangular(-0.1, 0.1)), Normal(0, 1)),
        (type_a({"a": SCATTER})["a"], Rectangular(0, 1)),
    ],
)
def test_a_pair_has_the_pearson_correlation_asked_for(a, b, r):
    found = draws({"a": a, "b": b}, {("a", "b"): r})
    x, y = (stats.zscore(found[name].samples) for name in "ab")
    error = np.std(x * y - r * (x**2 + y**2) / 2) / math.sqrt(x.size)  # by the delta method
    assert found.correlation("a", "b") == approx(np.mean(x * y))
    assert found.correlation("a", "b") == approx(r, abs=4 * error)


def test_two_rectangles_use_the_known_normal_correlation():
    """Uniform variates with correlation r come from normal ones with 2 sin(πr/6)."""
    uniform = draws(dict.fromkeys("ab", Rectangular(0, 1)), {("a", "b"): 0.5}, 1000)
    normal = draws(dict.fromkeys("ab", Normal(0, 1)), {("a", "b"): 2 * math.sin(np.pi / 12)}, 1000)
    assert uniform["b"].samples == approx(stats.norm.cdf(normal["b"].samples), abs=1e-9)


def test_a_matrix_of_mixed_shapes():
    inputs = {"a": Arcsine(0, 1), "b": stats.gamma(3), "c": Rectangular(0, 1), "d": Normal(0, 1)}
    pairs = {("a", "b"): 0.6, ("c", "b"): -0.4, ("a", "d"): 0.3}
    found = draws(inputs, pairs)
    for pair in combinations(inputs, 2):
        asked = pairs.get(pair, pairs.get(pair[::-1], 0))
        assert found.correlation(*pair) == approx(asked, abs=4 / math.sqrt(200_000))


@pytest.mark.parametrize("r", [1, -1])
def test_equal_shapes_can_be_perfectly_correlated(r):
    found = draws({"a": Rectangular(-1, 1), "b": Rectangular(-3, 3)}, {("a", "b"): r}, 1000)
    assert found["b"].samples == approx(3 * r * found["a"].samples, abs=1e-12)


def test_a_correlation_that_the_shapes_forbid_is_refused_with_its_bounds():
    least = 1 - math.pi**2 / 6  # the closed form for two exponentials
    with pytest.raises(InputError, match=f"not attainable.*between {least:.4f} and 1.0000"):
        draws(dict.fromkeys("ab", stats.expon()), {("a", "b"): -0.7})
    with pytest.raises(InputError, match="cannot be attained together"):
        draws(dict.fromkeys("abc", Rectangular(0, 1)), dict.fromkeys(combinations("abc", 2), -0.5))
    with pytest.raises(InputError, match="correlation is not defined"):
        draws(dict.fromkeys("ab", StudentT(0, 1, 2)), {("a", "b"): 0.5})


@pytest.mark.parametrize("method", [gum, monte_carlo])
@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        (np.eye(2), "by pairs of inputs"),
        ({"ab": 0.5}, "not a pair"),
        ({("a", "B"): 0.5}, "Did you mean 'b'"),
        ({("a", "b"): 1.01}, "must lie in"),
        ({("a", "b"): math.nan}, "is nan"),
        ({("a", "a"): 0.5}, "by definition"),
        ({("a", "b"): 0.5, ("b", "a"): 0.4}, "in the other order"),
        ({("c", "d"): 0.1}, "from their observations"),
    ],
)
def test_a_bad_correlation_is_refused(method, pairs, message):
    inputs = dict.fromkeys("ab", Normal(0, 1)) | type_a({"c": [1, 2, 3], "d": [1, 3, 4]})
    with pytest.raises(InputError, match=message):
        method(lambda **x: sum(x.values()), inputs, correlation=pairs)
