"""The warnings that go with a calibration. Each ``about_`` function yields its own, or none.

Nothing here refuses a fit or alters it. Every threshold is our own choice, not a standard's.
"""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
from scipy import special

from helpers._display import listed
from helpers.flow.calibration._network import Array, Index, Problem, running
from helpers.flow.calibration._residuals import Outlier, without_itself
from helpers.flow.calibration._solve import Linear, State
from helpers.flow.calibration._variation import with_assumed_noise
from helpers.uncertainty import K95

_CHI2_TAIL = 0.005  # in each tail, so one sound fit in a hundred is warned of
_SERIAL_P = 0.002  # a serial correlation must be this unlikely
_SERIAL_LEAST = 0.2  # and this large
_POOR_COVERAGE = 0.90  # a first-order prediction of coverage is no finer than this
_POOR_BIAS = 0.5  # in standard uncertainties
_ZERO_P = 0.01  # over all meters together, so one sound fit in a hundred is warned of
_AS_GOOD = 4.0  # an intercept whose t² is within this of the best explains the readings as well
_STEADY = 0.02  # a reference that varies by less than this fraction is as good as constant


def about_residuals(
    vertices: Sequence[str], deleted: Array, outliers: Sequence[Outlier], word: str
) -> Iterator[str]:
    """Warn of outliers, and of residuals that follow one another."""
    if outliers:
        worst = outliers[0]
        points = list(dict.fromkeys(outlier.point for outlier in outliers))
        others = f" Also out of line: {word} {listed(points[1:])}." if points[1:] else ""
        yield (
            f"{word.capitalize()} {worst.point} is an outlier at {worst.vertex!r} (deletion-"
            f"studentized residual {worst.studentized:.1f}).{others} Outliers stay in the fit and "
            "can distort it: check those readings, and remove them only for a reason."
        )
    # Of n independent values, the lag-one correlation scatters by 1/√n. Clipping tames outliers.
    values = np.clip(np.nan_to_num(deleted), -3, 3)
    correlation = np.sum(values[1:] * values[:-1], axis=0) / np.sum(values**2, axis=0)
    limit = -special.ndtri(_SERIAL_P / len(vertices)) / np.sqrt(np.count_nonzero(values, axis=0))
    if (real := correlation > np.maximum(limit, _SERIAL_LEAST)).any():
        yield (
            f"Successive imbalances at {listed(compress(vertices, real))} are "
            f"correlated (up to {correlation[real].max():.2f}), so the intervals are too narrow. "
            "Look for drift or a missing term, and average each steady period into one point."
        )


def about_noise(chi2: float, dof: int, p: float) -> Iterator[str]:
    """Warn if χ² lies in either tail of its distribution."""
    found = f"χ² = {chi2:.4g} on {dof} degrees of freedom: the imbalances are"
    ratio = f"{np.sqrt(chi2 / dof):.3g} times what the stated noise predicts"
    if p < _CHI2_TAIL:
        yield (
            f"{found} {ratio}. The intervals are widened to match, which is enough only if every "
            "meter's noise is understated alike. Look for an outlier, an unmetered flow, a missing "
            "term or noise near zero flow (noise_floor)."
        )
    elif p > 1 - _CHI2_TAIL:
        yield (
            f"{found} only {ratio}. The intervals follow the imbalances. Check that random is the "
            "scatter of one reading, not a data sheet's overall accuracy."
        )


def about_marginal(problem: Problem, marginal: Index) -> Iterator[str]:
    """Warn of points that may be too alike."""
    advice = "" if problem.stated else ", and state every meter's noise (random)"
    if names := problem.owners(marginal):
        yield (
            f"The operating points only just determine {listed(names)}: the readings vary little "
            "more than the imbalances scatter. If that variation is noise, the coefficients mean "
            "nothing. Look for an unmetered flow, or measure more, and more varied, "
            f"points{advice}."
        )


def about_flows(names: Sequence[str], flow: Array, u: Array, nominal: Array) -> Iterator[str]:
    """Warn of a meter whose flow is vague, backwards or far off, given the ``typical_flows``."""
    vague = u > 0.15 * np.abs(flow)
    if which := listed(compress(names, vague)):
        yield (
            f"The calibration of {which} is weak: the standard uncertainty is over 15 % of "
            "the flow. Measure more points, with a larger and more varied share of the flow there."
        )
    if which := listed(compress(names, flow < -2 * u)):
        yield (
            f"The calibrated flow of {which} runs against the reading. Check the "
            "direction (from, to) of these meters and of the reference."
        )
    ratio = np.abs(flow / nominal)
    if which := listed(compress(names, ~vague & ((ratio < 0.5) | (ratio > 2)))):
        yield (
            f"The calibrated flow of {which} differs from the reading by more than a factor "
            "of two. That is expected of a raw signal or another unit. Otherwise look for a "
            "missing meter, and do not trust the result."
        )


