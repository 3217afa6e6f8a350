"""Velocities that the sensor failed to give, estimated from the depths that were still read.

1. Find the velocity that is usual at each depth (``rating``).
2. Predict each tenth of the known record from the other nine. The misses give the scatter at each
   depth (``_scatter``), and how long a departure from the usual velocity lasts (``_correlation``).
3. In a drop-out take the usual velocity, plus the best linear share of the departures of the known
   readings on either side (``_from_flanks``). Where the record is too short to show how long a
   departure lasts, the usual velocity stands alone and its error is shared by all.
4. Trust a flank less if its depth is different or its departure is wild, and add an error for a
   depth outside those that were seen (``estimate``).
5. The error of a volume is then a weighted sum of correlated departures, widened by Student's t
   where the log holds few stretches as long as the drop-out (``Estimate.uncertainty``).

Manning's power apart, the constants are our own choice. They were tried as a whole, by hiding
velocities in simulated logs and in one real sewer's (tests/meterbook/series/test_dropouts.py).
"""

from dataclasses import dataclass

import numpy as np

from helpers.uncertainty import coverage_factor
from meterbook.series._clock import Flags, Floats, Indices

FEWEST = 10  # moving readings from which a velocity is estimated at all; also those to a bin
_BINS = 30  # the most bins of depth
_FOLDS = 10  # the parts of the record that are predicted in turn
_LEAST_VARIANCE = 0.25  # of the whole record's, for a bin whose few readings happen to fit well
_CLOSEST = 0.999  # no two readings are taken as more alike than this
_WILD = 3.0  # standard deviations, beyond which a flank may be the sensor failing
_LEAST_DOF = 2.0  # Student's t is held at 4.3, however few the stretches to learn from
_SHALLOWEST = 0.001  # the quantile that stands for the least depth at which water moves
_JITTER = 0.25  # a step within this fraction of the usual one counts as that
_LONGEST = 2**20  # ticks in a log, unless it has a quarter as many readings; bounds the memory
_MANNING = 2 / 3  # Manning's law: in a shallow stream the velocity grows as this power of the depth
_TURNING = 2  # the most zeros in a row that are taken for the turn of the flow
_STRAY = 2  # the most readings in a row that are taken for the twitch of a dead sensor,
_DEAD = 6  # which is stuck for this many on either side
_FEWEST_FOR_MEMORY = 10 * FEWEST  # known readings from which we learn how long a departure lasts,
_FEWEST_REPEATS = 2  # if the longest drop-out fits into them this many times


