"""Which columns tell the time: a date, and any time of day and zone that go with it."""

import re
from collections.abc import Sequence

from meterbook._messages import Message
from meterbook.files._columns import TIME_NAME, Heading, find_column, matches
from meterbook.files._decimals import ungrouped
from meterbook.files._words import Report, listing, quote, several

# The columns that tell the time, by part: date or number, clock or hour and so on, zone.
TimeColumns = dict[str, Heading]
_ELAPSED = re.compile(r"\d+ ?(days?|d)\b,? ?\d+:\d\d")  # as Python and pandas write a duration
_PARTS = {
    "year": "year yr yyyy yy jahr année annee año ano anno",
    "month": "month mon mo monat mois mes mês mese",
    "day": "day dd tag jour día dia giorno",
    "hour": "hour hr hh stunde heure hora ora",
    "minute": "minute min mi minuto",
    "second": "second sec ss sekunde seconde segundo",
}
_CLOCK_NAME = re.compile(r"time|clock|(uhr)?zeit|hhmm|hour ending|hour|hr|stunde|heure|h?ora")
_ZONE_NAME = re.compile(r"tz( cd)?|(time ?)?zone|(utc|gmt|tz) ?offset|offset|zeitzone")
_ZONE_CELL = re.compile(r"Z|[A-Z]{3,5}|(UTC|GMT)?[-+]\d\d?(:?\d\d)?|[A-Z][a-z]+/[A-Za-z_/-]+")
_NO_DISTRICT = re.compile(r"[:/]|^UTC|^(?!EAST|WEST)[A-Z]{1,2}[SDME]T$")
COMPACT = r"^((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)((?:[0-2]\d)(?:[0-5]\d){0,2})?$"
MIDNIGHT = r"[T ]+(?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?AM)$"


def find_times(headings: Sequence[Heading], stated: str | None, report: Report) -> TimeColumns:
    """Return the columns that tell the time: those stated, and any that must go with them."""
    chosen = _stated_columns(headings, stated, report)
    parts = _date(chosen or headings, bool(chosen), report)
    date = parts.get("date") or parts.get("number")
    if date is None or not _has_clock(date):
        clock_is_chosen = len(chosen) > 1
        rest = [h for h in (chosen if clock_is_chosen else headings) if h not in parts.values()]
        parts |= _clock(rest, clock_is_chosen)
    if list(parts) != ["number"]:  # a bare number, such as a Unix time, takes no zone
        for heading in headings:
            if heading not in parts.values() and _holds_zones(heading, heading in chosen):
                parts["zone"] = heading
    if unused := [heading.name for heading in chosen if heading not in parts.values()]:
        raise report.refusal(
            f"{listing(unused)} cannot be joined to the date as a time of day or a zone. "
            + Message("Correct {}.", "time")
        )
    return parts


def _stated_columns(
    headings: Sequence[Heading], stated: str | None, report: Report
) -> list[Heading]:
    if stated is None:
        return []
    names = [stated] if matches(stated, headings) else re.split("[,+]", stated)
    return [find_column(name.strip(), headings, "time", report) for name in names]


def _holds_zones(heading: Heading, chosen: bool) -> bool:
    """Return whether a column gives each row's time zone, as in a USGS file."""
    if not (chosen or _ZONE_NAME.fullmatch(heading.words)):
        return False
    zones = [cell for cell in heading.sample if _ZONE_CELL.fullmatch(cell)]
    if heading.words in ("zone", "offset") and not chosen:
        # In a water file, a "zone" is as likely to be a district called EAST.
        zones = [cell for cell in zones if _NO_DISTRICT.search(cell)]
    return 2 * len(zones) > len(heading.sample)


def _date(headings: Sequence[Heading], chosen: bool, report: Report) -> TimeColumns:
    """Return the column of dates; or those of year, month and day; or one of numbered times."""
    date = _column_of_dates(headings, report)
    parts = _part(headings, "year") | _part(headings, "month") | _part(headings, "day")
    if date and not (len(parts) == 3 and _is_one_day(date)):
        return {"date": date}
    if "year" in parts and "month" in parts:
        return parts
    likely = [h for h in headings if chosen or TIME_NAME.search(h.words)]
    for heading in likely:
        if heading.holds == "number":
            return {"date" if _is_compact(heading) else "number": heading}
    raise report.refusal(_no_dates(headings, likely))


