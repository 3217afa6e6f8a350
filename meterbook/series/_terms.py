"""What a meter's errors, and the unknown flow between its readings, contribute to a total."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from helpers.errors import InputError, unmasked
from helpers.uncertainty import K95
from meterbook.series._clock import ALIKE, DAY, GAP, HOUR, Flags, Floats, blocks, shifted, thinned
from meterbook.series._record import Record

SHARED = math.inf

# The harmonics of a daily pattern fall as 1/f if it has jumps and as 1/f² if it has only corners.
# Our choice lies midway.
DECAY = 1.5
MOST_A_DAY = 288  # readings more frequent than every five minutes have no daily bias to speak of
FEWEST_DAYS = 3  # the days of readings from which that bias is estimated
DIVIDES_DAY = 0.01  # how nearly a whole number of steps must make a day
FEWEST_THINNED = 10  # the readings of the thinned series that tell a random walk from noise
NOISE_SAMPLE = 200_000  # about this many readings give the mean square of the stated noise


@dataclass(frozen=True)
class ErrorTerm:
    """One source of error in the readings, as a standard uncertainty.

    The errors of readings at times tᵢ and tⱼ have the correlation exp(−|tᵢ − tⱼ|/τ). With eᵢ the
    size of the error and Δtᵢ the time for which reading i counts, the term adds
    Σᵢ Σⱼ eᵢ Δtᵢ eⱼ Δtⱼ rᵢⱼ to the variance of a total (JCGM 100, 5.2.2). That is for spot
    readings. In a mean, a volume or a gap the error averages out within the step too, so the sums
    become integrals, and the result does not depend on the step.

    Attributes:
        name: Its row in the budget.
        relative: As a fraction of the flow. It changes sign with the flow, as a scale error does.
        absolute: In m³/s: one number, or a signed number for each reading. One number adds to
            the size of ``relative``, whichever way the water runs.
        volume: In m³, for each volume that is read or each reading of a register. A register's
            cancel from one step to the next, leaving those at the two ends.
        correlation_time: τ in seconds: 0 for independent errors, ``SHARED`` (infinite) for one
            error that all readings share. Unless it is 0, the error extends over filled gaps.

    >>> ErrorTerm("systematic", relative=0.01, correlation_time=SHARED).correlation_time
    inf
    """

    name: str
    _: KW_ONLY
    relative: float = 0.0
    absolute: ArrayLike = 0.0
    volume: float = 0.0
    correlation_time: float = 0.0

    def __post_init__(self) -> None:
        sizes: dict[str, Any] = {"relative": self.relative, "volume": self.volume}
        if np.ndim(self.absolute) == 0:
            sizes["absolute"] = self.absolute
        check_error(self.name, self.correlation_time, **sizes)


def check_error(name: str, correlation_time: float, **sizes: float) -> None:
    """Refuse an error's size that is negative or infinite, and a negative correlation time."""
    for key, size in sizes.items():
        if not 0 <= size < math.inf:
            raise InputError(f"Error {name!r}: {key} is {size}. Give finite sizes of 0 or more.")
    if not correlation_time >= 0:
        raise InputError(f"Error {name!r}: correlation_time is {correlation_time}. Give 0 or more.")


@dataclass(frozen=True)
class Filled:
    """The filled parts of a period: their middles and lengths in s, and their volumes in m³."""

    middle: Floats
    seconds: Floats
    volume: Floats


NOTHING_FILLED = Filled(np.empty(0), np.empty(0), np.empty(0))


def one_way(
    interval: tuple[float, float], measured: float, u: float, flow: Floats
) -> tuple[float, float]:
    """Cut an interval off where the unmeasured part would have to run against all of ``flow``.

    ``u`` is the standard uncertainty of the measured volume alone.

    >>> one_way((-500.0, 900.0), 100.0, 0.0, np.array([0.0, 2.0]))
    (100.0, 900.0)
    """
    low, high = interval
    if not (flow < 0).any():
        return max(low, measured - K95 * u), high
    if not (flow > 0).any():
        return low, min(high, measured + K95 * u)
    return interval


