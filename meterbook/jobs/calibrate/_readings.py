"""The meters and readings that a description names, in SI."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from helpers._display import count_text
from helpers.errors import InputError
from helpers.flow.calibration import Meter
from meterbook import files
from meterbook._messages import as_keys
from meterbook.files import Columns, FileOptions, Unit, listing, require_unit
from meterbook.jobs._input import naming
from meterbook.jobs.calibrate._description import Network, NetworkMeter
from meterbook.jobs.calibrate._kinds import (
    AMOUNTS,
    FLOWS,
    READABLE,
    mark_signal,
    parse_density,
    refuse_mixed_units,
    unit_of,
)

_FILE_KEYS = {"decimal", "delimiter", "encoding", "sheet", "header_line", "missing"}
_LINES_SHOWN = 10


class Readings:
    """The complete operating points. A meter whose unit is None keeps its numbers as written."""

    def __init__(self, network: Network, description: Path) -> None:
        where = description.name
        path = description.parent / network.file
        keys = network.model_dump(include=_FILE_KEYS, exclude_none=True)
        options = files.check_description(keys, FileOptions, where=where)
        self.placed = any(meter.source for meter in network.meter)  # by from and to
        if not self.placed:
            network = _one_pipe(network, path, options)
        self.lone = len(network.meter) == 2
        self.row = "run" if self.lone else "operating point"
        columns = {meter.name: meter.column or meter.name for meter in network.meter}
        default = require_unit(network.unit, FLOWS, f"{where}, unit") if network.unit else None
        table = _read(path, list(columns.values()), options, network.unit)
        marked = tuple(mark_signal(meter, table, where) for meter in network.meter)
        network = network.model_copy(update={"meter": marked})
        units = {m.name: unit_of(m, table, default, where) for m in network.meter}

        self.network = network
        self.table = table
        self.units = units
        self._file = path, options
        self.warnings = [as_keys(warning) for warning in table.warnings]
        complete = self._complete(columns)
        self.lines = table.lines[complete].tolist()
        self.values = {
            name: table.values[columns[name]][complete] * (unit.factor if unit else 1.0)
            for name, unit in units.items()
        }
        self._how: dict[str, list[str]] = {}  # the meters that were read in each way
        for name, unit in units.items():
            how = f"Read in {unit}" if unit else "Read as written, with no unit"
            self._how.setdefault(how, []).append(name)
        if network.time:
            self._divide_by_time(network.time, where)
        if network.density:
            self._divide_by_density(network.density, where)
        refuse_mixed_units(network, units, where)
        self.meters = [self._meter(meter, where) for meter in network.meter]
        self.notes = [f"{table.source}: {count_text(len(self.lines), self.row)}."]
        self.notes += [f"{how}: {listing(names)}." for how, names in self._how.items()]
        self.notes += [as_keys(note) for note in table.notes[1:]]
        idle = ~np.any(list(self.values.values()), axis=0)
        if idle.any():
            self.notes.append(
                f"Every reading is 0 at line {_lines(np.array(self.lines)[idle])}. That says "
                "nothing of a meter in flow, so it is left out of the fit."
            )

    def beside(self, name: str, si: tuple[str, ...], unit: str | None = None) -> Columns:
        """Return another column of numbers, with one entry for each of the complete rows."""
        path, options = self._file
        with naming():
            table = files.read_columns(path, [name], options, si=si, unit=unit)
        on_line = dict(zip(table.lines.tolist(), table.values[name], strict=True))
        return replace(table, values={name: np.array([on_line.get(n, np.nan) for n in self.lines])})

    def labels(self, name: str) -> list[str]:
        """Return the texts of another column, for each of the complete rows."""
        path, options = self._file
        column = files.Column(None, READABLE, self.network.unit)
        with naming():
            table = files.read_labelled(path, list(self.table.values), column, options, name)
        on_line = dict(zip(table.lines.tolist(), table._labels, strict=True))
        return [on_line[line] for line in self.lines]

    def _divide_by_time(self, name: str, where: str) -> None:
        """Turn each volume, mass or count into a rate."""
        table = self.beside(name, ("s",), self.network.time_unit)
        scale = table.scales[name]
        if scale is None:
            raise InputError(
                f'{where}, time: {name!r} states no unit. Add time_unit = "s", or "min".'
            )
        seconds = table.values[name] * scale
        if not np.all(seconds > 0):
            lines = _lines(np.array(self.lines)[~(seconds > 0)])
            raise InputError(f"{table.source}, line {lines}: give each run a time above 0.")
        amounts = {meter: x for meter, x in self.units.items() if x and x.si in AMOUNTS}
        if not amounts:
            raise InputError(
                f"{where}, time: neither column is known to hold a volume, a mass or pulses. "
                "State its unit, or remove the key."
            )
        for meter, unit in amounts.items():
            self.values[meter] = self.values[meter] / seconds
            self.units[meter] = Unit(
                f"{unit.text}/{table.units[name]}", f"{unit.si}/s", unit.factor / scale
            )
            self._how.setdefault(f"Divided by {name!r}", []).append(meter)

    def _divide_by_density(self, text: str, where: str) -> None:
        """Turn each mass into a volume, in the other column's unit if that will do."""
        density = parse_density(text, f"{where}, density")
        masses = {meter: x for meter, x in self.units.items() if x and x.si.startswith("kg")}
        if not masses:
            raise InputError(
                f"{where}, density: neither column is known to hold a mass. State its unit, or "
                "remove the key."
            )
        for meter, unit in masses.items():
            si = unit.si.replace("kg", "m3")
            litres = Unit(si.replace("m3", "L"), si, 1e-3)
            self.values[meter] = self.values[meter] / density
            self.units[meter] = next((x for x in self.units.values() if x and x.si == si), litres)
            how = f"Divided by {density:g} kg/m³, with no correction for the buoyancy of air"
            self._how.setdefault(how, []).append(meter)

    def _complete(self, columns: dict[str, str]) -> np.ndarray:
        """Return which rows have a reading of every meter, and warn of the others."""
        table = self.table
        known = {name: np.isfinite(table.values[column]) for name, column in columns.items()}
        complete = np.all(list(known.values()), axis=0)
        lacking = [name for name in known if not known[name].all()]
        shut = "" if self.lone else " Write 0 for a branch that was shut."
        if not complete.any():
            raise InputError(
                f"{table.source}: no row has a reading of every meter. Fill the gaps under "
                f"{listing(lacking)}.{shut}"
            )
        if lacking:
            lines = table.lines[~complete]
            self.warnings.append(
                f"{table.source}: left out {count_text(len(lines), self.row)} without a "
                f"reading of {listing(lacking)} (line {_lines(lines)}).{shut}"
            )
        return np.asarray(complete)

    def _meter(self, meter: NetworkMeter, where: str) -> Meter:
        """Return the meter to fit, and note how its noise was read."""
        name = meter.name
        unit = self.units[name]
        hint = "" if unit else " A noise with a unit needs the unit of the readings."
        relative = None
        floor = 0.0
        for key, text in ("random", meter.random), ("noise_floor", meter.noise_floor):
            if text is None:
                continue
            with naming(hint=hint):
                place = f"{where}, meter {name!r}, {key}"
                noise = files.parse_uncertainty(text, unit.si if unit else None, where=place)
            how = f"{key.capitalize().replace('_', ' ')} {noise.reading}"
            floor = float(np.hypot(floor, noise.absolute))
            if key == "random":
                relative = noise.relative
            elif noise.relative:
                floor = float(np.hypot(floor, noise.relative * np.abs(self.values[name]).max()))
                how += ", of the largest reading"
            self._how.setdefault(how, []).append(name)
        free = meter.function == "winter-kennedy"
        default_powers = (0.5,) if free else (1,)
        powers = default_powers if meter.powers is None else meter.powers
        with naming(where):
            plain = Meter(name, meter.source, meter.target, powers=powers, free_exponent=free)
            return replace(plain, random=relative, noise_floor=floor)


