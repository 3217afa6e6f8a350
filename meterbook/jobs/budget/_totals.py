"""The check of what a budget states in the end: its value, u, degrees of freedom, k and U."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from helpers.uncertainty import coverage_factor
from meterbook.files import Printed
from meterbook.jobs.budget._audit import (
    Audit,
    Check,
    Claim,
    Finding,
    Numbers,
    Stated,
    Unchecked,
    beside,
    shortened,
)

NAMES = {
    "value": "the result",
    "u": "the combined standard uncertainty",
    "dof": "the effective degrees of freedom",
    "k": "the coverage factor",
    "U": "the expanded uncertainty",
}
# A stated k may miss this many times as often as is claimed, or this many times less often. Our
# choice: at 95 % it admits k = 2 from 20 degrees of freedom up, and refuses k = 2.58.
LOOSE, TIGHT = 1.2, 3
MANY_DOF = 100  # above this, k is within 1 % of its limit, and sheets write ∞ or a large number
LEAST_K = 1.6  # one rectangular term alone has 1.65 for 95 %


def _whole(dof: float) -> float:
    """Return degrees of freedom truncated, as in JCGM 100, G.6.4."""
    return max(1.0, math.floor(dof + 1e-6)) if math.isfinite(dof) else math.inf


def _probability(stated: Stated) -> float:
    p = stated["p"].number if "p" in stated else 0.95
    return p / 100 if p > 1 else p


def _k_range(p: float, dof: float) -> tuple[float, float]:
    """Return the least and the largest k that may be said to give a probability."""
    least = coverage_factor(1 - (1 - p) * LOOSE, max(dof, 1))
    largest = coverage_factor(1 - (1 - p) / TIGHT, _whole(dof))
    return least, largest


def _coverage_factors(stated: Stated, dof: float) -> list[float]:
    """Return the k that is stated, or else those that the stated or the usual probability has."""
    if "k" in stated:
        return [stated["k"].number]
    p = _probability(stated)
    exact = [coverage_factor(p, _whole(dof)), coverage_factor(p, max(dof, 1))]
    about_95 = [2.0, coverage_factor(0.9545, _whole(dof))]
    if "p" not in stated:
        return about_95 + exact
    least, largest = _k_range(p, dof)
    return exact + [k for k in [*about_95, 3.0] if least <= k <= largest]


def predicted(key: str, stated: Stated, gives: Numbers) -> list[float]:
    """Return the values from which a stated number may rightly come, the plainest first."""
    found = [gives.get(key, math.nan)]
    dof = gives.get("dof", math.inf)
    dof = math.inf if math.isnan(dof) else dof
    if key == "dof":
        found.append(_whole(dof))
        if dof > MANY_DOF and stated[key].number >= 10 * MANY_DOF:
            found.append(stated[key].number)
    if key == "U":
        us = [gives["u"]]
        if "u" in stated and stated["u"].agrees(gives["u"], up=True):
            us.append(stated["u"].number)
        found = [k * u for u in us for k in _coverage_factors(stated, dof)]
        if "floor" in stated:
            found.append(max(found[0], stated["floor"].number))
    return [x * gives.get(f"{key} times", 1) for x in found]


def fits(key: str, stated: Stated, gives: Numbers, slack: Numbers, *, up: bool = True) -> bool:
    """Return whether a stated number is given, within its relative slack.

    U may have been rounded up, and so may a u of two digits (JCGM 100, 7.2.6).
    """
    printed = stated[key]
    short_u = key == "u" and printed.number < 100 * (printed.high - printed.low)
    rounded_up = up and (short_u or key == "U")
    candidates = predicted(key, stated, gives)
    return any(printed.agrees(x, slack.get(key, 0), up=rounded_up) for x in candidates)


def misfit(stated: Stated, gives: Numbers, slack: Numbers, *, up: bool = True) -> list[str]:
    """Return the keys of the stated numbers that are not given."""
    keys = [key for key in stated if key in gives or key == "U"]
    return [key for key in keys if not fits(key, stated, gives, slack, up=up)]


@dataclass(frozen=True)
class Totals:
    """What a budget's totals should be.

    Attributes:
        right: As its inputs give them.
        own: As its own rows give them, slips and all.
        rounding: The relative slack of ``own``, from the rounding of what it is made of.
        knows_dof: False if no degrees of freedom were found, so that ∞ is a mere default.
        flat: Whether bounded terms dominate, so that a k below 1.96 may be right.
    """

    right: Numbers
    own: Numbers
    rounding: Numbers
    knows_dof: bool = True
    flat: bool = False


def check_totals(audit: Audit, claims: Mapping[str, Claim], totals: Totals) -> Finding | None:
    """Check each claim. Return the finding of the first total that its own rows do not give."""
    stated = {key: claim.printed for key, claim in claims.items()}
    first = None
    for key in ("value", "u", "dof", "U"):
        if key in claims:
            finding = _check_total(audit, key, claims[key], stated, totals)
            first = first or finding
    if "k" in claims:
        _check_k(audit, claims["k"], stated, totals)
    return first


def _check_total(
    audit: Audit, key: str, claim: Claim, stated: Stated, totals: Totals
) -> Finding | None:
    computed = predicted(key, stated, totals.right)[0]
    follows = fits(key, stated, totals.own, totals.rounding)
    unspoilt = not audit.faults or fits(key, stated, totals.right, totals.rounding)
    agrees = fits(key, stated, totals.right, {}) or (follows and unspoilt)
    guess = claim.guess or (_guessed_k(stated, totals) if key == "U" else "")
    if guess and not agrees:
        shown = shortened(claim.printed.text)
        ours = beside(computed, claim.printed)
        why = f"It is {shown}, and we get {ours}; {guess}."
        audit.unchecked.append(Unchecked(str(claim.cell or key), why, is_total=True))
        return None
    audit.checks.append(Check(key, claim.printed, computed, agrees, claim.cell))
    if key == "U" and agrees:
        _name_floor(audit, stated, totals)
    is_reported = any(claim.cell and fault.cell is claim.cell for fault in audit.faults)
    if agrees or follows or is_reported or _follows_a_fault(audit, key, stated, totals):
        return None
    own = predicted(key, stated, totals.own)[0]
    effect = own / claim.printed.number if key in ("u", "U") and claim.printed.number else None
    finding = _finding(key, claim, own, effect)
    audit.findings.append(finding)
    return finding


def _finding(key: str, claim: Claim, right: float, effect: float | None) -> Finding:
    name = f"{claim.cell}, {NAMES[key]}," if claim.cell else NAMES[key].capitalize()
    shown = shortened(claim.printed.text)
    text = f"{name} is stated as {shown}, and should be {beside(right, claim.printed)}."
    return Finding(key, text, claim.cell, effect=effect)


def _follows_a_fault(audit: Audit, key: str, stated: Stated, totals: Totals) -> bool:
    """Return whether a wrong total may come from a fault that has been counted already."""
    if key == "U" and "u" in stated:
        from_stated_u = {**totals.own, "u": stated["u"].number}
        half_unit = (stated["u"].high - stated["u"].low) / 2
        slack = {"U": half_unit / (stated["u"].number or 1)}
        return bool(audit.faults) and fits("U", stated, from_stated_u, slack)
    wrong_value = any(fault.subject == "value" for fault in audit.faults)
    return wrong_value or (key == "dof" and bool(audit.faults))


def _guessed_k(stated: Stated, totals: Totals) -> str:
    """Say so if a k that is not stated could give the stated U."""
    if "k" in stated or ("p" in stated and totals.knows_dof) or not totals.own["u"]:
        return ""
    implied = stated["U"].number / totals.own["u"]
    fewest = _whole(totals.own["dof"]) if totals.knows_dof else 2
    least = _k_range(_probability(stated), math.inf)[0] if "p" in stated else LEAST_K
    if least <= implied <= coverage_factor(0.9973, max(fewest, 4)):
        return f"no k is stated, and k = {implied:.3g} would give it"
    return ""


def _name_floor(audit: Audit, stated: Stated, totals: Totals) -> None:
    """Say so if U agrees only because it was raised to the laboratory's best capability."""
    unfloored = {key: printed for key, printed in stated.items() if key != "floor"}
    if "floor" in stated and not fits("U", unfloored, totals.own, totals.rounding):
        expanded = predicted("U", unfloored, totals.right)[0]
        audit.at_floor = True
        audit.warnings.append(
            f"U = {stated['U'].text} is the floor at the laboratory's best capability (CMC), and "
            f"says nothing of the budget, which gives U = {expanded:.3g}."
        )


