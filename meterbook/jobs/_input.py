"""What the jobs do alike with their input: loading it, and naming the place of a refusal."""

from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from helpers.errors import InputError
from meterbook._messages import as_keys
from meterbook.files import Description, load_description, parse_time

_Model = TypeVar("_Model", bound=Description)


@contextmanager
def naming(place: str = "", *, hint: str = "", flags: Container[str] = ()) -> Iterator[None]:
    """Put a place before any refusal and a hint after it. Its options are keys, but for flags."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{': ' if place else ''}{as_keys(error, flags)}{hint}") from None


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
