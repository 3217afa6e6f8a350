"""A budget's result by the first-order law, tested by Monte Carlo."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from helpers import uncertainty as engine
from helpers.errors import InputError
from meterbook.jobs.budget._audit import DIVISORS, Audit, Term

SEED = 1
NO_SHARE = 0.0005  # of the variance: the budget's table shows it as 0.0 %


@dataclass(frozen=True)
class Propagation:
    """Both results, and their comparison. Monte Carlo has none if some trials are undefined."""

    first: engine.GumResult
    run: engine.MonteCarloResult | None
    validation: engine.Validation | None
    warnings: list[str]


def propagate(audit: Audit, trials: int | None) -> Propagation:
    """Find the first-order result, and validate it as in JCGM 101, 8.1.

    The number of trials is fixed, where 8.2 would adapt it. The validation says if it sufficed.
    """
    inputs = {x.name: engine.Normal(0, x.u, x.dof if x.u else math.inf) for x in audit.terms}
    first: Any = engine.gum(audit.model, inputs, correlation=_pairs(audit.terms, audit.r))
    # A term with no share would draw warnings about degrees of freedom that change nothing.
    terms = [
        replace(term, dof=math.inf) if first.budget[term.name].share < NO_SHARE else term
        for term in audit.terms
    ]
    try:
        run = simulate(audit.model, terms, audit.r, trials)
        return Propagation(
            first, run, engine.validate(first, run), [*first.warnings, *run.warnings]
        )
    except InputError as error:
        failure = f"Monte Carlo could not test the first-order result. {error}"
        return Propagation(first, None, None, [*first.warnings, failure])


def simulate(
    model: Callable[..., Any], terms: Sequence[Term], r: np.ndarray, trials: int | None
) -> Any:
    """Run Monte Carlo on a model whose arguments are the errors of the terms."""
    inputs = {term.name: _distribution(term) for term in terms}
    return engine.monte_carlo(model, inputs, correlation=_pairs(terms, r), trials=trials, seed=SEED)


def _distribution(term: Term) -> Any:
    """Return the distribution of a term's error.

    Finite degrees of freedom make a normal term Student's t (JCGM 101, 6.4.9.7). For a rectangular
    term they mean a limit that is reliable to 1/√(2ν) of itself (JCGM 100, G.4.2), and that
    reliability is taken as the d of a curvilinear trapezoid (JCGM 101, 9.5.2.9 and 9.5.2.10).
    """
    if not term.u:
        return engine.Normal(0, 0)
    if term.shape not in DIVISORS:
        return engine.StudentT(0, term.u, term.dof)
    limit = term.u * DIVISORS[term.shape]
    if term.shape == "rectangular" and term.dof < math.inf:
        return engine.CurvilinearTrapezoid(-limit, limit, d=limit / math.sqrt(2 * term.dof))
    return getattr(engine, term.shape.title())(-limit, limit)


def _pairs(terms: Sequence[Term], r: np.ndarray) -> dict[tuple[str, str], float]:
    return {(terms[i].name, terms[j].name): r[i, j] for i, j in np.argwhere(np.triu(r, 1))}
