"""The daily and weekly pattern of a series, as it stands in the days and weeks around each time."""

from dataclasses import dataclass

import numpy as np

from meterbook.series._clock import DAY, HOUR, Clock, Floats, Indices

CELLS = HOUR * np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 24])
MAX_CELLS = 100_000
DAYS, WEEKS = 7, 4  # how far either way the pattern looks


@dataclass(frozen=True)
class Pattern:
    """Departures from the mean flow, on a grid of equal cells.

    A cell's departure comes from the same time on other days or in other weeks and never from
    the cell itself, so a stretch that is masked to test the fill does not predict itself.

    Attributes:
        edges: The cells' edges, in seconds.
        integrals: The running integral, in m³, of the daily pattern and the weekly one.
        unseen: The running integral of how much more rarely each cell's time of day was
            measured, on the days around it, than other times were.
    """

    edges: Floats
    integrals: Floats
    unseen: Floats

    def volume(self, start: Floats, end: Floats) -> Floats:
        """Return the volume of no pattern, the daily and the weekly over each stretch."""
        return np.pad(self.until(end) - self.until(start), ((1, 0), (0, 0)))

    def until(self, t: Floats) -> Floats:
        """Return the two running integrals at each instant."""
        last = len(self.edges) - 1
        place = np.clip((t - self.edges[0]) / (self.edges[1] - self.edges[0]), 0, last)
        cell = np.minimum(place.astype(np.intp), last - 1)
        low = self.integrals.take(cell, axis=1)
        return low + (self.integrals.take(cell + 1, axis=1) - low) * (place - cell)

    def rarity(self, start: Floats, end: Floats) -> Floats:
        """Return 1 for stretches at well-measured times of day, and more for rarely seen ones."""
        low, high = np.interp([start, end], self.edges, self.unseen)
        return np.maximum((high - low) / (end - start), 1.0)


def find_pattern(
    start: Floats,
    length: Floats,
    time: Floats,
    volume: Floats,
    span: tuple[float, float],
    step: float,
    clock: Clock,
) -> Pattern:
    """Find the pattern over ``span``, given the running measured time and volume of a series."""
    fits = (0.95 * step <= CELLS) & (span[1] - span[0] <= MAX_CELLS * CELLS)
    if not fits.any():
        return Pattern(np.array(span), np.zeros((2, 2)), np.zeros(2))
    cell = float(CELLS[fits][0])
    first, last = np.floor((span[0] - start[0]) / cell), np.ceil((span[1] - start[0]) / cell)
    edges = start[0] + cell * np.arange(first, last + 1)
    row = np.maximum(start.searchsorted(edges, side="right") - 1, 0)
    part = np.clip((edges - start[row]) / length[row], 0, 1)

    # Habits follow the local clock, so the cells are laid out by it.
    wall = clock.wall(edges[:-1])
    slot = np.rint((wall - wall.min()) / cell).astype(np.intp)
    known, total = (
        np.bincount(slot, np.diff(x[row] + part * (x[row + 1] - x[row]))) for x in (time, volume)
    )
    flow = np.divide(total, known, out=np.full(len(known), np.nan), where=known > 0.3 * cell)
    per_day = round(DAY / cell)
    daily = np.nan_to_num(_typical(flow, per_day, DAYS))
    weekly = _typical(flow, 7 * per_day, WEEKS)
    weekly = np.where(np.isnan(weekly), daily, weekly)

    seen = np.minimum(known / cell, 1.0)
    others = _others(seen, per_day, DAYS)
    # Half a day's credit, so that one gap on one other day does not make a time of day rare.
    same_time = (np.nansum(others, axis=0) + 0.5) / ((~np.isnan(others)).sum(axis=0) + 0.5)
    unseen = _running_mean(same_time, per_day) / same_time
    rows = np.array([daily[slot], weekly[slot], unseen[slot]])
    integrals = np.cumsum(np.pad(rows, ((0, 0), (1, 0))), axis=1) * cell
    return Pattern(edges, integrals[:2], integrals[2])


def _typical(flow: Floats, period: int, reach: int) -> Floats:
    """Return the median departure from the running mean, a whole number of periods away."""
    if len(flow) < 1.5 * period:
        return np.full(len(flow), np.nan)
    departure = flow - _running_mean(flow, period)
    typical = _median(_others(departure, period, reach))
    # Deep inside a long gap nothing is within reach, and the whole series must serve.
    lost = np.flatnonzero(np.isnan(typical) & np.isnan(flow))
    if len(lost):
        folded = np.pad(departure, (0, -len(flow) % period), constant_values=np.nan)
        typical[lost] = _median(folded.reshape(-1, period))[lost % period]
    return typical


def _others(x: Floats, period: int, reach: int) -> Floats:
    """Return the series shifted by ±1 to ±reach periods, one shift a row."""
    padded = np.pad(x, reach * period, constant_values=np.nan)
    return np.array([padded[k * period :][: len(x)] for k in range(2 * reach + 1) if k != reach])


def _median(x: Floats) -> Floats:
    """Return the median of each column's numbers, or NaN. Quicker than nanmedian, and silent."""
    count: Indices = (~np.isnan(x)).sum(axis=0)
    ordered, columns = np.sort(x, axis=0), np.arange(x.shape[1])
    return (ordered[np.maximum(count - 1, 0) // 2, columns] + ordered[count // 2, columns]) / 2


def _running_mean(x: Floats, width: int) -> Floats:
    """Return the centred mean, its window kept inside the series; NaN if under half is known."""
    width = min(width, len(x))
    low = np.clip(np.arange(len(x)) - width // 2, 0, len(x) - width)
    total, count = (np.append(0, np.cumsum(y)) for y in (np.nan_to_num(x), ~np.isnan(x)))
    total, count = total[low + width] - total[low], count[low + width] - count[low]
    return np.divide(total, count, out=np.full(len(x), np.nan), where=count >= width / 2)
