"""The sum of a meter's volumes, and how a volume is written with its uncertainty."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from helpers._display import Displayable, Table
from helpers.errors import InputError, unmasked
from helpers.uncertainty import K95, rounded

__all__ = ["Volume", "total_volume"]

LARGEST = 1e30  # our choice: beyond any flow or volume, and safe to square


@dataclass(frozen=True, kw_only=True)
class Volume(Displayable):
    """A volume with its uncertainty, all in m³.

    Attributes:
        volume: The estimate.
        u: Its standard uncertainty: the root sum of squares of the budget.
        interval: The 95 % interval, volume ± 1.96 u.
        budget: The standard uncertainty from each source of error, by name.
    """

    volume: float
    u: float
    interval: tuple[float, float]
    budget: Mapping[str, float]

    def _blocks(self) -> list[str | Table]:
        return [
            f"Volume: {result_text(self.volume, self.u, self.interval)}",
            budget_table(self.budget, self.volume),
        ]


def total_volume(volumes: ArrayLike, *, random: float = 0.0, systematic: float = 0.0) -> Volume:
    """Add up volumes from one meter, with independent and shared relative errors.

    V = Σ Vᵢ and u²(V) = w_r² Σ Vᵢ² + w_s² (Σ Vᵢ)² (JCGM 100, 5.2.2, with r = 0 and r = 1).
    Both errors are proportional to the reading, so a zero offset is not covered.

    Args:
        volumes: The volumes, in m³. Reverse flow is negative.
        random: w_r, the relative standard uncertainty that is independent between readings.
        systematic: w_s, the relative standard uncertainty that all readings share.

    >>> total = total_volume([58, 63, 62, 57, 79, 61, 52, 57, 69, 76], random=0.02, systematic=0.01)
    >>> total.volume, round(total.budget["random"], 3), round(total.u, 3)
    (634.0, 4.044, 7.52)
    """
    v = unmasked(volumes)
    if v.ndim != 1 or len(v) == 0 or not (np.abs(v) < LARGEST).all():
        raise InputError("Give the volumes as a list of one or more finite numbers, none masked.")
    for name, w in (("random", random), ("systematic", systematic)):
        if not 0 <= w < math.inf:
            raise InputError(f"{name} is {w}. Give a fraction of 0 or more, such as 0.02 for 2 %.")
    volume = float(v.sum())
    budget = {"random": random * math.sqrt(v @ v), "systematic": systematic * abs(volume)}
    return Volume(**combine(volume, budget))


def combine(volume: float, budget: dict[str, float]) -> dict[str, Any]:
    """Return the fields of a ``Volume`` from independent terms: u² = Σ uᵢ² (JCGM 100, 5.1.2)."""
    u = math.hypot(*budget.values())
    interval = (volume - K95 * u, volume + K95 * u)
    return {"volume": volume, "u": u, "interval": interval, "budget": budget}


def volume_text(volume: float, u: float) -> str:
    """Return a volume to the decimal place of the second significant digit of ``u``.

    >>> volume_text(294243.3, 2942.8), volume_text(0.51234, 0.0996)
    ('294,200', '0.51')
    """
    if not u > 1e-12 * abs(volume):
        return f"{volume:,.10g}"
    return f"{rounded(volume, u, 2)[0]:,f}"


def relative_text(value: float, interval: tuple[float, float]) -> str:
    """Return an interval as percentages of its value, in brackets; nothing if either is 0.

    >>> relative_text(200, (196, 204)), relative_text(200, (197, 230))
    (' (±2.0 %)', ' (−1.5 % to +15 %)')
    """
    width = interval[1] - interval[0]
    if not (width and abs(value) > 1e-6 * width):  # or only rounding keeps the value from 0
        return ""
    below, above = (volume_text(x, x) for x in (100 * abs(end / value - 1) for end in interval))
    return f" (±{above} %)" if below == above else f" (−{below} % to +{above} %)"


def result_text(volume: float, u: float, interval: tuple[float, float]) -> str:
    """Return a volume with its interval and its uncertainty, none of them rounded away.

    The sign ± is kept for the interval, since on u it would suggest one (JCGM 100, 7.2.2).
    """
    if not u:
        return f"{volume_text(volume, u)} m³, with no stated uncertainty."
    value, spread, low, high = (volume_text(x, min(u, abs(x))) for x in (volume, u, *interval))
    ends = f"{low} to {high} m³{relative_text(volume, interval)}"
    return f"{value} m³, 95 % interval {ends}; standard uncertainty {spread} m³."


def budget_table(budget: Mapping[str, float], volume: float) -> Table:
    """Return a budget as a table, with each term's share of the variance."""
    variance = sum(u**2 for u in budget.values())
    rows = [
        [
            name,
            volume_text(u, u),
            volume_text(100 * u / abs(volume), 100 * u / abs(volume)) if volume else "—",
            f"{100 * u**2 / variance:.1f}" if variance else "—",
        ]
        for name, u in budget.items()
    ]
    return Table(["Source of error", "u, m³", "% of volume", "% of variance"], rows)
