"""One meter's log, ready to be totalled over any period, and the errors stated for it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, field_validator

from helpers.errors import InputError
from meterbook._messages import Message, message_of
from meterbook.files import (
    Column,
    FileOptions,
    Log,
    StatedUncertainty,
    parse_duration,
    parse_quantity,
    parse_time,
    parse_uncertainty,
    read_logs,
)
from meterbook.series import SHARED, ErrorTerm, Total, local_times, total_flow

_HOW = {0.0: "independent between readings", SHARED: "shared by all readings"}


def _as_stretches(value: Any) -> list[str]:
    """Return one stretch or several, each a text or a pair, as texts of the form START/END."""
    items = list(value) if isinstance(value, list | tuple) else [] if value is None else [value]
    if len(items) == 2 and not any(isinstance(x, list | tuple) or "/" in str(x) for x in items):
        items = [items]
    return ["/".join(map(str, x)) if isinstance(x, list | tuple) else str(x) for x in items]


Stated = str | float | None
Stretches = Annotated[tuple[str, ...], BeforeValidator(_as_stretches)]


class MeterOptions(FileOptions):
    """How to read one meter's log, and the meter's errors."""

    column: str | None = None
    """The column of readings, if there are several."""
    unit: str | None = None
    """Their unit, such as 'L/s', if the file has none."""
    kind: Literal["rate", "volume", "register"] | None = None
    """Flow rates, volumes per interval, or a cumulative register. Needed when the unit is a
    volume."""
    random: Stated = None
    """The error that is independent between readings, such as '2 %'."""
    systematic: Stated = None
    """The error that all readings share, such as '1 %' or '2 % k=2'."""
    correlated: Stated = None
    """A further error that wanders, with the correlation time given."""
    correlation_time: Stated = None
    """The time over which the correlated error forgets itself, such as '6 h'. Without a correlated
    error, it applies to the random one."""
    offset: Stated = None
    """The uncertainty of the meter's zero, as a flow, such as '0.05 L/s'."""
    resolution: Stated = None
    """The step of the last digit of a reading, such as '0.1 L/s' or '1 m3'."""
    rule: Literal["hold", "trapezoid"] = "hold"
    """Whether a rate holds until the next reading or runs straight to it."""
    averaged: bool = False
    """Each rate is a mean over its step, so there is no sampling error."""
    stamp: Literal["start", "end"] = "start"
    """Which end of its interval a volume or mean rate is stamped with."""
    max_step: Stated = None
    """The longest step that is not a gap, such as '1 h'; else the times decide."""
    rollover: Stated = None
    """The reading at which a register returns to zero, such as '65536 m3'."""
    gaps: Literal["fill", "skip", "refuse"] = "fill"
    """Estimate the gaps, give the measured part alone, or refuse a gap."""
    silence: Literal["gap", "unchanged", "zero"] | None = None
    """What a time without rows means: readings were lost (the default), the value stayed as it was,
    or nothing flowed."""
    suspect: Literal["keep", "gap"] = "keep"
    """Count the readings that screening doubts, or treat them as gaps."""
    exclude: Stretches = ()
    """Stretches of bad readings to treat as gaps, each START/END in local time, such as '2024-03-01
    06:00/2024-03-02'."""

    @field_validator("column", mode="before")
    @classmethod
    def _numbered(cls, value: Any) -> Any:
        return str(value) if type(value) is int else value


@dataclass(frozen=True)
class LoggedMeter:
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

    def total(self, **options: Any) -> Total:
        """Total the log with ``total_flow``. The notes and warnings include those of reading it."""
        log = self.log
        options |= self.settings | {"timezone": log.timezone, "register_unit": log.scales["flow"]}
        try:
            total = total_flow(log.times, log.values["flow"], self.errors, **options)
        except InputError as error:
            raise InputError(f"{log.source}: " + message_of(error)) from None
        suspects = [total._suspect_text()] if total.suspect else []
        return replace(
            total,
            notes=(*log.notes, *total.notes, *self.notes),
            warnings=(*suspects, *log.warnings, *self.warnings, *total.warnings),
        )


def read_meter(source: Any, options: MeterOptions, *, where: str = "") -> LoggedMeter:
    """Read what ``read_log`` takes. ``where`` goes before an option's name in a refusal."""
    meter = read_meters(source, options, None, where=where)[""]
    if isinstance(meter, InputError):
        raise meter
    return meter


def read_meters(
    source: Any, options: MeterOptions, by: str | None, *, where: str = ""
) -> dict[str, LoggedMeter | InputError]:
    """Read a table once, and return a meter or its refusal for each label in the column ``by``."""
    settings = options.model_dump(
        include={"rule", "averaged", "stamp", "gaps", "silence", "suspect"}
    )
    if options.max_step is not None:
        settings["max_step"] = parse_duration(options.max_step, where=f"{where}max_step")
    if options.rollover is not None:
        settings["rollover"] = parse_quantity(options.rollover, "m3", where=f"{where}rollover")

    def meter(log: Log) -> LoggedMeter:
        kind = _kind(log, options.kind)
        errors, notes = _errors(options, kind, where)
        warnings = tuple(_warnings(log, options, kind))
        own = {"kind": kind, "exclude": parse_stretches(options.exclude, log.timezone)}
        return LoggedMeter(log, errors, settings | own, notes, warnings)

    columns = {"flow": Column(options.column, ("m3/s", "m3"), options.unit)}
    logs = read_logs(source, columns, options, by, lambda log: _kind(log, options.kind))
    return {label: meter(log) if isinstance(log, Log) else log for label, log in logs.items()}