class BoundTerm:
    """An error term laid over the stretches of one record."""

    def __init__(self, term: ErrorTerm, record: Record) -> None:
        self.term = term
        self.record = record
        self.spot = record.method.spot
        count = len(record.used)
        register = record.method.kind == "register"
        self.adds = bool(term.relative) and np.ndim(term.absolute) == 0
        self.read_off = term.volume if register else 0.0
        absolute = unmasked(term.absolute)
        if absolute.ndim:
            if absolute.shape != (count,) or not np.isfinite(absolute[record.rows]).all():
                raise InputError(
                    f"Error {term.name!r}: absolute needs a finite number for each of the "
                    f"{count:,} readings, apart from the missing ones."
                )
            absolute = absolute[record.rows]
        if term.volume and not register:
            absolute = absolute + term.volume / record.length
        self.absolute = absolute
        if absolute.ndim and term.correlation_time > 0:
            # In a gap, what goes with the flow follows the fill, and the rest follows the flanks.
            centred = record.value - record.value.mean()
            spread = float(centred @ centred)
            steady = np.ptp(record.value) <= 1e-9 * np.abs(record.value).max()
            self.slope = 0.0 if steady else float(centred @ absolute) / spread
            self.rest = np.append(0.0, np.cumsum(absolute - self.slope * record.value))

    def sizes(self, part: slice) -> Floats:
        """Return the signed size of the error of each reading, in m³/s."""
        absolute = self.absolute[part] if self.absolute.ndim else self.absolute
        return self._sum(self.term.relative * self.record.value[part], absolute)

    def _sum(self, relative: Floats, absolute: Floats) -> Floats:
        if self.adds:
            absolute = np.copysign(absolute, relative)
        return relative + absolute

    def contribution(self, part: slice, seconds: Floats, filled: Filled) -> float:
        """Return the standard uncertainty in m³ that the term gives. A shared term's is signed."""
        tau = self.term.correlation_time
        pieces = (self.sizes(shifted(x, part.start)) * seconds[x] for x in blocks(len(seconds)))
        if tau == SHARED and self.adds and not self.absolute.ndim:
            # Summed apart, so that the absolute part cannot cancel in a flow that turns.
            volume = seconds @ self.record.value[part] + filled.volume.sum()
            time = seconds.sum() + filled.seconds.sum()
            return float(self._sum(self.term.relative * volume, self.absolute * time))
        if tau == SHARED:
            return float(sum(piece.sum() for piece in pieces) + self._over_gaps(filled).sum())
        ends = self._read_off(part, seconds) if self.read_off else 0.0
        if tau == 0:
            return math.sqrt(sum(piece @ piece for piece in pieces) + ends)
        return math.sqrt(self._wandering(part, seconds, filled) + ends)

    def _wandering(self, part: slice, seconds: Floats, filled: Filled) -> float:
        """Return the variance from an error whose correlation time is neither 0 nor infinite."""
        tau = self.term.correlation_time
        if self.spot:
            width = np.zeros(len(seconds))
            middle = self.record.start[part] + self.record.steps.usual / 2
        else:
            width = seconds
            middle = self.record.start[part] + seconds / 2
        where = middle.searchsorted(filled.middle)
        errors = np.insert(self.sizes(part) * seconds, where, self._over_gaps(filled))
        middle, width = np.insert([middle, width], where, [filled.middle, filled.seconds], axis=1)
        # exp(−|s − t|/τ), integrated over each step of length x τ: with itself, and from its edge.
        x = np.maximum(width / tau, 1e-100)
        within = np.where(x < 1e-5, 1 - x / 3, 2 * (x + np.expm1(-x)) / x**2)
        edge = -np.expm1(-x) / x
        link = np.exp(-np.maximum(np.diff(middle) - (width[1:] + width[:-1]) / 2, 0) / tau)
        variance = chain_variance(errors * edge, link, np.exp(-x)) + errors**2 @ (within - edge**2)
        return float(variance)

    def _over_gaps(self, filled: Filled) -> Floats:
        if self.absolute.ndim == 0:
            return self._sum(self.term.relative * filled.volume, self.absolute * filled.seconds)
        row = self.record.start.searchsorted(filled.middle)
        reach = np.ceil(filled.seconds / self.record.steps.usual).astype(np.intp)
        low, high = np.maximum(row - reach, 0), np.minimum(row + reach, len(self.absolute))
        rest = (self.rest[high] - self.rest[low]) / (high - low)
        return (self.term.relative + self.slope) * filled.volume + rest * filled.seconds

    def _read_off(self, part: slice, seconds: Floats) -> float:
        """Return the variance from reading a register: each reading ends a step and starts one."""
        share = seconds / self.record.length[part]
        cancelled = (share[:-1] * share[1:]) @ self.record.joined[part][:-1]
        return max(2 * self.read_off**2 * float(share @ share - cancelled), 0.0)


