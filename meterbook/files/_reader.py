"""A log from a file: choose the columns, sort the lines into readings and the rest, and convert."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from helpers._display import count_text
from meterbook.files._bytes import Fetch
from meterbook.files._cells import cut, distinct
from meterbook.files._headings import Heading, find_column, only_column, unit_of
from meterbook.files._instants import ClockTimes, TimeCells
from meterbook.files._layout import Layout, open_table
from meterbook.files._log import Column, Log
from meterbook.files._options import FileOptions
from meterbook.files._order import is_newest_first, put_in_order
from meterbook.files._plain import read_plain
from meterbook.files._rows import check_widths, leave_out
from meterbook.files._time_columns import TimeColumns, find_times
from meterbook.files._units import AmbiguousUnit, Unit, require_unit, si_kinds, wanted
from meterbook.files._values import to_numbers
from meterbook.files._words import Report, listing, option, quote
from meterbook.files._zones import apply_offsets, localize, shown, warn_of_clock_changes

# Columns that are not asked for, but change what the readings mean.
_UNIT = re.compile(r"(?:.* )?(?:units?|uom|einheit|unité|unidad)(?: of measure)?")
_QUALITY = re.compile(r"(?:.* )?(?:quality|status|flag|qualität|validity)")
_SOURCE = re.compile(
    r"(?:meter|site|station|sensor|device|logger|tag|channel|chan|parameter|variable|dma)"
    r" ?(?:id|no|name|number|code)?"
)
_BAD = re.compile(r"bad|invalid|fault|err|fail|suspect|questionable|uncertain|missing", re.I)


def read_file(file: Fetch, columns: Mapping[str, Column], options: FileOptions) -> Log:
    names = [column.name for column in columns.values() if column.name]
    layout, report = open_table(file, options, names)
    return replace(read_layout(layout, columns, options, report), sha256=file.sha256.result())


def read_layout(
    layout: Layout, columns: Mapping[str, Column], options: FileOptions, report: Report
) -> Log:
    timing = find_times(layout.headings, options.time, report)
    used = list(timing.parts.values())
    chosen = choose(layout.headings, used, columns, report)
    spare = [heading for heading in layout.headings if heading not in (*used, *chosen.values())]
    beside = [h for h in spare if any(p.fullmatch(h.words) for p in (_UNIT, _QUALITY, _SOURCE))]
    report.note(f"the times are in {listing([heading.name for heading in used])}.")
    stated: dict[str, list[str]] = {role: [] for role in chosen}
    if not beside and (plain := read_plain(layout, timing, chosen, report)):
        clock, numbers, lines = plain
    else:
        clock, texts, lines = _rows(layout, timing, [*chosen.values()], beside, options, report)
        numbers = {}
        for role, heading in chosen.items():
            cells = texts.pop(heading.index)
            numbers[role], in_cells = to_numbers(cells, heading.name, lines, layout.style, report)
            stated[role] = [*in_cells, *_unit_column(heading, layout.headings, texts)]
        for heading in beside:
            _look_beside(heading, texts[heading.index], lines, list(numbers.values()), report)
    units = {
        role: required_unit(h, columns[role], stated[role] or _unit_above(h, layout), report)
        for role, h in chosen.items()
    }
    if others := [heading.name for heading in spare if heading.holds == "number"]:
        report.note(f"the other columns of numbers ({listing(others)}) are not read.")
    return assemble(clock, numbers, chosen, units, lines, options, report)


def _rows(
    layout: Layout,
    timing: TimeColumns,
    values: Sequence[Heading],
    beside: Sequence[Heading],
    options: FileOptions,
    report: Report,
) -> tuple[ClockTimes, dict[int, pa.ChunkedArray], np.ndarray]:
    """Return the times of the rows that have one, their other cells, and their lines."""
    indices = {heading.index for heading in (*timing.parts.values(), *values, *beside)}
    cells = cut(layout.data, layout.delimiter, layout.first_line, indices)
    times = TimeCells(timing, cells.columns)
    keep = times.valid & ~cells.comments()
    if keep.size > 1 and cells.counts[-1] <= min(h.index for h in values) < cells.counts[-2]:
        keep[-1] &= layout.data.endswith(b"\n")  # the logger stopped part-way through the line
    leave_out(cells, layout, keep, values, times.text, report)
    if not keep.any():
        raise report.refusal(
            f"no row has a time in {listing([h.name for h in timing.parts.values()])}. Choose the "
            f"column of times with {option('time')}."
        )
    check_widths(cells, layout, keep, values, report)
    rows = np.flatnonzero(keep).astype(np.int32)
    lines = rows + cells.first_line
    texts = {h.index: kept(cells.columns[h.index], keep) for h in (*values, *beside)}
    return times.read(rows, lines, options, report), texts, lines


def choose(
    headings: Sequence[Heading],
    times: Sequence[Heading],
    columns: Mapping[str, Column],
    report: Report,
) -> dict[str, Heading]:
    """Return a different column for each role."""
    chosen: dict[str, Heading] = {}
    for role, column in sorted(columns.items(), key=lambda item: item[1].name is None):
        taken = [*times, *chosen.values()]
        if column.name is None:
            kinds = si_kinds(column.si)
            if column.unit is not None:
                where = f"{report.source}, {option(column.unit_key)}"
                require_unit(column.unit, kinds, where)
            free = [heading for heading in headings if heading not in taken]
            chosen[role] = only_column(free, kinds, bool(column.unit), column.column_key, report)
            continue
        chosen[role] = find_column(column.name, headings, column.column_key, report)
        if chosen[role] in taken:
            use = "the time" if chosen[role] in times else "another quantity"
            raise report.refusal(
                f"the column {quote(chosen[role].name)} already gives {use}. Correct "
                f"{option(column.column_key)}."
            )
    return {role: chosen[role] for role in columns}


def kept(texts: pa.ChunkedArray, keep: np.ndarray) -> pa.ChunkedArray:
    return texts if keep.all() else texts.filter(keep)


def required_unit(heading: Heading, column: Column, stated: Sequence[str], report: Report) -> Unit:
    kinds = si_kinds(column.si)
    unit = unit_of(heading, kinds, column.unit, stated, column.unit_key, report)
    if unit is None:
        raise report.refusal(
            f"the column {quote(heading.name)} states no known unit. Give "
            f"{option(column.unit_key)} as the unit of {wanted(kinds)}."
        )
    return unit


def _unit_column(
    heading: Heading, headings: Sequence[Heading], texts: Mapping[int, pa.ChunkedArray]
) -> list[str]:
    """Return the units in the column of units that belongs to a column, if there is one."""
    units = [h for h in headings if _UNIT.fullmatch(h.words) and h.holds == "text"]
    numeric = sum(h.holds == "number" for h in headings)
    for other in units:
        if (other.index == heading.index + 1 or numeric == 1) and other.index in texts:
            return [text for text in distinct(texts[other.index])[0] if text.strip("-")]
    return []


def _unit_above(heading: Heading, layout: Layout) -> list[str]:
    """Return the unit on a line such as ``Unit: L/s``, above a table with one column of numbers."""
    if sum(h.holds == "number" for h in layout.headings) != 1:
        return []
    pattern = re.compile(
        r"\W*(?:flow |value )?(?:units?|einheit)\W*?[:=,;\t]\W*(.*?)[,;\t\" ]*", re.I
    )
    found = [match[1] for line in layout.preamble if (match := pattern.fullmatch(line[:200]))]
    try:
        return [t for t in found if Heading(0, "", t).unit() and not heading.unit(("m3/s", "m3"))]
    except AmbiguousUnit:
        return []


def _look_beside(
    heading: Heading,
    texts: pa.ChunkedArray,
    lines: np.ndarray,
    values: list[np.ndarray],
    report: Report,
) -> None:
    """Warn if a column says that readings are bad, and refuse the rows of several meters."""
    found, codes = distinct(texts)
    labels = [text for text in found if text]
    if _QUALITY.fullmatch(heading.words):
        bad = np.array([bool(_BAD.match(text)) for text in found])[codes]
        if (bad := bad & ~np.isnan(values[0])).any():
            report.warn(
                f"{quote(heading.name)} says {quote(found[codes[bad.argmax()]])} of "
                f"{count_text(int(bad.sum()), 'reading')} ({report.at(lines[bad])}), counted all "
                "the same. To have such readings treated as gaps, empty their cells."
            )
    elif _SOURCE.fullmatch(heading.words) and len(labels) > 1:
        if heading.holds == "number" and (
            not "".join(labels).isdecimal() or len(found) > max(len(codes) / 5, 2)
        ):
            return  # the readings of another meter, not its name
        several = f"{quote(heading.name)} names several sources ({listing(labels, most=4)})"
        if np.count_nonzero(np.diff(codes)) > 2 * len(found):
            raise report.refusal(
                f"{several}, and their rows are mixed. Give each a file or a column of its own.",
                int(lines[np.argmax(codes != codes[0])]),
            )
        report.warn(f"{several}, whose rows are read as one series.")


def assemble(
    clock: ClockTimes,
    numbers: dict[str, np.ndarray],
    headings: Mapping[str, Heading],
    units: Mapping[str, Unit],
    lines: np.ndarray,
    options: FileOptions,
    report: Report,
) -> Log:
    """Return the log: rows in order of time, times in UTC, values in SI."""
    for role, column in numbers.items():
        if np.isnan(column).all():
            raise report.refusal(
                f"the column {quote(headings[role].name)} has no readings. Check the export, or "
                "choose another column."
            )
    local, offset, values = clock.local, clock.offset, list(numbers.values())
    if is_newest_first(local):
        report.note("the newest row comes first, so the order is reversed.")
        local, lines, values = local[::-1], lines[::-1], [column[::-1] for column in values]
        offset = None if offset is None else offset[::-1]
    zone = options.timezone or clock.zone
    if offset is not None:
        times, zone = apply_offsets(local, offset, zone, report)
    elif zone:
        times = localize(local, clock.zone or zone, values, lines, report)
        days = f"; local days follow {zone}" if clock.zone not in (None, zone) else ""
        report.note(f"the clock keeps {clock.zone or zone}{days}.")
    else:
        times = local
        report.note("no time zone is known, so the clock is taken never to change.")
        warn_of_clock_changes(local, lines, report)
    period = f"from {shown(local.min())} to {shown(local.max())}"
    times, values = put_in_order(
        times, local, values, lines, options.duplicates, bool(zone), report
    )
    for role, column in zip(numbers, values, strict=True):
        column *= units[role].factor
        readings = count_text(int(np.count_nonzero(~np.isnan(column))), "reading")
        report.note(f"{readings} of {quote(headings[role].name)} in {units[role]}, {period}.")
    return Log(
        times=np.ascontiguousarray(times).view("datetime64[ns]"),
        values=dict(zip(numbers, map(np.ascontiguousarray, values), strict=True)),
        names={role: heading.name for role, heading in headings.items()},
        units={role: unit.text for role, unit in units.items()},
        si={role: unit.si for role, unit in units.items()},
        scales={role: unit.factor for role, unit in units.items()},
        timezone=zone,
        source=report.source,
        sha256=None,
        notes=(*report.notes[-len(numbers) :], *report.notes[: -len(numbers)]),
        warnings=tuple(report.warnings),
    )
