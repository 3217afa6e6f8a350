"""The result of the first-order law: estimate, uncertainty, budget and coverage factor."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from statistics import NormalDist

from helpers._display import Displayable, Table
from helpers.uncertainty._checks import degrees_of_freedom, probability
from helpers.uncertainty._rounding import (
    format_interval,
    format_result,
    format_value,
    named_row,
    with_minus,
)

K95 = NormalDist().inv_cdf(0.975)  # 1.96, the coverage factor of a normal 95 % interval


def coverage_factor(p: float = 0.95, dof: float = math.inf) -> float:
    """Return k such that Student's t lies within ±k with probability p (JCGM 100, G.3).

    The degrees of freedom may be fractional, and infinite for the normal distribution.

    >>> round(coverage_factor(0.95), 3), round(coverage_factor(0.95, 4), 3)
    (1.96, 2.776)
    """
    from scipy.special import ndtri, stdtrit

    tail, dof = (1 - probability(p)) / 2, degrees_of_freedom(dof)
    return -float(ndtri(tail) if math.isinf(dof) else stdtrit(dof, tail))


@dataclass(frozen=True)
class BudgetRow:
    """What one input adds to the uncertainty of the output (JCGM 100, 5.1.3).

    Attributes:
        value: The input's estimate, in its own unit.
        u: Its standard uncertainty, in the same unit.
        dof: The degrees of freedom of u.
        sensitivity: c = ∂f/∂x, in the output's unit per unit of the input.
        contribution: ``|c|·u``, in the output's unit.
        share: The square of the contribution, as a fraction of the output's variance.

    >>> from helpers.uncertainty import Normal, gum
    >>> gum(lambda x: -2 * x, {"x": Normal(1, 0.25)}).budget["x"]
    BudgetRow(value=1.0, u=0.25, dof=inf, sensitivity=-2.0, contribution=0.5, share=1.0)
    """

    value: float
    u: float
    dof: float
    sensitivity: float
    contribution: float
    share: float


@dataclass(frozen=True)
class Budget(Displayable, Mapping[str, BudgetRow]):
    """An uncertainty budget: a mapping from the name of each input to its row.

    The shares of the rows and the two below add up to 1, unless the output's variance is zero,
    when all are zero. Plain numbers among the inputs have no row.

    Attributes:
        rows: The rows, in the order in which the inputs were given.
        covariance_share: 2 Σ cᵢ cⱼ uᵢ uⱼ rᵢⱼ over the pairs i < j, as a fraction of the variance.
            It is negative where correlated errors cancel.
        second_order_share: The share of the second-order terms, if they were asked for.

    >>> from helpers.uncertainty import Normal, gum
    >>> print(gum(lambda a, b: a - b, {"a": Normal(9, 0.4), "b": Normal(5, 0.3)}).budget)
    Input  Estimate     u  dof  Sensitivity  Contribution   Share
    a          9.00  0.40    ∞            1          0.40  64.0 %
    b          5.00  0.30    ∞           −1          0.30  36.0 %
    """

    rows: Mapping[str, BudgetRow]
    covariance_share: float
    second_order_share: float

    def __getitem__(self, name: str) -> BudgetRow:
        return self.rows[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def _blocks(self) -> list[str | Table]:
        rows = [
            [
                name,
                format_value(row.value, row.u),
                format_value(row.u, row.u),
                _format_dof(row.dof),
                "—" if math.isnan(row.sensitivity) else f"{row.sensitivity:.4g}",
                format_value(row.contribution, row.contribution),
                f"{100 * row.share:.1f} %",
            ]
            for name, row in self.rows.items()
        ]
        others = {"Covariances": self.covariance_share, "Second order": self.second_order_share}
        rows += [[name, *[""] * 5, f"{100 * s:.1f} %"] for name, s in others.items() if s]
        columns = ["Input", "Estimate", "u", "dof", "Sensitivity", "Contribution", "Share"]
        return [Table(columns, [named_row(*row) for row in rows])]


@dataclass(frozen=True)
class GumResult(Displayable):
    """The result of ``gum``, in the unit of the model's output.

    Attributes:
        value: The model at the estimates of its inputs.
        u: The combined standard uncertainty.
        dof: The effective degrees of freedom (JCGM 100, G.4.1), not rounded.
        budget: What each input contributes.
        warnings: Why the result may mislead.

    >>> from helpers.uncertainty import Normal, gum
    >>> first = gum(lambda x: 2 * x, {"x": Normal(5, 0.5, dof=4)})
    >>> round(first.k(), 3), round(first.expanded(), 3), round(first.interval()[0], 3)
    (2.776, 2.776, 7.224)
    """

    value: float
    u: float
    dof: float
    budget: Budget
    warnings: tuple[str, ...]

    def _whole_dof(self) -> float:
        return math.floor(self.dof + 1e-6) if 1 <= self.dof < math.inf else self.dof

    def k(self, p: float = 0.95) -> float:
        """Return the coverage factor, with the degrees of freedom rounded down (G.6.4)."""
        return coverage_factor(p, self._whole_dof())

    def expanded(self, p: float = 0.95) -> float:
        """Return the expanded uncertainty U = k·u for the coverage probability p."""
        return self.k(p) * self.u

    def interval(self, p: float = 0.95) -> tuple[float, float]:
        """Return the coverage interval (value − U, value + U)."""
        expanded = self.expanded(p)
        return self.value - expanded, self.value + expanded

    def _blocks(self) -> list[str | Table]:
        used = self._whole_dof()
        dof = f" for {used:,g} degree{'s' * (used != 1)} of freedom" if used < 1e4 else ""
        return [
            with_minus(
                f"Result: {format_result(self.value, self.u)} (standard uncertainty). The 95 % "
                f"interval is {format_interval(self.interval(), self.u)} (k = {self.k():.2f}{dof})."
            ),
            *(self.budget._blocks() if self.budget else []),
        ]


def _format_dof(dof: float) -> str:
    if math.isinf(dof):
        return "∞"
    return f"{dof:.3g}" if dof < 100 else f"{dof:,.0f}" if dof < 1e6 else f"{dof:.1e}"
