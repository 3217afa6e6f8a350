"""The first stages run in order: for a log's files, a pandas object and a table without times."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from helpers._display import count_text
from helpers.errors import InputError
from meterbook._messages import Message, message_of
from meterbook.files._cells import Cells, cut, parse_plain, split_line
from meterbook.files._columns import (
    Column,
    Columns,
    Heading,
    TimeColumns,
    choose,
    find_column,
    find_times,
    unit_column,
    unit_of,
)
from meterbook.files._descriptions import FileOptions
from meterbook.files._labels import holds_units, is_telling, may_label
from meterbook.files._layout import (
    SUMMARY,
    Layout,
    check_widths,
    holds,
    lay_out,
    leave_out,
    open_table,
)
from meterbook.files._logs import Rows
from meterbook.files._numbers import (
    Style,
    decimal_mark,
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
from meterbook.files._units import AmbiguousUnit, require_unit, si_kinds
from meterbook.files._words import Report, fold, listing, quote, tidy, together
from meterbook.files._zones import (
    ClockTimes,
    apply_offsets,
    localize,
    stated_offsets,
    zone_in_heading,
    zone_name,
)

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?")


def read_files(
    files: Sequence[Fetch], columns: Mapping[str, Column], options: FileOptions, by: str | None
) -> list[Rows]:
    """Return the rows of each file. The order of dates that some prove holds for the others."""

    def read(file: Fetch, options: FileOptions) -> Rows:
        names = [column.name for column in columns.values() if column.name]
        layout, report = open_table(file, options, names)
        rows = _read_layout(layout, columns, options, by, report, alone=len(files) == 1)
        return replace(rows, sha256=file.sha256.result())

    tables = [read(file, options) for file in files]
    proven = {
        rows.report.date_order: rows.report.source for rows in tables if rows.report.date_order
    }
    for place, (file, rows) in enumerate(zip(files, tables, strict=True)):
        asked = [o for doubt in rows.report.doubts or () for o in message_of(doubt).options]
        if len(proven) == 1 and "date_order" in asked:
            ((order, witness),) = proven.items()
            again = Fetch(file.path, rows.report.source)
            tables[place] = read(again, options.model_copy(update={"date_order": order}))
            tables[place].report.note(f"the order of day and month is that which {witness} shows.")
    return tables


def _pick(
    headings: Sequence[Heading], options: FileOptions, by: str | None, report: Report
) -> dict[str, Heading]:
    """Return the columns that ``where`` and ``by`` name."""
    keys = dict.fromkeys(options.conditions(), "where") | ({} if by is None else {by: "by"})
    return {name: find_column(name, headings, key, report) for name, key in keys.items()}


def _roles(
    headings: Sequence[Heading],
    used: Sequence[Heading],
    picked: Mapping[str, Heading],
    columns: Mapping[str, Column],
    report: Report,
) -> tuple[dict[str, Heading], list[Heading], dict[str, Heading | list[str]]]:
    """Return the column of each role, those that may label its rows, and its column of units."""
    free = [heading for heading in headings if heading not in picked.values()]
    chosen = choose(headings, used, columns, report, free)
    if both := [h.name for h in chosen.values() if h not in free]:
        raise report.refusal(f"{quote(both[0])} holds the readings. Select rows by another column.")
    spare = [heading for heading in free if heading not in (*used, *chosen.values())]
    if others := [heading.name for heading in spare if heading.holds == "number"]:
        report.note(f"the other columns of numbers ({listing(others)}) are not read.")
    beside = [*dict.fromkeys([*may_label(spare), *picked.values()])]
    units = [heading for heading in beside if holds_units(heading)]
    # A column of units by which rows are selected belongs to the readings, wherever it stands.
    rest = [h for h in free if h not in used and set(units) <= set(free)]
    return chosen, beside, {role: unit_column(h, units, rest) or [] for role, h in chosen.items()}


def _read_layout(
    layout: Layout,
    columns: Mapping[str, Column],
    options: FileOptions,
    by: str | None,
    report: Report,
    alone: bool = True,
) -> Rows:
    timing = find_times(layout.headings, options.time, report)
    used = list(timing.values())
    report.note(f"the times are in {listing([heading.name for heading in used])}.")
    picked = _pick(layout.headings, options, by, report)
    report.doubts = []
    try:
        chosen, beside, units = _roles(layout.headings, used, picked, columns, report)
        units = {role: units[role] or _unit_above(h, layout) for role, h in chosen.items()}
        steady = all(alone and not is_telling(h) and len(set(h.sample)) < 2 for h in beside)
        if (
            steady
            and not picked
            and (plain := _read_plain(layout, timing, chosen, bool(beside), report))
        ):
            clock, cells, lines, blanks = plain
        else:
            clock, cells, lines = _rows(layout, timing, [*chosen.values()], beside, options, report)
            blanks = {}
    except InputError as error:
        raise together([*report.doubts, error]) from None
    return Rows(clock, lines, cells, chosen, picked, units, layout.style, report, blanks)


def _rows(
    layout: Layout,
    timing: TimeColumns,
    values: Sequence[Heading],
    beside: Sequence[Heading],
    options: FileOptions,
    report: Report,
) -> tuple[ClockTimes, dict[Heading, pa.ChunkedArray], np.ndarray]:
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
    texts = {h: _kept(cells.columns[h.index], keep) for h in (*values, *beside)}
    return times.read(rows, lines, options, report), texts, lines


def _kept(texts: pa.ChunkedArray, keep: np.ndarray) -> pa.ChunkedArray:
    return texts if keep.all() else texts.filter(keep)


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


def _read_plain(
    layout: Layout, timing: TimeColumns, chosen: Mapping[str, Heading], rising: bool, report: Report
) -> tuple[ClockTimes, dict[Heading, np.ndarray], np.ndarray, dict[str, list[str]]] | None:
    """Return the times, the numbers, their lines and their words for no reading; or else None.

    This is a short cut for the commonest large log: ISO times first, then plain numbers, and
    nothing else. pyarrow converts such a file in one pass. At anything unexpected it gives up, and
    the general reader decides; the tests hold the two to the same results and notes. The times
    must be ``rising`` if a column that is passed over could hide a second series.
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
    if rising and (local[1:] <= local[:-1]).any():
        return None
    years = np.array([local.min(), local.max()], "datetime64[us]").astype("datetime64[Y]")
    if years[0] < np.datetime64(str(FIRST_YEAR)) or years[1] > np.datetime64(str(LAST_YEAR)):
        return None
    local *= 1000
    lines = np.arange(layout.first_line, layout.first_line + len(local), dtype=np.int32)
    for heading in chosen.values():
        note_marks(heading.name, mark, False, report)
    numbers = {heading: table[str(heading.index)] for heading in chosen.values()}
    offset = np.zeros(len(local), np.int16) if suffix else None
    zone = None if suffix else zone_in_heading(heading_of(timing))
    return ClockTimes(local, offset, zone), numbers, lines, words


