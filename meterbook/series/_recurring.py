"""Gaps at a time of day that the days around them lack too, as when a logger sleeps each night.

The nearby days show no pattern for those hours, and masks at other hours say nothing of them. So
the masks are the same hours of every day on which they were measured, however far off. The fill is
their mean flow, moved along a fitted line by how far the gap's flanks lie from theirs.

All such gaps lean on the same known days, and the nights of one season may all differ from those
of another, so their errors are taken as fully correlated. The constants are our own choice.
"""

import math

import numpy as np

from helpers.uncertainty import K95
from meterbook.series._clock import DAY, HOUR, Clock, Floats, Indices
from meterbook.series._lesson import FEWEST, Estimates, student_ratio
from meterbook.series._pattern import DAILY, PLAIN, Series

FLANK = 3 * HOUR  # the readings on each side that give a stretch its level
WHOLE = 0.9  # the share of a mask that must be measured
# A change in the flanks may pass into the gap in full, as a leak does, or not at all. So the
# fitted slope is kept between 0 and 1, and is taken to have this standard uncertainty.
U_SLOPE = 0.5
FITTED = 2  # the mean and the slope


def from_other_days(
    series: Series, a: Floats, b: Floats, gaps: Indices, clock: Clock, out: Estimates
) -> None:
    """Fill those of ``gaps`` whose hours were measured on enough other days."""
    if len(gaps) == 0:
        return
    days = DAY * np.unique(series.start // DAY)
    summer_time = clock.wall(days) - days
    time_of_day = clock.wall(a[gaps]) % DAY
    duration = b[gaps] - a[gaps]
    hours = np.rint(np.column_stack([time_of_day, duration]) / series.step)
    _, firsts, group = np.unique(hours, axis=0, return_index=True, return_inverse=True)
    for number, first in enumerate(firsts):
        alike = gaps[group.ravel() == number]
        starts = days + (time_of_day[first] - summer_time) % DAY
        _fill_alike(series, a, b, alike, starts, out)


def _fill_alike(
    series: Series, a: Floats, b: Floats, gaps: Indices, starts: Floats, out: Estimates
) -> None:
    """Fill gaps of the same hours, from the stretches at ``starts`` that were measured."""
    duration = b[gaps] - a[gaps]
    length = float(duration[0])
    low = series.position(starts)
    high = series.position(starts + length)
    whole = high - low >= WHOLE * length
    low = low[whole]
    high = high[whole]
    separate = len(low) / math.ceil(length / DAY)
    if separate < FEWEST:
        return

    known = _volume(series, low, high) / (high - low)
    level = _level(series, low, high)
    departure = level - level.mean()
    spread = float(departure @ departure)
    slope = float(np.clip(departure @ known / spread, 0, 1)) if spread else 0.0
    error = known.mean() + slope * departure - known
    flattery = math.sqrt((separate + FITTED) / (separate - FITTED))
    scatter = error.std() * flattery * student_ratio(separate - 1)

    position = series.position((a[gaps] + b[gaps]) / 2)
    unusual = _level(series, position, position) - level.mean()
    flow = series.base + known.mean() + slope * unusual
    shape = series.pattern.volume(a[gaps], b[gaps])[DAILY] / duration
    out.left[gaps] = out.right[gaps] = flow - shape
    out.patterns[DAILY, gaps] = 1
    out.rms[gaps] = np.hypot(scatter, U_SLOPE * unusual)
    out.limit[gaps] = K95 * out.rms[gaps]
    out.stretches[gaps] = separate
    out.shared[gaps] = True


def _volume(series: Series, low: Floats, high: Floats) -> Floats:
    """Return the volume above the base flow between two positions in measured time."""
    return series.at(high)[PLAIN] - series.at(low)[PLAIN]


def _level(series: Series, low: Floats, high: Floats) -> Floats:
    """Return the mean flow, above the base, of the two flanks of each stretch."""
    width = max(FLANK, series.step)
    before = np.maximum(low - width, 0)
    after = np.minimum(high + width, series.time[-1])
    volume = _volume(series, before, low) + _volume(series, high, after)
    return volume / ((low - before) + (after - high))
