"""The slips that a model allows: in its sum, in its inputs and in its formula."""

import ast
import re
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from helpers.errors import InputError
from helpers.uncertainty import GumResult
from meterbook.jobs.budget._audit import Numbers, combined
from meterbook.jobs.budget._propagation import simulate
from meterbook.jobs.budget._slips import SCALES, Try, noise, sum_slips, transpositions
from meterbook.jobs.budget.model._case import Case, Changes
from meterbook.jobs.budget.model._expression import INVERSES, TRIGONOMETRY, operands_of, text_of
from meterbook.jobs.budget.model._quantities import Quantity
from meterbook.jobs.budget.model._temperatures import ICE_POINT

# A document that used Monte Carlo is taken to have run at least this many trials.
THEIR_TRIALS = 100_000
_STEP = 1e-3  # of each u, for central differences
_ROUND_THING = re.compile(r"(?i)[dr]($|[\d_]|ia|ad)")  # the name of a diameter or a radius


class _Misreading(NamedTuple):
    kind: str
    where: str
    text: str
    changes: Changes
    swap: dict[ast.expr, ast.expr] | None = None


def tries(case: Case, first: GumResult, trials: int | None) -> Iterator[Try]:
    """Yield every slip that is known."""
    slopes = np.array([row.sensitivity for row in first.budget.values()])
    forgettable = []
    for slope, owner in zip(slopes, case.owners, strict=True):
        x = case.inputs[owner]
        exponent = slope * x.value / x.measure.size / (first.value or np.inf)
        forgettable.append({"exponent": exponent, "sensitivity": slope})
    yield from sum_slips(case.terms, forgettable, slopes * case.u, case.r)

    for slip in (*_in_model(case), *_in_inputs(case)):
        model = partial(case.result, slip.changes, slip.swap)
        if gives := _first_order(case, model):
            simulated = partial(_simulated, case, model, gives, trials)
            yield Try(slip.kind, slip.where, slip.text, gives, simulated)


def _first_order(case: Case, model: Any) -> dict[str, float] | None:
    """Return a model's value, u and ν from one evaluation: at the centre, above it and below it."""
    steps = _STEP * np.column_stack([0 * case.u, np.diag(case.u), -np.diag(case.u)])
    errors = {term.name: row for term, row in zip(case.terms, steps, strict=True)}
    y = np.broadcast_to(model(**errors), steps[0].shape)
    if not np.isfinite(y).all():
        return None
    above, below = np.split(y[1:], 2)
    return combined(case.terms, (above - below) / (2 * _STEP), case.r) | {"value": y[0]}


def _simulated(
    case: Case, model: Any, first: dict[str, float], trials: int | None
) -> tuple[Numbers, Numbers]:
    try:
        run = simulate(model, case.terms, case.r, trials)
    except InputError:  # some trials are undefined
        return first, {}
    return first | {"value": run.value, "u": run.u}, noise(run, THEIR_TRIALS)


def _in_inputs(case: Case) -> Iterator[_Misreading]:
    for name, x in case.inputs.items():
        zero = x.measure.zero
        if zero or x.unit == "K":
            changes = {name: (x.value - ICE_POINT, 1.0)}
            yield _Misreading("°C for K", name, "{} was taken in °C, not K", changes)
        for kind, text, factor in _wrong_factors(name, x):
            value = (x.value - zero) * factor + zero
            for on_errors in (abs(factor), 1.0):  # its u may have gone wrong with it, or not
                yield _Misreading(kind, name, f"{{}} was {text}", {name: (value, on_errors)})


def _wrong_factors(name: str, x: Quantity) -> Iterator[tuple[str, str, float]]:
    yield "sign", "given the wrong sign", -1.0
    for kind, factor in SCALES:
        halved = _ROUND_THING.match(name) and factor in (2, 0.5)
        yield "radius for diameter" if halved else kind, f"multiplied by {factor:g}", factor
    yield "unit not converted", f"left in {x.unit}", 1 / x.measure.size
    for digits, ratio in transpositions(x.digits):
        yield "digits exchanged", f"taken as {digits}", ratio


def _in_model(case: Case) -> Iterator[_Misreading]:
    lines = case.expression.lines.values()
    pieces = (x for line in lines for x in ast.walk(line) if isinstance(x, ast.expr))
    for piece in pieces:
        operands = [f"({ast.unparse(x)})" for x in (piece, *operands_of(piece))]
        for kind, form in _wrong_forms(piece, whole_line=piece in lines):
            wrong = ast.parse(form.format(*operands), mode="eval").body
            text = f"{{}} was taken as {text_of(wrong)}"
            yield _Misreading(kind, text_of(piece), text, {}, {piece: wrong})


def _wrong_forms(node: ast.expr, *, whole_line: bool) -> Iterator[tuple[str, str]]:
    """Yield what a piece of a model may be taken for: {0} is the piece, {1} and {2} its parts."""
    match node:
        case ast.Call(func=ast.Name(id=name)) if name in TRIGONOMETRY:
            yield "degrees for radians", name + "({1} * pi / 180)"
            yield "degrees for radians", name + "({1} * 180 / pi)"
        case ast.Call(func=ast.Name(id=name)) if name.replace("arc", "a") in INVERSES:
            yield "degrees for radians", "{0} * 180 / pi"
        case ast.Call(func=ast.Name(id="sqrt")) | ast.BinOp(op=ast.Pow()):
            yield "exponent forgotten", "{1}"
        case ast.BinOp(op=ast.Add() | ast.Sub() as op):
            yield "sign", "{1} - {2}" if isinstance(op, ast.Add) else "{1} + {2}"
    if whole_line or isinstance(node, ast.Constant):
        yield from product(["factor of two"], ("2 * {0}", "{0} / 2"))
