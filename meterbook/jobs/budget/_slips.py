"""The search for one slip that gives the stated numbers, and how likely a fit is by chance."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np

from helpers._display import listed
from helpers.uncertainty import coverage_factor
from meterbook.files import Printed

Numbers = Mapping[str, float]  # by key: "value", "u", "dof" and so on
Stated = Mapping[str, Printed]

DIVISORS = {"rectangular": math.sqrt(3), "triangular": math.sqrt(6), "arcsine": math.sqrt(2)}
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
class Term:
    """One component of an uncertainty: the size that was stated, over its divisor."""

    name: str
    size: float
    divisor: float = 1.0
    shape: str = "normal"
    dof: float = math.inf
    digits: str = ""  # the size as it was written
    unit: str = ""
    unit_in_si: float = 1.0

    @property
    def u(self) -> float:
        return self.size / self.divisor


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
    written = re.sub(r"[eE].*|[^\d.]", "", number.replace(",", "." * ("." not in number)))
    places = [i for i, x in enumerate(written) if x != "." and written[: i + 1].strip("0.")]
    for i, j in pairwise(places[:6] if written.count(".") < 2 else ()):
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


def combined(terms: Sequence[Term], t: np.ndarray, r: np.ndarray) -> dict[str, float]:
    """Return u² = tᵀ R t from the signed contributions t, with Welch and Satterthwaite's ν."""
    with np.errstate(all="ignore"):
        u = np.sqrt(np.maximum(t @ r @ t, 0))
        return {"u": float(u), "dof": float(1 / np.sum((t / u) ** 4 / [x.dof for x in terms]))}


def sum_slips(
    terms: Sequence[Term], forgettable: Sequence[Numbers], t: np.ndarray, r: np.ndarray
) -> Iterator[Try]:
    """Yield the slips in the sum of the contributions t, and in each of them."""
    linear = combined(terms, t, r) | {"u": np.abs(t).sum()}
    yield Try("added linearly", "the sum", "the terms were added, not their squares", linear)
    for i, j in zip(*np.nonzero(np.triu(r, 1)), strict=True):
        pair, other = f"{terms[i].name} and {terms[j].name}", r.copy()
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


def predicted(key: str, stated: Stated, gives: Numbers) -> list[float]:
    """Return the values from which a stated number may rightly come, the plainest first."""
    found = [gives.get(key, math.nan)]
    dof = max(1.0, np.floor(gives.get("dof", math.inf) + 1e-6))  # JCGM 100, G.6.4
    if key == "dof":
        found += [dof, math.inf if dof > 100 else dof]
    if key == "U":
        usual = [2, coverage_factor(0.95, dof), coverage_factor(0.9545, dof)]
        us = [gives["u"]]
        if "u" in stated and stated["u"].agrees(us[0], up=True):
            us.append(stated["u"].number)
        found = [k * u for u in us for k in ([stated["k"].number] if "k" in stated else usual)]
        found += [max(found[0], stated["floor"].number)] if "floor" in stated else []
    return [x * gives.get(f"{key} times", 1) for x in found]


def misfit(stated: Stated, gives: Numbers, slack: Numbers, *, up: bool = True) -> list[str]:
    """Return the keys of the stated numbers that are not given, within their relative slack.

    U may have been rounded up, and so may a u of two digits (JCGM 100, 7.2.6).
    """

    def fits(key: str, x: float) -> bool:
        printed = stated[key]
        short = key == "u" and printed.number < 100 * (printed.high - printed.low)
        return printed.agrees(x, slack.get(key, 0), up=up and (short or key == "U"))

    keys = [key for key in stated if key in gives or key == "U"]
    return [key for key in keys if not any(fits(key, x) for x in predicted(key, stated, gives))]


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


def search(
    tries: Iterable[Try], stated: Stated, right: Numbers, rounding: Numbers
) -> tuple[list[dict[str, Any]], int]:
    """Return the slips that give all the stated numbers, best first, and how many were tried.

    A try need give only the numbers that it changes. The exact fits are preferred to those within
    the ``rounding`` of the inputs, and those to the fits of Monte Carlo.
    """
    wrong = set(misfit(stated, right, rounding))
    key = next((key for key in ("value", "u", "contribution", "U") if key in wrong), None)
    if key is None:
        return [], 0
    distinct: dict[str, tuple[Try, Numbers]] = {}
    for x in (*tries, *_writing_slips(stated, right)):
        gives = {**right, **x.gives}
        if not all(math.isclose(y, right.get(name, 1)) for name, y in gives.items()):
            distinct.setdefault(x.where + "".join(f"{y:.9g} " for y in gives.values()), (x, gives))
    tried = list(distinct.values())
    slack: Numbers = {}
    for slack in ({}, rounding):
        if fits := [(x, gives) for x, gives in tried if not misfit(stated, gives, slack)]:
            break
    near = [x for x, gives in tried if not fits and x.simulate and not misfit(stated, gives, _NEAR)]
    for x in near[:10]:
        run, noisy = x.simulate()  # type: ignore[misc]
        if not misfit(stated, run, noisy):
            fits, slack = [*fits, (x, run)], noisy

    # The other numbers mostly follow from the one that is judged, so they are not counted again.
    rivals = [gives for _, gives in tried if set(misfit(stated, gives, slack)) <= wrong]
    right_one, *given = (predicted(key, stated, gives)[0] for gives in (right, *rivals))
    printed, ways = stated[key], {"u": 1.5, "U": 3}.get(key, 1)  # rounded up, and with any k
    width = ways * (printed.high - printed.low) + 2 * slack.get(key, 0) * abs(printed.number)
    likely = _chance(printed, right_one, given, width) < IMPROBABLE
    places: dict[tuple[str, str], list[str]] = {}
    for x, _ in sorted(fits, key=lambda fit: len(misfit(stated, fit[1], slack, up=False))):
        places.setdefault((x.kind, x.text), []).append(x.where)
    slips = [(kind, listed(at, "or", 100, str), text) for (kind, text), at in places.items()]
    return [slip(kind, where, text, likely) for kind, where, text in slips], len(tried)


def slip(kind: str, where: str, text: str, likely: bool) -> dict[str, Any]:
    """Return a slip as a result lists it."""
    return {"kind": kind, "where": where, "text": text.replace("{}", where), "likely": likely}
