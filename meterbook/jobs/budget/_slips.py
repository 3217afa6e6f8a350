"""The search for one slip that gives the stated numbers, and how likely a fit is by chance."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np

from helpers._display import listed
from meterbook.files import Printed
from meterbook.jobs.budget._audit import DIVISORS, Finding, Numbers, Slip, Stated, Term, combined
from meterbook.jobs.budget._totals import misfit, predicted

SCALES = [
    *product(["factor of two"], (2, 0.5)),
    *product(["per cent for a fraction"], (100, 0.01)),
    *product(["unit prefix"], (1000, 0.001, 10, 0.1)),
]
# A slip is likely if so few fits are expected by chance. Our choice: it leaves a margin below 5 %
# for wrong numbers that are spread otherwise than ``_chance`` assumes.
IMPROBABLE = 0.03
_NEAR = {"value": 0.02, "u": 0.1, "U": 0.1}  # Monte Carlo may turn so near a miss into a fit


@dataclass(frozen=True)
class Try:
    """A slip, with {} in its text for its place, and the numbers that it would give.

    ``simulate`` returns those that Monte Carlo would give instead, and their relative noise.
    """

    kind: str
    where: str
    text: str
    gives: Numbers
    simulate: Callable[[], tuple[Numbers, Numbers]] | None = None


def transpositions(number: str) -> Iterator[tuple[str, float]]:
    """Yield a written number with two neighbouring digits exchanged, and its ratio to the number.

    >>> [text for text, _ in transpositions("0.169")]
    ['0.619', '0.196']
    """
    with_point = number if "." in number else number.replace(",", ".")
    written = re.sub(r"[eE].*|[^\d.]", "", with_point)
    if written.count(".") > 1:
        return
    significant = [i for i, x in enumerate(written) if x != "." and written[: i + 1].strip("0.")]
    for i, j in pairwise(significant[:6]):
        digits = list(written)
        digits[i], digits[j] = digits[j], digits[i]
        if (text := "".join(digits)) != written:
            yield text, float(text) / float(written)


def term_slips(term: Term, forgettable: Numbers) -> Iterator[tuple[str, str, float]]:
    """Yield the kind and text of each slip in one term, and the factor by which it changes it."""
    d = term.divisor
    size = "half-width" if term.shape in DIVISORS else "expanded uncertainty"
    yield f"{size} taken as standard", f"{{}} was not divided by {d:.3g}", d
    yield "divisor applied twice", f"{{}} was divided by {d:.3g} twice", 1 / d
    yield "left out", "{} was left out", 0.0
    for what, c in forgettable.items():
        yield f"{what} forgotten", f"the {what} of {{}} was taken as 1", 1 / abs(c or 1)
    for other in (math.sqrt(3), 2, math.sqrt(6)):
        yield "wrong divisor", f"{{}} was divided by {other:.3g}, not {d:.3g}", d / other
    yield "wrong divisor", f"{{}} was divided by √{d:.3g}, not {d:.3g}", math.sqrt(d)
    for kind, factor in SCALES:
        yield kind, f"the uncertainty of {{}} was multiplied by {factor:g}", factor
    for text, ratio in transpositions(term.digits):
        yield "digits exchanged", f"{term.digits} in {{}} was taken as {text}", ratio


def sum_slips(
    terms: Sequence[Term], forgettable: Sequence[Numbers], t: np.ndarray, r: np.ndarray
) -> Iterator[Try]:
    """Yield the slips in the sum of the contributions t, and in each of them."""
    linear = combined(terms, t, r) | {"u": np.abs(t).sum()}
    yield Try("added linearly", "the sum", "the terms were added, not their squares", linear)
    for i, j in zip(*np.nonzero(np.triu(r, 1)), strict=True):
        pair = f"{terms[i].name} and {terms[j].name}"
        other = r.copy()
        for kind, factor, how in (
            ("correlation ignored", 0.0, "ignored"),
            ("sign", -1, "reversed"),
        ):
            other[i, j] = other[j, i] = factor * r[i, j]
            yield Try(kind, pair, f"the correlation of {{}} was {how}", combined(terms, t, other))
    alone = combined(terms, t, np.eye(len(t)))
    yield Try("correlation ignored", "the sum", "every correlation was ignored", alone)
    for i, term in enumerate(terms):
        for kind, text, factor in term_slips(term, forgettable[i]):
            changed = np.where(np.arange(len(t)) == i, factor * t, t)
            yield Try(kind, term.name, text, combined(terms, changed, r))


def _writing_slips(stated: Stated, right: Numbers) -> Iterator[Try]:
    """Yield the slips in writing a right result down."""
    for key, (kind, x) in product(sorted(right.keys() & {"u", "value"}), SCALES):
        scaled = {name: x * right[name] for name in (key, "u")}
        yield Try(kind, "the result", f"the {key} of {{}} was multiplied by {x:g}", scaled)
    for key, printed in stated.items():
        for _, ratio in transpositions(printed.text):
            text = f"two digits of the stated {key} changed places"
            yield Try("digits exchanged", "the result", text, {f"{key} times": 1 / ratio})


def noise(run: Any, trials: int) -> Numbers:
    """Return two standard errors of a Monte Carlo run of so many trials, as relative slack."""
    of_u = 2 / math.sqrt(2 * trials)
    return {"value": 2 * run.u / math.sqrt(trials) / abs(run.value or 1), "u": of_u, "U": of_u}


def _chance(printed: Printed, right: float, given: Sequence[float], width: float) -> float:
    """Return how many of the given numbers would be expected to fit one that is wrong at random.

    A number that is wrong at random is taken to be out by anything from 1/e to e times as much as
    the printed one, evenly on a logarithmic scale. A try that is out by δ within that range then
    fits with the probability w/2δ, where w is the width of all that counts as a fit.
    """
    with np.errstate(all="ignore"):
        out = np.unique(np.float32(np.subtract(given, right) / (printed.number - right)))
        near = out[np.abs(np.log(out)) < 1] * abs(printed.number - right)
        width *= max(1, abs(right / np.float64(printed.number)))  # as wide in ratio, if smaller
        return float(np.sum(width / (2 * near))) if near.size else math.inf


_Fit = tuple[Try, Numbers]  # a try, and all the numbers that it gives


def explain(
    finding: Finding, tries: Iterable[Try], stated: Stated, right: Numbers, rounding: Numbers
) -> None:
    """Give a finding the slips that yield all the stated numbers, best first."""
    wrong = set(misfit(stated, right, rounding))
    key = next((key for key in ("value", "u", "contribution", "U") if key in wrong), None)
    if key is None:
        return
    tried = _distinct([*tries, *_writing_slips(stated, right)], right)
    fits, slack = _fitting(tried, stated, rounding)
    # The other numbers mostly follow from the one that is judged, so they are not counted again.
    rivals = [gives for _, gives in tried if set(misfit(stated, gives, slack)) <= wrong]
    likely = _expected_by_chance(key, stated, right, rivals, slack) < IMPROBABLE

    places: dict[tuple[str, str], list[str]] = {}
    for x, _ in sorted(fits, key=lambda fit: len(misfit(stated, fit[1], slack, up=False))):
        places.setdefault((x.kind, x.text), []).append(x.where)
    for (kind, text), names in places.items():
        where = listed(dict.fromkeys(names), "or", most=100, show=str)
        finding.slips.append(Slip(kind, where, text.replace("{}", where), likely))
    finding.tried = len(tried)


def _distinct(tries: Iterable[Try], right: Numbers) -> list[_Fit]:
    """Return the tries that change something, and only the first of those that do the same."""
    distinct: dict[tuple[str, ...], _Fit] = {}
    for x in tries:
        gives = {**right, **x.gives}
        if not all(math.isclose(y, right.get(key, 1)) for key, y in gives.items()):
            outcome = (x.where, *(f"{y:.9g}" for y in gives.values()))
            distinct.setdefault(outcome, (x, gives))
    return list(distinct.values())


def _fitting(tried: list[_Fit], stated: Stated, rounding: Numbers) -> tuple[list[_Fit], Numbers]:
    """Return the tries that fit, and the slack that they need.

    Exact fits come before those within the rounding of the inputs, and those before Monte Carlo's.
    """
    slack: Numbers = {}
    for slack in ({}, rounding):
        if fits := [(x, gives) for x, gives in tried if not misfit(stated, gives, slack)]:
            return fits, slack
    near = [x for x, gives in tried if x.simulate and not misfit(stated, gives, _NEAR)]
    for x in near[:10]:
        assert x.simulate
        simulated, noisy = x.simulate()
        if not misfit(stated, simulated, noisy):
            fits.append((x, simulated))
            slack = noisy
    return fits, slack


def _expected_by_chance(
    key: str, stated: Stated, right: Numbers, rivals: list[Numbers], slack: Numbers
) -> float:
    printed = stated[key]
    ways = {"u": 1.5, "U": 3}.get(key, 1)  # it may be rounded up, and U may have any usual k
    width = ways * (printed.high - printed.low) + 2 * slack.get(key, 0) * abs(printed.number)
    given = [predicted(key, stated, gives)[0] for gives in rivals]
    return _chance(printed, predicted(key, stated, right)[0], given, width)
