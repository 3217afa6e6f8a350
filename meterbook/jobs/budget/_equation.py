"""A budget from an equation: its description, its units, and the slips that a model allows."""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import product
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from helpers._display import listed
from helpers.errors import InputError, suggest
from helpers.uncertainty import type_a
from meterbook.files import Description, Printed, find_unit, split_quantity, tidy
from meterbook.jobs._input import Heading
from meterbook.jobs.budget import _slips
from meterbook.jobs.budget._expression import (
    INVERSES,
    TRIGONOMETRY,
    Expression,
    operands_of,
    text_of,
)
from meterbook.jobs.budget._findings import Findings, simulate
from meterbook.jobs.budget._slips import DIVISORS, Numbers, Term, Try

MOST_TERMS = 100
# A document that used Monte Carlo is taken to have run at least this many trials.
THEIR_TRIALS = 100_000
_HOW = re.compile(
    r"(?i)[ ,(]*(?:(?P<rectangular>rectangular|uniform)|(?P<triangular>triangular)"
    r"|(?P<arcsine>arcsine|u-shaped)|normal|standard|\bk ?= ?(?P<k>[\d.,]+))?\)?$"
)


def _table(key: str) -> BeforeValidator:
    return BeforeValidator(lambda given: given if isinstance(given, dict) else {key: given})


class Component(Description):
    """One part of an input's uncertainty."""

    u: str | float
    """Its size, such as '2 mm', '1 %', '4 mm k=2' or '0.5 mm rectangular'. A limit may also be
    'triangular' or 'arcsine'."""
    name: str = ""
    """Its row in the budget."""
    dof: float | None = Field(None, ge=1)
    """Its degrees of freedom, if they are not infinite."""


class Input(Description):
    """A quantity in the model."""

    value: str | float | None = None
    """Its estimate, such as '300 s'. A pure number is bare."""
    readings: tuple[float, ...] = ()
    """Or repeated readings, whose mean is the estimate and whose scatter is a component."""
    unit: str = ""
    """The unit of numbers that are written without one."""
    u: Annotated[
        tuple[Annotated[Component, _table("u")], ...],
        BeforeValidator(lambda given: given if isinstance(given, list) else [given]),
    ] = ()
    """Its uncertainty, or a list of components, each a text or a table. Without any, the input is
    a constant."""
    dof: float | None = Field(None, ge=1)
    """The degrees of freedom of a single u."""


class Correlation(Description):
    """The correlation of inputs."""

    inputs: tuple[str, ...] = Field(min_length=2)
    """Two names, or more if every pair has the same correlation."""
    r: float = Field(ge=-1, le=1)
    """The correlation of their whole errors."""


class Stated(Description):
    """What the audited document prints, as text, since its digits set the tolerance."""

    value: str | None = None
    """The result."""
    u: str | None = None
    """Its standard uncertainty."""
    U: str | None = None
    """Its expanded uncertainty."""
    k: str | None = None
    """The coverage factor."""
    p: str | None = None
    """The coverage probability that is claimed, in per cent."""
    dof: str | None = None
    """The effective degrees of freedom."""
    floor: str | None = None
    """The laboratory's best capability, if it reports no U below that."""


class Equation(Heading):
    """The description that ``meterbook budget`` reads."""

    model: str
    """Lines of the form name = arithmetic. The last is the result."""
    unit: str = ""
    """The unit of the result and of what is stated. By default SI."""
    input: dict[str, Annotated[Input, _table("value")]]
    """The inputs, by their names in the model."""
    correlation: tuple[Correlation, ...] = ()
    """One table for each correlation."""
    stated: Stated | None = None
    """The numbers to check."""


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _unit(text: str, where: str) -> tuple[float, float, Any]:
    """Return the size of a unit in SI, the value in SI of its zero, and that SI unit as pint's."""
    try:
        ours = find_unit(text)
    except ValueError as doubt:
        raise InputError(f"{where}: {text!r} {doubt}.") from None
    if ours and ours.si in ("m3", "m3/s"):  # pint reads cfs as a time, and MG as a magnetic field
        return ours.factor, 0.0, _registry().Unit(ours.si.replace("3", "**3"))
    spelt = re.sub(r"(?<=[^\W\d])(?:\^|\*\*)?(-?\d(\.\d+)?)(?!\w)", r"**\1", tidy(text))
    try:
        if len(spelt) > 60 or re.search(r"[\d)] *(\*\*|\^)|\d\d", re.sub(r"\.\d+", "", spelt)):
            raise ValueError
        unit = _registry().Unit(re.sub(r"^/", "1/", spelt))
        zero, one = (_registry().Quantity(x, unit).to_base_units() for x in (0.0, 1.0))
    except Exception:  # pint's parser raises errors of many kinds
        raise InputError(f"{where}: {text!r} is not a known unit. Write it as in kg/m3.") from None
    return one.magnitude - zero.magnitude, zero.magnitude, one.units


