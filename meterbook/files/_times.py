"""Cells as times on the logger's clock: joined across columns, and taken apart."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa

from helpers.errors import InputError
from meterbook._messages import Message
from meterbook.files._calendar import (
    FIRST_YEAR,
    KNOWN,
    LAST_YEAR,
    MONTH,
    NONE,
    OPEN,
    SHORT,
    full_year,
    local_times,
)
from meterbook.files._cells import distinct, normalized, pc, raw, shapes
from meterbook.files._columns import Heading
from meterbook.files._decimals import ungrouped
from meterbook.files._descriptions import FileOptions
from meterbook.files._time_columns import COMPACT, MIDNIGHT, TimeColumns
from meterbook.files._words import Report, quote, tidy
from meterbook.files._zones import (
    DAY,
    MAX_OFFSET_HOURS,
    SECOND,
    ClockTimes,
    Stamps,
    with_offsets,
    zone_in_heading,
)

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
_FORMS = (
    *((k, rf"'?{_WEEKDAY}{d}(?:(?:[T_:-]|,? +(?:- |at )?){_CLOCK}{_ZONE})?") for k, d in _DATES),
    *((k, rf"(?=\d\d?:){_CLOCK},? +{d}") for k, d in _DATES[:5]),
    (KNOWN, rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<a>\d{{4}})"),
    (MONTH, r"(?P<a>\d{4})[-/](?P<b>\d\d)"),
    (MONTH, r"(?P<b>\d\d?)/(?P<a>\d{4})"),
    (MONTH, rf"{_NAME}[- ](?P<a>\d{{4}})"),
)
CLOCK = re.compile(rf"(?=\d\d?(?::| ?[ap]\.?m)){_CLOCK}{_ZONE}", re.IGNORECASE)

_NOON = 12
_LAST_HOUR = 23
_END_OF_DAY = 24
_UNIX = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_OUT_OF_RANGE = np.iinfo(np.int64).min
_EXCEL_TO_UNIX = 25569  # days from 30 December 1899 to 1 January 1970


_NUMBER = r"^-?[0-9]+([.,][0-9]*)?([eE][-+]?[0-9]+)?$"


@dataclass(frozen=True)
class Form:
    """Where the numbers stand in the texts of one shape, and what its letters say."""

    kind: int
    spans: dict[str, range]  # in bytes
    month: int
    letters: dict[str, str]  # by group of the pattern: half, sign, zone, mark


@lru_cache(maxsize=4096)
def form_of(shape: str) -> Form | None:
    """Return how to take apart a date whose digits have all been turned to 1, if it is one."""
    if not 6 <= len(shape) <= 80 or "11" not in shape or re.search(r"[^\D1]", shape):
        return None
    for kind, pattern in _FORMS:
        if not (found := re.fullmatch(pattern, shape, re.IGNORECASE)):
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
        return Form(kind, spans, month, groups)
    return None


def _month(word: str) -> int:
    months = [n for n, names in enumerate(_MONTH_NAMES, 1) if f" {word.lower()}" in f" {names}"]
    return months[0] if len(months) == 1 else 0


def _take_apart(texts: pa.ChunkedArray) -> Stamps:
    """Return the parts of every text. One that is not a date has the kind ``NONE``."""
    stamps = Stamps(len(texts))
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
    hour = number("hour")
    minute = number("minute")
    second = number("second")
    wrong = (minute > 59) | (second > 59)
    if half := form.letters.get("half", "").lower():
        wrong |= hour > (_NOON if half == "a" else _LAST_HOUR)
        hour = hour % _NOON + (_NOON if half == "p" else 0)
    clock = (hour * 3600 + minute * 60 + second).astype(np.int64) * SECOND
    if "fraction" in form.spans:
        clock += number("fraction") * 10 ** (9 - len(form.spans["fraction"]))
    if sign := form.letters.get("sign"):
        hours = number("hours")
        minutes = number("minutes")
        wrong |= (hours > MAX_OFFSET_HOURS) | (minutes > 59)
        stamps.offset[rows] = int(f"{sign}1") * (60 * hours + minutes)
    clock[wrong | (clock > DAY)] = -1
    stamps.clock[rows] = clock
    if zone := form.letters.get("zone"):
        if zone not in stamps.zones:
            stamps.zones.append(zone)
        stamps.zone[rows] = stamps.zones.index(zone)
    if mark := form.letters.get("mark"):
        stamps.marks.add(mark)


def heading_of(timing: TimeColumns) -> str:
    return " ".join(f"{heading.name} {heading.below}" for heading in timing.values())


def _joined(timing: TimeColumns, columns: dict[int, pa.ChunkedArray]) -> pa.ChunkedArray:
    """Return one date and time for each row."""
    cells = {part: columns[heading.index] for part, heading in timing.items()}
    for part in cells.keys() & {"year", "month", "day", "hour", "minute", "second"}:
        if any("." in cell for cell in timing[part].sample):  # pandas writes 2024.0 beside a gap
            cells[part] = pc.replace_substring_regex(cells[part], r"\.0+$", "")
    texts = _dates(timing, cells)
    if "clock" in cells or "hour" in cells:
        texts = _without_midnight(texts, timing.get("date"))
        clock = _times_of_day(timing, cells)
        lacking = pc.and_(pc.equal(clock, ""), pc.not_equal(texts, ""))
        texts = _join(texts, pc.if_else(lacking, "??:??", clock))  # not midnight
    if "zone" in cells:
        texts = _join(texts, cells["zone"])
    return pc.ascii_trim(texts, " ") if len(cells) > 1 else texts


def _dates(timing: TimeColumns, cells: dict[str, pa.ChunkedArray]) -> pa.ChunkedArray:
    """Return each row's date: from its year, month and day, from a number, or as it is."""
    if "year" in cells:
        year = cells["year"]
        if all(len(cell) < 3 for cell in timing["year"].sample):
            year = _each(year, _century)
        named = timing["month"].holds == "text"
        return _join(year, cells["month"], cells.get("day", "1"), by=" " if named else "-")
    if "number" in cells:
        return cells["number"] if len(cells) == 1 else _each(cells["number"], _serial_date)
    if timing["date"].holds == "number":
        dates = pc.replace_substring_regex(cells["date"], COMPACT, r"\1T\2")
        return pc.replace_substring_regex(dates, "T$", "T00")
    return cells["date"]


