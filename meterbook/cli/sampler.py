"""``meterbook sampler``."""

from pathlib import Path
from typing import Annotated

import typer

from meterbook.cli._run import JsonOption, ReportOption, run_job

__all__ = ["command"]


def command(
    water: Annotated[
        str,
        typer.Option(
            metavar="CONTENT", help="The water content by volume, with its unit: 1% or 10000ppmv."
        ),
    ],
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="SAMPLER.toml",
            help="The errors of your equipment. What it leaves out comes from the report's "
            "numerical test.",
        ),
    ] = None,
    grabs: Annotated[
        int | None, typer.Option(metavar="N", help="Find the tolerance for this many grabs.")
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(
            metavar="CONTENT",
            help="Find the fewest grabs for this tolerance. It is a water content: 0.15% asks "
            "for a result such as 1 % ± 0.15 %.",
        ),
    ] = None,
    analyses: Annotated[
        int, typer.Option(metavar="n", help="The number of analyses that are averaged.")
    ] = 1,
    formula: Annotated[
        str,
        typer.Option(
            metavar="approximate|general",
            help="The report's clause 12.3, which gives its Table 3, or its clause 12.2.",
        ),
    ] = "approximate",
    json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Find the tolerance of an automatic sampler (ISO/TR 9494), or the fewest grabs for a target.

    Give either --grabs or --target. A target that no number of grabs reaches is refused, with the
    floor, its cause and what would help.
    """
    options = {"file": file, "water": water, "grabs": grabs, "target": target}
    options |= {"analyses": analyses, "formula": formula}
    run_job("sampler", options, json=json, report=report)
