"""Whether the operating points can tell the meters apart.

A rank test is not enough. Two meters whose flows keep a fixed proportion still give columns of
full rank once noise is added, and a fit then divides the flow between them by their noise. So the
variation of the readings is compared, direction by direction, with what noise alone would give.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from helpers._display import listed
from helpers.errors import InputError
from helpers.flow.calibration._network import Array, Index
from helpers.flow.calibration._problem import Problem
from helpers.flow.calibration._solve import (
    State,
    UndeterminedError,
    dominated,
    linearize,
    solve_triangle,
    triangle,
)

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


def with_assumed_noise(problem: Problem, *, exact_reference: bool) -> Problem:
    """Return the problem with one relative noise on every meter, for use up to a factor."""
    relative = np.full(len(problem.names), 0.01)
    if exact_reference or np.ptp(problem.x[:, problem.reference]) == 0:
        relative[problem.reference] = 0
    return replace(problem, relative=relative, floor=0.1 * relative)


def _noise_information(state: State, free: Index) -> Array:
    """Return the part of XᵀX that the noise left in the reconciled readings is expected to make."""
    owner = state.problem.functions.owner[free]
    expected = np.zeros((len(free), len(free)))
    for points, block in state.blocks():
        rows = block[owner].transpose(1, 0, 2)
        weight = rows @ rows.transpose(0, 2, 1)
        noise = state.term_noise[points][:, free]
        removed = noise * state.flow_noise[points][:, owner]
        expected += (owner[:, None] == owner) * (
            (noise * np.einsum("taa->ta", weight)).T @ noise
        ) - np.einsum("ta,tab,tb->ab", removed, weight**2, removed)
    return expected


def masked_by_noise(problem: Problem, theta: Array, *, stated: bool) -> tuple[Index, Index]:
    """Return the parameters of the simplest model that only noise sets apart, and those in doubt.

    The noise is the stated one if the imbalances bear it out. Otherwise the imbalances set its
    size, and a noise that is not stated is all laid on the meters under calibration.
    """
    if not stated:
        problem = with_assumed_noise(problem, exact_reference=True)
    functions = problem.functions
    free = functions.simplest
    state = State(problem, "eiv", theta, problem.x)
    factor = triangle(state, np.concatenate([free, np.setdiff1d(functions.unknown, free)]))
    linear = solve_triangle(state, free, factor)
    # Curvature that a candidate term can follow is not noise.
    dof = max(state.count - len(free), 1)
    variance = linear.sse / dof
    spare = state.count - len(functions.unknown)
    if spare > 0 and variance * spare > 4 * factor[-1, -1] ** 2:
        variance, dof = factor[-1, -1] ** 2 / spare, spare

    points = max((state.count - len(free)) / len(problem.vertices), 0) + 1
    credible = stated and special.chdtrc(dof, variance * dof) > 1 - _CONFIDENCE
    if credible:
        needed = _MARGIN * max(variance, 1) * special.chdtri(points, 1 - _CONFIDENCE) / points
        wanted = needed
    else:
        needed = variance * min(_MARGIN * special.fdtri(points, dof, _MILD_CONFIDENCE), _ENOUGH)
        wanted = variance * min(_MARGIN * special.fdtri(points, dof, _CONFIDENCE), _AMPLE)
    root = linear.root
    noise_share, directions = np.linalg.eigh(root.T @ _noise_information(state, free) @ root)
    masked, doubtful = (
        free[dominated(root, directions[:, weak])] if weak.any() else free[:0]
        for weak in (noise_share * needed > 1, noise_share * wanted > 1)
    )
    if stated or masked.size:
        return masked, doubtful

    # One meter may be far noisier than the rest. Its own variation is suspect if it is small
    # enough to be noise, and if the imbalances are large enough to hold all of it.
    own = 1 / np.linalg.norm(root, axis=1)
    small = own < _NOISIEST * np.linalg.norm(factor[: len(free), : len(free)], axis=0)
    hidden = (theta[free] * own) ** 2 < variance * points
    if (suspect := small & hidden & ~functions.is_exponent[free]).any():
        masked = free[dominated(root, np.linalg.qr(root[suspect].T)[0])]
    return masked, doubtful


def in_doubt(names: list[str], *, stated: bool) -> str:
    """Return the warning about points that may be too alike."""
    advice = "" if stated else ", and state every meter's noise (random)"
    return (
        f"The operating points only just determine {listed(names)}: the readings vary little more "
        "than the imbalances scatter. If that variation is noise, the coefficients mean nothing. "
        f"Look for an unmetered flow, or measure more, and more varied, points{advice}."
    )


def discordant(problem: Problem) -> Index:
    """Return the few points, if any, that grossly fail a balance which the others keep.

    Each imbalance is taken relative to the flow through its vertex, and the fit is repeated with
    less weight on the worst points. No one reading can then drag it far, however wrong it is.
    """
    functions = problem.functions
    free = functions.simplest[~functions.is_exponent[functions.simplest]]
    weighted = replace(problem, relative=np.ones(len(problem.names)))
    size = np.abs(problem.x) ** functions.power[np.sort([*free, functions.fixed])]
    size /= np.nanmedian(np.where(size > 0, size, np.nan), axis=0)
    excess = np.ones(len(size))
    for _ in range(12):
        state = State(weighted, "wls", functions.blank, problem.x, size * excess[:, None])
        try:
            state = state.at(linearize(state, free).theta)
        except UndeterminedError:
            return free[:0]
        gross = np.abs(state.flows) @ np.abs(problem.matrix.T)
        misfit = np.nan_to_num(np.abs(state.imbalance) / gross).max(axis=1)
        excess = np.hypot(1, misfit / (3 * np.median(misfit) + 1e-9))
    return np.flatnonzero(misfit > max(12 * np.median(misfit), 0.1))


def out_of_balance(labels: Index, word: str) -> str:
    """Return what to say of discordant points."""
    return (
        f"The readings at {word} {listed(labels.tolist())} are far out of balance, while the other "
        "points agree. Look there for a slipped digit or a meter that dropped out, and correct or "
        "remove the point. If these are the small readings of shut branches, write 0 for them, or "
        "state each meter's noise_floor."
    )


def too_few(problem: Problem, count: int) -> InputError:
    """Return the refusal of fewer balances than coefficients."""
    unknown = problem.functions.unknown
    needed = len(problem.x) + -((count - len(unknown) - 1) // len(problem.vertices))
    fewer = ", or list fewer powers" if len(unknown) > len(problem.functions.simplest) else ""
    return InputError(
        f"Too few operating points: {len(problem.x)} give {count} balances, which cannot fix the "
        f"{len(unknown)} coefficients of {listed(problem.owners(unknown))} and their uncertainty. "
        f"Measure at least {needed} points, and better three times as many, each with the flow "
        f"divided differently{fewer}."
    )


def no_flow(names: list[str]) -> InputError:
    """Return the refusal of meters that carried nothing."""
    return InputError(
        f"The operating points put no measurable flow through {listed(names)}, so there is "
        "nothing to calibrate against. Measure points with a good share of the flow there, or "
        "leave a branch that stays shut out of the network."
    )


def refusal(
    problem: Problem, cause: Exception, labels: Index, word: str, *, stated: bool
) -> InputError:
    """Return the reason for a failed fit. Gross errors come first, since they mimic the others."""
    if (wrong := discordant(problem)).size:
        return InputError(f"No fit can be trusted. {out_of_balance(labels[wrong], word)}")
    if isinstance(cause, InputError):
        return cause
    if not isinstance(cause, UndeterminedError):
        cause = UndeterminedError(problem.functions.unknown, exactly=False)
    return _too_alike(problem, cause, stated=stated)


def _too_alike(problem: Problem, cause: UndeterminedError, *, stated: bool) -> InputError:
    """Return the refusal of points that leave some parameters open."""
    names = problem.owners(cause.parameters)
    within = "" if cause.exactly else ", to within the noise"
    owner, remedy = problem.functions.owner, ""
    if (np.bincount(owner)[owner[cause.parameters]] > 1).any():
        remedy += " A function with fewer terms, or a fixed exponent, needs fewer different flows."
    if not stated and not cause.exactly:
        remedy += (
            " The noise was judged from the imbalances, which an unmetered flow or a wrong "
            "direction would inflate; stating every meter's noise (random) sharpens this test."
        )
    if len(names) == 1:
        return InputError(
            f"The operating points are too alike to calibrate {listed(names)}: its reading takes "
            f"too few different values{within}. Measure points spread over its range.{remedy}"
        )
    return InputError(
        f"The {len(problem.x)} operating points are too alike, or too few, to tell {listed(names)} "
        f"apart: their readings move in proportion or not at all{within}, so an error in one "
        "could be offset by the others. Measure points that divide the flow differently between "
        f"them, best with each in turn shut or throttled.{remedy}"
    )
