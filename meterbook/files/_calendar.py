"""From the parts of dates to days of the calendar, with the day told from the month."""

import re
from collections.abc import Callable
from enum import Enum

import numpy as np

from helpers.errors import InputError
from meterbook._messages import Message
from meterbook.files._words import Report, quote
from meterbook.files._zones import DAY, HOUR, Stamps

# What a text says of its date: nothing, all, all but the order (with a year of four digits or of
# two), or only the month.
NONE, KNOWN, OPEN, SHORT, MONTH = range(5)
FIRST_YEAR = 1850
LAST_YEAR = 2100
_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_IN_HEADING = {
    "ymd": r"(?:yy|jj|aa)[-/.]mm[-/.](?:dd|tt|gg|jj)",
    "dmy": r"(?:dd?|tt|jj|gg)[-/.]mm?[-/.](?:yy|jj|aa)",
    "mdy": r"mm?[-/.]dd?[-/.]yy",
}
Describe = Callable[[int], tuple[str, int]]  # from a row to its text and its line


class _Evidence(Enum):
    """What settles the order of day and month, in the words of the note."""

    STATED = "as stated"
    HEADING = "as the heading says"
    ONLY = "since no other order gives other possible dates"
    YEAR_LAST = "with the year last"
    DOTS = "as is the custom with dots"
    UNBROKEN = "since only then does the log run on through midnight"
    LEAST_SPREAD = "since any other order spreads them over years"
    GUESS = ""


class _Runs:
    """The date of each run of rows. A date repeats all day, so the calendar is consulted once."""

    def __init__(self, stamps: Stamps, describe: Describe, report: Report) -> None:
        new_parts = (stamps.parts[:, 1:] != stamps.parts[:, :-1]).any(axis=0)
        new_kind = np.diff(stamps.kind) != 0
        self.firsts = np.append(0, np.flatnonzero(new_parts | new_kind) + 1)
        self.kind = stamps.kind[self.firsts]
        self.parts = stamps.parts[:, self.firsts].astype(np.int64)
        self.is_open = (self.kind == OPEN) | (self.kind == SHORT)
        self.report = report
        self._describe_row = describe

    def describe(self, run: int) -> tuple[str, int]:
        return self._describe_row(self.firsts[run])


def local_times(
    stamps: Stamps, order: str | None, heading: str, describe: Describe, report: Report
) -> np.ndarray:
    """Return nanoseconds since 1970 on the logger's clock, for stamps that are all dates."""
    runs = _Runs(stamps, describe, report)
    if (stamps.clock < 0).any():
        raise _impossible(describe(int(stamps.clock.argmin())), "a possible time of day", report)
    months = runs.kind == MONTH
    if months.any() and not months.all():
        raise _impossible(
            runs.describe(int(months.argmax())), "a whole date, as the others are", report
        )

    why = _Evidence.STATED
    if order is None:
        order = _order_in_heading(heading)
        why = _Evidence.HEADING
    possible = _possible_days(runs, order, why)
    if order is None:
        order, why = _choose(possible, stamps, runs.firsts)
    if order is None:
        _refuse_to_choose(runs, possible)
        order = next(iter(possible))
    elif runs.is_open.any() and (len(possible) == 1 or why is _Evidence.UNBROKEN):
        report.date_order = order

    days = possible[order]
    if runs.is_open.any():
        report.note(f"dates are read {_WORDS[order]}, {why.value}.")
        if _could_be_otherwise(order, why, possible, stamps.marks):
            _warn_of_other_order(days, report)
        _check_not_swapped(runs.kind, runs.parts, days, runs.describe, report)
    return np.repeat(days * DAY, np.diff(runs.firsts, append=len(stamps.kind))) + stamps.clock


def _impossible(cell: tuple[str, int], what: str, report: Report) -> InputError:
    text, line = cell
    return report.refusal(f"{quote(text)} is not " + what + ". Correct or drop the row.", line)


def _order_in_heading(heading: str) -> str | None:
    """For a heading such as "Date (dd/mm/yyyy)"."""
    return next((o for o, form in _IN_HEADING.items() if re.search(form, heading, re.I)), None)


