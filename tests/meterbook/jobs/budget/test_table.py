"""Made-up tables in laboratories' layouts. The right values are roots of sums of squares."""

import csv
import math
from pathlib import Path

import openpyxl
import pytest
from pytest import approx

import meterbook
from helpers import InputError

HARD = Path(__file__).parents[3] / "hard-inputs" / "budgets"
TABLE = """Source,Value,Distribution,Divisor,u,Sensitivity,Contribution,DoF
Reference,0.40,normal (k=2),2,0.2000,1,0.2000,inf
Drift,0.30,rectangular,1.732,0.1732,1,0.1732,inf
Temperature,2.0,triangular,2.449,0.8165,-0.12,-0.0980,inf
Resolution,0.10,rectangular,√12,0.0289,1,0.0289,inf
Repeatability,0.11,normal,1,0.1100,1,0.1100,9

Combined standard uncertainty,,,,,,0.3042,526
Expanded uncertainty (k=2; 95 %),,,,,,0.61,
"""
U = math.hypot(0.2, 0.3 / 3**0.5, 0.24 / 6**0.5, 0.1 / 12**0.5, 0.11)


def without(*columns, text=TABLE):
    rows = csv.reader(text.splitlines())
    return "\n".join(",".join(x for j, x in enumerate(r) if j not in columns) for r in rows)


@pytest.mark.parametrize(
    ("name", "u", "slip"),
    [
        ("totals-above", 0.13157, None),
        ("rounded-up", 1.3043, None),
        ("merged-cells", 0.24536, "row 5 (Diverter) was divided by √1.73, not 1.73"),
        ("two-header-rows", 0.07536, "row 9 (Repeatability (n = 5)) was left out"),
    ],
)
@pytest.mark.parametrize("workbook", [False, True])
def test_the_hard_layouts(name, u, slip, workbook, tmp_path):
    path = HARD / f"{name}.csv"
    if workbook:
        text, book = path.read_text("utf-8-sig"), openpyxl.Workbook()
        book.active.append(["Cover", "sheet"])
        sheet = book.create_sheet("Budget")
        for row in csv.reader(text.splitlines(), delimiter=";" if ";" in text else ","):
            sheet.append([float(x) if x.replace(".", "").isdecimal() else x or None for x in row])
        book.save(path := tmp_path / "budget.xlsx")
    result = meterbook.budget(path)
    assert (result.u, result.agrees) == (approx(u, rel=1e-4), slip is None)
    assert [x["text"] for x in result.slips][:1] == [slip] * bool(slip)
    assert {"u", "U"} <= {check["where"] for check in result.checks}


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        without(3),
        without(4),
        without(2),
        without(1, 3),
        TABLE.replace(",", ";").replace(".", ",").replace("k=2;", "k=2,"),
        TABLE.replace("Value", "Halbbreite")
        .replace(",u,", ",Wert,")
        .replace("Contribution", "Anteil"),
        "Laboratory,Rig 2,2026\nPoint,40,m3/h\n\n" + TABLE + "\nChecked on 3 May\n",
        TABLE.replace("Drift,", "Type B\nDrift,"),
        TABLE.replace("\n\n", "\nTotal,2.91,,10.6,1.33,3.88,0.41\n"),
        TABLE.replace("Reference,", "Expanded uncertainty of the reference,"),
        "\n".join(
            f"{'Estimate' if i == 0 else 20 + i if i < 6 else ''},{row}"
            for i, row in enumerate(TABLE.splitlines())
        ),
    ],
    ids=range(12),
)
def test_a_sound_table_in_other_layouts(audit, text):
    result = audit(text, "b.csv")
    assert (result.u, result.dof) == (approx(U, rel=1e-3), approx(9 * (U / 0.11) ** 4, rel=3e-3))
    assert (result.agrees, result.slips, len(result.budget)) == (True, [], 5)
    assert {"u", "dof", "U", "k"} <= {check["where"] for check in result.checks}


