"""The numbers that stand around a budget, each with its label and its unit."""

import re
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass

from meterbook.files import Cell, Printed
from meterbook.jobs.budget.sheets._vocabulary import (
    is_number,
    k_in,
    lacks_value,
    probability_in,
    shape_in_words,
    total_named,
    unit_in,
    words,
)

_IN_LABEL = re.compile(
    r"[:=] ?±? ?(?P<number>\d[\d.,]*(?:[eE][-+]?\d+)?) ?(?P<unit>[^\s\d(]\S{0,7})?$"
)
_UNIT_OF_LABEL = re.compile(r"(?: [(\[]|, |\bin )(%|[^\W\d][^\s=()\[\]]{0,6})[)\]]?[ :]*$")


@dataclass(frozen=True)
class Entry:
    """A cell that may be one of a budget's totals.

    Attributes:
        key: Which total: u, U, k, dof, p or floor. Empty if its label is not known.
        printed: None if the cell has no value.
        guess: Why it may be something else, so that it is not accused.
    """

    key: str
    cell: Cell | None
    printed: Printed | None
    unit: str = ""
    label: Cell | None = None
    guess: str = ""


def entries(cells: Iterable[Cell], body: Container[Cell]) -> list[Entry]:
    """Return every number among some cells, and every number in a label of theirs."""
    found: list[Entry] = []
    for cell in cells:
        if cell in body:
            continue
        if text := words(cell):
            found += _in_label(cell, text)
        elif (is_number(cell) and "√" not in cell.text) or lacks_value(cell):
            found.append(entry_at(cell, body))
    return found


def entry_at(cell: Cell, body: Container[Cell] = ()) -> Entry:
    """Return a cell's number with its unit, and with the total that its label names."""
    label, direct = _label_to_the_left(cell, body)
    if not (label and total_named(label.text)):
        label = _label_above(cell, body) or label
        direct = True
    key = total_named(label.text) if label else ""
    guess = "" if direct else "another number stands between it and its label"
    return Entry(key, cell, cell.printed, unit_of(cell) or _unit_of_label(label), label, guess)


def _label_to_the_left(cell: Cell, body: Container[Cell]) -> tuple[Cell | None, bool]:
    """Return the nearest label in a cell's row, and whether no other number lies between."""
    before = [x for column, x in cell.sheet.rows[cell.row].items() if column < cell.column]
    direct = True
    unknown = None
    for other in reversed(before[-8:]):
        text = words(other)
        if other in body:
            break
        if total_named(text) and text != "K":
            return other, direct
        if is_number(other) or lacks_value(other):
            direct = False
        elif len(text) > 1 and not shape_in_words(text):
            if not unit_in(text) and (unknown or not direct):
                break
            unknown = unknown or other
    return unknown, direct


def _label_above(cell: Cell, body: Container[Cell]) -> Cell | None:
    """Return the heading of a cell's column, if that names a total."""
    for row in range(cell.row - 1, max(cell.row - 40, 0), -1):
        other = cell.sheet.cells.get((row, cell.column))
        if other in body:
            break
        if other and words(other) and (total_named(other.text) or not unit_in(other.text)):
            return other if total_named(other.text) and not _labels_its_row(other) else None
    return None


def _labels_its_row(label: Cell) -> bool:
    """Return whether a number follows a label, with at most a unit between them."""
    after = (x for x in label.sheet.rows[label.row].values() if x.column > label.column)
    return is_number(next((x for x in after if not unit_in(words(x))), None))


def unit_of(cell: Cell) -> str:
    """Return the unit in a cell, or in the next one unless that is the label of a number."""
    if cell.unit:
        return cell.unit
    after, beyond = (cell.sheet.cells.get((cell.row, cell.column + n)) for n in (1, 2))
    return "" if is_number(beyond) else unit_in(words(after))


def _unit_of_label(label: Cell | None) -> str:
    found = _UNIT_OF_LABEL.search(label.text) if label else None
    return found[1] if found and not _is_symbol(found[1]) else ""


def _is_symbol(text: str) -> bool:
    """Return whether a label's end, as in 'Combined uncertainty, uc', is the total's symbol."""
    return bool(total_named(text)) or text in ("u", "y", "x")


def _in_label(cell: Cell, text: str) -> Iterator[Entry]:
    """Yield the numbers within a label such as 'Expanded uncertainty (k = 2, 95 %): 0.61'."""
    key = total_named(text)
    k = k_in(text)
    if k and (key or len(text) < 40):
        yield Entry("k", cell, k)
    if key in ("U", "k", "p") and (p := probability_in(text)):
        yield Entry("p", cell, p)
    if key and (entry := _at_the_end(cell, key)):
        yield entry


def number_in_label(cell: Cell, key: str) -> Entry | None:
    """Return the total that the user says a text holds, whatever its words."""
    inner = {"k": k_in, "p": probability_in}.get(key, lambda text: None)(cell.text)
    return Entry(key, cell, inner) if inner else _at_the_end(cell, key)


def _at_the_end(cell: Cell, key: str) -> Entry | None:
    end = _IN_LABEL.search(cell.text)
    if not end or re.search(r"(?i)\b[kpn] ?$", cell.text[: end.start()]):
        return None
    try:
        printed = Printed.read(end["number"], comma=cell.sheet.comma)
    except ValueError:
        return None
    return Entry(key, cell, printed, end["unit"] or "")
