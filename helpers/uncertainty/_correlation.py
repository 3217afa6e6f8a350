"""The correlation matrix of the inputs, and the normal copula that reproduces it."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from helpers._display import listed
from helpers.errors import InputError, suggest
from helpers.uncertainty._checks import Array, number
from helpers.uncertainty._inputs import Distribution, Normal, StudentT
from helpers.uncertainty._type_a import Observed

Correlation = Mapping[tuple[str, str], float]

_ROUNDING = 1e-12  # how far rounding may take a coefficient or an eigenvalue out of range
_COPULA_TOLERANCE = 1e-4  # on a correlation obtained; 10⁸ trials would be needed to see it


def same_sample(a: Distribution, b: Distribution) -> bool:
    """Return whether two inputs were observed together."""
    return isinstance(a, Observed) and isinstance(b, Observed) and a.sample == b.sample


def correlation_matrix(inputs: Mapping[str, Distribution], correlation: Any) -> Array:
    """Return the checked matrix, in the order of the inputs, with Type A correlations included."""
    index = {name: i for i, name in enumerate(inputs)}
    matrix = np.eye(len(index))
    observed = [(index[name], x) for name, x in inputs.items() if isinstance(x, Observed)]
    for (i, a), (j, b) in combinations(observed, 2):
        if same_sample(a, b):
            matrix[i, j] = matrix[j, i] = np.clip(np.sum(a.direction * b.direction), -1, 1)

    correlation = {} if correlation is None else correlation
    if not isinstance(correlation, Mapping):
        raise InputError("correlation must map pairs of names to numbers: {('a', 'b'): 0.5}.")
    for pair, given in correlation.items():
        r = _coefficient(pair, given, inputs)
        i, j = index[pair[0]], index[pair[1]]
        settled = i == j or same_sample(inputs[pair[0]], inputs[pair[1]])
        other = matrix[i, j] if settled else correlation.get(pair[::-1], r)
        other = _coefficient(pair, other, inputs)
        if abs(other - r) > _ROUNDING:
            source = "by definition" if i == j else "from their observations"
            raise InputError(
                f"The correlation of {listed(pair)} is given as {r:g}, but is also {other:g} "
                f"{source if settled else 'in the other order'}. Remove this entry."
            )
        if not settled:
            matrix[i, j] = matrix[j, i] = (r + other) / 2

    for group in groups(matrix != 0):
        lowest = np.linalg.eigvalsh(matrix[np.ix_(group, group)])[0] if len(group) > 2 else 0
        if lowest < -_ROUNDING * len(group):
            raise InputError(
                f"No such correlation matrix exists for {listed(list(inputs)[i] for i in group)}: "
                f"it is not positive semidefinite (an eigenvalue is {lowest:.3g}), so some "
                "combination would have a negative variance. Check the coefficients; a pair "
                "that is left out counts as 0."
            )
    return matrix


def _coefficient(pair: Any, given: Any, inputs: Mapping[str, Distribution]) -> float:
    if not isinstance(pair, tuple) or len(pair) != 2:
        raise InputError(f"The correlation key {pair!r} is not a pair. Write ('a', 'b').")
    for name in pair:
        if name not in inputs:
            raise InputError(
                f"The correlation names {name!r}, which is no input. {suggest(str(name), inputs)}"
            )
    r = number(given, f"The correlation of {listed(pair)}")
    if abs(r) > 1 + _ROUNDING:
        raise InputError(f"The correlation of {listed(pair)} is {r:g}. It must lie in [-1, 1].")
    return min(1.0, max(-1.0, r))


def groups(linked: Any) -> list[list[int]]:
    """Return the connected components of a symmetric Boolean matrix, each in ascending order."""
    found: list[list[int]] = []
    left = set(range(len(linked)))
    while left:
        group = [min(left)]
        left.remove(group[0])
        for i in group:
            neighbours = left.intersection(np.flatnonzero(linked[i]).tolist())
            left -= neighbours
            group.extend(neighbours)
        found.append(sorted(group))
    return found


def related(inputs: list[Distribution], matrix: Array) -> list[list[int]]:
    """Return the groups of inputs that are correlated or come from one sample."""
    linked = matrix != 0
    observed = [i for i, x in enumerate(inputs) if isinstance(x, Observed)]
    for i, j in combinations(observed, 2):
        linked[i, j] = linked[j, i] = linked[i, j] or same_sample(inputs[i], inputs[j])
    return groups(linked)


def square_root(matrix: Array) -> Array:
    """Return the symmetric root, which unlike Cholesky's exists for a singular matrix too."""
    root = np.eye(len(matrix))
    for group in groups(matrix != 0):
        if len(group) > 1:
            values, vectors = np.linalg.eigh(matrix[np.ix_(group, group)])
            values[values < 1e-15 * len(group) * values[-1]] = 0
            block = np.einsum("ik,k,jk->ij", vectors, np.sqrt(values), vectors)
            root[np.ix_(group, group)] = block / np.sqrt(np.sum(block**2, axis=1))[:, None]
    return root


