"""A workbook's sheets as text, so that one reader serves both, and what the text cannot show."""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from helpers.errors import suggest
from meterbook._messages import Message
from meterbook.files._decimals import is_number
from meterbook.files._words import Report, fold, quote

MAX_UNPACKED_BYTES = 2**29
MAX_CELLS = 50_000_000
DAMAGED = (
    "this cannot be opened as a workbook: it is damaged, protected by a password, or another kind "
    "of archive. Unpack it, or save it again as xlsx or CSV."
)
# 24:00 is stored as one whole day, which comes back as a date: in the calendar of 1900, or of 1904.
_DAY_ONE = ("1900-01-01", "1904-01-02")
_HIDDEN = re.compile(rb"""hidden=["'](?:1|true)["']""")
_ROW_TAG = re.compile(rb"""<(?:\w+:)?row\s(?:[^>]*\s)?r=["'](\d+)""")

Grid = list[list[Any]]


@dataclass(frozen=True)
class Unseen:
    """The rows of a sheet, numbered from 1, that look otherwise in Excel than in their text."""

    hidden: Sequence[int] = ()
    filled: Sequence[int] = ()  # with the date or label of a cell that is merged down over them
    under_number: Sequence[int] = ()  # a merged number, which is not repeated in them

    def tell(self, lines: np.ndarray, report: Report) -> None:
        """Say which of the ``lines`` that were read are among these rows."""
        if hidden := _among(self.hidden, lines):
            report.note(
                f"hidden rows are read like the others: {report.some(np.array(hidden), 'row')}. "
                "To leave them out, delete them."
            )
        if filled := _among(self.filled, lines):
            report.note(
                f"a merged date or label is repeated in the rows under it ({report.at(filled)})."
            )
        if empty := _among(self.under_number, lines):
            report.note(
                f"a merged number is read in its first row alone, and not in {report.at(empty)}."
            )


def _among(rows: Sequence[int], lines: np.ndarray) -> list[int]:
    return np.intersect1d(rows, lines).astype(int).tolist() if rows else []


@dataclass(frozen=True)
class SheetText:
    """A sheet with a line for each row and tabs between the cells."""

    name: str
    data: bytes
    has_columns: bool  # if not, the lines of a text file were pasted into it
    unseen: Unseen


def sheets(data: bytes, wanted: str | None, report: Report) -> Iterator[SheetText]:
    """Yield the wanted sheet, or every visible one."""
    try:
        check_size(data, report)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
        for name in names if wanted is None else [find_sheet(wanted, book.sheet_names, report)]:
            yield _write_out(book, name, data)
    except (CalamineError, zipfile.BadZipFile, zlib.error, OSError, RuntimeError):
        raise report.refusal(DAMAGED) from None


def _write_out(book: CalamineWorkbook, name: str, data: bytes) -> SheetText:
    with ThreadPoolExecutor(1) as thread:  # unpacks the sheet again while calamine reads it
        hidden = thread.submit(_hidden_rows, data, name)
        sheet = book.get_sheet_by_name(name)
        rows = sheet.to_python(skip_empty_area=False)
    merged = getattr(sheet, "merged_cell_ranges", None)  # which calamine 0.3.0 lacks
    filled, under_number = _fill_merged(rows, merged or [])
    text = _lines(rows)
    if any(day in text for day in _DAY_ONE):
        _restore_end_of_day(rows)
        text = _lines(rows)
    has_columns = "\t" in text
    if has_columns:
        text = text.replace('"', "”")
    unseen = Unseen(hidden.result(), filled, under_number)
    return SheetText(name, text.encode(errors="replace"), has_columns, unseen)


def _lines(rows: Grid) -> str:
    return "".join("\t".join(map(_text, row)) + "\n" for row in rows)


def _fill_merged(rows: Grid, ranges: Sequence[Any]) -> tuple[list[int], list[int]]:
    """Repeat a date or a label in the rows of readings over which it is merged.

    A number is not repeated, since a volume would be counted twice. Return the rows that were
    filled, and those that are under a number.
    """
    filled = []
    under_number = []
    for (top, column), (bottom, _) in ranges:
        if top >= len(rows) or column >= len(rows[top]):
            continue
        value = rows[top][column]
        if value == "" or not any(map(_is_time_or_number, rows[top])):  # a title or a heading
            continue
        for index in range(top + 1, min(bottom + 1, len(rows))):
            if rows[index][column] != "" or not any(map(_is_time_or_number, rows[index])):
                continue
            if _is_number(value):
                under_number.append(index + 1)
            else:
                rows[index][column] = value
                filled.append(index + 1)
    return filled, under_number


