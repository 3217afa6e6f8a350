"""The law of propagation of uncertainty (JCGM 100, clause 5 and annex G).

For y = f(x), with the sensitivities cᵢ = ∂f/∂xᵢ and the covariances Vᵢⱼ = uᵢ uⱼ rᵢⱼ of the inputs,

    u²(y) = cᵀ V c = Σᵢ Σⱼ tᵢ tⱼ rᵢⱼ = |R^½ t|²,    where tᵢ = cᵢ uᵢ is in the unit of y.

``gum`` computes the last form, a sum of squares, which rounding cannot make negative where
correlated errors cancel. The law is exact for a linear model, and otherwise holds as far as the
model is straight within the uncertainties of its inputs.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, overload

import numpy as np

from helpers._display import Displayable, Table, listed
from helpers.errors import InputError
from helpers.uncertainty._checks import DOF, Array, number, probability
from helpers.uncertainty._correlation import Correlation, correlation_matrix, related, square_root
from helpers.uncertainty._derivatives import Expansion
from helpers.uncertainty._inputs import Constant, Distribution, read_inputs, scatter_warnings
from helpers.uncertainty._model import Model, Outputs
from helpers.uncertainty._rounding import (
    format_interval,
    format_value,
    number_table,
    with_minus,
)

K95 = NormalDist().inv_cdf(0.975)  # 1.96, the coverage factor of a normal 95 % interval
# Our choice: what is left of correlated terms below this part of them is the slopes' own error.
_CANCELLED = 1e-10


def coverage_factor(p: float = 0.95, dof: float = math.inf) -> float:
    """Return k such that Student's t lies within ±k with probability p (JCGM 100, G.3).

    The degrees of freedom may be fractional, and infinite for the normal distribution.

    >>> round(coverage_factor(0.95), 3), round(coverage_factor(0.95, 4), 3)
    (1.96, 2.776)
    """
    from scipy.special import ndtri, stdtrit

    tail = (1 - probability(p)) / 2
    dof = number(dof, "dof", DOF)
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
        return [number_table(columns, rows)]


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
        # The margin keeps a whole number that rounding has left just short of itself.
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
        degrees = "degree" if used == 1 else "degrees"
        dof = f" for {used:,g} {degrees} of freedom" if used < 1e4 else ""
        return [
            with_minus(
                f"Result: {format_value(self.value, self.u)}, 95 % interval "
                f"{format_interval(self.interval(), self.u)} (k = {self.k():.2f}{dof}); "
                f"standard uncertainty {format_value(self.u, self.u)}."
            ),
            *(self.budget._blocks() if self.budget else []),
        ]


def _format_dof(dof: float) -> str:
    if math.isinf(dof):
        return "∞"
    return f"{dof:.3g}" if dof < 100 else f"{dof:,.0f}" if dof < 1e6 else f"{dof:.1e}"


@overload
def gum(
    model: Callable[..., float | Array],
    inputs: Mapping[str, Any],
    *,
    correlation: Correlation | None = None,
    second_order: bool = False,
) -> GumResult: ...
@overload
def gum(
    model: Callable[..., Mapping[Any, Any] | tuple[Any, ...]],
    inputs: Mapping[str, Any],
    *,
    correlation: Correlation | None = None,
    second_order: bool = False,
) -> Outputs[GumResult]: ...
def gum(
    model: Callable[..., Any],
    inputs: Mapping[str, Any],
    *,
    correlation: Correlation | None = None,
    second_order: bool = False,
) -> GumResult | Outputs[GumResult]:
    """Propagate uncertainty by the first-order law: u² = Σᵢ Σⱼ cᵢ cⱼ uᵢ uⱼ rᵢⱼ (JCGM 100, 5.2.2).

    The sensitivities cᵢ = ∂f/∂xᵢ are found numerically, with steps chosen for each input. The
    effective degrees of freedom are Welch and Satterthwaite's, ν = u⁴/Σ(cᵢuᵢ)⁴/νᵢ (G.4.1), where
    inputs from one sample count as one term. The result warns if some 250 fixed trials, spread
    over the inputs' distributions, put u out by 5 % or the estimate by a third of u. So few can
    miss a rare event, and only ``validate`` tests the interval itself.

    Args:
        model: A function of the inputs, by name. It is called with one number for each, and
            returns one number, or a dict or tuple of them.
        inputs: For each name a distribution, a frozen scipy distribution or a plain number.
        correlation: Correlation coefficients for pairs of names. Other pairs have 0.
        second_order: Add Σᵢ Σⱼ (½ fᵢⱼ² + fᵢ fᵢⱼⱼ) uᵢ² uⱼ² to the variance (5.1.2, note), or its
            counterpart for correlated inputs. These terms treat every input as normal, and
            leave the estimate and the degrees of freedom as they are.

    Returns:
        The result, in the model's unit, or ``Outputs`` holding one for each output.

    >>> from helpers.uncertainty import Normal
    >>> meters = {"inflow": Normal(100, 3), "outflow": Normal(90, 4)}
    >>> gum(lambda inflow, outflow: inflow - outflow, meters).u
    5.0
    >>> shared = {("inflow", "outflow"): 1}
    >>> round(gum(lambda inflow, outflow: inflow - outflow, meters, correlation=shared).u, 9)
    1.0
    """
    known = read_inputs(inputs)
    function = Model(model, list(known))
    kept = [i for i, x in enumerate(known.values()) if not isinstance(x, Constant)]
    matrix = correlation_matrix(known, correlation)[np.ix_(kept, kept)]
    with np.errstate(all="ignore"):
        root = square_root(matrix)
        local = Expansion(function, known, root)
        terms = local.terms / local.scale  # cᵢ uᵢ, a column for each output
        parts = _independent_parts(terms, root)
        covariance = np.einsum("ia,ib->ab", parts, parts)  # u² = Σ parts², on the diagonal
        extra = local.second_order(root, parts) if second_order else 0 * covariance
    covariance += extra

    results = []
    for k, variance in enumerate(np.diag(covariance)):
        if variance < 0:
            raise InputError(
                f"{function.output(k)} is so curved that the second-order terms make its variance "
                "negative. The series is of no use here: use monte_carlo."
            )
        u = float(local.scale[k] * math.sqrt(variance))
        dof, warnings = _effective_dof(local.inputs, terms[:, k], matrix)
        warnings += local.warnings(k, u, extra[k, k])
        warnings += scatter_warnings(known)

        # The budget: u² = Σ (cᵢuᵢ)² + 2 Σ cᵢuᵢ cⱼuⱼ rᵢⱼ over pairs + the second-order terms.
        per_variance = 1 / float(variance) if variance else 0.0
        rows = {}
        for i, (name, x) in enumerate(local.inputs.items()):
            c = float(local.slopes[i, k])
            share = float(terms[i, k] ** 2 * per_variance)
            rows[name] = BudgetRow(x.value, x.u, x.dof, c, abs(float(local.terms[i, k])), share)
        cross = 2 * np.sum(np.triu(matrix, 1) * np.outer(terms[:, k], terms[:, k]))
        shares = [float(part * per_variance) + 0.0 for part in (cross, extra[k, k])]  # never −0
        budget = Budget({name: rows[name] for name in inputs if name in rows}, *shares)
        results.append(GumResult(float(local.centre[k]), u, dof, budget, tuple(warnings)))

    if function.keys is None:
        return results[0]
    deviations = np.sqrt(np.diag(covariance))
    deviations[deviations == 0] = np.inf
    between = covariance / np.outer(deviations, deviations)
    return Outputs(dict(zip(function.keys, results, strict=True)), between, function.named)


def _independent_parts(terms: Array, root: Array) -> Array:
    """Return R^½ t: independent parts of the output's error, whose variances add up to u².

    Without correlation R is the identity, and the parts are the terms tᵢ = cᵢuᵢ themselves.
    """
    parts = np.einsum("ij,jk->ik", root, terms)
    largest = np.max(np.abs(terms), axis=0, initial=0)
    parts[:, np.all(np.abs(parts) < _CANCELLED * largest, axis=0)] = 0
    return parts


def _effective_dof(
    inputs: Mapping[str, Distribution], terms: Array, matrix: Array
) -> tuple[float, list[str]]:
    """Return Welch and Satterthwaite's degrees of freedom (JCGM 100, G.4.1), and any warning.

        1/ν = Σ (vᵢ/u²)²/νᵢ,    where u² = Σ vᵢ.

    The variances vᵢ = (cᵢuᵢ)² must be independent. A group of related inputs therefore counts as
    one, with its joint variance and the fewest degrees of freedom among its members.
    """
    active = np.flatnonzero(terms)
    names = [list(inputs)[i] for i in active]
    members = [inputs[name] for name in names]
    terms = terms[active]
    matrix = matrix[np.ix_(active, active)]
    parts = []
    warnings = []
    for group in related(members, matrix):
        dof = min(members[i].dof for i in group)
        variance = np.sum(np.outer(terms[group], terms[group]) * matrix[np.ix_(group, group)])
        parts.append((max(float(variance), 0.0), dof))
        samples = {getattr(members[i], "sample", i) for i in group}  # its own, if not observed
        if dof < math.inf and len(samples) > 1:
            warnings.append(
                "The Welch–Satterthwaite formula does not hold for the correlated inputs "
                f"{listed(names[i] for i in group)}. Together they were given the fewest degrees "
                f"of freedom among them, {dof:g}, which is exact only if they come from one sample."
            )
    total = math.fsum(variance for variance, _ in parts)
    if not total:
        return math.inf, warnings
    if len(parts) == 1:
        return parts[0][1], warnings
    inverse = math.fsum((variance / total) ** 2 / dof for variance, dof in parts)
    return 1 / inverse if inverse else math.inf, warnings
