"""The results that a description says are printed, put in the unit of the model's result."""

import re

from helpers.errors import InputError
from meterbook.files import Printed, tidy
from meterbook.jobs.budget._audit import Audit, Claim, Scale
from meterbook.jobs.budget._measures import conversion, measure
from meterbook.jobs.budget._totals import Totals, fits
from meterbook.jobs.budget.model._description import Stated
from meterbook.jobs.budget.model._quantities import FRACTIONS

_WITH_UNIT = re.compile(r"(?P<number>.*?\d\.?) ?(?P<unit>(?![eE][-+]?\d)[^\d\s.,'].*)")


def read_claims(stated: Stated | None, audit: Audit, totals: Totals) -> dict[str, Claim]:
    """Return what is stated. Of several meanings of a per cent, take the first that fits."""
    texts = stated.model_dump(exclude_none=True) if stated else {}
    pure = {key: texts.pop(key) for key in ("k", "p", "dof") if key in texts}
    read: dict[str, Printed] = {key: Printed.read(text.rstrip("% ")) for key, text in pure.items()}
    for key in ("floor", "value", "u", "U"):
        if key not in texts:
            continue
        meanings = _meanings(key, texts[key], audit.scale, totals.right["value"])
        fitting = (
            how
            for how, x in meanings.items()
            if key != "floor" and fits(key, read | {key: x}, totals.own, totals.rounding)
        )
        how = next(fitting, next(iter(meanings)))
        read[key] = meanings[how]
        if how:
            audit.notes.append(f"The stated {key}, {texts[key]}, is taken {how}.")
    return {key: Claim(printed) for key, printed in read.items()}


def _meanings(key: str, text: str, scale: Scale, value: float) -> dict[str, Printed]:
    """Return what a stated number may mean in the result's unit, under the words for each."""
    written = _WITH_UNIT.fullmatch(tidy(text))
    if not written:
        return {"": Printed.read(text)}
    printed = Printed.read(written["number"])
    unit = written["unit"]
    meanings = {}
    if unit == tidy(scale.unit):
        meanings[""] = printed
    if unit in FRACTIONS and key != "value" and value:
        meanings["as a part of the result"] = printed.times(abs(value) * FRACTIONS[unit], text)
    if unit in FRACTIONS and not scale.unit:
        meanings["as a pure number"] = printed.times(FRACTIONS[unit], text)
        meanings["in the unit of the inputs' numbers"] = printed
    if meanings:
        return meanings

    own = measure(unit, f"stated.{key}")
    factor = conversion(unit, scale.unit) if scale.unit else None
    other_zero = key == "value" and (own.zero or scale.zero)
    if factor is None or other_zero:
        raise InputError(
            f"stated.{key}: {text!r} cannot be put in the unit of the result, "
            f'{scale.unit or "a pure number"}. Give unit = "{unit}" at the top, or convert it.'
        )
    return {f"in {scale.unit}": printed.times(factor, text)}