def about_zero(state: State, linear: Linear) -> Iterator[str]:
    """Warn if the readings ask for an intercept that the fit lacks.

    An intercept's whitened column z would lower S by e² = (zᵀr)² / (zᵀz − |Kᵀ Xᵀ z|²), which gives
    Student's t as for an outlier. Under ols, a meter whose own balances scatter more than the rest
    is judged by them. The bias of ols and wls shifts zᵀr too; that is only roughly known, so we
    take off twice as much. Against a steady reference any intercept fits, so there is no test.
    """
    problem = state.problem
    free = linear.free
    dof = state.count - len(linear.free)
    if dof < 2 or state.sse <= state.rounding or problem.x[:, problem.reference].std() < _STEADY:
        return
    is_open = running(problem.x)
    length = np.zeros(len(problem.names))
    shared = np.zeros((len(problem.names), len(free)))
    for points, block in state.blocks():
        z = (block * is_open[points].T[:, :, None]).reshape(len(block), -1)
        length += np.sum(z**2, axis=1)
        shared += z @ state.design(block, state.regressors[points], free)
    new = length - np.sum((shared @ linear.root) ** 2, axis=1)
    pull = state.pull * is_open
    new[problem.reference] = 0
    bias = 0 if state.method == "eiv" else _least_squares_coverage(state, linear)[0]
    shift = shared @ (bias * np.linalg.norm(linear.root, axis=1)) * np.sqrt(state.sse / dof)
    score = np.maximum(np.abs(pull.sum(axis=0)) - 2 * np.abs(shift), 0)
    e = np.where(new > 1e-9 * length, score / np.sqrt(new), 0)
    own = state.count * np.sum(pull**2, axis=0) / length if state.method == "ols" else 0
    t = without_itself(e, np.maximum(state.sse, own), dof)
    if 2 * special.stdtr(dof - 1, -t.max()) * (len(t) - 1) < _ZERO_P:
        names = listed(compress(problem.names, t**2 >= t.max() ** 2 - _AS_GOOD))
        yield (
            f"The readings of {names} ask for an intercept, so the intervals may miss, above all "
            "at low flow. Add 0 to one meter's powers, or look for a steady leak or a missing term."
        )


def about_bias(state: State, linear: Linear, *, robust: bool) -> Iterator[str]:
    """Warn if noise in the readings is likely to spoil the intervals of ols or wls."""
    if state.method == "eiv" or state.sse <= state.rounding:
        return
    problem = state.problem
    stated = state.problem.stated
    bias, coverage = _least_squares_coverage(state, linear)
    if robust:  # which allows for unequal noise, and leaves only the bias
        coverage = special.ndtr(K95 - bias) - special.ndtr(-K95 - bias)
    poor = np.flatnonzero((coverage < _POOR_COVERAGE) | (np.abs(bias) > _POOR_BIAS))
    if not poor.size:
        return
    basis = "the stated noise" if stated else "the same relative noise assumed on every meter"
    remedy = "Use method 'eiv'." if stated else "State every meter's noise (random) and use 'eiv'."
    names = listed(problem.owners(linear.free[poor]))
    worst = np.abs(bias).max()
    cause = "takes all imbalances to be independent and equally noisy, which these are not"
    if worst > 0.3:
        cause = f"is biased by noise in the readings, here by up to an estimated {worst:.1f} u"
    yield (
        f"Method {state.method!r} {cause}. With {basis}, the 95 % intervals of {names} may cover "
        f"as little as {100 * coverage[poor].min():.0f} %. {remedy}"
    )


def _least_squares_coverage(state: State, linear: Linear) -> tuple[Array, Array]:
    """Return the bias, in standard uncertainties, and the coverage to expect of 95 % intervals.

    The noise in a regressor is also in the imbalance, so their product has a mean, which shifts
    the solution. And ols takes the imbalances for independent and equally variable. Both effects
    are found to first order, with the noise scaled to match the residuals. With a bias b and a true
    standard deviation a, both in stated u, the coverage is Φ((k − b)/a) − Φ((−k − b)/a).
    """
    free = linear.free
    root = linear.root
    noisy = state.problem
    if not noisy.stated:
        noisy = with_assumed_noise(noisy, exact_reference=False)
    owner = noisy.functions.owner[free]
    noise = State(noisy, "eiv", state.theta, noisy.x)
    product = np.zeros(len(free))
    expected = 0.0
    spread = np.zeros((len(free), len(free)))
    for points, block in state.blocks():
        g = noise.flow_noise[points]
        weight = np.einsum("jti,jti->tj", block, block)
        expected += float(np.sum(weight * g**2))
        product += np.sum((weight * g)[:, owner] * noise.term_noise[points][:, free], axis=0)
        if state.method == "ols":
            coupling = (noisy.matrix.T @ noisy.matrix)[:, owner]
            for j, row in enumerate(coupling):
                near = np.flatnonzero(row)
                rows = state.terms[points][:, free[near]] * row[near] * g[:, [j]]
                spread[np.ix_(near, near)] += rows.T @ rows
    variance = state.sse / (state.count - len(free))
    scale = variance * state.count / expected
    inverse = root @ root.T
    u = np.sqrt(variance * np.diag(inverse))
    bias = -scale * (inverse @ product) / u
    actual = np.ones_like(u)
    if state.method == "ols":
        actual = np.sqrt(scale * np.sum((inverse @ spread) * inverse, axis=1)) / u
    return bias, special.ndtr((K95 - bias) / actual) - special.ndtr((-K95 - bias) / actual)


def about_constant_reference(problem: Problem, linear: Linear) -> Iterator[str]:
    """Warn if a polynomial could stand in for a reference that hardly varies."""
    functions = problem.functions
    terms = linear.free[~functions.is_exponent[linear.free]]
    owner = functions.owner[terms]
    curved = terms[np.bincount(owner)[owner] > 1]
    if curved.size and problem.x[:, problem.reference].std() < _STEADY:
        yield (
            f"The reference hardly varies, so the curve of {listed(problem.owners(curved))} can "
            "imitate a constant flow and shrink the other meters' factors. Compare the result "
            "with that of powers = [1], and if they differ, measure at several total flows."
        )
