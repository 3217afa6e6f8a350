"""One meter's log, ready to be totalled over any period, and the errors stated for it."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, field_validator

from helpers.errors import InputError
from meterbook import files
from meterbook._messages import Message, message_of
from meterbook.files import Description, FileOptions, Log, StatedUncertainty, parse_time
from meterbook.series import SHARED, ErrorTerm, Total, local_times, total_flow

_HOW = {0.0: "independent between readings", SHARED: "shared by all readings"}

# Rules of thumb for a log that is not what its options say. They are our own choice.
_RISES_PER_FALL = 10  # readings that rise this much more often than they fall look cumulative,
_FEWEST_TO_JUDGE = 10  # if there are more than this many
_FALLING_SHARE = 0.2  # a register falls in no more than this share of its steps,
_FEW_FALLS = 2  # or than this many
_MOSTLY_REPEATED = 0.9  # with this share of repeats, rounding errors are not independent


def _as_stretches(value: Any) -> list[str]:
    """Return one stretch or several, each a text or a pair, as texts of the form START/END."""
    if value is None:
        return []
    items = list(value) if isinstance(value, list | tuple) else [value]
    if len(items) == 2 and all(map(_is_one_time, items)):
        items = [items]
    return ["/".join(map(str, x)) if isinstance(x, list | tuple) else str(x) for x in items]


def _is_one_time(item: Any) -> bool:
    return not isinstance(item, list | tuple) and "/" not in str(item)


Stated = str | float | None
Stretches = Annotated[tuple[str, ...], BeforeValidator(_as_stretches)]


class Sensor(Description):
    """One column of a log, and the errors of the instrument behind it."""

    column: str | None = None
    """The column of readings, unless its unit singles it out."""
    unit: str | None = None
    """Their unit, if the file does not state it."""
    random: Stated = None
    """The error that is independent between readings, such as '2 %', or a size with its unit."""
    systematic: Stated = None
    """The error that all readings share, such as '1 %', '2 % k=2', or a size with its unit."""
    correlated: Stated = None
    """A further error that wanders, with the correlation time given."""
    correlation_time: Stated = None
    """The time over which the correlated error forgets itself, such as '6 h'. Without a correlated
    error, it applies to the random one."""
    offset: Stated = None
    """The uncertainty of the zero, with its unit: '0.05 L/s' for a meter, '5 mm' for a depth."""

    def errors(
        self, unit: str, offset_unit: str, where: str
    ) -> Iterator[tuple[str, StatedUncertainty, float, str]]:
        """Yield each stated error's name, size, correlation time in s, and how it was read."""
        tau = 0.0
        if self.correlation_time is not None:
            tau = files.parse_duration(self.correlation_time, where=f"{where}correlation_time")
            if self.correlated is None and self.random is None:
                raise InputError(
                    f"{where}correlation_time: there is no error for it to apply to. "
                    "Give random or correlated as well."
                )
        elif self.correlated is not None:
            raise InputError(
                f"{where}correlated: this error needs a correlation time. "
                "Give correlation_time, such as '6 h'."
            )
        random = tau if self.correlated is None else 0.0
        times = {"random": random, "correlated": tau, "systematic": SHARED, "offset": SHARED}
        for key, time in times.items():
            text = getattr(self, key)
            if text is None:
                continue
            si = offset_unit if key == "offset" else unit
            size = files.parse_uncertainty(text, si, where=where + key)
            if key == "offset" and size.relative:
                raise InputError(
                    f"{where}offset: an offset does not grow with the reading, so it cannot be a "
                    f"percentage. Give it with a unit, such as {si}, or use systematic."
                )
            how = _HOW.get(time, f"with a correlation time of {self.correlation_time}")
            name = "correlated" if key == "random" and time else key
            yield name, size, time, f"{key} error, {how}: {size.reading}."


