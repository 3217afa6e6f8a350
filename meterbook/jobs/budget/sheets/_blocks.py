"""A sheet cut into blocks, from one heading to the next. Each keeps its own totals."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, pairwise

from meterbook.files import Cell, Sheet
from meterbook.jobs.budget._audit import DIVISORS
from meterbook.jobs.budget.sheets._arrangement import Direction
from meterbook.jobs.budget.sheets._vocabulary import (
    PARTS,
    SUM,
    has,
    is_number,
    lacks_value,
    shape_in_words,
    total_named,
    words,
)

Line = dict[int, Cell]  # by place
_HEADING_LINES = 3


@dataclass
class Block:
    """Lines under one heading.

    Attributes:
        heading: The cells of the heading, at each place.
        lines: Those in which sources may stand, by number.
        around: Further cells, among which its totals may stand.
    """

    direction: Direction
    heading: dict[int, list[Cell]]
    lines: dict[int, Line]
    around: list[Cell] = field(default_factory=list)

    def title(self, place: int) -> str:
        """Return the heading of a place, with a line of text for each of its cells."""
        return "\n".join(cell.text for cell in self.heading.get(place, ()))

    def headed(self, part: str, place: int) -> bool:
        return has(PARTS[part], self.title(place))

    @cached_property
    def full(self) -> dict[int, Line]:
        """The clear sources: lines with over half as many numbers as the fullest."""
        unlabelled = {n: line for n, line in self.lines.items() if not is_total(line)}
        most = max(map(weight, unlabelled.values()), default=0)
        return {n: line for n, line in unlabelled.items() if 2 * weight(line) > most}

    @property
    def cells(self) -> list[Cell]:
        return [cell for line in self.lines.values() for cell in line.values()]


def weight(line: Line) -> int:
    """Count the signs of a source in a line: its numbers, and the name of a distribution."""
    numbers = sum(is_number(cell) or lacks_value(cell) for cell in line.values())
    return numbers + (numbers > 0 and names_shape(line))


def names_shape(line: Line) -> bool:
    return any(shape_in_words(words(cell)) for cell in list(line.values())[1:])


def labels(line: Line) -> set[str]:
    """Return the totals that a line's texts name."""
    return {total_named(words(cell)) for cell in line.values()} - {""}


def is_total(line: Line) -> bool:
    """Return whether a line is a total by its label. A source may have such words in its name."""
    if has(SUM, words(next(iter(line.values())))):
        return True
    bounded = any(shape_in_words(words(cell)) in DIVISORS for cell in line.values())
    numbers = sum(map(is_number, line.values()))
    return bool(labels(line)) and not bounded and numbers <= len(labels(line)) + 1


def lines_of(cells: Iterable[Cell], direction: Direction) -> dict[int, Line]:
    lines: dict[int, Line] = {}
    for cell in sorted(cells, key=lambda x: (direction.line(x), direction.place(x))):
        lines.setdefault(direction.line(cell), {})[direction.place(cell)] = cell
    return lines


def islands(sheet: Sheet) -> Iterator[list[Cell]]:
    """Yield the cells of each run of rows that has no empty row."""
    for _, run in groupby(enumerate(sheet.rows), key=lambda pair: pair[1] - pair[0]):
        yield [cell for _, row in run for cell in sheet.rows[row].values()]


def has_shapes_across(cells: list[Cell]) -> bool:
    """Return whether one row names more distributions than the others, and more than one."""
    per_row = Counter(cell.row for cell in cells if shape_in_words(words(cell)))
    most, second, *_ = *sorted(per_row.values(), reverse=True), 0, 0
    return most > max(2 * second, 1)


def find_blocks(lines: dict[int, Line], direction: Direction) -> list[Block]:
    """Cut lines at each heading. The first block has what comes before any heading."""
    blocks = [Block(direction, {}, {})]
    headings = _headings(lines)
    for number, line in lines.items():
        if number not in headings:
            blocks[-1].lines[number] = line
            continue
        if blocks[-1].lines or len(blocks) == 1:
            blocks.append(Block(direction, {}, {}))
        for place, cell in line.items():
            blocks[-1].heading.setdefault(place, []).append(cell)
    _hand_totals_down(blocks)
    return [part for block in blocks for part in _side_by_side(block)]


