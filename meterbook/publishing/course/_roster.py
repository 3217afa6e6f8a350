"""A class list, as CSV or a workbook."""

import re
from collections.abc import Iterator
from pathlib import Path

from helpers.errors import InputError
from meterbook.files import Cell, fold, read_spreadsheet
from meterbook.publishing._execute import Progress

# The headings of a roster's columns, folded, in order of preference.
COLUMNS = {
    "id": ("id", "studentid", "idnumber", "studentnumber", "userid", "username"),
    "first_name": ("firstname", "givenname", "forename"),
    "last_name": ("lastname", "surname", "familyname", "name", "fullname", "student"),
    "email": ("email", "e-mail", "emailaddress"),
}
Row = dict[int, str]  # by column


def read_roster(path: Path, progress: Progress) -> dict[str, dict[str, str]]:
    """Return each student's names and address by id, which is text: its zeros stay."""
    rows = _rows(path, progress)
    columns = _find_columns(rows, path, progress)
    students: dict[str, dict[str, str]] = {}
    for line, row in rows:
        details = {key: row[column] for key, column in columns.items() if column in row}
        student = details.pop("id", "")
        if not student:
            progress(f"{path.name}, line {line}: there is no id, so the row is left out.")
            continue
        is_repeated = student.casefold() in map(str.casefold, students)
        if is_repeated or not re.fullmatch(r"\w[\w.@-]*", student):
            raise InputError(
                f"{path.name}, line {line}: the id {student!r} is repeated, or cannot name a "
                "folder. Give each student one row, and an id of letters, digits and . @ _ -"
            )
        students[student] = details
    if not students:
        raise InputError(f'{path.name} has no students. It needs a column headed "id".')
    return students


def _rows(path: Path, progress: Progress) -> Iterator[tuple[int, Row]]:
    book = read_spreadsheet(path)
    if "" in book.sheets:  # a text file; a workbook's notes are about its formulas
        for note in book.notes:
            progress(note)
    for sheet in book.sheets.values():
        for line, cells in () if sheet.hidden else sheet.rows.items():
            yield line, {column: _text(cell) for column, cell in cells.items()}


def _text(cell: Cell) -> str:
    """Return what was typed. An id that is a number gets no decimals from its cell's format."""
    return cell.value if isinstance(cell.value, str) else f"{cell.value:.15g}"


def _find_columns(
    rows: Iterator[tuple[int, Row]], path: Path, progress: Progress
) -> dict[str, int]:
    """Use up the rows as far as the one that heads a column of ids, and return its columns."""
    for _, row in rows:
        places = {fold(text): column for column, text in reversed(row.items())}
        columns = {}
        for key, headings in COLUMNS.items():
            if found := [places[heading] for heading in headings if heading in places]:
                columns[key] = found[0]
        if "id" in columns:
            progress(f"{path.name}: the ids are in the column {row[columns['id']]!r}.")
            return columns
    return {}
