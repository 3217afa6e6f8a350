"""A workbook's formulas as trees, and their plain arithmetic on the values that were saved.

This is no spreadsheet engine. It knows + − × ÷, powers and roots. Any other function has no value
here, and a cell that uses one counts by its saved value alone.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from meterbook.files import Cell, Sheet, Spreadsheet, column_number


@dataclass(frozen=True)
class Ref:
    """A reference to one cell. A part that is fixed with $ stays when the formula is copied."""

    sheet: Sheet
    row: int
    column: int
    fixed_row: bool = False
    fixed_column: bool = False

    @property
    def cell(self) -> Cell | None:
        return self.sheet.cells.get((self.row, self.column))


@dataclass(frozen=True)
class Area:
    first: Ref
    last: Ref

    def refs(self) -> list[Ref]:
        """Return its cells, as far as the sheet is filled."""
        sheet = self.first.sheet
        last_row = min(self.last.row, max(sheet.rows, default=0))
        last_column = min(self.last.column, max(sheet.columns, default=0))
        return [
            Ref(sheet, row, column)
            for row in range(self.first.row, last_row + 1)
            for column in range(self.first.column, last_column + 1)
        ]


@dataclass(frozen=True)
class Call:
    """A function or an operator. A difference is a sum, with "neg" around what is subtracted."""

    name: str
    args: tuple["Node", ...]


Node = float | str | Ref | Area | Call  # a text stands for anything that is not understood

_PRECEDENCE = {"^": 5, "*": 4, "/": 4, "+": 3, "-": 3, "&": 2}  # a comparison has 1
_SHEET = r"(?:(?:'(?P<quoted>(?:[^']|'')+)'|(?P<bare>[^'!]+))!)?"
_CORNER = re.compile(r"(\$?)([A-Za-z]{1,3})?(\$?)(\d+)?")
_LAST_ROW, _LAST_COLUMN = 2**20, 2**14
_ROUNDING = ("ROUND", "ROUNDUP", "ROUNDDOWN", "MROUND", "TRUNC", "CEILING", "FIXED", "VALUE", "ABS")
_CHOICES = ("IF", "IFERROR", "IFNA", "MAX")
_MOST_STEPS = 6  # cells through which a reference is followed


def power(base: Node, exponent: float) -> Call:
    return Call("^", (base, float(exponent)))


def moved(node: Node, rows: int, columns: int) -> Node:
    """Return a formula as it would be if it were copied down and across."""
    match node:
        case Ref():
            row = node.row if node.fixed_row else node.row + rows
            column = node.column if node.fixed_column else node.column + columns
            return replace(node, row=row, column=column)
        case Area(first, last):
            corners: Any = moved(first, rows, columns), moved(last, rows, columns)
            return Area(*corners)
        case Call(name, args):
            return Call(name, tuple(moved(arg, rows, columns) for arg in args))
    return node


def walk(node: Node) -> Iterator[Node]:
    """Yield a tree's nodes, from the left."""
    yield node
    if isinstance(node, Call):
        for arg in node.args:
            yield from walk(arg)


def cells_read(node: Node) -> list[Cell]:
    """Return the cells that a tree reads. A large area is a table for look-ups, and is left out."""
    refs = []
    for part in walk(node):
        if isinstance(part, Ref):
            refs.append(part)
        elif isinstance(part, Area) and _is_small(part):
            refs += part.refs()
    return [ref.cell for ref in refs if ref.cell]


def _is_small(area: Area) -> bool:
    rows, columns = area.last.row - area.first.row + 1, area.last.column - area.first.column + 1
    return min(rows, columns) == 1 or rows * columns <= 200


def factors(node: Node, exponent: float = 1.0) -> list[tuple[Node, float]]:
    """Return a product as its factors, each with its power. Signs are dropped.

    >>> factors(Call("/", (0.5, power(3.0, 0.5))))
    [(0.5, 1.0), (3.0, -0.5)]
    """
    match node:
        case Call("*" | "neg" | "ABS", args):
            return [factor for arg in args for factor in factors(arg, exponent)]
        case Call("/", (above, below)):
            return factors(above, exponent) + factors(below, -exponent)
        case Call("^", (base, float(raised))):
            return factors(base, exponent * raised)
    return [(node, exponent)]


def powers(node: Node) -> dict[Node, float]:
    """Return the factors that are not plain numbers, with those that repeat gathered."""
    gathered: dict[Node, float] = {}
    for base, exponent in factors(node):
        if isinstance(base, Ref):
            base = Ref(base.sheet, base.row, base.column)
        if not isinstance(base, float):
            gathered[base] = gathered.get(base, 0) + exponent
    return gathered


