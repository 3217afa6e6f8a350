"""What a cell looks like, before it is known what its column is for."""

import re
from functools import lru_cache

from meterbook.files._decimals import is_number
from meterbook.files._numbers import means_missing, undress
from meterbook.files._times import CLOCK, form_of
from meterbook.files._words import tidy

# Under the names: a USGS row of formats (5s), a ruled line, a Campbell row of statistics (Avg).
NOT_NAMES = re.compile(r"\d+[sdn]|[-=_:+ ]+|smp|avg|tot|min|max|std", re.IGNORECASE)
_TO_ONES = str.maketrans("0123456789", "1" * 10)


def holds(cell: str) -> str:
    """Return what a cell looks like: "date", "clock", "number", "text", or "nothing"."""
    return _holds((cell if cell.isascii() else tidy(cell))[:200].translate(_TO_ONES))


@lru_cache(maxsize=8192)
def _holds(shape: str) -> str:
    shape = tidy(shape)
    if means_missing(shape):
        return "nothing"
    if is_number(shape):
        return "number"
    if form_of(shape):
        return "date"
    if CLOCK.fullmatch(shape):
        return "clock"
    dressed = undress(re.sub("(?<=[mt])1", "3", shape))  # the 3 of m3 and ft3 is no digit
    return "number" if dressed and not NOT_NAMES.fullmatch(shape) else "text"
