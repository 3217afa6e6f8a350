"""Derivatives of a model that can only be evaluated.

No one step suits every model: too long a step sees curvature, too short a one sees rounding. So a
polynomial is fitted to the model in a window around the estimate, and the misfit measures both
faults at once. The window starts at the input's own uncertainty, and shrinks or grows until the
misfit is negligible or stops falling.

Derivatives say nothing of the model further out. So it is also evaluated in a small, fixed set of
trials that span the inputs' distributions, and compared there with its tangent.

The search and every threshold are our own, and no standard's. They decide how a slope is
found and when to warn; none is a term of the uncertainty.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from itertools import combinations
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from helpers._display import listed
from helpers.errors import InputError
from helpers.uncertainty._checks import EPS, Array
from helpers.uncertainty._inputs import Constant, Distribution, spanning
from helpers.uncertainty._model import Model

# Irregular, so that neither a periodic model nor a grid of rounded values can pass for smooth.
_NODES = np.array([0.1373, 0.3719, 0.5827, 0.7691, 0.9043, 1.0]) * math.pi / 3.2
_POWERS = np.arange(1, 7)  # of the polynomial: six coefficients for twelve points
_RATIO = 8.0  # between the widths of one window and the next
_EXACT = 1e-11  # a misfit near the rounding of a double, which ends the search
_SMOOTH = 1e-3  # a misfit above this in every window means a corner, a step or noise
_GOOD = _SMOOTH / 100  # once a misfit is below this, the first worse window ends the shrinking
_TIE = 1.001  # of two misfits within this factor, the narrower window's is taken
_GAIN = 1.5  # a wider window must cut the misfit by this factor, since it risks more curvature
_NOTICEABLE = 0.1  # of the variance: 5 % of u, or an estimate that is out by 0.32 u
_SAMPLED = 0.4  # of the second-order variance: what so few trials may make of it by chance
_TRIALS = 256  # their outermost lie 2.9 standard deviations out
_FAR = 4.0  # standard deviations, for two more trials of each input


class Expansion:
    """The model near the estimates. Arrays have a row for each input, a column for each output.

    Attributes:
        inputs: The inputs that are not plain numbers.
        centre: The outputs at the estimates, y = f(x).
        slopes: The sensitivities cᵢ = ∂f/∂xᵢ, in the output's unit per unit of the input.
        terms: cᵢ uᵢ, in the output's unit.
        noise: The rounding error to be expected of each output.
        scale: Each output's largest term. Divided by it, no square overflows or vanishes.
    """

    def __init__(self, model: Model, known: Mapping[str, Distribution], root: Array) -> None:
        for name, x in known.items():
            if math.isinf(x.u):
                raise InputError(
                    f"Input {name!r} has no finite variance, which the first-order law needs. "
                    "Use monte_carlo and report an interval, or give StudentT(value, u, dof)."
                )
        self._model = model
        self._point = {name: np.float64(x.value) for name, x in known.items()}
        self.inputs = {name: x for name, x in known.items() if not isinstance(x, Constant)}
        self.centre = self._at_estimates()

        self.slopes = np.zeros((len(self.inputs), self.centre.size))
        self._smooth = np.ones_like(self.slopes, dtype=bool)
        for i, name in enumerate(self.inputs):
            self._differentiate(i, name)
        self._x = np.array([x.value for x in self.inputs.values()])
        self._u = np.array([x.u for x in self.inputs.values()])
        self._c = np.nan_to_num(self.slopes, posinf=np.inf, neginf=-np.inf)
        self.terms = self._c * self._u[:, None]
        if not np.isfinite(self.terms).all():
            raise InputError("The uncertainty overflows floating point. Use larger units.")
        size = np.abs(self.centre) + np.sum(np.abs(self._c * self._x[:, None]), axis=0)
        self.noise = 4 * EPS * (size + np.sum(np.abs(self.terms), axis=0))
        z, self._weights = _trials(root)
        self._points = np.reshape(list(map(spanning, self.inputs.values(), z)), z.shape).T
        self._departures = np.array([self._departure(point) for point in self._points])
        usual = np.median(np.abs(np.nan_to_num(self._departures)), axis=0)
        self.scale = np.max(np.abs([*self.terms, usual, self.noise]), axis=0)
        self.scale[self.scale == 0] = 1

    def _at_estimates(self) -> Array:
        try:
            centre = self._model.at(self._point)
        except InputError:
            raise
        except (ArithmeticError, ValueError) as error:
            raise InputError(f"The model fails at the estimates ({error}). Check them.") from error
        for k in np.flatnonzero(~np.isfinite(centre)):
            raise InputError(
                f"{self._model.output(int(k))} is not a finite real number at the estimates of "
                "its inputs. Check their values, and return a complex result as two outputs."
            )
        if not np.allclose(centre, self._model.at(self._point), rtol=1e-12, atol=0):
            raise InputError("The model is not repeatable. Make anything random an input.")
        return centre

    def _at(self, moved: Mapping[str, float]) -> Array:
        """Return the outputs with some inputs moved, or NaN where the model refuses to go."""
        try:
            return self._model.at(self._point | {k: np.float64(v) for k, v in moved.items()})
        except (ArithmeticError, ValueError, AssertionError, RuntimeError, LookupError, TypeError):
            return np.full_like(self.centre, np.nan)

    def _differentiate(self, i: int, name: str) -> None:
        x = self.inputs[name]
        along = cache(lambda value: self._at({name: value}))

        def output(k: int) -> Callable[[float], float]:
            return lambda value: along(value)[k]

        for k in range(self.centre.size):
            self.slopes[i, k], self._smooth[i, k] = _derivative(output(k), x.value, x.u)
            if math.isnan(self.slopes[i, k]) and x.u:
                raise InputError(
                    f"{self._model.output(k)} is not defined on both sides of {name} = "
                    f"{x.value:g}, so it has no sensitivity there. Use monte_carlo, with a "
                    "distribution that stays where the model is defined."
                )

    def _change(self, point: Array) -> Array:
        """Return how far the outputs move when the inputs move from their estimates to a point."""
        return self._at(dict(zip(self.inputs, point, strict=True))) - self.centre

    def _departure(self, point: Array) -> Array:
        """Return how far the outputs lie from the tangent at a point, or NaN if undefined."""
        change = self._change(point)
        return np.where(np.isfinite(change), change - (point - self._x) @ self._c, np.nan)

    def _blamed(self, k: int, trial: np.intp) -> list[str]:
        """Return the inputs that, put back to their estimates, most alter a trial's departure."""
        points = np.where(np.eye(len(self._x)), self._x, self._points[trial])
        before = self._departures[trial, k]
        after = np.array([self._departure(x)[k] for x in points])
        effects = np.where(np.isnan(before), np.isfinite(after), np.nan_to_num(abs(after - before)))
        return [n for n, e in zip(self.inputs, effects, strict=True) if e >= effects.max() / 4]

    def second_order(self, root: Array, linear: Array) -> Array:
        """Return what the second-order terms add to the covariance of the scaled outputs.

        In independent standard normal variates z, that is Σᵢ Σⱼ (½ fᵢⱼ² + fᵢ fᵢⱼⱼ) for one output
        (JCGM 100, 5.1.2, note). ``linear`` holds the fᵢ, and ``root`` turns z into the inputs.
        """

        def standardized(z: Array) -> Array:
            return self._change(self._x + self._u * np.einsum("ij,j->i", root, z)) / self.scale

        found = _curvature(standardized, len(root), self.noise / self.scale)
        if found is None or not self._smooth[self._u > 0].all():
            raise InputError(
                "The model has no second derivatives at the estimates. Use monte_carlo."
            )
        second, third = found
        mixed = np.einsum("ia,ib->ab", linear, third)
        return (np.einsum("ija,ijb->ab", second, second) + mixed + mixed.T) / 2

    @np.errstate(all="ignore")
    def warnings(self, k: int, u: float, extra: float) -> list[str]:
        """Return why the expansion may not describe output k.

        ``extra`` is the scaled variance that second-order terms have added to u².
        """
        names = list(self.inputs)
        found = []
        if rough := [names[i] for i in np.flatnonzero(self._u) if not self._smooth[i, k]]:
            found.append(
                f"The model has a corner, a step or numerical noise at the estimate of "
                f"{listed(rough)}, so the sensitivity is unreliable. Use monte_carlo."
            )
        undefined = np.isnan(self._departures[:, k])
        if self._weights @ undefined > 0.025:  # enough to reach into a 95 % interval
            edges = listed(self._blamed(k, undefined.argmax()))
            found.append(
                f"The model is not defined everywhere that {edges} may be. Check the range."
            )
        off = np.nan_to_num(self._departures[:, k])
        off[np.abs(off) <= 16 * self.noise[k] + 1e3 * _EXACT * self.scale[k]] = 0  # mere rounding
        off = off / self.scale[k]
        tangent = (self._points - self._x) @ self._c[:, k] / self.scale[k]
        # The model moves by t + d, its tangent and what is off it. So its mean moves by E(d), and
        #     var(t + d) − var(t) = var(d) + 2 cov(d, t) = E[(d − E(d)) (d + 2t)].
        # Both variances come from the same trials, so most of the sampling error cancels.
        shift = self._weights @ off
        added = self._weights @ ((off - shift) * (off + 2 * tangent))
        allowed = _NOTICEABLE * np.square(u / self.scale[k])
        variance_holds = abs(added - extra) <= allowed + _SAMPLED * abs(extra)
        estimate_holds = shift**2 <= allowed
        if not (variance_holds and estimate_holds):
            blamed = self._blamed(k, np.argmax(self._weights * off**2))
            cause = f"The model is nonlinear in {listed(blamed)}"
            effect = "enough to make the estimate or u unreliable"
            if extra:
                effect = "and second-order terms assume normal inputs and do not move the estimate"
            elif vanishing := [name for name in blamed if self.terms[names.index(name), k] == 0]:
                cause = f"The sensitivity to {listed(vanishing)} vanishes at the estimates"
                effect = "so u leaves out uncertainty that is really there"
            found.append(f"{cause}, {effect}. Check the result with monte_carlo.")
        return found


