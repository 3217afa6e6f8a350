"""NETWORK.toml for a calibration, and the meters and readings that it describes, in SI."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, StrictFloat, field_validator, model_validator

from helpers._display import count_text
from helpers.errors import InputError, suggest
from helpers.flow.calibration import Meter
from meterbook import files
from meterbook._messages import as_keys
from meterbook.files import KINDS, Columns, Description, FileOptions, Unit, listing, require_unit
from meterbook.jobs._input import Heading, naming

_FLOWS = ("m3/s", "m3")
_KINDS = (*_FLOWS, "Pa", "m/s", "m", "1")
_Stated = str | StrictFloat | None  # a bare number gets through, to be refused with the reason
_FILE_KEYS = {"decimal", "delimiter", "encoding", "sheet", "header_line", "missing"}
_LINES_SHOWN = 10


def _as_for_logs(key: str) -> Any:
    return Field(None, description=FileOptions.model_fields[key].description)


class NetworkMeter(Description):
    """One meter. In a network, list each once, the reference too."""

    name: str = Field(min_length=1)
    """The meter's name."""
    source: str = Field(default="", alias="from", min_length=1)
    """Where positive flow comes from: a junction, or 'outside' for any source. One meter and its
    reference need neither this nor 'to'."""
    target: str = Field(default="", alias="to", min_length=1)
    """Where positive flow goes: a junction, or 'outside' for any sink."""
    column: str | None = None
    """Its column, if that is not headed by its name."""
    unit: str | None = None
    """The unit of its readings, if the heading has none, such as 'L/s' or 'kPa'. 'raw' takes them
    as written, as for a current or a count."""
    function: Literal["polynomial", "winter-kennedy"] = "polynomial"
    """The flow as a function of the reading x: a sum of powers of x, or k·xⁿ with both k and n
    fitted."""
    powers: tuple[StrictFloat, ...] | None = None
    """The candidate terms of a polynomial: [1] by default, [0, 1] to try an intercept, [1, 2] a
    curvature, [0.5] for a fixed square root. For one meter without from and to, the default is
    [0, 1]. For winter-kennedy, the one value that n starts from, [0.5] by default."""
    random: _Stated = None
    """The noise of one reading, such as '0.5 %' or '2 L/s', or 0 if it is exact. The methods wls
    and eiv need it for every meter."""
    noise_floor: _Stated = None
    """Further noise that remains at zero flow, such as '0.2 L/s'. A percentage is of the meter's
    largest reading."""
    systematic: _Stated = None
    """For the reference alone: the uncertainty of its own calibration, such as '1 % k=2'. It enters
    every coefficient and every calibrated flow."""

    @field_validator("source", "target")
    @classmethod
    def _outside(cls, end: str) -> str:
        return "outside" if end.casefold() == "outside" else end

    @field_validator("function", mode="before")
    @classmethod
    def _spelling(cls, name: Any) -> Any:
        return "-".join(name.lower().replace("–", " ").split()) if isinstance(name, str) else name


