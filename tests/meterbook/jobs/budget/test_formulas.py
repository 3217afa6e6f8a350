"""Made-up workbooks with formulas. The right values are roots of sums of squares, by math.hypot."""

import math
import re

import openpyxl
import pytest
from pytest import approx

import meterbook
from helpers import InputError

SOURCES = [  # name, value, distribution, divisor, sensitivity, degrees of freedom
    ("Reference meter", 0.40, "normal k=2", "2", 1, 50),
    ("Drift of the reference", 0.30, "rectangular", "SQRT(3)", 1.5, 1000),
    ("Water temperature", 2.0, "rectangular", "SQRT(3)", 0.06, 1000),
    ("Resolution", 0.50, "rectangular", "SQRT(12)", 1.2, 1000),
    ("Repeatability", 0.11, "normal", "1", 1, 9),
]
T = [0.2, 0.45 / 3**0.5, 0.12 / 3**0.5, 0.6 / 12**0.5, 0.11]
U = math.hypot(*T)
HEADINGS = ["Source", "Value", "Distribution", "Divisor", "u", "Sensitivity", "ui", "dof"]


def downwards(top=1):
    """The usual table, with its sources in rows top + 1 to top + 5."""
    cells = {f"{letter}{top}": text for letter, text in zip("ABCDEFGH", HEADINGS, strict=True)}
    for n, (name, value, shape, divisor, c, dof) in enumerate(SOURCES, start=top + 1):
        row = [name, value, shape, f"={divisor}", f"=B{n}/D{n}", c, f"=E{n}*F{n}", dof]
        cells |= {f"{letter}{n}": x for letter, x in zip("ABCDEFGH", row, strict=True)}
    u, dof, k = top + 7, top + 8, top + 9
    fourth = "+".join(f"G{n}^4/H{n}" for n in range(top + 1, top + 6))
    return cells | {
        f"A{u}": "Combined uncertainty",
        f"G{u}": f"=SQRT(SUMSQ(G{top + 1}:G{top + 5}))",
        f"A{dof}": "Effective degrees of freedom",
        f"G{dof}": f"=G{u}^4/({fourth})",
        f"A{k}": "Coverage factor",
        f"G{k}": f"=TINV(0.05,G{dof})",
        f"A{k + 1}": "Expanded uncertainty",
        f"G{k + 1}": f"=G{u}*G{k}",
    }


def across():
    """A row for each of four calibration points, in Finnish, with the divisors in row 3."""
    cells = {
        "A2": "Jakauma",
        "A3": "Jakaja",
        "A4": "Piste",
        "F4": "Yhdistetty",
        "G4": "Laajennettu",
    }
    for letter, name, shape, divisor in zip(
        "BCDE",
        ["Vertailumittari", "Ryömintä", "Lämpötila", "Toistettavuus"],
        ["normal", "rectangular", "rectangular", "normal"],
        [2, "=SQRT(3)", "=SQRT(3)", 1],
        strict=True,
    ):
        cells |= {f"{letter}1": name, f"{letter}2": shape, f"{letter}3": divisor}
    for n in range(5, 9):
        cells |= {f"A{n}": n / 10, f"F{n}": f"=SQRT(SUMSQ(B{n}:E{n}))", f"G{n}": f"=2*F{n}"}
        cells |= {f"{x}{n}": f"=A{n}*0.{i + 1}/{x}$3" for i, x in enumerate("BCDE")}
    return cells


def inline():
    """Divisors within the formulas, and no column for them."""
    cells = {"A1": "Source", "B1": "Limit", "C1": "Distribution", "D1": "u"}
    for n, (name, value, shape, divisor, c, _) in enumerate(SOURCES, start=2):
        cells |= {f"A{n}": name, f"B{n}": value * c, f"C{n}": shape, f"D{n}": f"=B{n}/{divisor}"}
    return cells | {"A8": "uc", "D8": "=SQRT(SUMSQ(D2:D6))", "A9": "U", "D9": "=2*D8"}


def audit(path, **options):
    return meterbook.budget(path, trials=1000, **options)