def alternatives(node: Node) -> list[Node]:
    """Return what a formula may come to, within its conditions and before its rounding."""
    match node:
        case Call(name, args) if name in _ROUNDING and args:
            return alternatives(args[0])
        case Call(name, args) if name in _CHOICES:
            choices = args[1:] if name == "IF" else args
            return [x for choice in choices for x in alternatives(choice)]
    return [node]


class Formulas:
    """The formulas of one workbook. Each is parsed when it is first asked for."""

    def __init__(self, book: Spreadsheet) -> None:
        self.book = book
        self._trees: dict[Cell, Node] = {}
        self._patterns: dict[Cell, Node] = {}
        self._read: dict[Cell, set[Cell]] = {}
        self._precedents: dict[Cell, set[Cell]] = {}
        self._mentions: dict[Sheet, dict[str, list[Cell]]] = {}

    def tree(self, cell: Cell) -> Node:
        """Return a cell's formula. That of a typed cell is an empty text."""
        if cell not in self._trees:
            self._trees[cell] = self._parse(cell.formula, cell.sheet)
        return self._trees[cell]

    def pattern(self, cell: Cell) -> Node:
        """Return a formula in a form that is equal for all its copies."""
        if cell not in self._patterns:
            self._patterns[cell] = moved(self.tree(cell), -cell.row, -cell.column)
        return self._patterns[cell]

    def core(self, cell: Cell) -> Node:
        """Return the alternative of a formula that is nearest to its saved value."""
        found = [x for x in alternatives(self.tree(cell)) if isinstance(x, Ref | Call)]
        saved = number_in(cell)
        if len(found) < 2 or saved is None:
            return found[0] if found else ""
        values = [self.value(x) for x in found]
        distances = [math.inf if x is None else abs(abs(x) - abs(saved)) for x in values]
        return found[distances.index(min(distances))]

    def value(self, node: Node, mended: Mapping[Cell, float] | None = None) -> float | None:
        """Return the value of a piece of a formula, or None.

        If some cells are ``mended`` to other values, those that read them are worked out anew.
        """
        try:
            found = self._value(node, mended or {}, _MOST_STEPS)
        except (ArithmeticError, ValueError):
            return None
        return found if math.isfinite(found) else None

    def _value(self, node: Node, mended: Mapping[Cell, float], steps: int) -> float:
        if isinstance(node, float):
            return node
        if isinstance(node, Ref):
            return self._value_of(node.cell, mended, steps) if node.cell else 0.0
        if not isinstance(node, Call):
            return math.nan
        args = [self._value(arg, mended, steps) for arg in node.args]
        match node.name, args:
            case "+", _:
                return math.fsum(args)
            case "*", _:
                return math.prod(args)
            case "/", [above, below]:
                return above / below
            case "^", [base, exponent]:
                return math.pow(base, exponent)
            case "neg", [x]:
                return -x
            case "ABS", [x]:
                return abs(x)
        return math.nan

    def _value_of(self, cell: Cell, mended: Mapping[Cell, float], steps: int) -> float:
        if cell in mended:
            return mended[cell]
        if mended and steps and not self.precedents(cell).isdisjoint(mended):
            return self._value(self.core(cell), mended, steps - 1)
        saved = number_in(cell)
        return math.nan if saved is None else saved

    def precedents(self, cell: Cell) -> set[Cell]:
        """Return the cells of its own sheet from which a cell is computed, within a few steps."""
        if cell not in self._precedents:
            found: set[Cell] = set()
            latest = {cell}
            for _ in range(_MOST_STEPS):
                latest = set().union(*map(self._inputs, latest)) - found
                found |= latest
            self._precedents[cell] = found
        return self._precedents[cell]

    def _inputs(self, cell: Cell) -> set[Cell]:
        if cell not in self._read:
            read = cells_read(self.tree(cell)) if cell.formula else []
            self._read[cell] = {other for other in read if other.sheet is cell.sheet}
        return self._read[cell]

    def readers(self, cell: Cell) -> list[Cell]:
        """Return the cells of its own sheet whose formulas name a cell."""
        if cell.sheet not in self._mentions:
            self._mentions[cell.sheet] = _mentions(cell.sheet)
        mentions = self._mentions[cell.sheet]
        names = [cell.address, *self._names_of.get(cell, ())]
        found = dict.fromkeys(x for name in names for x in mentions.get(name, ()))
        return [x for x in found if cell in self._inputs(x)]

    @cached_property
    def _names_of(self) -> dict[Cell, list[str]]:
        names: dict[Cell, list[str]] = {}
        for (_, name), meaning in self.book.names.items():
            ref = self._reference(meaning, Sheet(""))
            if isinstance(ref, Ref) and ref.cell:
                names.setdefault(ref.cell, []).append(name)
        return names

    def _parse(self, formula: str, sheet: Sheet) -> Node:
        from openpyxl.formula.tokenizer import Tokenizer, TokenizerError

        try:
            tokens = [x for x in Tokenizer(formula).items if x.type != "WHITE-SPACE"]
            tokens.reverse()
            tree = self._expression(tokens, sheet, 0)
        except (TokenizerError, IndexError, ValueError, RecursionError):
            return ""
        return "" if tokens else tree

    def _expression(self, tokens: list[Any], sheet: Sheet, above: int) -> Node:
        """Take operands and operators from the end of a list, while those bind more tightly."""
        left = self._operand(tokens, sheet)
        while tokens and tokens[-1].type == "OPERATOR-INFIX":
            precedence = _PRECEDENCE.get(tokens[-1].value, 1)
            if precedence <= above:
                break
            operator = tokens.pop().value
            left = _call(operator, [left, self._expression(tokens, sheet, precedence)])
        return left

    def _operand(self, tokens: list[Any], sheet: Sheet) -> Node:
        token = tokens.pop()
        node: Node
        if token.type == "OPERATOR-PREFIX":
            node = self._operand(tokens, sheet)
            return _call("neg", [node]) if token.value == "-" else node
        if token.subtype == "OPEN":
            args = self._arguments(tokens, sheet)
            name = token.value.rstrip("(").upper().removeprefix("_XLFN.")
            node = args[0] if token.type == "PAREN" else _call(name, args)
        elif token.subtype == "NUMBER":
            node = float(token.value)
        elif token.subtype == "RANGE":
            names = self.book.names
            meaning = names.get((sheet.name, token.value.upper())) or names.get(
                ("", token.value.upper())
            )
            node = self._reference(meaning or token.value, sheet)
        else:
            node = token.value
        if tokens and tokens[-1].type == "OPERATOR-POSTFIX":
            tokens.pop()
            node = Call("/", (node, 100.0))
        return node

    def _arguments(self, tokens: list[Any], sheet: Sheet) -> list[Node]:
        args = []
        while tokens[-1].subtype != "CLOSE":
            if tokens[-1].type == "SEP":
                tokens.pop()
            else:
                args.append(self._expression(tokens, sheet, 0))
        tokens.pop()
        return args

    def _reference(self, text: str, sheet: Sheet) -> Node:
        found = re.fullmatch(_SHEET + r"(?P<corners>[$\w]+(:[$\w]+)?)", text)
        if not found:
            return text
        name = found["bare"] or (found["quoted"] or "").replace("''", "'")
        if name and name not in self.book.sheets:
            return text
        sheet = self.book.sheets[name] if name else sheet
        corners = [_CORNER.fullmatch(x) for x in found["corners"].split(":")]
        match corners:
            case [re.Match() as one] if one[2] and one[4]:
                return _ref(sheet, one, 0, 0)
            case [re.Match() as first, re.Match() as last]:
                return Area(_ref(sheet, first, 1, 1), _ref(sheet, last, _LAST_ROW, _LAST_COLUMN))
        return text


