"""From the rows of one table or several to logs: selected, told apart, put in SI and joined."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from helpers._display import count_text
from helpers.errors import InputError
from meterbook._messages import OR_BY, Message, Unread, message_of
from meterbook.files._cells import distinct
from meterbook.files._columns import Column, Heading, Log, matches, unit_of
from meterbook.files._interleaved import tells_apart
from meterbook.files._labels import Request, Roles, holds_units, look_beside, matching
from meterbook.files._numbers import NumberColumn, Style, words_for_none
from meterbook.files._timeline import join_times, to_utc
from meterbook.files._units import Unit, si_kinds, wanted
from meterbook.files._words import Report, listing, quote, together
from meterbook.files._zones import ClockTimes

_FLOWS = ("m3/s", "m3")


@dataclass(frozen=True)
class Rows:
    """The rows of one table that have a time, with the cells that matter by their column."""

    roles: Roles
    clock: ClockTimes
    cells: dict[Heading, Any]  # pyarrow's texts, or NumPy's numbers
    style: Style
    report: Report
    above: Sequence[str] = ()  # the units that the preamble states
    sha256: str | None = None

    @property
    def beside(self) -> list[Heading]:
        """The columns beside the readings that were read. The short cut passes over them all."""
        return [heading for heading in self.roles.beside if heading in self.cells]

    def take(self, rows: np.ndarray, label: str) -> "Rows":
        """Return the rows that have a label, with a report of their own."""
        report = replace(self.report, notes=[*self.report.notes], warnings=[*self.report.warnings])
        report.note(f"{len(rows):,} of {count_text(len(self.clock.lines), 'row')} have {label}.")
        cells = {heading: cells.take(rows) for heading, cells in self.cells.items()}
        return replace(self, clock=self.clock.take(rows), cells=cells, report=report)


def to_logs(
    tables: list[Rows], request: Request, check: Callable[[Log], object]
) -> dict[str, Log | InputError]:
    """Return the log of each label in the column ``by``, or the only log under an empty label."""
    inputs = {rows.report.source: rows.sha256 for rows in tables if rows.sha256}
    table_refused = any(rows.report.deferred for rows in tables)
    by = request.by
    for name, values in request.options.conditions().items():
        tables = _select([(rows, rows.roles.picked[name]) for rows in tables], values)
    logs: dict[str, Log | InputError] = {}
    for label, parts in ({"": tables} if by is None else _split(tables, by)).items():
        deferred = [error for rows in parts for error in rows.report.deferred or ()]
        try:
            each = [_to_log(rows, request, deferred) for rows in _one_series(parts, deferred, by)]
            logs[label] = log = replace(_join(each, request, deferred), inputs=inputs)
            check(log)
        except InputError as error:
            deferred.append(error)
        if deferred:
            logs[label] = refusal = together(deferred)
            if table_refused:  # by the whole table, so every label would be refused
                raise refusal
    return logs


def _select(tables: list[tuple[Rows, Heading]], values: Sequence[str]) -> list[Rows]:
    """Return the rows of each table that have one of the ``values`` in its column."""
    selected = []
    held = []
    for rows, heading in tables:
        labels, codes = distinct(rows.cells[heading])
        held += labels
        said = f"{listing(values, word='or')} in {quote(heading.name)}"
        if (fits := np.any([matching(value, labels) for value in values], axis=0)).any():
            selected.append(rows.take(np.flatnonzero(fits[codes]), said))
    if not selected:
        cause = f"no row has {said}, which holds {listing(dict.fromkeys(held))}. "
        raise tables[0][0].report.refusal(cause + Message("Correct {}.", "where"))
    return selected


def _split(tables: list[Rows], name: str) -> dict[str, list[Rows]]:
    """Return the rows of each label in a column."""
    groups: dict[str, list[Rows]] = {}
    for rows in tables:
        heading = rows.roles.picked[name]
        labels, codes = distinct(rows.cells[heading])
        parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        rows = replace(rows, cells={h: _whole(cells) for h, cells in rows.cells.items()})
        for label, part in zip(labels, parts, strict=True):
            said = f"{quote(label)} in {quote(heading.name)}"
            groups.setdefault(label, []).append(rows.take(part, said))
    return groups


def _whole(cells: pa.ChunkedArray | np.ndarray) -> pa.ChunkedArray | np.ndarray:
    """Return cells in one piece, which pyarrow would otherwise make for every label."""
    return cells if isinstance(cells, np.ndarray) else pa.chunked_array([cells.combine_chunks()])


def _one_series(tables: list[Rows], deferred: list[InputError], by: str | None) -> list[Rows]:
    """Defer the refusal of rows of several series, and go on with those of the first."""
    found = []
    for heading in tables[0].beside:
        own = [(rows, h) for rows in tables for h in matches(heading.name, rows.beside)[:1]]
        if len(own) == len(tables):
            cells = [chunk for rows, h in own for chunk in rows.cells[h].chunks]
            labels, codes = distinct(pa.chunked_array(cells, pa.string()))
            if len(labels) > 1:
                found.append((heading, own, labels, codes))
    if not found:
        return tables
    times = np.concatenate([rows.clock.instants() for rows in tables])
    values = np.concatenate([_roughly(rows) for rows in tables])
    scores = [
        (tells_apart(heading, labels, codes, times, values), not holds_units(heading))
        for heading, _, labels, codes in found
    ]
    if not max(scores)[0]:
        return tables
    heading, own, labels, codes = found[scores.index(max(scores))]
    first = next(filter(None, labels))
    cause = f"tells {len(labels):,} series apart: {listing(labels, most=8)}. "
    remedy = Message("Choose one with {}, as in ", "where") + quote(f"{heading.name}={first}")
    remedy += OR_BY + "." if by is None else "."
    deferred.append(tables[0].report.refusal(f"the column {quote(heading.name)} {cause}" + remedy))
    return _one_series(_select(own, [first]), deferred, heading.name)


def _roughly(rows: Rows) -> np.ndarray:
    """Return the first readings, or if some are not numbers, a code for each. Refuse nothing."""
    cells = rows.cells[next(iter(rows.roles.chosen.values()))]
    if isinstance(cells, np.ndarray):
        return cells
    try:
        return NumberColumn("", rows.clock.lines, rows.style, Report("", deferred=[])).read(cells)[
            0
        ]
    except InputError:
        return distinct(cells)[1].astype(float)


def _unit(rows: Rows, role: str, column: Column, stated: list[str], report: Report) -> Unit:
    """Return the unit of a role's readings, of which their own cells have ``stated`` some."""
    heading = rows.roles.chosen[role]
    source = rows.roles.units[role]
    kinds = si_kinds(column.si)
    beside = distinct(rows.cells[source])[0] if source else []
    stated += [text for text in beside if text.strip("-")]
    if not (stated or source or heading.has_ambiguous_unit(_FLOWS) or heading.unit(_FLOWS)):
        stated += rows.above
    try:
        if unit := unit_of(heading, column, stated, report):
            return unit
    except InputError as error:
        if not source or len(beside) < 2:
            raise
        choice = f" The column {quote(source.name)} holds {listing(beside)}. "
        choice += Message("To read the rows of one unit, give {}", "where") + OR_BY + "."
        raise InputError(message_of(error) + choice) from None
    remedy = Message("Give {} as the unit of ", column.unit_key) + f"{wanted(kinds)}."
    report.defer_refusal(f"the column {quote(heading.name)} states no known unit. " + remedy)
    return Unit("", kinds[-1], 1.0)


