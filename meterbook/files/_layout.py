"""Where the table is in a file: its sheet, its separator and its header."""

import io
import operator
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, zip_longest

from helpers.errors import InputError
from meterbook._messages import Message
from meterbook.files._cells import COMMENT, join_quoted_lines, split_line
from meterbook.files._columns import TIME_NAME, Heading, matches
from meterbook.files._contents import holds
from meterbook.files._delimiters import DELIMITERS, declared_mark, find_separator, spaces_to_tabs
from meterbook.files._descriptions import FileOptions
from meterbook.files._header import Row, find_header, name_columns, unit_in_legend
from meterbook.files._numbers import Style, decimal_mark
from meterbook.files._text import Fetch, to_utf8
from meterbook.files._words import Report, listing, quote, several
from meterbook.files._workbook import SheetText, Unseen, is_workbook, sheets

MAX_ROWS = 20_000_000
MAX_LINE_BYTES = 100_000
HEAD_LINES = 5000  # the header must be among so many lines,
HEAD_ROWS = 400  # and among so many with text that are not comments
_ENCLOSED = re.compile(r'"(?:[^"]|"")*"')


@dataclass(frozen=True)
class Layout:
    """A table's text, its columns, and the line on which its rows begin."""

    data: bytes
    delimiter: str
    headings: list[Heading]
    header: list[str]  # the cells of the line of names; empty if there is none
    first_line: int
    preamble: list[str]
    style: Style
    report: Report
    unseen: Unseen = field(default_factory=Unseen)  # in a sheet


@dataclass(frozen=True)
class _Sample:
    """A table's text, with the few lines of it from which its layout is judged."""

    data: bytes
    head: dict[int, str]  # the first lines with text, by number
    later: list[str]  # some from all through the rest

    def is_comment(self, row: Row) -> bool:
        return bool(COMMENT.match(self.head[row[0]]))


def open_table(file: Fetch, options: FileOptions, names: Sequence[str]) -> Layout:
    """Return a file's table. ``names`` help find the header."""
    content = file.take()
    report = file.report
    if is_workbook(content):
        return _best_sheet(content, options, names, report)
    data, encoding = to_utf8(content, options.encoding, report)
    del content
    _check_is_table(data[:200], report)
    _check_length(data, report)
    data = join_quoted_lines(data)
    return lay_out(data, options, names, report, encoding)


def _check_is_table(start: bytes, report: Report) -> None:
    if re.match(rb"\s*(<[!?a-zA-Z]|\[?\s*\{)", start) and b">," not in start:
        raise report.refusal("this is HTML, XML or JSON, not a table. Save it as CSV or xlsx.")
    if re.match(rb"\s*\*\*DATA_FORMAT", start):
        raise report.refusal(
            "this is the FDV format of sewer flow surveys, whose rows have no times. Export "
            "it from the survey's software as CSV, with a date and time on each row."
        )


def _check_length(data: bytes, report: Report) -> None:
    stride = 251  # an exact count would take a tenth of the time that the whole file takes
    estimate = stride * data[::stride].count(b"\n")
    if 2 * estimate > MAX_ROWS and (size := data.count(b"\n")) > MAX_ROWS:
        raise report.refusal(f"it has {size:,} lines, and the limit is {MAX_ROWS:,}. Split it.")


def _best_sheet(
    content: bytes, options: FileOptions, names: Sequence[str], report: Report
) -> Layout:
    """Return the table of the one sheet that is likeliest to be wanted."""
    found = {}
    faults = []
    for sheet in sheets(content, options.sheet, report):
        try:
            found[sheet.name] = _lay_out_sheet(sheet, options, names, report.source)
        except InputError as fault:
            faults.append(fault)
    if not found:
        raise faults[0] if faults else report.refusal("the workbook has no visible sheet.")
    scores = {name: _promise(layout, names) for name, layout in found.items()}
    best = [name for name in found if scores[name] == max(scores.values())]
    if len(best) > 1:
        raise report.refusal(several("sheets hold a table", best, "sheet"))
    layout = found.pop(best[0])
    if found:
        layout.report.note_unread(f"the other sheets with numbers ({listing(list(found))})")
    return layout


def _lay_out_sheet(
    sheet: SheetText, options: FileOptions, names: Sequence[str], source: str
) -> Layout:
    if sheet.has_columns:
        options = options.model_copy(update={"delimiter": "tab"})
    report = Report(source, "row")
    layout = lay_out(sheet.data, options, names, report, f"sheet {quote(sheet.name)}")
    return replace(layout, unseen=sheet.unseen)


