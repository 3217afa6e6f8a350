"""The commands that run a job, and how a command shows its progress and fails."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import signature
from pathlib import Path
from typing import Annotated, Any

import typer

import meterbook
from helpers._display import printable
from helpers.errors import InputError

JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON, in SI units.")]
ReportOption = Annotated[
    Path | None,
    typer.Option(metavar="OUT.html", help="Also write the job's worksheet as one web page."),
]

_LARGE = 20e6  # bytes of input from which progress is shown in a log too


def tell(message: str) -> None:
    """Print a message beside the result, where a pipe does not take it."""
    print("\n".join(map(printable, message.splitlines())), file=sys.stderr, flush=True)


@contextmanager
def failing_cleanly() -> Iterator[None]:
    """Give one message, and exit status 2 for bad input or 1 for a fault in the book."""
    try:
        yield
    except InputError as error:
        tell(f"Error: {error}")
        raise typer.Exit(2) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        tell(f"Error: {place}{error.strerror or error}. Check the path, its rights and the disk.")
        raise typer.Exit(2) from None
    except RuntimeError as error:
        from meterbook.publishing import BuildError  # only here, so that a job starts quickly

        if not isinstance(error, BuildError):
            raise
        tell(f"Failed:\n{error}")
        raise typer.Exit(1) from None


@contextmanager
def _progress(file: object) -> Iterator[Callable[[str], None]]:
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Working") as status:
            yield lambda stage: status.update(Text(printable(stage)))
    elif isinstance(file, list) and sum(x.stat().st_size for x in file if x.is_file()) > _LARGE:
        yield tell
    else:
        yield lambda stage: None


def _run(name: str, options: dict[str, Any]) -> None:
    """Run a job with its command's arguments, write its report if asked, and print its result."""
    job, json, report = getattr(meterbook, name), options.pop("json"), options.pop("report")
    with failing_cleanly(), _progress(options.get("file")) as progress:
        if report:
            from meterbook.publishing.report import check_target, write_report

            check_target(report)
        long_work = {"progress": progress} if "progress" in signature(job).parameters else {}
        result = job(**options, **long_work)
        if report:
            progress("Writing the report")
            write_report(name, options, result, report)
    print(result._json() if json else result)
    if report:
        tell(f"Wrote {report}")


def _option(metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


_Text = str | None
_Start = Annotated[_Text, _option("TIME", "Start of the period, in local time, as in 2024-03-01.")]
_End = Annotated[_Text, _option("TIME", "End of the period, which is excluded.")]
_Per = Annotated[_Text, _option("PERIOD", "Also total each local day or month: day, month.")]
_Zone = Annotated[_Text, _option("ZONE", "Zone of the clock and of local days, as in Europe/Rome.")]
_Suspect = Annotated[
    _Text, _option("HOW", "For readings that look faulty: keep (the default), or gap to fill them.")
]
_Exclude = Annotated[
    list[str] | None, _option("START/END", "Treat this stretch as a gap. Repeatable.")
]


def totalize(
    file: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="A logger's export, text or xlsx; or its parts."),
    ],
    random: Annotated[
        _Text, _option("U", "Error that is independent between readings, as in 2%.")
    ] = None,
    systematic: Annotated[
        _Text, _option("U", "Error that all readings share, as in 1% or '2% k=2'.")
    ] = None,
    correlated: Annotated[
        _Text, _option("U", "A further error that wanders; needs --correlation-time.")
    ] = None,
    correlation_time: Annotated[
        _Text, _option("TIME", "As in 6h. Without --correlated, it applies to --random.")
    ] = None,
    offset: Annotated[
        _Text, _option("FLOW", "Uncertainty of the meter's zero, as in '0.05 L/s'.")
    ] = None,
    resolution: Annotated[
        _Text, _option("STEP", "Step of a reading's last digit, as in '0.1 L/s'.")
    ] = None,
    column: Annotated[
        _Text, _option("NAME", "The column of readings, if there are several.")
    ] = None,
    unit: Annotated[
        _Text, _option("UNIT", "Their unit, as in L/s, if the file has none.", "--unit")
    ] = None,
    kind: Annotated[
        _Text, _option("KIND", "rate, volume (per interval) or register (cumulative).", "--kind")
    ] = None,
    rule: Annotated[
        _Text, _option("RULE", "hold (the default) or trapezoid, between rates.", "--rule")
    ] = None,
    averaged: Annotated[
        bool, _option(None, "Each rate is a mean over its step, not a spot.", "--averaged")
    ] = False,
    stamp: Annotated[
        _Text, _option("WHICH", "A reading's time is the start (default) or end of its step.")
    ] = None,
    rollover: Annotated[
        _Text, _option("VOLUME", "Where a register wraps, if not at a power of ten.")
    ] = None,
    timezone: _Zone = None,
    start: _Start = None,
    end: _End = None,
    per: _Per = None,
    gaps: Annotated[
        _Text, _option("HOW", "fill (the default), skip (measured part alone) or refuse.")
    ] = None,
    silence: Annotated[
        _Text, _option("MEANING", "A time without rows: gap (the default), unchanged or zero.")
    ] = None,
    suspect: _Suspect = None,
    exclude: _Exclude = None,
    where: Annotated[
        list[str] | None, _option("COLUMN=VALUE", "Read only these rows of a table. Repeatable.")
    ] = None,
    by: Annotated[_Text, _option("COLUMN", "Total each value of this column apart.")] = None,
    max_step: Annotated[
        _Text, _option("TIME", "Longest step that is not a gap; else the times decide.")
    ] = None,
    time: Annotated[
        _Text, _option("NAME", "The column of times, or several, as in Date,Time.")
    ] = None,
    date_order: Annotated[
        _Text, _option("ORDER", "dmy, mdy or ymd, for a date such as 03/04/24.")
    ] = None,
    decimal: Annotated[
        _Text, _option("MARK", "point or comma, for a number such as 1,250.")
    ] = None,
    delimiter: Annotated[_Text, _option("NAME", "comma, semicolon, tab, bar or space.")] = None,
    encoding: Annotated[
        _Text, _option("NAME", "The code page of a text file, as in cp1251.")
    ] = None,
    sheet: Annotated[_Text, _option("NAME", "The sheet of a workbook, by name or number.")] = None,
    header_line: Annotated[
        int | None, _option("N", "The line that names the columns, or 0 if none does.")
    ] = None,
    duplicates: Annotated[
        _Text, _option("HOW", "Two values at one time: refuse (default), first, last, mean.")
    ] = None,
    missing: Annotated[
        list[str] | None, _option("TEXT", "A further value that means no reading. Repeatable.")
    ] = None,
    json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Total a meter's log, with a 95 % interval that allows for its errors and its gaps."""
    _run("totalize", dict(locals()))


