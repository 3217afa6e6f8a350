"""What the commands share: their output, their progress, and how they fail."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import signature
from pathlib import Path
from typing import Annotated, Any

import typer

import meterbook
from helpers._display import printable
from helpers.errors import InputError

JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON, in SI units.")]
ReportOption = Annotated[
    Path | None,
    typer.Option(metavar="OUT.html", help="Also write the job's worksheet as one web page."),
]

_LARGE = 20e6  # bytes of input from which progress is shown in a log too


def tell(message: str) -> None:
    """Print a message beside the result, where a pipe does not take it."""
    print("\n".join(map(printable, message.splitlines())), file=sys.stderr, flush=True)


@contextmanager
def refusing_bad_input() -> Iterator[None]:
    """Turn bad input into one message and exit status 2."""
    try:
        yield
    except InputError as error:
        tell(f"Error: {error}")
        raise typer.Exit(2) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        tell(f"Error: {place}{error.strerror or error}. Check the path, its rights and the disk.")
        raise typer.Exit(2) from None


@contextmanager
def reporting_faults() -> Iterator[None]:
    """As ``refusing_bad_input``; and a fault in the book gives its message and exit status 1."""
    from meterbook.publishing._book import BuildError

    with refusing_bad_input():
        try:
            yield
        except BuildError as error:
            tell(f"Failed:\n{error}")
            raise typer.Exit(1) from None


@contextmanager
def _progress(file: object) -> Iterator[Callable[[str], None]]:
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Working") as status:
            yield lambda stage: status.update(Text(printable(stage)))
    elif isinstance(file, Path) and file.is_file() and file.stat().st_size > _LARGE:
        yield tell
    else:
        yield lambda stage: None


def run_job(name: str, options: dict[str, Any], *, json: bool, report: Path | None) -> None:
    """Run a job with the command's options, write its report if asked, and print its result."""
    job = getattr(meterbook, name)
    with refusing_bad_input(), _progress(options.get("file")) as progress:
        if report:
            from meterbook.publishing import _report

            _report.check_target(report)
        long_work = {"progress": progress} if "progress" in signature(job).parameters else {}
        result = job(**options, **long_work)
        if report:
            progress("Writing the report")
            with reporting_faults():
                _report.write_report(name, options, report)
    print(result._json() if json else result)
    if report:
        tell(f"Wrote {report}")
