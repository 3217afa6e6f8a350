"""Rounding a result for its report (JCGM 100, 7.2.6)."""

import re
from collections.abc import Iterable, Sequence
from decimal import ROUND_HALF_EVEN, Context, Decimal

from helpers._display import Table
from helpers.uncertainty._checks import MAGNITUDE, number, significant

_CONTEXT = Context(prec=700)  # enough for any two doubles, whatever the caller's own context


def _to_place(x: float, place: int) -> Decimal:
    kept = Decimal(repr(x)).quantize(Decimal(f"1e{place}"), ROUND_HALF_EVEN, _CONTEXT)
    return kept if kept else kept.copy_abs()


def last_place(u: float, digits: int) -> int:
    """Return the power of ten of the last digit kept in u > 0, after any carry."""
    digits = significant(digits)
    place = Decimal(repr(u)).adjusted() - digits + 1
    return _to_place(u, place).adjusted() - digits + 1


def numerical_tolerance(u: float, digits: int) -> float:
    """Return half a unit in the last of the significant digits of u (JCGM 101, 7.9.2)."""
    return float(f"5e{last_place(u, digits) - 1}") if u else 0.0


def rounded(value: float, u: float, digits: int) -> tuple[Decimal, Decimal]:
    """Return the value and u as ``round_result`` does, but as decimals that keep their zeros."""
    value = number(value, "The value")
    u = number(u, "The uncertainty", MAGNITUDE)
    if u == 0:
        significant(digits)
        return Decimal(f"{value + 0.0:.12g}"), Decimal(0)
    place = last_place(u, digits)
    return _to_place(value, place), _to_place(u, place)


def _texts(*numbers: Decimal) -> tuple[list[str], str]:
    """Return the numbers as text, and the power of ten that they share if they are extreme."""
    power = max((x.adjusted() for x in numbers if x), default=0)
    if not -6 <= power <= 14:
        return [f"{x.scaleb(-power, _CONTEXT):f}" if x else "0" for x in numbers], f"e{power}"
    return [f"{x:,f}" if power >= 4 else f"{x:f}" for x in numbers], ""


def round_result(value: float, u: float, *, digits: int = 2) -> tuple[float, float]:
    """Round u to its significant digits, and the value to the same place (JCGM 100, 7.2.6).

    Each is rounded once, from its full precision; an exact half goes to the even digit. With
    u = 0 the value keeps twelve digits.

    >>> round_result(724.2, 26.4)
    (724.0, 26.0)
    >>> round_result(1.23456, 0.0996)
    (1.23, 0.1)
    """
    rounded_value, rounded_u = rounded(value, u, digits)
    return float(rounded_value), float(rounded_u)


def format_result(value: float, u: float, unit: str = "", *, digits: int = 2) -> str:
    """Return "value ± u unit", rounded as by ``round_result`` and with its trailing zeros.

    Say beside it whether u is a standard or an expanded uncertainty: the sign ± does not.

    >>> format_result(724.2, 26.4, "m³")
    '724 ± 26 m³'
    >>> format_result(1.23456, 0.0996)
    '1.23 ± 0.10'
    >>> format_result(1234567, 26400), format_result(1.2341e-9, 2.64e-11, "m")
    ('1,235,000 ± 26,000', '(1.234 ± 0.026)e-9 m')
    """
    (value_text, u_text), power = _texts(*rounded(value, u, digits))
    text = f"({value_text} ± {u_text}){power}" if power else f"{value_text} ± {u_text}"
    return f"{text} {unit}".rstrip()


def format_interval(
    interval: tuple[float, float], u: float, unit: str = "", *, digits: int = 2
) -> str:
    """Return "low to high unit", with both ends rounded to the last place kept in u.

    >>> format_interval((672.46, 775.94), 26.4, "m³")
    '672 to 776 m³'
    """
    low, high = interval
    (low_text, high_text), power = _texts(rounded(low, u, digits)[0], rounded(high, u, digits)[0])
    return f"{low_text}{power} to {high_text}{power} {unit}".rstrip()


def format_value(value: float, u: float) -> str:
    """Return the value alone, rounded to the place of the second digit of u."""
    (text,), power = _texts(rounded(value, u, 2)[0])
    return text + power


def with_minus(text: str) -> str:
    """Return formatted numbers with true minus signs, for display. Exponents keep theirs."""
    return re.sub(r"(?<!e)-(?=\d)", "−", text)


def number_table(columns: list[str], rows: Iterable[Sequence[str]]) -> Table:
    """Return a table whose rows hold a name as it was given, then numbers with true minus signs."""
    return Table(columns, [[name, *map(with_minus, numbers)] for name, *numbers in rows])
