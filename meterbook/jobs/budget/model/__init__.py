"""The audit of a budget that is described by its equation and its inputs."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from helpers.errors import InputError
from helpers.uncertainty import GumResult
from meterbook.jobs.budget._audit import Audit, Claim, Finding, Numbers, Stated
from meterbook.jobs.budget._propagation import Propagation, propagate
from meterbook.jobs.budget._slips import Try, explain, noise
from meterbook.jobs.budget._totals import Totals, check_totals, fits, is_flat, misfit
from meterbook.jobs.budget.model._case import Case
from meterbook.jobs.budget.model._description import Equation as Equation
from meterbook.jobs.budget.model._misreadings import tries
from meterbook.jobs.budget.model._printed_results import read_claims
from meterbook.jobs.budget.model._temperatures import refuse_formula_in_celsius


def audit_equation(described: Equation, trials: int | None) -> tuple[Audit, Propagation]:
    """Compute a budget, check what is stated, and look for the slip."""
    audit = Audit()
    with warnings.catch_warnings(record=True) as caught:  # of readings that are not independent
        warnings.simplefilter("always", UserWarning)
        case = Case(described, audit.notes)
    audit.warnings += [str(x.message) for x in caught if x.category is UserWarning]
    audit.terms = case.terms
    audit.model = partial(case.result, {}, None)
    audit.r = case.r
    audit.scale = case.scale

    result = propagate(audit, trials)
    first = result.first
    audit.u = first.u
    right = {"value": first.value, "u": first.u, "dof": first.dof}
    flat = is_flat(audit, [row.contribution for row in first.budget.values()])
    totals = Totals(right, right, _rounding_of_u(case, first), flat=flat)
    claims = read_claims(described.stated, audit, totals)
    stated = {key: claim.printed for key, claim in claims.items()}
    totals = replace(
        totals, rounding={**totals.rounding, **_rounding_of_value(case, first, claims)}
    )

    _refuse_celsius_unless_confirmed(case, stated, totals)
    totals = _by_monte_carlo(audit, result, stated, totals) or totals
    if finding := check_totals(audit, claims, totals):
        explain(finding, tries(case, first, trials), stated, totals.right, {})
    elif audit.agrees and set(misfit(stated, totals.right, {})) & {x.where for x in audit.checks}:
        audit.notes.append("The stated numbers agree only within the rounding of the inputs.")
        _ask_if_a_slip_fits(audit, tries(case, first, trials), stated, totals.right)
    return audit, result


def _ask_if_a_slip_fits(audit: Audit, slips: Iterable[Try], stated: Stated, right: Numbers) -> None:
    """The rounding of inputs can hide a small slip. Ask about one that gives the very digits."""
    text = "Rounded inputs could give the stated numbers, but a slip gives their very digits."
    question = Finding("rounding", text, certain=False)
    explain(question, slips, stated, right, {})
    units = {key: (x.high - x.low) / abs(x.number) for key, x in stated.items() if x.number}
    beyond_the_last_digit = misfit(stated, right, units)
    if question.slips and beyond_the_last_digit:
        question.slips = [slip._replace(likely=False) for slip in question.slips]
        audit.findings.append(question)


def _rounding_of_u(case: Case, first: GumResult) -> Numbers:
    """Return how far the rounding of the terms can move the totals, as a fraction of them."""
    shares = np.array([row.share for row in first.budget.values()])
    of_u = float(shares @ [term.rounding for term in case.terms])
    return {"u": of_u, "U": of_u, "dof": 8 * of_u}


def _rounding_of_value(case: Case, first: GumResult, claims: dict[str, Claim]) -> Numbers:
    """Return the same for the value. It is allowed one unit of its last digit, and no more."""
    if "value" not in claims or not first.value:
        return {}
    rows = dict(zip(case.owners, first.budget.values(), strict=True))
    reach = sum(abs(row.sensitivity) * case.inputs[name].rounding for name, row in rows.items())
    printed = claims["value"].printed
    return {"value": min(reach, printed.high - printed.low) / abs(first.value)}


def _refuse_celsius_unless_confirmed(case: Case, stated: Stated, totals: Totals) -> None:
    try:
        refuse_formula_in_celsius(case.expression, case.inputs)
    except InputError:
        if not ("value" in stated and fits("value", stated, totals.own, totals.rounding)):
            raise


def _by_monte_carlo(
    audit: Audit, result: Propagation, stated: Stated, totals: Totals
) -> Totals | None:
    """Return Monte Carlo's totals, if first order fails its test and the document gives those."""
    run = result.run
    if not run or result.validation or not misfit(stated, totals.right, totals.rounding):
        return None
    theirs = {**totals.right, "value": run.value, "u": run.u}
    if misfit(stated, theirs, noise(run, run.trials)):
        return None
    audit.notes.append("The stated numbers are those of Monte Carlo, not of first order.")
    return replace(totals, right=theirs, own=theirs, rounding=noise(run, run.trials))