VARIANCES = {f"I{n}": f"=G{n}^2" for n in range(2, 7)} | {"I7": "=SUM(I2:I6)"}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"G8": "=SQRT(G2^2+G3^2+G4^2+G5^2+G6^2)"},
        {"G8": "=(G2*G2+G3*G3+POWER(G4,2)+SUMSQ(G5,G6))^0.5"},
        {"G8": "=SQRT((E2*F2)^2+(E3*F3)^2+E4^2*F4^2+(B5/D5*F5)^2+E6^2)"},
        VARIANCES | {"G8": "=SQRT(I7)"},
        VARIANCES | {"G8": "=SQRT(SUM(I2:I6))"},
        {"G8": "=ROUND(SQRT(SUMSQ(G2:G7)),5)"},
        {"G3": "=B3/D3*F3", "G4": "=ABS(F4*E4)"},  # other ways to the same product
        {"G2": 0.2},  # typed, but right
        {"B6": 0.11 * 5**0.5, "D6": 5, "E6": "=B6/SQRT(D6)"},  # the cell holds n
        {"B4": 2000, "G4": "=E4*F4/1000"},  # a change of unit
        {"A7": "Sum", "G7": "=SUM(G2:G6)"},
        {"G10": 2, "A11": "Expanded uncertainty (95 %)"},
    ],
    ids=range(13),
)
def test_a_sound_budget_is_found_however_its_sum_is_written(workbook, changes):
    result = audit(workbook(downwards() | changes))
    assert result.budgets == [{"cell": "Budget!G8", "u": approx(U), "agrees": True}]
    assert (result.slips, list(result.budget)) == ([], [source[0] for source in SOURCES])
    cells = {check["where"]: check["cell"] for check in result.checks}
    assert [cells[key] for key in ("u", "dof", "k", "U")] == [
        f"Budget!G{n}" for n in (8, 9, 10, 11)
    ]
    assert "all agree" in str(result).splitlines()[0]


def without(i, t=0.0):
    """Return u, with another size for one contribution."""
    return math.hypot(*T[:i], t, *T[i + 1 :])


@pytest.mark.parametrize(
    ("layout", "changes", "cell", "kind", "stated"),
    [
        (downwards, {"G8": "=SQRT(SUMSQ(G2:G5))"}, "G6", "left out", without(4)),
        (downwards, {"G8": "=SQRT(SUMSQ(G3:G6))"}, "G2", "left out", without(0)),
        (downwards, {"G8": "=SQRT(G2^2+G3^2+G5^2+G6^2)"}, "G4", "left out", without(2)),
        (downwards, VARIANCES | {"G8": "=SQRT(SUM(I2:I5))"}, "G6", "left out", without(4)),
        (downwards, {"G6": "0.11"}, "G6", "left out", without(4)),  # stored as text
        (downwards, {"G3": 0.15}, "G3", "typed over a formula", without(1, 0.15)),
        (downwards, {"E3": 0.1}, "E3", "typed over a formula", without(1, 0.15)),
        (
            downwards,
            VARIANCES | {"G8": "=SQRT(I7)", "I3": 0.01},
            "I3",
            "typed over a formula",
            without(1, 0.1),
        ),
        (downwards, {"G3": "=E3"}, "G3", "formula departs", without(1, T[1] / 1.5)),
        (downwards, {"G3": "=E3*F4"}, "G3", "formula departs", without(1, T[1] / 25)),
        (downwards, {"E2": "=B2*D2"}, "E2", "formula departs", without(0, 0.8)),
        (downwards, {"D3": 2}, "D3", "wrong divisor", without(1, 0.225)),
        (downwards, {"D2": 1}, "D2", "wrong divisor", without(0, 0.4)),
        (
            downwards,
            {"G8": "=SQRT(SUMSQ(G2:G5))+G6^2"},
            "G8",
            "bracket misplaced",
            without(4) + 0.0121,
        ),
        (inline, {"D3": "=B3/2"}, "D3", "wrong divisor", without(1, 0.225)),
        (inline, {"D3": "=B3/SQRT(6)"}, "D3", "wrong divisor", without(1, 0.45 / 6**0.5)),
        (inline, {"D8": "=SQRT(SUMSQ(D2:D5))"}, "D6", "left out", without(4)),
    ],
    ids=range(17),
)
def test_a_slip_is_one_fault_with_its_cell_and_its_effect(
    workbook, layout, changes, cell, kind, stated
):
    result = audit(workbook(layout() | changes))
    assert (result.agrees, result.u) == (False, approx(U))
    assert [(slip["kind"], slip["likely"]) for slip in result.slips] == [(kind, True)]
    answer, _, fault, *_ = str(result).splitlines()
    assert answer.startswith("We found 1 fault.") and fault.startswith(f"Fault 1. Budget!{cell} ")
    way, percent = re.search(r"(raise|lower) U by ([\d.]+) %", fault).groups()
    assert float(percent) * {"raise": 1, "lower": -1}[way] == approx(
        100 * (U / stated - 1), abs=0.5
    )


