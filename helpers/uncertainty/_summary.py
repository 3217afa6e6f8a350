"""The result of a Monte Carlo run, and how far its figures would move with another seed."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from helpers._display import Displayable, Table
from helpers.uncertainty._checks import Array
from helpers.uncertainty._order import blocks, coverage_interval, excluded, tails
from helpers.uncertainty._rounding import format_interval, format_value, interval_scale, named_row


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
        return [Table([heading, "Result", "Numerical error"], [named_row(*row) for row in rows])]
