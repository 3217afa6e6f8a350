"""The tolerance of an automatic pipeline sampler, or the fewest grabs that meet a target."""

import math
import os
import re
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np

from helpers._display import Table, count_text
from helpers.errors import InputError
from helpers.flow.sampler import Budget, Components, Stage, budget, fewest_grabs, tolerance
from meterbook.files import load_description, parse_quantity
from meterbook.jobs._input import with_heading
from meterbook.jobs._result import JobResult
from meterbook.jobs.sampler._description import Equipment, Sampler, percent

__all__ = ["SamplerResult", "sampler"]

_MOST = 10**15
_FEW_GRABS = 1000  # the report's approximations are for more than this, 5.4
_TABULATED = (0.005, 0.02)  # the water contents of its Table 3
_NEAR_FLOOR = 1.05  # our choice: this near the floor, the count of grabs is very sensitive
_FORMULAE_DISAGREE = 1.1  # our choice: a tenth more in D is worth knowing
_CLAUSES = {"approximate": "12.3", "general": "12.2"}
_BY_MASS = re.compile(r"m/m|w/w|wt|mass|weight|g ?/ ?k?g|ppm ?\(?[mw]", re.IGNORECASE)
_BY_VOLUME = {
    r"%\s*\(?(v/v|vol\.?|by volume)\)?|vol\.?[ -]?%": "%",
    r"ppm\s*\(?(v|v/v|by volume)\)?|[µμu]L/L|mL/m[3³]": "ppm",
    r"mL/L|L/m[3³]": "‰",
}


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
        decimals = max(0, 2 - math.floor(math.log10(float(f"{100 * self.tolerance:.3g}"))))
        plan = f"{count_text(self.grabs, 'grab')} and {_analyses(self.analyses)}"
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
        details = [*parts._blocks(), key, *self._equipment(), _condition(self.flowmeter)]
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
        for name, stage in self.components.items():
            marks = {key: " (default)" * (key in stage["defaults"]) for key in ("bound", "random")}
            unstated = name == "flowmeter" and self.flowmeter["bias"] is None
            bound = "not stated" if unstated else percent(stage["bound"]) + marks["bound"]
            rows.append([name, bound, percent(2 * stage["u"]) + marks["random"]])
        defaults = [len(stage["defaults"]) for stage in self.components.values()]
        if min(defaults) == 2:
            origin = (
                "All components are the defaults, from the numerical test of ISO/TR 9494 (12.4). "
                "They are an example, not your equipment: describe that in a SAMPLER.toml."
            )
        elif any("default" in cell for row in rows for cell in row):
            origin = "Components marked (default) are from the numerical test of ISO/TR 9494."
        else:
            origin = "All components are your own."
        columns = ["Stage", "Bound on the bias", "Random, 2 standard deviations"]
        return [Table(columns, rows, title="Components, as relative errors"), origin]


@with_heading
def sampler(
    file: str | os.PathLike[str] | None = None,
    *,
    water: str,
    grabs: int | None = None,
    target: str | None = None,
    analyses: int = 1,
    formula: str = "approximate",
) -> SamplerResult:
    """Return the tolerance D of ISO/TR 9494 for N grabs, or the fewest grabs that meet a target.

    D is a bound on the bias plus two standard deviations; ``helpers.flow.sampler.tolerance`` gives
    the equation. Give either ``grabs`` or ``target``.

    Like every job, it also takes ``title``, ``site``, ``author`` and ``date``, to head a report.

    Args:
        file: A SAMPLER.toml that describes the equipment. Without it, and for whatever it leaves
            out, the components are those of the report's numerical test (12.4).
        water: The water content by volume, with its unit: ``"1 %"``, ``"10 mL/L"`` or
            ``"10000 ppmv"``. A bare number is refused, and so is a content by mass.
        grabs: N, the number of grabs in the consignment.
        target: The largest acceptable D, as a water content: ``"0.15 %"`` asks for 1 % ± 0.15 %.
        analyses: n, the number of analyses that are averaged.
        formula: ``"approximate"`` (12.3, which gives the report's Table 3) or ``"general"`` (12.2).

    Raises:
        InputError: For bad input, and for a target that no number of grabs reaches. The message
            then gives the floor, its cause and what would help.

    >>> print(f"{sampler(water='1 %', grabs=2500, analyses=1).tolerance:.2%}")
    0.19%
    >>> sampler(water="1 %", target="0.15 %", analyses=1).grabs
    5980
    """
    if (grabs is None) == (target is None):
        raise InputError(
            f"{'Neither grabs nor target is' if grabs is None else 'Both grabs and target are'} "
            "given. Give one: --grabs 2500 to find the tolerance, or --target 0.15% to find the "
            "fewest grabs."
        )
    content = _content(water, "water")
    wanted = None if target is None else _content(target, "target")
    analyses = _count(analyses, "analyses")
    equipment, inputs = _read(file)
    case = _Case(content, analyses, equipment.components, formula)
    notes = [f"water: {percent(content, 6)} by volume"]
    if wanted is not None:
        notes.append(f"target: ±{percent(wanted, 6)} by volume, not relative to the water content")
        grabs = case.fewest_grabs(wanted)
        if grabs is None:
            raise InputError(_out_of_reach(case, wanted, equipment))
    grabs = _count(grabs, "grabs")
    parts = case.budget(grabs)
    return SamplerResult(
        tolerance=parts.tolerance,
        grabs=grabs,
        analyses=analyses,
        water=content,
        interval=(max(content - parts.tolerance, 0.0), min(content + parts.tolerance, 1.0)),
        target=wanted,
        floor=case.floor(),
        formula=formula,
        budget={"systematic": parts.systematic, "random": parts.random},
        components={
            name: {"bound": stage.bound, "u": stage.u, "defaults": equipment.defaults[name]}
            for name, stage in vars(equipment.components).items()
        },
        flowmeter=equipment.flowmeter,
        warnings=tuple(_cautions(case, grabs, wanted, equipment)),
        notes=(*notes, *equipment.notes),
        inputs=inputs,
        heading=equipment.heading,
    )


