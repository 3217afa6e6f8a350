"""The law of propagation of uncertainty (JCGM 100, clause 5 and annex G)."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from itertools import combinations
from typing import Any, overload

import numpy as np

from helpers._display import listed
from helpers.errors import InputError
from helpers.uncertainty._budget import Budget, BudgetRow, GumResult
from helpers.uncertainty._checks import EPS, Array
from helpers.uncertainty._correlation import (
    Correlation,
    correlation_matrix,
    related,
    same_sample,
    square_root,
)
from helpers.uncertainty._derivatives import curvature, derivative
from helpers.uncertainty._inputs import Constant, Distribution, read_inputs, scatter_warnings
from helpers.uncertainty._model import Model
from helpers.uncertainty._outputs import Outputs

_NOTICEABLE = 0.32  # a term of 0.32 u, added in quadrature, raises u by 5 %
_CANCELLED = 1e-10  # what is left of correlated terms below this is the derivatives' own error
_PAIRED = 40  # the most inputs whose pairs are all searched for interactions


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
    inputs from one sample count as one term. The result warns if the model is noticeably
    nonlinear within one standard uncertainty; only ``validate`` tests the interval itself.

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
    matrix = correlation_matrix(known, correlation)
    with np.errstate(all="ignore"):
        local = _Expansion(function, known)
        matrix = matrix[np.ix_(local.positions, local.positions)]
        root = square_root(matrix)
        # Each output is scaled by its largest term, so that no square overflows or vanishes.
        scale = np.max(np.abs([*local.terms, *local.departures.values(), local.noise]), axis=0)
        scale[scale == 0] = 1
        linear = np.einsum("ij,jk->ik", root, local.terms / scale)
        largest = np.max(np.abs(local.terms / scale), axis=0, initial=0)
        linear[:, np.all(np.abs(linear) < _CANCELLED * largest, axis=0)] = 0
        covariance = np.einsum("ia,ib->ab", linear, linear)
        extra = local.second_order(root, linear, scale) if second_order else 0 * covariance

    covariance += extra
    results = []
    for k, variance in enumerate(np.diag(covariance)):
        if variance < 0:
            raise InputError(
                f"{function.output(k)} is so curved that the second-order terms make its variance "
                "negative. The series is of no use here: use monte_carlo."
            )
        terms = local.terms[:, k] / scale[k]
        dof, warnings = _effective_dof(local.inputs, terms, matrix)
        u = float(scale[k] * math.sqrt(variance))
        warnings += local.warnings(k, u, scale[k] * math.sqrt(abs(extra[k, k])))
        warnings += scatter_warnings(known)
        per_variance = 1 / float(variance) if variance else 0.0
        rows = {
            name: BudgetRow(
                x.value, x.u, x.dof, float(c), abs(float(term)), float(scaled**2 * per_variance)
            )
            for (name, x), c, term, scaled in zip(
                local.inputs.items(), local.slopes[:, k], local.terms[:, k], terms, strict=True
            )
        }
        cross = 2 * np.sum(np.triu(matrix, 1) * np.outer(terms, terms))
        budget = Budget(
            {name: rows[name] for name in inputs if name in rows},
            float(cross * per_variance) + 0.0,
            float(extra[k, k] * per_variance) + 0.0,
        )
        results.append(GumResult(float(local.centre[k]), u, dof, budget, tuple(warnings)))

    if function.keys is None:
        return results[0]
    deviations = np.sqrt(np.diag(covariance))
    deviations[deviations == 0] = np.inf
    between = covariance / np.outer(deviations, deviations)
    return Outputs(dict(zip(function.keys, results, strict=True)), between, function.named)


class _Expansion:
    """The model near the estimates. Arrays have a row for each input, a column for each output."""

    def __init__(self, model: Model, known: Mapping[str, Distribution]) -> None:
        for name, x in known.items():
            if math.isinf(x.u):
                raise InputError(
                    f"Input {name!r} has no finite variance, which the first-order law needs. "
                    "Use monte_carlo and report an interval, or give StudentT(value, u, dof)."
                )
        self._model = model
        self._point = {name: np.float64(x.value) for name, x in known.items()}
        self.inputs = {name: x for name, x in known.items() if not isinstance(x, Constant)}
        self.positions = [i for i, name in enumerate(known) if name in self.inputs]
        self.centre = self._at_estimates()

        self.slopes = np.zeros((len(self.inputs), self.centre.size))
        self._smooth = np.ones_like(self.slopes, dtype=bool)
        for i, name in enumerate(self.inputs):
            self._differentiate(i, name)
        self._x = np.array([x.value for x in self.inputs.values()])
        self._u = np.array([x.u for x in self.inputs.values()])
        self._c = np.nan_to_num(self.slopes, posinf=np.inf, neginf=-np.inf)
        self.terms = self._c * self._u[:, None]
        if not np.isfinite(self.terms).all():
            raise InputError("The uncertainty overflows floating point. Use larger units.")
        size = np.abs(self.centre) + np.sum(np.abs(self._c * self._x[:, None]), axis=0)
        self.noise = 4 * EPS * (size + np.sum(np.abs(self.terms), axis=0))
        self._edges: dict[int, Any] = {}
        self.departures = self._departures()

    def _at_estimates(self) -> Array:
        try:
            centre = self._model.at(self._point)
        except InputError:
            raise
        except (ArithmeticError, ValueError) as error:
            raise InputError(
                f"The model fails at the estimates of its inputs ({error}). Check their values."
            ) from error
        for k in np.flatnonzero(~np.isfinite(centre)):
            raise InputError(
                f"{self._model.output(int(k))} is not a finite real number at the estimates of "
                "its inputs. Check their values, and return a complex result as two outputs."
            )
        if not np.allclose(centre, self._model.at(self._point), rtol=1e-12, atol=0):
            raise InputError(
                "The model gives two results for the same inputs. Make anything random an input."
            )
        return centre

    def _at(self, moved: Mapping[str, float]) -> Array:
        """Return the outputs with some inputs moved, or NaN where the model refuses to go."""
        try:
            return self._model.at(self._point | {k: np.float64(v) for k, v in moved.items()})
        except (ArithmeticError, ValueError, AssertionError, RuntimeError):
            return np.full_like(self.centre, np.nan)

    def _differentiate(self, i: int, name: str) -> None:
        x = self.inputs[name]
        along = cache(lambda value: self._at({name: value}))

        def output(k: int) -> Callable[[float], float]:
            return lambda value: along(value)[k]

        for k in range(self.centre.size):
            self.slopes[i, k], self._smooth[i, k] = derivative(output(k), x.value, x.u)
            if math.isnan(self.slopes[i, k]) and x.u:
                raise InputError(
                    f"{self._model.output(k)} is not defined on both sides of {name} = "
                    f"{x.value:g}, so it has no sensitivity there. Use monte_carlo, with a "
                    "distribution that stays where the model is defined."
                )

    def _departures(self) -> dict[tuple[int, ...], Array]:
        """Return how far the model leaves its tangent when inputs, singly and in pairs, move by u.

        Each is scaled to the standard deviation that it would add if the model were quadratic.
        """
        names = list(self.inputs)

        def departure(chosen: tuple[int, ...], sign: int = 1) -> Array:
            moved = {i: self._x[i] + sign * self._u[i] for i in chosen}
            tangent = sum(self._c[i] * (value - self._x[i]) for i, value in moved.items())
            return self._at({names[i]: v for i, v in moved.items()}) - self.centre - tangent

        uncertain = [i for i in range(len(names)) if self._u[i]]
        up = {i: departure((i,)) for i in uncertain}
        found: dict[tuple[int, ...], Array] = {}
        for i in uncertain:
            found[i,] = np.hypot(up[i], departure((i,), -1))
            self._edges[i] = ~np.isfinite(found[i,])
        # Products of inputs near zero are what the tangent misses most.
        nearest_zero = sorted(uncertain, key=lambda i: abs(self._x[i]) / self._u[i])[:_PAIRED]
        for i, j in combinations(sorted(nearest_zero), 2):
            found[i, j] = departure((i, j)) - up[i] - up[j]
        if len(uncertain) > 2:  # a product of three zeros shows only when all move
            everything = departure(tuple(uncertain))
            found[tuple(uncertain)] = np.where(self.terms.any(axis=0), 0, everything)
        return {
            chosen: np.where(np.isfinite(size) & (np.abs(size) > 4 * self.noise), np.abs(size), 0)
            for chosen, size in found.items()
        }

    def second_order(self, root: Array, linear: Array, scale: Array) -> Array:
        """Return what the second-order terms add to the covariance of the scaled outputs."""

        def standardized(z: Array) -> Array:
            moved = self._x + self._u * np.einsum("ij,j->i", root, z)
            return (self._at(dict(zip(self.inputs, moved, strict=True))) - self.centre) / scale

        found = curvature(standardized, len(root), self.noise / scale)
        if found is None or not self._smooth[self._u > 0].all():
            raise InputError(
                "The model has no second derivatives at the estimates of its inputs. "
                "Use monte_carlo in place of second_order."
            )
        second, third = found
        mixed = np.einsum("ia,ib->ab", linear, third)
        return (np.einsum("ija,ijb->ab", second, second) + mixed + mixed.T) / 2

    def warnings(self, k: int, u: float, allowed_for: float) -> list[str]:
        """Return why the expansion may not describe output k."""
        names, found = list(self.inputs), []
        if rough := [names[i] for i in self._edges if not self._smooth[i, k]]:
            found.append(
                f"The model has a corner, a step or numerical noise at the estimate of "
                f"{listed(rough)}, so the sensitivity is unreliable. Use monte_carlo."
            )
        if edges := [names[i] for i, undefined in self._edges.items() if undefined[k]]:
            found.append(
                "The model is not defined everywhere within one standard uncertainty of "
                f"{listed(edges)}. Check that the distribution describes possible values."
            )
        sizes = {chosen: size[k] for chosen, size in self.departures.items()}
        if math.hypot(*sizes.values()) > _NOTICEABLE * u + 1.5 * allowed_for:
            largest = max(sizes.values())
            blamed = sorted({i for pair, s in sizes.items() if s > largest / 4 for i in pair})
            if vanishing := [names[i] for i in blamed if self.terms[i, k] == 0]:
                cause = f"The sensitivity to {listed(vanishing)} vanishes at the estimates"
                effect = "so u leaves out uncertainty that is really there"
            else:
                cause = f"The model is nonlinear in {listed(names[i] for i in blamed)}"
                effect = "enough to make u unreliable"
            found.append(f"{cause}, {effect}. Check the result with monte_carlo.")
        return found


def _effective_dof(
    inputs: Mapping[str, Distribution], terms: Array, matrix: Array
) -> tuple[float, list[str]]:
    """Return Welch and Satterthwaite's ν, with each group of related inputs as one term."""
    active = np.flatnonzero(terms)
    names = [list(inputs)[i] for i in active]
    members = [inputs[name] for name in names]
    terms, matrix = terms[active], matrix[np.ix_(active, active)]
    parts, warnings = [], []
    for group in related(members, matrix):
        dof = min(members[i].dof for i in group)
        variance = np.sum(np.outer(terms[group], terms[group]) * matrix[np.ix_(group, group)])
        parts.append((max(float(variance), 0.0), dof))
        if dof < math.inf and not all(
            same_sample(members[group[0]], members[i]) for i in group[1:]
        ):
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