def _without_midnight(dates: pa.ChunkedArray, heading: Heading | None) -> pa.ChunkedArray:
    """For an export that writes 00:00 after each date, though the time has its own column."""
    if heading and any(":" in cell or heading.holds == "number" for cell in heading.sample):
        return pc.replace_substring_regex(dates, f"{MIDNIGHT}|T00$", "")
    return dates


def _times_of_day(timing: TimeColumns, cells: dict[str, pa.ChunkedArray]) -> pa.ChunkedArray:
    if "hour" in cells:
        clock = _join(cells["hour"], cells.get("minute", "0"), cells.get("second", "0"), by=":")
    elif timing["clock"].holds == "clock":
        clock = cells["clock"]
    else:
        clock = _clocks(cells["clock"])
    return _join(clock, cells["half"]) if "half" in cells else clock


def _join(*texts: pa.ChunkedArray | str, by: str = " ") -> pa.ChunkedArray:
    return pc.binary_join_element_wise(*texts, by)


def _each(texts: pa.ChunkedArray, change: Callable[[str], str]) -> pa.ChunkedArray:
    found, codes = distinct(texts)
    return pa.chunked_array([pa.array(map(change, found), pa.string()).take(codes)])


def _century(year: str) -> str:
    return str(full_year(np.array(int(year)))) if re.fullmatch("[0-9]{1,2}", year) else year


def _serial_date(text: str) -> str:
    days = ungrouped(text)
    whole = 20_000 < days < 73_000 and days.is_integer()
    return str(np.datetime64("1899-12-30") + int(days)) if whole else text


