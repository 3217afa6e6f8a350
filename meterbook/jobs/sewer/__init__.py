"""The flow and the billed volume of a sewer, from a log of depth and velocity."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from helpers._display import Table
from helpers.errors import InputError
from helpers.flow.sections import Section
from meterbook import series
from meterbook._messages import as_keys
from meterbook._writing import replacing
from meterbook.files import Column, Log, check_description, read_log
from meterbook.jobs._input import with_heading, load, naming, parse_period
from meterbook.jobs.sewer._description import Site, Survey
from meterbook.jobs.sewer._warnings import dropout_warnings, reading_warnings, site_warnings
from meterbook.jobs.totalize import TotalResult, total_fields
from meterbook.series import Flags, SewerFlow, Suspect, Total, sewer_flow

__all__ = ["SewerResult", "sewer"]

_TREATMENTS = {
    "no_depth": ("No depth", "a gap"),
    "impossible_depth": ("Impossible depth", "a gap"),
    "negative_depth": ("Negative depth", "no flow"),
    "dry": ("Dry pipe", "no flow"),
    "velocity_dropout": ("Velocity drop-out", "a gap"),
    "reverse_flow": ("Reverse flow", "negative flow"),
    "standing": ("Standing water", "no flow"),
    "surcharged": ("Surcharged", "a full pipe"),
}

_UNITS = dict.fromkeys(("flow", "u", "low", "high"), "m3/s") | {"depth": "m", "velocity": "m/s"}

_FLAGS = ["timezone"]  # the other options of the reader are only keys here


@dataclass(frozen=True, kw_only=True)
class SewerResult(TotalResult):
    """The volume of a sewer's log. Volumes are in m³, durations in seconds, and times are local.

    Attributes:
        volume: The estimate for the period, net of reverse flow; with gaps skipped, for its
            measured part.
        u: Its standard uncertainty: the root sum of squares of the budget.
        interval: Its 95 % interval, which is lopsided where the area's curve matters.
        measured_volume: The part for which depth and velocity were read.
        filled_volume: The part that was estimated, in gaps and in drop-outs of the velocity.
        dropout_volume: The drop-outs' part of that.
        reverse_volume: The volume that was measured going backwards, as a positive number.
        start: The start of the period.
        end: Its end, which is excluded.
        missing_time: The time within it that lies in gaps or drop-outs.
        readings: The number of readings that give a flow.
        counts: How many readings have "no_depth"; an "impossible_depth", far below the invert or
            from a sensor that was taken out; a slightly "negative_depth"; a "dry" pipe; a
            "velocity_dropout", of which some may be "stuck_at_zero"; "reverse_flow"; "standing"
            water; or a "surcharged" pipe.
        gaps: For each gap its ``start``, ``end``, ``duration``, ``volume``, ``u`` and
            ``treatment``, as for ``totalize``. A drop-out that was estimated is not a gap.
        budget: The standard uncertainty from each stated error, such as "diameter" or
            "depth systematic", and from "sampling", "gaps" and "drop-outs".
        suspect: The stretches that screening doubts in the flow, the depth or the velocity, as
            for ``totalize``.
        periods: If asked for, each day or month, as for ``totalize``.
    """

    dropout_volume: float
    reverse_volume: float
    counts: Mapping[str, int]
    _log: Log = field(repr=False, compare=False)
    _flows: SewerFlow = field(repr=False, compare=False)
    _inside: Flags = field(repr=False, compare=False)

    @cached_property
    def band(self) -> pd.DataFrame:
        """The flow of each reading in the period, by local time, with its uncertainty band.

        The columns are ``flow``, its standard uncertainty ``u`` and the ``low`` and ``high`` ends
        of its 95 % interval, in m³/s; the ``depth`` as read, in m; the ``velocity`` as used, in
        m/s; and the ``state``, "ok" or the first key of ``counts`` that applies. A gap has no flow.
        """
        log, flows, inside = self._log, self._flows, self._inside
        numbers = (flows.flow, flows.u, *flows.interval, log.values["depth"], flows.velocity)
        states = np.array([*flows.flags, "ok"], dtype=object)
        first = np.argmax([*flows.flags.values(), np.ones(inside.size, bool)], axis=0)
        columns = dict(zip(_UNITS, numbers, strict=True)) | {"state": states[first]}
        index = series.local_index(log.times[inside], log.timezone).rename("time")
        return pd.DataFrame({name: values[inside] for name, values in columns.items()}, index)

    @property
    def section(self) -> Section:
        """The conduit's section, in m."""
        return self._flows._model.section

    @property
    def sediment(self) -> float:
        """The depth of its bed of sediment, in m."""
        return self._flows._model.sediment

    def _summary(self) -> list[str | Table]:
        rows = {key: list(words) for key, words in _TREATMENTS.items() if self.counts[key]}
        if "velocity_dropout" in rows and self._flows._estimate:
            rows["velocity_dropout"][1] = "estimated from the depth"
        cells = [[what, f"{self.counts[key]:,}", how] for key, (what, how) in rows.items()]
        blocks = super()._summary()
        if cells:
            blocks.insert(3, Table(["Unusual readings", "Number", "Taken as"], cells))
        return blocks


