"""A sum that a workbook computes, as a budget: its sources, its table and the totals around it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from meterbook.files import Cell
from meterbook.jobs.budget._audit import Audit, Unchecked
from meterbook.jobs.budget.sheets._arrangement import span
from meterbook.jobs.budget.sheets._budget import Budget
from meterbook.jobs.budget.sheets._entries import Entry, entries, entry_at
from meterbook.jobs.budget.sheets._expansion import expansion, following
from meterbook.jobs.budget.sheets._faults import find_faults
from meterbook.jobs.budget.sheets._formula import Area, Node, Ref, number_in, walk
from meterbook.jobs.budget.sheets._summed import Summed, Workbook
from meterbook.jobs.budget.sheets._sums import Sum
from meterbook.jobs.budget.sheets._vocabulary import has, is_number, total_named, words

_BELOW = 10  # rows under a total in which its k and U are looked for by their labels
_CHOOSES = r"MAX|IF\(|CEILING|MROUND|ROUNDUP"


def unusable(book: Workbook, found: Sum) -> str:
    """Say why a sum cannot be audited, or nothing."""
    if number_in(found.total) is None:
        return "Its formula has no value, as in a template that is not filled in, or has an error."
    if found.obstacle:
        return found.obstacle
    values = [book.formulas.value(part.node) for part in found.filled]
    if None in values or not found.times(book.formulas):
        return "Its terms are computed within its formula, by functions that are not followed."
    if not any(values):
        return "All its terms are zero or empty, as in a template that is not filled in."
    if not any(part.cell for part in found.filled):
        return "Its terms are numbers within its formula, with no cells to name them."
    return ""


def budget_of(book: Workbook, found: Sum) -> Budget:
    """Check a sum's terms, and return it with the totals that are still to be checked."""
    total = found.total
    expanded = _expanded_in_place(book, found)
    # The figures are kept as the total shows them: in per cent, or times a common factor.
    summed = Summed(book, found, total.scale * (1 if expanded else found.times(book.formulas)))
    audit = Audit(place=str(total), pattern=_pattern(book, found))
    find_faults(audit, summed)
    audit.unchecked += _other_columns(summed)
    audit.cells |= _table(summed)
    audit.notes += _notes(summed)
    tied = expanded or [_own_entry(total), *following(book.formulas, total, book.terms)]
    return Budget(
        audit,
        summed.sources(),
        tied + _labelled(book, total, tied, audit.cells - {total}),
        knows_dof=summed.layout.dof is not None,
        names_shapes=summed.layout.distribution is not None,
    )


def _expanded_in_place(book: Workbook, found: Sum) -> list[Entry]:
    """Return U and k, if the total is the root times a coverage factor."""
    total = found.total
    if not found.factor or entry_at(total).key == "u" or total in book.terms:
        return []
    return expansion(book.formulas, total, found.factor, total.scale)


def _pattern(book: Workbook, found: Sum) -> tuple[object, ...]:
    """Return where a total's terms lie, which is the same for its copies on any sheet."""
    refs: list[Node] = []
    for node in walk(book.formulas.pattern(found.model or found.total)):
        refs += [node.first, node.last] if isinstance(node, Area) else [node]
    return tuple((x.row, x.column) for x in refs if isinstance(x, Ref))


def _other_columns(summed: Summed) -> Iterator[Unchecked]:
    """Name the columns that are computed from the terms and feed no total, such as their shares."""
    layout = summed.layout
    for offset in layout.offsets if layout.regular and not layout.across else ():
        computed = []
        for term in layout.terms:
            cell = layout.at(term, offset)
            if cell and is_number(cell) and cell not in summed.book.used:
                computed += [cell] if term in summed.formulas.precedents(cell) else []
        if offset != layout.dof and 2 * len(computed) > len(layout.terms):
            heading = " ".join(cell.text for cell in layout.heading(offset[1]))
            about = f"The numbers under {heading!r}" if heading else "These numbers"
            yield Unchecked(span(computed), f"{about} follow from the terms, and are no part of u.")


def _table(summed: Summed) -> set[Cell]:
    """Return the cells that show the budget: each source's name and chain, and their headings."""
    layout = summed.layout
    cells: set[Cell | None] = set()
    for summand in summed.summands:
        if cell := summand.part.cell:
            cells |= {cell, layout.name(cell), *summand.chain}
            cells |= {layout.at(cell, layout.distribution), layout.at(cell, layout.dof)}
    filled = Counter(layout.place(cell) for cell in cells if cell)
    # A cell that only one source has may belong to another table, which happens to stand beside it.
    shown = {
        x
        for x in cells
        if x and (filled[layout.place(x)] > 2 or len(summed.summands) < 6 or not layout.regular)
    }
    for place in {layout.place(cell) for cell in shown} if layout.regular else ():
        shown.update(layout.heading(place))
    return shown


def _notes(summed: Summed) -> Iterator[str]:
    total = summed.total
    layout = summed.layout
    model = summed.found.model or total
    yield f"The terms of {total} are those of the formula in {model.address}, {model.formula}."
    parts = {"distributions": layout.distribution, "degrees of freedom": layout.dof}
    for part, offset in parts.items():
        yield (
            f"The {part} are in {layout.place_name(offset[1])}."
            if offset
            else f"No {part} were found beside the terms."
        )


def _own_entry(total: Cell) -> Entry:
    guess = "its formula may choose another number" if has(_CHOOSES, total.formula) else ""
    return replace(entry_at(total), key="u", guess=guess)


def _labelled(book: Workbook, total: Cell, tied: list[Entry], body: set[Cell]) -> list[Entry]:
    """Return the totals that no formula ties to a sum, but that are labelled just below it."""
    known = {entry.cell for entry in tied if entry.key in ("u", "U", "dof")}
    found = []
    for entry in entries(_below(book, total), body):
        if entry.key and not entry.guess and entry.cell not in known:
            computed = entry.key in ("U", "dof") and entry.cell and entry.cell.formula
            found.append(
                replace(entry, guess="its formula was not followed") if computed else entry
            )
    return found


def _below(book: Workbook, total: Cell) -> Iterator[Cell]:
    """Yield the cells from a total's row down to the next budget, but not a neighbour's."""
    sheet = total.sheet
    abreast = [cell for cell in sheet.rows[total.row].values() if cell in book.sums]

    def is_ours(cell: Cell) -> bool:
        return min(abreast, key=lambda x: abs(x.column - cell.column)) is total

    def starts_another(cell: Cell) -> bool:
        return cell in book.sums or cell in book.terms or total_named(words(cell)) == "u"

    for row in range(total.row, total.row + _BELOW):
        cells = list(filter(is_ours, sheet.rows.get(row, {}).values()))
        if row > total.row and any(map(starts_another, cells)):
            return
        yield from cells