@pytest.mark.parametrize(
    ("changes", "wrong"),
    [
        ({"H2": 2, "H3": 2, "G10": 2}, "k"),  # ν = 6.6, for which t is 2.45
        ({"G10": 2, "A11": "Expanded uncertainty (99 %)"}, "k"),
        ({"G11": 0.95}, "U"),
        ({"G9": 20}, "dof"),
        ({"G8": "=SUM(G2:G6)"}, "u"),
        ({"G8": 0.35}, "u"),
    ],
)
def test_each_total_is_checked(workbook, changes, wrong):
    result = audit(workbook(downwards() | changes))
    assert next(check["where"] for check in result.checks if not check["agrees"]) == wrong


def test_a_value_that_was_saved_before_an_edit_differs(workbook):
    result = audit(workbook(downwards(), saved={"G8": 0.3}))
    assert next(x["cell"] for x in result.checks if not x["agrees"]) == "Budget!G8"


def test_a_total_that_is_expanded_in_place_has_its_u_and_k(workbook):
    cells = {address: x for address, x in inline().items() if address not in ("A8", "D8")}
    result = audit(workbook(cells | {"D9": "=2*SQRT(SUMSQ(D2:D6))"}))
    assert (result.u, result.agrees) == (approx(U), True)
    assert {"U", "k"} <= {check["where"] for check in result.checks}


def test_sources_across_the_columns_give_one_table_of_budgets(workbook):
    result = audit(workbook(across()))
    per_unit = math.hypot(0.05, 0.2 / 3**0.5, 0.3 / 3**0.5, 0.4)
    expected = [
        {"cell": f"Budget!F{n}", "u": approx(n / 10 * per_unit), "agrees": True}
        for n in range(5, 9)
    ]
    assert (result.budgets, next(iter(result.budget))) == (expected, "Vertailumittari")
    assert str(result).count("4 budgets of 'Vertailumittari'") == 1


@pytest.mark.parametrize(
    ("changes", "wrong", "kind"),
    [
        ({"F6": 0.2}, [6], "typed over a formula"),
        ({"F8": "=SQRT(SUMSQ(B8:D8))"}, [8], "formula departs"),
        ({"C3": 2}, [5, 6, 7, 8], "wrong divisor"),
        ({f"F{n}": f"=SQRT(SUMSQ(B{n}:D{n}))" for n in range(5, 9)}, [5, 6, 7, 8], "left out"),
    ],
)
def test_a_slip_in_repeated_budgets_counts_once(workbook, changes, wrong, kind):
    result = audit(workbook(across() | changes))
    assert [x["cell"] for x in result.budgets if not x["agrees"]] == [f"Budget!F{n}" for n in wrong]
    assert str(result).startswith("We found 1 fault.") and f"Likely ({kind})" in str(result)


def test_a_number_typed_over_one_points_formula_is_found(workbook):
    result = audit(workbook(across() | {"C7": 0.5}), stated="u=F7")
    assert [slip["kind"] for slip in result.slips] == ["typed over a formula"]


def test_agrees_is_for_all_sheets_and_stated_chooses_one(workbook):
    path = workbook(downwards(), downwards() | downwards(top=14) | {"D16": 2})
    first, third = audit(path), audit(path, stated="u='Point 2'!G21")
    assert [x["agrees"] for x in first.budgets] == [True, True, False]
    assert (first.agrees, first.slips, third.slips[0]["kind"]) == (False, [], "wrong divisor")
    assert third.checks[-1]["cell"].startswith("'Point 2'!")
    assert audit(path, sheet="Point 1").agrees


