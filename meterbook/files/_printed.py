"""A number as a document prints it, whose digits say how closely it can be checked."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal

from helpers.errors import InputError
from meterbook.files._decimals import by_each_mark
from meterbook.files._words import quote, tidy


@dataclass(frozen=True)
class Printed:
    """A printed number. It stands for all that rounds to it, from ``low`` to ``high``.

    The trailing zeros of a whole number are not significant, down to two digits; a final point
    makes them so. "<3" and ">3" are open on one side.

    >>> [(x.low, x.high) for x in map(Printed.read, ["4.5", "3,700", "3700.", "30", "<3"])]
    [(4.45, 4.55), (3650.0, 3750.0), (3699.5, 3700.5), (29.5, 30.5), (-inf, 3.0)]
    """

    text: str
    number: float
    low: float
    high: float

    @classmethod
    def read(cls, text: str, *, comma: bool = False) -> "Printed":
        """Read a number with a decimal point, or else a comma; ``comma`` tries that first."""
        plain = tidy(text).lstrip("<>≤≥±≈~ ").lower()
        if plain in ("∞", "inf", "infinite", "infinity"):
            return cls(text, math.inf, math.inf, math.inf)
        point, by_comma = by_each_mark(plain)
        if "e" in plain or math.isnan(point + by_comma):  # only one mark can be meant
            comma = math.isnan(point) or ("e" in plain and "," in plain)
        if math.isnan(number := by_comma if comma else point):
            raise InputError(f'{quote(text)} is not a number. Write it without a unit, as "4.0"')
        digits = re.sub(r"[^-\de,]" if comma else r"[^-\de.]", "", plain).replace(",", ".")
        place = min(int(Decimal(digits).as_tuple().exponent), 300)
        if (whole := digits.lstrip("-0")).isdecimal():
            place = max(len(whole) - max(len(whole.rstrip("0")), 2), 0)
        low = number - 10.0**place / 2
        high = number + 10.0**place / 2
        if (sign := text.strip()[0]) in "<≤>≥":
            low, high = (-math.inf, number) if sign in "<≤" else (number, math.inf)
        return cls(text, number, low, high)

    def __abs__(self) -> "Printed":
        return self if self.number >= 0 else Printed(self.text, -self.number, -self.high, -self.low)

    @property
    def digits(self) -> int:
        """How many of its digits are significant. An exact number, such as √3, has all of them."""
        width = self.high - self.low
        if not self.number or not math.isfinite(width):
            return 0
        return math.floor(math.log10(abs(self.number) / width) + 1e-6) + 1 if width else 17

    def times(self, factor: float, text: str = "") -> "Printed":
        """Return this number in another unit. It keeps its text, unless it is given one."""
        low = factor * self.low
        high = factor * self.high
        return Printed(text or self.text, factor * self.number, low, high)

    def agrees(self, computed: float, slack: float = 0.0, *, up: bool = False) -> bool:
        """Return whether a value, within a relative ``slack``, rounds to this, or ``up`` to it."""
        low = 2 * self.low - self.number if up else self.low
        reach = (slack + 1e-9) * abs(computed) if math.isfinite(computed) else 0
        return bool(low - reach <= computed <= self.high + reach)
