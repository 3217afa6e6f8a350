"""From the rows of one table or several to logs: selected, told apart, put in SI and joined."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from helpers._display import count_text
from helpers.errors import InputError
from meterbook._messages import OR_BY, Message, message_of
from meterbook.files._cells import distinct
from meterbook.files._columns import Column, Heading, Log, matches, required_unit
from meterbook.files._descriptions import FileOptions
from meterbook.files._labels import holds_units, look_beside, matching, tells_apart
from meterbook.files._numbers import Style, drop_sentinels, to_numbers
from meterbook.files._words import Report, listing, quote, together
from meterbook.files._zones import ClockTimes, join_times, to_utc


@dataclass(frozen=True)
class Rows:
    """The rows of one table that have a time, with the cells that matter by their column."""

    clock: ClockTimes
    lines: np.ndarray
    cells: dict[Heading, pa.ChunkedArray | np.ndarray]
    chosen: dict[str, Heading]  # by role
    picked: dict[str, Heading]  # by the name that ``where`` or ``by`` gives
    units: dict[str, Heading | list[str]]  # a role's column of units, or what the preamble says
    style: Style
    report: Report
    blanks: dict[str, list[str]]  # the words for no reading in cells that are numbers already
    sha256: str | None = None

    @property
    def beside(self) -> list[Heading]:
        return [heading for heading in self.cells if heading not in self.chosen.values()]

    def take(self, rows: np.ndarray, label: str) -> "Rows":
        """Return the rows that have a label, with a report of their own."""
        clock, old = self.clock, self.report
        report = replace(old, notes=[*old.notes], warnings=[*old.warnings])
        report.note(f"{len(rows):,} of {count_text(len(self.lines), 'row')} have {label}.")
        offset = None if clock.offset is None else clock.offset[rows]
        return replace(
            self,
            clock=ClockTimes(clock.local[rows], offset, clock.zone),
            lines=self.lines[rows],
            cells={heading: cells.take(rows) for heading, cells in self.cells.items()},
            report=report,
        )


def to_logs(
    tables: list[Rows],
    columns: Mapping[str, Column],
    options: FileOptions,
    by: str | None,
    check: Callable[[Log], object],
) -> dict[str, Log | InputError]:
    """Return the log of each label in the column ``by``, or the only log under an empty label."""
    inputs = {rows.report.source: rows.sha256 for rows in tables if rows.sha256}
    doubted = any(rows.report.doubts for rows in tables)
    for name, values in options.conditions().items():
        groups = _split(tables, name, values)
        if not groups:
            labels = [x for rows in tables for x in distinct(rows.cells[rows.picked[name]])[0]]
            raise tables[0].report.refusal(
                f"no row has {listing(values, word='or')} in {quote(tables[0].picked[name].name)}, "
                f"which holds {listing(dict.fromkeys(labels))}. " + Message("Correct {}.", "where")
            )
        tables = groups[""]
    logs: dict[str, Log | InputError] = {}
    for label, parts in ({"": tables} if by is None else _split(tables, by)).items():
        doubts = [doubt for rows in parts for doubt in rows.report.doubts or ()]
        try:
            parts = _one_series(parts, doubts, by)
            each = [_to_log(rows, columns, options, doubts) for rows in parts]
            logs[label] = log = replace(_join(each, columns, options, doubts), inputs=inputs)
            check(log)
        except InputError as error:
            doubts.append(error)
        if doubts:
            logs[label] = refusal = together(doubts)
            if doubted:  # by the whole table, so every label would be refused
                raise refusal
    return logs


def _split(tables: list[Rows], name: str, values: Sequence[str] = ()) -> dict[str, list[Rows]]:
    """Return the rows of each label in a column; or under "", those with one of the ``values``."""
    groups: dict[str, list[Rows]] = {}
    for rows in tables:
        heading = rows.picked[name]
        labels, codes = distinct(rows.cells[heading])
        if not values:
            parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
            rows = replace(rows, cells={h: _whole(cells) for h, cells in rows.cells.items()})
            for label, part in zip(labels, parts, strict=True):
                said = f"{quote(label)} in {quote(heading.name)}"
                groups.setdefault(label, []).append(rows.take(part, said))
        elif (fits := np.any([matching(value, labels) for value in values], axis=0)).any():
            said = f"{listing(values, word='or')} in {quote(heading.name)}"
            groups.setdefault("", []).append(rows.take(np.flatnonzero(fits[codes]), said))
    return groups


def _whole(cells: pa.ChunkedArray | np.ndarray) -> pa.ChunkedArray | np.ndarray:
    """Return cells in one piece, which pyarrow would otherwise make for every label."""
    return cells if isinstance(cells, np.ndarray) else pa.chunked_array([cells.combine_chunks()])


def _one_series(tables: list[Rows], doubts: list[InputError], by: str | None) -> list[Rows]:
    """Doubt rows that belong to several series, and go on with those of the first."""
    found = []
    for heading in tables[0].beside:
        own = [next(iter(matches(heading.name, rows.beside)), None) for rows in tables]
        if all(own):
            cells = [
                c
                for rows, h in zip(tables, own, strict=True)
                if h
                for c in pa.chunked_array(rows.cells[h]).chunks
            ]
            labels, codes = distinct(pa.chunked_array(cells, pa.string()))
            found += [(heading, own, labels, codes)] * (len(labels) > 1)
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
    doubts.append(
        tables[0].report.refusal(
            f"the column {quote(heading.name)} tells {len(labels):,} series apart: "
            f"{listing(labels, most=8)}. "
            + Message("Choose one with {}, as in ", "where")
            + quote(f"{heading.name}={first}")
            + (OR_BY if by is None else "")
            + "."
        )
    )
    tables = [replace(t, picked={"": h}) for t, h in zip(tables, own, strict=True) if h]
    return _one_series(_split(tables, "", [first])[""], doubts, heading.name)


def _roughly(rows: Rows) -> np.ndarray:
    """Return the first readings, or if some are not numbers, a code for each. Refuse nothing."""
    cells = rows.cells[next(iter(rows.chosen.values()))]
    if isinstance(cells, np.ndarray):
        return cells
    try:
        return to_numbers(cells, "", rows.lines, rows.style, Report("", doubts=[]))[0]
    except InputError:
        return distinct(cells)[1].astype(float)


def _to_log(
    rows: Rows, columns: Mapping[str, Column], options: FileOptions, doubts: list[InputError]
) -> Log:
    """Return one table's log: rows in order of time, times in UTC, values in SI."""
    report, numbers, units = replace(rows.report, doubts=doubts), [], {}
    for role, heading in rows.chosen.items():
        cells, above = rows.cells.pop(heading), rows.units[role]
        if isinstance(cells, np.ndarray):
            blanks = rows.blanks.get(role, ())
            cells = drop_sentinels(cells, heading.name, rows.lines, rows.style, report, blanks)
            stated: list[str] = []
        else:
            cells, stated = to_numbers(cells, heading.name, rows.lines, rows.style, report)
        beside = distinct(rows.cells[above])[0] if isinstance(above, Heading) else []
        stated += [text for text in beside if text.strip("-")]
        try:
            stated = stated or (above if isinstance(above, list) else [])
            units[role] = required_unit(heading, columns[role], stated, report)
        except InputError as error:
            if isinstance(above, list) or len(beside) < 2:
                raise
            choice = f" The column {quote(above.name)} holds {listing(beside)}. "
            choice += Message("To read the rows of one unit, give {}", "where") + OR_BY + "."
            raise InputError(message_of(error) + choice) from None
        if np.isnan(cells[0]) and np.isnan(cells).all():
            raise report.refusal(
                f"the column {quote(heading.name)} has no readings. Check the export, or choose "
                "another column."
            )
        numbers.append(cells)
    for heading, texts in rows.cells.items():
        look_beside(heading, texts, rows.lines, numbers[0], report)
    times, values, zone, period = to_utc(
        rows.clock, numbers, rows.lines, options.timezone, options.duplicates, report
    )
    for (role, heading), column in zip(rows.chosen.items(), values, strict=True):
        column *= units[role].factor
        readings = count_text(int(np.count_nonzero(~np.isnan(column))), "reading")
        report.note(f"{readings} of {quote(heading.name)} in {units[role]}, {period}.")
    return Log(
        times=np.ascontiguousarray(times).view("datetime64[ns]"),
        values=dict(zip(units, map(np.ascontiguousarray, values), strict=True)),
        names={role: heading.name for role, heading in rows.chosen.items()},
        units={role: unit.text for role, unit in units.items()},
        si={role: unit.si for role, unit in units.items()},
        scales={role: unit.factor for role, unit in units.items()},
        timezone=zone,
        source=report.source,
        sha256=rows.sha256,
        notes=(*report.notes[-len(units) :], *report.notes[: -len(units)]),
        warnings=tuple(report.warnings),
    )


