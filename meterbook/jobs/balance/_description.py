"""NETWORK.toml for a balance: the meters, the zones that they join, and their correlations."""

from datetime import date, datetime
from itertools import combinations
from math import comb
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BeforeValidator,
    Field,
    Strict,
    StrictFloat,
    StrictStr,
    field_validator,
    model_validator,
)

from helpers.errors import InputError, suggest
from helpers.flow.balance import OUTSIDE
from meterbook.files import Description, FileOptions, fold
from meterbook.jobs._input import Heading
from meterbook.jobs._meter import MeterOptions

_MOST_PAIRS = 1_000_000

_Stated = str | StrictFloat | None  # a bare number gets through, to be refused with the reason
_Time = StrictStr | Annotated[datetime, Strict()] | Annotated[date, Strict()] | None


def _as_table(given: Any) -> Any:
    return given if given is None or isinstance(given, dict) else {"value": given}


class _Place(Description):
    name: str = Field(min_length=1)
    """A name of its own, such as 'north'."""
    source: str = Field(alias="from", min_length=1)
    """The zone that the water leaves, or 'outside' for any source."""
    target: str = Field(alias="to", min_length=1)
    """The zone that the water enters, or 'outside' for any consumer or sink."""
    volume: _Stated = None
    """The volume for the period, such as '7512.8 m3'. Give this or file. A flow rate, a mass or a
    mass rate, such as '12 kg/s', will do if every meter gives that kind."""
    u: _Stated = None
    """The uncertainty of that volume, such as '1.3 %', '2.6 % k=2' or '90 m3'. 0 declares it
    exact."""
    unmetered: bool = False
    """true for a stream of unknown size, which has only a name and its two ends."""
    file: str | None = Field(None, min_length=1)
    """The meter's log, relative to the description. The keys below go with it, and mean what they
    do for totalize."""
    by: str | None = None
    """A column of accounts or meters, whose totals are added up to make this stream."""

    @field_validator("source", "target")
    @classmethod
    def _outside_in_any_case(cls, place: str) -> str:
        return OUTSIDE if fold(place) == OUTSIDE else place


class MeterEntry(MeterOptions, _Place):
    """A stream: a stated volume (measured or estimated), a log to be totalled, or unmetered."""

    column: str | tuple[str, ...] | None = None  # type: ignore[assignment]
    """The column of readings, unless its unit singles it out. A list of columns, or a pattern such
    as 'n*', makes the stream their sum."""

    @model_validator(mode="after")
    def _is_stated_or_logged(self) -> Self:
        if self.unmetered:
            stray = sorted(self.model_fields_set - {"name", "source", "target", "unmetered"})
            if stray:
                raise ValueError(f"an unmetered stream has no {stray[0]}. Remove one of the two.")
            return self
        if (self.volume is None) == (self.file is None):
            has = "neither volume nor file" if self.file is None else "both volume and file"
            raise ValueError(f"it has {has}. Give volume and u, or file, or unmetered = true.")
        if self.file is not None:
            if self.u is not None:
                raise ValueError(
                    "u goes with a stated volume. For a file, give systematic (the error that "
                    "all readings share) and random."
                )
            return self
        stray = sorted(self.model_fields_set & {"by", *MeterOptions.model_fields})
        if stray:
            raise ValueError(
                f"{stray[0]} goes with a file. Remove it, and state the volume with its unit and "
                'its whole uncertainty, as in volume = "7500 m3" and u = "1.3 %".'
            )
        if self.u is None:
            raise ValueError('the volume has no uncertainty. Add one, as in u = "1.3 %".')
        return self


