"""Where the table is in a file: its sheet, its separator and its header."""

import io
import operator
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice, zip_longest

from helpers.errors import InputError
from meterbook._messages import Message
from meterbook.files._cells import COMMENT, join_quoted_lines, split_line
from meterbook.files._columns import TIME_NAME, Heading, matches
from meterbook.files._descriptions import FileOptions
from meterbook.files._numbers import Style, decimal_mark, means_missing, undress
from meterbook.files._text import Fetch, is_workbook, sheets, to_utf8
from meterbook.files._times import CLOCK, form_of
from meterbook.files._units import AmbiguousUnit, find_unit, is_number
from meterbook.files._words import Report, listing, quote, several, tidy

MAX_ROWS = 20_000_000
MAX_LINE_BYTES = 100_000
HEAD_LINES, HEAD_ROWS = 5000, 400  # the header must be among so many lines, or rows with text
_DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ","}
_ENCLOSED = re.compile(r'"(?:[^"]|"")*"')
_SPACES = re.compile(r"(?<=\S) +(?![ (\[]|\d\d?:\d\d|[AP]M\b|(?i:(?<=date )time\b))")
_NOT_NAMES = re.compile(r"\d+[sdn]|[-=_:+ ]+|smp|avg|tot|min|max|std", re.IGNORECASE)
_UNIT_LIKE = re.compile(
    r"[\[(].*[\])]|-|°.*|deg ?[cf]|m?[va]|ts|rn|units?:?|.*(yy|hh:).*|utc", re.I
)
_TO_ONES = str.maketrans("0123456789", "1" * 10)

Row = tuple[int, list[str]]  # a line's number and its cells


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


def open_table(file: Fetch, options: FileOptions, names: Sequence[str]) -> Layout:
    """Return a file's table. ``names`` help find the header."""
    content, report = file.take(), file.report
    if not is_workbook(content):
        data, encoding = to_utf8(content, options.encoding, report)
        del content
        if re.match(rb"\s*(<[!?a-zA-Z]|\[?\s*\{)", data[:200]) and b">," not in data[:200]:
            raise report.refusal("this is HTML, XML or JSON, not a table. Save it as CSV or xlsx.")
        if re.match(rb"\s*\*\*DATA_FORMAT", data[:200]):
            raise report.refusal(
                "this is the FDV format of sewer flow surveys, whose rows have no times. Export "
                "it from the survey's software as CSV, with a date and time on each row."
            )
        nearly = 251 * data[::251].count(b"\n")  # an exact count takes a tenth of the whole reading
        if 2 * nearly > MAX_ROWS and (size := data.count(b"\n")) > MAX_ROWS:
            raise report.refusal(f"it has {size:,} lines, and the limit is {MAX_ROWS:,}. Split it.")
        data = join_quoted_lines(data)
        return lay_out(data, options, names, report, encoding)
    found, faults = {}, []
    for name, data, has_columns in sheets(content, options.sheet, report):
        given = options.model_copy(update={"delimiter": "tab"}) if has_columns else options
        try:
            attempt = Report(report.source, "row")
            found[name] = lay_out(data, given, names, attempt, f"sheet {quote(name)}")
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
        layout.report.note(f"the other sheets with numbers ({listing(list(found))}) are not read.")
    return layout


def _promise(layout: Layout, names: Sequence[str]) -> tuple[int, bool]:
    """Return how likely a sheet is to be the one wanted."""
    numbers = [h for h in layout.headings if h.holds == "number" and len(h.sample) > 1]
    timed = any(h.holds == "date" or TIME_NAME.search(h.words) for h in layout.headings)
    return sum(bool(matches(name, layout.headings)) for name in names), bool(numbers) and timed


def lay_out(
    data: bytes, options: FileOptions, names: Sequence[str], report: Report, origin: str
) -> Layout:
    separator: str | None = options.delimiter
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
            "Check the export; if it has some, "
            + Message("give {} or {}.", "delimiter", "header_line")
        )
    cells = [row for _, row in body] + [split_line(line, delimiter) for line in later]
    width = Counter(len(row) for _, row in body).most_common(1)[0][0]
    above = [row for row in rows if row[0] < body[0][0]]
    columns = [_unnamed_column(index, cells) for index in range(width)]
    if stated is None:
        # A comment can be the header only if it has a cell for each column.
        fit = [row for row in above if len(row[1]) == width or not COMMENT.match(lines[row[0]])]
        header = _find_header(fit, body[0], columns, names)
    else:
        header = next((row for row in rows if row[0] == stated), None)
        if stated and header is None:
            raise report.refusal(Message("this is empty. Correct {}.", "header_line"), stated)
    if header and separator == "space" and len(header[1]) != width:
        raise report.refusal(
            f"spaces part this header into {len(header[1])} names, but the rows into {width} "
            "cells. " + Message("Give {} as 0, and the columns by number.", "header_line"),
            header[0],
        )
    first_line, headings = 1, columns
    if header:
        columns += [_unnamed_column(index, cells) for index in range(width, len(header[1]))]
        first_line, headings = _name_columns(columns, header, above)
    preamble = [line for number, line in lines.items() if header and number < header[0]]
    headings = [replace(h, below=h.below or _legend(h.name, preamble)) for h in headings]
    what = origin if report.place == "row" else f"{origin} text, {separator}-separated"
    where = f"the column names are in {report.place} {header[0]}" if header else "no column names"
    skipped = ", and what is above them is left out" if preamble else ""
    report.note(f"{what}; {where}{skipped}.")
    style, cells_above = _style(headings, separator, options), header[1] if header else []
    return Layout(data, delimiter, headings, cells_above, first_line, preamble, style, report)


