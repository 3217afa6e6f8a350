"""The stages run in order, for a log, for a pandas object and for a table without times."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from helpers._display import count_text
from helpers.errors import InputError
from meterbook._messages import Message
from meterbook.files._cells import Cells, cut, distinct, parse_plain, split_line
from meterbook.files._columns import (
    Column,
    Columns,
    Heading,
    Log,
    TimeColumns,
    choose,
    find_column,
    find_times,
    required_unit,
    unit_of,
)
from meterbook.files._descriptions import FileOptions
from meterbook.files._layout import (
    SUMMARY,
    Layout,
    check_widths,
    holds,
    lay_out,
    leave_out,
    open_table,
)
from meterbook.files._numbers import (
    Style,
    decimal_mark,
    drop_sentinels,
    means_missing,
    note_marks,
    to_numbers,
)
from meterbook.files._text import Fetch
from meterbook.files._times import (
    FIRST_YEAR,
    LAST_YEAR,
    NONE,
    SHORT,
    TimeCells,
    heading_of,
    local_times,
    take_apart,
)
from meterbook.files._units import AmbiguousUnit, Unit, require_unit, si_kinds
from meterbook.files._words import Report, fold, listing, quote, tidy
from meterbook.files._zones import (
    ClockTimes,
    apply_offsets,
    localize,
    stated_offsets,
    to_utc,
    zone_in_heading,
    zone_name,
)

# Columns that are not asked for, but change what the readings mean.
_UNIT = re.compile(r"(?:.* )?(?:units?|uom|einheit|unité|unidad)(?: of measure)?")
_QUALITY = re.compile(r"(?:.* )?(?:quality|status|flag|qualität|validity)")
_SOURCE = re.compile(
    r"(?:meter|site|station|sensor|device|logger|tag|channel|chan|parameter|variable|dma)"
    r" ?(?:id|no|name|number|code)?"
)
_BAD = re.compile(r"bad|invalid|fault|err|fail|suspect|questionable|uncertain|missing", re.I)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?")


def read_file(file: Fetch, columns: Mapping[str, Column], options: FileOptions) -> Log:
    names = [column.name for column in columns.values() if column.name]
    layout, report = open_table(file, options, names)
    return replace(_read_layout(layout, columns, options, report), sha256=file.sha256.result())


def _read_layout(
    layout: Layout, columns: Mapping[str, Column], options: FileOptions, report: Report
) -> Log:
    timing = find_times(layout.headings, options.time, report)
    used = list(timing.values())
    chosen = choose(layout.headings, used, columns, report)
    spare = [heading for heading in layout.headings if heading not in (*used, *chosen.values())]
    beside = [h for h in spare if any(p.fullmatch(h.words) for p in (_UNIT, _QUALITY, _SOURCE))]
    report.note(f"the times are in {listing([heading.name for heading in used])}.")
    stated: dict[str, list[str]] = {role: [] for role in chosen}
    if not beside and (plain := _read_plain(layout, timing, chosen, report)):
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
    return _assemble(clock, numbers, chosen, units, lines, options, report)


def _rows(
    layout: Layout,
    timing: TimeColumns,
    values: Sequence[Heading],
    beside: Sequence[Heading],
    options: FileOptions,
    report: Report,
) -> tuple[ClockTimes, dict[int, pa.ChunkedArray], np.ndarray]:
    """Return the times of the rows that have one, their other cells, and their lines."""
    indices = {heading.index for heading in (*timing.values(), *values, *beside)}
    cells = cut(layout.data, layout.delimiter, layout.first_line, indices)
    times = TimeCells(timing, cells.columns)
    keep = times.valid & ~cells.comments()
    if keep.size > 1 and cells.counts[-1] <= min(h.index for h in values) < cells.counts[-2]:
        keep[-1] &= layout.data.endswith(b"\n")  # the logger stopped part-way through the line
    leave_out(cells, layout, keep, values, times.text, report)
    if not keep.any():
        raise report.refusal(
            f"no row has a time in {listing([h.name for h in timing.values()])}. "
            + Message("Choose the column of times with {}.", "time")
        )
    check_widths(cells, layout, keep, values, report)
    rows = np.flatnonzero(keep).astype(np.int32)
    lines = rows + cells.first_line
    texts = {h.index: _kept(cells.columns[h.index], keep) for h in (*values, *beside)}
    return times.read(rows, lines, options, report), texts, lines


def _kept(texts: pa.ChunkedArray, keep: np.ndarray) -> pa.ChunkedArray:
    return texts if keep.all() else texts.filter(keep)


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
                f"{report.some(lines[bad], 'reading')}, counted all the same. To have such "
                "readings treated as gaps, empty their cells."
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


def _assemble(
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
    times, values, zone, period = to_utc(
        clock, [*numbers.values()], lines, options.timezone, options.duplicates, report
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


def _read_plain(
    layout: Layout, timing: TimeColumns, chosen: Mapping[str, Heading], report: Report
) -> tuple[ClockTimes, dict[str, np.ndarray], np.ndarray] | None:
    """Return the times, the numbers and their lines; or None, with nothing noted.

    This is a short cut for the commonest large log: ISO times first, then plain numbers, and
    nothing else. pyarrow converts such a file in one pass. At anything unexpected it gives up, and
    the general reader decides; the tests hold the two to the same results and notes.
    """
    time, style = timing.get("date"), layout.style
    if time is None or time.index or len(timing) > 1:
        return None
    if layout.header and (len(layout.header) != len(layout.headings) or not layout.header[-1]):
        return None
    suffix = next((end for end in ("Z", "+00:00") if time.sample[0].endswith(end)), "")
    if not all(_ISO.fullmatch(cell.removesuffix(suffix)) for cell in time.sample):
        return None
    usual = "point" if style.point == "certain" else None
    marks = {decimal_mark(heading.sample) or usual for heading in chosen.values()}
    mark = marks.pop()
    if marks or mark is None or style.decimal not in (None, mark):
        return None
    words = {
        role: [cell for cell in dict.fromkeys(heading.sample) if means_missing(cell)]
        for role, heading in chosen.items()
    }
    types = {"0": pa.timestamp("us", "UTC" if suffix else None)}
    types |= {str(heading.index): pa.float64() for heading in chosen.values()}
    nulls = [word for some in words.values() for word in some]
    width = len(layout.headings)
    table = parse_plain(layout.data, layout.delimiter, layout.first_line, width, types, mark, nulls)
    if table is None:
        return None
    local = table["0"]
    years = np.array([local.min(), local.max()], "datetime64[us]").astype("datetime64[Y]")
    if years[0] < np.datetime64(str(FIRST_YEAR)) or years[1] > np.datetime64(str(LAST_YEAR)):
        return None
    local *= 1000
    lines = np.arange(layout.first_line, layout.first_line + len(local), dtype=np.int32)
    numbers = {}
    for role, heading in chosen.items():
        note_marks(heading.name, mark, False, report)
        values = table[str(heading.index)]
        numbers[role] = drop_sentinels(values, heading.name, lines, style, report, words[role])
    offset = np.zeros(len(local), np.int16) if suffix else None
    zone = None if suffix else zone_in_heading(heading_of(timing))
    return ClockTimes(local, offset, zone), numbers, lines


def read_frame(source: Any, columns: Mapping[str, Column], options: FileOptions) -> Log:
    """Return a log from a pandas Series or DataFrame, under the same rules as one from a file."""
    import pandas as pd  # which a plain file does without

    if not isinstance(source, pd.Series | pd.DataFrame):
        raise InputError(
            f"A log cannot be read from an object of type {type(source).__name__}. Give the path "
            "of a file, or a pandas Series with a time index."
        )
    is_series = isinstance(source, pd.Series)
    report = Report("Series" if is_series else "DataFrame", "position")
    frame = source
    if is_series:
        frame = source.to_frame("values" if source.name is None else source.name)
    if frame.empty:
        raise report.refusal("it is empty. Give one with readings.")
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if not isinstance(index, pd.DatetimeIndex):
        numbered = pd.api.types.is_numeric_dtype(index) or isinstance(index, pd.TimedeltaIndex)
        if is_series and numbered:
            raise report.refusal(
                "its index does not hold dates and times. Give it a DatetimeIndex."
            )
        report.place = "row"  # of the table that the frame prints as, under its header
        text = frame.to_csv(index=not numbered, lineterminator="\n").encode(errors="replace")
        layout = lay_out(text, "comma", options, (), report, "pandas")
        return _read_layout(layout, columns, options, report)
    positions = np.arange(len(frame))
    clock = _index_clock(index, report)
    headings = [Heading(place, str(name)) for place, name in enumerate(frame.columns)]
    only = is_series and len(columns) == 1
    chosen = dict.fromkeys(columns, headings[0]) if only else choose(headings, [], columns, report)
    style = Style(options.decimal, options.missing, point="certain")
    numbers, units = {}, {}
    for role, heading in chosen.items():
        cells = frame.iloc[:, heading.index]
        in_cells: list[str] = []
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy(float, copy=True, na_value=np.nan)
            numbers[role] = drop_sentinels(values, heading.name, positions, style, report)
        else:
            texts = pa.chunked_array([[str(cell).strip() for cell in cells]], pa.string())
            numbers[role], in_cells = to_numbers(texts, heading.name, positions, style, report)
        units[role] = required_unit(heading, columns[role], in_cells, report)
    return _assemble(clock, numbers, chosen, units, positions, options, report)


def _index_clock(index: Any, report: Report) -> ClockTimes:
    wall = index.tz_localize(None)
    wrong = ~((wall >= datetime(FIRST_YEAR, 1, 1)) & (wall < datetime(LAST_YEAR + 1, 1, 1)))
    if wrong.any():
        raise report.refusal(
            f"{quote(index[wrong.argmax()])} in the index is not a time from {FIRST_YEAR} to "
            f"{LAST_YEAR}. Correct or drop the row.",
            int(wrong.argmax()),
        )
    local = wall.as_unit("ns").asi8.copy()
    if index.tz is None:
        return ClockTimes(local)
    try:
        zone = zone_name(str(index.tz))
    except ValueError:  # a tzinfo with no name, for which the offsets have to speak
        zone = None
    return ClockTimes(local, (local - index.as_unit("ns").asi8) / 60e9, zone)


def read_table(
    file: Fetch,
    names: Sequence[str],
    options: FileOptions,
    si: str | tuple[str, ...],
    unit: str | None,
) -> Columns:
    layout, report = open_table(file, options, names)
    kinds = si_kinds(si)
    default = None if unit is None else require_unit(unit, kinds, f"{report.source}, unit")
    chosen = {name: find_column(name, layout.headings, "", report) for name in names}
    headings = list(chosen.values())
    for name, heading in chosen.items():
        if headings.count(heading) > 1:
            raise report.refusal(
                f"{quote(name)} and another name both fit the column {quote(heading.name)}. Give "
                "each a column of its own."
            )
    cells = cut(layout.data, layout.delimiter, layout.first_line, [h.index for h in headings])
    keep = _numbered_rows(cells, layout, headings)
    leave_out(cells, layout, keep, headings, lambda row: "none", report)
    if not keep.any():
        raise report.refusal(
            f"there are no numbers under {listing([h.name for h in headings])}. "
            + Message("Check the export, or {}.", "header_line")
        )
    check_widths(cells, layout, keep, headings, report)
    lines = np.flatnonzero(keep) + cells.first_line
    values, units = {}, {}
    for name, heading in chosen.items():
        texts = _kept(cells.columns[heading.index], keep)
        values[name], in_cells = to_numbers(texts, heading.name, lines, layout.style, report)
        given = unit if heading.in_doubt(kinds) else None
        units[name] = unit_of(heading, kinds, given, in_cells, "unit", report) or default
    _warn_of_total(values, lines, report)
    read = [f"{quote(chosen[n].name)}{f' in {u}' if u else ''}" for n, u in units.items()]
    report.note(f"{count_text(len(lines), 'row')} of {', '.join(read)}.")
    return Columns(
        values=values,
        units={name: found.text if found else None for name, found in units.items()},
        scales={name: found.factor if found else None for name, found in units.items()},
        lines=lines,
        headings=tuple(heading.name for heading in layout.headings),
        source=report.source,
        sha256=file.sha256.result(),
        notes=(report.notes[-1], *report.notes[:-1]),
        warnings=tuple(report.warnings),
    )


def _numbered_rows(cells: Cells, layout: Layout, headings: Sequence[Heading]) -> np.ndarray:
    """Return which lines of a table without times are its own rows."""
    comments, header = cells.comments(), [fold(cell) for cell in layout.header]
    numbered, summary = np.zeros((2, len(comments)), bool)
    for row in np.flatnonzero(~cells.blank() & ~comments).tolist():
        parts = split_line(cells.line(row), layout.delimiter)
        own = [parts[h.index] for h in headings if h.index < len(parts)]
        numbered[row] = "number" in map(holds, own) and [fold(part) for part in parts] != header
        summary[row] = bool(SUMMARY.match(next(filter(None, parts), "")))
    keep = numbered & ~_summaries(cells, numbered, summary)
    for row in np.flatnonzero(~numbered & ~summary)[:1000].tolist():
        parts = split_line(cells.line(row), layout.delimiter)
        own = [parts[h.index] for h in headings if h.index < len(parts)]
        # Mistyped or missing numbers within the table are the caller's concern, not a footer.
        if numbered[row:].any() and len(own) == len(headings) and not comments[row]:
            keep[row] = all(
                re.match(r"[-+]?\d", cell) or (cell and holds(cell) == "nothing") for cell in own
            )
    return keep


def _summaries(cells: Cells, numbered: np.ndarray, labelled: np.ndarray) -> np.ndarray:
    """Return the rows that sum up the others. A point may itself be called "Max" or "Mean flow"."""
    rows = np.flatnonzero(numbered)
    found = np.zeros(len(numbered), bool)
    for row in rows[labelled[rows]].tolist():
        found[row] = bool(re.match(r"\W*\w*[ -]?(total|sum|gesamt)", cells.line(row), re.I))
    plain = rows[~labelled[rows]]
    if plain.size and (last := rows[rows > plain[-1]]).size:
        extremes = all(re.match(r"\W*(min|max)", cells.line(row), re.I) for row in last.tolist())
        found[last] |= not (extremes and last.size == 1)
    return found


def _warn_of_total(values: dict[str, np.ndarray], lines: np.ndarray, report: Report) -> None:
    """Warn of a last row that adds up the others, which no label gives away."""
    sums = [np.isclose(v[-1], np.nansum(v[:-1]), rtol=1e-4) and v[-1] for v in values.values()]
    if len(lines) > 3 and all(sums):
        report.warn(
            f"{report.at(lines[-1:])} is the sum of the rows above it, yet is read as one of them. "
            "If it is a total, delete it."
        )


def read_time(text: str, timezone: str | None, where: str) -> np.datetime64:
    """Return one typed time in UTC."""
    report, lines = Report(where), np.zeros(1, int)
    stamps = take_apart(pa.chunked_array([[tidy(text).encode(errors="replace").decode()]]))
    fault = InputError(
        f"{where}: {quote(text)} is not a possible date and time, or its order of day and month "
        "is in doubt. Write it as in '2024-03-01' or '2024-03-01 06:00'."
    )
    if stamps.kind[0] in (NONE, SHORT):
        raise fault
    try:
        zone = None if timezone is None else zone_name(timezone)
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
    try:
        local = local_times(stamps, None, "", lambda _: (text, 0), report)
        offset, named = stated_offsets(stamps, local, zone, lines, report)
    except InputError:
        raise fault from None
    if zone is None and (named or (offset is not None and offset[0])):
        raise InputError(
            f"{where}: {quote(text)} has a zone, but the log's times have none. "
            + Message("Leave it out, or give {}.", "timezone")
        )
    if offset is not None:
        local = apply_offsets(local, offset, zone, report)[0]
    elif zone:
        try:
            local = localize(local, named or zone, [lines * 0.0], lines, report)
        except InputError:
            raise InputError(
                f"{where}: {quote(text)} does not exist in {named or zone}, where the clocks went "
                "forward. Give a time outside that hour."
            ) from None
    return np.datetime64(int(local[0]), "ns")
