"""Named columns of numbers from a table that need not have times."""

import re
from collections.abc import Sequence

import numpy as np

from helpers._display import count_text
from meterbook.files._bytes import Fetch
from meterbook.files._cells import Cells, cut, split_line
from meterbook.files._header import holds
from meterbook.files._headings import Heading, find_column, unit_of
from meterbook.files._layout import open_table
from meterbook.files._log import Columns
from meterbook.files._options import FileOptions
from meterbook.files._reader import kept
from meterbook.files._rows import SUMMARY, check_widths, leave_out
from meterbook.files._units import AmbiguousUnit, require_unit, si_kinds
from meterbook.files._values import to_numbers
from meterbook.files._words import Report, fold, listing, option, quote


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
    comments = cells.comments()
    keep = ~cells.blank() & ~comments
    header = [fold(cell) for cell in layout.header]
    numbered = np.zeros(len(keep), bool)
    summary = np.zeros(len(keep), bool)
    for row in np.flatnonzero(keep).tolist():
        parts = split_line(cells.line(row), layout.delimiter)
        own = [parts[h.index] if h.index < len(parts) else "" for h in headings]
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
    leave_out(cells, layout, keep, headings, lambda row: "none", report)
    if not keep.any():
        raise report.refusal(
            f"there are no numbers under {listing([h.name for h in headings])}. Check the export, "
            f"or {option('header_line')}."
        )
    check_widths(cells, layout, keep, headings, report)
    lines = np.flatnonzero(keep) + cells.first_line
    values, units = {}, {}
    for name, heading in chosen.items():
        texts = kept(cells.columns[heading.index], keep)
        values[name], in_cells = to_numbers(texts, heading.name, lines, layout.style, report)
        given = unit if _in_doubt(heading, kinds) else None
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


def _in_doubt(heading: Heading, kinds: tuple[str, ...]) -> bool:
    try:
        heading.unit(kinds)
    except AmbiguousUnit:
        return True
    return False


def _warn_of_total(values: dict[str, np.ndarray], lines: np.ndarray, report: Report) -> None:
    """Warn of a last row that adds up the others, which no label gives away."""
    sums = [np.isclose(v[-1], np.nansum(v[:-1]), rtol=1e-4) and v[-1] for v in values.values()]
    if len(lines) > 3 and all(sums):
        report.warn(
            f"{report.at(lines[-1:])} is the sum of the rows above it, yet is read as one of them. "
            "If it is a total, delete it."
        )
