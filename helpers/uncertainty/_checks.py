"""Checks of the numbers that a user gives. A refusal says what was given and what is wanted."""

import math
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from helpers.errors import InputError, unmasked

Array = NDArray[np.float64]
EPS = float(np.finfo(float).eps)

Rule = tuple[str, Callable[[Any], Any]]  # what is wanted, in words and as a test that NaN fails
FINITE: Rule = "one real number that is finite", math.isfinite
LIMIT: Rule = "one real number, or ±math.inf", lambda x: not math.isnan(x)
MAGNITUDE: Rule = "one real number, finite and not negative", lambda x: 0 <= x < math.inf
DOF: Rule = "positive degrees of freedom, or math.inf", lambda x: x > 0


def is_real(value: Any) -> bool:
    """Return whether this is one real number. True and False are not."""
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def number(value: Any, what: str, rule: Rule = FINITE) -> float:
    """Return one real number that keeps to the rule, as a float."""
    wanted, holds = rule
    if isinstance(value, np.ndarray) and value.ndim == 0:
        if np.ma.is_masked(value):
            raise InputError(f"{what} is masked. Give a number, or leave it out: x.compressed().")
        value = value.item()
    with suppress(OverflowError):
        if is_real(value) and holds(float(value)):
            return float(value)
    raise InputError(f"{what} is {(str if is_real(value) else repr)(value):.60}. Give {wanted}.")


def numbers(values: Any, what: str, rule: Rule = ("finite numbers", np.isfinite)) -> Array:
    """Return an array of floats that all keep to the rule. A masked value counts as NaN."""
    wanted, holds = rule
    try:
        array = unmasked(values)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, not {values!r:.60}. Give {wanted}.") from None
    for i in np.flatnonzero(~holds(array)):
        place = f" at position {i + 1}" if array.ndim else ""
        raise InputError(f"{what} cannot be {array.flat[i]:g}{place}. Give {wanted}.")
    return array


def whole(value: Any, what: str, least: int, most: float = math.inf) -> int:
    """Return a whole number, which may have been written as 1e6."""
    span = f"{least:,} or more" if math.isinf(most) else f"from {least:,} to {most:,}"
    number(value, what, (f"a whole number, {span}", lambda x: x % 1 == 0 and least <= x <= most))
    return int(value)


def significant(digits: Any) -> int:
    """Return a number of significant digits that a double can hold."""
    return whole(digits, "digits", 1, 15)


def probability(p: Any) -> float:
    """Return a probability strictly between 0 and 1."""
    return number(p, "The probability p", ("a fraction, such as 0.95", lambda x: 0 < x < 1))


def seed_of(seed: Any) -> int:
    """Return the seed given, 0 included, or a fresh one for None."""
    if seed is None:
        return int(np.random.SeedSequence().generate_state(1)[0])
    return whole(seed, "seed", 0)
