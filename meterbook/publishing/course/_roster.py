"""A class list, as CSV or a workbook, and the copy of it that a course keeps."""

import json
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path

from helpers.errors import InputError
from meterbook._writing import replacing
from meterbook.files import Cell, fold, listing, read_spreadsheet
from meterbook.publishing._execute import Progress
from meterbook.publishing._exercises import ROSTER_FILE

_EMAIL = ("email", "e-mail", "emailaddress", "e-mailaddress")
# The headings of a roster's columns, folded, in order of preference.
COLUMNS = {
    "id": ("id", "studentid", "idnumber", "studentnumber", "userid", "username"),
    "first_name": ("firstname", "givenname", "forename"),
    "last_name": ("lastname", "surname", "familyname", "name", "fullname", "student"),
    "email": _EMAIL,
}
# Moodle's Identifier comes last, since each of its assignments gives a student a new one.
_IDENTIFIERS = (*COLUMNS["id"], "sisuserid", "sisloginid", "loginid", *_EMAIL, "identifier")
_TEST_STUDENT = ("student, test", "test student")  # which Canvas adds to a class

Row = dict[str, str]  # by heading


def cell_of(row: Row, *headings: str) -> str:
    """Return the first of a row's cells under these folded headings that is not empty."""
    folded = {fold(heading): text for heading, text in reversed(row.items())}
    return next((folded[x] for x in headings if folded.get(x)), "")


@dataclass
class Roster:
    """A class.

    Attributes:
        headings: The columns of the list, in order.
        students: Each student's row, by the id that names their folders.
        identifiers: By that id, all that the student may type as theirs, in lower case.
    """

    headings: list[str] = field(default_factory=list)
    students: dict[str, Row] = field(default_factory=dict)
    identifiers: dict[str, list[str]] = field(default_factory=dict)

    @property
    def is_from_canvas(self) -> bool:
        return {"student", "id", "sisuserid"} <= set(map(fold, self.headings))

    def add(self, student: str, row: Row) -> None:
        self.students[student] = self.students.get(student, {}) | row
        own = [student, *(cell_of(row, heading) for heading in _IDENTIFIERS)]
        own += re.findall(r"\d+", cell_of(row, "identifier"))
        known = self.identifiers.get(student, [])
        self.identifiers[student] = sorted({*known, *(x.casefold() for x in own if x)})

    def owners(self, identifier: str) -> list[str]:
        """Return the students who have an identifier."""
        wanted = identifier.strip().casefold()
        return [student for student, own in self.identifiers.items() if wanted in own]

    def details(self, student: str) -> dict[str, str]:
        """Return a student's names and address, as nbgrader keeps them."""
        found = {key: cell_of(self.students[student], *COLUMNS[key]) for key in COLUMNS}
        return {key: text for key, text in found.items() if text and key != "id"}

    def update(self, newer: "Roster") -> None:
        """Take in a later list. A student who is known by their id or their address stays one."""
        for student, row in newer.students.items():
            same = [student] if student in self.students else self.owners(student)
            same = same or self.owners(cell_of(row, *_EMAIL))
            same = same or [x for x in self.students if x.casefold() in newer.identifiers[student]]
            self.add(same[0] if len(same) == 1 else student, row)
        # A list of a few latecomers does not replace the layout of the class's own.
        if 2 * len(newer.students) > len(self.students) or not self.headings:
            self.headings = newer.headings

    def save(self, course: Path) -> None:
        with replacing(course / ROSTER_FILE) as stream:
            stream.write(json.dumps(asdict(self), indent=1).encode())

    @classmethod
    def of_course(cls, course: Path, students: dict[str, Row]) -> "Roster":
        """Return a course's roster, with any further ``students`` that its gradebook has."""
        path = course / ROSTER_FILE
        roster = cls(**json.loads(path.read_bytes())) if path.exists() else cls()
        for student in sorted(students.keys() - roster.students.keys()):
            roster.add(student, students[student])
        return roster


def read_roster(path: Path, progress: Progress) -> dict[str, dict[str, str]]:
    """Return each student's names and address by id, which is text: its zeros stay."""
    roster = read_class(path, None, progress)
    return {student: roster.details(student) for student in roster.students}


def read_class(path: Path, id_column: str | None, progress: Progress) -> Roster:
    """Read a class list whole. ``id_column`` names the column of ids, in place of our choice."""
    rows = _rows(path, progress)
    wanted = (fold(id_column),) if id_column else _IDENTIFIERS
    header = next((row for _, row in rows if set(map(fold, row.values())) & set(wanted)), {})
    table = [(line, {header[i]: x for i, x in row.items() if i in header}) for line, row in rows]
    # A system may export a column of ids that nobody has filled in, or only some have.
    filled = {x: sum(bool(cell_of(row, x)) for _, row in table) for x in wanted}
    heading = max(wanted, key=lambda x: filled[x])
    if not filled[heading]:
        which = f"a column headed {id_column!r}" if id_column else 'a column headed "id"'
        raise InputError(
            f"{path.name} has no students. It needs {which}, or one of usernames or e-mail "
            "addresses. Name any other column of ids with --id-column."
        )
    roster = Roster(list(header.values()))
    column = next(x for x in roster.headings if fold(x) == heading)
    others = [x for x in roster.headings if fold(x) in _IDENTIFIERS and x != column]
    also = f" A student may also type what is under {listing(others, word='or')}." if others else ""
    progress(f"{path.name}: the ids are in the column {column!r}.{also}")
    for line, row in table:
        student = re.sub(r"^\D+ (\d+)$", r"\1", cell_of(row, heading))  # Moodle's "Participant 7"
        where = f"{path.name}, line {line}"
        if not student:
            progress(f"{where}: there is no id, so the row is left out.")
        elif cell_of(row, "student").casefold() in _TEST_STUDENT:
            progress(f"{where}: the test student is left out.")
        else:
            _check_id(student, roster, where)
            roster.add(student, row)
    return roster


def _check_id(student: str, roster: Roster, where: str) -> None:
    is_repeated = student.casefold() in map(str.casefold, roster.students)
    if is_repeated or not re.fullmatch(r"\w[\w.@+'-]*", student):
        raise InputError(
            f"{where}: the id {student!r} is repeated, or cannot name a folder. Give each student "
            "one row, and an id of letters, digits and . @ _ -; or choose another --id-column."
        )


def _rows(path: Path, progress: Progress) -> Iterator[tuple[int, dict[int, str]]]:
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
