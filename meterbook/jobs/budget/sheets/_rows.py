"""One source's line in a table of values, and the proof of it by its own arithmetic.

u = value / divisor,   contribution = sensitivity × u
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from meterbook.files import Cell, Printed
from meterbook.jobs.budget._audit import DIVISORS, Term, rounding_of
from meterbook.jobs.budget.sheets._blocks import Line
from meterbook.jobs.budget.sheets._vocabulary import Distribution, is_blank, unit_in, words

Roles = Mapping[str, int]  # the place of each part in a line
SIZES = ("value", "u", "contribution")  # each follows from the one before
RESULTS = SIZES[1:]
_USUAL_K = (1, 2, 1.96, 3)
_UNSEEN_DIVISOR = 0.002  # a divisor that is not shown may have been 1.73 for √3
_UNIT_STEPS = (1e-6, 1e-3, 0.01, 100, 1e3, 1e6)


@dataclass(frozen=True)
class Row:
    """A line that has been read.

    Attributes:
        cells: Its cells, by their parts.
        start: The part from which its arithmetic is followed: the value, if that can be used.
        stated: The numbers that are checked, by their parts.
        rounding: For each of those, how far the rounding of its inputs can move it, as a fraction.
        guess: What was assumed about it, if its own numbers do not prove that.
    """

    cells: Mapping[str, Cell]
    start: str
    term: Term
    sensitivity: float = 1.0
    stated: Mapping[str, Printed] = field(default_factory=dict)
    rounding: Mapping[str, float] = field(default_factory=dict)
    guess: str = ""

    def gives(self, factor: float = 1.0, *, in_u: bool = True) -> dict[str, float]:
        """Return the row's numbers, with a slip that multiplies u, or only the contribution."""
        u = self.term.u
        contribution = factor * u * abs(self.sensitivity)
        return {
            "divisor": self.term.divisor,
            "u": factor * u if in_u else u,
            "contribution": contribution,
        }

    def holds(self, part: str, *, up: bool = True) -> bool:
        rounded_up = up and part in RESULTS
        return self.stated[part].agrees(self.gives()[part], self.rounding[part], up=rounded_up)

    def within_last_digits(self, part: str) -> bool:
        """Return whether a result would hold, if each input of one digit had been rounded to it."""
        parts = [self.start, "sensitivity"] if part == "contribution" else [self.start]
        inputs = [_number(self.cells.get(name)) for name in parts]
        coarse = [x for x in inputs if x and x.digits == 1 and x.number % 1]
        slack = sum((x.high - x.low) / 2 / x.number for x in coarse)
        return self.stated[part].agrees(self.gives()[part], self.rounding[part] + slack)

    @property
    def wrong(self) -> list[str]:
        return [part for part in self.stated if not self.holds(part)]

    def carried(self) -> tuple[float, float]:
        """Return the contribution that the sheet itself takes into its sum, and its rounding."""
        if shown := self.stated.get("contribution"):
            return shown.number, (shown.high - shown.low) / 2
        if "u" in self.stated:
            u = self.stated["u"].number
        elif "divisor" in self.wrong:
            u = self.term.size / (self.stated["divisor"].number or 1)
        else:
            u = self.term.u
        contribution = u * abs(self.sensitivity)
        return contribution, contribution * self.rounding["contribution"]


def read_row(line: Line, roles: Roles, usual_unit: str | None = None) -> Row | None:
    """Return a line under one layout of the columns, or None if it gives no contribution.

    Where a step cannot be read, or fails on a guess, the row starts from the step's result.
    """
    cells = {part: line[place] for part, place in roles.items() if not is_blank(line.get(place))}
    starts = [part for part in SIZES if _number(cells.get(part))]
    rows = [row for part in starts if (row := _from(part, cells, roles, line))]
    for row, later in itertools.pairwise(rows):
        failed = later.start in row.wrong
        if not (failed and (row.guess or _may_change_unit(row, later.start, usual_unit))):
            return replace(row, guess="" if later.start in row.stated and not failed else row.guess)
    return rows[-1] if rows else None


def _number(cell: Cell | None) -> Printed | None:
    printed = cell.printed if cell else None
    return abs(printed) if printed and math.isfinite(printed.number) else None


