"""The audit of one table of plain values: each row by its own arithmetic."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from helpers._display import listed
from meterbook.files import Cell
from meterbook.jobs.budget._audit import (
    Audit,
    Check,
    Finding,
    Slip,
    Unchecked,
    beside,
    shortened,
)
from meterbook.jobs.budget._measures import conversion
from meterbook.jobs.budget._slips import Try, explain, term_slips
from meterbook.jobs.budget.sheets._arrangement import span
from meterbook.jobs.budget.sheets._blocks import (
    Block,
    Line,
    labels,
    names_shape,
)
from meterbook.jobs.budget.sheets._budget import Budget, Source, root_sum
from meterbook.jobs.budget.sheets._entries import Entry, entries
from meterbook.jobs.budget.sheets._groups import Group
from meterbook.jobs.budget.sheets._roles import Columns, first_size
from meterbook.jobs.budget.sheets._rows import RESULTS, SIZES, Roles, Row, read_row, unit_beside
from meterbook.jobs.budget.sheets._sums import ROOT
from meterbook.jobs.budget.sheets._vocabulary import (
    SHARE,
    has,
    is_number,
    words,
)

_NOT_A_FACTOR = SHARE + r"|estimat|mean|nominal|m[eé]di[ao]|note"  # headings of harmless columns
_PART_NAMES = {"u": "standard uncertainty", "dof": "degrees of freedom"}
_FURTHEST = 15  # lines after the last source, within which a number without a label is named


def _cells(lines: dict[int, Line]) -> list[Cell]:
    return [cell for line in lines.values() for cell in line.values()]


@dataclass(frozen=True)
class Layout:
    """One layout of a block's columns.

    Attributes:
        all_roles: Those of every layout, where a block has columns for each calibration point.
        given: Whether the user gave the columns.
        guess: What is a guess in it.
    """

    block: Block
    columns: Columns
    roles: Roles
    all_roles: list[Roles]
    given: bool
    guess: str
    notes: list[str]

    @property
    def last_size(self) -> int:
        """The place of the sizes that are nearest to the total."""
        return [self.roles[part] for part in SIZES if part in self.roles][-1]

    def owns(self, place: int) -> bool:
        """Return whether a place lies in this layout's part of the lines."""
        starts = sorted(map(first_size, self.all_roles))
        nearest = max((start for start in starts if start <= place), default=starts[0])
        return nearest == first_size(self.roles)

    def unused(self) -> list[int]:
        """Return the places of its columns of numbers that play no part."""
        known = self.columns.known
        numeric = {
            *self.columns.sizes,
            *(known[x] for x in ("divisor", "sensitivity", "dof") if x in known),
        }
        used = {place for roles in self.all_roles for place in roles.values()}
        return sorted(filter(self.owns, numeric - used))

    def may_be_a_factor(self, place: int) -> bool:
        """Return whether a column that is not used could stand between the sizes and the total."""
        if "contribution" in self.roles or has(_NOT_A_FACTOR, self.block.title(place)):
            return False
        known = self.columns.known
        is_divisor = place == known.get("divisor") and "u" not in self.roles
        comes_later = place in self.columns.sizes and place > self.last_size
        return is_divisor or comes_later or place == known.get("sensitivity")


