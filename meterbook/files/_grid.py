"""A spreadsheet's cells: what each holds, what it shows, and the formula behind it."""

import math
import re
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

from helpers.errors import InputError
from meterbook.files._printed import Printed
from meterbook.files._words import tidy

# A number as people type it into a table: 0.5, ±0.5 mm, k = 2, √3 or 2*sqrt(3).
_TYPED_NUMBER = re.compile(
    r"(?:k ?= ?)?(?P<plain>[±<>]? ?[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)?"
    r"(?: ?[*×·]? ?(?:√|(?i:sqrt)) ?\(?(?P<root>[\d.,]+)\)?)?"
    r"(?: ?(?P<unit>[^\s\d.,:=(+√/-]\S{0,7}))?"
)
_ERROR = re.compile(r"#[A-Z][A-Z/0_]+[!?]?")
_LITERAL = re.compile(r'"([^"]*)"|\\(.)')  # text that a number's format adds to it
_OWN_DIGITS = 12  # beyond these, a spreadsheet's number is the noise of floating point


def column_letters(column: int) -> str:
    """Return the letters of a column that is counted from 1.

    >>> column_letters(1), column_letters(28), column_number("ab")
    ('A', 'AB', 28)
    """
    before, last = divmod(column - 1, 26)
    return (column_letters(before) if before else "") + chr(ord("A") + last)


def column_number(letters: str) -> int:
    """Return the number of a column, from 1."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


@dataclass(eq=False)
class Sheet:
    """The cells of one sheet that hold something, by row and column, both counted from 1.

    Attributes:
        name: Empty for a text file.
        comma: Whether its text has decimal commas.
    """

    name: str
    hidden: bool = False
    comma: bool = False
    cells: dict[tuple[int, int], "Cell"] = field(default_factory=dict, repr=False)

    def put(
        self, row: int, column: int, value: float | str, formula: str = "", form: str = ""
    ) -> None:
        """Add a cell, unless it is empty."""
        if isinstance(value, str):
            value = " ".join(value.split())
        if value != "" or formula:
            self.cells[row, column] = Cell(self, row, column, value, formula, form)

    @cached_property
    def rows(self) -> dict[int, dict[int, "Cell"]]:
        """The cells of each row, from the top and from the left."""
        rows: dict[int, dict[int, Cell]] = {}
        for (row, column), cell in sorted(self.cells.items()):
            rows.setdefault(row, {})[column] = cell
        return rows

    @cached_property
    def columns(self) -> dict[int, dict[int, "Cell"]]:
        """The cells of each column, from the left and from the top."""
        columns: dict[int, dict[int, Cell]] = {}
        for (row, column), cell in sorted(self.cells.items()):
            columns.setdefault(column, {})[row] = cell
        return dict(sorted(columns.items()))

    def qualified(self, address: str) -> str:
        """Return an address with this sheet's name, as a formula would write it."""
        if not self.name:
            return address
        if re.fullmatch(r"\w+", self.name):
            return f"{self.name}!{address}"
        return "'" + self.name.replace("'", "''") + f"'!{address}"


@dataclass(eq=False)
class Cell:
    """One cell.

    Attributes:
        value: What was typed or saved. It is empty if a formula gives no value or has none saved.
        form: A workbook's number format, such as ``0.00%``.
    """

    sheet: Sheet
    row: int
    column: int
    value: float | str
    formula: str = ""
    form: str = ""

    @property
    def address(self) -> str:
        return f"{column_letters(self.column)}{self.row}"

    def __str__(self) -> str:
        return self.sheet.qualified(self.address)

    @property
    def is_error(self) -> bool:
        return isinstance(self.value, str) and bool(_ERROR.fullmatch(self.value))

    @property
    def scale(self) -> float:
        """What the format multiplies the value by: 100 for per cent."""
        in_per_cent = "%" in _LITERAL.sub("", self.form) and not isinstance(self.value, str)
        return 100.0 if in_per_cent else 1.0

    @cached_property
    def text(self) -> str:
        """What the cell shows, with a decimal point and without the unit that a format adds."""
        if isinstance(self.value, str):
            return self.value
        return _formatted(self.value * self.scale, self.form)

    @cached_property
    def unit(self) -> str:
        """The unit that the cell itself shows with its number."""
        if self.scale != 1:
            return "%"
        if isinstance(self.value, str):
            typed = _TYPED_NUMBER.fullmatch(tidy(self.value))
            return (typed["unit"] or "") if typed and self.printed else ""
        literals = _LITERAL.findall(self.form.partition(";")[0])
        return "".join(quoted or escaped for quoted, escaped in literals).strip(" ±+-$()")

    @cached_property
    def printed(self) -> Printed | None:
        """The cell's number, with the digits and the per cent that it shows; or None."""
        if isinstance(self.value, str):
            return _typed_number(tidy(self.value), self.sheet.comma)
        number = self.value * self.scale
        text = self.text
        own = _formatted(number, "")
        if float(text) != float(own) and Printed.read(text).digits < 2:
            text = f"{number:#.2g}"  # or 0.00 would agree with anything small
        elif float(text) == float(own) and re.search("ROUND|TRUNC|CEILING", self.formula):
            text = own  # the zeros that a format adds to a rounded number are not digits of it
        return replace(Printed.read(text), number=number)


def _formatted(number: float, form: str) -> str:
    """Return a number with as many decimals as a format asks for, or else with its own."""
    pattern = re.sub(r"\[.*?\]|[_*].", "", _LITERAL.sub("", form)).partition(";")[0]
    digits = re.search(r"[0#][0#,]*(?:\.(?P<decimals>[0#?]*))?(?P<exponent>[eE][-+])?", pattern)
    if not digits:
        return f"{number:.{15 if number % 1 == 0 else _OWN_DIGITS}g}"
    style = "e" if digits["exponent"] else "f"
    return f"{number:.{len(digits['decimals'] or '')}{style}}"


@lru_cache(4096)
def _typed_number(text: str, comma: bool) -> Printed | None:
    typed = _TYPED_NUMBER.fullmatch(text)
    try:
        if typed and typed["root"]:
            times = Printed.read(typed["plain"] or "1", comma=comma).number
            number = times * math.sqrt(Printed.read(typed["root"], comma=comma).number)
            return Printed(text, number, number, number)
        if typed and typed["plain"]:
            return Printed.read(typed["plain"], comma=comma)
        is_word = len(text) > 9 and text[0].isalpha()  # spares the parser most of a sheet's text
        return None if is_word else Printed.read(text, comma=comma)
    except InputError:
        return None
