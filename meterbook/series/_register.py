"""The record of a cumulative register, with its rollovers, false readings and suspect steps."""

from collections.abc import Iterator

import numpy as np

from helpers._display import count_text
from helpers.errors import InputError
from meterbook.series._clock import (
    DAY,
    GAP,
    HOUR,
    Clock,
    Flags,
    Floats,
    Indices,
    find_steps,
    thinned,
)
from meterbook.series._record import Method, Record
from meterbook.series._screening import Finding, apart, during, screen
from meterbook.series._track import WILD, false_readings, high_flow, late_readings, least_break

# These are our own choice, as those of ``_screening`` are.
JUMP = 30  # a step of this many times the usual high flow is no flow
ORDINARY = 3  # one of up to this many times may be a flow
END = 3  # within this many steps of an end,
MISREAD = 3  # a step of this many times any other is taken for a misread digit
RESTART_EVERY = 3  # a daily counter is seen to restart on at least one day in this many
ON_TIME = 60  # seconds from midnight within which a reading is taken to be at midnight
ODD = 1.5  # an advance is odd this far beyond the least or the most that was seen in such a time
FEWEST = 10  # steps from which a register's habits can be told

_TREATMENT = {
    "false reading": "The register left its track and came back, so the readings between were "
    "left out. Its advance across them is counted.",
    "late update": "The register stood still and then caught up, so the readings between were "
    "left out.",
    "daily restart": "The counter starts again each day. The first reading of a day is the "
    "volume since the restart. Where the day's last reading came before that, the step is a gap.",
    "misread": "The register falls so near an end of the log that a digit may be wrong. The "
    "volume of that step is unknown, so it is a gap.",
    "rollover": "The register was taken to have passed its last digit and gone on counting.",
    "reset": "The register falls by {fall} and does not come back, as when a meter is exchanged. "
    "The volume of such a step is unknown, so it is a gap. If the register rolled over instead, "
    "give the option rollover. If the readings before it were too high, delete them.",
    "backward step": "The fall of {fall} is subtracted, as reverse flow or as the correction of "
    "an earlier reading. If the meter was exchanged, name that step with the option exclude.",
}


def from_register(
    t: Floats,
    values: Floats,
    clock: Clock,
    max_step: float | None,
    method: Method,
    rollover: float | None,
    unit: float,
) -> Record:
    """Build the record of a cumulative register, whose volume across missing readings is known."""
    steps = find_steps(t, max_step)
    kept, volume, found = _increments(t, values, clock, rollover, unit)
    known = ~np.isnan(volume)
    if not known.any():
        raise InputError(
            "The register has no two readings in a row from which a volume follows. "
            "Check that the column is a cumulative register, and give more readings."
        )
    rows = kept[:-1][known]
    following = kept[1:][known]
    start = t[rows]
    end = t[following]
    volume = volume[known]
    across = (following - rows > 1) | np.isin(rows, steps.before_gap)
    warnings = list(_event_warnings(found, t[kept], values[kept], clock))
    if kept[0]:
        what = "lack a leading digit" if np.nansum(values[: kept[0]]) else "are blank or zero"
        warnings.append(
            f"The register's readings before {clock.show(t[kept[0]])} {what} "
            f"({count_text(int(kept[0]), 'row')}). They are not counted: the record starts then."
        )
    return Record(
        start,
        end - start,
        volume / (end - start),
        np.bincount(rows, minlength=len(t)) > 0,
        np.append(known[1:], False)[known],
        (float(t[kept[0]]), float(t[-1])),
        steps,
        clock,
        method,
        bridged=np.array([start[across], end[across], volume[across]]),
        events=sorted((time, name) for name, when in found.items() for time in when.tolist()),
        warnings=warnings,
    )


def _event_warnings(
    found: dict[str, Floats], t: Floats, values: Floats, clock: Clock
) -> Iterator[str]:
    """Yield a warning for each kind of event that was found, with how it was treated."""
    for name, when in found.items():
        if len(when) and name in _TREATMENT:
            after = np.minimum(t.searchsorted(when), len(t) - 1)
            fall = f"{(values[after - 1] - values[after]).sum():,.6g} m³"
            at = "at"
            if len(when) > 1:
                at = "the first at"
                fall += " in all"
            yield (
                f"The register has {count_text(len(when), name)}, {at} {clock.show(when[0])}. "
                + _TREATMENT[name].format(fall=fall)
            )