def _sample(data: bytes, report: Report) -> tuple[dict[int, str], list[str]]:
    """Return the first lines with text, by number, and some from all through the rest."""
    stream, lines, rows = io.BytesIO(data), {}, 0
    for number, line in enumerate(islice(stream, HEAD_LINES), 1):
        if len(line) > MAX_LINE_BYTES:
            remedy = "Give each time a line of its own, with only the columns that are needed."
            raise report.refusal(f"the limit is {MAX_LINE_BYTES:,} bytes a line. {remedy}", number)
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


def holds(cell: str) -> str:
    """Return what a cell looks like: "date", "clock", "number", "text", or "nothing"."""
    return _holds((cell if cell.isascii() else tidy(cell))[:200].translate(_TO_ONES))


@lru_cache(maxsize=8192)
def _holds(shape: str) -> str:
    shape = tidy(shape)
    if means_missing(shape):
        return "nothing"
    if is_number(shape):
        return "number"
    if form_of(shape):
        return "date"
    if CLOCK.fullmatch(shape):
        return "clock"
    dressed = undress(re.sub("(?<=[mt])1", "3", shape))  # the 3 of m3 and ft3 is no digit
    return "number" if dressed and not _NOT_NAMES.fullmatch(shape) else "text"


def _unnamed_column(index: int, rows: list[list[str]]) -> Heading:
    sample = tuple(row[index] for row in rows if index < len(row) and row[index])
    kinds = Counter(kind for kind in map(holds, sample) if kind != "nothing")
    kind = kinds.most_common(1)[0][0] if kinds else "number" if sample else "nothing"
    if kind == "text" and 4 * kinds["number"] > kinds["text"]:
        kind = "number"
    return Heading(index, f"column {index + 1}", "", kind, sample)


def _is_unit(cell: str) -> bool:
    try:
        return bool(_UNIT_LIKE.fullmatch(tidy(cell)) or find_unit(cell))
    except AmbiguousUnit:
        return True


def _find_header(
    above: list[Row], first: Row, columns: list[Heading], names: Sequence[str]
) -> Row | None:
    """Return the row that best names the columns: of equals, the nearest."""
    used = [column for column in columns if column.holds != "nothing"]

    def score(row: Row) -> tuple[int, ...]:
        number, cells = row
        over = [(c, cells[c.index]) for c in used if c.index < len(cells) and cells[c.index]]
        words = [(c, cell) for c, cell in over if holds(cell) == "text"]
        words = [(c, cell) for c, cell in words if not _NOT_NAMES.fullmatch(cell)]
        timed = any(TIME_NAME.search(cell.lstrip("# ")) for c, cell in words if c.holds != "text")
        dated = any(holds(cell) in ("date", "clock") for _, cell in over)
        named = [Heading(c.index, cell) for c, cell in over]
        hits = sum(bool(matches(name, named)) for name in names if not name.isdecimal())
        valued = any(c.holds == "number" for c, _ in (over if timed else words))
        if dated or not (hits or valued or (timed and len(used) < 2) or len(words) == len(used)):
            return ()
        units = all(_is_unit(cell) for c, cell in over if c.holds == "number")
        return hits, 2 * len(over) > len(used), timed, not units, len(words), number

    # Columns may be named by numbers, and then the header looks like a row of readings.
    if len(names) > 1 and set(names) <= set(first[1]):
        return first
    if (unnamed := (1, ["", "0"])) in (first, *above):  # how pandas heads a Series without names
        return unnamed
    return max(filter(score, above), key=score, default=None)


def _name_columns(
    columns: list[Heading], header: Row, above: list[Row]
) -> tuple[int, list[Heading]]:
    """Return the first line below the header's rows, and the columns with names and units."""
    last, cells = header
    names = [*cells, *[""] * (len(columns) - len(cells))]
    names[0] = re.sub(r"^(?:#|//) ?(?=.)", "", names[0])
    below = [""] * len(names)
    numeric = [column.index for column in columns if column.holds == "number"]
    for number, row in [row for row in above if row[0] > last][:3]:
        if any(holds(cell) in ("date", "number") and not _is_unit(cell) for cell in row):
            break
        if all(_NOT_NAMES.fullmatch(cell) for cell in row if cell):
            last = number
        elif any(_is_unit(row[index]) for index in numeric if index < len(row)):
            row = [*row, *[""] * len(names)]
            below = [old or new.strip("-") for old, new in zip(below, row, strict=False)]
            last = number
    # A row above supplies what the names lack: "Time" over nothing, "North" over one "Flow" of two.
    groups = next((row for number, row in above if number == header[0] - 1), [])
    if len(groups) > 1 and any(groups[1:]):
        repeated, group = [name for name in names if names.count(name) > 1], ""
        for index, own in enumerate(groups[: len(names)]):
            group = own or group
            if not names[index]:
                names[index] = own
            elif names[index] in repeated or (index in numeric and _is_unit(names[index])):
                names[index] = f"{group} {names[index]}".strip()
            elif index in numeric and own and _is_unit(own):
                below[index] = below[index] or own
    headings = [
        replace(column, name=" ".join(name.split()) or column.name, below=unit)
        for column, name, unit in zip(columns, names, below, strict=True)
    ]
    while len(headings) > 1 and not names[len(headings) - 1] and not headings[-1].sample:
        headings.pop()
    return last + 1, headings


def _legend(name: str, preamble: list[str]) -> str:
    """Return the unit that a US Geological Survey file gives for a column such as 02_00060."""
    if re.fullmatch(r"\d+(_\d{5}){1,2}", name):
        for line in preamble:
            if found := re.match(rf"#\s+{name.replace('_', ' +')}\s.*, ([^,(]+)", line):
                return found[1].strip()
    return ""
