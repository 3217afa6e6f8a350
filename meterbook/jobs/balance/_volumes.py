"""Each meter's volume over the common period, as stated or from its log."""

import re
from collections.abc import Callable
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from helpers._display import listed
from helpers.errors import InputError
from helpers.flow.balance import Meter
from meterbook import files
from meterbook._messages import Unread, as_keys
from meterbook.jobs._input import naming, parse_period
from meterbook.jobs._meter import LoggedMeter, read_meter
from meterbook.jobs._result import Remarks
from meterbook.jobs.balance._description import MeterEntry, Network
from meterbook.jobs.totalize import total_fields
from meterbook.series import duration_text, local_times, time_text

Time = str | date | None

_NUMBER = re.compile(r"^[-+]?[\d.,'\s]+([eE][-+]?\d+)?\s*")
_OF_A_LOG = "volume u budget measured_volume filled_volume missing_time readings gaps suspect"
_GAPS_MATTER = 0.3  # a meter's gaps matter where their term is over this fraction of its u


def _unit(entry: MeterEntry) -> files.Unit | None:
    """Return the unit of a stated volume, if it has one."""
    symbol = _NUMBER.sub("", files.tidy(str(entry.volume or "")))
    return files.require_unit(symbol, ("m3", "m3/s", "kg", "kg/s"), "volume") if symbol else None


def _span_apart(note: str) -> list[str]:
    """Make the span of the readings a note of its own, since most logs share it."""
    return re.sub(r", (?=from \d{4}-[^']*$)", ".\nThe readings run ", note).split("\n")


def _overlapping(gaps: list[tuple[datetime, datetime, str]]) -> set[str]:
    """Return the meters whose gaps overlap, given each gap's start, end and meter in order."""
    names: set[str] = set()
    if not gaps:
        return names
    _, latest_end, latest_name = gaps[0]
    for start, end, name in gaps[1:]:
        if start < latest_end:
            names |= {name, latest_name}
        if end > latest_end:
            latest_end = end
            latest_name = name
    return names


class Volumes:
    """The meters of a description, in the unit ``si``, with an account of how they were found."""

    def __init__(
        self, network: Network, path: Path, start: Time, end: Time, progress: Callable[[str], None]
    ) -> None:
        self._network = network
        self._source = path.name
        groups = {
            "Every meter": [entry.name for entry in network.meter if not entry.unmetered],
            "Every log": [entry.name for entry in network.meter if entry.file],
        }
        self.notes = Remarks("Meter", groups)
        self.warnings = Remarks("Meter", groups)
        self.inputs: dict[str, str] = {}
        self.rows: dict[str, dict[str, Any]] = {
            x.name: {"from": x.source, "to": x.target, "volume": None, "u": None, "budget": {}}
            for x in network.meter
        }

        entries = network.meter
        self.si = self._kind()
        found = {entry.name: self._stated(entry) for entry in entries if not entry.file}
        self._logs: dict[str, LoggedMeter] = {}
        logged = [entry for entry in entries if entry.file]
        for entry in logged:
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
        self._warn_of_shared_columns(logged)
        self._warn_of_shared_gaps()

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
        units = {_unit(entry) for entry in self._network.meter if not entry.unmetered}
        if len(units) != 1:
            return None
        (unit,) = units
        if unit is None or unit.factor == 1:
            return None
        return str(unit), unit.factor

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
        network = self._network
        logs = self._logs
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
        late = max(spans, key=lambda name: spans[name][0])
        early = min(spans, key=lambda name: spans[name][1])
        start, end = spans[late][0], spans[early][1]
        if start >= end:
            raise InputError(
                f"the logs have no time in common: that of {early!r} ends at {self._show(end)}, "
                f"and that of {late!r} begins at {self._show(start)}. Give logs of the same period."
            )
        for name, (low, high) in spans.items():
            seconds = 0.0
            if first is None:
                seconds += (start - low) / np.timedelta64(1, "s")
            if last is None:
                seconds += (high - end) / np.timedelta64(1, "s")
            if seconds:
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
        notes = [note for note in total.notes if not (others and isinstance(note, Unread))]
        notes = [*_span_apart(notes[0]), *notes[1:]]
        self.notes.add(*map(as_keys, notes), name=entry.name)
        self.warnings.add(*map(as_keys, total.warnings), name=entry.name)
        fields = total_fields(total, self._zone, None)
        self.rows[entry.name] |= {key: fields[key] for key in _OF_A_LOG.split()}
        return meter

    def _warn_of_shared_columns(self, entries: list[MeterEntry]) -> None:
        """Warn of meters that read one column, whose totals cannot be independent."""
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

    def _warn_of_shared_gaps(self) -> None:
        """Warn of logs that are filled at the same time, whose fills may err alike."""
        filled = sorted(
            (gap["start"], gap["end"], name)
            for name, row in self.rows.items()
            if "gaps" in row and row["budget"]["gaps"] > _GAPS_MATTER * row["u"]
            for gap in row["gaps"]
            if gap["treatment"] != "known"
        )
        together = _overlapping(filled)
        if together:
            self.warnings.add(
                f"The logs of {listed(sorted(together))} have gaps at the same time. Their fills "
                "count as independent, though an unusual demand would mislead them alike: that "
                "understates u for meters on one side of a zone, and overstates it for meters on "
                "opposite sides. Prefer a period without these gaps."
            )
