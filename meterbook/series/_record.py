"""Readings of every kind, put into one form: stretches of time, each with a mean flow."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from helpers._display import count_text
from helpers.errors import InputError
from meterbook.series._clock import Clock, Flags, Floats, Indices, Steps, blocks, find_steps


@dataclass(frozen=True)
class Record:
    """The measured stretches of a log, in seconds and m³/s.

    Attributes:
        start, length: When each stretch begins and how long it lasts.
        value: The flow that each stretch's reading stands for.
        used: For each row of the log, whether a stretch comes from it.
        joined: Whether the next stretch begins where this one ends.
        span: The time that the log covers, blank rows included.
        sloped: Whether flow runs in a straight line to the next value (the trapezoid rule). The
            last reading of a run then has a stretch of no length.
        bridged: For a register, the start, end and known volume of each stretch without readings.
    """

    start: Floats
    length: Floats
    value: Floats
    used: Flags
    joined: Flags
    span: tuple[float, float]
    steps: Steps
    sloped: bool = False
    bridged: Floats = field(default_factory=lambda: np.empty((3, 0)))
    events: list[tuple[float, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def rows(self) -> Indices:
        """The row of the log that each stretch comes from."""
        return np.flatnonzero(self.used)

    def holes(self, start: float, end: float) -> tuple[Floats, Floats]:
        """Return each gap that reaches into a period, whole, with those beyond the log's ends."""
        last = np.flatnonzero(~self.joined)
        a = np.concatenate([[min(start, self.span[0])], self.start[last] + self.length[last]])
        b = np.concatenate([self.start[:1], self.start[last[:-1] + 1], [max(end, self.span[1])]])
        keep = np.minimum(b, end) - np.maximum(a, start) > 1e-6
        return a[keep], b[keep]

    def weights(self, start: float, end: float) -> tuple[slice, Floats]:
        """Return the stretches that a period touches, and the seconds for which each counts."""
        first = max(int(self.start.searchsorted(start, side="right")) - 1, 0)
        stop = int(self.start.searchsorted(end))
        if not self.sloped and start <= self.span[0] and end >= self.span[1]:
            return slice(0, stop), self.length
        seconds = self.length[first:stop].copy()
        later = seconds / 2 if self.sloped else seconds[:0]
        for i in {first, stop - 1} if stop > first else ():
            length = self.length[i]
            low, high = (min(max(x - self.start[i], 0.0), length) for x in (start, end))
            seconds[i - first] = high - low
            if self.sloped and length > 0:
                later[i - first] = (high**2 - low**2) / (2 * length)
        if self.sloped:
            seconds = np.append(seconds - later, 0.0)
            seconds[1:] += later
            stop = min(stop + 1, len(self.start))
        return slice(first, stop), seconds[: stop - first]

    def stretches(self) -> tuple[Floats, Floats, Floats]:
        """Return the start, length and mean flow of the stretches that have a length."""
        if not self.sloped:
            return self.start, self.length, self.value
        i = np.flatnonzero(self.joined)
        return self.start[i], self.length[i], (self.value[i] + self.value[i + 1]) / 2


def from_readings(
    t: Floats,
    values: Floats,
    clock: Clock,
    *,
    volumes: bool,
    sloped: bool,
    at_end: bool,
    max_step: float | None,
) -> Record:
    """Build the record of flow rates, or of volumes per interval. It overwrites ``t``."""
    known = ~np.isnan(values)
    if not volumes and (every := _rows_apart(known)) > 1:
        rows = known.copy()  # a long blank at either end is still a gap
        rows[0] |= not known[:every].any()
        rows[-1] |= not known[-every:].any()
        options = {"volumes": volumes, "sloped": sloped, "at_end": at_end}
        record = from_readings(t[rows], values[rows], clock, max_step=max_step, **options)
        note = f"One row in {every} has a reading, and the blanks between are not taken as gaps."
        steps = replace(record.steps, note=f"{note} {record.steps.note}")
        return replace(record, used=known, steps=steps)
    with ThreadPoolExecutor(1) as spare:  # on a long log, fresh memory costs more than the sums
        measured = spare.submit(values.__getitem__, known)
        steps = find_steps(-t[::-1] if at_end else t, max_step)
    hold, before_gap = steps.hold, steps.before_gap
    if at_end:
        hold, before_gap = hold[::-1], len(t) - 2 - before_gap
    calendar = clock.calendar_step(t, -steps.usual if at_end else steps.usual)
    if calendar is not None and max_step is None:
        open_ended = np.append(before_gap + 1, 0) if at_end else np.append(before_gap, -1)
        hold[open_ended] = calendar[open_ended]
    if at_end:
        t -= hold
    joined = np.append(known[1:], False)
    joined[before_gap] = False
    span = float(t[0]), float(t[-1] + (0.0 if sloped else hold[-1]))
    start, length = _close_up(t, known), _close_up(hold, known)
    value, joined = measured.result(), joined[known]
    if volumes:
        value /= length
    if sloped:
        length[~joined] = 0.0
        if not joined.any():
            raise InputError(
                "The trapezoid rule needs two readings in a row, and a gap follows every one. "
                "Use the rule 'hold'."
            )
    return Record(start, length, value, known, joined, span, steps, sloped)


