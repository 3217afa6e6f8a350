"""The faults of a sum that a workbook computes.

A spreadsheet adds up rightly, so this looks at what it was told to add.
"""

import math
from collections.abc import Iterator

from meterbook.files import Cell, Printed
from meterbook.jobs.budget._audit import Audit, Check, Finding, Slip, Unchecked, shortened
from meterbook.jobs.budget.sheets._departures import Departure, departures
from meterbook.jobs.budget.sheets._divisors import (
    Divisor,
    divisors,
    suiting,
    unsuitable,
    writes_a_divisor,
)
from meterbook.jobs.budget.sheets._formula import Ref, cells_read, moved, number_in, power
from meterbook.jobs.budget.sheets._omissions import omissions
from meterbook.jobs.budget.sheets._summed import Summand, Summed
from meterbook.jobs.budget.sheets._sums import Part
from meterbook.jobs.budget.sheets._vocabulary import MEAN, has, words


def find_faults(audit: Audit, summed: Summed) -> None:
    """Record each fault and each question, and mend the sources that are certainly wrong."""
    for summand in summed.summands:
        _check_divisor(audit, summed, summand)
    for departure in _departures(summed):
        _record_departure(audit, summed, departure)
    _check_stray_total(audit, summed)
    _check_squares(audit, summed)
    _check_omissions(audit, summed)
    _ask_about_mean(audit, summed)


def _report(
    audit: Audit, subject: str, cell: Cell, text: str, slip: Slip, effect: float | None
) -> None:
    audit.findings.append(Finding(subject, text, cell, [slip], effect, certain=slip.likely))
    audit.cells.add(cell)


def _check_divisor(audit: Audit, summed: Summed, summand: Summand) -> None:
    """Hold a source's divisor to the distribution that is named for it."""
    expected = summand.distribution
    node = summand.part.node
    if not (expected.divisors and summand.carried):
        return
    where = f"{summand.where}: divisor"
    found = list(divisors(summed.formulas, node, summed.total))
    if right := suiting(expected, found):
        nearest = min(expected.divisors, key=lambda x: abs(x - right.number))
        audit.checks.append(Check(where, _printed(right), nearest, True, right.cell))
        return
    wrong = unsuitable(summed.formulas, node, found, summand.chain)
    if not (wrong and expected.binding):
        why = "No divisor was seen for its distribution, so it is taken as a standard uncertainty."
        audit.unchecked.append(Unchecked(str(summand.part.cell), why))
        return

    needed = expected.divisors[0]
    audit.checks.append(Check(where, _printed(wrong), needed, False, wrong.cell))
    named = f"k = {needed:g}" if expected.shape == "normal" else f"a {expected.shape} distribution"
    text = f"{wrong.cell} divides by {wrong.number:.4g}, which does not suit {named}."
    cause = f"{summand.where} has the divisor {wrong.number:.4g}, and needs {needed:.3g}"
    summand.right = summand.carried * wrong.number / needed
    effect = summed.effect(summand, summand.right)
    _report(
        audit,
        summand.name,
        wrong.cell,
        text,
        Slip("wrong divisor", summand.where, cause, True),
        effect,
    )


def _printed(divisor: Divisor) -> Printed:
    return Printed(f"{divisor.number:.4g}", divisor.number, divisor.number, divisor.number)


def _departures(summed: Summed) -> Iterator[Departure]:
    """Yield the cells that depart from those of the other sources, or of the other repeats."""
    layout = summed.layout
    formulas = summed.formulas
    chains = {cell for summand in summed.summands for cell in summand.chain}
    among_sources: dict[Cell, Departure] = {}
    for place in {layout.place(cell) for cell in chains} if layout.regular else ():
        for peers in _peers_among_sources(summed, place):
            among_sources |= {x.cell: x for x in departures(formulas, peers, layout)}
    for cell in sorted(chains, key=lambda x: (layout.line(x), layout.place(x))):
        if cell in among_sources:
            yield among_sources[cell]
        else:
            peers = _peers_among_repeats(summed, cell)
            yield from departures(formulas, peers, layout, only=cell)


def _peers_among_sources(summed: Summed, place: int) -> list[list[Cell]]:
    """Return the sources' cells at one place; by distribution, if they write their divisors."""
    cells = {
        cell: summand.distribution
        for summand in summed.summands
        if summand.part.cell and (cell := summed.layout.at(summand.part.cell, (0, place)))
    }
    if 2 * sum(writes_a_divisor(summed.formulas, cell) for cell in cells) <= len(cells):
        return [list(cells)]
    kinds = {kind for kind in cells.values() if kind.binding}
    return [[cell for cell in cells if cells[cell] == kind] for kind in kinds]


def _peers_among_repeats(summed: Summed, cell: Cell) -> list[Cell]:
    """Return the cells that stand to each repeat's total as this one does to ours."""
    rows, columns = cell.row - summed.total.row, cell.column - summed.total.column
    totals = summed.neighbours
    found = (cell.sheet.cells.get((x.row + rows, x.column + columns)) for x in totals)
    peers = list(filter(None, found))
    return peers if summed.book.used.issuperset(peers) else []  # or else it is fixed for them all


