"""The flow of every reading with its band, as a table and as a CSV file."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from helpers.errors import InputError
from meterbook.files import Log
from meterbook.jobs._totals import local_index
from meterbook.series import Flags, SewerFlow

_UNITS = {
    "flow": "m3/s",
    "u": "m3/s",
    "low": "m3/s",
    "high": "m3/s",
    "depth": "m",
    "velocity": "m/s",
}


def band_table(log: Log, flows: SewerFlow, inside: Flags) -> pd.DataFrame:
    """Return one row for each reading of the period, by local time."""
    numbers = (flows.flow, flows.u, *flows.interval, log.values["depth"], flows.velocity)
    states = np.array([*flows.flags, "ok"], dtype=object)
    first = np.argmax([*flows.flags.values(), np.ones(inside.size, bool)], axis=0)
    columns = dict(zip(_UNITS, numbers, strict=True)) | {"state": states[first]}
    index = local_index(log.times[inside], log.timezone).rename("time")
    return pd.DataFrame({name: values[inside] for name, values in columns.items()}, index)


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
        *(pa.array(band[name].to_numpy().round(9) + 0.0, from_pandas=True) for name in _UNITS),
        pa.array(band["state"], pa.string()),
    ]
    header = ["time", *(f"{name} [{unit}]" for name, unit in _UNITS.items()), "state"]
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as stream:
            stream.write(f"{','.join(header)}\n".encode())
            plain = csv.WriteOptions(include_header=False, quoting_style="none")
            csv.write_csv(pa.table(columns, names=header), stream, plain)
        partial.replace(target)
    except OSError as error:
        raise InputError(
            f"csv: {target} cannot be written ({error.strerror or error}). Close it in any other "
            "program, and check the folder's rights and the disk."
        ) from None
    finally:
        partial.unlink(missing_ok=True)


def _stamps(index: pd.DatetimeIndex) -> list[str]:
    """Return ISO 8601 times. pandas would take seconds to format a year with offsets."""
    clock = index.tz_localize(None).to_numpy()
    texts = np.datetime_as_string(clock, "us" if index.microsecond.to_numpy().any() else "s")
    if index.tz is None:
        return texts.tolist()
    east = ((clock - index.tz_convert(None).to_numpy()) // np.timedelta64(1, "m")).tolist()
    offsets = {m: f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in set(east)}
    return [text + offsets[m] for text, m in zip(texts.tolist(), east, strict=True)]
