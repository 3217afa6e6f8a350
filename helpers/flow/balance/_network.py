"""Meters, the zones that they join and the correlations between them, checked once."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from difflib import get_close_matches
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from helpers._display import listed
from helpers.errors import InputError, suggest

OUTSIDE = "outside"
"""The name of every source and sink. Any other name is a zone."""

ROUNDING = 1e-12
"""A sum that is this small a part of its terms is zero, but for floating-point rounding."""

MOST_METERS = 3000
"""The limit wherever matrices are dense, so that time grows as the cube."""

_LARGEST = 1e19  # m³, several times the oceans

Correlation = Mapping[tuple[str, str], float]


@dataclass(frozen=True)
class Meter:
    """The volume that passed from one place to another during the period of a balance.

    An estimate of unmetered water, such as a known loss, is a ``Meter`` to ``"outside"`` too.

    Attributes:
        name: A name of its own.
        source: The zone that the water leaves, or ``"outside"``.
        target: The zone that the water enters, or ``"outside"``.
        volume: The volume in m³, negative if more passed the other way.
        u: Its standard uncertainty in m³. Zero declares the volume exact.
        shared: The part of ``u``, in m³, to which correlations with other meters apply; all of
            it unless given. The rest, √(u² − shared²), belongs to this meter alone.

    >>> Meter("north", "outside", "town", 7500.0, 98.0).target
    'town'
    """

    name: str
    source: str
    target: str
    volume: float
    u: float
    _: KW_ONLY
    shared: float | None = None

    def __post_init__(self) -> None:
        where = f"Meter {self.name!r}"
        for text in (self.name, self.source, self.target):
            if not isinstance(text, str) or not text.strip():
                raise InputError(f"{where}: {text!r} is no name. Name the meter and both its ends.")
        if self.source == self.target:
            raise InputError(
                f"{where} runs from {self.source!r} to {self.target!r}, so it counts in no "
                "balance. Correct one of its ends, or remove it."
            )
        for key in ("volume", "u") if self.shared is None else ("volume", "u", "shared"):
            value = getattr(self, key)
            if not _is_number(value) or not abs(value) < _LARGEST:
                raise InputError(
                    f"{where}: {key} is {value!r}. Give a finite number of m³, below {_LARGEST:g}."
                )
            object.__setattr__(self, key, float(value))
        if self.u < 0:
            raise InputError(f"{where}: u is {self.u:g} m³. An uncertainty is zero or more.")
        if not 0 <= shared_part(self) <= self.u * (1 + ROUNDING):
            raise InputError(f"{where}: shared is a part of u. Give from 0 to {self.u:g} m³.")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def shared_part(meter: Meter) -> float:
    """Return the part of a meter's u that correlations apply to."""
    return meter.u if meter.shared is None else meter.shared


