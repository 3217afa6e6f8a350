"""The search of a file for budgets: everywhere, or only where the user has pointed."""

from helpers._display import listed
from helpers.errors import InputError
from meterbook.files import Cell, Sheet, Spreadsheet
from meterbook.jobs.budget._audit import MOST_TERMS, Unchecked
from meterbook.jobs.budget.sheets._arrangement import Direction
from meterbook.jobs.budget.sheets._blocks import (
    block_in_range,
    find_blocks,
    has_shapes_across,
    islands,
    lines_of,
)
from meterbook.jobs.budget.sheets._budget import Budget
from meterbook.jobs.budget.sheets._by_formula import budget_of, unusable
from meterbook.jobs.budget.sheets._by_value import Outcome, read_block
from meterbook.jobs.budget.sheets._formula import Formulas
from meterbook.jobs.budget.sheets._options import (
    Range,
)
from meterbook.jobs.budget.sheets._rows import Roles
from meterbook.jobs.budget.sheets._summed import Workbook
from meterbook.jobs.budget.sheets._sums import Sum, find_sums

_LARGEST_ACROSS = 1000  # cells; a larger table without distributions holds data, and no budget


def search(book: Spreadsheet, sheets: list[Sheet]) -> Outcome:
    """Find budgets by their formulas, and by their values wherever no formula leads."""
    formulas = Formulas(book)
    sums = [x for sheet in sheets for x in find_sums(formulas, sheet) if len(x.parts) <= MOST_TERMS]
    workbook = Workbook(formulas, sums)
    outcome = _tables(workbook, sheets)
    adopted = {budget.total for budget in outcome.budgets}
    for found in sums:
        if why := unusable(workbook, found):
            is_one_term = found.total in workbook.terms  # of a budget, and so no budget itself
            passed_over = outcome.inner if is_one_term else outcome.refused
            passed_over.append(Unchecked(str(found.total), why))
        elif found.total not in adopted:
            outcome.budgets.append(budget_of(workbook, found))
    return outcome


def _tables(workbook: Workbook, sheets: list[Sheet]) -> Outcome:
    """Return the tables of values. One that a formula sums counts only if its rows prove more."""
    sums = workbook.sums.values()
    typed = {found.total for found in sums if _sums_typed_numbers(found)}
    taken = {cell for found in sums if found.total not in typed for cell in found.cells}
    outcome = Outcome()
    for sheet in sheets:
        outcome.add(_by_value(sheet, taken))

    def counts(budget: Budget) -> bool:
        is_summed = not budget.audit.cells.isdisjoint(workbook.terms)
        return not is_summed or (bool(budget.audit.checks) and budget.adopt(typed))

    outcome.budgets = list(filter(counts, outcome.budgets))
    return outcome


def _sums_typed_numbers(found: Sum) -> bool:
    return not (found.model or found.factor or any(cell.formula for cell in found.cells))


def _by_value(sheet: Sheet, taken: set[Cell]) -> Outcome:
    """Read a sheet's blocks. Sources run down, or else across a run of rows with no empty one."""
    outcome = Outcome()
    taken = set(taken)

    def read(cells: list[Cell], direction: Direction) -> None:
        for block in find_blocks(lines_of(cells, direction), direction):
            if taken.isdisjoint(block.cells):
                found = read_block(block, {})
                outcome.add(found)
                taken.update(*(budget.audit.cells for budget in found.budgets))

    runs = list(islands(sheet))
    plainly_across = [run for run in runs if has_shapes_across(run)]
    for run in plainly_across:
        read(run, Direction(across=True))
    read([cell for run in runs if run not in plainly_across for cell in run], Direction())
    for run in runs:
        is_free = run not in plainly_across and taken.isdisjoint(run) and not outcome.refused
        if is_free and len(run) <= _LARGEST_ACROSS:
            read(run, Direction(across=True))
    return outcome


def as_told(sheets: list[Sheet], area: Range | None, roles: Roles, across: bool) -> Outcome:
    """Read the range and the columns that the user has given, on the one sheet where they fit."""
    directions = [Direction(across)] if roles else [Direction(), Direction(across=True)]
    outcomes: dict[str, Outcome] = {}
    refused = []
    for sheet in sheets:
        for direction in directions:
            found = _read_as_told(sheet, area, roles, direction)
            refused += found.refused
            if found.budgets:
                outcomes.setdefault(sheet.name, found)
    if len(outcomes) > 1:
        raise InputError(
            f"several sheets could hold the budget: {listed(outcomes)}. Choose one with --sheet."
        )
    return next(iter(outcomes.values()), Outcome(refused=refused))


def _read_as_told(sheet: Sheet, area: Range | None, roles: Roles, direction: Direction) -> Outcome:
    cells = list(sheet.cells.values())
    if area:
        lines, places = (area.columns, area.rows) if direction.across else (area.rows, area.columns)
        cells = [
            x for x in cells if direction.place(x) in places or direction.place(x) in roles.values()
        ]
        return read_block(
            block_in_range(cells, lines[0], lines[-1], direction), roles, binding=True
        )
    outcome = Outcome()
    for block in find_blocks(lines_of(cells, direction), direction):
        outcome.add(read_block(block, roles))
    return outcome
