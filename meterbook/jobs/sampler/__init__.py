"""The tolerance of an automatic pipeline sampler, or the fewest grabs that meet a target."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from helpers.errors import InputError
from meterbook.files import load_description, parse_quantity
from meterbook.jobs._input import with_heading
from meterbook.jobs.sampler._advice import cautions, out_of_reach
from meterbook.jobs.sampler._description import Equipment, Sampler, percent
from meterbook.jobs.sampler._summary import SamplerResult
from meterbook.jobs.sampler._tolerance import MOST, Case

__all__ = ["SamplerResult", "sampler"]

_BY_MASS = re.compile(r"m/m|w/w|wt|mass|weight|g ?/ ?k?g|ppm ?\(?[mw]", re.IGNORECASE)
_BY_VOLUME = {
    r"%\s*\(?(v/v|vol\.?|by volume)\)?|vol\.?[ -]?%": "%",
    r"ppm\s*\(?(v|v/v|by volume)\)?|[µμu]L/L|mL/m[3³]": "ppm",
    r"mL/L|L/m[3³]": "‰",
}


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
        which = "Neither grabs nor target is" if grabs is None else "Both grabs and target are"
        raise InputError(
            f"{which} "
            "given. Give one: --grabs 2500 to find the tolerance, or --target 0.15% to find the "
            "fewest grabs."
        )
    content = _content(water, "water")
    wanted = None if target is None else _content(target, "target")
    analyses = _count(analyses, "analyses")
    equipment, inputs = _read(file)
    case = Case(content, analyses, equipment.components, formula)
    notes = [f"water: {percent(content, 6)} by volume"]
    if wanted is not None:
        notes.append(f"target: ±{percent(wanted, 6)} by volume, not relative to the water content")
        grabs = case.fewest_grabs(wanted)
        if grabs is None:
            raise InputError(out_of_reach(case, wanted, equipment))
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
        warnings=tuple(cautions(case, grabs, wanted, equipment)),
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
    """Return a volume fraction of water, from a text whose unit is unambiguous."""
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
    if isinstance(value, bool) or not (is_number and 1 <= value <= MOST and value % 1 == 0):
        raise InputError(f"{where}: {value!r} cannot be used. Give a whole number from 1 to 10¹⁵.")
    return int(value)
