"""Sources that stand beside the terms of a sum, and feed no total."""

from collections.abc import Container, Iterator
from typing import NamedTuple

from meterbook.files import Cell
from meterbook.jobs.budget.sheets._arrangement import Arrangement
from meterbook.jobs.budget.sheets._formula import Formulas, cells_read, number_in
from meterbook.jobs.budget.sheets._vocabulary import (
    SUM,
    UNCERTAIN,
    has,
    is_number,
    shape_of,
    total_named,
    words,
)

_REACH = 12  # lines between the last term and its total, within which a source may stand
_LARGEST = 10  # times u: a larger number without other signs is an estimate, and no source


class Omission(NamedTuple):
    """A number that looks like a term. It is ``certain`` if its line is made as the terms' are."""

    cell: Cell
    certain: bool


def omissions(
    formulas: Formulas, terms: Arrangement, total: Cell, used: Container[Cell], u: float
) -> Iterator[Omission]:
    """Yield what is left out of a sum. ``used`` has the cells that feed any total."""
    if not terms.regular or any(terms.place(x) != terms.main_place for x in terms.terms):
        return
    for cell in _beside(terms, total, used):
        name = words(terms.name(cell))
        computed_from_terms = not formulas.precedents(cell).isdisjoint([*terms.terms, total])
        if not number_in(cell) or computed_from_terms or has(SUM, name) or _is_twin(terms, cell):
            continue
        is_small = abs(number_in(cell) or 0) <= _LARGEST * u
        if _is_made_alike(formulas, terms, cell):
            yield Omission(cell, certain=True)
        elif name and is_small and not terms.across and total_named(name) in ("", "u"):
            yield Omission(cell, certain=_ends_the_list(terms, cell, total, name))


def _beside(terms: Arrangement, total: Cell, used: Container[Cell]) -> list[Cell]:
    """Return the unused numbers among the terms, up to their total, or adjoining them."""
    lines = terms.lines(terms.terms[0].sheet)

    def unused(line: int) -> Cell | None:
        cell = lines.get(line, {}).get(terms.main_place)
        # A function that sums a range passes over a number that is stored as text.
        passed_over = cell and isinstance(cell.value, str) and cell not in terms.terms
        return cell if is_number(cell) and (passed_over or cell not in used) else None

    own = sorted(map(terms.line, terms.terms))
    first, last = own[0], own[-1]
    if 0 < terms.line(total) - last <= _REACH:
        last = terms.line(total) - 1
    numbers = set(range(first, last + 1)) if last - first <= 4 * len(own) + _REACH else set()
    for line in own:
        for step in (-terms.pace, terms.pace):
            other = line + step
            while unused(other):
                numbers.add(other)
                other += step
    in_step = (n for n in sorted(numbers) if (n - first) % terms.pace == 0)
    return [cell for n in in_step if (cell := unused(n))]


def _is_twin(terms: Arrangement, cell: Cell) -> bool:
    """Return whether a source is written twice, and summed in its other place."""
    twins = (x for x in terms.terms if number_in(x) == number_in(cell))
    return any(words(terms.name(x)) == words(terms.name(cell)) for x in twins)


def _is_made_alike(formulas: Formulas, terms: Arrangement, cell: Cell) -> bool:
    """Return whether a cell has a term's formula, or names its distribution where they do."""
    if shape_of(words(terms.at(cell, terms.distribution))):
        return True
    copies = sum(formulas.pattern(cell) == formulas.pattern(term) for term in terms.terms)
    inputs = [x for x in cells_read(formulas.tree(cell)) if terms.line(x) == terms.line(cell)]
    return bool(inputs) and 2 * copies >= len(terms.terms)


def _ends_the_list(terms: Arrangement, cell: Cell, total: Cell, name: str) -> bool:
    """Return whether an uncertainty stands between an unbroken list of terms and their total."""
    own = sorted(map(terms.line, terms.terms))
    unbroken = own[-1] - own[0] + 1 == len(own)
    heading = " ".join(x.text for x in terms.heading(terms.main_place))
    is_uncertainty = has(UNCERTAIN + r"|^u\b|contrib", heading) and not total_named(name)
    return unbroken and is_uncertainty and own[-1] + 1 == terms.line(cell) < terms.line(total)
