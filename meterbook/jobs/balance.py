"""The water balance of a network, from stated volumes or from the meters' logs."""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any

from helpers._display import Table, listed
from helpers.flow import balance as flow
from helpers.flow.balance import amount, span
from meterbook.files import load_description
from meterbook.jobs._balance_description import Network
from meterbook.jobs._balance_volumes import Volumes, naming
from meterbook.jobs._result import JobResult
from meterbook.jobs._totals import GAPS_SHOWN, time_text
from meterbook.series import duration_text

__all__ = ["BalanceResult", "balance"]


@dataclass(frozen=True, kw_only=True)
class BalanceResult(JobResult):
    """The balance of a network. Volumes are in m³, durations in seconds, and times are local.

    The attributes from ``reconciled`` on are None unless reconciliation was asked for.

    Attributes:
        zones: For each zone its ``inflow``, ``outflow``, ``net``, ``u``, 95 % ``interval``,
            ``verdict`` ("loss", "gain" or "inconclusive"), ``detectable_loss``, the meter most
            worth improving as ``improve``, and ``budget``: see ``flow.balance.ZoneBalance``.
        network: The same for all zones together.
        meters: For each meter its ``from``, ``to``, ``volume``, ``u`` and ``budget``. One with a
            log also has ``measured_volume``, ``filled_volume``, ``missing_time``, ``readings``
            and ``gaps``, as ``totalize`` gives them.
        correlations: The ``meters`` and ``r`` of each stated correlation.
        start: The start of the common period; None if no log or key gives one.
        end: Its end, which is excluded.
        reconciled: For each meter its reconciled ``volume``, ``u``, ``interval``, ``adjustment``
            and ``z``: see ``flow.balance.Reconciliation``.
        chi2: The weighted sum of squared adjustments.
        dof: Its degrees of freedom.
        p_value: The probability of a χ² as large as this if nothing is wrong.
        passed: Whether that is 5 % or more. If not, do not use the reconciled volumes.
        suspects: If the test failed, the meters whose fault would best explain it, best first.
        explanations: Those faults, and the leaks that fit as well, each with its ``kind``,
            ``name``, ``size``, ``u``, ``chi2`` and ``sufficient``, as in an ``Explanation``.
    """

    zones: Mapping[str, Mapping[str, Any]]
    network: Mapping[str, Any]
    meters: Mapping[str, Mapping[str, Any]] = field(repr=False)
    correlations: list[dict[str, Any]]
    start: datetime | None
    end: datetime | None
    reconciled: Mapping[str, Mapping[str, Any]] | None = None
    chi2: float | None = None
    dof: int | None = None
    p_value: float | None = None
    passed: bool | None = None
    suspects: list[str] | None = None
    explanations: list[dict[str, Any]] | None = None
    _nets: flow.NetBalance = field(repr=False, compare=False)
    _fit: flow.Reconciliation | None = field(repr=False, compare=False)
    _unit: tuple[str, float] | None = field(repr=False, compare=False)

    def _summary(self) -> list[str | Table]:
        headline, *tables = self._nets._summary()
        if self.start and self.end:
            zone = f" ({self.start.tzinfo})" if self.start.tzinfo else ""
            period = f"From {time_text(self.start)} to {time_text(self.end)}{zone}."
            headline = f"{headline} {period}"
        return [
            headline,
            *tables,
            *self._in_stated_unit(),
            *self._log_tables(),
            *(self._fit._summary() if self._fit else []),
        ]

    def _in_stated_unit(self) -> list[Table]:
        if self._unit is None:
            return []
        unit, size = self._unit
        rows = []
        for name, zone in self.zones.items():
            net, u, smallest = (zone[key] / size for key in ("net", "u", "detectable_loss"))
            low, high = (end / size for end in zone["interval"])
            rows.append(
                [name, amount(net, u), amount(u, u), span((low, high), u), amount(smallest, u)]
            )
        return [Table(["Zone", "Net", "u", "95 % interval", "Detectable loss"], rows, f"In {unit}")]

    def _log_tables(self) -> list[Table]:
        logged = {name: row for name, row in self.meters.items() if "gaps" in row}
        totals = [
            [
                name,
                amount(row["volume"], row["u"]),
                amount(row["u"], row["u"]),
                f"{row['readings']:,}",
                duration_text(row["missing_time"]) if row["missing_time"] else "—",
            ]
            for name, row in logged.items()
        ]
        gaps = [(name, gap) for name, row in logged.items() for gap in row["gaps"]]
        longest = sorted(gaps, key=lambda found: -found[1]["duration"])[:GAPS_SHOWN]
        rows = [
            [name, time_text(gap["start"]), duration_text(gap["duration"]), gap["treatment"]]
            for name, gap in longest
        ]
        title = "Gaps"
        if len(gaps) > GAPS_SHOWN:
            title = f"The {GAPS_SHOWN} longest of {len(gaps):,} gaps (--json lists them all)"
        tables = [
            Table(
                ["Meter", "Volume, m³", "u, m³", "Readings", "Missing"], totals, "Totals of logs"
            ),
            Table(["Meter", "Gap from", "Length", "Treatment"], rows, title),
        ]
        return [table for table in tables if table.rows]


