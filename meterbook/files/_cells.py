"""Delimited text cut into columns, each row keeping its line number.

``pyarrow.csv`` needs rows of equal length, and an unclosed quote makes it swallow lines. Exports
have both faults, so the cuts are found here and pyarrow holds the pieces.
"""

import csv
import os
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib import import_module
from typing import Any
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.csv

from meterbook.files._text import whole_lines

_BLOCK = 2**20  # bytes at a time: small enough to stay in the processor's cache
_NEWLINE = 10
_QUOTE = 34
_PADDING = np.isin(np.arange(256), list(b' \t\r"'))
_TO_ONES = bytes.maketrans(b"0123456789", b"1" * 10)
# A line may begin with a missing value such as #N/A or #-1 and still be a row of the table.
COMMENT = re.compile(r'"?(?:#(?!-\d|N/?[AV]\b|[A-Z/0]+[!?]|#+[,;\t])|//)')


class _Compute:
    """``pyarrow.compute``, which is slow to import, and which a plain file does without."""

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module("pyarrow.compute"), name)


pc = _Compute()


@dataclass(frozen=True)
class Cells:
    """Some columns of every line from ``first_line`` on, trimmed of spaces and quotes."""

    data: bytes
    first_line: int
    starts: np.ndarray  # where each line starts in ``data``, and where the last ends
    counts: np.ndarray  # the cells in each line
    columns: dict[int, pa.ChunkedArray]

    def line(self, row: int) -> str:
        return self.data[self.starts[row] : self.starts[row + 1]].decode().rstrip("\r\n")

    def blank(self) -> np.ndarray:
        """Return which lines hold nothing but separators."""
        returns = np.frombuffer(self.data, np.uint8)[self.starts[1:] - 2] == ord("\r")
        ended = np.ones(len(self.counts), bool)
        ended[-1:] = self.data.endswith(b"\n")
        return np.diff(self.starts) - returns - ended < self.counts

    def comments(self) -> np.ndarray:
        first = np.frombuffer(self.data, np.uint8)[self.starts[:-1]]
        found = (first == ord("#")) | (first == ord("/"))
        for row in np.flatnonzero(found).tolist():
            found[row] = bool(COMMENT.match(self.line(row)))
        return found


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    cells = line.split(delimiter)
    if '"' in line and line.count('"') % 2 == 0 and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def cut(data: bytes, delimiter: str, first_line: int, wanted: Iterable[int]) -> Cells:
    """Return the ``wanted`` columns. A line that is too short for one has an empty cell there."""
    pieces: dict[int, list[pa.Array]] = {index: [] for index in wanted}
    starts = []
    counts = [np.empty(0, np.int32)]
    for start, block in _blocks(data, _start_of_line(data, first_line)):
        cuts = np.flatnonzero((block == ord(delimiter)) | (block == _NEWLINE)).astype(np.int32)
        if data.find(b'"', start, start + len(block)) >= 0:
            cuts = cuts[np.searchsorted(_paired_quotes(block, delimiter), cuts) % 2 == 0]
        last = np.flatnonzero(block[cuts] == _NEWLINE)
        first = np.append(0, last[:-1] + 1)
        after = np.append(np.int32(0), cuts + 1)
        starts.append(after[first].astype(np.int64) + start)
        counts.append((last - first + 1).astype(np.int32))
        for index, chunks in pieces.items():
            cell = first + index
            ends = cuts[np.minimum(cell, last)]
            begins = np.minimum(after[np.minimum(cell, last + 1)], ends)
            chunks.append(_gather(block, *_trimmed(block, begins, ends)))
    columns = {index: pa.chunked_array(chunks, pa.string()) for index, chunks in pieces.items()}
    bounds = np.concatenate([*starts, [len(data)]])
    return Cells(data, first_line, bounds, np.concatenate(counts), columns)


def _start_of_line(data: bytes, line: int) -> int:
    offset = 0
    for _ in range(line - 1):
        offset = data.find(b"\n", offset) + 1 or len(data)
    return offset


def _end_of_line(data: bytes, start: int) -> int:
    end = data.find(b"\n", start)
    return len(data) if end < 0 else end


def _blocks(data: bytes, start: int) -> Iterator[tuple[int, np.ndarray]]:
    """Yield runs of whole lines, each ending with a newline."""
    for begin, end in whole_lines(data, start, len(data), _BLOCK):
        block = np.frombuffer(data, np.uint8, end - begin, begin)
        yield begin, block if block[-1] == _NEWLINE else np.append(block, np.uint8(_NEWLINE))


