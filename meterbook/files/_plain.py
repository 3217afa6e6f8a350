"""A short cut for the commonest large log: ISO times first, then plain numbers, and nothing else.

pyarrow converts such a file in one pass. At anything unexpected it gives up, and the general reader
decides; the tests hold the two to the same results and notes.
"""

import re
from typing import Any

import numpy as np
import pyarrow as pa

from meterbook.files._calendar import FIRST_YEAR, LAST_YEAR
from meterbook.files._cells import parse_plain
from meterbook.files._columns import Heading
from meterbook.files._labels import Roles
from meterbook.files._layout import Layout
from meterbook.files._numbers import Style, decimal_mark, note_marks, words_for_none
from meterbook.files._time_columns import TimeColumns
from meterbook.files._times import heading_of
from meterbook.files._zones import ClockTimes, zone_in_heading

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?")
Read = tuple[ClockTimes, dict[Heading, Any]]  # the ``clock`` and the ``cells`` of ``Rows``


def read_plain(layout: Layout, timing: TimeColumns, roles: Roles) -> Read | None:
    """Return the times and the numbers, or else None."""
    if list(timing) != ["date"] or timing["date"].index != 0 or not _names_every_column(layout):
        return None
    values = list(roles.chosen.values())
    suffix = _iso_suffix(timing["date"])
    mark = _common_mark(values, layout.style)
    if suffix is None or mark is None:
        return None
    table = _parse(layout, values, mark, in_utc=bool(suffix))
    if table is None:
        return None
    local = table["0"]
    may_hide_second_series = roles.beside and (local[1:] <= local[:-1]).any()
    if may_hide_second_series or not _within_known_years(local):
        return None

    local *= 1000  # from microseconds
    lines = np.arange(layout.first_line, layout.first_line + len(local), dtype=np.int32)
    if suffix:
        clock = ClockTimes(local, lines, offset=np.zeros(len(local), np.int16))
    else:
        clock = ClockTimes(local, lines, zone=zone_in_heading(heading_of(timing)))
    for heading in values:
        note_marks(heading.name, mark, False, layout.report)
    return clock, {heading: table[str(heading.index)] for heading in values}


def _names_every_column(layout: Layout) -> bool:
    """Return whether the header, if any, leaves no column for a number to spill into."""
    if not layout.header:
        return True
    return len(layout.header) == len(layout.headings) and bool(layout.header[-1])


def _iso_suffix(time: Heading) -> str | None:
    """Return what marks ISO times as UTC, or "" if nothing does; None for any other times."""
    suffix = next((end for end in ("Z", "+00:00") if time.sample[0].endswith(end)), "")
    is_iso = all(_ISO.fullmatch(cell.removesuffix(suffix)) for cell in time.sample)
    return suffix if is_iso else None


def _common_mark(values: list[Heading], style: Style) -> str | None:
    """Return the decimal mark on which all the columns and the user agree."""
    usual = "point" if style.point == "certain" else None
    marks = {decimal_mark(heading.sample) or usual for heading in values}
    if len(marks) > 1:
        return None
    mark = marks.pop()
    return mark if style.decimal in (None, mark) else None


def _parse(
    layout: Layout, values: list[Heading], mark: str, *, in_utc: bool
) -> dict[str, np.ndarray] | None:
    types = {"0": pa.timestamp("us", "UTC" if in_utc else None)}
    types |= {str(heading.index): pa.float64() for heading in values}
    nulls = [word for heading in values for word in words_for_none(heading.sample)]
    width = len(layout.headings)
    return parse_plain(layout.data, layout.delimiter, layout.first_line, width, types, mark, nulls)


def _within_known_years(microseconds: np.ndarray) -> bool:
    ends = np.array([microseconds.min(), microseconds.max()], "datetime64[us]")
    first, last = ends.astype("datetime64[Y]")
    return bool(first >= np.datetime64(str(FIRST_YEAR)) and last <= np.datetime64(str(LAST_YEAR)))