def _clocks(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return times of day that were fractions of a day, whole hours, or 930 for 9:30."""
    numbers = [n for n in map(ungrouped, distinct(texts)[0]) if not math.isnan(n)]
    whole = all(number.is_integer() for number in numbers)
    most = max(numbers, default=0)

    def clock(text: str) -> str:
        number = ungrouped(text)
        if math.isnan(number):  # a spreadsheet puts its own day zero before a time
            return re.sub(r"^(1899-12-3[01]|1900-01-0[01])[T ]", "", text)
        if whole:
            if most <= _END_OF_DAY:
                return f"{number:.0f}:00"
            digits = len("hhmm") if most <= 100 * _END_OF_DAY else len("hhmmss")
            return f"{number:0{digits}.0f}"
        if most <= 1:
            minutes, seconds = divmod(round(86400 * number), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        return text

    return _each(texts, clock)


def _from_numbers(
    texts: pa.ChunkedArray, heading: Heading, lines: np.ndarray, report: Report
) -> ClockTimes:
    """Return times that are written as Unix times, as time elapsed, or as Excel dates."""
    numbers = pc.replace_substring(texts, ",", ".").cast(pa.float64()).to_numpy()
    middle = np.median(numbers)
    name = quote(heading.name)
    unit = heading.sure_unit(("s",))
    zone = zone_in_heading(heading_of({"number": heading}))
    excel = False
    if tick := next((t for t, size in _UNIX.items() if 3e8 < middle / size < 4.1e9), None):
        local = _ticks(numbers / _UNIX[tick], 1e-3)
        zone = "UTC"
        what = f"{tick} since 1970 (Unix time)"
    elif unit and unit.si == "s" and unit.text.lower() not in ("d", "day", "days", "year"):
        local = _ticks(numbers * unit.factor, 1e-6)
        what = "time elapsed; with no date given, it is counted from 1 January 1970"
    else:
        local = _from_excel(np.where(20_000 < middle < 73_000, numbers, 0))
        excel = True
        what = "Excel dates (days since 30 December 1899)"
    if local[row := int(local.argmin())] == _OUT_OF_RANGE:
        raise report.refusal(
            f"{quote(texts[row])} in the column {name} is not an Excel date or a Unix time from "
            f"{FIRST_YEAR} to {LAST_YEAR}. Correct it, head elapsed time as in 'Time (s)', "
            + Message("or choose the column with {}.", "time"),
            lines[row],
        )
    undated = not re.search("dat|day|tag|fecha", heading.words)
    if excel and undated and len(local) > 1 and not (local % DAY).any():
        ambiguity = f"the whole numbers in {name} could be Excel dates or seconds."
        if np.median(np.abs(np.diff(local))) != DAY:
            raise report.refusal(f"{ambiguity} Head the column 'Date' or 'Time (s)'.")
        report.warn(f"{ambiguity} They are read as dates; otherwise head the column 'Time (s)'.")
    report.note(f"the numbers in {name} are read as {what}.")
    return ClockTimes(local, lines, None, zone)


def _from_excel(numbers: np.ndarray) -> np.ndarray:
    numbers = np.where((numbers > 10_000) & (numbers < 73_000), numbers, 1e6)
    # The last digit of a serial date may be worth seconds: 45292.0104 is a quarter past midnight.
    digits = next((n for n in range(10) if np.array_equal(np.round(numbers, n), numbers)), 10)
    slack = 86400 * 0.51 / 10**digits + 0.002
    seconds = (numbers - _EXCEL_TO_UNIX) * 86400
    fitting = (g for g in (900, 60, 1) if np.abs(seconds - g * np.round(seconds / g)).max() < slack)
    return _ticks(seconds, next(fitting, 1e-3))


def _ticks(seconds: np.ndarray, grid: float) -> np.ndarray:
    inside = (seconds > (FIRST_YEAR - 1970) * 3.156e7) & (seconds < (LAST_YEAR - 1969) * 3.155e7)
    ticks = np.round(np.where(inside, seconds, 0) / grid).astype(np.int64) * round(grid * SECOND)
    return np.where(inside, ticks, _OUT_OF_RANGE)


def typed_time(text: str, zone: str | None) -> ClockTimes | None:
    """Return the time in one text, unless it is impossible or in doubt."""
    stamps = _take_apart(pa.chunked_array([[tidy(text).encode(errors="replace").decode()]]))
    if stamps.kind[0] not in (NONE, SHORT):
        with suppress(InputError):
            local = local_times(stamps, None, "", lambda _: (text, 0), Report(""))
            return with_offsets(ClockTimes(local, np.zeros(1, int)), stamps, zone, Report(""))
    return None


class TimeCells:
    """The time of every line of a table, and which of the lines have one."""

    def __init__(self, columns: TimeColumns, cells: dict[int, pa.ChunkedArray]) -> None:
        self.columns = columns
        self.texts = _joined(columns, cells)
        self.stamps = None if list(columns) == ["number"] else _take_apart(self.texts)
        if self.stamps is None:
            self.valid = pc.match_substring_regex(self.texts, _NUMBER).to_numpy().copy()
        else:
            self.valid = self.stamps.kind != NONE

    def text(self, row: int) -> str:
        text: str = self.texts[row].as_py()
        return text.strip("-: ") if text.strip("-:0 ") else ""

    def read(self, rows: np.ndarray, first: int, given: FileOptions, report: Report) -> ClockTimes:
        """Return the times of the ``rows``, of which row 0 stands on the line ``first``."""
        lines = rows + first
        heading = heading_of(self.columns)
        if self.stamps is None:
            return _from_numbers(self.texts.take(rows), self.columns["number"], lines, report)

        def describe(row: int) -> tuple[str, int]:
            return self.text(rows[row]), lines[row]

        self.stamps.keep(rows)
        local = local_times(self.stamps, given.date_order, heading, describe, report)
        clock = ClockTimes(local, lines, None, zone_in_heading(heading))
        return with_offsets(clock, self.stamps, given.timezone, report)