class CorrelationEntry(Description):
    """Meters whose errors go together, such as those calibrated against one reference."""

    meters: tuple[str, ...]
    """The names of two or more meters. Every pair of them has the correlation r."""
    r: StrictFloat = Field(ge=-1, le=1)
    """From −1 to 1; positive if the meters tend to read high together. It applies to the whole u of
    a stated volume, and to the systematic error of a file."""

    @field_validator("meters")
    @classmethod
    def _are_several(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if len(names) < 2 or len(set(names)) < len(names):
            raise ValueError('name two or more meters, each once, as in ["north", "south"].')
        return names


class Area(Description):
    """The area of a tank's water surface, which is taken to be the same at every level."""

    value: str | StrictFloat
    """Such as '100 m2'."""
    u: _Stated = None
    """Its uncertainty, such as '1 %' or '2 m2 rectangular'."""


class _Tank(Description):
    zone: str = Field(min_length=1)
    """The zone that holds the water."""
    name: str = ""
    """A name of its own; by default that of its zone and 'storage'."""
    file: str = Field(min_length=1)
    """The log of its level or its volume, relative to the description."""
    column: str | None = None
    """The column of readings, unless its unit singles it out."""
    unit: str | None = None
    """Their unit, if the file does not state it."""
    area: Annotated[Area | None, BeforeValidator(_as_table)] = None
    """Such as '100 m2', or a table with its u. Without it, the readings are volumes."""
    random: _Stated = None
    """The error of one reading, such as '5 mm'. It counts at both ends of the period."""
    systematic: _Stated = None
    """The error of the gauge's scale, such as '0.5 %'. An error of its zero cancels."""


class StorageEntry(FileOptions, _Tank):
    """A tank or reservoir. What it holds more at the end of the period is not a loss."""

    @property
    def label(self) -> str:
        return self.name or f"{self.zone} storage"


_Entry = TypeVar("_Entry", MeterEntry, StorageEntry)


class _Contents(Description):
    meter: tuple[MeterEntry, ...] = Field(min_length=1)
    """One table headed [[meter]] for each meter."""
    storage: tuple[StorageEntry, ...] = ()
    """One table headed [[storage]] for each tank."""
    correlation: tuple[CorrelationEntry, ...] = ()
    """One table headed [[correlation]] for each group of correlated meters."""
    start: _Time = None
    """The start of the period, in local time. By default, the first instant that all the files
    cover."""
    end: _Time = None
    """The end of the period, which is excluded. By default, that of the file which ends first."""


class Network(Heading, FileOptions, _Contents):
    """A network to balance. A key about files applies to every meter that does not set its own."""

    @model_validator(mode="before")
    @classmethod
    def _has_no_keys_of_a_meter(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        for key in keys:
            if key in {"file", "by", *MeterOptions.model_fields} and key not in cls.model_fields:
                raise ValueError(f"{key} belongs to a meter. Give it in each [[meter]] table.")
        return keys

    @model_validator(mode="after")
    def _stores_in_its_zones(self) -> Self:
        zones = dict.fromkeys(
            end for x in self.meter for end in (x.source, x.target) if end != OUTSIDE
        )
        for tank in self.storage:
            if tank.zone not in zones:
                raise ValueError(
                    f"storage: there is no zone {tank.zone!r}. {suggest(tank.zone, zones)}"
                )
        return self

    def with_file_keys(self, entry: _Entry) -> _Entry:
        """Return a meter or a tank, with those of the keys about files that it does not set."""
        common = (self.model_fields_set - entry.model_fields_set) & FileOptions.model_fields.keys()
        return entry.model_copy(update={key: getattr(self, key) for key in common})

    def pairs(self) -> dict[tuple[str, str], float]:
        """Return the correlation of each pair of meters that has one."""
        if sum(comb(len(group.meters), 2) for group in self.correlation) > _MOST_PAIRS:
            raise InputError(
                f"The correlations make more than {_MOST_PAIRS:,} pairs. Add up the meters that "
                "run in parallel, and give each sum as one meter."
            )
        pairs: dict[tuple[str, str], float] = {}
        for group in self.correlation:
            for pair in combinations(sorted(group.meters), 2):
                if pairs.setdefault(pair, group.r) != group.r:
                    raise InputError(
                        f"Correlation of {pair!r} is given as {pairs[pair]:g} and {group.r:g}. "
                        "Keep one."
                    )
        return pairs
