"""The audit of the budgets in a workbook or a CSV file.

``_search`` has two ways to a budget, and both end in ``_budget``, which checks the totals.

- **By formula.** ``_sums`` finds each root of a sum of squares in the trees of ``_formula``.
  ``_summed`` makes sources of its terms, ``_faults`` examines them (with ``_divisors``,
  ``_departures`` and ``_omissions``), and ``_expansion`` follows the total to k and U.
- **By value,** where no formula leads. ``_blocks`` cuts the sheet at its headings, ``_roles`` finds
  the columns, ``_groups`` the sources, and ``_table`` checks each of the ``_rows``.

``_entries`` reads the labelled numbers around a budget, with the words of ``_vocabulary``.
"""

from collections.abc import Callable

from helpers.errors import InputError
from meterbook.files import Cell, Sheet, Spreadsheet
from meterbook.jobs.budget._audit import Survey, Unchecked
from meterbook.jobs.budget.sheets._budget import Budget
from meterbook.jobs.budget.sheets._entries import Entry, entries
from meterbook.jobs.budget.sheets._options import (
    Pairs,
    Range,
    read_columns,
    read_range,
    read_stated,
)
from meterbook.jobs.budget.sheets._rows import Roles
from meterbook.jobs.budget.sheets._search import as_told, search
from meterbook.jobs.budget.sheets._vocabulary import UNCERTAIN, has, total_named, words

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
    is_told = bool(area or roles)
    sheets = _sheets_to_read(book, sheet, area)
    if not is_told and _lacks_saved_values(sheets):
        raise InputError(_NO_SAVED_VALUES)

    progress("Checking the budgets")
    outcome = as_told(sheets, area, roles, across) if is_told else search(book, sheets)
    if not outcome.budgets:
        raise InputError(" ".join([_why_none(outcome.refused, area, roles), *book.notes]))
    budgets = sorted(outcome.budgets, key=lambda x: _rank(x, sheets))
    homes = list(dict.fromkeys(_home(budget).sheet for budget in budgets))
    chosen = _choose(budgets, read_stated(book, stated, homes + sheets))
    for budget in budgets:
        budget.finish()
    survey = Survey([budget.audit for budget in budgets], chosen.audit, outcome.refused)
    if not is_told:
        survey.unchecked = outcome.inner + _passed_over(sheets, homes, survey)
    chosen.audit.notes += [
        f"The sheet {x.name!r} is hidden, and was read." for x in homes if x.hidden
    ]
    return survey


def _sheets_to_read(book: Spreadsheet, named: str | int | None, area: Range | None) -> list[Sheet]:
    if area and area.sheet:
        return [area.sheet]
    if named is not None:
        return [book.sheet(named)]
    return sorted(book.sheets.values(), key=lambda sheet: sheet.hidden)


def _lacks_saved_values(sheets: list[Sheet]) -> bool:
    values = {cell.value for sheet in sheets for cell in sheet.cells.values() if cell.formula}
    return values == {""}


def _rank(budget: Budget, sheets: list[Sheet]) -> tuple[bool, int, int]:
    """Put those with distributions or degrees of freedom first, and else keep the file's order."""
    home = _home(budget)
    return not (budget.names_shapes or budget.knows_dof), sheets.index(home.sheet), home.row


def _home(budget: Budget) -> Cell:
    """Return the cell by which a budget is placed: its total, or else its last source."""
    cells = [budget.total, *(source.term.cell for source in reversed(budget.sources))]
    return next(filter(None, cells))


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
