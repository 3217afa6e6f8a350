"""Reconciliation by weighted least squares, its χ² test, and the search for a single fault.

The factors 10⁻⁹ and 10⁻¹⁰ below are our allowances for rounding, far under any meter's error.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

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
        degrees = "degrees" if self.dof > 1 else "degree"
        test = (
            f"χ² = {self.chi2:.1f} on {self.dof} {degrees} of freedom, "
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
        rows = []
        for fault in self.explanations:
            size = abs(fault.size)
            reading = abs(self._readings.get(fault.name, 0)) if fault.kind == "meter" else 0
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
    meters = network.meters
    check_size(len(meters), "The network to reconcile has")
    fit = _adjust(network)
    volumes, u, unobservable = _with_unmetered(network, fit)

    chi2 = float(fit.misfit @ fit.misfit)
    dof = len(fit.misfit)
    p_value = float(chdtrc(dof, chi2)) if dof else 1.0
    passed = p_value >= SIGNIFICANCE

    faults = list(_single_faults(network, fit))
    z = {fault.name: fault.size / fault.u for fault in faults if fault.kind == "meter"}
    explanations = () if passed else _best(faults, chi2, {x.name: x.u for x in meters})

    reconciled = {
        meter.name: _row(meter, volume, spread, z.get(meter.name))
        for meter, volume, spread in zip(meters, volumes.tolist(), u.tolist(), strict=True)
        if meter.name not in unobservable
    }
    warnings = (
        *network.slip_warnings(),
        *_fit_warnings(passed, unobservable),
        *_direction_warnings(meters, reconciled),
    )
    return Reconciliation(
        reconciled=reconciled,
        chi2=chi2,
        dof=dof,
        p_value=p_value,
        passed=passed,
        explanations=explanations,
        suspects=tuple(fault.name for fault in explanations if fault.kind == "meter"),
        warnings=warnings,
        _readings={meter.name: meter.volume for meter in meters if not meter.unmetered},
        unobservable=unobservable,
        unit=unit,
    )


class _Adjustment(NamedTuple):
    """The least-squares solution, in the symbols of ``reconcile``. Unmetered streams hold 0."""

    volumes: _Array  # x
    errors: _Array  # E, with E Eᵀ = cov(x)
    stated_u: _Array  # of the readings
    incidence: _Array  # A
    whiten: _Array  # W, with Wᵀ W = S⁺
    exact: _Array  # the combinations of the nets that have no variance
    misfit: _Array  # W b, so that χ² = |W b|²


def _adjust(network: Topology) -> _Adjustment:
    """Move the readings as little as their uncertainties allow, until every zone balances."""
    readings = np.array([meter.volume for meter in network.meters])  # y
    stated_u = np.array([meter.u for meter in network.meters])
    incidence = _incidence(network.balances, len(readings))
    nets = incidence @ readings  # b
    factor = network.error_factor()  # L, with L Lᵀ = C

    # S is never inverted: W stands for it, and the directions are D = W A L.
    whiten, exact, directions = _decompose(incidence, factor, stated_u)
    throughput = np.abs(incidence) @ np.abs(readings)
    _check_exact_balances(exact, nets, throughput, list(network.balances))
    misfit = whiten @ nets
    response = factor @ directions.T  # L Dᵀ = C Aᵀ Wᵀ
    volumes = readings - response @ misfit  # x = y − C Aᵀ S⁺ b
    errors = factor - response @ directions  # cov(x) = L (I − Dᵀ D) Lᵀ
    return _Adjustment(volumes, errors, stated_u, incidence, whiten, exact, misfit)


def _with_unmetered(network: Topology, fit: _Adjustment) -> tuple[_Array, _Array, tuple[str, ...]]:
    """Return the volume and u of every stream, and the names of those that nothing determines."""
    free = np.array([meter.unmetered for meter in network.meters], dtype=bool)
    estimate, on_loop = _unmetered(_incidence(network.signs, len(free)), free)
    volumes = fit.volumes.copy()
    volumes[free] = estimate @ fit.volumes
    u = np.linalg.norm(fit.errors, axis=1)
    u[free] = np.linalg.norm(estimate @ fit.errors, axis=1)
    u[u <= ROUNDING * np.where(free, fit.stated_u.max(), fit.stated_u)] = 0.0
    return volumes, u, tuple(network.meters[i].name for i in on_loop)


def _row(meter: Meter, volume: float, u: float, z: float | None) -> dict[str, Any]:
    """Return a meter's entry in ``Reconciliation.reconciled``."""
    return {
        "volume": volume,
        "u": u,
        "interval": (volume - K95 * u, volume + K95 * u),
        "adjustment": None if meter.unmetered else volume - meter.volume,
        "z": z,
    }