@dataclass
class Quantity:
    """An input in SI: its value, its unit as it was written, and the terms of its uncertainty."""

    value: float
    unit: str
    digits: str
    size: float = 1.0
    zero: float = 0.0
    si: Any = 1
    terms: list[Term] = field(default_factory=list)


def _quantity(name: str, given: Input, notes: list[str]) -> Quantity:
    where = f"input.{name}"
    if (given.value is None) != bool(given.readings) or (given.dof and len(given.u) != 1):
        raise InputError(f"{where}: give either value or readings, and dof only beside a single u.")
    if len(given.readings) == 1:
        raise InputError(f"{where}: one reading shows no scatter. Give more, or a value and its u.")
    mean = type_a(given.readings) if given.readings else None
    number, unit = (mean.value, "") if mean else split_quantity(given.value, where)
    x = Quantity(number, unit or given.unit, "" if mean else f"{number:.12g}")
    if x.unit:
        x.size, x.zero, x.si = _unit(x.unit, where)
        x.value = number * x.size + x.zero
    sizes = f", with u from {listed((x.u for x in given.u), show=str)}" * bool(given.u)
    kelvin = f" That is a temperature, {x.value:.6g} K: give a difference in K." * bool(x.zero)
    notes.append(f"{name} is {f'{number:.12g} {x.unit}'.strip()}{sizes}.{kelvin}")
    if mean:
        n = len(given.readings)
        label = f"{name}, readings" if given.u else name
        x.terms.append(Term(label, mean.u * n**0.5, n**0.5, "normal", n - 1, "", x.unit, x.size))
    for i, part in enumerate(given.u, start=1):
        text = re.sub(r"^(±|\+/?-) ?| of (reading|value)", "", tidy(str(part.u)))
        how: Any = _HOW.search(text)
        size, unit = split_quantity(text[: how.start()], f"{where}.u")
        shape = how.lastgroup if how.lastgroup in DIVISORS else "normal"
        divisor = split_quantity(how["k"], where)[0] if how["k"] else DIVISORS.get(shape, 1.0)
        if unit in ("%", "ppm") and unit != x.unit:
            scale = abs(number) * x.size * (0.01 if unit == "%" else 1e-6)
        elif unit or (x.unit and not given.unit and size):
            scale, _, si = _unit(unit, f"{where}.u")
            if not x.unit or not unit or si.dimensionality != x.si.dimensionality:
                raise InputError(
                    f"{where}.u: {text!r} does not suit a value in {x.unit or 'no unit'}. Give it "
                    "a unit of the same kind, or give it in %."
                )
        else:
            scale = x.size
        if size < 0 or divisor < 1:
            raise InputError(
                f"{where}.u: in {text!r}, give a size of 0 or more and k of 1 or more."
            )
        several = len(given.u) + bool(mean) > 1
        label = f"{name}, {part.name or i}" if several or part.name else name
        dof = part.dof or given.dof or math.inf
        x.terms.append(
            Term(label, size * scale / x.size, divisor, shape, dof, f"{size:.12g}", x.unit, x.size)
        )
    return x


