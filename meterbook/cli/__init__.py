"""The ``meterbook`` command, and those of its subcommands that work on the book."""

import atexit
import codecs
import gc
import io
import os
import sys
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from helpers._display import count_text
from meterbook.cli import _jobs
from meterbook.cli._jobs import failing_cleanly, tell

__all__ = ["main"]

_JOBS = ("budget", "totalize", "balance", "sewer", "calibrate", "sampler")
_ASCII = dict.fromkeys("−–—", "-") | {"±": "+/-", "√": "sqrt ", "×": "x", "·": "*", "∞": "inf"}
_ASCII |= {"✓": "ok", "✗": "X"}
_ASCII |= {"≤": "<=", "≥": ">=", "≈": "~", "→": "->", "…": "...", "°": "deg ", "⁻": "^-"}

_Only = Annotated[
    list[str] | None,
    typer.Option(metavar="PAGE", help="Only this page, as in cases/net-balance. Repeatable."),
]

_app = typer.Typer(
    name="meterbook",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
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


@_app.command("build")
def _build(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for html/, audit.json and the PDF.")
    ] = Path("_build"),
    pdf: Annotated[bool, typer.Option("--pdf", help="Also typeset the book. Needs TeX.")] = False,
) -> None:
    """Execute every chapter with papermill, audit the claims, and write the site.

    A failing cell, a failing check, an unchecked claim or a Sphinx warning exits 1 and leaves
    the last good book in place.
    """
    from meterbook.publishing.build import build_book

    with failing_cleanly():
        for path in build_book(out, pdf=pdf, progress=tell):
            print(f"Wrote {path}")


@_app.command("audit")
def _audit(
    source: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only the claims in this folder of data/.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the ledger as JSON.")] = False,
) -> None:
    """Execute the case chapters afresh and print the ledger. Exit 1 if a check fails."""
    from meterbook.publishing import BuildError, audit

    with failing_cleanly():
        ledger, faults = audit.audit(tell, source)
        print(audit.as_json(ledger) if json else audit.as_text(ledger))
        if faults:
            raise BuildError("\n".join(faults))


@_app.command("notebooks")
def _notebooks(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")],
    student: Annotated[bool, typer.Option("--student", help="Leave the solutions out.")] = False,
    seed: Annotated[
        int,
        typer.Option(
            min=0,
            metavar="N",
            help="Vary the numbers in the computational exercises; 0 gives the book's. "
            "The same seed without --student is the answer key.",
        ),
    ] = 0,
    only: _Only = None,
) -> None:
    """Write the chapters and worksheets as notebooks for JupyterLab. Nothing is overwritten."""
    from meterbook.publishing.notebooks import write_notebooks

    with failing_cleanly():
        written = write_notebooks(
            folder, student=student, seed=seed, only=only or (), progress=tell
        )
    print(f"Wrote {count_text(len(written), 'notebook')} to {folder}")


@_app.command("course")
def _course(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder, or a course's.")],
    roster: Annotated[
        Path, typer.Option(metavar="FILE", help='The class list, CSV or xlsx, with a column "id".')
    ],
    only: _Only = None,
) -> None:
    """Write an nbgrader course: an assignment a chapter, with each student's own numbers."""
    from meterbook.publishing.course import write_course

    with failing_cleanly():
        for name in write_course(folder, roster, only or (), tell):
            print(f"Wrote {folder / 'release' / name / name}.ipynb")


def _with_jobs(names: Iterable[str] = _JOBS) -> typer.Typer:
    """Return the application, with the commands of some jobs."""
    for name in names:
        _app.command(name)(_jobs.command(name))
    return _app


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
    _with_jobs([name for name in _JOBS if [name] == sys.argv[1:2]] or _JOBS)()
