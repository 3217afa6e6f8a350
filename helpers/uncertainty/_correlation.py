"""Correlations: the check of those stated, and the normal copula that reproduces them."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from helpers._display import listed
from helpers.errors import InputError, suggest
from helpers.uncertainty._checks import Array, is_real
from helpers.uncertainty._inputs import Distribution, Normal, Observed, StudentT

Correlation = Mapping[tuple[str, str], float]

# Our own tolerances.
ROUNDING = 1e-12  # a sum this small beside its terms is zero: some thousands of rounding errors
_COPULA_TOLERANCE = 1e-4  # on a correlation obtained; 10⁸ trials would be needed to see it


def same_sample(a: Distribution, b: Distribution) -> bool:
    """Return whether two inputs were observed together."""
    return isinstance(a, Observed) and isinstance(b, Observed) and a.sample == b.sample


def read_pairs(correlation: Any, names: Iterable[str], noun: str) -> list[dict[int, float]]:
    """Return, for each name, its stated correlation with others, by position.

    ``noun`` is what a message calls the things named: inputs here, meters in a balance.
    """
    position = {name: i for i, name in enumerate(names)}
    partners: list[dict[int, float]] = [{} for _ in position]
    if not isinstance(correlation, Mapping | None):
        raise InputError(f"Give the correlation by pairs of {noun}s, as in {{('a', 'b'): 0.5}}.")
    for pair, given in (correlation or {}).items():
        where = f"Correlation of {pair!r}"
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError(f"{where}: that is not a pair. Name two different {noun}s.")
        for name in pair:
            if name not in position:
                hint = suggest(str(name), position)
                raise InputError(f"{where}: no {noun} is named {name!r}. {hint}")
        if not is_real(given) or given != given or abs(given) > 1 + ROUNDING:  # NaN ≠ NaN
            raise InputError(f"{where}: r is {given!r}. It must lie in the range from −1 to 1.")
        i = position[pair[0]]
        j = position[pair[1]]
        r = min(1.0, max(-1.0, float(given)))
        other = partners[i].get(j, r)
        if abs(other - r) > ROUNDING:
            raise InputError(f"{where} is {r:g}, but {other:g} in the other order. Keep one.")
        partners[i][j] = partners[j][i] = (r + other) / 2
    return partners


def checked_factor(matrix: ArrayLike, names: Iterable[str]) -> Array:
    """Return F such that F Fᵀ is the correlation matrix R, or refuse R if no errors can have it.

    A weighted sum of errors has the variance wᵀ R w, so no eigenvalue of R may be negative.
    """
    values, vectors = np.linalg.eigh(np.asarray(matrix, dtype=float))
    tolerance = ROUNDING * len(values)
    if values[0] < -tolerance:
        raise InputError(
            f"No such correlation matrix exists for {listed(names)}: the coefficients cannot all "
            f"hold. It is not positive semidefinite (an eigenvalue is {values[0]:.2g}), so some "
            "sum would have a negative variance. A pair that is not stated counts as r = 0: "
            "state every pair of the group, or weaken the correlations."
        )
    return np.asarray(vectors * np.sqrt(np.where(values > tolerance, values, 0.0)))


def correlation_matrix(inputs: Mapping[str, Distribution], correlation: Any) -> Array:
    """Return the checked matrix, in the order of the inputs, with Type A correlations included."""
    names = list(inputs)
    members = list(inputs.values())
    matrix = np.eye(len(names))
    observed = [(i, x) for i, x in enumerate(members) if isinstance(x, Observed)]
    for (i, a), (j, b) in combinations(observed, 2):
        if same_sample(a, b):  # JCGM 100, 5.2.3
            matrix[i, j] = matrix[j, i] = np.clip(np.sum(a.direction * b.direction), -1, 1)
    for i, partners in enumerate(read_pairs(correlation, names, "input")):
        for j, r in partners.items():
            if i != j and not same_sample(members[i], members[j]):
                matrix[i, j] = r
            elif abs(matrix[i, j] - r) > ROUNDING:
                source = "by definition" if i == j else "from their observations"
                raise InputError(
                    f"The correlation of {names[i]!r} and {names[j]!r} is given as {r:g}, but is "
                    f"also {matrix[i, j]:g} {source}. Remove this entry."
                )
    for group in _blocks_of(matrix):
        if len(group) > 2:  # one coefficient from −1 to 1 is always possible
            checked_factor(matrix[np.ix_(group, group)], (names[i] for i in group))
    return matrix


def linked_groups(links: Sequence[Iterable[int]]) -> Iterator[list[int]]:
    """Yield the groups that chains of links join, given the positions that each is linked to."""
    placed: set[int] = set()
    for first in range(len(links)):
        if first not in placed:
            group = [first]
            placed.add(first)
            for member in group:  # the loop also reaches what it appends
                found = set(links[member]) - placed
                group.extend(found)
                placed |= found
            yield sorted(group)


def _blocks_of(matrix: NDArray[Any]) -> Iterator[list[int]]:
    return linked_groups([np.flatnonzero(row).tolist() for row in matrix])


def related(inputs: list[Distribution], matrix: Array) -> Iterator[list[int]]:
    """Return the groups of inputs that are correlated or come from one sample."""
    linked = matrix != 0
    observed = [i for i, x in enumerate(inputs) if isinstance(x, Observed)]
    for i, j in combinations(observed, 2):
        linked[i, j] = linked[j, i] = linked[i, j] or same_sample(inputs[i], inputs[j])
    return _blocks_of(linked)


def square_root(matrix: Array) -> Array:
    """Return the symmetric root, which unlike Cholesky's exists for a singular matrix too."""
    root = np.eye(len(matrix))
    for group in _blocks_of(matrix):
        if len(group) > 1:
            values, vectors = np.linalg.eigh(matrix[np.ix_(group, group)])
            values[values < 1e-15 * len(group) * values[-1]] = 0  # rounding
            block = np.einsum("ik,k,jk->ij", vectors, np.sqrt(values), vectors)
            root[np.ix_(group, group)] = block / np.sqrt(np.sum(block**2, axis=1))[:, None]
    return root


