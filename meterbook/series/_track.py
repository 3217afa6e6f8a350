"""Which readings of a register lie on its track, and which left it or fell behind.

Readings off the track are left out, and the register's advance across them is still known. The
constants are our own choice, as those of ``_screening`` are.
"""

import numpy as np

from meterbook.series._clock import Flags, Floats
from meterbook.series._screening import screen

WILD = 10  # a step of this many times the usual high flow is no ordinary draw
BREAK = 2  # one of this many times can break the track of a register that runs one way
BRIEF = 10  # steps within which any break can be undone
SEARCHED = 1000  # the later breaks among which the way back is looked for
CATCH_UP = 3  # steps in which a register may make up for a standstill
FEWEST_FOR_DECILE = 20  # with fewer moving steps than this, the high flow is
HIGH_OVER_MEDIAN = 1.5  # this many times the median
ON_TRACK = 0.25  # the least share of readings that must be sound
TWO_WAY = 0.02  # a register runs both ways if this share of its moves are a second fall in a row


def high_flow(t: Floats, values: Floats) -> float:
    """Return a high but ordinary flow: the ninth decile, which false steps cannot move."""
    # Frequent false readings would swamp it. Zeros are left out, and so is what lies beyond the
    # first and last readings of a register that has plainly not started again.
    first, last = values[0], values[-1]
    plausible = values != 0
    between = (values >= first) & (values <= last)
    if last < 2 * first and between.mean() >= ON_TRACK:
        plausible = between
    if np.count_nonzero(plausible) > len(values) * ON_TRACK:
        t, values = t[plausible], values[plausible]
    flow = np.diff(values) / np.diff(t)
    forward = flow[flow > 0]
    moving = forward if 2 * len(forward) >= np.count_nonzero(flow) else -flow[flow < 0]
    if len(moving) == 0:
        return 0.0
    if len(moving) < FEWEST_FOR_DECILE:
        return float(np.quantile(moving, 0.5, method="lower")) * HIGH_OVER_MEDIAN
    return float(np.quantile(moving, 0.9, method="lower"))


def least_break(values: Floats, plausible: Floats) -> float:
    """Return how many times the high flow a step must be to break the track."""
    change = np.diff(values)
    reverse = (change < 0) & (change > -WILD * plausible)
    falls_on = np.count_nonzero(reverse[:-1] & reverse[1:])
    return WILD if falls_on > TWO_WAY * np.count_nonzero(change) else BREAK


def false_readings(t: Floats, values: Floats, high: float, *, restarts_daily: bool) -> Flags:
    """Mark the readings that leave the track and come back: false zeros, dips and garbage.

    >>> index = np.array([50.0, 51, 0, 0, 54, 55, 9000, 57, 58, 59, 60])
    >>> index[false_readings(np.arange(11.0), index, 1.0, restarts_daily=False)]
    array([   0.,    0., 9000.])
    """
    false = np.zeros(len(t), dtype=bool)
    while True:  # garbage of several sizes may come back by stages
        rows = np.flatnonzero(~false)
        away = _excursions(t[rows], values[rows], high, may_last=not restarts_daily)
        if not away.any():
            return false
        false[rows[away]] = True


def _excursions(t: Floats, values: Floats, high: float, *, may_last: bool) -> Flags:
    """Mark the readings between a break and the later break that undoes it."""
    change = np.diff(values)
    plausible = high * np.diff(t)
    breaks = np.flatnonzero(np.abs(change) > least_break(values, plausible) * plausible)
    # A rise that is not wild may be a large draw, so it does not shift the track.
    shifts = (change[breaks] < 0) | (change[breaks] > WILD * plausible[breaks])
    shifted = np.cumsum(np.where(shifts, change[breaks], 0.0))
    fall_soon = np.append(breaks[change[breaks] < 0], np.inf)
    fall_soon = fall_soon[fall_soon.searchsorted(breaks)] - breaks <= BRIEF
    away = np.zeros(len(t), dtype=bool)
    for k in np.flatnonzero(shifts | fall_soon):
        leave = breaks[k]
        if away[leave]:
            continue
        back = breaks[k + 1 : k + 1 + SEARCHED]
        off_track = change[leave] + shifted[k : k + len(back)] - shifted[k]
        undoes = np.abs(off_track + change[back]) < np.abs(off_track) / 2
        regains = (values[back + 1] >= values[leave]) & (off_track * change[back] < 0) & shifts[k]
        frozen = values[back] == values[leave + 1]
        returns = undoes & (back - leave <= BRIEF)
        returns |= regains & ((frozen | undoes) if may_last else (frozen & undoes))
        if returns.any():
            away[leave + 1 : back[returns.argmax()] + 1] = True
    return away


def late_readings(t: Floats, values: Floats) -> Flags:
    """Mark the readings of a standstill that is made up for, as when an old index is sent again.

    It is made up for if the next steps hold, beyond their own flow, at least half of what would
    have passed at the flow of the quieter side.
    """
    late = np.zeros(len(t), dtype=bool)
    if (values[1:] != values[:-1]).all():
        return late
    flow = np.diff(values) / np.diff(t)
    for first, stop, kind in screen(t[:-1], flow):
        if kind != "zero run" or stop == len(flow):
            continue
        caught_up = min(stop + CATCH_UP, len(flow))
        reach = stop - first
        sides = (max(first - reach, 0), first), (caught_up, min(caught_up + reach, len(flow)))
        beside = [
            (values[j] - values[i]) / (t[j] - t[i]) for i, j in sides if values[j] > values[i]
        ]
        usual = min(beside, default=np.inf)
        beyond = values[caught_up] - values[stop] - usual * (t[caught_up] - t[stop])
        if beyond > usual * (t[stop] - t[first]) / 2:
            leap = stop + int(flow[stop:caught_up].argmax())
            late[first + 1 : leap + 1] = True
    return late
