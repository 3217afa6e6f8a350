"""What a total refuses, and what it warns about."""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from helpers._display import count_text
from helpers.errors import InputError, suggest
from helpers.flow.volumes import LARGEST
from meterbook.series._clock import DAY, HOUR, Clock, Floats, Times, duration_text
from meterbook.series._fill import FEW, Fill
from meterbook.series._record import Record

LONG = 180 * DAY  # a gap from this length on may be a mistyped year


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an option that is not one of its choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"The option {name} cannot be {value!r}. {suggest(str(value), choices)}")


def check_readings(times: ArrayLike, values: ArrayLike) -> tuple[Times, Floats]:
    """Return the readings as arrays, or refuse them."""
    instants, numbers = np.asarray(times), np.asarray(values, dtype=float)
    if instants.dtype.kind != "M" or instants.ndim != 1 or instants.shape != numbers.shape:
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


def check_period(record: Record, start: float, end: float, clock: Clock) -> None:
    """Refuse a period that is empty or lies outside the log."""
    first, last = record.span
    log = f"The readings run from {clock.show(first)} to {clock.show(last)}."
    if start >= last or end <= first:
        asked = f"starts at {clock.show(start)}" if start >= last else f"ends at {clock.show(end)}"
        raise InputError(
            f"The period {asked}, so it holds no readings. {log} Correct the options start and end."
        )
    if start >= end:
        raise InputError(
            f"The period starts at {clock.show(start)} and ends at {clock.show(end)}. "
            "Give an end that is later than the start."
        )


def check_gaps(record: Record, a: Floats, b: Floats, gaps: str, clock: Clock) -> list[str]:
    """Refuse gaps that may not or cannot be filled, and warn of a date that looks mistyped."""
    if len(a) and gaps == "refuse":
        raise InputError(
            f"The period has {count_text(len(a), 'gap')}, {duration_text(float((b - a).sum()))} in "
            f"all, the first from {clock.show(a[0])} to {clock.show(b[0])}. Set the option gaps "
            "to 'fill' to estimate them, or to 'skip' for the measured part alone."
        )
    warnings = []
    for i in np.flatnonzero(b - a > LONG)[:3]:
        before = int(record.start.searchsorted((a[i] + b[i]) / 2))
        beyond = min(before, len(record.start) - before)
        stray = 0 < beyond <= min(3, len(record.start) / 10)
        gap = f"Nothing was measured from {clock.show(a[i])} to {clock.show(b[i])}"
        if gaps == "fill" and (stray or b[i] - a[i] > 10 * record.length.sum()):
            why = "over ten times as long as the whole record"
            if stray:
                why = f"which sets {count_text(beyond, 'reading')} apart from the rest"
            raise InputError(
                f"{gap}, {why}. Is a year mistyped? Correct it, choose the period with the "
                "options start and end, or set the option gaps to 'skip'."
            )
        warnings.append(f"{gap}. Check that no year is mistyped.")
    return warnings


def period_warnings(record: Record, start: float, end: float, clock: Clock) -> list[str]:
    """Warn of a period that reaches beyond the log."""
    first, last = record.span
    beyond = (("starts", first - start, "before", first), ("ends", end - last, "after", last))
    return [
        f"The period {verb} {duration_text(seconds)} {side} the readings do, at "
        f"{clock.show(time)}. That time is a gap."
        for verb, seconds, side, time in beyond
        if seconds > 1e-6
    ]


def step_warnings(record: Record, spot: bool, register: bool, clock: Clock) -> list[str]:
    """Warn of steps too long for the readings to stand for them."""
    warnings = []
    if spot and record.steps.usual > 4.5 * HOUR:
        warnings.append(
            f"Readings {duration_text(record.steps.usual)} apart cannot trace a daily cycle, so "
            "the sampling term may miss the bias of always reading at the same times of day. If "
            "each reading is a mean over its step, say so with the option averaged."
        )
    if record.steps.grid and not register:
        step = duration_text(record.steps.grid)
        warnings.append(
            f"Every step is a multiple of {step}. The log was taken as irregular, so each reading "
            "stands for its whole step. If rows are missing instead, set the option max_step to "
            f"'{step}'."
        )
    longest = int(record.length.argmax())
    if record.length[longest] > max(LONG, 10 * record.steps.usual):
        warnings.append(
            f"One step, from {clock.show(record.start[longest])}, lasts "
            f"{duration_text(record.length[longest])}. Check that no year is mistyped."
        )
    return warnings


def fill_warnings(fill: Fill, missing: float, duration: float) -> list[str]:
    """Warn of gaps whose error is not well known."""
    warnings = []
    bounded = fill.stretches == 0
    if bounded.any():
        warnings.append(
            f"There is too little data to learn the error of filling "
            f"{count_text(int(bounded.sum()), 'gap')} (up to "
            f"{duration_text(fill.gap_length[bounded].max())} long) from known stretches of the "
            "same length and time of day. The interval is conservative instead: it allows any flow "
            "that the record shows, and at least 100 % of the filled volume either way."
        )
    rough = ~bounded & (fill.stretches < FEW)
    if rough.any():
        warnings.append(
            f"There is little data to learn the error of filling "
            f"{count_text(int(rough.sum()), 'gap')} (up to "
            f"{duration_text(fill.gap_length[rough].max())} long): as few as "
            f"{int(fill.stretches[rough].min())} known stretches of that length. The interval is "
            "widened for this, but cannot allow for events that the record does not show."
        )
    if (fill.limit == 0).any():
        warnings.append(
            "The flow in the record never departs from its pattern, so filling shows no error. "
            "That holds only if the flow went on unchanged in the gaps and the meter was not stuck."
        )
    if missing > 0.25 * duration:
        warnings.append(
            f"{100 * missing / duration:.0f} % of the period is estimated, not measured. The "
            "interval assumes that the gaps have nothing to do with the flow."
        )
    return warnings