def _headings(lines: dict[int, Line]) -> set[int]:
    """Return the lines of text that stand over the numbers of at least two lines."""
    found: set[int] = set()
    texts: list[int] = []  # the lines without numbers since the last one with some
    numbers = list(lines)
    for index, number in enumerate(numbers):
        line = lines[number]
        if not any(is_number(x) or lacks_value(x) for x in line.values()):
            texts.append(number)
            continue
        candidates = [n for n in texts if len(lines[n]) > 1 and not _is_source(lines[n])]
        candidates = candidates[-_HEADING_LINES:]
        titled = {place for n in candidates for place, x in lines[n].items() if words(x)}
        places = [place for place, cell in line.items() if is_number(cell)]
        goes_on = any(weight(lines[n]) for n in numbers[index + 1 : index + 4])
        if goes_on and 2 * len(titled.intersection(places)) >= len(places) > 0:
            found.update(n for n in candidates if candidates[-1] - n < _HEADING_LINES)
        texts = []
    return found


def _is_source(line: Line) -> bool:
    """Return whether a line without numbers is a source or a total that lacks them."""
    return names_shape(line) or (len(line) < 3 and bool(labels(line)) and not _names_parts(line))


def _names_parts(line: Line) -> bool:
    return has(PARTS["source"], " ".join(map(words, line.values())))


def _hand_totals_down(blocks: list[Block]) -> None:
    """If a sheet has its totals above the headings, give each block those that precede it."""

    def totals(block: Block) -> list[int]:
        return [n for n, line in block.lines.items() if is_total(line)]

    def has_u(block: Block) -> bool:
        return any("u" in labels(block.lines[n]) for n in totals(block))

    if len(blocks) < 2 or not has_u(blocks[0]) or len(blocks[0].full) > len(totals(blocks[0])) + 3:
        return
    if has_u(blocks[-1]):
        return
    for before, block in pairwise(blocks):
        block.around = [x for n in totals(before) for x in before.lines.pop(n).values()]


def _side_by_side(block: Block) -> list[Block]:
    """Split a block whose whole heading is repeated further along."""
    places = sorted(block.heading)
    titles = [block.title(place) for place in places]
    starts = [i for i in range(len(titles) - 2) if titles[i : i + 3] == titles[:3]]
    if len(starts) < 2:
        return [block]
    edges = [0, *(places[i] for i in starts[1:]), float("inf")]
    parts = []
    for low, high in pairwise(edges):
        heading = {place: x for place, x in block.heading.items() if low <= place < high}
        cells = [x for x in block.cells if low <= block.direction.place(x) < high]
        around = [x for x in block.around if low <= block.direction.place(x) < high]
        parts.append(Block(block.direction, heading, lines_of(cells, block.direction), around))
    return parts


def block_in_range(cells: list[Cell], first: int, last: int, direction: Direction) -> Block:
    """Return the block whose sources the user has said to be the lines from first to last."""
    lines = lines_of(cells, direction)
    inside = {n: line for n, line in lines.items() if first <= n <= last}
    start = next((n for n, line in inside.items() if weight(line)), None)
    blocks = find_blocks(lines, direction)
    whole = next((block for block in blocks if start in block.lines), None)
    if start is None or whole is None:
        return Block(direction, {}, {})
    outside = {n: line for n, line in whole.lines.items() if n > last}
    next_source = min(
        (n for n in outside if n in whole.full and _follows_total(n, outside)), default=None
    )
    after = [
        x
        for n, line in outside.items()
        if next_source is None or n < next_source
        for x in line.values()
    ]
    own = {n: line for n, line in inside.items() if n >= start}
    return Block(direction, whole.heading, own, after + whole.around)


def _follows_total(number: int, lines: dict[int, Line]) -> bool:
    return any("u" in labels(line) for n, line in lines.items() if n < number)
