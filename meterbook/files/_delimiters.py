"""What separates the cells of a text file, be it a log, a budget or a class list."""

import re
from collections import Counter

from meterbook.files._cells import split_line
from meterbook.files._contents import holds

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ","}
_SPACES = re.compile(r"(?<=\S) +(?![ (\[]|\d\d?:\d\d|[AP]M\b|(?i:(?<=date )time\b))")
_QUOTED = re.compile(r'"[^"]*"')


def find_separator(lines: list[str], *, spaces: bool = True) -> str:
    """Return the name of the separator that cuts the most lines into dates and numbers.

    >>> find_separator(["Point;Flow;Depth", "A;12,5;0,3"]), find_separator(["id,name", "7,Ada"])
    ('semicolon', 'comma')
    >>> find_separator(["Name;Model", "a;f(1,2,3,4)", "b;2"])
    'semicolon'
    """
    scores = {
        name: _rows_of_values([split_line(line, mark) for line in lines if mark in line])
        for name, mark in DELIMITERS.items()
    }
    best = max(scores.values())
    if spaces and _is_aligned_by_spaces(lines, best):
        return "space"
    commonest = _commonest_mark(lines)
    if not best:
        return commonest
    # The comma comes last, since decimal commas also cut a line into numbers.
    found = next(name for name in scores if 2 * scores[name] >= best)
    return commonest if _is_stray(DELIMITERS[found], DELIMITERS[commonest], lines) else found


def _is_stray(mark: str, rival: str, lines: list[str]) -> bool:
    """For a table of words with a cell like f(1,2,3): few lines have the mark, all its rival."""
    few = 2 * sum(mark in line for line in lines) < len(lines)
    return few and all(rival in line for line in lines)


def _rows_of_values(rows: list[list[str]]) -> int:
    """Count the rows with a date or a number, and a second cell that is not text."""
    kinds = [Counter(map(holds, row[:40])) for row in rows]
    return sum(k.total() - k["text"] > 1 and k["date"] + k["number"] > 0 for k in kinds)


def _is_aligned_by_spaces(lines: list[str], best: int) -> bool:
    """For a printed report: the ``best`` mark cuts few lines, and spaces ten times as many."""
    if 10 * best >= len(lines):
        return False
    return _rows_of_values([_SPACES.split(line) for line in lines]) > 10 * best


def _commonest_mark(lines: list[str]) -> str:
    """For a table of words: decimal commas can outnumber the separators, but hardly twice over."""
    unquoted = "".join(_QUOTED.sub("", line) for line in lines)
    commas = unquoted.count(",")
    for name in ("tab", "semicolon", "bar"):
        if 2 * unquoted.count(DELIMITERS[name]) > commas:
            return name
    return "comma" if any("," in line for line in lines) else "tab"


def declared_mark(first_line: str) -> str | None:
    """Return the mark in a line such as ``sep=;``, which some exports write for Excel."""
    declared = re.fullmatch(r'"?sep=(.)"?\W*', first_line, re.IGNORECASE)
    return declared[1] if declared else None


def spaces_to_tabs(data: bytes) -> bytes:
    """Return a table that is aligned by spaces with one tab between its cells."""
    trimmed = re.sub(r"(?m)^ +|[ \r]+$", "", data.decode())
    return _SPACES.sub("\t", trimmed).encode()
