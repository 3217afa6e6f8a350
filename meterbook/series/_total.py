"""The total of a series of readings, with its budget.

``total_flow`` runs the stages in order: the readings become a record (``_record``), which is
screened (``_screening``); its gaps are filled (``_gaps``), and each period is added up with its
errors (``_terms``).
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from helpers._display import Table, count_text, listed
from helpers.errors import InputError
from helpers.flow.volumes import Volume, combine, result_text, volume_text
from meterbook.series import _terms
from meterbook.series._clock import Clock, Floats, Indices, Times, duration_text, time_text
from meterbook.series._gaps import Fill, fill_gaps, fill_warnings
from meterbook.series._record import Method, Record, check_choice, check_readings, from_readings
from meterbook.series._register import from_register, screen_register
from meterbook.series._screening import Finding, Suspect, during, screen, span, without
from meterbook.series._terms import NOTHING_FILLED, SHARED, BoundTerm, ErrorTerm, Filled, one_way
from meterbook.series._unchanged import against_trapezoid

Span = tuple[np.datetime64, np.datetime64]

DUST = 1e-13  # a term below this fraction of the volume is the arithmetic's own rounding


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
        suspect: The stretches of suspect readings in the period, whether counted or not.
        without_suspect: If some were counted, the total with gaps in their place. None otherwise,
            or if too little is left to fill those gaps from.
    """

    gaps: Gaps
    periods: tuple[Period, ...]
    events: tuple[tuple[np.datetime64, str], ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    suspect: tuple[Suspect, ...] = ()
    without_suspect: "Total | None" = None
    _counted: bool = field(default=False, repr=False, compare=False)

    def _shown(self) -> list[str | Table]:
        return [*self._suspect_warnings(), *super()._shown()]

    def _suspects_named(self) -> str:
        def name(x: Suspect) -> str:
            start, end = (time_text(time, self._record.clock.zone) for time in (x.start, x.end))
            volume = volume_text(x.volume, abs(x.volume) / 100)
            return f"{x.kind} from {start} to {end} (read as {volume} m³)"

        return f"Suspect readings: {listed(self.suspect, most=3, show=name)}."

    def _harmless_note(self) -> str:
        return f"{self._suspects_named()} They are counted, and do not move the stated result."

    def _suspect_warnings(self) -> Iterator[str]:
        """Yield what a reader must know of the suspect stretches, unless a note has said it."""
        if self._harmless_note() in self.notes:
            return
        named = self._suspects_named()
        if self.suspect and self._counted:
            other = self.without_suspect
            rest = "Too little is left for a total without them."
            if other is not None:
                rest = f"Without them it is {result_text(other.volume, other.u, other.interval)}"
            yield (
                f"{named} They are counted in the total, and its interval does not allow for them. "
                f"{rest} If the meter was at fault, set the option suspect to 'gap', or name the "
                "bad stretches with the option exclude."
            )
        elif self.suspect:
            done = "skipped" if "skipped" in self.gaps.treatment else "filled"
            yield f"{named} They are left out, and {done} as gaps."

    def flow(self) -> tuple[Times, Floats]:
        """Return the time (UTC) from which each measured value counts, and its flow in m³/s."""
        record = self._record
        first, last = self._bounds
        if record.silence == "zero":
            start, length, value = record.stretches()
            counts = (start < last) & (start + length > first)
        else:
            part, seconds = record.weights(first, last)
            start = record.start[part]
            value = record.value[part]
            counts = seconds > 0
        return Clock(self.start).times(np.maximum(start[counts] - first, 0)), value[counts]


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
    silence: str | None = None,
    suspect: str = "keep",
    exclude: Sequence[Span] = (),
    start: np.datetime64 | None = None,
    end: np.datetime64 | None = None,
    from_first_row: bool = False,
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
    holds 95 % of it divided by 1.96, which keeps volume ± 1.96 u a 95 % interval. If the flow
    never reverses, the interval stops at what was measured, less the error of that.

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
        silence: What a time without rows means: readings were lost ("gap"), the value stayed
            "unchanged", or the flow was "zero". By default a gap, unless the log looks otherwise.
        suspect: Whether to "keep" the readings that screening finds, or treat them as a "gap".
        exclude: The start and end, in UTC, of stretches that are known to be bad. A reading that
            stands for any part of one becomes a gap.
        start: The start of the period, in UTC. Readings outside it still inform the fill.
        end: Its end, which is excluded.
        from_first_row: Without ``start``, the period of a rate begins at its first reading. This
            begins it at the first row instead, so that blanks before that reading are a gap.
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
    method = Method(kind, rule, averaged, stamp, silence)
    check_choice("gaps", gaps, ("fill", "skip", "refuse"))
    check_choice("suspect", suspect, ("keep", "gap"))
    if per is not None:
        check_choice("per", per, ("day", "month"))
    _check_options(errors, kind, max_step, rollover)
    report = progress or (lambda stage: None)
    report("Finding steps and gaps")
    instants, numbers = check_readings(times, values)
    clock = Clock(instants[0], timezone)
    t = clock.seconds(instants)
    if np.isnat(instants).any() or not (t[1:] > t[:-1]).all():
        raise InputError("The times must ascend, at least a microsecond apart. Sort the readings.")
    if kind == "register":
        record = from_register(t, numbers, clock, max_step, method, rollover, register_unit)
    else:
        record = from_readings(t, numbers, clock, max_step, method)
    del t

    first = record.span[0] if start is None else float(clock.seconds(start))
    if start is None and kind == "rate" and not from_first_row:
        first = float(record.start[0])
    last = record.span[1] if end is None else float(clock.seconds(end))
    beyond = record.check_period(first, last)
    record = record.lasting(last)
    edges = np.array([first, last]) if per is None else clock.edges(first, last, per)
    record = without(record, [during(record, *pair) for pair in _excluded(exclude, record)])
    found = _screen(record, numbers)
    suspects = tuple(_suspects(record, found, first, last))

    def add_up(record: Record, gaps: str) -> Total:
        adder = _Adder(record, errors, edges, gaps, report)
        return replace(adder.total(beyond, parts=per is not None), suspect=suspects)

    if suspect == "gap":
        return add_up(without(record, found), gaps)
    total = add_up(record, gaps)
    other = None
    if suspects:
        with suppress(InputError):  # too little may be left to fill the stretches from
            treatment = "skip" if gaps == "skip" else "fill"
            other = add_up(without(record, found), treatment)
    total = replace(total, without_suspect=other, _counted=True)
    # A stretch that is skipped has no estimate to compare with what was read.
    if other is not None and gaps != "skip" and _stated_alike(total, other):
        return replace(total, notes=(*total.notes, total._harmless_note()))
    return total


def _stated_alike(one: Total, other: Total) -> bool:
    """Return whether two totals, and all their periods, agree in the digits that are stated."""
    for x, y in zip((one, *one.periods), (other, *other.periods), strict=True):
        # A result is stated to the second significant digit of its uncertainty.
        size = min(x.u, abs(x.volume))
        last_digit = 10.0 ** (math.floor(math.log10(size)) - 1) if size else 0.0
        moves = np.subtract((x.volume, *x.interval), (y.volume, *y.interval))
        if np.abs(moves).max() > max(last_digit / 2, DUST * abs(x.volume)):
            return False
    return True


def _excluded(exclude: Sequence[Span], record: Record) -> Iterator[Floats]:
    """Return the stretches to exclude in seconds, or refuse one that can exclude nothing."""
    for pair in exclude:
        seconds = record.clock.seconds(np.array(pair, dtype="datetime64[us]"))
        start, end = seconds
        if not max(start, record.span[0]) < min(end, record.span[1]):
            raise InputError(
                f"The option exclude names {record.show(start, end)}, and the readings run from "
                f"{record.show(*record.span)}. Give a start and a later end that take in some."
            )
        yield seconds


def _screen(record: Record, numbers: Floats) -> list[Finding]:
    method = record.method
    runs = method.silence not in ("unchanged", "zero")
    if method.kind == "register":
        return screen_register(record, runs=runs)
    # A frozen volume gives flows that differ where the clock jitters.
    as_read = method.kind == "volume" and record.steps.regular
    return screen(record.start, numbers[record.used] if as_read else record.value, runs=runs)


def _suspects(record: Record, found: list[Finding], first: float, last: float) -> Iterator[Suspect]:
    for row, stop, kind in found:
        start, end = span(record, row, stop)
        start, end = max(start, first), min(end, last)
        if start < end:
            part, seconds = record.weights(start, end)
            volume = float(seconds @ record.value[part])
            yield Suspect(record.clock.instant(start), record.clock.instant(end), kind, volume)


class _Adder:
    """Fills a record's gaps, and adds up any period in time proportional to its readings."""

    def __init__(
        self, record: Record, errors: Sequence[ErrorTerm], edges: Floats, gaps: str, report: Any
    ) -> None:
        self.record = record
        self.clock = record.clock
        self.edges = edges
        self.a, self.b = record.holes(edges[0], edges[-1])
        self.long_gaps = record.check_gaps(self.a, self.b, gaps)
        self.terms = [BoundTerm(term, record) for term in errors]
        self.fill: Fill | None = None
        with ThreadPoolExecutor(1) as spare:
            sampling = spare.submit(_terms.sampling, record, self.terms, filled=gaps == "fill")
            if len(self.a) and gaps == "fill":
                report(f"Filling {count_text(len(self.a), 'gap')}")
                self.fill = fill_gaps(record, self.a, self.b, edges)
        self.sampling = sampling.result()
        report("Adding up the budget")

    def total(self, beyond: list[str], *, parts: bool) -> Total:
        """Add up the whole period, and its parts if asked. ``beyond`` are warnings of its ends."""
        record = self.record
        first = float(self.edges[0])
        last = float(self.edges[-1])
        whole = self.period(first, last)
        warnings = [*record.warnings, *self.long_gaps, *beyond, *record.step_warnings()]
        if self.fill is not None:
            warnings += fill_warnings(self.fill, whole["missing_time"], last - first)
        elif len(self.a):
            count = len(self.a)
            was = "was" if count == 1 else "were"
            warnings.append(
                f"This is the measured part alone: {count_text(count, 'gap')}, "
                f"{duration_text(whole['missing_time'])} in all, {was} "
                "skipped. The interval is not for the whole period."
            )
        held_notes, held_warnings = against_trapezoid(record, first, last)
        notes = (record.steps.note, record.method.note(), *held_notes, *record.lead_in_notes(first))
        periods = [Period(**self.period(*pair)) for pair in pairwise(self.edges)] if parts else []
        return Total(
            **whole,
            gaps=self.gaps(first, last),
            periods=tuple(periods),
            events=tuple((self.clock.instant(time), name) for time, name in record.events),
            notes=notes,
            warnings=(*warnings, *held_warnings),
        )

    @cached_property
    def extremes(self) -> Floats:
        """The lowest and the highest flow."""
        return np.array([self.record.value.min(), self.record.value.max()])

    def period(self, start: float, end: float) -> dict[str, Any]:
        """Return the fields of a ``Period``."""
        part, seconds = self.record.weights(start, end)
        holes = slice(self.b.searchsorted(start, side="right"), self.a.searchsorted(end))
        low, high = np.maximum(self.a[holes], start), np.minimum(self.b[holes], end)
        filled = NOTHING_FILLED
        u_gaps = 0.0
        if self.fill is not None:
            gaps, inside, volume = self.fill.within(start, end)
            filled = Filled((low + high) / 2, inside, volume)
            u_gaps = self.fill.uncertainty(gaps, inside)
        signed = {x.term.name: x.contribution(part, seconds, filled) for x in self.terms}
        budget = {name: abs(u) for name, u in signed.items()}
        measured = float(seconds @ self.record.value[part])
        estimated = float(filled.volume.sum())
        budget |= {"sampling": math.sqrt(self.sampling.variance(part, seconds)), "gaps": u_gaps}
        budget = {name: u if u > DUST * abs(measured) else 0.0 for name, u in budget.items()}
        shared = [x.term.name for x in self.terms if x.term.correlation_time == SHARED]
        fields = combine(measured + estimated, budget)
        low_end, high_end = fields["interval"]
        if u_gaps and low_end < measured < high_end:
            alone = (x.contribution(part, seconds, NOTHING_FILLED) for x in self.terms)
            own = math.hypot(*alone, budget["sampling"])
            fields["interval"] = one_way(fields["interval"], measured, own, self.extremes)
        return fields | {
            "start": self.clock.instant(start),
            "end": self.clock.instant(end),
            "measured_volume": measured,
            "filled_volume": estimated,
            "missing_time": float((high - low).sum()),
            "readings": self._count_readings(part, seconds),
            "shared": {name: signed[name] for name in shared},
            "_record": self.record,
            "_bounds": (start, end),
        }

    def _count_readings(self, part: slice, seconds: Floats) -> int:
        """Return how many readings count for these stretches."""
        steps = int(np.count_nonzero(seconds > 0))
        if self.record.method.kind != "register" or not steps:
            return steps
        # Each unbroken run of a register has one more reading than steps.
        breaks = ~self.record.joined[part][:-1] & (seconds[:-1] > 0)
        return steps + 1 + int(np.count_nonzero(breaks))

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
    errors: Sequence[ErrorTerm], kind: str, max_step: float | None, rollover: float | None
) -> None:
    if kind != "register" and rollover is not None:
        raise InputError("Only a register rolls over. Set kind to 'register', or omit rollover.")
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
