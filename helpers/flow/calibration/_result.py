"""What a calibration returns, and the flows that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from helpers._display import Displayable, Table
from helpers.errors import InputError, suggest
from helpers.flow.calibration._network import Array, Index, Meter
from helpers.flow.calibration._problem import Functions
from helpers.flow.calibration._select import Selection
from helpers.uncertainty import format_interval, format_result


@dataclass(frozen=True)
class Term:
    """One term β x^power of a flow function.

    Attributes:
        power: The power of the reading; for a free exponent, the fitted n.
        value: β, in the reference's unit per (unit of the reading)^power.
        u: Its standard uncertainty, the reference's own included.
        interval: Its 95 % interval. Beside a free exponent it is symmetric in ln β.
        power_u: The standard uncertainty of a free exponent, or None.
        power_interval: The 95 % interval of a free exponent, or None.
    """

    power: float
    value: float
    u: float
    interval: tuple[float, float]
    power_u: float | None = None
    power_interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class Outlier:
    """An imbalance too large for chance, at the 5 % level over all balances together.

    Attributes:
        point: The operating point: its line, if lines were given, or else its place from 1.
        vertex: The inner vertex.
        imbalance: Inflow less outflow, in the reference's unit.
        studentized: The deletion-studentized residual.
        p: Its two-sided p-value, multiplied by the number of balances (Bonferroni). Under ols it
            allows for a scatter that grows with the flow.
    """

    point: int
    vertex: str
    imbalance: float
    studentized: float
    p: float


@dataclass(frozen=True)
class CalibratedFlow(Displayable):
    """Calibrated flows, in the reference's unit and in the shape of the readings.

    Attributes:
        value: The flows.
        u: Their standard uncertainties.
        interval: The lower and the upper ends of their 95 % intervals.
    """

    value: Array
    u: Array
    interval: tuple[Array, Array]

    def _blocks(self) -> Sequence[str | Table]:
        columns = map(np.ravel, (self.value, self.u, *self.interval))
        rows = [cells(value, u, (low, high)) for value, u, low, high in zip(*columns, strict=True)]
        return [Table(["Flow ± u", "95 % interval"], rows)]


@dataclass(frozen=True)
class Curves:
    """The fitted functions in scaled form, from which every uncertainty is propagated."""

    functions: Functions
    scales: Array
    reference: int
    theta: Array
    free: Index
    root: Array
    dof: int
    systematic: float

    def expand(self, fitted: Array, value: Array) -> tuple[Array, Array]:
        """Add the reference's uncertainty, and return u and the half-width of a 95 % interval."""
        u = np.hypot(fitted, self.systematic * value)
        share = np.divide(fitted, u, out=np.ones_like(u), where=u > 0)
        return u, u * special.stdtrit(self.dof / np.maximum(share**4, 1e-9), 0.975)


