"""Which line names a table's columns, and what the lines around it add to the names."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from meterbook.files._columns import TIME_NAME, Heading, matches
from meterbook.files._contents import NOT_NAMES, holds
from meterbook.files._units import AmbiguousUnit, find_unit
from meterbook.files._words import tidy

_UNIT_LIKE = re.compile(
    r"[\[(].*[\])]|-|°.*|deg ?[cf]|m?[va]|ts|rn|units?:?|.*(yy|hh:).*|utc", re.I
)
Row = tuple[int, list[str]]  # a line's number and its cells

_PANDAS_SERIES: Row = (1, ["", "0"])  # how pandas heads a Series without names


class _Merit(NamedTuple):
    """How well a row would serve as the header. An earlier field outweighs all the later ones."""

    names_found: int  # of those that the user asked for
    covers_most_columns: bool  # as a title does not
    names_the_time: bool
    is_more_than_units: bool  # a row of units is nearer to the readings than the names are
    words: int
    line: int  # of equals, the nearest to the readings


def find_header(
    above: list[Row], first: Row, columns: list[Heading], names: Sequence[str]
) -> Row | None:
    """Return the row that best names the columns, of those ``above`` the ``first`` readings."""
    # Columns may be named by numbers, and then the header looks like a row of readings.
    if len(names) > 1 and set(names) <= set(first[1]):
        return first
    if _PANDAS_SERIES in (first, *above):
        return _PANDAS_SERIES
    used = [column for column in columns if column.holds != "nothing"]
    candidates = [(merit, row) for row in above if (merit := _merit(row, used, names))]
    return max(candidates)[1] if candidates else None


def _merit(row: Row, used: list[Heading], names: Sequence[str]) -> _Merit | None:
    """Return how well a row names the columns that are ``used``, or None if it cannot."""
    line, cells = row
    over = {c: cells[c.index] for c in used if c.index < len(cells) and cells[c.index]}
    if any(holds(cell) in ("date", "clock") for cell in over.values()):
        return None  # a line of the preamble, such as "Exported, 2024-04-02"
    words = {column: cell for column, cell in over.items() if _could_be_name(cell)}
    found = _names_found(names, over)
    timed = _names_the_time(words)
    # Beside a name for the time, a meter may be called by its number.
    names_numbers = any(column.holds == "number" for column in (over if timed else words))
    names_all = len(words) == len(used) or (timed and len(used) < 2)
    if not (found or names_numbers or names_all):
        return None
    return _Merit(found, 2 * len(over) > len(used), timed, not _only_units(over), len(words), line)


def _could_be_name(cell: str) -> bool:
    return holds(cell) == "text" and not NOT_NAMES.fullmatch(cell)


def _names_found(names: Sequence[str], over: dict[Heading, str]) -> int:
    headings = [Heading(column.index, cell) for column, cell in over.items()]
    return sum(bool(matches(name, headings)) for name in names if not name.isdecimal())


def _names_the_time(words: dict[Heading, str]) -> bool:
    return any(
        TIME_NAME.search(cell.lstrip("# ")) for c, cell in words.items() if c.holds != "text"
    )


def _only_units(over: dict[Heading, str]) -> bool:
    return all(_is_unit(cell) for column, cell in over.items() if column.holds == "number")


def name_columns(
    columns: list[Heading], header: Row, above: list[Row]
) -> tuple[int, list[Heading]]:
    """Return the first line below the header's rows, and the columns with names and units."""
    line, cells = header
    names = _padded(cells, len(columns))
    names[0] = re.sub(r"^(?:#|//) ?(?=.)", "", names[0])  # a header written as a comment
    numeric = [column.index for column in columns if column.holds == "number"]
    last, units = _units_below(line, above, numeric, len(names))
    _add_groups(dict(above).get(line - 1, []), names, units, numeric)
    headings = [
        replace(column, name=" ".join(name.split()) or column.name, below=unit)
        for column, name, unit in zip(columns, names, units, strict=True)
    ]
    # A separator at the end of each line makes a column with no name and no cells.
    while len(headings) > 1 and not names[len(headings) - 1] and not headings[-1].sample:
        headings.pop()
    return last + 1, headings


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def _units_below(
    header_line: int, above: list[Row], numeric: list[int], width: int
) -> tuple[int, list[str]]:
    """Return the header's last line and each column's unit, for a logger that writes more rows."""
    last = header_line
    units = [""] * width
    following = [row for row in above if row[0] > header_line]
    for line, cells in following[:3]:
        if any(map(_is_value, cells)):
            break
        if all(NOT_NAMES.fullmatch(cell) for cell in cells if cell):
            last = line
        elif any(_is_unit(cells[index]) for index in numeric if index < len(cells)):
            pairs = zip(units, _padded(cells, width), strict=False)
            units = [old or new.strip("-") for old, new in pairs]
            last = line
    return last, units


def _is_value(cell: str) -> bool:
    return holds(cell) in ("date", "number") and not _is_unit(cell)


def _add_groups(groups: list[str], names: list[str], units: list[str], numeric: list[int]) -> None:
    """Complete the ``names`` and ``units`` from the row above them, for a header of two rows.

    It supplies what the names lack: "Time" over nothing, "North" over one "Flow" of two.
    """
    if not any(groups[1:]):  # a title
        return
    repeated = [name for name in names if names.count(name) > 1]
    group = ""
    for index, own in enumerate(groups[: len(names)]):
        group = own or group  # a group's name stands over its first column alone
        if not names[index]:
            names[index] = own
        elif names[index] in repeated or (index in numeric and _is_unit(names[index])):
            names[index] = f"{group} {names[index]}".strip()
        elif index in numeric and own and _is_unit(own):
            units[index] = units[index] or own


def _is_unit(cell: str) -> bool:
    try:
        return bool(_UNIT_LIKE.fullmatch(tidy(cell)) or find_unit(cell))
    except AmbiguousUnit:
        return True


def unit_in_legend(name: str, preamble: list[str]) -> str:
    """Return the unit that a US Geological Survey file gives for a column such as 02_00060."""
    if re.fullmatch(r"\d+(_\d{5}){1,2}", name):
        for line in preamble:
            if found := re.match(rf"#\s+{name.replace('_', ' +')}\s.*, ([^,(]+)", line):
                return found[1].strip()
    return ""
