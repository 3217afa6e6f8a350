"""An audit in words and tables: the verdict, the findings, and what was not checked."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from helpers import uncertainty as engine
from helpers._display import Table, count_text, listed
from helpers.flow.volumes import relative_text
from helpers.uncertainty import format_interval, format_value, with_minus
from meterbook.files import Cell, column_letters
from meterbook.jobs.budget._audit import Audit, Finding, Scale, Survey, Unchecked, beside, shortened
from meterbook.jobs.budget._propagation import Propagation
from meterbook.jobs.budget._totals import NAMES

AGREES, DIFFERS = "✓", "✗"
_MOST_SLIPS = 3  # shown for one finding
_MOST_FINDINGS = 12
_MOST_BUDGETS = 120  # rows in their tables
_WIDEST = 30  # characters of a cell in the user's table


def grouped(audits: Sequence[Audit]) -> list[list[Finding]]:
    """Return the findings, faults first. One that recurs in each repeat of a budget counts once."""
    groups: dict[tuple[object, ...], list[Finding]] = {}
    for audit in audits:
        for finding in audit.findings:
            kinds = tuple(slip.kind for slip in finding.slips)
            cause = kinds or ("k" if finding.subject == "k" else finding.cell)
            groups.setdefault((audit.pattern, finding.subject, cause), []).append(finding)
    return sorted(groups.values(), key=lambda group: not group[0].certain)


def headline(survey: Survey, unchecked: Sequence[Unchecked]) -> str:
    """Return the verdict. It says "all agree" only if no total was passed over."""
    audits = survey.audits
    groups = grouped(audits)
    faults = sum(group[0].certain for group in groups)
    questions = len(groups) - faults
    caveat = _totals_not_checked(survey, unchecked)

    sentences = []
    if faults:
        sentences.append(f"We found {count_text(faults, 'fault')}.")
    sentences += filter(None, [caveat])
    if checks := [check for audit in audits for check in audit.checks]:
        among = f" in {len(audits)} budgets" if len(audits) > 1 else ""
        wrong = sum(not check.agrees for check in checks)
        if wrong:
            outcome = "1 differs" if wrong == 1 else f"{wrong:,} differ"
        else:
            outcome = "none differs" if caveat or groups else "all agree"
        sentences.append(f"Of {count_text(len(checks), 'checked number')}{among}, {outcome}.")
    if questions:
        sentences.append(f"We have {count_text(questions, 'question')} for the author.")
    if unchecked:
        sentences.append("What was not checked is listed below.")
    return " ".join(sentences)


def _totals_not_checked(survey: Survey, unchecked: Sequence[Unchecked]) -> str:
    found = len(survey.audits) + len(survey.refused)
    checked = sum(audit.has_total for audit in survey.audits)
    if not checked:
        return "No total was checked."
    if checked < found:
        return f"No total was checked for {found - checked} of {found} budgets."
    if passed_over := sum(x.is_total for x in unchecked):
        return f"{count_text(passed_over, 'stated total')} could not be checked."
    return ""


def answer(audit: Audit, result: Propagation, *, one_of_several: bool) -> str:
    name = f"The budget at {audit.place}" if one_of_several else "The budget"
    text = f"{name} gives {_result_text(result.first, audit.scale)}."
    # The answer mentions Monte Carlo only if it differs in the first digit of u.
    run = result.run
    if not run or run.warnings or (test := engine.validate(result.first, run, digits=1)):
        return text
    if not test.conclusive:
        return f"{text} Monte Carlo needs more trials to say whether that interval holds."
    return f"{text} Monte Carlo does not validate that, so report {_result_text(run, audit.scale)}."


def _result_text(result: Any, scale: Scale) -> str:
    u = f"{format_value(result.u, result.u)} {scale.unit}".strip()
    text = f"a 95 % interval of {format_interval(result.interval(), result.u, scale.unit)}"
    if scale.si is not None:  # a table has no value
        value = f"{format_value(result.value, result.u)} {scale.unit}".strip()
        share = "" if scale.zero else relative_text(result.value, result.interval())
        text = f"{value}, with {text}{share}"
    return with_minus(f"{text} and u = {u}")


def findings(audits: Sequence[Audit]) -> list[str]:
    """Return a paragraph for each finding."""
    groups = grouped(audits)
    paragraphs = [
        _paragraph(number, group) for number, group in enumerate(groups[:_MOST_FINDINGS], 1)
    ]
    if rest := groups[_MOST_FINDINGS:]:
        places = listed((group[0].cell for group in rest), most=40, show=str)
        paragraphs.append(f"There are {len(rest)} more findings, at {places}.")
    return paragraphs


def _paragraph(number: int, group: list[Finding]) -> str:
    finding = max(group, key=lambda x: round(abs((x.effect or 1) - 1), 3))
    sentences = [f"{'Fault' if finding.certain else 'Question'} {number}.", finding.text]
    for slip in finding.slips[:_MOST_SLIPS]:
        sentences.append(f"{'Likely' if slip.likely else 'Possible'} ({slip.kind}): {slip.text}.")
    if finding.tried:
        outcome = "A fit is an inference, from" if finding.slips else "No fit was found among"
        sentences.append(f"{outcome} {finding.tried:,} single slips that were tried.")
    if finding.effect is not None:
        sentences.append(_effect_text(finding.effect))
    if others := dict.fromkeys(x.cell for x in group if x.cell is not finding.cell):
        sentences.append(f"It recurs at {listed(others, most=4, show=str)}.")
    return " ".join(sentences)


def _effect_text(factor: float) -> str:
    change = 100 * abs(factor - 1)
    if change < 0.05:
        return "Mending it would move U by less than 0.1 %."
    if factor >= 3:
        return f"Mending it would make U {factor:.3g} times as large."
    way = "raise" if factor > 1 else "lower"
    decimals = 1 if change < 10 else 0
    return f"Mending it would {way} U by {change:.{decimals}f} %."


def budgets_tables(audits: Sequence[Audit]) -> list[str | Table]:
    """Return one table for each pattern of budget, and one for those that have no repeat."""
    patterns: dict[tuple[object, ...], list[Audit]] = {}
    for audit in audits[:_MOST_BUDGETS]:
        patterns.setdefault(audit.pattern, []).append(audit)
    columns = ["Cell", "u", "Stated u", "k", "Stated U", "Verdict"]
    tables: list[str | Table] = []
    for same in (x for x in patterns.values() if len(x) > 1):
        names = listed((term.name for term in same[0].terms), most=2)
        tables.append(
            Table(columns, list(map(_budget_row, same)), f"{len(same)} budgets of {names}")
        )
    if singles := [same[0] for same in patterns.values() if len(same) == 1]:
        tables.append(
            Table(
                columns,
                list(map(_budget_row, singles)),
                "Other budgets" if tables else "The budgets",
            )
        )
    if audits[_MOST_BUDGETS:]:
        tables.append(
            f"{len(audits) - _MOST_BUDGETS:,} more budgets were audited, and the JSON lists them."
        )
    return tables


def _budget_row(audit: Audit) -> list[str]:
    checks = map(audit.check_of, ("u", "k", "U"))
    stated = [f"{check.stated.number:.4g}" if check else "—" for check in checks]
    verdict = "agrees" if audit.has_total else "no total checked"
    if audit.findings:
        verdict = f"{verdict}; a question" if audit.agrees else "differs"
    return [audit.place or "", f"{audit.u:.4g} {audit.scale.unit}".strip(), *stated, verdict]


def checks_table(audit: Audit) -> list[Table]:
    """Return the stated totals beside ours."""
    shown = [check for check in audit.checks if check.where in NAMES]
    rows = [
        [
            x.where,
            shortened(x.stated.text),
            beside(x.computed, x.stated),
            "agrees" if x.agrees else "differs",
        ]
        for x in shown
    ]
    columns = ["Number", "Stated", "Computed", "Verdict"]
    if audit.cells:
        columns.insert(0, "Cell")
        rows = [
            [x.cell.address if x.cell else "given", *row]
            for x, row in zip(shown, rows, strict=True)
        ]
    return [Table(columns, rows)] if rows else []


def unchecked_table(unchecked: Sequence[Unchecked]) -> list[Table]:
    """Return what was passed over, with the places that share a reason on one line."""
    places: dict[str, dict[str, None]] = {}
    for where, why, _ in unchecked:
        places.setdefault(why, {})[where] = None
    rows = [[f"{listed(where, most=3, show=str)}: {why}"] for why, where in places.items()]
    return [Table(["Not checked"], rows)] if rows else []


def own_table(audit: Audit, audits: Sequence[Audit]) -> list[Table]:
    """Return the user's own cells, with a mark on each that was checked or is at fault."""
    marks = {
        x.cell: AGREES if x.agrees else DIFFERS
        for x in sorted(audit.checks, key=lambda x: not x.agrees)
        if x.cell
    }
    for number, group in enumerate(grouped(audits), start=1):
        for finding in group:
            if finding.cell:
                marks[finding.cell] = f"{DIFFERS if finding.certain else '?'}{number}"
    sheet = next((x.sheet for x in (term.cell for term in audit.terms) if x in audit.cells), None)
    cells = sorted((x for x in audit.cells if x.sheet is sheet), key=lambda x: (x.row, x.column))
    if not sheet or not cells:
        return []
    columns = sorted({cell.column for cell in cells})
    rows = []
    for number, row in groupby(cells, key=lambda cell: cell.row):
        shown = {cell.column: f"{_shown(cell)}\u00a0{marks.get(cell, '')}".strip() for cell in row}
        rows.append([str(number), *(shown.get(column, "") for column in columns)])
    name = f"The sheet {sheet.name!r}" if sheet.name else "The table"
    title = f"{name}: {AGREES} agrees, {DIFFERS} differs, with the number of its finding"
    return [Table(["Row", *map(column_letters, columns)], rows, title)]


def _shown(cell: Cell) -> str:
    if isinstance(cell.value, str):
        return cell.text if len(cell.text) <= _WIDEST else cell.text[: _WIDEST - 1] + "…"
    return f"{shortened(cell.text)} {cell.unit}".strip()


def recomputed_table(audit: Audit, result: Propagation) -> Table:
    """Return the engine's table of the budget, with units and without its estimates of 0."""
    first = result.first
    table: Any = first.budget._blocks()[0]
    columns, *rows = ([row[0], *row[2:]] for row in (table.columns, *table.rows))
    if audit.scale.unit:
        columns[columns.index("Contribution")] += f", {audit.scale.unit}"
    for row, term in zip(rows, audit.terms, strict=False):
        row[1] = f"{row[1]} {term.unit}".strip()
    title = f"First order: u = {first.u:.4g}, ν = {first.dof:.4g}, k = {first.k():.2f} for 95 %"
    return Table(columns, rows, title.replace("inf", "∞"))