def _trimmed(
    block: np.ndarray, begins: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return ranges without the spaces and quotes at their ends, in place."""
    for bounds, look, step in ((ends, -1, -1), (begins, 0, 1)):
        rows = np.flatnonzero((block.take(bounds + look) <= _QUOTE) & (begins < ends))
        while rows.size:
            rows = rows[_PADDING[block[bounds[rows] + look]]]
            bounds[rows] += step
            rows = rows[begins[rows] < ends[rows]]
    return begins, ends


def _gather(block: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> pa.Array:
    """Return ranges of bytes as strings: every other item of the block cut at all their bounds."""
    bounds = np.column_stack([begins, ends]).ravel()
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(block)]
    items = pa.Array.from_buffers(pa.string(), len(bounds) - 1, buffers)
    return items.take(np.arange(0, len(bounds), 2, dtype=np.int32))


def _paired_quotes(block: np.ndarray, delimiter: str) -> np.ndarray:
    """Return the quotes that enclose cells, leaving out lines with a stray one (12" main)."""
    quotes = np.flatnonzero(block == _QUOTE)
    counts = np.diff(np.searchsorted(quotes, np.flatnonzero(block == _NEWLINE)), prepend=0)
    lines = np.repeat(np.arange(len(counts)), counts)
    even = np.repeat(counts & 1 == 0, counts)
    quotes = quotes[even]
    lines = lines[even]
    opens_cell = np.isin(block[quotes[::2] - 1], list(f'{delimiter}\n" '.encode()))
    return quotes[~np.isin(lines, lines[::2][~opens_cell])]


def join_quoted_lines(data: bytes) -> bytes:
    """Put a quoted cell that spans lines on one, then blank lines, so that no line number moves."""
    if b'"' not in data:
        return data
    cell = re.compile(rb'(?<![^,;\t|\n])"(?:[^"]|""){0,4000}"(?![^,;\t|\r\n])')
    pieces = []
    done = 0
    for start, block in _blocks(data, 0):
        quotes = np.flatnonzero(block == _QUOTE)
        ends = np.flatnonzero(block == _NEWLINE)
        odd = np.flatnonzero(np.diff(np.searchsorted(quotes, ends), prepend=0) % 2)
        for begin, end in zip(np.append(0, ends + 1)[odd] + start, ends[odd] + start, strict=True):
            if begin < done:
                continue
            stop = end
            for found in cell.finditer(data, begin, end + 8000):
                if found.start() > stop:
                    break
                if found.end() > stop:
                    stop = _end_of_line(data, found.end())
            lines = data[begin:stop].split(b"\n")
            # Two ditto marks look like one quoted cell, but the second is in a row of its own.
            shape = re.sub(rb"\d+", b"1", lines[0].partition(b'"')[0])[:8]
            if b"1" in shape and any(re.sub(rb"\d+", b"1", x).startswith(shape) for x in lines[1:]):
                continue
            pieces += [
                data[done:begin],
                b" ".join(lines).replace(b"\r", b""),
                b"\n" * (len(lines) - 1),
            ]
            done = stop
    return b"".join([*pieces, data[done:]]) if pieces else data


def raw(texts: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the offsets and the bytes of an array of strings."""
    _, offsets, content = texts.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    return bounds - bounds[0], np.frombuffer(content or b"", np.uint8)[bounds[0] : bounds[-1]]


def translate(texts: pa.Array, table: bytes) -> pa.Array:
    """Return strings with their bytes replaced one for one."""
    bounds, content = raw(texts)
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(content.tobytes().translate(table))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def distinct(texts: pa.Array | pa.ChunkedArray) -> tuple[list[str], np.ndarray]:
    """Return the distinct strings, and which of them each row has."""
    coded = texts.dictionary_encode()
    if isinstance(coded, pa.ChunkedArray):
        coded = coded.combine_chunks()
    return coded.dictionary.to_pylist(), coded.indices.to_numpy()


def shapes(texts: pa.Array) -> tuple[list[str], np.ndarray]:
    """Return ``distinct`` of the strings with every digit turned to 1.

    Millions of cells have a handful of shapes, so each shape can be examined at leisure.

    >>> shapes(pa.array(["12.5", "Bad", "40.0"]))
    (['11.1', 'Bad'], array([0, 1, 0], dtype=int32))
    """
    return distinct(translate(texts, _TO_ONES))


def normalized(texts: pa.Array) -> pa.Array:
    """Return strings with ordinary digits, spaces and minus signs."""
    if raw(texts)[1].max(initial=0) < 128:
        return texts
    texts = pc.replace_substring_regex(texts, "([0-9])([¹²³⁰-⁹])", r"\1^\2")  # 2² is not 22
    texts = pc.utf8_normalize(texts, "NFKC")
    if pc.any(pc.match_substring_regex(texts, r"\pM")).as_py():  # pyarrow < 26 leaves accents apart
        texts = pa.array([x and normalize("NFC", x) for x in texts.to_pylist()], texts.type)
    for pattern, plain in {"[−‐‑‒–—]": "-", "’": "'", "[\u200b\u200e\u200f\u2060]": ""}.items():
        texts = pc.replace_substring_regex(texts, pattern, plain)
    return pc.ascii_trim_whitespace(texts)


def parse_plain(
    data: bytes,
    delimiter: str,
    first_line: int,
    width: int,
    types: dict[str, pa.DataType],
    mark: str,
    nulls: list[str],
) -> dict[str, np.ndarray] | None:
    """Return the columns of a flawless table that begins with times, by number; or else None.

    Each block is converted into the final arrays, since fresh memory costs as much as parsing.
    """
    tail = data[-1000:]
    end = len(data) - len(tail) + len(tail.rstrip(b"\r\n"))
    blocks = []
    rows = 0
    for start, stop in whole_lines(data, _start_of_line(data, first_line), end, _BLOCK):
        block = np.frombuffer(data, np.uint8, stop - start, start)
        size = int(np.count_nonzero(block[:-1] == ord("\n"))) + 1
        blocks.append((block, rows, size, data.find(b'"', start, stop) >= 0))
        rows += size
    columns = {name: np.empty(rows, np.int64 if name == "0" else np.float64) for name in types}
    names = [str(index) for index in range(width)]

    def convert(block: np.ndarray, first: int, size: int, quoted: bool) -> None:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(block),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2 * _BLOCK),
            pyarrow.csv.ParseOptions(delimiter=delimiter, quote_char='"' if quoted else False),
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
        part = target[: len(chunk)]
        target = target[len(chunk) :]
        valid, values = chunk.buffers()
        rows = slice(chunk.offset, chunk.offset + len(chunk))
        part[:] = np.frombuffer(values, part.dtype, rows.stop)[rows]
        if chunk.null_count:
            known = np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[rows]
            part[known == 0] = np.nan
