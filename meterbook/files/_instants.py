"""The instants that a column of times, or one typed time, stands for."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from helpers.errors import InputError
from meterbook.files._dates import FIRST_YEAR, LAST_YEAR, from_numbers, local_times
from meterbook.files._options import FileOptions, zone_name
from meterbook.files._stamps import DAY, NONE, SHORT, Stamps, take_apart
from meterbook.files._time_columns import TimeColumns
from meterbook.files._units import AmbiguousUnit
from meterbook.files._words import Report, option, quote, tidy
from meterbook.files._zones import apply_offsets, localize, stated_offsets, zone_in_heading

_NUMBER = r"^-?[0-9]+([.,][0-9]*)?([eE][-+]?[0-9]+)?$"


@dataclass(frozen=True)
class ClockTimes:
    """Times as a clock showed them, with the offsets or the zone that their source states."""

    local: np.ndarray  # nanoseconds since 1970
    offset: np.ndarray | None = None  # minutes east of UTC
    zone: str | None = None


class TimeCells:
    """The time of every line of a table, and which of the lines have one."""

    def __init__(self, columns: TimeColumns, cells: dict[int, pa.ChunkedArray]) -> None:
        self.columns = columns
        self.texts = columns.texts(cells)
        self.stamps = None if list(columns.parts) == ["number"] else take_apart(self.texts)
        if self.stamps is None:
            self.valid = pc.match_substring_regex(self.texts, _NUMBER).to_numpy().copy()
        else:
            self.valid = self.stamps.kind != NONE

    def text(self, row: int) -> str:
        return (
            str(self.texts[row].as_py()).strip("-: ")
            if self.texts[row].as_py().strip("-:0 ")
            else ""
        )

    def read(
        self, rows: np.ndarray, lines: np.ndarray, options: FileOptions, report: Report
    ) -> ClockTimes:
        """Return the times of the ``rows``, which stand on the ``lines``."""
        headed = zone_in_heading(self.columns.heading)
        if self.stamps is None:
            return self._numbers(rows, lines, headed, report)
        stamps = self.stamps if len(rows) == len(self.valid) else _subset(self.stamps, rows)
        local = local_times(
            stamps,
            options.date_order,
            self.columns.heading,
            lambda row: (self.text(rows[row]), int(lines[row])),
            report,
        )
        offset, named = stated_offsets(stamps, local, options.timezone, lines, report)
        return ClockTimes(local, offset, named or (headed if offset is None else None))

    def _numbers(
        self, rows: np.ndarray, lines: np.ndarray, headed: str | None, report: Report
    ) -> ClockTimes:
        heading = self.columns.parts["number"]
        numbers = pc.replace_substring(self.texts.take(rows), ",", ".").cast(pa.float64())
        try:
            unit = heading.unit(("s",))
        except AmbiguousUnit:
            unit = None
        elapsed = unit and unit.si == "s" and unit.text.lower() not in ("d", "day", "days", "year")
        found = from_numbers(numbers.to_numpy(), unit.factor if unit and elapsed else None)
        row = 0 if found is None else int(found[0].argmin())
        if found is None or found[0][row] == np.iinfo(np.int64).min:
            raise report.refusal(
                f"{quote(self.texts[rows[row]])} in the column {quote(heading.name)} is not an "
                f"Excel date or a Unix time from {FIRST_YEAR} to {LAST_YEAR}. Correct it, head "
                f"elapsed time as in 'Time (s)', or choose the column with {option('time')}.",
                int(lines[row]),
            )
        local, what, in_utc = found
        undated = not re.search("dat|day|tag|fecha", heading.words)
        if what.startswith("Excel") and undated and len(local) > 1 and not (local % DAY).any():
            doubt = f"the whole numbers in {quote(heading.name)} could be Excel dates or seconds."
            if np.median(np.abs(np.diff(local))) != DAY:
                raise report.refusal(f"{doubt} Head the column 'Date' or 'Time (s)'.")
            report.warn(f"{doubt} They are read as dates; otherwise head the column 'Time (s)'.")
        report.note(f"the numbers in {quote(heading.name)} are read as {what}.")
        return ClockTimes(local, None, "UTC" if in_utc else headed)


def _subset(stamps: Stamps, rows: np.ndarray) -> Stamps:
    run = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows
    arrays = ("kind", "parts", "clock", "offset", "zone")
    return replace(stamps, **{name: getattr(stamps, name)[..., run] for name in arrays})


def parse_one(text: str, timezone: str | None, where: str) -> np.datetime64:
    """Return one typed time in UTC."""
    report, lines = Report(where), np.zeros(1, int)
    stamps = take_apart(pa.chunked_array([[tidy(text).encode(errors="replace").decode()]]))
    fault = InputError(
        f"{where}: {quote(text)} is not a possible date and time, or its order of day and month "
        "is in doubt. Write it as in '2024-03-01' or '2024-03-01 06:00'."
    )
    if stamps.kind[0] in (NONE, SHORT):
        raise fault
    try:
        zone = None if timezone is None else zone_name(timezone)
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
    try:
        local = local_times(stamps, None, "", lambda _: (text, 0), report)
        offset, named = stated_offsets(stamps, local, zone, lines, report)
    except InputError:
        raise fault from None
    if zone is None and (named or (offset is not None and offset[0])):
        raise InputError(
            f"{where}: {quote(text)} has a zone, but the log's times have none. Leave it out, or "
            f"give {option('timezone')}."
        )
    if offset is not None:
        local = apply_offsets(local, offset, zone, report)[0]
    elif zone:
        try:
            local = localize(local, named or zone, [lines * 0.0], lines, report)
        except InputError:
            raise InputError(
                f"{where}: {quote(text)} does not exist in {named or zone}, where the clocks went "
                "forward. Give a time outside that hour."
            ) from None
    return np.datetime64(int(local[0]), "ns")
