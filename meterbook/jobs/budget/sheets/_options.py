"""What the user says about a sheet: its range, its columns and its totals. All are binding."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from helpers.errors import InputError, suggest
from meterbook.files import Cell, Printed, Sheet, Spreadsheet, column_number
from meterbook.jobs.budget.sheets._entries import Entry, entry_at, number_in_label
from meterbook.jobs.budget.sheets._rows import SIZES
from meterbook.jobs.budget.sheets._vocabulary import PARTS

Pairs = str | Mapping[str, str] | None
STATED = ("u", "U", "k", "p", "dof", "floor")
_CELL = r"\$?([A-Za-z]{1,3})\$?([1-9]\d{0,6})"


@dataclass(frozen=True)
class Range:
    """The cells of the sources, on one sheet if that is named."""

    sheet: Sheet | None
    rows: range
    columns: range


def _pairs(given: Pairs) -> dict[str, str]:
    """Return what is given as a mapping or as "a=B,c=D". A sheet's name may hold a comma."""
    if not isinstance(given, str):
        return {key: str(text) for key, text in (given or {}).items()}
    parts = (part.partition("=") for part in re.split(r",(?= *\w+ *=)", given))
    return {key.strip(): text.strip() for key, _, text in parts}


def _on_sheet(book: Spreadsheet, text: str) -> tuple[Sheet | None, str]:
    name, _, address = text.rpartition("!")
    name = name[1:-1].replace("''", "'") if re.fullmatch("'.*'", name) else name
    return book.sheet(name) if name else None, address.strip()


def read_range(book: Spreadsheet, text: str) -> Range:
    sheet, address = _on_sheet(book, text)
    corners = re.fullmatch(f"{_CELL}:{_CELL}", address)
    if not corners:
        raise InputError(f"the range {text!r} is not a range of cells. Write it as in A6:H11.")
    top, bottom = sorted([int(corners[2]), int(corners[4])])
    left, right = sorted([column_number(corners[1]), column_number(corners[3])])
    return Range(sheet, range(top, bottom + 1), range(left, right + 1))


def read_columns(given: Pairs) -> tuple[dict[str, int], bool]:
    """Return the place of each part, and whether they are rows, with the sources across."""
    named = _pairs(given)
    across = bool(named) and all(text.isdecimal() for text in named.values())
    for part, text in named.items():
        if part not in PARTS or not (across or re.fullmatch("[A-Za-z]{1,3}", text)):
            hint = "Write it as in value=B." if part in PARTS else suggest(part, PARTS)
            raise InputError(f"the column {part}={text} cannot be used. {hint}")
    if named and not named.keys() & SIZES:
        raise InputError("only the columns that are given are used. Add value, u or contribution.")
    places = {part: int(text) if across else column_number(text) for part, text in named.items()}
    if len(set(places.values())) < len(places):
        raise InputError("one column is given for two parts. Give each part a column of its own.")
    return places, across


def read_stated(book: Spreadsheet, given: Pairs, sheets: list[Sheet]) -> dict[str, Entry]:
    """Return the totals that the user points at. A bare cell is on the first sheet with it."""
    named = _pairs(given)
    for key in named.keys() - set(STATED):
        raise InputError(f"{key!r} is not a total that can be stated. {suggest(key, STATED)}")
    found: dict[str, Entry] = {}
    for key in sorted(named, key=STATED.index):
        found[key] = _entry(book, key, named[key], sheets)
        if (cell := found[key].cell) and key == "u":
            sheets = [cell.sheet]
    return found


def _entry(book: Spreadsheet, key: str, text: str, sheets: list[Sheet]) -> Entry:
    sheet, address = _on_sheet(book, text)
    place = re.fullmatch(_CELL, address)
    if not place:
        try:
            return Entry(key, None, Printed.read(text.rstrip("% ")))
        except InputError:
            raise InputError(
                f"the stated {key}={text} is no cell or number. Write it as in {key}=L21."
            ) from None
    position = int(place[2]), column_number(place[1])
    cells = [x.cells[position] for x in ([sheet] if sheet else sheets) if position in x.cells]
    for cell in cells:
        if entry := _number_in(cell, key):
            return entry
    holds = (
        f"holds {cells[0].text!r}" if cells and cells[0].text else "is empty or has no saved value"
    )
    raise InputError(f"the stated {key}={text} {holds}. Name the cell that has its number.")


def _number_in(cell: Cell, key: str) -> Entry | None:
    """Return a cell's number, which may be part of its label."""
    if cell.printed:
        return replace(entry_at(cell), key=key, guess="")
    return number_in_label(cell, key)
