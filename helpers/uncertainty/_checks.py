"""Checks of the numbers that the engine is given."""

import math
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from helpers.errors import InputError

Array = NDArray[np.float64]
EPS = float(np.finfo(float).eps)


def number(value: Any, what: str, *, infinite: bool = False) -> float:
    """Return one real number as a float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise InputError(f"{what} must be one real number, not {value!r:.60}.")
    try:
        result = float(value)
    except OverflowError:
        raise InputError(f"{what} is too large for floating point. Use a larger unit.") from None
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise InputError(f"{what} is {result}. Give a finite number.")
    return result


def not_negative(value: Any, what: str) -> float:
    """Return a finite number that is zero or more."""
    result = number(value, what)
    if result < 0:
        raise InputError(f"{what} is {result:g}, but cannot be negative. Give its magnitude.")
    return result


def whole(value: Any, what: str, least: int) -> int:
    """Return a whole number, which may have been written as 1e6."""
    if not number(value, what).is_integer() or value < least:
        raise InputError(f"{what} is {value!r}. Give a whole number, {least:,} or more.")
    return int(value)


def probability(p: Any) -> float:
    """Return a probability strictly between 0 and 1."""
    result = number(p, "The probability p")
    if not 0 < result < 1:
        raise InputError(f"The probability p is {result:g}. Give a fraction, such as 0.95.")
    return result


def degrees_of_freedom(dof: Any, what: str = "dof") -> float:
    """Return positive, possibly infinite, degrees of freedom."""
    result = number(dof, what, infinite=True)
    if result <= 0:
        raise InputError(f"{what} is {result:g}. Degrees of freedom are positive, or math.inf.")
    return result


def seed_of(seed: Any) -> int:
    """Return the seed given, 0 included, or a fresh one for None."""
    if seed is None:
        return int(np.random.SeedSequence().generate_state(1)[0])
    return whole(seed, "seed", 0)
