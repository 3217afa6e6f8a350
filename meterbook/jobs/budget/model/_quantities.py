"""A model's inputs in SI, each with the terms of its uncertainty."""

import math
import re
from dataclasses import dataclass, field, replace

from helpers._display import listed
from helpers.errors import InputError
from helpers.uncertainty import type_a
from meterbook.files import Printed, split_quantity, split_statement
from meterbook.jobs.budget._audit import DIVISORS, Term, rounding_of
from meterbook.jobs.budget._measures import Measure, measure
from meterbook.jobs.budget.model._description import Input

FRACTIONS = {"%": 0.01, "ppm": 1e-6}


@dataclass
class Quantity:
    """An input.

    Attributes:
        number: Its value in the ``unit`` that it was written in.
        digits: That value as it was written; empty for a mean of readings.
    """

    number: float
    unit: str
    digits: str
    measure: Measure
    terms: list[Term] = field(default_factory=list)

    @property
    def value(self) -> float:
        """Its value in SI."""
        return self.number * self.measure.size + self.measure.zero

    @property
    def rounding(self) -> float:
        """How far its value may have been rounded, in its own unit."""
        return abs(self.number) * rounding_of(Printed.read(self.digits)) if self.digits else 0.0


def quantity(name: str, given: Input, notes: list[str]) -> Quantity:
    """Read one input, and note how it was read."""
    where = f"input.{name}"
    if (given.value is None) != bool(given.readings) or (given.dof and len(given.u) != 1):
        raise InputError(f"{where}: give either value or readings, and dof only beside a single u.")
    if len(given.readings) == 1:
        raise InputError(f"{where}: one reading shows no scatter. Give more, or a value and its u.")

    mean = type_a(given.readings) if given.readings else None
    number, unit = (mean.value, "") if mean else split_quantity(given.value, where)
    unit = unit or given.unit
    digits = "" if mean else f"{number:.12g}"
    x = Quantity(number, unit, digits, measure(unit, where) if unit else Measure())
    notes.append(_reading(name, x, given))

    if mean:
        root_n = math.sqrt(len(given.readings))
        label = f"{name}, readings" if given.u else name
        x.terms.append(Term(label, mean.u * root_n, root_n, dof=len(given.readings) - 1))
    several = len(given.u) + len(x.terms) > 1
    for i, part in enumerate(given.u, start=1):
        term = _term(str(part.u), x, f"{where}.u", bare_allowed=bool(given.unit))
        label = f"{name}, {part.name or i}" if several or part.name else name
        x.terms.append(replace(term, name=label, dof=part.dof or given.dof or math.inf))
    x.terms = [replace(term, unit=x.unit, unit_in_si=x.measure.size) for term in x.terms]
    return x


def _reading(name: str, x: Quantity, given: Input) -> str:
    text = f"{name} is {x.number:.12g} {x.unit}".strip()
    if given.u:
        text += f", with u from {listed((part.u for part in given.u), show=str)}"
    if x.measure.zero:
        text += f". That is a temperature, {x.value:.6g} K: give a difference in K"
    if re.search(r"(?i)\b(rpm|rps|rev|turn|cycle)", x.unit):
        text += ". A revolution counts as 1: where its angle is meant, write 2 * pi in the model"
    if re.search(r"(?i)\b(gal|gp[smhd]\b|mgd\b)", x.unit) and not re.search(r"(?i)imp|uk", x.unit):
        text += ". Gallons are taken as US gallons"
    return f"{text}."


def _term(written: str, x: Quantity, where: str, *, bare_allowed: bool) -> Term:
    """Return a component such as '4 mm k=2', in the unit of its input, and yet without a name."""
    statement = split_statement(written)
    text = statement.text
    shape = statement.shape or "normal"
    size, unit = split_quantity(statement.size, where)
    divisor = (
        DIVISORS.get(shape, 1.0) if statement.k is None else _coverage_factor(statement.k, where)
    )
    if size < 0 or divisor < 1:
        raise InputError(f"{where}: in {text!r}, give a size of 0 or more and k of 1 or more.")

    if unit in FRACTIONS and (statement.of_reading or unit != x.unit):
        factor = abs(x.number) * FRACTIONS[unit]
    elif not unit and (bare_allowed or not x.unit or not size):
        factor = 1.0
    else:
        own = measure(unit, where)
        if not (x.unit and unit and own.si.dimensionality == x.measure.si.dimensionality):
            raise InputError(
                f"{where}: {text!r} does not suit a value in {x.unit or 'no unit'}. Give it "
                "a unit of the same kind, or give it in %."
            )
        factor = own.size / x.measure.size
    digits = f"{size:.12g}"
    rounding = rounding_of(Printed.read(digits))
    return Term("", size * factor, divisor, shape, digits=digits, rounding=rounding)


def _coverage_factor(text: str, where: str) -> float:
    k, rest = split_quantity(text, where)
    if rest:
        raise InputError(f"{where}: the coverage factor {text!r} is not a number. Write k=2.")
    return k
