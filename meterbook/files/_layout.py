"""Where the table is in a file: its sheet, its separator, its header and its first row."""

import io
import operator
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest

from helpers.errors import InputError
from meterbook.files._bytes import Fetch, to_utf8
from meterbook.files._cells import COMMENT, join_quoted_lines, split_line
from meterbook.files._header import (
    TIME_NAME,
    Row,
    find_header,
    holds,
    legend,
    name_columns,
    unnamed_column,
)
from meterbook.files._headings import Heading, matches
from meterbook.files._options import FileOptions
from meterbook.files._values import Style, decimal_mark
from meterbook.files._words import Report, listing, option, quote
from meterbook.files._workbook import is_workbook, sheets

MAX_ROWS = 20_000_000
MAX_LINE_BYTES = 100_000
HEAD_LINES, HEAD_ROWS = 5000, 400  # the header must be among so many lines, or rows with text
_DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ","}
_ENCLOSED = re.compile(r'"(?:[^"]|"")*"')
_SPACES = re.compile(r"(?<=\S) +(?![ (\[]|\d\d?:\d\d|[AP]M\b|(?i:(?<=date )time\b))")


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


def open_table(file: Fetch, options: FileOptions, names: Sequence[str]) -> tuple[Layout, Report]:
    """Return a file's table and the notes so far. ``names`` help find the header."""
    content, report = file.take(), file.report
    if not is_workbook(content):
        data, encoding = to_utf8(content, options.encoding, report)
        del content
        if re.match(rb"\s*(<[!?a-zA-Z]|\[?\s*\{)", data[:200]) and b">," not in data[:200]:
            raise report.refusal("this is HTML, XML or JSON, not a table. Save it as CSV or xlsx.")
        nearly = 251 * data[::251].count(b"\n")  # an exact count takes a tenth of the whole reading
        if 2 * nearly > MAX_ROWS and (size := data.count(b"\n")) > MAX_ROWS:
            raise report.refusal(f"it has {size:,} lines, and the limit is {MAX_ROWS:,}. Split it.")
        layout = lay_out(
            join_quoted_lines(data), options.delimiter, options, names, report, encoding
        )
        return layout, report
    found, faults = {}, []
    for name, data, has_columns in sheets(content, options.sheet, report):
        attempt = Report(report.source, "row")
        try:
            delimiter = "tab" if has_columns else options.delimiter
            layout = lay_out(data, delimiter, options, names, attempt, f"sheet {quote(name)}")
            found[name] = layout, attempt
        except InputError as fault:
            faults.append(fault)
    if not found:
        raise faults[0] if faults else report.refusal("the workbook has no visible sheet.")
    scores = {name: _promise(layout, names) for name, (layout, _) in found.items()}
    best = [name for name in found if scores[name] == max(scores.values())]
    if len(best) > 1:
        raise report.refusal(
            f"several sheets hold a table: {listing(best)}. Choose one with {option('sheet')}."
        )
    layout, report = found.pop(best[0])
    if found:
        report.note(f"the other sheets with numbers ({listing(list(found))}) are not read.")
    return layout, report


def _promise(layout: Layout, names: Sequence[str]) -> tuple[int, bool]:
    """Return how likely a sheet is to be the one wanted."""
    numbers = [h for h in layout.headings if h.holds == "number" and len(h.sample) > 1]
    timed = any(h.holds == "date" or TIME_NAME.search(h.words) for h in layout.headings)
    return sum(bool(matches(name, layout.headings)) for name in names), bool(numbers) and timed


