"""The arithmetic of a budget's table: each row on its own, and then the totals."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from helpers._display import listed
from helpers.errors import InputError
from meterbook.files import Printed
from meterbook.jobs.budget import _slips
from meterbook.jobs.budget._findings import Findings
from meterbook.jobs.budget._sheet import K, Sheet, shape_of
from meterbook.jobs.budget._slips import DIVISORS, Term, Try

RESULTS = ("u", "contribution")


@dataclass(frozen=True)
class Line:
    """A row that has been read.

    Attributes:
        stated: Its "divisor", "u" and "contribution", where it shows them.
        rounding: For each, the relative doubt that comes from the rounding of its inputs.
    """

    source: str
    term: Term
    sensitivity: float
    stated: dict[str, Printed]
    rounding: dict[str, float]

    def gives(self, factor: float = 1.0, in_u: bool = True) -> dict[str, float]:
        """Return the row's numbers, with a slip that multiplies u, or only the contribution."""
        term, c = self.term, abs(self.sensitivity)
        u = term.u * (factor if in_u else 1)
        return {"divisor": term.divisor, "u": u, "contribution": factor * term.u * c}

    def holds(self, key: str) -> bool:
        return self.stated[key].agrees(self.gives()[key], self.rounding[key], up=key in RESULTS)

    def carried(self) -> tuple[float, float]:
        """Return the contribution that the sheet itself carries into its sum, and its rounding."""
        if shown := self.stated.get("contribution"):
            return shown.number, (shown.high - shown.low) / 2
        divisor = self.stated["divisor"].number if "divisor" in self.stated else self.term.divisor
        u = self.stated["u"].number if "u" in self.stated else self.term.size / (divisor or 1)
        return abs(u * self.sensitivity), abs(u * self.sensitivity) * self.rounding["contribution"]


def _rounding(x: Printed | None) -> float:
    """Return the relative rounding of an input. A whole number, or one digit, counts as exact."""
    if not x or x.number % 1 == 0 or len(re.sub(r"\D", "", x.text).strip("0")) < 2:
        return 0.0
    return min((x.high - x.low) / 2 / abs(x.number), 0.05)


def _line(sheet: Sheet, n: int, columns: Mapping[str, int]) -> Line | None:
    """Return a row under one reading of the columns, or None if it cannot be read so."""
    text = {part: sheet.body[n][j] for part, j in columns.items() if j in sheet.body[n]}
    source, said = text.pop("source", ""), text.pop("distribution", "")
    cells: dict[str, Any] = {part: sheet.number(x) for part, x in text.items()}
    cells = {part: x for part, x in cells.items() if not re.fullmatch(r"-+|(?i:n/?a)", text[part])}
    value, c, dof = cells.get("value") or cells.get("u"), cells.get("sensitivity"), cells.get("dof")
    usable = all(x and (x is dof or math.isfinite(x.number)) for x in cells.values())
    if not (value and usable and (c or "sensitivity" not in columns)) or (dof and dof.number <= 0):
        return None
    parts = ("divisor", *RESULTS) if "value" in cells else ["contribution"]
    stated = {part: abs(cells[part]) for part in parts if part in cells}
    given, shape = stated.get("divisor"), shape_of(said) or "normal"
    # A limit may be a full width, as a resolution is. A normal size may be over any k, or over √n.
    allowed: list[float] = [max(given.number, 1)] if given else [1, 2, 1.96, 3]
    if "value" not in cells:
        allowed = [1]
    elif shape in DIVISORS:
        allowed = [DIVISORS[shape], 2 * DIVISORS[shape]]
    elif k := re.search(K, f"{said} {source}"):
        allowed = [max(Printed.read(k[1]).number, 1)]
    if given:  # 1.73 will do for √3, but 2 will not
        near = [x for x in allowed if given.agrees(x) and abs(given.number / x - 1) < 0.02]
        allowed = [given.number] if near else allowed[:1]
    rounding = {"u": _rounding(value) + _rounding(given), "divisor": 0.0}
    rounding["contribution"] = rounding["u"] + _rounding(c) + _rounding(stated.get("u"))
    if given and given.number != allowed[0]:
        stated["divisor"] = replace(given, low=given.number, high=given.number)
    where = f"row {n} ({source})" if source else f"row {n}"
    term = Term(where, abs(value.number), 1, shape, dof.number if dof else math.inf, value.text)
    rest = c.number if c else 1.0, stated, rounding
    lines = (Line(source, replace(term, divisor=x), *rest) for x in allowed)
    return max(lines, key=lambda line: sum(map(line.holds, stated)))