def chain_variance(u: Floats, link: Floats, across: Floats | None = None) -> float:
    """Return Σᵢ Σⱼ uᵢ uⱼ rᵢⱼ, where rᵢⱼ is the product of the links between i and j.

    A path that passes through an element is also multiplied by its ``across``, by default 1.

    Exponential correlation on any time steps has this form. Neighbouring blocks are merged in
    pairs, each keeping its sum as seen from either side, so the work is linear in ``len(u)``.

    >>> chain_variance(np.ones(3), np.array([0.5, 0.5]))
    5.5
    """
    variance = float(u @ u)
    from_left = from_right = u
    if across is None:
        across = np.ones(len(u))
    while len(across) > 1:
        if len(across) % 2:
            from_left, from_right, across, link = (
                np.append(x, 0.0) for x in (from_left, from_right, across, link)
            )
        join = link[::2]
        variance += 2 * float((from_right[::2] * join) @ from_left[1::2])
        from_left = from_left[::2] + across[::2] * join * from_left[1::2]
        from_right = from_right[1::2] + across[1::2] * join * from_right[::2]
        across = across[::2] * join * across[1::2]
        link = link[1::2]
    return max(variance, 0.0)


@dataclass(frozen=True)
class SpotSampling:
    """The sampling error of spot readings, in three parts: scatter, daily bias and lag.

    Attributes:
        flow: The readings, in m³/s.
        off: For each reading, how far it lies off its neighbours' line, in m³/s.
        share: The variance of a step's mean flow about its reading, as a multiple of off².
        daily: The standard uncertainty, in m³/s, of a bias that comes from reading a daily
            pattern at the same times every day. It does not average out.
        runs_on: Whether the flow runs on from each reading to the next. Holding a reading then
            misses half the change. None for the trapezoid rule, which does not.
        at_end: Whether a reading is held backwards.
    """

    flow: Floats
    off: Floats
    share: float
    daily: float
    runs_on: Flags | None
    at_end: bool

    def variance(self, part: slice, seconds: Floats) -> float:
        """Return the variance of the volume, in m⁶, for readings that count for these seconds."""
        pieces = (seconds[x] * self.off[part][x] for x in blocks(len(seconds)))
        scatter = self.share * sum(piece @ piece for piece in pieces)
        lag = 0.0
        if self.runs_on is not None:
            first, stop = part.start, part.stop
            if self.at_end:  # the change that a reading misses is the one before it
                first, stop = first - 1, stop - 1
            for x in blocks(min(stop, len(self.flow) - 1), max(first, 0)):
                change = (self.flow[shifted(x, 1)] - self.flow[x]) * self.runs_on[x]
                lag += float(seconds[shifted(x, -first)] @ change) / 2
        return float(scatter + (self.daily * seconds.sum()) ** 2 + lag**2)


def _spot_sampling(record: Record, stated: float, *, filled: bool) -> SpotSampling:
    """Estimate the sampling error from how far each reading lies off its neighbours' line.

    The flow is taken as noise of variance σ² plus a random walk of variance s² a step. The mean
    square of those departures is then 3σ²/2 + s²/2, and 3σ²/2 + s² once the series is thinned to
    every second reading, while a step's mean flow has the variance σ² + s²/12. ``stated`` is the
    variance of the meter's own random error, which is in the budget already and is taken out.
    """
    q = record.value
    joined = record.joined
    at_end = record.method.stamp == "end"
    runs_on = None if record.sloped else joined | filled
    inner = joined[:-2] & joined[1:-1]
    if not inner.any():
        return SpotSampling(q, np.ones(len(q)), max(q.var() - stated, 0.0), 0.0, runs_on, at_end)
    off = np.zeros(len(q))
    for part in blocks(len(inner)):
        np.multiply(_off_line(record, part, 1), inner[part], out=off[shifted(part, 1)])
    near = far = float(off @ off / np.count_nonzero(inner))
    off[np.concatenate([[True], ~inner, [True]])] = np.sqrt(near)
    wide = inner[:-2] & inner[2:]
    count = np.count_nonzero(wide)
    if count >= FEWEST_THINNED:
        pieces = (_off_line(record, part, 2) * wide[part] for part in blocks(len(wide)))
        far = float(sum(piece @ piece for piece in pieces) / count)
    rough = max(near - 1.5 * stated, 0.0)
    walk = min(max(2 * (far - near), 0.0), 2 * rough)
    noise = (rough - walk / 2) / 1.5
    share = (noise + walk / 12) / near if near > 0 else 0.0
    daily = _daily_bias(record, off[1:-1], inner)
    return SpotSampling(q, off, share, daily, runs_on, at_end)


