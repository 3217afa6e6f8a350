"""Readings put in order of time, with one value for each instant."""

from dataclasses import dataclass

import numpy as np

from helpers._display import count_text
from meterbook._messages import Message
from meterbook.files._columns import Log
from meterbook.files._words import Report
from meterbook.files._zones import (
    DAY,
    HOUR,
    LATEST_CHANGE,
    MINUTE,
    ClockTimes,
    Values,
    localize,
    offsets_at,
    shown_time,
    steps_between,
    warn_of_clock_changes,
    zone_of_days,
)


@dataclass
class Timeline:
    """Readings at instants in UTC, which ``put_in_order`` makes rise strictly."""

    times: np.ndarray
    local: np.ndarray  # the times that a message shows
    lines: np.ndarray
    values: Values
    zone: str | None  # of local days
    report: Report

    @property
    def period(self) -> str:
        return f"from {shown_time(self.local.min())} to {shown_time(self.local.max())}"

    def put_in_order(self, duplicates: str, *, amounts: bool = False) -> None:
        """Sort the rows, and leave one time and one value for each instant.

        ``amounts`` says that the readings may be volumes of their own, which add up.
        """
        if duplicates == "sum" and not amounts:
            raise self.report.refusal(
                "only volumes of one step or event can be added, not rates or a register. "
                + Message("Give {} as first, last or mean.", "duplicates")
            )
        if all(steps.min() > 0 and steps.max() < 20 * DAY for steps in steps_between(self.times)):
            return
        back = np.flatnonzero(np.diff(self.times) < 0) + 1
        stray = back[self.local[back] < self.local[back - 1]]  # not an hour's two passes, sorted
        late = self.times[stray]
        late_lines = self.lines[stray]
        if back.size:
            self.sort()
        steps = np.diff(self.times)
        self._check_strays(steps, bool(back.size))
        unexplained = late_lines[~np.isin(late, self.times[1:][steps == 0])]
        if not steps.all():
            self._merge(np.flatnonzero(np.append(True, steps > 0)), duplicates, amounts)
        if unexplained.size:
            self.report.warn(
                f"the time steps back at {self.report.at(unexplained)}, so the rows were sorted. "
                "Check that no date is mistyped."
            )

    def sort(self) -> None:
        order = np.argsort(self.times, kind="stable")
        self.times = self.times[order]
        self.local = self.local[order]
        self.lines = self.lines[order]
        self.values = [column[order] for column in self.values]

    def _check_strays(self, steps: np.ndarray, disordered: bool) -> None:
        """Refuse a few rows that lie far from all the others, as a mistyped year puts them."""
        local = self.local
        lines = self.lines
        report = self.report
        far = np.flatnonzero(steps > (20 if disordered else 300) * DAY)
        usual = float(np.quantile(steps[steps > 0], 0.5, method="lower")) if far.size else 0.0
        for gap in far[steps[far] > min(30 * usual, 3660 * DAY)]:
            before = gap + 1
            after = len(steps) - gap
            row, rest = (gap, local[gap + 1 :]) if before < after else (gap + 1, local[: gap + 1])
            few = min(before, after) <= max(2, len(local) // 200)
            if few and steps[gap] > min(300 * DAY, rest[-1] - rest[0]):
                raise report.refusal(
                    f"{shown_time(local[row])} is {steps[gap] // DAY:,} days from the other rows, "
                    f"which run from {shown_time(rest[0])} to {shown_time(rest[-1])}. "
                    "If the year or the month is mistyped, correct it; otherwise delete the row.",
                    lines[row],
                )
            if steps[gap] > 300 * DAY:
                report.warn(
                    f"the times jump from {shown_time(local[gap])} to "
                    f"{shown_time(local[gap + 1])} at {report.at([lines[gap + 1]])}. "
                    "Check that the year is not mistyped."
                )

    def _merge(self, firsts: np.ndarray, duplicates: str, amounts: bool) -> None:
        """Keep one value for each run of rows at one instant. A value prevails over a blank."""
        lines = self.lines
        report = self.report
        sizes = np.diff(firsts, append=len(lines))
        merged = []
        differing = np.zeros(len(firsts), bool)
        for column in self.values:
            low = np.fmin.reduceat(column, firsts)
            high = np.fmax.reduceat(column, firsts)
            differs = high - low > 1e-12 * np.abs(high)
            if duplicates == "sum":  # equal values count too
                differs = np.add.reduceat((~np.isnan(column)).astype(int), firsts) > 1
            differing |= differs
            if differs.any() and duplicates == "refuse":
                run = int(differs.argmax())
                rows = firsts[run] + np.arange(sizes[run])
                self._refuse_clash(column, rows, firsts[differs], amounts)
            merged.append(np.where(differs, _one_of(column, lines, firsts, duplicates), low))
        conflicting = np.repeat(differing, sizes)
        copies = np.setdiff1d(np.flatnonzero(~conflicting), firsts, assume_unique=True)
        # Leaving out a volume changes a total, where leaving out a rate only chooses a reading.
        to_add = Message(" If each row is a volume of its own, give {}.", "duplicates sum")
        if copies.size:
            text = f"left out {report.some(lines[copies], 'repeated row')}."
            if amounts and duplicates != "sum" and np.nansum(np.abs(self.values[0][copies])):
                report.warn(text + to_add)
            else:
                report.note(text)
        if differing.any():
            at = f"{count_text(int(differing.sum()), 'instant')} ({report.at(lines[conflicting])})"
            text = f"kept the {duplicates} of the different values at {at}."
            if duplicates == "sum":
                report.note(f"added up the volumes at {at}.")
            elif amounts:
                report.warn(text + to_add)
            else:
                report.note(text)
        self.times = self.times[firsts]
        self.values = merged

    def _refuse_clash(
        self, column: np.ndarray, rows: np.ndarray, clashes: np.ndarray, amounts: bool
    ) -> None:
        """Refuse the ``rows`` of one instant. All the ``clashes`` together may show the cause."""
        extremes = rows[[np.nanargmin(column[rows]), np.nanargmax(column[rows])]]
        one, other = sorted(extremes, key=lambda row: self.lines[row])
        clock = self.local % DAY
        report = self.report
        hint = Message("")
        if report.files:
            hint = Message("If the files are of different meters, read each by itself. ")
        elif not clock.any():
            hint = Message("If another column has the time of day, add it to {}. ", "time")
        elif not self.zone and clock[one] < LATEST_CHANGE and np.ptp(clock[clashes]) <= HOUR:
            hint = Message("If the clocks went back, give {}. ", "timezone")
        if amounts:
            hint += Message("If each is a volume of its own, give {}. ", "duplicates sum")
        hint += Message("To keep one value, give {} as first, last or mean.", "duplicates")
        report.defer_refusal(
            f"there are two values for {shown_time(self.local[one])}: "
            f"{column[other]:.12g} here and "
            f"{column[one]:.12g} {'in' if report.files else 'at'} {report.at([self.lines[one]])}. "
            + hint,
            self.lines[other],
        )


def _one_of(column: np.ndarray, lines: np.ndarray, firsts: np.ndarray, how: str) -> np.ndarray:
    """Return the sum, the mean, or the first or last in the file, of each run of rows."""
    present = ~np.isnan(column)
    if how in ("sum", "mean"):
        total = np.add.reduceat(np.nan_to_num(column), firsts)
        count = np.add.reduceat(present.astype(int), firsts)
        return total if how == "sum" else total / np.maximum(count, 1)
    rank = np.where(present, lines if how == "first" else -lines, np.inf)
    sizes = np.diff(firsts, append=len(lines))
    wins = rank == np.repeat(np.minimum.reduceat(rank, firsts), sizes)
    return np.fmax.reduceat(np.where(wins, column, np.nan), firsts)


def to_utc(
    clock: ClockTimes, values: Values, zone: str | None, report: Report, *, ends: bool = False
) -> Timeline:
    """Return a table's readings in UTC, with local days in the ``zone`` or else the clock's own."""
    back = np.count_nonzero(clock.local[1:] < clock.local[:-1])
    if back and back > np.count_nonzero(clock.local[1:] > clock.local[:-1]):
        report.note("the newest row comes first, so the order is reversed.")
        clock = clock.take(np.s_[::-1])
        values = [column[::-1] for column in values]
    times = clock.instants()
    zone = zone or clock.zone
    if clock.offset is not None:
        zone = zone_of_days(times, clock.offset, zone, report)
    elif zone:
        times = localize(clock, clock.zone or zone, values, report, ends=ends)
        days = f"; local days follow {zone}" if clock.zone not in (None, zone) else ""
        report.note(f"the clock keeps {clock.zone or zone}{days}.")
    else:
        report.note("no time zone is known, so the clock is taken never to change.")
        warn_of_clock_changes(clock.local, clock.lines, report)
    return Timeline(times, clock.local, clock.lines, values, zone, report)


def join_times(logs: list[Log], values: Values, report: Report) -> Timeline:
    """Return the readings of several logs, earliest first, with a log's index for a row's line."""
    each = [log.times.view(np.int64) for log in logs]
    shifts = [offsets_at(log.timezone or "UTC", t) for log, t in zip(logs, each, strict=True)]
    times = np.concatenate(each)
    which = np.repeat(np.arange(len(logs)), [*map(len, each)])
    local = times + np.concatenate(shifts)
    whole = Timeline(times, local, which, values, logs[0].timezone, report)
    whole.sort()
    if any(log.timezone != whole.zone for log in logs):
        offset = (whole.local - whole.times) // MINUTE
        whole.zone = zone_of_days(whole.times, offset, None, report)
    which = whole.lines
    steps = np.diff(whole.times)
    if (turns := (np.diff(which) < 0) & (steps > 0)).sum() > 2 + np.sum(steps == 0):
        report.warn(
            f"the rows of {report.at(np.append(which[1:][turns], which[:-1][turns]))} fall between "
            "one another, and are read as one series. Check that they are of one meter."
        )
    return whole
