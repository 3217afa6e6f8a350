"""Quantities, durations and uncertainties as a user types them: a number and a unit."""

import math
import re
from dataclasses import dataclass

from helpers._display import Displayable
from helpers.errors import InputError
from meterbook.files._decimals import by_each_mark, ungrouped
from meterbook.files._units import KINDS, require_unit, si_kinds
from meterbook.files._words import quote, tidy

_QUANTITY = re.compile(r"([-+]?[.,]?\d(?:[\d.,']| (?=\d{3}(?!\d)))*(?:[eE][-+]?\d+)?) ?(.*)")
_FORMS = "Write '2 %' (standard), '0.5 % rectangular' (a limit) or '1 % k=2' (expanded)"
_PLUS_OR_MINUS = re.compile(r"^(±|\+/?-) ?")
_OF_READING = re.compile(r" of (the )?(reading|rate|value)")
_QUALIFIER = re.compile(
    r"[ ,;(]*(?:(?P<rectangular>rectangular|uniform)|(?P<triangular>triangular)"
    r"|(?P<arcsine>arcsine|u-shaped)|(?P<normal>normal)|standard|\bk ?= ?(?P<k>[^ )]*))\)?$",
    re.IGNORECASE,
)
_SHAPES = ("rectangular", "triangular", "arcsine", "normal")
_LIMITS = {"rectangular": math.sqrt(3), "triangular": math.sqrt(6)}  # a limit over this is u
# An option does not take these: "1 % normal" could be standard or expanded.
_FOR_BUDGETS_ALONE = ("normal", "arcsine")


@dataclass(frozen=True)
class Statement:
    """The parts of a stated uncertainty, before its unit is looked up."""

    text: str  # the whole, without "±" and "of reading"
    size: str  # the number and its unit
    shape: str | None = None  # the distribution, if one is named
    k: str | None = None  # the coverage factor as it is written
    of_reading: bool = False


def split_statement(written: str) -> Statement:
    """Take apart a stated uncertainty. This is the one grammar, for options and for budgets.

    >>> split_statement("±0.5 % of reading (k=2)")
    Statement(text='0.5 % (k=2)', size='0.5 %', shape=None, k='2', of_reading=True)
    """
    text, count = _OF_READING.subn("", _PLUS_OR_MINUS.sub("", tidy(written)))
    of_reading = count > 0
    qualifier = _QUALIFIER.search(text)
    if qualifier is None:
        ends_in_brackets = re.search(r"\([^()]+\)$", text)  # as the unit J/(kg K) does
        size = text if ends_in_brackets else text.removesuffix(")").rstrip(" ,(")
        return Statement(text, size, of_reading=of_reading)
    shape = next((name for name in _SHAPES if qualifier[name]), None)
    return Statement(text, text[: qualifier.start()], shape, qualifier["k"], of_reading)


@dataclass(frozen=True)
class StatedUncertainty(Displayable):
    """A standard uncertainty that a user has stated.

    Attributes:
        relative: As a fraction of the value; 0 if it was stated with a unit.
        absolute: In the SI unit; 0 if it was stated as a percentage.
        reading: How the text was read, for a result to repeat.
    """

    relative: float
    absolute: float
    reading: str

    def _blocks(self) -> list[str]:
        return [self.reading]


def parse_quantity(text: str | float, unit: str, *, where: str = "quantity") -> float:
    """Return a number written with its unit, in SI.

    Args:
        text: Such as ``"27 in"``. A bare number other than 0 is refused.
        unit: The SI unit of the result: ``m``, ``m2``, ``m3``, ``m/s``, ``m3/s``, ``s``, ``Pa``,
            ``kg``, ``kg/s``, or ``1`` for a fraction written with % or ppm.
        where: The option or key that a refusal names.

    >>> round(parse_quantity("27 in", "m"), 4)
    0.6858
    """
    kinds = si_kinds(unit)
    value, symbol = split_quantity(text, where)
    if not symbol:
        if value == 0:
            return 0.0
        raise InputError(
            f"{where}: {quote(text)} has no unit. Add one, such as {KINDS[kinds[0]][1]}."
        )
    result = value * require_unit(symbol, kinds, where).factor
    if abs(result) > 1e100:
        raise InputError(f"{where}: {quote(text)} is too large to be meant. Check its exponent.")
    return result


