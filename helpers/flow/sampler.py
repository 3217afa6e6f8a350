"""The tolerance on a water content found by an automatic pipeline sampler (ISO/TR 9494:1997).

A sampler takes N grabs from a pipeline into one receiver, and a laboratory averages n analyses of
it. The tolerance D is the half-width of an interval about that average which is meant to hold the
water content of the consignment with a probability of 95 % or more. Water contents and tolerances
are volume fractions: 1 % is 0.01.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from helpers._display import Displayable, Table
from helpers.errors import InputError, suggest
from helpers.uncertainty import numbers

__all__ = [
    "NUMERICAL_TEST",
    "Budget",
    "Components",
    "Stage",
    "budget",
    "fewest_grabs",
    "flowmeter_bias",
    "tolerance",
]

_FORMULAE = ("approximate", "general")
_TIMING_VARIANCE = 1 / 7000  # of the water content that one interval between grabs hides, (57)
_MOST = 10**15  # counts up to here are exact as floats
_BIASED = ("mixing", "probe", "storage", "transfer", "analysis")
_EVERY_GRAB = ("mixing", "probe", "flowmeter", "grab")
_FRACTION = "a fraction from 0 to 1: 1 % is 0.01", lambda x: (x >= 0) & (x <= 1)
_COUNT = "a whole number, 1 or more", lambda x: (x >= 1) & (x == np.floor(x))


@dataclass(frozen=True, kw_only=True)
class Stage:
    """The relative errors of one stage between the pipe and the result, as fractions.

    Attributes:
        bound: The limit of the systematic error, the report's subscript s.
        u: The standard deviation of the random error: half of the report's subscript r (5.1).
    """

    bound: float = 0.0
    u: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
                raise InputError(f"{name} is {value!r}. Give 0 ≤ {name} < 1: 1 % is 0.01.")


@dataclass(frozen=True, kw_only=True)
class Components:
    """The seven stages of a sampling system (Table 2), each with the report's letter.

    Attributes:
        mixing: a, the water at the probe against that of the whole section.
        probe: b, the distortion by the probe and its loop.
        flowmeter: c, the volume between grabs. Its bound is δ3: see ``flowmeter_bias``.
        grab: d, the volume of a grab. Its bound does not enter D (9.2).
        storage: h, the change in the receiver during sampling.
        transfer: f, the mixing of the receiver and the transfer to the laboratory's container.
        analysis: g, one analysis, with the transfer to its glassware.
    """

    mixing: Stage
    probe: Stage
    flowmeter: Stage
    grab: Stage
    storage: Stage
    transfer: Stage
    analysis: Stage

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, Stage):
                raise InputError(f"{name} is {value!r}. Give a Stage(bound=..., u=...).")


#: The components of the report's numerical test (12.4), which states no δ3.
NUMERICAL_TEST = Components(
    mixing=Stage(bound=0.01, u=0.05 / 2),
    probe=Stage(bound=0.01, u=0.02 / 2),
    flowmeter=Stage(u=0.02 / 2),
    grab=Stage(bound=0.10, u=0.10 / 2),
    storage=Stage(bound=0.01, u=0.01 / 2),
    transfer=Stage(bound=0.005, u=0.01 / 2),
    analysis=Stage(bound=0.005, u=0.08 / 2),
)


@dataclass(frozen=True, kw_only=True)
class Budget(Displayable):
    """The parts of a tolerance, as volume fractions that add up to it.

    Attributes:
        tolerance: D.
        systematic: The parts of the bound on the bias, by stage. ``ends`` is the allowance for
            the start and the end of the consignment.
        random: The parts of the two standard deviations, by stage. ``timing`` is the allowance
            for the water that passes between grabs.
    """

    tolerance: float
    systematic: dict[str, float]
    random: dict[str, float]

    def _blocks(self) -> list[str | Table]:
        rows = []
        shown = f".{max(4, 2 - math.floor(math.log10(100 * self.tolerance or 1)))}f"
        for name in ("ends", "timing", *(field.name for field in fields(Components))):
            parts = self.systematic.get(name), self.random.get(name)
            share = sum(part or 0 for part in parts) / (self.tolerance or 1)
            cells = ["—" if part is None else f"{100 * part:{shown}}" for part in parts]
            rows.append([name, *cells, f"{100 * share:.1f} %"])
        totals = [f"{100 * sum(kind.values()):{shown}}" for kind in (self.systematic, self.random)]
        rows.append(["all", *totals, "100.0 %"])
        title = f"Budget of D = {100 * self.tolerance:{shown}}, in % by volume"
        return [Table(["Source", "Systematic", "Random", "Share of D"], rows, title)]


def tolerance(
    water: ArrayLike,
    *,
    grabs: ArrayLike,
    analyses: ArrayLike,
    components: Components = NUMERICAL_TEST,
    formula: str = "approximate",
) -> Any:
    """Return the tolerance D: a bound on the bias plus two standard deviations.

    The approximate formulae (12.3), which give the report's Table 3, are

        D = 1/N + φ S + 2 √[(√(1/7000) + √(φ R))²/N + φ² P]

    where S is the sum of the bounds of mixing, probe, storage, transfer and analysis, R the sum of
    the variances of mixing, probe, flowmeter and grab, and P that of storage, transfer and the
    mean of n analyses. The general formulae (12.2) keep the products of errors. We take B2, F2 and
    B4 from equations (30), (65) and (66), since the clause is damaged in the text we hold.

    Args:
        water: The water content φ as a volume fraction, or its estimate.
        grabs: N. With ``math.inf`` the result is the floor that no number of grabs goes below.
        analyses: n, which may be ``math.inf`` too.
        components: The errors of the stages.
        formula: ``"approximate"`` or ``"general"``.

    Returns:
        D as a volume fraction: a float, or an array if the first three arguments broadcast to one.

    >>> print(f"{tolerance(0.01, grabs=2500, analyses=1):.4%}")
    0.1878%
    >>> print(f"{tolerance(0.01, grabs=2500, analyses=1, formula='general'):.4%}")
    0.1951%
    """
    total = _terms(water, grabs, analyses, components, formula).total()
    return total if np.ndim(total) else float(total)


def budget(
    water: float,
    *,
    grabs: float,
    analyses: float,
    components: Components = NUMERICAL_TEST,
    formula: str = "approximate",
) -> Budget:
    """Return the tolerance of ``tolerance``, divided among its causes.

    The report gives no budget, so the division is ours. The bias is shared in proportion to the
    bounds, and the two standard deviations in proportion to the variances. The cross term of
    (√B3 + √B4)² goes half to the timing and half to the errors of the grabs.

    >>> parts = budget(0.01, grabs=2500, analyses=1)
    >>> print(f"{parts.random['analysis'] / parts.tolerance:.0%}")
    32%
    """
    _single(water=water, grabs=grabs, analyses=analyses)
    terms = _terms(water, grabs, analyses, components, formula)
    stages = vars(components)
    per_variance = 2 / math.sqrt(terms.variance()) if terms.variance() else 0.0
    per_deviation = per_variance * (terms.timing + terms.grabs)
    bounds = {name: stages[name].bound for name in _BIASED}
    every_grab = {name: stages[name].u ** 2 for name in _EVERY_GRAB}
    once = {name: stages[name].u ** 2 for name in ("storage", "transfer")}
    once["analysis"] = components.analysis.u**2 / analyses
    return Budget(
        tolerance=float(terms.total()),
        systematic={"ends": float(terms.ends), **_divide(terms.bias, bounds)},
        random={
            "timing": float(per_deviation * terms.timing),
            **_divide(per_deviation * terms.grabs, every_grab),
            **_divide(per_variance * terms.laboratory**2, once),
        },
    )


def fewest_grabs(
    water: float,
    *,
    target: float,
    analyses: int,
    components: Components = NUMERICAL_TEST,
    formula: str = "approximate",
) -> int | None:
    """Return the least N with D(N) ≤ target, or None if no number of grabs reaches the target.

    D falls with every grab under both formulae, so bisection over whole numbers is exact. A target
    so near the floor that it needs more than 10¹⁵ grabs counts as out of reach. The target is a
    volume fraction, like D; the other arguments are those of ``tolerance``.

    >>> fewest_grabs(0.01, target=0.0015, analyses=1)
    5980
    >>> print(fewest_grabs(0.01, target=0.0010, analyses=1))
    None
    """
    _single(water=water, target=target, analyses=analyses)
    _checked("target", target, ("a fraction above 0 and below 1", lambda x: (x > 0) & (x < 1)))

    def enough(grabs: int) -> bool:
        return bool(_terms(water, grabs, analyses, components, formula).total() <= target)

    return 1 + bisect_left(range(1, _MOST), True, key=enough) if enough(_MOST) else None


def flowmeter_bias(bound: float, *, slow_bound: float, slow_share: float) -> float:
    """Return δ3 = p1 δ1 + p2 δ2, the bound on the flowmeter's mean relative error, equation (45).

    The formulae for D hold if δ3 < 0.05 for a flowmeter of high or medium performance (67a), or
    δ3 < 0.1 for technical metering (67b).

    Args:
        bound: δ1, the limit of the relative error at the normal rate.
        slow_bound: δ2, the limit at the slow rate.
        slow_share: p2 = 1 − p1, the fraction of the volume that passes at the slow rate.

    >>> print(f"{flowmeter_bias(0.02, slow_bound=0.15, slow_share=0.2):.1%}")
    4.6%
    """
    given = {"bound": bound, "slow_bound": slow_bound, "slow_share": slow_share}
    _single(**given)
    for name, value in given.items():
        _checked(name, value, _FRACTION)
    return (1 - slow_share) * bound + slow_share * slow_bound


class _Terms(NamedTuple):
    """The two parts of the bound on the bias, and three standard deviations."""

    ends: Any
    bias: Any
    timing: Any
    grabs: Any
    laboratory: Any

    def variance(self) -> Any:
        return (self.timing + self.grabs) ** 2 + self.laboratory**2

    def total(self) -> Any:
        return self.ends + self.bias + 2 * np.sqrt(self.variance())


def _terms(water: Any, grabs: Any, analyses: Any, components: Components, formula: str) -> _Terms:
    """Return the parts of D by clause 12.3 or 12.2. For stage a, a_s is its bound, a3 its u²."""
    if not isinstance(formula, str) or formula not in _FORMULAE:
        raise InputError(f"formula {formula!r} is unknown. {suggest(str(formula), _FORMULAE)}")
    w = _checked("water", water, _FRACTION)
    N = _checked("grabs", grabs, _COUNT)
    n = _checked("analyses", analyses, _COUNT)
    # The names from here on are the report's, to be read beside clause 12.
    a_s, b_s, delta3, _, h_s, f_s, g_s = (stage.bound for stage in vars(components).values())
    a3, b3, c3, d3, h3, f3, g3 = (stage.u**2 for stage in vars(components).values())
    if formula == "approximate":
        return _Terms(
            ends=1 / N,
            bias=w * (a_s + b_s + h_s + f_s + g_s),
            timing=np.sqrt(_TIMING_VARIANCE / N),
            grabs=np.sqrt(w * (a3 + b3 + c3 + d3) / N),
            laboratory=w * np.sqrt(h3 + f3 + g3 / n),
        )
    A1 = (1 + f_s) * (1 + h_s)
    B1 = h3 * f3 + (1 + f_s) ** 2 * h3 + (1 + h_s) ** 2 * f3
    A2 = A1 * (1 + g_s)
    B2 = g3 / n * (B1 + A1**2) + B1 * (1 + g_s) ** 2
    F1 = a3 * b3 + (1 + b_s) ** 2 * a3 + (1 + a_s) ** 2 * b3
    F2 = F1 * d3 + d3 * (1 + a_s) ** 2 * (1 + b_s) ** 2 + F1
    A3 = (1 + c3) / N
    B3 = _TIMING_VARIANCE * (1 + c3) / N
    A4 = w * (a_s + b_s)
    B4 = w / N * (F2 + c3 / (1 + delta3) ** 2)
    return _Terms(
        ends=A2 * A3,
        bias=A2 * A4 + w * (A2 - 1),
        timing=np.sqrt((A2**2 + B2) * B3),
        grabs=np.sqrt((A2**2 + B2) * B4),
        laboratory=(w + A3 + A4) * np.sqrt(B2),
    )


def _divide(total: float, weights: dict[str, float]) -> dict[str, float]:
    whole = sum(weights.values())
    return {name: float(total * part / whole) if whole else 0.0 for name, part in weights.items()}


def _single(**values: Any) -> None:
    for name, value in values.items():
        if np.ndim(value):
            raise InputError(f"{name} holds several values. Give one number.")


def _checked(name: str, value: Any, rule: tuple[str, Any]) -> Any:
    if np.asarray(value).dtype.kind not in "iuf":
        raise InputError(f"{name} is {value!r}. Give a number of ordinary size, without a unit.")
    return numbers(value, name, rule)
