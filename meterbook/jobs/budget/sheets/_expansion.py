"""The formulas that follow a combined uncertainty: its degrees of freedom, k and U."""

import math
from collections.abc import Container, Iterator
from dataclasses import replace

from meterbook.files import Cell, Printed
from meterbook.jobs.budget.sheets._entries import Entry, entry_at
from meterbook.jobs.budget.sheets._formula import (
    Call,
    Formulas,
    Node,
    Ref,
    alternatives,
    factors,
    power,
    powers,
    walk,
)
from meterbook.jobs.budget.sheets._vocabulary import probability_in

USUAL_K = (1.645, 1.65, 1.96, 2, 2.576, 2.58, 3)
_TWO_SIDED = ("TINV", "T.INV.2T")
_ONE_SIDED = ("T.INV", "NORMSINV", "NORM.S.INV")
Factors = list[tuple[Node, float]]


def following(
    formulas: Formulas, total: Cell, terms: Container[Cell], steps: int = 2
) -> list[Entry]:
    """Return the totals that are computed from u, in its unit. ``terms`` are those of all sums."""
    found: list[Entry] = []
    u = Ref(total.sheet, total.row, total.column)
    for reader in formulas.readers(total):
        for node in alternatives(formulas.tree(reader)):
            if _is_effective_dof(node, u):
                found.append(replace(entry_at(reader), key="dof", guess=""))
            elif powers(node).get(u) == 1 and reader not in terms:
                others = [
                    (x, n) for x, n in factors(node) if not (isinstance(x, Ref) and x.cell is total)
                ]
                if others:
                    found += expansion(formulas, reader, others, total.scale)
                elif steps:  # a copy of u, or u rounded
                    found += following(formulas, reader, terms, steps - 1)
    return found


def _is_effective_dof(node: Node, u: Ref) -> bool:
    """Welch and Satterthwaite's formula has u⁴ above, and something below."""
    return powers(node).get(u) == 4 and any(n < 0 for n in powers(node).values())


def expansion(formulas: Formulas, cell: Cell, others: Factors, scale: float) -> list[Entry]:
    """Return U, k and p, if a cell multiplies u by a coverage factor and at most changes its unit.

    ``scale`` is what u's own cell multiplies its value by, to show it.
    """
    unit_steps = [factor for factor in others if _is_power_of_ten(factor[0])]
    rest = [factor for factor in others if factor not in unit_steps]
    if len(rest) != 1 or rest[0][1] != 1:
        return []
    node = rest[0][0]
    expanded = entry_at(cell)
    k = _coverage_factor(formulas, node, cell)
    looked_up = list(_probabilities(formulas, node, cell))
    if not (looked_up or node in USUAL_K or expanded.key == "U" or _is_labelled_k(k)):
        return []
    if k is None or k.printed is None or expanded.printed is None:
        return _without_values(expanded, k)
    if not 1 <= k.printed.number <= 15:
        return []
    step = math.prod(formulas.value(power(x, n)) or 1 for x, n in unit_steps)
    in_unit_of_u = scale / cell.scale / step
    unit = expanded.unit if math.isclose(in_unit_of_u, 1) else ""
    return [
        Entry("U", cell, expanded.printed.times(in_unit_of_u), unit, expanded.label),
        replace(k, key="k", guess=""),
        *(_claimed_probability(expanded.label) or looked_up),
    ]


def _is_power_of_ten(node: Node) -> bool:
    return isinstance(node, float) and node > 0 and math.log10(node) % 1 == 0


def _is_labelled_k(k: Entry | None) -> bool:
    return bool(k and k.label and k.key == "k")


def _without_values(expanded: Entry, k: Entry | None) -> list[Entry]:
    """Return U and k so that they are listed as not checked."""
    return [replace(x, key=key, printed=None) for key, x in (("U", expanded), ("k", k)) if x]


def _claimed_probability(label: Cell | None) -> list[Entry]:
    claimed = probability_in(label.text) if label else None
    return [Entry("p", label, claimed)] if claimed else []


def _coverage_factor(formulas: Formulas, node: Node, holder: Cell) -> Entry | None:
    if isinstance(node, Ref):
        return entry_at(node.cell) if node.cell else None
    value = formulas.value(node)
    return Entry("k", holder, Printed.read(f"{value:.12g}")) if value else None


def _probabilities(formulas: Formulas, node: Node, holder: Cell) -> Iterator[Entry]:
    """Yield the probability with which a formula looks up Student's t."""
    if isinstance(node, Ref) and node.cell:
        holder = node.cell
        node = formulas.tree(holder)
    for call in walk(node):
        if isinstance(call, Call) and call.args and call.name in _TWO_SIDED + _ONE_SIDED:
            argument = formulas.value(call.args[0])
            if argument is not None:
                p = 1 - argument if call.name in _TWO_SIDED else abs(2 * argument - 1)
                yield Entry("p", holder, Printed.read(f"{100 * p:.6g}"))
