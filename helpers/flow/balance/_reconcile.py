"""Reconciliation by weighted least squares, its χ² test, and the search for a single fault.

The factors 10⁻⁹ and 10⁻¹⁰ below are our allowances for rounding, far under any meter's error.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, chdtri

from helpers._display import Displayable, Table, listed
from helpers.errors import InputError
from helpers.flow.balance._net_balance import Meter, Topology, amount, check_size
from helpers.uncertainty import K95, ROUNDING, Correlation, with_minus

SIGNIFICANCE = 0.05  # our choice, to match the 95 % intervals

_Array = NDArray[np.float64]


@dataclass(frozen=True)
class Explanation:
    """One fault that might account for a failed χ² test.

    Attributes:
        kind: ``"meter"`` for a meter that reads wrongly, ``"zone"`` for unmetered water.
        name: The meter or the zone.
        size: How much too high the meter reads, or how much the zone leaks. A negative
            size is a low reading, or an unmetered inflow.
        u: The standard uncertainty of ``size``, if this is indeed the only fault.
        chi2: What is left of χ² once this fault is allowed for.
        sufficient: Whether what is left passes the test, with one degree of freedom fewer.
    """

    kind: Literal["meter", "zone"]
    name: str
    size: float
    u: float
    chi2: float
    sufficient: bool

    def _phrase(self) -> str:
        if self.kind == "meter":
            return f"meter {self.name!r} reading {'high' if self.size > 0 else 'low'}"
        return f"{'a leak in' if self.size > 0 else 'an unmetered inflow to'} {self.name!r}"


@dataclass(frozen=True)
class Reconciliation(Displayable):
    """Volumes that balance in every zone, and whether the readings support them.

    Attributes:
        reconciled: For each meter: the reconciled ``volume``, its ``u`` and 95 %
            ``interval``, and the ``adjustment`` from the reading. Also ``z``, the estimated fault
            of this meter over its uncertainty: standard normal if nothing is wrong, positive for
            a high reading, and None where the meter is exact or cannot be tested. An
            unmetered stream has its estimate here, with None for ``adjustment`` and ``z``.
        chi2: The weighted sum of squared adjustments.
        dof: Its degrees of freedom: the number of independent balances that have an uncertainty
            and no unmetered stream. If it is 0, nothing was tested.
        p_value: The probability of a χ² as large as this if nothing is wrong.
        passed: Whether ``p_value`` is 5 % or more. If not, do not use the reconciled volumes.
        explanations: If the test failed, the single fault that fits best, followed by all that
            leave a χ² within 3.84 of it. The readings give no good ground to choose among them.
            Of equal fits a leak comes first, then the meters from the least certain down.
        suspects: The meters among the explanations, best first. A leak may fit as well.
        warnings: What looks like a slip in the network, and a failed test.
        unobservable: The unmetered streams that lie on a loop of such streams, the outside
            counting as one place. No reading tells their size, so ``reconciled`` omits them.
        unit: The unit of the amounts.
    """

    reconciled: Mapping[str, Mapping[str, Any]]
    chi2: float
    dof: int
    p_value: float
    passed: bool
    explanations: tuple[Explanation, ...]
    suspects: tuple[str, ...]
    warnings: tuple[str, ...]
    _readings: Mapping[str, float]
    unobservable: tuple[str, ...] = ()
    unit: str = "m³"

    def _blocks(self) -> list[str | Table]:
        rows = []
        for name, row in self.reconciled.items():
            values = self._readings.get(name), row["volume"], row["u"]
            sizes = ("—" if x is None else amount(x, row["u"]) for x in values)
            rows.append([name, *sizes, "—" if row["z"] is None else with_minus(f"{row['z']:z.1f}")])
        title = "Reconciled values" + ("" if self.passed else " (not to be used)")
        heads = ["Meter", *(f"{x}, {self.unit}" for x in ("Reading", "Reconciled", "u")), "z"]
        return [self._verdict(), *self._diagnosis(), Table(heads, rows, title)]

    def _verdict(self) -> str:
        if not self.dof:
            return "No balance with an uncertainty is left, so there is nothing to adjust or test."
        test = (
            f"χ² = {self.chi2:.1f} on {self.dof} degree{'s' * (self.dof > 1)} of freedom, "
            f"against a limit of {chdtri(self.dof, SIGNIFICANCE):.1f} at the 5 % level"
        )
        if self.passed:
            return (
                f"The readings pass the χ² test: {test}. They are consistent with tight zones "
                "and sound meters, though a small leak or fault would pass too."
            )
        return (
            f"The readings fail the χ² test: {test}. They disagree by more than their "
            "uncertainties allow."
        )

    def _diagnosis(self) -> list[str | Table]:
        if not self.explanations:
            return []
        best, *rivals = self.explanations
        if not best.sufficient:
            text = (
                f"No single fault explains the misfit. The best, {best._phrase()}, still leaves "
                f"χ² = {best.chi2:.1f}: start there, but expect several faults or understated "
                "uncertainties."
            )
        elif not rivals:
            text = f"The best explanation is {best._phrase()}; no other single fault comes close."
        else:
            text = "One fault is enough to explain the misfit."
        if rivals:
            text += f" The readings cannot tell apart the {len(rivals) + 1} explanations below."
            if len({fault.kind for fault in self.explanations}) == 2:
                text += " Unmetered water fits as well as a faulty meter: check both."
        readings = {("meter", name): abs(reading) for name, reading in self._readings.items()}
        rows = []
        for fault in self.explanations:
            size, reading = abs(fault.size), readings.get((fault.kind, fault.name))
            sizes = amount(size, fault.u), amount(fault.u, fault.u)
            share = f"{100 * size / reading:,.1f} %" if reading else "—"
            rows.append([fault._phrase(), *sizes, share, f"{fault.chi2:.1f}"])
        heads = [f"Size, {self.unit}", f"u, {self.unit}", "Of its reading", "χ² left"]
        return [text, Table(["Explanation", *heads], rows)]


def reconcile(
    meters: Iterable[Meter], *, correlation: Correlation | None = None, unit: str = "m³"
) -> Reconciliation:
    """Return the volumes nearest to the readings that balance in every zone, and test the fit.

    With the incidence matrix A, the readings y, their covariance C, the nets b = A y and their
    covariance S = A C Aᵀ,

        x = y − C Aᵀ S⁺ b,    cov(x) = C − C Aᵀ S⁺ A C,    χ² = bᵀ S⁺ b,

    with as many degrees of freedom as S has rank. This x minimizes (x − y)ᵀ C⁻¹ (x − y) subject to
    A x = 0. It assumes tight zones and unbiased meters, and the test assumes normal errors.

    The pseudo-inverse S⁺ admits balances that follow from others, exact meters and r = ±1.
    A single fault moves the nets along a known direction f: a column of A for a meter, a unit
    vector for a leak. Its estimated size is fᵀ S⁺ b / fᵀ S⁺ f, and allowing for it lowers χ² by
    the square of its z.

    Zones that unmetered streams join count as one row of A, or as none if joined to the outside.
    The streams then follow from x and the balances of the separate zones.

    Args:
        meters: The meters, with volumes over one and the same period; 3,000 at most.
        correlation: The correlation of pairs of meters, by name. Other pairs are independent.
        unit: The unit of the meters' numbers, such as ``"kg/s"``. It only labels the result.

    Raises:
        InputError: As ``net_balance`` does, and if volumes declared exact contradict each other.

    >>> first = Meter("first", "outside", "main", 103, 3)
    >>> second = Meter("second", "main", "outside", 98, 4)
    >>> result = reconcile([first, second])
    >>> print(f"{result.reconciled['first']['volume']:.1f}, χ² = {result.chi2:.1f}", result.passed)
    101.2, χ² = 1.0 True
    """
    network = Topology(meters, correlation)
    meters, zones = network.meters, list(network.balances)
    names = [meter.name for meter in meters]
    check_size(len(names), "The network to reconcile has")
    readings = np.array([meter.volume for meter in meters])
    stated_u = np.array([meter.u for meter in meters])
    incidence = _incidence(network.balances, len(names))
    nets, factor = incidence @ readings, network.error_factor()  # b, and L with L Lᵀ = C

    # S is never inverted: W (whiten) has Wᵀ W = S⁺, and the directions are D = W A L.
    whiten, exact, directions = _decompose(incidence, factor, stated_u)
    _check_exact_balances(exact, nets, np.abs(incidence) @ np.abs(readings), zones)
    misfit = whiten @ nets  # W b, so that χ² = |W b|²
    response = factor @ directions.T  # L Dᵀ = C Aᵀ Wᵀ
    volumes = readings - response @ misfit  # x = y − C Aᵀ S⁺ b
    errors = factor - response @ directions  # cov(x) = L (I − Dᵀ D) Lᵀ
    free = np.array([meter.unmetered for meter in meters], dtype=bool)
    estimate, unknown = _unmetered(_incidence(network.signs, len(names)), free)
    volumes[free], errors[free] = estimate @ volumes, estimate @ errors
    u = np.linalg.norm(errors, axis=1)
    u[u <= ROUNDING * np.where(free, stated_u.max(), stated_u)] = 0.0
    chi2, dof = float(misfit @ misfit), len(misfit)
    p_value = float(chdtrc(dof, chi2)) if dof else 1.0
    passed = p_value >= SIGNIFICANCE

    signatures = np.hstack([incidence * (stated_u > 0), np.eye(len(zones))])  # f, as columns
    labels = [("meter", name) for name in names] + [("zone", name) for name in zones]
    faults = list(_single_faults(labels, signatures, whiten, exact, misfit))
    z = {fault.name: fault.size / fault.u for fault in faults if fault.kind == "meter"}
    explanations = () if passed else _best(faults, chi2, dict(zip(names, stated_u, strict=True)))

    warnings = network.doubts()
    if not passed:
        warnings.append(
            "The χ² test failed. Reconciliation assumes tight zones and sound meters, so the "
            "reconciled values and their uncertainties do not hold until the cause is found."
        )
    if unobservable := tuple(names[i] for i in unknown):
        warnings.append(
            f"Unobservable, on a loop of unmetered streams: {listed(unobservable)}. Measure one."
        )
    if turned := np.flatnonzero((readings > 0) & (volumes < -1e-9 * readings)).tolist():
        warnings.append(
            f"Reconciliation reverses the flow through {listed([names[i] for i in turned])}. "
            "If water cannot pass that way, the readings or their uncertainties are wrong."
        )
    return Reconciliation(
        reconciled={
            meter.name: {
                "volume": volume,
                "u": spread,
                "interval": (volume - K95 * spread, volume + K95 * spread),
                "adjustment": None if meter.unmetered else volume - meter.volume,
                "z": z.get(meter.name),
            }
            for meter, volume, spread in zip(meters, volumes.tolist(), u.tolist(), strict=True)
            if meter.name not in unobservable
        },
        chi2=chi2,
        dof=dof,
        p_value=p_value,
        passed=passed,
        explanations=explanations,
        suspects=tuple(fault.name for fault in explanations if fault.kind == "meter"),
        warnings=tuple(warnings),
        _readings={meter.name: meter.volume for meter in meters if not meter.unmetered},
        unobservable=unobservable,
        unit=unit,
    )


def _incidence(zones: Mapping[str, Mapping[int, int]], count: int) -> _Array:
    """Return the signs as a matrix: one row a zone, one column a meter."""
    matrix = np.zeros((len(zones), count))
    for row, signs in zip(matrix, zones.values(), strict=True):
        row[list(signs)] = list(signs.values())
    return matrix


def _unmetered(incidence: _Array, free: NDArray[np.bool_]) -> tuple[_Array, list[int]]:
    """Return the matrix that gives the unmetered streams v from x, and those that it cannot give.

    With B for their columns, A x + B v = 0, so v = −B⁺ A x. The diagonal of B⁺ B is 1 for a stream
    that this fixes, and at most 1 − 1/n for one on a loop of n.
    """
    inverse = np.linalg.pinv(incidence[:, free], 1e-9)
    on_loop = np.diag(inverse @ incidence[:, free]) < 1 - 0.5 / len(free)
    return -inverse @ (incidence * ~free), np.flatnonzero(free)[on_loop].tolist()


def _decompose(incidence: _Array, factor: _Array, u: _Array) -> tuple[_Array, _Array, _Array]:
    """Split the balances into independent ones of unit variance, and ones with no variance.

    Returns the two sets of combinations of the nets, as rows, and for the first set the
    directions in the space of independent errors that each observes. Working on A L, each zone
    scaled by its largest u, keeps a small zone from being lost in the rounding of a large one.
    """
    scale = np.max(np.abs(incidence) * u, axis=1)
    scale[scale == 0] = 1.0
    scaled = incidence @ factor / scale[:, None]
    left, singular, right = np.linalg.svd(scaled, full_matrices=len(scaled) > scaled.shape[1])
    rank = int(np.sum(singular > ROUNDING))
    left[np.abs(left) < ROUNDING / 100] = 0.0
    combinations = left.T / scale
    return combinations[:rank] / singular[:rank, None], combinations[rank:], right[:rank]


def _check_exact_balances(exact: _Array, nets: _Array, passed: _Array, zones: list[str]) -> None:
    """Refuse nets that no adjustment can bring to zero, given the volume that passed each zone."""
    broken = exact[np.abs(exact @ nets) > 1e-10 * (np.abs(exact) @ passed)]
    if len(broken):
        weights = np.abs(broken.T @ (broken @ nets))
        names = [zones[i] for i in np.flatnonzero(weights > 1e-9 * weights.max())]
        raise InputError(
            f"The readings of {listed(names)} do not balance, and cannot be adjusted: the meters "
            "that decide it are declared exact, or are so correlated that their errors cancel. "
            "Give them an uncertainty of their own, or add the flow that is missing."
        )


def _single_faults(
    labels: list[tuple[Any, str]], signatures: _Array, whiten: _Array, exact: _Array, misfit: _Array
) -> Iterable[Explanation]:
    """Fit each fault in turn, but none that would break a balance known to hold exactly."""
    breaks = np.abs(exact @ signatures) > 1e-9 * (np.abs(exact) @ np.abs(signatures))
    limit = chdtri(len(misfit) - 1, SIGNIFICANCE) if len(misfit) > 1 else np.inf
    for label, effect, ruled_out in zip(labels, (whiten @ signatures).T, breaks.T, strict=True):
        weight = float(effect @ effect)  # fᵀ S⁺ f
        if weight > 0 and not ruled_out.any():
            size = float(effect @ misfit) / weight  # fᵀ S⁺ b / fᵀ S⁺ f
            left = float(np.sum((misfit - size * effect) ** 2))
            yield Explanation(*label, size, weight**-0.5, left, bool(left <= limit))


def _best(
    faults: list[Explanation], chi2: float, u: Mapping[str, float]
) -> tuple[Explanation, ...]:
    """Return the faults that fit about as well as the best, in order.

    The margin of 1.96² = 3.84 in χ² is our choice: the 5 % point for one degree of freedom.
    """

    def rank(fault: Explanation) -> tuple[float, float]:
        return round(fault.chi2 / chi2, 10), -u[fault.name] if fault.kind == "meter" else -np.inf

    ranked = sorted(faults, key=rank)
    return tuple(fault for fault in ranked if fault.chi2 <= ranked[0].chi2 + K95**2)