def lay_out(
    data: bytes,
    separator: str | None,
    options: FileOptions,
    names: Sequence[str],
    report: Report,
    origin: str,
) -> Layout:
    lines, later = _sample(data, report)
    if lines and all(_ENCLOSED.fullmatch(line) for line in lines.values()):
        # A spreadsheet that failed to split the lines saves each of them as one quoted cell.
        data = re.sub(rb'(?m)^"|"\r?$', b"", data).replace(b'""', b'"')
        lines, later = _sample(data, report)
    plain = [line for line in (*lines.values(), *later) if not COMMENT.match(line)]
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines.get(1, ""), re.IGNORECASE):
        separator = separator or next((n for n, d in _DELIMITERS.items() if d == declared[1]), None)
        del lines[1]
    separator = separator or _separator(plain)
    if separator == "space":
        data = _SPACES.sub("\t", re.sub(r"(?m)^ +|[ \r]+$", "", data.decode())).encode()
        lines, later = _sample(data, report)
    delimiter = _DELIMITERS.get(separator, "\t")
    rows = [(number, split_line(line, delimiter)) for number, line in lines.items()]
    rows = [row for row in rows if any(row[1])]
    stated = options.header_line
    body = _body([r for r in rows if r[0] > (stated or 0) and not COMMENT.match(lines[r[0]])])
    if not body:
        raise report.refusal(
            f"there are no rows of readings{f' below {report.place} {stated}' if stated else ''}. "
            f"Check the export; if it has some, give {option('delimiter')} or "
            f"{option('header_line')}."
        )
    cells = [row for _, row in body] + [split_line(line, delimiter) for line in later]
    width = Counter(len(row) for _, row in body).most_common(1)[0][0]
    above = [row for row in rows if row[0] < body[0][0]]
    columns = [unnamed_column(index, cells) for index in range(width)]
    if stated is None:
        header = find_header(above, body[0], columns, names, lines)
    else:
        header = next((row for row in rows if row[0] == stated), None)
        if stated and header is None:
            raise report.refusal(
                f"{option('header_line')} names an empty line. Correct it.", stated
            )
    if header and separator == "space" and len(header[1]) != width:
        raise report.refusal(
            f"spaces part this header into {len(header[1])} names, but the rows into {width} "
            f"cells. Give {option('header_line')} as 0, and the columns by number.",
            header[0],
        )
    first_line, headings = 1, columns
    if header:
        columns += [unnamed_column(index, cells) for index in range(width, len(header[1]))]
        first_line, headings = name_columns(columns, header, above)
    preamble = [line for number, line in lines.items() if header and number < header[0]]
    headings = [replace(h, below=h.below or legend(h.name, preamble)) for h in headings]
    what = origin if report.place == "row" else f"{origin} text, {separator}-separated"
    where = f"the column names are in {report.place} {header[0]}" if header else "no column names"
    skipped = ", and what is above them is left out" if preamble else ""
    report.note(f"{what}; {where}{skipped}.")
    style = _style(headings, separator, options)
    return Layout(
        data, delimiter, headings, header[1] if header else [], first_line, preamble, style
    )


def _sample(data: bytes, report: Report) -> tuple[dict[int, str], list[str]]:
    """Return the first lines with text, by number, and some from all through the rest."""
    stream, lines, rows = io.BytesIO(data), {}, 0
    for number, line in enumerate(islice(stream, HEAD_LINES), 1):
        if len(line) > MAX_LINE_BYTES:
            raise report.refusal(
                f"this is longer than {MAX_LINE_BYTES:,} bytes, the limit. Put each time on a line "
                "of its own, and leave out the columns that are not needed.",
                number,
            )
        if line.strip():
            lines[number] = line.decode().rstrip("\r\n")
            rows += not COMMENT.match(lines[number])
        if rows >= HEAD_ROWS:
            break
    later = []
    for place in range(stream.tell(), len(data), len(data) // 100 + 200):
        start = data.find(b"\n", place) + 1
        if start and 0 < (end := data.find(b"\n", start)) < start + MAX_LINE_BYTES:
            later.append(data[start:end].decode().rstrip("\r"))
    return lines, later


def _separator(lines: list[str]) -> str:
    """Return the separator that cuts the most lines into dates and numbers."""

    def score(rows: list[list[str]]) -> int:
        kinds = [Counter(map(holds, row[:40])) for row in rows]
        return sum(k.total() - k["text"] > 1 and k["date"] + k["number"] > 0 for k in kinds)

    scores = {
        name: score([split_line(line, mark) for line in lines if mark in line])
        for name, mark in _DELIMITERS.items()
    }
    best = max(scores.values())
    if 10 * best < len(lines) and score([_SPACES.split(line) for line in lines]) > 10 * best:
        return "space"
    if not best:
        return max(_DELIMITERS, key=lambda name: sum(_DELIMITERS[name] in line for line in lines))
    return next(name for name in scores if 2 * scores[name] >= best)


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
        return sum(1 + 4 * ("number" in map(holds, cells)) for _, cells in group), group[-1][0]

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
