"""The model: meters, their flow functions, the balances that join them, and their readings.

Each reading is divided by its column's root mean square, and flows by the reference's. Nothing
downstream can then depend on a unit. The scaled parameters are called theta.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import compress
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from helpers._display import listed
from helpers.errors import InputError, suggest
from helpers.uncertainty import numbers

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]

OUTSIDE = "outside"
HIGHEST_POWER = 10  # our choice: far above any meter's law, and safe from overflow


@dataclass(frozen=True)
class Meter:
    """One edge of a network, and the form of the function that turns its reading x into a flow.

    The function is Q = Σ β_k x^k over ``powers``, or Q = k x^n if ``free_exponent`` is set. A
    fractional or free power keeps the sign of x, so reverse flow stays reverse.

    Power 0 is an intercept. A reading of exactly 0 stands for a shut branch, which has no flow and
    so no intercept, unless the meter is alone with the reference and that shows a flow.

    Attributes:
        name: The meter's name.
        source: The vertex that positive flow leaves; ``"outside"`` is any source or sink.
        target: The vertex that positive flow enters.
        powers: The candidate terms. With ``free_exponent``, the one value that n starts from.
        free_exponent: Whether to fit the exponent too, as for a Winter–Kennedy meter.
        random: Relative standard deviation of one reading's noise; None if it is not known.
        noise_floor: Standard deviation of noise that does not shrink with the reading, in the
            reading's unit. It adds to ``random`` in quadrature.

    >>> Meter("turbine", "manifold", "outside", powers=(0.5,), free_exponent=True).powers
    (0.5,)
    """

    name: str
    source: str
    target: str
    _: KW_ONLY
    powers: Sequence[float] = (1,)
    free_exponent: bool = False
    random: float | None = None
    noise_floor: float = 0.0

    def __post_init__(self) -> None:
        where = f"Meter {self.name!r}"
        if self.source == self.target:
            raise InputError(f"{where} runs from {self.source!r} to itself. Correct one end.")
        powers = tuple(self.powers) if isinstance(self.powers, Iterable) else ()
        valid = all(isinstance(k, Real) and 0 <= k <= HIGHEST_POWER for k in powers)
        most = 1 if self.free_exponent else math.inf
        if not (valid and any(powers) and len(set(powers)) == len(powers) <= most):
            raise InputError(
                f"{where}: powers is {self.powers!r}. List numbers from 0 to {HIGHEST_POWER}, "
                "each once and one above 0, such as [0, 1]; for a free exponent, only its start."
            )
        if not 0 <= (self.random or 0) < 1:
            raise InputError(f"{where}: random must be from 0 to below 1, not {self.random!r}.")
        if not 0 <= self.noise_floor < math.inf:
            raise InputError(f"{where}: noise_floor must be 0 or more, not {self.noise_floor!r}.")
        object.__setattr__(self, "powers", tuple(sorted(map(plain, powers))))


def plain(power: float) -> float:
    """Return a power as it is written: 2, not 2.0."""
    return int(power) if power % 1 == 0 else float(power)


def incidence(meters: Sequence[Meter]) -> tuple[tuple[str, ...], Array]:
    """Return the inner vertices, in order of first mention, and the reduced incidence matrix.

    B[i, j] is +1 if meter j enters vertex i, −1 if it leaves it, and otherwise 0 (equations 1, 3).

    >>> incidence([Meter("in", "outside", "tee"), Meter("out", "tee", "outside")])
    (('tee',), array([[ 1., -1.]]))
    """
    ends = dict.fromkeys(end for meter in meters for end in (meter.source, meter.target))
    vertices = tuple(end for end in ends if end != OUTSIDE)
    rows = [[(m.target == vertex) - (m.source == vertex) for m in meters] for vertex in vertices]
    return vertices, np.array(rows, dtype=float).reshape(len(vertices), len(meters))


def balances(meters: Sequence[Meter], reference: str) -> tuple[tuple[str, ...], Array]:
    """Return the independent balances, refusing a network that no readings could calibrate."""
    names = [meter.name for meter in meters]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"More than one meter is named {listed(repeated)}. Rename one.")
    if len(names) < 2:
        raise InputError("A calibration needs the reference and at least one other meter. Add it.")
    if reference not in names:
        hint = suggest(str(reference), names)
        raise InputError(f"The reference {reference!r} is not one of the meters. List it. {hint}")
    anchor = names.index(reference)
    if meters[anchor].free_exponent or tuple(meters[anchor].powers) != (1,):
        raise InputError(
            f"The reference {reference!r} is taken to read flow, so it has no coefficient to fit. "
            "Remove its flow function (powers), or choose another reference."
        )

    vertices, matrix = incidence(meters)
    # Two meters constrain one another when they lie on a common loop (through the outside or not).
    # The projector onto the balances has one diagonal block for each such group.
    projector = np.linalg.pinv(matrix, rcond=1e-10) @ matrix
    if idle := list(compress(names, np.diag(projector) > 1 - 1e-9)):
        hint = ""
        for tip in compress(vertices, np.count_nonzero(matrix, axis=1) == 1):
            others = sorted({OUTSIDE, *vertices} - {tip})
            hint = f" Only one meter touches {tip!r}. {suggest(tip, others)}"
        raise InputError(
            f"Flow through {listed(idle)} has no way back, so the balances force it to 0. Add "
            f"the other meters there, or write {OUTSIDE!r} for a source or a sink.{hint}"
        )
    _, group = connected_components(csr_array(np.abs(projector) > 1e-9), directed=False)
    if apart := list(compress(names, group != group[anchor])):
        raise InputError(
            f"Meters {listed(apart)} are not linked to the reference {reference!r}: all of them "
            "could read double and every balance would still close. Measure a flow that joins "
            "them to the reference's part of the network, or calibrate them apart, with a "
            "reference of their own."
        )
    # In a closed circuit the last balance is minus the sum of the others.
    independent = round(np.trace(projector))
    return vertices[:independent], matrix[:independent]


def running(x: Array) -> Mask:
    """Return where a branch is open. Two meters alone share one pipe, so either can show it."""
    return (x != 0) | ((x.shape[1] == 2) & x.any(axis=1, keepdims=True))


class Functions:
    """Every candidate parameter of every meter, in order. The reference has one, fixed at 1.

    A free exponent follows the coefficient that it belongs to.

    Attributes:
        owner: Each parameter's meter.
        power: Its power; for a free exponent and its coefficient, the starting value.
        even: Whether its term ignores the sign of the reading, as x² does.
        linear: Whether every function is a plain factor, Q = β x.
        membership: 1 where a parameter (row) belongs to a meter (column).
        summed: The same without exponents, so ``theta @ summed`` is each flow at x = 1.
        unknown: The indices of all parameters but the reference's, which is ``fixed``.
        simplest: Those of the model with one term a meter: x, or else the lowest power above 0.
        factors: Those of ``simplest`` that are not exponents.
        blank: The theta at which only the reference has flow.
    """

    def __init__(self, meters: Sequence[Meter], reference: int) -> None:
        layout = [
            (j, power, exponent)
            for j, meter in enumerate(meters)
            for power in meter.powers
            for exponent in ([False, True] if meter.free_exponent else [False])
        ]
        self.owner, power, self.is_exponent = map(np.array, zip(*layout, strict=True))
        self.power = power.astype(float)
        self.exponents = np.flatnonzero(self.is_exponent)
        free = np.array([meter.free_exponent for meter in meters])[self.owner]
        self.even = (self.power % 2 == 0) & ~free
        self.linear = bool(np.all(self.power == 1) and not free.any())
        self.membership = (self.owner[:, None] == np.arange(len(meters))).astype(float)
        self.summed = self.membership * ~self.is_exponent[:, None]
        self.unknown = np.flatnonzero(self.owner != reference)
        self.fixed = int(np.argmax(self.owner == reference))
        simplest = np.array([1 if 1 in m.powers else min(filter(None, m.powers)) for m in meters])
        self.simplest = self.unknown[(self.power == simplest[self.owner])[self.unknown]]
        self.factors = self.simplest[~self.is_exponent[self.simplest]]
        self.blank = np.where(self.is_exponent, self.power, self.owner == reference)

    def terms(self, theta: Array, x: Array, order: int = 0) -> Array:
        """Return ∂/∂theta of the flows (order 0) or of their derivatives in x (orders 1 and 2).

        For a term k xⁿ these are xⁿ, n xⁿ⁻¹ and n(n − 1) xⁿ⁻². For its exponent they are
        k xⁿ ln x and k n xⁿ⁻¹ (ln x + 1/n); the third is not valid, and nothing needs it.
        """
        if self.linear:
            return x if order == 0 else np.full_like(x, order == 1)
        at = self.exponents
        power = self.power.copy()
        power[at - 1] = power[at] = theta[at]
        shut = ~running(x)[:, self.owner]
        x = x[:, self.owner]
        size = np.maximum(np.abs(x), 1e-30)
        result = size ** (power - order) * (1, power, power * (power - 1))[order]
        result[(x < 0) & (self.even == (order == 1))] *= -1
        if order == 0:
            result[np.where(self.power == 0, shut, x == 0)] = 0
        result[:, at] *= theta[at - 1] * (np.log(size[:, at]) + order / power[at])
        return result

    def combine(self, theta: Array, terms: Array) -> Array:
        """Return each meter's function from its terms: one column a meter."""
        weights = np.where(self.is_exponent, 0.0, theta)
        return terms * weights if self.linear else terms @ (self.membership * weights[:, None])


