"""The result of a balance, and the wording of its summary."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from helpers._display import Table
from helpers.flow import balance as flow
from helpers.flow.balance import amount, span
from meterbook.jobs._result import JobResult
from meterbook.jobs.totalize import gap_table, period_text
from meterbook.series import duration_text


@dataclass(frozen=True, kw_only=True)
class BalanceResult(JobResult):
    """The balance of a network. Amounts are in ``unit``, durations in seconds, and times are local.

    The attributes from ``reconciled`` on are None unless reconciliation was asked for.

    Attributes:
        unit: "m³", "m³/s", "kg" or "kg/s". The keys named ``volume`` hold amounts of that kind.
        zones: For each zone its ``inflow``, ``outflow``, ``net``, ``u``, 95 % ``interval``,
            ``verdict`` ("loss", "gain" or "inconclusive"), ``detectable_loss``, the meter most
            worth improving as ``improve``, and ``budget``: see ``flow.balance.ZoneBalance``.
            Zones that unmetered streams join have one entry, such as "a + b".
        open_zones: The zones that unmetered streams join to the outside. They have no balance.
        network: The same as in ``zones``, for all of those together; None if there are none.
        meters: For each meter its ``from``, ``to``, ``volume``, ``u`` and ``budget``. One with a
            log also has ``measured_volume``, ``filled_volume``, ``missing_time``, ``readings``,
            ``gaps`` and ``suspect``, as ``totalize`` gives them. An unmetered stream has None
            for ``volume`` and ``u``. A sum has its ``parts``, each with its ``volume`` and ``u``.
            A tank is listed as a stream, out of its zone if it rose, with its signed ``change``.
        correlations: The ``meters`` and ``r`` of each stated correlation.
        start: The start of the common period; None if no log or key gives one.
        end: Its end, which is excluded.
        periods: If asked for, each day or month with its ``start``, ``end`` and ``zones``.
        reconciled: For each meter its reconciled ``volume``, ``u``, ``interval``, ``adjustment``
            and ``z``: see ``flow.balance.Reconciliation``. It includes the unmetered streams that
            can be estimated.
        unobservable: The unmetered streams that cannot.
        chi2: The weighted sum of squared adjustments.
        dof: Its degrees of freedom. If 0, nothing was tested.
        p_value: The probability of a χ² as large as this if nothing is wrong.
        passed: Whether that is 5 % or more. If not, do not use the reconciled volumes.
        suspects: If the test failed, the meters whose fault would best explain it, best first.
        explanations: Those faults, and the leaks that fit as well, each with its ``kind``,
            ``name``, ``size``, ``u``, ``chi2`` and ``sufficient``, as in an ``Explanation``.
    """

    unit: str = "m³"
    zones: Mapping[str, Mapping[str, Any]]
    open_zones: list[str] = field(default_factory=list)
    network: Mapping[str, Any] | None
    meters: Mapping[str, Mapping[str, Any]] = field(repr=False)
    correlations: list[dict[str, Any]]
    start: datetime | None
    end: datetime | None
    periods: list[dict[str, Any]] = field(default_factory=list, repr=False)
    reconciled: Mapping[str, Mapping[str, Any]] | None = None
    unobservable: list[str] | None = None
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
        headline, *tables = self._nets._blocks()
        if self.start and self.end:
            tables.insert(0, f"{period_text(self.start, self.end)}.")
        fit = self._fit._blocks() if self._fit else []
        details = [
            *self._by_period(),
            *self._in_stated_unit(),
            *self._storage(),
            *self._log_tables(),
        ]
        return [headline, *tables, *details, *fit]

    def _by_period(self) -> list[str | Table]:
        rows = []
        for period in self.periods:
            for name, zone in period["zones"].items():
                u = zone["u"]
                amounts = [amount(zone[key], u) for key in ("inflow", "net", "u")]
                verdict = "not shown" if zone["verdict"] == "inconclusive" else zone["verdict"]
                rows.append(
                    [
                        f"{period['start']:%Y-%m-%d}",
                        name,
                        *amounts,
                        span(zone["interval"], u),
                        verdict,
                    ]
                )
        if not rows:
            return []
        columns = ["From", "Zone", "Inflow, m³", "Net, m³", "u, m³", "95 % interval, m³", "Verdict"]
        caution = "The periods share their systematic errors, so the verdicts are not independent."
        return [Table(columns, rows, "By period"), caution]

    def _storage(self) -> list[Table]:
        rows = [
            [name, amount(row["change"], row["u"]), amount(row["u"], row["u"])]
            for name, row in self.meters.items()
            if "change" in row
        ]
        title = "Storage: a rise counts as outflow, and a fall as inflow"
        return [Table(["Tank", "Change, m³", "u, m³"], rows, title)] if rows else []

    def _in_stated_unit(self) -> list[Table]:
        if self._unit is None or not self.zones:
            return []
        unit, size = self._unit
        rows = []
        for name, zone in self.zones.items():
            net, u, smallest = (zone[key] / size for key in ("net", "u", "detectable_loss"))
            low, high = (end / size for end in zone["interval"])
            interval = span((low, high), u)
            rows.append([name, amount(net, u), amount(u, u), interval, amount(smallest, u)])
        return [Table(["Zone", "Net", "u", "95 % interval", "Detectable loss"], rows, f"In {unit}")]

    def _log_tables(self) -> list[Table]:
        logged = {name: row for name, row in self.meters.items() if "gaps" in row}
        if not logged:
            return []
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
        gaps = [gap | {"Meter": name} for name, row in logged.items() for gap in row["gaps"]]
        heads = ["Meter", "Volume, m³", "u, m³", "Readings", "Missing"]
        return [Table(heads, totals, "Totals of logs"), *gap_table(gaps, "Meter")]
