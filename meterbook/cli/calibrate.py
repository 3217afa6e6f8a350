"""``meterbook calibrate``."""

from pathlib import Path
from typing import Annotated

import typer

from meterbook.cli._run import JsonOption, ReportOption, run_job

__all__ = ["command"]


def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="NETWORK.toml", help="The meters, the reference and the file of readings."
        ),
    ],
    method: Annotated[
        str | None,
        typer.Option(
            metavar="ols|wls|eiv",
            help="Ordinary or weighted least squares, or errors in variables. The default is eiv "
            "if every meter's noise is stated, and otherwise ols.",
        ),
    ] = None,
    select: Annotated[
        str | None,
        typer.Option(
            metavar="HOW",
            help="How AICc chooses among candidate powers: auto (the default), backward, "
            "exhaustive, or none to keep them all.",
        ),
    ] = None,
    json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Calibrate every meter of a network against one of them, from the balance of flow.

    A network whose operating points cannot tell its meters apart is refused, with what to measure.
    """
    options = {"file": file, "method": method, "select": select}
    run_job("calibrate", options, json=json, report=report)