def _check_k(audit: Audit, claim: Claim, stated: Stated, totals: Totals) -> None:
    """Check k against the probability that is claimed, or else against 95 %."""
    k = claim.printed
    p = _probability(stated)
    dof = totals.own["dof"]
    least, largest = _k_range(p, dof)
    too_small = k.number < least
    too_large = k.number > largest and "p" in stated
    if why := _k_is_open(k, stated, totals, too_large):
        audit.unchecked.append(Unchecked(str(claim.cell or "k"), f"k = {k.text}: {why}."))
        return
    right = coverage_factor(p, _whole(dof))
    audit.checks.append(Check("k", k, right, not (too_small or too_large), claim.cell))
    if too_small or too_large:
        finding = _finding("k", claim, right, right / k.number)
        usual = "" if "p" in stated else "the usual "
        finding.text += f" That is for {usual}{100 * p:g} % at ν = {_whole(dof):g}."
        finding.text = finding.text.replace("ν = inf", "ν = ∞")
        audit.findings.append(finding)


def _k_is_open(k: Printed, stated: Stated, totals: Totals, too_large: bool) -> str:
    """Say why a k cannot be judged, if it cannot."""
    if k.number <= 1.9 and "p" not in stated:
        return "no probability is stated for it"
    if LEAST_K <= k.number < 1.96 and totals.flat and _probability(stated) < 0.96:
        return "rectangular terms dominate, so compare it with the interval of Monte Carlo"
    if too_large and not totals.knows_dof:
        return "no degrees of freedom were found for it"
    return ""


def is_flat(audit: Audit, contributions: list[float]) -> bool:
    """Return whether one or two bounded terms dominate. The share of 70 % is our choice."""
    pairs = zip(audit.terms, contributions, strict=True)
    bounded = sorted(t**2 for term, t in pairs if term.shape != "normal")
    return sum(bounded[-2:]) > 0.7 * sum(t**2 for t in contributions)