def _lines(lines: np.ndarray) -> str:
    more = ", …" if len(lines) > _LINES_SHOWN else ""
    return ", ".join(map(str, lines[:_LINES_SHOWN])) + more


def _one_pipe(network: Network, path: Path, options: FileOptions) -> Network:
    """Return one meter and its reference as a network."""
    tables = {meter.name: meter for meter in network.meter}
    first = tables.pop(network.reference, NetworkMeter(name=network.reference))
    (second,) = tables.values() or [_unnamed_meter(network, first, path, options)]
    meters = (
        first.model_copy(update={"source": "outside", "target": "pipe"}),
        second.model_copy(update={"source": "pipe", "target": "outside"}),
    )
    return network.model_copy(update={"meter": meters})


def _unnamed_meter(
    network: Network, reference: NetworkMeter, path: Path, options: FileOptions
) -> NetworkMeter:
    """Return the one column of numbers that the description has no other use for."""
    table = _read(path, [reference.column or reference.name], options, network.unit)
    used = set(table._found.values())
    for name in filter(None, (network.by, network.time)):
        used.update(files.headings_named(name, table.headings))
    others = [heading for heading in table._numeric if heading and heading not in used]
    if len(others) != 1:
        raise InputError(
            f"{path.name}: which column is the meter? Beside the reference there is "
            f"{listing(others) or 'no column of numbers'}. Add a line [[meter]] at the end of the "
            'description, and under it name = "its heading".'
        )
    return NetworkMeter(name=others[0].split(" (")[0], column=others[0])


def _read(path: Path, names: list[str], options: FileOptions, unit: str | None) -> Columns:
    """Read the columns with their own units, and use ``unit`` only to settle an ambiguous one."""
    if unit:
        with suppress(InputError):
            return files.read_columns(path, names, options, si=READABLE)
    with naming():
        return files.read_columns(path, names, options, si=READABLE, unit=unit)