def _fit_warnings(passed: bool, unobservable: tuple[str, ...]) -> Iterator[str]:
    """Warn of a failed test, and of streams that have no estimate."""
    if not passed:
        yield (
            "The χ² test failed. Reconciliation assumes tight zones and sound meters, so the "
            "reconciled values and their uncertainties do not hold until the cause is found."
        )
    if unobservable:
        yield f"Unobservable, on a loop of unmetered streams: {listed(unobservable)}. Measure one."


def _direction_warnings(
    meters: Sequence[Meter], reconciled: Mapping[str, Mapping[str, Any]]
) -> Iterator[str]:
    """Warn of forward readings that are turned round, and of unmetered streams that run back."""
    volume = {name: row["volume"] for name, row in reconciled.items()}
    if turned := [x.name for x in meters if x.volume > 0 and volume[x.name] < -1e-9 * x.volume]:
        yield (
            f"Reconciliation reverses the flow through {listed(turned)}. "
            "If water cannot pass that way, the readings or their uncertainties are wrong."
        )
    rounding = 1e-9 * max(abs(meter.volume) for meter in meters)
    for meter in meters:
        if meter.unmetered and meter.name in volume and volume[meter.name] < -rounding:
            yield (
                f"The unmetered stream {meter.name!r} is estimated to run backwards, from "
                f"{meter.target!r} to {meter.source!r}. If water cannot pass that way and the "
                "estimate's interval excludes zero, a meter is wrong or a flow is missing."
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


def _check_exact_balances(
    exact: _Array, nets: _Array, throughput: _Array, zones: list[str]
) -> None:
    """Refuse nets that no adjustment can bring to zero, given the volume that passed each zone."""
    broken = exact[np.abs(exact @ nets) > 1e-10 * (np.abs(exact) @ throughput)]
    if len(broken):
        weights = np.abs(broken.T @ (broken @ nets))
        names = [zones[i] for i in np.flatnonzero(weights > 1e-9 * weights.max())]
        raise InputError(
            f"The readings of {listed(names)} do not balance, and cannot be adjusted: the meters "
            "that decide it are declared exact, or are so correlated that their errors cancel. "
            "Give them an uncertainty of their own, or add the flow that is missing."
        )


def _single_faults(network: Topology, fit: _Adjustment) -> Iterator[Explanation]:
    """Fit each fault in turn, but none that would break a balance known to hold exactly."""
    labels: list[tuple[Any, str]] = [("meter", meter.name) for meter in network.meters]
    labels += [("zone", name) for name in network.balances]
    may_err = fit.stated_u > 0
    signatures = np.hstack([fit.incidence * may_err, np.eye(len(network.balances))])  # f, by column
    effects = fit.whiten @ signatures  # W f
    misfit = fit.misfit
    breaks = np.abs(fit.exact @ signatures) > 1e-9 * (np.abs(fit.exact) @ np.abs(signatures))
    dof_left = len(misfit) - 1  # the fault's size takes one
    limit = chdtri(dof_left, SIGNIFICANCE) if dof_left > 0 else np.inf
    for label, effect, ruled_out in zip(labels, effects.T, breaks.T, strict=True):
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
