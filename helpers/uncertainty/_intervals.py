"""What the trials say: their moments and coverage intervals, and the numerical error of each.

The trials may number 10⁹, so they are read in blocks, and only their tails are sorted.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from helpers._display import Displayable, Table
from helpers.errors import InputError
from helpers.uncertainty._checks import Array, probability
from helpers.uncertainty._rounding import format_interval, format_value, number_table

_BLOCK = 2**16  # trials whose temporaries fit in the cache

# The screen for heavy tails is our own, and only ever adds a warning. Distances are in units of u.
_FAR = 7  # nothing is screened unless a trial lies this far out: 3 normal trials in 10¹² do
_LONG_TAIL = 6  # a side that ends nearer than this is passed over
_ONE_TRIAL_SHARE = 0.05  # of the variance: more than one trial should hold
_ONE_TRIAL_SQUARE = 150  # about 12², so that a short run, where each trial holds much, passes


def blocks(y: Array) -> Iterator[Array]:
    """Yield the trials in pieces whose temporaries fit in the cache."""
    return (y[start : start + _BLOCK] for start in range(0, y.size, _BLOCK))


def mean_and_deviation(y: Array) -> tuple[float, float]:
    """Return ȳ and u = √(Σ(y − ȳ)²/(M − 1)) (JCGM 101, 7.6), in two passes safe at any scale."""
    origin = float(y[0])
    reach = max(float(y.max()) - origin, origin - float(y.min()))
    if reach == 0:
        return origin, 0.0
    if reach > 1e300:
        raise InputError("The model's results overflow floating point. Use larger units.")
    mean = origin + math.fsum(np.sum(block - origin) / y.size for block in blocks(y))
    squares = 0.0
    for block in blocks(y):
        scaled = block - mean
        scaled /= reach
        squares += float(np.einsum("i,i", scaled, scaled))
    return mean, reach * math.sqrt(squares / (y.size - 1))


def tails(y: Array, count: int) -> tuple[Array, Array]:
    """Return the ``count`` lowest and the ``count`` highest trials, each in ascending order.

    A pilot sample gives two thresholds that almost surely enclose the tails, and only the trials
    beyond them are sorted. Should a threshold fall short, everything is sorted.
    """
    pilot = np.sort(y[: _BLOCK // 4])
    expected = pilot.size * count / y.size
    rank = int(expected + 6 * math.sqrt(expected) + 6)  # six standard deviations to spare
    if y.size > pilot.size and rank < pilot.size // 3:
        low, high = pilot[rank], pilot[-1 - rank]
        below = np.concatenate([np.compress(block < low, block) for block in blocks(y)])
        above = np.concatenate([np.compress(block > high, block) for block in blocks(y)])
        if below.size < count <= np.count_nonzero(y <= low):  # ties at the threshold
            below = np.append(below, np.full(count - below.size, low))
        if above.size < count <= np.count_nonzero(y >= high):
            above = np.append(above, np.full(count - above.size, high))
        if min(below.size, above.size) >= count:
            below.sort()
            above.sort()
            return below[:count], above[-count:]
    ordered = pilot if y.size == pilot.size else np.sort(y)
    return ordered[:count], ordered[-count:]


def excluded(trials: int, p: float) -> int:
    """Return M − q, the number of intervals [y(r), y(r + q)] that cover p (JCGM 101, 7.7)."""
    p = probability(p)
    count = trials - int(p * trials + 0.5)
    if not 2 <= count < trials:
        raise InputError(
            f"{trials:,} trials are too few for an interval with p = {p:.10g}. "
            f"Use at least {math.ceil(100 / min(p, 1 - p)):,}."
        )
    return count


def coverage_interval(y: Array, p: float, shortest: bool = False) -> tuple[float, float]:
    """Return the probabilistically symmetric or the shortest interval (JCGM 101, 7.7.2)."""
    count = excluded(y.size, p)
    low, high = tails(y, count)
    r = int(np.argmin(high - low)) if shortest else (count + 1) // 2 - 1
    return float(low[r]), float(high[r])


def interval_scale(interval: tuple[float, float], u: float) -> float:
    """Return the uncertainty by which to round an interval: u, unless heavy tails inflate it."""
    return min(u, (interval[1] - interval[0]) / 2) or u


def heavy_tailed(y: Array, mean: float, u: float) -> bool:
    """Return whether the variance rests on a few extreme trials, and so may not exist.

    Either one trial holds a twentieth of it, or a tail falls off like a power whose exponent, by
    Hill's estimator, is not clearly above 2. No test on a finite sample finds every such case.
    """
    farthest = max(float(y.max()) - mean, mean - float(y.min())) / u if u else 0.0
    if farthest < _FAR:
        return False
    count = math.isqrt(y.size)
    low, high = tails(y, count + 1)
    median = np.median(y[:_BLOCK])
    for tail in (median - low[::-1], high - median):
        if tail[-1] < _LONG_TAIL * u or tail[-1] == tail[-2]:  # short, or ends at a bound
            continue
        if (tail[-1] / u) ** 2 > max(_ONE_TRIAL_SHARE * y.size, _ONE_TRIAL_SQUARE):
            return True
        # Hill's mean logarithm estimates 1/exponent, to a relative standard error of 1/√count.
        if tail[0] > 0 and np.mean(np.log(tail[1:] / tail[0])) > 0.5 * (1 - 2 / math.sqrt(count)):
            return True
    return False


@dataclass(frozen=True, eq=False)
class NumericalError:
    """The standard errors of a Monte Carlo result that come from its finite number of trials M.

    They are not measurement uncertainty, and more trials reduce them. Those of the moments are
    large-sample formulae, which are optimistic where the tails are heavy.

    Attributes:
        value: Of the mean, u/√M, in the output's unit.
        u: Of the standard uncertainty, u·√((κ + 2)/(4M)) for an excess kurtosis κ.
        skewness: Of the skewness; √(6/M) for a normal output.
        kurtosis: Of the excess kurtosis; √(24/M) for a normal output.

    >>> from helpers.uncertainty import Normal, monte_carlo
    >>> error = monte_carlo(lambda x: x, {"x": Normal(0, 1)}, seed=1).numerical_error
    >>> round(error.value, 4), round(error.u, 4), round(error.interval()[0], 3)
    (0.001, 0.0007, 0.003)
    """

    value: float
    u: float
    skewness: float
    kurtosis: float
    _samples: Array = field(repr=False)

    def interval(self, p: float = 0.95, *, shortest: bool = False) -> tuple[float, float]:
        """Return the standard errors of the two ends of a coverage interval.

        For the symmetric interval they follow from the binomial scatter of a quantile's rank. The
        ends of the shortest settle only as the cube root of M; their errors are scaled from the
        scatter between batches by that law, and are a rougher guide.
        """
        y = self._samples
        count = excluded(y.size, p)
        if shortest:
            batches = min(32, count // 2)
            if batches < 2:
                return math.inf, math.inf
            parts = np.array_split(y, batches)
            ends = np.array([coverage_interval(part, p, shortest=True) for part in parts])
            low, high = (math.hypot(*end) for end in (ends - ends.mean(axis=0)).T)
            divisor = math.sqrt(batches - 1) * batches ** (1 / 3)
            return low / divisor, high / divisor
        rank = count // 2
        scatter = math.sqrt(rank * (1 - rank / y.size))
        first, last = max(0, rank - round(2 * scatter)), min(count - 1, rank + round(2 * scatter))
        lowest, highest = tails(y, last + 1)
        per_rank = scatter / (last - first)
        return (
            float(lowest[last] - lowest[first]) * per_rank,
            float(highest[-1 - first] - highest[0]) * per_rank,
        )


@dataclass(frozen=True, eq=False)
class MonteCarloResult(Displayable):
    """The result of ``monte_carlo``, in the unit of the model's output (JCGM 101, 7.6 and 7.7).

    Attributes:
        value: The mean of the trials.
        u: Their standard deviation, the standard uncertainty.
        trials: Their number, M.
        seed: The seed that repeats this run.
        converged: Whether the adaptive procedure reached its digits; None for fixed trials.
        warnings: Why the result may mislead.
        samples: The result of every trial, read-only, in the order drawn.

    >>> from helpers.uncertainty import Normal, monte_carlo
    >>> full = monte_carlo(lambda x: x**2, {"x": Normal(0, 1)}, seed=1)
    >>> [round(end) for end in full.interval() + full.interval(shortest=True)]
    [0, 5, 0, 4]
    """

    value: float
    u: float
    trials: int
    seed: int
    converged: bool | None
    warnings: tuple[str, ...]
    samples: Array = field(repr=False)

    def interval(self, p: float = 0.95, *, shortest: bool = False) -> tuple[float, float]:
        """Return the interval that holds the fraction p of the trials.

        It leaves equal numbers out on each side, unless the shortest is asked for.
        """
        return coverage_interval(self.samples, p, shortest)

    @cached_property
    def _moments(self) -> list[float]:
        """The standardized central moments, indexed by their order up to 8."""
        if not self.u:
            return [math.nan] * 9
        sums = np.zeros(9)
        for block in blocks(self.samples):
            z = (block - self.value) / self.u
            power = z.copy()
            for order in range(2, 9):
                power *= z
                sums[order] += power.sum()
        means = sums / self.trials
        return [float(mean / means[2] ** (order / 2)) for order, mean in enumerate(means)]

    @property
    def skewness(self) -> float:
        """The third standardized moment: 0 if the output is symmetric, NaN if it is constant."""
        return self._moments[3]

    @property
    def kurtosis(self) -> float:
        """The excess kurtosis: 0 for a normal output, −1.2 for a rectangular one."""
        return self._moments[4] - 3

    @cached_property
    def numerical_error(self) -> NumericalError:
        """The standard error of each figure of this result."""
        if not self.u:
            return NumericalError(0.0, 0.0, math.nan, math.nan, self.samples)
        m3, m4, m5, m6, _, m8 = self._moments[3:]
        variances = [  # by the delta method, times M
            1,
            (m4 - 1) / 4,
            m6 - 3 * m3 * m5 - 6 * m4 + 9 + m3**2 * (9 * m4 + 35) / 4,
            m8 - 4 * m4 * m6 - 8 * m3 * m5 + 4 * m4**3 - m4**2 + 16 * m3**2 * (m4 + 1),
        ]
        value, u, skewness, kurtosis = (math.sqrt(max(v, 0) / self.trials) for v in variances)
        return NumericalError(self.u * value, self.u * u, skewness, kurtosis, self.samples)

    def _blocks(self) -> list[str | Table]:
        error = self.numerical_error
        width = interval_scale(self.interval(), self.u)

        def short(x: float) -> str:
            return format_value(x, 10 * x) if math.isfinite(x) else "—"

        rows = [
            ["Estimate (mean)", format_value(self.value, self.u), short(error.value)],
            ["Standard uncertainty", format_value(self.u, self.u), short(error.u)],
        ]
        for name, shortest in (("symmetric", False), ("shortest", True)):
            ends = format_interval(self.interval(shortest=shortest), width)
            errors = " and ".join(map(short, error.interval(shortest=shortest)))
            rows.append([f"95 % interval, {name}", ends, errors])
        if self.u:
            rows.append(["Skewness", f"{self.skewness:z.2f}", short(error.skewness)])
            rows.append(["Excess kurtosis", f"{self.kurtosis:z.2f}", short(error.kurtosis)])
        heading = f"{self.trials:,} trials, seed {self.seed}"
        return [number_table([heading, "Result", "Numerical error"], rows)]


def correlations(results: list[MonteCarloResult]) -> Array:
    """Return the matrix of correlations between the outputs of one run."""
    total = np.zeros((len(results), len(results)))
    for parts in zip(*(blocks(result.samples) for result in results), strict=True):
        z = np.array([(y - r.value) / (r.u or 1) for y, r in zip(parts, results, strict=True)])
        total += np.einsum("an,bn->ab", z, z)
    return total / (results[0].trials - 1)