def parse_duration(text: str | float, *, where: str = "duration") -> float:
    """Return a length of time in seconds. It may be 0, but not negative.

    >>> parse_duration("6h"), parse_duration("1 h 30 min")
    (21600.0, 5400.0)
    """
    parts = re.split(r"(?<=[a-df-z]) ?(?=\d)", text) if isinstance(text, str) else [text]
    seconds = [parse_quantity(part, "s", where=where) for part in parts]
    if min(seconds) < 0:
        raise InputError(f"{where}: {quote(text)} is negative. Give a duration such as '6 h'.")
    return sum(seconds)


def parse_uncertainty(
    text: str | float, unit: str | None = None, *, where: str = "uncertainty"
) -> StatedUncertainty:
    """Return the standard uncertainty that a text states.

    ``2 %`` and ``5 mm`` are standard uncertainties. A limit a marked ``rectangular`` gives
    u = a/√3 (JCGM 100, 4.3.7), and one marked ``triangular`` a/√6 (4.3.9). An expanded uncertainty
    U marked ``k=2`` gives u = U/k (4.3.3). A bare number other than 0 is refused.

    Args:
        text: The statement.
        unit: The SI unit of the quantity, as for ``parse_quantity``. None admits only %.
        where: The option or key that a refusal names.

    >>> stated = parse_uncertainty("1 % k=2")
    >>> stated.relative, stated.reading
    (0.005, '1 % expanded with k = 2, so a standard uncertainty of 0.5 %')
    """
    size = text
    divisor = 1.0
    how = ""
    if isinstance(text, str):
        statement = split_statement(text)
        size = statement.text if statement.shape in _FOR_BUDGETS_ALONE else statement.size
        divisor, how = _divisor(statement, f"{where}: in {quote(text)}")
    value, symbol = split_quantity(size, where)
    if value < 0:
        raise InputError(f"{where}: {quote(text)} is negative. An uncertainty is 0 or more.")
    if not symbol and value == 0:
        return StatedUncertainty(0.0, 0.0, "0 (none)")
    if not symbol:
        other = "" if unit is None else ", or add the unit"
        raise InputError(
            f"{where}: {quote(text)} has no unit, so it could be a fraction or a percentage. "
            f"Write it with %, as in '2 %'{other}."
        )
    relative = symbol.lower() in ("%", "percent", "ppm")
    if not relative and (unit is None or symbol.startswith("%")):
        raise InputError(f"{where}: {quote(text)} cannot be read as a percentage. {_FORMS}.")
    u = parse_quantity(size, "1" if relative else unit or "1", where=where) / divisor
    if relative and u > 1:
        raise InputError(f"{where}: {quote(text)} is more than 100 %. Check the number.")
    symbol = re.sub(r"(?<=[a-z])3", "³", symbol)
    reading = f"{value:.12g} {symbol} " + (
        f"{how}, so a standard uncertainty of {value / divisor:.3g} {symbol}"
        if how
        else "as a standard uncertainty"
    )
    return StatedUncertainty(u if relative else 0.0, 0.0 if relative else u, reading)


def _divisor(statement: Statement, where: str) -> tuple[float, str]:
    """Return what turns the stated size into a standard uncertainty, and the words for it."""
    if statement.shape in _LIMITS:
        return _LIMITS[statement.shape], f"as the limit of a {statement.shape} distribution"
    if statement.k is None:
        return 1.0, ""
    k = ungrouped(statement.k)
    if not 1 <= k <= 20:
        raise InputError(f"{where}, the coverage factor must be from 1 to 20, as in 'k=2'.")
    return k, f"expanded with k = {k:g}"


def split_quantity(text: object, where: str) -> tuple[float, str]:
    """Return the number that a text begins with, and the rest."""
    found = _QUANTITY.fullmatch(tidy(str(text)))
    point, comma = by_each_mark(found[1]) if found else (math.nan, math.nan)
    if not found or (math.isnan(point) and math.isnan(comma)):
        raise InputError(
            f"{where}: {quote(text)} does not begin with a number. Write a number and its unit."
        )
    if "," in found[1] and not math.isnan(point + comma) and point != comma:
        raise InputError(
            f"{where}: {quote(found[1])} could be {point:g} or {comma:g}. "
            "Write it without the comma."
        )
    return comma if math.isnan(point) else point, found[2]
