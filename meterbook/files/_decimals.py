"""The value of one written number, under a decimal point and under a decimal comma."""

import math
import re

from meterbook.files._words import tidy

_EXPONENT = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)[eE][-+]?[0-9]+")
_GROUPED = r"[1-9][0-9]{0,2}(?P<gap>[ '%s])(?:[0-9]{3}(?P=gap))*[0-9]{3}"
_LAKHS = r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
_BY_DECIMAL_MARK = {
    ".": re.compile(rf"[-+]?(?=.*[0-9])(?:[0-9]*|{_GROUPED % ','}|{_LAKHS})(?:\.[0-9]*)?"),
    ",": re.compile(rf"[-+]?(?=.*[0-9])(?:[0-9]*|{_GROUPED % '.'})(?:,[0-9]*)?"),
}


def by_each_mark(text: str) -> tuple[float, float]:
    """Return a text's value with a decimal point and with a decimal comma; NaN where it has none.

    >>> by_each_mark("1,250"), by_each_mark("1,25"), by_each_mark("−1 250.5")
    ((1250.0, 1.25), (nan, 1.25), (-1250.5, nan))
    """
    text = tidy(text)
    if len(text) > 80:
        return math.nan, math.nan
    if _EXPONENT.fullmatch(text):  # never grouped, so either mark is the decimal one
        value = float(text.replace(",", "."))
        return (value, value) if math.isfinite(value) else (math.nan, math.nan)
    point, comma = (
        float(re.sub(rf"[^-0-9{mark}]", "", text).replace(",", "."))
        if pattern.fullmatch(text)
        else math.nan
        for mark, pattern in _BY_DECIMAL_MARK.items()
    )
    return point, comma


def is_number(text: str) -> bool:
    """Return whether a text is a number under either decimal mark."""
    return not all(map(math.isnan, by_each_mark(text)))


def ungrouped(text: str) -> float:
    """Return a number that has no thousands, so that either mark is the decimal one; or NaN."""
    return by_each_mark(text.replace(",", "."))[0]
