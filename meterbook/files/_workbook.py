"""A workbook's sheets as tab-separated text, so that one reader serves both."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from helpers.errors import suggest
from meterbook.files._words import Report, fold, option, quote

MAX_UNPACKED_BYTES = 2**29
MAX_CELLS = 50_000_000
_DAMAGED = (
    "this cannot be opened as a workbook: it is damaged, protected by a password, or another kind "
    "of archive. Unpack it, or save it again as xlsx or CSV."
)


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheets(data: bytes, wanted: str | None, report: Report) -> Iterator[tuple[str, bytes, bool]]:
    """Yield the wanted sheet, or every visible one: name, text, and whether it has columns."""
    try:
        _check_size(data, report)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
        for name in names if wanted is None else [_find(wanted, book.sheet_names, report)]:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            text = "".join("\t".join(map(_text, row)) + "\n" for row in rows)
            has_columns = "\t" in text  # if not, the lines of a text file were pasted into it
            text = text.replace('"', "”") if has_columns else text
            yield name, text.encode(errors="replace"), has_columns
    except (CalamineError, zipfile.BadZipFile, zlib.error, OSError, RuntimeError):
        raise report.refusal(_DAMAGED) from None


def _check_size(data: bytes, report: Report) -> None:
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


def _find(wanted: str, names: list[str], report: Report) -> str:
    for name in sorted(names, key=lambda name: name != wanted):
        if fold(name) == fold(wanted):
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise report.refusal(
        f"{option('sheet')} is {quote(wanted)}, but there is no such sheet. "
        f"{suggest(wanted, names)}"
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