def _ref(sheet: Sheet, corner: re.Match[str], row: int, column: int) -> Ref:
    """Return a corner. One of a whole column or row, as in G:G, takes the row or column given."""
    fixed_column, letters, fixed_row, digits = corner.groups()
    return Ref(
        sheet,
        int(digits) if digits else row,
        column_number(letters) if letters else column,
        fixed_row=bool(fixed_row) or not digits,
        fixed_column=bool(fixed_column) or not letters,
    )


def _call(name: str, args: list[Node]) -> Node:
    """Return a call in its plainest form, so that one thing is not written in several ways."""
    match name, args:
        case "SQRT", [x]:
            return power(x, 0.5)
        case "POWER" | "^", [base, Call("/", (float(above), float(below)))] if below:
            return power(base, above / below)
        case "POWER", [_, _]:
            return Call("^", tuple(args))
        case "PRODUCT", _:
            return Call("*", tuple(args))
        case "PI", []:
            return math.pi
        case "neg", [float(x)]:
            return -x
        case "-", [left, right]:
            return _call("+", [left, _call("neg", [right])])
        case "+" | "*", [Call(inner, earlier), last] if inner == name:
            return Call(name, (*earlier, last))
    return Call(name, tuple(args))


def _mentions(sheet: Sheet) -> dict[str, list[Cell]]:
    """Return the cells whose formulas hold each word, such as an address or a defined name."""
    mentions: dict[str, list[Cell]] = {}
    for row in sheet.rows.values():
        for cell in row.values():
            for word in re.findall(r"[\w.]+", cell.formula.replace("$", "").upper()):
                mentions.setdefault(word, []).append(cell)
    return mentions


def number_in(cell: Cell | None) -> float | None:
    """Return the number that a formula would get from a cell, even one that is stored as text."""
    if cell is None or cell.printed is None:
        return None
    return cell.printed.number / cell.scale
