"""Dates and times as text, taken apart into numbers. What the numbers mean is decided later."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa

from meterbook.files._cells import normalized, raw, shapes

# What a text says of its date: nothing, all, all but the order (with a year of four digits or of
# two), or only the month.
NONE, KNOWN, OPEN, SHORT, MONTH = range(5)
NO_OFFSET = np.iinfo(np.int16).min
SECOND = 10**9
DAY = 86400 * SECOND

_MONTH_NAMES = (  # English, German, French, Spanish, Italian, Portuguese, Dutch
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz mrz mär mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
_WEEKDAY = r"(?:(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"
_WEEKDAY += r"|mo|di|mi|do|fr|sa|so)\.?,? +)?"
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<c>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<a>\d{4}|\d\d(?![\d:]))"
_DATES = (
    (KNOWN, r"(?P<a>\d{4})[-/.年] ?(?P<b>\d\d?)[-/.月] ?(?P<c>\d\d?)[.日]?"),
    (OPEN, r"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{4})\.?"),
    (SHORT, r"(?P<a>\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<c>\d\d)"),
    (KNOWN, rf"{_DAY}[-/ ]?{_NAME}[-/, ]*{_YEAR}"),
    (KNOWN, rf"{_NAME}[-/ ]+{_DAY}[-/, ]+{_YEAR}"),
    (KNOWN, rf"(?P<a>\d{{4}})[-/ ]{_NAME}[-/ ](?P<c>\d\d?)"),
    (KNOWN, r"(?P<a>\d{4})(?P<b>\d\d)(?P<c>\d\d)(?=[T _])"),
)
_HALF = r" ?(?P<half>[ap])\.? ?m\.?"
_CLOCK = (
    r"(?P<hour>\d\d?)(?:(?::|[.h](?=\d\d)|(?=\d\d(?:\d\d)?(?!\d)))(?P<minute>\d\d?)"
    r"(?:[:.]?(?P<second>\d\d|(?<=:)\d)(?:[.,](?P<fraction>\d{1,9})\d*)?)?)?"
    rf"(?:{_HALF}| ?Uhr| ?h)?"
)
_ZONE = (
    r"(?: ?(?:UTC|GMT)? ?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?"
    r"(?: ?[\[(][^\])]+[\])]| (?-i:[A-Z]{3,5}))?"
    r"| ?\(?(?P<zone>z|utc|gmt|(?-i:[A-Z]{2,5})|[a-z]+(?:/[a-z_-]+){1,2})\)?)?"
)
_FORMS = [
    (kind, re.compile(form, re.IGNORECASE))
    for kind, form in (
        *(
            (k, rf"'?{_WEEKDAY}{d}(?:(?:[T_:-]|,? +(?:- |at )?){_CLOCK}{_ZONE})?")
            for k, d in _DATES
        ),
        *((k, rf"(?=\d\d?:){_CLOCK},? +{d}") for k, d in _DATES[:5]),
        (KNOWN, rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<a>\d{{4}})"),
        (MONTH, r"(?P<a>\d{4})[-/](?P<b>\d\d)"),
        (MONTH, r"(?P<b>\d\d?)/(?P<a>\d{4})"),
        (MONTH, rf"{_NAME}[- ](?P<a>\d{{4}})"),
    )
]
CLOCK = re.compile(rf"(?=\d\d?(?::| ?[ap]\.?m)){_CLOCK}{_ZONE}", re.IGNORECASE)


@dataclass(frozen=True)
class Form:
    """Where the numbers stand in the texts of one shape, and what its letters say."""

    kind: int
    spans: dict[str, range]  # in bytes
    month: int
    half: str
    sign: str
    zone: str
    mark: str


@dataclass(frozen=True)
class Stamps:
    """The parts of a column of dates and times."""

    kind: np.ndarray
    parts: np.ndarray  # three rows: year, month and day where that is known, else as written
    clock: np.ndarray  # nanoseconds since midnight, or -1 if no clock shows such a time
    offset: np.ndarray  # minutes east of UTC
    zone: np.ndarray  # an index into ``zones``
    zones: list[str]
    marks: set[str]  # what separates the parts of the dates whose order is open


@lru_cache(maxsize=4096)
def form_of(shape: str) -> Form | None:
    """Return how to take apart a date whose digits have all been turned to 1, if it is one."""
    if not 6 <= len(shape) <= 80 or "11" not in shape or re.search(r"[^\D1]", shape):
        return None
    for kind, pattern in _FORMS:
        if not (found := pattern.fullmatch(shape)):
            continue
        groups = {name: text for name, text in found.groupdict().items() if text}
        month = _month(groups["name"]) if "name" in groups else 0
        if "name" in groups and not month:
            continue
        spans = {
            name: range(*(len(shape[:end].encode()) for end in found.span(name)))
            for name, text in groups.items()
            if text.isdigit()
        }
        half, sign, zone, mark = (groups.get(key, "") for key in ("half", "sign", "zone", "mark"))
        return Form(kind, spans, month, half.lower(), sign, zone, mark)
    return None


def _month(word: str) -> int:
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(word.lower()) for name in names.split())
    ]
    return months[0] if len(months) == 1 else 0


def take_apart(texts: pa.ChunkedArray) -> Stamps:
    """Return the parts of every text. One that is not a date has the kind ``NONE``."""
    size = len(texts)
    stamps = Stamps(
        kind=np.zeros(size, np.int8),
        parts=np.ones((3, size), np.int16),
        clock=np.zeros(size, np.int64),
        offset=np.full(size, NO_OFFSET, np.int16),
        zone=np.zeros(size, np.int16),
        zones=[""],
        marks=set(),
    )
    start = 0
    for chunk in map(normalized, texts.chunks):
        found, codes = shapes(chunk)
        for code, shape in enumerate(found):
            if (form := form_of(shape)) is None:
                continue
            if len(found) == 1:
                _fill(stamps, slice(start, start + len(chunk)), chunk, form)
            else:
                rows = np.flatnonzero(codes == code)
                _fill(stamps, rows + start, chunk.take(rows), form)
        start += len(chunk)
    return stamps


def _fill(stamps: Stamps, rows: slice | np.ndarray, texts: pa.Array, form: Form) -> None:
    characters = raw(texts)[1].reshape(len(texts), -1)

    def number(name: str) -> np.ndarray:
        value = np.zeros(len(texts), np.int32)
        for place in form.spans.get(name, ()):
            value *= 10
            value += characters[:, place] & 15
        return value

    stamps.kind[rows] = form.kind
    first = number("a")
    short_year = form.kind == KNOWN and len(form.spans["a"]) == 2
    stamps.parts[0, rows] = full_year(first) if short_year else first
    stamps.parts[1, rows] = form.month or number("b")
    if "c" in form.spans:
        stamps.parts[2, rows] = number("c")
    hour, minute, second = number("hour"), number("minute"), number("second")
    wrong = (minute > 59) | (second > 59)
    if form.half:
        wrong |= (hour > 12) & (form.half == "a") | (hour > 23)
        hour = hour % 12 + 12 * (form.half == "p")
    clock = (hour * 3600 + minute * 60 + second).astype(np.int64) * SECOND
    if "fraction" in form.spans:
        clock += number("fraction") * 10 ** (9 - len(form.spans["fraction"]))
    if form.sign:
        hours, minutes = number("hours"), number("minutes")
        wrong |= (hours > 14) | (minutes > 59)
        stamps.offset[rows] = int(f"{form.sign}1") * (60 * hours + minutes)
    clock[wrong | (clock > DAY)] = -1
    stamps.clock[rows] = clock
    if form.zone:
        if form.zone not in stamps.zones:
            stamps.zones.append(form.zone)
        stamps.zone[rows] = stamps.zones.index(form.zone)
    if form.mark:
        stamps.marks.add(form.mark)


def full_year(year: np.ndarray) -> np.ndarray:
    """Return two-digit years as 1969 to 2068, as POSIX does."""
    return year + np.where(year < 69, 2000, 1900)
