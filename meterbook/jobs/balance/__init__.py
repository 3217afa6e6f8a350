"""The water balance of a network, from stated volumes or from the meters' logs."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from datetime import date, datetime
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from helpers._display import Table, listed
from helpers.errors import InputError
from helpers.flow import balance as flow
from helpers.flow.balance import Meter, amount, span
from meterbook import files
from meterbook._messages import as_keys
from meterbook.jobs._input import with_heading, naming, parse_period
from meterbook.jobs._meter import LoggedMeter, read_meter
from meterbook.jobs._result import JobResult, Remarks
from meterbook.jobs.balance._description import MeterEntry, Network
from meterbook.jobs.totalize import gap_table, period_text, total_fields
from meterbook.series import duration_text, local_times, time_text

__all__ = ["BalanceResult", "balance"]

Time = str | date | None

_NUMBER = re.compile(r"^[-+]?[\d.,'\s]+([eE][-+]?\d+)?\s*")
_OF_A_LOG = "volume u budget measured_volume filled_volume missing_time readings gaps suspect"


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
            for ``volume`` and ``u``.
        correlations: The ``meters`` and ``r`` of each stated correlation.
        start: The start of the common period; None if no log or key gives one.
        end: Its end, which is excluded.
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
        return [headline, *tables, *self._in_stated_unit(), *self._log_tables(), *fit]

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
        return [Table(heads, totals, "Totals of logs"), *gap_table(gaps, "Meter")] if logged else []


@with_heading
def balance(
    file: str | os.PathLike[str],
    *,
    reconcile: bool = False,
    start: str | date | None = None,
    end: str | date | None = None,
    progress: Callable[[str], None] | None = None,
) -> BalanceResult:
    """Balance each zone of a network: net = Σ inflows − Σ outflows, in SI, with its interval.

    The meters' errors combine by the law of propagation with correlation (JCGM 100, 5.2.2). A
    loss stands out if the 95 % interval of the net lies above zero. Logs are totalled as by
    ``totalize``, all over one period. Stated flow rates, masses or mass rates may take the place
    of the volumes, if all are of one kind.

    Like every job, it also takes ``title``, ``site``, ``author`` and ``date``, to head a report.

    Args:
        file: The network's description, in TOML.
        reconcile: Also find the volumes nearest to the readings that balance in every zone, by
            weighted least squares; test them by χ²; and if that fails, name the suspects.
            This also estimates the unmetered streams.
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
    network, sha256 = files.load_description(file, Network)
    path, report = Path(file), progress or (lambda stage: None)
    with naming(path.name):
        pairs = network.pairs()
        # A slip in a name should not have to wait until every log has been read.
        empty = [Meter(x.name, x.source, x.target, 0, 0) for x in network.meter]
        flow.net_balance(empty, correlation=pairs)
    volumes = Volumes(network, path, start, end, report)
    unit = volumes.si
    report("Balancing the zones")
    with naming(path.name):
        nets = flow.net_balance(volumes.meters, correlation=pairs, unit=unit)
        fit = flow.reconcile(volumes.meters, correlation=pairs, unit=unit) if reconcile else None
    volumes.warnings.add(*nets.warnings, *(fit.warnings if fit else ()))
    if free := [x.name for x in network.meter if x.unmetered]:
        volumes.notes.add(f"Unmetered: {listed(free)}. Zones so joined are balanced as one.")
    for group in network.correlation:
        logged = any("gaps" in volumes.rows[name] for name in group.meters)
        scope = " For a log it applies to the systematic error alone." if logged else ""
        names = listed(group.meters)
        volumes.notes.add(f"The errors of {names} have the correlation r = {group.r:g}.{scope}")
    volumes.notes.add(
        f"{'All other' if pairs else 'The'} errors of different meters are taken as independent."
    )
    return BalanceResult(
        unit=unit,
        zones={name: asdict(zone) for name, zone in nets.zones.items()},
        open_zones=list(nets.open_zones),
        network=asdict(nets.network) if nets.zones else None,
        meters=volumes.rows,
        correlations=[{"meters": list(x.meters), "r": x.r} for x in network.correlation],
        start=volumes.start,
        end=volumes.end,
        **(_fit_fields(fit) if fit else {}),
        notes=tuple(volumes.notes),
        warnings=tuple(volumes.warnings),
        inputs={path.name: sha256, **volumes.inputs},
        heading=network.heading(),
        _nets=nets,
        _fit=fit,
        _unit=volumes.unit(),
    )


def _fit_fields(fit: flow.Reconciliation) -> dict[str, Any]:
    return {
        **{key: getattr(fit, key) for key in ("reconciled", "chi2", "dof", "p_value", "passed")},
        **{key: list(getattr(fit, key)) for key in ("suspects", "unobservable")},
        "explanations": [asdict(fault) for fault in fit.explanations],
    }


def _unit(entry: MeterEntry) -> files.Unit | None:
    """Return the unit of a stated volume, if it has one."""
    symbol = _NUMBER.sub("", files.tidy(str(entry.volume or "")))
    return files.require_unit(symbol, ("m3", "m3/s", "kg", "kg/s"), "volume") if symbol else None


