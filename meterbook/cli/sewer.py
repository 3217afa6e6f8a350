"""The command ``meterbook sewer``."""

from pathlib import Path
from typing import Annotated

import typer

from meterbook.cli._run import JsonOption, ReportOption, run_job, tell


def command(
    file: Annotated[
        Path,
        typer.Argument(metavar="SITE.toml", help="The site's section, its sensors and their log."),
    ],
    gaps: Annotated[
        str | None,
        typer.Option(
            metavar="HOW",
            help="For gaps and velocity drop-outs: fill (the default), skip (measured part alone) "
            "or refuse.",
        ),
    ] = None,
    per: Annotated[
        str | None,
        typer.Option(metavar="PERIOD", help="Also total each local day or month: day, month."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Start of the period, in local time, as in 2024-03-01."),
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="End of the period, which is excluded.")
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE", help="Zone of the clock and of local days, as in Europe/Rome."
        ),
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option(
            metavar="OUT.csv",
            help="Also write every reading's flow with its 95 % band, in SI units.",
        ),
    ] = None,
    json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Turn a sewer's log of depth and velocity into flows and a volume, with 95 % intervals."""
    options = {"file": file, "gaps": gaps, "per": per, "start": start, "end": end}
    run_job("sewer", options | {"timezone": timezone, "csv": csv}, json=json, report=report)
    if csv:
        tell(f"Wrote {csv}")
