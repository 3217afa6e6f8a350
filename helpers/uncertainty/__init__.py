"""Propagation of measurement uncertainty, by the GUM (JCGM 100) and by Monte Carlo (JCGM 101).

A model is a Python function whose arguments are named after its inputs. The inputs are a mapping
from those names to distributions, frozen scipy distributions or plain numbers. Any consistent
units will do. Whatever may make a result misleading is listed in its ``warnings`` and shown with
it; what would make it wrong raises ``InputError``.

>>> inputs = {"volume": Normal(1500.0, 1.5), "time": Rectangular(59.9, 60.1)}
>>> first = gum(lambda volume, time: volume / time, inputs)
>>> format_result(first.value, first.u, "L/s")
'25.000 ± 0.035 L/s'
"""

from helpers.uncertainty._checks import is_real as is_real
from helpers.uncertainty._checks import numbers as numbers
from helpers.uncertainty._correlation import ROUNDING as ROUNDING
from helpers.uncertainty._correlation import Correlation as Correlation
from helpers.uncertainty._correlation import checked_factor as checked_factor
from helpers.uncertainty._correlation import linked_groups as linked_groups
from helpers.uncertainty._correlation import read_pairs as read_pairs
from helpers.uncertainty._decisions import Validation, acceptance_limits, conformity, validate
from helpers.uncertainty._gum import K95 as K95
from helpers.uncertainty._gum import Budget, BudgetRow, GumResult, coverage_factor, gum
from helpers.uncertainty._inputs import (
    Arcsine,
    CurvilinearTrapezoid,
    Distribution,
    Normal,
    Rectangular,
    Relative,
    StudentT,
    Triangular,
    type_a,
)
from helpers.uncertainty._intervals import MonteCarloResult, NumericalError
from helpers.uncertainty._model import Outputs
from helpers.uncertainty._monte_carlo import monte_carlo
from helpers.uncertainty._rounding import format_interval, format_result, round_result
from helpers.uncertainty._rounding import format_value as format_value
from helpers.uncertainty._rounding import rounded as rounded
from helpers.uncertainty._rounding import with_minus as with_minus
from helpers.uncertainty._sobol import SobolResult, sobol

__all__ = [
    "Arcsine",
    "Budget",
    "BudgetRow",
    "CurvilinearTrapezoid",
    "Distribution",
    "GumResult",
    "MonteCarloResult",
    "Normal",
    "NumericalError",
    "Outputs",
    "Rectangular",
    "Relative",
    "SobolResult",
    "StudentT",
    "Triangular",
    "Validation",
    "acceptance_limits",
    "conformity",
    "coverage_factor",
    "format_interval",
    "format_result",
    "gum",
    "monte_carlo",
    "round_result",
    "sobol",
    "type_a",
    "validate",
]