def _is_number(cell: Any) -> bool:
    """Return whether a cell is a number, or text that begins as one does, such as "2,5 m3"."""
    if isinstance(cell, str):
        return is_number(cell.strip().partition(" ")[0]) and ":" not in cell
    return isinstance(cell, int | float)


def _is_time_or_number(cell: Any) -> bool:
    return isinstance(cell, date | time | timedelta) or _is_number(cell)


def _restore_end_of_day(rows: Grid) -> None:
    """Turn the calendar's first day back into 24:00, in a column that has times of day."""
    clocks = {index for row in rows for index, cell in enumerate(row) if isinstance(cell, time)}
    for row in rows:
        for index in clocks:
            cell = row[index]
            if isinstance(cell, date) and _text(cell).removesuffix(" 00:00:00") in _DAY_ONE:
                row[index] = timedelta(days=1)


def _hidden_rows(data: bytes, name: str) -> list[int]:
    """Return the rows that are hidden or filtered out in a sheet of an xlsx file.

    calamine does not tell, and openpyxl is slow, so the sheet's XML is searched.
    """
    if not data.startswith(b"PK"):
        return []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        try:
            xml = archive.read(_member_of(name, archive))
        except (KeyError, ElementTree.ParseError):  # another format, such as ods
            return []
    rows = []
    for found in _HIDDEN.finditer(xml):
        tag_start = xml.rfind(b"<", 0, found.start())
        if row := _ROW_TAG.match(xml, tag_start):
            rows.append(int(row[1]))
    return rows


def _member_of(name: str, archive: zipfile.ZipFile) -> str:
    """Return where a sheet is in an xlsx file. The workbook gives its id, and the id its path."""
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    ids = {
        sheet.get("name"): value
        for sheet in workbook.iterfind("{*}sheets/{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    }
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    paths = {link.get("Id"): link.get("Target", "") for link in links}
    return posixpath.join("/xl", paths[ids[name]]).lstrip("/")


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def check_size(data: bytes, report: Report) -> None:
    """Refuse a workbook that would not fit in memory."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > MAX_UNPACKED_BYTES:
            raise report.refusal(
                f"the workbook unpacks to {size / 2**20:,.0f} MiB, and the limit is "
                f"{MAX_UNPACKED_BYTES / 2**20:,.0f} MiB. Save the sheet as CSV."
            )
        for name in archive.namelist():
            with archive.open(name) as member:
                head = member.read(4096)
            if corner := re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', head):
                width = sum((letter - 64) * 26**n for n, letter in enumerate(corner[1][::-1]))
                if width * int(corner[2]) > MAX_CELLS:
                    raise report.refusal(
                        f"a sheet reaches to cell {(corner[1] + corner[2]).decode()}, and the "
                        f"limit is {MAX_CELLS:,} cells. Delete the unused rows and columns."
                    )


def find_sheet(wanted: str, names: list[str], report: Report) -> str:
    """Return the sheet that a name, or a number from 1, stands for."""
    for name in sorted(names, key=lambda name: name != wanted):
        if fold(name) == fold(wanted):
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise report.refusal(
        Message("{} is ", "sheet")
        + f"{quote(wanted)}, but there is no such sheet. {suggest(wanted, names)}"
    )


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        # With an exponent, a stored 1.125 cannot be taken for a thousand and more.
        text = repr(cell)
        return text.removesuffix(".0") if cell.is_integer() or "e" in text else f"{text}e0"
    if isinstance(cell, str):
        return " ".join(cell.split())
    if isinstance(cell, time) and not 10_000 < cell.microsecond < 990_000:
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime) and not 10_000 < cell.microsecond < 990_000:
        # A time is stored as a fraction of a day, and filling down lets it drift by milliseconds.
        cell = (cell + timedelta(seconds=0.5)).replace(microsecond=0)
    return str(cell)
