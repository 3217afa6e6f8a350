"""TOML descriptions and the reader's options, checked against pydantic models."""

import hashlib
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from helpers.errors import InputError, suggest
from meterbook.files._text import WINDOWS, read_bytes, to_utf8
from meterbook.files._words import Report, quote
from meterbook.files._zones import zone_name

MAX_DESCRIPTION_BYTES = 2**22
_FORMAT = 1
_EXPECTED = {
    "string": "text in quotes",
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    **dict.fromkeys(("list", "tuple"), "a list in [ ], or tables each headed [[…]]"),
    **dict.fromkeys(("model", "dict"), "a table, such as { key = value }"),
}

Model = TypeVar("Model", bound=BaseModel)

_SYNONYMS = {
    "date_order": {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"},
    "decimal": {".": "point", "dot": "point", ",": "comma"},
    "delimiter": {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"},
}


class Description(BaseModel):
    """The base of every description: it refuses unknown keys, NaN and infinity, and is frozen."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        str_strip_whitespace=True,
        defer_build=True,
        use_attribute_docstrings=True,
    )


def load_description(path: str | os.PathLike[str], model: type[Model]) -> tuple[Model, str]:
    """Read a TOML description, and return it with the SHA-256 of its file.

    The file may have a byte-order mark and any kind of line end. Any description may say
    ``format = 1``; a later format is refused.

    Raises:
        InputError: Naming the file, and the line or key at fault.
    """
    file = Path(path)
    report = Report(file.name or str(file))
    raw = read_bytes(file, MAX_DESCRIPTION_BYTES, report)
    if raw.startswith(b"PK\x03\x04"):
        raise report.refusal("this is a workbook. Give the TOML description that names it.")
    data, encoding = to_utf8(raw, None, report)
    if encoding == WINDOWS:
        lines = raw.decode("utf-8", "replace").splitlines()
        first = next(n for n, line in enumerate(lines, 1) if "\ufffd" in line)
        raise report.refusal("this is not UTF-8 text. Save the file with that encoding.", first)
    text = unicodedata.normalize("NFC", data.decode("utf-8").replace("\r\n", "\n"))
    # Text pasted from a web page brings no-break spaces, and from a manual its code fence.
    text = re.sub(r"(?m)^```\w*$", "", re.sub("[\u00a0\u202f]", " ", text))
    try:
        keys = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise _syntax_error(str(error), text, report) from None
    version = keys.pop("format", _FORMAT)
    if version != _FORMAT or isinstance(version, bool):
        raise report.refusal(
            f"format = {version!r} is not known to this version of meterbook, which reads "
            f"format = {_FORMAT}. Upgrade meterbook, or correct the number."
        )
    return check_description(keys, model, where=report.source), hashlib.sha256(raw).hexdigest()


def check_description(keys: Mapping[str, Any], model: type[Model], *, where: str = "") -> Model:
    """Return keys or keyword options as a model, or raise ``InputError`` naming the key at fault.

    >>> from meterbook.files import FileOptions
    >>> check_description({"time_zone": "UTC"}, FileOptions, where="site.toml")
    Traceback (most recent call last):
    helpers.errors.InputError: site.toml: 'time_zone' is not a known key. Did you mean 'timezone'?
    """
    try:
        return model.model_validate(keys)
    except ValidationError as error:
        # A mistyped key is also a missing one, and of a union's failures the deepest says most.
        fault = min(error.errors(), key=lambda e: (e["type"] != "extra_forbidden", -len(e["loc"])))
        raise InputError(_explain(fault, keys, model, where)) from None


def _syntax_error(cause: str, text: str, report: Report) -> InputError:
    found = re.search(r" \(at line (\d+), column \d+\)", cause)
    if not found:
        return report.refusal(f"this is not valid TOML ({cause}). Close every quote and bracket.")
    line = text.split("\n")[int(found[1]) - 1]
    if "\\" in line:
        remedy = "Write a path with / or in 'single quotes'"
    elif re.search("[“”„‘’]", line):
        remedy = 'Use straight quotes (")'
    elif "overwrite" in cause or "twice" in cause:  # tomllib has no codes for its errors
        remedy = "Give each key once, and head each table of a list with [[double brackets]]"
    else:
        remedy = 'Write key = value, with text and quantities in quotes, as in u = "2 %"'
    cause = cause[: found.start()].lower()
    return report.refusal(f"{quote(line)} is not valid TOML ({cause}). {remedy}.", int(found[1]))


def _explain(fault: Any, keys: Mapping[str, Any], model: type[BaseModel], where: str) -> str:
    kind = fault["type"]
    location = fault["loc"]
    about_key = kind in ("extra_forbidden", "missing")
    path, known = _follow(location[:-1] if about_key else location, keys, model)
    place = ", ".join(filter(None, [where, path]))
    if kind == "extra_forbidden" and path and location[-1] in _fields(model):
        # TOML gives a key to the table above it.
        cause = f"{quote(location[-1])} belongs to the whole file. Move it above the first table."
    elif kind == "extra_forbidden":
        cause = f"{quote(location[-1])} is not a known key. {suggest(str(location[-1]), known)}"
    elif kind == "missing" and isinstance(location[-1], int):
        cause = "the list is too short. Add the rest."
    elif kind == "missing":
        cause = f"the key {quote(location[-1])} is missing. Add it. {known.get(location[-1], '')}"
    elif kind in ("value_error", "assertion_error"):
        cause = str(fault["ctx"]["error"])
    else:
        expected = _EXPECTED.get(re.sub("_(type|parsing|from_float)$", "", kind))
        need = f"Give {expected}" if expected else fault["msg"]
        need = need.replace("Input should", "It must").replace(" after validation", "")
        cause = f"{quote(fault['input'])} cannot be used. {need}."
    return (f"{place}: {cause}" if place else cause).strip().replace("\n", " ")


def _follow(location: tuple, value: Any, model: Any) -> tuple[str, dict[str, str]]:
    """Return a pydantic location as the user knows it, and the keys that belong there."""
    path = ""
    for step in location:
        if isinstance(step, int) and isinstance(value, list | tuple):
            value = value[step]
            name = value.get("name") if isinstance(value, dict) else None
            path += f" {quote(name)}" if isinstance(name, str) else f" {step + 1}"
        elif isinstance(value, Mapping) and step in value:  # any other step is a union's label
            value = value[step]
            path += f".{step}" if path[-1:].isalpha() else f", {step}" if path else str(step)
            fields = _fields(model)
            model = fields[step].annotation if step in fields else model
    return path, {key: field.description or "" for key, field in _fields(model).items()}


def _fields(annotation: Any) -> dict[str, Any]:
    """Return the fields of the models within a type, by the keys that users write."""
    if hasattr(annotation, "model_fields"):
        return {field.alias or name: field for name, field in annotation.model_fields.items()}
    return {key: field for inner in get_args(annotation) for key, field in _fields(inner).items()}


class FileOptions(Description):
    """What to say about a file when it is ambiguous. An ordinary file needs none of these.

    >>> FileOptions(date_order="day-first", timezone="europe/rome").timezone
    'Europe/Rome'
    """

    time: str | None = None
    """The column of times, or several joined by commas, as in 'Date,Time'."""
    timezone: str | None = None
    """The zone of the logger's clock and of local days, such as 'Europe/Rome', or 'UTC+01:00' for a
    clock that never changes."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in a date such as 03/04/24."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, which settles whether 1,250 is 1250 or 1.25."""
    delimiter: Literal["comma", "semicolon", "tab", "bar", "space"] | None = None
    """What separates the cells of a text file."""
    encoding: str | None = None
    """The code page of a text file that is not Unicode, such as 'cp1251'."""
    sheet: str | None = None
    """The sheet of a workbook, by name or by number from 1."""
    header_line: int | None = Field(default=None, ge=0)
    """The line that names the columns, or 0 if none does."""
    duplicates: Literal["refuse", "first", "last", "mean", "sum"] = "refuse"
    """What to do with different values for one instant. Only volumes can be summed."""
    missing: tuple[str, ...] = ()
    """Further texts or numbers that mean 'no reading', such as 'FAULT' or '-1'."""
    where: tuple[str, ...] = ()
    """The rows to read from a table of several series, as in 'meter=north'."""

    def conditions(self) -> dict[str, list[str]]:
        """Return the values that ``where`` allows in each column that it names."""
        found: dict[str, list[str]] = {}
        for column, _, value in (text.partition("=") for text in self.where):
            found.setdefault(column.strip(), []).append(value.strip())
        return found

    def _adds_up(self, kinds: Iterable[str]) -> bool:
        """Return whether readings in these SI units may be volumes of their own."""
        return set(kinds) == {"m3"}

    def _stamps_ends(self) -> bool:
        """Return whether each time marks the end of a step."""
        return False

    @field_validator("date_order", "decimal", "delimiter", "duplicates", mode="before")
    @classmethod
    def _choice(cls, value: Any, info: Any) -> Any:
        if isinstance(value, str):
            return _SYNONYMS.get(info.field_name, {}).get(value.lower(), value.lower())
        return "refuse" if value is None and info.field_name == "duplicates" else value

    @field_validator("time", "sheet", mode="before")
    @classmethod
    def _text(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return ",".join(map(str, value))
        return str(value) if type(value) is int else value

    @field_validator("missing", "where", mode="before")
    @classmethod
    def _several(cls, value: Any) -> Any:
        if isinstance(value, Mapping):
            return [f"{column}={label}" for column, label in value.items()]
        several = value if isinstance(value, list | tuple) else [] if value is None else [value]
        return [str(item) if type(item) in (int, float) else item for item in several]

    @field_validator("where")
    @classmethod
    def _paired(cls, value: tuple[str, ...]) -> tuple[str, ...]:
        if wrong := [text for text in value if text.find("=") < 1]:
            raise ValueError(f"{quote(wrong[0])} cannot be used. Write COLUMN=VALUE.")
        return value

    @field_validator("timezone")
    @classmethod
    def _zone(cls, value: str | None) -> str | None:
        return None if value is None else zone_name(value)

    @field_validator("encoding")
    @classmethod
    def _code_page(cls, value: str | None) -> str | None:
        try:
            "a".encode(value or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(
                f"{quote(value)} is not a known encoding. Give one such as 'utf-8' or 'cp1252'."
            ) from None
        return value
