"""The audit of an uncertainty budget, from an equation or a table, with the slip behind it."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from helpers._display import Table
from helpers.errors import InputError
from meterbook.files import load_description, read_spreadsheet
from meterbook.jobs._input import with_heading
from meterbook.jobs._result import JobResult
from meterbook.jobs.budget import _verdict
from meterbook.jobs.budget._audit import Audit, Scale, Survey
from meterbook.jobs.budget._propagation import SEED, Propagation, propagate
from meterbook.jobs.budget.model import Equation, audit_equation
from meterbook.jobs.budget.sheets import audit_sheets

__all__ = ["BudgetResult", "budget"]

MOST_TRIALS = 100_000_000


@dataclass(frozen=True, kw_only=True)
class BudgetResult(JobResult):
    """A budget, recomputed. An equation's figures are in SI; a table's stay in its own unit.

    Where a file holds several budgets, ``agrees``, ``budgets`` and ``unchecked`` are for them all.
    The rest describes the one that ``stated`` chooses, or else the first.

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
            ``share`` of the variance, and its ``cell`` in a table.
        monte_carlo: Its ``value``, ``u`` and 95 % ``interval``; None if some trials are undefined.
        validated: Whether the first-order interval passes JCGM 101, clause 8, to two digits of u.
            If not, report Monte Carlo's.
        conclusive: Whether ``validated`` is beyond Monte Carlo's numerical error. If not, raise
            ``trials``. Both are None if there is no ``monte_carlo``.
        agrees: Whether no fault was found. It says nothing of what is ``unchecked``.
        checks: For each number that was checked ``where`` it is and its ``cell``, as ``stated``
            and as ``computed``, and whether it ``agrees``.
        unchecked: What was passed over: ``where`` it is, and ``why``.
        budgets: For each budget the ``cell`` of its total, or else of its terms; its ``u``; and
            whether it ``agrees``, which is None if it has no fault but no total was checked.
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
    budget: Mapping[str, Mapping[str, Any]]
    monte_carlo: Mapping[str, Any] | None
    validated: bool | None
    conclusive: bool | None
    agrees: bool
    checks: list[dict[str, Any]]
    unchecked: list[dict[str, str]]
    budgets: list[dict[str, Any]]
    slips: list[dict[str, Any]]
    tried: int
    seed: int = SEED
    _shows: list[str | Table] = field(repr=False, compare=False)
    _found: list[str] = field(repr=False, compare=False)

    def _summary(self) -> list[str | Table]:
        return self._shows

    def _findings(self) -> list[str]:
        return self._found


@with_heading
def budget(
    file: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    range: str | None = None,
    columns: str | Mapping[str, str] | None = None,
    stated: str | Mapping[str, str] | None = None,
    trials: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> BudgetResult:
    """Recompute an uncertainty budget, check what it states, and name the slip if it differs.

    The budget follows JCGM 100, and is validated by Monte Carlo as in JCGM 101, clause 8. A slip
    that fits is an inference, never a proof.

    Like every job, it also takes ``title``, ``site``, ``author`` and ``date``, to head a report.

    Args:
        file: A workbook or a CSV file with budgets, or a TOML description with a model.
        sheet: Only this sheet of a workbook, by name or by number from 1.
        range: The cells of one budget's sources, such as "A6:H11". Its values are then checked,
            and its formulas are not followed.
        columns: The only columns to use, such as "source=A,value=B,divisor=F"; or the numbers of
            rows, if the sources run across. The parts are source, value, distribution, divisor,
            u, sensitivity, contribution and dof.
        stated: The cells of a budget's totals, such as "u=L21,k=N24,U=Budget!O24", or their
            numbers. The totals are u, U, k, p, dof and floor. That budget is shown in full.
        trials: The number of Monte Carlo trials; a million by default.
        progress: Called with the name of each stage, as it begins.

    Raises:
        InputError: If the file cannot be used, with the place, the cause and the remedy.

    >>> from meterbook.publishing import data_path
    >>> sewer = budget(data_path("examples", "budget", "sewer.toml"))
    >>> sewer.agrees, [slip["kind"] for slip in sewer.slips]
    (False, ['degrees for radians'])
    """
    path = Path(file)
    progress = progress or (lambda stage: None)
    if trials is not None and not 1_000 <= trials <= MOST_TRIALS:
        raise InputError(f"trials is {trials:,}. Give a number from 1,000 to {MOST_TRIALS:,}.")

    if path.suffix.lower() == ".toml":
        equation, sha256 = load_description(path, Equation)
        with _naming(path):
            if sheet or range or columns or stated:
                raise InputError(
                    "the options sheet, range, columns and stated are for a table. Leave them out."
                )
            audit, result = audit_equation(equation, trials)
        about = {"model": equation.model, "heading": equation.heading()}
        return _result(Survey([audit], audit), result, inputs={path.name: sha256}, **about)

    book = read_spreadsheet(path, progress)
    with _naming(path):
        survey = audit_sheets(
            book, sheet=sheet, within=range, columns=columns, stated=stated, progress=progress
        )
        progress("Running Monte Carlo")
        result = propagate(survey.chosen, trials)
    survey.chosen.notes[:0] = book.notes
    return _result(survey, result, inputs={path.name: book.sha256}, model="")


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path.name}: {str(error).removeprefix(f'{path.name}: ')}") from None


