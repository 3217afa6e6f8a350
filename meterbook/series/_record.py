"""Readings of every kind, put into one form: stretches of time, each with a mean flow.

Rates and volumes go through ``from_readings``. A cumulative register goes through
``_register.from_register``. To both, a reading of NaN is missing.
"""

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from helpers._display import count_text
from helpers.errors import InputError, suggest, unmasked
from helpers.flow.volumes import LARGEST
from meterbook.series import _clock
from meterbook.series._clock import Clock, Flags, Floats, Indices, Steps, Times, duration_text
from meterbook.series._events import silence_warnings, silent_steps

LONG = 180 * _clock.DAY  # a gap or a step from this length on may be a mistyped year
OUT_OF_SCALE = 10  # so may a gap of this many times the record, or a step of as many usual ones,
STRAY = 3  # or a gap that sets apart no more than this many readings,
STRAY_ONE_IN = 10  # and than one in this many
LONG_GAPS_CHECKED = 3
COARSEST_FOR_A_DAY = 4.5 * _clock.HOUR  # spot readings further apart cannot trace a daily cycle
FEWEST_SLOW = 8  # the readings that it takes to tell a slower channel from a log with gaps,
EVENLY = 0.9  # and the share of them that must be equally many rows apart


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an option that is not one of its choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"The option {name} cannot be {value!r}. {suggest(str(value), choices)}")


@dataclass(frozen=True)
class Method:
    """What a reading stands for. ``total_flow`` explains these options."""

    kind: str
    rule: str
    averaged: bool
    stamp: str
    silence: str | None = None

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, ("rate", "volume", "register"))
        check_choice("rule", self.rule, ("hold", "trapezoid"))
        check_choice("stamp", self.stamp, ("start", "end"))
        check_choice("silence", self.silence or "gap", ("gap", "unchanged", "zero"))
        if self.rule == "trapezoid" and (not self.spot or self.stamp == "end" or self.by_events):
            raise InputError(
                "The trapezoid rule is for flow rates read at an instant, not for means, volumes "
                "or registers, nor with the stamp at the end, nor across a silence. Leave out the "
                "option rule."
            )
        if self.silence == "unchanged" and self.kind == "volume":
            raise InputError("A volume counts once. If a row is an event, set silence to 'zero'.")
        if self.kind == "register" and self.stamp == "end":
            raise InputError("A register is read at an instant. Leave out the option stamp.")

    @property
    def by_events(self) -> bool:
        """Whether the flow in a time without rows is known."""
        return self.silence in ("unchanged", "zero") and self.kind != "register"

    @property
    def spot(self) -> bool:
        """Whether a reading is the flow at one instant, and the flow may change before the next."""
        return self.kind == "rate" and not self.averaged and self.silence != "unchanged"

    def note(self) -> str:
        """Return the method in a sentence."""
        if self.kind == "register":
            return (
                "The readings are a cumulative register: the volume across missing ones is known."
            )
        if self.silence == "unchanged":
            return (
                "That assumes that the logger wrote every change, so the budget has nothing for "
                "the flow between rows, nor for a change too small to write."
            )
        if self.rule == "trapezoid":
            return "The flow runs straight from each reading to the next, and ends at the last."
        if self.spot and self.stamp == "end":
            return "Each rate holds since the reading before, and the first for one step."
        if self.spot:
            return "Each rate holds until the next reading, and the last for one step."
        what = "volume" if self.kind == "volume" else "mean flow"
        if self.stamp == "end":
            return f"Each reading is the {what} of the one step that ends at its time."
        return (
            f"Each reading is the {what} of the one step that starts at its time. If the logger "
            "stamps the end of the step, set the option stamp to 'end'."
        )