def _read(sheet: Sheet, given: Mapping[str, str], found: Findings) -> list[Line]:
    """Return the rows under the reading of the columns that most of them prove; or refuse."""

    def proof(columns: Mapping[str, int]) -> int:
        lines = filter(None, (_line(sheet, n, columns) for n in sheet.body))
        return sum(x.holds(key) for x in lines for key in x.stated if key in RESULTS)

    readings = sheet.readings(given)
    columns = max(readings, key=proof, default={})
    provable = any(x.keys() > {"value", part} for x in readings for part in RESULTS)
    results = len(sheet.body) * max(len(columns.keys() & RESULTS) - ("value" not in columns), 1)
    if not columns or (provable and not given and 2 * proof(columns) <= results):
        raise InputError(
            f"under no reading of the columns do most of rows {min(sheet.body)} to "
            f"{max(sheet.body)} hold by their own arithmetic. Give the rows with --range, and the "
            "columns as in --columns value=B,divisor=F."
        )
    if not proof(columns):
        found.warnings.append("No row proves the reading of the columns by its own arithmetic.")
    sheet.settle(columns)
    lines = {n: _line(sheet, n, columns) for n in sheet.body}
    if unread := [n for n, line in lines.items() if not line]:
        raise InputError(
            f"row {unread[0]} cannot be read ({' | '.join(sheet.body[unread[0]].values())[:120]}), "
            "so no total is given. Correct it, or give --range and --columns. If a formula has no "
            "value, open the workbook and save it."
        )
    return list(filter(None, lines.values()))


def audit_table(
    found: Findings, grids: Mapping[str, Any], comma: bool, within: str | None, columns: Any
) -> None:
    """Read the one sheet that holds a budget, and check its rows and its totals."""
    sheets = {name: x for name in grids if (x := Sheet(grids[name], within, comma)).body}
    if len(sheets) != 1:
        raise InputError(
            f"several sheets could hold the budget: {listed(sheets)}. Choose one with --sheet."
            if sheets
            else "no rows of a budget stand under headings such as Source, Value and Divisor. "
            "Give them with --range and --columns. A description's name ends in .toml."
        )
    if isinstance(columns, str):
        columns = dict(x.replace(" ", "").partition("=")[::2] for x in columns.split(","))
    [sheet] = sheets.values()
    lines, stated = _read(sheet, columns, found), dict(sheet.totals())
    found.notes, found.unit = found.notes + sheet.notes, sheet.unit
    for line in lines:
        _check(line, found)
    rows_hold = all(agrees for *_, agrees in found.checks)

    sources, terms, r = [x.source for x in lines], [x.term for x in lines], np.eye(len(lines))
    named = (
        terms
        if len(set(sources) - {""}) < len(lines)
        else [replace(x.term, name=x.source) for x in lines]
    )
    c = {term.name: line.sensitivity for term, line in zip(named, lines, strict=True)}
    right = dict(found.propagate(lambda **e: sum(c[name] * e[name] for name in c), named, r))
    del right["value"]
    # The sheet's totals follow from its own rows, rounded as they are, and slips and all.
    t, doubt = np.array([line.carried() for line in lines]).T
    own, of_u = _slips.combined(terms, t, r), float(t @ doubt / (t @ t or 1))
    rounding = {"u": of_u, "U": of_u, "dof": 8 * of_u}
    wrong = set(_slips.misfit(stated, right, {}))
    wrong &= set(_slips.misfit(stated, own, rounding)) if rows_hold else wrong
    found.check_totals(stated, right, wrong)
    if wrong:
        tries = _slips.sum_slips(terms, [{"sensitivity": x.sensitivity} for x in lines], t, r)
        hidden = any(not line.stated.keys() & RESULTS for line in lines)  # else a row would show it
        in_sum = ("left out", "added linearly", "sensitivity forgotten")
        found.search((x for x in tries if hidden or x.kind in in_sum), stated, own, rounding)


def _check(line: Line, found: Findings) -> None:
    term, right = line.term, line.gives()
    wrong = [key for key in line.stated if not line.holds(key)]
    found.checks += [
        (f"{term.name}: {k}", x, right[k], k not in wrong) for k, x in line.stated.items()
    ]
    if "divisor" in wrong:  # the row itself shows this slip
        text = f"{{}} has the divisor {line.stated['divisor'].text}, and needs {term.divisor:.3g}"
        found.slips.append(_slips.slip("wrong divisor", term.name, text, True))
    elif wrong:
        tries = [
            Try(kind, term.name, text, line.gives(factor, in_u))
            for written in (term, replace(term, digits=f"{term.u:.4g}"))
            for kind, text, factor in _slips.term_slips(written, {"sensitivity": line.sensitivity})
            for in_u in (True, False)
        ]
        found.search(tries, line.stated, right, line.rounding)