@pytest.mark.parametrize(
    ("old", "new", "wrong", "kind"),
    [
        ("1.732,0.1732,1,0.1732", "2,0.1500,1,0.1500", "row 3 (Drift): divisor", "wrong divisor"),
        ("2,0.2000,1,0.2000", "1,0.4000,1,0.4000", "row 2 (Reference): divisor", "wrong divisor"),
        ("0.1732,1,0.1732", "0.3000,1,0.3000", "row 3 (Drift): u", "half-width taken as standard"),
        ("0.1732,1,0.1732", "0.1372,1,0.1372", "row 3 (Drift): u", "digits exchanged"),
        ("-0.0980", "0.8165", "row 4 (Temperature): contribution", "sensitivity forgotten"),
        ("0.3042,526\nExpanded uncertainty (k=2; 95 %),,,,,,0.61", "0.6101", "u", "added linearly"),
        (",526", ",9", "dof", None),
        ("95 %", "99 %", "k", None),
        ("0.61", "0.65", "U", None),
    ],
)
def test_each_row_and_each_total_is_checked(audit, old, new, wrong, kind):
    result = audit(TABLE.replace(old, new), "b.csv")
    assert next(check["where"] for check in result.checks if not check["agrees"]) == wrong
    assert [slip["kind"] for slip in result.slips[:1]] == [kind] * bool(kind)


def test_a_floor_at_the_best_capability_is_accepted(audit):
    assert audit(TABLE.replace("0.61", "0.80") + "CMC,0.80\n", "b.csv").agrees


def test_a_table_without_results_in_its_rows_is_searched_and_warned_of(audit):
    text = without(4, 7, text=TABLE.replace("Contribution", "").partition("\n\n")[0])
    result = audit(f"{without(5, text=text)}\nuc,{math.sqrt(U**2 + 0.12):.4f}", "b.csv")
    assert (result.slips[0]["where"], result.slips[0]["likely"]) == ("row 2 (Reference)", True)
    assert "No row proves" in result.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "where"),
    [
        ("0.30,", "#REF!,", "E3"),
        ("-0.12", "see note", "G4"),
        ("-0.12", "-0.1", "G4"),  # it shows fewer digits than were used
        ("Drift,0.30,rectangular,1.732,0.1732", "Drift,3 years,rectangular,1.732,0.1732", "E3"),
    ],
)
def test_a_step_that_cannot_be_followed_is_listed_and_its_result_is_used(audit, old, new, where):
    result = audit(TABLE.replace(old, new), "b.csv")
    assert (result.u, result.agrees) == (approx(U, rel=1e-3), True)
    assert [x["where"] for x in result.unchecked] == [where]


def test_a_source_without_a_size_is_listed(audit):
    result = audit(TABLE.replace("Drift,", "Humidity,,rectangular\nDrift,"), "b.csv")
    assert (result.u, result.unchecked[0]["where"]) == (approx(U, rel=1e-3), "A3:C3")


SUBTOTAL = f"{math.hypot(0.2, 0.1732, 0.098):.4f}"


@pytest.mark.parametrize("label", ["Subtotal", "Välisumma", "Combined Type B"])
def test_a_subtotal_is_known_by_its_value(audit, label):
    result = audit(TABLE.replace("Resolution,", f"{label},,,,,,{SUBTOTAL}\nResolution,"), "b.csv")
    assert (result.u, result.agrees, len(result.budgets)) == (approx(U, rel=1e-3), True, 1)
    assert "G5" in [check["cell"] for check in result.checks]


def test_budgets_under_one_heading_or_side_by_side_are_told_apart(audit):
    wrong = TABLE.replace("0.3042", "0.9")
    below = audit(TABLE + wrong.partition("\n")[2], "b.csv")
    rows = zip(TABLE.splitlines(), wrong.splitlines(), strict=True)
    beside = audit("\n".join(f"{a},,{b}" for a, b in rows), "b.csv")
    assert [(x["cell"], x["agrees"]) for x in below.budgets] == [("G8", True), ("G16", False)]
    assert [(x["cell"], x["agrees"]) for x in beside.budgets] == [("G8", True), ("P8", False)]


