"""Where a budget stands in a sheet: its headings, its rows and its totals.

Headings only say which columns may play a part. The rows' own arithmetic chooses among them.
"""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import product

from helpers.errors import InputError, suggest
from meterbook.files import Printed, tidy

Row = dict[int, str]  # the cells that hold something, by column

K = r"\bk ?= ?(\d+(?:[.,]\d+)?)"
_PER_CENT = r"(?:\bU_?(?=9\d\b)|(?<![\d.,])(?=[\d.,]+ ?%))((?:9\d|68)(?:[.,]\d+)?)"
_PARTS = {
    "value": r"value|limit|half|toleran|±|^u\b|input|uncert|size|error|^a\b",
    "divisor": r"divis|teiler|^k\b|coverage",
    "u": r"standard|std|uncert|^u(_?i)?\b",
    "sensitivity": r"sens|coeff|^c[_ ]?i?\b(?!\W*u)",
    "contribution": r"contrib|\(y\)|^\W?c_?i?\W*u|^u.*c_?i\b|standard|std|uncert|output|^u_?i\b",
    "dof": r"freedom|d\.?o\.?f|^df\b|^[vν][_ ]?(i|eff)?\b",
    "distribution": r"distr|pdf|shape|verteil",
    "source": r"source|component|quantity|descr|item|name|contributor",
}
_OWN = ("divisor", "sensitivity", "dof")  # a column with such a heading plays no other part
_SHAPES = {
    "rectangular": r"\b(rect|unif|recht)|^r\b",
    "triangular": r"\btri(\b|an)|dreieck|^(?-i:T)$",
    "arcsine": r"arcsin|^u\b",
    "normal": r"\bnorm|gauss|student|type a|^[nt]\b",
}
_TOTALS = {  # of two that fit a cell, the later counts
    "p": r"confidence|probability",
    "k": r"coverage factor|^k ?[:=]?$",
    "dof": r"effective d|[vν]_?eff",
    "u": r"combined|kombiniert|^u_?c\b|^u ?\(y\)|root.sum|^rss\b",
    "U": r"expand|erweitert|^(?-i:U)(\b|_?9\d)",
    "floor": r"\b[cb]mc\b|best.*capab",
}
_SUM = r"^(sub|grand )?(totals?|sum(me)?)( of squares| variance| uncertainty)?:?$"
_NUMBER = re.compile(
    r"(?:k ?= ?)?(?P<plain>[±<>]? ?[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)?"
    r"(?: ?[*×·]? ?(?:√|(?i:sqrt)) ?\(?(?P<root>[\d.,]+)\)?)?(?: ?[^\s\d.,=(+√/-]\S{0,7})?"
)
_MOST_WORK = 100_000  # readings of the columns, times rows


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column > 25 else "") + chr(ord("A") + column % 26)


def _column(letters: str) -> int:
    return sum((ord(x) - 64) * 26**i for i, x in enumerate(reversed(letters.upper()))) - 1


def _has(pattern: str, text: str) -> bool:
    return bool(re.search(pattern, text, re.IGNORECASE))


def shape_of(text: str) -> str:
    """Return the distribution that a cell names, or nothing."""
    return next((shape for shape, pattern in _SHAPES.items() if _has(pattern, text)), "")