def stretches(flags: Flags) -> tuple[Indices, Indices]:
    """Return where each run of true values starts, and the index after its end."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def ticks(seconds: Floats) -> Indices:
    """Return the time of each reading in the log's usual steps, counted from the first.

    A step that is nearly the usual one counts as exactly that, so a clock's jitter does no harm.
    """
    steps = np.diff(seconds)
    if steps.size:
        usual = np.quantile(steps, 0.5, method="lower")
        steps = steps / usual
        steps[np.abs(steps - 1) < _JITTER] = 1.0
        # Shorten the longest gaps, across which nothing is remembered, until the count is modest.
        while steps.sum() > max(_LONGEST, 4 * steps.size):
            steps = np.minimum(steps, steps.max() / 2)
    return np.append(0, np.cumsum(steps) + 1e-6).astype(np.intp)


def stuck_at_zero(water: Floats, velocity: Floats) -> Flags:
    """Return the zero velocities that the depth of water contradicts.

    A zero is a fault if the sensor has seen water move at that depth or less, or if that holds for
    most of its run. One or two zeros between velocities of opposite sign are the turn of the flow.
    """
    zero = (water > 0) & (velocity == 0)
    moving = (water > 0) & (np.abs(velocity) > 0)
    if not (zero.any() and moving.any()):
        return np.zeros(water.shape, bool)
    deep = zero & (water >= np.quantile(water[moving], _SHALLOWEST, method="lower"))
    first, after = stretches(zero)
    count = np.append(0, np.cumsum(deep))
    padded = np.pad(velocity, 1)
    turning = (padded[first] * padded[after + 1] < 0) & (after - first <= _TURNING)
    mostly = 2 * (count[after] - count[first]) > after - first
    stuck = np.zeros(water.shape, bool)
    stuck[zero] = (deep[zero] | mostly.repeat(after - first)) & ~turning.repeat(after - first)
    return stuck


def strays(stuck: Flags, known: Flags) -> Flags:
    """Return the rare, lone velocities amid a long run of false zeros, which are no more true."""
    first, after = stretches(stuck)
    dead = after - first >= _DEAD
    between = dead[:-1] & dead[1:] & (first[1:] - after[:-1] <= _STRAY)
    found = np.zeros(stuck.shape, bool)
    for start, stop in zip(after[:-1][between], first[1:][between], strict=True):
        found[start:stop] = known[start:stop]
    rare = FEWEST * found.sum() <= known.sum()  # else they may be a pump's short runs
    return found & rare


def rating(known_depth: Floats, known_velocity: Floats, depth: Floats) -> Floats:
    """Return the velocity that is usual at each depth: bin means, joined by straight lines.

    Half of the bins' edges are quantiles and half are evenly spaced, so that the few readings of a
    storm have bins of their own. Above the last mean the velocity is held, and below the first it
    follows Manning's law down to zero.
    """
    depths, velocities = _bin_means(known_depth, known_velocity)
    return np.interp(depth, depths, velocities) * np.minimum(depth / depths[0], 1) ** _MANNING


def _bin_means(depth: Floats, value: Floats) -> tuple[Floats, Floats]:
    steps = np.linspace(0, 1, min(_BINS, depth.size // FEWEST) // 2 + 2)[1:-1]
    edges = np.union1d(np.quantile(depth, steps), depth.min() + steps * np.ptp(depth))
    bins = np.searchsorted(edges, depth)
    count = np.bincount(bins)
    used = count > 0
    depths, values = (np.bincount(bins, x)[used] / count[used] for x in (depth, value))
    return depths, values


def _lagged_products(series: Floats) -> Floats:
    """Return Σ xᵢ xᵢ₊ₖ for every lag k."""
    size = 2 ** (2 * series.size - 1).bit_length()  # a power of two, long enough not to wrap
    return np.fft.irfft(np.abs(np.fft.rfft(series, size)) ** 2, size)[: series.size]


@dataclass(frozen=True)
class Estimate:
    """Estimated velocities and their errors, in m/s. Every array is zero outside the drop-outs.

    A velocity departs from the usual one at its depth, and the departure lasts for a while. So the
    estimate is the usual velocity plus a part of the departures on either side of the drop-out.

    Attributes:
        velocity: The estimate.
        u: Its standard uncertainty.
        scatter: The standard deviation of the departures at the reading's depth.
        moved: A further standard uncertainty, shared within one drop-out, for a depth that has
            moved away from those of the flanks, or for a flank that may be faulty.
        beyond: A shared standard uncertainty, for a depth outside those that were seen.
        flanks: The rows of the known readings before and after.
        parts: The part of each flank's departure that is taken over.
        clock: The time of each reading, in ticks.
        correlation: That of the departures, by lag in ticks.
        dof: The degrees of freedom of a variance.
    """

    velocity: Floats
    u: Floats
    scatter: Floats
    moved: Floats
    beyond: Floats
    flanks: Indices
    parts: Floats
    clock: Indices
    correlation: Floats
    dof: float

    def uncertainty(self, rows: Indices, weights: Floats) -> float:
        """Return the 95 % limit of the error of Σ weights × velocity[rows], divided by 1.96."""
        sizes = weights * self.scatter[rows]
        # The error is a weighted sum of departures: those that were missed, less those taken over.
        where = self.clock[np.concatenate([rows, *self.flanks[:, rows]])]
        terms = np.bincount(where - where.min(), np.append(sizes, -sizes * self.parts[:, rows]))
        products = _lagged_products(terms.astype(float))
        variance = 2 * products @ self.correlation[: terms.size] - products[0]
        variance = max(variance, (1 - self.correlation[1]) * sizes @ sizes)
        before = self.flanks[0, rows]
        moved = np.bincount(before - before.min(), weights * self.moved[rows])
        variance += moved @ moved
        variance *= (coverage_factor(0.95, self.dof) / coverage_factor(0.95)) ** 2
        return float(np.sqrt(variance + (weights @ self.beyond[rows]) ** 2))


def estimate(
    water: Floats, velocity: Floats, known: Flags, wanted: Flags, clock: Indices
) -> Estimate:
    """Estimate the wanted velocities from the known ones, and learn the error by masking."""
    depth = water[known]
    speed = velocity[known]
    at = water[wanted]
    misses, depths, squares = _scatter(depth, speed)
    spread = np.sqrt(np.interp(depth, depths, squares))
    spread[spread == 0] = 1.0

    value, u, scatter, moved, beyond, departure = np.zeros((6, water.size))
    scatter[wanted] = np.sqrt(np.interp(at, depths, squares))
    nearest = np.clip(at, depth.min(), depth.max())
    beyond[wanted] = np.abs(rating(depth, speed, nearest) * ((at / nearest) ** _MANNING - 1))
    departure[known] = (speed - rating(depth, speed, depth)) / spread

    first, after = stretches(wanted)
    repeats = depth.size / (after - first).max()  # how often the longest fits into what is known
    flanks = np.zeros((2, water.size), np.intp)
    parts = np.zeros((2, water.size))
    flanks[:, wanted] = np.flatnonzero(wanted)
    correlation = np.ones(clock[-1] + 2)
    left = np.ones(at.size)
    if repeats >= _FEWEST_REPEATS and depth.size >= _FEWEST_FOR_MEMORY:
        correlation = _correlation(misses / spread, clock[known], correlation.size)
        flanks[:, wanted], parts[:, wanted], left = _from_flanks(known, wanted, clock, correlation)
        # Beside a gap, what is guessed is a longer stretch, of which the log has fewer examples.
        reach = np.abs(clock[flanks[:, wanted]] - clock[wanted]).min(axis=0).max()
        repeats = min(repeats, depth.size / np.clip(reach, 1, np.count_nonzero(correlation)))
    # A departure says little about another depth, as when a storm backs the water up. We take the
    # two to be unrelated once the depths differ by a factor of about e.
    kept = np.exp(-(np.log(water[flanks[:, wanted]] / at) ** 2) / 2)
    moved[wanted] = scatter[wanted] * np.sqrt(np.sum(parts[:, wanted] * (1 - kept**2), axis=0))
    parts[:, wanted] *= kept
    # A wild reading beside a drop-out may be the sensor failing, or real. What is wild about it
    # goes into the uncertainty, and not into the estimate.
    tame = np.clip(departure, -_WILD, _WILD)
    moved = np.hypot(moved, scatter * np.sum(parts * np.abs(departure - tame)[flanks], axis=0))
    value[wanted] = rating(depth, speed, at)
    value += scatter * np.sum(parts * tame[flanks], axis=0)
    u[wanted] = np.sqrt(scatter[wanted] ** 2 * left + moved[wanted] ** 2 + beyond[wanted] ** 2)
    dof = max(repeats - 1, _LEAST_DOF)
    return Estimate(value, u, scatter, moved, beyond, flanks, parts, clock, correlation, dof)


def _scatter(depth: Floats, speed: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each reading's miss when it is masked, and the bins' depths and mean square misses."""
    misses = np.empty(depth.size)
    for fold in np.array_split(np.arange(depth.size), _FOLDS):
        others = np.delete(depth, fold), np.delete(speed, fold)
        misses[fold] = speed[fold] - rating(*others, depth[fold])
    depths, squares = _bin_means(depth, misses**2)
    return misses, depths, np.maximum(squares, _LEAST_VARIANCE * np.mean(misses**2))