@dataclass(frozen=True)
class Record:
    """The measured stretches of a log, in seconds and m³/s.

    Attributes:
        start, length: When each stretch begins and how long it lasts.
        value: The flow that each stretch's reading stands for.
        used: For each row of the log, whether a stretch comes from it.
        joined: Whether the next stretch begins where this one ends.
        span: The time that the log covers, blank rows included.
        bridged: For a register, the start, end and known volume of each stretch without readings.
    """

    start: Floats
    length: Floats
    value: Floats
    used: Flags
    joined: Flags
    span: tuple[float, float]
    steps: Steps
    clock: Clock
    method: Method
    warnings: list[str]
    bridged: Floats = field(default_factory=lambda: np.empty((3, 0)))
    events: list[tuple[float, str]] = field(default_factory=list)

    @property
    def sloped(self) -> bool:
        """Whether flow runs straight to the next value. A run's last stretch then has no length."""
        return self.method.rule == "trapezoid"

    @property
    def silence(self) -> str | None:
        """What a time without rows means. If "zero", joined stretches need not touch."""
        return self.method.silence if self.method.by_events else None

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
        if self.silence == "zero":
            keep[[0, -1]] &= ~self.used[[0, -1]]
        return a[keep], b[keep]

    def lead_in_notes(self, start: float) -> Iterator[str]:
        """Say so if a period from ``start`` leaves out the blank rows that the log begins with."""
        if self.span[0] < start == self.start[0]:
            yield (
                f"The log has no reading in its first {duration_text(start - self.span[0])}, and "
                "that time is left out. To estimate it too, set the option start to "
                f"'{self.clock.show(self.span[0])}'."
            )

    def lasting(self, end: float) -> "Record":
        """Return the record with its last value held until ``end``, if a silence means that."""
        if self.silence != "unchanged" or end <= self.span[1] or not self.used[-1]:
            return self
        length = np.append(self.length[:-1], end - self.start[-1])
        return replace(self, length=length, span=(self.span[0], end))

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
        if self.silence == "zero":
            end = self.start + self.length
            idle = np.append(self.start[1:], self.span[1]) - end
            i = np.flatnonzero(self.joined & (idle > 1e-6))
            pairs = (self.start, end[i]), (self.length, idle[i]), (self.value, 0.0)
            start, length, value = (np.insert(x, i + 1, silent) for x, silent in pairs)
            return start, length, value
        if not self.sloped:
            return self.start, self.length, self.value
        i = np.flatnonzero(self.joined)
        return self.start[i], self.length[i], (self.value[i] + self.value[i + 1]) / 2

    def show(self, start: float, end: float) -> str:
        """Return a stretch of time for a message."""
        return f"{self.clock.show(start)} to {self.clock.show(end)}"

    def check_period(self, start: float, end: float) -> list[str]:
        """Refuse a period that is empty or lies outside the log, and warn if it reaches beyond."""
        first, last = self.span
        show = self.clock.show
        if max(start, first) >= min(end, last):
            raise InputError(
                f"The period starts at {show(start)} and ends at {show(end)}, so it holds no "
                f"readings. The readings run from {self.show(first, last)}. Correct the options "
                "start and end, with an end that is later than the start."
            )
        warnings = []
        if first - start > 1e-6:
            warnings.append(
                f"The period starts {duration_text(first - start)} before the readings do, at "
                f"{show(first)}. {_time_beyond(silent=self.silence == 'zero')}"
            )
        if end - last > 1e-6:
            warnings.append(
                f"The period ends {duration_text(end - last)} after the readings do, at "
                f"{show(last)}. {_time_beyond(silent=self.silence is not None)}"
            )
        return warnings

    def check_gaps(self, a: Floats, b: Floats, gaps: str) -> list[str]:
        """Refuse gaps that may not or cannot be filled, and warn of a date that looks mistyped."""
        if len(a) and gaps == "refuse":
            raise InputError(
                f"The period has {count_text(len(a), 'gap')}, {duration_text((b - a).sum())} in "
                f"all, the first from {self.show(a[0], b[0])}. Set the option gaps to 'fill' to "
                "estimate them, or to 'skip' for the measured part alone."
            )
        warnings = []
        for i in np.flatnonzero(b - a > LONG)[:LONG_GAPS_CHECKED]:
            before = int(self.start.searchsorted((a[i] + b[i]) / 2))
            beyond = min(before, len(self.start) - before)
            stray = 0 < beyond <= min(STRAY, len(self.start) / STRAY_ONE_IN)
            gap = f"Nothing was measured from {self.show(a[i], b[i])}"
            if gaps == "fill" and (stray or b[i] - a[i] > OUT_OF_SCALE * self.length.sum()):
                why = "over ten times as long as the whole record"
                if stray:
                    why = f"which sets {count_text(beyond, 'reading')} apart from the rest"
                raise InputError(
                    f"{gap}, {why}. Is a year mistyped? Correct it, choose the period with the "
                    "options start and end, or set the option gaps to 'skip'."
                )
            warnings.append(f"{gap}. Check that no year is mistyped.")
        return warnings

    def step_warnings(self) -> Iterator[str]:
        """Warn of steps too long for the readings to stand for them."""
        if self.method.spot and self.steps.usual > COARSEST_FOR_A_DAY:
            yield (
                f"Readings {duration_text(self.steps.usual)} apart cannot trace a daily cycle, so "
                "the sampling term may miss the bias of always reading at the same times of day. "
                "If each reading is a mean over its step, say so with the option averaged."
            )
        if self.steps.grid and self.method.kind != "register":
            step = duration_text(self.steps.grid)
            yield (
                f"Every step is a multiple of {step}. The log was taken as irregular, so each "
                "reading stands for its whole step. If rows are missing instead, set the option "
                f"max_step to '{step}'."
            )
        longest = int(self.length.argmax())
        if self.length[longest] > max(LONG, OUT_OF_SCALE * self.steps.usual):
            when = self.clock.show(self.start[longest])
            lasts = duration_text(self.length[longest])
            yield f"One step, from {when}, lasts {lasts}. Check that no year is mistyped."


