"""What a total consists of."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from helpers.flow.volumes import Volume
from meterbook.series._clock import Clock, Floats, Indices, Times
from meterbook.series._record import Record


@dataclass(frozen=True, kw_only=True)
class Period(Volume):
    """The volume of a flow series between two instants.

    Attributes:
        start, end: The period, in UTC. It includes the start and excludes the end.
        measured_volume, filled_volume: The parts that were measured and estimated, in m³.
        missing_time: The seconds for which the volume was not measured.
        readings: The number of readings that count.
        shared: For each shared error, the signed change of the volume, in m³, when the error is
            one standard uncertainty. Its covariance between two periods is the product of theirs.
    """

    start: np.datetime64
    end: np.datetime64
    measured_volume: float
    filled_volume: float
    missing_time: float
    readings: int
    shared: Mapping[str, float]
    _record: Record = field(repr=False, compare=False)
    _bounds: tuple[float, float] = field(repr=False, compare=False)

    def weights(self) -> tuple[Indices, Floats]:
        """Return the rows of the readings that count, and the seconds for which each counts."""
        part, seconds = self._record.weights(*self._bounds)
        return self._record.rows[part].copy(), seconds.copy()


@dataclass(frozen=True, kw_only=True)
class Gaps:
    """The gaps of a period, as arrays in order of time. Each is cut off at the period's ends.

    Attributes:
        start, end: In UTC.
        volume: The volume of each, in m³; NaN if it was skipped.
        u: The 95 % limit of the error of filling it, divided by 1.96, in m³.
        treatment: "filled"; "bounded" (filled, with too little data to learn the error from);
            "skipped"; or "known" (a register counted through it).
    """

    start: Times
    end: Times
    volume: Floats
    u: Floats
    treatment: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.treatment)


@dataclass(frozen=True, kw_only=True)
class Total(Period):
    """The total of a flow series: a ``Period`` with its gaps, its parts and what was noticed.

    Attributes:
        gaps: Every gap in the period.
        periods: The days or months, if they were asked for. Their volumes add up to the whole.
        events: The time (UTC) and name of each rollover, reset or other event of a register.
        notes: How the readings were understood.
        warnings: What may make the result wrong or optimistic.
    """

    gaps: Gaps
    periods: tuple[Period, ...]
    events: tuple[tuple[np.datetime64, str], ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def flow(self) -> tuple[Times, Floats]:
        """Return the time (UTC) from which each measured value counts, and its flow in m³/s."""
        part, seconds = self._record.weights(*self._bounds)
        clock = Clock(self.start)
        start = self._record.start[part][seconds > 0] - self._bounds[0]
        return clock.times(np.maximum(start, 0)), self._record.value[part][seconds > 0]