def test_the_stated_cells_are_binding(workbook):
    path = workbook(downwards() | {"K1": 1.1, "K2": 2.8})
    assert audit(path, stated="u=G8,k=K2,U=K1").agrees is False  # 2.8 u is 1.10, but p is 95 %
    checks = {x["where"]: x for x in audit(path, stated={"U": "K1", "k": "2"}).checks}
    assert (checks["U"]["cell"], checks["U"]["computed"]) == ("Budget!K1", approx(2 * U))
    with pytest.raises(InputError, match="U=K9 is empty"):
        audit(path, stated="U=K9")


def test_typed_rows_under_a_formula_are_proved_by_their_values(workbook):
    typed = {f"G{n}": round(t, 4) for n, t in enumerate(T, start=2)}
    assert audit(workbook(downwards() | typed)).agrees
    result = audit(workbook(downwards() | typed | {"G3": 0.1732}))
    assert [(x["cell"], x["agrees"]) for x in result.budgets] == [("Budget!G8", False)]
    assert result.slips[0]["kind"] == "sensitivity forgotten"


def test_the_per_cent_that_a_total_shows_is_its_unit(workbook):
    fractions = {f"B{n}": source[1] / 100 for n, source in enumerate(SOURCES, start=2)}
    result = audit(workbook(downwards() | fractions, formats={"G8": "0.00%", "G11": "0.00%"}))
    assert (result.u, result.unit, result.agrees) == (approx(U), "%", True)


@pytest.mark.parametrize(
    "other",
    [
        {"K1": 3, "K2": 5, "K3": "=SQRT((K1-4)^2+(K2-4)^2)"},  # a distance
        {"K1": 3, "K2": 5, "K3": "=SQRT(K2^2-K1^2)"},  # the side of a triangle
        {"K1": 3, "K2": 5, "K3": "=0.2/SQRT(K1^2+K2^2)"},  # an En number
    ],
)
def test_other_roots_are_no_budgets(workbook, other):
    assert len(audit(workbook(downwards() | other)).budgets) == 1


def test_the_larger_of_two_sources_may_be_chosen(workbook):
    result = audit(workbook(inline() | {"D7": "=MAX(D5,D6)", "D8": "=SQRT(SUMSQ(D2:D4,D7))"}))
    assert (result.u, result.agrees, result.slips) == (approx(without(4)), True, [])


def test_a_mean_that_is_not_divided_is_a_question_and_no_fault(workbook):
    cells = across() | {"A10": "Mean of the points", "F10": "=SQRT(SUMSQ(F5:F8))"}
    result = audit(workbook(cells), stated="u=F10")
    assert (result.agrees, [(x["kind"], x["likely"]) for x in result.slips]) == (
        True,
        [("mean not divided", False)],
    )
    assert "all agree" not in str(result)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({f"B{n}": 0 for n in range(2, 7)}, "not filled in"),
        ({"D8": "=SQRT(SUMSQ(D2:D6)+2*0.5*D2*D3)"}, "covariances"),
    ],
)
def test_what_cannot_be_audited_is_refused_or_listed(workbook, changes, cause):
    with pytest.raises(InputError, match=f"Budget!D8.*{cause}"):
        audit(workbook(inline() | changes))
    result = audit(workbook(inline(), inline() | changes))
    assert str(result).startswith("No total was checked for 1 of 2 budgets.")
    assert (result.unchecked[0]["where"], cause in result.unchecked[0]["why"]) == (
        "'Point 2'!D8",
        True,
    )


def test_a_workbook_without_saved_values_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for address, content in downwards().items():
        book.active[address] = content
    book.save(tmp_path / "b.xlsx")
    with pytest.raises(InputError, match="no saved values"):
        audit(tmp_path / "b.xlsx")


def test_progress_names_each_sheet(workbook):
    stages = []
    audit(workbook(inline(), inline()), progress=stages.append)
    assert stages[:2] == ["Reading sheet 1 of 2", "Reading sheet 2 of 2"]
