"""The commands that run a job, and how a command shows its progress and fails.

A job's command is its function: the keywords are the flags, and the docstring is the help. They are
read from the source, since importing every job to list the commands would take seconds.
"""

import ast
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

import meterbook
from helpers._display import printable
from helpers.errors import InputError

_KINDS = {"PathLike": Path, "bool": bool, "str": str, "int": int}  # the first in a hint decides
_HEADING = ("title", "site", "author", "date")  # keywords that every job takes beside its own
_LARGE, _LARGE_WORKBOOK = 20e6, 1e6  # bytes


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
    return sum(sizes.values()) > _LARGE or packed > _LARGE_WORKBOOK


def _run(name: str, options: dict[str, Any]) -> None:
    """Run a job with its command's arguments, write its report if asked, and print its result."""
    job, json, report = getattr(meterbook, name), options.pop("json"), options.pop("report")
    heading = {key: options.pop(key) for key in _HEADING}
    with failing_cleanly(), _progress(options.get("file")) as progress:
        if report:
            from meterbook.publishing.report import check_target, write_report

            check_target(report)
        long_work = {"progress": progress} if "progress" in signature(job).parameters else {}
        result = job(**options, **heading, **long_work)
        if report:
            progress("Writing the report")
            write_report(name, options, result, report)
    print(result._json() if json else result)
    if report:
        tell(f"Wrote {report}")
    if options.get("csv"):
        tell(f"Wrote {options['csv']}")
    if not getattr(result, "agrees", True):
        raise typer.Exit(1)


def command(name: str) -> Callable[..., None]:
    """Return the function that typer makes a job's command from."""
    path = Path(meterbook.__file__).with_name("jobs") / name
    source = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()
    [job] = [x for x in ast.parse(source).body if isinstance(x, ast.FunctionDef) and x.name == name]
    docstring, given = ast.get_docstring(job) or "", job.args
    helps = dict(re.findall(r"(?m)^    (\w+): (.*(?:\n {8}.*)*)", docstring))
    defaults = [next(iter(given.defaults), None), *given.kw_defaults]
    parameters = []
    for argument, default in zip([*given.args, *given.kwonlyargs], defaults, strict=True):
        key, hint = argument.arg, ast.unparse(argument.annotation or ast.Constant(""))
        if key == "progress":
            continue
        kind: Any = next(kind for word, kind in _KINDS.items() if word in hint)
        text = re.sub(r"``(\w+)``", lambda x: _flag(x[1]) if x[1] in helps else x[1], helps[key])
        text = " ".join(text.replace("``", "").split()) + " Repeatable." * ("Seq" in hint)
        info = typer.Option(_flag(key), metavar=None if kind is bool else key.upper(), help=text)
        if key == "file":
            info = typer.Argument(
                metavar="FILE" + "..." * ("Seq" in hint), help=text.removesuffix(" Repeatable.")
            )
        value = Parameter.empty if default is None else ast.literal_eval(default)
        parameters.append((key, list[kind] if "Seq" in hint else kind, info, value))
    json = typer.Option("--json", help="Print the result as JSON, in SI units.")
    report = typer.Option(metavar="OUT.html", help="Also write a report, as one web page.")
    parameters += [("json", bool, json, False), ("report", Path, report, None)]
    for key in _HEADING:
        info = typer.Option(_flag(key), metavar="TEXT", help=f"The {key} that heads the report.")
        parameters.append((key, str, info, None))

    def run(**options: Any) -> None:
        _run(name, options)

    run.__doc__ = docstring.partition("\n\n")[0]
    run.__annotations__ = {key: Annotated[kind, info] for key, kind, info, _ in parameters}
    run.__signature__ = Signature(  # type: ignore[attr-defined]
        [
            Parameter(
                key, Parameter.KEYWORD_ONLY, default=value, annotation=run.__annotations__[key]
            )
            for key, *_, value in parameters
        ]
    )
    return run


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"
