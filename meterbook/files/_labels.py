"""The role of each column: readings, units or quality, or labels that tell several series apart.

A column tells series apart if the rows under its labels run side by side in time, each at its own
pace or level. The shares and ratios below are rules of thumb, tried on the tables in the tests.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from meterbook._messages import Message
from meterbook.files._cells import distinct
from meterbook.files._columns import MEASURED, TIME_NAME, Column, Heading, find_column, only_column
from meterbook.files._descriptions import FileOptions
from meterbook.files._units import AmbiguousUnit, find_unit, ungrouped
from meterbook.files._words import Report, fold, listing, quote
from meterbook.files._zones import DAY

MOST_TRIED = 8  # columns, so that a wide table of whole numbers stays quick to read
_UNIT = re.compile(r"(?:.* )?(?:units?|uom|einheit|unité|unidad)(?: of measure)?")
_QUALITY = re.compile(r"(?:.* )?(?:quality|status|flag|qualität|validity)")
_REMARK = re.compile(r"quali|stat(e|us)|flag|remark|comment|note|mode\b|event|alarm|running|tarif")
_SOURCE = re.compile(
    r"(?:meter|site|station|sensor|device|logger|tag|channel|chan|parameter|variable|dma)"
    r" ?(?:id|no|name|number|code)?"
)
_IDENTIFIER = re.compile(r"meter|\b(id|no|nr|number|code|key|serial)\b")
_BAD = re.compile(r"bad|invalid|fault|err|fail|suspect|questionable|uncertain|missing", re.I)
_STATE = re.compile(
    r"|ok|good|bad|(in)?valid|on|off|open|closed|true|false|yes|no|actual|estimated|provisional"
    r"|approved|revised|corrected"
)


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
            chosen[role], uses[heading] = heading, "gives another quantity"
        self.chosen = {role: chosen[role] for role in request.columns}
        spare = [heading for heading in rest if heading not in uses]
        if others := [heading.name for heading in spare if heading.holds == "number"]:
            report.note(f"the other columns of numbers ({listing(others)}) are not read.")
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
    return next(iter([*after, *(units if alone else before if last else ())]), None)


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
        if heading.holds != "number" or named or heading.in_doubt(("m3/s",)):
            return False
        few = 4 * len(set(heading.sample)) < len(heading.sample)
        return (few or "".join(heading.sample).isdecimal()) and not heading.unit(("m3/s",))

    likely = sorted(filter(could, spare), key=lambda h: (not is_telling(h), h.holds != "text"))
    return likely[:MOST_TRIED]


def is_telling(heading: Heading) -> bool:
    """Return whether a column matters even if a sample of it never changes."""
    return holds_units(heading) or any(p.fullmatch(heading.words) for p in (_QUALITY, _SOURCE))


def matching(value: str, labels: Sequence[str]) -> np.ndarray:
    """Return which labels a value means: exactly, or else in any case, or else as a number."""
    for form in (str, fold, ungrouped):
        if any(fits := [form(label) == form(value) for label in labels]):
            break
    return np.array(fits, bool)


def tells_apart(
    heading: Heading, labels: list[str], codes: np.ndarray, times: np.ndarray, values: np.ndarray
) -> float:
    """Return how well a column tells series apart, or 0 if it does not."""
    named = np.array([not _STATE.fullmatch(fold(label)) for label in labels])
    count, remark = int(named.sum()), _REMARK.search(heading.words)
    if count < 2 or len(times) < 1.5 * count:
        return 0.0
    stacked = np.count_nonzero(np.diff(codes)) < len(labels)

    # All rows in order of time.
    order = np.argsort(times, kind="stable")
    codes, times, values = codes[order], times[order], values[order]
    switches, jumps, tied = np.diff(codes) != 0, np.diff(values), np.diff(times) == 0
    instants = times[np.append(True, ~tied)]

    # Each label's own rows in order of time, one for each instant.
    order = np.argsort(codes, kind="stable")
    order = order[np.append(True, (np.diff(codes[order]) != 0) | (np.diff(times[order]) != 0))]
    own, steps, changes = codes[order], np.diff(times[order]), np.diff(values[order])
    within = own[1:] == own[:-1]
    paired = within[1:] & within[:-1]
    pairs, breaks = (
        np.bincount(own[2:], w, len(labels)) for w in (paired, paired & _uneven(steps))
    )
    regular = named & (breaks < 0.5 * pairs)

    # Labels that share instants, but for copies and the Sunday night on which the clocks go back.
    shared, clash = len(order) - len(instants), switches & tied & ((jumps != 0) | (values[1:] == 0))
    by_day = clash & ((times[1:] // DAY % 7 != 3) | (times[1:] % DAY > DAY // 6))
    at_times = by_day.sum() > 2 and regular.sum() > 1 and not remark
    if 2 * clash.sum() > shared and (shared > max(1, 0.3 * len(instants)) or at_times):
        return float(1 + shared * (1.1 - breaks.sum() / max(pairs.sum(), 1)))

    # Labels at staggered times. One under which readings never vary is a state, such as "idle".
    if switches.sum() <= len(labels) + 1 or len(instants) < 3 * count:
        return 0.0
    varying = named & (np.bincount(own[1:], within & (np.abs(changes) > 0), len(labels)) > 0)
    mixed, step, changes = _uneven(np.diff(instants)), np.median(steps[within]), changes[within]
    levels = 3 * np.nansum(np.abs(changes)) < np.nansum(np.abs(jumps))
    counter = heading.holds == "number" and count > 3 and not levels  # such as a packet's number
    in_turn = switches.mean() > 0.8 and step < 0.9 * DAY and not counter  # slower turns are shifts
    weekends = 0.45 * len(mixed) * (step > 6 * DAY)  # which break two steps in five
    paced = (regular & varying).sum() > 1 and (
        in_turn or mixed.sum() > 3 * breaks.sum() + 2 + weekends
    )
    rising = np.mean(changes > 0) > 0.3 and np.mean(changes < 0) < 0.02
    registers = rising and np.mean(jumps < 0) > 0.1
    many = heading.holds == "text" and count > 12 and switches.mean() > 0.8  # more than months
    irregular = mixed.mean() > 0.5 and varying.sum() > 0.8 * count and (stacked or levels or many)
    called = _SOURCE.fullmatch(heading.words) and switches.sum() > 2 * count
    return 1.0 if paced or called else 0.5 * bool(not remark and (registers or irregular))


def _uneven(steps: np.ndarray) -> np.ndarray:
    """Return which steps differ from the one before by more than a fifth."""
    return np.asarray(np.abs(np.diff(steps)) > 0.2 * np.abs(steps[1:]))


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
    elif _SOURCE.fullmatch(heading.words) and 1 < len(labels) <= max(len(codes) / 5, 2):
        report.warn(
            f"{quote(heading.name)} names several sources ({listing(labels, most=4)}), whose "
            "rows are read as one series."
        )
