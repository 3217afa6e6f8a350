"""How a command runs a job, shows its progress and fails."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import signature
from pathlib import Path
from typing import Any

import typer

from helpers._display import printable
from helpers.errors import InputError

_HEADING = ("title", "site", "author", "date")  # keywords that every job takes beside its own
_LARGE_TEXT = 20e6  # bytes
_LARGE_WORKBOOK = 1e6


def tell(message: str) -> None:
    """Print a message beside the result, where a pipe does not take it."""
    print("\n".join(map(printable, message.splitlines())), file=sys.stderr, flush=True)


@contextmanager
def failing_cleanly() -> Iterator[None]:
    """Give one message, and exit status 2 for bad input or 1 for a fault in the book."""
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
    except RuntimeError as error:
        from meterbook.publishing import BuildError  # only here, so that a job starts quickly

        if not isinstance(error, BuildError):
            raise
        tell(f"Failed:\n{error}")
        raise typer.Exit(1) from None


@contextmanager
def _progress(file: object) -> Iterator[Callable[[str], None]]:
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Working") as status:
            yield lambda stage: status.update(Text(printable(stage)))
    elif _is_large(file):
        yield tell
    else:
        yield lambda stage: None


def _is_large(file: object) -> bool:
    """Return whether the input will take so long that a log should show progress too."""
    paths = [x for x in (file if isinstance(file, list) else [file]) if isinstance(x, Path)]
    sizes = {path: path.stat().st_size for path in paths if path.is_file()}
    packed = sum(size for path, size in sizes.items() if path.suffix.lower().startswith(".xls"))
    return sum(sizes.values()) > _LARGE_TEXT or packed > _LARGE_WORKBOOK


def run(job: Callable[..., Any], arguments: dict[str, Any]) -> None:
    """Run a job with its command's arguments, write its report if asked, and print its result."""
    options = {key: x for key, x in arguments.items() if key in signature(job).parameters}
    heading = {key: arguments[key] for key in _HEADING}
    report = arguments["report"]
    with failing_cleanly(), _progress(options["file"]) as progress:
        if report:
            from meterbook.publishing.report import check_target, write_report

            check_target(report)
        long_work = {"progress": progress} if "progress" in signature(job).parameters else {}
        result = job(**options, **heading, **long_work)
        if report:
            progress("Writing the report")
            write_report(job.__name__, options, result, report)
    print(result._json() if arguments["json"] else result)
    for written in filter(None, [report, options.get("csv")]):
        tell(f"Wrote {written}")
    if not getattr(result, "agrees", True):
        raise typer.Exit(1)
