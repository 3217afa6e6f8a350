"""A column of text as numbers: decimal marks, thousands, and the ways of writing "no reading"."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa

from helpers.errors import InputError
from meterbook._messages import Message
from meterbook.files._cells import distinct, normalized, pc, shapes, translate
from meterbook.files._decimals import by_each_mark, is_number
from meterbook.files._units import AmbiguousUnit, find_unit
from meterbook.files._words import Report, fold, listing, quote, tidy

# What a shape can be. A number is plain (no mark matters), has the point or the comma as its only
# possible decimal mark, or is in doubt, like 1.250 and 1,250.
_TEXT, _EMPTY, _PLAIN, _POINT, _COMMA, _AMBIGUOUS_POINT, _AMBIGUOUS_COMMA = range(7)
_OTHER_MARK = {"point": "comma", "comma": "point"}
_COMMA_TO_POINT = bytes.maketrans(b",", b".")
_NO_READING = re.compile(
    r"[-.*?#_/]*|#-\d+|#[a-z/0-9]+[!?]|#?n[./]?[avd]\.?|<na>|\\n|k\.a\.|[-+]?(nan|inf(inity)?|∞)"
    r"|-?1\.#[a-z]+0*|nat|null|none|missing|no(data|value|reading|sample)|bad(input|data|value)?"
    r"|err(or)?|fail(ed)?|invalid|offline|i/otimeout|commfail|calcfailed|notconnect(ed)?|fehler"
    r"|ice|eqp|mnt|ssn|bkw|rat|dis"  # the US Geological Survey's reasons for having no value
)
_DRESSED = re.compile(r"(\()?'?([-+]?[\d.,' ]*\d(?:[eE][-+]?\d+)?)(?(1)\)|(-)?) ?(.*)")
_NAME_IT = Message("If it means 'no reading', name it with {}.", "missing")
_SENTINELS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0, -32768.0)
_SUSPECTS = (-99.0, -99.9, 999.0, 999.9, 9999.0, 9999.9, 99999.0, 999999.0, 32767.0, 65535.0)


@dataclass(frozen=True)
class Style:
    """What the user and the rest of a file say about its numbers."""

    decimal: str | None = None
    missing: tuple[str, ...] = ()
    elsewhere: str | None = None  # the decimal mark that other columns show
    point: str = "likely"  # that 1.250 has a decimal point: certain, likely, unsure, unknown


def means_missing(text: str) -> bool:
    return bool(_NO_READING.fullmatch(fold(text)))


def words_for_none(cells: Sequence[str]) -> list[str]:
    return [cell for cell in dict.fromkeys(cells) if means_missing(cell)]


@lru_cache(maxsize=4096)
def _kind(shape: str) -> int:
    point, comma = by_each_mark(shape)
    if math.isnan(point) and math.isnan(comma):
        return _TEXT if shape else _EMPTY
    if math.isnan(point):
        return _COMMA
    if math.isnan(comma):
        return _POINT
    if point == comma:
        return _PLAIN
    return _AMBIGUOUS_COMMA if "," in shape else _AMBIGUOUS_POINT


def _kinds(chunk: pa.Array) -> tuple[np.ndarray, bool]:
    """Return the kind of each cell, and whether any number needs more than its comma changed."""
    found, codes = shapes(chunk)
    # An exponent of ones may overflow where the true one does not.
    kind_of = [_kind(re.sub(r"(?<=1[eE])([-+]?)1{1,3}$", r"\g<1>1", shape)) for shape in found]
    kinds = np.array(kind_of, np.int8)[codes]
    if max(kind_of, default=0) >= _AMBIGUOUS_POINT:  # no thousands begin with 0
        zero = pc.starts_with(pc.ascii_ltrim(chunk, "+-"), "0").to_numpy(zero_copy_only=False)
        kinds[zero & (kinds == _AMBIGUOUS_POINT)] = _POINT
        kinds[zero & (kinds == _AMBIGUOUS_COMMA)] = _COMMA
    grouped = any(
        kind >= _PLAIN and re.search(r"[^-+1eE.,]|[.,].*[.,]", shape)
        for kind, shape in zip(kind_of, found, strict=True)
    )
    return kinds, grouped


def undress(text: str) -> tuple[str, str] | None:
    """Return the number and the unit in a cell such as ``(12.5)``, ``12.5-`` or ``12.5 L/s``."""
    found = _DRESSED.fullmatch(tidy(text)) if len(text) < 80 else None
    if not found:
        return None
    number = ("-" if found[1] or found[3] else "") + found[2]
    unit = found[4]
    with suppress(AmbiguousUnit):
        # A letter after a number is more often a flag (12.5 L for "low") than a unit.
        if is_number(number) and (not unit or (find_unit(unit) and unit not in "HDSWJ")):
            return number, unit
    return None


def decimal_mark(cells: Sequence[str]) -> str | None:
    """Return the decimal mark that some cells show beyond doubt."""
    marks = {
        "comma" if math.isnan(point) else "point"
        for point, comma in map(
            by_each_mark, {cell for cell in cells if "." in cell or "," in cell}
        )
        if math.isnan(point) != math.isnan(comma)
    }
    return marks.pop() if len(marks) == 1 else None


def note_marks(name: str, mark: str, grouped: bool, report: Report) -> None:
    if mark == "comma" or grouped:
        thousands = ", and separators between thousands" if grouped else ""
        report.note(f"{quote(name)} is read with a decimal {mark}{thousands}.")


def _convert(column: pa.ChunkedArray, kind: np.ndarray, mark: str, grouped: bool) -> np.ndarray:
    values = np.full(len(column), np.nan)
    start = 0
    for chunk in column.chunks:
        rows = slice(start, start + len(chunk))
        start = rows.stop
        present = kind[rows] != _EMPTY
        numbers = chunk if present.all() else chunk.filter(present)
        if grouped:
            numbers = pc.replace_substring_regex(numbers, "[^-+0-9eE.,]", "")
            bare = pc.replace_substring(numbers, "," if mark == "point" else ".", "")
            numbers = pc.if_else(pc.match_substring(numbers, "e", ignore_case=True), numbers, bare)
        values[rows][present] = translate(numbers, _COMMA_TO_POINT).cast(pa.float64()).to_numpy()
    return values


@dataclass(frozen=True)
class NumberColumn:
    """The reader of one column, with what its messages need."""

    name: str
    lines: np.ndarray
    style: Style
    report: Report

    def read(self, texts: pa.ChunkedArray) -> tuple[np.ndarray, list[str]]:
        """Return a column's numbers, NaN where missing, and the units typed in its cells."""
        further = {fold(text) for text in self.style.missing}
        chunks = []
        kinds = [np.empty(0, np.int8)]
        grouped = False
        words: list[str] = []
        units: list[str] = []
        for chunk in map(normalized, texts.chunks):
            kind, has_groups = _kinds(chunk)
            if (rows := np.flatnonzero(kind == _TEXT)).size:
                found, codes = distinct(chunk.take(rows))
                plain = []
                for code, text in enumerate(found):
                    if fold(text) in further or means_missing(text):
                        words.append(text)
                        plain.append("")
                    elif parts := undress(text):
                        plain.append(parts[0])
                        units.append(parts[1])
                    else:
                        row = sum(map(len, kinds)) + rows[np.argmax(codes == code)]
                        raise self._refusal(text, row, "a number. Correct it. " + _NAME_IT)
                chunk = pc.replace_with_mask(chunk, kind == _TEXT, pa.array(plain).take(codes))
                kind, has_groups = _kinds(chunk)
            chunks.append(chunk)
            kinds.append(kind)
            grouped |= has_groups
        column = pa.chunked_array(chunks, pa.string())
        kind = np.concatenate(kinds)
        mark = self._mark(column, kind)
        grouped |= (_AMBIGUOUS_COMMA if mark == "point" else _AMBIGUOUS_POINT) in kind
        values = _convert(column, kind, mark, grouped)
        note_marks(self.name, mark, grouped, self.report)
        return self.drop_sentinels(values, words), [*dict.fromkeys(filter(None, units))]

    def _refusal(self, text: str, row: int, fault: str) -> InputError:
        cell = f"{quote(text)} in the column {quote(self.name)}"
        return self.report.refusal(f"{cell} is not " + fault, self.lines[row])

    def _mark(self, column: pa.ChunkedArray, kind: np.ndarray) -> str:
        """Return the decimal mark of a column, or refuse to guess it."""
        if mark := self._certain_mark(column, kind):
            return mark
        ambiguous = kind >= _AMBIGUOUS_POINT
        if not ambiguous.any():
            return "point"
        row = int(ambiguous.argmax())
        text = column[row].as_py()
        has_both_marks = _AMBIGUOUS_POINT in kind and _AMBIGUOUS_COMMA in kind
        if not has_both_marks and (mark := self._likely_mark(column, kind, text)):
            return mark
        self._refuse_to_guess(text, row)
        return "point"

    def _certain_mark(self, column: pa.ChunkedArray, kind: np.ndarray) -> str | None:
        """Return the mark that is given, or shown as by 12,5. No cell may have the other."""
        rows = {"point": kind == _POINT, "comma": kind == _COMMA}
        shown = [mark for mark in rows if rows[mark].any()]
        mark = self.style.decimal or max(shown, key=lambda mark: rows[mark].sum(), default=None)
        if mark and (wrong := rows[_OTHER_MARK[mark]]).any():
            row = int(wrong.argmax())
            shown_at = self.report.at([self.lines[rows[mark].argmax()]])
            witness = Message("{}", "decimal") if self.style.decimal else shown_at
            fault = f"a number with a decimal {mark}, which " + witness + " calls for. "
            raise self._refusal(column[row].as_py(), row, fault + "Correct one or the other.")
        return mark

    def _likely_mark(self, column: pa.ChunkedArray, kind: np.ndarray, text: str) -> str | None:
        """For a column in which every mark has three digits after it, as in the ``text`` 1.250."""
        style = self.style
        written = "comma" if "," in text else "point"
        if written == "point" and style.point == "certain":
            return "point"
        # Beside 980 and 995, 1,250 is a thousand and more; beside 1 and 2, it is not.
        values = _convert(column, kind, written, True)
        whole = values[(kind == _PLAIN) & (values > 0)]
        marked = np.abs(values[kind >= _AMBIGUOUS_POINT])
        ratio = np.median(whole) / np.median(marked) if whole.size else 0.0
        thousands = 100 < ratio < 1000 and whole.max() < 1000
        if len(np.unique(whole)) > 1:
            if thousands:
                return _OTHER_MARK[written]
            if 0.2 < ratio < 5:
                return written
        if style.elsewhere:
            return style.elsewhere
        # One such whole number may be a spike. It settles nothing, but makes a point less sure.
        trusted = ("likely",) if thousands else ("likely", "unsure")
        if written == "point" and style.point in trusted:
            tell = self.report.warn if style.point == "unsure" else self.report.note
            tell(
                f"{quote(text)} and its like in {quote(self.name)} are read with a decimal point. "
                + Message("If the point separates thousands, give {} as comma.", "decimal")
            )
            return "point"
        return None

    def _refuse_to_guess(self, text: str, row: int) -> None:
        point, comma = by_each_mark(text)
        self.report.defer_refusal(
            f"{quote(text)} in the column {quote(self.name)} is ambiguous: it is {point:g} with a "
            f"decimal point and {comma:g} with a decimal comma, and no other row settles it. "
            + Message("Give {} as point or comma.", "decimal"),
            int(self.lines[row]),
        )

    def drop_sentinels(self, values: np.ndarray, words: Sequence[str]) -> np.ndarray:
        """Turn numbers that mean "no reading" to NaN, in place, and note all that is missing."""
        name = self.name
        lines = self.lines
        style = self.style
        report = self.report
        stated = [by_each_mark(text) for text in style.missing]
        numbers = [c if math.isnan(p) or style.decimal == "comma" else p for p, c in stated]
        least = np.fmin.reduce(values)
        most = np.fmax.reduce(values)
        absent = np.zeros(len(values), bool)
        low = np.empty(0, int)
        if numbers or least <= max(_SENTINELS) or most >= 1e30:  # spares a long log the search
            absent = (values >= 1e30) | (values <= -1e30) | np.isin(values, numbers)
            low = np.flatnonzero(values <= max(_SENTINELS))
        if (rows := low[np.isin(values[low], _SENTINELS)]).size:
            # A reverse flow can pass through -999: then the readings beside it are close to it.
            beside = values[np.clip([rows - 1, rows + 1], 0, len(values) - 1)]
            close = np.abs(beside / values[rows] - 1) < 0.2
            real = (close & ~np.isin(beside, _SENTINELS)).any(axis=0)
            absent[rows[~real]] = True
            if real.any():
                report.warn(
                    f"{values[rows[real][0]]:g} in {quote(name)} ({report.at(lines[rows[real]])}) "
                    "is close to the readings beside it, and is kept. " + _NAME_IT
                )
        markers = dict.fromkeys([*words, *(f"{value:g}" for value in np.unique(values[absent]))])
        if absent.any():
            values[absent] = np.nan
            least = np.fmin.reduce(values)
            most = np.fmax.reduce(values)
        if (missing := np.isnan(values)).any():
            how = f"; marked {listing(markers, most=6)}" if markers else ""
            empty = lines[np.flatnonzero(missing)]
            report.note(f"{quote(name)} has no reading in {report.some(empty, 'row', how)}.")
        for extreme in sorted({least, most}.intersection(_SUSPECTS)):
            rest = np.abs(values[~missing & (values != extreme)])
            if rest.size and rest.max() < abs(extreme) / 2:
                report.warn(
                    f"{extreme:g} in {quote(name)} ({report.at(lines[values == extreme])}) is "
                    "far from every other reading, yet is counted. " + _NAME_IT
                )
        return values
