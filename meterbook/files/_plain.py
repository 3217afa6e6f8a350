"""A short cut for the commonest large log: ISO times first, then plain numbers, and nothing else.

pyarrow converts such a file in one pass. At anything unexpected the short cut gives up, and the
general reader decides; the tests hold the two to the same results and notes.
"""

import os
import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.csv

from meterbook.files._cells import start_of_line
from meterbook.files._dates import FIRST_YEAR, LAST_YEAR
from meterbook.files._headings import Heading
from meterbook.files._instants import ClockTimes
from meterbook.files._layout import Layout
from meterbook.files._time_columns import TimeColumns
from meterbook.files._values import decimal_mark, drop_sentinels, means_missing, note_marks
from meterbook.files._words import Report
from meterbook.files._zones import zone_in_heading

_BLOCK = 2**22
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?")


def read_plain(
    layout: Layout, timing: TimeColumns, chosen: Mapping[str, Heading], report: Report
) -> tuple[ClockTimes, dict[str, np.ndarray], np.ndarray] | None:
    """Return the times, the numbers and their lines; or None, with nothing noted."""
    time, style = timing.parts.get("date"), layout.style
    if time is None or time.index or len(timing.parts) > 1:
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
    table = _parse(layout, types, mark, [word for some in words.values() for word in some])
    if table is None:
        return None
    local = table["0"]
    years = np.array([local.min(), local.max()], "datetime64[us]").astype("datetime64[Y]")
    if years[0] < np.datetime64(str(FIRST_YEAR)) or years[1] > np.datetime64(str(LAST_YEAR)):
        return None
    local *= 1000
    lines = np.arange(layout.first_line, layout.first_line + len(local), dtype=np.int32)
    numbers = {}
    for role, heading in chosen.items():
        note_marks(heading.name, mark, False, report)
        values = table[str(heading.index)]
        numbers[role] = drop_sentinels(values, heading.name, lines, style, report, words[role])
    offset = np.zeros(len(local), np.int16) if suffix else None
    return (
        ClockTimes(local, offset, None if suffix else zone_in_heading(timing.heading)),
        numbers,
        lines,
    )


def _parse(
    layout: Layout, types: dict[str, pa.DataType], mark: str, nulls: list[str]
) -> dict[str, np.ndarray] | None:
    """Convert block by block into the final arrays: fresh memory costs as much as parsing."""
    data = layout.data
    start, tail = start_of_line(data, layout.first_line), data[-1000:]
    end = len(data) - len(tail) + len(tail.rstrip(b"\r\n"))
    blocks, rows = [], 0
    while start < end:
        stop = data.find(b"\n", start + _BLOCK, end) + 1 or end
        block = np.frombuffer(data, np.uint8, stop - start, start)
        size = int(np.count_nonzero(block[:-1] == ord("\n"))) + 1
        blocks.append((block, rows, size, data.find(b'"', start, stop) >= 0))
        start, rows = stop, rows + size
    columns = {name: np.empty(rows, np.int64 if name == "0" else np.float64) for name in types}
    names = [str(heading.index) for heading in layout.headings]

    def convert(block: np.ndarray, first: int, size: int, quoted: bool) -> None:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(block),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2 * _BLOCK),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter, quote_char=quoted and '"'),
            pyarrow.csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=["", *nulls],
                decimal_point="," if mark == "comma" else ".",
            ),
        )
        if table.num_rows != size or table["0"].null_count:
            raise pa.ArrowInvalid("a line is blank, has no time, or is swallowed by a stray quote")
        for name, column in columns.items():
            _copy(table[name], column[first : first + size])

    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        try:
            # The end comes first, since a footer is the likeliest thing to be in the way.
            list(pool.map(lambda block: convert(*block), blocks[::-1]))
        except pa.ArrowInvalid:
            return None
    return columns if rows else None


def _copy(source: pa.ChunkedArray, target: np.ndarray) -> None:
    """Copy a column's buffers, with NaN for null. ``to_numpy`` would first import pandas."""
    for chunk in filter(len, source.chunks):
        part, target = target[: len(chunk)], target[len(chunk) :]
        valid, values = chunk.buffers()
        rows = slice(chunk.offset, chunk.offset + len(chunk))
        part[:] = np.frombuffer(values, part.dtype, rows.stop)[rows]
        if chunk.null_count:
            known = np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[rows]
            part[known == 0] = np.nan
