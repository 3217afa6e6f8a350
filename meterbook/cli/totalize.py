"""The command ``meterbook totalize``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from meterbook.cli._run import JsonOption, ReportOption, run_job


def _option(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


_ERRORS, _READINGS, _PERIOD = "The meter's errors", "The readings", "The period and its gaps"
_FILE = "Only for an ambiguous file"
_Text = str | None


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A logger's export: text or xlsx.")],
    random: Annotated[
        _Text, _option(_ERRORS, "U", "Error that is independent between readings, as in 2%.")
    ] = None,
    systematic: Annotated[
        _Text, _option(_ERRORS, "U", "Error that all readings share, as in 1% or '2% k=2'.")
    ] = None,
    correlated: Annotated[
        _Text, _option(_ERRORS, "U", "A further error that wanders; needs --correlation-time.")
    ] = None,
    correlation_time: Annotated[
        _Text, _option(_ERRORS, "TIME", "As in 6h. Without --correlated, it applies to --random.")
    ] = None,
    offset: Annotated[
        _Text, _option(_ERRORS, "FLOW", "Uncertainty of the meter's zero, as in '0.05 L/s'.")
    ] = None,
    resolution: Annotated[
        _Text, _option(_ERRORS, "STEP", "Step of a reading's last digit, as in '0.1 L/s'.")
    ] = None,
    column: Annotated[
        _Text, _option(_READINGS, "NAME", "The column of readings, if there are several.")
    ] = None,
    unit: Annotated[
        _Text, _option(_READINGS, "UNIT", "Their unit, as in L/s, if the file has none.", "--unit")
    ] = None,
    kind: Annotated[
        _Text,
        _option(
            _READINGS, "KIND", "rate, volume (per interval) or register (cumulative).", "--kind"
        ),
    ] = None,
    rule: Annotated[
        _Text,
        _option(_READINGS, "RULE", "hold (the default) or trapezoid, between rates.", "--rule"),
    ] = None,
    averaged: Annotated[
        bool,
        _option(_READINGS, None, "Each rate is a mean over its step, not a spot.", "--averaged"),
    ] = False,
    stamp: Annotated[
        _Text,
        _option(_READINGS, "WHICH", "A reading's time is the start (default) or end of its step."),
    ] = None,
    rollover: Annotated[
        _Text, _option(_READINGS, "VOLUME", "Where a register wraps, if not at a power of ten.")
    ] = None,
    timezone: Annotated[
        _Text, _option(_READINGS, "ZONE", "Zone of the clock and of local days, as in Europe/Rome.")
    ] = None,
    start: Annotated[
        _Text, _option(_PERIOD, "TIME", "Start of the period, in local time, as in 2024-03-01.")
    ] = None,
    end: Annotated[_Text, _option(_PERIOD, "TIME", "End of the period, which is excluded.")] = None,
    per: Annotated[
        _Text, _option(_PERIOD, "PERIOD", "Also total each local day or month: day, month.")
    ] = None,
    gaps: Annotated[
        _Text, _option(_PERIOD, "HOW", "fill (the default), skip (measured part alone) or refuse.")
    ] = None,
    max_step: Annotated[
        _Text, _option(_PERIOD, "TIME", "Longest step that is not a gap; else the times decide.")
    ] = None,
    time: Annotated[
        _Text, _option(_FILE, "NAME", "The column of times, or several, as in Date,Time.")
    ] = None,
    date_order: Annotated[
        _Text, _option(_FILE, "ORDER", "dmy, mdy or ymd, for a date such as 03/04/24.")
    ] = None,
    decimal: Annotated[
        _Text, _option(_FILE, "MARK", "point or comma, for a number such as 1,250.")
    ] = None,
    delimiter: Annotated[
        _Text, _option(_FILE, "NAME", "comma, semicolon, tab, bar or space.")
    ] = None,
    encoding: Annotated[
        _Text, _option(_FILE, "NAME", "The code page of a text file, as in cp1251.")
    ] = None,
    sheet: Annotated[
        _Text, _option(_FILE, "NAME", "The sheet of a workbook, by name or number.")
    ] = None,
    header_line: Annotated[
        int | None, _option(_FILE, "N", "The line that names the columns, or 0 if none does.")
    ] = None,
    duplicates: Annotated[
        _Text, _option(_FILE, "HOW", "Two values at one time: refuse (default), first, last, mean.")
    ] = None,
    missing: Annotated[
        list[str] | None,
        _option(_FILE, "TEXT", "A further value that means no reading. Repeatable."),
    ] = None,
    json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Total a meter's log, with a 95 % interval that allows for its errors and its gaps."""
    options = dict(locals())
    del options["json"], options["report"]
    run_job("totalize", options, json=json, report=report)
