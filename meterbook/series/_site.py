"""The errors of a site, and the flow that its readings would mean if those errors took a value."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from helpers.errors import InputError, suggest
from helpers.flow.sections import Floats, Section
from meterbook.series._terms import SHARED

# The outer nodes of three-point Gauss–Hermite quadrature, in standard deviations. The chord
# between them is the straight line that best fits a curve over a normal error.
_NODE = math.sqrt(3)
_LOOSEST = 0.25  # the largest relative uncertainty of a dimension that a normal error can describe


@dataclass(frozen=True)
class SiteError:
    """One source of error at a sewer site, as the standard uncertainty of a normal distribution.

    Attributes:
        name: Its row in the budget.
        of: What it is an error of: "depth", "velocity", "sediment", or a dimension of the section
            ("diameter", "width" or "height").
        absolute: Its size in m, or in m/s for the velocity.
        relative: Its size as a fraction of that quantity; for a depth found from the crown, of the
            distance down to the surface. With ``absolute`` it makes one error of their sum.
        correlation_time: In seconds. By default all readings share the error; 0 makes it
            independent between them.

    >>> SiteError("waves", "depth", absolute=0.005, correlation_time=0).shared
    False
    """

    name: str
    of: str
    _: KW_ONLY
    absolute: float = 0.0
    relative: float = 0.0
    correlation_time: float = SHARED

    def __post_init__(self) -> None:
        sizes = (self.absolute, self.relative)
        if not (all(0 <= size < math.inf for size in sizes) and self.correlation_time >= 0):
            raise InputError(
                f"Error {self.name!r}: give finite sizes and a correlation time of 0 or more."
            )

    @property
    def shared(self) -> bool:
        """Whether all readings have the same error."""
        return self.correlation_time == SHARED


@dataclass(frozen=True)
class Model:
    """Readings in m and m/s, with the site that turns them into flows."""

    section: Section
    depth: Floats
    velocity: Floats
    sediment: float
    errors: tuple[SiteError, ...]
    from_crown: bool

    def check(self) -> None:
        """Refuse a bed or an error that does not suit the section."""
        dimensions = self.section._dimensions()
        if any(np.ndim(length) for length in dimensions.values()):
            raise InputError("Give one number for each dimension of the section, not an array.")
        if not 0 <= self.sediment < self.section.height:
            raise InputError(
                f"The sediment is {self.sediment:g} m deep in a section {self.section.height:g} m "
                "high. Give a depth of 0 or more that leaves room for water."
            )
        names = [error.name for error in self.errors] + ["drop-outs", "sampling", "gaps"]
        if len(set(names)) < len(names):
            raise InputError("Give each error its own name, other than drop-outs, sampling, gaps.")
        known = ["depth", "velocity", "sediment", *dimensions]
        for error in self.errors:
            if error.of not in known:
                raise InputError(
                    f"Error {error.name!r}: this site has no {error.of!r}. "
                    f"{suggest(error.of, known)}"
                )
        for name, length in dimensions.items():
            u = math.hypot(*(e.absolute + e.relative * length for e in self.errors if e.of == name))
            if u > _LOOSEST * length:
                raise InputError(
                    f"The {name} of {length:g} m has an uncertainty of {u:g} m, more than a "
                    "quarter of itself. Check both units, or survey the section."
                )
        for error in self.errors:
            if error.of in ("depth", "sediment") and error.absolute > self.section.height / 2:
                raise InputError(
                    f"Error {error.name!r} is {error.absolute:g} m, more than half of the "
                    f"section's height of {self.section.height:g} m. Check both units."
                )

    def at(self, rows: Any) -> Self:
        """Return the model of some of the readings."""
        return replace(self, depth=self.depth[rows], velocity=self.velocity[rows])

    def area(self, amounts: Mapping[str, Any]) -> Floats:
        """Return the wetted areas, in m², with each named error at so many of its u."""
        section, depth = self.section, self.depth
        resized = {
            name: length + self._shift(name, length, amounts)
            for name, length in section._dimensions().items()
        }
        section = section._resized(resized)
        if self.from_crown:
            distance = np.maximum(self.section.height - depth, 0.0)
            depth = depth + (section.height - self.section.height)
            depth = depth - self._shift("depth", distance, amounts)
        else:
            depth = depth + self._shift("depth", depth, amounts)
        bed = self.sediment + self._shift("sediment", self.sediment, amounts)
        return section.area(depth, sediment=bed)

    def speed(self, amounts: Mapping[str, Any]) -> Floats:
        """Return the velocities, in m/s, with each named error at so many of its u."""
        return self.velocity + self._shift("velocity", self.velocity, amounts)

    def effects(self, area: Floats) -> tuple[dict[str, Floats], Floats]:
        """Return the signed change of each flow for one u of each error, and the bias of noise.

        A chord stands in for the derivative, which is zero in a dry or a full pipe although an
        error of depth may matter there. The bias is what noise in the depth adds to a flow on
        average, because the area is curved.
        """
        effects, bias = {}, np.zeros(area.shape)
        for error in self.errors:
            if error.of == "velocity":
                effects[error.name] = area * self._shift(error.of, self.velocity, {error.name: 1})
                continue
            above, below = (self.area({error.name: z}) for z in (_NODE, -_NODE))
            effects[error.name] = self.velocity * (above - below) / (2 * _NODE)
            if not error.shared:
                bias += self.velocity * (above + below - 2 * area) / 6
        return effects, bias

    def _shift(self, of: str, size: Any, amounts: Mapping[str, Any]) -> Any:
        return sum(
            amounts[error.name] * (error.absolute + error.relative * size)
            for error in self.errors
            if error.of == of and error.name in amounts
        )