def _promise(layout: Layout, names: Sequence[str]) -> tuple[int, bool]:
    """Return how likely a sheet is to be the one wanted."""
    numbers = [h for h in layout.headings if h.holds == "number" and len(h.sample) > 1]
    timed = any(h.holds == "date" or TIME_NAME.search(h.words) for h in layout.headings)
    return sum(bool(matches(name, layout.headings)) for name in names), bool(numbers) and timed


def lay_out(
    data: bytes, options: FileOptions, names: Sequence[str], report: Report, origin: str
) -> Layout:
    """Find a text's separator, then its rows of readings, then the header above them."""
    sample, separator = _separate(_unwrapped(data, report), options.delimiter, report)
    delimiter = DELIMITERS.get(separator, "\t")
    rows = _rows(sample, delimiter)

    body = _find_body(sample, rows, options.header_line, report)
    cells = [row for _, row in body] + [split_line(line, delimiter) for line in sample.later]
    width = Counter(len(row) for _, row in body).most_common(1)[0][0]
    columns = [_unnamed_column(index, cells) for index in range(width)]

    above = [row for row in rows if row[0] < body[0][0]]
    if options.header_line is None:
        header = find_header(_may_head(sample, above, width), body[0], columns, names)
    else:
        header = _stated_header(rows, options.header_line, report)

    first_line = 1
    header_cells: list[str] = []
    preamble: list[str] = []
    if header:
        header_line, header_cells = header
        if separator == "space":
            _check_spaced_header(header, width, report)
        columns += [_unnamed_column(index, cells) for index in range(width, len(header_cells))]
        first_line, columns = name_columns(columns, header, above)
        preamble = [line for number, line in sample.head.items() if number < header_line]
        columns = [replace(h, below=h.below or unit_in_legend(h.name, preamble)) for h in columns]
    _note_layout(origin, separator, header, preamble, report)
    style = _style(columns, separator, options)
    return Layout(
        sample.data, delimiter, columns, header_cells, first_line, preamble, style, report
    )


def _unwrapped(data: bytes, report: Report) -> _Sample:
    """A spreadsheet that failed to split the lines saves each of them as one quoted cell."""
    sample = _sample(data, report)
    if sample.head and all(map(_ENCLOSED.fullmatch, sample.head.values())):
        return _sample(re.sub(rb'(?m)^"|"\r?$', b"", data).replace(b'""', b'"'), report)
    return sample


def _separate(sample: _Sample, separator: str | None, report: Report) -> tuple[_Sample, str]:
    """Return a sample that is ready to be cut, and the separator: given, declared or found."""
    lines = [line for line in (*sample.head.values(), *sample.later) if not COMMENT.match(line)]
    if mark := declared_mark(sample.head.get(1, "")):
        names = {delimiter: name for name, delimiter in DELIMITERS.items()}
        separator = separator or names.get(mark)
        del sample.head[1]
    separator = separator or find_separator(lines)
    if separator == "space":
        sample = _sample(spaces_to_tabs(sample.data), report)
    return sample, separator


def _rows(sample: _Sample, delimiter: str) -> list[Row]:
    rows = [(number, split_line(line, delimiter)) for number, line in sample.head.items()]
    return [(number, cells) for number, cells in rows if any(cells)]


def _find_body(
    sample: _Sample, rows: list[Row], header_line: int | None, report: Report
) -> list[Row]:
    below = [row for row in rows if row[0] > (header_line or 0) and not sample.is_comment(row)]
    if body := _body(below):
        return body
    where = f" below {report.place} {header_line}" if header_line else ""
    raise report.refusal(
        f"there are no rows of readings{where}. Check the export; if it has some, "
        + Message("give {} or {}.", "delimiter", "header_line")
    )


def _may_head(sample: _Sample, above: list[Row], width: int) -> list[Row]:
    """A comment can be the header only if it has a cell for each column."""
    return [row for row in above if len(row[1]) == width or not sample.is_comment(row)]


def _stated_header(rows: list[Row], line: int, report: Report) -> Row | None:
    header = next((row for row in rows if row[0] == line), None)
    if line and header is None:
        raise report.refusal(Message("this is empty. Correct {}.", "header_line"), line)
    return header


