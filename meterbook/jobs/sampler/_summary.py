"""A sampler's result, and the wording of its summary."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from helpers._display import Table, count_text
from helpers.flow.sampler import Budget
from meterbook.jobs._result import JobResult
from meterbook.jobs.sampler._description import percent

_CLAUSES = {"approximate": "12.3", "general": "12.2"}


@dataclass(frozen=True, kw_only=True)
class SamplerResult(JobResult):
    """The tolerance on a water content. Contents and tolerances are volume fractions.

    Attributes:
        tolerance: D, the half-width of an interval of 95 % or more. It is not 2u.
        grabs: N, as given, or the fewest that meet the target.
        analyses: n.
        water: The water content.
        interval: The water content ± D, cut off at 0 and 1.
        target: The tolerance that was asked for, or None.
        floor: What D tends to with unlimited grabs.
        formula: ``approximate`` (ISO/TR 9494, 12.3) or ``general`` (12.2).
        budget: The ``systematic`` and the ``random`` parts of D, each by source. They add up to D.
        components: For each stage, the ``bound`` on its relative bias, its relative standard
            deviation ``u``, and ``defaults``: the keys whose values are the report's own.
        flowmeter: Its mean ``bias`` δ3, the ``limit`` for its ``grade``, and whether the condition
            is ``met``. The first and the last are None if no bias was stated.
    """

    tolerance: float
    grabs: int
    analyses: int
    water: float
    interval: tuple[float, float]
    target: float | None
    floor: float
    formula: str
    budget: Mapping[str, Mapping[str, float]]
    components: Mapping[str, Mapping[str, Any]]
    flowmeter: Mapping[str, Any]

    def _summary(self) -> list[str | Table]:
        low, high = self.interval
        rounded = float(f"{100 * self.tolerance:.3g}")
        decimals = max(0, 2 - math.floor(math.log10(rounded)))  # those that show three digits of D
        plan = f"{count_text(self.grabs, 'grab')} and {analyses_text(self.analyses)}"
        answer = (
            f"Tolerance D = {100 * self.tolerance:.{decimals}f} % by volume, with {plan}. "
            f"For a result of {percent(self.water, 6)}, the water content lies between "
            f"{100 * low:.{decimals}f} % and {100 * high:.{decimals}f} % "
            f"(D is {percent(self.tolerance / self.water, 2)} of the result). {self._promise()}"
        )
        if self.target is not None:
            answer = f"Fewest grabs for D ≤ {percent(self.target, 6)}: {self.grabs:,}. {answer}"
        basis = f"D is by the {self.formula} formulae of ISO/TR 9494 ({_CLAUSES[self.formula]})."
        basis += f" Unlimited grabs would bring D down to {percent(self.floor)}."
        systematic, random = (dict(self.budget[kind]) for kind in ("systematic", "random"))
        parts = Budget(tolerance=self.tolerance, systematic=systematic, random=random)
        key = "Ends and timing are allowances for the water that no grab meets."
        details = [*parts._blocks(), key, *self._equipment(), condition_text(self.flowmeter)]
        return [answer, basis, *details]

    def _promise(self) -> str:
        if self.flowmeter["met"] is False:
            return "Do not rely on that interval: the flowmeter fails the report's condition."
        return (
            "That is meant to hold 95 times in 100 or more, provided that the water does not come "
            "in short or periodic slugs, or mostly at low flow."
        )

    def _equipment(self) -> list[str | Table]:
        rows = []
        any_marked = False
        for name, stage in self.components.items():
            bound = _marked(stage["bound"], default="bound" in stage["defaults"])
            random = _marked(2 * stage["u"], default="random" in stage["defaults"])
            if name == "flowmeter" and self.flowmeter["bias"] is None:
                bound = "not stated"
                any_marked |= "random" in stage["defaults"]
            else:
                any_marked |= bool(stage["defaults"])
            rows.append([name, bound, random])
        if all({"bound", "random"} <= set(x["defaults"]) for x in self.components.values()):
            origin = (
                "All components are the defaults, from the numerical test of ISO/TR 9494 (12.4). "
                "They are an example, not your equipment: describe that in a SAMPLER.toml."
            )
        elif any_marked:
            origin = "Components marked (default) are from the numerical test of ISO/TR 9494."
        else:
            origin = "All components are your own."
        columns = ["Stage", "Bound on the bias", "Random, 2 standard deviations"]
        return [Table(columns, rows, title="Components, as relative errors"), origin]


def _marked(fraction: float, *, default: bool) -> str:
    return f"{percent(fraction)} (default)" if default else percent(fraction)


def analyses_text(count: int) -> str:
    return f"{count:,} {'analysis' if count == 1 else 'analyses'}"


def condition_text(meter: Mapping[str, Any]) -> str:
    """Return the verdict on the flowmeter."""
    if meter["bias"] is None:
        return (
            f"The flowmeter condition (δ3 < {percent(meter['limit'])}) was not checked. To check "
            "it, give bound, slow_bound and slow_share under [flowmeter] in a SAMPLER.toml."
        )
    grade = meter["grade"] + (" metering" if meter["grade"] == "technical" else " performance")
    return (
        f"The flowmeter condition is {'met' if meter['met'] else 'not met'}: its mean bias δ3 is "
        f"{percent(meter['bias'], 4)}, and for {grade} must be below {percent(meter['limit'])}."
    )
