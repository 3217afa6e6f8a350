"""The first stages run in order: for a log's files, a pandas object and a table without times."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pyarrow as pa

from helpers._display import count_text
from helpers.errors import InputError
from meterbook._messages import Message, message_of
from meterbook.files._body import Body
from meterbook.files._calendar import FIRST_YEAR, LAST_YEAR
from meterbook.files._columns import Column, Columns, Heading, find_column, given_unit, unit_of
from meterbook.files._contents import holds
from meterbook.files._descriptions import FileOptions, check_description
from meterbook.files._labels import Request, Roles, is_telling
from meterbook.files._layout import Layout, lay_out, open_table
from meterbook.files._logs import Rows
from meterbook.files._numbers import NumberColumn, Style
from meterbook.files._plain import Read, read_plain
from meterbook.files._text import Fetch
from meterbook.files._time_columns import TimeColumns, find_times
from meterbook.files._timeline import to_utc
from meterbook.files._times import TimeCells, typed_time
from meterbook.files._units import AmbiguousUnit, Unit, si_kinds
from meterbook.files._words import Report, fold, listing, quote, together
from meterbook.files._zones import ClockTimes, zone_name

_UNIT_LINE = re.compile(r"(?i)\W*(?:flow |value )?(?:units?|einheit)\W*?[:=,;\t]\W*(.*?)[,;\t\" ]*")


def read_files(files: Sequence[Fetch], request: Request) -> list[Rows]:
    """Return the rows of each file. The order of dates that some prove holds for the others."""

    def read(file: Fetch, options: FileOptions) -> Rows:
        names = [column.name for column in request.columns.values() if column.name]
        layout = open_table(file, options, names)
        rows = _read_layout(layout, replace(request, options=options), alone=len(files) == 1)
        return replace(rows, sha256=file.sha256.result())

    options = request.options
    tables = [read(file, options) for file in files]
    proven = {t.report.date_order: t.report.source for t in tables if t.report.date_order}
    for place, (file, rows) in enumerate(zip(files, tables, strict=True)):
        asked = [o for error in rows.report.deferred or () for o in message_of(error).options]
        if len(proven) == 1 and "date_order" in asked:
            ((order, witness),) = proven.items()
            again = Fetch(file.path, rows.report.source)
            tables[place] = read(again, options.model_copy(update={"date_order": order}))
            tables[place].report.note(f"the order of day and month is that which {witness} shows.")
    return tables


def _read_layout(layout: Layout, request: Request, alone: bool = True) -> Rows:
    report = layout.report
    timing = find_times(layout.headings, request.options.time, report)
    report.note(f"the times are in {listing([heading.name for heading in timing.values()])}.")
    report.deferred = []
    try:
        roles = Roles(layout.headings, list(timing.values()), request, report)
        steady = all(alone and not is_telling(h) and len(set(h.sample)) < 2 for h in roles.beside)
        plain = read_plain(layout, timing, roles) if steady and not roles.picked else None
        clock, cells = plain or _read_any(layout, timing, roles, request.options)
    except InputError as error:
        raise together([*report.deferred, error]) from None
    layout.unseen.tell(clock.lines, report)
    return Rows(roles, clock, cells, layout.style, report, _units_above(layout))


def _read_any(layout: Layout, timing: TimeColumns, roles: Roles, options: FileOptions) -> Read:
    """Return the times of the rows that have one, and their other cells."""
    values = list(roles.chosen.values())
    body = Body(layout, values, [*timing.values(), *roles.beside])
    times = TimeCells(timing, body.cells.columns)
    counts = body.cells.counts
    if counts.size > 1 and counts[-1] <= min(h.index for h in values) < counts[-2]:
        times.valid[-1] &= layout.data.endswith(b"\n")  # the logger stopped within the line
    lack = f"no row has a time in {listing([h.name for h in timing.values()])}. "
    rows = body.select(times.valid, times.text, lack + Message("Choose another with {}.", "time"))
    cells = {heading: body.column(heading) for heading in (*values, *roles.beside)}
    return times.read(rows, layout.first_line, options, layout.report), cells


def _units_above(layout: Layout) -> list[str]:
    """Return the unit on a line such as ``Unit: L/s``, above a table with one column of numbers."""
    if sum(h.holds == "number" for h in layout.headings) != 1:
        return []
    found = [match[1] for line in layout.preamble if (match := _UNIT_LINE.fullmatch(line[:200]))]
    try:
        return [text for text in found if Heading(0, "", text).unit()]
    except AmbiguousUnit:
        return []


def read_frame(source: Any, request: Request) -> Rows:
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
            raise report.refusal("its index does not hold dates. Give it a DatetimeIndex.")
        report.place = "row"  # of the table that the frame prints as, under its header
        text = frame.to_csv(index=not numbered, lineterminator="\n").encode(errors="replace")
        options = request.options.model_copy(update={"delimiter": "comma"})
        return _read_layout(lay_out(text, options, (), report, "pandas"), request)
    clock = _index_clock(index, report)
    headings = []
    for place, (name, column) in enumerate(frame.items()):
        sample = tuple(map(str, column.iloc[:: len(frame) // 400 + 1].dropna()))
        numeric = column.dtype.kind in "iuf" or "number" in map(holds, sample)
        headings.append(Heading(place, str(name), "", "number" if numeric else "text", sample))
    if is_series and len(request.columns) == 1:
        ((role, wanted),) = request.columns.items()
        request = replace(request, columns={role: replace(wanted, name=headings[0].name)})
    report.deferred = []
    roles = Roles(headings, [], request, report)
    cells = {}
    for heading in (*roles.chosen.values(), *roles.beside):
        column = frame.iloc[:, heading.index]
        if column.dtype.kind in "iuf" and heading not in roles.beside:
            cells[heading] = column.to_numpy(float, copy=True, na_value=np.nan)
        else:
            texts = [str(cell).strip() for cell in column.astype(object).where(column.notna(), "")]
            cells[heading] = pa.chunked_array([texts], pa.string())
    style = Style(request.options.decimal, request.options.missing, point="certain")
    return Rows(roles, clock, cells, style, report)


def _index_clock(index: Any, report: Report) -> ClockTimes:
    wall = index.tz_localize(None)
    wrong = ~((wall >= datetime(FIRST_YEAR, 1, 1)) & (wall < datetime(LAST_YEAR + 1, 1, 1)))
    if wrong.any():
        cause = f"{quote(index[wrong][0])} is not a time from {FIRST_YEAR} to {LAST_YEAR}"
        raise report.refusal(f"{cause}. Correct the index, or drop the row.", wrong.argmax())
    local = wall.as_unit("ns").asi8.copy()
    lines = np.arange(len(index))
    if index.tz is None:
        return ClockTimes(local, lines)
    try:
        zone = zone_name(str(index.tz))
    except ValueError:  # a tzinfo with no name, for which the offsets have to speak
        zone = None
    return ClockTimes(local, lines, (local - index.as_unit("ns").asi8) / 60e9, zone)


def read_table(
    file: Fetch, names: Sequence[str], column: Column, options: FileOptions, labels: str | None
) -> Columns:
    """Return the columns with the ``names``, each like ``column``, and the texts of ``labels``."""
    layout = open_table(file, options, names)
    report = layout.report
    if options.where:
        raise report.refusal(Message("{} selects rows of a log alone. Leave it out.", "where"))
    default = given_unit(column, report)
    chosen = {name: find_column(name, layout.headings, "", report) for name in names}
    headings = list(chosen.values())
    if twice := [heading.name for heading in headings if headings.count(heading) > 1]:
        raise report.refusal(f"two names fit the column {quote(twice[0])}. Give each its own.")
    labelling = [find_column(labels, layout.headings, "", report)] if labels else []
    body = Body(layout, headings, labelling)
    lack = f"there are no numbers under {listing([h.name for h in headings])}. "
    lack += Message("Check the export, or {}.", "header_line")
    lines = body.select(body.numbered(), lambda row: "none", lack).astype(int) + layout.first_line
    values = {}
    units = {}
    for name, heading in chosen.items():
        reader = NumberColumn(heading.name, lines, layout.style, report)
        values[name], in_cells = reader.read(body.column(heading))
        units[name] = _own_unit(heading, column, in_cells, report) or default
    _warn_of_total(values, lines, report)
    layout.unseen.tell(lines, report)
    read = [f"{quote(chosen[n].name)}{f' in {u}' if u else ''}" for n, u in units.items()]
    report.note(f"{count_text(len(lines), 'row')} of {', '.join(read)}.")
    return Columns(
        values=values,
        units={name: found.text if found else None for name, found in units.items()},
        scales={name: found.factor if found else None for name, found in units.items()},
        lines=lines,
        headings=tuple(heading.name for heading in layout.headings),
        _numeric=tuple(x.name for x in layout.headings if x.holds == "number"),
        _labels=_texts(body, labelling),
        _found={name: heading.name for name, heading in chosen.items()},
        source=report.source,
        sha256=file.sha256.result(),
        notes=(report.notes[-1], *report.notes[:-1]),
        warnings=tuple(report.warnings),
    )


def _own_unit(heading: Heading, column: Column, in_cells: list[str], report: Report) -> Unit | None:
    """Return the unit that the file states. The column's own only settles an ambiguous one."""
    is_ambiguous = heading.has_ambiguous_unit(si_kinds(column.si))
    return unit_of(
        heading, column if is_ambiguous else replace(column, unit=None), in_cells, report
    )