def balance(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="NETWORK.toml",
            help="The meters, each with its two ends and a stated volume or a log.",
        ),
    ],
    reconcile: Annotated[
        bool,
        _option(
            None,
            "Also adjust the volumes so that they balance, test them, and name any suspect.",
            "--reconcile",
        ),
    ] = False,
    start: Annotated[
        _Text,
        _option(
            "TIME",
            "Start of the period, in local time, as in 2024-03-01. By default the "
            "description's, or else the first instant that all the logs cover.",
        ),
    ] = None,
    end: _End = None,
    json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Balance the zones of a network, and say whether a loss stands out from the meters' errors."""
    _run("balance", dict(locals()))


def sewer(
    file: Annotated[
        Path,
        typer.Argument(metavar="SITE.toml", help="The site's section, its sensors and their log."),
    ],
    gaps: Annotated[
        _Text,
        _option(
            "HOW",
            "For gaps and velocity drop-outs: fill (the default), skip (measured part alone) "
            "or refuse.",
        ),
    ] = None,
    suspect: _Suspect = None,
    exclude: _Exclude = None,
    per: _Per = None,
    start: _Start = None,
    end: _End = None,
    timezone: _Zone = None,
    csv: Annotated[
        Path | None,
        _option("OUT.csv", "Also write every reading's flow with its 95 % band, in SI units."),
    ] = None,
    json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Turn a sewer's log of depth and velocity into flows and a volume, with 95 % intervals."""
    _run("sewer", dict(locals()))
    if csv:
        tell(f"Wrote {csv}")


def calibrate(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="NETWORK.toml", help="The meters, the reference and the file of readings."
        ),
    ],
    method: Annotated[
        _Text,
        _option(
            "ols|wls|eiv",
            "Ordinary or weighted least squares, or errors in variables. The default is eiv "
            "if every meter's noise is stated, and otherwise ols.",
        ),
    ] = None,
    select: Annotated[
        _Text,
        _option(
            "HOW",
            "How AICc chooses among candidate powers: auto (the default), backward, "
            "exhaustive, or none to keep them all.",
        ),
    ] = None,
    json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Calibrate every meter of a network against one of them, from the balance of flow.

    A network whose operating points cannot tell its meters apart is refused, with what to measure.
    """
    _run("calibrate", dict(locals()))


def sampler(
    water: Annotated[
        str, _option("CONTENT", "The water content by volume, with its unit: 1% or 10000ppmv.")
    ],
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="SAMPLER.toml",
            help="The errors of your equipment. What it leaves out comes from the report's "
            "numerical test.",
        ),
    ] = None,
    grabs: Annotated[int | None, _option("N", "Find the tolerance for this many grabs.")] = None,
    target: Annotated[
        _Text,
        _option(
            "CONTENT",
            "Find the fewest grabs for this tolerance. It is a water content: 0.15% asks "
            "for a result such as 1 % ± 0.15 %.",
        ),
    ] = None,
    analyses: Annotated[int, _option("n", "The number of analyses that are averaged.")] = 1,
    formula: Annotated[
        str,
        _option(
            "approximate|general",
            "The report's clause 12.3, which gives its Table 3, or its clause 12.2.",
        ),
    ] = "approximate",
    json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Find the tolerance of an automatic sampler (ISO/TR 9494), or the fewest grabs for a target.

    Give either --grabs or --target. A target that no number of grabs reaches is refused, with the
    floor, its cause and what would help.
    """
    _run("sampler", dict(locals()))
