"""The volume of one meter's log, with an interval that allows for its errors and its gaps.

``TotalResult`` and ``total_fields`` also serve the other jobs that total a log.
"""

import heapq
import math
import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from helpers._display import Table, count_text
from helpers.errors import InputError
from helpers.flow.volumes import budget_table, combine, result_text, volume_text
from meterbook.files import check_description
from meterbook.jobs._input import with_heading, parse_period
from meterbook.jobs._meter import LoggedMeter, MeterOptions, read_meter, read_meters
from meterbook.jobs._result import JobResult, Remarks
from meterbook.series import Period, Total, duration_text, local_index, local_times, time_text

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["TotalizeResult", "totalize"]

GAPS_SHOWN = 10
_COLUMNS = ("Volume, m³", "u, m³", "95 % from", "to", "Missing")


@dataclass(frozen=True, kw_only=True)
class TotalResult(JobResult):
    """The volume of a log. ``TotalizeResult`` explains the fields."""

    volume: float
    u: float
    interval: tuple[float, float]
    measured_volume: float
    filled_volume: float
    start: datetime
    end: datetime
    missing_time: float
    readings: int
    gaps: list[dict[str, Any]] = field(repr=False)
    budget: Mapping[str, float]
    periods: list[dict[str, Any]] = field(repr=False)
    suspect: list[dict[str, Any]]

    def _summary(self) -> list[str | Table]:
        skipped = any(gap["treatment"] == "skipped" for gap in self.gaps)
        period = (
            f"{period_text(self.start, self.end)}: {count_text(self.readings, 'reading')}, "
            f"{count_text(len(self.gaps), 'gap') if self.gaps else 'no gaps'}."
        )
        answer = [
            f"{'Measured volume, without the gaps' if skipped else 'Volume'}: "
            f"{result_text(self.volume, self.u, self.interval)}"
        ]
        if self.missing_time and not skipped:
            estimated = ("gaps", "drop-outs")
            own = math.hypot(*(u for name, u in self.budget.items() if name not in estimated))
            # Rounded by its own error alone, and never to fewer than three digits.
            measured = volume_text(self.measured_volume, min(own, abs(self.measured_volume) / 10))
            period += f" Measured: {measured} m³. {' '.join(self._estimates())}"
            share = self.missing_time / (self.end - self.start).total_seconds()
            if share > 0.5:
                answer.insert(0, f"Most of the period ({100 * share:.3g} %) is estimated.")
        terms = {name: u for name, u in self.budget.items() if u or name != "gaps"}
        tables = [budget_table(terms, self.volume), *self._period_table(), *gap_table(self.gaps)]
        return [" ".join(answer), period, *tables]

    def _estimates(self) -> list[str]:
        """Return a sentence for each way in which volume was estimated."""
        filled = [gap for gap in self.gaps if gap["treatment"] != "known"]
        volume, seconds = (sum(gap[key] for gap in filled) for key in ("volume", "duration"))
        rest = self.filled_volume - volume, self.missing_time - seconds
        parts = {
            "Filled in gaps": (volume, seconds, "gaps"),
            "Estimated in drop-outs of the velocity": (*rest, "drop-outs"),
        }
        return [
            f"{how}: {volume_text(v, min(self.budget[term] or self.u, abs(v)))} m³ in "
            f"{duration_text(time)}."
            for how, (v, time, term) in parts.items()
            if time > 1e-3 and term in self.budget
        ]

    def _period_table(self) -> list[Table]:
        rows = [[row["period"], *_cells(row)] for row in self.periods]
        return [Table(["Period", *_COLUMNS], rows)] if rows else []


def gap_table(gaps: list[dict[str, Any]], *keys: str) -> list[Table]:
    """Return a table of the longest gaps, if there are any. ``keys`` are further columns."""
    longest = heapq.nlargest(GAPS_SHOWN, gaps, key=lambda gap: gap["duration"])
    rows = [
        [
            *(gap[key] for key in keys),
            time_text(gap["start"]),
            duration_text(gap["duration"]),
            "—" if gap["volume"] is None else volume_text(gap["volume"], gap["u"]),
            volume_text(gap["u"], gap["u"]) if gap["u"] else "—",
            gap["treatment"],
        ]
        for gap in sorted(longest, key=lambda gap: gap["start"])
    ]
    heads = [*keys, "Gap from", "Length", "Volume, m³", "u, m³", "Treatment"]
    title = f"The {GAPS_SHOWN} longest of {len(gaps):,} gaps (--json lists them all)"
    return [Table(heads, rows, title if len(gaps) > GAPS_SHOWN else "")] if gaps else []


