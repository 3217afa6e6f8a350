"""``meterbook.calibrate`` and ``meterbook calibrate``, on files such as users have."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import meterbook
from helpers import InputError

DATA = Path(__file__).parents[3] / "data"
PAPER = DATA / "calibration" / "network.toml"
EXAMPLE = DATA / "examples" / "calibrate" / "NETWORK.toml"
# main = 0.9 a + 1.1 b, but for small errors
ROWS = np.array([[10.01, 5, 5], [9.39, 8, 2], [10.62, 2, 8], [5.29, 1, 4], [6.51, 6, 1]])


@pytest.fixture
def network(tmp_path):
    """Write a tee with these headings, rows and further keys, and return its description."""

    def write(header="main,a,b", rows=ROWS, top="", main="", a="", b="", names=("a", "b")):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "points.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        text = f'file = "points.csv"\nreference = "main"\n{top}\n'
        text += f'[[meter]]\nname = "main"\nfrom = "Outside"\nto = "tee"\n{main}\n'
        for name, keys in zip(names, (a, b), strict=True):
            text += f"[[meter]]\nname = '{name}'\nfrom = 'tee'\nto = 'outside'\n{keys}\n"
        (tmp_path / "net.toml").write_text(text, encoding="utf-8")
        return tmp_path / "net.toml"

    return write


def factors(result):
    return [term.value for terms in result.coefficients.values() for term in terms]


def least_squares(rows):
    return np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0]


def test_the_command_gives_the_papers_intervals_as_json(run_tool):
    done = run_tool("meterbook", "calibrate", PAPER, "--json")
    found = json.loads(done.stdout)
    printed = [[0.8367, 0.8778], [0.9410, 0.9833], [0.8660, 0.9916]]  # its equation (34)
    terms = [term for (term,) in found["coefficients"].values()]
    assert [np.round(term["interval"], 4).tolist() for term in terms] == printed
    assert {"power", "value", "u"} <= terms[0].keys()
    assert (found["method"], found["dof"], found["selection"]["models"]) == ("ols", 6, 27)
    assert len(found["flows"]["branch 1"]["u"]) == 9


@pytest.fixture
def paper_with_cubics(tmp_path):
    shutil.copy(PAPER.with_name("readings.csv"), tmp_path)
    head, tail = PAPER.read_text(encoding="utf-8").split("[1, 2]", 1)
    text = f"{head}[1, 2]{tail.replace('[1, 2]', '[1, 2, 3]')}"
    (tmp_path / "net.toml").write_text(text, encoding="utf-8")
    return tmp_path / "net.toml"


@pytest.mark.parametrize(("select", "words"), [("auto", "a tie"), ("backward", "a worse AICc")])
def test_idle_cubics_leave_the_papers_factors_alone(paper_with_cubics, select, words):
    result = meterbook.calibrate(paper_with_cubics, select=select)
    assert factors(result) == pytest.approx([0.8572, 0.9621, 0.9288], abs=1e-4)  # its Table 3
    assert words in result.warnings[0]
    assert "too few points" in str(result.selection)


def test_curves_against_a_constant_reference_are_warned_of(paper_with_cubics):
    result = meterbook.calibrate(paper_with_cubics, select="none")
    assert any("imitate a constant" in warning for warning in result.warnings)
    assert not any("imitate" in warning for warning in meterbook.calibrate(EXAMPLE).warnings)


def test_the_command_refuses_with_one_message(run_tool, network):
    file = network(rows=np.outer([1, 2, 3, 4], [3, 1, 2]))
    done = run_tool("meterbook", "calibrate", file)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("Error: net.toml:") and "'a' and 'b'" in done.stderr
    assert len(done.stderr.splitlines()) == 1


def test_the_example_recovers_the_functions_it_was_simulated_from():
    result = meterbook.calibrate(EXAMPLE)
    assert result.method == "eiv"
    assert [term.power for term in result.coefficients["unit 3"]] == [1, 2]
    truth = {"unit 1": (8000, 4.2 * 8**0.51), "penstock": (20, 19.4), "unit 3": (10, 9.5)}
    for name, (reading, flow) in truth.items():
        low, high = result.flow({name: reading}).interval
        assert low < flow < high
    for row in result.budget.values():
        assert row["reference"] == pytest.approx(0.005 * row["flow"])
        assert np.hypot(row["fit"], row["reference"]) == pytest.approx(row["u"])


def test_the_example_is_what_its_readme_makes(tmp_path, monkeypatch):
    code = EXAMPLE.with_name("README.md").read_text(encoding="utf-8").split("```")[1]
    monkeypatch.chdir(tmp_path)
    exec(code.removeprefix("python"), {})
    assert pd.read_csv("readings.csv").equals(pd.read_csv(EXAMPLE.with_name("readings.csv")))


def test_people_see_the_files_units_and_programs_get_si(tmp_path):
    """Expected: the same numbers, fitted with no units at all."""
    shutil.copy(EXAMPLE, tmp_path)
    table = pd.read_csv(EXAMPLE.with_name("readings.csv"))
    table.rename(columns=lambda name: name.split(" (")[0]).to_csv(tmp_path / "readings.csv")
    bare, si = meterbook.calibrate(tmp_path / EXAMPLE.name), meterbook.calibrate(EXAMPLE)
    (k_bare,), (k_si,) = bare.coefficients["unit 1"], si.coefficients["unit 1"]
    assert k_si.value == pytest.approx(k_bare.value / 1000**k_bare.power)
    (row,) = (line.split() for line in str(si).splitlines() if "k of k·xⁿ" in line)
    assert (row[5], row[9]) == (f"{k_bare.value:.3f}", f"{k_bare.u:.3f}")


@pytest.mark.parametrize(
    "keys",
    [
        {"header": "main (L/s),a [m³/h],b_l_s"},
        {"header": "main,a (m3/h),b", "top": 'unit = "L/s"'},
        {"top": 'unit = "L/s"', "a": 'unit = "m3/h"'},
        {"header": "main,FT-7 (m3/h),b", "top": 'unit = "L/s"', "a": 'column = "FT-7"'},
    ],
)
def test_mixed_flow_units_are_converted(network, keys):
    result = meterbook.calibrate(network(rows=ROWS * [1, 3.6, 1], **keys))
    assert factors(result) == pytest.approx(least_squares(ROWS))
    assert result.flows["main"].value == pytest.approx(ROWS[:, 0] / 1000)
    assert "Q and x in m³/h" in str(result)


@pytest.mark.parametrize("names", [("pump L", "pump R"), ("feed in", "m"), ("$a|<b>", "=1+1")])
def test_a_name_is_only_a_name(network, names):
    result = meterbook.calibrate(network(f"main,{','.join(names)}", names=names))
    assert factors(result) == pytest.approx(least_squares(ROWS))
    assert "<b>" not in result._repr_markdown_()


def test_the_stated_unit_settles_a_doubtful_heading(network):
    result = meterbook.calibrate(network("main (ml/d),a (ml/d),b (ml/d)", top='unit = "ML/d"'))
    assert result.readings["a"] == pytest.approx(ROWS[:, 1] * 1000 / 86400)


def test_a_raw_signal_is_calibrated_per_unit_as_written(network):
    file = network("main (L/s),a (mA),b (L/s)", a='unit = "raw"')
    result = meterbook.calibrate(file)
    assert factors(result) == pytest.approx(least_squares(ROWS) * [1e-3, 1])
    assert "Q in L/s, x as written" in str(result)


def test_an_incomplete_point_is_left_out_with_a_warning(network):
    result = meterbook.calibrate(network(rows=[*ROWS[:2], [7, "", 3], *ROWS[2:]]))
    assert factors(result) == pytest.approx(least_squares(ROWS))
    assert result.lines == (2, 3, 5, 6, 7)
    assert "left out 1 operating point without a reading of 'a' (line 4)" in result.warnings[0]


def test_noise_is_read_in_every_form_and_options_override_the_description(network):
    file = network(
        top='unit = "L/s"\nmethod = "wls"',
        main="random = 0",
        a='random = "0.03 L/s"\nnoise_floor = "0.5 %"',
        b='random = "1 % k=2"\npowers = [1, 2]',
    )
    result = meterbook.calibrate(file)
    assert result.method == "wls"
    assert result.meters["a"]["noise_floor"] == pytest.approx(np.hypot(0.03, 0.04) / 1000)
    assert result.meters["b"]["random"] == 0.005
    other = meterbook.calibrate(file, method="EIV", select="none")
    assert (other.method, len(other.coefficients["b"])) == ("eiv", 2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"header": "main,a,bb"}, r"points.csv.*no column 'b'"),
        ({"header": "main (L/s),a,b"}, r"none for 'a', 'b'.*unit = "),
        ({"header": "main (L/s),a (m3),b (L/s)"}, r"volumes \('a'\) cannot be balanced"),
        ({"header": "main (kPa),a,b"}, r"reference 'main' is in kPa"),
        ({"header": "main,a (L/s),b", "a": 'unit = "gpm"'}, r"meter 'a', unit.*headed L/s"),
        ({"a": "random = 0.5"}, r"meter 'a', random.*no unit"),
        ({"a": 'random = "1 L/s"'}, r"needs the unit of the readings"),
        ({"a": "power = [1]"}, r"Did you mean 'powers'"),
        ({"a": "powers = [0]"}, r"net.toml: Meter 'a'.*one above 0"),
        ({"a": 'systematic = "1 %"'}, r"only the reference takes it"),
        ({"a": 'column = "b"'}, r"'a' and 'b' read the same column"),
        ({"main": "powers = [1, 2]"}, r"reference 'main' is taken to read flow"),
        ({"top": 'method = "eiv"'}, r"net.toml: Method 'eiv' needs the noise"),
        ({"top": 'decimal = "dash"'}, r"net.toml, decimal"),
        ({"rows": [[1, "", 1], [2, 1, ""]]}, r"no row has a reading of every meter"),
        ({"header": "main (ml/h),a,b"}, r"megalitres or millilitres.*with unit\.$"),
        ({"rows": ROWS[:2]}, r"Too few operating points"),
    ],
)
def test_bad_input_names_its_place_and_remedy(network, keys, message):
    with pytest.raises(InputError, match=message):
        meterbook.calibrate(network(**keys))


def test_the_readings_are_not_taken_for_the_description(network):
    with pytest.raises(InputError, match="Give the TOML description"):
        meterbook.calibrate(network().with_name("points.csv"))


def lone(tmp_path, header, rows, tables=""):
    (tmp_path / "bench.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    (tmp_path / "m.toml").write_text(f'file = "bench.csv"\nreference = "rig"\n{tables}')
    return meterbook.calibrate(tmp_path / "m.toml")


BENCH = EXAMPLE.with_name("bench.csv").read_text().splitlines()[1:]


def test_one_meter_gets_the_errors_and_uncertainties_of_a_textbook_line():
    q, x = np.loadtxt(BENCH, delimiter=",").T / 1000
    line, covariance = np.polyfit(x, q, 1, cov=True)
    u = np.sqrt(np.sum(np.vander(x, 2) @ covariance * np.vander(x, 2), axis=1))
    assert not meterbook.calibrate(EXAMPLE.with_name("METER.toml")).warnings
    result = meterbook.calibrate(EXAMPLE.with_name("METER.toml"), method="ols")
    errors = result.to_dict()["errors"]
    assert errors["observed"] == pytest.approx(x - q)
    assert errors["error"] == pytest.approx(x - np.polyval(line, x))
    assert errors["U"] == pytest.approx(2.228139 * u)  # Student's t on 10 degrees of freedom
    assert "Error of indication, L/s" in str(result) and "2.23" in str(result)


def test_one_meter_is_found_among_labels_or_named_among_numbers(tmp_path):
    plain = factors(lone(tmp_path, "rig,new", BENCH))
    labelled = [f"run {i},2024-03-01,{row}" for i, row in enumerate(BENCH)]
    assert factors(lone(tmp_path, "point,date,Rig,new", labelled)) == plain
    numbered = "point,rig,new", [f"{i},{row}" for i, row in enumerate(BENCH)]
    assert factors(lone(tmp_path, *numbered, '[[meter]]\nname = "new"')) == plain
    with pytest.raises(InputError, match="which column is the meter"):
        lone(tmp_path, *numbered)
    with pytest.raises(InputError, match="give every meter 'from' and 'to'"):
        lone(tmp_path, *numbered, '[[meter]]\nname = "new"\nfrom = "pipe"')


def test_the_references_uncertainty_enters_u_and_a_signal_has_no_error_of_indication(tmp_path):
    errors = lone(tmp_path, "rig,new", BENCH, '[[meter]]\nname = "rig"\nsystematic = "1 %"').errors
    assert errors["U"][-1] == pytest.approx(1.96, rel=0.005)
    signal = lone(tmp_path, "rig (L/s),new (mA)", BENCH, '[[meter]]\nname = "new"\nunit = "raw"')
    assert signal.errors is None