def _check_spaced_header(header: Row, width: int, report: Report) -> None:
    """Where spaces part the cells, they may also part the words of one name."""
    line, cells = header
    if len(cells) != width:
        raise report.refusal(
            f"spaces part this header into {len(cells)} names, but the rows into {width} "
            "cells. " + Message("Give {} as 0, and the columns by number.", "header_line"),
            line,
        )


def _note_layout(
    origin: str, separator: str, header: Row | None, preamble: list[str], report: Report
) -> None:
    what = origin if report.place == "row" else f"{origin} text, {separator}-separated"
    where = f"the column names are in {report.place} {header[0]}" if header else "no column names"
    skipped = ", and what is above them is left out" if preamble else ""
    report.note(f"{what}; {where}{skipped}.")


def _sample(data: bytes, report: Report) -> _Sample:
    """Return the first lines with text, by number, and some from all through the rest."""
    stream = io.BytesIO(data)
    lines = {}
    rows = 0
    for number, line in enumerate(islice(stream, HEAD_LINES), 1):
        if len(line) > MAX_LINE_BYTES:
            remedy = "Give each time a line of its own, with only the columns that are needed."
            raise report.refusal(f"the limit is {MAX_LINE_BYTES:,} bytes a line. {remedy}", number)
        if line.strip():
            lines[number] = line.decode().rstrip("\r\n")
            if not COMMENT.match(lines[number]):
                rows += 1
        if rows >= HEAD_ROWS:
            break
    later = []
    for place in range(stream.tell(), len(data), len(data) // 100 + 200):
        start = data.find(b"\n", place) + 1
        if start and 0 < (end := data.find(b"\n", start)) < start + MAX_LINE_BYTES:
            later.append(data[start:end].decode().rstrip("\r"))
    return _Sample(data, lines, later)


def _body(rows: list[Row]) -> list[Row]:
    """Return the rows that look like the table's own: dated ones if there are any."""
    by_date: dict[int, list[Row]] = {}
    by_width: dict[int, list[Row]] = {}
    for row in rows:
        kinds = [holds(cell) for cell in row[1]]
        if "date" in kinds:
            by_date.setdefault(kinds.index("date"), []).append(row)
        elif "number" in kinds:
            by_width.setdefault(len(kinds), []).append(row)

    def weight(group: list[Row]) -> tuple[int, int]:
        return sum(5 if "number" in map(holds, cells) else 1 for _, cells in group), group[-1][0]

    dated, plain = (max(by.values(), key=weight, default=[]) for by in (by_date, by_width))
    # Dates such as "Exported, 2024-04-02" belong to the preamble or footer of an undated table.
    labelled = all(holds(cells[0]) == "text" or not any(cells[1:]) for _, cells in dated)
    body = plain if labelled and len(dated) < min(len(plain), 6) else dated
    if not body:
        return []
    # A line above the header can look like a row, but it has words where the others have none.
    texts = [[holds(cell) == "text" for cell in cells] for _, cells in body]
    usual = [2 * sum(column) > len(body) for column in zip_longest(*texts, fillvalue=False)]
    alike = (n for n, text in enumerate(texts) if not any(map(operator.gt, text, usual)))
    body = body[next(alike, 0) :]
    # Or it has a date and no number. True rows like that are still read, being below the header.
    numbered = (n for n, (_, cells) in enumerate(body[:8]) if "number" in map(holds, cells))
    return body[next(numbered, 0) :]


def _style(headings: list[Heading], separator: str, options: FileOptions) -> Style:
    numbers = [cell for h in headings if h.holds == "number" for cell in h.sample]
    dates = [cell for h in headings if h.holds == "date" for cell in h.sample[:1]]
    point = {"comma": "certain", "semicolon": "unsure"}.get(separator, "likely")
    if separator != "comma" and any(re.match(r"\d\d?\.\d\d?\.", date) for date in dates):
        point = "unknown"
    return Style(options.decimal, options.missing, decimal_mark(numbers), point)


def _unnamed_column(index: int, rows: list[list[str]]) -> Heading:
    sample = tuple(row[index] for row in rows if index < len(row) and row[index])
    kinds = Counter(kind for kind in map(holds, sample) if kind != "nothing")
    if not kinds:
        # Words for "no reading" stand where numbers would.
        return Heading(index, f"column {index + 1}", "", "number" if sample else "nothing", sample)
    kind = kinds.most_common(1)[0][0]
    if kind == "text" and 4 * kinds["number"] > kinds["text"]:
        kind = "number"
    return Heading(index, f"column {index + 1}", "", kind, sample)
