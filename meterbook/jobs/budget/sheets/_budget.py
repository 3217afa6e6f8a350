"""A budget that was found in a sheet, and the check of the totals that stand around it."""

import math
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from meterbook.files import Cell, Printed
from meterbook.jobs.budget._audit import Audit, Claim, Term, Unchecked, beside, combined
from meterbook.jobs.budget._measures import conversion
from meterbook.jobs.budget._slips import Try, explain, sum_slips
from meterbook.jobs.budget._totals import NAMES, Totals, check_totals, fits, is_flat, predicted
from meterbook.jobs.budget.sheets._entries import Entry
from meterbook.jobs.budget.sheets._vocabulary import (
    total_named,
)

_PLAUSIBLE = {"k": (1, 15), "p": (0.5, 99.9999), "floor": (0, math.inf)}
_UNIT_STEPS = (1e-6, 1e-3, 0.01, 100, 1e3, 1e6)
_IN_THE_SUM = ("left out", "added linearly", "sensitivity forgotten")


@dataclass(frozen=True)
class Source:
    """A term of a sheet's budget.

    Attributes:
        term: Named by its row, as a finding names it.
        name: As the sheet names it.
        carried: The contribution that the sheet itself takes into its sum.
        rounding: How far that may have been rounded, in its own unit.
    """

    term: Term
    name: str
    sensitivity: float
    carried: float
    rounding: float = 0.0

    @property
    def contribution(self) -> float:
        return abs(self.sensitivity) * self.term.u


def root_sum(contributions: Iterable[float]) -> float:
    return math.hypot(*contributions)


def is_their_total(printed: Printed | None, sources: list[Source]) -> bool:
    """Return whether a number is the root sum of squares of some sources, and not by chance."""
    if not printed or not sources or printed.digits < 2:
        return False
    own = printed.agrees(root_sum(source.carried for source in sources), _rounding(sources))
    return own or printed.agrees(root_sum(source.contribution for source in sources))


def _rounding(sources: list[Source]) -> float:
    """Return how far rounding can move u, as a fraction. A change δ in t moves it by t δ / u."""
    variance = sum(source.carried**2 for source in sources) or 1
    on_the_way = 1e-6
    return sum(source.carried * source.rounding for source in sources) / variance + on_the_way


def _totals(sources: list[Source]) -> Totals:
    terms = [source.term for source in sources]
    independent = np.eye(len(terms))
    carried = np.array([source.carried for source in sources])
    right = combined(terms, np.array([source.contribution for source in sources]), independent)
    of_u = _rounding(sources)
    rounding = {"u": of_u, "U": of_u, "dof": 8 * of_u + 0.01}
    return Totals(right, combined(terms, carried, independent), rounding)


