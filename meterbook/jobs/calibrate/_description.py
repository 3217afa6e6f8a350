"""The description of a calibration: one meter on a bench, or a network."""

from typing import Any, Literal, Self

from pydantic import Field, StrictFloat, field_validator, model_validator

from helpers.errors import suggest
from meterbook.files import Description, FileOptions
from meterbook.jobs._input import Heading

_Stated = str | StrictFloat | None  # a bare number gets through, to be refused with the reason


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
    """The unit of its readings, if the heading has none, such as 'L/s', 'kg', 'kPa', 'Hz' or
    'pulses'. 'raw' takes them as written, as for a current."""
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
    beyond, but keeps every intercept, and all the terms of a lone meter; 'none' keeps every
    term."""
    unit: str | None = None
    """The unit of every meter that reads flow and has no other, such as 'L/s'. If no meter has one,
    flows stay in the unit that the reference is written in."""
    by: str | None = None
    """For one meter: the column that names each run's test point. Runs with one value are repeats.
    By default they are told by the reference's flow, or beside volumes by a column of flows."""
    time: str | None = None
    """For one meter: the column of each run's duration, which turns volumes, masses and pulses into
    rates."""
    time_unit: str | None = None
    """The unit of those durations, if their heading has none."""
    density: str | None = None
    """For one meter: the liquid's density, such as '998.2 kg/m3', to compare a mass with a volume.
    Its uncertainty belongs in the reference's systematic."""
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
        lone = len({*names, self.reference}) <= 2
        if not (any(ends) or lone):
            raise ValueError(
                "several meters are listed, and no network joins them. If they stand in line on "
                "one rig, keep one meter's [[meter]] table and run the job for each in turn. If "
                "the columns are repeated runs, put the runs under one another, in one column for "
                "the reference and one for the meter. For a network, give every meter 'from' "
                "and 'to'."
            )
        if any(ends) and not all(ends):
            raise ValueError("give every meter 'from' and 'to'. Only a lone meter needs neither.")
        for key in ("by", "time", "density"):
            if getattr(self, key) and not lone:
                raise ValueError(f"the key {key!r} is for one meter, not a network. Remove it.")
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
