"""The volume of one meter's log, with an interval that allows for its errors and its gaps."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any

from meterbook.files import check_description, parse_time
from meterbook.jobs._meter import MeterOptions, read_meter
from meterbook.jobs._totals import TotalResult, local_index, local_times, total_fields
from meterbook.series import Total

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["TotalizeResult", "totalize"]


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
