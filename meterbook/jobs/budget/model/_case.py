"""A description that has been checked and put in SI."""

import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from helpers.errors import InputError, suggest
from meterbook.jobs.budget._audit import MOST_TERMS, Scale
from meterbook.jobs.budget._measures import measure, registry
from meterbook.jobs.budget.model._description import Correlation, Equation
from meterbook.jobs.budget.model._expression import Expression
from meterbook.jobs.budget.model._quantities import quantity
from meterbook.jobs.budget.model._temperatures import is_difference

Changes = Mapping[str, tuple[float, float]]  # by input: its value, and a factor on its errors


class Case:
    """A model with its inputs.

    Attributes:
        terms: All components of the inputs' uncertainties.
        owners: The input of each term.
        r: The terms' correlation matrix.
    """

    def __init__(self, described: Equation, notes: list[str]) -> None:
        self.inputs = {
            _as_parsed(name): quantity(name, given, notes)
            for name, given in described.input.items()
        }
        self.expression = Expression(described.model, self.inputs)
        self.terms = [term for x in self.inputs.values() for term in x.terms]
        self.owners = [name for name, x in self.inputs.items() for _ in x.terms]
        if not 0 < len({term.name for term in self.terms}) == len(self.terms) <= MOST_TERMS:
            raise InputError(f"Give 1 to {MOST_TERMS} uncertainties, each with a name of its own.")
        self.u = np.array([term.u for term in self.terms])
        self.r = np.eye(len(self.terms))
        for group in described.correlation:
            self.r += self._correlation(group)
        self.scale = self._scale(described.unit)

    def _correlation(self, group: Correlation) -> np.ndarray:
        """Return what a group adds to the matrix. Each term takes its part of its input's."""
        parts = []
        for name in dict.fromkeys(map(_as_parsed, group.inputs)):
            own = np.where(np.array(self.owners) == name, self.u, 0)
            if not own.any():
                raise InputError(f"correlation: {name!r} has no u. {suggest(name, self.inputs)}")
            parts.append(own / np.linalg.norm(own))
        all_pairs = np.outer(sum(parts), sum(parts))
        within_inputs = np.transpose(parts) @ parts
        return group.r * (all_pairs - within_inputs)

    def _scale(self, unit: str) -> Scale:
        """Return the unit of the result, once the model is seen to give it."""
        if not any(x.unit for x in self.inputs.values()):
            return Scale(unit, unit)
        values = {name: np.float64(x.value) * x.measure.si for name, x in self.inputs.items()}
        gives = registry().Quantity(self.expression(values)).to_base_units().units
        if not unit:
            return Scale(f"{gives:~P}", f"{gives:~P}")
        wanted = measure(unit, "unit")
        if any(abs(power) > 1e-6 for power in (wanted.si / gives).dimensionality.values()):
            raise InputError(
                f"The model gives {f'{gives:~P}' or 'a pure number'}, which is not {unit}. "
                "Check both. For an empirical formula, leave out the units of all inputs."
            )
        zero = 0.0 if wanted.zero and is_difference(self.expression, self.inputs) else wanted.zero
        return Scale(unit, f"{wanted.si:~P}", wanted.size, zero)

    def result(self, changes: Changes, swap: Any, /, **errors: Any) -> Any:
        """Return the result in its stated unit, given the error of each term.

        A slip may make ``changes`` to the inputs, or ``swap`` a piece of the model for another.
        """
        values = {}
        for name, x in self.inputs.items():
            value, factor = changes.get(name, (x.value, 1.0))
            error = sum(errors[term.name] for term in x.terms)
            values[name] = np.float64(value) + factor * x.measure.size * error
        return (self.expression(values, swap) - self.scale.zero) / self.scale.size


def _as_parsed(name: str) -> str:
    """Return a name as Python's parser folds it: µ and μ are one letter."""
    return unicodedata.normalize("NFKC", name)
