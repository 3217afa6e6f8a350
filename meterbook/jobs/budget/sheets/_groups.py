"""The lines of a block, sorted into the sources of each budget and what follows them."""

from dataclasses import dataclass, field

from meterbook.files import Cell
from meterbook.jobs.budget.sheets._blocks import Block, Line, is_total, labels, names_shape, weight
from meterbook.jobs.budget.sheets._budget import Source, is_their_total
from meterbook.jobs.budget.sheets._rows import SIZES, Roles, read_row
from meterbook.jobs.budget.sheets._vocabulary import has, is_blank, is_number, shape_of, words

_SUBTOTAL = r"sub[- ]?total|zwischen|sous-total"


@dataclass
class Group:
    """The lines of one budget, by number.

    Attributes:
        rest: The lines that are not sources.
        total: The cell that is their root sum of squares, if one is.
        closed: Whether a combined uncertainty has come, so that a further source begins anew.
        subtotals: Each with the numbers of the lines that it sums.
    """

    sources: dict[int, Line] = field(default_factory=dict)
    rest: dict[int, Line] = field(default_factory=dict)
    total: Cell | None = None
    closed: bool = False
    subtotals: dict[Cell, list[int]] = field(default_factory=dict)


class Grouping:
    """A block under one layout of its columns. If its lines are ``binding``, it is one budget."""

    def __init__(self, block: Block, roles: Roles, *, binding: bool = False) -> None:
        self.block = block
        self.roles = roles
        self.binding = binding
        rows = {number: read_row(line, roles) for number, line in block.lines.items()}
        self._read = {
            n: Source(x.term, "", x.sensitivity, *x.carried()) for n, x in rows.items() if x
        }
        labelled = any(is_total(line) and "u" in labels(line) for line in block.lines.values())
        # In a bare list of names and sizes, a total without a label looks like one more source.
        self._is_bare_list = len(roles) < 3 and not labelled

    def groups(self) -> list[Group]:
        """Split the block after each total, unless those are subtotals."""
        groups = [Group()]
        thin: list[int] = []  # lines with a size and little else: sources, or something unknown
        for number, line in self.block.lines.items():
            group = groups[-1]
            kind = self._kind(number, line)
            if self._closes(group, thin, line, kind):
                group.rest[number] = line
                group.closed = True
                thin.clear()
            elif kind == "source" or (kind == "thin" and self.binding):
                if group.closed:
                    groups.append(group := Group())
                self._take(group, thin)
                group.sources[number] = line
            else:
                group.rest[number] = line
                if kind == "thin" and not group.closed:
                    thin.append(number)
        return [self._joined(groups)] if self.binding or self._are_parts(groups) else groups

    def _kind(self, number: int, line: Line) -> str:
        """Return what a line looks like: "source", the "label" of a total, "thin" or "text"."""
        is_full = number in self.block.full
        sizes = [line.get(self.roles[part]) for part in SIZES if part in self.roles]
        if is_total(line) or (labels(line) and not is_full):
            return "label"
        if not weight(line) or all(map(is_blank, sizes)):
            return "text"
        if (
            is_full
            or names_shape(line)
            or shape_of(words(line.get(self.roles.get("distribution", 0))))
        ):
            return "source"
        return "thin" if number in self._read else "text"

    def _closes(self, group: Group, thin: list[int], line: Line, kind: str) -> bool:
        """Return whether a line is a group's total. Thin lines that it includes become sources."""
        if group.closed or not group.sources:
            return False
        if kind == "source":
            if self._is_bare_list and len(group.sources) > 1:
                group.total = self.total_in(line, [*group.sources], digits=3)
            return group.total is not None
        group.total = self.total_in(line, [*group.sources])
        if not group.total and thin:
            group.total = self.total_in(line, [*group.sources, *thin])
            if group.total:
                self._take(group, thin)
        return group.total is not None or (kind == "label" and "u" in labels(line))

    @staticmethod
    def _take(group: Group, thin: list[int]) -> None:
        for number in thin:
            group.sources[number] = group.rest.pop(number)
        thin.clear()

    def total_in(self, line: Line, numbers: list[int], digits: int = 2) -> Cell | None:
        """Return the cell of a line that is the root sum of squares of some others, if one is."""
        sources = [self._read[number] for number in numbers if number in self._read]
        cells = (
            x for x in line.values() if is_number(x) and x.printed and x.printed.digits >= digits
        )
        return next((cell for cell in cells if is_their_total(cell.printed, sources)), None)

    def is_proved_by_total(self, group: Group) -> bool:
        """Return whether a group's total can hardly be a coincidence in a table of data."""
        sizes = [self._read[number].carried for number in group.sources if number in self._read]
        total = group.total
        direction = self.block.direction
        if not total or not total.printed or len(sizes) < 2:
            return False
        if total.printed.agrees(max(sizes)):
            return False  # any copy of the largest would pass for the total
        if "u" in labels(self.block.lines[direction.line(total)]):
            return True
        last_size = [self.roles[part] for part in SIZES if part in self.roles][-1]
        just_after = direction.line(total) - max(group.sources) <= 3
        return just_after and direction.place(total) == last_size and total.printed.digits > 2

    def _are_parts(self, groups: list[Group]) -> bool:
        """Return whether several groups are the parts of one budget."""
        if len(groups) < 2:
            return False
        first, last = groups[0].rest.values(), groups[-1].rest.values()
        says_so = any(has(_SUBTOTAL, words(cell)) for line in first for cell in line.values())
        one_more_u = sum("u" in labels(x) for x in last) > max(
            sum("u" in labels(x) for x in first), 1
        )
        everything = [number for group in groups for number in group.sources]
        return says_so or one_more_u or any(self.total_in(line, everything) for line in last)

    def _joined(self, groups: list[Group]) -> Group:
        """Return one budget, in which the total of each part is a subtotal."""
        if len(groups) == 1:
            return groups[0]
        whole = Group()
        for group in groups:
            whole.sources |= group.sources
            whole.rest |= group.rest
            if group.total:
                whole.subtotals[group.total] = list(group.sources)
                del whole.rest[self.block.direction.line(group.total)]
        totals = (self.total_in(line, list(whole.sources)) for line in whole.rest.values())
        whole.total = next(filter(None, totals), None)
        return whole
