"""The files of a learning system's download, and whose each is.

Nothing is unpacked under its own path: a file's bytes are read, and its name is only looked at.
"""

import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from helpers.errors import InputError
from meterbook.files import fold
from meterbook.publishing.course._roster import Roster, cell_of

MOST_BYTES = 500_000_000  # in all, unpacked
MOST_FILES = 10_000

_CANVAS = re.compile(r"^[^/]*?_(?P<late>late_)?(?P<id>\d+)_(?P<file>\d+)_", re.IGNORECASE)
_MOODLE = re.compile(r"(?P<name>[^/]+)_(?P<id>\d+)_assignsubmission_")
_BLACKBOARD = re.compile(r"(?P<before>[^/]+)_attempt_(?P<time>\d{4}(?:-\d\d){5})")
# What a system or a computer adds to a download: Blackboard's receipts, and hidden files.
_NOT_WORK = re.compile(r"(^|/)(__MACOSX/|\.[^./])|_attempt_[\d-]+\.txt$|(^|/)timestamp\.txt$")


@dataclass(frozen=True)
class HandIn:
    """One file of a download. ``name`` is its path there, with forward slashes."""

    name: str
    content: bytes
    saved: tuple[int, ...]  # the file's date and time

    @property
    def _canvas(self) -> re.Match[str] | None:
        return _CANVAS.match(self.name.rpartition("/")[2])

    @property
    def attempted(self) -> str:
        """The time of the attempt, if the name gives it."""
        found = _BLACKBOARD.search(self.name)
        return "{}-{}-{} {}:{}:{}".format(*found["time"].split("-")) if found else ""

    @property
    def order(self) -> tuple[object, ...]:
        """A key by which a student's later hand-in sorts after an earlier one."""
        upload = int(self._canvas["file"]) if self._canvas else 0
        copy = re.search(r"[-(](\d+)\)?\.\w+$", self.name)
        return self.attempted, upload, self.saved, int(copy[1]) if copy else 0

    def is_late(self, row: dict[str, str]) -> bool:
        """Return whether Canvas's name for the file, or Moodle's worksheet, says so."""
        moodle = _MOODLE.search(self.name)
        if moodle and moodle["id"] in re.findall(r"\d+", cell_of(row, "identifier")):
            return bool(re.search(r"\blate\b", cell_of(row, "status")))
        return bool(self._canvas and self._canvas["late"])

    def owners(self, roster: Roster) -> list[str] | None:
        """Return the students whom a learning system's name fits; None if it is no such name."""
        rows = roster.students
        if found := _MOODLE.search(self.name):
            numbered = [x for x in rows if found["id"] in cell_of(rows[x], "identifier").split()]
            return numbered or [x for x in rows if fold(found["name"]) in _full_names(rows[x])]
        if found := _BLACKBOARD.search(self.name):
            # A username may hold underscores, so the longest ending that is one is taken.
            parts = found["before"].split("_")
            endings = ("_".join(parts[i:]) for i in range(len(parts)))
            return next(filter(None, map(roster.owners, endings)), [])
        if found := self._canvas:
            internal = [x for x in rows if cell_of(rows[x], "id") == found["id"]]
            # Only Canvas's own list shows that a number of this form is a stranger's.
            unknown: list[str] | None = [] if roster.is_from_canvas else None
            return internal or roster.owners(found["id"]) or unknown
        return None

    def named(self, roster: Roster, assignment: str) -> list[str]:
        """Return the students whose identifier is a folder of the path, or a word of the name."""
        *folders, file = self.name.split("/")
        stem = file.removesuffix(".ipynb").replace(assignment, "").strip("_- ")
        for words in (folders, [stem], re.split("[_ ]", stem), re.split("[-_ ]", stem)):
            if owners := sorted({student for word in words for student in roster.owners(word)}):
                return owners
        return []


def _full_names(row: dict[str, str]) -> set[str]:
    first, last = (
        cell_of(row, "firstname", "first_name"),
        cell_of(row, "lastname", "surname", "last_name"),
    )
    return {fold(name) for name in (cell_of(row, "fullname", "name"), first + last, last + first)}


def read_hand_ins(source: Path) -> list[HandIn]:
    """Return the files of a zip archive or a folder, or refuse one that is too large."""
    if not source.exists():
        raise InputError(f"{source} does not exist. Give the download, as a zip file or a folder.")
    try:
        found = list(_from_folder(source) if source.is_dir() else _from_zip(source))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(
            f"{source} cannot be read as a zip file ({error}). Download it again, or put the "
            "notebooks in a folder and give that."
        ) from None
    return [x for x in found if not _NOT_WORK.search(x.name)]


def _from_zip(source: Path) -> Iterator[HandIn]:
    with zipfile.ZipFile(source) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        _check_size(source, [entry.file_size for entry in entries])
        for entry in entries:
            with archive.open(entry) as stream:
                content = stream.read(entry.file_size)
            yield HandIn(entry.filename.replace("\\", "/"), content, entry.date_time)


def _from_folder(source: Path) -> Iterator[HandIn]:
    paths = [path for path in sorted(source.rglob("*")) if path.is_file()]
    _check_size(source, [path.stat().st_size for path in paths])
    for path in paths:
        saved = datetime.fromtimestamp(path.stat().st_mtime).timetuple()[:6]
        yield HandIn(path.relative_to(source).as_posix(), path.read_bytes(), saved)


def _check_size(source: Path, sizes: list[int]) -> None:
    if sum(sizes) > MOST_BYTES or len(sizes) > MOST_FILES:
        raise InputError(
            f"{source} holds {sum(sizes) / 1e6:,.0f} MB in {len(sizes):,} files, and the limit is "
            f"{MOST_BYTES / 1e6:,.0f} MB in {MOST_FILES:,}. Take out what is not a notebook, or "
            "mark it in parts."
        )
