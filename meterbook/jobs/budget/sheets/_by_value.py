"""The budgets in a block of plain values.

Many tables have numbers under a heading such as "uncertainty", and are no budgets. A block is taken
for one if it names distributions or sources, or if a total stands with it.
"""

import math
from dataclasses import dataclass, field

from meterbook.jobs.budget._audit import MOST_TERMS, Unchecked
from meterbook.jobs.budget.sheets._arrangement import span
from meterbook.jobs.budget.sheets._blocks import Block, Line, is_total, labels, lines_of
from meterbook.jobs.budget.sheets._budget import Budget
from meterbook.jobs.budget.sheets._groups import Group, Grouping
from meterbook.jobs.budget.sheets._roles import Columns, first_size, join_merged
from meterbook.jobs.budget.sheets._rows import RESULTS, Roles
from meterbook.jobs.budget.sheets._table import Layout, TableAudit
from meterbook.jobs.budget.sheets._vocabulary import DIVISOR, SOURCES, UNCERTAIN, has, is_number

_MOST_SIZES = 24  # columns whose totals are looked for
_NO_ROW_HOLDS = (
    "Under no reading of the columns does a row hold by its own arithmetic. Say which they are, "
    "as in --columns value=B,divisor=D,u=E."
)


@dataclass
class Outcome:
    """What a search has found.

    Attributes:
        refused: The places that look like budgets, but cannot be audited.
        inner: The sums within a budget's terms that cannot be.
    """

    budgets: list[Budget] = field(default_factory=list)
    refused: list[Unchecked] = field(default_factory=list)
    inner: list[Unchecked] = field(default_factory=list)

    def add(self, other: "Outcome") -> None:
        self.budgets += other.budgets
        self.refused += other.refused


def read_block(block: Block, given: Roles, *, binding: bool = False) -> Outcome:
    """Return the budgets of a block. Its columns may be ``given``, and its lines ``binding``."""
    if not _fewest(binding) <= len(block.full) <= 10 * MOST_TERMS:
        return Outcome()
    notes = [] if given else join_merged(block)
    columns = Columns(block)
    plainly = bool(given) or binding or _is_plainly_a_budget(block, columns)
    summed = columns.sizes[:_MOST_SIZES] if plainly else _may_be_summed(block, columns)
    if not (plainly or summed):
        return Outcome()

    ways = [_with_names(given, columns)] if given else columns.proved()
    if not ways and plainly and _headings_promise_proof(columns):
        return Outcome(refused=[Unchecked(span(block.cells), _NO_ROW_HOLDS)])
    ways = ways or _proved_by_totals(block, columns, summed)
    guess = ""
    if not ways:
        ways, guess = _by_heading(columns, plainly=plainly)
    if not ways and not binding:
        return _above_its_total(block)

    outcome = Outcome()
    for roles in ways:
        layout = Layout(block, columns, roles, ways, bool(given), guess, notes)
        outcome.add(_audit_groups(layout, plainly=plainly, binding=binding))
    return outcome


def _audit_groups(layout: Layout, *, plainly: bool, binding: bool) -> Outcome:
    """Audit each group of a block's lines that is a budget: ``plainly``, or by its total."""
    outcome = Outcome()
    grouping = Grouping(layout.block, layout.roles, binding=binding)
    for group in grouping.groups():
        has_total = _has_labelled_u(layout.block, group) or grouping.is_proved_by_total(group)
        if (plainly or has_total) and _fewest(binding) <= len(group.sources) <= MOST_TERMS:
            found = TableAudit(layout, group).budget()
            if isinstance(found, Budget):
                outcome.budgets.append(found)
            else:
                outcome.refused.append(found)
    return outcome


def _fewest(binding: bool) -> int:
    """Return the fewest sources of a budget. One alone is a budget only if the user says so."""
    return 1 if binding else 2