def _off_line(record: Record, left: slice, k: int) -> Floats:
    """Return the readings k rows on, less the straight line from these to those 2k rows on."""
    t = record.start
    q = record.value
    middle = shifted(left, k)
    right = shifted(left, 2 * k)
    along = (t[middle] - t[left]) / (t[right] - t[left])
    return q[middle] - q[left] - along * (q[right] - q[left])


def _daily_bias(record: Record, off: Floats, inner: Flags) -> float:
    """Return the likely size, in m³/s, of the daily harmonic that the readings mistake for a mean.

    With N readings a day that is harmonic N, which cannot be seen. It is extrapolated from the
    highest octave that can, harmonics N/4 to N/2, after taking out their sampling noise.
    """
    step = record.steps.usual
    count = round(DAY / step)
    divides_day = abs(count * step / DAY - 1) <= DIVIDES_DAY
    if not (record.steps.regular and divides_day and 2 <= count <= MOST_A_DAY):
        return 0.0
    use = inner & (np.abs(record.length[1:-1] - step) < ALIKE * step)
    if use.sum() < FEWEST_DAYS * count:
        return 0.0
    t = record.start[1:-1][use]
    off = off[use]
    t = record.clock.wall(t) if step <= HOUR else t
    slot = np.rint((t - t[0]) * count / DAY).astype(np.intp) % count
    profile = np.bincount(slot, off, count) / np.maximum(np.bincount(slot, minlength=count), 1)
    harmonic = np.arange(count // 4 + 1, count // 2 + 1)
    gain = 1 - np.cos(2 * np.pi * harmonic / count)
    power = np.abs(np.fft.rfft(profile)[harmonic] / count / gain) ** 2
    power -= np.var(off - profile[slot]) / 1.5 / len(off)
    return float(np.sqrt(max(2 * np.mean(power * (harmonic / count) ** (2 * DECAY)), 0.0)))


@dataclass(frozen=True)
class EdgeSampling:
    """The sampling error of interval means, which arises only where a period cuts an interval.

    The interval's volume is shared out by time. If the mean flows of the two parts differ by δ,
    the error is f (1 − f) δ Δt. For δ we take the root mean square change between neighbouring
    intervals, and across a register's missing readings that between any two.
    """

    record: Record
    neighbours: float
    any_two: float

    def variance(self, part: slice, seconds: Floats) -> float:
        """Return the variance of the volume, in m⁶, for readings that count for these seconds."""
        variance = 0.0
        ends = {0, len(seconds) - 1} if len(seconds) else set()
        for i in ends:
            length = self.record.length[part][i]
            long = length > GAP * self.record.steps.usual
            change = max(self.any_two, self.neighbours) if long else self.neighbours
            variance += float(seconds[i] * (1 - seconds[i] / length)) ** 2 * change
        return variance


Sampling = SpotSampling | EdgeSampling


def sampling(record: Record, terms: list[BoundTerm], *, filled: bool) -> Sampling:
    """Estimate the error that comes from the unknown flow between readings, or within a step."""
    q = record.value
    if record.method.spot:
        sample = thinned(len(q), NOISE_SAMPLE)
        independent = (x.sizes(sample) for x in terms if x.term.correlation_time == 0)
        stated = sum(float(sizes @ sizes) / len(sizes) for sizes in independent)
        return _spot_sampling(record, stated, filled=filled)
    if record.silence == "unchanged":
        return EdgeSampling(record, 0.0, 0.0)
    if len(q) < 3:
        return EdgeSampling(record, float(np.mean(q**2)), 0.0)
    return EdgeSampling(record, float(np.mean(np.diff(q) ** 2)), 2 * float(q.var()))