def balance(
    file: str | os.PathLike[str],
    *,
    reconcile: bool = False,
    start: str | date | None = None,
    end: str | date | None = None,
    progress: Callable[[str], None] | None = None,
) -> BalanceResult:
    """Balance each zone of a network: net = Σ inflows − Σ outflows, in m³, with its interval.

    The meters' errors combine by the law of propagation with correlation (JCGM 100, 5.2.2). A
    loss stands out if the 95 % interval of the net lies above zero. Logs are totalled as by
    ``totalize``, all over one period.

    Args:
        file: The network's description, in TOML.
        reconcile: Also find the volumes nearest to the readings that balance in every zone, by
            weighted least squares; test them by χ²; and if that fails, name the suspects.
        start: The start of the period in local time, in place of the description's. Without
            either, the period is the time that all the logs cover.
        end: Its end, which is excluded.
        progress: Called with the name of each stage of the work.

    Raises:
        InputError: If the description or a log cannot be used, with the cause and the remedy.

    >>> from meterbook.publishing import data_path
    >>> city = balance(data_path("examples", "balance", "water-audit.toml")).zones["city"]
    >>> round(city["net"], -4), round(city["u"], -4), city["verdict"], city["improve"]
    (16100000.0, 930000.0, 'loss', 'source 2')
    """
    network, sha256 = load_description(file, Network)
    path, report = Path(file), progress or (lambda stage: None)
    with naming(path.name):
        pairs = network.pairs()
        # A slip in a name should not have to wait until every log has been read.
        empty = [flow.Meter(x.name, x.source, x.target, 0, 0) for x in network.meter]
        flow.net_balance(empty, correlation=pairs)
    volumes = Volumes(network, path, start, end, report)
    report("Balancing the zones")
    with naming(path.name):
        nets = flow.net_balance(volumes.meters, correlation=pairs)
        fit = flow.reconcile(volumes.meters, correlation=pairs) if reconcile else None
    volumes.warnings.add(*nets.warnings, *(fit.warnings if fit else ()))
    for group in network.correlation:
        logged = any("gaps" in volumes.details[name] for name in group.meters)
        scope = " For a log it applies to the systematic error alone." if logged else ""
        names = listed(group.meters)
        volumes.notes.add(f"The errors of {names} have the correlation r = {group.r:g}.{scope}")
    volumes.notes.add(
        f"{'All other' if pairs else 'The'} errors of different meters are taken as independent."
    )
    return BalanceResult(
        zones={name: asdict(zone) for name, zone in nets.zones.items()},
        network=asdict(nets.network),
        meters={
            x.name: {"from": x.source, "to": x.target, "volume": x.volume, "u": x.u}
            | volumes.details[x.name]
            for x in volumes.meters
        },
        correlations=[{"meters": list(x.meters), "r": x.r} for x in network.correlation],
        start=volumes.start,
        end=volumes.end,
        **(_fit_fields(fit) if fit else {}),
        notes=tuple(volumes.notes),
        warnings=tuple(volumes.warnings),
        inputs={path.name: sha256, **volumes.inputs},
        _nets=nets,
        _fit=fit,
        _unit=volumes.unit(),
    )


def _fit_fields(fit: flow.Reconciliation) -> dict[str, Any]:
    return {
        **{key: getattr(fit, key) for key in ("reconciled", "chi2", "dof", "p_value", "passed")},
        "suspects": list(fit.suspects),
        "explanations": [asdict(fault) for fault in fit.explanations],
    }
