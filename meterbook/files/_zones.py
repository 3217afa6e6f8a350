"""From a logger's clock to UTC, through offsets, named zones and clock changes."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from helpers._display import count_text
from meterbook.files._options import fixed_zone, offset_seconds, zone_name
from meterbook.files._stamps import DAY, NO_OFFSET, SECOND, Stamps
from meterbook.files._words import Report, option, quote

HOUR = 3600 * SECOND
_MINUTE = 60 * SECOND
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


def shown(time: int) -> str:
    """Return nanoseconds since 1970 as a date and time."""
    return str(np.datetime64(int(time) // SECOND, "s")).replace("T", " ").removesuffix(":00")


def _changes(zone: str, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the instants at which a zone's offset changes around some times, and the offsets."""
    fixed = 0 if zone == "UTC" else offset_seconds(zone)
    if fixed is not None:
        return np.empty(0, np.int64), np.array([fixed * SECOND])
    rules, epoch = ZoneInfo(zone), np.datetime64(0, "s")

    def offset(second: int) -> int:
        instant: datetime = (epoch + second).item().replace(tzinfo=rules)
        return round((rules.fromutc(instant) - instant).total_seconds())

    days = range(int(times.min() // DAY) - 2, int(times.max() // DAY) + 3)
    instants, offsets = [], [offset(days[0] * 86400)]
    for day in days:
        low, high = (day - 1) * 86400, day * 86400
        if offset(high) != offsets[-1]:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == offsets[-1] else (low, middle)
            instants.append(high)
            offsets.append(offset(high))
    return np.array(instants, np.int64) * SECOND, np.array(offsets, np.int64) * SECOND


def localize(
    local: np.ndarray, zone: str, values: list[np.ndarray], lines: np.ndarray, report: Report
) -> np.ndarray:
    """Return local times, oldest first, in UTC. The order of the rows settles a repeated hour."""
    instants, offsets = _changes(zone, local)
    if not len(instants):
        return local - offsets[0]
    # Each change makes a window of clock time that occurs twice, or never.
    windows = np.sort(np.column_stack([instants + offsets[:-1], instants + offsets[1:]])).ravel()
    place = np.searchsorted(windows, local, side="right")
    times = local - offsets[place >> 1]
    inside = np.flatnonzero(place & 1)
    for change in np.unique(place[inside] >> 1):
        rows = inside[place[inside] >> 1 == change]
        shift = offsets[change] - offsets[change + 1]
        if shift > 0:
            second = _second_pass(local[rows], [column[rows] for column in values])
            times[rows[second]] += shift
            if not second.any() and len(local) > 1:
                report.note(
                    f"{shown(local[rows[0]])} occurs twice in {zone} but once here "
                    f"({report.at(lines[rows])}), and is taken as the first."
                )
            continue
        # An empty row for the skipped hour is harmless, and a day begins when it can.
        read = ~np.all([np.isnan(column[rows]) for column in values], axis=0) if values else True
        if (wrong := rows[read & (local[rows] % DAY > 0)]).size:
            standard = fixed_zone(int(offsets[change] // SECOND))
            raise report.refusal(
                f"{shown(local[wrong[0]])} does not exist in {zone}, where the clocks went "
                f"forward. If the logger's clock never changes, give {option('timezone')} as "
                f"'{standard}'.",
                int(lines[wrong[0]]) if len(lines) else None,
            )
    return times


def _second_pass(local: np.ndarray, values: list[np.ndarray]) -> np.ndarray:
    """Return which rows of a repeated hour come after the clocks went back."""
    back = np.flatnonzero(np.diff(local) < 0)
    if len(back) == 1:
        return np.arange(len(local)) > back[0]
    _, firsts, which, counts = np.unique(
        local, return_index=True, return_inverse=True, return_counts=True
    )
    second = np.arange(len(local)) != firsts[which]
    if counts.max() > 2:  # rows are repeated as well, so a copy of the first stays with it
        table = np.nan_to_num(np.array(values), nan=np.inf)
        differs = (table != table[:, firsts[which]]).any(axis=0)
        second &= differs | (np.bincount(which, differs) == 0)[which]
    return second


def stated_offsets(
    stamps: Stamps, local: np.ndarray, zone: str | None, lines: np.ndarray, report: Report
) -> tuple[np.ndarray | None, str | None]:
    """Return the minutes east of UTC that the rows state, or else the zone that they name."""
    offset = stamps.offset
    named = [name for name in stamps.zones if "/" in name]
    for code, name in enumerate(stamps.zones[1:], 1):
        rows = stamps.zone == code
        if not rows.any():
            continue
        if name in named and rows.all():
            try:
                return None, zone_name(name)
            except ValueError as error:
                raise report.refusal(str(error), int(lines[0])) from None
        minutes = _in_zone(name, zone, local[rows][0])
        minutes = _ABBREVIATIONS.get(name.upper()) if minutes is None else minutes
        if minutes is None:
            raise report.refusal(
                f"the zone {quote(name)} is unknown, or stands for several. Give "
                f"{option('timezone')} as a zone that uses it, such as 'Asia/Kolkata' for IST.",
                int(lines[rows.argmax()]),
            )
        offset[rows] = minutes
    lacking = offset == NO_OFFSET
    if lacking.all():
        return None, None
    if lacking.any():
        raise report.refusal(
            f"this time has no offset from UTC, though {report.place} {lines[lacking.argmin()]} "
            "has one. Write all the times in one way.",
            int(lines[lacking.argmax()]),
        )
    if offset.max() <= 0 and len(np.unique(offset[:1000])) > 6:
        raise report.refusal(
            "the times seem to be ranges, such as 10:00-10:15. Keep the start of each alone.",
            int(lines[0]),
        )
    return offset, None


def _in_zone(abbreviation: str, zone: str | None, near: int) -> int | None:
    if zone is None or zone.startswith("UTC"):
        return None
    for month in (1, 7):
        day = datetime(int(shown(near)[:4]), month, 15, tzinfo=ZoneInfo(zone))
        if day.tzname() == abbreviation.upper() and (offset := day.utcoffset()) is not None:
            return round(offset.total_seconds() / 60)
    return None


def apply_offsets(
    local: np.ndarray, offset: np.ndarray, zone: str | None, report: Report
) -> tuple[np.ndarray, str]:
    """Return times in UTC, and the zone of local days: the one given, or one that fits."""
    times = local - np.rint(offset * 60.0).astype(np.int64) * SECOND
    edges = np.flatnonzero(np.diff(offset))
    rows = np.concatenate([[0], edges, edges + 1, np.arange(0, len(times), 1000)])
    names = [fixed_zone(60 * int(minutes)) for minutes in np.unique(offset[rows])]

    def fits(candidate: str) -> bool:
        instants, offsets = _changes(candidate, times[rows])
        expected = offsets[np.searchsorted(instants, times[rows], side="right")]
        return np.array_equal(expected // _MINUTE, offset[rows])

    if zone is None:
        zone = next(filter(fits, _CHANGING), names[0]) if len(names) > 1 else names[0]
    report.note(f"the times are in {' and '.join(names)}, as stated; local days follow {zone}.")
    return times, zone


def zone_in_heading(heading: str) -> str | None:
    """Return the zone that a heading such as ``Time (UTC+1)`` or ``Date CET-CEST`` states."""
    for pair, zone in _PAIRS.items():
        if re.search(pair.replace(" ", r"\W+"), heading, re.IGNORECASE):
            return zone
    if re.search(r"local|dst|summer|daylight|[-+]\d\d?\W+(UTC|GMT)?[-+]\d", heading, re.IGNORECASE):
        heading = re.sub("UTC|GMT", "", heading, flags=re.IGNORECASE)  # the offset changes
    forms = r"(?<![a-z])(?:UTC|GMT)(?: ?[-+]\d\d?(?::?\d\d)?)?(?![a-z])|\b[a-z]{4,}/[a-z_/]{4,}"
    for found in re.findall(forms, heading, re.IGNORECASE):
        try:
            return zone_name(found)
        except ValueError:
            continue
    return None


def warn_of_clock_changes(local: np.ndarray, lines: np.ndarray, report: Report) -> None:
    """Warn where a clock with no zone skips or repeats an hour early on a likely Sunday."""
    if len(local) < 4 or not 0 < (step := int(np.median(np.diff(local[:10_000])))) <= HOUR:
        return
    blocks = (np.diff(local[start : start + 2**16 + 1]) for start in range(0, len(local), 2**16))
    odd = np.flatnonzero(np.concatenate([steps != step for steps in blocks]))
    odd = odd[np.abs(np.abs(local[odd + 1] - local[odd] - step) - HOUR) < min(step / 2, _MINUTE)]
    resumed = local[odd + 1]
    month = resumed.astype("datetime64[ns]").astype("datetime64[M]").astype(int) % 12 + 1
    early = (resumed % DAY >= HOUR) & (resumed % DAY <= 4 * HOUR) & (resumed % HOUR < step)
    likely = odd[early & (resumed // DAY % 7 == 3) & np.isin(month, (3, 4, 9, 10, 11))]
    if likely.size:
        report.warn(
            f"the times skip or repeat an hour at {count_text(likely.size, 'place')} "
            f"({report.at(lines[likely + 1])}), as when the clocks change. If they did, give "
            f"{option('timezone')}, or the total will be out by an hour's flow at each."
        )
