"""What the sampler job says when a case leaves the report's ground, or a target is out of reach."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from helpers.flow.sampler import Budget, Components, Stage, budget, fewest_grabs, tolerance
from meterbook.jobs._sampler_description import Equipment, percent

MOST = 10**15
_FEW_GRABS = 1000  # the report's approximations are for more than this, 5.4
_TABULATED = (0.005, 0.02)  # the water contents of its Table 3
_NEAR_FLOOR = 1.05
_FORMULAE_DISAGREE = 1.1


@dataclass(frozen=True)
class Case:
    """Everything that D depends on, but for the number of grabs."""

    water: float
    analyses: Any  # a whole number, or infinity for the limit
    components: Components
    formula: str

    def budget(self, grabs: float) -> Budget:
        return budget(**vars(self), grabs=grabs)

    def floor(self) -> float:
        return self.budget(math.inf).tolerance

    def fewest_grabs(self, target: float) -> int | None:
        return fewest_grabs(**vars(self), target=target)

    def steady_coverage(self, grabs: int) -> float:
        """Return how often estimate ± D(estimate) holds steady water, with every bias low.

        A low estimate shrinks its own D, so this falls below 95 % when the laboratory is noisy.
        Steady water leaves the receiver all but free of random error.
        """
        c = self.components
        gain = math.prod(
            1 - s.bound for s in (c.mixing, c.probe, c.storage, c.transfer, c.analysis)
        )
        once = [stage.u / (1 - stage.bound) for stage in (c.storage, c.transfer)]
        spread = math.hypot(*once, c.analysis.u / (1 - c.analysis.bound) / self.analyses**0.5)
        scores = np.array([NormalDist().inv_cdf(p) for p in (np.arange(2000) + 0.5) / 2000])
        estimates = self.water * gain * (1 + spread * scores)
        limits = tolerance(**vars(self) | {"water": estimates.clip(0, 1)}, grabs=grabs)
        return float(np.mean(np.abs(estimates - self.water) <= limits))


def counted(count: int, noun: str) -> str:
    """Return a number of grabs or analyses in words."""
    plural = "analyses" if noun == "analysis" else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


def condition(meter: Mapping[str, Any]) -> str:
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


def cautions(case: Case, grabs: int, target: float | None, equipment: Equipment) -> Iterator[str]:
    """Yield the warnings of a result."""
    yield from _about_equipment(equipment)
    found = case.budget(grabs).tolerance
    if target is not None and target >= case.water:
        yield (
            f"The target is no smaller than the water content. If you meant {percent(target)} "
            f"of the water content, give --target {100 * target * case.water:.6g}%."
        )
    if grabs < _FEW_GRABS:
        yield f"ISO/TR 9494 is meant for {_FEW_GRABS:,} grabs or more, so D is rough."
    if round(case.water, 12) > _TABULATED[1]:
        yield (
            "ISO/TR 9494 argues its allowance for the water between grabs from contents of 1 % to "
            f"2 %. At {percent(case.water)} the water may vary more, and D may be too small."
        )
    if round(case.water, 12) < _TABULATED[0]:
        yield (
            f"ISO/TR 9494 goes down to {percent(_TABULATED[0])} of water. Check that the "
            f"relative errors, above all of the analysis, still hold at {percent(case.water)}."
        )
    if found >= case.water:
        yield "D exceeds the water content, so the result cannot be told from dry oil."
    general = replace(case, formula="general").budget(grabs).tolerance
    if general > _FORMULAE_DISAGREE * found:
        yield (
            "The approximate formulae leave out too much here: the general ones give "
            f"D = {percent(general)}. Use --formula general."
        )
    if (covered := case.steady_coverage(grabs)) < 0.95:
        yield (
            "The errors are so large that D, worked out from a result, may hold the true content "
            f"only {math.floor(100 * covered)} times in 100: a low result gets a narrow interval. "
            "Make more analyses, or tighten the largest bounds."
        )
    if target is not None and target < _NEAR_FLOOR * case.floor():
        more = replace(case, analyses=case.analyses + 1)
        fewer = more.fewest_grabs(target) or grabs
        yield (
            f"The target is barely above the floor of {percent(case.floor(), 4)}, so a small "
            "change in a component changes the number of grabs greatly."
        ) + (f" With {more.analyses:,} analyses, {fewer:,} are enough." if fewer < grabs else "")


def out_of_reach(case: Case, target: float, equipment: Equipment) -> str:
    """Return why no number of grabs meets the target, and what would."""
    floor = case.budget(math.inf)
    if floor.tolerance < target:
        return (
            f"target: {percent(target, 12)} is so near the floor of {percent(floor.tolerance, 12)} "
            "that it needs more than 10¹⁵ grabs. Agree on a wider target."
        )
    parts = {f"the bias of the {name}": part for name, part in floor.systematic.items()}
    parts |= {f"the random error of the {name}": part for name, part in floor.random.items()}
    # Enough digits to show that the floor is above the target.
    apart = (n for n in range(3, 12) if float(f"{floor.tolerance:.{n}g}") > target * (1 + 1e-13))
    digits = next(apart, 12)
    lines = [
        f"target: no number of grabs reaches {percent(target, 12)}. With {percent(case.water, 6)} "
        f"of water and {counted(case.analyses, 'analysis')}, D cannot go below a floor of "
        f"{percent(floor.tolerance, digits)}.",
        f"The floor is {percent(sum(floor.systematic.values()))} from systematic errors and "
        f"{percent(sum(floor.random.values()))} from the random errors of storage, transfer and "
        "analysis, none of which more grabs average out. Its largest part is "
        f"{max(parts, key=parts.__getitem__)}.",
        _remedy(case, target),
    ]
    if any(equipment.defaults.get(name) for name in floor.systematic):
        lines.append(
            "Components that no SAMPLER.toml states are the defaults, from the numerical test of "
            "ISO/TR 9494 (12.4)."
        )
    return "\n".join([*lines, *_about_equipment(equipment)])


def _about_equipment(equipment: Equipment) -> Iterator[str]:
    yield from equipment.warnings
    if equipment.flowmeter["met"] is False:
        yield (
            f"{condition(equipment.flowmeter)} The formulae for D do not apply. Pass less of the "
            "volume at the slow rate, or use a better flowmeter."
        )


def _remedy(case: Case, target: float) -> str:
    def grabs_with(analyses: int) -> int | None:
        return replace(case, analyses=analyses).fewest_grabs(target)

    if grabs_with(MOST) is not None:
        least = 1 + bisect_left(range(1, MOST), True, key=lambda n: grabs_with(n) is not None)
        return (
            f"Make more analyses: {least:,} would reach the target with {grabs_with(least):,} "
            f"grabs, and {least + 1:,} with {grabs_with(least + 1):,}."
        )
    steady = {name: Stage(bound=stage.bound) for name, stage in vars(case.components).items()}
    biases = replace(case, components=Components(**steady)).floor()
    what = (
        f"The systematic errors alone come to {percent(biases)}, so tighten their bounds"
        if biases >= target
        else "Tighten the bounds on the biases or the random errors of storage and transfer"
    )
    unlimited = replace(case, analyses=math.inf).floor()
    return (
        f"Even unlimited analyses leave {percent(unlimited)}. {what}, or agree on a wider target."
    )
