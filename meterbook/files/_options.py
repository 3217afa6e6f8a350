"""The options that settle what a file leaves open."""

import re
from typing import Any, Literal
from zoneinfo import available_timezones

from pydantic import Field, field_validator

from helpers.errors import suggest
from meterbook.files._descriptions import Description
from meterbook.files._words import quote, tidy

_SYNONYMS = {
    "date_order": {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"},
    "decimal": {".": "point", "dot": "point", ",": "comma"},
    "delimiter": {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"},
}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)


class FileOptions(Description):
    """What to say about a file when it is ambiguous. An ordinary file needs none of these.

    >>> FileOptions(date_order="day-first", timezone="europe/rome").timezone
    'Europe/Rome'
    """

    time: str | None = Field(
        default=None,
        description="The column of times, or several joined by commas, as in 'Date,Time'.",
    )
    timezone: str | None = Field(
        default=None,
        description="The zone of the logger's clock and of local days, such as "
        "'Europe/Rome', or 'UTC+01:00' for a clock that never changes.",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="The order of day, month and year in a date such as 03/04/24."
    )
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="The decimal mark, which settles whether 1,250 is 1250 or 1.25."
    )
    delimiter: Literal["comma", "semicolon", "tab", "bar", "space"] | None = Field(
        default=None, description="What separates the cells of a text file."
    )
    encoding: str | None = Field(
        default=None,
        description="The code page of a text file that is not Unicode, such as 'cp1251'.",
    )
    sheet: str | None = Field(
        default=None, description="The sheet of a workbook, by name or by number from 1."
    )
    header_line: int | None = Field(
        default=None, ge=0, description="The line that names the columns, or 0 if none does."
    )
    duplicates: Literal["refuse", "first", "last", "mean"] = Field(
        default="refuse", description="What to do with different values for one instant."
    )
    missing: tuple[str, ...] = Field(
        default=(),
        description="Further texts or numbers that mean 'no reading', such as 'FAULT' or '-1'.",
    )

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

    @field_validator("missing", mode="before")
    @classmethod
    def _several(cls, value: Any) -> Any:
        several = value if isinstance(value, list | tuple) else [] if value is None else [value]
        return [str(item) if type(item) in (int, float) else item for item in several]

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


def offset_seconds(text: str) -> int | None:
    """Return the seconds east of UTC in a text such as ``+01:00`` or ``UTC-5``."""
    found = _OFFSET.fullmatch(text)
    if not found or int(found[2]) > 14:
        return None
    return int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))


def fixed_zone(seconds: int) -> str:
    """Return the name by which pandas knows a fixed offset from UTC."""
    hours, minutes = divmod(abs(seconds) // 60, 60)
    return f"UTC{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}" if seconds else "UTC"


def zone_name(text: str) -> str:
    """Return the standard name of a time zone, or raise ``ValueError`` with the remedy."""
    name = tidy(text)
    if name.upper() in ("UTC", "GMT", "Z"):
        return "UTC"
    if (seconds := offset_seconds(name)) is not None:
        return fixed_zone(seconds)
    zones = {zone.casefold(): zone for zone in sorted(available_timezones() - {"localtime"})}
    key = name.casefold().replace(" ", "_")
    if key in zones:
        return zones[key]
    city = next((zone for folded, zone in zones.items() if folded.endswith(f"/{key}")), name)
    hint = suggest(city, zones.values())
    if not hint.startswith("Did"):
        hint = "Give a name such as 'Europe/Rome', or an offset such as 'UTC+01:00'."
    raise ValueError(f"{quote(text)} is not a known time zone. {hint}")