def parse_stretches(
    exclude: Any, timezone: str | None
) -> list[tuple[np.datetime64, np.datetime64]]:
    """Return the start and end, in UTC, of stretches given in local time.

    >>> print(*np.datetime_as_string(parse_stretches("2024/07/01/2024/07/02", "CET")[0], "m"))
    2024-06-30T22:00 2024-07-01T22:00
    """
    stretches = []
    for text in _as_stretches(exclude):
        found = []
        for at in (place for place, letter in enumerate(text) if letter == "/"):
            with suppress(InputError):  # the slash may be a date's own
                found.append(
                    (parse_time(text[:at], timezone), parse_time(text[at + 1 :], timezone))
                )
        if not found and text.count("/") == 1:
            for half in text.split("/"):
                parse_time(half, timezone, where="exclude")  # whose refusal says what is wrong
        if len(found) != 1 or found[0][0] >= found[0][1]:
            raise InputError(
                f"exclude: {text!r} is not a start and a later end, with no doubt of day and "
                "month. Write it as in '2024-03-01 06:00/2024-03-02'."
            )
        stretches += found
    return stretches


def _kind(log: Log, kind: str | None) -> str:
    in_unit = f"{log.source}: the readings are in {log.units['flow']}"
    if not log.units["flow"] and kind:
        return kind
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
            (f"{in_unit}, a volume. Give " if log.units["flow"] else "If that is a volume, give ")
            + Message("{} as 'volume' if each reading is the volume of one ", "kind")
            + f"step, or as 'register' if they are cumulative. These look like {likely!r}."
        )
    return str(kind)


def _only_rises(values: np.ndarray) -> bool:
    change = np.diff(values[~np.isnan(values)])
    return bool(np.sum(change > 0) > 10 * np.sum(change < 0))


def _stamped_at_ends(log: Log) -> bool:
    """Return whether a log runs from one step into a day, or a month, to the very end of one."""
    if len(log.times) < 3:
        return False
    first, second, last = local_times(log.times[[0, 1, -1]], log.timezone)
    before, step = first - (second - first), second - first
    midnights = before.time() == last.time() == datetime.min.time()
    return midnights and (step.days < 1 or before.day == last.day == 1 != first.day)


def _errors(
    options: MeterOptions, kind: str, where: str
) -> tuple[tuple[ErrorTerm, ...], tuple[str, ...]]:
    """Return the stated errors, and a note of how each was read."""
    unit = "m3/s" if kind == "rate" else "m3"
    size = "absolute" if kind == "rate" else "volume"
    errors, notes = [], []
    for key, stated, time, how in stated_errors(options, unit, where, called="the option "):
        name = "correlated" if key == "random" and time else key
        sizes = {"relative": stated.relative, size: stated.absolute}
        errors.append(ErrorTerm(name, correlation_time=time, **sizes))
        notes.append(f"{key.capitalize()} error, {how}: {stated.reading}.")
    if options.offset is not None:
        remedy = "Give a flow, such as '0.05 L/s', or use the option systematic."
        stated = stated_offset(options.offset, "m3/s", where, remedy)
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


def _warnings(log: Log, options: MeterOptions, kind: str) -> Iterator[str]:
    values = log.values["flow"]
    if options.systematic is None:
        yield (
            "No systematic error was stated, so the result is optimistic: an error that all "
            "readings share does not average out, and usually decides a total. Give the option "
            "systematic, from the meter's calibration."
        )
    if kind != "register" and (reverse := int(np.count_nonzero(values < 0))):
        yield (
            f"{reverse:,} of the readings {'is' if reverse == 1 else 'are'} negative (down to "
            f"{np.nanmin(values) / log.scales['flow']:g} {log.units['flow']}), and counted as "
            "reverse flow. If such a value means 'no reading', name it with the option missing."
        )
    spans = kind == "volume" or (kind == "rate" and options.averaged)
    if spans and "stamp" not in options.model_fields_set and _stamped_at_ends(log):
        yield Message(
            "The times run from one step after midnight to a midnight, as if each marked the end "
            "of its interval, yet were taken as starts. If they are ends, give {}, or "
            "every reading counts one step late.",
            "stamp end",
        )
    if kind == "volume" and len(values) > 10 and _only_rises(values):
        yield (
            "The readings hardly ever fall, like those of a cumulative register, yet were added "
            "up as volumes. If they are cumulative, set the option kind to 'register'."
        )
    if kind == "register" and np.sum(np.diff(values) < 0) > max(0.2 * len(values), 2):
        yield (
            "The readings fall too often for an ordinary register. If each is the volume of one "
            "step, set the option kind to 'volume'."
        )
    rounded = kind == "rate" and options.resolution is not None
    if rounded and np.mean(np.diff(values) == 0) > 0.9:
        yield (
            "Most readings repeat the one before, so their rounding errors may not average out. "
            "To allow for that, give half the resolution as a rectangular offset."
        )


def stated_errors(
    stated: Any, unit: str, where: str, *, called: str = ""
) -> Iterator[tuple[str, StatedUncertainty, float, str]]:
    """Read the random, correlated and systematic errors of a meter or of a sewer's sensor.

    Yield each one's key, its size in ``unit``, its correlation time in seconds, and that in words.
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
    for key, time in {"random": random, "correlated": tau, "systematic": SHARED}.items():
        if (text := getattr(stated, key)) is not None:
            how = _HOW.get(time, f"with a correlation time of {stated.correlation_time}")
            yield key, parse_uncertainty(text, unit, where=where + key), time, how


def stated_offset(text: str | float, unit: str, where: str, remedy: str) -> StatedUncertainty:
    """Read the error of an instrument's zero."""
    stated = parse_uncertainty(text, unit, where=f"{where}offset")
    if stated.relative:
        raise InputError(
            f"{where}offset: an offset does not grow with the reading, so it cannot be a "
            f"percentage. {remedy}"
        )
    return stated
