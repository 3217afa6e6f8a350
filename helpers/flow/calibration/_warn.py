"""The warnings that a fit can earn."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from helpers._display import listed
from helpers.flow.calibration._diagnose import least_squares_coverage, serial_correlation
from helpers.flow.calibration._identify import with_assumed_noise
from helpers.flow.calibration._network import Array, Mask
from helpers.flow.calibration._problem import Problem
from helpers.flow.calibration._result import Outlier
from helpers.flow.calibration._solve import Linear, State

SELECTED = (
    "The terms were chosen from the same readings that fit them. The intervals take that choice "
    "as certain, so they can cover less than 95 %. For intervals that allow for every candidate "
    "term, set select to 'none'."
)


def about_bias(state: State, linear: Linear, *, stated: bool) -> Iterator[str]:
    """Warn if noise in the readings is likely to spoil the intervals of ols or wls."""
    if state.method == "eiv" or state.sse <= state.rounding:
        return
    problem = state.problem
    noisy = problem if stated else with_assumed_noise(problem, exact_reference=False)
    bias, coverage = least_squares_coverage(state, linear, noisy)
    # A first-order prediction is no finer than this.
    poor = np.flatnonzero((coverage < 0.90) | (np.abs(bias) > 0.5))
    if not poor.size:
        return
    basis = "the stated noise" if stated else "the same relative noise assumed on every meter"
    remedy = "Use method 'eiv'." if stated else "State every meter's noise (random) and use 'eiv'."
    names, worst = listed(problem.owners(linear.free[poor])), np.abs(bias).max()
    if worst > 0.3:
        cause = (
            f"is biased by noise in the readings, here by an estimated {worst:.1f} standard "
            "uncertainties at worst"
        )
    else:
        cause = "takes all imbalances to be independent and equally noisy, which these are not"
    yield (
        f"Method {state.method!r} {cause}. With {basis}, the 95 % intervals of {names} may cover "
        f"as little as {100 * coverage[poor].min():.0f} %. {remedy}"
    )


def about_constant_reference(problem: Problem, linear: Linear) -> Iterator[str]:
    """Warn if a polynomial could stand in for a reference that varies by less than 2 %."""
    functions = problem.functions
    terms = linear.free[~functions.is_exponent[linear.free]]
    owner = functions.owner[terms]
    curved = terms[np.bincount(owner)[owner] > 1]
    if curved.size and problem.x[:, problem.reference].std() < 0.02:
        yield (
            f"The reference hardly varies, so the curve of {listed(problem.owners(curved))} can "
            "imitate a constant flow and shrink the other meters' factors. Compare the result "
            "with that of powers = [1], and if they differ, measure at several total flows."
        )


def about_noise(chi2: float, dof: int, p: float) -> Iterator[str]:
    """Warn if χ² lies in either 0.5 % tail of its distribution."""
    found = f"χ² = {chi2:.4g} on {dof} degrees of freedom: the imbalances are"
    ratio = f"{np.sqrt(chi2 / dof):.3g} times what the stated noise predicts"
    if p < 0.005:
        yield (
            f"{found} {ratio}. The intervals are widened to match, which is enough only if every "
            "meter's noise is understated alike. Look for an outlier, an unmetered flow, a missing "
            "term or noise near zero flow (noise_floor)."
        )
    elif p > 0.995:
        yield (
            f"{found} only {ratio}. The intervals follow the imbalances. Check that random is the "
            "scatter of one reading, not a data sheet's overall accuracy."
        )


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
    correlation, real = serial_correlation(deleted)
    if real.any():
        yield (
            f"Successive imbalances at {listed(compress(vertices, real))} are "
            f"correlated (up to {correlation[real].max():.2f}), so the intervals are too narrow. "
            "Look for drift or a missing term, and average each steady period into one point."
        )


def about_flows(names: Sequence[str], flow: Array, u: Array, nominal: Array) -> Iterator[str]:
    """Warn of meters whose calibrated flow at a typical reading is backwards, vague or far off."""

    def which(found: Mask) -> str:
        return listed(compress(names, found))

    vague = u > 0.15 * np.abs(flow)
    if vague.any():
        yield (
            f"The calibration of {which(vague)} is weak: the standard uncertainty is over 15 % of "
            "the flow. Measure more points, with a larger and more varied share of the flow there."
        )
    if (backwards := flow < -2 * u).any():
        yield (
            f"The calibrated flow of {which(backwards)} runs against the reading. Check the "
            "direction (from, to) of these meters and of the reference."
        )
    ratio = np.abs(flow / nominal)
    if (far := ~vague & ((ratio < 0.5) | (ratio > 2))).any():
        yield (
            f"The calibrated flow of {which(far)} differs from the reading by more than a factor "
            "of two. That is expected of a raw signal or another unit. Otherwise look for a "
            "missing meter, and do not trust the result."
        )