class Topology:
    """A network that has been checked.

    Attributes:
        meters: The meters, in the order given; everything else refers to them by position.
        signs: For each zone, +1 for each meter into it and −1 for each meter out of it.
        partners: For each meter, its correlation with each meter that it is correlated with.
    """

    def __init__(self, meters: Iterable[Meter], correlation: Correlation | None) -> None:
        self.meters = tuple(meters)
        if not self.meters or not all(isinstance(meter, Meter) for meter in self.meters):
            raise InputError("A balance needs a list of one or more meters, each a Meter.")
        self.signs: dict[str, dict[int, int]] = {}
        for index, meter in enumerate(self.meters):
            for place, sign in ((meter.source, -1), (meter.target, 1)):
                if place != OUTSIDE:
                    self.signs.setdefault(place, {})[index] = sign
        self._check_names()
        self.partners = self._read_pairs(correlation or {})
        self._roots = [(group, self._root(group)) for group in self._correlated_groups()]

    def _check_names(self) -> None:
        names = [meter.name for meter in self.meters]
        for name, count in Counter(names).items():
            if count > 1:
                raise InputError(f"{count} meters are named {name!r}. Give each its own name.")
        for kind, group in (("meters", names), ("places", [OUTSIDE, *self.signs])):
            seen: dict[str, str] = {}
            for name in group:
                first = seen.setdefault(" ".join(name.casefold().split()), name)
                if first != name:
                    remedy = "one spelling for one place" if kind == "places" else "distinct names"
                    raise InputError(
                        f"The {kind} {first!r} and {name!r} differ only in letter case or "
                        f"spaces. Use {remedy}."
                    )

    def _read_pairs(self, correlation: Correlation) -> list[dict[int, float]]:
        position = {meter.name: index for index, meter in enumerate(self.meters)}
        partners: list[dict[int, float]] = [{} for _ in self.meters]
        if not isinstance(correlation, Mapping):
            raise InputError('Give the correlation by pairs of meters: {("a", "b"): 0.5}.')
        for pair, r in correlation.items():
            where = f"Correlation of {pair!r}"
            if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
                raise InputError(f"{where}: name two different meters.")
            for name in pair:
                if name not in position:
                    raise InputError(
                        f"{where}: no meter is named {name!r}. {suggest(str(name), position)}"
                    )
            if not _is_number(r) or not -1 <= r <= 1:
                raise InputError(f"{where}: r is {r!r}. Give a number from −1 to 1.")
            i, j = position[pair[0]], position[pair[1]]
            if partners[i].get(j, r) != r:
                raise InputError(f"{where} is given as {partners[i][j]:g} and {r:g}. Keep one.")
            partners[i][j] = partners[j][i] = float(r)
        return partners

    def _correlated_groups(self) -> Iterable[list[int]]:
        placed: set[int] = set()
        for first, others in enumerate(self.partners):
            if others and first not in placed:
                group = [first]
                placed.add(first)
                for member in group:
                    group.extend(found := self.partners[member].keys() - placed)
                    placed |= found
                yield sorted(group)

    def _root(self, group: list[int]) -> NDArray[np.float64]:
        """Return F such that F Fᵀ is the group's correlation matrix, or refuse that matrix."""
        if len(group) > MOST_METERS:
            raise InputError(
                f"The correlations link {len(group):,} meters, and the limit is {MOST_METERS:,}. "
                "Add up the meters that run in parallel, and give each sum as one meter."
            )
        matrix = [[self.partners[i].get(j, float(i == j)) for j in group] for i in group]
        values, vectors = np.linalg.eigh(matrix)
        tolerance = ROUNDING * len(group)
        if values[0] < -tolerance:
            raise InputError(
                f"The correlations of {listed([self.meters[i].name for i in group])} cannot all "
                f"hold: their matrix has the eigenvalue {values[0]:.2g}, so some sum of these "
                "meters would have a negative variance. A pair that is not stated counts as "
                "r = 0: state every pair of the group, or weaken the correlations."
            )
        return np.asarray(vectors * np.sqrt(np.where(values > tolerance, values, 0.0)))

    def error_factor(self) -> NDArray[np.float64]:
        """Return L, one row a meter, such that L Lᵀ is the covariance matrix of the volumes."""
        own = np.array([meter.u for meter in self.meters])
        columns = []
        for group, root in self._roots:
            shared = np.array([shared_part(self.meters[i]) for i in group])
            own[group] = np.sqrt(np.maximum(own[group] ** 2 - shared**2, 0.0))
            columns.append(np.zeros((len(own), len(group))))
            columns[-1][group] = shared[:, None] * root
        return np.hstack([np.diag(own), *columns])

    def doubts(self) -> list[str]:
        """Return warnings about what is possible but more often a slip."""
        found = [text for zone in self.signs if (text := self._zone_doubt(zone))]
        for meter, partners in zip(self.meters, self.partners, strict=True):
            if meter.volume < 0:
                found.append(
                    f"Meter {meter.name!r} has a negative volume, which counts as water passing "
                    f"from {meter.target!r} to {meter.source!r}. If it is an outflow, give it as "
                    "positive: its two ends already set the sign."
                    + (
                        " Its r is that of the signed volume, so a calibration error in common "
                        "with a meter that runs forwards needs a negative r."
                        if partners
                        else ""
                    )
                )
            if any(partners.values()) and shared_part(meter) == 0:
                found.append(
                    f"The correlation of meter {meter.name!r} has no effect, since the meter has "
                    "no systematic uncertainty for it to apply to."
                )
        return found

    def _zone_doubt(self, zone: str) -> str | None:
        signs = self.signs[zone]
        if len(set(signs.values())) == 2:
            if get_close_matches(zone.casefold(), [OUTSIDE], cutoff=0.85):
                return f"{zone!r} is taken as a zone that must balance. Did you mean {OUTSIDE!r}?"
            return None
        names = listed([self.meters[index].name for index in signs])
        missing = "outflow" if 1 in signs.values() else "inflow"
        has = f"only one meter, {names}" if len(signs) == 1 else f"no metered {missing}"
        near = get_close_matches(zone, [OUTSIDE, *(z for z in self.signs if z != zone)], 1, 0.75)
        return (
            f"Zone {zone!r} has {has}, so its net is all the water that passed, and no measure of "
            f"a loss. Add its {missing}, or write {OUTSIDE!r} if it is a source or a consumer."
            + (f" Did you mean {near[0]!r}?" if near else "")
        )
