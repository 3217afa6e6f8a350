"""One meter's log with what the user says about it, ready to be totalled over any period."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import numpy as np
from pydantic import Field, field_validator

from helpers.errors import InputError
from meterbook.files import (
    Column,
    FileOptions,
    Log,
    StatedUncertainty,
    parse_duration,
    parse_quantity,
    parse_uncertainty,
    read_log,
)
from meterbook.series import SHARED, ErrorTerm, Total, total_flow

SPIKE = 100

Stated = str | float | None


class MeterOptions(FileOptions):
    """How to read one meter's log, and the meter's errors."""

    column: str | None = Field(None, description="The column of readings, if there are several.")
    unit: str | None = Field(None, description="Their unit, such as 'L/s', if the file has none.")
    kind: Literal["rate", "volume", "register"] | None = Field(
        None,
        description="Flow rates, volumes per interval, or a cumulative register. "
        "Needed when the unit is a volume.",
    )
    random: Stated = Field(
        None, description="The error that is independent between readings, such as '2 %'."
    )
    systematic: Stated = Field(
        None, description="The error that all readings share, such as '1 %' or '2 % k=2'."
    )
    correlated: Stated = Field(
        None, description="A further error that wanders, with the correlation time given."
    )
    correlation_time: Stated = Field(
        None,
        description="The time over which the correlated error forgets itself, such as '6 h'. "
        "Without a correlated error, it applies to the random one.",
    )
    offset: Stated = Field(
        None, description="The uncertainty of the meter's zero, as a flow, such as '0.05 L/s'."
    )
    resolution: Stated = Field(
        None, description="The step of the last digit of a reading, such as '0.1 L/s' or '1 m3'."
    )
    rule: Literal["hold", "trapezoid"] = Field(
        "hold", description="Whether a rate holds until the next reading or runs straight to it."
    )
    averaged: bool = Field(
        False, description="Each rate is a mean over its step, so there is no sampling error."
    )
    stamp: Literal["start", "end"] = Field(
        "start", description="Which end of its interval a volume or mean rate is stamped with."
    )
    max_step: Stated = Field(
        None,
        description="The longest step that is not a gap, such as '1 h'; else the times decide.",
    )
    rollover: Stated = Field(
        None, description="The reading at which a register returns to zero, such as '65536 m3'."
    )
    gaps: Literal["fill", "skip", "refuse"] = Field(
        "fill", description="Estimate the gaps, give the measured part alone, or refuse a gap."
    )

    @field_validator("column", mode="before")
    @classmethod
    def _numbered(cls, value: Any) -> Any:
        return str(value) if type(value) is int else value


@dataclass(frozen=True)
class Meter:
    """A log that has been read, with the errors and settings for its total."""

    log: Log
    errors: tuple[ErrorTerm, ...]
    settings: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def span(self) -> tuple[np.datetime64, np.datetime64]:
        """Return the period that the log covers, in UTC."""
        whole = replace(self, errors=(), settings=self.settings | {"gaps": "skip"}).total()
        return whole.start, whole.end

    def total(
        self,
        *,
        start: np.datetime64 | None = None,
        end: np.datetime64 | None = None,
        per: str | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> Total:
        """Total the log. The notes and warnings include those of reading it."""
        try:
            total = total_flow(
                self.log.times,
                self.log.values["flow"],
                self.errors,
                timezone=self.log.timezone,
                register_unit=self.log.scales["flow"],
                start=start,
                end=end,
                per=per,
                progress=progress,
                **self.settings,
            )
        except InputError as error:
            raise InputError(f"{self.log.source}: {error}") from None
        return replace(
            total,
            notes=(*self.log.notes, *total.notes, *self.notes),
            warnings=(*self.log.warnings, *self.warnings, *total.warnings),
        )


def read_meter(source: Any, options: MeterOptions, *, where: str = "") -> Meter:
    """Read a path or a pandas Series. ``where`` goes before an option's name in a refusal."""
    settings = options.model_dump(include={"rule", "averaged", "stamp", "gaps"})
    if options.max_step is not None:
        settings["max_step"] = parse_duration(options.max_step, where=f"{where}max_step")
    if options.rollover is not None:
        settings["rollover"] = parse_quantity(options.rollover, "m3", where=f"{where}rollover")
    log = read_log(source, {"flow": Column(options.column, ("m3/s", "m3"), options.unit)}, options)
    kind = _kind(log, options.kind)
    errors, notes = _errors(options, kind, where)
    warnings = _warnings(log, options, kind, errors)
    return Meter(log, errors, settings | {"kind": kind}, notes, warnings)


def _kind(log: Log, kind: str | None) -> str:
    in_unit = f"{log.source}: the readings are in {log.units['flow']}"
    if log.si["flow"] == "m3/s":
        if kind not in (None, "rate"):
            raise InputError(
                f"{in_unit}, a flow rate, but the option kind is {kind!r}. Leave out kind, or "
                "choose a column of volumes."
            )
        return "rate"
    if kind in (None, "rate"):
        likely = "register" if _only_rises(log.values["flow"]) else "volume"
        raise InputError(
            f"{in_unit}, a volume. Set the option kind to 'volume' if each is the volume of one "
            f"step, or to 'register' if they are cumulative. These look like {likely!r}."
        )
    return str(kind)


def _only_rises(values: np.ndarray) -> bool:
    change = np.diff(values[~np.isnan(values)])
    return bool(np.sum(change > 0) > 10 * np.sum(change < 0))