def _result(survey: Survey, result: Propagation, **about: Any) -> BudgetResult:
    audit = survey.chosen
    audits = survey.audits
    scale = audit.scale
    unchecked = [*survey.refused, *(x for one in audits for x in one.unchecked), *survey.unchecked]
    verdict = _verdict.headline(survey, unchecked)
    shows = [
        f"{verdict} {_verdict.answer(audit, result, one_of_several=len(audits) > 1)}",
        *(_verdict.budgets_tables(audits) if len(audits) > 1 else ()),
        *_verdict.own_table(audit, audits),
        *_verdict.checks_table(audit),
        *_verdict.unchecked_table(unchecked),
        _verdict.recomputed_table(audit, result),
        *(result.validation._blocks() if result.validation is not None else ()),
    ]
    return BudgetResult(
        **_estimate(result.first, scale),
        dof=result.first.dof,
        k=result.first.k(),
        unit=scale.unit if scale.si is None else scale.si,
        stated_unit={"name": scale.unit, "size": scale.size},
        budget=_components(audit, result),
        monte_carlo=_estimate(result.run, scale) if result.run else None,
        validated=bool(result.validation) if result.run else None,
        conclusive=None if result.validation is None else result.validation.conclusive,
        agrees=all(one.agrees for one in audits),
        checks=[
            {
                "where": check.where,
                "cell": str(check.cell) if check.cell else None,
                "stated": _in_si(check.where, check.stated.number, scale),
                "computed": _in_si(check.where, check.computed, scale),
                "agrees": check.agrees,
            }
            for check in audit.checks
        ],
        unchecked=[{"where": x.where, "why": x.why} for x in unchecked],
        budgets=[
            {
                "cell": one.place,
                "u": one.scale.size * one.u,
                "agrees": one.agrees if one.has_total or not one.agrees else None,
            }
            for one in audits
        ],
        slips=[slip._asdict() for finding in audit.findings for slip in finding.slips],
        tried=sum(finding.tried for finding in audit.findings),
        warnings=(*audit.warnings, *result.warnings),
        notes=tuple(audit.notes),
        _shows=shows,
        _found=_verdict.findings(audits),
        **about,
    )


def _in_si(key: str, number: float, scale: Scale) -> float:
    if key in ("k", "dof"):
        return float(number)
    return float(scale.size * number + (scale.zero if key == "value" else 0))


def _estimate(result: Any, scale: Scale) -> dict[str, Any]:
    """Return the value, u and interval of either method."""
    return {
        "value": None if scale.si is None else _in_si("value", result.value, scale),
        "u": _in_si("u", result.u, scale),
        "interval": tuple(_in_si("value", end, scale) for end in result.interval()),
    }


def _components(audit: Audit, result: Propagation) -> dict[str, dict[str, Any]]:
    components = {}
    for term, row in zip(audit.terms, result.first.budget.values(), strict=True):
        components[term.name] = {
            "u": row.u * term.unit_in_si,
            "dof": term.dof,
            "share": row.share,
            "sensitivity": audit.scale.size * row.sensitivity / term.unit_in_si,
            "contribution": audit.scale.size * row.contribution,
            "cell": str(term.cell) if term.cell else None,
        }
    return components
