"""A user's words made comparable, and the report of notes, warnings and refusals."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import partial

import numpy as np

from helpers._display import count_text, listed, printable
from helpers.errors import InputError, suggest
from meterbook._messages import Message, Unread, message_of

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_LOOKALIKES = {ord(dash): "-" for dash in "−‐‑‒–—"} | {ord("’"): "'", ord("⁄"): "/"}


def tidy(text: str) -> str:
    """Return text with ordinary digits, brackets, hyphens and single spaces.

    >>> tidy(" Q  （m³/h）")
    'Q (m3/h)'
    """
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE | _LOOKALIKES)
    return " ".join(text.split())


def fold(name: str) -> str:
    """Return the form in which names are compared: no letter case, no spaces, no underscores."""
    return re.sub(r"[\s_]", "", tidy(name).casefold())


def quote(text: object) -> str:
    """Return a user's text in quotes, cut to a length that suits a message."""
    shown = printable(text).strip()
    return f"'{shown if len(shown) <= 60 else shown[:57] + '…'}'"


listing = partial(listed, word="", show=quote)  # a user's own names, in the order of the file


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return the question that offers the nearest known name, or "" if none is near."""
    names = list(known)
    is_near = get_close_matches(name.casefold(), [choice.casefold() for choice in names], n=1)
    return suggest(name, names) if is_near else ""


def several(what: str, names: Sequence[str], option: str) -> str:
    """Return the refusal to choose among some sheets or columns."""
    return f"several {what}: {listing(names, most=20)}. " + Message("Choose one with {}.", option)


def together(deferred: Sequence[InputError]) -> InputError:
    """Return the first refusal, with a line for each later one that asks for another option."""
    text, *others = map(message_of, deferred)
    for other in others:
        new = set(other.options) - set(text.options)
        # Two values for one instant are no matter of choice while two series are mixed.
        if (new or "where" in other.options) and not (
            "where" in text.options and "duplicates" in new
        ):
            text += "\n" + other
    return InputError(text)


@dataclass
class Report:
    """What has been learnt about one source so far, and how to name a place in it.

    A text may be a ``Message``, so it is joined with ``+``.
    """

    source: str
    place: str = "line"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # If a list, the reader goes on past a refusal that an option would settle, and keeps it here.
    deferred: list[InputError] | None = None
    files: Sequence[str] = ()  # for rows joined from several, whose "line" is their file's index
    date_order: str | None = None  # if the dates prove it

    def defer_refusal(self, text: str, line: int | None = None) -> None:
        """Refuse, but let the caller go on with a guess, so that one refusal names all it needs."""
        if self.deferred is None:
            raise self.refusal(text, line)
        self.deferred.append(self.refusal(text, line))

    def note(self, text: str) -> None:
        self.notes.append(f"{self.source}: " + text)

    def note_unread(self, what: str) -> None:
        self.notes.append(Unread(f"{self.source}: {what} are not read."))

    def warn(self, text: str) -> None:
        self.warnings.append(f"{self.source}: " + text)

    def refusal(self, text: str, line: int | None = None) -> InputError:
        if self.files and line is not None:
            return InputError(f"{self.files[line]}: " + text)
        where = "" if line is None else f", {self.place} {line}"
        return InputError(f"{self.source}{where}: " + text)

    def at(self, lines: Sequence[int] | np.ndarray) -> str:
        """Return line numbers as the first few ranges, such as ``lines 3–7, 12``."""
        if self.files:
            return listed([self.files[n] for n in np.unique(lines)], most=4, show=str)
        numbers = np.sort(lines)
        firsts = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 2) > 1)
        lasts = np.append(firsts[1:], len(numbers)) - 1
        ranges = [
            str(low) if low == high else f"{low}–{high}"
            for low, high in zip(numbers[firsts[:5]], numbers[lasts[:5]], strict=True)
        ]
        rest = f" and {len(numbers) - firsts[5]:,} more" if len(firsts) > 5 else ""
        return f"{self.place}{'s' if numbers[0] < numbers[-1] else ''} {', '.join(ranges)}{rest}"

    def some(self, lines: np.ndarray, noun: str, more: str = "") -> str:
        """Return a count and its places, such as ``2 blank rows (lines 3, 7)``."""
        return f"{count_text(len(lines), noun)} ({self.at(lines)}{more})"