def copula_root(inputs: Mapping[str, Distribution], matrix: Array) -> Array:
    """Return the root of the normal correlations that give these inputs the Pearson ones asked for.

    Turning normal variates into other shapes weakens their correlation: 0.5 becomes 0.483 for two
    rectangular inputs. Each coefficient is therefore solved for, pair by pair.
    """
    names, shapes = list(inputs), {}
    normal = matrix.copy()
    for i, j in zip(*np.nonzero(np.triu(matrix, 1)), strict=True):
        a, b = inputs[names[i]], inputs[names[j]]
        if same_sample(a, b) or (isinstance(a, Normal) and isinstance(b, Normal)):
            continue
        for k in (i, j):
            if k not in shapes:
                shapes[k] = _Shape(inputs[names[k]], names[k])
        normal[i, j] = normal[j, i] = shapes[i].solve(shapes[j], matrix[i, j])
    if np.linalg.eigvalsh(normal)[0] < -_COPULA_TOLERANCE:
        raise InputError(
            f"The correlations of {listed(names)} cannot be attained together by a normal copula "
            "with these distributions. Weaken them, or make their common cause an input."
        )
    return square_root(normal)


class _Shape:
    """An input as a function of a standard normal variate, expanded in Hermite polynomials.

    By Mehler's formula, normal variates with correlation ρ give two inputs the correlation
    Σ aₖ bₖ ρᵏ, where a and b are their normalized coefficients.
    """

    _TERMS = 400

    def __init__(self, x: Distribution, name: str) -> None:
        if math.isinf(x._deviation()):
            raise InputError(
                f"Input {name!r} has no finite variance, so its correlation is not defined. "
                "Use a distribution with lighter tails, or remove the correlation."
            )
        self.name = name
        z = np.linspace(-14, 14, 14001)
        weight = np.exp(-(z**2) / 4)
        weight /= math.sqrt(np.sum(weight**2))
        with np.errstate(all="ignore"):
            shape = z if isinstance(x, Observed) else (x._from_normal(z) - x.value) / x.u
        shape = np.where(np.isfinite(shape), shape, 0) * weight
        shape -= np.sum(shape * weight) * weight
        self.values = shape / (math.sqrt(np.sum(shape**2)) or 1)
        if isinstance(x, Observed):
            self.values *= _attenuation(x)
        self.coefficients = np.zeros(self._TERMS)
        previous, hermite = weight, z * weight
        for k in range(1, self._TERMS):
            self.coefficients[k] = np.sum(self.values * hermite)
            previous, hermite = hermite, (z * hermite - math.sqrt(k) * previous) / math.sqrt(k + 1)

    def solve(self, other: "_Shape", r: float) -> float:
        """Return the correlation of the normal variates that gives the two inputs ``r``."""
        least = float(np.sum(self.values * other.values[::-1]))
        most = float(np.sum(self.values * other.values))
        if not least - _COPULA_TOLERANCE <= r <= most + _COPULA_TOLERANCE:
            raise InputError(
                f"A correlation of {r:g} between {self.name!r} and {other.name!r} is not "
                f"attainable: with their distributions it lies between {least:.4f} and "
                f"{most:.4f}. Weaken it, or make their common cause an input."
            )
        if abs(r) == 1 or not least < r < most:
            return math.copysign(1, r)
        series = self.coefficients * other.coefficients
        powers = np.arange(self._TERMS)
        # Steps in a quantile function leave a remainder, which matters only near ρ = ±1.
        remainder = (most if r > 0 else least) - np.sum(series * math.copysign(1, r) ** powers)
        low, high = (0.0, 1.0) if r > 0 else (-1.0, 0.0)
        for _ in range(50):
            rho = (low + high) / 2
            obtained = np.sum(series * rho**powers) + remainder * abs(rho) ** (3 * self._TERMS)
            low, high = (rho, high) if obtained < r else (low, rho)
        return rho


def _attenuation(x: StudentT) -> float:
    """Return the correlation of t = z/√(χ²/ν) with its own numerator z."""
    ratio = math.exp(math.lgamma((x.dof - 1) / 2) - math.lgamma(x.dof / 2))
    return ratio * math.sqrt((x.dof - 2) / 2)
