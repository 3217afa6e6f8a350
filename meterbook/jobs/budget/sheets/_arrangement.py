"""How the sources of a sum lie on their sheet, and what is written beside each."""

from collections import Counter
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise

from meterbook.files import Cell, Sheet, column_letters
from meterbook.jobs.budget.sheets._vocabulary import (
    PARTS,
    has,
    is_number,
    shape_in_words,
    shape_of,
    unit_in,
    words,
)

Offset = tuple[int, int]  # lines before a source's own, and the place in that line
_HEADING_LINES = 4
_NEAREST = (
    16  # places beside the terms in which their sensitivities or degrees of freedom may stand
)


@dataclass
class Direction:
    """The way in which sources run. Each has a line: a row, or a column if they run ``across``."""

    across: bool = False

    def line(self, cell: Cell) -> int:
        return cell.column if self.across else cell.row

    def place(self, cell: Cell) -> int:
        return cell.row if self.across else cell.column

    def lines(self, sheet: Sheet) -> dict[int, dict[int, Cell]]:
        return sheet.columns if self.across else sheet.rows

    def line_name(self, line: int) -> str:
        return f"column {column_letters(line)}" if self.across else f"row {line}"

    def place_name(self, place: int) -> str:
        return f"row {place}" if self.across else f"column {column_letters(place)}"


def span(cells: list[Cell]) -> str:
    """Return the address of the smallest range that holds some cells of one sheet."""
    rows, columns = [x.row for x in cells], [x.column for x in cells]
    first = f"{column_letters(min(columns))}{min(rows)}"
    last = f"{column_letters(max(columns))}{max(rows)}"
    return cells[0].sheet.qualified(first if first == last else f"{first}:{last}")


class Arrangement(Direction):
    """The cells of a sum's terms, and the columns of text or numbers that go with them."""

    def __init__(self, terms: list[Cell], all_terms: Container[Cell]) -> None:
        across = len({x.row for x in terms}) < len({x.column for x in terms})
        super().__init__(across)
        self.terms = terms
        self._all_terms = all_terms

    @cached_property
    def regular(self) -> bool:
        """Whether each source has a line of its own, all on one sheet."""
        lines = {self.line(x) for x in self.terms}
        return len(lines) == len(self.terms) > 1 and len({x.sheet for x in self.terms}) == 1

    @cached_property
    def pace(self) -> int:
        """The lines that each source takes up, if they all take the same number."""
        gaps = {b - a for a, b in pairwise(sorted(map(self.line, self.terms)))}
        return max(gaps.pop(), 1) if len(gaps) == 1 else 1

    @cached_property
    def main_place(self) -> int:
        """The place that holds most of the terms."""
        return Counter(map(self.place, self.terms)).most_common(1)[0][0]

    def at(self, term: Cell, offset: Offset | None) -> Cell | None:
        if offset is None:
            return None
        before, place = offset
        return self.lines(term.sheet).get(self.line(term) - before, {}).get(place)

    def heading(self, place: int) -> list[Cell]:
        """Return the cells of text that stand at a place, just before the first source."""
        first = min(self.terms, key=self.line)
        cells: Iterable[Cell | None]
        if self.across:  # a row's label may lie far to the left
            row = first.sheet.rows.get(place, {})
            cells = (row[column] for column in reversed(row) if column < first.column)
        else:
            cells = (self.at(first, (n, place)) for n in range(1, _HEADING_LINES + self.pace))
        nearest = islice((cell for cell in cells if cell and words(cell)), 2)
        return list(nearest)[::-1]

    def headed(self, part: str, offset: Offset) -> bool:
        return has(PARTS[part], "\n".join(cell.text for cell in self.heading(offset[1])))

    @cached_property
    def offsets(self) -> list[Offset]:
        """Where some source has a cell: before the terms and then after, the nearest first."""
        found = {
            (before, place)
            for term in self.terms
            for before in range(min(self.pace, 3))
            for place, cell in self.lines(term.sheet).get(self.line(term) - before, {}).items()
            if cell not in self._all_terms  # a long sheet has hundreds of repeats
        }
        main = self.main_place
        return sorted(found, key=lambda x: (x[1] > main, abs(x[1] - main), x[0]))

    def _most(self, offset: Offset, test: Callable[[Cell | None], object]) -> bool:
        return 2 * sum(bool(test(self.at(x, offset))) for x in self.terms) > len(self.terms)

    @cached_property
    def distribution(self) -> Offset | None:
        """Where most sources name their distribution: in words, or by a headed letter."""
        for offset in self.offsets if self.regular else ():
            in_words = self._most(offset, lambda cell: shape_in_words(words(cell)))
            by_letter = self._most(offset, lambda cell: shape_of(words(cell)))
            if in_words or (by_letter and self.headed("distribution", offset)):
                return offset
        return None

    @cached_property
    def dof(self) -> Offset | None:
        return self._numbers("dof")

    @cached_property
    def sensitivity(self) -> Offset | None:
        return self._numbers("sensitivity")

    def _numbers(self, part: str) -> Offset | None:
        """Return the nearest place that has the heading of a part, and some numbers."""
        main = self.main_place
        nearest = sorted(self.offsets if self.regular else (), key=lambda x: abs(x[1] - main))
        for offset in nearest[:_NEAREST]:
            cells = [self.at(term, offset) for term in self.terms]
            numbers = [x.printed.number for x in cells if x and is_number(x) and x.printed]
            usable = numbers and (part != "dof" or min(numbers) >= 1)
            if usable and offset[1] != main and self.headed(part, offset):
                return offset
        return None

    @cached_property
    def _names(self) -> Offset | None:
        def merit(offset: Offset) -> tuple[int, bool, bool]:
            texts = {words(self.at(term, offset)) for term in self.terms} - {""}
            names = [text for text in texts if len(text) > 1 and not shape_in_words(text)]
            length = sum(map(len, names)) / (len(names) or 1)
            is_name = 6 < length < 80  # neither a symbol nor a description
            return len(names), is_name, self.headed("source", offset)

        before = [x for x in self.offsets if x[1] < self.main_place and x != self.distribution]
        before = [x for x in before if any(words(self.at(term, x)) for term in self.terms)]
        return max(before, key=merit, default=None) if self.regular else None

    def name(self, term: Cell) -> Cell | None:
        """Return the cell that names a source: under the heading of names, or else the nearest."""
        if words(found := self.at(term, self._names)):
            return found
        line = self.lines(term.sheet)[self.line(term)]
        nearest = sorted(line.values(), key=lambda x: abs(self.place(x) - self.place(term)))
        names = (x for x in nearest if len(words(x)) > 1 and not shape_in_words(x.text))
        return min(names, key=lambda x: len(x.text) < 4 and bool(unit_in(x.text)), default=None)
