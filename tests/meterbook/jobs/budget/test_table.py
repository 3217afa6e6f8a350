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
    ("text", "options", "message"),
    [
        (TABLE.replace("0.30,", "#REF!,"), {}, "row 3 cannot be read"),
        (TABLE.replace("0.30,rectangular,1.732,0.1732,1,0.1732", ",rectangular,,,,"), {}, "row 3"),
        (TABLE.replace("-0.12", "see note"), {}, "row 4 cannot be read"),
        (TABLE.replace("0.40", "4").replace("0.30", "3").replace("2.0", "9"), {}, "--columns"),
        (TABLE + TABLE, {}, "row 11 .* --range"),
        (TABLE, {"range": "top"}, "A6:H11"),
        (TABLE, {"columns": "valeu=B"}, "Did you mean 'value'"),
        ("time,flow\n2024-01-01,3\n", {}, "no rows of a budget"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_is_never_totalled(audit, text, options, message):
    with pytest.raises(InputError, match=f"b.csv: .*{message}"):
        audit(text, "b.csv", **options)


def test_range_and_columns_settle_a_sheet(audit):
    other = TABLE.replace("0.3042", "0.9")
    assert audit(other + TABLE, "b.csv", range="A11:H15").agrees
    assert not audit(other + TABLE, "b.csv", range="A2:H6").agrees
    bare = audit(
        TABLE.partition("\n")[2], "b.csv", range="A1:H5", columns="value=B,divisor=D,sensitivity=F"
    )
    assert bare.u == approx(U, rel=1e-3)