@dataclass(frozen=True)
class Problem:
    """What a fit works on. Rows of ``x`` are operating points, and its columns are meters.

    Attributes:
        matrix: B, with a row for each of ``vertices``.
        scales: What each meter's readings were divided by to give ``x``, in their own unit.
        relative: Each meter's relative noise w.
        floor: Each meter's noise floor σ₀, scaled like ``x``.
        stated: Whether the user gave every meter's noise.
        labels: The number by which a message names each point, after ``word``.
    """

    names: tuple[str, ...]
    reference: int
    vertices: tuple[str, ...]
    matrix: Array
    functions: Functions
    x: Array
    relative: Array
    floor: Array
    scales: Array
    stated: bool
    labels: Index
    word: str

    def noise(self, level: Array) -> Array:
        """Return σ = √((w x)² + σ₀²) of readings whose true values are ``level``."""
        return np.hypot(self.relative * level, self.floor)

    def owners(self, parameters: Index) -> list[str]:
        """Return the names of the meters that these parameters belong to."""
        return [self.names[j] for j in np.unique(self.functions.owner[parameters])]

    @cached_property
    def touching(self) -> Array:
        """Return |B|ᵀ, which sums a value over the meters at each vertex."""
        return np.abs(self.matrix.T)

    @cached_property
    def bands(self) -> Array:
        """Return the map from meters' variances to the lower bands of B diag(variances) Bᵀ."""
        count = len(self.matrix)
        rows, columns = np.nonzero(self.matrix @ self.matrix.T)
        bands = np.zeros((len(self.names), count, np.max(rows - columns) + 1))
        for offset in range(bands.shape[2]):
            shared = self.matrix[offset:] * self.matrix[: count - offset]
            bands[:, : count - offset, offset] = shared.T
        return bands.reshape(len(self.names), -1)

    @cached_property
    def silent(self) -> Array:
        """Return 1 for one balance of each group that no noisy reading ties to the outside.

        With relative noise, a closed branch reads 0 ± 0. Such a group's sum then says 0 = 0: it
        has no variance, no information and no degree of freedom.
        """
        silent = np.zeros((len(self.x), len(self.matrix)))
        noisy = self.noise(self.x) > 0
        if noisy.all():
            return silent
        size = len(self.matrix) + 1
        with_outside = np.vstack([-self.matrix.sum(axis=0), self.matrix])
        point, meter = np.nonzero(noisy)
        ends = [point * size + end(with_outside, axis=0)[meter] for end in (np.argmin, np.argmax)]
        graph = coo_array((np.ones(len(point)), ends), shape=(len(self.x) * size,) * 2)
        _, group = connected_components(graph, directed=False)
        point, vertex = np.divmod(np.unique(group, return_index=True)[1], size)
        silent[point[vertex > 0], vertex[vertex > 0] - 1] = 1
        return silent