@dataclass(frozen=True, eq=False)
class Calibration(Displayable):
    """The flow functions of a network's meters, relative to its reference.

    Attributes:
        method: ``"ols"``, ``"wls"`` or ``"eiv"``.
        meters: The meters, as given.
        reference: The reference's name.
        vertices: The inner vertices whose balances were fitted.
        coefficients: The terms of each meter but the reference.
        covariance: The covariance of all coefficients in that order, each free exponent following
            its coefficient. It includes the reference's own uncertainty.
        dof: Balances less coefficients.
        sigma: For ols, the standard deviation of an imbalance, in the reference's unit. Otherwise
            √(χ²/ν), the noise found over the noise stated. Uncertainties are scaled by it.
        chi2: The weighted sum of squares, or None for ols.
        chi2_p: The chance of a larger χ² if the stated noise is right, or None for ols.
        selection: How the terms were chosen.
        residuals: Inflow less outflow, indexed [point, vertex], in the reference's unit.
        studentized: The deletion-studentized residuals; NaN where a balance cannot be tested.
        leverage: The share of each residual's variance that the fit absorbs.
        outliers: The residuals that are too large for chance, largest first. They stay in the fit.
        warnings: What may make the result wrong or optimistic.
    """

    method: str
    meters: tuple[Meter, ...]
    reference: str
    vertices: tuple[str, ...]
    coefficients: Mapping[str, tuple[Term, ...]]
    covariance: Array
    dof: int
    sigma: float
    chi2: float | None
    chi2_p: float | None
    selection: Selection
    residuals: Array
    studentized: Array
    leverage: Array
    outliers: tuple[Outlier, ...]
    warnings: tuple[str, ...]
    _curves: Curves = field(repr=False)

    def flow(self, readings: Mapping[str, ArrayLike]) -> CalibratedFlow:
        """Return the calibrated flow of one meter, or the sum of those of several.

        u²(Q) = cᵀ cov(β) c with c = ∂Q/∂β, so correlations between meters count. The readings are
        taken as exact: this is the uncertainty of the calibration, without a new reading's noise.

        Args:
            readings: The reading, or an array of readings, of each meter in the sum.

        >>> from helpers.flow.calibration import fit_network
        >>> pipe = [Meter("main", "outside", "joint"), Meter("new", "joint", "outside")]
        >>> fit = fit_network(pipe, {"main": [3, 4, 4], "new": [4, 5, 6]}, reference="main")
        >>> print(fit.flow({"new": 5.5}))
           Flow ± u  95 % interval
        4.00 ± 0.23   3.00 to 5.00
        """
        curves, names = self._curves, [meter.name for meter in self.meters]
        for name in readings:
            if name not in names:
                raise InputError(f"There is no meter {name!r}. {suggest(str(name), names)}")
        try:
            arrays = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in readings.values()))
        except (TypeError, ValueError):
            arrays = ()
        if not arrays or not np.isfinite(arrays).all():
            raise InputError("Give finite readings of one shape, for one meter or more.")
        x = np.zeros((arrays[0].size, len(names)))
        for name, array in zip(readings, arrays, strict=True):
            x[:, names.index(name)] = array.ravel()
        terms = curves.functions.terms(curves.theta, x / curves.scales)
        terms *= curves.scales[curves.reference]
        value = curves.functions.combine(curves.theta, terms).sum(axis=1)
        u, half = curves.expand(np.linalg.norm(terms[:, curves.free] @ curves.root, axis=1), value)
        value, u, half = (array.reshape(arrays[0].shape)[()] for array in (value, u, half))
        return CalibratedFlow(value, u, (value - half, value + half))

    def _terms_in(self, name: str, reading_unit: float, flow_unit: float) -> tuple[Term, ...]:
        """Return a meter's terms for readings and flows in units of these sizes."""
        curves, names = self._curves, [meter.name for meter in self.meters]
        scales = curves.scales.copy()
        scales[names.index(name)] /= reading_unit
        scales[curves.reference] /= flow_unit
        return coefficients(replace(curves, scales=scales), names)[0][name]

    def _blocks(self) -> Sequence[str | Table]:
        rows = []
        for name, terms in self.coefficients.items():
            rows += [[name, *row] for term in terms for row in term_rows(term)]
        return [
            f"Calibration against {self.reference!r} by {self.method}, with {self.dof} degrees of "
            "freedom.",
            Table(["Meter", "Term", "Coefficient ± u", "95 % interval"], rows),
        ]


def term_rows(term: Term) -> list[list[str]]:
    """Return a term as table rows: its name, its value and its interval."""
    value = cells(term.value, term.u, term.interval)
    if term.power_u is None or term.power_interval is None:
        power = f"{term.power:g}"
        return [[{"1": "x", "2": "x²", "3": "x³"}.get(power, f"x^{power}"), *value]]
    exponent = cells(term.power, term.power_u, term.power_interval)
    return [["k of k·xⁿ", *value], ["n of k·xⁿ", *exponent]]


def cells(value: float, u: float, interval: tuple[float, float]) -> list[str]:
    """Return a value with its uncertainty, and its interval, as table cells."""
    u = u if u > 1e-12 * abs(value) else 0.0  # readings that balance exactly leave only rounding
    texts = format_result(value, u), format_interval(interval, u)
    return [text.replace("-", "−") for text in texts]


def coefficients(curves: Curves, names: Sequence[str]) -> tuple[dict[str, tuple[Term, ...]], Array]:
    """Return the terms and their covariance, in the units of the readings."""
    functions, free = curves.functions, curves.free
    owner, is_exponent = functions.owner[free], functions.is_exponent[free]
    at = np.flatnonzero(is_exponent)
    power = functions.power[free]
    power[at - 1] = curves.theta[free[at]]
    factor = np.where(
        is_exponent, 1, curves.scales[curves.reference] / curves.scales[owner] ** power
    )
    value, root = curves.theta[free] * factor, curves.root * factor[:, None]
    root[at - 1] -= (value[at - 1] * np.log(curves.scales[owner[at]]))[:, None] * root[at]
    scaling = np.where(is_exponent, 0, value)
    u, half = curves.expand(np.linalg.norm(root, axis=1), scaling)
    ends = np.column_stack([value - half, value + half])
    ratio = np.exp(np.outer(np.minimum(half[at - 1] / np.abs(value[at - 1]), 100), [-1, 1]))
    ends[at - 1] = np.sort(value[at - 1, None] * ratio)
    found = [
        (v, s, (low, high))
        for v, s, (low, high) in zip(value.tolist(), u.tolist(), ends.tolist(), strict=True)
    ]
    terms: dict[str, tuple[Term, ...]] = {}
    for a in np.flatnonzero(~is_exponent):
        if a + 1 in at:
            term = Term(found[a + 1][0], *found[a], *found[a + 1][1:])
        else:
            term = Term(int(power[a]) if power[a] % 1 == 0 else float(power[a]), *found[a])
        terms[names[owner[a]]] = (*terms.get(names[owner[a]], ()), term)
    return terms, root @ root.T + curves.systematic**2 * np.outer(scaling, scaling)