def _to_log(rows: Rows, request: Request, deferred: list[InputError]) -> Log:
    """Return one table's log: rows in order of time, times in UTC, values in SI."""
    report = replace(rows.report, deferred=deferred)
    numbers = []
    units = {}
    for role, heading in rows.roles.chosen.items():
        cells = rows.cells.pop(heading)
        reader = NumberColumn(heading.name, rows.clock.lines, rows.style, report)
        stated: list[str] = []
        if isinstance(cells, np.ndarray):
            cells = reader.drop_sentinels(cells, words_for_none(heading.sample))
        else:
            cells, stated = reader.read(cells)
        units[role] = _unit(rows, role, request.columns[role], stated, report)
        if np.isnan(cells[0]) and np.isnan(cells).all():
            remedy = "Check the export, or choose another column."
            raise report.refusal(f"the column {quote(heading.name)} has no readings. {remedy}")
        numbers.append(cells)
    for heading, texts in rows.cells.items():
        look_beside(heading, texts, rows.clock.lines, numbers[0], report)
    options = request.options
    timeline = to_utc(rows.clock, numbers, options.timezone, report, ends=options._stamps_ends())
    kinds = [unit.si for unit in units.values()]
    timeline.put_in_order(options.duplicates, amounts=options._adds_up(kinds))
    for (role, heading), column in zip(rows.roles.chosen.items(), timeline.values, strict=True):
        column *= units[role].factor
        count = count_text(int(np.count_nonzero(~np.isnan(column))), "reading")
        report.note(f"{count} of {quote(heading.name)} in {units[role]}, {timeline.period}.")
    return Log(
        times=np.ascontiguousarray(timeline.times).view("datetime64[ns]"),
        values=dict(zip(units, map(np.ascontiguousarray, timeline.values), strict=True)),
        names={role: heading.name for role, heading in rows.roles.chosen.items()},
        units={role: unit.text for role, unit in units.items()},
        si={role: unit.si for role, unit in units.items()},
        scales={role: unit.factor for role, unit in units.items()},
        timezone=timeline.zone,
        source=report.source,
        sha256=rows.sha256,
        notes=(*report.notes[-len(units) :], *report.notes[: -len(units)]),
        warnings=tuple(report.warnings),
    )


