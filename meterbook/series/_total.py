"""The total of a series of readings, with its budget."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import tzinfo
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from helpers._display import count_text
from helpers.errors import InputError, suggest
from helpers.flow.volumes import LARGEST, Volume, combine
from meterbook.series._clock import DAY, HOUR, Clock, Floats, Indices, Times, duration_text
from meterbook.series._gaps import FEW, Fill, fill_gaps
from meterbook.series._record import Record, from_readings, from_register
from meterbook.series._terms import (
    SHARED,
    BoundTerm,
    EdgeSampling,
    ErrorTerm,
    Filled,
    SpotSampling,
    edge_sampling,
    spot_sampling,
)

DUST = 1e-13  # a term below this fraction of the volume is the arithmetic's own rounding

LONG = 180 * DAY  # a gap from this length on may be a mistyped year


@dataclass(frozen=True, kw_only=True)
class Period(Volume):
    """The volume of a flow series between two instants.

    Attributes:
        start, end: The period, in UTC. It includes the start and excludes the end.
        measured_volume, filled_volume: The parts that were measured and estimated, in m³.
        missing_time: The seconds for which the volume was not measured.
        readings: The number of readings that count.
        shared: For each shared error, the signed change of the volume, in m³, when the error is
            one standard uncertainty. Its covariance between two periods is the product of theirs.
    """

    start: np.datetime64
    end: np.datetime64
    measured_volume: float
    filled_volume: float
    missing_time: float
    readings: int
    shared: Mapping[str, float]
    _record: Record = field(repr=False, compare=False)
    _bounds: tuple[float, float] = field(repr=False, compare=False)

    def weights(self) -> tuple[Indices, Floats]:
        """Return the rows of the readings that count, and the seconds for which each counts."""
        part, seconds = self._record.weights(*self._bounds)
        return self._record.rows[part].copy(), seconds.copy()


@dataclass(frozen=True, kw_only=True)
class Gaps:
    """The gaps of a period, as arrays in order of time. Each is cut off at the period's ends.

    Attributes:
        start, end: In UTC.
        volume: The volume of each, in m³; NaN if it was skipped.
        u: The 95 % limit of the error of filling it, divided by 1.96, in m³.
        treatment: "filled"; "bounded" (filled, with too little data to learn the error from);
            "skipped"; or "known" (a register counted through it).
    """

    start: Times
    end: Times
    volume: Floats
    u: Floats
    treatment: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.treatment)


@dataclass(frozen=True, kw_only=True)
class Total(Period):
    """The total of a flow series: a ``Period`` with its gaps, its parts and what was noticed.

    Attributes:
        gaps: Every gap in the period.
        periods: The days or months, if they were asked for. Their volumes add up to the whole.
        events: The time (UTC) and name of each rollover, reset or other event of a register.
        notes: How the readings were understood.
        warnings: What may make the result wrong or optimistic.
    """

    gaps: Gaps
    periods: tuple[Period, ...]
    events: tuple[tuple[np.datetime64, str], ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def flow(self) -> tuple[Times, Floats]:
        """Return the time (UTC) from which each measured value counts, and its flow in m³/s."""
        part, seconds = self._record.weights(*self._bounds)
        clock = Clock(self.start)
        start = self._record.start[part][seconds > 0] - self._bounds[0]
        return clock.times(np.maximum(start, 0)), self._record.value[part][seconds > 0]


def total_flow(
    times: ArrayLike,
    values: ArrayLike,
    errors: Sequence[ErrorTerm] = (),
    *,
    kind: str = "rate",
    rule: str = "hold",
    averaged: bool = False,
    stamp: str = "start",
    gaps: str = "fill",
    start: np.datetime64 | None = None,
    end: np.datetime64 | None = None,
    per: str | None = None,
    timezone: str | tzinfo | None = None,
    max_step: float | None = None,
    rollover: float | None = None,
    register_unit: float = 1.0,
    progress: Callable[[str], None] | None = None,
) -> Total:
    """Total a series of readings, V = Σ Qᵢ Δtᵢ, in time proportional to their number.

    The budget holds the meter's errors, then "sampling" (the flow between readings, estimated
    from the series) and "gaps". The error of a fill is not normal, so "gaps" is the limit that
    holds 95 % of it divided by 1.96, which keeps volume ± 1.96 u a 95 % interval.

    Args:
        times: The instants of the readings, as ascending ``datetime64`` in UTC.
        values: The readings in m³/s, or in m³ for volumes and registers. NaN is missing.
        errors: The meter's errors.
        kind: "rate", "volume" (per interval) or "register" (cumulative).
        rule: "hold": a rate holds until the next reading, and the last for one step.
            "trapezoid": it runs straight to the next, and the total ends at the last reading.
        averaged: Each rate is the mean over its step, so there is no sampling error.
        stamp: Whether a reading is stamped at the "start" or the "end" of its interval.
        gaps: "fill" estimates them, "skip" gives the measured part alone, "refuse" raises.
        start: The start of the period, in UTC. Readings outside it still inform the fill.
        end: Its end, which is excluded.
        per: Also give the total of each local "day" or "month".
        timezone: The zone of the local clock, for those periods and for the daily pattern.
        max_step: The longest step, in seconds, that is not a gap. By default the times decide.
        rollover: The reading, in m³, at which a register returns to zero.
        register_unit: The unit that a register counts in, in m³. By default a rollover is
            looked for at its powers of ten.
        progress: Called with the name of each stage.

    >>> hours = np.arange("2024-01-01T00", "2024-01-02T00", dtype="datetime64[h]")
    >>> scale = ErrorTerm("systematic", relative=0.01, correlation_time=SHARED)
    >>> total = total_flow(hours, np.full(24, 0.01), [scale])
    >>> round(total.volume, 6), round(total.u, 6)
    (864.0, 8.64)
    """
    _check_options(errors, kind, rule, averaged, stamp, gaps, per, max_step, rollover)
    report = progress or (lambda stage: None)
    report("Finding steps and gaps")
    instants, numbers = check_readings(times, values)
    clock = Clock(instants[0], timezone)
    t = clock.seconds(instants)
    if np.isnat(instants).any() or not (t[1:] > t[:-1]).all():
        raise InputError("The times must ascend, at least a microsecond apart. Sort the readings.")
    if kind == "register":
        record = from_register(
            t, numbers, clock, rollover=rollover, unit=register_unit, max_step=max_step
        )
    else:
        shape = {"volumes": kind == "volume", "sloped": rule != "hold", "at_end": stamp == "end"}
        record = from_readings(t, numbers, clock, max_step=max_step, **shape)
    del t

    first = record.span[0] if start is None else float(clock.seconds(start))
    last = record.span[1] if end is None else float(clock.seconds(end))
    check_period(record, first, last, clock)
    a, b = record.holes(first, last)
    spot = kind == "rate" and not averaged
    warnings = [
        *record.warnings,
        *check_gaps(record, a, b, gaps, clock),
        *period_warnings(record, first, last, clock),
        *step_warnings(record, spot, kind == "register", clock),
    ]
    edges = np.array([first, last]) if per is None else clock.edges(first, last, per)
    terms = [BoundTerm(term, record, len(numbers), kind == "register") for term in errors]

    def sampling_error() -> SpotSampling | EdgeSampling:
        if not spot:
            return edge_sampling(record)
        sample = slice(None, None, max(1, len(record.value) // 200_000) | 1)
        independent = (x.sizes(sample) for x in terms if x.term.correlation_time == 0)
        stated = sum(float(sizes @ sizes) / len(sizes) for sizes in independent)
        return spot_sampling(record, clock, stated, filled=gaps == "fill", at_end=stamp == "end")

    fill = None
    with ThreadPoolExecutor(1) as spare:
        sampling = spare.submit(sampling_error)
        if len(a) and gaps == "fill":
            report(f"Filling {count_text(len(a), 'gap')}")
            fill = fill_gaps(record.stretches(), a, b, edges, clock)

    report("Adding up the budget")
    adder = _Adder(record, clock, terms, sampling.result(), a, b, fill, kind == "register")
    whole = adder.period(first, last)
    if fill is not None:
        warnings += fill_warnings(fill, whole["missing_time"], last - first)
    elif len(a):
        warnings.append(
            f"This is the measured part alone: {count_text(len(a), 'gap')}, "
            f"{duration_text(whole['missing_time'])} in all, "
            f"{'was' if len(a) == 1 else 'were'} skipped. The interval is not for the whole period."
        )
    return Total(
        **whole,
        gaps=adder.gaps(first, last),
        periods=tuple(Period(**adder.period(*pair)) for pair in pairwise(edges)) if per else (),
        events=tuple((clock.instant(time), name) for time, name in record.events),
        notes=(record.steps.note, _method_note(kind, rule, averaged, stamp)),
        warnings=tuple(warnings),
    )


@dataclass(frozen=True)
class _Adder:
    """Adds up any period of one record, in time proportional to the period's readings."""

    record: Record
    clock: Clock
    terms: list[BoundTerm]
    sampling: SpotSampling | EdgeSampling
    a: Floats
    b: Floats
    fill: Fill | None
    register: bool

    def period(self, start: float, end: float) -> dict[str, Any]:
        """Return the fields of a ``Period``."""
        part, seconds = self.record.weights(start, end)
        holes = slice(self.b.searchsorted(start, side="right"), self.a.searchsorted(end))
        low, high = np.maximum(self.a[holes], start), np.minimum(self.b[holes], end)
        filled, u_gaps = Filled(low[:0], low[:0], low[:0]), 0.0
        if self.fill is not None:
            gaps, inside, volume = self.fill.within(start, end)
            filled = Filled((low + high) / 2, inside, volume)
            u_gaps = self.fill.uncertainty(gaps, inside)
        signed = {x.term.name: x.contribution(part, seconds, filled) for x in self.terms}
        budget = {name: abs(u) for name, u in signed.items()}
        measured, estimated = float(seconds @ self.record.value[part]), float(filled.volume.sum())
        budget |= {"sampling": math.sqrt(self.sampling.variance(part, seconds)), "gaps": u_gaps}
        budget = {name: u if u > DUST * abs(measured) else 0.0 for name, u in budget.items()}
        readings = int(np.count_nonzero(seconds > 0))
        if self.register and readings:
            readings += 1 + int(
                np.count_nonzero(~self.record.joined[part][:-1] & (seconds[:-1] > 0))
            )
        return combine(measured + estimated, budget) | {
            "start": self.clock.instant(start),
            "end": self.clock.instant(end),
            "measured_volume": measured,
            "filled_volume": estimated,
            "missing_time": float((high - low).sum()),
            "readings": readings,
            "shared": {
                x.term.name: signed[x.term.name]
                for x in self.terms
                if x.term.correlation_time == SHARED
            },
            "_record": self.record,
            "_bounds": (start, end),
        }

    def gaps(self, start: float, end: float) -> Gaps:
        """Return the gaps of the whole period, with those that a register counted through."""
        volume = u = np.full(len(self.a), np.nan)
        treatment = np.full(len(self.a), "skipped")
        if self.fill is not None:
            gaps, inside, volume = self.fill.within(start, end)
            u = self.fill.each(gaps, inside)
            treatment = np.where(self.fill.stretches > 0, "filled", "bounded")
        a, b, known = self.record.bridged
        share = (np.minimum(b, end) - np.maximum(a, start)) / (b - a)
        keep = share > 0
        a, b = np.append(self.a, a[keep]), np.append(self.b, b[keep])
        order = np.argsort(a)
        return Gaps(
            start=self.clock.times(np.maximum(a[order], start)),
            end=self.clock.times(np.minimum(b[order], end)),
            volume=np.append(volume, (known * share)[keep])[order],
            u=np.append(u, np.zeros(keep.sum()))[order],
            treatment=tuple(np.append(treatment, np.full(keep.sum(), "known"))[order].tolist()),
        )


