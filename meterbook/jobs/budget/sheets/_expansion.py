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
    steps = [(x, n) for x, n in others if isinstance(x, float) and x > 0 and math.log10(x) % 1 == 0]
    rest = [factor for factor in others if factor not in steps]
    if len(rest) != 1 or rest[0][1] != 1:
        return []
    node = rest[0][0]
    expanded = entry_at(cell)
    k = _coverage_factor(formulas, node, cell)
    p = list(_probabilities(formulas, node, cell))
    if not (expanded.key == "U" or p or node in USUAL_K or (k and k.label and k.key == "k")):
        return []
    if k is None or k.printed is None or expanded.printed is None:
        return [replace(x, key=key, printed=None) for key, x in (("U", expanded), ("k", k)) if x]
    if not 1 <= k.printed.number <= 15:
        return []
    in_unit_of_u = scale / cell.scale / math.prod(x**n for x, n in steps)
    printed = expanded.printed.times(in_unit_of_u)
    unit = expanded.unit if math.isclose(in_unit_of_u, 1) else ""
    claimed = probability_in(expanded.label.text) if expanded.label else None
    return [
        Entry("U", cell, printed, unit, expanded.label),
        replace(k, key="k", guess=""),
        *([Entry("p", expanded.label, claimed)] if claimed else p),
    ]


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