def _increments(
    t: Floats, values: Floats, clock: Clock, rollover: float | None, unit: float
) -> tuple[Indices, Floats, dict[str, Floats]]:
    """Difference a register, judging each step against the flows that the register usually sees.

    Return the rows that were kept, the volume between each pair (NaN if unknown), and the times of
    each kind of event. ``unit`` is the size in m³ of the unit that the register counts in: unless
    ``rollover`` says otherwise, it wraps at a power of ten of that unit.
    """
    rows = np.flatnonzero(~np.isnan(values))
    t = t[rows]
    values = values[rows]
    if rollover is not None and values.max() > rollover:
        raise InputError(
            f"The register reads {values.max():g} m³, more than the rollover of {rollover:g} m³. "
            "Give the reading at which it returns to zero."
        )
    high = high_flow(t, values)
    first = _first_reading(t, values, high, unit)
    rows = rows[first:]
    t = t[first:]
    values = values[first:]
    daily = bool(_daily_restarts(t, values).any())
    false = false_readings(t, values, high, restarts_daily=daily)
    late = np.zeros_like(false)
    late[~false] = late_readings(t[~false], values[~false])
    sound = ~false & ~late
    found = {"false reading": t[false], "late update": t[1:][late[:-1] & sound[1:]]}
    rows = rows[sound]
    t = t[sound]
    values = values[sound]

    volume, events = _judged_steps(t, values, high, clock, rollover, unit)
    return rows, volume, found | events


def _judged_steps(
    t: Floats, values: Floats, high: float, clock: Clock, rollover: float | None, unit: float
) -> tuple[Floats, dict[str, Floats]]:
    """Return the volume of each step between sound readings, and the times of its events."""
    found: dict[str, Floats] = {}
    volume = np.diff(values)
    plausible = high * np.diff(t)
    if rollover is None:
        restarts = _daily_restarts(t, values)
        found["daily restart"] = t[1:][restarts]
        volume[restarts] = _since_midnight(t, values, np.flatnonzero(restarts), clock)
    back = np.flatnonzero(volume < 0)
    old = values[back]
    new = values[back + 1]
    usual = plausible[back]
    wrapped, rolled = _wrap(old, new, usual, rollover, unit)
    if rollover is None:  # no register is so short that it fills up in a day
        rolled &= wrapped + old - new > high * DAY
    to_zero = (new >= 0) & (new < old / 2) & (new <= ORDINARY * usual) & (old - new > usual)
    reset = ~rolled & (to_zero | (old - new > least_break(values, plausible) * usual))
    # Reverse flow can take a register back through zero, which looks like a leap to its top.
    leap = np.flatnonzero(volume > WILD * plausible)
    leap = leap[np.isin(leap - 1, back) | np.isin(leap + 1, back)]
    unwound, under = _wrap(values[leap + 1], values[leap], plausible[leap], rollover, unit)
    volume[leap[under]] = -unwound[under]
    found["forward jump"] = t[1:][volume > JUMP * plausible]
    volume[back[rolled]] = wrapped[rolled]
    volume[back[reset]] = np.nan
    found["rollover"] = np.union1d(t[back[rolled] + 1], t[leap[under] + 1])
    misread = reset & ~to_zero & _near_end(back, len(volume))
    found["misread"] = t[back[misread] + 1]
    found["reset"] = t[back[reset & ~misread] + 1]
    found["backward step"] = t[back[~rolled & ~reset] + 1]
    return volume, found


def _near_end(steps: Indices, count: int) -> Flags:
    return ((steps < END) | (steps >= count - END)) & (count >= FEWEST)


def _first_reading(t: Floats, values: Floats, high: float, unit: float) -> int:
    """Return the first row after any zeros, or indices without a leading digit, and their leap."""
    plausible = high * np.diff(t)
    first = 0
    for i in np.flatnonzero(np.diff(values) > JUMP * plausible)[:2]:
        old, new = values[i : i + 2]
        top = unit * 10 ** np.ceil(np.log10(max(old / unit, 1e-9)))
        # Without its leading digits, the new index must follow on from the old one.
        cut_short = 0 < old <= top < new and (new - old) % top <= ORDINARY * plausible[i]
        cut_short &= i == first or (i < first + END and top > WILD * plausible[i])
        if cut_short or not values[: i + 1].any():
            first = int(i) + 1
    return first


def _daily_restarts(t: Floats, values: Floats) -> Flags:
    """Mark the steps in which a counter went back to zero, if it does so day after day."""
    back = values[1:] < values[:-1]
    falls = np.flatnonzero(back)
    falls = falls[values[falls + 1] < values[falls] / 2]
    if len(falls) < 2 or values.min() < 0:
        return np.zeros_like(back)
    steps = np.diff(t)
    usual = np.median(steps)
    when = t[1:][falls]
    daily = np.abs(np.diff(when) - DAY) <= HOUR + usual
    days = (t[-1] - t[0]) / DAY
    too_seldom = daily.mean() < 1 / RESTART_EVERY or len(when) < days / RESTART_EVERY
    if usual > DAY / 2 or too_seldom:
        return np.zeros_like(back)
    # Missing rows can hide a restart, where the counter has risen further by the next reading.
    day = (t - when[steps[falls].argmin()] + usual / 2) // DAY
    return back | ((np.diff(day) > 0) & (steps > GAP * usual))


