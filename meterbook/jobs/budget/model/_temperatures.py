"""Temperatures in °C or °F, whose zero is not that of the kelvin.

A model is evaluated in kelvin. That is right for a difference and for the gas law, and wrong for a
formula that was written for °C. Moving the zero of the scale shows which of them a model is.
"""

import ast
import math
import re
from collections.abc import Mapping

import numpy as np

from helpers.errors import InputError
from meterbook.jobs.budget.model._expression import Expression, text_of
from meterbook.jobs.budget.model._quantities import Quantity

ICE_POINT = 273.15  # K
_DIFFERENCE = re.compile(r"(d|(?i:delta)|[Δδ])_?([Tt]|(?i:temp|theta)|θ)($|[\d_])")


def refuse_formula_in_celsius(expression: Expression, inputs: Mapping[str, Quantity]) -> None:
    """Refuse a model that seems to want a temperature in °C, as 1 + a * t does.

    Its sign is a term that grows with the temperature, added to one that does not change.
    """
    on_a_scale = [name for name, x in inputs.items() if x.measure.zero]
    for name in filter(_DIFFERENCE.match, on_a_scale):
        raise InputError(
            f"input.{name}: by its name this is a difference, but {inputs[name].unit} "
            "makes it a temperature. Give a difference in K; or give a temperature another name."
        )
    before = expression.pieces(_values(inputs))
    after = expression.pieces(_values(inputs, warmer=on_a_scale))
    for node in before:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            sides = [(before[side], after[side]) for side in (node.left, node.right)]
            if _mixes(*sides[0], *sides[1]) or _mixes(*sides[1], *sides[0]):
                name = on_a_scale[0]
                unit = inputs[name].unit
                raise InputError(
                    f"model, at {text_of(node)[:60]!r}: this seems written for {unit}, "
                    f"but temperatures enter a model in kelvin. If so, write ({name} - t0) for "
                    f'{name}, with the input t0 = "0 {unit}". If a difference or an '
                    "absolute temperature is meant, give it in K."
                )


def _mixes(fixed: float, fixed_after: float, other: float, other_after: float) -> bool:
    """Return whether a sum of these two sides would have another meaning in °C."""
    if not fixed or not _same(fixed, fixed_after) or _same(other, other_after):
        return False
    if _same(abs(other_after - other), 1):  # a temperature, to which a correction may be added
        return abs(fixed - ICE_POINT) < 0.2
    return abs(other_after) > abs(other)


def is_difference(expression: Expression, inputs: Mapping[str, Quantity]) -> bool:
    """Return whether a result in °C is a difference: it stays when all temperatures rise by 1 K."""
    on_a_scale = [name for name, x in inputs.items() if x.measure.zero]
    warmer = on_a_scale or [name for name, x in inputs.items() if x.unit == "K"]
    result = expression(_values(inputs))
    rises = [expression(_values(inputs, warmer=[name])) - result for name in on_a_scale]
    if all(_same(abs(rise), 1) for rise in rises) and round(sum(rises)) not in (0, 1):
        raise InputError(
            "model: it adds temperatures to each other. Give a correction or a difference in K."
        )
    return _same(expression(_values(inputs, warmer=warmer)), result)


def _values(inputs: Mapping[str, Quantity], warmer: list[str] | None = None) -> dict[str, float]:
    values = {name: np.float64(x.value) for name, x in inputs.items()}
    return values | {name: values[name] + 1 for name in warmer or ()}


def _same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-12)
