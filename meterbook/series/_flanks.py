"""What the readings on either side of a stretch say about it, in constant time for each stretch.

Sums run over measured time alone, with the gaps closed up. A flank of one day is thus the nearest
day of readings, however many other gaps interrupt it.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from meterbook.series._clock import DAY, WEEK, Clock, Flags, Floats, Indices, blocks, shifted
from meterbook.series._pattern import Pattern, find_pattern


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
    thin = slice(None, None, max(1, len(flow) // 50_000) | 1)
    base, step = float(np.median(flow[thin])), float(np.median(length[thin]))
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
    sums, broken = np.zeros((len(flow) + 1, 2)), np.ones(len(flow), dtype=bool)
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
    step, total = series.step, series.time[-1]
    widths = [step, max(3 * step, length / 6), max(8 * step, length)]
    widths += [max(DAY, 16 * step), max(WEEK, 32 * step)]

    def side(edge: Floats, sign: int) -> Floats:
        here = series.at(edge)
        far = np.clip(edge + sign * np.array(widths)[:, None], 0, total)
        there = series.at(far.ravel()).reshape(4, *far.shape).swapaxes(0, 1)
        means = (there - here) / (far - edge)[:, None]
        if sign > 0:
            # The first change on the right is from a reading inside the stretch: leave it out.
            row = series.row(edge + 1e-6)[0] + 1
            inside = series.sums[row, 1] - here[3]
            means[:, 3] -= inside / np.maximum(far - edge, series.time[row] - edge)
        return means

    left = side(low, -1) if sides != "right" else side(high, 1)
    right = side(high, 1) if sides == "both" else left
    mean = (left + right) / 2
    levels = np.concatenate([left[:3, 2], right[:3, 2]])
    unrest = [
        mean[2, 3],
        levels.std(axis=0),
        np.abs(left[2, 2] - left[4, 2]) + np.abs(right[2, 2] - right[4, 2]),
        np.abs(series.base + mean[2, 0]),
    ]
    return Flanks(left[:, :3], right[:, :3], np.abs(unrest))