def _time_beyond(*, silent: bool) -> str:
    if silent:
        return "That time is a silence, if the logger was running."
    return "That time is a gap."


def from_readings(
    t: Floats, values: Floats, clock: Clock, max_step: float | None, method: Method
) -> Record:
    """Build the record of flow rates, or of volumes per interval. It overwrites ``t``."""
    known = ~np.isnan(values)
    volumes = method.kind == "volume"
    sloped = method.rule == "trapezoid"
    at_end = method.stamp == "end"
    every = 1 if volumes or method.by_events else _rows_apart(known)
    if every > 1:
        return _from_slower_channel(t, values, clock, max_step, method, every)
    with ThreadPoolExecutor(1) as spare:  # on a long log, fresh memory costs more than the sums
        measured = spare.submit(values.__getitem__, known)
        rows_ahead = (-t[::-1], values[::-1]) if at_end else (t, values)
        if method.by_events:
            steps = silent_steps(*rows_ahead, str(method.silence), max_step, volumes=volumes)
        else:
            steps = _clock.find_steps(rows_ahead[0], max_step)
        warnings = [] if method.silence else silence_warnings(*rows_ahead, steps, volumes=volumes)
    hold = steps.hold
    before_gap = steps.before_gap
    if at_end:
        hold = hold[::-1]
        before_gap = len(t) - 2 - before_gap
    calendar = clock.calendar_step(t, -steps.usual if at_end else steps.usual)
    if calendar is not None and max_step is None and not method.by_events:
        open_ended = np.append(before_gap + 1, 0) if at_end else np.append(before_gap, -1)
        hold[open_ended] = calendar[open_ended]
    if at_end:
        t -= hold
    joined = np.append(known[1:], False)
    joined[before_gap] = False
    end = t[-1] if sloped else t[-1] + hold[-1]
    span = float(t[0]), float(end)
    start = _close_up(t, known)
    length = _close_up(hold, known)
    value = measured.result()
    joined = joined[known]
    if volumes:
        value /= length
    if sloped:
        length[~joined] = 0.0
        if not joined.any():
            raise InputError(
                "The trapezoid rule needs two readings in a row, and a gap follows every one. "
                "Use the rule 'hold'."
            )
    return Record(start, length, value, known, joined, span, steps, clock, method, warnings)


def _from_slower_channel(
    t: Floats, values: Floats, clock: Clock, max_step: float | None, method: Method, every: int
) -> Record:
    """Build the record of a channel with a reading in one row of ``every``, from those rows."""
    known = ~np.isnan(values)
    rows = known.copy()  # a long blank at either end is still a gap
    rows[0] |= not known[:every].any()
    rows[-1] |= not known[-every:].any()
    record = from_readings(t[rows], values[rows], clock, max_step, method)
    note = f"One row in {every} has a reading, and the blanks between are not taken as gaps."
    steps = replace(record.steps, note=f"{note} {record.steps.note}")
    return replace(record, used=known, steps=steps)


def _rows_apart(known: Flags) -> int:
    """Return k if readings come in every k-th row, as a slower channel's do in a shared log."""
    if not FEWEST_SLOW <= np.count_nonzero(known) <= len(known) / 2 + 1:
        return 1
    apart = np.diff(np.flatnonzero(known))
    return int(apart.min()) if np.mean(apart == apart.min()) >= EVENLY else 1


def _close_up(x: Floats, keep: Flags) -> Floats:
    """Return ``x[keep]`` in the memory of ``x``."""
    count = 0
    for part in _clock.blocks(len(x)):
        kept = x[part][keep[part]]
        x[count : count + len(kept)] = kept
        count += len(kept)
    return x[:count]


def check_readings(times: ArrayLike, values: ArrayLike) -> tuple[Times, Floats]:
    """Return the readings as arrays, or refuse them."""
    instants = np.asarray(times)
    numbers = unmasked(values)
    timed = instants.dtype.kind == "M" and not np.ma.is_masked(times)
    if not timed or instants.ndim != 1 or instants.shape != numbers.shape:
        raise InputError("Give the times as a datetime64 array in UTC, and one value for each.")
    if len(instants) < 2:
        raise InputError(
            f"A total needs at least two readings, to show the step, and there is "
            f"{'only one' if len(instants) else 'none'}. Give a longer record."
        )
    if np.isnan(numbers).all():
        raise InputError("Every reading is missing. Choose a column that holds numbers.")
    if max(np.nanmax(numbers), -np.nanmin(numbers)) > LARGEST:
        row = int(np.argmax(np.abs(numbers) > LARGEST))
        raise InputError(
            f"The reading at {instants[row].astype('datetime64[s]')} UTC is {numbers[row]:g} in SI "
            "units, which no meter measures. Correct it, or mark it as missing."
        )
    return instants, numbers