def _cells(row: Mapping[str, Any]) -> list[str]:
    volumes = (volume_text(x, row["u"]) for x in (row["volume"], row["u"], *row["interval"]))
    return [*volumes, duration_text(row["missing_time"]) if row["missing_time"] else "—"]


def period_text(start: datetime, end: datetime) -> str:
    """Return a period of local time, with its zone if that is known."""
    zone = f" ({start.tzinfo})" if start.tzinfo else ""
    return f"From {time_text(start)} to {time_text(end)}{zone}"


def total_fields(total: Total, timezone: str | None, per: str | None) -> dict[str, Any]:
    """Return the fields of a ``TotalResult``, all but ``notes``, ``warnings`` and ``inputs``."""
    gaps = total.gaps
    columns = (
        local_times(gaps.start, timezone),
        local_times(gaps.end, timezone),
        ((gaps.end - gaps.start) / np.timedelta64(1, "s")).tolist(),
        [None if math.isnan(x) else x for x in gaps.volume.tolist()],
        [None if math.isnan(x) else x for x in gaps.u.tolist()],
        gaps.treatment,
    )
    edges = local_times([*(period.start for period in total.periods), total.end], timezone)
    name = "%Y-%m" if per == "month" else "%Y-%m-%d"
    return {
        **_period_fields(total, *local_times([total.start, total.end], timezone)),
        "gaps": [
            {"start": a, "end": b, "duration": length, "volume": v, "u": u, "treatment": how}
            for a, b, length, v, u, how in zip(*columns, strict=True)
        ],
        "suspect": [
            dict(zip(("start", "end"), local_times([x.start, x.end], timezone), strict=True))
            | {"kind": x.kind, "volume": x.volume}
            for x in total.suspect
        ],
        "periods": [
            {"period": start.strftime(name), **_period_fields(period, start, end)}
            for period, start, end in zip(total.periods, edges, edges[1:], strict=False)
        ],
    }


def _period_fields(period: Period, start: datetime, end: datetime) -> dict[str, Any]:
    keys = "volume u interval measured_volume filled_volume start end missing_time readings budget"
    return {key: getattr(period, key) for key in keys.split()} | {"start": start, "end": end}


@dataclass(frozen=True, kw_only=True)
class TotalizeResult(TotalResult):
    """The volume of one meter's log. Volumes are in m³, durations in seconds, times local.

    Attributes:
        volume: The estimate for the period; with gaps skipped, for its measured part.
        u: Its standard uncertainty: the root sum of squares of the budget.
        interval: Its 95 % interval.
        measured_volume: The part that was measured.
        filled_volume: The part that was estimated in the gaps.
        start: The start of the period.
        end: Its end, which is excluded.
        missing_time: The time within it for which the volume was not measured.
        readings: The number of readings that count.
        gaps: For each gap its ``start``, ``end``, ``duration``, ``volume``, ``u`` (the 95 % limit
            of the fill over 1.96) and ``treatment``: "filled", "bounded" (filled, with too little
            data to learn the error from), "skipped" or "known" (a register counted through it).
        budget: The standard uncertainty from each stated error ("random", "correlated",
            "systematic", "offset", "resolution"), from "sampling" and from "gaps".
        periods: If asked for, each day or month: its name as ``period``, and the keys above
            apart from ``gaps``.
        suspect: For each stretch that screening doubts, its ``start``, ``end``, ``kind`` and the
            ``volume`` that its readings give.
        groups: With ``by``, the result for each value of that column, or None for one that cannot
            be totalled. The other attributes are then for the sum of the groups, whose errors are
            taken as independent.
        kind: What the readings are: "rate", "volume" or "register".
        events: The ``time`` and ``event`` of each rollover, reset, backward step, forward jump
            or false reading of a register.
    """

    kind: str
    events: list[dict[str, Any]]
    groups: "Mapping[str, TotalizeResult | None]" = field(repr=False)
    _total: Total | None = field(repr=False, compare=False)
    _timezone: str | None = field(repr=False, compare=False)

    def flow(self) -> "pd.Series":
        """Return the measured flow in m³/s, by the local time from which each value counts."""
        import pandas as pd

        if self._total is None:
            raise InputError("Each group has a flow of its own. Take it from one of the groups.")
        times, flow = self._total.flow()
        return pd.Series(flow, local_index(times, self._timezone), name="flow (m³/s)")

    def _summary(self) -> list[str | Table]:
        if not self.groups:
            return super()._summary()
        rows = [
            [name, *_cells(vars(group)), f"{len(group.suspect) or '—'}"]
            for name, group in self.groups.items()
            if group
        ]
        return [
            f"{len(rows):,} of {count_text(len(self.groups), 'group')} totalled, each on its own. "
            "Their sum, if they are meters whose volumes add up: "
            f"{result_text(self.volume, self.u, self.interval)}",
            Table(["Group", *_COLUMNS, "Suspect"], rows),
            *self._period_table(),
        ]


