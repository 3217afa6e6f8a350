"""The flow and the billed volume of a sewer, from a log of depth and velocity."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from helpers.errors import InputError
from meterbook import series
from meterbook._messages import as_keys
from meterbook.files import Column, Log, check_description, read_log
from meterbook.jobs._input import load, naming, parse_period, with_heading
from meterbook.jobs.sewer._csv import check_csv, write_csv
from meterbook.jobs.sewer._description import Site, Survey
from meterbook.jobs.sewer._summary import SewerResult
from meterbook.jobs.sewer._warnings import dropout_warnings, reading_warnings, site_warnings
from meterbook.jobs.totalize import total_fields
from meterbook.series import Flags, SewerFlow, Suspect, Total, sewer_flow

__all__ = ["SewerResult", "sewer"]

_FLAGS = ["timezone"]  # the other options of the reader are only keys here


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
    survey = Survey(site, path.name)
    log_path = path.parent / site.file.replace("\\", "/")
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
    is_pattern = any(sign in str(path) for sign in "*?[")  # which the reader expands
    if not (path.exists() or is_pattern):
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
    """Total the log, and again without the readings that screening finds suspect."""
    site = survey.site
    times = log.times
    aside = np.zeros(times.size, bool)
    for start, end in options["exclude"]:
        aside |= _inside(times, start, end, site.stamp)
    flows, total = _measured(survey, log, aside, options)

    rows, weights = total.weights()
    # Reading i counts from edges[i] to edges[i + 1].
    at_end = site.stamp == "end"
    edges = np.append(total.start, times) if at_end else np.append(times, total.end)
    suspects = []
    for first, stop, kind in _findings(log, flows):
        aside[first:stop] = True
        part = slice(*rows.searchsorted([first, stop]))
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


def _findings(log: Log, flows: SewerFlow) -> list[tuple[int, int, str]]:
    """Screen the flow and each sensor, since one alone may freeze."""
    seconds = (log.times - log.times[0]) / np.timedelta64(1, "s")
    read = np.where(flows.flags["velocity_dropout"], np.nan, flows.flow)
    flowing = np.abs(read) > 0
    # An echo sensor reads the same depth for as long as the pipe is full.
    channels = {"depth": flowing & ~flows.flags["surcharged"], "velocity": flowing}
    # A flat line is left to the sensors.
    found = [(i, j, kind) for i, j, kind in series.screen(seconds, read) if kind != "flat line"]
    for role, counts in channels.items():
        found += series.screen(seconds, np.where(counts, log.values[role], np.nan))
    found += series.stuck_reversed(seconds, log.values["depth"], log.values["velocity"])
    return series.apart(found)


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
