"""Whether the operating points vary by more than their noise.

A rank test is not enough. Two meters whose flows keep a fixed proportion still give columns of
full rank once noise is added, and a fit then divides the flow between them by their noise. So the
variation of the readings is compared, direction by direction, with what noise alone would give.

Every threshold here is our own choice, not a standard's. They decide what is refused or warned of.
None enters the formula of a coefficient or an uncertainty.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from helpers.flow.calibration import _solve
from helpers.flow.calibration._network import Array, Index, Problem
from helpers.flow.calibration._solve import State, dominated

# The confidence of the upper limit that is put on the noise.
_CONFIDENCE = 0.999
# Variation must be this many times what noise could give, which allows for a roughly known noise.
_MARGIN = 2.0
# Ten times the scatter is variation, however few degrees of freedom estimate the scatter.
_AMPLE = 100.0
# So strict a test would refuse many sound sets of few points. Those that pass a milder one, at 95 %
# or at four times the scatter, are fitted with a warning.
_MILD_CONFIDENCE = 0.95
_ENOUGH = 16.0
# No usable meter is noisier than this. It bounds a noise that the residuals do not bound.
_NOISIEST = 0.05


def masked_by_noise(problem: Problem, theta: Array) -> tuple[Index, Index]:
    """Return the simplest model's parameters that only noise sets apart, and the marginal ones.

    The noise is the stated one if the imbalances bear it out. Otherwise the imbalances set its
    size, and a noise that is not stated is all laid on the meters under calibration.

    With N the part of XᵀX that noise makes, the eigenvalues of Kᵀ N K are the shares of the
    information that noise explains. A direction is masked if its share passes 1 when the noise is
    taken at its upper limit, from χ² if it is stated and from F if it is estimated. It is marginal
    if it is masked at the strict limit, but not at the mild one.
    """
    if not problem.stated:
        problem = with_assumed_noise(problem, exact_reference=True)
    functions = problem.functions
    free = functions.simplest
    state = State(problem, "eiv", theta, problem.x)
    factor = _solve.triangle(state, np.concatenate([free, np.setdiff1d(functions.unknown, free)]))
    linear = _solve.solve_triangle(state, free, factor)
    # Curvature that a candidate term can follow is not noise. We say so if it doubles the scatter.
    dof = max(state.count - len(free), 1)
    variance = linear.sse / dof
    spare = state.count - len(functions.unknown)
    if spare > 0 and variance * spare > 4 * factor[-1, -1] ** 2:
        variance = factor[-1, -1] ** 2 / spare
        dof = spare

    points = max((state.count - len(free)) / len(problem.vertices), 0) + 1
    credible = problem.stated and special.chdtrc(dof, variance * dof) > 1 - _CONFIDENCE
    if credible:
        needed = _MARGIN * max(variance, 1) * special.chdtri(points, 1 - _CONFIDENCE) / points
        wanted = needed
    else:
        needed = variance * min(_MARGIN * special.fdtri(points, dof, _MILD_CONFIDENCE), _ENOUGH)
        wanted = variance * min(_MARGIN * special.fdtri(points, dof, _CONFIDENCE), _AMPLE)
    root = linear.root
    noise_share, directions = np.linalg.eigh(root.T @ _noise_information(state, free) @ root)
    masked, marginal = (
        free[dominated(root, directions[:, weak])] if weak.any() else free[:0]
        for weak in (noise_share * needed > 1, noise_share * wanted > 1)
    )
    if problem.stated or masked.size:
        return masked, marginal

    # One meter may be far noisier than the rest. Its own variation is suspect if it is small
    # enough to be noise, and if the imbalances are large enough to hold all of it.
    own = 1 / np.linalg.norm(root, axis=1)
    small = own < _NOISIEST * np.linalg.norm(factor[: len(free), : len(free)], axis=0)
    hidden = (theta[free] * own) ** 2 < variance * points
    if (suspect := small & hidden & ~functions.is_exponent[free]).any():
        masked = free[dominated(root, np.linalg.qr(root[suspect].T)[0])]
    return masked, marginal


def with_assumed_noise(problem: Problem, *, exact_reference: bool) -> Problem:
    """Return the problem with every meter's noise at 1 % with a floor, for use up to a factor."""
    relative = np.full(len(problem.names), 0.01)
    if exact_reference or np.ptp(problem.x[:, problem.reference]) == 0:
        relative[problem.reference] = 0
    return replace(problem, relative=relative, floor=0.1 * relative)


def _noise_information(state: State, free: Index) -> Array:
    """Return the part of XᵀX that the noise left in the reconciled readings is expected to make.

    With M = Bᵀ V⁻¹ B, for parameters a and c of the meters j and k, and G = ∂g/∂θ,

        N_ac = Σ over the points of  δⱼₖ Mⱼⱼ Gₐ G_c − Mⱼₖ² gⱼ Gₐ gₖ G_c.
    """
    owner = state.problem.functions.owner[free]
    same_meter = owner[:, None] == owner
    expected = np.zeros((len(free), len(free)))
    for points, block in state.blocks():
        rows = block[owner].transpose(1, 0, 2)
        weight = rows @ rows.transpose(0, 2, 1)
        noise = state.term_noise[points][:, free]
        removed = noise * state.flow_noise[points][:, owner]
        in_readings = (noise * np.einsum("taa->ta", weight)).T @ noise
        reconciled_away = np.einsum("ta,tab,tb->ab", removed, weight**2, removed)
        expected += same_meter * in_readings - reconciled_away
    return expected