def _texts(body: Body, headings: list[Heading]) -> tuple[str, ...]:
    return tuple(
        (x or "").strip() for heading in headings for x in body.column(heading).to_pylist()
    )


def find_columns_like(pattern: str, file: Fetch, options: FileOptions) -> list[str]:
    """Return the columns of numbers that a pattern fits, with or without their units."""
    layout = open_table(file, options, ())
    times = find_times(layout.headings, options.time, layout.report).values()
    names = [x.name for x in layout.headings if x.holds != "text" and x.name and x not in times]
    wanted = fold(pattern).replace("[", "[[]")
    bare = {name: re.sub(r"[(\[].*", "", fold(name)) for name in names}
    found = [x for x in names if fnmatchcase(fold(x), wanted) or fnmatchcase(bare[x], wanted)]
    if not found:
        raise layout.report.refusal(f"{quote(pattern)} fits no column. They are {listing(names)}.")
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
    zone = check_description({"timezone": timezone}, FileOptions, where=where).timezone
    report = Report(where)
    it = f"{where}: {quote(text)}"
    if (clock := typed_time(text, zone)) is None:
        raise InputError(
            f"{it} is not a possible date and time, or its order of day and month is in doubt. "
            "Write it as in '2024-03-01' or '2024-03-01 06:00'."
        )
    if zone is None and (clock.zone or clock.instants() != clock.local):
        remedy = Message("Leave it out, or give {}.", "timezone")
        raise InputError(f"{it} has a zone, but the log's times have none. " + remedy)
    try:
        return np.datetime64(int(to_utc(clock, [np.zeros(1)], zone, report).times[0]), "ns")
    except InputError:
        cause = f"does not exist in {clock.zone or zone}, where the clocks went forward"
        raise InputError(f"{it} {cause}. Give a time outside that hour.") from None
