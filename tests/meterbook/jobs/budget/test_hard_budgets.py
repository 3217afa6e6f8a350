"""Small files, each with one feature of a real budget. The right values are worked by hand."""

import math
from pathlib import Path

import pytest
import xlwt
from pytest import approx

import meterbook
from helpers import InputError

HARD = Path(__file__).parents[3] / "hard-inputs" / "budgets"
TWO_ROWS = math.hypot(0.3, 0.7 / 1.732)


def audit(name, **options):
    return meterbook.budget(HARD / name, trials=10_000, **options)


def verdicts(result):
    return {x["where"]: (x["cell"], x["agrees"]) for x in result.checks if ":" not in x["where"]}


def first_line(result):
    return str(result).splitlines()[0]


@pytest.mark.parametrize(
    ("name", "options", "u", "cell", "unit"),
    [
        ("ea-layout.csv", {}, 0.05, "F4", ""),
        ("ea-layout.csv", {"range": "A2:F3"}, 0.05, "F4", ""),
        ("ea-layout.csv", {"range": "A1:F4"}, 0.05, "F4", ""),
        ("next-budgets-total.csv", {"range": "A2:E3"}, TWO_ROWS, "E4", ""),
        ("k-not-found.csv", {}, 0.5, "E4", ""),
        ("mixed-units.csv", {}, TWO_ROWS, "E4", "g"),
        ("per-cent-cells.xlsx", {}, math.hypot(0.18, 0.2, 0.21), "Sheet!B6", "%"),
        ("n-in-divisor.csv", {}, math.hypot(TWO_ROWS, 0.5 / 5**0.5), "E5", ""),
        (
            "text-in-unused-column.csv",
            {"range": "A2:E4", "columns": "source=A,u=E"},
            0.5415,
            "E5",
            "",
        ),
        ("unit-from-label.csv", {}, TWO_ROWS, "E4", ""),
        ("student-row.csv", {}, 0.3, "E5", ""),
    ],
)
def test_a_sound_table_agrees(name, options, u, cell, unit):
    result = audit(name, **options)
    assert result.budgets == [{"cell": cell, "u": approx(u, rel=1e-4), "agrees": True}]
    assert (result.unit, result.warnings, result.slips) == (unit, (), [])
    assert all(check["cell"] for check in result.checks)


def test_totals_within_their_labels_are_checked():
    assert verdicts(audit("totals-skipped.csv")) == {
        "u": ("A4", False),
        "U": ("A5", False),
        "k": ("A5", True),
    }


def test_a_total_is_held_to_the_digits_that_it_shows(tmp_path):
    assert verdicts(audit("shown-digits.xlsx")) == {"u": ("Sheet!B6", False)}
    book = xlwt.Workbook()
    sheet = book.add_sheet("Old")
    for i, row in enumerate([("Source", "u"), ("Scale", 0.9), ("Timer", 1.1), ("Combined", 1)]):
        sheet.write(i, 0, row[0])
        sheet.write(i, 1, row[1], xlwt.easyxf(num_format_str="0.00"))
    book.save(tmp_path / "old.xls")
    assert verdicts(meterbook.budget(tmp_path / "old.xls")) == {"u": ("Old!B4", False)}


@pytest.mark.parametrize(
    ("name", "options", "where", "why"),
    [
        ("error-in-total.xlsx", {}, "Sheet!B6", "#REF!"),
        ("cmc-hides.csv", {"range": "A2:E3"}, "E4", "--stated"),
        ("columns-overruled.csv", {"range": "A2:C5", "columns": "source=A,u=C"}, "B2:B5", "'mean'"),
    ],
)
def test_the_first_line_says_if_no_total_was_checked(name, options, where, why):
    result = audit(name, **options)
    assert first_line(result).startswith("No total was checked.")
    assert "all agree" not in str(result) and result.budgets[0]["agrees"] is None
    assert (result.unchecked[0]["where"], why in result.unchecked[0]["why"]) == (where, True)


