"""Decisions on a result: is the first-order law valid for it, and does it lie within limits?"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from helpers._display import Displayable, Table
from helpers.errors import InputError
from helpers.uncertainty._checks import LIMIT, number, probability, significant
from helpers.uncertainty._gum import GumResult
from helpers.uncertainty._inputs import Distribution, Normal, Relative, StudentT, read_input
from helpers.uncertainty._intervals import MonteCarloResult, interval_scale
from helpers.uncertainty._model import Outputs
from helpers.uncertainty._rounding import format_value, number_table, numerical_tolerance


@dataclass(frozen=True)
class Validation(Displayable):
    """The outcome of ``validate``. It is true if the first-order result is validated.

    Attributes:
        validated: Whether both differences are within the tolerance.
        conclusive: Whether that outcome holds if Monte Carlo's u and either of its ends are wrong
            by twice their numerical errors. If not, use more trials.
        precise: Whether twice the numerical error of each of Monte Carlo's estimate, u and ends is
            within δ/5, as JCGM 101, 8.2 recommends.
        tolerance: δ, in the output's unit.
        differences: The distances between the lower ends, and between the upper ends.
        first_order: The interval of the first-order law.
        monte_carlo: The interval of Monte Carlo.
        p: The coverage probability of both.
        digits: The significant digits of u that set the tolerance.
        warnings: Those of the Monte Carlo result, which the test takes as its standard.

    >>> from helpers.uncertainty import Rectangular, gum, monte_carlo, validate
    >>> case = (lambda x: x, {"x": Rectangular(-1, 1)})
    >>> outcome = validate(gum(*case), monte_carlo(*case, seed=1))
    >>> outcome.validated, outcome.tolerance, round(outcome.differences[0], 2)
    (False, 0.005, 0.18)
    """

    validated: bool
    conclusive: bool
    precise: bool
    tolerance: float
    differences: tuple[float, float]
    first_order: tuple[float, float]
    monte_carlo: tuple[float, float]
    p: float
    digits: int
    warnings: tuple[str, ...]

    def __bool__(self) -> bool:
        return self.validated

    @property
    def verdict(self) -> str:
        """The outcome in plain words."""
        largest = format_value(max(self.differences), 2 * self.tolerance)
        outcome = "validated" if self.validated else "not validated"
        advice = "Either may be reported." if self.validated else "Report the Monte Carlo result."
        if self.warnings:
            advice = "Monte Carlo gave a warning: deal with it before you report either result."
        elif not self.conclusive:
            advice = "Another seed could reverse this verdict: repeat it with more trials."
        return (
            f"The first-order result is {outcome} to {self.digits} significant "
            f"digit{'s' if self.digits > 1 else ''} of u: the ends of its {_percent(self.p)} "
            f"interval differ from Monte Carlo's by up to {largest}, and "
            f"the tolerance is {self.tolerance:g}. {advice}"
        )

    def _blocks(self) -> list[str | Table]:
        names = "First-order law", "Monte Carlo", "Difference"
        pairs = zip(names, (self.first_order, self.monte_carlo, self.differences), strict=True)
        rows = [[name, *(format_value(x, 2 * self.tolerance) for x in xs)] for name, xs in pairs]
        columns = [f"{_percent(self.p)} interval", "Lower end", "Upper end"]
        return [number_table(columns, rows), self.verdict]


def validate(
    first: GumResult,
    full: MonteCarloResult,
    *,
    digits: int = 2,
    p: float = 0.95,
    shortest: bool = False,
) -> Validation:
    """Test whether the first-order interval agrees with Monte Carlo's (JCGM 101, clause 8).

    It is validated if ``|y − U − y_low|`` and ``|y + U − y_high|`` are both at most δ, half a unit
    in the last significant digit of Monte Carlo's u (8.1.3, as 9.3.2.6 applies it). Heavy tails can
    inflate that u until any interval would pass. So, beyond the standard, half the width of Monte
    Carlo's symmetric 95 % interval takes its place where that is smaller.

    The standard would run Monte Carlo adaptively, to δ/5 (8.2). This function runs nothing, and
    judges the trials that it is given: ``precise`` says whether they reach δ/5, and ``conclusive``
    whether they are enough for this verdict. A wide gap is conclusive long before it is precise.

    Args:
        first: The result of ``gum``.
        full: The result of ``monte_carlo`` for the same model and inputs.
        digits: The significant digits of u that are to be meaningful.
        p: The coverage probability.
        shortest: Compare with the shortest interval in place of the symmetric one.

    >>> from helpers.uncertainty import Normal, gum, monte_carlo
    >>> case = (lambda a, b: a + b, {"a": Normal(1, 3), "b": Normal(2, 4)})
    >>> validate(gum(*case), monte_carlo(*case, seed=1)).validated
    True
    """
    if not (isinstance(first, GumResult) and isinstance(full, MonteCarloResult)):
        raise InputError(
            "validate takes a result of gum and then one of monte_carlo. "
            "Of several outputs, give one at a time: validate(first['R'], full['R'])."
        )
    digits = significant(digits)
    p = probability(p)
    error = full.numerical_error
    # Near a power of ten, the numerical error of u can move δ tenfold.
    central = full.interval()
    least, tolerance, most = (
        numerical_tolerance(interval_scale(central, u) or first.u, digits)
        for u in (full.u - 2 * error.u, full.u, full.u + 2 * error.u)
    )
    linear = first.interval(p)
    simulated = full.interval(p, shortest=shortest)
    differences = abs(linear[0] - simulated[0]), abs(linear[1] - simulated[1])
    end_errors = error.interval(p, shortest=shortest)
    ends = list(zip(differences, end_errors, strict=True))
    surely_within = all(d + 2 * e <= least for d, e in ends)
    surely_beyond = any(d - 2 * e > most for d, e in ends)
    return Validation(
        validated=max(differences) <= tolerance,
        conclusive=surely_within or surely_beyond,
        precise=2 * max(error.value, error.u, *end_errors) <= tolerance / 5,
        tolerance=tolerance,
        differences=differences,
        first_order=linear,
        monte_carlo=simulated,
        p=p,
        digits=digits,
        warnings=full.warnings,
    )


def conformity(result: Any, *, lower: float = -math.inf, upper: float = math.inf) -> float:
    """Return the probability that the measurand lies within its limits: F(upper) − F(lower).

    For a result of ``gum``, F is the t distribution behind its interval; for one of
    ``monte_carlo``, it counts the trials. A Normal with degrees of freedom counts as t. A value on
    a limit conforms. Nothing is assumed about the item beyond this measurement. Any warnings of
    the result are issued as Python warnings. This is the conformance probability of JCGM 106,
    clause 7. The global risks of its clause 9, which need the spread of the items, are not given.

    Args:
        result: A result of ``gum`` or ``monte_carlo``, or a distribution such as Normal(y, u).
        lower: The lower tolerance limit, in the result's unit.
        upper: The upper tolerance limit. At least one of the two is needed.

    >>> from helpers.uncertainty import Normal
    >>> round(conformity(Normal(1.7, 0.3), lower=-2, upper=2), 3)
    0.841
    """
    lower, upper = _limits(lower, upper)
    _pass_on_warnings(result)
    if isinstance(result, MonteCarloResult):
        y = result.samples
        return float(np.count_nonzero((y >= lower) & (y <= upper)) / y.size)
    return _within(_distribution(result), lower, upper)


def acceptance_limits(
    result: Any, *, lower: float = -math.inf, upper: float = math.inf, p: float = 0.95
) -> tuple[float, float]:
    """Return the measured values between which the probability of conformity is at least p.

    The distance from a tolerance limit to its acceptance limit is the guard band (JCGM 106, 8.3).
    For a normal result and one limit it is z·u, with z = 1.645 at 95 %; with two limits the far
    tail counts too. The distribution is taken to have one peak, and to keep its shape and width as
    the measured value moves; only a ``Relative`` grows with it. A p below one half gives limits
    outside the tolerance, for guarded rejection. Warnings are passed on as by ``conformity``.

    Args:
        result: A result of ``gum`` or ``monte_carlo``, or a distribution such as Normal(y, u).
        lower: The lower tolerance limit, in the result's unit.
        upper: The upper tolerance limit. At least one of the two is needed.
        p: The least probability of conformity at which an item is accepted.

    Raises:
        InputError: If the uncertainty is so large that no measured value reaches p.

    >>> from helpers.uncertainty import Normal
    >>> [round(x, 3) for x in acceptance_limits(Normal(1.7, 0.3), lower=-2, upper=2)]
    [-1.507, 1.507]
    """
    from scipy.special import ndtri

    lower, upper = _limits(lower, upper)
    p = probability(p)
    _pass_on_warnings(result)
    if isinstance(result, MonteCarloResult):
        errors = np.sort(result.samples) - result.value

        def quantile(q: Any) -> Any:
            return errors[np.minimum((q * errors.size).astype(int), errors.size - 1)]
    else:
        x = result._error if isinstance(result, Relative) else _distribution(result)
        if not x.u:
            return lower, upper

        def quantile(q: Any) -> Any:
            return x._from_normal(ndtri(q)) - x.value

    def measured(limit: float, q: Any, inward: int) -> Any:
        """Return the measured values that leave the probabilities q below the limit."""
        if not isinstance(result, Relative):
            return limit - quantile(q)
        sign = np.sign(limit) or inward
        factor = 1 + quantile(q if sign > 0 else 1 - q)
        return np.divide(limit, factor, out=np.full_like(q, sign * np.inf), where=factor > 0)

    if math.isinf(lower) or math.isinf(upper):
        low, high = measured(lower, np.array([1 - p]), 1), measured(upper, np.array([p]), -1)
        if low[0] < math.inf and high[0] > -math.inf:  # if not, it is refused below
            return float(low[0]), float(high[0])

    # A measured value is acceptable if some interval of errors that holds p fits in the tolerance.
    def room(tail: Any) -> tuple[Any, Any]:
        return measured(lower, tail, 1), measured(upper, np.minimum(tail + p, 1 - 2**-53), -1)

    def fits(tail: float) -> bool:
        return bool(np.less_equal(*room(np.array([tail])))[0])

    candidates = (1 - p) * np.linspace(0, 1, 2001)[1:-1]  # only a start for the bisection
    low, high = room(candidates)
    if not np.any((low <= high) & (low < math.inf) & (high > -math.inf)):
        raise InputError(
            f"No measured value gives a {_percent(p)} probability of lying between "
            f"{lower:g} and {upper:g}: the uncertainty is too large. Reduce it, or lower p."
        )
    best = float(candidates[np.argmax(high - low)])
    first, last = _boundary(fits, best, 0.0), _boundary(fits, best, 1 - p)
    low, high = room(np.array([last, first]))
    return float(low[0]), float(high[1])


def _percent(p: float) -> str:
    return f"{100 * p:.10g} %"


def _limits(lower: float, upper: float) -> tuple[float, float]:
    lower = number(lower, "The lower limit", LIMIT)
    upper = number(upper, "The upper limit", LIMIT)
    if lower > upper:
        raise InputError(f"The lower limit, {lower:g}, is above the upper, {upper:g}. Swap them.")
    if math.isinf(lower) and math.isinf(upper):
        raise InputError("There is no limit to conform to. Give lower, upper or both.")
    return lower, upper


def _pass_on_warnings(result: Any) -> None:
    """Issue the result's warnings, since a bare number cannot carry them."""
    for text in result.warnings if isinstance(result, GumResult | MonteCarloResult) else ():
        if isinstance(result, GumResult) and not result.u:
            raise InputError(f"u = 0 would make the decision look certain. {text}")
        warnings.warn(text, stacklevel=3)


def _distribution(result: Any) -> Distribution:
    if isinstance(result, Outputs):
        raise InputError("The result has several outputs. Give one at a time, as in result['Q'].")
    if isinstance(result, GumResult):
        return StudentT(result.value, result.u, result._whole_dof())
    if isinstance(result, Normal):
        return StudentT(result.value, result.u, result.dof)
    return read_input(result, "result")


def _within(x: Distribution, lower: float, upper: float) -> float:
    """Return P(lower ≤ X ≤ upper), by inverting the quantile function that every input has."""
    from scipy.special import ndtr

    if not x.u:
        return float(lower <= x.value <= upper)

    def at(z: float) -> float:
        return float(x._from_normal(np.array([z]))[0])

    reach = 8.2  # beyond it a probability rounds to 1
    start = _boundary(lambda z: at(z) >= lower, reach, -reach)
    end = _boundary(lambda z: at(z) <= upper, -reach, reach)
    below, up_to = ndtr([start, end])
    return max(0.0, round(float(up_to - below), 15))


def _boundary(holds: Callable[[float], bool], inside: float, outside: float) -> float:
    """Return, by bisection, how far from ``inside`` towards ``outside`` a condition holds."""
    for _ in range(60):  # more halvings than a double has bits
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside
