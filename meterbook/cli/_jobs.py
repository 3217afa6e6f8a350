"""The commands of the six jobs. Each flag is a keyword of its job, and a test keeps them in step.

A command imports its job only when it runs, so that the help and the other jobs start quickly.
"""

from pathlib import Path
from typing import Annotated, Any

import typer

from meterbook.cli._running import run

ERRORS = "The meter's errors"
READINGS = "What the readings are"
GAPS = "Gaps and faults"
PERIOD = "The period"
FILE = "An ambiguous file"
OUTPUT = "Output"
SHEET = "A workbook or table"
METHOD = "The calculation"


def _option(group: str, metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=group, show_default=False)


def _switch(group: str, flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="", help=text, rich_help_panel=group)


def _argument(metavar: str, text: str) -> Any:
    """typer would list it with the name of a Python type, so the command's own text explains it."""
    return typer.Argument(metavar=metavar, help=text, hidden=True)


Text = str | None
Json = Annotated[bool, _switch(OUTPUT, "--json", "Print the result as JSON, in SI units.")]
Report = Annotated[Path | None, _option(OUTPUT, "OUT.html", "Also write a report, as a web page.")]
Title = Annotated[Text, _option(OUTPUT, "TEXT", "The title that heads the report.")]
Site = Annotated[Text, _option(OUTPUT, "TEXT", "The site that heads the report.")]
Author = Annotated[Text, _option(OUTPUT, "TEXT", "The author that heads the report.")]
Date = Annotated[Text, _option(OUTPUT, "TEXT", "The date that heads the report.")]
Start = Annotated[Text, _option(PERIOD, "TIME", "Its start, in local time.")]
End = Annotated[Text, _option(PERIOD, "TIME", "Its end, which is excluded.")]
Per = Annotated[Text, _option(PERIOD, "day|month", "Also give each local day or month.")]
Timezone = Annotated[
    Text, _option(PERIOD, "ZONE", "The zone of the logger's clock, such as Europe/Rome.")
]
Gaps = Annotated[
    Text,
    _option(GAPS, "fill|skip|refuse", "Estimate gaps (the default), leave them out, or stop."),
]
Suspect = Annotated[
    Text, _option(GAPS, "keep|gap", "Count suspect readings (the default), or take them as gaps.")
]
Exclude = Annotated[
    list[str] | None, _option(GAPS, "START/END", "Treat this stretch as a gap. Repeatable.")
]


