"""The ``meterbook`` command."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from meterbook.cli import balance, book, calibrate, sampler, sewer, totalize

__all__ = ["main"]

_app = typer.Typer(
    name="meterbook",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (book.build, book.audit, book.notebooks):
    _app.command()(_command)
for _job in (totalize, balance, sewer, calibrate, sampler):
    _app.command(_job.__name__.rpartition(".")[2])(_job.command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"meterbook {version('meterbook')}")
        raise typer.Exit


@_app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Print the version and exit."),
    ] = False,
) -> None:
    """Build the book Uncertainty in Flow Measurement, or use its methods on your own data."""


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A console that lacks a symbol shows its escape, where Python's default is to crash.
            stream.reconfigure(errors="backslashreplace")
    # A job is short, and collecting the garbage of its imports would take a fifth of its time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # Idle BLAS threads spin, and take the core on which a log is being read.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _app()