def _trials(root: Array) -> tuple[Array, Array]:
    """Return correlated standard normal variates, a row for each input, and the trials' weights.

    They are a Latin hypercube in mirrored pairs, the same at every call, and then the far tails.
    """
    n = len(root)
    normal = NormalDist()
    levels = [normal.inv_cdf((i + 0.5) / _TRIALS) for i in range(_TRIALS // 2)]
    rng = np.random.default_rng(0)
    z = rng.permuted(np.tile(levels, (n, 1)), axis=1) * rng.choice([-1, 1], (n, len(levels)))
    z = root @ np.hstack([z, _FAR * np.eye(n)])
    weights = np.repeat([1 / _TRIALS, normal.cdf(-_FAR)], [len(levels), n])
    return np.hstack([z, -z]), np.tile(weights, 2)


class _Fit(NamedTuple):
    slope: float
    error: float  # a bound on the error of the slope
    misfit: float  # as a fraction of the model's change across the window
    flat: bool = False


_UNDEFINED = _Fit(math.nan, math.inf, math.inf)


class _Search(NamedTuple):
    best: _Fit
    best_window: float  # the half-width that gave the best fit
    flat_window: float | None  # the half-width within which f was constant, if that ended it


def _derivative(f: Callable[[float], float], x: float, u: float) -> tuple[float, bool]:
    """Return df/dx, and whether f is smooth at x. The slope is NaN if f ends at x.

    In a window x ± h, curvature leaves a misfit that falls as h⁶, and rounding leaves one that
    grows as 1/h. The search looks for the h between them:

    1. Start at h = u, and shrink the window while that helps.
    2. If f is constant in a window, and rounding is not the cause, the slope is 0.
    3. If shrinking did not help, rounding is the limit: widen the window instead.
    4. If some window fits, take its slope, or 0 if the slope is within its own error.
    5. Otherwise f has a corner, a step or noise at x. Take the chord from x − u to x + u.

    ``f`` returns NaN where it is not defined.
    """
    centre = f(x)
    start, narrowest = _window_limits(x, u)
    best, best_window, flat_window = _shrink(f, x, centre, start, narrowest)

    if (
        flat_window is not None
        and best.misfit > _SMOOTH
        and not _hidden_by_rounding(f, x, centre, flat_window)
    ):
        return 0.0, True

    limited_by_rounding = flat_window is not None or best_window >= start / _RATIO**2
    if best.misfit > _EXACT and limited_by_rounding:
        best = _widen(f, x, centre, start, best)

    if best.misfit <= _SMOOTH:
        slope = 0.0 if abs(best.slope) <= best.error else best.slope
        return slope, True
    if flat_window == start:  # constant over x ± u, and no wider window shows a slope
        return 0.0, True

    chord = (f(x + start) - f(x - start)) / (2 * start)
    if math.isfinite(chord) and math.isfinite(best.slope):
        return chord, False
    return best.slope, False


def _window_limits(x: float, u: float) -> tuple[float, float]:
    """Return the half-widths of the first window and of the narrowest that may be tried.

    The first is u. An exact input has none, so it takes a thousandth of x, or 2⁻⁶⁰ if x is 0 too.
    """
    distinct = 64 * math.ulp(x)  # in a narrower window the nodes would begin to coincide
    start = max(u or abs(x) * 2**-10 or 2**-60, distinct)
    size = min(start, abs(x)) if x else start
    return start, max(distinct, size * 2**-60)


def _shrink(
    f: Callable[[float], float], x: float, centre: float, h: float, narrowest: float
) -> _Search:
    """Return the best fit in ever narrower windows.

    It stops at an exact fit, at a window in which f is constant, or when a good fit gets worse.
    A poor fit that gets worse does not stop it: the window may still span a pole or many waves.
    """
    best = _UNDEFINED
    best_window = h
    while h >= narrowest and best.misfit > _EXACT:
        fit = _fit(f, x, centre, h)
        if fit.flat:
            return _Search(best, best_window, flat_window=h)
        if fit.misfit <= _TIE * best.misfit:
            best = fit
            best_window = h
        elif best.misfit < _GOOD:
            break
        h /= _RATIO
    return _Search(best, best_window, flat_window=None)


def _fit(f: Callable[[float], float], x: float, centre: float, h: float) -> _Fit:
    """Fit f(x + s) − f(x) = Σ aₖ (s/h)ᵏ, k = 1 to 6, by least squares. The slope is a₁/h.

    The misfit is the largest residual, or the rounding of f if that is more, over f's largest
    change. The slope's error is taken as 16 such residuals over h.
    """
    steps = (abs(x) + h * _NODES) - abs(x)  # exactly representable on both sides
    steps = np.concatenate([-steps, steps])
    change = np.array([f(x + step) for step in steps]) - centre
    spread = float(np.max(np.abs(change)))
    if not math.isfinite(spread):
        return _UNDEFINED
    if spread == 0:
        return _Fit(0.0, math.inf, math.inf, flat=True)
    # Fitting what the secant leaves over keeps the slope of a straight line exact.
    secant = (change[-1] - change[len(_NODES) - 1]) / (2 * steps[-1])
    rest = (change - secant * steps) / spread
    design = (steps / h)[:, None] ** _POWERS
    coefficients = np.linalg.lstsq(design, rest)[0]
    misfit = max(np.max(np.abs(rest - design @ coefficients)), EPS * (1 + abs(centre) / spread))
    return _Fit(float(secant + coefficients[0] * spread / h), 16 * misfit * spread / h, misfit)


def _widen(f: Callable[[float], float], x: float, centre: float, h: float, best: _Fit) -> _Fit:
    """Return the best fit in ever wider windows, for as long as they agree with the narrower.

    One window that is no better ends the search. While nothing fits yet it takes three, since the
    first few may hold only a step or two of the staircase that rounding makes.
    """
    setbacks = 0
    while best.misfit > _EXACT and h < 1e300:
        patience = 3 if best.misfit > _SMOOTH else 1
        if setbacks >= patience:
            break
        h *= _RATIO
        fit = _fit(f, x, centre, h)
        if fit.flat:
            continue
        agrees = best.misfit > _SMOOTH or abs(fit.slope - best.slope) <= 4 * best.error
        if fit.misfit < best.misfit / _GAIN and agrees:
            best = fit
            setbacks = 0
        else:
            setbacks += 1
    return best


def _hidden_by_rounding(f: Callable[[float], float], x: float, centre: float, h: float) -> bool:
    """Return whether f is constant within ±h only because its change is lost in rounding.

    Rounding makes a staircase, so the first change is a small jump with more of the same size
    behind it. A model that is truly level here, as max(x, 0) is below zero, sets off smoothly.
    """

    def change(step: float) -> float:
        return float(np.max(np.abs([f(x + step) - centre, f(x - step) - centre])))

    # Bracket the nearest step at which f changes, and close in on it by geometric bisection.
    inside = outside = h
    while change(outside) == 0:
        if outside > 2**100 * max(abs(x), h, abs(centre), 1.0) or outside > 1e300:
            return False
        inside, outside = outside, outside * 1024
    for _ in range(40):
        middle = math.sqrt(inside) * math.sqrt(outside)
        if change(middle) == 0:
            inside = middle
        else:
            outside = middle
    jump = change(outside)
    small = jump <= 8 * EPS * abs(centre) or outside <= 2**-20 * max(abs(x), 1.0)
    return small and change(2 * outside) <= 64 * jump


def _curvature(f: Callable[[Array], Array], n: int, noise: Array) -> tuple[Array, Array] | None:
    """Return ∂²f/∂zᵢ∂zⱼ and Σⱼ ∂³f/∂zᵢ∂zⱼ² at z = 0, or None if f is not defined around it.

    The n coordinates z are in standard deviations, and the last axis runs over the outputs.
    Differences no larger than ``noise``, the rounding of each output, count as zero.
    """
    centre = f(np.zeros(n))
    axes = np.eye(n)

    def clean(difference: Array) -> Array:
        return np.where(np.abs(difference) <= 4 * noise, 0.0, difference)

    def differences(h: float) -> tuple[Array, Array]:
        up, down = ([f(sign * h * axis) - centre for axis in axes] for sign in (1, -1))
        second = np.zeros((n, n, centre.size))
        third = np.zeros((n, centre.size))
        for i, axis in enumerate(axes):
            second[i, i] = clean(up[i] + down[i])
            third[i] = clean((f(2 * h * axis) - f(-2 * h * axis)) / 2 - (up[i] - down[i]))
        for i, j in combinations(range(n), 2):
            a, b, c, d = (
                f(h * (s * axes[i] + t * axes[j])) - centre for s in (1, -1) for t in (1, -1)
            )
            second[i, j] = second[j, i] = clean((a - b - c + d) / 4)
            third[i] += clean((a + b - c - d) / 2 - (up[i] - down[i]))
            third[j] += clean((a - b + c - d) / 2 - (up[j] - down[j]))
        return second / h**2, third / h**3

    for h in (2**-4, 2**-8, 2**-12):  # shorter steps only if the longer leave the model's domain
        coarse, fine = differences(h), differences(h / 2)
        # Richardson's extrapolation removes the error in h².
        second, third = ((4 * b - a) / 3 for a, b in zip(coarse, fine, strict=True))
        if np.isfinite(second).all() and np.isfinite(third).all():
            return second, third
    return None