def _read(file: str | os.PathLike[str] | None) -> tuple[Equipment, dict[str, str]]:
    if file is None:
        return Equipment(Sampler(), ""), {}
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"file: {file!r} is not a path. Give a SAMPLER.toml, or leave it out.")
    description, sha256 = load_description(file, Sampler)
    return Equipment(description, Path(file).name), {Path(file).name: sha256}


def _content(stated: object, where: str) -> float:
    """Return a volume fraction of water, from a text that leaves no doubt about its unit."""
    text = str(stated).strip()
    example = "1%" if where == "water" else "0.15%"
    remedy = f"Write it in per cent by volume, as in {example}."
    if stated is None or not text:
        raise InputError(f"{where}: none is given. {remedy}")
    if re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", text):
        raise InputError(f"{where}: {text!r} has no unit: a fraction, or a percentage? {remedy}")
    if _BY_MASS.search(text):
        raise InputError(
            f"{where}: {text!r} is by mass, but ISO/TR 9494 works by volume. Multiply it by the "
            f"density of the wet oil over that of the water, and write it as in {example}."
        )
    if text.lower().endswith("ppm"):
        raise InputError(
            f"{where}: {text!r} could be by mass or by volume. Write ppmv if it is by volume; "
            "if it is by mass, convert it first."
        )
    for spelling, unit in _BY_VOLUME.items():
        text = re.sub(rf"(?i)(?<![a-zµμ])({spelling})$", unit, text)
    value = parse_quantity(text, "1", where=where)
    if not 1e-12 <= value < 1:
        raise InputError(f"{where}: {stated!r} is out of range. Give over 0 %, and under 100 %.")
    return value


def _count(value: Any, where: str) -> int:
    is_number = isinstance(value, int | float | np.integer | np.floating)
    if isinstance(value, bool) or not (is_number and 1 <= value <= _MOST and value % 1 == 0):
        raise InputError(f"{where}: {value!r} cannot be used. Give a whole number from 1 to 10¹⁵.")
    return int(value)


@dataclass(frozen=True)
class _Case:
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


def _analyses(count: int) -> str:
    return f"{count:,} {'analysis' if count == 1 else 'analyses'}"


def _condition(meter: Mapping[str, Any]) -> str:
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


def _cautions(case: _Case, grabs: int, target: float | None, equipment: Equipment) -> Iterator[str]:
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


def _out_of_reach(case: _Case, target: float, equipment: Equipment) -> str:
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
        f"of water and {_analyses(case.analyses)}, D cannot go below a floor of "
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
            f"{_condition(equipment.flowmeter)} The formulae for D do not apply. Pass less of the "
            "volume at the slow rate, or use a better flowmeter."
        )


def _remedy(case: _Case, target: float) -> str:
    def grabs_with(analyses: int) -> int | None:
        return replace(case, analyses=analyses).fewest_grabs(target)

    if grabs_with(_MOST) is not None:
        least = 1 + bisect_left(range(1, _MOST), True, key=lambda n: grabs_with(n) is not None)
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