@with_heading
def totalize(
    file: "str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | pd.Series",
    *,
    random: str | None = None,
    systematic: str | None = None,
    correlated: str | None = None,
    correlation_time: str | None = None,
    offset: str | None = None,
    resolution: str | None = None,
    column: str | int | None = None,
    unit: str | None = None,
    kind: str | None = None,
    rule: str | None = None,
    averaged: bool | None = None,
    stamp: str | None = None,
    max_step: str | None = None,
    rollover: str | None = None,
    gaps: str | None = None,
    silence: str | None = None,
    suspect: str | None = None,
    exclude: str | Sequence[Any] | None = None,
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    by: str | None = None,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    per: str | None = None,
    time: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header_line: int | None = None,
    duplicates: str | None = None,
    missing: Sequence[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> TotalizeResult:
    """Total a meter's log: V = Σ Qᵢ Δtᵢ plus the filled gaps, in m³, with its budget.

    The errors combine by the law of propagation with correlation (JCGM 100, 5.2.2). Each is
    written as "2 %" or "0.1 L/s" (standard), "0.5 % rectangular" (a limit) or "1 % k=2".

    Like every job, it also takes ``title``, ``site``, ``author`` and ``date``, to head a report.

    Args:
        file: A logger's export (text or xlsx), several or a pattern such as ``logs/*.csv`` that
            make one log, or a pandas Series with a time index.
        random: The error that is independent between readings.
        systematic: The error that all readings share. Without it the result is optimistic.
        correlated: A further error that wanders, with the correlation time given.
        correlation_time: Such as "6 h". Without ``correlated``, it applies to ``random``.
        offset: The uncertainty of the meter's zero, as a flow.
        resolution: The step of the last digit of a reading, with its unit.
        column: The column of readings, by name or by number from 1, if there are several.
        unit: Their unit, if the file or the name of the Series does not state it.
        kind: "rate", "volume" (per interval) or "register" (cumulative). Needed for volumes.
        rule: "hold" (the default): a rate holds until the next reading, and the last for one
            step. "trapezoid": it runs straight to the next, and the total ends at the last.
        averaged: Each rate is a mean over its step, so there is no sampling error.
        stamp: "start" (the default) or "end": which end of its interval a reading is stamped with.
        max_step: The longest step that is not a gap. By default the times decide.
        rollover: The reading at which a register returns to zero, if not a power of ten.
        gaps: "fill" (the default) estimates them from the series' own pattern, "skip" gives the
            measured part alone, and "refuse" raises an error.
        silence: What a time without rows means: a "gap" (the default), that the value stayed
            "unchanged", or that the flow was "zero".
        suspect: "keep" (the default) counts the readings that screening doubts, and "gap" treats
            them as gaps.
        exclude: Stretches to treat as gaps, each as "START/END" in local time.
        where: Read only the rows in which a column has a value, as in "meter=A".
        by: Total each value of this column apart, as ``groups``.
        start: The start of the period, in local time. Readings outside it still inform the fill.
        end: Its end, which is excluded.
        per: Also give the total of each local "day" or "month".
        time: The column of times, or several joined by commas.
        timezone: The zone of the logger's clock and of local days, such as "Europe/Rome".
        date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/24.
        decimal: "point" or "comma", for numbers such as 1,250.
        delimiter: "comma", "semicolon", "tab", "bar" or "space".
        encoding: The code page of a text file that is not Unicode.
        sheet: The sheet of a workbook, by name or by number from 1.
        header_line: The line that names the columns, or 0 if none does.
        duplicates: "refuse" (the default), "first", "last" or "mean", for two values at one time.
        missing: Further texts or numbers that mean "no reading".
        progress: Called with the name of each stage of the work.

    Raises:
        InputError: If the file or an option cannot be used, with the cause and the remedy.

    >>> import pandas as pd
    >>> flow = pd.Series(10.0, pd.date_range("2024-01-01", periods=24, freq="h"))
    >>> result = totalize(flow, unit="L/s", random="2 %", systematic="1 %")
    >>> round(result.volume, 6), round(result.budget["random"], 2), round(result.u, 2)
    (864.0, 3.53, 9.33)
    """
    keywords = locals()
    given = {key: keywords[key] for key in MeterOptions.model_fields if keywords[key] is not None}
    options = check_description(given, MeterOptions)
    report = progress or (lambda stage: None)
    report("Reading the log")
    if by is None:
        return _totalled(read_meter(file, options), start, end, per, progress)
    groups: dict[str, TotalizeResult | None] = {}
    warnings, notes = Remarks("Group"), Remarks("Group")
    for name, meter in read_meters(file, options, by).items():
        report(f"Totalling {name}")
        try:
            if isinstance(meter, InputError):
                raise meter
            groups[name] = group = _totalled(meter, start, end, per, None)
            warnings.add(*group.warnings, name=name)
            notes.add(*group.notes, name=name)
        except InputError as error:
            groups[name], refusal = None, error
            warnings.add(f"Left out of the sum. {error}", name=name)
    if not any(groups.values()):
        raise refusal
    warnings.sets = notes.sets = {"Every group": [name for name in groups if groups[name]]}
    # Of many groups, the sum repeats only the notes that several share.
    shared = (note for note in notes if len(groups) <= GAPS_SHOWN or not note.startswith("Group "))
    return _added_up(groups, tuple(warnings), tuple(shared))


def _added_up(
    groups: dict[str, TotalizeResult | None], warnings: tuple[str, ...], notes: tuple[str, ...]
) -> TotalizeResult:
    good = {name: group for name, group in groups.items() if group}
    periods = defaultdict(list)
    for row in (row for group in good.values() for row in group.periods):
        periods[row["period"]].append(row)
    whole = _sum([vars(group) for group in good.values()])
    shared = sum(group.budget.get("systematic", 0.0) for group in good.values())
    alike = math.hypot(shared, *(u for name, u in whole["budget"].items() if name != "systematic"))
    if alike > 1.05 * whole["u"]:
        warnings += (
            "The sum takes the meters' systematic errors as independent. If they are alike, as "
            f"after one calibration, its u is {volume_text(alike, alike)} m³.",
        )
    lists: dict[str, Any] = {
        key: [row | {"group": name} for name, x in good.items() for row in getattr(x, key)]
        for key in ("gaps", "suspect", "events")
    }
    return replace(
        next(iter(good.values())),
        **whole,
        **lists,
        periods=[{"period": name, **_sum(periods[name])} for name in sorted(periods)],
        groups=groups,
        warnings=warnings,
        notes=notes,
        _total=None,
    )


def _sum(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """Add up the totals of independent meters."""
    names = dict.fromkeys(name for part in parts for name in part["budget"])
    budget = {name: math.hypot(*(x["budget"].get(name, 0.0) for x in parts)) for name in names}
    added = ("measured_volume", "filled_volume", "missing_time", "readings")
    whole = combine(sum(x["volume"] for x in parts), budget)
    # No lower than the groups' own lower ends, which keep to what was measured.
    low = max(whole["interval"][0], sum(x["interval"][0] for x in parts))
    return whole | {
        "interval": (low, whole["interval"][1]),
        **{key: sum(x[key] for x in parts) for key in added},
        "start": min(x["start"] for x in parts),
        "end": max(x["end"] for x in parts),
    }


def _totalled(
    meter: LoggedMeter, start: Any, end: Any, per: str | None, progress: Any
) -> TotalizeResult:
    log = meter.log
    first, last = parse_period(start, end, log.timezone)
    total = meter.total(start=first, end=last, per=per, progress=progress)
    when = local_times([time for time, _ in total.events], log.timezone)
    return TotalizeResult(
        **total_fields(total, log.timezone, per),
        kind=meter.kind,
        events=[{"time": t, "event": x[1]} for t, x in zip(when, total.events, strict=True)],
        notes=(total.notes[0], *(_unnamed(note, log.source) for note in total.notes[1:])),
        warnings=total.warnings,
        inputs=log.inputs,
        groups={},
        _total=total,
        _timezone=log.timezone,
    )


def _unnamed(note: str, source: str) -> str:
    """Take the file's name off a note, since there is only one file."""
    text = note.removeprefix(f"{source}: ")
    return text[:1].upper() + text[1:]
