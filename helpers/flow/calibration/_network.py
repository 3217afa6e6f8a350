"""Meters, the graph that they form, and what its shape alone rules out."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from helpers._display import listed
from helpers.errors import InputError, suggest

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]

OUTSIDE = "outside"
HIGHEST_POWER = 10


@dataclass(frozen=True)
class Meter:
    """One edge of a network, and the form of the function that turns its reading x into a flow.

    The function is Q = Σ β_k x^k over ``powers``, or Q = k x^n if ``free_exponent`` is set. It has
    no intercept. A fractional or free power keeps the sign of x, so reverse flow stays reverse.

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
            raise InputError(
                f"{where} runs from {self.source!r} to {self.target!r}, so it enters no balance. "
                "Give it two different ends."
            )
        powers = tuple(self.powers) if isinstance(self.powers, Iterable) else ()
        if not powers or not all(isinstance(k, Real) and 0 < k <= HIGHEST_POWER for k in powers):
            raise InputError(
                f"{where}: powers must be a list of numbers above 0 and at most {HIGHEST_POWER}, "
                f"such as [1, 2], not {self.powers!r}. A flow function has no intercept (power 0): "
                "a balance cannot tell which meter an offset belongs to."
            )
        if len(set(powers)) < len(powers):
            raise InputError(f"{where}: powers {list(powers)} repeat a term. List each once.")
        if self.free_exponent and len(powers) > 1:
            raise InputError(
                f"{where}: a free exponent has one term. Give one power to start from."
            )
        if not 0 <= (self.random or 0) < 1:
            raise InputError(
                f"{where}: random must be at least 0 and below 1 (100 %), not {self.random!r}."
            )
        if not 0 <= self.noise_floor < math.inf:
            raise InputError(f"{where}: noise_floor must be 0 or more, not {self.noise_floor!r}.")
        whole = sorted(int(k) if k == int(k) else float(k) for k in powers)
        object.__setattr__(self, "powers", tuple(whole))


def incidence(meters: Sequence[Meter]) -> tuple[tuple[str, ...], Array]:
    """Return the inner vertices, in order of first mention, and the reduced incidence matrix.

    B[i, j] is +1 if meter j enters vertex i, −1 if it leaves it, and otherwise 0.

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
        raise InputError(
            f"The reference {reference!r} is not one of the meters: list it like the others. "
            f"{suggest(str(reference), names)}"
        )
    anchor = names.index(reference)
    if meters[anchor].free_exponent or tuple(meters[anchor].powers) != (1,):
        raise InputError(
            f"The reference {reference!r} is taken to read flow, so it has no coefficient to fit. "
            "Remove its flow function (powers), or choose another reference."
        )

    vertices, matrix = incidence(meters)
    for vertex, row in zip(vertices, matrix, strict=True):
        if np.count_nonzero(row) == 1:
            others = [OUTSIDE, *(other for other in vertices if other != vertex)]
            raise InputError(
                f"Only meter {names[np.flatnonzero(row)[0]]!r} touches {vertex!r}, so no flow "
                f"could pass it. Add the other meters there, or write {OUTSIDE!r} for a source or "
                f"a sink. {suggest(vertex, others)}"
            )

    # Two meters constrain one another when they lie on a common loop (through the outside or not).
    # The projector onto the balances has one diagonal block for each such group.
    projector = np.linalg.pinv(matrix, rcond=1e-10) @ matrix
    if idle := [
        name for name, own in zip(names, np.diag(projector), strict=True) if own > 1 - 1e-9
    ]:
        raise InputError(
            f"Flow through {listed(idle)} has no way back to {OUTSIDE!r}, so the balances force it "
            "to be zero. Add the meters by which it leaves or arrives."
        )
    _, group = connected_components(csr_array(np.abs(projector) > 1e-9), directed=False)
    if apart := [name for name, own in zip(names, group, strict=True) if own != group[anchor]]:
        raise InputError(
            f"Meters {listed(apart)} are not linked to the reference {reference!r}: all of them "
            "could read double and every balance would still close. Measure a flow that joins "
            "them to the reference's part of the network, or calibrate them apart, with a "
            "reference of their own."
        )
    # In a closed circuit the last balance is minus the sum of the others.
    independent = round(np.trace(projector))
    return vertices[:independent], matrix[:independent]
