"""The commands that work on the book."""

from pathlib import Path
from typing import Annotated

import typer

from meterbook.cli._run import reporting_faults, tell


def build(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for html/, audit.json and the PDF.")
    ] = Path("_build"),
    pdf: Annotated[bool, typer.Option("--pdf", help="Also typeset the book. Needs TeX.")] = False,
) -> None:
    """Execute every chapter with papermill, audit the claims, and write the site.

    A failing cell, a failing check, an unchecked claim or a Sphinx warning exits 1 and leaves
    the last good book in place.
    """
    from meterbook.publishing._book import Book
    from meterbook.publishing._build import build_book

    with reporting_faults():
        for path in build_book(Book.here(), out, pdf=pdf, progress=tell):
            print(f"Wrote {path}")


def audit(
    json: Annotated[bool, typer.Option("--json", help="Print the ledger as JSON.")] = False,
) -> None:
    """Execute the case chapters afresh and print the ledger. Exit 1 if a check fails."""
    from meterbook.publishing import _audit
    from meterbook.publishing._book import Book, BuildError

    with reporting_faults():
        ledger, faults = _audit.audit(Book.here(), tell)
        print(_audit.as_json(ledger) if json else _audit.as_text(ledger))
        if faults:
            raise BuildError("\n".join(faults))


def notebooks(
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
) -> None:
    """Write the chapters and worksheets as notebooks for JupyterLab. Nothing is overwritten."""
    from meterbook.publishing._book import Book
    from meterbook.publishing._notebooks import write_notebooks

    with reporting_faults():
        written = write_notebooks(Book.here(), folder, student=student, seed=seed, progress=tell)
    print(f"Wrote {len(written)} notebooks to {folder}")
