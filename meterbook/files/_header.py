"""The rows above a table's readings: which of them names the columns, and which gives units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from meterbook.files._cells import COMMENT
from meterbook.files._headings import Heading, matches
from meterbook.files._numerals import is_number
from meterbook.files._stamps import CLOCK, form_of
from meterbook.files._units import AmbiguousUnit, find_unit
from meterbook.files._values import means_missing, undress
from meterbook.files._words import tidy

TIME_NAME = re.compile(
    r"time|date|datum|zeit|stamp|epoch|unix|fecha|hora|heure|tijd|时间|日期|дата|время"
    r"|^(?:ts|t|dt|utc|data|ora|day|when|start|year|month|hour)\b",
    re.IGNORECASE,
)
_NOT_NAMES = re.compile(r"\d+[sdn]|[-=_:+ ]+|smp|avg|tot|min|max|std", re.IGNORECASE)
_UNIT_LIKE = re.compile(
    r"[\[(].*[\])]|-|°.*|deg ?[cf]|m?[va]|ts|rn|units?:?|.*(yy|hh:).*|utc", re.I
)
_TO_ONES = str.maketrans("0123456789", "1" * 10)

Row = tuple[int, list[str]]  # a line's number and its cells


def holds(cell: str) -> str:
    """Return what a cell looks like: "date", "clock", "number", "text", or "nothing"."""
    return _holds((cell if cell.isascii() else tidy(cell))[:200].translate(_TO_ONES))


@lru_cache(maxsize=8192)
def _holds(shape: str) -> str:
    shape = tidy(shape)
    if means_missing(shape):
        return "nothing"
    if is_number(shape):
        return "number"
    if form_of(shape):
        return "date"
    if CLOCK.fullmatch(shape):
        return "clock"
    return (
        "number"
        if undress(re.sub("(?<=[mt])1", "3", shape)) and not _NOT_NAMES.fullmatch(shape)
        else "text"
    )


def unnamed_column(index: int, rows: list[list[str]]) -> Heading:
    sample = tuple(row[index] for row in rows if index < len(row) and row[index])
    kinds = Counter(kind for kind in map(holds, sample) if kind != "nothing")
    kind = kinds.most_common(1)[0][0] if kinds else "number" if sample else "nothing"
    if kind == "text" and 4 * kinds["number"] > kinds["text"]:
        kind = "number"
    return Heading(index, f"column {index + 1}", "", kind, sample)


def _is_unit(cell: str) -> bool:
    try:
        return bool(_UNIT_LIKE.fullmatch(tidy(cell)) or find_unit(cell))
    except AmbiguousUnit:
        return True


def find_header(
    above: list[Row],
    first: Row,
    columns: list[Heading],
    names: Sequence[str],
    lines: dict[int, str],
) -> Row | None:
    """Return the row that best names the columns: of equals, the nearest."""
    used = [column for column in columns if column.holds != "nothing"]

    def score(row: Row) -> tuple[int, ...]:
        number, cells = row
        over = [(c, cells[c.index]) for c in used if c.index < len(cells) and cells[c.index]]
        words = [(c, cell) for c, cell in over if holds(cell) == "text"]
        words = [(c, cell) for c, cell in words if not _NOT_NAMES.fullmatch(cell)]
        timed = any(TIME_NAME.search(cell.lstrip("# ")) for c, cell in words if c.holds != "text")
        dated = any(holds(cell) in ("date", "clock") for _, cell in over)
        named = [Heading(c.index, cell) for c, cell in over]
        hits = sum(bool(matches(name, named)) for name in names if not name.isdecimal())
        valued = any(c.holds == "number" for c, _ in (over if timed else words))
        if dated or not (hits or valued or (timed and len(used) < 2) or len(words) == len(used)):
            return ()
        if COMMENT.match(lines[number]) and len(cells) != len(columns):
            return ()
        units = all(_is_unit(cell) for c, cell in over if c.holds == "number")
        return hits, 2 * len(over) > len(used), timed, not units, len(words), number

    # Columns may be named by numbers, and then the header looks like a row of readings.
    if len(names) > 1 and set(names) <= set(first[1]):
        return first
    if (unnamed := (1, ["", "0"])) in (first, *above):  # how pandas heads a Series without names
        return unnamed
    return max(filter(score, above), key=score, default=None)


def name_columns(
    columns: list[Heading], header: Row, above: list[Row]
) -> tuple[int, list[Heading]]:
    """Return the first line below the header's rows, and the columns with names and units."""
    last, cells = header
    names = [*cells, *[""] * (len(columns) - len(cells))]
    names[0] = re.sub(r"^(?:#|//) ?(?=.)", "", names[0])
    below = [""] * len(names)
    numeric = [column.index for column in columns if column.holds == "number"]
    for number, row in [row for row in above if row[0] > last][:3]:
        if any(holds(cell) in ("date", "number") and not _is_unit(cell) for cell in row):
            break
        if all(_NOT_NAMES.fullmatch(cell) for cell in row if cell):
            last = number
        elif any(_is_unit(row[index]) for index in numeric if index < len(row)):
            row = [*row, *[""] * len(names)]
            below = [old or new.strip("-") for old, new in zip(below, row, strict=False)]
            last = number
    # A row above supplies what the names lack: "Time" over nothing, "North" over one "Flow" of two.
    groups = next((row for number, row in above if number == header[0] - 1), [])
    if len(groups) > 1 and any(groups[1:]):
        repeated, group = [name for name in names if names.count(name) > 1], ""
        for index, own in enumerate(groups[: len(names)]):
            group = own or group
            if not names[index]:
                names[index] = own
            elif names[index] in repeated or (index in numeric and _is_unit(names[index])):
                names[index] = f"{group} {names[index]}".strip()
            elif index in numeric and own and _is_unit(own):
                below[index] = below[index] or own
    headings = [
        replace(column, name=" ".join(name.split()) or column.name, below=unit)
        for column, name, unit in zip(columns, names, below, strict=True)
    ]
    while len(headings) > 1 and not names[len(headings) - 1] and not headings[-1].sample:
        headings.pop()
    return last + 1, headings


def legend(name: str, preamble: list[str]) -> str:
    """Return the unit that a US Geological Survey file gives for a column such as 02_00060."""
    if re.fullmatch(r"\d+(_\d{5}){1,2}", name):
        for line in preamble:
            if found := re.match(rf"#\s+{name.replace('_', ' +')}\s.*, ([^,(]+)", line):
                return found[1].strip()
    return ""