def table(meters: Sequence[Meter], readings: Mapping[str, ArrayLike]) -> Array:
    """Return the readings with a row for each operating point and a column for each meter."""
    finite = "finite numbers, or remove that operating point from every meter", np.isfinite
    columns: list[Array] = []
    for name in (meter.name for meter in meters):
        if name not in readings:
            hint = suggest(name, map(str, readings))
            raise InputError(f"There are no readings of {name!r}. {hint}")
        column = numbers(readings[name], f"The readings of {name!r}", finite)
        if column.ndim != 1 or not column.size or (columns and column.size != columns[0].size):
            raise InputError(
                f"The readings of {name!r} have the shape {column.shape}. Give every meter one "
                "reading for each operating point."
            )
        columns.append(column)
    return np.column_stack(columns)


def pose(
    meters: Sequence[Meter],
    reference: str,
    readings: Mapping[str, ArrayLike],
    lines: Sequence[int] | None,
) -> Problem:
    """Return the scaled problem, refusing a network or readings that cannot make one."""
    names = tuple(meter.name for meter in meters)
    vertices, matrix = balances(meters, reference)
    x = table(meters, readings)
    labels = np.arange(1, len(x) + 1) if lines is None else np.asarray(lines)
    if labels.shape != (len(x),):
        raise InputError(f"lines must hold one number for each of the {len(x)} operating points.")
    peaks = np.abs(x).max(axis=0)
    if not peaks.all():
        raise no_flow(compress(names, peaks == 0))
    if extreme := list(compress(names, np.abs(np.log10(peaks)) > 25)):
        raise InputError(
            f"The largest reading of {listed(extreme)} lies outside 1e-25 to 1e25. Check the unit, "
            "and remove any number that a logger wrote for a missing value."
        )
    scales = np.sqrt(np.mean(x**2, axis=0))
    order = np.arange(len(matrix))
    if len(matrix) > 2:  # neighbours together keep the balances' covariance near its diagonal
        order = reverse_cuthill_mckee(csr_array(matrix @ matrix.T), symmetric_mode=True)
    return Problem(
        names=names,
        reference=names.index(reference),
        vertices=tuple(vertices[i] for i in order.tolist()),
        matrix=matrix[order],
        functions=Functions(meters, names.index(reference)),
        x=x / scales,
        relative=np.array([meter.random or 0.0 for meter in meters]),
        floor=np.array([meter.noise_floor for meter in meters]) / scales,
        scales=scales,
        stated=all(meter.random is not None or meter.noise_floor for meter in meters),
        labels=labels,
        word="point" if lines is None else "line",
    )


def no_flow(names: Iterable[str]) -> InputError:
    """Return the refusal of meters that carried nothing."""
    return InputError(
        f"The operating points put no measurable flow through {listed(names)}, so there is "
        "nothing to calibrate against. Measure points with a good share of the flow there, or "
        "leave a branch that stays shut out of the network."
    )
