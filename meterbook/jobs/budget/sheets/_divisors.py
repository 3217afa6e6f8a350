"""The divisors of a term that a workbook computes, whether they stand in cells or in formulas."""

import math
from collections.abc import Container, Iterator
from itertools import combinations
from typing import NamedTuple

from meterbook.files import Cell
from meterbook.jobs.budget._audit import DIVISORS
from meterbook.jobs.budget.sheets._formula import Formulas, Node, Ref, factors, power
from meterbook.jobs.budget.sheets._vocabulary import Distribution

LARGEST_DIVISOR = 13  # Student's t for one degree of freedom
_KNOWN = (1.96, 2, 3, 6, 12, *DIVISORS.values())
_STEPS = 4  # cells through which a term is followed


class Divisor(NamedTuple):
    """A number by which a term is divided.

    Attributes:
        cell: The cell that holds it, or in whose formula it is written.
        own_cell: Whether it has that cell to itself.
    """

    number: float
    cell: Cell
    own_cell: bool


def divisors(
    formulas: Formulas, node: Node, holder: Cell, steps: int = _STEPS
) -> Iterator[Divisor]:
    """Yield the divisors of a term. A constant factor, such as 0.577 or ½, divides too."""
    for base, exponent in factors(node):
        value = formulas.value(base)
        cell = base.cell if isinstance(base, Ref) else None
        if value and (exponent < 0 or isinstance(base, float)):
            yield Divisor(abs(value) ** -exponent, cell or holder, own_cell=bool(cell))
        elif cell and cell.formula and steps:
            yield from divisors(formulas, power(formulas.core(cell), exponent), cell, steps - 1)
        elif cell and value and cell is not _first_cell(node):
            yield Divisor(abs(value) ** -exponent, cell, own_cell=False)


def _first_cell(node: Node) -> Cell | None:
    """Return the first cell that a product multiplies by: its size, and so no divisor."""
    return next((x.cell for x, n in factors(node) if isinstance(x, Ref) and n > 0), None)


def suiting(distribution: Distribution, found: list[Divisor]) -> Divisor | None:
    """Return the distribution's divisor, if it is there, whole or in parts as in /2/1.73."""
    for count in (1, 2, 3):
        for some in combinations(found[:12], count):
            number = math.prod(x.number for x in some)
            if distribution.admits(number):
                return some[-1]._replace(number=number)
    return None


def unsuitable(
    formulas: Formulas, node: Node, found: list[Divisor], line: Container[Cell]
) -> Divisor | None:
    """Return the divisor that stands in the place of the right one, if that is plain to see."""
    in_line = [
        x for x in found if x.own_cell and x.cell in line and 1 <= x.number <= LARGEST_DIVISOR
    ]
    written = [x for x in found if x.cell.formula and _is_known(x.number)]
    if in_line:
        return in_line[-1]
    return written[-1] if written and _is_transparent(formulas, node, _STEPS) else None


def writes_a_divisor(formulas: Formulas, cell: Cell) -> bool:
    """Return whether a cell's own formula has a number such as 2 or √3 to divide by."""
    found = divisors(formulas, formulas.core(cell), cell, steps=0)
    return any(x.cell is cell and _is_known(x.number) for x in found)


def _is_known(number: float) -> bool:
    return any(abs(number / known - 1) < 0.005 for known in _KNOWN)


def _is_transparent(formulas: Formulas, node: Node, steps: int) -> bool:
    """Return whether a term is a mere product of typed numbers, so that no divisor hides."""
    for base, exponent in factors(node):
        cell = base.cell if isinstance(base, Ref) else None
        if exponent < 0 or isinstance(base, float) or (cell and not cell.formula):
            continue
        if not (cell and steps and _is_transparent(formulas, formulas.core(cell), steps - 1)):
            return False
    return True
