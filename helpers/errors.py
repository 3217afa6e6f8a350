"""The error that bad input raises, and what every check of input shares."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

__all__ = ["InputError"]


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the remedy."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Return the remedy for a mistyped name: the nearest known one, or else all of them.

    >>> suggest("trails", ["seed", "trials"])
    "Did you mean 'trials'?"
    """
    by_folded = {choice.casefold(): choice for choice in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    if not by_folded:
        return "Remove it: none is expected here."
    return f"Choose from: {', '.join(map(repr, by_folded.values()))}."


def unmasked(values: Any) -> Any:
    """Return numbers as an array of floats, with NaN where a masked array hides a value.

    Masked arrays may stand inside lists or tuples, where NumPy alone would drop their masks.

    >>> import numpy as np
    >>> unmasked(np.ma.masked_equal([25.1, 0.0], 0.0))
    array([25.1,  nan])
    """
    import numpy as np  # here, so that importing helpers stays quick

    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    elif isinstance(values, list | tuple):
        kinds = set(map(type, values))  # so that a long list of plain numbers stays quick
        if any(issubclass(kind, np.ma.MaskedArray | list | tuple) for kind in kinds):
            values = [unmasked(item) for item in values]
    return np.asarray(values, dtype=float)
