"""A whole spreadsheet as cells, for the tables that are not logs: budgets and class lists.

calamine reads the saved values of any workbook quickly, but gives no formula, format or error.
openpyxl adds those for xlsx and xlsm, and xlrd adds the last two for the old xls.
"""

import csv
import hashlib
import io
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from helpers.errors import InputError
from meterbook.files._decimals import by_each_mark
from meterbook.files._grid import Sheet
from meterbook.files._text import WINDOWS, read_bytes, to_utf8
from meterbook.files._words import Report
from meterbook.files._workbook import DAMAGED, check_size, find_sheet, is_workbook

MAX_BYTES = 2**24
_SNIFFED_LINES = 400


@dataclass(eq=False)
class Spreadsheet:
    """The sheets of a workbook, or the one sheet of a text file.

    Attributes:
        names: What each of a workbook's defined names stands for, by its sheet ("" for the whole
            workbook) and the name in capitals.
        notes: How the file was read, where that was not plain.
    """

    file: str
    sha256: str
    sheets: dict[str, Sheet] = field(default_factory=dict)
    names: dict[tuple[str, str], str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def sheet(self, wanted: str | int) -> Sheet:
        """Return a sheet by its name, or by its number from 1."""
        return self.sheets[find_sheet(str(wanted), list(self.sheets), Report(self.file))]


def read_spreadsheet(path: Path, progress: Callable[[str], None] = lambda _: None) -> Spreadsheet:
    """Read every cell of a workbook or of a table in a text file."""
    report = Report(path.name)
    data = read_bytes(path, MAX_BYTES, report)
    book = Spreadsheet(path.name, hashlib.sha256(data).hexdigest())
    if is_workbook(data):
        with _refusing_damage(report):
            check_size(data, report)
            _read_workbook(book, data, progress)
    else:
        _read_text(book, data, report)
    comma = _has_decimal_commas(book)
    for sheet in book.sheets.values():
        sheet.comma = comma
    return book


@contextmanager
def _refusing_damage(report: Report) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of charts and styles that are not read
            yield
    except InputError:
        raise
    except Exception as error:  # the three libraries raise errors of many kinds
        raise report.refusal(DAMAGED) from error


def _read_text(book: Spreadsheet, data: bytes, report: Report) -> None:
    converted, encoding = to_utf8(data, None, report)
    if encoding == WINDOWS:
        book.notes.append(
            f"{book.file} is read as {WINDOWS}. If names look wrong, save it as UTF-8."
        )
    text = converted.decode()
    sheet = book.sheets[""] = Sheet("")
    rows = csv.reader(io.StringIO(text), delimiter=_delimiter(converted), skipinitialspace=True)
    try:
        for row, cells in enumerate(rows, start=1):
            for column, cell in enumerate(cells, start=1):
                sheet.put(row, column, cell)
    except csv.Error as error:
        raise report.refusal(f"this is not a table ({error}). Save it as CSV or xlsx.") from None


def _delimiter(data: bytes) -> str:
    """Return what separates the cells. Spaces never do, since names have them."""
    # These bring in pyarrow, which a workbook does without.
    from meterbook.files._cells import join_quoted_lines
    from meterbook.files._delimiters import DELIMITERS, find_separator

    lines = [line for line in join_quoted_lines(data).decode().split("\n") if line.strip()]
    return DELIMITERS[find_separator(lines[:_SNIFFED_LINES], spaces=False)]


def _has_decimal_commas(book: Spreadsheet) -> bool:
    """Return whether more of the cells with text are numbers with a comma than with a point."""
    lead = 0
    for sheet in book.sheets.values():
        for cell in sheet.cells.values():
            if isinstance(cell.value, str) and cell.value:
                first_word = cell.value.lstrip("± ").partition(" ")[0].rstrip("%")
                with_point, with_comma = by_each_mark(first_word)
                lead += math.isnan(with_point) - math.isnan(with_comma)
    return lead > 0


def _read_workbook(book: Spreadsheet, data: bytes, progress: Callable[[str], None]) -> None:
    _read_values(book, data)
    if not data.startswith(b"PK"):
        _add_xls_formats(book, data)
        book.notes.append(
            "The formulas of an xls file are not read. To check them, save it as xlsx."
        )
    elif "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(data)).namelist():
        _add_formulas(book, data, progress)
    else:
        book.notes.append(
            "Only the values of this kind of workbook are read, without formulas or trailing "
            "zeros. To check those, save it as xlsx."
        )


def _read_values(book: Spreadsheet, data: bytes) -> None:
    source = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for about in source.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = Sheet(about.name, hidden=about.visible != SheetVisibleEnum.Visible)
        book.sheets[about.name] = sheet
        rows = source.get_sheet_by_name(about.name).to_python(skip_empty_area=False)
        for row, values in enumerate(rows, start=1):
            for column, value in enumerate(values, start=1):
                if value != "":
                    is_number = isinstance(value, int | float) and not isinstance(value, bool)
                    sheet.put(row, column, float(value) if is_number else str(value))  # type: ignore[arg-type]


def _add_formulas(book: Spreadsheet, data: bytes, progress: Callable[[str], None]) -> None:
    import openpyxl

    source = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
    book.names |= _defined_names("", source)
    for number, sheet in enumerate(book.sheets.values(), start=1):
        progress(f"Reading sheet {number} of {len(book.sheets)}")
        book.names |= _defined_names(sheet.name, source[sheet.name])
        source[sheet.name].reset_dimensions()  # some programs save a wrong size
        for row in source[sheet.name].iter_rows():
            for cell in row:
                if cell.value is not None:
                    _add_formula(sheet, cell)


def _add_formula(sheet: Sheet, cell: Any) -> None:
    saved = sheet.cells.get((cell.row, cell.column))
    value = saved.value if saved else ""
    formula = ""
    if cell.data_type == "e":
        value = cell.value
    elif cell.data_type == "f":
        # An array formula has its text inside it, and a data table has none.
        formula = cell.value if isinstance(cell.value, str) else getattr(cell.value, "text", "=")
    sheet.put(cell.row, cell.column, value, formula, cell.number_format or "")


def _defined_names(scope: str, owner: Any) -> dict[tuple[str, str], str]:
    names = getattr(owner, "defined_names", {})
    return {(scope, name.upper()): meaning.attr_text for name, meaning in names.items()}


def _add_xls_formats(book: Spreadsheet, data: bytes) -> None:
    import xlrd

    source = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
    for sheet in book.sheets.values():
        for row, cells in enumerate(source.sheet_by_name(sheet.name).get_rows(), start=1):
            for column, cell in enumerate(cells, start=1):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    sheet.put(row, column, xlrd.error_text_from_code.get(cell.value, "#ERROR!"))
                elif cell.ctype == xlrd.XL_CELL_NUMBER:
                    form = source.format_map[source.xf_list[cell.xf_index].format_key].format_str
                    sheet.put(row, column, float(cell.value), form=form or "")
