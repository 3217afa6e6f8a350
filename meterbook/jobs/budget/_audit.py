"""The record of one budget's audit: its terms, what was checked, and what was found."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from meterbook.files import Cell, Printed

Numbers = Mapping[str, float]  # by key: "value", "u", "dof" and so on
Stated = Mapping[str, Printed]

DIVISORS = {"rectangular": math.sqrt(3), "triangular": math.sqrt(6), "arcsine": math.sqrt(2)}
MOST_TERMS = 100


@dataclass(frozen=True)
class Term:
    """One component of an uncertainty: the size that was stated, over its divisor.

    Attributes:
        digits: The size as it was written.
        rounding: How far the size may have been rounded, as a fraction of it.
    """

    name: str
    size: float
    divisor: float = 1.0
    shape: str = "normal"
    dof: float = math.inf
    digits: str = ""
    unit: str = ""
    unit_in_si: float = 1.0
    rounding: float = 0.0
    cell: Cell | None = None

    @property
    def u(self) -> float:
        return self.size / self.divisor


def combined(terms: Sequence[Term], t: np.ndarray, r: np.ndarray) -> dict[str, float]:
    """Return u² = tᵀ R t from the signed contributions t, with Welch and Satterthwaite's ν."""
    with np.errstate(all="ignore"):
        u = np.sqrt(np.maximum(t @ r @ t, 0))
        dof = 1 / np.sum((t / u) ** 4 / [term.dof for term in terms])
    return {"u": float(u), "dof": float(dof)}


def rounding_of(printed: Printed) -> float:
    """Return how far an input may have been rounded, as a fraction of it.

    A whole number, or a single digit, is taken to be exact: nobody rounds to a limit of 0.5.
    """
    digits = [x for x in printed.text.lower().partition("e")[0] if x.isdigit()]
    if printed.number % 1 == 0 or len("".join(digits).strip("0")) < 2:
        return 0.0
    if not math.isclose(printed.number, (printed.low + printed.high) / 2):
        return 0.0  # a workbook holds more digits than it shows
    return min((printed.high - printed.low) / 2 / abs(printed.number), 0.05)


@dataclass(frozen=True)
class Claim:
    """A total that a document states.

    Attributes:
        guess: What had to be guessed to compare it. If it then differs, it is not accused.
    """

    printed: Printed
    cell: Cell | None = None
    guess: str = ""


class Check(NamedTuple):
    """A stated number beside the one that follows from the inputs."""

    where: str
    stated: Printed
    computed: float
    agrees: bool
    cell: Cell | None = None


class Unchecked(NamedTuple):
    """Something that was passed over. ``why`` is a sentence that suits one place or many."""

    where: str
    why: str
    is_total: bool = False


class Slip(NamedTuple):
    """A step that would give a wrong number. It is ``likely`` if chance is a poor explanation."""

    kind: str
    where: str
    text: str
    likely: bool


@dataclass
class Finding:
    """One fault, counted once however many later numbers it spoils.

    Attributes:
        subject: What is at fault, in words that are the same in each repeat of a budget.
        effect: The factor by which mending it would change U, if that is known.
        certain: False for a question, which accuses no number.
        tried: How many slips were tried in order to explain it.
    """

    subject: str
    text: str
    cell: Cell | None = None
    slips: list[Slip] = field(default_factory=list)
    effect: float | None = None
    certain: bool = True
    tried: int = 0


@dataclass
class Scale:
    """The unit of a result. In SI a value is ``size`` times as large, plus ``zero``.

    A sheet's figures stay in its own unit, and have no ``si``.
    """

    unit: str = ""
    si: str | None = None
    size: float = 1.0
    zero: float = 0.0


@dataclass
class Audit:
    """One budget, and all that was learnt about it.

    Attributes:
        model: The result as a function of the terms' errors, by their names.
        r: The terms' correlation matrix.
        place: The cell of its combined uncertainty, or else the cells of its sources.
        cells: The cells that make up the user's own table.
        pattern: What the repeats of this budget have in common, as at each calibration point.
        at_floor: Whether its U is the laboratory's best capability, and not its own.
    """

    terms: list[Term] = field(default_factory=list)
    model: Callable[..., Any] = float
    r: np.ndarray = field(default_factory=lambda: np.eye(0))
    u: float = math.nan
    scale: Scale = field(default_factory=Scale)
    place: str | None = None
    cells: set[Cell] = field(default_factory=set)
    pattern: tuple[object, ...] = ()
    at_floor: bool = False
    checks: list[Check] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    unchecked: list[Unchecked] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def check_of(self, key: str) -> Check | None:
        return next((check for check in self.checks if check.where == key), None)

    @property
    def has_total(self) -> bool:
        """Whether any total was checked against the inputs, which a U at its floor is not."""
        keys = ("value", "u") if self.at_floor else ("value", "u", "U")
        return any(map(self.check_of, keys))

    @property
    def faults(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.certain]

    @property
    def agrees(self) -> bool:
        return not self.faults and all(check.agrees for check in self.checks)


@dataclass
class Survey:
    """All the budgets of a file.

    Attributes:
        chosen: The one that is shown in full.
        refused: The places that look like budgets, but could not be audited.
        unchecked: What else was passed over, outside any budget.
    """

    audits: list[Audit]
    chosen: Audit
    refused: list[Unchecked] = field(default_factory=list)
    unchecked: list[Unchecked] = field(default_factory=list)


def beside(computed: float, stated: Printed) -> str:
    """Return a computed number with enough digits to compare it with a stated one."""
    digits = max(len(shortened(stated.text)) - 1, 4)
    return f"{computed:.{digits}g}".replace("inf", "∞")


def shortened(number: str) -> str:
    """Return a number that shows all the digits of floating point with six of them."""
    try:
        return f"{float(number):.6g}" if len(number) > 10 else number
    except ValueError:
        return number
