"""Cross-sections of conduits, and the area that the water fills."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from helpers.errors import InputError, unmasked
from helpers.uncertainty import numbers

__all__ = ["Box", "Circular", "Egg", "Section", "Tabulated", "segment_area"]

Floats = NDArray[np.float64]
_LENGTH = "a length above zero, in metres", lambda x: np.isfinite(x) & (x > 0)


def segment_area(depth: ArrayLike, diameter: ArrayLike) -> Floats:
    """Return the area of a circle that lies below a level.

    A = D² (θ − sin θ) / 8, where θ = 2 arccos(1 − 2h/D) is the whole angle that the surface
    subtends at the centre. The area is zero for a depth below zero and πD²/4 for one above D.

    This is plane geometry: a sector less a triangle. Ribeiro, Almeida and Palma print it as their
    equation 3 with θ/2 in place of θ, which the book's sewer chapter examines.

    Args:
        depth: The level h above the invert, in m.
        diameter: The inner diameter D, in m. It is broadcast against the depth.

    Returns:
        The area in m², NaN where the depth is NaN.

    >>> print(segment_area([-0.1, 0.5, 1.0, 1.5], 1.0).round(4))
    [0.     0.3927 0.7854 0.7854]
    """
    across = numbers(diameter, "The diameter", _LENGTH)
    filling = np.clip(unmasked(depth) / across, 0.0, 1.0)
    # Both arccos(1 − 2h/D) and θ − sin θ lose their digits in a nearly empty pipe. So θ comes
    # from a sine, and below 0.05 the series θ³/3! − θ⁵/5! + θ⁷/7! serves, to 3 parts in 10¹³.
    angle = 4 * np.arcsin(np.sqrt(filling))
    shape = angle - np.sin(angle)
    small = angle < 0.05
    if small.any():
        square = angle**2
        shape = np.where(small, angle * square / 6 * (1 - square / 20 * (1 - square / 42)), shape)
    return across**2 / 8 * shape


def _chord(level: ArrayLike, diameter: ArrayLike) -> Floats:
    """Return the width of a circle at a level, B = 2 √(h (D − h))."""
    inside = np.clip(level, 0.0, diameter)
    return 2 * np.sqrt(inside * (np.asarray(diameter) - inside))


class Section:
    """The cross-section of a closed conduit. Lengths are in m, and levels count from the invert.

    A dimension may be an array, such as the draws of a Monte Carlo run: it is broadcast against
    the levels.

    Attributes:
        height: The distance from the invert to the crown.
    """

    height: Any

    def __post_init__(self) -> None:
        for name, length in self._dimensions().items():
            numbers(length, f"The {name}", _LENGTH)

    def area(self, level: ArrayLike, *, sediment: ArrayLike = 0.0) -> Floats:
        """Return the area, in m², between a level bed of sediment and the water's surface.

        A = A₀(level) − A₀(sediment), where A₀ is the area of the clean section below a level.
        It is zero when the surface is at or below the bed, and stops growing at the crown.

        >>> print(Box(2.0, 1.0).area([0.05, 0.6, 3.0], sediment=0.1))
        [0.  1.  1.8]
        """
        return np.maximum(self._below(level) - self._below(sediment), 0.0)

    def surface_width(self, level: ArrayLike) -> Floats:
        """Return the width of the free surface, B = dA/dh, in m: zero outside the conduit.

        >>> print(Circular(1.0).surface_width([0.1, 0.5, 1.2]))
        [0.6 1.  0. ]
        """
        levels = unmasked(level)
        return self._width(levels) * ((levels >= 0) & (levels <= self.height))

    def _below(self, level: ArrayLike) -> Floats:
        raise NotImplementedError

    def _width(self, level: Floats) -> Floats:
        raise NotImplementedError

    def _dimensions(self) -> dict[str, float]:
        """Return the lengths that a survey measures, by name: as a rule, the fields."""
        return {x.name: getattr(self, x.name) for x in fields(self)}  # type: ignore[arg-type]

    def _resized(self, dimensions: dict[str, Any]) -> Self:
        return replace(self, **dimensions)  # type: ignore[type-var]


@dataclass(frozen=True)
class Circular(Section):
    """A circular pipe, by its inner diameter in m. Its area is that of ``segment_area``.

    >>> print(Circular(1.798).area(0.2822).round(4))
    0.255
    """

    diameter: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "height", self.diameter)

    def _below(self, level: ArrayLike) -> Floats:
        return segment_area(level, self.diameter)

    def _width(self, level: Floats) -> Floats:
        return _chord(level, self.diameter)


@dataclass(frozen=True)
class Box(Section):
    """A box culvert, by its inner width and height in m: A = width × h.

    >>> print(Box(2.0, 1.5).area(0.25))
    0.5
    """

    width: Any
    height: Any

    def _below(self, level: ArrayLike) -> Floats:
        return self.width * np.clip(unmasked(level), 0.0, self.height)

    def _width(self, level: Floats) -> Floats:
        return self.width + 0 * level


@dataclass(frozen=True)
class Egg(Section):
    """The standard egg, narrow end down and two thirds as wide as high, by its height in m.

    With r a third of the height, the invert is an arc of radius r/2, the sides are arcs of radius
    3r and the top is a half circle of radius r. The full area is 4.594 r².

    >>> print(Egg(3.0).area(3.0).round(3))
    4.594
    """

    height: Any

    def _below(self, level: ArrayLike) -> Floats:
        r = self.height / 3
        y = unmasked(level) / r
        # The arcs meet at y = 0.2 and y = 2. Between them, the section is a slice of a circle of
        # radius 3 centred at y = 2, less a strip 4 wide.
        side = np.clip(y, 0.2, 2.0)
        invert = segment_area(np.minimum(y, 0.2), 1.0)
        sides = segment_area(side + 1, 6.0) - segment_area(0.2 + 1, 6.0) - 4 * (side - 0.2)
        top = segment_area(np.maximum(y, 2.0) - 1, 2.0) - segment_area(1.0, 2.0)
        return r**2 * (invert + sides + top)

    def _width(self, level: Floats) -> Floats:
        r = self.height / 3
        y = level / r
        above = np.where(y < 2, _chord(y + 1, 6.0) - 4, _chord(y - 1, 2.0))
        return r * np.where(y < 0.2, _chord(y, 1.0), above)


@dataclass(frozen=True)
class Tabulated(Section):
    """Any section, by its widths at levels from the invert (0) to the crown, all in m.

    The walls are straight between two levels, so A is the trapezoidal sum of the widths, exactly.
    Its one uncertain dimension is its greatest ``width``, to which the others stay in proportion.

    >>> print(Tabulated([0, 1, 2], [0, 2, 2]).area([0.5, 2.0]))
    [0.25 3.  ]
    """

    levels: Any
    widths: Any
    _stretch: Any = field(default=1.0, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        levels = numbers(self.levels, "The levels")
        widths = numbers(self.widths, "The widths")
        if levels.ndim != 1 or levels.shape != widths.shape or levels.size < 2:
            raise InputError("Give one width for each level, and two levels at least.")
        if levels[0] != 0 or (np.diff(levels) <= 0).any():
            raise InputError(
                "The levels do not rise from 0. Begin at the invert, with 0, and give each level "
                "once, in ascending order; for a step in the wall, give two levels 1 mm apart."
            )
        if (widths < 0).any() or not widths.any():
            raise InputError("A width is negative, or all are zero. Correct them.")
        object.__setattr__(self, "levels", tuple(levels.tolist()))
        object.__setattr__(self, "widths", tuple(widths.tolist()))
        object.__setattr__(self, "height", self.levels[-1])

    def _below(self, level: ArrayLike) -> Floats:
        levels, widths = np.array(self.levels), np.array(self.widths)
        slices = np.diff(levels) * (widths[:-1] + widths[1:]) / 2
        inside = np.clip(unmasked(level), 0.0, self.height)
        row = np.searchsorted(levels, inside, side="right") - 1
        rest = (inside - levels[row]) * (widths[row] + np.interp(inside, levels, widths)) / 2
        return self._stretch * (np.append(0.0, np.cumsum(slices))[row] + rest)

    def _width(self, level: Floats) -> Floats:
        return self._stretch * np.interp(level, self.levels, self.widths)

    def _dimensions(self) -> dict[str, float]:
        return {"width": max(self.widths)}

    def _resized(self, dimensions: dict[str, Any]) -> Self:
        return replace(self, _stretch=dimensions["width"] / max(self.widths))
