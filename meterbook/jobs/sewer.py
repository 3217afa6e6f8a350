"""The flow and the billed volume of a sewer, from a log of depth and velocity."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from helpers._display import Table
from helpers.errors import InputError
from helpers.flow.sections import Section
from meterbook.files import (
    Column,
    Log,
    check_description,
    load_description,
    parse_duration,
    parse_time,
    read_log,
)
from meterbook.jobs import _sewer_advice as advice
from meterbook.jobs._sewer_band import band_table, check_csv, write_csv
from meterbook.jobs._sewer_description import Site, Survey
from meterbook.jobs._totals import TotalResult, total_fields
from meterbook.series import Flags, SewerFlow, Total, sewer_flow

__all__ = ["SewerResult", "sewer"]

_TREATMENTS = {
    "no_depth": ("No depth", "a gap"),
    "impossible_depth": ("Depth far below the invert", "a gap"),
    "negative_depth": ("Negative depth", "no flow"),
    "dry": ("Dry pipe", "no flow"),
    "velocity_dropout": ("Velocity drop-out", "a gap"),
    "reverse_flow": ("Reverse flow", "negative flow"),
    "standing": ("Standing water", "no flow"),
    "surcharged": ("Surcharged", "a full pipe"),
}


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
        counts: How many readings have "no_depth"; an "impossible_depth", far below the invert; a
            slightly "negative_depth"; a "dry" pipe; a "velocity_dropout", of which some may be
            "stuck_at_zero"; "reverse_flow"; "standing" water; or a "surcharged" pipe.
        gaps: For each gap its ``start``, ``end``, ``duration``, ``volume``, ``u`` and
            ``treatment``, as for ``totalize``. A drop-out that was estimated is not a gap.
        budget: The standard uncertainty from each stated error, such as "diameter" or
            "depth systematic", and from "sampling", "gaps" and "drop-outs".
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
        return band_table(self._log, self._flows, self._inside)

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


def sewer(
    file: str | os.PathLike[str],
    *,
    gaps: str | None = None,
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

    Args:
        file: The site's TOML description, which names the log.
        gaps: "fill" estimates gaps and drop-outs of the velocity, "skip" gives the measured part
            alone, and "refuse" raises an error. By default the description decides, or "fill".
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
    site, digest = _read_site(path, {"gaps": gaps, "timezone": timezone})
    survey, log_path = Survey(site, path.name), path.parent / site.file.replace("\\", "/")
    if csv is not None:
        check_csv(Path(csv), (path, log_path))

    report("Reading the log")
    log = _read_log(site, path.name, log_path)
    first, last = (
        None if time is None else parse_time(time, log.timezone, where=name)
        for name, time in (("start", start), ("end", end))
    )
    report("Finding the flows")
    flows = _flows(survey, log)
    inside = _inside(log.times, first, last, site.stamp)
    counts = {name: int(flag[inside].sum()) for name, flag in flows.flags.items()}
    total = _total(survey, log, flows, counts, start=first, end=last, per=per, progress=progress)

    rows, seconds = total.weights()
    volumes = seconds * flows.flow[rows]
    estimated = float(volumes[flows.flags["velocity_dropout"][rows]].sum())
    result = SewerResult(
        **total_fields(total, log.timezone, per),
        dropout_volume=estimated,
        reverse_volume=abs(float(volumes[flows.flags["reverse_flow"][rows]].sum())),
        counts=counts,
        notes=(*map(advice.as_keys, log.notes), *total.notes, *survey.notes),
        warnings=(
            *map(advice.as_keys, log.warnings),
            *advice.site_warnings(survey),
            *advice.reading_warnings(survey, log, flows, inside),
            *advice.frozen_warnings(log, flows, inside),
            *advice.dropout_warnings(site, counts, total, estimated if flows._estimate else None),
            *total.warnings,
        ),
        inputs={path.name: digest, log.source: str(log.sha256)},
        _log=log,
        _flows=flows,
        _inside=inside,
    )
    if csv is not None:
        report("Writing the flows")
        write_csv(result.band, Path(csv))
    return result


def _read_site(path: Path, options: dict[str, Any]) -> tuple[Site, str]:
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls"):
        raise InputError(
            f"{path.name}: this looks like a log. Give the TOML description of the site, with "
            f'file = "{path.name}", the diameter, the depth and the velocity.'
        )
    site, digest = load_description(path, Site)
    given = {key: value for key, value in options.items() if value is not None}
    return check_description(site.model_dump() | given, Site), digest


def _read_log(site: Site, where: str, path: Path) -> Log:
    if not path.exists():
        raise InputError(
            f"{where}, file: there is no {path}. Give the log's path relative to the description."
        )
    columns = {
        role: Column(x.column, si, x.unit, column_key=f"{role}.column", unit_key=f"{role}.unit")
        for role, x, si in (("depth", site.depth, "m"), ("velocity", site.velocity, "m/s"))
    }
    try:
        return read_log(path, columns, site)
    except InputError as error:
        raise InputError(advice.as_keys(str(error))) from None


def _flows(survey: Survey, log: Log) -> SewerFlow:
    site = survey.site
    try:
        flows = sewer_flow(
            survey.section,
            log.values["depth"],
            log.values["velocity"],
            survey.errors,
            times=log.times,
            sediment=survey.sediment,
            from_crown=site.depth.from_crown,
            dropouts=site.dropouts if site.gaps == "fill" else "gap",
            zero_velocity=site.zero_velocity,
        )
    except InputError as error:
        raise InputError(f"{survey.where}: {error}") from None
    if np.isnan(flows.flow).all():
        raise InputError(
            f"{log.source}: no row has both a usable depth and a velocity. Check the two columns "
            f"and their units in {survey.where}."
        )
    return flows


def _total(
    survey: Survey, log: Log, flows: SewerFlow, counts: Mapping[str, int], **options: Any
) -> Total:
    site = survey.site
    options |= site.model_dump(include={"gaps", "rule", "averaged", "stamp"})
    if site.max_step is not None:
        options["max_step"] = parse_duration(site.max_step, where=f"{survey.where}, max_step")
    try:
        return flows.total(log.times, timezone=log.timezone, **options)
    except InputError as error:
        why = ""
        if site.gaps == "refuse" and counts["velocity_dropout"]:
            why = f" Drop-outs of the velocity ({counts['velocity_dropout']:,}) count as gaps."
        raise InputError(f"{log.source}: {error}{why}") from None


def _inside(times: np.ndarray, first: Any, last: Any, stamp: str) -> Flags:
    """Return which readings belong to the period."""
    side: Any = "right" if stamp == "end" else "left"
    clock = times.astype("datetime64[us]")
    low, high = (None if t is None else clock.searchsorted(t, side) for t in (first, last))
    inside = np.zeros(times.size, bool)
    inside[low:high] = True
    return inside
