"""From a logger's clock to instants in UTC: zones and clock changes."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from meterbook._messages import Message
from meterbook.files._words import Report, did_you_mean, quote, tidy

NO_OFFSET = np.iinfo(np.int16).min
MAX_OFFSET_HOURS = 14
SECOND = 10**9
DAY = 86400 * SECOND
WEEK = 7 * DAY
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)

Values = list[np.ndarray]  # a column of readings for each role

HOUR = 3600 * SECOND
MINUTE = 60 * SECOND
# Clocks change in the small hours of a Sunday, in spring or in autumn.
_FIRST_SUNDAY = np.datetime64("1970-01-04", "ns").astype(np.int64)
_EARLIEST_CHANGE = 1 * HOUR
LATEST_CHANGE = 4 * HOUR
_MONTHS_OF_CHANGE = (3, 4, 9, 10, 11)  # March and April; September to November
_ABBREVIATIONS = {
    name: round(60 * hours)
    for hours, names in {
        **{0.0: "Z UTC GMT UT WET", 1: "CET MEZ BST WEST", 2: "CEST MESZ EET SAST", 3: "EEST MSK"},
        **{8.0: "AWST SGT HKT", 9: "JST KST", 9.5: "ACST", 10: "AEST", 10.5: "ACDT", 11: "AEDT"},
        **{12.0: "NZST", 13: "NZDT", -2.5: "NDT", -3: "ADT BRT", -3.5: "NST", -4: "EDT AST"},
        **{-5.0: "EST CDT", -6: "CST MDT", -7: "MST PDT", -8: "PST AKDT", -9: "AKST", -10: "HST"},
    }.items()
    for name in names.split()
}
# Tried in turn for a file whose offsets change, so that its local days can be found.
_CHANGING = (
    *("CET", "EET", "Europe/London", "America/New_York", "America/Chicago", "America/Denver"),
    *("America/Los_Angeles", "America/Anchorage", "America/Halifax", "America/St_Johns"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "America/Santiago"),
)
_PAIRS = {
    **{"CET CEST": "CET", "MEZ MESZ": "CET", "GMT BST": "Europe/London"},
    **{"EST EDT": "America/New_York", "CST CDT": "America/Chicago"},
    **{"MST MDT": "America/Denver", "PST PDT": "America/Los_Angeles"},
}


@dataclass(frozen=True)
class ClockTimes:
    """Times as a clock showed them, with the offsets or the zone that their source states."""

    local: np.ndarray  # nanoseconds since 1970
    lines: np.ndarray
    offset: np.ndarray | None = None  # minutes east of UTC
    zone: str | None = None

    def take(self, rows: np.ndarray | slice) -> "ClockTimes":
        offset = None if self.offset is None else self.offset[rows]
        return replace(self, local=self.local[rows], lines=self.lines[rows], offset=offset)

    def instants(self) -> np.ndarray:
        """Return the times less any offsets that the rows state."""
        if self.offset is None:
            return self.local
        return self.local - np.rint(self.offset * 60.0).astype(np.int64) * SECOND


def _offset_seconds(text: str) -> int | None:
    """Return the seconds east of UTC in a text such as ``+01:00`` or ``UTC-5``."""
    found = _OFFSET.fullmatch(text)
    if not found or int(found[2]) > MAX_OFFSET_HOURS:
        return None
    return int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))


def _fixed_zone(seconds: int) -> str:
    """Return the name of a fixed offset from UTC."""
    hours, minutes = divmod(abs(seconds) // 60, 60)
    return f"UTC{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}" if seconds else "UTC"


def zone_name(text: str) -> str:
    """Return the standard name of a time zone, or raise ``ValueError`` with the remedy."""
    name = tidy(text)
    if name.upper() in ("UTC", "GMT", "Z"):
        return "UTC"
    if (seconds := _offset_seconds(name)) is not None:
        return _fixed_zone(seconds)
    zones = {zone.casefold(): zone for zone in sorted(available_timezones() - {"localtime"})}
    key = name.casefold().replace(" ", "_")
    if key in zones:
        return zones[key]
    city = next((zone for folded, zone in zones.items() if folded.endswith(f"/{key}")), name)
    hint = did_you_mean(city, zones.values())
    if not hint:
        hint = "Give a name such as 'Europe/Rome', or an offset such as 'UTC+01:00'."
    raise ValueError(f"{quote(text)} is not a known time zone. {hint}")


class Stamps:
    """The parts of a column of dates and times, empty until each text is taken apart."""

    def __init__(self, size: int) -> None:
        self.kind = np.zeros(size, np.int8)
        self.parts = np.ones((3, size), np.int16)  # year, month, day if known, else as written
        self.clock = np.zeros(size, np.int64)  # nanoseconds since midnight, or -1 if impossible
        self.offset = np.full(size, NO_OFFSET, np.int16)  # minutes east of UTC
        self.zone = np.zeros(size, np.int16)  # an index into ``zones``
        self.zones = [""]
        self.marks: set[str] = set()  # what separates the parts of the dates whose order is open

    def keep(self, rows: np.ndarray) -> None:
        run = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows
        for name in ("kind", "parts", "clock", "offset", "zone"):
            setattr(self, name, getattr(self, name)[..., run])


def shown_time(time: int) -> str:
    """Return nanoseconds since 1970 as a date and time."""
    return str(np.datetime64(int(time) // SECOND, "s")).replace("T", " ").removesuffix(":00")


def _changes(zone: str, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the instants at which a zone's offset changes around some times, and the offsets."""
    fixed = 0 if zone == "UTC" else _offset_seconds(zone)
    if fixed is not None:
        return np.empty(0, np.int64), np.array([fixed * SECOND])
    rules = ZoneInfo(zone)
    epoch = np.datetime64(0, "s")

    def offset(second: int) -> int:
        instant: datetime = (epoch + second).item().replace(tzinfo=rules)
        return round((rules.fromutc(instant) - instant).total_seconds())

    days = range(int(times.min() // DAY) - 2, int(times.max() // DAY) + 3)
    instants = []
    offsets = [offset(days[0] * 86400)]
    for day in days:
        low = (day - 1) * 86400
        high = day * 86400
        if offset(high) != offsets[-1]:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == offsets[-1] else (low, middle)
            instants.append(high)
            offsets.append(offset(high))
    return np.array(instants, np.int64) * SECOND, np.array(offsets, np.int64) * SECOND


def offsets_at(zone: str, times: np.ndarray) -> np.ndarray:
    """Return the nanoseconds by which a zone is east of UTC at some instants."""
    instants, offsets = _changes(zone, times)
    return offsets[np.searchsorted(instants, times, side="right")]


def _windows(
    local: np.ndarray, instants: np.ndarray, offsets: np.ndarray, ends: bool
) -> np.ndarray:
    """Return the edges of the clock times that each change repeats or skips.

    A logger that stamps the ``ends`` of its steps may write the moment of the change by the old
    clock: 02:00 twice in autumn, or 02:00 for 03:00 in spring. A window then holds its last
    edge in the place of its first.
    """
    windows = np.sort(np.column_stack([instants + offsets[:-1], instants + offsets[1:]]))
    on_edge = np.sort(local[np.isin(local, windows)])
    first, last = (on_edge.searchsorted(windows, "right") - on_edge.searchsorted(windows)).T
    goes_back = offsets[1:] < offsets[:-1]
    by_old_clock = np.where(goes_back, (last == 2) & (first < 2), ends & (first > last))
    return (windows + by_old_clock[:, None]).ravel()


def localize(
    clock: ClockTimes, zone: str, values: Values, report: Report, *, ends: bool
) -> np.ndarray:
    """Return local times, oldest first, in UTC. The order of the rows settles a repeated hour."""
    local = clock.local
    lines = clock.lines
    instants, offsets = _changes(zone, local)
    if not len(instants):
        return local - offsets[0]
    place = np.searchsorted(_windows(local, instants, offsets, ends), local, side="right")
    changes_before = place // 2
    times = local - offsets[changes_before]
    inside = np.flatnonzero(place & 1)  # an odd place is within a window
    for change in np.unique(changes_before[inside]):
        rows = inside[changes_before[inside] == change]
        shift = offsets[change] - offsets[change + 1]
        if shift > 0:
            second = _second_pass(local[rows], [column[rows] for column in values])
            times[rows[second]] += shift
            if not second.any() and len(local) > 1:
                report.note(
                    f"{shown_time(local[rows[0]])} occurs twice in {zone} but once here "
                    f"({report.at(lines[rows])}), and is taken as the first."
                )
            continue
        # An empty row for the skipped hour is harmless, and a day begins when it can.
        read = ~np.all([np.isnan(column[rows]) for column in values], axis=0)
        if (wrong := rows[read & (local[rows] % DAY > 0)]).size:
            standard = _fixed_zone(int(offsets[change] // SECOND))
            hint = Message("")
            skipped, resumed = instants[change] + offsets[change : change + 2]
            if not ends and np.all(local[wrong] == skipped) and resumed not in local:
                hint = Message(" If each time marks the end of a step, give {}.", "stamp end")
            raise report.refusal(
                f"{shown_time(local[wrong[0]])} does not exist in {zone}, where the clocks went "
                "forward. If the logger's clock never changes, "
                + Message(f"give {{}} as '{standard}'.", "timezone")
                + hint,
                int(lines[wrong[0]]),
            )
    return times


def _second_pass(local: np.ndarray, values: Values) -> np.ndarray:
    """Return which rows of a repeated hour come after the clocks went back."""
    back = np.flatnonzero(np.diff(local) < 0)
    if len(back) == 1:
        return np.arange(len(local)) > back[0]
    _, firsts, which = np.unique(local, return_index=True, return_inverse=True)
    second = np.arange(len(local)) != firsts[which]
    if np.bincount(which).max() > 2:  # rows are repeated too, and a copy of the first stays with it
        table = np.nan_to_num(np.array(values), nan=np.inf)
        differs = (table != table[:, firsts[which]]).any(axis=0)
        second &= differs | (np.bincount(which, differs) == 0)[which]
    return second


def with_offsets(clock: ClockTimes, stamps: Stamps, zone: str | None, report: Report) -> ClockTimes:
    """Return the times with the offsets that the rows state, or else the zone that they name."""
    offset = stamps.offset
    lines = clock.lines
    for code, name in enumerate(stamps.zones[1:], 1):
        rows = stamps.zone == code
        if not rows.any():
            continue
        if "/" in name and rows.all():
            try:
                return replace(clock, zone=zone_name(name))
            except ValueError as error:
                raise report.refusal(str(error), int(lines[0])) from None
        minutes = _in_zone(name, zone, clock.local[rows][0])
        minutes = _ABBREVIATIONS.get(name.upper()) if minutes is None else minutes
        if minutes is None:
            raise report.refusal(
                f"the zone {quote(name)} is unknown, or stands for several. Give "
                + Message("{} as a zone that uses it, such as 'Asia/Kolkata' for IST.", "timezone"),
                int(lines[rows.argmax()]),
            )
        offset[rows] = minutes
    lacking = offset == NO_OFFSET
    if lacking.all():
        return clock
    if lacking.any():
        cause = f"this time has no offset from UTC, though {report.at(lines[~lacking][:1])} has one"
        raise report.refusal(f"{cause}. Write all the times in one way.", lines[lacking][0])
    if offset.max() <= 0 and len(np.unique(offset[:1000])) > 6:
        cause = "the times seem to be ranges, such as 10:00-10:15"
        raise report.refusal(f"{cause}. Keep the start of each alone.", lines[0])
    return replace(clock, offset=offset, zone=None)


def _in_zone(abbreviation: str, zone: str | None, near: int) -> int | None:
    if zone is None or zone.startswith("UTC"):
        return None
    for month in (1, 7):
        day = datetime(int(shown_time(near)[:4]), month, 15, tzinfo=ZoneInfo(zone))
        if day.tzname() == abbreviation.upper() and (offset := day.utcoffset()) is not None:
            return round(offset.total_seconds() / 60)
    return None


def zone_of_days(times: np.ndarray, offset: np.ndarray, zone: str | None, report: Report) -> str:
    """Return the zone of local days: the one given, or one that fits the offsets stated."""
    edges = np.flatnonzero(np.diff(offset))
    rows = np.concatenate([[0], edges, edges + 1, np.arange(0, len(times), 1000)])
    names = [_fixed_zone(60 * int(minutes)) for minutes in np.unique(offset[rows])]
    fitting = (z for z in _CHANGING if all(offsets_at(z, times[rows]) // MINUTE == offset[rows]))
    zone = zone or (next(fitting, names[0]) if len(names) > 1 else names[0])
    report.note(f"the times are in {' and '.join(names)}, as stated; local days follow {zone}.")
    return zone


def zone_in_heading(heading: str) -> str | None:
    """Return the zone that a heading such as ``Time (UTC+1)`` or ``Date CET-CEST`` states."""
    for pair, zone in _PAIRS.items():
        if re.search(pair.replace(" ", r"\W+"), heading, re.IGNORECASE):
            return zone
    if re.search(r"local|dst|summer|daylight|[-+]\d\d?\W+(UTC|GMT)?[-+]\d", heading, re.IGNORECASE):
        heading = re.sub("UTC|GMT", "", heading, flags=re.IGNORECASE)  # the offset changes
    forms = r"(?<![a-z])(?:UTC|GMT)(?: ?[-+]\d\d?(?::?\d\d)?)?(?![a-z])|\b[a-z]{4,}/[a-z_/]{4,}"
    for found in re.findall(forms, heading, re.IGNORECASE):
        with suppress(ValueError):
            return zone_name(found)
    return None


def steps_between(times: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the steps between times, in blocks that stay in the processor's cache."""
    return (np.diff(times[at : at + 2**16 + 1]) for at in range(0, len(times) - 1, 2**16))


def clocks_may_go_back(times: np.ndarray) -> np.ndarray:
    """Return which times are in the small hours of a Sunday."""
    since_sunday_began = (times - _FIRST_SUNDAY) % WEEK
    return np.asarray(since_sunday_began <= LATEST_CHANGE)


def warn_of_clock_changes(local: np.ndarray, lines: np.ndarray, report: Report) -> None:
    """Warn where a clock with no zone skips or repeats an hour early on a likely Sunday."""
    if len(local) < 4 or not 0 < (step := int(np.median(np.diff(local[:10_000])))) <= HOUR:
        return
    odd = np.flatnonzero(np.concatenate([steps != step for steps in steps_between(local)]))
    odd = odd[np.abs(np.abs(local[odd + 1] - local[odd] - step) - HOUR) < min(step / 2, MINUTE)]
    resumed = local[odd + 1]
    month = resumed.astype("datetime64[ns]").astype("datetime64[M]").astype(int) % 12 + 1
    at_night = clocks_may_go_back(resumed) & (resumed % DAY >= _EARLIEST_CHANGE)
    on_the_hour = resumed % HOUR < step
    likely = odd[at_night & on_the_hour & np.isin(month, _MONTHS_OF_CHANGE)]
    if likely.size:
        report.warn(
            f"the times skip or repeat an hour at {report.some(lines[likely + 1], 'place')}, "
            "as when the clocks change. If they did, "
            + Message("give {}, or the total will be out by an hour's flow at each.", "timezone")
        )
