"""The ``meterbook`` command."""

import atexit
import codecs
import gc
import io
import os
import sys
import unicodedata
from collections.abc import Callable
from typing import Annotated

import typer

from meterbook.cli import _jobs, _publishing

__all__ = ["main"]

_ASCII = dict.fromkeys("−–—", "-") | {"±": "+/-", "√": "sqrt ", "×": "x", "·": "*", "∞": "inf"}
_ASCII |= {"✓": "ok", "✗": "X"}
_ASCII |= {"≤": "<=", "≥": ">=", "≈": "~", "→": "->", "…": "...", "°": "deg ", "⁻": "^-"}

_app = typer.Typer(
    name="meterbook",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)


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


_EXAMPLES: dict[Callable[..., None], str] = {
    _jobs.totalize: "log.csv --timezone Europe/Rome --random 2% --systematic 1%",
    _jobs.balance: "NETWORK.toml --reconcile",
    _jobs.sewer: "SITE.toml --per month --report sewer.html",
    _jobs.calibrate: "METER.toml --report certificate.html",
    _jobs.sampler: "--water 1% --target 0.15% --analyses 2",
    _jobs.budget: "budget.xlsx --report audit.html",
    _publishing.build: "--pdf",
    _publishing.audit: "--source sewer",
    _publishing.notebooks: "handouts --student --only cases/net-balance",
    _publishing.course: "metrology --roster class.csv",
    _publishing.mark: "metrology submissions.zip",
}
for _command, _example in _EXAMPLES.items():
    _app.command(
        epilog=f"Example: `meterbook {_command.__name__} {_example}`",
        rich_help_panel="On your own data"
        if _command.__module__ == _jobs.__name__
        else "On the book",
    )(_command)


def _plainly(error: UnicodeError) -> tuple[str, int]:
    """Spell in ASCII a symbol that the output's code page lacks, as on Windows."""
    assert isinstance(error, UnicodeEncodeError)
    symbol = error.object[error.start]
    plain = _ASCII.get(symbol) or unicodedata.normalize("NFKC", symbol)
    if not plain.isascii() and unicodedata.name(symbol, "").startswith("GREEK"):
        plain = unicodedata.name(symbol).split()[-1].lower()
    return plain.encode("ascii", "backslashreplace").decode(), error.start + 1


def main() -> None:
    """Run the command line."""
    codecs.register_error("plainly", _plainly)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="plainly")
    # A job is short, and collecting the garbage of its imports would take a fifth of its time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # Idle BLAS threads spin, and take the core on which a log is being read.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Patterns are expanded by the reader, which knows that log[1].csv may be a file's own name.
    _app(windows_expand_args=False)
