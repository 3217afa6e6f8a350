"""Each meter's volume over the common period, as stated or from its log."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

from helpers._display import listed
from helpers.errors import InputError
from helpers.flow.balance import OUTSIDE, Meter
from meterbook import files
from meterbook._messages import Unread, as_keys
from meterbook.jobs._input import naming
from meterbook.jobs._result import Remarks
from meterbook.jobs.balance._description import MeterEntry, Network, StorageEntry
from meterbook.jobs.balance._period import CommonPeriod, Time
from meterbook.jobs.balance._storage import Storage
from meterbook.jobs.balance._stream import Amount, Stream, Totalled
from meterbook.series import local_times

_Logged = TypeVar("_Logged", Stream, Storage)

_NUMBER = re.compile(r"^[-+]?[\d.,'\s]+([eE][-+]?\d+)?\s*")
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


def _as_meter(tank: StorageEntry, change: Amount) -> Meter:
    """Return a rise as water that leaves the zone's balance, and a fall as water that enters it."""
    ends = (tank.zone, OUTSIDE) if change.volume >= 0 else (OUTSIDE, tank.zone)
    return Meter(tank.label, *ends, abs(change.volume), change.u)


class Volumes:
    """The meters of a description, in the unit ``si``, with an account of how they were found."""

    def __init__(self, network: Network, path: Path, progress: Callable[[str], None]) -> None:
        self._network = network
        self._path = path
        self._progress = progress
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
        self.si = self._kind()
        self._meters = {x.name: [self._stated(x)] for x in network.meter if not x.file}
        self._streams = {x.name: self._read(Stream, x.name, x) for x in network.meter if x.file}
        self._tanks = {x.label: self._read(Storage, x.label, x) for x in network.storage}

    def total(self, start: Time, end: Time, per: str | None) -> list[Any]:
        """Total the logs. Return the local times that bound the period, or each day or month."""
        with naming(self._path.name):
            logs: dict[str, Stream | Storage] = {**self._streams, **self._tanks}
            period = CommonPeriod(self._network, logs, (start, end), self.warnings)
        edges = [period.start, period.end]
        for name, stream in self._streams.items():
            self._progress(f"Totalling {name}")
            self._add_stream(name, stream, period, per)
            edges = stream.edges if per else edges
        for name, tank in self._tanks.items():
            self._add_storage(name, tank, edges, period.zone)
        self._warn_of_shared_columns()
        self._warn_of_shared_gaps()
        return [time if time is None else local_times([time], period.zone)[0] for time in edges]

    def _kind(self) -> str:
        """Return the SI unit that all the meters share. A bare 0 goes with any."""
        kinds: dict[str, list[str]] = {}
        for entry in self._network.meter:
            with self._naming(entry):
                unit = _unit(entry)
            if unit or entry.file:
                kinds.setdefault(unit.si if unit else "m3", []).append(entry.name)
        for tank in self._network.storage:
            kinds.setdefault("m3", []).append(tank.label)
        if len(kinds) > 1:
            found = "; ".join(f"{files.KINDS[si][0]} for {listed(x)}" for si, x in kinds.items())
            raise InputError(
                f"{self._path.name} gives {found}. Use one kind; a log gives a volume."
            )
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

    def _naming(self, entry: MeterEntry | StorageEntry) -> Any:
        if isinstance(entry, StorageEntry):
            return naming(f"{self._path.name}, storage {entry.label!r}")
        return naming(f"{self._path.name}, meter {entry.name!r}")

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
        with naming(self._path.name):
            return Meter(entry.name, entry.source, entry.target, volume, u)

    def _read(self, kind: type[_Logged], name: str, entry: Any) -> _Logged:
        self._progress(f"Reading the log of {name}")
        file = str(entry.file).replace("\\", "/")
        with self._naming(entry):
            logged = kind(self._network.with_file_keys(entry), self._path.parent / file)
        inputs = logged.log.inputs
        self.inputs |= inputs if len(inputs) > 1 else {file: str(logged.log.sha256)}
        return logged

    def _add_stream(self, name: str, stream: Stream, period: CommonPeriod, per: str | None) -> None:
        entry = stream.entry
        with self._naming(entry):
            found = stream.total(period.start, period.end, per, period.zone)
        # What one meter leaves unread in a file is usually another meter's column.
        names = [x.file for x in self._network.meter] + [x.file for x in self._network.storage]
        is_shared = names.count(entry.file) > 1
        notes = [note for note in found.notes if not (is_shared and isinstance(note, Unread))]
        self._record(name, replace(found, notes=[*_span_apart(notes[0]), *notes[1:]]))
        ends = entry.source, entry.target
        self._meters[name] = [
            Meter(name, *ends, x.volume, x.u, shared=x.budget.get("systematic", 0.0))
            for x in [found.whole, *found.parts]
        ]

    def _add_storage(self, name: str, storage: Storage, edges: list[Any], zone: str | None) -> None:
        with self._naming(storage.entry):
            found = storage.total(edges, zone)
        self._meters[name] = [_as_meter(storage.entry, x) for x in [found.whole, *found.parts]]
        meter = self._meters[name][0]
        self.rows[name] = {"from": meter.source, "to": meter.target, "volume": meter.volume}
        self._record(name, found)

    def _record(self, name: str, found: Totalled) -> None:
        self.rows[name] |= found.row
        self.notes.add(*map(as_keys, found.notes), name=name)
        self.warnings.add(*map(as_keys, found.warnings), name=name)

    def meters(self, part: int | None = None) -> list[Meter]:
        """Return every stream over the whole period, or over one of its days or months."""
        index = 0 if part is None else part + 1
        # A stream without a log has no parts. With ``per`` it can only be an unmetered one.
        return [own[min(index, len(own) - 1)] for own in map(self._meters.__getitem__, self.rows)]

    def _warn_of_shared_columns(self) -> None:
        """Warn of meters that read one column, whose totals cannot be independent."""
        columns: dict[tuple[Any, ...], list[str]] = {}
        for name, stream in self._streams.items():
            entry = stream.entry
            for label, meter in stream.logs.items():
                rows = str(entry.where), label if entry.by else ""
                key = meter.log.sha256, entry.sheet, rows, meter.log.names["flow"]
                columns.setdefault(key, []).append(name)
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
        if len(together) > 1:
            self.warnings.add(
                f"The logs of {listed(sorted(together))} have gaps at the same time. Their fills "
                "count as independent, though an unusual demand would mislead them alike: that "
                "understates u for meters on one side of a zone, and overstates it for meters on "
                "opposite sides. Prefer a period without these gaps."
            )
