"""The times of a log: seconds since its first reading, the local calendar, and its steps.

pandas is imported only once a calendar is needed, since that takes longer than most totals do.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from helpers.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Times = NDArray[np.datetime64]
Zone = str | tzinfo | None

HOUR = 3600.0
DAY = 24 * HOUR
WEEK = 7 * DAY
MAX_PERIODS = 20_000
BLOCK = 16_384

ALIKE = 0.2  # two steps within this fraction of each other belong to one schedule
REGULAR = 0.6  # the share of like steps that makes a log regular
RUN = 4  # the fewest like steps in a row that make a schedule
BRIEF = 8  # fewer double steps than this, amid single ones, are missing rows
GAP = 1.5  # in a regular log, a step of more than this many times the schedule's is a gap,
MOST_JITTER = 0.25  # with up to this much more where the clock jitters
IRREGULAR_GAP = 3  # in an irregular log, it takes this many times the median step,
IRREGULAR_SPREAD = 6  # and this many times the way from the median to the ninth decile beyond it
NEARLY_USUAL = 0.35  # a run whose mean step is within this fraction of the usual one keeps to that
UNLIKELY = 0.01  # a run of long steps is a schedule if missing rows would make fewer such runs
FEWEST_FOR_CHANCE = 50  # it takes more rows than this to judge that
ON_GRID = 0.01  # how near to a whole multiple of the shortest step every step of a grid lies
SAMPLE = 50_000  # about this many rows stand for a long log

SHORTEST_MONTH = 28 * DAY
LONGEST_MONTH = 31 * DAY


def blocks(stop: int, start: int = 0) -> Iterator[slice]:
    """Cut a long range into pieces whose temporary arrays stay in the processor's cache."""
    return (slice(i, min(i + BLOCK, stop)) for i in range(start, stop, BLOCK))


