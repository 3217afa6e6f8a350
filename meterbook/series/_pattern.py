"""What the known readings say of a stretch: their daily and weekly pattern, and its flanks.

The pattern is taken as it stands in the days and weeks around each time. A flank costs constant
time, since it is a difference of running sums. These run over measured time alone, with the gaps
closed up: a flank of one day is the nearest day of readings, however many gaps interrupt it.

The constants and the flanks' widths are our own choice, tried with the rest of ``_gaps``.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from meterbook.series._clock import (
    DAY,
    HOUR,
    WEEK,
    Clock,
    Flags,
    Floats,
    Indices,
    blocks,
    shifted,
    thinned,
)

Stretches = tuple[Floats, Floats, Floats]  # the start, length and mean flow of each

CELLS = HOUR * np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 24])  # the finest that fits is used
MAX_CELLS = 100_000
DAYS = 7  # how far either way the daily pattern looks,
WEEKS = 4  # and the weekly one
FEWEST_PERIODS = 1.5  # the days or weeks that it takes to show a pattern
FITS = 0.95  # a cell must be at least this fraction of a step
KNOWN = 0.3  # a cell has a flow if more than this share of it is measured
CREDIT = 0.5  # days, so that one gap on one other day does not make a time of day rare

PLAIN, DAILY, WEEKLY, CHANGE = range(4)  # the rows of Series.at
NEAREST, SHORT, AS_LONG, A_DAY, A_WEEK = range(5)  # the widths of a flank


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
    fits = (FITS * step <= CELLS) & (span[1] - span[0] <= MAX_CELLS * CELLS)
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
    flow = np.divide(total, known, out=np.full(len(known), np.nan), where=known > KNOWN * cell)
    per_day = round(DAY / cell)
    per_week = round(WEEK / cell)
    daily = _typical(flow, per_day, DAYS)
    # A time of day that is never measured, as when a counter restarts, follows its neighbours.
    cells = np.arange(len(flow))
    has = ~np.isnan(daily)
    daily = np.interp(cells, cells[has], daily[has]) if has.any() else np.zeros(len(flow))
    weekly = _typical(flow, per_week, WEEKS)
    weekly = np.where(np.isnan(weekly), daily, weekly)

    unseen = _rarity(np.minimum(known / cell, 1.0), per_day)
    rows = np.array([daily[slot], weekly[slot], unseen[slot]])
    integrals = np.cumsum(np.pad(rows, ((0, 0), (1, 0))), axis=1) * cell
    return Pattern(edges, integrals[:2], integrals[2])


def _rarity(seen: Floats, per_day: int) -> Floats:
    """Return how much more rarely than others each cell's time of day is seen on nearby days."""
    others = _others(seen, per_day, DAYS)
    days = (~np.isnan(others)).sum(axis=0)
    same_time = (np.nansum(others, axis=0) + CREDIT) / (days + CREDIT)
    return _running_mean(same_time, per_day) / same_time