def _above_its_total(block: Block) -> Outcome:
    """Read the unbroken run of numbers above a labelled u, if that is their root sum of squares."""
    totals = [x for line in block.lines.values() if "u" in labels(line) for x in line.values()]
    for total in filter(is_number, totals):
        last = block.direction.line(total) - 1
        place = block.direction.place(total)
        run: dict[int, Line] = {}
        while is_number(block.lines.get(last - len(run), {}).get(place)):
            run = {last - len(run): block.lines[last - len(run)]} | run
        sizes = [abs(cell.printed.number) for line in run.values() if (cell := line[place]).printed]
        if len(run) > 1 and total.printed and total.printed.agrees(math.hypot(*sizes), 0.005):
            others = [x for n, line in block.lines.items() if n not in run for x in line.values()]
            own = Block(block.direction, block.heading, run, others)
            return read_block(own, {"contribution": place}, binding=True)
    return Outcome()


def _with_names(given: Roles, columns: Columns) -> Roles:
    """Return the columns that were given, and that of the names, which changes no number."""
    names = columns.known.get("source")
    return given if names is None or names in given.values() else {"source": names, **given}


def _is_plainly_a_budget(block: Block, columns: Columns) -> bool:
    """Return whether a block is a budget even without a total, unlike a table of results."""
    if "distribution" in columns.known:
        return bool(columns.sizes)
    names_sources = has(SOURCES, block.title(columns.known.get("source", 0)))
    names_divisors = has(DIVISOR, block.title(columns.known.get("divisor", 0)))
    return names_sources and (names_divisors or bool(columns.by_headings().keys() & RESULTS))


def _may_be_summed(block: Block, columns: Columns) -> list[int]:
    """Return the columns of sizes that a label or a number suggests to have a total."""
    lines = [*block.lines.values(), *lines_of(block.around, block.direction).values()]
    if len(block.full) > MOST_TERMS:
        return []
    if any(is_total(line) and "u" in labels(line) for line in lines):
        return columns.sizes[:_MOST_SIZES]
    return [place for place in columns.sizes if _ends_in_its_total(lines, place)]


def _ends_in_its_total(lines: list[Line], place: int) -> bool:
    """Return whether one of a column's last numbers is the root sum of squares of the earlier."""
    numbers = [cell.printed for line in lines if (cell := line.get(place)) and cell.printed]
    for count in range(max(2, len(numbers) - 4), len(numbers)):
        total = numbers[count]
        terms = [abs(x.number) for x in numbers[:count]]
        if (
            total.digits > 2
            and total.agrees(math.hypot(*terms), 0.005)
            and not total.agrees(max(terms), 0.01)
        ):
            return True
    return False


def _has_labelled_u(block: Block, group: Group) -> bool:
    lines = [*group.rest.values(), *lines_of(block.around, block.direction).values()]
    return any(is_total(line) and "u" in labels(line) for line in lines)


def _headings_promise_proof(columns: Columns) -> bool:
    """Return whether the headings name a value, a divisor and what should follow from them."""
    headed = columns.by_headings()
    return "divisor" in columns.known and "value" in headed and len(headed) > 1


def _proved_by_totals(block: Block, columns: Columns, places: list[int]) -> list[Roles]:
    """Return a layout for each column whose root sum of squares stands after it."""
    found: dict[int, Roles] = {}
    for roles in columns.unproved():
        if first_size(roles) in places and first_size(roles) not in found:
            grouping = Grouping(block, roles)
            if any(map(grouping.is_proved_by_total, grouping.groups())):
                found[first_size(roles)] = roles
    return [found[place] for place in sorted(found)]


def _by_heading(columns: Columns, *, plainly: bool) -> tuple[list[Roles], str]:
    """Return the layout that nothing but a heading speaks for, and what is a guess in it."""
    headed = columns.by_headings()
    says_uncertainty = any(has(UNCERTAIN, columns.block.title(x)) for x in headed.values())
    if headed.keys() & RESULTS or (headed and (plainly or says_uncertainty)):
        roles = columns.unproved()[0]
        if not headed.keys() & RESULTS and "divisor" not in roles:
            return [roles], "no heading says whether the sizes are standard uncertainties"
        return [roles], ""
    if plainly and len(columns.sizes) == 1:
        part = "value" if "divisor" in columns.known else "u"
        return [{**columns.known, part: columns.sizes[0]}], "the sizes have no known heading"
    return [], ""
