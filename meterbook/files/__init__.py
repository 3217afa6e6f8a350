"""Users' tables, timestamps, units and TOML descriptions, turned into arrays in SI.

The way from bytes to a log, which ``_reader`` runs:

1. ``_text`` fetches the bytes and decodes them; ``_workbook`` writes out a sheet as such text.
2. ``_layout`` finds the table, by ``_delimiters``, ``_header`` and the look of its ``_contents``.
3. ``_time_columns`` finds the times, ``_columns`` the readings, ``_labels`` what is beside them.
4. ``_cells`` cuts the lines into columns, and ``_body`` tells rows of readings from other lines.
5. ``_times`` takes each time apart, and ``_calendar`` tells the day from the month.
6. (``_plain`` does steps 4 and 5 and the numbers in one pass, if the file is flawless.)
7. ``_logs`` selects the rows of one series; ``_interleaved`` sees whether there are several.
8. ``_numbers`` reads the readings, with ``_decimals``, and ``_units`` gives their size in SI.
9. ``_zones`` puts the times in UTC, and ``_timeline`` in order, with one value for each.
10. ``_logs`` joins the files' logs, with all that each step told the report of ``_words``.

Whole spreadsheets, such as budgets and class lists, go another way: ``_spreadsheet`` reads every
cell into a sheet of ``_grid``, whose numbers are ``_printed``. ``_descriptions`` holds the options,
and ``_stated`` reads typed quantities and uncertainties. ``_reader`` brings in pyarrow, which is
slow to import, so it is loaded when a file is read.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from helpers.errors import InputError
from meterbook.files._columns import Column, Columns, Heading, Log, matches
from meterbook.files._descriptions import (
    Description,
    FileOptions,
    check_description,
    load_description,
)
from meterbook.files._grid import Cell as Cell
from meterbook.files._grid import Sheet as Sheet
from meterbook.files._grid import column_letters as column_letters
from meterbook.files._grid import column_number as column_number
from meterbook.files._printed import Printed as Printed
from meterbook.files._spreadsheet import Spreadsheet as Spreadsheet
from meterbook.files._spreadsheet import read_spreadsheet as read_spreadsheet
from meterbook.files._stated import (
    StatedUncertainty,
    parse_duration,
    parse_quantity,
    parse_uncertainty,
)
from meterbook.files._stated import split_quantity as split_quantity
from meterbook.files._stated import split_statement as split_statement
from meterbook.files._text import Fetch, fetch_all
from meterbook.files._units import KINDS as KINDS
from meterbook.files._units import Unit as Unit
from meterbook.files._units import find_unit as find_unit
from meterbook.files._units import require_unit as require_unit
from meterbook.files._words import fold as fold
from meterbook.files._words import listing as listing
from meterbook.files._words import tidy as tidy

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "Column",
    "Columns",
    "Description",
    "FileOptions",
    "Log",
    "StatedUncertainty",
    "check_description",
    "load_description",
    "parse_duration",
    "parse_quantity",
    "parse_time",
    "parse_uncertainty",
    "read_columns",
    "read_log",
]


def read_log(
    source: "str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | pd.Series | pd.DataFrame",
    columns: Mapping[str, Column],
    options: FileOptions | None = None,
) -> Log:
    """Read a logger's export as it is, and return its readings in SI against time in UTC.

    Args:
        source: A text file or a workbook; a list of them, or a pattern such as ``2024-*.csv``, that
            hold one log; or a pandas Series or DataFrame with a time index.
        columns: The columns wanted, each under a key of the caller's choice.
        options: What settles an ambiguous file.

    Raises:
        InputError: If the source is ambiguous or damaged, with the line, the cause and the remedy.

    >>> import pandas as pd
    >>> hours = pd.date_range("2024-07-01", periods=2, freq="h", tz="Europe/Rome")
    >>> series = pd.Series([36.0, -9999.0], hours, name="Inflow (m³/h)")
    >>> log = read_log(series, {"flow": Column(None, "m3/s")})
    >>> print(log.times[0].astype("datetime64[m]"), log.values["flow"], log.timezone)
    2024-06-30T22:00 [0.01  nan] Europe/Rome
    """
    log = read_logs(source, columns, options or FileOptions())[""]
    if isinstance(log, InputError):
        raise log
    return log


def read_logs(
    source: Any,
    columns: Mapping[str, Column],
    options: FileOptions,
    by: str | None = None,
    check: Callable[[Log], object] = id,
) -> dict[str, Log | InputError]:
    """Return the log, or its refusal, for each label in the column ``by``; without it, for "".

    ``check`` may refuse a log. It also sees one that was read on a guess, so that one refusal can
    name every option that is needed. A unit that had to be guessed is an empty text.
    """
    paths = source if isinstance(source, list | tuple) else [source]
    named = paths and all(isinstance(path, str | os.PathLike) for path in paths)
    files = fetch_all(paths) if named else []  # read while the stages are imported
    from meterbook.files._labels import Request
    from meterbook.files._logs import to_logs
    from meterbook.files._reader import read_files, read_frame

    request = Request(columns, options, by)
    return to_logs(read_files(files, request) or [read_frame(source, request)], request, check)


def read_columns(
    path: str | os.PathLike[str],
    names: Sequence[str],
    options: FileOptions | None = None,
    *,
    si: str | tuple[str, ...] = "m3/s",
    unit: str | None = None,
) -> Columns:
    """Read named columns of numbers from a table that need not have times.

    Args:
        path: A text file or a workbook.
        names: The columns, in any letter case and with or without their units.
        options: What settles an ambiguous file.
        si: The SI unit of the quantity that the columns hold, or several that would do.
        unit: The unit of the columns for which the file states none.

    Raises:
        InputError: If the file is ambiguous or damaged, with the line, the cause and the remedy.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "points.csv")
    ...     _ = path.write_text("Point;Main (L/s)\\nA;12,5\\nB;20,1\\n")
    ...     table = read_columns(path, ["main"])
    >>> table.values["main"], table.units["main"], table.lines
    (array([12.5, 20.1]), 'L/s', array([2, 3]))
    """
    return read_labelled(Path(path), names, Column(None, si, unit), options or FileOptions(), None)


def read_labelled(
    path: Path, names: Sequence[str], column: Column, options: FileOptions, labels: str | None
) -> Columns:
    """Do as ``read_columns``, and keep the texts of one more column, ``labels``."""
    from meterbook.files._reader import read_table

    return read_table(Fetch(path), names, column, options, labels)


def headings_named(name: str, headings: Sequence[str]) -> list[str]:
    """Return the headings that a name fits best, with or without their units."""
    return [x.name for x in matches(name, [Heading(i, text) for i, text in enumerate(headings)])]


def is_pattern(name: str) -> bool:
    """Return whether a column's name has * or ?. Brackets are common in names, so mean nothing."""
    return "*" in name or "?" in name


def columns_like(name: str, path: Path, options: FileOptions) -> list[str]:
    """Return the columns of numbers that a pattern fits, in the first file. A plain name stays."""
    if not is_pattern(name):
        return [name]
    from meterbook.files._reader import find_columns_like

    return find_columns_like(name, fetch_all([path])[0], options)


def parse_time(value: str | date, timezone: str | None, *, where: str = "time") -> np.datetime64:
    """Return a date, or a date and time, as an instant in UTC.

    Args:
        value: Such as ``"2024-03-01"`` or ``"2024-03-01 06:00"``. It is local time unless it has an
            offset. An hour that occurs twice is taken the first time.
        timezone: The zone of local time. None, as for a log with no zone, leaves it unchanged.
        where: The option or key that a refusal names.

    >>> print(parse_time("2024-07-01 06:00", "Europe/Rome").astype("datetime64[m]"))
    2024-07-01T04:00
    """
    from meterbook.files._reader import read_time

    if not isinstance(value, str | date | np.datetime64):
        raise InputError(f"{where}: {value!r} is not a time. Write one such as '2024-03-01 06:00'.")
    return read_time(str(value), timezone, where)