class Network(Heading):
    """A network to calibrate, and the file of its readings."""

    file: str = Field(min_length=1)
    """The readings: one column a meter, one row an operating point. The path is relative to this
    description."""
    reference: str
    """The name of the meter that is taken to read true flow."""
    meter: tuple[NetworkMeter, ...] = ()
    """One [[meter]] table for each meter. A file with two columns of numbers needs none."""
    method: Literal["ols", "wls", "eiv"] | None = None
    """By default eiv if every meter's noise is stated, and otherwise ols."""
    select: Literal["auto", "backward", "exhaustive", "none"] = "auto"
    """How AICc chooses among candidate powers. 'auto' is exhaustive up to 1,024 models and backward
    beyond; 'none' keeps every term, and is the default for one meter without from and to."""
    unit: str | None = None
    """The unit of every meter that reads flow and has no other, such as 'L/s'. If no meter has one,
    flows stay in the unit that the reference is written in."""
    decimal: str | None = _as_for_logs("decimal")
    delimiter: str | None = _as_for_logs("delimiter")
    encoding: str | None = _as_for_logs("encoding")
    sheet: str | int | None = _as_for_logs("sheet")
    header_line: int | None = _as_for_logs("header_line")
    missing: tuple[str | int | float, ...] | str | None = _as_for_logs("missing")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        names = [meter.name for meter in self.meter]
        ends = [end for meter in self.meter for end in (meter.source, meter.target)]
        if not all(ends) and (any(ends) or len({*names, self.reference}) > 2):
            raise ValueError("give every meter 'from' and 'to'. Only a lone meter needs neither.")
        if any(ends) and self.reference not in names:
            raise ValueError(
                f"the reference {self.reference!r} is not one of the meters. It needs a [[meter]] "
                "table like the others, with its name, from and to. "
                f"{suggest(self.reference, names)}"
            )
        columns: dict[str, str] = {}
        for meter in self.meter:
            if names.count(meter.name) > 1:
                raise ValueError(f"two meters are named {meter.name!r}. Rename or remove one.")
            other = columns.setdefault(meter.column or meter.name, meter.name)
            if other != meter.name:
                raise ValueError(
                    f"the meters {other!r} and {meter.name!r} read the same column. List a meter "
                    "between two junctions once, or give each its own column."
                )
            if meter.systematic is not None and meter.name != self.reference:
                raise ValueError(
                    f"meter {meter.name!r} has 'systematic', but its systematic error is what the "
                    "calibration finds. Remove the key: only the reference takes it."
                )
        return self


class Readings:
    """The complete operating points. A meter whose unit is None keeps its numbers as written."""

    def __init__(self, network: Network, description: Path) -> None:
        where = description.name
        path = description.parent / network.file
        keys = network.model_dump(include=_FILE_KEYS, exclude_none=True)
        options = files.check_description(keys, FileOptions, where=where)
        if not any(meter.source for meter in network.meter):
            network = _one_pipe(network, path, options)
        columns = {meter.name: meter.column or meter.name for meter in network.meter}
        default = require_unit(network.unit, _FLOWS, f"{where}, unit") if network.unit else None
        table = _read(path, list(columns.values()), options, network.unit)
        in_heading = {name: table.units[column] for name, column in columns.items()}
        units = {m.name: _unit(m, in_heading[m.name], default, where) for m in network.meter}
        _refuse_mixed_units(network, units, where)

        self.network = network
        self.table = table
        self.units = units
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
        self.meters = [self._meter(meter, where) for meter in network.meter]
        self.notes = [f"{table.source}: {count_text(len(self.lines), 'operating point')}."]
        self.notes += [f"{how}: {listing(names)}." for how, names in self._how.items()]
        self.notes += [as_keys(note) for note in table.notes[1:]]

    def _complete(self, columns: dict[str, str]) -> np.ndarray:
        """Return which rows have a reading of every meter, and warn of the others."""
        table = self.table
        known = {name: np.isfinite(table.values[column]) for name, column in columns.items()}
        complete = np.all(list(known.values()), axis=0)
        lacking = [name for name in known if not known[name].all()]
        if lacking:
            if not complete.any():
                raise InputError(
                    f"{table.source}: no row has a reading of every meter. Fill the gaps under "
                    f"{listing(lacking)}, with 0 for a branch that was shut."
                )
            lines = table.lines[~complete]
            shown = ", ".join(map(str, lines[:_LINES_SHOWN]))
            if len(lines) > _LINES_SHOWN:
                shown += ", …"
            self.warnings.append(
                f"{table.source}: left out {count_text(len(lines), 'operating point')} without a "
                f"reading of {listing(lacking)} (line {shown}). Write 0 for a branch that was shut."
            )
        return np.asarray(complete)

    def _meter(self, meter: NetworkMeter, where: str) -> Meter:
        """Return the meter to fit, and note how its noise was read."""
        name = meter.name
        unit = self.units[meter.name]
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