def _spike(values: np.ndarray) -> float:
    """Return the highest reading if it dwarfs the ninth decile of the positive ones, else 0."""
    sample = values[:: max(1, len(values) // 20_000) | 1]
    positive = sample[sample > 0]
    if len(positive) == 0:
        return 0.0
    highest = float(np.fmax.reduce(values))
    return highest if highest > SPIKE * np.quantile(positive, 0.9, method="lower") else 0.0


def _errors(
    options: MeterOptions, kind: str, where: str
) -> tuple[tuple[ErrorTerm, ...], tuple[str, ...]]:
    """Return the stated errors, and a note of how each was read."""
    times = correlation_times(options, where, called="the option ")
    unit = "m3/s" if kind == "rate" else "m3"
    size = "absolute" if kind == "rate" else "volume"
    errors, notes = [], []
    for key, time in times.items():
        if (text := getattr(options, key)) is None:
            continue
        stated = parse_uncertainty(text, unit, where=where + key)
        name = "correlated" if key == "random" and time else key
        sizes = {"relative": stated.relative, size: stated.absolute}
        errors.append(ErrorTerm(name, correlation_time=time, **sizes))
        how = {0.0: "independent between readings", SHARED: "shared by all readings"}.get(
            time, f"with a correlation time of {options.correlation_time}"
        )
        notes.append(f"{key.capitalize()} error, {how}: {stated.reading}.")
    if options.offset is not None:
        stated = _offset(options.offset, f"{where}offset")
        errors.append(ErrorTerm("offset", absolute=stated.absolute, correlation_time=SHARED))
        notes.append(f"Offset, shared by all readings: {stated.reading}.")
    if options.resolution is not None:
        digit = parse_quantity(options.resolution, unit, where=f"{where}resolution")
        if digit < 0:
            raise InputError(f"{where}resolution: it is negative. Give the step of the last digit.")
        errors.append(ErrorTerm("resolution", **{size: digit / math.sqrt(12)}))
        counts = "at the ends alone" if kind == "register" else "for each reading independently"
        notes.append(f"Resolution: {options.resolution}, divided by √12, {counts}.")
    return tuple(errors), tuple(notes)


def _offset(text: str | float, where: str) -> StatedUncertainty:
    stated = parse_uncertainty(text, "m3/s", where=where)
    if stated.relative:
        raise InputError(
            f"{where}: an offset does not grow with the reading, so it cannot be a percentage. "
            "Give a flow, such as '0.05 L/s', or use the option systematic."
        )
    return stated


def _warnings(
    log: Log, options: MeterOptions, kind: str, errors: tuple[ErrorTerm, ...]
) -> tuple[str, ...]:
    values, warnings = log.values["flow"], []
    if options.systematic is None:
        warnings.append(
            "No systematic error was stated, so the result is optimistic: an error that all "
            "readings share does not average out, and usually decides a total. Give the option "
            "systematic, from the meter's calibration."
        )
    if kind != "register" and (reverse := int(np.count_nonzero(values < 0))):
        warnings.append(
            f"{reverse:,} of the readings {'is' if reverse == 1 else 'are'} negative (down to "
            f"{np.nanmin(values) / log.scales['flow']:g} {log.units['flow']}), and counted as "
            "reverse flow. If such a value means 'no reading', name it with the option missing."
        )
    if kind != "register" and (spike := _spike(values)):
        warnings.append(
            f"The highest reading, {spike / log.scales['flow']:g} {log.units['flow']}, is over "
            f"{SPIKE} times the usual high one, and was counted. If it is false, correct it or "
            "name it with the option missing."
        )
    if kind == "volume" and len(values) > 10 and _only_rises(values):
        warnings.append(
            "The readings hardly ever fall, like those of a cumulative register, yet were added "
            "up as volumes. If they are cumulative, set the option kind to 'register'."
        )
    if kind == "register" and np.sum(np.diff(values) < 0) > max(0.2 * len(values), 2):
        warnings.append(
            "The readings fall too often for an ordinary register. If each is the volume of one "
            "step, set the option kind to 'volume'."
        )
    rounded = kind == "rate" and any(term.name == "resolution" for term in errors)
    if rounded and np.mean(np.diff(values) == 0) > 0.9:
        warnings.append(
            "Most readings repeat the one before, so their rounding errors may not average out. "
            "To allow for that, give half the resolution as a rectangular offset."
        )
    return tuple(warnings)


class _Instrument(Protocol):
    @property
    def random(self) -> Stated: ...
    @property
    def correlated(self) -> Stated: ...
    @property
    def correlation_time(self) -> Stated: ...


def correlation_times(stated: _Instrument, where: str, *, called: str = "") -> dict[str, float]:
    """Return the correlation time in seconds of the random, correlated and systematic errors.

    In a refusal, ``where`` goes before the key at fault, and ``called`` before the remedy's.
    """
    tau = 0.0
    if stated.correlation_time is not None:
        tau = parse_duration(stated.correlation_time, where=f"{where}correlation_time")
        if stated.correlated is None and stated.random is None:
            raise InputError(
                f"{where}correlation_time: there is no error for it to apply to. "
                f"Give {called}random or correlated as well."
            )
    elif stated.correlated is not None:
        raise InputError(
            f"{where}correlated: this error needs a correlation time. "
            f"Give {called}correlation_time, such as '6 h'."
        )
    random = tau if stated.correlated is None else 0.0
    return {"random": random, "correlated": tau, "systematic": SHARED}