def _typical(flow: Floats, period: int, reach: int) -> Floats:
    """Return the median departure from the running mean, a whole number of periods away."""
    if len(flow) < FEWEST_PERIODS * period:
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
    ordered = np.sort(x, axis=0)
    columns = np.arange(x.shape[1])
    return (ordered[np.maximum(count - 1, 0) // 2, columns] + ordered[count // 2, columns]) / 2


def _running_mean(x: Floats, width: int) -> Floats:
    """Return the centred mean, its window kept inside the series; NaN if under half is known."""
    width = min(width, len(x))
    low = np.clip(np.arange(len(x)) - width // 2, 0, len(x) - width)
    total, count = (np.append(0, np.cumsum(y)) for y in (np.nan_to_num(x), ~np.isnan(x)))
    total = total[low + width] - total[low]
    count = count[low + width] - count[low]
    return np.divide(total, count, out=np.full(len(x), np.nan), where=count >= width / 2)


@dataclass(frozen=True)
class Series:
    """A series as running sums.

    Attributes:
        start, length: The measured stretches, in seconds.
        time: The measured time before each stretch, and after the last.
        sums: At those times, the running integrals of the flow and of the size of the change from
            one reading to the next, in two columns.
        runs: The first row of each unbroken run of stretches.
        skipped: For each run, the daily and the weekly pattern's volume in the gaps before it.
        base: The median flow, taken out of the sums so that a constant flow is filled exactly.
    """

    start: Floats
    length: Floats
    time: Floats
    sums: Floats
    runs: Indices
    skipped: Floats
    base: float
    step: float
    extremes: tuple[float, float]
    pattern: Pattern

    def position(self, t: Floats) -> Floats:
        """Return the measured time before each instant."""
        row = np.maximum(self.start.searchsorted(t, side="right") - 1, 0)
        return self.time[row] + np.clip(t - self.start[row], 0, self.length[row])

    def row(self, position: Floats) -> tuple[Indices, Floats, Floats]:
        """Return the stretch at each position, the seconds into it, and its length."""
        last = len(self.start) - 1
        row = np.clip((position / self.step).astype(np.intp), 0, last)  # right for a steady step
        wrong = np.flatnonzero((position < self.time[row]) | (position >= self.time[row + 1]))
        row[wrong] = np.clip(self.time.searchsorted(position[wrong], side="right") - 1, 0, last)
        before = self.time[row]
        return row, position - before, self.time[row + 1] - before

    def at(self, position: Floats) -> Floats:
        """Return the integrals of the flow less each of three patterns, and of its changes."""
        row, seconds, length = self.row(position)
        low, high = self.sums.take(row, axis=0).T, self.sums.take(row + 1, axis=0).T
        volume, change = low + (high - low) * (seconds / length)
        run = self.runs.searchsorted(row, side="right") - 1
        expected = self.pattern.until(self.start[row] + seconds) - self.skipped.take(run, axis=1)
        return np.vstack([volume, volume - expected, change])


def prepare(
    start: Floats, length: Floats, flow: Floats, span: tuple[float, float], clock: Clock
) -> Series:
    """Build the running sums of a series, and its pattern over ``span``."""
    thin = thinned(len(flow))
    base = float(np.median(flow[thin]))
    step = float(np.median(length[thin]))
    time = np.zeros(len(flow) + 1)
    with ThreadPoolExecutor(1) as spare:
        added = spare.submit(np.cumsum, length, out=time[1:])
        sums, broken = _running_sums(start, length, flow, base)
        added.result()
    pattern = find_pattern(start, length, time, sums[:, 0], span, step, clock)
    runs = np.flatnonzero(broken)
    ends = np.append(start[0], start[runs[1:] - 1] + length[runs[1:] - 1])
    skipped = np.cumsum(pattern.until(start[runs]) - pattern.until(ends), axis=1)
    extremes = flow.min(), flow.max()
    return Series(start, length, time, sums, runs, skipped, base, step, extremes, pattern)


def _running_sums(start: Floats, length: Floats, flow: Floats, base: float) -> tuple[Floats, Flags]:
    """Return the sums of a ``Series``, and whether each stretch begins a run."""
    sums = np.zeros((len(flow) + 1, 2))
    broken = np.ones(len(flow), dtype=bool)
    sums[1, 0] = (flow[0] - base) * length[0]
    for part in blocks(len(flow), 1):
        before, after = shifted(part, -1), shifted(part, 1)
        np.multiply(flow[part] - base, length[part], out=sums[after, 0])
        np.multiply(np.abs(flow[part] - flow[before]), length[part], out=sums[after, 1])
        # As complex numbers, both columns are added up in one pass.
        both = sums[part.start : after.stop].view(complex).ravel()
        np.cumsum(both, out=both)
        broken[part] = start[part] - start[before] - length[before] > 1e-6
    return sums, broken


@dataclass(frozen=True)
class Flanks:
    """Estimates of the level of some stretches, and signs of how hard each is to estimate.

    Attributes:
        left, right: The mean of the flow less a pattern, by (width of flank, pattern, stretch).
        unrest: Measures of how unsettled the flow is around each stretch, one a row, in m³/s.
    """

    left: Floats
    right: Floats
    unrest: Floats


def flanks(series: Series, low: Floats, high: Floats, length: float, sides: str) -> Flanks:
    """Look at the flanks of the stretches that lie between two positions in measured time.

    ``length`` is the stretches' typical length, and ``sides`` is "left", "right" or "both". A
    side that is not used repeats the other.
    """
    step = series.step
    total = series.time[-1]
    widths = [
        step,  # NEAREST
        max(3 * step, length / 6),  # SHORT
        max(8 * step, length),  # AS_LONG
        max(DAY, 16 * step),  # A_DAY
        max(WEEK, 32 * step),  # A_WEEK
    ]

    def side(edge: Floats, sign: int) -> Floats:
        here = series.at(edge)
        far = np.clip(edge + sign * np.array(widths)[:, None], 0, total)
        there = series.at(far.ravel()).reshape(4, *far.shape).swapaxes(0, 1)
        means = (there - here) / (far - edge)[:, None]
        if sign > 0:
            # The first change on the right is from a reading inside the stretch: leave it out.
            row = series.row(edge + 1e-6)[0] + 1
            inside = series.sums[row, 1] - here[CHANGE]
            means[:, CHANGE] -= inside / np.maximum(far - edge, series.time[row] - edge)
        return means

    left = side(low, -1) if sides != "right" else side(high, 1)
    right = side(high, 1) if sides == "both" else left
    mean = (left + right) / 2
    levels = np.concatenate([left[:A_DAY, WEEKLY], right[:A_DAY, WEEKLY]])
    unrest = [
        mean[AS_LONG, CHANGE],  # how much one reading differs from the next
        levels.std(axis=0),  # how much the near flanks disagree
        sum(np.abs(x[AS_LONG, WEEKLY] - x[A_WEEK, WEEKLY]) for x in (left, right)),  # how unusual
        np.abs(series.base + mean[AS_LONG, PLAIN]),  # how large the flow is
    ]
    return Flanks(left[:, :CHANGE], right[:, :CHANGE], np.abs(unrest))