class TableAudit:
    """Checks the rows of one budget, and finds the numbers that stand around it."""

    def __init__(self, layout: Layout, group: Group) -> None:
        self.layout = layout
        self.block = layout.block
        self.roles = layout.roles
        self.group = group
        self.audit = Audit(notes=list(layout.notes))
        self.guesses = [layout.guess] if layout.guess else []

    def budget(self) -> Budget | Unchecked:
        """Return the budget with its rows checked, or the reason why it has no total."""
        lines = self.group.sources
        last_size = self.layout.last_size
        place = span([x[last_size] for x in lines.values() if last_size in x] or _cells(lines))
        usual_unit = self._usual_unit()
        rows = {}
        for number in sorted(lines):
            if not (row := read_row(lines[number], self.roles, usual_unit)):
                return Unchecked(place, self._unreadable(number))
            rows[number] = self._named(number, self._past_rounding(lines[number], row))
        if not any(row.term.size for row in rows.values()):
            return Unchecked(
                place, "All its terms are zero, as in a template that is not filled in."
            )

        sources = self._in_one_unit(rows)
        self.audit.place = place
        self.audit.pattern = tuple(source.name for source in sources.values())
        for number, row in rows.items():
            self._check(row, sources[number], list(sources.values()))
        self._check_subtotals(sources)
        self._note_columns()
        self._list_lines_without_size()
        hides_results = [
            row.start == "value" and not row.stated.keys() & RESULTS for row in rows.values()
        ]
        if all(hides_results):
            self.audit.warnings.append(
                "No row proves the reading of the columns by its own arithmetic."
            )
        entries = self._entries()
        return Budget(
            self.audit,
            list(sources.values()),
            entries,
            guess=listed(self.guesses, most=3, show=str),
            knows_dof="dof" in self.roles,
            shows_results=not any(hides_results),
            names_shapes="distribution" in self.roles,
        )

    def _past_rounding(self, line: Line, row: Row) -> Row:
        """Start a row from its result, if that may differ only as an input shows too few digits.

        A table that was exported as it looked may show 0.01 where its author had 0.0133.
        """
        if not row.wrong or row.wrong[0] == "divisor" or not row.within_last_digits(row.wrong[0]):
            return row
        finding = Finding("", "")
        explain(finding, _tries(row), row.stated, row.gives(), row.rounding)
        if any(slip.likely for slip in finding.slips):
            return row
        earlier = SIZES[: SIZES.index(row.wrong[0])]
        return read_row(line, {x: at for x, at in self.roles.items() if x not in earlier}) or row

    def _usual_unit(self) -> str:
        place = first_size(self.roles)
        lines = self.group.sources.values()
        units = Counter(unit_beside(line[place], line) for line in lines if place in line)
        return max(units, key=units.__getitem__, default="")

    def _unreadable(self, number: int) -> str:
        line = self.group.sources[number]
        shown = " | ".join(cell.text for cell in line.values())[:120]
        unsaved = any(cell.value == "" for cell in line.values())
        remedy = "A formula has no value: fill in its inputs, or open the workbook and save it."
        name = _capital(self.block.direction.line_name(number))
        remedy = remedy if unsaved else "Correct it."
        return f"{name} cannot be read ({shown}), so no total is given. {remedy}"

    def _named(self, number: int, row: Row) -> Row:
        place = self.block.direction.line_name(number)
        source = words(row.cells.get("source"))
        return replace(row, term=replace(row.term, name=f"{place} ({source})" if source else place))

    def _in_one_unit(self, rows: dict[int, Row]) -> dict[int, Source]:
        """Return the rows as sources, in the unit of the first whose unit is shown."""
        units = {number: self._unit(number, row) for number, row in rows.items()}
        unit = next(filter(None, units.values()), "")
        factors = {n: conversion(own, unit) if own else 1.0 for n, own in units.items()}
        if None in factors.values():
            self.guesses.append("the rows show units of different kinds")
            factors = dict.fromkeys(factors, 1.0)
        elif all(units.values()):
            self.audit.scale.unit = unit
        if set(factors.values()) != {1.0}:
            self.audit.notes.append(f"The rows are converted to {unit}.")
        sources = {}
        for number, row in rows.items():
            factor = factors[number] or 1.0
            carried, rounding = row.carried()
            name = words(row.cells.get("source"))
            sources[number] = Source(
                row.term, name, factor * row.sensitivity, factor * carried, factor * rounding
            )
        return sources

    def _unit(self, number: int, row: Row) -> str:
        """Return the unit of a row's contribution: its own, or one that nothing has changed."""
        line = self.group.sources[number]
        last = [part for part in SIZES if part in row.stated or part == row.start][-1]
        own = unit_beside(row.cells[last], line)
        if abs(row.sensitivity) != 1:
            return own if last == "contribution" else ""
        return own or row.term.unit

    def _check(self, row: Row, source: Source, sources: list[Source]) -> None:
        audit = self.audit
        name = row.term.name
        right = row.gives()
        for part, printed in row.stated.items():
            audit.checks.append(
                Check(f"{name}: {part}", printed, right[part], row.holds(part), row.cells[part])
            )
        if row.guess:
            self.guesses.append(f"{name} {row.guess}")
            audit.notes.append(f"{_capital(name)} {row.guess}.")
        if row.start != next(part for part in SIZES if part in self.roles):
            why = (
                "It is taken as it stands, since the step before it in its row cannot be followed."
            )
            audit.unchecked.append(Unchecked(str(row.cells[row.start]), why))
        if not row.wrong:
            return

        part = row.wrong[0]
        cell = row.cells[part]
        printed = row.stated[part]
        before = root_sum(x.carried for x in sources)
        after = root_sum(x.contribution if x is source else x.carried for x in sources)
        about = (
            f"the {_PART_NAMES.get(part, part)} of {source.name!r}" if source.name else f"a {part}"
        )
        ours = beside(right[part], printed)
        text = f"{cell}, {about}, is {shortened(printed.text)}, and should be {ours}."
        finding = Finding(
            f"{part} {source.name}", text, cell, effect=after / before if before else None
        )
        audit.findings.append(finding)
        if part == "divisor":  # the row itself shows this slip
            text = f"{name} has the divisor {printed.text}, and needs {row.term.divisor:.3g}"
            finding.slips.append(Slip("wrong divisor", name, text, True))
        else:
            explain(finding, _tries(row), row.stated, right, row.rounding)

    def _check_subtotals(self, sources: dict[int, Source]) -> None:
        for cell, numbers in self.group.subtotals.items():
            assert cell.printed
            computed = root_sum(sources[number].carried for number in numbers)
            self.audit.checks.append(
                Check(f"subtotal {cell.address}", cell.printed, computed, True, cell)
            )
            self.audit.cells.add(cell)

    def _note_columns(self) -> None:
        """Say how each column was taken, and name those of numbers that were not."""
        block = self.block
        lines = self.group.sources.values()
        for part, place in sorted(self.roles.items(), key=lambda role: role[1]):
            name = _capital(block.direction.place_name(place))
            title = " ".join(block.title(place).split())
            named = f"{name}, {title!r}," if title else name
            self.audit.notes.append(f"{named} is the {_PART_NAMES.get(part, part)}.")
            self.audit.cells.update(block.heading.get(place, ()))
            self.audit.cells.update(line[place] for line in lines if place in line)
        why = (
            "are not among the columns that were given"
            if self.layout.given
            else "play no known part"
        )
        for place in self.layout.unused():
            title = " ".join(block.title(place).split())
            about = f"The numbers under {title!r}" if title else "These numbers"
            if cells := [line[place] for line in lines if place in line]:
                self.audit.unchecked.append(Unchecked(span(cells), f"{about} {why}."))
            if self.layout.may_be_a_factor(place):
                self.guesses.append(
                    f"{block.direction.place_name(place)} is not used, and may be a factor"
                )

    def _list_lines_without_size(self) -> None:
        for number, line in self.group.rest.items():
            if labels(line) or any(map(is_number, line.values())):
                continue
            if names_shape(line):
                why = "This source has no size, and is not counted."
                self.audit.unchecked.append(Unchecked(span(list(line.values())), why))
            elif min(self.group.sources) < number < max(self.group.sources):
                text = " ".join(cell.text for cell in line.values())
                name = _capital(self.block.direction.line_name(number))
                self.audit.notes.append(f"{name} has no size, and is not counted: {text!r}.")

    def _entries(self) -> list[Entry]:
        """Return the numbers around the sources, first those in line with the results."""
        direction = self.block.direction
        last_size = self.layout.last_size
        headings = [cell for cells in self.block.heading.values() for cell in cells]
        body = {*_cells(self.group.sources), *headings}
        last_source = max(self.group.sources)
        first_u = next((n for n, line in self.group.rest.items() if "u" in labels(line)), 0)
        found = []
        for entry in entries([*_cells(self.group.rest), *self.block.around], body):
            assert entry.cell
            line, place = direction.line(entry.cell), direction.place(entry.cell)
            is_near = entry.key or line <= last_source + _FURTHEST
            if is_near and (self.layout.owns(place) or entry.key == "p"):
                found.append((place != last_size, self._placed(entry, line, place)))
            if not entry.key and place == last_size and line < first_u:
                self.guesses.append(f"{entry.cell.address} is not counted, and may be a source")
        return [entry for _, entry in sorted(found, key=lambda pair: pair[0])]

    def _placed(self, entry: Entry, line: int, place: int) -> Entry:
        """Return an entry with what its position says of it."""
        layout = self.layout
        sources = self.group.sources
        if entry.key == "u" and entry.guess and place == self.roles.get("dof"):
            return replace(entry, key="dof", guess="")
        if _is_beyond_us(entry):
            return replace(entry, guess="its formula was not followed")
        if entry.key == "u" and min(sources) < line < max(sources):
            return replace(entry, guess="it stands among the sources, as a subtotal would")
        if place == layout.last_size:
            return replace(entry, guess="")
        if entry.key == "u" and place in layout.columns.sizes and place < first_size(self.roles):
            return replace(entry, guess="it does not stand under the results")
        return entry


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _is_beyond_us(entry: Entry) -> bool:
    """Return whether a total has a formula that may do more than the rows show."""
    formula = entry.cell.formula if entry.cell else ""
    return bool(ROOT.search(formula) if entry.key == "u" else entry.key == "U" and formula)


def _tries(row: Row) -> Iterator[Try]:
    """Yield the slips within one row. Digits may be exchanged in its value or in its u."""
    term = row.term
    for written in (term, replace(term, digits=f"{term.u:.4g}")):
        for kind, text, factor in term_slips(written, {"sensitivity": row.sensitivity}):
            for in_u in (True, False):
                yield Try(kind, term.name, text, row.gives(factor, in_u=in_u))
