"""Budgets as a workbook's formulas give them: each root of a sum of squares, with its terms."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import Any

from meterbook.files import Cell, Sheet
from meterbook.jobs.budget.sheets._formula import (
    Area,
    Call,
    Formulas,
    Node,
    Ref,
    alternatives,
    cells_read,
    factors,
    moved,
    power,
    powers,
)

ROOT = re.compile(r"(?i)SQRT|\^ *\(? *(0?\.5|1 */ *2)|, *\(?(0?\.5|1/2)\)")
_DEEPEST = 4  # cells through which a sum of variances is followed


@dataclass(frozen=True)
class Part:
    """One term under the root.

    Attributes:
        node: The contribution, whose square is added.
        cell: The cell that holds the contribution, or the first from which it is computed.
        summed: The cell of its variance, if that is what the total adds.
        squared: False if the total adds it as it stands, without squaring it.
    """

    node: Node
    cell: Cell | None
    summed: Cell | None = None
    squared: bool = True


@dataclass
class Sum:
    """A cell that computes a root of a sum of squares.

    Attributes:
        factor: What the root is multiplied by.
        outside: Squares that are added after the root is taken.
        obstacle: Why it cannot be audited as a sum of independent terms.
        model: For a total that departs from its neighbours, the one whose formula it should have.
        repeats: The sums of its sheet that have its formula, itself among them.
    """

    total: Cell
    parts: list[Part]
    factor: list[tuple[Node, float]] = field(default_factory=list)
    outside: list[Part] = field(default_factory=list)
    obstacle: str = ""
    model: Cell | None = None
    repeats: list["Sum"] = field(default_factory=list)

    @property
    def cells(self) -> list[Cell]:
        return [part.cell for part in self.parts + self.outside if part.cell]

    @property
    def filled(self) -> list[Part]:
        """Its terms, without those whose formulas give an empty text."""
        return [x for x in self.parts + self.outside if not (x.cell and x.cell.value == "")]

    def times(self, formulas: Formulas) -> float:
        """Return what the root is multiplied by; or 0, if that cannot be worked out."""
        return abs(formulas.value(Call("*", tuple(power(x, n) for x, n in self.factor))) or 0.0)


def find_sums(formulas: Formulas, sheet: Sheet) -> list[Sum]:
    """Return the sums of one sheet, from the top."""
    rooted = (x for row in sheet.rows.values() for x in row.values() if ROOT.search(x.formula))
    sums = {x: found for x in rooted if (found := _sum_in(formulas, x, formulas.tree(x)))}
    families: dict[Node, list[Sum]] = {}
    for found in sums.values():
        families.setdefault(formulas.pattern(found.total), []).append(found)
    for family in sorted(families.values(), key=len):
        while strays := list(_strays(formulas, family, sums)):
            sums |= {stray.total: stray for stray in strays}
            family += strays
        for found in family:
            found.repeats = family
    return [sums[total] for total in sorted(sums, key=_order)]


def _order(cell: Cell) -> tuple[int, int]:
    return cell.row, cell.column


def _sum_in(formulas: Formulas, cell: Cell, tree: Node) -> Sum | None:
    """Return the sum that a formula computes, if it is a root, or a root times something."""
    for node in alternatives(tree):
        first, *added = node.args if isinstance(node, Call) and node.name == "+" else [node]
        for root in (x for x in _multiplied(first) if isinstance(x, Call) and x.args[1:] == (0.5,)):
            if found := _sum_under(formulas, cell, root.args[0]):
                others = [x for x in _multiplied(first) if x is not root]
                found.factor = [factor for other in others for factor in factors(other)]
                found.outside = [_part(x, None) for x in added if _is_square(x)]
                if len(found.outside) < len(added):
                    found.obstacle = "Its formula adds something to the root of the sum of squares."
                return found
    return None


def _multiplied(node: Node) -> list[Node]:
    """Return the things that a formula multiplies, without opening any power."""
    match node:
        case Call("*", args):
            return [x for arg in args for x in _multiplied(arg)]
        case Call("/", (above, below)):
            return [*_multiplied(above), power(below, -1)]
    return [node]


def _sum_under(formulas: Formulas, cell: Cell, radicand: Node) -> Sum | None:
    summands = list(_summands(formulas, radicand, None, _DEEPEST))
    squares = [node for node, _ in summands if _is_square(node)]
    if len(summands) < 2 or not squares or all(_is_deviation(formulas, x) for x in squares):
        return None
    found = Sum(cell, [_part(node, summed) for node, summed in summands])
    others = [node for node, _ in summands if not _is_square(node)]
    if any(isinstance(node, Call) and node.name == "neg" for node, _ in summands):
        return (
            None if len(summands) == 2 else _with_covariance(found)
        )  # two are a side of a triangle
    if any(isinstance(node, Call) and len(powers(node)) > 1 for node in others):
        return _with_covariance(found)
    return found


def _with_covariance(found: Sum) -> Sum:
    found.obstacle = (
        "Its sum has terms that are not squares, such as covariances. To check a budget with "
        "correlations, describe it by its equation."
    )
    return found


def _summands(
    formulas: Formulas, node: Node, summed: Cell | None, depth: int
) -> Iterator[tuple[Node, Cell | None]]:
    """Yield what a sum adds, each with the last cell through which it was reached."""
    match node:
        case Call("+", args):
            for arg in args:
                yield from _summands(formulas, arg, summed, depth)
        case Call("SUM" | "SUMSQ" | "SUMPRODUCT" as name, args):
            arrays = [Call("*", args)] if name == "SUMPRODUCT" and len(args) > 1 else args
            for element in (x for array in arrays for x in _elements(array)):
                added = power(element, 2) if name == "SUMSQ" else element
                yield from _summands(formulas, added, summed, depth)
        case Ref(cell=None):
            return
        case Ref(cell=Cell() as cell) if cell.formula and depth:
            inner = list(_summands(formulas, formulas.core(cell), cell, depth - 1))
            yield from inner if any(_is_square(x) for x, _ in inner) else [(node, summed)]
        case _:
            if not any(isinstance(x, Ref) and not x.cell and n > 0 for x, n in factors(node)):
                yield node, summed


def _elements(array: Node) -> Iterator[Node]:
    """Yield an expression for each cell of its areas. A function of a sum passes over text."""
    areas = {x: x.refs() for x, _ in factors(array) if isinstance(x, Area)}
    for row in zip(*areas.values(), strict=False) if areas else [()]:
        element = _substituted(array, dict(zip(areas, row, strict=True)))
        refs = [element] if isinstance(element, Ref) else row
        if all(ref.cell and not _is_text(ref.cell) for ref in refs):
            yield element


def _is_text(cell: Cell) -> bool:
    return isinstance(cell.value, str) and cell.value != "" and not cell.is_error


def _substituted(node: Node, refs: dict[Area, Ref]) -> Node:
    if isinstance(node, Call):
        return Call(node.name, tuple(_substituted(arg, refs) for arg in node.args))
    return refs.get(node, node) if isinstance(node, Area) else node


def _is_square(node: Node) -> bool:
    """Return whether a summand has a squared factor, as have A1^2, A1*A1 and A1^2/3."""
    return 2 in powers(node).values() or (not powers(node) and factors(node)[0][1] == 2)


def _is_deviation(formulas: Formulas, square: Node) -> bool:
    """Return whether a square is of a difference, as in a standard deviation or a distance."""
    base = next(iter(powers(square)), "")
    if isinstance(base, Ref) and base.cell:
        base = formulas.core(base.cell)
    added = base.args if isinstance(base, Call) and base.name == "+" else ()
    return any(x < 0 if isinstance(x, float) else getattr(x, "name", "") == "neg" for x in added)


def _part(summand: Node, summed: Cell | None) -> Part:
    node = power(summand, 0.5)
    above = [x.cell for x, n in factors(node) if isinstance(x, Ref) and x.cell and n > 0]
    cell = next(iter(above or cells_read(summand)), None)
    if isinstance(summand, Ref):
        return Part(node, cell, cell, squared=False)
    return Part(node, cell, summed)


def _strays(formulas: Formulas, family: list[Sum], sums: dict[Cell, Sum]) -> Iterator[Sum]:
    """Yield the totals that stand in line with a family's, but are typed or sum fewer terms."""
    model = family[0]
    terms = {cell for found in sums.values() for cell in found.cells}
    for cell, between in _in_line(sorted((x.total for x in family), key=_order)).items():
        rows, columns = cell.row - model.total.row, cell.column - model.total.column
        expected = _sum_in(formulas, cell, moved(formulas.tree(model.total), rows, columns))
        if not expected or len(set(expected.cells)) != len(model.cells):
            continue
        if cell in sums:
            stray = set(sums[cell].cells) < set(expected.cells)
        else:
            own_terms = terms.isdisjoint(set(expected.cells) - set(model.cells))
            stray = isinstance(cell.value, float) and not cell.formula and own_terms
            stray = stray and (between or (cell not in terms and _has_formulas(expected)))
        if stray and _computed_alike(formulas, expected, model):
            yield replace(expected, model=model.total)


def _has_formulas(found: Sum) -> bool:
    return any(cell.formula for cell in found.cells)


def _computed_alike(formulas: Formulas, one: Sum, other: Sum) -> bool:
    """Return whether two sums' terms are numbers that mostly come about in the same ways."""
    pairs = zip(one.cells, other.cells, strict=False)
    same = [formulas.pattern(a) == formulas.pattern(b) for a, b in pairs]
    return all(cell.printed for cell in one.cells) and 2 * sum(same) > len(same)


def _in_line(totals: list[Cell]) -> dict[Cell, bool]:
    """Return the other cells one step from some totals, and whether each is between two."""
    steps = Counter((b.row - a.row, b.column - a.column) for a, b in pairwise(totals))
    found: Counter[Cell | None] = Counter()
    for (rows, columns), _ in steps.most_common(1):
        # Of three totals, the middle one may be the stray, and the step half as long.
        halves = [(rows / 2, columns / 2)] if len(totals) == 2 else []
        for total, step, way in product(totals, [(rows, columns), *halves], (1, -1)):
            place: Any = total.row + way * step[0], total.column + way * step[1]
            found[total.sheet.cells.get(place)] += 1
    return {cell: count > 1 for cell, count in found.items() if cell and cell not in totals}
