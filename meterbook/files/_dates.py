"""Which number of a date is the day, and dates that are written as one number."""

import re
from collections.abc import Callable

import numpy as np

from helpers.errors import InputError
from meterbook.files._stamps import DAY, KNOWN, MONTH, OPEN, SECOND, SHORT, Stamps, full_year
from meterbook.files._words import Report, option, quote

FIRST_YEAR, LAST_YEAR = 1850, 2100
_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_IN_HEADING = {
    "ymd": r"(?:yy|jj|aa)[-/.]mm[-/.](?:dd|tt|gg|jj)",
    "dmy": r"(?:dd?|tt|jj|gg)[-/.]mm?[-/.](?:yy|jj|aa)",
    "mdy": r"mm?[-/.]dd?[-/.]yy",
}
_UNBROKEN = "since only then does the log run on through midnight"
_COMPACT = "since any other order spreads them over years"
_EXCEL_TO_UNIX = 25569  # days from 30 December 1899 to 1 January 1970

Describe = Callable[[int], tuple[str, int]]  # from a row to its text and its line


def local_times(
    stamps: Stamps, order: str | None, heading: str, describe: Describe, report: Report
) -> np.ndarray:
    """Return nanoseconds since 1970 on the logger's clock, for stamps that are all dates."""
    # A date repeats all day, so the calendar is consulted once for each run of rows.
    change = (stamps.parts[:, 1:] != stamps.parts[:, :-1]).any(axis=0) | (np.diff(stamps.kind) != 0)
    firsts = np.append(0, np.flatnonzero(change) + 1)
    kind, parts = stamps.kind[firsts], stamps.parts[:, firsts].astype(np.int64)
    is_open = (kind == OPEN) | (kind == SHORT)

    def impossible(row: int, what: str) -> InputError:
        text, line = describe(row)
        return report.refusal(f"{quote(text)} is not {what}. Correct or delete the row.", line)

    if (stamps.clock < 0).any():
        raise impossible(int(stamps.clock.argmin()), "a possible time of day")
    if (kind == MONTH).any() and (kind != MONTH).any():
        raise impossible(firsts[np.argmax(kind == MONTH)], "a whole date, as the others are")
    why = "as stated"
    if order is None:
        order = next((o for o, form in _IN_HEADING.items() if re.search(form, heading, re.I)), None)
        why = "as the heading says"
    orders = [order] if order else ["dmy", "mdy", "ymd"] if SHORT in kind else ["dmy", "mdy"]
    readings = {name: _days(kind, parts, name) for name in orders}
    possible = {name: days for name, (days, valid) in readings.items() if valid.all()}
    if not possible:
        best = max(orders, key=lambda name: readings[name][1].sum())
        run = int(readings[best][1].argmin())
        what = f"a date from {FIRST_YEAR} to {LAST_YEAR}"
        if is_open[run]:
            what += f" when read {_WORDS[best]}, "
            what += f"{why}; see {option('date_order')}" if order else "as other rows must be"
        raise impossible(firsts[run], what)
    if order is None:
        order, why = _choose(possible, stamps, firsts)
    if order is None:
        run = int(np.argmax(np.ptp(list(possible.values()), axis=0) > 0))
        text, line = describe(firsts[run])
        dates = [f"{np.datetime64(int(d[run]), 'D')} ({name})" for name, d in possible.items()]
        raise report.refusal(
            f"the date in {quote(text)} is ambiguous: it could be {' or '.join(dates)}, and no "
            f"other row settles it. Give {option('date_order')} as {' or '.join(possible)}.",
            line,
        )
    days = possible[order]
    if is_open.any():
        report.note(f"dates are read {_WORDS[order]}, {why}.")
        # Whole days a month apart, or readings a year apart, would look just the same.
        customary = order == "dmy" and stamps.marks == {"."}
        monthly = why == _UNBROKEN and {"dmy", "mdy"} <= possible.keys() and not customary
        if monthly or why == _COMPACT:
            first, last = (np.datetime64(int(day), "D") for day in (days.min(), days.max()))
            report.warn(
                f"the dates are taken to run from {first} to {last}, but are possible in another "
                f"order too. Give {option('date_order')} to confirm or correct this."
            )
        _check_not_swapped(kind, parts, days, lambda run: describe(firsts[run]), report)
    return np.repeat(days * DAY, np.diff(firsts, append=len(stamps.kind))) + stamps.clock


