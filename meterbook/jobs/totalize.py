"""The volume of one meter's log, with an interval that allows for its errors and its gaps.

``TotalResult`` and ``total_fields`` also serve the other jobs that total a log.
"""

import heapq
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from helpers._display import Table, count_text
from helpers.flow.volumes import budget_table, result_text, volume_text
from meterbook.files import check_description, parse_time
from meterbook.jobs._meter import MeterOptions, read_meter
from meterbook.jobs._result import JobResult
from meterbook.series import Period, Total, duration_text, local_index, local_times, time_text

if TYPE_CHECKING:
    import pandas as pd

GAPS_SHOWN = 10

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["TotalizeResult", "totalize"]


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

    def _summary(self) -> list[str | Table]:
        skipped = any(gap["treatment"] == "skipped" for gap in self.gaps)
        period = (
            f"{period_text(self.start, self.end)}: {count_text(self.readings, 'reading')}, "
            f"{count_text(len(self.gaps), 'gap') if self.gaps else 'no gaps'}."
        )
        if self.missing_time and not skipped:
            u_fill = math.hypot(self.budget["gaps"], self.budget.get("drop-outs", 0.0))
            period += (
                f" Measured: {volume_text(self.measured_volume, self.u)} m³. Filled: "
                f"{volume_text(self.filled_volume, u_fill or self.u)} m³ "
                f"in {duration_text(self.missing_time)}."
            )
        return [
            f"{'Measured volume, without the gaps' if skipped else 'Volume'}: "
            f"{result_text(self.volume, self.u, self.interval)}",
            period,
            budget_table(
                {name: u for name, u in self.budget.items() if u or name != "gaps"}, self.volume
            ),
            *([self._period_table()] if self.periods else []),
            *([self._gap_table()] if self.gaps else []),
        ]

    def _period_table(self) -> Table:
        rows = [
            [
                row["period"],
                *(volume_text(x, row["u"]) for x in (row["volume"], row["u"], *row["interval"])),
                duration_text(row["missing_time"]) if row["missing_time"] else "—",
            ]
            for row in self.periods
        ]
        return Table(["Period", "Volume, m³", "u, m³", "95 % from", "to", "Missing"], rows)

    def _gap_table(self) -> Table:
        longest = heapq.nlargest(GAPS_SHOWN, self.gaps, key=lambda gap: gap["duration"])
        rows = [
            [
                time_text(gap["start"]),
                duration_text(gap["duration"]),
                "—" if gap["volume"] is None else volume_text(gap["volume"], gap["u"]),
                volume_text(gap["u"], gap["u"]) if gap["u"] else "—",
                gap["treatment"],
            ]
            for gap in sorted(longest, key=lambda gap: gap["start"])
        ]
        title = gaps_title(len(self.gaps))
        return Table(["Gap from", "Length", "Volume, m³", "u, m³", "Treatment"], rows, title)


def gaps_title(count: int) -> str:
    """Return the title of a table of gaps if it cannot show them all, and otherwise nothing."""
    title = f"The {GAPS_SHOWN} longest of {count:,} gaps (--json lists them all)"
    return title if count > GAPS_SHOWN else ""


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
        kind: What the readings are: "rate", "volume" or "register".
        events: The ``time`` and ``event`` of each rollover, reset, backward step, forward jump
            or false reading of a register.
    """

    kind: str
    events: list[dict[str, Any]]
    _total: Total = field(repr=False, compare=False)
    _timezone: str | None = field(repr=False, compare=False)

    def flow(self) -> "pd.Series":
        """Return the measured flow in m³/s, by the local time from which each value counts."""
        import pandas as pd

        times, flow = self._total.flow()
        return pd.Series(flow, local_index(times, self._timezone), name="flow (m³/s)")


def totalize(
    file: "str | os.PathLike[str] | pd.Series",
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

    Args:
        file: A logger's export (text or xlsx), or a pandas Series with a time index.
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
    if progress:
        progress("Reading the log")
    meter = read_meter(file, options)
    log = meter.log
    total = meter.total(
        start=None if start is None else parse_time(start, log.timezone, where="start"),
        end=None if end is None else parse_time(end, log.timezone, where="end"),
        per=per,
        progress=progress,
    )
    when = local_times([time for time, _ in total.events], log.timezone)
    return TotalizeResult(
        **total_fields(total, log.timezone, per),
        kind=meter.settings["kind"],
        events=[
            {"time": t, "event": name} for t, (_, name) in zip(when, total.events, strict=True)
        ],
        notes=(total.notes[0], *(_unnamed(note, log.source) for note in total.notes[1:])),
        warnings=total.warnings,
        inputs={log.source: log.sha256} if log.sha256 else {},
        _total=total,
        _timezone=log.timezone,
    )


def _unnamed(note: str, source: str) -> str:
    """Take the file's name off a note, since there is only one file."""
    text = note.removeprefix(f"{source}: ")
    return text[:1].upper() + text[1:]
