"""Which columns tell the time, and their cells joined into one text for each row."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from meterbook.files._cells import distinct
from meterbook.files._header import TIME_NAME
from meterbook.files._headings import Heading, find_column, matches
from meterbook.files._numerals import readings
from meterbook.files._stamps import full_year
from meterbook.files._words import Report, listing, option, quote

_PARTS = {
    "year": "year yr yyyy yy jahr année annee año ano anno",
    "month": "month mon mo monat mois mes mês mese",
    "day": "day dd tag jour día dia giorno",
    "hour": "hour hr hh stunde heure hora ora",
    "minute": "minute min mi minuto",
    "second": "second sec ss sekunde seconde segundo",
}
_ZONE_NAME = re.compile(r"tz( cd)?|(time ?)?zone|(utc|gmt|tz) ?offset|offset|zeitzone")
_ZONE_CELL = re.compile(r"Z|[A-Z]{3,5}|(UTC|GMT)?[-+]\d\d?(:?\d\d)?|[A-Z][a-z]+/[A-Za-z_/-]+")
_COMPACT = r"^((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)((?:[0-2]\d)(?:[0-5]\d){0,2})?$"
_MIDNIGHT = r"[T ]+(?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?AM)$"


@dataclass(frozen=True)
class TimeColumns:
    """The columns that tell the time, by part: date or number, clock or hour and so on, zone."""

    parts: dict[str, Heading]

    @property
    def heading(self) -> str:
        return " ".join(f"{heading.name} {heading.below}" for heading in self.parts.values())

    def texts(self, columns: dict[int, pa.ChunkedArray]) -> pa.ChunkedArray:
        """Return one date and time for each row."""
        cells = {part: columns[heading.index] for part, heading in self.parts.items()}
        for part in cells.keys() & _PARTS:
            if any("." in cell for cell in self.parts[part].sample):
                cells[part] = pc.replace_substring_regex(cells[part], r"\.0+$", "")
        if "year" in cells:
            year = cells["year"]
            if all(len(cell) < 3 for cell in self.parts["year"].sample):
                year = _each(year, _century)
            named = self.parts["month"].holds == "text"
            date = _join(year, cells["month"], cells.get("day", "1"), by=" " if named else "-")
        elif "number" in cells:
            date = cells["number"] if len(cells) == 1 else _each(cells["number"], _serial_date)
        elif self.parts["date"].holds == "number":
            date = pc.replace_substring_regex(cells["date"], _COMPACT, r"\1T\2")
            date = pc.replace_substring_regex(date, "T$", "T00")
        else:
            date = cells["date"]
        if "clock" in cells or "hour" in cells:
            dates = self.parts.get("date")
            if dates and any(":" in cell or dates.holds == "number" for cell in dates.sample):
                date = pc.replace_substring_regex(date, f"{_MIDNIGHT}|T00$", "")
            if "hour" in cells:
                clock = _join(
                    cells["hour"], *(cells.get(p, "0") for p in ("minute", "second")), by=":"
                )
            elif self.parts["clock"].holds == "clock":
                clock = cells["clock"]
            else:
                clock = _clocks(cells["clock"])
            if "half" in cells:
                clock = _join(clock, cells["half"])
            lacking = pc.and_(pc.equal(clock, ""), pc.not_equal(date, ""))
            date = _join(date, pc.if_else(lacking, "??:??", clock))  # not midnight
        if "zone" in cells:
            date = _join(date, cells["zone"])
        return pc.ascii_trim(date, " ") if len(cells) > 1 else date


def _join(*texts: pa.ChunkedArray | str, by: str = " ") -> pa.ChunkedArray:
    return pc.binary_join_element_wise(*texts, by)


def _each(texts: pa.ChunkedArray, change: Callable[[str], str]) -> pa.ChunkedArray:
    found, codes = distinct(texts)
    return pa.chunked_array([pa.array(map(change, found), pa.string()).take(codes)])


def _number(text: str) -> float:
    return readings(text.replace(",", "."))[0]


def _century(year: str) -> str:
    return str(full_year(np.array(int(year)))) if re.fullmatch("[0-9]{1,2}", year) else year


def _serial_date(text: str) -> str:
    days = _number(text)
    whole = 20_000 < days < 73_000 and days.is_integer()
    return str(np.datetime64("1899-12-30") + int(days)) if whole else text


def _clocks(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return times of day that were fractions of a day, whole hours, or 930 for 9:30."""
    numbers = [n for n in map(_number, distinct(texts)[0]) if not math.isnan(n)]
    whole, most = all(number.is_integer() for number in numbers), max(numbers, default=0)

    def clock(text: str) -> str:
        number = _number(text)
        if math.isnan(number):  # a spreadsheet puts its own day zero before a time
            return re.sub(r"^(1899-12-3[01]|1900-01-0[01])[T ]", "", text)
        if whole:
            return f"{number:.0f}:00" if most <= 24 else f"{number:0{4 if most <= 2400 else 6}.0f}"
        if most <= 1:
            minutes, seconds = divmod(round(86400 * number), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        return text

    return _each(texts, clock)


def find_times(headings: Sequence[Heading], stated: str | None, report: Report) -> TimeColumns:
    """Return the columns that tell the time: those stated, and any that must go with them."""
    chosen: list[Heading] = []
    if stated is not None:
        names = [stated] if matches(stated, headings) else re.split("[,+]", stated)
        chosen = [find_column(name.strip(), headings, "time", report) for name in names]
    parts = _date(chosen or headings, bool(chosen), report)
    date = parts.get("date") or parts.get("number")
    rest = [h for h in (chosen if len(chosen) > 1 else headings) if h not in parts.values()]
    if date is None or not _has_clock(date):
        parts |= _clock(rest, len(chosen) > 1)
    if "number" not in parts or len(parts) > 1:
        for heading in headings:
            named = heading in chosen or _ZONE_NAME.fullmatch(heading.words)
            zones = [cell for cell in heading.sample if _ZONE_CELL.fullmatch(cell)]
            # In a water file, a "zone" is as likely to be a district called EAST.
            if heading.words in ("zone", "offset") and heading not in chosen:
                zones = [
                    cell for cell in zones if re.search(r"[:/]|^UTC|^[A-Z]{1,2}[SDME]T$", cell)
                ]
                zones = [cell for cell in zones if cell not in ("EAST", "WEST")]
            if named and 2 * len(zones) > len(heading.sample) and heading not in parts.values():
                parts["zone"] = heading
    if unused := [heading.name for heading in chosen if heading not in parts.values()]:
        raise report.refusal(
            f"{listing(unused)} cannot be joined to the date as a time of day or a zone. Correct "
            f"{option('time')}."
        )
    return TimeColumns(parts)


def _part(headings: Sequence[Heading], part: str) -> dict[str, Heading]:
    names = _PARTS[part].split()
    found = (h for h in headings if h.words in names or h.words.removesuffix("s") in names)
    return {part: heading} if (heading := next(found, None)) else {}


def _is_day_zero(heading: Heading) -> bool:
    return bool(heading.sample) and heading.sample[0].startswith(("1899-12-3", "1900-01-0"))


def _date(headings: Sequence[Heading], chosen: bool, report: Report) -> dict[str, Heading]:
    dates = [h for h in headings if h.holds == "date" and not _is_day_zero(h)]
    if len(dates) > 1:
        # Prefer the finest, then one that is beyond doubt, then the start of an interval.
        most = max(len(set(heading.sample)) for heading in dates)
        dates = [h for h in dates if len(set(h.sample)) >= 0.9 * most]
        exact = [h for h in dates if re.search(r"utc|gmt|:.*[-+Z]", h.name.lower() + h.sample[0])]
        starts = [h for h in dates if re.search(r"\b(start|from|begin|von|beginn)\b", h.words)]
        dates = next((few for few in (starts, exact) if len(few) == 1), dates)
        if len({heading.sample for heading in dates}) > 1:
            raise report.refusal(
                f"several columns hold times: {listing([h.name for h in dates])}. Choose one with "
                f"{option('time')}."
            )
    parts = _part(headings, "year") | _part(headings, "month") | _part(headings, "day")
    if dates and (len(parts) < 3 or len(set(dates[0].sample)) > 1 or _has_clock(dates[0])):
        return {"date": dates[0]}
    if "year" in parts and "month" in parts:
        return parts
    for heading in headings:
        if heading.holds == "number" and (chosen or TIME_NAME.search(heading.words)):
            compact = sum(bool(re.match(_COMPACT, cell)) for cell in heading.sample)
            return {"date" if compact > 0.9 * len(heading.sample) else "number": heading}
    likely = [h for h in headings if h.sample and (chosen or TIME_NAME.search(h.words))]
    if likely:
        lacks = "has no date" if likely[0].holds == "clock" else "cannot be read as a date"
        raise report.refusal(
            f"{quote(likely[0].sample[0])} in the column {quote(likely[0].name)} {lacks}. Write "
            f"times such as 2024-03-01 14:30, or name their columns with {option('time')}."
        )
    raise report.refusal(
        f"no column holds dates; the columns are {listing([h.name for h in headings])}. Name the "
        f"column of times with {option('time')}, or check {option('delimiter')}."
    )


def _has_clock(date: Heading) -> bool:
    if date.holds == "number":
        return any(len(cell) > 8 or _number(cell) % 1 > 0 for cell in date.sample)
    return any(re.search(r"\d:\d|T\d", re.sub(_MIDNIGHT, "", cell)) for cell in date.sample)


def _clock(headings: Sequence[Heading], chosen: bool) -> dict[str, Heading]:
    clocks = [h for h in headings if h.holds == "clock" or _is_day_zero(h)]
    # "Time of maximum" beside a daily date is not the time of the row.
    clocks = [h for h in clocks if chosen or not re.search(r"max|min\b|peak|run|durat", h.words)]
    if clocks:
        halves = (h for h in headings if h.sample and {c.upper() for c in h.sample} <= {"AM", "PM"})
        return {"clock": clocks[0]} | dict(zip(["half"], halves, strict=False))
    hour, minute = _part(headings, "hour"), _part(headings, "minute")
    if hour and minute:
        return hour | minute | _part(headings, "second")
    for heading in headings:
        plain = re.fullmatch(
            r"time|clock|(uhr)?zeit|hhmm|hour ending|hour|hr|stunde|heure|h?ora", heading.words
        )
        if heading.sample and (plain or (chosen and heading.holds == "number")):
            return {"clock": heading}
    return {}
