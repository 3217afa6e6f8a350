"""Which column of a block plays which part.

The distribution, divisor, sensitivity and degrees of freedom are known by their headings or their
contents. Among the other numbers, the rows' own arithmetic shows which follows from which.
"""

from collections.abc import Callable, Iterator
from itertools import combinations

from meterbook.files import Cell
from meterbook.jobs.budget._audit import DIVISORS
from meterbook.jobs.budget.sheets._blocks import Block
from meterbook.jobs.budget.sheets._rows import RESULTS, SIZES, Roles, read_row
from meterbook.jobs.budget.sheets._vocabulary import (
    SHARE,
    has,
    is_blank,
    is_number,
    shape_in_words,
    shape_of,
    words,
)

_REACH = 4  # columns of numbers to the right of a size, within which its result stands
_SAMPLE = 25  # lines that are asked for proof


class Columns:
    """The columns of a block.

    Attributes:
        known: The parts that are known by their headings or their contents.
        sizes: The other columns of numbers, from the left.
    """

    def __init__(self, block: Block) -> None:
        self.block = block
        self._lines = list(block.full.values())[:_SAMPLE]
        places = sorted({place for line in self._lines for place in line})
        numeric = [x for x in places if self._most(x, is_number) and not self._counts_lines(x)]
        self.known: dict[str, int] = {}
        self._take("distribution", places, self._is_distribution)
        self._take("sensitivity", numeric, lambda x: self._only_headed("sensitivity", x))
        self._take("divisor", self._most_numbers_first(numeric), self._is_divisor)
        self._take("dof", places, self._is_dof)
        texts = [x for x in places if x not in numeric]
        self._take("source", sorted(texts, key=self._fit_for_names, reverse=True), self._has_names)
        spare_divisors = [x for x in numeric if self._only_headed("divisor", x)]
        self.sizes = [x for x in numeric if x not in [*self.known.values(), *spare_divisors]]

    def _take(self, part: str, places: list[int], test: Callable[[int], bool]) -> None:
        free = (x for x in places if x not in self.known.values() and test(x))
        if (place := next(free, None)) is not None:
            self.known[part] = place

    def _cells(self, place: int) -> list[Cell]:
        return [line[place] for line in self._lines if not is_blank(line.get(place))]

    def _most(self, place: int, test: Callable[[Cell], object]) -> bool:
        cells = self._cells(place)
        return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)

    def _numbers(self, place: int) -> list[float]:
        return [cell.printed.number for cell in self._cells(place) if cell.printed]

    def _most_numbers_first(self, places: list[int]) -> list[int]:
        return sorted(places, key=lambda x: -sum(map(is_number, self._cells(x))))

    def _counts_lines(self, place: int) -> bool:
        numbers = self._numbers(place)
        is_first = place == min(min(line) for line in self._lines)
        return is_first and numbers == list(range(1, len(numbers) + 1))

    def _only_headed(self, part: str, place: int) -> bool:
        return self.block.headed(part, place) and not self.block.headed("contribution", place)

    def _is_distribution(self, place: int) -> bool:
        named = shape_of if self.block.headed("distribution", place) else shape_in_words
        return 2 * sum(bool(named(words(x))) for x in self._cells(place)) > len(self._lines)

    def _is_divisor(self, place: int) -> bool:
        """By its heading; or in any language, if it has √3 and nothing but divisors."""
        numbers = self._numbers(place)
        roots = [x for x in numbers if abs(x / DIVISORS["rectangular"] - 1) < 0.002]
        by_contents = bool(roots) and all(1 <= x <= 5 for x in numbers)
        return self._only_headed("divisor", place) or by_contents

    def _is_dof(self, place: int) -> bool:
        numbers = self._numbers(place)
        return self.block.headed("dof", place) and bool(numbers) and min(numbers) >= 1

    def _has_names(self, place: int) -> bool:
        return self._most(place, words)

    def _fit_for_names(self, place: int) -> tuple[int, bool, int]:
        different = len({words(cell) for cell in self._cells(place)})
        return different, self.block.headed("source", place), -place

    def proved(self) -> list[Roles]:
        """Return the layout that the rows prove best, and any like it further along the lines."""
        scored = [
            (self._proof(x), self._headed(x), -self._width(x), i, x)
            for i, x in enumerate(self._candidates())
        ]
        found: list[Roles] = []
        taken: set[int] = set()
        for proof, *_, roles in sorted(
            scored, key=lambda x: (x[0], x[1], x[2], -x[3]), reverse=True
        ):
            own = {roles[part] for part in SIZES if part in roles}
            alike = not found or (
                roles.keys() == found[0].keys() and self._width(roles) == self._width(found[0])
            )
            if proof and alike and taken.isdisjoint(own):
                found.append(roles)
                taken |= own
        return sorted(found, key=first_size)

    def _candidates(self) -> Iterator[Roles]:
        """Yield the short chains of sizes from left to right, and the one that is headed."""
        divides = "divisor" in self.known or "distribution" in self.known
        for i, first in enumerate(self.sizes):
            later = self.sizes[i + 1 : i + 1 + _REACH]
            chains = [{"u": first, "contribution": last} for last in later]
            if divides:
                yield from (self.known | {"value": first, "u": u} for u in later)
                chains += [{"value": first, "contribution": last} for last in later]
                chains += [
                    {"value": first, "u": u, "contribution": x} for u, x in combinations(later, 2)
                ]
            for chain in chains:
                yield from self._with_sensitivity(chain, later)
        if len(headed := self.by_headings()) > 1:
            yield self.known | headed

    def _with_sensitivity(self, chain: dict[str, int], others: list[int]) -> Iterator[Roles]:
        if "sensitivity" in self.known:
            yield self.known | chain
            return
        for place in others if self.known.keys() & {"divisor", "distribution"} else ():
            if place not in chain.values() and not has(SHARE, self.block.title(place)):
                yield self.known | chain | {"sensitivity": place}

    def by_headings(self) -> dict[str, int]:
        """Return the sizes that the headings name. The more telling headings choose first."""
        found: dict[str, int] = {}
        for part in reversed(SIZES):
            free = [x for x in self.sizes if x not in found.values() and self.is_headed(part, x)]
            if free:
                found[part] = free[0]
        return found

    def is_headed(self, part: str, place: int) -> bool:
        return self.block.headed(part, place) and not has(SHARE, self.block.title(place))

    def _headed(self, roles: Roles) -> int:
        return sum(self.is_headed(part, roles[part]) for part in SIZES if part in roles)

    def _width(self, roles: Roles) -> int:
        return max(roles[part] for part in SIZES if part in roles) - first_size(roles)

    def _proof(self, roles: Roles) -> int:
        """Count the results that hold. Each step must hold in most rows, or have its headings."""
        parts = [part for part in SIZES if part in roles]
        rows = [read_row(line, roles) for line in self._lines]
        sized = [row for row in rows if row and row.term.size]
        all_headed = self._headed(roles) == len(parts)
        proof = 0
        for part in parts[1:]:
            held = [
                x
                for x in sized
                if x.start == parts[0] and part in x.stated and x.holds(part, up=False)
            ]
            # Numbers of one digit, or all alike, would hold by chance.
            telling = [row.stated[part] for row in held if row.stated[part].digits > 1]
            varies = len({printed.number for printed in telling}) > 1
            if not (held and (all_headed or (varies and 2 * len(held) > len(sized)))):
                return 0
            proof += len(held)
        return proof

    def unproved(self) -> list[Roles]:
        """Return the layouts with one column of sizes, those that a heading names first."""
        headed = self.by_headings()
        if "divisor" not in self.known and "distribution" not in self.known and "value" in headed:
            headed = {"u": headed["value"]} | {x: headed[x] for x in RESULTS if x in headed}
        named = [self._single(part, headed[part]) for part in reversed(SIZES) if part in headed]
        return named + [self._single(part, x) for x in self.sizes for part in ("u", "contribution")]

    def _single(self, part: str, place: int) -> Roles:
        unused = {"value": (), "u": ("divisor",), "contribution": ("divisor", "sensitivity")}[part]
        return {key: x for key, x in self.known.items() if key not in unused} | {part: place}


def first_size(roles: Roles) -> int:
    return min(roles[part] for part in SIZES if part in roles)


def join_merged(block: Block) -> list[str]:
    """Move the numbers that merged cells have left beside their heading's column. Return notes."""
    notes = []
    lines = list(block.full.values())
    for place in sorted({x for line in lines for x in line} - block.heading.keys()):
        having = [line for line in lines if place in line]
        headed = [x for x in (place - 1, place + 1) if x in block.heading]
        free = [x for x in headed if all(x not in line for line in having)]
        if len(free) == 1:
            names = map(block.direction.place_name, (place, free[0]))
            notes.append("What stands in {} is read as part of {}.".format(*names))
            for line in having:
                line[free[0]] = line.pop(place)
    return notes