def _correlation(departures: Floats, when: Indices, span: int) -> Floats:
    """Return the correlation of the departures by lag, never rising and never negative."""
    series, known = np.zeros((2, span))
    when, first = np.unique(when, return_index=True)
    series[when] = departures[first]
    known[when] = 1.0
    pairs = _lagged_products(known)
    lags = np.flatnonzero(pairs > min(FEWEST, when.size - 1) + 0.5)
    # Half the mean squared difference, which a few large departures at the ends cannot spoil.
    crossed = _lagged_products(series**2 + known) - _lagged_products(series**2) - pairs
    halved = (crossed / 2 - _lagged_products(series))[lags] / pairs[lags]
    seen = 1 - halved / (np.mean(departures**2) or 1.0)
    correlation = np.clip(np.interp(np.arange(span), lags, seen), 0.0, _CLOSEST)
    correlation[0] = 1.0
    return np.minimum.accumulate(correlation)


def _from_flanks(
    known: Flags, wanted: Flags, clock: Indices, correlation: Floats
) -> tuple[Indices, Floats, Floats]:
    """Return each wanted row's two flanks, their best linear weights, and the variance left."""
    rows = np.flatnonzero(wanted)
    seen = np.flatnonzero(known)
    following = seen.searchsorted(rows)
    flanks = seen[np.clip([following - 1, following], 0, seen.size - 1)]
    before, after = clock[flanks]
    near = correlation[np.abs(clock[flanks] - clock[rows])]
    across = correlation[after - before]  # 1 at an end of the log, which has one flank
    apart = np.minimum(across, _CLOSEST)
    parts = np.maximum((near - apart * near[::-1]) / (1 - apart**2), 0.0)
    parts /= np.maximum(parts.sum(axis=0), 1.0)
    left = 1 + np.sum(parts * (parts - 2 * near), axis=0) + 2 * parts.prod(axis=0) * across
    return flanks, parts, np.maximum(left, 1 - correlation[1])