def _one_pipe(network: Network, path: Path, options: FileOptions) -> Network:
    """Return one meter and its reference as a network. An unnamed meter is the other column."""
    tables = {meter.name: meter for meter in network.meter}
    first = tables.pop(network.reference, NetworkMeter(name=network.reference))
    if not tables:
        table = _read(path, [first.column or first.name], options, network.unit)
        for heading in filter(None, table._numeric):
            (x,) = _read(path, [heading], options, network.unit).values.values()
            if not np.array_equal(x, table.values[first.column or first.name], equal_nan=True):
                tables[heading] = NetworkMeter(name=heading.split(" (")[0], column=heading)
    if len(tables) != 1:
        raise InputError(f"{path.name}: which column is the meter? Name it in a [[meter]] table.")
    (second,) = tables.values()
    powers = second.powers
    if powers is None and second.function == "polynomial":
        powers = (0, 1)
    meters = (
        first.model_copy(update={"source": "outside", "target": "pipe"}),
        second.model_copy(update={"source": "pipe", "target": "outside", "powers": powers}),
    )
    select = network.select if "select" in network.model_fields_set else "none"
    return network.model_copy(update={"meter": meters, "select": select})


def _read(path: Path, names: list[str], options: FileOptions, unit: str | None) -> Columns:
    """Read the columns with their own units, and use ``unit`` only to settle an ambiguous one."""
    if unit:
        with suppress(InputError):
            return files.read_columns(path, names, options, si=_KINDS)
    with naming():
        return files.read_columns(path, names, options, si=_KINDS, unit=unit)


def _is_raw(meter: NetworkMeter) -> bool:
    return (meter.unit or "").casefold() == "raw"


def reads_flow(meter: NetworkMeter) -> bool:
    return meter.function == "polynomial" and 1 in (meter.powers or (1,)) and not _is_raw(meter)


def _unit(
    meter: NetworkMeter, in_heading: str | None, default: Unit | None, where: str
) -> Unit | None:
    """Return a meter's unit, on which its heading and its description must agree."""
    if _is_raw(meter):
        return None
    where = f"{where}, meter {meter.name!r}, unit"
    found = require_unit(in_heading, _KINDS, where) if in_heading else None
    last_word = re.split(r"[ _-]", meter.column or meter.name)[-1]
    if found and found.si not in ("m3/s", "Pa") and found.text.casefold() == last_word.casefold():
        found = None  # "feed in" is not in inches, nor "pump L" in litres
    if not meter.unit:
        if found and default and found.admits(default):
            return default
        return found or (default if reads_flow(meter) else None)
    given = require_unit(meter.unit, _KINDS, where)
    if found and not (found.admits(given) or given.admits(found)):
        raise InputError(
            f"{where}: it says {given.text}, but the column is headed {found.text}. Remove the "
            "key, which does not convert the result, or correct the file."
        )
    return given


def _refuse_mixed_units(network: Network, units: dict[str, Unit | None], where: str) -> None:
    """Refuse units under which a sound meter would not have a factor near 1."""
    reference = units[network.reference]
    if reference and reference.si not in _FLOWS:
        raise InputError(
            f"{where}: the reference {network.reference!r} is in {reference.text}, the unit of "
            f"{KINDS[reference.si][0]}, but it must read flow. Choose another, or convert it."
        )
    kinds = {m.name: getattr(units[m.name], "si", None) for m in network.meter if reads_flow(m)}
    bare = [name for name, kind in kinds.items() if kind is None]
    flows = [name for name, kind in kinds.items() if kind in _FLOWS]
    if bare and flows:
        raise InputError(
            f"{where}: there is a unit for {listing(flows, most=3)} but none for {listing(bare)}. "
            'Give it, as in unit = "L/s", for each meter or once at the top; or write unit = "raw" '
            "for a signal that is not a flow."
        )
    if len({kinds[name] for name in flows}) > 1:
        volumes = [name for name in flows if kinds[name] == "m3"]
        raise InputError(
            f"{where}: volumes ({listing(volumes)}) cannot be balanced against flow rates. Divide "
            "each volume by the duration of its operating point."
        )
