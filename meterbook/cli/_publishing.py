"""The commands that work on the book. Each imports what it needs, so that the help is quick."""

from pathlib import Path
from typing import Annotated

import typer

from helpers._display import count_text, printable
from meterbook.cli._running import failing_cleanly, tell

_Only = Annotated[
    list[str] | None,
    typer.Option(metavar="PAGE", help="Only this page, as in cases/net-balance. Repeatable."),
]


def build(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for html/, audit.json and the PDF.")
    ] = Path("_build"),
    pdf: Annotated[bool, typer.Option("--pdf", help="Also typeset the book. Needs TeX.")] = False,
) -> None:
    """Execute the book and write its site.

    Every chapter runs with papermill, and the claims are audited. A failing cell, a failing check,
    an unchecked claim or a Sphinx warning exits 1 and leaves the last good book in place.
    """
    from meterbook.publishing.build import build_book

    with failing_cleanly():
        for path in build_book(out, pdf=pdf, progress=tell):
            print(f"Wrote {path}")


def audit(
    source: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only the claims in this folder of data/.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the ledger as JSON.")] = False,
) -> None:
    """Check the printed results of the book's sources.

    It executes the case chapters afresh and prints the ledger. It exits 1 if a check fails.
    """
    from meterbook.publishing import BuildError
    from meterbook.publishing import audit as claims

    with failing_cleanly():
        ledger, faults = claims.audit(tell, source)
        print(claims.as_json(ledger) if json else claims.as_text(ledger))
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
    only: _Only = None,
) -> None:
    """Write the chapters as notebooks.

    They are for JupyterLab, and the worksheets come with them. Nothing is overwritten.
    """
    from meterbook.publishing.notebooks import write_notebooks

    with failing_cleanly():
        written = write_notebooks(
            folder, student=student, seed=seed, only=only or (), progress=tell
        )
    print(f"Wrote {count_text(len(written), 'notebook')} to {folder}")


def course(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder, or a course's.")],
    roster: Annotated[Path, typer.Option(metavar="FILE", help="The class list, as CSV or xlsx.")],
    only: _Only = None,
    id_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="Its column of ids, in place of our choice.")
    ] = None,
) -> None:
    """Set the exercises as homework.

    It writes an nbgrader course: an assignment for each chapter, with each student's own numbers.
    """
    from meterbook.publishing.course import write_course

    with failing_cleanly():
        for name in write_course(folder, roster, only or (), tell, id_column):
            print(f"Wrote {folder / 'release' / name / name}.ipynb")


def mark(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The course's folder.")],
    hand_ins: Annotated[
        Path, typer.Argument(metavar="HAND-INS", help="The download, as a zip file or a folder.")
    ],
    only: _Only = None,
) -> None:
    """Mark a class's hand-ins.

    It takes the download of Canvas, Moodle or Blackboard, or a plain folder, and writes
    gradebook.csv for the system to import. It runs the students' code, with your rights.
    """
    from meterbook.publishing.course import mark_course

    with failing_cleanly():
        report = mark_course(folder, hand_ins, only or (), tell)
    print("\n".join(map(printable, report.split("\n"))))