class TotalOptions(FileOptions):
    """How to total a log, a meter's or a sewer's."""

    rule: Literal["hold", "trapezoid"] = "hold"
    """Whether a rate holds until the next reading or runs straight to it."""
    averaged: bool = False
    """Each rate is a mean over its step, so there is no sampling error."""
    stamp: Literal["start", "end"] = "start"
    """Which end of its interval a volume or mean rate is stamped with."""
    max_step: Stated = None
    """The longest step that is not a gap, such as '1 h'; else the times decide."""
    gaps: Literal["fill", "skip", "refuse"] = "fill"
    """Estimate the gaps (and a sewer's drop-outs), give the measured part alone, or refuse them."""
    suspect: Literal["keep", "gap"] = "keep"
    """Count the readings that screening finds suspect, or treat them as gaps."""
    exclude: Stretches = ()
    """Stretches of bad readings to treat as gaps, each START/END in local time, such as '2024-03-01
    06:00/2024-03-02'."""

    def _stamps_ends(self) -> bool:
        return self.stamp == "end"

    def settings(self, timezone: str | None, where: str) -> dict[str, Any]:
        """Return these as arguments of ``total_flow``, but for ``suspect``."""
        settings = self.model_dump(include={"rule", "averaged", "stamp", "gaps"})
        if self.max_step is not None:
            settings["max_step"] = files.parse_duration(self.max_step, where=f"{where}max_step")
        return settings | {"timezone": timezone, "exclude": parse_stretches(self.exclude, timezone)}


class MeterOptions(TotalOptions, Sensor):
    """How to read one meter's log, and the meter's errors."""

    kind: Literal["rate", "volume", "register"] | None = None
    """Flow rates, volumes per interval, or a cumulative register. Needed when the unit is a
    volume."""
    resolution: Stated = None
    """The step of the last digit of a reading, such as '0.1 L/s' or '1 m3'."""
    rollover: Stated = None
    """The reading at which a register returns to zero, such as '65536 m3'."""
    silence: Literal["gap", "unchanged", "zero"] | None = None
    """What a time without rows means: readings were lost (the default), the value stayed as it was,
    or nothing flowed."""

    def _adds_up(self, kinds: Iterable[str]) -> bool:
        return self.kind != "register" and super()._adds_up(kinds)

    @field_validator("column", mode="before")
    @classmethod
    def _numbered(cls, value: Any) -> Any:
        return str(value) if type(value) is int else value


class LoggedMeter:
    """A log that has been read, with the errors and settings for its total."""

    def __init__(self, log: Log, options: MeterOptions) -> None:
        self.log = log
        self.kind = _kind(log, options.kind)
        self.errors, self.notes = _errors(options, self.kind)
        self.warnings = tuple(_warnings(log, options, self.kind))
        self.settings = options.settings(log.timezone, "")
        self.settings |= options.model_dump(include={"silence", "suspect"})
        self.settings |= {"kind": self.kind, "register_unit": log.scales["flow"]}
        if options.rollover is not None:
            rollover = files.parse_quantity(options.rollover, "m3", where="rollover")
            self.settings["rollover"] = rollover

    def span(self) -> tuple[np.datetime64, np.datetime64]:
        """Return the period that the log covers, in UTC."""
        whole = self.total(errors=(), gaps="skip")
        return whole.start, whole.end

    def total(self, **options: Any) -> Total:
        """Total the log with ``total_flow``. The notes and warnings include those of reading it."""
        log = self.log
        options = {"errors": self.errors, **self.settings, **options}
        try:
            total = total_flow(log.times, log.values["flow"], **options)
        except InputError as error:
            raise InputError(f"{log.source}: " + message_of(error)) from None
        warnings = (*total._suspect_warnings(), *log.warnings, *self.warnings, *total.warnings)
        return replace(total, notes=(*log.notes, *total.notes, *self.notes), warnings=warnings)


def read_meter(source: Any, options: MeterOptions) -> LoggedMeter:
    """Read what ``read_log`` takes."""
    meter = read_meters(source, options, None)[""]
    if isinstance(meter, InputError):
        raise meter
    return meter


def read_meters(
    source: Any, options: MeterOptions, by: str | None
) -> dict[str, LoggedMeter | InputError]:
    """Read a table once, and return a meter or its refusal for each label in the column ``by``."""
    columns = {"flow": files.Column(options.column, ("m3/s", "m3"), options.unit)}
    logs = files.read_logs(source, columns, options, by, lambda log: _kind(log, options.kind))
    return {name: LoggedMeter(x, options) if isinstance(x, Log) else x for name, x in logs.items()}


def parse_stretches(
    exclude: Any, timezone: str | None
) -> list[tuple[np.datetime64, np.datetime64]]:
    """Return the start and end, in UTC, of stretches given in local time.

    >>> print(*np.datetime_as_string(parse_stretches("2024/07/01/2024/07/02", "CET")[0], "m"))
    2024-06-30T22:00 2024-07-01T22:00
    """
    stretches = []
    for text in _as_stretches(exclude):
        found = list(_splits_into_times(text, timezone))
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