def read_frame(
    source: Any, columns: Mapping[str, Column], options: FileOptions, by: str | None
) -> Rows:
    """Return the rows of a pandas Series or DataFrame, under the same rules as a file's."""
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
        return _read_layout(layout, columns, options, by, report)
    clock, headings = _index_clock(index, report), []
    for place, (name, column) in enumerate(frame.items()):
        sample = tuple(map(str, column.iloc[:: len(frame) // 400 + 1].dropna()))
        numeric = column.dtype.kind in "iuf" or "number" in map(holds, sample)
        headings.append(Heading(place, str(name), "", "number" if numeric else "text", sample))
    picked, report.doubts = _pick(headings, options, by, report), []
    if is_series and len(columns) == 1:
        columns = {role: replace(column, name=headings[0].name) for role, column in columns.items()}
    chosen, beside, units = _roles(headings, [], picked, columns, report)
    cells = {}
    for heading in (*chosen.values(), *beside):
        column = frame.iloc[:, heading.index]
        if column.dtype.kind in "iuf" and heading not in beside:
            cells[heading] = column.to_numpy(float, copy=True, na_value=np.nan)
        else:
            texts = [
                "" if cell is None else str(cell).strip()
                for cell in column.to_numpy(object, na_value=None)
            ]
            cells[heading] = pa.chunked_array([texts], pa.string())
    style = Style(options.decimal, options.missing, point="certain")
    return Rows(clock, np.arange(len(frame)), cells, chosen, picked, units, style, report, {})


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
    if options.where:
        raise report.refusal(Message("{} selects rows of a log alone. Leave it out.", "where"))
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