def totalize(
    file: Annotated[
        list[Path], _argument("FILE", "A logger's export, or several that make one log.")
    ],
    random: Annotated[
        Text, _option(ERRORS, "U", "The error that is independent between readings.")
    ] = None,
    systematic: Annotated[
        Text, _option(ERRORS, "U", "The error that all readings share. It never averages out.")
    ] = None,
    correlated: Annotated[Text, _option(ERRORS, "U", "A further error that wanders.")] = None,
    correlation_time: Annotated[
        Text,
        _option(
            ERRORS, "DURATION", "How slowly it wanders; or else how slowly the random one does."
        ),
    ] = None,
    offset: Annotated[Text, _option(ERRORS, "U", "The uncertainty of its zero, as a flow.")] = None,
    resolution: Annotated[
        Text, _option(ERRORS, "STEP", "The last digit of a reading, with its unit.")
    ] = None,
    column: Annotated[
        Text, _option(READINGS, "NAME", "Their column, by name or by number from 1.")
    ] = None,
    unit: Annotated[
        Text, _option(READINGS, "UNIT", "Their unit, if the file does not state it.")
    ] = None,
    kind: Annotated[
        Text,
        _option(
            READINGS,
            "rate|volume|register",
            "Flow rates, volumes per interval, or a running total.",
        ),
    ] = None,
    rule: Annotated[
        Text,
        _option(
            READINGS,
            "hold|trapezoid",
            "A rate holds until the next (the default), or runs straight to it.",
        ),
    ] = None,
    averaged: Annotated[
        bool | None,
        _switch(READINGS, "--averaged", "Each rate is a mean, so there is no sampling error."),
    ] = None,
    stamp: Annotated[
        Text,
        _option(
            READINGS, "start|end", "The end of its interval that dates a reading; start by default."
        ),
    ] = None,
    rollover: Annotated[
        Text,
        _option(READINGS, "VOLUME", "Where a register returns to zero, if not at a power of ten."),
    ] = None,
    where: Annotated[
        list[str] | None, _option(READINGS, "COLUMN=VALUE", "Read only these rows. Repeatable.")
    ] = None,
    by: Annotated[
        Text, _option(READINGS, "COLUMN", "Total each value of this column apart.")
    ] = None,
    gaps: Gaps = None,
    silence: Annotated[
        Text,
        _option(GAPS, "gap|unchanged|zero", "What a time without rows means; a gap by default."),
    ] = None,
    max_step: Annotated[
        Text, _option(GAPS, "DURATION", "The longest step that is not a gap.")
    ] = None,
    suspect: Suspect = None,
    exclude: Exclude = None,
    duplicates: Annotated[
        Text, _option(GAPS, "refuse|sum|first|last|mean", "What to do with two values at one time.")
    ] = None,
    missing: Annotated[
        list[str] | None,
        _option(GAPS, "TEXT", "A further text or number for no reading. Repeatable."),
    ] = None,
    start: Start = None,
    end: End = None,
    per: Per = None,
    timezone: Timezone = None,
    time: Annotated[
        Text, _option(FILE, "NAMES", "The column of times, or several joined by commas.")
    ] = None,
    date_order: Annotated[Text, _option(FILE, "dmy|mdy|ymd", "For dates such as 03/04/24.")] = None,
    decimal: Annotated[Text, _option(FILE, "point|comma", "For numbers such as 1,250.")] = None,
    delimiter: Annotated[
        Text, _option(FILE, "NAME", "Between the columns: comma, semicolon, tab, bar or space.")
    ] = None,
    encoding: Annotated[
        Text, _option(FILE, "NAME", "The code page of a file that is not Unicode.")
    ] = None,
    sheet: Annotated[
        Text, _option(FILE, "NAME", "A workbook's sheet, by name or by number from 1.")
    ] = None,
    header_line: Annotated[
        int | None, _option(FILE, "N", "The line that names the columns, or 0 if none does.")
    ] = None,
    json: Json = False,
    report: Report = None,
    title: Title = None,
    site: Site = None,
    author: Author = None,
    date: Date = None,
) -> None:
    """Total a meter's log, with its uncertainty.

    FILE is a logger's export, as text or xlsx. Several, or a pattern such as `logs/*.csv`, make one
    log. Write an error U as 2% or "0.1 L/s" (standard), "0.5% rectangular" (a limit) or "1% k=2"
    (expanded).
    """
    from meterbook.jobs.totalize import totalize

    run(totalize, locals())


def balance(
    file: Annotated[Path, _argument("NETWORK.toml", "The network's description.")],
    reconcile: Annotated[
        bool,
        _switch(
            METHOD,
            "--reconcile",
            "Also adjust the volumes to balance, test them, and estimate the unmetered.",
        ),
    ] = False,
    start: Start = None,
    end: End = None,
    per: Per = None,
    json: Json = False,
    report: Report = None,
    title: Title = None,
    site: Site = None,
    author: Author = None,
    date: Date = None,
) -> None:
    """Balance the zones of a network, and test each loss.

    NETWORK.toml describes the meters. A zone's net is its inflows less its outflows, and a loss
    stands out if the net's 95 % interval lies above zero. By default the period is the
    description's, or the time that all logs cover.
    """
    from meterbook.jobs.balance import balance

    run(balance, locals())


def sewer(
    file: Annotated[Path, _argument("SITE.toml", "The site's description, which names the log.")],
    gaps: Gaps = None,
    suspect: Suspect = None,
    exclude: Exclude = None,
    start: Start = None,
    end: End = None,
    per: Per = None,
    timezone: Timezone = None,
    csv: Annotated[
        Path | None,
        _option(OUTPUT, "OUT.csv", "Also write each flow with its interval, in SI units."),
    ] = None,
    json: Json = False,
    report: Report = None,
    title: Title = None,
    site: Site = None,
    author: Author = None,
    date: Date = None,
) -> None:
    """Total a sewer's log of depth and velocity.

    SITE.toml describes the site, and names the log.
    Drop-outs of the velocity are treated as gaps are. An option takes the place of the
    description's key of the same name.
    """
    from meterbook.jobs.sewer import sewer

    run(sewer, locals())


