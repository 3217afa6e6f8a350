"""Which of the lines below a header are rows of readings, and what is said of the others."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from helpers._display import count_text
from meterbook._messages import Message
from meterbook.files._cells import COMMENT, cut, pc, split_line
from meterbook.files._columns import TIME_NAME, Heading
from meterbook.files._contents import holds
from meterbook.files._decimals import is_number
from meterbook.files._layout import Layout
from meterbook.files._units import AmbiguousUnit
from meterbook.files._words import fold, quote

_SUMMARY = re.compile(
    r"\W*(?:(?:grand|daily|monthly|sub)[ -]?)?(?:totals?|totale|sum|summe|somme|suma|gesamt|mean"
    r"|average|avg|mittel(?:wert)?|moyenne|media|median|min(?:imum)?|max(?:imum)?|count"
    r"|st(?:an)?d(?:ard)?\.? ?dev\w*)\b",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"\W*\w*[ -]?(total|sum|gesamt)", re.IGNORECASE)
_COMMA = "A comma within a number needs quotes around it, or semicolons between cells. "


class Body:
    """The lines below a header, cut into the columns of ``values`` and some ``others``."""

    def __init__(self, layout: Layout, values: list[Heading], others: Sequence[Heading]) -> None:
        self.layout = layout
        self.values = values
        self.report = layout.report
        indices = {heading.index for heading in (*values, *others)}
        self.cells = cut(layout.data, layout.delimiter, layout.first_line, indices)
        self.header = [fold(cell) for cell in layout.header]
        self.keep = ~self.cells.comments()

    def select(self, keep: np.ndarray, time_of: Callable[[int], str], lack: str) -> np.ndarray:
        """Check every line, and return the rows to ``keep``. ``lack`` is the refusal of none."""
        self.keep &= keep
        self._leave_out(time_of)
        if not self.keep.any():
            raise self.report.refusal(lack)
        self._check_widths()
        return np.flatnonzero(self.keep).astype(np.int32)

    def column(self, heading: Heading) -> pa.ChunkedArray:
        texts = self.cells.columns[heading.index]
        return texts if self.keep.all() else texts.filter(self.keep)

    def _split(self, row: int) -> tuple[list[str], list[str]]:
        """Return the cells of a line, and those of them that stand under the ``values``."""
        parts = split_line(self.cells.line(row), self.layout.delimiter)
        return parts, [parts[h.index] if h.index < len(parts) else "" for h in self.values]

    def numbered(self) -> np.ndarray:
        """Return which lines of a table without times are its own rows."""
        numbered, summary, total, marred = np.zeros((4, len(self.keep)), bool)
        for row in np.flatnonzero(~self.cells.blank() & self.keep).tolist():
            parts, own = self._split(row)
            numbered[row] = "number" in map(holds, own) and [*map(fold, parts)] != self.header
            summary[row] = bool(_SUMMARY.match(next(filter(None, parts), "")))
            total[row] = summary[row] and bool(_TOTAL.match(self.cells.line(row)))
            marred[row] = all(c and (re.match(r"[-+]?\d", c) or holds(c) == "nothing") for c in own)
        # Summaries end a table, but a point may itself be called "Max" or "Mean flow".
        rows = np.flatnonzero(numbered)
        last = rows[rows > max(rows[~summary[rows]], default=len(summary))]
        if last.size != 1 or not re.match(r"\W*(min|max)", self.cells.line(last[0]), re.I):
            total[last] = True
        # Mistyped or missing numbers within the table are the caller's concern, not a footer.
        within = np.flatnonzero(~numbered & ~summary)[:1000]
        within = within[within < max(rows, default=0)]
        numbered[within] = marred[within]
        return numbered & ~total

    def _leave_out(self, time_of: Callable[[int], str]) -> None:
        """Note every line that is not kept, and refuse one that may hold a reading."""
        cells = self.cells
        report = self.report
        kept = np.flatnonzero(self.keep)
        first, last = (kept[0], kept[-1]) if kept.size else (-1, len(self.keep))
        blank = cells.blank()
        left: dict[tuple[str, str], list[int]] = {}
        for row in np.flatnonzero(~self.keep & ~blank).tolist():
            line = cells.first_line + row
            (parts, own) = self._split(row)
            time = time_of(row)
            if not any(parts):
                blank[row] = True
                continue
            if COMMENT.match(cells.line(row).strip()):
                what = "comment", ""
            elif [fold(cell) for cell in parts] == self.header:
                what = "repeated header", ""
            elif _is_summary(parts, time):
                what = "summary row", ""
            elif "number" not in map(holds, own):
                self._check_same_separator(cells.line(row).strip(), line)
                if first < row < last:
                    self._check_same_columns(parts, own, line)
                what = "line", " without a reading"
            else:
                detached = not time and row != last + 1 + blank[last:row].sum()
                if first < row < last or time[:1].isdigit() or detached:
                    fault = f"{quote(time)} is not a date and time"
                    cause = fault if time else "the time is missing"
                    raise report.refusal(f"{cause}. {self._remedy_for_time(line)}", line)
                what = "line", " outside the table"
                if holds(time) == "nothing" or re.search(r"\d", time):
                    report.warn(f"{report.at([line])} has a number but no time, and is left out.")
            left.setdefault(what, []).append(line)
        for (noun, kind), lines in left.items():
            example = cells.line(lines[0] - cells.first_line).strip(f"{self.layout.delimiter} ")
            shown = f"({report.at(lines)}): {quote(example)}{', …' if len(lines) > 1 else '.'}"
            report.note(f"left out {count_text(len(lines), noun)}{kind} {shown}")
        if (inner := np.flatnonzero(blank[max(first, 0) : last]) + max(first, 0)).size:
            report.note(f"left out {report.some(inner + cells.first_line, 'blank row')}.")

    def _remedy_for_time(self, line: int) -> str:
        if line in self.layout.unseen.under_number:
            return "A number is merged over this row. Unmerge it, and write it in each row."
        return "Correct or delete the row."

    def _check_same_separator(self, text: str, line: int) -> None:
        """Refuse a reading that was added to the file with another separator."""
        for other in ",;\t|".replace(self.layout.delimiter, ""):
            kinds = [holds(cell) for cell in split_line(text, other)]
            dated = "date" in kinds and "number" in kinds
            if dated or (len(kinds) > 1 and set(kinds) == {"number"} and not is_number(text)):
                cause = f"{quote(text)} has another separator than the rest of the table"
                raise self.report.refusal(f"{cause}. Use one throughout.", line)

    def _check_same_columns(self, parts: list[str], own: list[str], line: int) -> None:
        """Refuse a second header that changes the meaning of the columns."""
        for heading, cell in zip(self.values, own, strict=True):
            if fold(cell) in (fold(heading.name), fold(heading.below)):
                continue
            try:
                new = Heading(0, cell).unit()
                old = heading.unit()
            except AmbiguousUnit:
                new = old = None
            other_unit = new and new.si != "s" and not (old and old.admits(new))
            moved = fold(heading.name) in map(fold, parts)
            renamed = holds(cell) == "text" and sum(map(bool, parts)) > heading.index > 0
            if other_unit or moved or (renamed and TIME_NAME.search(" ".join(parts))):
                raise self.report.refusal(
                    f"a second table seems to begin here, with {quote(cell)} in place of "
                    f"{quote(heading.name)}. Put each table in a file of its own, "
                    + Message("or give {} to read from here on.", "header_line"),
                    line,
                )

    def _check_widths(self) -> None:
        """Refuse rows whose numbers spill past the header, and warn of rows that lack a cell."""
        cells = self.cells
        layout = self.layout
        keep = self.keep
        report = self.report
        width = len(layout.header or layout.headings)
        indices = [h.index for h in self.values]
        while layout.delimiter == "," and width > 1 and layout.header[width - 1 : width] == [""]:
            width -= 1  # 12,5 under "flow," would fill the unnamed column
        if max(indices) >= width:
            return
        if (rows := np.flatnonzero(keep & (cells.counts > width))).size:
            # A logger that gains channels lengthens row after row; a slip lengthens one, or all.
            grown = rows[0] > keep.argmax() and (np.diff(rows) == 1).sum() > max(1, len(rows) / 2)
            if (spilt := rows[self._spilt(width, grown)[rows]]).size:
                hint = _COMMA if layout.delimiter == "," else ""
                raise report.refusal(
                    f"{quote(cells.line(spilt[0]))} has {cells.counts[spilt[0]]} cells, but the "
                    f"table has {count_text(width, 'column')}. {hint}"
                    + Message("Correct the row, add the missing name, or check {}.", "header_line"),
                    cells.first_line + spilt[0],
                )
            if grown:
                report.warn(
                    f"{report.some(rows + cells.first_line, 'row')} have more cells than the "
                    "header. The last are left out; check that none was added before the readings."
                )
        numbers = [h.index for h in layout.headings[:width] if h.holds == "number"]
        short = keep & (cells.counts <= max(numbers, default=-1)) & (cells.counts > min(indices))
        if 0 < 2 * short.sum() < keep.sum():
            lacking = report.some(np.flatnonzero(short) + cells.first_line, "row")
            report.warn(
                f"cells are lacking in {lacking}, and are taken to be the last ones. Check that no "
                "reading has been cut short or has slipped a column."
            )

    def _spilt(self, width: int, grown: bool) -> np.ndarray:
        """Return the rows in which a cell too many may come from a number that was cut in two."""
        layout = self.layout
        counts = self.cells.counts
        stop = max(h.index for h in self.values) + 1 if layout.delimiter == "," else 0
        cells = cut(layout.data, layout.delimiter, layout.first_line, {width, *range(stop + 1)})

        def fits(index: int, pattern: str) -> np.ndarray:
            return pc.match_substring_regex(cells.columns[index], pattern).to_numpy()

        spilt = fits(width, r"^[-+]?[0-9][-0-9.,]*$") & (not grown)
        # A separator at the end of every row is harmless, unless it makes room for a remark.
        unusual = fits(width, ".") | (counts > np.median(counts[self.keep]))
        for index in (h.index for h in layout.headings[:stop] if h.holds == "number"):
            beside = layout.headings[min(index + 1, len(layout.headings) - 1)]
            halves = fits(index, r"^[-+]?[0-9]+$") & fits(index + 1, r"^[0-9]+(\.[0-9]+)?$")
            spilt |= halves & (unusual | bool(re.match("remark|comment|note", beside.words)))
        return spilt


def _is_summary(parts: list[str], time: str) -> bool:
    if time[:1].isdigit():  # a subtotal such as "2024-03-13 Total"
        return any(map(_SUMMARY.fullmatch, time.split()))
    return any(map(_SUMMARY.match, parts))
