"""What an audit of either kind of budget computes, checks and shows."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from helpers import uncertainty as engine
from helpers._display import Table, count_text
from helpers.errors import InputError
from helpers.flow.volumes import relative_text
from helpers.uncertainty import coverage_factor, format_interval, format_value, with_minus
from meterbook.files import Printed
from meterbook.jobs.budget import _slips
from meterbook.jobs.budget._slips import DIVISORS, Numbers, Stated, Term

SEED = 1
# A stated k may miss this many times as often as is claimed, or this many times less often. Our
# choice: at 95 % it admits k = 2 from 20 degrees of freedom up, and refuses k = 2.58.
LOOSE, TIGHT = 1.2, 3


def _drawn(term: Term) -> Any:
    """Return the distribution of a term's error, for Monte Carlo.

    Finite degrees of freedom make a normal term Student's t, and a rectangular one's limit
    uncertain by 1/√(2ν) of itself (JCGM 100, G.4.2).
    """
    if term.shape not in DIVISORS or not term.u:
        return engine.StudentT(0, term.u, term.dof)
    limit = term.u * DIVISORS[term.shape]
    if term.shape == "rectangular" and term.dof < math.inf:
        return engine.CurvilinearTrapezoid(-limit, limit, d=limit / math.sqrt(2 * term.dof))
    return getattr(engine, term.shape.title())(-limit, limit)


def simulate(model: Callable[..., Any], terms: Sequence[Term], r: np.ndarray) -> Any:
    """Run Monte Carlo on a model whose arguments are the errors of the terms."""
    inputs = {term.name: _drawn(term) for term in terms}
    return engine.monte_carlo(model, inputs, correlation=_pairs(terms, r), seed=SEED)


def _pairs(terms: Sequence[Term], r: np.ndarray) -> dict[tuple[str, str], float]:
    return {(terms[i].name, terms[j].name): r[i, j] for i, j in np.argwhere(np.triu(r, 1))}


@dataclass
class Findings:
    """A budget's results, in its ``unit``. In SI they are ``size`` times those, plus ``zero``.

    A table has no value and no ``si`` unit.
    """

    model: str = ""
    unit: str = ""
    si: str | None = None
    size: float = 1.0
    zero: float = 0.0
    tried: int = 0
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    checks: list[tuple[str, Printed, float, bool]] = field(default_factory=list)
    slips: list[dict[str, Any]] = field(default_factory=list)
    terms: Sequence[Term] = ()
    first: Any = None
    run: Any = None
    validation: Any = None

    def propagate(self, model: Callable[..., Any], terms: Sequence[Term], r: np.ndarray) -> Numbers:
        """Find the first-order result, test it by Monte Carlo, and return its numbers."""
        inputs = {term.name: engine.Normal(0, term.u, term.dof) for term in terms}
        self.first = first = engine.gum(model, inputs, correlation=_pairs(terms, r))
        self.warnings, self.terms = [*self.warnings, *first.warnings], terms
        try:
            self.run = simulate(model, terms, r)
            self.validation = engine.validate(first, self.run)
            self.warnings += self.run.warnings
        except InputError as error:
            self.warnings.append(f"Monte Carlo could not test the first-order result. {error}")
        return {"value": first.value, "u": first.u, "dof": first.dof}

    def check_totals(self, stated: Stated, right: Numbers, wrong: Collection[str]) -> None:
        """Record the stated totals, and check k against the probability that is claimed."""
        for key in (key for key in ("value", "u", "dof", "U") if key in stated):
            computed = _slips.predicted(key, stated, right)[0]
            self.checks.append((key, stated[key], computed, key not in wrong))
        if (k := stated.get("k")) and (k.number > 1.9 or "p" in stated):
            p = stated["p"].number if "p" in stated else 0.95
            p, dof = p / 100 if p > 1 else p, max(np.floor(right["dof"] + 1e-6), 1)
            least, most = (coverage_factor(1 - (1 - p) * x, dof) for x in (LOOSE, 1 / TIGHT))
            fits = least <= k.number <= (most if "p" in stated else math.inf)
            self.checks.append(("k", k, coverage_factor(p, dof), fits))

    def search(self, *arguments: Any) -> None:
        """Add what ``_slips.search`` finds."""
        slips, tried = _slips.search(*arguments)
        self.slips, self.tried = self.slips + slips, self.tried + tried

    def keys(self) -> dict[str, Any]:
        """Return the fields of a ``BudgetResult``."""

        def in_si(key: str, x: float) -> float:
            return float(x if key in ("k", "dof") else self.size * x + self.zero * (key == "value"))

        def summary(x: Any) -> dict[str, Any]:
            value, low, high = (in_si("value", y) for y in (x.value, *x.interval()))
            found = {"value": value, "u": in_si("u", x.u), "interval": (low, high)}
            return found | ({"value": None} if self.si is None else {})

        return summary(self.first) | {
            "dof": self.first.dof,
            "k": self.first.k(),
            "unit": self.unit if self.si is None else self.si,
            "stated_unit": {"name": self.unit, "size": self.size},
            "model": self.model,
            "budget": {
                x.name: {"u": row.u * x.unit_in_si, "dof": row.dof, "share": row.share}
                | {"sensitivity": self.size * row.sensitivity / x.unit_in_si}
                | {"contribution": self.size * row.contribution}
                for x, row in zip(self.terms, self.first.budget.values(), strict=True)
            },
            "monte_carlo": self.run and summary(self.run),
            "validated": self.run and bool(self.validation),
            "agrees": all(agrees for *_, agrees in self.checks),
            "checks": [
                {"where": at, "stated": in_si(at, x.number), "computed": in_si(at, y), "agrees": ok}
                for at, x, y, ok in self.checks
            ],
            "slips": self.slips,
            "tried": self.tried,
            "warnings": tuple(self.warnings),
            "notes": tuple(self.notes),
        }

    def _text(self, result: Any) -> str:
        value, u = (f"{format_value(x, result.u)} {self.unit}" for x in (result.value, result.u))
        ends = format_interval(result.interval(), result.u, self.unit)
        estimate = "" if self.si is None else f"{value.strip()}, with "
        # A table has no value, and a percentage of one in °C would mean nothing.
        share = relative_text(result.value, result.interval()) if estimate and not self.zero else ""
        return with_minus(f"{estimate}a 95 % interval of {ends}{share} and u = {u.strip()}")

    def blocks(self) -> list[str | Table]:
        """Return the verdict, the slips, the budget and its validation."""
        answer = f"The budget gives {self._text(self.first)}."
        # The answer mentions Monte Carlo only if it differs in the first digit of u.
        if (
            self.run
            and not self.run.warnings
            and not engine.validate(self.first, self.run, digits=1)
        ):
            answer += f" Monte Carlo does not validate that, so report {self._text(self.run)}."
        blocks: list[str | Table] = [answer]
        if self.checks:
            wrong = sum(not agrees for *_, agrees in self.checks)
            verdict = f"{wrong} differ{'s' * (wrong == 1)}" if wrong else "all agree"
            rows = [
                [at, x.text, f"{y:.{max(len(x.text) - 1, 4)}g}", "agrees" if agrees else "differs"]
                for at, x, y, agrees in self.checks
                if not (agrees and at.startswith("row"))
            ]
            blocks = [f"Of {count_text(len(self.checks), 'stated number')}, {verdict}. {answer}"]
            blocks += [Table(["Number", "Stated", "Computed", "Verdict"], rows)] * bool(rows)
        for x in self.slips[:6]:
            blocks.append(f"{'Likely' if x['likely'] else 'Possible'} ({x['kind']}): {x['text']}.")
        if self.tried:
            found = "A fit is an inference, and a merely possible one may be a coincidence."
            none = "None gives all the stated numbers: there may be several, or other inputs."
            blocks.append(
                f"{self.tried:,} single slips were tried. {found if self.slips else none}"
            )
        first = self.first
        [table] = first.budget._blocks()
        columns, *cells = ([row[0], *row[2:]] for row in (table.columns, *table.rows))
        columns[4] += f", {self.unit}" * bool(self.unit)
        for row, term in zip(cells, self.terms, strict=False):
            row[1] = f"{row[1]} {term.unit}".strip()
        title = f"First order: u = {first.u:.4g}, ν = {first.dof:.4g}, k = {first.k():.2f} for 95 %"
        blocks.append(Table(columns, cells, title.replace("inf", "∞")))
        return blocks + (self.validation._blocks() if self.run else [])