@with_heading
def sewer(
    file: str | os.PathLike[str],
    *,
    gaps: str | None = None,
    suspect: str | None = None,
    exclude: str | Sequence[Any] | None = None,
    per: str | None = None,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    timezone: str | None = None,
    csv: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> SewerResult:
    """Total a sewer's log of depth and velocity: V = Σ vᵢ A(hᵢ) Δtᵢ, in m³, with its budget.

    Errors of the section, of the sensors' zeros and of the velocity factor are shared by all
    readings. They are carried through the area into the total (JCGM 100, 5.2.2).

    Like every job, it also takes ``title``, ``site``, ``author`` and ``date``, to head a report.

    Args:
        file: The site's TOML description, which names the log.
        gaps: "fill" estimates gaps and drop-outs of the velocity, "skip" gives the measured part
            alone, and "refuse" raises an error. By default the description decides, or "fill".
        suspect: "keep" counts the readings that screening doubts, and "gap" treats them as gaps.
            By default the description decides, or "keep".
        exclude: Stretches to treat as gaps, each as "START/END" in local time, in place of the
            description's.
        per: Also give the total of each local "day" or "month".
        start: The start of the period, in local time. Readings outside it still inform the fill.
        end: Its end, which is excluded.
        timezone: The zone of the logger's clock and of local days, in place of the description's.
        csv: Write the result's ``band`` to this CSV file, in SI units.
        progress: Called with the name of each stage of the work.

    Raises:
        InputError: If the description, the log or an option cannot be used.

    >>> from meterbook.publishing import data_path
    >>> result = sewer(data_path("examples", "sewer", "SITE.toml"))
    >>> result.counts["velocity_dropout"], list(result.band.columns[:4])
    (72, ['flow', 'u', 'low', 'high'])
    """
    report = progress or (lambda stage: None)
    path = Path(file)
    given = {"gaps": gaps, "timezone": timezone, "suspect": suspect, "exclude": exclude}
    given = {key: value for key, value in given.items() if value is not None}
    site, digest = load(path, Site)
    site = check_description(site.model_dump() | given, Site)
    survey, log_path = Survey(site, path.name), path.parent / site.file.replace("\\", "/")
    if csv is not None:
        check_csv(Path(csv), (path, log_path, *log_path.parent.glob(log_path.name)))

    report("Reading the log")
    log = _read_log(site, path.name, log_path)
    first, last = parse_period(start, end, log.timezone)
    report("Finding the flows")
    period = {"start": first, "end": last, "per": per, "progress": progress}
    flows, total = _screened(survey, log, period | site.settings(log.timezone, f"{path.name}, "))
    inside = _inside(log.times, first, last, site.stamp)
    counts = {name: int(flag[inside].sum()) for name, flag in flows.flags.items()}
    counts["no_depth"] = int(np.isnan(log.values["depth"][inside]).sum())  # not those set aside

    rows, seconds = total.weights()
    volumes = seconds * flows.flow[rows]
    estimated = float(volumes[flows.flags["velocity_dropout"][rows]].sum())
    result = SewerResult(
        **total_fields(total, log.timezone, per),
        dropout_volume=estimated,
        reverse_volume=abs(float(volumes[flows.flags["reverse_flow"][rows]].sum())),
        counts=counts,
        notes=(*(as_keys(note, _FLAGS) for note in log.notes), *total.notes, *survey.notes),
        warnings=(
            *total._suspect_warnings(),
            *reading_warnings(survey, log, flows, inside),
            *(as_keys(warning, _FLAGS) for warning in log.warnings),
            *site_warnings(survey),
            *dropout_warnings(site, counts, total, estimated if flows._estimate else None),
            *total.warnings,
        ),
        inputs={path.name: digest, **log.inputs},
        heading=site.heading(),
        _log=log,
        _flows=flows,
        _inside=inside,
    )
    if csv is not None:
        report("Writing the flows")
        write_csv(result.band, Path(csv))
    return result


def _read_log(site: Site, where: str, path: Path) -> Log:
    if not (path.exists() or set(str(path)) & set("*?[")):  # the reader expands a pattern
        raise InputError(
            f"{where}, file: there is no {path}. Give the log's path relative to the description."
        )
    columns = {
        role: Column(x.column, si, x.unit, column_key=f"{role}.column", unit_key=f"{role}.unit")
        for role, x, si in (("depth", site.depth, "m"), ("velocity", site.velocity, "m/s"))
    }
    with naming(flags=_FLAGS):
        return read_log(path, columns, site)


def _screened(survey: Survey, log: Log, options: dict[str, Any]) -> tuple[SewerFlow, Total]:
    """Total the log, and screen its flow and each sensor, since one alone may freeze."""
    site, times = survey.site, log.times
    aside = np.zeros(times.size, bool)
    for start, end in options["exclude"]:
        aside |= _inside(times, start, end, site.stamp)
    flows, total = _measured(survey, log, aside, options)

    seconds = (times - times[0]) / np.timedelta64(1, "s")
    read = np.where(flows.flags["velocity_dropout"], np.nan, flows.flow)
    flowing = np.abs(read) > 0
    # An echo sensor reads the same depth for as long as the pipe is full.
    channels = {"depth": flowing & ~flows.flags["surcharged"], "velocity": flowing}
    found = [x for x in series.screen(seconds, read) if x[2] != "flat line"]  # left to the sensors
    for role, counts in channels.items():
        found += series.screen(seconds, np.where(counts, log.values[role], np.nan))
    rows, weights = total.weights()
    edges = np.append(*((total.start, times) if site.stamp == "end" else (times, total.end)))
    suspects = []
    for first, stop, kind in series.apart(found):
        aside[first:stop], part = True, slice(*rows.searchsorted([first, stop]))
        start, end = max(edges[first], total.start), min(edges[stop], total.end)
        if start < end:
            volume = float(weights[part] @ flows.flow[rows[part]])
            suspects.append(Suspect(start, end, kind, volume))
    rest = None
    if suspects and site.suspect == "gap":
        flows, total = _measured(survey, log, aside, options)
    elif suspects:
        with suppress(InputError):  # too little may be left to fill the stretches from
            _, rest = _measured(survey, log, aside, options)
    counted = site.suspect == "keep"
    return flows, replace(total, suspect=tuple(suspects), without_suspect=rest, _counted=counted)


def _measured(survey: Survey, log: Log, aside: Flags, options: dict) -> tuple[SewerFlow, Total]:
    """Return the flows and their total, with gaps where readings are set aside."""
    site = survey.site
    with naming(survey.where):
        flows = sewer_flow(
            survey.section,
            np.where(aside, np.nan, log.values["depth"]),
            log.values["velocity"],
            survey.errors,
            times=log.times,
            sediment=survey.sediment,
            from_crown=site.depth.from_crown,
            dropouts=site.dropouts if site.gaps == "fill" else "gap",
            zero_velocity=site.zero_velocity,
        )
    if np.isnan(flows.flow).all():
        raise InputError(
            f"{log.source}: no row has both a usable depth and a velocity. Check the two columns "
            f"and their units in {survey.where}."
        )
    lost = flows.flags["velocity_dropout"].sum() if site.gaps == "refuse" else 0
    hint = f" Drop-outs of the velocity ({lost:,}) count as gaps." if lost else ""
    with naming(log.source, hint=hint):
        return flows, flows.total(log.times, **options)


def _inside(times: np.ndarray, first: Any, last: Any, stamp: str) -> Flags:
    """Return which readings belong to the period."""
    side: Any = "right" if stamp == "end" else "left"
    clock = times.astype("datetime64[us]")
    low, high = (None if t is None else clock.searchsorted(t, side) for t in (first, last))
    inside = np.zeros(times.size, bool)
    inside[low:high] = True
    return inside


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


def _stamps(index: pd.DatetimeIndex) -> list[str]:
    """Return ISO 8601 times. pandas would take seconds to format a year with offsets."""
    clock = index.tz_localize(None).to_numpy()
    texts = np.datetime_as_string(clock, "us" if index.microsecond.to_numpy().any() else "s")
    if index.tz is None:
        return texts.tolist()
    east = ((clock - index.tz_convert(None).to_numpy()) // np.timedelta64(1, "m")).tolist()
    offsets = {m: f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in set(east)}
    return [text + offsets[m] for text, m in zip(texts.tolist(), east, strict=True)]