@dataclass
class Budget:
    """A budget that was found in a sheet, with its rows checked and its totals still to be.

    Attributes:
        entries: The numbers around it, the most trusted first.
        guess: What had to be guessed in reading its rows.
        shows_results: Whether each row shows its result, so that a slip in one would be seen there.
        names_shapes: Whether its sources name their distributions, as a full budget's do.
        given: The totals that the user has pointed at.
    """

    audit: Audit
    sources: list[Source]
    entries: list[Entry]
    guess: str = ""
    knows_dof: bool = False
    shows_results: bool = True
    names_shapes: bool = False
    given: Mapping[str, Entry] = field(default_factory=dict)

    @property
    def total(self) -> Cell | None:
        """The cell that is, or is most likely to be, its combined uncertainty."""
        found = self._candidates("u")
        return found[0].cell if found else None

    def adopt(self, totals: Container[Cell]) -> bool:
        """Take as its u the one of some totals that stands with it. Return whether there is one."""
        own = [entry for entry in self.entries if entry.cell in totals]
        if len(own) == 1:
            others = [entry for entry in self.entries if entry is not own[0]]
            self.entries = [replace(own[0], key="u", guess=""), *others]
        return len(own) == 1

    def finish(self) -> Audit:
        """Check the totals, and list the numbers around them that were passed over."""
        audit = self.audit
        self._describe()
        totals = replace(
            _totals(self.sources),
            knows_dof=self.knows_dof,
            flat=is_flat(audit, [source.contribution for source in self.sources]),
        )
        chosen = self._choose(totals)
        claims = {key: self._claim(entry, chosen, totals) for key, entry in chosen.items()}
        if not self.knows_dof and "dof" in claims:
            totals = self._with_stated_dof(claims.pop("dof"), totals)
        if finding := check_totals(audit, claims, totals):
            checked = {check.where for check in audit.checks} | {"k", "p", "floor"}
            stated = {key: claim.printed for key, claim in claims.items() if key in checked}
            explain(finding, self._tries(), stated, totals.own, totals.rounding)
        self._list_the_rest(chosen, totals)
        for key, entry in chosen.items():
            if key != "floor" or audit.at_floor:
                audit.cells.update(filter(None, [entry.cell, entry.label]))
        if "u" in chosen and chosen["u"].cell:
            audit.place = str(chosen["u"].cell)
        return audit

    def _describe(self) -> None:
        """Give the audit its terms, under the sheet's own names if those tell them apart."""
        names = [source.name for source in self.sources]
        if len(set(names) - {""}) < len(names):
            names = [source.term.name for source in self.sources]
        slopes = dict(zip(names, (source.sensitivity for source in self.sources), strict=True))
        audit = self.audit
        audit.terms = [replace(x.term, name=n) for x, n in zip(self.sources, names, strict=True)]
        audit.model = lambda **errors: sum(slopes[name] * errors[name] for name in slopes)
        audit.r = np.eye(len(names))
        audit.u = root_sum(source.contribution for source in self.sources)

    def _candidates(self, key: str) -> list[Entry]:
        if key in self.given:
            return [self.given[key]]
        taken = {entry.cell for entry in self.given.values()}
        return [x for x in self.entries if x.key == key and x.printed and x.cell not in taken]

    def _choose(self, totals: Totals) -> dict[str, Entry]:
        """Return the entry for each total: the first that agrees, or else the most trusted."""
        chosen: dict[str, Entry] = {}
        for key, (low, high) in _PLAUSIBLE.items():
            for entry in self._candidates(key):
                if entry.printed and low <= entry.printed.number <= high and not entry.guess:
                    chosen.setdefault(key, entry)
        for key in ("u", "dof", "U"):
            labelled = self._candidates(key)
            fitting = [
                x
                for x in labelled or self._unlabelled(key, chosen)
                if self._fits(x, chosen, totals)
            ]
            if best := sorted(fitting or labelled, key=lambda entry: bool(entry.guess))[:1]:
                chosen[key] = best[0]
            if key == "u" and best:
                self.audit.scale.unit = self.audit.scale.unit or best[0].unit
        if "U" in chosen and not (self.audit.scale.unit or chosen["U"].unit == "%"):
            self.audit.scale.unit = chosen["U"].unit
        return chosen

    def _unlabelled(self, key: str, chosen: Mapping[str, Entry]) -> list[Entry]:
        """Return the numbers that may be known as a total by their value alone."""
        taken = {entry.cell for entry in chosen.values()}
        free = [x for x in self.entries if x.key in ("", "p") and x.printed and x.cell not in taken]
        if key == "u":
            free = [x for x in free if is_their_total(x.printed, self.sources)]
        elif key == "dof" or "u" not in chosen:
            free = []
        enough_digits = (x for x in free if x.printed and x.printed.digits > 1)
        return [replace(x, key=key, guess="") for x in enough_digits]

    def _fits(self, entry: Entry, chosen: Mapping[str, Entry], totals: Totals) -> bool:
        stated = {key: self._converted(x) for key, x in {**chosen, entry.key: entry}.items()}
        up = bool(entry.label and total_named(entry.label.text))  # or else chance has more room
        return any(
            fits(entry.key, stated, gives, totals.rounding, up=up)
            for gives in (totals.right, totals.own)
        )

    def _converted(self, entry: Entry) -> Printed:
        """Return an entry's number in the budget's unit, if both have one."""
        assert entry.printed
        unit = self.audit.scale.unit
        if entry.key not in ("u", "U", "floor") or not (entry.unit and unit):
            return entry.printed
        return entry.printed.times(conversion(entry.unit, unit) or 1)

    def _claim(self, entry: Entry, chosen: Mapping[str, Entry], totals: Totals) -> Claim:
        printed = self._converted(entry)
        guess = entry.guess or self.guess
        if entry.key in ("u", "U"):
            stated = {key: self._converted(x) for key, x in chosen.items()}
            guess = guess or self._other_unit(entry, stated, totals)
        return Claim(printed, entry.cell, guess)

    def _other_unit(self, entry: Entry, stated: Mapping[str, Printed], totals: Totals) -> str:
        """Say so if a total may differ only because it is in another unit."""
        unit = self.audit.scale.unit
        if entry.unit and unit:
            if conversion(entry.unit, unit) is None:
                return f"it is in {entry.unit}, and the budget is in {unit}"
            if self._rows_have_unit:
                return ""
        elif entry.unit == "%" and entry.key == "U":
            return "it is in %, and may be relative to the result"
        for step in _UNIT_STEPS if stated[entry.key].digits > 1 else ():
            if fits(entry.key, stated, {**totals.own, f"{entry.key} times": step}, totals.rounding):
                return f"that is {step:g} times as much, so it may be in another unit"
        return ""

    @property
    def _rows_have_unit(self) -> bool:
        return any(source.term.unit for source in self.sources)

    def _with_stated_dof(self, claim: Claim, totals: Totals) -> Totals:
        """Take the sheet's effective degrees of freedom as they are, for the check of k."""
        why = "The sources' degrees of freedom were not found, so their total is taken as given."
        self.audit.unchecked.append(Unchecked(str(claim.cell), why))
        if claim.guess or claim.printed.number < 1:
            return totals
        dof = {"dof": claim.printed.number}
        return replace(
            totals, right={**totals.right, **dof}, own={**totals.own, **dof}, knows_dof=True
        )

    def _tries(self) -> Iterator[Try]:
        terms = [source.term for source in self.sources]
        forgettable = [{"sensitivity": source.sensitivity} for source in self.sources]
        carried = np.array([source.carried for source in self.sources])
        tries = sum_slips(terms, forgettable, carried, self.audit.r)
        return (x for x in tries if x.kind in _IN_THE_SUM or not self.shows_results)

    def _list_the_rest(self, chosen: Mapping[str, Entry], totals: Totals) -> None:
        used = {entry.cell for entry in chosen.values()}
        used |= {check.cell for check in self.audit.checks}
        for entry in [*self.given.values(), *self.entries]:
            if entry.cell not in used and (why := self._why_not(entry, chosen, totals)):
                used.add(entry.cell)
                is_total = entry.key in ("u", "U") and entry.key not in chosen
                self.audit.unchecked.append(Unchecked(str(entry.cell), why, is_total))

    def _why_not(self, entry: Entry, chosen: Mapping[str, Entry], totals: Totals) -> str:
        assert entry.cell
        if entry.key in ("p", "floor") or (entry.key == "k" and not entry.label):
            return ""  # these are inputs
        if entry.printed is None:
            cause = f"It shows {entry.cell.text}" if entry.cell.text else "Its formula has no value"
            return f"{cause}, in the place of {NAMES[entry.key]}." if entry.key else ""
        if entry.key in chosen:
            return f"It may be a second figure for {NAMES[entry.key]}, which was taken elsewhere."
        if "u" in chosen or self.given:
            return "It has no label that is known."
        right = beside(predicted("u", {}, totals.own)[0], entry.printed)
        return (
            f"It has no label that is known, and is not the rows' root sum of squares, {right}. "
            "To have a cell checked as the total, name it with --stated u=CELL."
        )
