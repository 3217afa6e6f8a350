"""Cells that depart from their neighbours: a number typed over a formula, or a stray formula."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from meterbook.files import Cell
from meterbook.jobs.budget.sheets._arrangement import Direction
from meterbook.jobs.budget.sheets._divisors import LARGEST_DIVISOR, writes_a_divisor
from meterbook.jobs.budget.sheets._formula import (
    Formulas,
    Node,
    Ref,
    factors,
    moved,
    number_in,
    powers,
    walk,
)


@dataclass(frozen=True)
class Departure:
    """A cell that does not do what its neighbours do.

    Attributes:
        right: What their formula would give in its place.
        model: One of them.
        certain: False if it may well be meant.
    """

    cell: Cell
    right: float
    model: Cell
    certain: bool

    @property
    def agrees(self) -> bool:
        printed = self.cell.printed
        return bool(printed and abs(printed).agrees(abs(self.right) * self.cell.scale, 1e-6))


def departures(
    formulas: Formulas, peers: list[Cell], direction: Direction, only: Cell | None = None
) -> Iterator[Departure]:
    """Yield the peers that lack the formula which most of them have; or ``only`` that one."""
    patterns = Counter(formulas.pattern(cell) for cell in peers if cell.formula)
    if not patterns:
        return
    [(pattern, count)] = patterns.most_common(1)
    if count < 2 or 2 * count <= len(peers):
        return
    model = next(cell for cell in peers if formulas.pattern(cell) == pattern)
    for cell in [only] if only else peers:
        if formulas.pattern(cell) == pattern or number_in(cell) is None:
            continue
        expected = moved(formulas.core(model), cell.row - model.row, cell.column - model.column)
        if found := _departure(formulas, cell, expected, model, direction):
            yield found


def _departure(
    formulas: Formulas, cell: Cell, expected: Node, model: Cell, direction: Direction
) -> Departure | None:
    refs = [x for x in walk(expected) if isinstance(x, Ref)]
    right = formulas.value(expected)
    if right is None or not refs or not all(number_in(ref.cell) is not None for ref in refs):
        return None
    own = [x for x in refs if x.cell and _in_line(x.cell, cell, direction)]
    if not own or _divides_by_an_estimate(expected):
        return None
    if not cell.formula:
        return Departure(cell, right, model, certain=len(own) == len(refs))
    found = Departure(cell, right, model, _is_plain_slip(formulas, cell, expected, direction))
    if found.agrees or (not found.certain and _has_a_reason(formulas, found, expected)):
        return None
    return found


def _has_a_reason(formulas: Formulas, found: Departure, expected: Node) -> bool:
    """Return whether a formula departs by a change of unit, by a divisor of its own, or by √n."""
    own, usual = powers(formulas.core(found.cell)), powers(expected)
    ratio = abs((number_in(found.cell) or 0) / found.right) if found.right else 0
    by_root_n = any(_holds_n(ref, own, usual) for ref in usual)
    return _is_unit_step(ratio) or by_root_n or writes_a_divisor(formulas, found.model)


def _in_line(one: Cell, other: Cell, direction: Direction) -> bool:
    return one.sheet is other.sheet and direction.line(one) == direction.line(other)


def _divides_by_an_estimate(expected: Node) -> bool:
    """Return whether a formula makes a term relative, which some sources are already."""
    below = [number_in(x.cell) for x, n in factors(expected) if isinstance(x, Ref) and n < 0]
    return any(x is None or not 1 <= x <= LARGEST_DIVISOR for x in below)


def _is_unit_step(ratio: float) -> bool:
    return ratio > 0 and math.isclose(math.log10(ratio), round(math.log10(ratio)), abs_tol=1e-9)


def _is_plain_slip(formulas: Formulas, cell: Cell, expected: Node, direction: Direction) -> bool:
    """Return whether a product drops or inverts a cell of its line, or reads another line's."""
    own, usual = powers(formulas.core(cell)), powers(expected)
    if not all(isinstance(x, Ref) and x.cell for x in [*own, *usual]):
        return False
    changed = [x for x in usual if own.get(x) != usual[x] and not _holds_n(x, own, usual)]
    usual_places = {direction.place(x.cell) for x in changed if isinstance(x, Ref) and x.cell}
    new = [x.cell for x in own if x not in usual and isinstance(x, Ref) and x.cell]
    slipped = all(x.sheet is cell.sheet and direction.place(x) in usual_places for x in new)
    return bool(changed) and slipped


def _holds_n(ref: Node, own: dict[Node, float], usual: dict[Node, float]) -> bool:
    """Return whether a divisor's cell holds a number of readings, whose root is taken."""
    n = number_in(ref.cell) if isinstance(ref, Ref) else None
    return (own.get(ref), usual[ref]) == (-0.5, -1) and n is not None and n % 1 == 0
