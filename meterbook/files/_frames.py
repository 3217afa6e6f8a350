"""A log from a pandas Series or DataFrame, under the same rules as one from a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from helpers.errors import InputError
from meterbook.files._dates import FIRST_YEAR, LAST_YEAR
from meterbook.files._headings import Heading
from meterbook.files._instants import ClockTimes
from meterbook.files._layout import lay_out
from meterbook.files._log import Column, Log
from meterbook.files._options import FileOptions, zone_name
from meterbook.files._reader import assemble, choose, read_layout, required_unit
from meterbook.files._values import Style, drop_sentinels, to_numbers
from meterbook.files._words import Report, quote


def read_frame(source: Any, columns: Mapping[str, Column], options: FileOptions) -> Log:
    if not isinstance(source, pd.Series | pd.DataFrame):
        raise InputError(
            f"A log cannot be read from an object of type {type(source).__name__}. Give the path "
            "of a file, or a pandas Series with a time index."
        )
    is_series = isinstance(source, pd.Series)
    report = Report("Series" if is_series else "DataFrame", "position")
    frame = (
        source.to_frame("values" if source.name is None else source.name) if is_series else source
    )
    if frame.empty:
        raise report.refusal("it is empty. Give one with readings.")
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if not isinstance(index, pd.DatetimeIndex):
        numbered = pd.api.types.is_numeric_dtype(index) or isinstance(index, pd.TimedeltaIndex)
        if is_series and numbered:
            raise report.refusal(
                "its index does not hold dates and times. Give it a DatetimeIndex."
            )
        report.place = "row"  # of the table that the frame prints as, under its header
        text = frame.to_csv(index=not numbered, lineterminator="\n").encode(errors="replace")
        layout = lay_out(text, "comma", options, (), report, "pandas")
        return read_layout(layout, columns, options, report)
    positions = np.arange(len(frame))
    clock = _clock(index, report)
    headings = [Heading(place, str(name)) for place, name in enumerate(frame.columns)]
    only = is_series and len(columns) == 1
    chosen = dict.fromkeys(columns, headings[0]) if only else choose(headings, [], columns, report)
    style = Style(options.decimal, options.missing, point="certain")
    numbers, units = {}, {}
    for role, heading in chosen.items():
        cells = frame.iloc[:, heading.index]
        in_cells: list[str] = []
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy(float, copy=True, na_value=np.nan)
            numbers[role] = drop_sentinels(values, heading.name, positions, style, report)
        else:
            texts = pa.chunked_array([[str(cell).strip() for cell in cells]], pa.string())
            numbers[role], in_cells = to_numbers(texts, heading.name, positions, style, report)
        units[role] = required_unit(heading, columns[role], in_cells, report)
    return assemble(clock, numbers, chosen, units, positions, options, report)


def _clock(index: pd.DatetimeIndex, report: Report) -> ClockTimes:
    wall = index.tz_localize(None)
    wrong = ~((wall >= pd.Timestamp(FIRST_YEAR, 1, 1)) & (wall < pd.Timestamp(LAST_YEAR + 1, 1, 1)))
    if wrong.any():
        raise report.refusal(
            f"{quote(index[wrong.argmax()])} in the index is not a time from {FIRST_YEAR} to "
            f"{LAST_YEAR}. Correct or drop the row.",
            int(wrong.argmax()),
        )
    local = wall.as_unit("ns").asi8.copy()
    if index.tz is None:
        return ClockTimes(local)
    try:
        zone = zone_name(str(index.tz))
    except ValueError:  # a tzinfo with no name, for which the offsets have to speak
        zone = None
    return ClockTimes(local, (local - index.as_unit("ns").asi8) / 60e9, zone)
