"""The audit of the budgets in a workbook or a CSV file.

There are two ways to a budget, and both end in ``_budget``, which checks the totals.

- **By formula.** ``_sums`` finds each root of a sum of squares in the trees of ``_formula``.
  ``_by_formula`` looks at its terms, with ``_departures`` and ``_omissions``, and ``_expansion``
  follows it to k and U.
- **By value,** where no formula leads. ``_blocks`` cuts the sheet at its headings, ``_roles`` finds
  the columns, ``_groups`` the sources, and ``_table`` checks each of the ``_rows``.

``_entries`` reads the labelled numbers around a budget, with the words of ``_vocabulary``.
"""

from collections.abc import Callable

from helpers._display import listed
from helpers.errors import InputError
from meterbook.files import Cell, Sheet, Spreadsheet
from meterbook.jobs.budget._audit import MOST_TERMS, Survey, Unchecked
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
from meterbook.jobs.budget.sheets._entries import Entry, entries
from meterbook.jobs.budget.sheets._formula import Formulas
from meterbook.jobs.budget.sheets._options import (
    Pairs,
    Range,
    read_columns,
    read_range,
    read_stated,
)
from meterbook.jobs.budget.sheets._rows import Roles
from meterbook.jobs.budget.sheets._summed import Workbook
from meterbook.jobs.budget.sheets._sums import find_sums
from meterbook.jobs.budget.sheets._vocabulary import (
    UNCERTAIN,
    has,
    total_named,
    words,
)

_LARGEST_ACROSS = 1000  # cells; a larger table without distributions holds data, and no budget
_NO_SAVED_VALUES = (
    "its formulas have no saved values, as when a program wrote the file. Open it in a "
    "spreadsheet program, save it, and try again."
)


def audit_sheets(
    book: Spreadsheet,
    *,
    sheet: str | int | None,
    within: str | None,
    columns: Pairs,
    stated: Pairs,
    progress: Callable[[str], None],
) -> Survey:
    """Find and check every budget; or only those that ``within`` and ``columns`` point at."""
    area = read_range(book, within) if within else None
    roles, across = read_columns(columns)
    sheets = sorted(book.sheets.values(), key=lambda x: x.hidden)
    if named := (area and area.sheet) or (sheet is not None and book.sheet(sheet)):
        sheets = [named]
    formulas = [cell for x in sheets for cell in x.cells.values() if cell.formula]
    if formulas and all(cell.value == "" for cell in formulas) and not (area or roles):
        raise InputError(_NO_SAVED_VALUES)

    progress("Checking the budgets")
    outcome = _as_told(sheets, area, roles, across) if area or roles else _search(book, sheets)
    if not outcome.budgets:
        raise InputError(" ".join([_why_none(outcome.refused, area, roles), *book.notes]))
    budgets = sorted(outcome.budgets, key=lambda x: _rank(x, sheets))
    homes = list(dict.fromkeys(_home(budget).sheet for budget in budgets))
    chosen = _choose(budgets, read_stated(book, stated, homes + sheets))
    for budget in budgets:
        budget.finish()
    survey = Survey([budget.audit for budget in budgets], chosen.audit, outcome.refused)
    if not (area or roles):
        survey.unchecked = outcome.inner + _passed_over(sheets, homes, survey)
    chosen.audit.notes += [
        f"The sheet {x.name!r} is hidden, and was read." for x in homes if x.hidden
    ]
    return survey


def _rank(budget: Budget, sheets: list[Sheet]) -> tuple[bool, int, int]:
    """Put those with distributions or degrees of freedom first, and else keep the file's order."""
    home = _home(budget)
    return not (budget.names_shapes or budget.knows_dof), sheets.index(home.sheet), home.row


def _home(budget: Budget) -> Cell:
    """Return the cell by which a budget is placed: its total, or else its last source."""
    cells = [budget.total, *(source.term.cell for source in reversed(budget.sources))]
    return next(filter(None, cells))


