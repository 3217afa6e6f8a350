"""Seconds since the first reading, and the local calendar that goes with them.

pandas is imported only once a calendar is needed, since that takes longer than most totals do.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from helpers.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Times = NDArray[np.datetime64]

HOUR = 3600.0
DAY = 24 * HOUR
WEEK = 7 * DAY
MAX_PERIODS = 20_000
BLOCK = 16_384


def blocks(stop: int, start: int = 0) -> Iterator[slice]:
    """Cut a long range into pieces whose temporary arrays stay in the processor's cache."""
    return (slice(i, min(i + BLOCK, stop)) for i in range(start, stop, BLOCK))


def shifted(part: slice, rows: int) -> slice:
    """Return a piece moved by some rows."""
    return slice(part.start + rows, part.stop + rows)


@dataclass(frozen=True)
class Clock:
    """Converts between instants in UTC and seconds since ``origin``."""

    origin: np.datetime64
    zone: str | tzinfo | None = None

    def __post_init__(self) -> None:
        try:
            self.wall(np.zeros(1))
        except (LookupError, ValueError):
            raise InputError(
                f"{self.zone!r} is not a known time zone. Give a name such as 'Europe/Rome'."
            ) from None

    def seconds(self, times: Times | np.datetime64) -> Floats:
        """Return the seconds since the origin. Microseconds cannot overflow, nanoseconds can."""
        instants, origin = np.ravel(times), _microseconds(np.ravel(self.origin))
        seconds = np.empty(len(instants))
        for part in blocks(len(instants)):
            np.divide(_microseconds(instants[part]) - origin, 1e6, out=seconds[part])
        return seconds.reshape(np.shape(times))

    def times(self, seconds: Floats) -> Times:
        """Return the instants in UTC, to the microsecond."""
        ticks = np.rint(seconds * 1e6).astype("timedelta64[us]")
        return self.origin.astype("datetime64[us]") + ticks

    def instant(self, seconds: float) -> np.datetime64:
        """Return one instant in UTC."""
        return self.times(np.array([seconds]))[0]

    def local(self, seconds: Floats) -> "pd.DatetimeIndex":
        """Return the instants as the local clock shows them."""
        import pandas as pd

        index = pd.DatetimeIndex(self.times(seconds))
        return index if self.zone is None else index.tz_localize("UTC").tz_convert(self.zone)

    def wall(self, seconds: Floats) -> Floats:
        """Return seconds on the local clock, which jumps when summer time begins and ends."""
        if self.zone in (None, "UTC"):
            return seconds
        return self.seconds(self.local(seconds).tz_localize(None).to_numpy())

    def calendar_step(self, seconds: Floats, step: float) -> Floats | None:
        """Return the local day or month after each instant (before, if ``step`` is negative).

        These differ in length. Return None unless the instants keep to such a calendar.
        """
        daily = abs(abs(step) - DAY) <= HOUR
        if not daily and not 28 * DAY - HOUR <= abs(step) <= 31 * DAY + HOUR:
            return None
        import pandas as pd

        wall = self.local(seconds).tz_localize(None)
        if (wall - wall.normalize()).nunique() > 1 or (not daily and wall.day.nunique() > 1):
            return None
        offset = pd.DateOffset(days=1) if daily else pd.DateOffset(months=1)
        return np.abs(self._from_wall(wall + offset if step > 0 else wall - offset) - seconds)

    def _from_wall(self, wall: "pd.DatetimeIndex") -> Floats:
        if self.zone is not None:
            earlier = np.ones(len(wall), dtype=bool)
            wall = wall.tz_localize(self.zone, ambiguous=earlier, nonexistent="shift_forward")
            wall = wall.tz_convert(None)
        return self.seconds(wall.to_numpy())

    def show(self, seconds: float) -> str:
        """Return one instant for a message."""
        wall = self.times(self.wall(np.array([seconds])))[0].astype("datetime64[s]")
        return str(wall).replace("T", " ").removesuffix(":00")

    def edges(self, start: float, end: float, per: str) -> Floats:
        """Return start, end, and the local midnights between them that begin a day or month."""
        import pandas as pd

        if (end - start) / (DAY if per == "day" else 31 * DAY) > MAX_PERIODS:
            raise InputError(
                f"{self.show(start)} to {self.show(end)} holds more than {MAX_PERIODS:,} {per}s. "
                "Look for a mistyped year, or shorten the period with the options start and end."
            )
        first, last = self.local(np.array([start, end])).tz_localize(None).normalize()
        cuts = pd.date_range(first, last, freq="D" if per == "day" else "MS")
        inner = np.unique(self._from_wall(cuts))
        return np.concatenate([[start], inner[(inner > start) & (inner < end)], [end]])


def _microseconds(times: Times) -> NDArray[np.int64]:
    if times.dtype == "datetime64[ns]":
        return times.view(np.int64) // 1000  # several times quicker than NumPy's conversion
    return times.astype("datetime64[us]", copy=False).view(np.int64)


def duration_text(seconds: float) -> str:
    """Return a duration in the unit that suits it.

    >>> duration_text(900), duration_text(3600), duration_text(864000)
    ('15 min', '1 h', '10 days')
    """
    for unit, size, least in (("days", DAY, 3), ("h", HOUR, 2), ("min", 60, 2)):
        if seconds >= least * size or (seconds == size and unit != "days"):
            return f"{round(seconds / size, 1):,g} {unit}"
    return f"{seconds:.3g} s"
