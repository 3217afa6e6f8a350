"""NETWORK.toml for a calibration: the meters, their ends and their flow functions."""

from typing import Any, Literal, Self

from pydantic import Field, StrictFloat, field_validator, model_validator

from helpers.errors import suggest
from meterbook.files import Description, FileOptions

_Stated = str | StrictFloat | None  # a bare number gets through, to be refused with the reason
FILE_KEYS = {"decimal", "delimiter", "encoding", "sheet", "header_line", "missing"}


def _as_for_logs(key: str) -> Any:
    return Field(None, description=FileOptions.model_fields[key].description)


class NetworkMeter(Description):
    """One meter. List each once, the reference too."""

    name: str = Field(min_length=1, description="The meter's name.")
    source: str = Field(
        alias="from",
        min_length=1,
        description="Where positive flow comes from: a junction, or 'outside' for any source.",
    )
    target: str = Field(
        alias="to",
        min_length=1,
        description="Where positive flow goes: a junction, or 'outside' for any sink.",
    )
    column: str | None = Field(None, description="Its column, if that is not headed by its name.")
    unit: str | None = Field(
        None,
        description="The unit of its readings, if the heading has none, such as 'L/s' or 'kPa'. "
        "'raw' takes them as written, as for a current or a count.",
    )
    function: Literal["polynomial", "winter-kennedy"] = Field(
        "polynomial",
        description="The flow as a function of the reading x: a sum of powers of x, or k·xⁿ with "
        "both k and n fitted.",
    )
    powers: tuple[StrictFloat, ...] | None = Field(
        None,
        description="The candidate terms of a polynomial: [1] by default, [1, 2] to try a "
        "curvature, [0.5] for a fixed square root. For winter-kennedy, the one value that n starts "
        "from, [0.5] by default.",
    )
    random: _Stated = Field(
        None,
        description="The noise of one reading, such as '0.5 %' or '2 L/s', or 0 if it is exact. "
        "The methods wls and eiv need it for every meter.",
    )
    noise_floor: _Stated = Field(
        None,
        description="Further noise that remains at zero flow, such as '0.2 L/s'. A percentage is "
        "of the meter's largest reading.",
    )
    systematic: _Stated = Field(
        None,
        description="For the reference alone: the uncertainty of its own calibration, such as "
        "'1 % k=2'. It enters every coefficient and every calibrated flow.",
    )

    @field_validator("source", "target")
    @classmethod
    def _outside(cls, end: str) -> str:
        return "outside" if end.casefold() == "outside" else end

    @field_validator("function", mode="before")
    @classmethod
    def _spelling(cls, name: Any) -> Any:
        return "-".join(name.lower().replace("–", " ").split()) if isinstance(name, str) else name


class Network(Description):
    """A network to calibrate, and the file of its readings."""

    file: str = Field(
        min_length=1,
        description="The readings: one column a meter, one row an operating point. The path is "
        "relative to this description.",
    )
    reference: str = Field(description="The name of the meter that is taken to read true flow.")
    meter: tuple[NetworkMeter, ...] = Field(description="One [[meter]] table for each meter.")
    method: Literal["ols", "wls", "eiv"] | None = Field(
        None, description="By default eiv if every meter's noise is stated, and otherwise ols."
    )
    select: Literal["auto", "backward", "exhaustive", "none"] = Field(
        "auto",
        description="How AICc chooses among candidate powers. 'auto' is exhaustive up to 1,024 "
        "models and backward beyond; 'none' keeps every term.",
    )
    unit: str | None = Field(
        None,
        description="The unit of every meter that reads flow and has no other, such as 'L/s'. If "
        "no meter has one, flows stay in the unit that the reference is written in.",
    )
    decimal: str | None = _as_for_logs("decimal")
    delimiter: str | None = _as_for_logs("delimiter")
    encoding: str | None = _as_for_logs("encoding")
    sheet: str | int | None = _as_for_logs("sheet")
    header_line: int | None = _as_for_logs("header_line")
    missing: tuple[str | int | float, ...] | str | None = _as_for_logs("missing")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        names = [meter.name for meter in self.meter]
        if self.reference not in names:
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