def test_a_floor_is_named_and_the_advice_checks_what_it_hides():
    assert "is the floor" in audit("cmc-hides.csv").warnings[0]
    result = audit("cmc-hides.csv", stated="u=E4,U=E5")
    assert verdicts(result) == {"u": ("E4", False), "U": ("E5", False)}
    assert "--stated" not in str(result)


def test_a_column_of_shares_is_named_as_not_checked():
    assert [x["where"] for x in audit("share.csv").unchecked] == ["F2:F3"]


def test_two_budgets_are_not_added():
    budgets = audit("next-budgets-total.csv").budgets
    assert [(x["cell"], x["u"]) for x in budgets] == [
        ("E4", approx(TWO_ROWS)),
        ("E10", approx(10 * TWO_ROWS)),
    ]


def test_u_is_not_accused_on_a_guessed_k():
    result = audit("k-not-found.csv", range="A2:F3")
    assert (result.agrees, result.unchecked[0]["where"]) == (True, "E5")
    assert first_line(result).startswith("1 stated total could not be checked.")
    assert verdicts(audit("k-not-found.csv", range="A2:F3", stated="k=H6"))["U"] == ("E5", True)


def test_only_the_given_columns_are_used():
    result = audit("columns-overruled.csv", range="A2:C5", columns="source=A,u=C")
    assert result.u == approx(math.hypot(0.3, 0.1, 0.2, 0.05))


@pytest.mark.parametrize("options", [{}, {"range": "B1:D6"}, {"columns": "value=2,divisor=4,u=5"}])
def test_sources_may_run_across(options):
    result = audit("transposed.csv", **options)
    assert (result.u, list(result.budget)) == (
        approx(math.hypot(TWO_ROWS, 0.2)),
        ["Scale", "Timer", "Repeats"],
    )


@pytest.mark.release
def test_a_name_that_the_font_lacks_draws_no_warning(run_tool, tmp_path):
    run = run_tool("meterbook", "budget", HARD / "cjk.csv", "--report", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert (run.returncode, "流量计" in page, "Glyph" in page + run.stderr) == (0, True, False)


@pytest.mark.parametrize(
    ("name", "value", "u", "agrees"),
    [
        ("percent-stated.toml", 0.02, 0.02 * 0.005, True),
        ("rounded-input.toml", 6, math.hypot(0.0304, 0.0404), True),
        ("stated-probability.toml", 10, 1, False),
        ("of-reading.toml", 5, 0.1, True),
        ("barrels.toml", 135_000, 135 * 2**0.5, True),
        ("rpm.toml", 0.005, 0.005 * math.hypot(0.002, 1 / 600), True),
        ("celsius-difference.toml", 30, 0.05 * 2**0.5, True),
    ],
)
def test_a_models_units_and_stated_numbers(name, value, u, agrees):
    result = audit(name)
    assert (result.value, result.u, result.agrees) == (approx(value), approx(u), agrees)


@pytest.mark.parametrize(
    ("name", "cause", "old", "new", "value"),
    [
        (
            "celsius.toml",
            r"write \(t - t0\)",
            'a * t)"\nunit = "L"\n[input]',
            'a * (t - t0))"\nunit = "L"\n[input]\nt0 = "0 °C"',
            0.05018,
        ),
        ("normal-cubic-metres.toml", "reference conditions", "Nm3", "m3", 10 / 3600),
        ("tons.toml", "Write t for the tonne", "10 ton", "10 t", 100),
    ],
)
def test_an_ambiguous_unit_is_refused_and_its_remedy_works(name, cause, old, new, value, tmp_path):
    with pytest.raises(InputError, match=cause):
        audit(name)
    (tmp_path / name).write_text((HARD / name).read_text("utf-8").replace(old, new), "utf-8")
    result = meterbook.budget(tmp_path / name)
    assert (result.value, result.agrees) == (approx(value), True)


def test_a_stated_probability_sets_k(tmp_path):
    text = (HARD / "stated-probability.toml").read_text("utf-8").replace('"2.0"', '"2.6"')
    (tmp_path / "b.toml").write_text(text, "utf-8")
    [check] = meterbook.budget(tmp_path / "b.toml").checks
    assert (check["computed"], check["agrees"]) == (approx(2.5758, abs=1e-4), True)
