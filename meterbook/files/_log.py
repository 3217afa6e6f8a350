"""The reader as the jobs see it. pandas and pyarrow are imported only once a file is read."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from helpers._display import Displayable
from helpers.errors import InputError
from meterbook.files._bytes import Fetch
from meterbook.files._options import FileOptions

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Column:
    """A column of readings that a job wants.

    Attributes:
        name: Its name, in any letter case and with or without its unit, or its number from 1.
            None takes the one column that can hold the quantity.
        si: The SI unit of the quantity, or several that would do, such as ``("m3/s", "m3")``.
        unit: Its unit, if the file does not state it. If the file does, the two must agree.
        column_key: The option that a refusal asks for when the column is in doubt.
        unit_key: The option that it asks for when the unit is.
    """

    name: str | None
    si: str | tuple[str, ...]
    unit: str | None = None
    _: KW_ONLY
    column_key: str = "column"
    unit_key: str = "unit"


@dataclass(frozen=True, kw_only=True, eq=False)
class Log(Displayable):
    """Readings against time. Each mapping has the keys that ``read_log`` was given.

    Attributes:
        times: Strictly rising ``datetime64[ns]`` in UTC. A clock of unknown zone counts as UTC.
        values: The readings in SI, with NaN for a missing one.
        names: The columns as they are headed.
        units: Their units as they are written.
        si: The SI units of ``values``.
        scales: The size of each written unit in SI.
        timezone: The zone of local days, or None if nothing states it.
        source: The name of the file.
        sha256: That of the file's bytes, or None for a pandas object.
        notes: What was read, how, and what was left out.
        warnings: What may have been misunderstood.
    """

    times: np.ndarray
    values: dict[str, np.ndarray]
    names: dict[str, str]
    units: dict[str, str]
    si: dict[str, str]
    scales: dict[str, float]
    timezone: str | None
    source: str
    sha256: str | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def _blocks(self) -> list[str]:
        return list(self.notes)


@dataclass(frozen=True, kw_only=True, eq=False)
class Columns(Displayable):
    """Columns of numbers without times. Each mapping has the names that were asked for.

    Attributes:
        values: The numbers as they are written, with NaN for a missing one.
        units: The unit of each column, or None if nothing states it.
        scales: The size of that unit in SI, or None.
        lines: The line of the file, or row of the sheet, that each value comes from.
        headings: The names of all the columns in the file.
        source: The name of the file.
        sha256: That of the file's bytes.
        notes: What was read, how, and what was left out.
        warnings: What may have been misunderstood.
    """

    values: dict[str, np.ndarray]
    units: dict[str, str | None]
    scales: dict[str, float | None]
    lines: np.ndarray
    headings: tuple[str, ...]
    source: str
    sha256: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def _blocks(self) -> list[str]:
        return list(self.notes)


def read_log(
    source: "str | os.PathLike[str] | pd.Series | pd.DataFrame",
    columns: Mapping[str, Column],
    options: FileOptions | None = None,
) -> Log:
    """Read a logger's export as it is, and return its readings in SI against time in UTC.

    Args:
        source: A text file or a workbook; or a pandas Series or DataFrame with a time index.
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
    if isinstance(source, str | os.PathLike):
        file = Fetch(Path(source))
        from meterbook.files import _reader

        return _reader.read_file(file, columns, options or FileOptions())
    from meterbook.files import _frames

    return _frames.read_frame(source, columns, options or FileOptions())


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
    from meterbook.files import _untimed

    return _untimed.read_table(Fetch(Path(path)), names, options or FileOptions(), si, unit)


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
    from meterbook.files import _instants

    if not isinstance(value, str | date | np.datetime64):
        raise InputError(f"{where}: {value!r} is not a time. Write one such as '2024-03-01 06:00'.")
    return _instants.parse_one(str(value), timezone, where)