def _record_departure(audit: Audit, summed: Summed, departure: Departure) -> None:
    cell = departure.cell
    model = departure.model
    summand = next(x for x in summed.summands if cell in x.chain)
    if summand.right != summand.carried or not cell.printed:
        return  # this source has its finding already
    right = abs(departure.right) * cell.scale
    if departure.certain or departure.agrees:
        audit.checks.append(
            Check(f"{summand.where}: formula", cell.printed, right, departure.agrees, cell)
        )
    if departure.agrees:
        return

    mended = summed.formulas.value(summand.part.node, {cell: departure.right})
    size = summand.carried if mended is None else summed.scale * mended
    kind = "formula departs" if cell.formula else "typed over a formula"
    own = f"has the formula {cell.formula}" if cell.formula else "has a typed number"
    cause = f"{summand.where} {own}, where {model.address} has {model.formula}"
    text = f"{cell} is {shortened(cell.text)}, and its neighbours' formula gives {right:.4g}."
    slip = Slip(kind, summand.where, cause, departure.certain)
    _report(audit, summand.name, cell, text, slip, summed.effect(summand, size))
    if departure.certain:
        summand.right = size


def _check_stray_total(audit: Audit, summed: Summed) -> None:
    """Report a total that lacks the formula of its repeats, if that changes it."""
    total = summed.total
    model = summed.found.model
    if not (model and total.printed):
        return
    right = summed.u * summed.found.times(summed.formulas) * total.scale / summed.scale
    if total.printed.agrees(right):
        return
    kind = "formula departs" if total.formula else "typed over a formula"
    own = "sums fewer terms" if total.formula else "is a typed number"
    cause = f"the total {own}, where {model.address} has {model.formula}"
    text = f"{total} is {shortened(total.text)}, and its neighbours' formula gives {right:.4g}."
    effect = right / total.printed.number if total.printed.number else None
    _report(audit, "the total", total, text, Slip(kind, "the sum", cause, True), effect)


def _check_squares(audit: Audit, summed: Summed) -> None:
    """Report a square that stands outside the root, and ask about a term that is not squared."""
    total = summed.total
    layout = summed.layout
    # Where a total adds cells of variances, a cell that it does not square is one of those.
    inline = [x.cell for x in summed.found.parts if x.cell and x.squared and not x.summed]
    squared_at = {layout.place(cell) for cell in inline}
    for summand in summed.summands:
        part = summand.part
        where = summand.where
        if part in summed.found.outside:
            cause = f"the square of {where} is added after the root is taken"
            effect = summed.u / (total.scale * (number_in(total) or math.inf))
            slip = Slip("bracket misplaced", where, cause, True)
            _report(audit, "the total", total, f"{total} is {total.formula}.", slip, effect)
        elif part.cell and not part.squared and layout.place(part.cell) in squared_at:
            cause = f"{where} is added as it stands, which suits only a variance"
            effect = summed.effect(summand, summed.scale * abs(number_in(part.cell) or 0))
            text = f"{part.cell} is not squared in {total.address}."
            _report(
                audit,
                summand.name,
                part.cell,
                text,
                Slip("not squared", where, cause, False),
                effect,
            )


def _check_omissions(audit: Audit, summed: Summed) -> None:
    u = summed.u
    total = summed.total
    if any(len(set(cells_read(x.part.node)) - x.chain) > 1 for x in summed.summands):
        return  # it gathers its terms from all over the sheet, so there is no list
    # Where several sums draw on one list, each picks its own terms from it.
    picks = any(summed.book.terms[cell] > 1 for cell in summed.layout.terms)
    for cell, looks_alike in omissions(
        summed.formulas, summed.layout, total, summed.book.used, u / summed.scale
    ):
        summand = summed.summand(_part_like(summed, cell))
        certain = looks_alike and (bool(summed.layout.distribution) or not picks)
        cause = f"{summand.where} was left out"
        if isinstance(cell.value, str):
            cause += ", and its number is stored as text"
        text = f"{cell} stands beside the terms of {total.address}, and feeds no total."
        slip = Slip("left out", summand.where, cause, certain)
        _report(audit, summand.name, cell, text, slip, math.hypot(u, summand.right) / u)
        if certain:
            summand.carried = 0.0
            summed.summands.append(summand)


def _part_like(summed: Summed, cell: Cell) -> Part:
    """Return the term that a cell would give, if the sum treated it as it does its first."""
    for part in summed.found.filled:
        if part.cell and part.squared:
            node = moved(part.node, cell.row - part.cell.row, cell.column - part.cell.column)
            if cell in cells_read(node) and summed.formulas.value(node):
                return Part(node, cell)
    return Part(power(power(Ref(cell.sheet, cell.row, cell.column), 2), 0.5), cell)


def _ask_about_mean(audit: Audit, summed: Summed) -> None:
    """Ask about a total that is labelled as that of a mean, and sums repeats without dividing."""
    total = summed.total
    terms = summed.layout.terms
    first = summed.book.sums.get(terms[0])
    sums_repeats = first and {repeat.total for repeat in first.repeats}.issuperset(terms)
    label = " ".join(map(words, total.sheet.rows[total.row].values()))
    if sums_repeats and not summed.found.factor and has(MEAN, label):
        n = len(terms)
        text = f"{total} is labelled as the uncertainty of a mean, but is that of a sum of {n}."
        cause = f"the sum was not divided by {n} (though shared errors would not average out)"
        _report(
            audit,
            "the total",
            total,
            text,
            Slip("mean not divided", "the sum", cause, False),
            1 / n,
        )
