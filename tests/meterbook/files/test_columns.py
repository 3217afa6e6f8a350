"""Tables of operating points, which need not have times."""

import numpy as np
import pytest

from helpers import InputError
from meterbook.files import read_columns

ROWS = "10.5,4\n20,8.25\n30,12\n"
CLEAN = f"main,branch 1\n{ROWS}"


def labelled(*labels):
    rows = [f"{label},{row}\n" for label, row in zip(labels, ROWS.splitlines(), strict=True)]
    return f"point,main,branch 1\n{''.join(rows)}"


SAME = {
    "clean": CLEAN,
    "continental": CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "other case, with units": f"MAIN (L/s), Branch_1 [l/s]\n{ROWS}",
    "units row": f"main,branch 1\nL/s,L/s\n{ROWS}",
    "preamble": f"Test of,2024-03-13,1\nRig,4\nRuns,3\n# dry\n\n{CLEAN}",
    "footer": labelled("A", "B", "C")
    + "Min,10.5,4\nMax,30,12\nMean,20.2,8.1\nChecked by the lab\n",
    "total": labelled(1, 2, 3) + "Total flow,60.5,24.25\n",
    "points called Min and Max": labelled("Min", "Mid", "Max"),
    "dated points": labelled("2024-03-13", "2024-03-13", "2024-03-14"),
    "a date for the first point alone": labelled("2024-03-13", "", ""),
    "repeated header": CLEAN.replace("30,", "main,branch 1\n30,"),
    "aligned with spaces": "main  branch_1\n" + ROWS.replace(",", "   "),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_an_ordinary_table_reads_as_the_clean_one(write, content):
    table = read_columns(write(content), ["main", "branch 1"])
    assert table.values["main"].tolist() == [10.5, 20, 30]
    assert table.values["branch 1"].tolist() == [4, 8.25, 12]
    assert table.warnings == ()


def test_lines_units_and_missing_values_are_reported(write):
    table = read_columns(write("a (m3/h),b,c\n1,2,3\n\n4,n/a,6\n"), ["a", "b"], unit="L/s")
    assert (table.lines.tolist(), table.headings) == ([2, 4], ("a (m3/h)", "b", "c"))
    assert (table.units, table.scales) == ({"a": "m3/h", "b": "L/s"}, {"a": 1 / 3600, "b": 1e-3})
    np.testing.assert_array_equal(table.values["b"], [2, np.nan])


def test_meters_may_be_named_by_numbers(write):
    table = read_columns(write(f"101,102\n{ROWS}"), ["102", "101"])
    assert table.values["102"].tolist() == [4, 8.25, 12]


def test_a_total_without_a_label_is_warned_of(write):
    (warning,) = read_columns(write(CLEAN + "60.5,24.25\n"), ["main", "branch 1"]).warnings
    assert "line 5 is the sum" in warning


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("branch", "brunch"), "Did you mean 'brunch 1'"),
        (CLEAN.replace("8.25", "high"), "line 3: 'high'"),
        (CLEAN.replace("10.5,4", "10.5x,4"), "line 2: '10.5x'"),
        (CLEAN.replace("20,8.25", "2o,8.2s"), "line 3"),
        (CLEAN + "40;16\n", "line 5"),
        (CLEAN.replace(".", ","), "line 2"),
        (CLEAN.replace("30,", "branch 1,main\n30,"), "line 4: a second table"),
    ],
)
def test_a_damaged_table_is_refused(write, content, words):
    with pytest.raises(InputError, match=words):
        read_columns(write(content), ["main", "branch 1"])


def test_a_name_keeps_its_own_brackets_beside_a_unit(write):
    path = write(f"Pump (north) (L/s),Pump (south) (L/s)\n{ROWS}")
    assert read_columns(path, ["Pump (south)"]).values["Pump (south)"].tolist() == [4, 8.25, 12]