def _rows_apart(known: Flags) -> int:
    """Return k if readings come in every k-th row, as a slower channel's do in a shared log."""
    if not 8 <= np.count_nonzero(known) <= len(known) / 2 + 1:
        return 1
    apart = np.diff(np.flatnonzero(known))
    return int(apart.min()) if np.mean(apart == apart.min()) >= 0.9 else 1


def _close_up(x: Floats, keep: Flags) -> Floats:
    """Return ``x[keep]`` in the memory of ``x``."""
    count = 0
    for part in blocks(len(x)):
        kept = x[part][keep[part]]
        x[count : count + len(kept)] = kept
        count += len(kept)
    return x[:count]


def from_register(
    t: Floats,
    values: Floats,
    clock: Clock,
    *,
    rollover: float | None,
    unit: float,
    max_step: float | None,
) -> Record:
    """Build the record of a cumulative register, whose volume across missing readings is known."""
    steps = find_steps(t, max_step)
    found = find_increments(t, values, clock, rollover, unit)
    known = ~np.isnan(found.volume)
    if not known.any():
        raise InputError(
            "The register has no two readings in a row from which a volume follows. "
            "Check that the column is a cumulative register, and give more readings."
        )
    rows, following = found.rows[:-1][known], found.rows[1:][known]
    start, end, volume = t[rows], t[following], found.volume[known]
    across = (following - rows > 1) | np.isin(rows, steps.before_gap)
    return Record(
        start,
        end - start,
        volume / (end - start),
        np.bincount(rows, minlength=len(t)) > 0,
        np.append(known[1:], False)[known],
        (float(t[0]), float(t[-1])),
        steps,
        bridged=np.array([start[across], end[across], volume[across]]),
        events=found.events,
        warnings=found.warnings,
    )


@dataclass(frozen=True)
class Increments:
    """The rows that were kept, the volume between each pair (NaN if unknown), and the events."""

    rows: Indices
    volume: Floats
    events: list[tuple[float, str]]
    warnings: list[str]


_TREATMENT = {
    "false reading": "The register jumped and came back, so the readings between were left out.",
    "rollover": "The register was taken to have passed its last digit and gone on counting.",
    "reset": "The volume of such a step is unknown, so it is a gap. If the register rolled over "
    "instead, give the option rollover.",
    "backward step": "This counts as reverse flow, or as the correction of an earlier reading.",
    "forward jump": "This is over 30 times the usual high flow, and was counted. If the meter was "
    "exchanged, total the two parts apart with the options start and end.",
}


def find_increments(
    t: Floats, values: Floats, clock: Clock, rollover: float | None, unit: float
) -> Increments:
    """Difference a register, judging each step against the flows that the register usually sees.

    ``unit`` is the size in m³ of the unit that the register counts in: unless ``rollover`` says
    otherwise, it wraps at a power of ten of that unit.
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
    for name, which in (
        ("rollover", rolled),
        ("reset", reset),
        ("backward step", ~rolled & ~reset),
    ):
        found[name] = t[back[which] + 1]
    found["rollover"] = np.union1d(found["rollover"], t[leap[under] + 1])

    warnings = [
        f"The register has {count_text(len(when), name)}, "
        f"{'at' if len(when) == 1 else 'the first at'} {clock.show(when[0])}. {_TREATMENT[name]}"
        for name, when in found.items()
        if len(when)
    ]
    events = sorted((time, name) for name, when in found.items() for time in when.tolist())
    return Increments(rows, volume, events, warnings)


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
