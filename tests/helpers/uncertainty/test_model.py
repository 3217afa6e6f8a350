"""What the engine accepts as a model, and what it says of the rest."""

import math
from functools import partial

import numpy as np
import pytest
from pytest import approx

from helpers import InputError
from helpers.uncertainty import Normal, gum, monte_carlo, sobol

INPUTS = {"a": Normal(4, 0.3), "b": Normal(5, 0.4)}
simulate = partial(monte_carlo, trials=20_000, seed=1)
SAMPLING = pytest.mark.parametrize("method", [simulate, partial(sobol, trials=4096, seed=1)])


class Sum:
    def __call__(self, a, b):
        return a + b


@pytest.mark.parametrize("method", [gum, simulate])
@pytest.mark.parametrize(
    "model",
    [
        Sum(),
        lambda a, /, *, b: a + b,
        lambda **terms: sum(terms.values()),
        lambda a, b, gain=1: gain * (a + b),
        partial(lambda a, b, gain: gain * (a + b), gain=1),
        np.vectorize(lambda a, b: math.fsum([a, b]), otypes=[float]),
    ],
)
def test_any_callable_with_named_arguments_is_a_model(method, model):
    assert method(model, INPUTS).u == approx(0.5, rel=0.02)


@pytest.mark.parametrize("method", [gum, simulate, sobol])
@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda a, b, c: a, "takes 'c', but no such input was given. Add it"),
        (lambda a, B: a, "takes 'B'.*Did you mean 'b'"),
        (lambda **x: x["c"], "looks up 'c', but no such input was given"),
        (lambda a: a, "does not take the input 'b'.*Add an argument"),
        (lambda *x: sum(x), "does not take the input 'a'.*Add an argument"),
        ("a + b", "not a function"),
        (lambda a, b: None, "returned None"),
        (lambda a, b: {}, "no output"),
        (lambda a, b: [a, b], "wrong shape"),
        (lambda a, b: a + 1j * b, "complex"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(method, model, message):
    with pytest.raises(InputError, match=message):
        method(model, INPUTS)


@SAMPLING
@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda a, b: math.sqrt(a) * b, "not vectorized"),
        (lambda a, b: a if a > b else b, "not vectorized"),
        (lambda a, b: max(a, b), "not vectorized"),
        (lambda a, b: np.mean([a, b]), r"wrong shape, \(\)"),
        (lambda a, b: (a + b)[1:], "wrong shape"),
        (lambda a, b: a / np.sum([a, b]), "not elementwise"),
        (lambda a, b: np.minimum(a, b.mean()), "not elementwise"),
        (lambda a, b: np.sort(a) + b, "not elementwise"),
        (lambda a, b: a + np.random.default_rng().normal(size=a.size), "not elementwise"),
        (lambda a, b: np.add(a, b, out=a), "changes an argument in place"),
    ],
)
def test_a_model_that_mishandles_arrays_is_refused(method, model, message):
    with pytest.raises(InputError, match=message):
        method(model, INPUTS)


def test_trials_that_np_vectorize_truncates_are_refused():
    clipped = np.vectorize(lambda x: x if x > 0 else 0)
    with pytest.raises(InputError, match=r"truncated.*otypes"):
        monte_carlo(clipped, {"x": Normal(0, 1)}, seed=1)


def test_a_model_may_count():
    found = simulate(lambda a, b: a > b, INPUTS)  # a − b lies two deviations below zero
    assert found.value == approx(0.02275, abs=4 * found.numerical_error.value)


@pytest.mark.parametrize("method", [gum, simulate])
def test_a_bug_in_the_model_comes_through_as_it_is(method):
    with pytest.raises(TypeError, match="has no len"):
        method(lambda a, b: a * len(3), INPUTS)
    with pytest.raises(KeyError, match="steel"):
        method(lambda a, b: a * {}["steel"], INPUTS)


@pytest.mark.parametrize("method", [gum, simulate])
def test_several_outputs_by_name(method):
    found = method(lambda a, b: {"sum": a + b, "a": a, "fixed": 2.0}, INPUTS)
    assert list(found) == ["sum", "a", "fixed"]
    assert [found[name].u for name in found] == approx([0.5, 0.3, 0], rel=0.02)
    assert found.correlation("sum", "a") == approx(0.6, abs=0.02)
    assert found.correlation("sum", "fixed") == 0
    assert "| Correlation | sum | a | fixed |" in found._repr_markdown_()
    with pytest.raises(InputError, match="Did you mean 'sum'"):
        found.correlation("summ", "a")


@pytest.mark.parametrize("method", [gum, simulate])
def test_several_outputs_by_position(method):
    found = method(lambda a, b: (1e-200 * (a + b), 1e200 * (a - b)), INPUTS)
    small, large = found
    assert (small.u * 1e200, large.u / 1e200) == approx((0.5, 0.5), rel=0.02)
    assert found[-1] is large
    assert found.correlation(0, 1) == approx(-0.28, abs=0.03)


def test_a_warning_names_its_output():
    found = gum(lambda x: {"line": x, "square": x**2}, {"x": Normal(0, 1)})
    assert [warning.split(":")[0] for warning in found.warnings] == ["square"]