def test_a_table_in_an_unknown_language_is_proved_by_its_numbers(audit):
    rows = without(2, 7).splitlines()[1:6]
    result = audit(
        "\n".join(["Lähde,Arvo,Jakaja,Epäv.,Herkkyys,Osuus", *rows, "Yhteensä,,,,,0.3042"]), "b.csv"
    )
    assert result.budgets == [{"cell": "F7", "u": approx(U, rel=1e-3), "agrees": True}]
    assert len(result.checks) == 11


@pytest.mark.parametrize(
    ("total", "agrees", "checked"),
    [("304.2,mg", True, False), ("0.3042,g", True, True), ("0.4042,g", False, True)],
)
def test_a_total_is_not_accused_on_a_guessed_unit(audit, total, agrees, checked):
    result = audit(TABLE.partition("Combined")[0] + f"Combined uncertainty,{total}", "b.csv")
    assert (result.agrees, "u" in [x["where"] for x in result.checks]) == (agrees, checked)


def test_a_total_is_not_accused_when_a_factor_is_not_among_the_given_columns(audit):
    result = audit(TABLE, "b.csv", columns="value=B,divisor=D")
    assert result.agrees and str(result).startswith("No total was checked.")
    assert "column F is not used" in str(result) and "--columns" not in str(result)


NO_PROOF = "Source,Value,Divisor,u\nScale,6,2,0.3\nTimer,8,2,0.4\nuc,,,0.50"
NO_HEADINGS = "a,b\nScale,0.3\nTimer,0.4"


@pytest.mark.parametrize(
    ("text", "options", "message", "remedy"),
    [
        (NO_PROOF, {}, "--columns", {"columns": "u=D"}),
        (NO_HEADINGS, {}, "no budget was found.*--range", {"range": "A2:B3", "columns": "u=B"}),
        (NO_HEADINGS, {"range": "top"}, "A6:H11", {"range": "A2:B3"}),
        (NO_HEADINGS, {"columns": "uu=B"}, "Did you mean 'u'", {"columns": "u=B"}),
        (NO_HEADINGS, {"columns": "source=A"}, "Add value, u or", {"columns": "source=A,u=B"}),
        (
            NO_HEADINGS,
            {"range": "A2:B3", "columns": "u=F"},
            "Check both(?!.*--)",
            {"columns": "u=B"},
        ),
        (
            "Source,u,Distribution\nA,0.3,normal\nB,0.4,normal\nC,#REF!,normal",
            {},
            "Row 4",
            {"range": "A2:C3"},
        ),
    ],
    ids=range(7),
)
def test_a_refusal_names_a_remedy_that_works(audit, text, options, message, remedy):
    with pytest.raises(InputError, match=f"b.csv: .*{message}"):
        audit(text, "b.csv", **options)
    assert audit(text, "b.csv", **options | remedy).u == approx(0.5)


def test_a_table_of_results_is_no_budget(audit):
    text = "Flow,Error,Expanded uncertainty,k,u\n1,0.3,0.22,2,0.11\n2,0.1,0.26,2,0.13"
    with pytest.raises(InputError, match="no budget was found"):
        audit(text, "b.csv")


def test_range_and_columns_settle_a_sheet(audit):
    other = TABLE.replace("0.3042", "0.9")
    assert audit(other + TABLE, "b.csv", range="A11:H15").agrees
    assert not audit(other + TABLE, "b.csv", range="A2:H6").agrees
    bare = audit(
        TABLE.partition("\n")[2], "b.csv", range="A1:H5", columns="value=B,divisor=D,sensitivity=F"
    )
    assert bare.u == approx(U, rel=1e-3)


def test_the_numbers_just_above_a_labelled_total_are_proved_by_it(audit):
    text = ",Run 1,Run 2,All\nRatio,1.12,1.13,1.125\nScatter,0.47,0.91\n"
    result = audit(text + "Scale,,,0.30\nTimer,,,0.40\nCombined uncertainty,,,0.50", "b.csv")
    assert result.budgets == [{"cell": "D6", "u": approx(0.5), "agrees": True}]
    assert "B3" in [x["where"] for x in result.unchecked]