def _days(kind: np.ndarray, parts: np.ndarray, order: str) -> tuple[np.ndarray, np.ndarray]:
    """Return days since 1970 under one order, and which of the dates exist."""
    is_open = (kind == OPEN) | (kind == SHORT)
    year, month, day = np.where(is_open, parts[[order.index(part) for part in "ymd"]], parts)
    year = np.where(kind == SHORT, full_year(year), year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    valid = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    return days.astype(np.int64), valid & (year >= FIRST_YEAR) & (year <= LAST_YEAR)


def _choose(
    possible: dict[str, np.ndarray], stamps: Stamps, firsts: np.ndarray
) -> tuple[str | None, str]:
    """Return the order that the dates themselves show, and how they show it."""
    names = list(possible)
    if all(np.array_equal(possible[names[0]], days) for days in possible.values()):
        return names[0], "since no other order gives other possible dates"
    # A log that passes midnight goes on to the next day, not to the same day of the next month.
    # It must do so at its usual pace: visits on the first of each month leave the night unread.
    turn = stamps.clock[firsts[1:]] - stamps.clock[firsts[1:] - 1]
    steps = np.delete(np.abs(np.diff(stamps.clock[:5000])), firsts[1:][firsts[1:] < 5000] - 1)
    usual = np.median(steps[steps > 0]) if steps.any() else 0
    pace = np.clip(3 * usual, DAY // 24, DAY // 2)
    passes = {
        name: np.sum(np.abs(np.diff(days) * DAY + turn) <= pace) for name, days in possible.items()
    }
    unbroken = [name for name in names if passes[name] >= max(1, len(turn) / 2)]
    if len(unbroken) == 1:
        return unbroken[0], _UNBROKEN
    if "ymd" in names and len(names) > 1:
        # Taking the day for the year spreads a few weeks over decades.
        spans = {name: np.ptp(days) for name, days in possible.items()}
        year_last = min(span for name, span in spans.items() if name != "ymd")
        if year_last > 300 + 10 * spans["ymd"]:
            return "ymd", _COMPACT
        if spans["ymd"] > 300 + year_last or "-" not in stamps.marks:
            names.remove("ymd")
            if all(np.array_equal(possible[names[0]], possible[name]) for name in names):
                return names[0], "with the year last"
    if stamps.marks == {"."} and "dmy" in names:
        return "dmy", "as is the custom with dots"
    return None, ""


def _check_not_swapped(
    kind: np.ndarray, parts: np.ndarray, days: np.ndarray, describe: Describe, report: Report
) -> None:
    """Refuse what a spreadsheet makes of foreign dates: it converts those up to the 12th alone."""
    known = kind == KNOWN
    if not known.any() or parts[2, known].max() > 12:
        return
    swapped = np.where(known, _days(kind, parts[[0, 2, 1]], "dmy")[0], days)
    if np.abs(np.diff(swapped)).sum() + 20 < np.abs(np.diff(days)).sum():
        text, line = describe(int(np.argmax(swapped != days)))
        raise report.refusal(
            f"{quote(text)} seems to have its day and month swapped, as when a spreadsheet "
            "converts some dates and leaves the rest as text. Use the original export.",
            line,
        )


def from_numbers(numbers: np.ndarray, unit: float | None) -> tuple[np.ndarray, str, bool] | None:
    """Return nanoseconds since 1970, what the numbers were taken for, and whether they are UTC.

    ``unit`` is the seconds in the unit that the heading states. Numbers out of range become the
    lowest integer.
    """
    middle = np.median(numbers)
    for per_second, name in ((1, ""), (1e3, "milli"), (1e6, "micro"), (1e9, "nano")):
        if 3e8 < middle / per_second < 4.1e9:
            return _ticks(numbers / per_second, 1e-3), f"{name}seconds since 1970 (Unix time)", True
    if unit:
        what = "time elapsed; with no date given, it is counted from 1 January 1970"
        return _ticks(numbers * unit, 1e-6), what, False
    if not 20_000 < middle < 73_000:
        return None
    numbers = np.where((numbers > 10_000) & (numbers < 73_000), numbers, 1e6)
    # The last digit of a serial date may be worth seconds: 45292.0104 is a quarter past midnight.
    digits = next((n for n in range(10) if np.array_equal(np.round(numbers, n), numbers)), 10)
    slack = 86400 * 0.51 / 10**digits + 0.002
    seconds = (numbers - _EXCEL_TO_UNIX) * 86400
    fitting = (g for g in (900, 60, 1) if np.abs(seconds - g * np.round(seconds / g)).max() < slack)
    return _ticks(seconds, next(fitting, 1e-3)), "Excel dates (days since 30 December 1899)", False


def _ticks(seconds: np.ndarray, grid: float) -> np.ndarray:
    inside = (seconds > (FIRST_YEAR - 1970) * 3.156e7) & (seconds < (LAST_YEAR - 1969) * 3.155e7)
    ticks = np.round(np.where(inside, seconds, 0) / grid).astype(np.int64) * round(grid * SECOND)
    return np.where(inside, ticks, np.iinfo(np.int64).min)
