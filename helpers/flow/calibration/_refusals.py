"""The readings for which no calibration is given, in the order in which they are tested.

Every threshold here is our own choice, not a standard's. They decide what is refused, and which
values the fit starts from. None enters the formula of a coefficient or an uncertainty.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from helpers._display import listed
from helpers.errors import InputError
from helpers.flow.calibration import _solve
from helpers.flow.calibration._network import Array, Index, Problem, no_flow
from helpers.flow.calibration._residuals import (
    discordant,
    studentize,
)
from helpers.flow.calibration._solve import State, UndeterminedError, linearize
from helpers.flow.calibration._variation import masked_by_noise

_GROSS_P = 1e-4  # a residual this unlikely is a blunder, and says nothing of the noise


def refuse_exact_balances(problem: Problem) -> None:
    """Refuse a balance that has flow but no noise, since its weight would be infinite."""
    noisy = problem.noise(problem.x) > 0
    exact = ~noisy & (problem.x != 0)
    for t in np.flatnonzero(problem.silent.any(axis=1) & exact.any(axis=1)):
        rank = np.linalg.matrix_rank(problem.matrix * noisy[t])
        if np.linalg.matrix_rank(problem.matrix * (noisy | exact)[t]) > rank:
            raise InputError(
                f"At {problem.word} {problem.labels[t]}, a balance has no noise at all: that of "
                f"{listed(compress(problem.names, exact[t]))} is stated as 0, and any other meter "
                "in it reads 0. State the noise (random, noise_floor), or remove the point if it "
                "is wrong."
            )


def too_few(problem: Problem, count: int) -> InputError:
    """Return the refusal of fewer balances than coefficients."""
    unknown = problem.functions.unknown
    lacking = len(unknown) + 1 - count  # balances, with one to spare for the uncertainty
    needed = len(problem.x) + math.ceil(lacking / len(problem.vertices))
    fewer = ", or list fewer powers" if len(unknown) > len(problem.functions.simplest) else ""
    return InputError(
        f"Too few operating points: {len(problem.x)} give {count} balances, which cannot fix the "
        f"{len(unknown)} coefficients of {listed(problem.owners(unknown))} and their uncertainty. "
        f"Measure at least {needed} points, and better three times as many, each with the flow "
        f"divided differently{fewer}."
    )


def refuse_constant_reference(problem: Problem) -> None:
    """Refuse an intercept that could stand in for the reference, and leave the meters no flow."""
    names = problem.owners(np.flatnonzero(problem.functions.power == 0))
    if names and np.ptp(problem.x[:, problem.reference]) == 0:
        raise InputError(
            f"An intercept of {listed(names)} cannot be told from a constant reference. Remove "
            "power 0, or measure at several total flows."
        )


def screened_guess(problem: Problem) -> tuple[State, Index]:
    """Refuse points that only noise sets apart; else return a start, and the marginal parameters.

    The start is the ordinary fit of one term a meter, with exponents as the user gave them.

    A gross error inflates the apparent noise, so points that fail get another try without the
    worst outliers, up to three. The fit then goes on with all points, and reports those outliers.
    """
    kept = problem
    first = None
    for _ in range(4):
        guess = _solve.minimize(kept, "ols", kept.functions.blank, kept.functions.factors)[0]
        masked, marginal = masked_by_noise(kept, guess.theta)
        if not masked.size:
            return State(problem, "ols", guess.theta, problem.x), marginal
        first = masked if first is None else first
        _, deleted, p = studentize(guess, linearize(guess, problem.functions.simplest))
        if not np.any(p < _GROSS_P):
            break
        worst = np.nanargmax(np.abs(deleted)) // deleted.shape[1]
        kept = replace(kept, x=np.delete(kept.x, worst, axis=0))
    raise UndeterminedError(masked if first is None else first)


def refuse_dead_meters(names: Sequence[str], flow: Array, u: Array, nominal: Array) -> None:
    """Refuse a meter without flow, given the ``typical_flows``."""
    # A shut branch reads noise, which fits any factor: both large and indistinguishable from 0.
    if (dead := (u > 2 * nominal) & (u > np.abs(flow) / 4)).any():
        raise no_flow(compress(names, dead))


def refusal(problem: Problem, cause: Exception) -> InputError:
    """Return the reason for a failed fit. Gross errors come first, since they mimic the others."""
    if gross := discordant(problem):
        return InputError(f"No fit can be trusted. {gross}")
    if isinstance(cause, InputError):
        return cause
    if not isinstance(cause, UndeterminedError):
        cause = UndeterminedError(problem.functions.unknown)
    names = problem.owners(cause.parameters)
    if cause.exactly and names[1:] and not problem.functions.power[cause.parameters].any():
        return InputError(
            f"The intercepts of {listed(names)} cannot be told apart: the balances see only their "
            "sum. Remove power 0 from one, or add points with each branch shut in turn."
        )
    within = "" if cause.exactly else ", to within the noise"
    owner = problem.functions.owner
    remedy = ""
    if (np.bincount(owner)[owner[cause.parameters]] > 1).any():
        remedy += " A function with fewer terms, or a fixed exponent, needs fewer different flows."
    if not problem.stated and not cause.exactly:
        remedy += (
            " The noise was judged from the imbalances, which an unmetered flow or a wrong "
            "direction would inflate; stating every meter's noise (random) sharpens this test."
        )
    return InputError(
        f"The {len(problem.x)} operating points are too alike, or too few, to calibrate "
        f"{listed(names)}: the readings move in proportion or take too few different values"
        f"{within}. Measure points that divide the flow differently between any branches, best "
        f"with each in turn shut or throttled, and spread each over its range.{remedy}"
    )