def calibrate(
    file: Annotated[Path, _argument("FILE.toml", "The description of one meter, or of a network.")],
    method: Annotated[
        Text,
        _option(
            METHOD,
            "ols|wls|eiv",
            "The fit. By default eiv if every meter's noise is stated, else ols.",
        ),
    ] = None,
    select: Annotated[
        Text, _option(METHOD, "HOW", "How terms are chosen: auto, backward, exhaustive or none.")
    ] = None,
    json: Json = False,
    report: Report = None,
    title: Title = None,
    site: Site = None,
    author: Author = None,
    date: Date = None,
) -> None:
    """Calibrate a meter, or all the meters of a network.

    FILE.toml describes the meters, and names the table of their readings.
    One meter gets its error at each test flow, or its K-factor, and a fitted curve.
    In a network, each gets the flow function that best makes inflow equal outflow.
    An option takes the place of the description's key of the same name.
    """
    from meterbook.jobs.calibrate import calibrate

    run(calibrate, locals())


def sampler(
    water: Annotated[
        str, _option(METHOD, "CONTENT", 'The water content by volume, as in 1% or "10 mL/L".')
    ],
    file: Annotated[
        Path | None,
        _argument("SAMPLER.toml", "The equipment; by default that of the report's test."),
    ] = None,
    grabs: Annotated[
        int | None, _option(METHOD, "N", "The number of grabs in the consignment.")
    ] = None,
    target: Annotated[
        Text, _option(METHOD, "CONTENT", "Or the largest tolerance, for which the grabs are found.")
    ] = None,
    analyses: Annotated[
        int, _option(METHOD, "N", "The analyses that are averaged; 1 by default.")
    ] = 1,
    formula: Annotated[
        str,
        _option(METHOD, "approximate|general", "Those of clause 12.3 (the default), or of 12.2."),
    ] = "approximate",
    json: Json = False,
    report: Report = None,
    title: Title = None,
    site: Site = None,
    author: Author = None,
    date: Date = None,
) -> None:
    """Find an automatic sampler's tolerance, or its grabs.

    The tolerance of ISO/TR 9494 is a bound on the bias plus two standard deviations.
    SAMPLER.toml describes the equipment, which by default is that of the report's own test.
    """
    from meterbook.jobs.sampler import sampler

    run(sampler, locals())


def budget(
    file: Annotated[
        Path, _argument("FILE", "A workbook, a CSV file, or a model's description in TOML.")
    ],
    sheet: Annotated[
        Text, _option(SHEET, "NAME", "Only this sheet, by name or by number from 1.")
    ] = None,
    range: Annotated[
        Text,
        _option(
            SHEET, "CELLS", "The sources of one budget, as in A6:H11. Only values are then read."
        ),
    ] = None,
    columns: Annotated[
        Text,
        _option(
            SHEET,
            "PART=LETTER,...",
            "The only columns to use, or row numbers if the sources run across. The parts are "
            "source, value, distribution, divisor, u, sensitivity, contribution and dof.",
        ),
    ] = None,
    stated: Annotated[
        Text,
        _option(
            SHEET,
            "TOTAL=CELL,...",
            "A budget's totals, as in u=L21,k=2,U=Budget!O24. They are u, U, k, p, dof and floor. "
            "That budget is shown in full.",
        ),
    ] = None,
    trials: Annotated[
        int | None, _option(METHOD, "N", "Of Monte Carlo; a million by default.")
    ] = None,
    json: Json = False,
    report: Report = None,
    title: Title = None,
    site: Site = None,
    author: Author = None,
    date: Date = None,
) -> None:
    """Audit an uncertainty budget, and name its slips.

    FILE is a workbook, a CSV file, or a model's description in TOML. The command recomputes the
    budget as in JCGM 100, tests it by Monte Carlo, and lists what it could not check.
    It exits 1 if it finds a fault.
    """
    from meterbook.jobs.budget import budget

    run(budget, locals())