def _join(
    logs: list[Log], columns: Mapping[str, Column], options: FileOptions, doubts: list[InputError]
) -> Log:
    """Return the logs of several files as one, whatever their order."""
    first, *rest = logs = sorted(logs, key=lambda log: (log.times[0], log.times[-1], log.source))
    if not rest:
        return first
    names = [log.source for log in logs]
    report = Report(listing(names, word="and", most=2, show=str), doubts=doubts, files=names)
    for log in rest:
        _check_fit(first, log, columns)
    times, values, zone, period = join_times(
        [(log.times.view(np.int64), log.timezone) for log in logs],
        [np.concatenate([log.values[r] for log in logs]) / first.scales[r] for r in columns],
        options.duplicates,
        report,
    )
    scaled = {role: v * first.scales[role] for role, v in zip(columns, values, strict=True)}
    read = f"{len(logs)} files are read as one log of {count_text(len(times), 'row')}, {period}."
    return replace(
        first,
        times=times.view("datetime64[ns]"),
        values=scaled,
        timezone=zone,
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
    return [*(source + text for text in texts[0] if text in common), *own]


def _check_fit(first: Log, log: Log, columns: Mapping[str, Column]) -> None:
    """Refuse a file that may not continue another."""
    report = Report(log.source)
    for role, column in columns.items():
        ours, theirs = (Heading(0, x.names[role]) for x in (log, first))
        if log.si[role] != first.si[role]:
            raise report.refusal(
                f"its readings are in {log.units[role]}, but those of {first.source} in "
                f"{first.units[role]}, which measures something else. Read each file by itself."
            )
        if column.name is None and ours.bare != theirs.bare:
            raise report.refusal(
                f"its readings are headed {quote(ours.name)}, but those of {first.source} "
                f"{quote(theirs.name)}. If they are of one meter, "
                + Message("give {} as the column's number.", column.column_key)
            )
    if (log.timezone is None) != (first.timezone is None):
        raise report.refusal(
            f"its times are in {log.timezone or 'no stated zone'}, but those of {first.source} in "
            f"{first.timezone or 'no stated zone'}. "
            + Message("Give {} for the times that state none.", "timezone")
        )