def _splits_into_times(
    text: str, timezone: str | None
) -> Iterator[tuple[np.datetime64, np.datetime64]]:
    """Yield the two times for each slash that has one on either side. A date may have slashes."""
    slashes = [place for place, letter in enumerate(text) if letter == "/"]
    for at in slashes:
        with suppress(InputError):
            yield parse_time(text[:at], timezone), parse_time(text[at + 1 :], timezone)


def _kind(log: Log, kind: str | None) -> str:
    """Return what the readings are, or refuse a kind that is lacking or at odds with their unit."""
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
        hint = f" These look like {likely!r}."
        opening = f"{in_unit}, a volume. Give "
        if not log.units["flow"]:
            opening = "If that is a volume, give "
            hint = hint if likely == "register" else ""  # volumes and rates look alike
        raise InputError(
            opening
            + Message("{} as 'volume' if each reading is the volume of one ", "kind")
            + f"step, or as 'register' if they are cumulative.{hint}"
        )
    return str(kind)


def _only_rises(values: np.ndarray) -> bool:
    change = np.diff(values[~np.isnan(values)])
    return bool(np.sum(change > 0) > _RISES_PER_FALL * np.sum(change < 0))


def _stamped_at_ends(log: Log) -> bool:
    """Return whether a log runs from one step into a day, or a month, to the very end of one."""
    if len(log.times) < 3:
        return False
    first, second, last = local_times(log.times[[0, 1, -1]], log.timezone)
    before = first - (second - first)
    step = second - first
    midnights = before.time() == last.time() == datetime.min.time()
    whole_months = before.day == 1 and last.day == 1 and first.day != 1
    return midnights and (step.days < 1 or whole_months)


def _errors(options: MeterOptions, kind: str) -> tuple[list[ErrorTerm], list[str]]:
    """Return the stated errors, and a note of how each was read."""
    unit = "m3/s" if kind == "rate" else "m3"
    size = "absolute" if kind == "rate" else "volume"  # the field of an ErrorTerm in that unit
    errors = []
    notes = []
    for name, stated, time, note in options.errors(unit, "m3/s", ""):
        fixed = {"absolute" if name == "offset" else size: stated.absolute}
        errors.append(ErrorTerm(name, relative=stated.relative, correlation_time=time, **fixed))
        notes.append(note[0].upper() + note[1:])
    if options.resolution is not None:
        digit = files.parse_quantity(options.resolution, unit, where="resolution")
        if digit < 0:
            raise InputError("resolution: it is negative. Give the step of the last digit.")
        errors.append(ErrorTerm("resolution", **{size: digit / math.sqrt(12)}))
        counts = "at the ends alone" if kind == "register" else "for each reading independently"
        notes.append(f"Resolution: {options.resolution}, divided by √12, {counts}.")
    return errors, notes


def _warnings(log: Log, options: MeterOptions, kind: str) -> Iterator[str]:
    values = log.values["flow"]
    if options.systematic is None:
        yield (
            "No systematic error was stated, so the result is optimistic: an error that all "
            "readings share does not average out, and usually decides a total. Give the option "
            "systematic, from the meter's calibration."
        )
    reverse = 0 if kind == "register" else int(np.count_nonzero(values < 0))
    if reverse:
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
    if kind == "volume" and len(values) > _FEWEST_TO_JUDGE and _only_rises(values):
        yield (
            "The readings hardly ever fall, like those of a cumulative register, yet were added "
            "up as volumes. If they are cumulative, set the option kind to 'register'."
        )
    most_falls = max(_FALLING_SHARE * len(values), _FEW_FALLS)
    if kind == "register" and np.sum(np.diff(values) < 0) > most_falls:
        yield (
            "The readings fall too often for an ordinary register. If each is the volume of one "
            "step, set the option kind to 'volume'."
        )
    rounded = kind == "rate" and options.resolution is not None
    if rounded and np.mean(np.diff(values) == 0) > _MOSTLY_REPEATED:
        yield (
            "Most readings repeat the one before, so their rounding errors may not average out. "
            "To allow for that, give half the resolution as a rectangular offset."
        )