def _join(logs: list[Log], request: Request, deferred: list[InputError]) -> Log:
    """Return the logs of several files as one, whatever their order."""
    logs = sorted(logs, key=lambda log: (log.times[0], log.times[-1], log.source))
    first, *rest = logs
    if not rest:
        return first
    names = [log.source for log in logs]
    report = Report(listing(names, word="and", most=2, show=str), deferred=deferred, files=names)
    for log in rest:
        _check_fit(first, log, request.columns)
    scales = first.scales.items()  # a message shows values in the first file's units
    values = [np.concatenate([log.values[role] for log in logs]) / size for role, size in scales]
    timeline = join_times(logs, values, report)
    options = request.options
    timeline.put_in_order(options.duplicates, amounts=options._adds_up(first.si.values()))
    rows = count_text(len(timeline.times), "row")
    read = f"{len(logs)} files are read as one log of {rows}, {timeline.period}."
    return replace(
        first,
        times=timeline.times.view("datetime64[ns]"),
        values={role: v * size for (role, size), v in zip(scales, timeline.values, strict=True)},
        timezone=timeline.zone,
        source=report.source,
        sha256=hashlib.sha256("".join(str(log.sha256) for log in logs).encode()).hexdigest(),
        notes=(f"{report.source}: {read}", *report.notes, *_once(logs, report.source)),
        warnings=(*report.warnings, *(text for log in logs for text in log.warnings)),
    )


def _once(logs: list[Log], source: str) -> list[str]:
    """Return the notes of several files, saying once what they all say."""
    texts = [[note.removeprefix(log.source) for note in log.notes] for log in logs]
    common = set(texts[0]).intersection(*texts)
    own = [n for log in logs for n in log.notes if n.removeprefix(log.source) not in common]
    kinds = [Unread if isinstance(note, Unread) else str for note in logs[0].notes]
    shared = [kind(source + x) for kind, x in zip(kinds, texts[0], strict=True) if x in common]
    return [*shared, *own]


def _check_fit(first: Log, log: Log, columns: Mapping[str, Column]) -> None:
    """Refuse a file that may not continue another."""

    def refusal(what: str, ours: str, theirs: str, remedy: str) -> InputError:
        cause = f"its {what} {ours}, but those of {first.source} {theirs}. "
        return Report(log.source).refusal(cause + remedy)

    for role, column in columns.items():
        if log.si[role] != first.si[role]:
            theirs = f"in {first.units[role]}, which measures something else"
            raise refusal("readings are in", log.units[role], theirs, "Read each file by itself.")
        names = log.names[role], first.names[role]
        if column.name is None and Heading(0, names[0]).bare != Heading(0, names[1]).bare:
            remedy = Message("For one meter, give {} as the column's number.", column.column_key)
            raise refusal("readings are headed", quote(names[0]), quote(names[1]), remedy)
    if (log.timezone is None) != (first.timezone is None):
        zones = [f"in {each.timezone or 'no stated zone'}" for each in (log, first)]
        remedy = Message("Give {} for the times that state none.", "timezone")
        raise refusal("times are", zones[0], zones[1], remedy)
