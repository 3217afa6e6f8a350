"""The inputs of a model: distributions (JCGM 101, 6.4), stated or found from observations."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Number
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from helpers._display import listed
from helpers.errors import InputError
from helpers.uncertainty._checks import DOF, EPS, MAGNITUDE, Array, number


def normal_cdf(z: Array) -> Array:
    """Return Φ(z), importing scipy only when it is needed."""
    from scipy.special import ndtr

    return ndtr(z)


class Distribution:
    """What every input has. Make one with Normal, Rectangular and so on, not with this class.

    Attributes:
        value: The estimate, in the quantity's unit.
        u: Its standard uncertainty, in the same unit.
        dof: The degrees of freedom of u; infinite when u is known exactly.
    """

    if TYPE_CHECKING:
        value: float
        u: float
        dof: float

    def __post_init__(self) -> None:
        kind = type(self).__name__
        self._set(
            value=number(self.value, f"{kind}: the value"),
            u=number(self.u, f"{kind}: u", MAGNITUDE),
            dof=number(self.dof, f"{kind}: dof", DOF),
        )

    def _from_normal(self, z: Array) -> Array:
        """Return the quantiles at the probabilities Φ(z)."""
        raise NotImplementedError

    def _draw(self, rng: np.random.Generator, out: Array) -> None:
        """Fill ``out`` with independent draws."""
        out[:] = self._from_normal(rng.standard_normal(out.size))

    def _deviation(self) -> float:
        """Return the standard deviation of the draws, which is infinite for heavy tails."""
        return self.u

    def _held(self, trials: int) -> Any:
        """Return what the model is given in trials for which this input is not drawn."""
        return np.full(trials, self.value)

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True)
class Normal(Distribution):
    """A normal input, with its estimate and standard uncertainty in one unit (JCGM 101, 6.4.7).

    For a certificate that states U and k, u = U/k. The degrees of freedom widen the interval of
    ``gum``. Monte Carlo draws a normal whatever they are; use ``StudentT`` to widen that too.

    >>> Normal(1500, 3 / 2)
    Normal(value=1500.0, u=1.5, dof=inf)
    """

    value: float
    u: float
    dof: float = math.inf

    def _from_normal(self, z: Array) -> Array:
        return self.value + self.u * z

    def _draw(self, rng: np.random.Generator, out: Array) -> None:
        rng.standard_normal(out=out)
        out *= self.u
        if self.value:
            out += self.value


@dataclass(frozen=True)
class StudentT(Distribution):
    """A scaled and shifted t input: value + u·t, with ν = dof (JCGM 101, 6.4.9).

    It describes a mean of n observations, with u = s/√n and ν = n − 1. The first-order law uses
    u and ν. The draws have the larger standard deviation u·√(ν/(ν − 2)), and none for ν ≤ 2.

    >>> StudentT(25.0, 0.02, dof=4).u
    0.02
    """

    value: float
    u: float
    dof: float

    def _from_normal(self, z: Array) -> Array:
        from scipy.special import stdtrit

        # The lower tail keeps its precision where the upper would round to probability 1.
        return self.value + self.u * np.copysign(stdtrit(self.dof, normal_cdf(-np.abs(z))), z)

    def _draw(self, rng: np.random.Generator, out: Array) -> None:
        n = out.size
        t = rng.standard_normal(n) if math.isinf(self.dof) else rng.standard_t(self.dof, n)
        out[:] = self.value + self.u * t

    def _deviation(self) -> float:
        return self.u / math.sqrt(1 - 2 / self.dof) if self.dof > 2 else math.inf


@dataclass(frozen=True)
class _Bounded(Distribution):
    """A symmetric distribution between two limits."""

    low: float
    high: float
    dof: float = math.inf
    value: float = field(init=False, repr=False)
    u: float = field(init=False, repr=False)

    _divisor = 1.0  # u is the half-width over this

    def __post_init__(self) -> None:
        kind = type(self).__name__
        low = number(self.low, f"{kind}: the lower limit")
        high = number(self.high, f"{kind}: the upper limit")
        if low > high:
            raise InputError(
                f"{kind}({low:g}, {high:g}): the lower limit is above the upper. "
                "Give the two limits, not a value and a half-width."
            )
        half = number(high - low, f"{kind}: the width") / 2
        dof = number(self.dof, f"{kind}: dof", DOF)
        self._set(low=low, high=high, dof=dof, value=low / 2 + high / 2, u=half / self._divisor)

    def _fraction(self, p: Array) -> Array:
        """Return the quantiles of this shape between 0 and 1."""
        raise NotImplementedError

    def _from_normal(self, z: Array) -> Array:
        return self.low + (self.high - self.low) * self._fraction(normal_cdf(z))

    def _draw(self, rng: np.random.Generator, out: Array) -> None:
        rng.random(out=out)
        np.multiply(self._fraction(out), self.high - self.low, out=out)
        out += self.low


@dataclass(frozen=True)
class Rectangular(_Bounded):
    """An input known only to lie between two limits: u = (high − low)/√12 (JCGM 100, 4.3.7).

    >>> time = Rectangular(59.9, 60.1)
    >>> time.value, round(time.u, 4)
    (60.0, 0.0577)
    """

    _divisor = math.sqrt(3)

    def _fraction(self, p: Array) -> Array:
        return p


@dataclass(frozen=True)
class Triangular(_Bounded):
    """An input likeliest midway between two limits: u = (high − low)/√24 (JCGM 100, 4.3.9).

    >>> round(Triangular(-1, 1).u, 4)
    0.4082
    """

    _divisor = math.sqrt(6)

    def _fraction(self, p: Array) -> Array:
        from_limit = np.sqrt(np.minimum(p, 1 - p) / 2)
        return np.where(p < 0.5, from_limit, 1 - from_limit)


@dataclass(frozen=True)
class Arcsine(_Bounded):
    """An input that cycles between two limits: u = (high − low)/√8 (JCGM 101, 6.4.6).

    >>> round(Arcsine(-0.5, 0.5).u, 4)
    0.3536
    """

    _divisor = math.sqrt(2)

    def _fraction(self, p: Array) -> Array:
        return np.sin(np.pi / 2 * p) ** 2


@dataclass(frozen=True)
class CurvilinearTrapezoid(_Bounded):
    """A rectangular input whose limits are themselves known only to ±d (JCGM 101, 6.4.3).

    The midpoint is fixed, the half-width is rectangular, and u² = (high − low)²/12 + d²/9.

    ``gum`` uses that u, with infinite degrees of freedom unless others are given. The GUM treats
    the same knowledge otherwise (6.4.3.3, note 2): as a plain rectangle with ν = ½(a/d)², for the
    half-width a (JCGM 100, G.4.2). To follow it, give ``gum`` a ``Rectangular`` with that ``dof``,
    and keep this class for ``monte_carlo``. For the gauge block of JCGM 101, 9.5, that gives the
    published 99 % interval, 745 to 931 nm, where this class gives 752 to 924 nm.

    >>> round(CurvilinearTrapezoid(9.9, 10.1, d=0.05).u, 3)
    0.06
    """

    d: float = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        half = (self.high - self.low) / 2
        d = number(self.d, "CurvilinearTrapezoid: d", (f"0 < d < {half:g}", lambda d: 0 < d < half))
        self._set(d=d, u=math.hypot((self.high - self.low) / math.sqrt(12), d / 3))

    def _fraction(self, p: Array) -> Array:
        # With b the largest half-width and g = min(b − x, 2d), the two tails beyond ±x hold
        # (g + x ln(1 − g/b))/2d. Newton's method solves that for x, from its form near b.
        d = self.d / (self.high - self.low)
        b = 0.5 + d
        area = 4 * d * np.minimum(p, 1 - p)
        x = b - np.sqrt(2 * b * area)
        for _ in range(8):
            gap = np.clip(b - x, EPS, 2 * d)
            x = (area - gap) / np.log1p(-gap / b)
        return 0.5 + np.copysign(x, p - 0.5)


@dataclass(frozen=True)
class Relative(Distribution):
    """An input whose uncertainty is a fraction of its value: X = value·(1 + error).

    Args:
        value: The estimate, in any unit.
        error: The relative standard uncertainty of a normal error (0.01 for 1 %), or the
            distribution of the relative error, centred on zero.

    >>> flow = Relative(50.0, 0.01)
    >>> [flow.at(value).u for value in (50, 100, 200)]
    [0.5, 1.0, 2.0]
    >>> round(Relative(200, Rectangular(-0.005, 0.005)).u, 3)
    0.577
    """

    value: float
    error: "float | Distribution"
    u: float = field(init=False)
    dof: float = field(init=False, repr=False)
    _error: Distribution = field(init=False, repr=False)

    def __post_init__(self) -> None:
        error = self.error
        if not isinstance(error, Distribution):
            what = "Relative: the error, a fraction such as 0.01,"
            error = Normal(0, number(error, what, MAGNITUDE))
        if abs(error.value) > 1e-9 * error.u:
            raise InputError(
                "Relative: the error must be centred on zero, such as "
                "Rectangular(-0.005, 0.005). Apply a known correction to the value."
            )
        value = number(self.value, "Relative: the value")
        u = number(abs(value) * error.u, "Relative: the uncertainty")
        self._set(value=value, u=u, dof=error.dof, _error=error)

    def at(self, value: float) -> "Relative":
        """Return the same relative uncertainty at another value, as for a sweep."""
        return Relative(value, self.error)

    def _from_normal(self, z: Array) -> Array:
        return self.value + self.value * self._error._from_normal(z if self.value > 0 else -z)

    def _draw(self, rng: np.random.Generator, out: Array) -> None:
        self._error._draw(rng, out)
        out *= self.value
        out += self.value

    def _deviation(self) -> float:
        return abs(self.value) * self._error._deviation()


class Constant(Distribution):
    """A plain number among the inputs."""

    def __init__(self, value: float) -> None:
        self.value = value
        self.u = 0.0
        self.dof = math.inf

    def _held(self, trials: int) -> Any:
        return np.float64(self.value)


class Scipy(Distribution):
    """A frozen scipy distribution, with its mean as the estimate."""

    def __init__(self, frozen: Any, name: str) -> None:
        from scipy.stats import rv_histogram

        if isinstance(frozen, rv_histogram) or hasattr(frozen, "xk"):  # complete as they are
            frozen = frozen()
        classic = hasattr(frozen, "ppf")
        self._lower = frozen.ppf if classic else frozen.icdf
        self._upper = frozen.isf if classic else frozen.iccdf
        self._frozen = frozen
        try:
            with np.errstate(all="ignore"):
                median = self._lower(0.5)
        except TypeError:
            median = math.nan
        if np.ndim(median) or not np.isfinite(median) or callable(frozen):
            raise InputError(
                f"Input {name!r} is not one frozen distribution with valid parameters. "
                "Give scipy one number for each, as in scipy.stats.gamma(2, scale=0.5)."
            )
        mean = float(frozen.mean())
        u = float(frozen.std() if classic else frozen.standard_deviation())
        self.value = mean if math.isfinite(mean) else float(median)
        self.u = u if math.isfinite(u) else math.inf
        self.dof = math.inf

    def _from_normal(self, z: Array) -> Array:
        tail = normal_cdf(-np.abs(z))
        below = z < 0
        x = np.empty_like(z)
        x[below] = self._lower(tail[below])
        x[~below] = self._upper(tail[~below])
        return x

    def _draw(self, rng: np.random.Generator, out: Array) -> None:
        if hasattr(self._frozen, "rvs"):
            out[:] = self._frozen.rvs(size=out.size, random_state=rng)
        else:
            out[:] = self._frozen.sample(out.size, rng=rng)


@dataclass(frozen=True)
class Observed(StudentT):
    """The mean of one of several quantities that were observed together.

    ``sample`` is the same for all of them. ``direction`` holds the deviations from the mean,
    scaled to unit length, so that the scalar product of two is their correlation.
    """

    sample: bytes = field(repr=False)
    direction: Array = field(repr=False, compare=False)


@overload
def type_a(observations: Mapping[str, ArrayLike]) -> dict[str, StudentT]: ...
@overload
def type_a(observations: ArrayLike) -> StudentT: ...
def type_a(observations: Any) -> Any:
    """Return the mean of n independent observations, with u = s/√n and ν = n − 1 (JCGM 100, 4.2).

    For quantities observed together, give a mapping or a DataFrame of equally long columns. The
    inputs that come back remember their sample: both methods use its correlations (5.2.3), the
    first-order law gives their joint contribution n − 1 degrees of freedom, and Monte Carlo draws
    them from one multivariate t distribution with n − 1.

    That departs from JCGM 102, 5.3.2, which draws N quantities with n − N degrees of freedom, and
    so gives wider intervals. With n − 1, each quantity has the distribution that it would have
    alone (JCGM 101, 6.4.9), and the 95 % interval of a linear model holds the truth in 95 % of
    samples of normal readings. For the six readings of three quantities in JCGM 102, 9.4, the
    interval from n − N holds it in 99.1 %.

    Give the readings in the order taken. If each resembles the one before, they are not
    independent and u is too small (4.2.7): a Python warning says so.

    Args:
        observations: Two or more readings in one unit, or a column of them for each quantity.

    >>> mean = type_a([25.1, 24.9, 25.3, 24.7])
    >>> round(mean.value, 3), round(mean.u, 3), mean.dof
    (25.0, 0.129, 3.0)
    >>> sorted(type_a({"depth": [0.28, 0.30, 0.29], "velocity": [0.70, 0.74, 0.73]}))
    ['depth', 'velocity']
    """
    if not (isinstance(observations, Mapping) or hasattr(observations, "columns")):
        alone = _mean(_series(observations, "type_a"), b"", "type_a")
        return StudentT(alone.value, alone.u, alone.dof)

    columns = {name: _series(observations[name], f"type_a, {name!r}") for name in observations}
    if len({column.size for column in columns.values()}) != 1:
        counts = ", ".join(f"{column.size} of {name!r}" for name, column in columns.items())
        raise InputError(
            "type_a: quantities observed together need the same number of observations, but there "
            f"are {counts or 'none'}. Call type_a once for each separate series."
        )
    sample = b"".join(sorted(column.tobytes() for column in columns.values()))
    return {name: _mean(column, sample, f"type_a, {name!r}") for name, column in columns.items()}


def _series(observations: Any, where: str) -> Array:
    is_series = np.iterable(observations) and not isinstance(observations, str | bytes)
    values = list(observations) if is_series else []
    if len(values) < 2:
        raise InputError(
            f"{where}: give a sequence of readings, at least two, not {observations!r:.60}. "
            "Or state the uncertainty from other knowledge, with Normal or Rectangular."
        )
    return np.array([number(x, f"{where}: observation {i}") for i, x in enumerate(values, start=1)])


def _mean(x: Array, sample: bytes, where: str) -> Observed:
    """Return the mean x̄, u = √(Σ(x − x̄)²/(n(n − 1))) and the direction of the deviations."""
    shifted = x - x[0]  # so that a large mean does not cost the scatter its digits
    deviations = shifted - shifted.mean()
    length = math.hypot(*deviations)
    u = length / math.sqrt(x.size * (x.size - 1))
    direction = deviations / (length or 1)
    # Our limits: independent readings pass 3/√n about once in 1,000 series; 0.1 adds 10 % to u.
    if (r := direction[1:] @ direction[:-1]) > max(3 / math.sqrt(x.size), 0.1):
        warnings.warn(
            f"{where}: the readings show autocorrelation (r = {r:.2f}), so u is too small and ν "
            "too large. Give the means of blocks long enough to be independent.",
            stacklevel=3,
        )
    return Observed(float(x[0] + shifted.mean()), u, x.size - 1, sample, direction)


def scatter_warnings(inputs: Mapping[str, Distribution]) -> list[str]:
    """Return a warning of inputs that pass for exact because their observations all agree."""
    if not (names := [name for name, x in inputs.items() if isinstance(x, StudentT) and not x.u]):
        return []
    return [
        f"The observations of {listed(names)} show no scatter, so they add nothing to u. Equal "
        "readings usually mean a coarse resolution: add it as a Rectangular input."
    ]


def spanning(x: Distribution, z: Array) -> Array:
    """Return the quantiles at Φ(z) as the first-order law sees them: a t as a normal of width u."""
    if isinstance(x, Relative):
        return x.value + x.value * spanning(x._error, z if x.value > 0 else -z)
    if isinstance(x, _Bounded):  # slow for many z, but quicker than importing scipy
        return x.low + (x.high - x.low) * x._fraction(np.vectorize(math.erfc)(-z / 2**0.5) / 2)
    return x.value + x.u * z if isinstance(x, StudentT) else x._from_normal(z)


def read_inputs(inputs: Any) -> dict[str, Distribution]:
    """Return the inputs as distributions, sorted by name so that their order cannot matter."""
    if not (isinstance(inputs, Mapping) and inputs and all(isinstance(x, str) for x in inputs)):
        raise InputError(
            "The inputs must be a mapping from names, as text, to distributions, with at least one "
            "entry, such as {'depth': Normal(0.28, 0.005)}."
        )
    return {name: read_input(inputs[name], name) for name in sorted(inputs)}


def read_input(given: Any, name: str) -> Distribution:
    """Return one input as a distribution."""
    if isinstance(given, Distribution) and hasattr(given, "u"):
        return given
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        return Scipy(given, name)
    if isinstance(given, Number) or (isinstance(given, np.ndarray) and given.ndim == 0):
        return Constant(number(given, f"Input {name!r}"))
    raise InputError(
        f"Input {name!r} is {given!r:.60}, which is not a distribution. Give Normal(value, u), "
        "Rectangular(low, high), type_a(observations), a frozen scipy distribution or a number."
    )