def thinned(count: int, sample: int = SAMPLE) -> slice:
    """Return an even sample of many rows. The stride is odd, to miss no half of an alternation."""
    stride = max(1, count // sample)
    if stride % 2 == 0:
        stride += 1
    return slice(None, None, stride)


def shifted(part: slice, rows: int) -> slice:
    """Return a piece moved by some rows."""
    return slice(part.start + rows, part.stop + rows)


@dataclass(frozen=True)
class Clock:
    """Converts between instants in UTC and seconds since ``origin``."""

    origin: np.datetime64
    zone: Zone = None

    def __post_init__(self) -> None:
        try:
            self.wall(np.zeros(1))
        except (LookupError, ValueError):
            raise InputError(
                f"{self.zone!r} is not a known time zone. Give a name such as 'Europe/Rome'."
            ) from None

    def seconds(self, times: Times | np.datetime64) -> Floats:
        """Return the seconds since the origin. Microseconds cannot overflow, nanoseconds can."""
        instants = np.ravel(times)
        origin = _microseconds(np.ravel(self.origin))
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
        """Return the instants as the local clock shows them, without their zone."""
        return local_index(self.times(seconds), self.zone).tz_localize(None)

    def wall(self, seconds: Floats) -> Floats:
        """Return seconds on the local clock, which jumps when summer time begins and ends."""
        if self.zone in (None, "UTC"):
            return seconds
        return self.seconds(self.local(seconds).to_numpy())

    def calendar_step(self, seconds: Floats, step: float) -> Floats | None:
        """Return the local day or month after each instant (before, if ``step`` is negative).

        These differ in length. Return None unless the instants keep to such a calendar.
        """
        daily = abs(abs(step) - DAY) <= HOUR
        monthly = SHORTEST_MONTH - HOUR <= abs(step) <= LONGEST_MONTH + HOUR
        if not (daily or monthly):
            return None
        import pandas as pd

        wall = self.local(seconds)
        time_of_day = wall - wall.normalize()
        if time_of_day.nunique() > 1 or (monthly and wall.day.nunique() > 1):
            return None
        offset = pd.DateOffset(days=1) if daily else pd.DateOffset(months=1)
        neighbour = wall + offset if step > 0 else wall - offset
        return np.abs(self._from_wall(neighbour) - seconds)

    def _from_wall(self, wall: "pd.DatetimeIndex") -> Floats:
        if self.zone is not None:
            zone = _rules(self.zone)
            earlier = np.ones(len(wall), dtype=bool)
            wall = wall.tz_localize(zone, earlier, nonexistent="shift_forward").tz_convert(None)
        return self.seconds(wall.to_numpy())

    def show(self, seconds: float) -> str:
        """Return one instant for a message."""
        return time_text(self.instant(seconds), self.zone)

    def edges(self, start: float, end: float, per: str) -> Floats:
        """Return start, end, and the local midnights between them that begin a day or month."""
        import pandas as pd

        longest = DAY if per == "day" else LONGEST_MONTH
        if (end - start) / longest > MAX_PERIODS:
            raise InputError(
                f"{self.show(start)} to {self.show(end)} holds more than {MAX_PERIODS:,} {per}s. "
                "Look for a mistyped year, or shorten the period with the options start and end."
            )
        first, last = self.local(np.array([start, end])).normalize()
        cuts = pd.date_range(first, last, freq="D" if per == "day" else "MS")
        inner = np.unique(self._from_wall(cuts))
        return np.concatenate([[start], inner[(inner > start) & (inner < end)], [end]])


def _microseconds(times: Times) -> NDArray[np.int64]:
    if times.dtype == "datetime64[ns]":
        return times.view(np.int64) // 1000  # several times quicker than NumPy's conversion
    return times.astype("datetime64[us]", copy=False).view(np.int64)


def _rules(zone: str | tzinfo) -> str | tzinfo:
    """Return a named zone as a ``ZoneInfo``: pandas 2 would ask pytz, whose rules end in 2037."""
    if isinstance(zone, str) and zone != "UTC":
        with suppress(LookupError, ValueError, OSError):  # an offset, as UTC+01:00, has no rules
            return ZoneInfo(zone)
    return zone


def local_index(times: ArrayLike, zone: Zone) -> "pd.DatetimeIndex":
    """Return instants in UTC as local times. Without a zone they are clock times already."""
    import pandas as pd

    index = pd.DatetimeIndex(np.asarray(times, dtype="datetime64[us]"))
    return index if zone is None else index.tz_localize(UTC).tz_convert(_rules(zone))


def local_times(times: ArrayLike, zone: Zone) -> list[datetime]:
    """As ``local_index``, but a list."""
    if zone in (None, "UTC"):
        clock = np.asarray(times, dtype="datetime64[us]").tolist()
        return [time.replace(tzinfo=UTC) for time in clock] if zone else clock
    return list(local_index(times, zone).to_pydatetime())


def time_text(time: datetime | np.datetime64, zone: Zone = None) -> str:
    """Return a local time, or an instant in UTC as ``zone`` shows it, with any seconds.

    >>> time_text(np.datetime64("2040-07-01T10:00"), "Europe/Rome")
    '2040-07-01 12:00'
    """
    if zone not in (None, "UTC"):
        time = local_index(np.array([time]), zone)[0]
    if isinstance(time, datetime):
        time = np.datetime64(time.replace(tzinfo=None))
    return str(time.astype("datetime64[s]")).replace("T", " ").removesuffix(":00")


def duration_text(seconds: float) -> str:
    """Return a duration in the unit that suits it.

    >>> duration_text(900), duration_text(3600), duration_text(864000)
    ('15 min', '1 h', '10 days')
    """
    for unit, size, least in (("days", DAY, 3), ("h", HOUR, 2), ("min", 60, 2)):
        if seconds >= least * size or (seconds == size and unit != "days"):
            return f"{round(seconds / size, 1):,g} {unit}"
    return f"{seconds:.3g} s"


@dataclass(frozen=True)
class Steps:
    """The time that each row stands for, the rows that a gap follows, and how this was decided."""

    hold: Floats
    before_gap: Indices
    usual: float
    regular: bool
    note: str
    grid: float = 0.0  # for an irregular log that may be a regular one with rows missing, its step


def find_steps(t: Floats, max_step: float | None = None) -> Steps:
    """Find the missing rows of a log from its times alone.

    In a regular log, a run of like steps is a schedule, and any other step is a gap if it is
    more than 1.5 times the schedules on both sides of it. In an irregular log a gap must stand
    far outside the spread of the steps. The row before a gap holds for the step then in use.
    """
    hold = np.empty(len(t))
    d = np.subtract(t[1:], t[:-1], out=hold[:-1])
    sample = d[thinned(len(d))]
    usual, upper = np.quantile(sample, [0.5, 0.9], method="lower")
    # Missing rows drag the median of a jittering clock upwards; that of the like steps stays put.
    usual = np.quantile(sample[np.abs(sample - usual) <= ALIKE * usual], 0.5, method="lower")
    breaks = _breaks(d)
    mostly_usual = np.mean(np.abs(sample - usual) <= ALIKE * usual) >= REGULAR
    regular = bool(mostly_usual or np.count_nonzero(breaks) <= (1 - REGULAR) * len(breaks))
    grid = 0.0 if regular else _grid(sample)
    if grid == usual:
        regular = True
        grid = 0.0
    if regular:
        jitter = float(np.median(np.abs(sample / usual - 1))) if mostly_usual else 0.0
        factor = GAP + min(2 * jitter, MOST_JITTER)
        starts, steps = _schedules(t, breaks, usual, factor)
        rows, before, note = _regular_gaps(d, starts, steps, factor, max_step)
    else:
        rows, before, note = _irregular_gaps(d, usual, upper, max_step)
    if max_step is not None:
        before = np.minimum(before, max_step)
        note += f" Any step over {duration_text(max_step)} is a gap, as max_step says."
        grid = 0.0
    hold[rows] = before
    hold[-1] = hold[-2]
    return Steps(hold, rows, float(usual), regular, note, grid)


def _breaks(d: Floats) -> Flags:
    """Return whether each step is unlike the next."""
    breaks = np.empty(len(d) - 1, dtype=bool)
    for part in blocks(len(breaks)):
        following = d[shifted(part, 1)]
        breaks[part] = np.abs(following - d[part]) > ALIKE * following
    return breaks


def _regular_gaps(
    d: Floats, starts: Indices, steps: Floats, factor: float, max_step: float | None
) -> tuple[Indices, Floats, str]:
    """Return the rows that a gap follows, the schedule's step before each, and a note."""
    limit = factor * steps.min() if max_step is None else max_step
    rows = np.flatnonzero(d > limit)
    run = np.searchsorted(starts, rows, side="right")
    before = steps[np.maximum(run - 1, 0)]
    note = _describe(steps)
    if max_step is not None:
        return rows, before, note
    if steps.max() > limit:
        note += " If the longer steps are missing rows, say so with the option max_step."
    after = steps[np.minimum(run, len(steps) - 1)]
    long = d[rows] > factor * np.maximum(before, after)
    return rows[long], before[long], note


def _irregular_gaps(
    d: Floats, usual: float, upper: float, max_step: float | None
) -> tuple[Indices, Floats, str]:
    """Return the rows that a gap follows, the median step before each, and a note."""
    limit = max_step
    if limit is None:
        limit = max(IRREGULAR_GAP * usual, usual + IRREGULAR_SPREAD * (upper - usual))
    rows = np.flatnonzero(d > limit)
    before = _median_beside(d, rows, -1)
    note = f"The steps are irregular, with a median of {duration_text(usual)}."
    if max_step is not None:
        return rows, before, note
    note += (
        f" A reading holds until the next for up to {duration_text(limit)}; "
        "the option max_step sets another limit."
    )
    after = _median_beside(d, rows, 1)
    long = d[rows] > IRREGULAR_GAP * np.maximum(before, after)
    return rows[long], before[long], note


def _grid(steps: Floats) -> float:
    """Return the shortest step if it is common and all the others are multiples of it, else 0."""
    multiple = steps / steps.min()
    common = np.count_nonzero(multiple < GAP) >= max(3, len(steps) / 4)
    whole = np.abs(multiple - np.rint(multiple)).max() < ON_GRID
    return float(steps.min()) if common and whole else 0.0


def _schedules(t: Floats, breaks: Flags, usual: float, factor: float) -> tuple[Indices, Floats]:
    """Return the first row and the step of each run of like steps that counts as a schedule."""
    edges = np.concatenate([[0], np.flatnonzero(breaks) + 1, [len(t) - 1]])
    starts = edges[:-1]
    counts = np.diff(edges)
    steps = np.diff(t[edges]) / counts
    steps[np.abs(steps - usual) <= NEARLY_USUAL * usual] = usual
    keep = counts >= RUN
    keep[[0, -1]] |= counts[[0, -1]] >= 2
    if not keep.any():
        return np.zeros(1, dtype=np.intp), np.array([usual])
    if not keep[steps == usual].any() and counts[steps == usual].sum() > len(t) / 4:
        keep |= steps == usual
    # Where many rows are missing, a few double steps in a row come about by chance.
    chance = counts[~keep & (steps > factor * usual)].sum() / len(t)
    starts = starts[keep]
    counts = counts[keep]
    steps = steps[keep]
    by_chance = (steps > factor * usual) & (len(t) * chance**counts > UNLIKELY)
    by_chance &= len(t) > FEWEST_FOR_CHANCE
    brief = (counts < BRIEF) & (np.abs(steps - 2 * usual) <= ALIKE * usual)
    by_chance[1:-1] |= brief[1:-1] & (steps[:-2] == usual) & (steps[2:] == usual)
    if by_chance.all():
        return starts, steps
    return starts[~by_chance], steps[~by_chance]


def _median_beside(d: Floats, rows: Indices, side: int) -> Floats:
    """Return the median of the nine steps on one side of each row, mirrored at the log's ends."""
    last = len(d) - 1
    beside = np.abs(rows[:, None] + side * np.arange(1, 10))
    return np.median(d[np.clip(last - np.abs(last - beside), 0, last)], axis=1)


def _describe(steps: Floats) -> str:
    changes = np.flatnonzero(np.abs(np.diff(steps)) > ALIKE * steps[1:]) + 1
    if len(changes) == 0:
        return f"The step is {duration_text(float(np.median(steps)))}."
    if len(changes) > 3:
        return (
            f"The step changes {len(changes):,} times, between {duration_text(steps.min())} "
            f"and {duration_text(steps.max())}."
        )
    later = ", then ".join(duration_text(step) for step in steps[changes])
    return f"The step changes: {duration_text(steps[0])}, then {later}."
