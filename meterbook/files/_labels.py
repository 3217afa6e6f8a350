"""The role of each column: readings, units or quality, or labels that tell several series apart."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from meterbook._messages import Message
from meterbook.files._cells import distinct
from meterbook.files._columns import MEASURED, TIME_NAME, Column, Heading, find_column, only_column
from meterbook.files._decimals import ungrouped
from meterbook.files._descriptions import FileOptions
from meterbook.files._units import AmbiguousUnit, find_unit
from meterbook.files._words import Report, fold, listing, quote

MOST_TRIED = 8  # columns, so that a wide table of whole numbers stays quick to read
_UNIT = re.compile(r"(?:.* )?(?:units?|uom|einheit|unité|unidad)(?: of measure)?")
_QUALITY = re.compile(r"(?:.* )?(?:quality|status|flag|qualität|validity)")
SOURCE = re.compile(
    r"(?:meter|site|station|sensor|device|logger|tag|channel|chan|parameter|variable|dma)"
    r" ?(?:id|no|name|number|code)?"
)
_IDENTIFIER = re.compile(r"meter|\b(id|no|nr|number|code|key|serial)\b")
_BAD = re.compile(r"bad|invalid|fault|err|fail|suspect|questionable|uncertain|missing", re.I)


@dataclass(frozen=True)
class Request:
    """What ``read_logs`` is asked for."""

    columns: Mapping[str, Column]
    options: FileOptions
    by: str | None


class Roles:
    """What each column of a table is for, apart from those of the ``times``."""

    def __init__(
        self, headings: Sequence[Heading], times: list[Heading], request: Request, report: Report
    ) -> None:
        keys = dict.fromkeys(request.options.conditions(), "where")
        keys |= {} if request.by is None else {request.by: "by"}
        self.picked = {name: find_column(name, headings, key, report) for name, key in keys.items()}
        uses = dict.fromkeys(self.picked.values(), "selects the rows")
        uses |= dict.fromkeys(times, "gives the time")
        rest = [heading for heading in headings if heading not in uses]
        chosen = {}
        for role, column in sorted(request.columns.items(), key=lambda item: item[1].name is None):
            if column.name is None:
                heading = only_column([h for h in rest if h not in uses], column, report)
            elif (heading := find_column(column.name, headings, column.column_key, report)) in uses:
                cause = f"the column {quote(heading.name)} already {uses[heading]}. "
                raise report.refusal(cause + Message("Correct {}.", column.column_key))
            chosen[role] = heading
            uses[heading] = "gives another quantity"
        self.chosen = {role: chosen[role] for role in request.columns}
        spare = [heading for heading in rest if heading not in uses]
        if others := [heading.name for heading in spare if heading.holds == "number"]:
            report.note_unread(f"the other columns of numbers ({listing(others)})")
        self.beside = [*dict.fromkeys([*_may_label(spare), *self.picked.values()])]
        units = [heading for heading in self.beside if holds_units(heading)]
        # A column of units by which rows are selected belongs to the readings, wherever it stands.
        rest = rest if set(units) <= set(rest) else []
        self.units = {role: _unit_column(h, units, rest) for role, h in self.chosen.items()}


def _unit_column(heading: Heading, units: list[Heading], rest: list[Heading]) -> Heading | None:
    """Return which of the columns of ``units`` belongs to a column, among the ``rest``."""
    alone = not any(h.may_measure for h in rest if h != heading)
    after = [h for h in units if h.index == heading.index + 1]
    before = [h for h in units if h.index == heading.index - 1 and len(units) == 1]
    last = all(h.holds != "number" for h in rest if h.index == heading.index - 2)
    if after:
        return after[0]
    if alone and units:
        return units[0]
    return before[0] if before and last else None


def holds_units(heading: Heading) -> bool:
    """Return whether a column gives each row's unit. A meter may be called M3, or LS."""
    if heading.holds != "text":
        return False
    with suppress(AmbiguousUnit):
        units = [find_unit(cell) for cell in set(heading.sample) if not cell.isupper()]
        if any(unit and unit.si in ("m3", "m3/s") and len(unit.text) > 1 for unit in units):
            return True
    return bool(_UNIT.fullmatch(heading.words))


def _may_label(spare: Sequence[Heading]) -> list[Heading]:
    """Return the columns that could say something of the readings, the likeliest first."""

    def could(heading: Heading) -> bool:
        if heading.holds == "text" or is_telling(heading):
            return True
        named = TIME_NAME.search(heading.words) or MEASURED.search(heading.words)
        named = None if _IDENTIFIER.search(heading.words) else named
        if heading.holds != "number" or named or heading.has_ambiguous_unit(("m3/s",)):
            return False
        few = 4 * len(set(heading.sample)) < len(heading.sample)
        return (few or "".join(heading.sample).isdecimal()) and not heading.unit(("m3/s",))

    likely = sorted(filter(could, spare), key=lambda h: (not is_telling(h), h.holds != "text"))
    return likely[:MOST_TRIED]


def is_telling(heading: Heading) -> bool:
    """Return whether a column matters even if a sample of it never changes."""
    return holds_units(heading) or any(p.fullmatch(heading.words) for p in (_QUALITY, SOURCE))


def matching(value: str, labels: Sequence[str]) -> np.ndarray:
    """Return which labels a value means: exactly, or else in any case, or else as a number."""
    for form in (str, fold, ungrouped):
        if any(fits := [form(label) == form(value) for label in labels]):
            break
    return np.array(fits, bool)


def look_beside(
    heading: Heading, texts: pa.ChunkedArray, lines: np.ndarray, values: np.ndarray, report: Report
) -> None:
    """Warn if a column says that readings are bad, or that one meter follows another."""
    found, codes = distinct(texts)
    labels = [text for text in found if text]
    if _QUALITY.fullmatch(heading.words):
        bad = np.array([bool(_BAD.match(text)) for text in found])[codes]
        if (bad := bad & ~np.isnan(values)).any():
            report.warn(
                f"{quote(heading.name)} says {quote(found[codes[bad.argmax()]])} of "
                f"{report.some(lines[bad], 'reading')}, counted all the same. To have such "
                "readings treated as gaps, empty their cells."
            )
    elif SOURCE.fullmatch(heading.words) and 1 < len(labels) <= max(len(codes) / 5, 2):
        report.warn(
            f"{quote(heading.name)} names several sources ({listing(labels, most=4)}), whose "
            "rows are read as one series."
        )
