"""The audit of an uncertainty budget, from an equation or a table, with the slip behind it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from helpers._display import Table
from helpers.errors import InputError
from meterbook.files import load_description, read_grids
from meterbook.jobs._input import headed
from meterbook.jobs._result import JobResult
from meterbook.jobs.budget._equation import Equation, audit_equation
from meterbook.jobs.budget._findings import SEED, Findings
from meterbook.jobs.budget._rows import audit_table

__all__ = ["BudgetResult", "budget"]


@dataclass(frozen=True, kw_only=True)
class BudgetResult(JobResult):
    """A budget, recomputed. An equation's figures are in SI; a table's stay in its own unit.

    Attributes:
        value: The first-order estimate. A table has none, and its interval lies about 0.
        u: The combined standard uncertainty.
        dof: The effective degrees of freedom; null in JSON if they are infinite.
        k: The coverage factor for 95 %.
        interval: The first-order 95 % interval.
        unit: The unit of these figures, if it is known.
        stated_unit: The ``name`` of the unit in which the result is stated, and its ``size``.
        model: The model as it was given; empty for a table.
        budget: For each component its ``u``, ``dof``, ``sensitivity``, ``contribution`` and
            ``share`` of the variance.
        monte_carlo: Its ``value``, ``u`` and 95 % ``interval``; None if some trials are undefined.
        validated: Whether the first-order interval passes JCGM 101, clause 8. If not, report
            Monte Carlo's.
        agrees: Whether all that is stated agrees.
        checks: For each stated number ``where`` it is, as ``stated`` and as ``computed``, and
            whether it ``agrees``.
        slips: The single slips that give the stated numbers, best first, each with its ``kind``,
            ``where``, a ``text``, and whether it is ``likely``: a chance fit is improbable.
        tried: How many different slips were tried.
        seed: The seed of the Monte Carlo trials.
    """

    value: float | None
    u: float
    dof: float
    k: float
    interval: tuple[float, float]
    unit: str
    stated_unit: Mapping[str, Any]
    model: str
    budget: Mapping[str, Mapping[str, float]]
    monte_carlo: Mapping[str, Any] | None
    validated: bool | None
    agrees: bool
    checks: list[dict[str, Any]]
    slips: list[dict[str, Any]]
    tried: int
    seed: int = SEED
    _shows: list[str | Table] = field(repr=False, compare=False)

    def _summary(self) -> list[str | Table]:
        return self._shows


@headed
def budget(
    file: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    range: str | None = None,
    columns: str | Mapping[str, str] | None = None,
) -> BudgetResult:
    """Recompute an uncertainty budget, check what it states, and name the slip if it differs.

    The budget follows JCGM 100, and is validated by Monte Carlo as in JCGM 101, clause 8. A slip
    that fits is an inference, never a proof.

    Like every job, it also takes ``title``, ``site``, ``author`` and ``date``, to head a report.

    Args:
        file: A TOML description with a model, or a budget's table as CSV or xlsx.
        sheet: The sheet of a workbook, by name or by number from 1.
        range: The cells of the table's rows, such as "A6:H11".
        columns: The columns that play some parts, such as "value=B,divisor=F". The parts are
            source, value, distribution, divisor, u, sensitivity, contribution and dof.

    Raises:
        InputError: If the file cannot be used, with the place, the cause and the remedy.

    >>> from meterbook.publishing import data_path
    >>> sewer = budget(data_path("examples", "budget", "sewer.toml"))
    >>> sewer.agrees, [slip["kind"] for slip in sewer.slips]
    (False, ['degrees for radians'])
    """
    path, found = Path(file), Findings()
    if described := path.suffix.lower() == ".toml":
        equation, sha256 = load_description(path, Equation)
    else:
        grids, comma, sha256 = read_grids(
            path, None if sheet is None else str(sheet), found.notes.append
        )
    try:
        if not described:
            audit_table(found, grids, comma, range, columns or {})
        elif sheet or range or columns:
            raise InputError(
                "the options sheet, range and columns are for a table. Leave them out."
            )
        else:
            audit_equation(found, equation)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    heading, inputs = equation.heading() if described else {}, {path.name: sha256}
    return BudgetResult(**found.keys(), inputs=inputs, heading=heading, _shows=found.blocks())
