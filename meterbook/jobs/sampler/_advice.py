"""The warnings of a sampler's result, and the refusal of a target that is out of reach."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace

from helpers.flow.sampler import Components, Stage
from meterbook.jobs.sampler._description import Equipment, percent
from meterbook.jobs.sampler._summary import analyses_text, condition_text
from meterbook.jobs.sampler._tolerance import MOST, Case

_FEW_GRABS = 1000  # the report's approximations are for more than this, 5.4
_TABULATED = (0.005, 0.02)  # the water contents of its Table 3
_NEAR_FLOOR = 1.05  # our choice: this near the floor, the count of grabs is very sensitive
_FORMULAE_DISAGREE = 1.1  # our choice: a tenth more in D is worth knowing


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
    covered = case.steady_coverage(grabs)
    if covered < 0.95:
        yield (
            "The errors are so large that D, worked out from a result, may hold the true content "
            f"only {math.floor(100 * covered)} times in 100: a low result gets a narrow interval. "
            "Make more analyses, or tighten the largest bounds."
        )
    if target is not None and target < _NEAR_FLOOR * case.floor():
        yield _near_floor(case, grabs, target)


def _near_floor(case: Case, grabs: int, target: float) -> str:
    """Return the warning for a target just above the floor, with what one more analysis saves."""
    warning = (
        f"The target is barely above the floor of {percent(case.floor(), 4)}, so a small "
        "change in a component changes the number of grabs greatly."
    )
    more = replace(case, analyses=case.analyses + 1)
    fewer = more.fewest_grabs(target) or grabs
    if fewer < grabs:
        warning += f" With {more.analyses:,} analyses, {fewer:,} are enough."
    return warning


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
        f"of water and {analyses_text(case.analyses)}, D cannot go below a floor of "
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
            f"{condition_text(equipment.flowmeter)} The formulae for D do not apply. Pass less of "
            "the volume at the slow rate, or use a better flowmeter."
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
