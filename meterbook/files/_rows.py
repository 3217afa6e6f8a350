"""The lines of a table that are not readings, and those that do not fit its header."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow.compute as pc

from helpers._display import count_text
from meterbook.files._cells import COMMENT, Cells, cut, split_line
from meterbook.files._header import TIME_NAME, holds
from meterbook.files._headings import Heading
from meterbook.files._layout import Layout
from meterbook.files._numerals import is_number
from meterbook.files._units import AmbiguousUnit
from meterbook.files._words import Report, fold, option, quote

SUMMARY = re.compile(
    r"\W*(?:(?:grand|daily|monthly|sub)[ -]?)?(?:totals?|totale|sum|summe|somme|suma|gesamt|mean"
    r"|average|avg|mittel(?:wert)?|moyenne|media|median|min(?:imum)?|max(?:imum)?|count"
    r"|st(?:an)?d(?:ard)?\.? ?dev\w*)\b",
    re.IGNORECASE,
)


def leave_out(
    cells: Cells,
    layout: Layout,
    keep: np.ndarray,
    values: Sequence[Heading],
    time_of: Callable[[int], str],
    report: Report,
) -> None:
    """Note every line that is not kept, and refuse one that may hold a reading."""
    kept = np.flatnonzero(keep)
    first, last = (kept[0], kept[-1]) if kept.size else (-1, len(keep))
    blank = cells.blank()
    left: dict[str, list[int]] = {}
    header = [fold(cell) for cell in layout.header]
    for row in np.flatnonzero(~keep & ~blank).tolist():
        line, text = cells.first_line + row, cells.line(row).strip()
        parts = split_line(cells.line(row), layout.delimiter)
        own = [parts[h.index] if h.index < len(parts) else "" for h in values]
        if not any(parts):
            blank[row] = True
            continue
        if COMMENT.match(text):
            what = "comment"
        elif [fold(cell) for cell in parts] == header:
            what = "repeated header"
        elif _is_summary(parts, time_of(row)):
            what = "summary row"
        elif "number" not in map(holds, own):
            _check_same_separator(text, layout.delimiter, line, report)
            if row < last:
                _check_same_columns(parts, own, values, line, report, row > first)
            what = "line without a reading"
        else:
            time = time_of(row)
            outside = not first < row < last
            if (
                not outside
                or time[:1].isdigit()
                or (not time and row != last + 1 + blank[last:row].sum())
            ):
                cause = f"{quote(time)} is not a date and time" if time else "the time is missing"
                raise report.refusal(
                    f"{cause}, though the row has a reading. Correct or delete the row.", line
                )
            what = "line outside the table"
            if holds(time) == "nothing" or re.search(r"\d", time):
                report.warn(f"{report.at([line])} has a number but no time, and is left out.")
        left.setdefault(what, []).append(line)
    for what, lines in left.items():
        example = cells.line(lines[0] - cells.first_line).strip(f"{layout.delimiter} ")
        noun, _, rest = what.partition(" ") if what.startswith("line") else (what, "", "")
        report.note(
            f"left out {count_text(len(lines), noun)} {rest}".strip()
            + f" ({report.at(lines)}): {quote(example)}{', …' if len(lines) > 1 else '.'}"
        )
    if (inner := np.flatnonzero(blank[max(first, 0) : last])).size:
        lines_at = report.at(inner + max(first, 0) + cells.first_line)
        report.note(f"left out {count_text(inner.size, 'blank row')} ({lines_at}).")


def _is_summary(parts: list[str], time: str) -> bool:
    if time[:1].isdigit():  # a subtotal such as "2024-03-13 Total"
        return any(map(SUMMARY.fullmatch, time.split()))
    return any(map(SUMMARY.match, parts))


def _check_same_separator(text: str, delimiter: str, line: int, report: Report) -> None:
    """Refuse a reading that was added to the file with another separator."""
    for other in ",;\t|".replace(delimiter, ""):
        kinds = [holds(cell) for cell in split_line(text, other)]
        dated = "date" in kinds and "number" in kinds
        if dated or (len(kinds) > 1 and set(kinds) == {"number"} and not is_number(text)):
            raise report.refusal(
                f"{quote(text)} has another separator than the rest of the table. Use one "
                "throughout.",
                line,
            )


def _check_same_columns(
    parts: list[str],
    own: list[str],
    values: Sequence[Heading],
    line: int,
    report: Report,
    inside: bool,
) -> None:
    """Refuse a second header that changes the meaning of the columns."""
    for heading, cell in zip(values, own, strict=True):
        if fold(cell) in (fold(heading.name), fold(heading.below)):
            continue
        try:
            new, old = Heading(0, cell).unit(), heading.unit()
        except AmbiguousUnit:
            new = old = None
        other_unit = new and new.si != "s" and not (old and old.admits(new))
        moved = fold(heading.name) in map(fold, parts)
        renamed = inside and holds(cell) == "text" and sum(map(bool, parts)) > heading.index > 0
        if inside and (other_unit or moved or (renamed and TIME_NAME.search(" ".join(parts)))):
            raise report.refusal(
                f"a second table seems to begin here, with {quote(cell)} in place of "
                f"{quote(heading.name)}. Put each table in a file of its own, or give "
                f"{option('header_line')} to read from here on.",
                line,
            )


def check_widths(
    cells: Cells, layout: Layout, keep: np.ndarray, values: Sequence[Heading], report: Report
) -> None:
    """Refuse rows whose numbers spill past the header, and warn of rows that lack a cell."""
    width = len(layout.header or layout.headings)
    while layout.delimiter == "," and width > 1 and layout.header[width - 1 : width] == [""]:
        width -= 1  # 12,5 under "flow," would fill the unnamed column
    if any(heading.index >= width for heading in values):
        return
    if (rows := np.flatnonzero(keep & (cells.counts > width))).size:
        spilt = _spilt(cells, layout, values, width, keep)[rows]
        if spilt.any():
            row = int(rows[spilt.argmax()])
            comma = "A comma within a number needs quotes around it, or semicolons between cells. "
            raise report.refusal(
                f"{quote(cells.line(row))} has {cells.counts[row]} cells, but the table has "
                f"{count_text(width, 'column')}. "
                f"{comma if layout.delimiter == ',' else ''}Correct the "
                f"row, add the missing name, or check {option('header_line')}.",
                cells.first_line + row,
            )
    needed = max((h.index + 1 for h in layout.headings if h.holds == "number"), default=0)
    short = keep & (cells.counts < needed) & (cells.counts > min(h.index for h in values))
    if 0 < 2 * short.sum() < keep.sum():
        report.warn(
            f"cells are lacking in {count_text(int(short.sum()), 'row')} "
            f"({report.at(np.flatnonzero(short) + cells.first_line)}), and are taken to be the "
            "last ones. Check that no reading has been cut short or has slipped a column."
        )


def _spilt(
    cells: Cells, layout: Layout, values: Sequence[Heading], width: int, keep: np.ndarray
) -> np.ndarray:
    """Return the rows in which a cell too many may come from a number that was cut in two."""
    firsts = range(max(h.index for h in values) + 1) if layout.delimiter == "," else range(0)
    wanted = {width, *firsts, len(firsts)}
    columns = cut(cells.data, layout.delimiter, cells.first_line, wanted).columns

    def fits(index: int, pattern: str) -> np.ndarray:
        return pc.match_substring_regex(columns[index], pattern).to_numpy()

    spilt = fits(width, r"^[-+]?[0-9][-0-9.,]*$")
    # A separator at the end of every row is harmless, unless it makes room for a remark.
    unusual = fits(width, ".") | (cells.counts > np.median(cells.counts[keep]))
    for index in firsts:
        beside = layout.headings[min(index + 1, len(layout.headings) - 1)]
        if layout.headings[index].holds == "number" and index + 1 < width:
            halves = fits(index, r"^[-+]?[0-9]+$") & fits(index + 1, r"^[0-9]+(\.[0-9]+)?$")
            spilt = spilt | (
                halves & (unusual | bool(re.match("remark|comment|note", beside.words)))
            )
    return spilt
