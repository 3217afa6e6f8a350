"""How a result shows itself: paragraphs and tables, as Markdown or as plain text.

Markdown is the one rich form, since JupyterLab, the site, the PDF and the reports all render it.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
_MARKUP = re.compile(r"[\\`*_\[\]<>|$&#~{}@]|:(?=[/:])|^[-+=:%]|(?<=\d)[.)](?= )|(?<=www)\.")
_NUMERIC = re.compile(r"[\[(±<>≈≤≥ ]*[-+−]?(\d|∞)")


def printable(text: object) -> str:
    """Return text on one line, without the control characters that a terminal would obey."""
    return _CONTROL.sub(" ", str(text))


def count_text(number: int, noun: str) -> str:
    """Return a number with its noun, such as ``1 row`` or ``2,400 rows``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(
    names: Iterable[object], word: str = "and", most: int = 12, show: Callable[[Any], str] = repr
) -> str:
    """Return names as they stand in a sentence, cut short when there are many.

    >>> listed("abc"), listed("abc", "or", most=2), listed("abc", "")
    ("'a', 'b' and 'c'", "'a', 'b' or 1 more", "'a', 'b', 'c'")
    """
    shown = list(map(show, names))
    if len(shown) > most:
        shown[most:] = [f"{len(shown) - most} more"]
        word = word or "and"
    if not word or len(shown) < 2:
        return ", ".join(shown)
    return f"{', '.join(shown[:-1])} {word} {shown[-1]}"


def escape(text: object) -> str:
    r"""Return Markdown that renders as exactly this text.

    >>> print(escape("<b>$5 | *x*"))
    \<b\>\$5 \| \*x\*
    """
    return _MARKUP.sub(lambda found: "\\" + found[0], printable(text).strip())


class Displayable:
    """A result that a notebook shows as tables and ``print`` shows as text."""

    def _blocks(self) -> Sequence["str | Table"]:
        """Return the paragraphs (plain text) and tables to show, in order."""
        raise NotImplementedError

    def _shown(self) -> list["str | Table"]:
        """Return the blocks, and after them the result's warnings if it has any."""
        return [*self._blocks(), *(f"Warning: {text}" for text in getattr(self, "warnings", ()))]

    def _repr_markdown_(self) -> str:
        return "\n\n".join(
            escape(block) if isinstance(block, str) else block._markdown()
            for block in self._shown()
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __str__(self) -> str:
        return "\n\n".join(
            printable(block) if isinstance(block, str) else block._text() for block in self._shown()
        )


@dataclass(frozen=True)
class Table(Displayable):
    """Rows of formatted cells. Cells are text, unless ``markdown`` says that an author wrote them.

    >>> print(Table(["Meter", "m³"], [["north", "7.5"], ["south", "10.5"]]))
    Meter    m³
    north   7.5
    south  10.5
    """

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    markdown: bool = False

    def _blocks(self) -> Sequence["str | Table"]:
        return [self]

    def numeric(self) -> list[bool]:
        """Return, for each column, whether it holds numbers and so is set flush right."""
        return [
            any(cells) and all(_NUMERIC.match(c) and len(c) < 28 for c in cells if c.strip("—– "))
            for cells in ([str(row[i]) for row in self.rows] for i in range(len(self.columns)))
        ]

    def _markdown(self) -> str:
        def cell(text: str) -> str:
            return re.sub(r"(?<!\\)\|", r"\\|", printable(text)) if self.markdown else escape(text)

        lines = [
            [cell(name) for name in self.columns],
            ["--:" if right else ":--" for right in self.numeric()],
            *([cell(text) for text in row] for row in self.rows),
        ]
        body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return f"**{cell(self.title)}**\n\n{body}" if self.title else body

    def _text(self) -> str:
        lines = [[printable(text) for text in row] for row in (self.columns, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        numeric = self.numeric()
        body = [
            "  ".join(
                text.rjust(width) if right else text.ljust(width)
                for text, width, right in zip(line, widths, numeric, strict=True)
            ).rstrip()
            for line in lines
        ]
        return "\n".join([printable(self.title), *body] if self.title else body)
