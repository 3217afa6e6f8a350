"""The water balance of a network, from stated volumes or from the meters' logs."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Any

from helpers._display import listed
from helpers.errors import InputError
from helpers.flow import balance as flow
from helpers.flow.balance import Meter
from meterbook import files
from meterbook.jobs._input import naming, with_heading
from meterbook.jobs.balance._description import Network
from meterbook.jobs.balance._summary import BalanceResult
from meterbook.jobs.balance._volumes import Volumes

__all__ = ["BalanceResult", "balance"]


@with_heading
def balance(
    file: str | os.PathLike[str],
    *,
    reconcile: bool = False,
    start: str | date | None = None,
    end: str | date | None = None,
    per: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> BalanceResult:
    """Balance each zone of a network: net = Σ inflows − Σ outflows, in SI, with its interval.

    The meters' errors combine by the law of propagation with correlation (JCGM 100, 5.2.2). A
    loss stands out if the 95 % interval of the net lies above zero. Logs are totalled as by
    ``totalize``, all over one period, and a rise of the water in storage counts as an outflow.
    Stated flow rates, masses or mass rates may take the place of the volumes, if all are of one
    kind.

    Like every job, it also takes ``title``, ``site``, ``author`` and ``date``, to head a report.

    Args:
        file: The network's description, in TOML.
        reconcile: Also find the volumes nearest to the readings that balance in every zone, by
            weighted least squares; test them by χ²; and if that fails, name the suspects.
            This also estimates the unmetered streams.
        start: The start of the period in local time, in place of the description's. Without
            either, the period is the time that all the logs cover.
        end: Its end, which is excluded.
        per: Also balance each local "day" or "month". Every meter then needs a log.
        progress: Called with the name of each stage of the work.

    Raises:
        InputError: If the description or a log cannot be used, with the cause and the remedy.

    >>> from meterbook.publishing import data_path
    >>> city = balance(data_path("examples", "balance", "water-audit.toml")).zones["city"]
    >>> round(city["net"], -4), round(city["u"], -4), city["verdict"], city["improve"]
    (16100000.0, 930000.0, 'loss', 'source 2')
    """
    network, sha256 = files.load_description(file, Network)
    path = Path(file)
    report = progress or (lambda stage: None)
    with naming(path.name):
        pairs = network.pairs()
        # A slip in a name should not have to wait until every log has been read.
        empty = [Meter(x.name, x.source, x.target, 0, 0) for x in network.meter]
        empty += [Meter(x.label, x.zone, flow.OUTSIDE, 0, 0) for x in network.storage]
        flow.net_balance(empty, correlation=pairs)
        _check_per(network, per)
    volumes = Volumes(network, path, report)
    edges = volumes.total(start, end, per)
    unit = volumes.si
    report("Balancing the zones")
    with naming(path.name):
        meters = volumes.meters()
        nets = flow.net_balance(meters, correlation=pairs, unit=unit)
        fit = flow.reconcile(meters, correlation=pairs, unit=unit) if reconcile else None
    periods = []
    for part, (first, last) in enumerate(pairwise(edges) if per else ()):
        zones = flow.net_balance(volumes.meters(part), correlation=pairs, unit=unit).zones
        periods.append({"start": first, "end": last, "zones": _zone_fields(zones)})
    volumes.warnings.add(*nets.warnings)
    if fit:
        volumes.warnings.add(*fit.warnings)
    volumes.notes.add(*_assumptions(network, correlated=bool(pairs)))
    fit_fields = _fit_fields(fit) if fit else {}
    return BalanceResult(
        unit=unit,
        zones=_zone_fields(nets.zones),
        open_zones=list(nets.open_zones),
        network=asdict(nets.network) if nets.zones else None,
        meters=volumes.rows,
        correlations=[{"meters": list(x.meters), "r": x.r} for x in network.correlation],
        start=edges[0],
        end=edges[-1],
        periods=periods,
        **fit_fields,
        notes=tuple(volumes.notes),
        warnings=tuple(volumes.warnings),
        inputs={path.name: sha256, **volumes.inputs},
        heading=network.heading(),
        _nets=nets,
        _fit=fit,
        _unit=volumes.unit(),
    )


def _check_per(network: Network, per: str | None) -> None:
    if per not in (None, "day", "month"):
        raise InputError(f"the option per is {per!r}. Give 'day' or 'month'.")
    stated = [entry.name for entry in network.meter if entry.volume is not None]
    if per and (stated or not any(entry.file for entry in network.meter)):
        raise InputError(
            f"a volume that is stated for the whole period cannot be split by {per}. Give a log "
            f"for {listed(stated) or 'each meter'}, or leave out the option per."
        )


def _zone_fields(zones: Mapping[str, flow.ZoneBalance]) -> dict[str, dict[str, Any]]:
    return {name: asdict(zone) for name, zone in zones.items()}


def _assumptions(network: Network, *, correlated: bool) -> Iterator[str]:
    """Yield the notes on unmetered streams, and on which errors go together."""
    unmetered = [entry.name for entry in network.meter if entry.unmetered]
    if unmetered:
        yield f"Unmetered: {listed(unmetered)}. Zones so joined are balanced as one."
    logged = {entry.name for entry in network.meter if entry.file}
    for group in network.correlation:
        note = f"The errors of {listed(group.meters)} have the correlation r = {group.r:g}."
        if logged.intersection(group.meters):
            note += " For a log it applies to the systematic error alone."
        yield note
    which = "All other" if correlated else "The"
    yield f"{which} errors of different meters are taken as independent."


def _fit_fields(fit: flow.Reconciliation) -> dict[str, Any]:
    return {
        **{key: getattr(fit, key) for key in ("reconciled", "chi2", "dof", "p_value", "passed")},
        **{key: list(getattr(fit, key)) for key in ("suspects", "unobservable")},
        "explanations": [asdict(fault) for fault in fit.explanations],
    }
