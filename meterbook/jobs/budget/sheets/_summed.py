"""The terms of one sum as sources: their names, their sizes, and the cells that they come from."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from meterbook.files import Cell
from meterbook.jobs.budget._audit import Term
from meterbook.jobs.budget.sheets._arrangement import Arrangement
from meterbook.jobs.budget.sheets._budget import Source, root_sum
from meterbook.jobs.budget.sheets._formula import Formulas, cells_read, number_in
from meterbook.jobs.budget.sheets._sums import Part, Sum
from meterbook.jobs.budget.sheets._vocabulary import Distribution, words

_LONGEST_NAME = 70


class Workbook:
    """The sums of a workbook, and what is known about them together."""

    def __init__(self, formulas: Formulas, sums: list[Sum]) -> None:
        self.formulas = formulas
        self.sums = {found.total: found for found in sums}
        self.terms = Counter(cell for found in sums for cell in set(found.cells))  # sums of each

    @cached_property
    def used(self) -> set[Cell]:
        """The totals, and all that feeds one."""
        starts = {*self.sums, *self.terms}
        return starts.union(*map(self.formulas.precedents, starts))


@dataclass(eq=False)
class Summand:
    """One source of a sum.

    Attributes:
        where: Its name in a finding, such as "row 7 (Drift)".
        chain: The cells of its own line from which it is computed.
        carried: The contribution that the workbook adds.
        right: The one that it should add.
    """

    part: Part
    name: str
    where: str
    distribution: Distribution
    chain: set[Cell]
    carried: float
    right: float


class Summed:
    """The sources of one sum. Their sizes are times ``scale``, as its total shows them."""

    def __init__(self, book: Workbook, found: Sum, scale: float) -> None:
        self.book = book
        self.formulas = book.formulas
        self.found = found
        self.total = found.total
        self.scale = scale
        self.layout = Arrangement([part.cell for part in found.filled if part.cell], book.terms)
        self.summands = [self.summand(part) for part in found.filled]

    def summand(self, part: Part) -> Summand:
        size = self.scale * (self.formulas.value(part.node) or 0.0)
        if part.cell is None:
            return Summand(part, "", "a number in the formula", Distribution(), set(), size, size)
        layout = self.layout
        cell = part.cell
        name = words(layout.name(cell))
        if len(name) > _LONGEST_NAME:
            name = f"{name[: _LONGEST_NAME - 1]}…"
        place = layout.line_name(layout.line(cell)) if layout.regular else cell.address
        where = f"{place} ({name})" if name else place
        distribution = Distribution.read(words(layout.at(cell, layout.distribution)), name)
        return Summand(part, name, where, distribution, self._chain(part, cell), size, size)

    def _chain(self, part: Part, cell: Cell) -> set[Cell]:
        read = {*cells_read(part.node), *filter(None, [part.summed])}
        read = read.union(*map(self.formulas.precedents, read))
        return read.intersection(self.layout.lines(cell.sheet)[self.layout.line(cell)].values())

    @cached_property
    def neighbours(self) -> list[Cell]:
        """The totals of the nearest repeats, its own among them."""
        own = self.total
        totals = (repeat.total for repeat in self.found.repeats)
        return sorted(totals, key=lambda x: abs(x.row - own.row) + abs(x.column - own.column))[:7]

    @property
    def u(self) -> float:
        """The root sum of squares of what the workbook adds."""
        return root_sum(summand.carried for summand in self.summands)

    def effect(self, mended: Summand, size: float) -> float:
        """Return the factor by which u would change, if one source had another size."""
        return root_sum(size if x is mended else x.carried for x in self.summands) / self.u

    def sources(self) -> list[Source]:
        places = [summand.where for summand in self.summands]
        return [
            self._source(x, x.where if places.count(x.where) == 1 else f"{x.where}, term {number}")
            for number, x in enumerate(self.summands, start=1)
        ]

    def _source(self, summand: Summand, name: str) -> Source:
        cell = summand.part.cell
        dof = sensitivity = None
        if cell:
            dof = number_in(self.layout.at(cell, self.layout.dof))
            factor = self.layout.at(cell, self.layout.sensitivity)
            sensitivity = number_in(factor) if factor in summand.chain else None
        sensitivity = sensitivity or 1.0
        shape = summand.distribution.shape
        term = Term(name, summand.right / abs(sensitivity), 1, shape, dof or math.inf, cell=cell)
        return Source(term, summand.name, sensitivity, summand.carried)
