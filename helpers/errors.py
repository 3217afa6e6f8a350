"""The error that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches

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
