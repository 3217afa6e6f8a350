"""What a fit leaves to be examined: its residuals, its gross errors and its typical flows.

``_refusals`` and ``_cautions`` both judge by these. Nothing here refuses or warns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from helpers._display import listed
from helpers.flow.calibration._network import Array, Index, Meter, Problem
from helpers.flow.calibration._solve import Linear, State, UndeterminedError, linearize


@dataclass(frozen=True)
class Outlier:
    """An imbalance too large for chance, at the 5 % level over all balances together.

    Attributes:
        point: The operating point: its line, if lines were given, or else its place from 1.
        vertex: The inner vertex.
        imbalance: Inflow less outflow, in the reference's unit.
        studentized: The deletion-studentized residual.
        p: Its two-sided p-value, multiplied by the number of balances (Bonferroni). Under ols it
            allows for a scatter that grows with the flow.
    """

    point: int
    vertex: str
    imbalance: float
    studentized: float
    p: float


def studentize(state: State, linear: Linear) -> tuple[Array, Array, Array]:
    """Return each imbalance's leverage, deletion-studentized value and Bonferroni p-value.

    With v the variance of an imbalance r and h its leverage, e = r/√(v(1 − h)), and the value is
    t = e √((ν − 1)/(S − e²)). Its p-value is from Student's t on ν − 1, times the balances' number.

    Under ols each vertex is judged by its own scatter, since a large vertex scatters more. A
    large flow may scatter more too, and the p-value allows for that where the residuals show it.
    """
    problem = state.problem
    free = linear.free
    signs = problem.matrix[:, problem.functions.owner[free]]
    fitted = np.empty_like(state.imbalance)
    for i, row in enumerate(signs):
        near = np.flatnonzero(row)
        rows = (state.regressors[:, free[near]] * row[near]) @ linear.root[near]
        fitted[:, i] = np.sum(rows**2, axis=1)
    if state.method == "ols":
        variance = np.where(np.abs(problem.x) @ problem.touching > 0, 1.0, 0.0)
        dof = np.sum(variance - fitted, axis=0)
        sse = np.sum(state.imbalance**2, axis=0)
    else:
        variance = state.flow_noise**2 @ problem.touching
        dof = state.count - len(free)
        sse = state.sse
    leverage = fitted / variance
    testable = (leverage < 1 - 1e-9) & (dof > 1.5) & (state.sse > state.rounding)
    standard = np.where(testable, state.imbalance / np.sqrt(variance - fitted), np.nan)
    deleted = without_itself(standard, sse, dof)
    size = np.abs(deleted)
    if state.method == "ols":
        spread = _spread(standard, state.flows**2 @ problem.touching)
        evened = np.nansum((state.imbalance / spread) ** 2, axis=0)
        size = np.minimum(size, np.abs(without_itself(standard / spread, evened, dof)))
    p = np.minimum(2 * special.stdtr(dof - 1, -size) * state.count, 1)
    return leverage, deleted, p


def without_itself(standard: Array, sse: Array | float, dof: Array | int) -> Array:
    """Divide each residual by the standard deviation that the others give."""
    return standard * np.sqrt((dof - 1) / np.maximum(sse - standard**2, 1e-14 * sse))


def _spread(standard: Array, squared_flow: Array) -> Array:
    """Return how each vertex's scatter varies: with the flow if that is likelier, else not at all.

    The likelihoods are those of a Laplace distribution, which one outlier sways little.
    """
    spread = np.sqrt(squared_flow + 0.01 * squared_flow.mean(axis=0))
    used = np.isfinite(standard)
    spread /= np.exp(np.sum(np.log(spread) * used, axis=0) / used.sum(axis=0))
    likelier = np.nansum(np.abs(standard) / spread, axis=0) < np.nansum(np.abs(standard), axis=0)
    return np.where(likelier, spread, 1.0)


def discordant(problem: Problem) -> str:
    """Return what to say of the few points, if any, that grossly fail a balance which others keep.

    Each imbalance is taken relative to the flow through its vertex, and the fit is repeated with
    less weight on the worst points. No one reading can then drag it far, however wrong it is.
    Weights fall beyond 3 median misfits, and a point fails beyond both 12 medians and 10 %.
    """
    functions = problem.functions
    free = problem.functions.factors
    weighted = replace(problem, relative=np.ones(len(problem.names)))
    size = np.abs(problem.x) ** functions.power[np.sort([*free, functions.fixed])]
    size /= np.nanmedian(np.where(size > 0, size, np.nan), axis=0)
    excess = np.ones(len(size))
    for _ in range(12):
        state = State(weighted, "wls", functions.blank, problem.x, size * excess[:, None])
        try:
            state = state.at(linearize(state, free).theta)
        except UndeterminedError:
            return ""
        gross = np.abs(state.flows) @ problem.touching
        misfit = np.nan_to_num(np.abs(state.imbalance) / gross).max(axis=1)
        excess = np.hypot(1, misfit / (3 * np.median(misfit) + 1e-9))
    if not (wrong := problem.labels[misfit > max(12 * np.median(misfit), 0.1)].tolist()):
        return ""
    return (
        f"The readings at {problem.word} {listed(wrong)} are far out of balance, while the other "
        "points agree. Look there for a slipped digit or a meter that dropped out, and correct or "
        "remove the point. If these are the small readings of shut branches, write 0 for them, or "
        "state each meter's noise_floor."
    )


def typical_flows(
    state: State, free: Index, root: Array, meters: Sequence[Meter]
) -> tuple[Array, Array, Array]:
    """Return each meter's calibrated flow, its u, and the flow that its reading would suggest.

    Each is taken at its root-mean-square reading, where x = 1 and every term equals its theta.
    """
    problem = state.problem
    flow = state.theta @ problem.functions.summed
    u = np.linalg.norm(problem.functions.summed[free].T @ root, axis=1)
    reads_flow = [1 in meter.powers and not meter.free_exponent for meter in meters]
    nominal = np.where(reads_flow, problem.scales / problem.scales[problem.reference], np.abs(flow))
    return flow, u, nominal
