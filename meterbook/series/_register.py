"""The record of a cumulative register, with its rollovers, resets and false readings."""

import numpy as np

from helpers._display import count_text
from helpers.errors import InputError
from meterbook.series._clock import Clock, Flags, Floats, Indices, find_steps
from meterbook.series._record import Record

_TREATMENT = {
    "false reading": "The register jumped and came back, so the readings between were left out.",
    "rollover": "The register was taken to have passed its last digit and gone on counting.",
    "reset": "The volume of such a step is unknown, so it is a gap. If the register rolled over "
    "instead, give the option rollover.",
    "backward step": "This counts as reverse flow, or as the correction of an earlier reading.",
    "forward jump": "This is over 30 times the usual high flow, and was counted. If the meter was "
    "exchanged, total the two parts apart with the options start and end.",
}


def from_register(
    t: Floats,
    values: Floats,
    clock: Clock,
    max_step: float | None,
    rollover: float | None,
    unit: float,
) -> Record:
    """Build the record of a cumulative register, whose volume across missing readings is known."""
    steps = find_steps(t, max_step)
    kept, volume, found = _increments(t, values, rollover, unit)
    known = ~np.isnan(volume)
    if not known.any():
        raise InputError(
            "The register has no two readings in a row from which a volume follows. "
            "Check that the column is a cumulative register, and give more readings."
        )
    rows, following = kept[:-1][known], kept[1:][known]
    start, end, volume = t[rows], t[following], volume[known]
    across = (following - rows > 1) | np.isin(rows, steps.before_gap)
    warnings = [
        f"The register has {count_text(len(when), name)}, "
        f"{'at' if len(when) == 1 else 'the first at'} {clock.show(when[0])}. {_TREATMENT[name]}"
        for name, when in found.items()
        if len(when)
    ]
    return Record(
        start,
        end - start,
        volume / (end - start),
        np.bincount(rows, minlength=len(t)) > 0,
        np.append(known[1:], False)[known],
        (float(t[0]), float(t[-1])),
        steps,
        bridged=np.array([start[across], end[across], volume[across]]),
        events=sorted((time, name) for name, when in found.items() for time in when.tolist()),
        warnings=warnings,
    )


def _increments(
    t: Floats, values: Floats, rollover: float | None, unit: float
) -> tuple[Indices, Floats, dict[str, Floats]]:
    """Difference a register, judging each step against the flows that the register usually sees.

    Return the rows that were kept, the volume between each pair (NaN if unknown), and the times of
    each kind of event. ``unit`` is the size in m³ of the unit that the register counts in: unless
    ``rollover`` says otherwise, it wraps at a power of ten of that unit.
    """
    rows = np.flatnonzero(~np.isnan(values))
    t, values = t[rows], values[rows]
    if rollover is not None and values.max() > rollover:
        raise InputError(
            f"The register reads {values.max():g} m³, more than the rollover of {rollover:g} m³. "
            "Give the reading at which it returns to zero."
        )
    high = _high_flow(t, values)
    false = _false_readings(t, values, high)
    found = {"false reading": t[false]}
    rows, t, values = rows[~false], t[~false], values[~false]

    volume, plausible = np.diff(values), high * np.diff(t)
    back = np.flatnonzero(volume < 0)
    old, new, usual = values[back], values[back + 1], plausible[back]
    wrapped, rolled = _wrap(old, new, usual, rollover, unit)
    to_zero = (new >= 0) & (new < old / 2) & (new <= 3 * usual) & (old - new > usual)
    reset = ~rolled & (to_zero | (old - new > 10 * usual))
    # Reverse flow can take a register back through zero, which looks like a leap to its top.
    leap = np.flatnonzero(volume > 10 * plausible)
    leap = leap[np.isin(leap - 1, back) | np.isin(leap + 1, back)]
    unwound, under = _wrap(values[leap + 1], values[leap], plausible[leap], rollover, unit)
    volume[leap[under]] = -unwound[under]
    found["forward jump"] = t[1:][volume > 30 * plausible]
    volume[back[rolled]] = wrapped[rolled]
    volume[back[reset]] = np.nan
    found["rollover"] = np.union1d(t[back[rolled] + 1], t[leap[under] + 1])
    found["reset"], found["backward step"] = t[back[reset] + 1], t[back[~rolled & ~reset] + 1]
    return rows, volume, found


def _wrap(
    high: Floats, low: Floats, usual: Floats, rollover: float | None, unit: float
) -> tuple[Floats, Flags]:
    """Return the volume from high readings over the top to low ones, and if it is plausible."""
    digits = np.floor(np.log10(np.maximum(high / unit, 1e-9)) + 1e-12) + 1
    top = unit * 10**digits if rollover is None else rollover
    volume = top - high + low
    plausible = (low >= 0) & (volume <= (3 if rollover is None else 10) * usual) & (low < high / 2)
    if rollover is None:
        plausible &= high > top / 2
    return volume, plausible


def _high_flow(t: Floats, values: Floats) -> float:
    """Return a high but ordinary flow: the ninth decile, which a few false steps cannot move."""
    flow = np.diff(values) / np.diff(t)
    forward = flow[flow > 0]
    moving = forward if 2 * len(forward) >= np.count_nonzero(flow) else -flow[flow < 0]
    if len(moving) == 0:
        return 0.0
    if len(moving) < 20:
        return float(np.quantile(moving, 0.5, method="lower")) * 1.5
    return float(np.quantile(moving, 0.9, method="lower"))


def _false_readings(t: Floats, values: Floats, high: float) -> Flags:
    """Mark the readings between a wild step and the wild step that undoes it."""
    change = np.diff(values)
    wild = np.flatnonzero(np.abs(change) > 10 * high * np.diff(t))
    leave, back = wild[:-1], wild[1:]
    across = values[back + 1] - values[leave]
    smaller = np.minimum(np.abs(change[leave]), np.abs(change[back]))
    undone = (change[leave] * change[back] < 0) & (across >= 0) & (across < smaller / 2)
    undone &= across <= 3 * high * (t[back + 1] - t[leave])
    # Two resets or two bursts with a long, ordinary record between them are not one fault.
    undone &= (back - leave <= 10) | (values[leave + 1] == values[back])
    false = np.zeros(len(t), dtype=bool)
    for first, last in zip(leave[undone], back[undone], strict=True):
        if not false[first]:
            false[first + 1 : last + 1] = True
    return false