def _check_options(
    errors: Sequence[ErrorTerm],
    kind: str,
    rule: str,
    averaged: bool,
    stamp: str,
    gaps: str,
    per: str | None,
    max_step: float | None,
    rollover: float | None,
) -> None:
    check_choice("kind", kind, ("rate", "volume", "register"))
    check_choice("rule", rule, ("hold", "trapezoid"))
    check_choice("stamp", stamp, ("start", "end"))
    check_choice("gaps", gaps, ("fill", "skip", "refuse"))
    if per is not None:
        check_choice("per", per, ("day", "month"))
    if rule == "trapezoid" and (kind != "rate" or averaged or stamp == "end"):
        raise InputError(
            "The trapezoid rule is for flow rates read at an instant, not for means, volumes or "
            "registers, nor with the stamp at the end. Leave out the option rule."
        )
    if kind == "register" and stamp == "end":
        raise InputError("A register is read at an instant. Leave out the option stamp.")
    if kind != "register" and rollover is not None:
        raise InputError(
            "Only a register rolls over. Set kind to 'register', or leave out rollover."
        )
    for name, size in (("max_step", max_step), ("rollover", rollover)):
        if size is not None and not 0 < size < math.inf:
            raise InputError(f"The option {name} is {size:g}. Give a finite value above 0.")
    names = [term.name for term in errors] + ["sampling", "gaps"]
    if len(set(names)) < len(names):
        raise InputError("Give each error its own name, other than 'sampling' and 'gaps'.")
    for term in errors:
        if term.volume and (kind == "rate" or (kind == "register" and term.correlation_time)):
            raise InputError(
                f"The {term.name} error is given as a volume, which suits only volumes per "
                "interval and the independent errors of reading a register. Give a percentage "
                "or a flow."
            )


def _method_note(kind: str, rule: str, averaged: bool, stamp: str) -> str:
    if kind == "register":
        return "The readings are a cumulative register, so the volume across missing ones is known."
    if rule == "trapezoid":
        return "The flow runs straight from each reading to the next, and ends at the last."
    if kind == "rate" and not averaged:
        if stamp == "end":
            return "Each rate holds since the reading before, and the first for one step."
        return "Each rate holds until the next reading, and the last for one step."
    what = "volume" if kind == "volume" else "mean flow"
    if stamp == "end":
        return f"Each reading is the {what} of the one step that ends at its time."
    return (
        f"Each reading is the {what} of the one step that starts at its time. If the logger "
        "stamps the end of the step, set the option stamp to 'end'."
    )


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