class Volumes:
    """The meters of a description, in the unit ``si``, with an account of how they were found."""

    def __init__(
        self, network: Network, path: Path, start: Time, end: Time, progress: Callable[[str], None]
    ) -> None:
        self._network, self._source = network, path.name
        groups = {
            "Every meter": [entry.name for entry in network.meter if not entry.unmetered],
            "Every log": [entry.name for entry in network.meter if entry.file],
        }
        self.notes, self.warnings = Remarks("Meter", groups), Remarks("Meter", groups)
        self.inputs: dict[str, str] = {}
        self.rows: dict[str, dict[str, Any]] = {
            x.name: {"from": x.source, "to": x.target, "volume": None, "u": None, "budget": {}}
            for x in network.meter
        }

        entries, self.si = network.meter, self._kind()
        found = {entry.name: self._stated(entry) for entry in entries if not entry.file}
        self._logs: dict[str, LoggedMeter] = {}
        for entry in (logged := [entry for entry in entries if entry.file]):
            progress(f"Reading the log of {entry.name}")
            self._read(entry, path.parent)
        with naming(self._source):
            self._zone = self._timezone(start, end)
            period = self._period(start, end)
        self.start, self.end = (t if t is None else local_times([t], self._zone)[0] for t in period)
        for entry in logged:
            progress(f"Totalling {entry.name}")
            found[entry.name] = self._totalled(entry, *period)
        self.meters = [found[entry.name] for entry in entries]
        self._check_logs(logged)

    def _kind(self) -> str:
        """Return the SI unit that all the meters share. A bare 0 goes with any."""
        kinds: dict[str, list[str]] = {}
        for entry in self._network.meter:
            with self._naming(entry):
                unit = _unit(entry)
            if unit or entry.file:
                kinds.setdefault(unit.si if unit else "m3", []).append(entry.name)
        if len(kinds) > 1:
            found = "; ".join(f"{files.KINDS[si][0]} for {listed(x)}" for si, x in kinds.items())
            raise InputError(f"{self._source} gives {found}. Use one kind; a log gives a volume.")
        return next(iter(kinds), "m3").replace("3", "³")

    def unit(self) -> tuple[str, float] | None:
        """Return the unit in which all volumes were stated and its size in SI, unless that is 1."""
        unit, *others = {_unit(x) for x in self._network.meter if not x.unmetered} or {None}
        return None if others or unit is None or unit.factor == 1 else (str(unit), unit.factor)

    def _naming(self, entry: MeterEntry) -> Any:
        return naming(f"{self._source}, meter {entry.name!r}")

    def _stated(self, entry: MeterEntry) -> Meter:
        if entry.volume is None or entry.u is None:
            return Meter(entry.name, entry.source, entry.target, 0, 0, unmetered=True)
        with self._naming(entry):
            volume = files.parse_quantity(entry.volume, self.si, where="volume")
            stated = files.parse_uncertainty(entry.u, self.si, where="u")
        unit = _unit(entry)
        if unit and unit.factor != 1:
            self.notes.add(f"1 {unit} is taken as {unit.factor:,.10g} {self.si}.", name=entry.name)
        self.notes.add(f"u is {stated.reading}.", name=entry.name)
        u = stated.relative * abs(volume) + stated.absolute
        self.rows[entry.name] |= {"volume": volume, "u": u, "budget": {"stated": u}}
        with naming(self._source):
            return Meter(entry.name, entry.source, entry.target, volume, u)

    def _read(self, entry: MeterEntry, folder: Path) -> None:
        file = str(entry.file).replace("\\", "/")
        with self._naming(entry):
            logged = read_meter(folder / file, self._network.log_options(entry))
        inputs = logged.log.inputs
        self.inputs |= inputs if len(inputs) > 1 else {file: str(logged.log.sha256)}
        self._logs[entry.name] = logged

    def _timezone(self, start: Time, end: Time) -> str | None:
        """Return the zone of the period. Clocks of unknown zone are comparable only together."""
        if self._network.timezone or not self._logs:
            return self._network.timezone
        zones = {x.log.timezone: name for name, x in self._logs.items()}
        given = any(time is not None for time in (start, end))
        given |= bool({"start", "end"} & self._network.model_fields_set)
        if len(zones) > 1 and (None in zones or given):
            clocks = ", ".join(f"{name!r}: {zone or 'not known'}" for zone, name in zones.items())
            raise InputError(
                f"the time zones of the logs differ ({clocks}), so their common period is in "
                'doubt. Give the local zone above the first table, as in timezone = "Europe/Rome".'
            )
        return next(iter(zones))

    def _show(self, time: np.datetime64) -> str:
        return time_text(time, self._zone)

    def _period(self, start: Time, end: Time) -> list[Any]:
        network, logs = self._network, self._logs
        if not logs and (start is not None or end is not None):
            raise InputError(
                "every volume is stated, so the options start and end cannot change the period. "
                "Leave them out."
            )
        described = parse_period(network.start, network.end, self._zone)
        asked = parse_period(start, end, self._zone)
        period = [old if new is None else new for old, new in zip(described, asked, strict=True)]
        if logs and None in period:
            period = self._overlap(*period)
        first, last = period
        if first is not None and last is not None and first >= last:
            raise InputError(
                f"the period would run from {self._show(first)} to {self._show(last)}. Give an "
                "end that is later than the start, within the time that the logs cover."
            )
        stated = [entry.name for entry in network.meter if entry.volume is not None]
        if logs and stated and period != described:
            self._check_stated(stated, described, period)
        return period

    def _overlap(self, first: Any, last: Any) -> list[Any]:
        """Complete a period from the time that all the logs cover."""
        spans = {name: log.span() for name, log in self._logs.items()}
        late, early = max(spans, key=lambda n: spans[n][0]), min(spans, key=lambda n: spans[n][1])
        start, end = spans[late][0], spans[early][1]
        if start >= end:
            raise InputError(
                f"the logs have no time in common: that of {early!r} ends at {self._show(end)}, "
                f"and that of {late!r} begins at {self._show(start)}. Give logs of the same period."
            )
        for name, (low, high) in spans.items():
            beyond = [start - low] * (first is None) + [high - end] * (last is None)
            if seconds := sum(time / np.timedelta64(1, "s") for time in beyond):
                self.warnings.add(
                    f"{duration_text(seconds)} of the log is left out, since not all the other "
                    "logs cover it. Give start and end to choose the period.",
                    name=name,
                )
        return [start if first is None else first, end if last is None else last]

    def _check_stated(self, names: list[str], described: list[Any], period: list[Any]) -> None:
        shown = " to ".join(map(self._show, period))
        if any(old is not None and old != new for old, new in zip(described, period, strict=True)):
            raise InputError(
                f"the stated volume of {listed(names)} is for the description's own period, and "
                f"cannot be balanced against logs from {shown}. Leave out the options start and "
                "end, or change the period and the volumes in the description."
            )
        self.warnings.add(
            f"The stated volume of {listed(names)} is taken to cover the period of the logs, "
            f"{shown}. If it does not, the balance is wrong. Give start and end in the description."
        )

    def _totalled(self, entry: MeterEntry, start: Any, end: Any) -> Meter:
        with self._naming(entry):
            total = self._logs[entry.name].total(start=start, end=end)
            if entry.gaps == "skip" and total.missing_time:
                raise InputError(
                    f'gaps = "skip" would leave out {duration_text(total.missing_time)} that the '
                    "other meters count, and that water would pass for a loss or a gain. Fill the "
                    "gaps, or choose a period without any."
                )
            shared = total.budget.get("systematic", 0.0)
            ends = entry.source, entry.target
            meter = Meter(entry.name, *ends, total.volume, total.u, shared=shared)
        # What one meter leaves unread in a file is usually another meter's column.
        others = any(x.file == entry.file and x is not entry for x in self._network.meter)
        notes = [note for note in total.notes if not (others and note.endswith("are not read."))]
        # The span of the readings is a note of its own, since most logs share it.
        notes[:1] = re.sub(r", (?=from \d{4}-[^']*$)", ".\nThe readings run ", notes[0]).split("\n")
        self.notes.add(*map(as_keys, notes), name=entry.name)
        self.warnings.add(*map(as_keys, total.warnings), name=entry.name)
        fields = total_fields(total, self._zone, None)
        self.rows[entry.name] |= {key: fields[key] for key in _OF_A_LOG.split()}
        return meter

    def _check_logs(self, entries: list[MeterEntry]) -> None:
        """Warn of what breaks the independence of the totals."""
        columns: dict[tuple[Any, ...], list[str]] = {}
        for entry in entries:
            log = self._logs[entry.name].log
            key = log.sha256, entry.sheet, str(entry.where), log.names["flow"]
            columns.setdefault(key, []).append(entry.name)
        for names in columns.values():
            if len(names) > 1:
                self.warnings.add(
                    f"Meters {listed(names)} read the same column of the same file, yet count as "
                    "separate meters. List a meter between two zones once: it counts in both."
                )
        filled: list[Any] = sorted(
            (gap["start"], gap["end"], name)
            for name, row in self.rows.items()
            if "gaps" in row and row["budget"]["gaps"] > 0.3 * row["u"]
            for gap in row["gaps"]
            if gap["treatment"] != "known"
        )
        together: set[str] = set()
        last_to_end: Iterator[Any] = accumulate(filled, lambda a, b: b if b[1] > a[1] else a)
        for latest, gap in zip(last_to_end, filled[1:], strict=False):
            if gap[0] < latest[1]:
                together |= {gap[2], latest[2]}
        if together:
            self.warnings.add(
                f"The logs of {listed(sorted(together))} have gaps at the same time. Their fills "
                "count as independent, though an unusual demand would mislead them alike: that "
                "understates u for meters on one side of a zone, and overstates it for meters on "
                "opposite sides. Prefer a period without these gaps."
            )