class Sheet:
    """One sheet, whose ``body`` holds the rows of its budget by number, if it has one."""

    def __init__(self, grid: list[list[str]], within: str | None, comma: bool) -> None:
        cells = re.fullmatch(r"(?i)([A-Z]{1,3})(\d+):([A-Z]{1,3})(\d+)", within or "A1:ZZ999999")
        if not cells:
            raise InputError(f"--range {within} is not a range of cells. Write it as in A6:H11.")
        left, right, self._comma = _column(cells[1]), _column(cells[3]), comma
        self._rows = rows = {
            n: {j: tidy(x) for j, x in enumerate(row) if x.strip() and left <= j <= right}
            for n, row in enumerate(grid, start=1)
        }
        self.body: dict[int, Row] = {}
        self.notes: list[str] = []
        self.unit = ""  # of the totals, once they have been read
        self._headings: Row = {}
        fit = {n: self._parts_named(row) for n, row in rows.items()}
        under = min((n for n in rows if fit[n] > 1), default=math.inf)
        inside = [n for n in rows if int(cells[2]) <= n <= int(cells[4])]
        start = next((n for n in inside if (within or n > under) and self._is_term(rows[n])), 0)
        top = max(range(start - 1, 0, -1), key=lambda n: min(fit[n], 3), default=0)
        header = [n for n in (top - 1, top, top + 1) if 0 < n < start and fit[n]]
        for n in header:  # of two rows of headings, the lower is the more telling
            self._headings |= rows[n]
        total = 0
        for n in (n for n in inside if start and n > max(header, default=start - 1) and rows[n]):
            row, text = rows[n], " ".join(rows[n].values())
            if self._labels(row) and self.body:
                total = total or n
            elif self.body and _has(_SUM, next(iter(row.values()))):
                total = total or n
                self.notes.append(
                    f"Row {n} is a sum of unknown kind, and is not checked: {text!r}."
                )
            elif total and self._is_term(row) and self._count(row) > 2:
                raise InputError(
                    f"row {n} looks like part of a budget, but follows the total in row {total}. "
                    "Give the rows of one budget with --range, as in A6:H11."
                )
            elif not total and len(row) > 1 and (_has(r"\d|#", text) or shape_of(text)):
                self.body[n] = dict(row)
            elif not total:
                self.notes.append(f"Row {n} has no size, and is not counted: {text!r}.")

    def number(self, text: str) -> Printed | None:
        """Return what a cell holds if it is a number, which may have a unit or a root."""
        found = _NUMBER.fullmatch(text)
        with suppress(InputError):
            if found and found["root"]:
                times, root = (Printed.read(x or "1", comma=self._comma) for x in found.groups())
                return Printed(text, *[times.number * math.sqrt(root.number)] * 3)
            return Printed.read((found and found["plain"]) or text, comma=self._comma)
        return None

    def _count(self, row: Row) -> int:
        return sum(bool(self.number(x)) and not _has(K, x) for x in row.values())

    def _parts_named(self, row: Row) -> int:
        named = sum(any(_has(pattern, x) for x in row.values()) for pattern in _PARTS.values())
        return 0 if len(row) < 2 or self._count(row) else named

    def _labels(self, row: Row) -> dict[int, str]:
        """Return the cells that name a total, unless the row has too many numbers for that."""
        found = {j: key for key, p in _TOTALS.items() for j, x in row.items() if _has(p, x)}
        found = found or {j: "U" for j in list(row)[:1] if _has(f"^{K}", row[j])}
        bounded = {shape_of(x) for x in row.values()} & {"rectangular", "triangular"}
        return {} if bounded or self._count(row) > len(found) + 1 else found

    def _is_term(self, row: Row) -> bool:
        shaped = any(map(shape_of, list(row.values())[1:]))
        return not self._labels(row) and self._count(row) + shaped > 1

    def _headed(self, part: str, j: int) -> bool:
        return _has(_PARTS[part], self._headings.get(j, ""))

    def readings(self, given: Mapping[str, str]) -> list[dict[str, int]]:
        """Return the ways in which the columns could play the parts, the best by headings first."""
        for part, name in given.items():
            if part not in _PARTS or not re.fullmatch("[A-Za-z]{1,3}", name):
                hint = suggest(part, _PARTS) if part not in _PARTS else "Write it as in value=B."
                raise InputError(f"--columns {part}={name} cannot be used. {hint}")
        fixed, rows = {part: [_column(name)] for part, name in given.items()}, self.body.values()
        for j in sorted({j for row in rows for j in row} - self._headings.keys()):
            # Merged cells can leave a number beside the column of its heading.
            having = [row for row in rows if j in row]
            free = [
                i for i in (j - 1, j + 1) if i in self._headings and all(i not in x for x in having)
            ]
            if len(free) == 1 and [j] not in fixed.values():
                self.notes.append(f"Column {_letters(j)} is read as part of {_letters(free[0])}.")
                for row in having:
                    row[free[0]] = row.pop(j)
        cells = {j: [x[j] for x in rows if j in x] for j in sorted({j for x in rows for j in x})}
        numeric = [
            j for j, xs in cells.items() if 2 * sum(map(bool, map(self.number, xs))) >= len(xs)
        ]
        words = [j for j in cells if j not in numeric]
        own = [j for j in numeric if any(self._headed(part, j) for part in _OWN)]
        own = [j for j in own if not _has("contrib", self._headings[j])]
        counter = [str(i + 1) for i in range(len(rows))]
        other = [
            j
            for j in numeric
            if cells[j] != counter and not any(self._headed(x, j) for x in _PARTS)
        ]
        options: dict[str, list[int]] = {}  # −1 stands for no column
        for part in list(_PARTS)[:-2]:
            headed = [j for j in numeric if self._headed(part, j) and (j in own) == (part in _OWN)]
            options[part] = (
                headed if headed and part in _OWN else [*headed, -1, *other * (part != "dof")]
            )
        shaped = {
            j: sum(map(bool, map(shape_of, cells[j]))) + self._headed("distribution", j)
            for j in words
        }
        options["distribution"] = [
            max((j for j in words if 2 * shaped[j] > len(rows)), key=shaped.__getitem__, default=-1)
        ]
        words = [j for j in words if j not in options["distribution"]]
        options["source"] = [max(words, key=lambda j: self._headed("source", j), default=-1)]
        options |= fixed
        if math.prod(map(len, options.values())) * len(rows) > _MOST_WORK:
            raise InputError("too many columns could be the budget's. Give --range or --columns.")
        ways = [
            {x: j for x, j in zip(options, js, strict=True) if j >= 0}
            for js in product(*options.values())
        ]
        ways = [x for x in ways if "value" in x or ("u" in x and "divisor" not in x)]
        ways = [x for x in ways if len(set(x.values())) == len(x)]
        return sorted(ways, key=self._fit, reverse=True)

    def _fit(self, columns: Mapping[str, int]) -> int:
        """Score a reading by its headings. One that says "standard" is a result, and no value."""
        results = [
            part
            for part, j in columns.items()
            if _has("standard|std|contrib", self._headings.get(j, ""))
        ]
        headed = sum(1 if self._headed(part, j) else -1 for part, j in columns.items())
        return headed + ("value" in columns) - 3 * ("value" in results)

    def settle(self, columns: Mapping[str, int]) -> None:
        """Take one reading of the columns, and note it."""
        self._columns = columns
        for part, j in columns.items():
            self.notes.append(
                f"Column {_letters(j)}, {self._headings.get(j, '')!r}, is the {part}."
            )

    def totals(self) -> Iterator[tuple[str, Printed]]:
        """Yield the stated totals by the keys of ``[stated]``, the nearest to the rows last."""
        first, last = min(self.body), max(self.body)
        outside = self._rows.keys() - self.body.keys()
        for n in sorted(outside, key=lambda n: last - n if n > last else n - first - 1.5):
            row, labels = self._rows[n], self._labels(self._rows[n])
            for key, pattern in {"k": K, "p": _PER_CENT}.items():
                if labels and (said := re.search(pattern, " ".join(row.values()))):
                    yield key, Printed.read(said[1])
            for j, key in labels.items():
                end = min((i for i in labels if i > j and labels[i] != key), default=math.inf)
                after = {
                    i: x
                    for i in row
                    if j < i < end and not _has(K, row[i]) and (x := self.number(row[i]))
                }
                if len(after) > 1 and key == "u" and self._columns.get("dof") in after:
                    yield "dof", after.pop(self._columns["dof"])
                if after and key in ("u", "U") and len(unit := row.get(max(after) + 1, "")) < 9:
                    self.unit = unit if unit and max(after) + 1 < end else self.unit
                if after:
                    yield key, after.get(self._columns.get("contribution", -1), after[min(after)])