def copula_root(inputs: Mapping[str, Distribution], matrix: Array) -> Array:
    """Return the root of the normal correlations that give these inputs the Pearson ones asked for.

    Turning normal variates into other shapes weakens their correlation: 0.5 becomes 0.483 for two
    rectangular inputs. Each coefficient is therefore solved for, pair by pair.
    """
    names = list(inputs)
    shape = cache(lambda name: _Shape(inputs[name], name))
    normal = matrix.copy()
    for i, j in zip(*np.nonzero(np.triu(matrix, 1)), strict=True):
        a, b = inputs[names[i]], inputs[names[j]]
        if same_sample(a, b) or (isinstance(a, Normal) and isinstance(b, Normal)):
            continue
        normal[i, j] = normal[j, i] = shape(names[i]).solve(shape(names[j]), matrix[i, j])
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

    _TERMS = 400  # our choice: only a quantile function with steps leaves a remainder

    def __init__(self, x: Distribution, name: str) -> None:
        if math.isinf(x._deviation()):
            raise InputError(
                f"Input {name!r} has no finite variance, so its correlation is not defined. "
                "Use a distribution with lighter tails, or remove the correlation."
            )
        self.name = name
        z = np.linspace(-14, 14, 14001)  # a grid for the integrals; the weight at its ends is e⁻⁴⁹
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
    """Return the correlation of t = z/√(χ²/ν) with its numerator z, for ν > 2.

    It is √((ν − 2)/2)·Γ((ν − 1)/2)/Γ(ν/2): the mean of √(ν/χ²) over the standard deviation of t.
    """
    ratio = math.exp(math.lgamma((x.dof - 1) / 2) - math.lgamma(x.dof / 2))
    return ratio * math.sqrt((x.dof - 2) / 2)