def _possible_days(runs: _Runs, order: str | None, why: _Evidence) -> dict[str, np.ndarray]:
    """Return the days under each order that makes every date exist. Refuse if there is none."""
    if order:
        orders = [order]
    elif SHORT in runs.kind:
        orders = ["dmy", "mdy", "ymd"]
    else:
        orders = ["dmy", "mdy"]
    days = {}
    exist = {}
    for name in orders:
        days[name], exist[name] = _days(runs.kind, runs.parts, name)
    if possible := {name: days[name] for name in orders if exist[name].all()}:
        return possible
    best = max(orders, key=lambda name: exist[name].sum())
    run = int(exist[best].argmin())
    what = f"a date from {FIRST_YEAR} to {LAST_YEAR}"
    if runs.is_open[run]:
        what += f" when read {_WORDS[best]}, "
        what += why.value + Message("; see {}", "date_order") if order else "as other rows must be"
    raise _impossible(runs.describe(run), what, runs.report)


def _refuse_to_choose(runs: _Runs, possible: dict[str, np.ndarray]) -> None:
    """Defer a refusal that cites the first date on which the orders differ."""
    run = int(np.argmax(np.ptp(list(possible.values()), axis=0) > 0))
    text, line = runs.describe(run)
    dates = [f"{np.datetime64(int(d[run]), 'D')} ({name})" for name, d in possible.items()]
    runs.report.defer_refusal(
        f"the date in {quote(text)} is ambiguous: it could be {' or '.join(dates)}, and no "
        "other row settles it. "
        + Message("Give {} as ", "date_order")
        + f"{' or '.join(possible)}.",
        line,
    )


def _could_be_otherwise(
    order: str, why: _Evidence, possible: dict[str, np.ndarray], marks: set[str]
) -> bool:
    """Whole days a month apart, or readings a year apart, would look just the same."""
    if why is _Evidence.UNBROKEN:
        customary = order == "dmy" and marks == {"."}
        return {"dmy", "mdy"} <= possible.keys() and not customary
    return why is _Evidence.LEAST_SPREAD


def _warn_of_other_order(days: np.ndarray, report: Report) -> None:
    first, last = (np.datetime64(int(day), "D") for day in (days.min(), days.max()))
    report.warn(
        f"the dates are taken to run from {first} to {last}, but are possible in another "
        "order too. " + Message("Give {} to confirm or correct this.", "date_order")
    )


def full_year(year: np.ndarray) -> np.ndarray:
    """Return two-digit years as 1969 to 2068, as POSIX does."""
    return year + np.where(year < 69, 2000, 1900)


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
) -> tuple[str | None, _Evidence]:
    """Return the order that the dates themselves show, and how they show it."""
    names = list(possible)
    if all(np.array_equal(possible[names[0]], days) for days in possible.values()):
        return names[0], _Evidence.ONLY
    # A log that passes midnight goes on to the next day, not to the same day of the next month.
    # It must do so at its usual pace: visits on the first of each month leave the night unread.
    turn = stamps.clock[firsts[1:]] - stamps.clock[firsts[1:] - 1]
    steps = np.delete(np.abs(np.diff(stamps.clock[:5000])), firsts[1:][firsts[1:] < 5000] - 1)
    usual = np.median(steps[steps > 0]) if steps.any() else 0
    pace = np.clip(3 * usual, HOUR, DAY // 2)
    passes = {
        name: np.sum(np.abs(np.diff(days) * DAY + turn) <= pace) for name, days in possible.items()
    }
    unbroken = [name for name in names if passes[name] >= max(1, len(turn) / 2)]
    if len(unbroken) == 1:
        return unbroken[0], _Evidence.UNBROKEN
    if "ymd" in names and len(names) > 1:
        # Taking the day for the year spreads a few weeks over decades.
        spans = {name: np.ptp(days) for name, days in possible.items()}
        year_last = min(span for name, span in spans.items() if name != "ymd")
        if year_last > 300 + 10 * spans["ymd"]:
            return "ymd", _Evidence.LEAST_SPREAD
        if spans["ymd"] > 300 + year_last or "-" not in stamps.marks:
            names.remove("ymd")
            if all(np.array_equal(possible[names[0]], possible[name]) for name in names):
                return names[0], _Evidence.YEAR_LAST
    if stamps.marks == {"."} and "dmy" in names:
        return "dmy", _Evidence.DOTS
    return None, _Evidence.GUESS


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
        cause = "seems to have its day and month swapped by a spreadsheet"
        raise report.refusal(f"{quote(text)} {cause}. Use the original export.", line)
