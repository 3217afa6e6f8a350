"""The volume of one meter's log, with an interval that allows for its errors and its gaps."""

import os
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

from helpers.errors import InputError
from meterbook.files import check_description
from meterbook.jobs._input import parse_period, with_heading
from meterbook.jobs._meter import LoggedMeter, MeterOptions, read_meter, read_meters
from meterbook.jobs._result import Remarks
from meterbook.jobs.totalize._sum import added_up
from meterbook.jobs.totalize._summary import TotalizeResult
from meterbook.jobs.totalize._summary import TotalResult as TotalResult
from meterbook.jobs.totalize._summary import gap_table as gap_table
from meterbook.jobs.totalize._summary import period_text as period_text
from meterbook.jobs.totalize._summary import total_fields as total_fields
from meterbook.series import local_times

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["TotalizeResult", "totalize"]

_MANY_GROUPS = 10  # the sum of more groups than this repeats only the notes that several share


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
        duplicates: "refuse" (the default), "first", "last" or "mean", for two values at one time;
            or "sum", for volumes.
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
    return _totalled_by_group(read_meters(file, options, by), start, end, per, report)


def _totalled_by_group(
    meters: Mapping[str, LoggedMeter | InputError],
    start: Any,
    end: Any,
    per: str | None,
    report: Callable[[str], None],
) -> TotalizeResult:
    """Total each group and add them up. One that is refused is left out, unless all are."""
    groups: dict[str, TotalizeResult | None] = {}
    warnings = Remarks("Group")
    notes = Remarks("Group")
    for name, meter in meters.items():
        report(f"Totalling {name}")
        try:
            if isinstance(meter, InputError):
                raise meter
            group = _totalled(meter, start, end, per, None)
            groups[name] = group
            warnings.add(*group.warnings, name=name)
            notes.add(*group.notes, name=name)
        except InputError as error:
            groups[name] = None
            refusal = error
            warnings.add(f"Left out of the sum. {error}", name=name)
    if not any(groups.values()):
        raise refusal
    warnings.sets = notes.sets = {"Every group": [name for name in groups if groups[name]]}
    kept = notes.shared() if len(groups) > _MANY_GROUPS else notes
    return added_up(groups, tuple(warnings.alike_merged()), tuple(kept))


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
