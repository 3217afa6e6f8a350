"""Sobol's indices, against closed forms."""

import numpy as np
import pytest
from pytest import approx

from helpers import InputError
from helpers.uncertainty import Normal, sobol, type_a

# Var(ab) = 1 + 4 + 1: a alone, b alone, and their interaction.
PRODUCT = (lambda a, b: a * b, {"a": Normal(2, 1), "b": Normal(1, 1)})
EXACT = np.array([1, 4, 2, 5]) / 6


def test_sampling_errors_match_the_distance_from_the_exact_indices():
    scores = []
    for seed in range(25):
        found = sobol(*PRODUCT, trials=2048, seed=seed)
        estimates = [*found.first.values(), *found.total.values()]
        errors = [*found.first_error.values(), *found.total_error.values()]
        scores.append((estimates - EXACT) / errors)
    assert np.sqrt(np.mean(np.square(scores))) == approx(1, abs=0.35)


def test_an_offset_and_a_unit_change_nothing():
    plain = sobol(*PRODUCT, trials=1024, seed=1)
    moved = sobol(lambda a, b: 1e-200 * (1e6 + a * b), PRODUCT[1], trials=1024, seed=1)
    assert moved.first == approx(plain.first) and moved.total == approx(plain.total)


def test_inputs_without_effect_or_uncertainty_get_zero():
    inputs = {"a": Normal(0, 1), "idle": Normal(0, 1), "exact": Normal(1, 0), "g": 9.81}
    found = sobol(lambda a, idle, exact, g: g * a * exact, inputs, trials=3000, seed=1)
    assert found.total == approx({"a": 1, "idle": 0, "exact": 0}, abs=0.01)
    assert found.trials == 4096


def test_an_output_without_a_variance_is_warned_of():
    assert "no finite variance" in str(sobol(lambda a, b: a / b, PRODUCT[1], seed=1))


@pytest.mark.parametrize(
    ("model", "inputs", "message"),
    [
        (PRODUCT[0], type_a({"a": [1, 2, 3], "b": [1, 3, 4]}), "need independent inputs"),
        (PRODUCT[0], {"a": 1, "b": 2}, "No input is uncertain"),
        (lambda a, b: 0 * a, PRODUCT[1], "does not vary"),
        (lambda a, b: (a, b), PRODUCT[1], "one output"),
    ],
)
def test_what_has_no_indices_is_refused(model, inputs, message):
    with pytest.raises(InputError, match=message):
        sobol(model, inputs, seed=1)
