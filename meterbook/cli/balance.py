"""The command ``meterbook balance``."""

from pathlib import Path
from typing import Annotated

import typer

from meterbook.cli._run import JsonOption, ReportOption, run_job

__all__ = ["command"]


def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="NETWORK.toml",
            help="The meters, each with its two ends and a stated volume or a log.",
        ),
    ],
    reconcile: Annotated[
        bool,
        typer.Option(
            "--reconcile",
            help="Also adjust the volumes so that they balance, test them, and name any suspect.",
        ),
    ] = False,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Start of the period, in local time, as in 2024-03-01. By default the "
            "description's, or else the first instant that all the logs cover.",
        ),
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="End of the period, which is excluded.")
    ] = None,
    json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Balance the zones of a network, and say whether a loss stands out from the meters' errors."""
    options = {"file": file, "reconcile": reconcile, "start": start, "end": end}
    run_job("balance", options, json=json, report=report)