def _column_of_dates(headings: Sequence[Heading], report: Report) -> Heading | None:
    dates = [h for h in headings if h.holds == "date" and not _is_day_zero(h)]
    if len(dates) > 1:
        dates = _preferred(_finest(dates))
        if len({heading.sample for heading in dates}) > 1:
            raise report.refusal(several("columns hold times", [h.name for h in dates], "time"))
    return dates[0] if dates else None


def _finest(dates: list[Heading]) -> list[Heading]:
    """For a file with the day, or the date of export, beside the time of each row."""
    most = max(len(set(heading.sample)) for heading in dates)
    return [heading for heading in dates if len(set(heading.sample)) >= 0.9 * most]


def _preferred(dates: list[Heading]) -> list[Heading]:
    """For a file with both ends of each interval, take the start; with local time and UTC, UTC."""
    starts = [h for h in dates if re.search(r"\b(start|from|begin|von|beginn)\b", h.words)]
    if len(starts) == 1:
        return starts
    exact = [h for h in dates if re.search(r"utc|gmt|:.*[-+Z]", h.name.lower() + h.sample[0])]
    return exact if len(exact) == 1 else dates


def _is_one_day(date: Heading) -> bool:
    """For a file that repeats a date of export beside its year, month and day."""
    return len(set(date.sample)) <= 1 and not _has_clock(date)


def _is_compact(heading: Heading) -> bool:
    """For a logger that writes its dates as numbers, such as 20240301 or 202403011430."""
    return sum(bool(re.match(COMPACT, cell)) for cell in heading.sample) > 0.9 * len(heading.sample)


def _no_dates(headings: Sequence[Heading], likely: list[Heading]) -> str:
    """Return the refusal of a table without dates, citing a ``likely`` column."""
    cause = f"no column holds dates; the columns are {listing([h.name for h in headings])}"
    if heading := next((h for h in likely if h.sample), None):
        lacks = "has no date" if heading.holds == "clock" else "cannot be read as a date"
        cause = f"{quote(heading.sample[0])} in the column {quote(heading.name)} {lacks}"
    if elapsed := next((h for h in headings if h.sample and _ELAPSED.match(h.sample[0])), None):
        return (
            f"no column holds dates: {quote(elapsed.name)} has times since the start, such as "
            f"{quote(elapsed.sample[0])}. Add the date of the start, to give times such as "
            "2024-03-01 14:30."
        )
    remedy = Message("name their columns with {}, or check {}.", "time", "delimiter")
    return f"{cause}. Write times such as 2024-03-01 14:30, " + remedy


def _part(headings: Sequence[Heading], part: str) -> dict[str, Heading]:
    names = _PARTS[part].split()
    found = (h for h in headings if h.words in names or h.words.removesuffix("s") in names)
    return {part: heading} if (heading := next(found, None)) else {}


def _is_day_zero(heading: Heading) -> bool:
    """A spreadsheet may put its own first day before a time of day."""
    return bool(heading.sample) and heading.sample[0].startswith(("1899-12-3", "1900-01-0"))


def _has_clock(date: Heading) -> bool:
    if date.holds == "number":
        return any(len(cell) > 8 or ungrouped(cell) % 1 > 0 for cell in date.sample)
    return any(re.search(r"\d:\d|T\d", re.sub(MIDNIGHT, "", cell)) for cell in date.sample)


def _clock(headings: Sequence[Heading], chosen: bool) -> dict[str, Heading]:
    clocks = [h for h in headings if h.holds == "clock" or _is_day_zero(h)]
    # "Time of maximum" beside a daily date is not the time of the row.
    clocks = [h for h in clocks if chosen or not re.search(r"max|min\b|peak|run|durat", h.words)]
    if clocks:
        halves = (h for h in headings if h.sample and {c.upper() for c in h.sample} <= {"AM", "PM"})
        if half := next(halves, None):
            return {"clock": clocks[0], "half": half}
        return {"clock": clocks[0]}
    hour = _part(headings, "hour")
    minute = _part(headings, "minute")
    if hour and minute:
        return hour | minute | _part(headings, "second")
    for heading in headings:
        named = _CLOCK_NAME.fullmatch(heading.words)
        if heading.sample and (named or (chosen and heading.holds == "number")):
            return {"clock": heading}
    return {}