def _search(book: Spreadsheet, sheets: list[Sheet]) -> Outcome:
    """Find budgets by their formulas, and then by their values wherever no formula leads."""
    formulas = Formulas(book)
    sums = [x for sheet in sheets for x in find_sums(formulas, sheet) if len(x.parts) <= MOST_TERMS]
    workbook = Workbook(formulas, sums)
    # If a sum's terms are typed, their rows may still prove them.
    typed = {
        x.total for x in sums if not (x.model or x.factor or any(cell.formula for cell in x.cells))
    }
    taken = {cell for x in sums if x.total not in typed for cell in x.cells}
    outcome = Outcome()
    for sheet in sheets:
        by_value = _by_value(sheet, taken)
        outcome.refused += by_value.refused
        for budget in by_value.budgets:
            has_terms = not budget.audit.cells.isdisjoint(workbook.terms)
            if not has_terms or (budget.audit.checks and budget.adopt(typed)):
                outcome.budgets.append(budget)
    adopted = {budget.total for budget in outcome.budgets}
    for found in sums:
        if why := unusable(workbook, found):
            outcome.refused.append(Unchecked(str(found.total), why))
            if found.total in workbook.terms:  # it is one term of a budget, and no budget itself
                outcome.inner.append(outcome.refused.pop())
        elif found.total not in adopted:
            outcome.budgets.append(budget_of(workbook, found))
    return outcome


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


def _as_told(sheets: list[Sheet], area: Range | None, roles: Roles, across: bool) -> Outcome:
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


def _why_none(refused: list[Unchecked], area: Range | None, roles: Roles) -> str:
    """Return the refusal for a file without a budget. It advises no option that was given."""
    if refused:
        others = f" {len(refused) - 1} more could not be audited either." if refused[1:] else ""
        return f"the budget at {refused[0].where} cannot be audited. {refused[0].why}{others}"
    if area and roles:
        return "those columns hold no numbers in that range. Check both against the sheet."
    if area:
        return "no column of that range is known to hold the sizes. Name it, as in --columns u=E."
    if roles:
        return (
            "no rows of sources were found in those columns. Give the rows, as in --range A6:H11."
        )
    return (
        "no budget was found: no formula takes the root of a sum of squares, and no table proves "
        "itself by its rows or its total. Give its rows and columns, as in --range A6:H11 "
        "--columns source=A,u=E. A description's name ends in .toml."
    )


def _choose(budgets: list[Budget], given: dict[str, Entry]) -> Budget:
    """Return the budget that the stated cells belong to, or else the first; and give them to it."""
    cell = next((entry.cell for entry in given.values() if entry.cell), None)
    chosen = min(budgets, key=lambda budget: _distance(budget, cell)) if cell else budgets[0]
    chosen.given = given
    return chosen


def _distance(budget: Budget, cell: Cell) -> tuple[bool, bool, bool, int]:
    home = _home(budget)
    around = any(entry.cell is cell for entry in budget.entries)
    steps = abs(home.row - cell.row) + abs(home.column - cell.column)
    return home is not cell, not around, home.sheet is not cell.sheet, steps


def _passed_over(sheets: list[Sheet], homes: list[Sheet], survey: Survey) -> list[Unchecked]:
    """Return the labelled totals that belong to no budget, and the sheets that have none."""
    seen = {cell for audit in survey.audits for cell in audit.cells}
    listed_already = [*survey.refused, *(x for audit in survey.audits for x in audit.unchecked)]
    places = {x.where for x in listed_already}
    checked = {check.stated.number for audit in survey.audits for check in audit.checks}
    found = []
    for entry in (x for sheet in sheets for x in _labelled_totals(sheet, seen)):
        assert entry.printed
        if str(entry.cell) not in places and entry.printed.number not in checked:  # or it is a copy
            why = "It is labelled as a total, but is not that of a budget that was audited."
            found.append(Unchecked(str(entry.cell), why, is_total=entry.key == "u"))
    for sheet in sheets:
        if sheet not in homes and sheet.cells:
            name = sheet.qualified("").removesuffix("!")
            found.append(Unchecked(name, "No budget was audited on this sheet."))
    return found


def _labelled_totals(sheet: Sheet, seen: set[Cell]) -> list[Entry]:
    """Return the numbers whose labels say, in full words, combined or expanded uncertainty."""
    labels = {x for x in sheet.cells.values() if x not in seen and _names_a_total(words(x))}
    rows = sorted({label.row for label in labels})
    found = entries((cell for row in rows for cell in sheet.rows[row].values()), seen)
    return [
        x for x in found if x.label in labels and x.printed and x.printed.number and not x.guess
    ]


def _names_a_total(text: str) -> bool:
    return total_named(text) in ("u", "U") and has(UNCERTAIN, text) and len(text) < 70