def _from(start: str, cells: Mapping[str, Cell], roles: Roles, line: Line) -> Row | None:
    size = _number(cells[start])
    assert size
    sensitivity, guess = _sensitivity(start, cells, roles)
    if sensitivity is None or (
        start == "value" and "divisor" in cells and not _number(cells["divisor"])
    ):
        return None
    later = SIZES[SIZES.index(start) + 1 :]
    stated = {part: x for part in later if (x := _number(cells.get(part)))}
    dof = cells["dof"].printed if "dof" in cells else None
    distribution = Distribution.read(words(cells.get("distribution")), words(cells.get("source")))
    term = Term(
        "",
        size.number,
        shape=distribution.shape,
        dof=dof.number if dof and dof.number > 0 else math.inf,
        digits=size.text,
        unit=unit_beside(cells[start], line),
        cell=cells[start],
    )
    of_u = rounding_of(size) + 1e-6
    row = Row(cells, start, term, sensitivity.number, stated, guess=guess)
    if start != "value":
        return _rounded(row, of_u, sensitivity)
    variants = [_rounded(x, of_u + more, sensitivity) for x, more in _divided(row, distribution)]
    return min(variants, key=lambda x: len(x.wrong))


def _sensitivity(start: str, cells: Mapping[str, Cell], roles: Roles) -> tuple[Printed | None, str]:
    """Return a row's sensitivity, or None if it cannot be read; and what was guessed."""
    one = Printed("1", 1, 1, 1)
    if start == "contribution" or "sensitivity" not in roles:
        return one, ""
    if "sensitivity" not in cells:
        return one, "has no sensitivity, which is taken as 1"
    cell = cells["sensitivity"]
    return (cell.printed.times(1 / cell.scale) if cell.printed and _number(cell) else None), ""


def _rounded(row: Row, of_u: float, sensitivity: Printed) -> Row:
    shown_u = row.stated.get("u")
    of_contribution = of_u + rounding_of(sensitivity) + (rounding_of(shown_u) if shown_u else 0)
    return replace(row, rounding={"divisor": 0.0, "u": of_u, "contribution": of_contribution})


def _divided(row: Row, distribution: Distribution) -> list[tuple[Row, float]]:
    """Return the row with each divisor that it may rightly have, and that divisor's rounding."""

    def over(divisor: float, **changes: object) -> Row:
        return replace(row, term=replace(row.term, divisor=divisor), **changes)  # type: ignore[arg-type]

    shown = _number(row.cells.get("divisor"))
    if shown is None:
        if distribution.binding:
            return [(over(x), _UNSEEN_DIVISOR) for x in distribution.divisors]
        n = [math.sqrt(row.term.dof + 1)] if math.isfinite(row.term.dof) else []
        usual = [*distribution.divisors, *_USUAL_K, *n]
        usual += DIVISORS.values() if "distribution" not in row.cells else ()
        guess = f"has no divisor, which is taken as {usual[0]:.3g}"
        return [(over(x, guess=guess), _UNSEEN_DIVISOR) for x in usual]

    # The cell may hold what is under the root: 3 for √3, or the number of readings.
    meant = [shown.number]
    if shown.number % 1 == 0 and shown.number >= 3:
        meant.append(math.sqrt(shown.number))
    if not distribution.binding and not any(map(distribution.admits, meant)):
        row = replace(row, term=replace(row.term, shape="normal"))
        distribution = Distribution()
    variants = []
    for divisor in filter(distribution.admits, meant):
        exact = Printed(shown.text, divisor, divisor, divisor)
        stated = {"divisor": exact, **row.stated} if distribution.divisors else row.stated
        variants.append((over(divisor, stated=stated), rounding_of(shown)))
    if variants or not distribution.divisors:
        return variants or [(over(1, guess=f"has the divisor {shown.text}, which is below 1"), 0)]
    wrong = replace(shown, low=shown.number, high=shown.number)
    return [(over(distribution.divisors[0], stated={"divisor": wrong, **row.stated}), 0)]


def _may_change_unit(row: Row, result: str, usual_unit: str | None) -> bool:
    """Return whether a step may fail only because its result is in another unit than its start."""
    unit = row.term.unit
    other = row.cells[result].unit
    if not (unit or other) or (unit == other and unit):
        return False
    ratio = row.stated[result].number / (row.gives()[result] or 1)
    by_a_prefix = any(math.isclose(ratio, step, rel_tol=0.05) for step in _UNIT_STEPS)
    converts = abs(row.sensitivity) != 1  # then the sensitivity should hold the change of unit
    return by_a_prefix or (usual_unit is not None and unit != usual_unit and not converts)


def unit_beside(cell: Cell, line: Line) -> str:
    """Return the unit in a cell, or in the next one of its line."""
    place = next(place for place, other in line.items() if other is cell)
    text = words(line.get(place + 1))
    is_letter_of_shape = text in ("A", "B", "N", "R", "T", "U", "t", "Ts")  # or of the type, A or B
    return cell.unit or ("" if is_letter_of_shape else unit_in(text))