def _since_midnight(t: Floats, values: Floats, restarts: Indices, clock: Clock) -> Floats:
    """Return the volume of each step with a restart: the new reading, or NaN if some is lost."""
    if not len(restarts):
        return np.empty(0)
    midnights = clock.edges(t[0] - DAY, t[-1] + DAY, "day")[1:-1]

    def at_midnight(when: Floats) -> Flags:
        return midnights.searchsorted(when - ON_TIME) < midnights.searchsorted(when + ON_TIME)

    start, end = t[restarts], t[restarts + 1]
    new = values[restarts + 1]
    whole = at_midnight(start) & (end - start < DAY)
    # A logger that stamps the start of each step has a whole step's volume at midnight.
    next_step = values[np.minimum(restarts + 2, len(t) - 1)] - new
    if np.median(new) > max(np.median(next_step) / 2, 0):
        whole |= at_midnight(end) & (end - start < GAP * np.median(np.diff(t)))
    return np.where(whole, new, np.nan)


def screen_register(record: Record, *, runs: bool) -> list[Finding]:
    """Return the suspect steps of a register. A steady advance is none, since its ends are read."""
    flow = record.value
    steps = np.arange(len(record.value))
    # The step that ends a standstill may hold some of its volume, so it belongs to it.
    found = [
        (first, stop, kind) if kind == "spike" else (first, min(stop + 1, len(flow)), "standstill")
        for first, stop, kind in screen(record.start, flow, runs=runs)
        if kind != "flat line"
    ]
    jumps = [time for time, name in record.events if name == "forward jump"]
    found += [(*during(record, time - 1e-3, time)[:2], "spike") for time in jumps]
    gaps = record.start.searchsorted(record.bridged[0])
    ends = _near_end(steps, len(steps))
    usual = np.ones(len(flow), dtype=bool)
    usual[gaps] = False
    for first, stop, _ in found:
        usual[first:stop] = False
    inner = flow[usual & ~ends]
    if np.count_nonzero(inner) < FEWEST / 2:
        return apart(found)
    wild = flow > MISREAD * np.abs(inner).max()
    wild |= flow < MISREAD * min(inner.min(), 0) - np.abs(inner).mean()
    wild[gaps] = False
    misread = [(i, i + 1, "misread") for i in steps[ends & wild]]
    odd = _odd_advances(record, gaps, usual & ~wild) if runs and len(gaps) else ()
    return apart([*misread, *odd, *found])


def _odd_advances(record: Record, gaps: Indices, usual: Flags) -> Iterator[Finding]:
    """Find the gaps whose mean flow is unlike that of any measured time of about their length."""
    volumes = (record.value * record.length)[usual]
    time, count = (np.append(0, np.cumsum(x)) for x in (record.length[usual], volumes))
    if time[-1] < DAY or len(volumes) < FEWEST:
        return
    # A register that sometimes stands still is coarse, and its least advance is its last digit.
    least_advance = np.abs(volumes[volumes != 0]).min()
    digit = least_advance if (volumes == 0).any() else 0.0
    widths = 2 ** np.floor(np.log2(np.minimum(record.length[gaps], time[-1] / 3)))
    for width in np.unique(widths):
        starts = time[time + width <= time[-1]][thinned(len(time))]
        means = (np.interp(starts + width, time, count) - np.interp(starts, time, count)) / width
        least = means.min()
        most = means.max()
        these = gaps[widths == width]
        flow = record.value[these]
        slack = digit / record.length[these]
        odd = flow + slack < min(least / ODD, least * ODD)
        odd |= flow - slack > max(most / ODD, most * ODD)
        yield from ((i, i + 1, "odd advance") for i in these[odd])


def _wrap(
    high: Floats, low: Floats, usual: Floats, rollover: float | None, unit: float
) -> tuple[Floats, Flags]:
    """Return the volume from high readings over the top to low ones, and if it is plausible."""
    digits = np.floor(np.log10(np.maximum(high / unit, 1e-9)) + 1e-12) + 1
    top = unit * 10**digits if rollover is None else rollover
    volume = top - high + low
    most = ORDINARY if rollover is None else WILD  # a stated rollover is believed more readily
    plausible = (low >= 0) & (volume <= most * usual) & (low < high / 2)
    if rollover is None:
        plausible &= high > top / 2
    return volume, plausible
