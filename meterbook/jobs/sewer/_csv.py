"""The CSV file of a sewer's flows."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from helpers.errors import InputError
from meterbook._writing import replacing
from meterbook.jobs.sewer._summary import BAND_UNITS


def check_csv(target: Path, inputs: Iterable[Path]) -> None:
    """Refuse a place where the CSV file cannot or must not go, before any work is done."""
    if target.suffix.lower() != ".csv" or target.is_dir():
        raise InputError(f"csv: {target} is not the name of a CSV file. Give one ending in .csv.")
    if not target.parent.is_dir():
        raise InputError(f"csv: the folder {target.parent} does not exist. Create it.")
    if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
        raise InputError(f"csv: {target} is an input, and would be overwritten. Give another name.")


def write_csv(band: pd.DataFrame, target: Path) -> None:
    """Put the band in place whole, or leave what was there. No text of the user's goes into it."""
    import pyarrow as pa
    from pyarrow import csv

    columns = [
        pa.array(_stamps(pd.DatetimeIndex(band.index))),
        *(pa.array(band[name].to_numpy().round(9) + 0.0, from_pandas=True) for name in BAND_UNITS),
        pa.array(band["state"], pa.string()),
    ]
    header = ["time", *(f"{name} [{unit}]" for name, unit in BAND_UNITS.items()), "state"]
    try:
        with replacing(target) as stream:
            stream.write(f"{','.join(header)}\n".encode())
            plain = csv.WriteOptions(include_header=False, quoting_style="none")
            csv.write_csv(pa.table(columns, names=header), stream, plain)
    except OSError as error:
        raise InputError(
            f"csv: {target} cannot be written ({error.strerror or error}). Close it in any other "
            "program, and check the folder's rights and the disk."
        ) from None


def _offset_text(minutes_east: int) -> str:
    sign = "-" if minutes_east < 0 else "+"
    hours, minutes = divmod(abs(minutes_east), 60)
    return f"{sign}{hours:02}:{minutes:02}"


def _stamps(index: pd.DatetimeIndex) -> list[str]:
    """Return ISO 8601 times. pandas would take seconds to format a year with offsets."""
    clock = index.tz_localize(None).to_numpy()
    texts = np.datetime_as_string(clock, "us" if index.microsecond.to_numpy().any() else "s")
    if index.tz is None:
        return texts.tolist()
    east = ((clock - index.tz_convert(None).to_numpy()) // np.timedelta64(1, "m")).tolist()
    offsets = {minutes: _offset_text(minutes) for minutes in set(east)}
    return [text + offsets[m] for text, m in zip(texts.tolist(), east, strict=True)]
