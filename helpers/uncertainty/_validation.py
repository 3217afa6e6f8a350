"""Testing the first-order result against Monte Carlo (JCGM 101, clause 8)."""

from dataclasses import dataclass

from helpers._display import Displayable, Table
from helpers.errors import InputError
from helpers.uncertainty._budget import GumResult
from helpers.uncertainty._checks import probability
from helpers.uncertainty._rounding import (
    format_percent,
    format_value,
    named_row,
    numerical_tolerance,
    significant,
)
from helpers.uncertainty._summary import MonteCarloResult


@dataclass(frozen=True)
class Validation(Displayable):
    """The outcome of ``validate``. It is true if the first-order result is validated.

    Attributes:
        validated: Whether both differences are within the tolerance.
        conclusive: Whether that outcome holds if either Monte Carlo end is wrong by twice its
            numerical error. If not, use more trials.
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
            f"digit{'s' * (self.digits > 1)} of u: the ends of its {format_percent(self.p)} "
            f"interval differ from Monte Carlo's by up to {largest}, and "
            f"the tolerance is {self.tolerance:g}. {advice}"
        )

    def _blocks(self) -> list[str | Table]:
        rows = [
            named_row(name, *(format_value(end, 2 * self.tolerance) for end in ends))
            for name, ends in (
                ("First-order law", self.first_order),
                ("Monte Carlo", self.monte_carlo),
                ("Difference", self.differences),
            )
        ]
        columns = [f"{format_percent(self.p)} interval", "Lower end", "Upper end"]
        return [Table(columns, rows), self.verdict]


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
    in the last significant digit of the first-order u (of Monte Carlo's u, if that one is zero).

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
    digits, p = significant(digits), probability(p)
    tolerance = numerical_tolerance(first.u or full.u, digits)
    linear, simulated = first.interval(p), full.interval(p, shortest=shortest)
    differences = abs(linear[0] - simulated[0]), abs(linear[1] - simulated[1])
    ends = list(zip(differences, full.numerical_error.interval(p, shortest=shortest), strict=True))
    conclusive = all(d + 2 * error <= tolerance for d, error in ends) or any(
        d - 2 * error > tolerance for d, error in ends
    )
    validated = max(differences) <= tolerance
    return Validation(
        validated, conclusive, tolerance, differences, linear, simulated, p, digits, full.warnings
    )
