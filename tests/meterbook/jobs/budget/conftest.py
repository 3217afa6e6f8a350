import io
import math
import re
import zipfile

import openpyxl
import pytest
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.cell_range import CellRange
from scipy import stats

import meterbook


@pytest.fixture
def audit(tmp_path):
    """Audit a budget that is given as the text of its file."""

    def run(text, name="budget.toml", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return meterbook.budget(tmp_path / name, **options)

    return run


def _evaluated(cells):
    """Return the values of cells whose formulas are plain enough to be read as Python."""

    def numbers(args):
        flat = [x for arg in args for x in (arg if isinstance(arg, list) else [arg])]
        return [x for x in flat if not isinstance(x, str | None)]

    def area(corners):
        return [value(f"{get_column_letter(j)}{i}") for i, j in CellRange(corners).cells]

    def value(address):
        content = cells.get(address)
        if not (isinstance(content, str) and content.startswith("=")):
            return content
        code = content[1:].replace("$", "").replace("^", "**")
        code = re.sub(
            r"[A-Z]\d+(:[A-Z]\d+)?", lambda x: f"{'area' if x[1] else 'at'}('{x[0]}')", code
        )
        return eval(code, functions)

    functions = {
        "area": area,
        "at": lambda address: float(value(address) or 0),
        "SQRT": math.sqrt,
        "ABS": abs,
        "POWER": pow,
        "MAX": lambda *args: max(numbers(args)),
        "ROUND": round,
        "SUM": lambda *args: sum(numbers(args)),
        "SUMSQ": lambda *args: sum(x**2 for x in numbers(args)),
        "TINV": lambda tail, dof: float(stats.t.isf(tail / 2, int(dof))),
    }
    return {address: value(address) for address in cells}


@pytest.fixture
def workbook(tmp_path):
    """Save sheets of cells as a spreadsheet program would: each formula with its value."""

    def save(*sheets, formats=(), saved=()):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for number, cells in enumerate(sheets, start=1):
            sheet = book.create_sheet(f"Point {number}" if sheets[1:] else "Budget")
            for address, content in cells.items():
                sheet[address] = content
                sheet[address].number_format = dict(formats).get(address, "General")
        book.save(bare := io.BytesIO())
        with zipfile.ZipFile(bare) as source, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as target:
            for name in source.namelist():
                xml = source.read(name)
                if found := re.search(r"worksheets/sheet(\d+)", name):
                    values = _evaluated(sheets[int(found[1]) - 1]) | dict(saved)
                    xml = re.sub(
                        r'(<c r="(\w+)"[^>]*><f>[^<]*</f>)<v ?/?>(</v>)?',
                        lambda x, values=values: f"{x[1]}<v>{values[x[2]]}</v>",
                        xml.decode(),
                    )
                target.writestr(name, xml)
        return tmp_path / "b.xlsx"

    return save
