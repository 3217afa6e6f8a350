"""What is known about an input quantity: its distribution (JCGM 101, 6.4)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Number
from typing import TYPE_CHECKING, Any

import numpy as np

from helpers._display import listed
from helpers.errors import InputError
from helpers.uncertainty._checks import Array, degrees_of_freedom, not_negative, number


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

    def _from_normal(self, z: Array) -> Array:
        """Return the quantiles at the probabilities Φ(z)."""
        raise NotImplementedError

    def _draw(self, rng: np.random.Generator, out: Array) -> None:
        """Fill ``out`` with independent draws."""
        out[:] = self._from_normal(rng.standard_normal(out.size))

    def _deviation(self) -> float:
        """Return the standard deviation of the draws, which is infinite for heavy tails."""
        return self.u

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

    def __post_init__(self) -> None:
        self._set(
            value=number(self.value, "Normal: the value"),
            u=not_negative(self.u, "Normal: the standard uncertainty u"),
            dof=degrees_of_freedom(self.dof, "Normal: dof"),
        )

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

    def __post_init__(self) -> None:
        self._set(
            value=number(self.value, "StudentT: the value"),
            u=not_negative(self.u, "StudentT: the scale u"),
            dof=degrees_of_freedom(self.dof, "StudentT: dof"),
        )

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

    _divisor = 1.0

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
        dof = degrees_of_freedom(self.dof, f"{kind}: dof")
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
            error = Normal(0, not_negative(error, "Relative: the error, a fraction such as 0.01,"))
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
        self.value, self.u, self.dof = value, 0.0, math.inf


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
        self.u, self.dof = u if math.isfinite(u) else math.inf, math.inf

    def _from_normal(self, z: Array) -> Array:
        tail, below = normal_cdf(-np.abs(z)), z < 0
        x = np.empty_like(z)
        x[below], x[~below] = self._lower(tail[below]), self._upper(tail[~below])
        return x

    def _draw(self, rng: np.random.Generator, out: Array) -> None:
        if hasattr(self._frozen, "rvs"):
            out[:] = self._frozen.rvs(size=out.size, random_state=rng)
        else:
            out[:] = self._frozen.sample(out.size, rng=rng)


def scatter_warnings(inputs: Mapping[str, Distribution]) -> list[str]:
    """Return a warning of inputs that pass for exact because their observations all agree."""
    names = [name for name, x in inputs.items() if isinstance(x, StudentT) and not x.u]
    if not names:
        return []
    return [
        f"The observations of {listed(names)} show no scatter, so they add nothing to u. Equal "
        "readings usually mean a coarse resolution: add it as a Rectangular input."
    ]


def read_inputs(inputs: Any) -> dict[str, Distribution]:
    """Return the inputs as distributions, sorted by name so that their order cannot matter."""
    if not isinstance(inputs, Mapping) or not inputs:
        raise InputError(
            "The inputs must be a mapping from names to distributions, with at least one entry, "
            "such as {'depth': Normal(0.28, 0.005)}."
        )
    for name in inputs:
        if not isinstance(name, str):
            raise InputError(f"The input name {name!r} is not text. Use the model's argument name.")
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
