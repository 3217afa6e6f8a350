"""What the jobs do alike with their input: loading it, placing a refusal, and heading a report."""

import datetime
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

from helpers.errors import InputError
from meterbook._messages import as_keys
from meterbook.files import Description, check_description, load_description, parse_time
from meterbook.jobs._result import JobResult

_Model = TypeVar("_Model", bound=Description)
_Result = TypeVar("_Result", bound=JobResult)


@contextmanager
def naming(place: str = "", *, hint: str = "", flags: Container[str] = ()) -> Iterator[None]:
    """Put a place before any refusal and a hint after it. Its options are keys, but for flags."""
    try:
        yield
    except InputError as error:
        opening = f"{place}: " if place else ""
        raise InputError(f"{opening}{as_keys(error, flags)}{hint}") from None


def load(path: Path, model: type[_Model]) -> tuple[_Model, str]:
    """Load a description that names a file of readings, and refuse that file in its place."""
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls"):
        raise InputError(
            f"{path.name}: this looks like a log or a table of readings. Give the TOML description "
            f'that names it, with file = "{path.name}".'
        )
    return load_description(path, model)


def parse_period(start: Any, end: Any, timezone: str | None) -> list[Any]:
    """Return a start and an end, given in local time, in UTC. None stays None."""
    ends = {"start": start, "end": end}
    return [None if t is None else parse_time(t, timezone, where=key) for key, t in ends.items()]


class Heading(Description):
    """The head of a report. None of it enters the result."""

    title: str | None = None
    """The title of a report."""
    site: str | None = None
    """The site that a report is about."""
    author: str | None = None
    """The author of a report."""
    date: str | datetime.date | None = None
    """The date of a report; by default the day on which it is written."""

    def heading(self) -> dict[str, str]:
        """Return those of the four that are given."""
        values = {key: getattr(self, key) for key in Heading.model_fields}
        return {key: str(value) for key, value in values.items() if value}


def with_heading(job: Callable[..., _Result]) -> Callable[..., _Result]:
    """Let a job take the keys of a ``Heading`` as keywords, in place of its description's.

    They stay out of its signature, since the totals worksheet looks for a parameter of its own
    for every name there.
    """

    @wraps(job)
    def run(*arguments: Any, **options: Any) -> _Result:
        keys = {key: options.pop(key, None) for key in Heading.model_fields}
        given = check_description(keys, Heading).heading()
        result = job(*arguments, **options)
        return replace(result, heading={**result.heading, **given})

    return run