class Case:
    """A description that has been checked and put in SI.

    Attributes:
        terms: All components of the inputs' uncertainties, and ``r`` their correlation matrix.
    """

    def __init__(self, described: Equation, found: Findings) -> None:
        folded = partial(unicodedata.normalize, "NFKC")  # as the parser does
        self.inputs = {folded(n): _quantity(n, x, found.notes) for n, x in described.input.items()}
        self.expression, self.found = Expression(described.model, self.inputs), found
        self.terms = [term for x in self.inputs.values() for term in x.terms]
        self.owners = np.array([name for name, x in self.inputs.items() for _ in x.terms])
        if not 0 < len({term.name for term in self.terms}) == len(self.terms) <= MOST_TERMS:
            raise InputError(f"Give 1 to {MOST_TERMS} uncertainties, each with a name of its own.")
        self.r, self.u = np.eye(len(self.terms)), np.array([term.u for term in self.terms])
        for group in described.correlation:
            shares = []  # each component takes its part of its input's correlation
            for name in dict.fromkeys(map(folded, group.inputs)):
                if not (own := self.u * (self.owners == name)).any():
                    raise InputError(
                        f"correlation: {name!r} has no u. {suggest(name, self.inputs)}"
                    )
                shares.append(own / np.linalg.norm(own))
            self.r += group.r * (np.outer(sum(shares), sum(shares)) - np.transpose(shares) @ shares)
        found.unit = found.si = described.unit
        found.model = described.model
        if any(x.unit for x in self.inputs.values()):
            self._check_units()

    def _check_units(self) -> None:
        found, values = self.found, {n: np.float64(x.value) * x.si for n, x in self.inputs.items()}
        gives = si = _registry().Quantity(self.expression(values)).to_base_units().units
        if found.unit:
            found.size, found.zero, si = _unit(found.unit, "unit")
        if any(abs(power) > 1e-6 for power in (si / gives).dimensionality.values()):
            raise InputError(
                f"The model gives {f'{gives:~P}' or 'a pure number'}, which is not {found.unit}. "
                "Check both. For an empirical formula, leave out the units of all inputs."
            )
        found.si = f"{si:~P}"
        found.unit = found.unit or found.si

    def model(self, changed: Any, swap: Any, /, **errors: Any) -> Any:
        """Return the result in its stated unit, given the error of each term.

        A slip may have ``changed`` an input's value and multiplied its errors, or ``swap`` a piece.
        """
        values = {}
        for name, x in self.inputs.items():
            value, factor = changed.get(name, (x.value, 1.0))
            values[name] = np.float64(value) + factor * x.size * sum(
                errors[t.name] for t in x.terms
            )
        return (self.expression(values, swap) - self.found.zero) / self.found.size

    def tries(self) -> Iterator[Try]:
        """Yield every slip that is known."""
        first, forgettable = self.found.first, []
        c = np.array([row.sensitivity for row in first.budget.values()])
        for slope, x in zip(c, map(self.inputs.__getitem__, self.owners), strict=True):
            exponent = slope * x.value / x.size / (first.value or math.inf)
            forgettable.append({"exponent": exponent, "sensitivity": slope})
        yield from _slips.sum_slips(self.terms, forgettable, c * self.u, self.r)
        # Central differences over a thousandth of each u, all in one evaluation.
        steps = 1e-3 * np.column_stack([0 * self.u, np.diag(self.u), -np.diag(self.u)])
        errors = {term.name: row for term, row in zip(self.terms, steps, strict=True)}
        for kind, where, text, changed, swap in (*self._in_model(), *self._in_inputs()):
            model = partial(self.model, changed, swap)
            if np.isfinite(y := model(**errors) + 0 * steps[0]).all():
                t = np.subtract(*np.split(y[1:], 2)) / 2e-3
                gives = _slips.combined(self.terms, t, self.r) | {"value": y[0]}
                yield Try(kind, where, text, gives, partial(self._simulated, model, gives))

    def _simulated(self, model: Any, first: dict[str, float]) -> tuple[Numbers, Numbers]:
        with suppress(InputError):  # some trials may be undefined
            run = simulate(model, self.terms, self.r)
            return first | {"value": run.value, "u": run.u}, _slips.noise(run, THEIR_TRIALS)
        return first, {}

    def _in_inputs(self) -> Iterator[tuple[str, str, str, Any, Any]]:
        for name, x in self.inputs.items():
            if x.zero or x.unit == "K":
                celsius = {name: (x.value - 273.15, 1)}
                yield "°C for K", name, "{} was taken in °C, not K", celsius, None
            round_one = re.match(r"(?i)[dr]($|[\d_]|ia|ad)", name)
            slips = [("sign", "given the wrong sign", -1.0)]
            for kind, factor in _slips.SCALES:
                kind = "radius for diameter" if round_one and factor in (2, 0.5) else kind
                slips.append((kind, f"multiplied by {factor:g}", factor))
            slips.append(("unit not converted", f"left in {x.unit}", 1 / x.size))
            for digits, ratio in _slips.transpositions(x.digits):
                slips.append(("digits exchanged", f"taken as {digits}", ratio))
            for (kind, text, factor), with_u in product(slips, (True, False)):
                changed = (x.value - x.zero) * factor + x.zero, abs(factor) if with_u else 1
                yield kind, name, f"{{}} was {text}", {name: changed}, None

    def _in_model(self) -> Iterator[tuple[str, str, str, Any, Any]]:
        lines = self.expression.lines.values()
        for node in (x for line in lines for x in ast.walk(line) if isinstance(x, ast.expr)):
            operands = [f"({ast.unparse(x)})" for x in (node, *operands_of(node))]
            for kind, form in _misreadings(node, node in lines):
                new = ast.parse(form.format(*operands), mode="eval").body
                yield kind, text_of(node), f"{{}} was taken as {text_of(new)}", {}, {node: new}


def _misreadings(node: ast.expr, whole_line: bool) -> Iterator[tuple[str, str]]:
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


def audit_equation(found: Findings, described: Equation) -> None:
    """Compute a budget, check what is stated, and look for the slip."""
    with warnings.catch_warnings(record=True) as caught:  # of readings that are not independent
        warnings.simplefilter("always", UserWarning)
        case = Case(described, found)
    found.warnings += [str(x.message) for x in caught if x.category is UserWarning]
    texts = described.stated.model_dump(exclude_none=True) if described.stated else {}
    stated = {key: Printed.read(text.rstrip("% ")) for key, text in texts.items()}
    right = found.propagate(partial(case.model, {}, None), case.terms, case.r)
    wrong, run = _slips.misfit(stated, right, {}), found.run
    if wrong and run and not found.validation:
        theirs = {**right, "value": run.value, "u": run.u}
        if not _slips.misfit(stated, theirs, _slips.noise(run, run.trials)):
            right, wrong = theirs, []
            found.notes.append("The stated numbers are those of Monte Carlo, not of first order.")
    found.check_totals(stated, right, wrong)
    if wrong:
        found.search(case.tries(), stated, right, {})
