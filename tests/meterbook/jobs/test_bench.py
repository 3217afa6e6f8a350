"""One meter on a bench. The tables are made up, and the right values are sums by hand.

The tests marked ``release`` are the full experiment. ``pytest -s`` prints its figures.
"""

import re
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx

import meterbook
from helpers import InputError

BENCHES = Path(__file__).parents[2] / "hard-inputs" / "benches"
NETWORK_WORDS = re.compile(r"imbalance|balances|\bpipe\b|power 0|junction|branch|operating point")


@pytest.fixture
def bench(tmp_path):
    """Calibrate from a table's text or a hard input's name, and the description's other lines."""

    def run(table, keys="", reference="rig", **options):
        text = table if "\n" in table else (BENCHES / f"{table}.csv").read_text()
        (tmp_path / "runs.csv").write_text(text, encoding="utf-8")
        path = tmp_path / "meter.toml"
        path.write_text(f'file = "runs.csv"\nreference = "{reference}"\n{keys}', encoding="utf-8")
        return meterbook.calibrate(path, **options)

    return run


def csv(head, *columns):
    return "\n".join([head, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def errors(result):
    return [point["error_percent"] for point in result.points]


METER = '[[meter]]\nname = "meter"\n'


@pytest.mark.parametrize("by", ["", 'by = "flow"\n'])
def test_the_error_at_each_test_flow(bench, by):
    result = bench("three-flows", by + METER, "tank")
    points = result.to_dict()["points"]
    assert [(x["label"], x["runs"]) for x in points] == [
        ("25 L/h", 3),
        ("40 L/h", 3),
        ("2500 L/h", 3),
    ]
    assert errors(result) == approx([-4, 1.5, 0], abs=1e-9)
    assert [x["s_percent"] for x in points] == approx([0.2, 0.2, 0.1])
    assert points[0]["U_percent"] == approx(4.302653 * 0.2 / 3**0.5)  # Student's t on 2
    assert str(result).startswith("The error of 'meter' runs from −4.00 % at 25 L/h to +1.50 %")


def test_test_points_may_have_names(bench):
    table = csv("point,rig (L),meter (L)", ["Q1", "Q3", "Q1", "Q3"], [10] * 4, [9.6, 10, 9.8, 10.2])
    result = bench(table, 'by = "point"')
    assert [x["label"] for x in result.points] == ["Q1", "Q3"]
    assert errors(result) == approx([-3, 1])


def test_repeats_at_one_flow_and_the_references_own_uncertainty(bench):
    (point,) = bench("one-point", "", "tank").points
    assert (point["error_percent"], point["s_percent"]) == approx((1, 0.025**0.5))
    (point,) = bench("one-point", '[[meter]]\nname = "tank"\nsystematic = "1 %"', "tank").points
    assert point["U_percent"] == approx(1.96 * np.hypot(1.01, 0.005**0.5), rel=1e-3)


def test_runs_that_agree_exactly_claim_no_uncertainty(bench):
    result = bench(csv("rig (L/s),meter (L/s)", [10] * 3, [10.1] * 3))
    assert result.points[0]["U_percent"] is None
    assert "agree exactly" in " ".join(result.warnings)


@pytest.mark.parametrize("name", ["hertz", "meter-as-metre"])
def test_a_k_factor(bench, name):
    result = bench(name)
    assert result.k_factor == approx(450_000, rel=1e-3)
    assert "450.18 pulses/L" in str(result)
    assert (result.errors, result.warnings) == (None, ())


def test_pulses_against_a_mass_and_masses_against_each_other(bench):
    assert bench(csv("rig (kg),n (pulses)", [2, 4, 6], [201, 398, 600])).k_factor == approx(100)
    assert errors(bench(csv("rig (kg/h),m (t/h)", [1000, 2000], [1.01, 1.98]))) == approx([1, -1])


@pytest.mark.parametrize("heading", ["meter", "Flow meter", "meter (mA)"])
def test_a_meter_is_not_a_metre(bench, heading):
    result = bench(csv(f"rig,{heading}", [1, 2, 3, 4], [1.1, 2.1, 3.2, 4.1]))
    assert [x["unit"] for x in result.meters.values()] == [None, None]


def test_curvature_is_warned_of_first_and_the_remedy_works(bench):
    warning = bench("curved").warnings[0]
    assert "curve away" in warning
    key = re.search(r'function = "[\w-]+"', warning)[0]
    mended = bench("curved", f'[[meter]]\nname = "dp"\n{key}')
    low, high = mended.flow({"dp": 6250}).interval
    assert 4.98e-3 < low < 5e-3 < high < 5.02e-3
    assert (mended.lack_of_fit, mended.warnings) == (False, ())


def test_a_bent_error_curve_keeps_its_points_and_loses_its_line(bench):
    q = np.repeat([10.0, 20, 40, 80], 3)
    x = q * (1 + np.repeat([-0.04, 0.015, 0, -0.01], 3) + np.tile([-0.001, 0, 0.001], 4))
    result = bench(csv("rig (L/s),meter (L/s)", q, x))
    assert result.lack_of_fit and "still hold" in result.warnings[0]
    assert "Fitted ± U" not in str(result)


@pytest.mark.parametrize(
    ("name", "reference", "keys", "named", "remedy", "error"),
    [
        ("kg-as-litres", "scale", 'unit = "L"\n', "density", 'density = "840 kg/m3"\n', 0),
        (
            "weigh-tank",
            "mass",
            METER,
            "time = .* density",
            'time = "time"\ndensity = "1 kg/L"\n',
            2.2,
        ),
    ],
)
def test_a_mass_is_never_read_as_a_volume(bench, name, reference, keys, named, remedy, error):
    with pytest.raises(InputError, match=named):
        bench(name, keys, reference)
    assert np.mean(errors(bench(name, remedy + keys, reference))) == approx(error, abs=0.05)


def test_a_heading_is_not_overruled(bench):
    with pytest.raises(InputError, match="says L/s, but the column is headed mA"):
        bench(csv("rig (L/s),meter (mA)", [1, 2, 3], [8, 12, 16]), METER + 'unit = "L/s"')
    assert bench("hertz", 'unit = "L/min"').k_factor == approx(450_000, rel=1e-3)


def test_several_meters_and_runs_across_the_columns_are_refused_with_remedies(bench):
    with pytest.raises(InputError, match="run the job for each in turn"):
        meterbook.calibrate(BENCHES / "bench.toml")
    for name, error in (("a", 1), ("b", -2)):
        assert errors(bench("bench", f'[[meter]]\nname = "{name}"')) == approx(
            [error] * 4, abs=0.11
        )
    with pytest.raises(InputError, match="under one another"):
        meterbook.calibrate(BENCHES / "runs-across.toml")
    wide = np.loadtxt(BENCHES / "runs-across.csv", delimiter=",", skiprows=1)
    stacked = bench(csv("meter,rig", wide[:, 0].repeat(3), wide[:, 1:].ravel()))
    assert errors(stacked) == approx([-1.96] * 4, abs=0.02)


def test_a_row_of_zeros_is_noted(bench):
    text = str(bench("zero-row"))
    assert "Every reading is 0 at line 2" in text and "fitted to 4 runs" in text


@pytest.mark.parametrize(
    ("readings", "keys"),
    [
        ([10, 20, 30, 40, 50, 90, 70, 80.1], ""),
        ([10, 11, 9, 10, 11, 9, 10, 10], ""),
        ([15, 25, 35.1, 45, 55, 65, 75, 85], METER + "powers = [1]"),
        ([-10, -20, -30.1, -40, -50, -60, -70, -80], ""),
        ([10, 20], METER + "powers = [0, 1]"),
    ],
)
def test_trouble_is_told_in_a_benchs_words(bench, readings, keys):
    table = csv("rig (L/s),meter (L/s)", 10 * np.arange(1, len(readings) + 1), readings)
    try:
        result = bench(table, keys)
    except InputError as error:
        said = str(error)
    else:
        assert result.warnings
        said = str(result)
    assert not NETWORK_WORDS.search(said), said


def test_the_curves_covariance_against_statsmodels(bench):
    """With many runs each has little leverage, and the default comes to HC3."""
    q = np.linspace(10, 100, 600)
    x = 1.01 * q * np.random.default_rng(1).normal(1, 0.002, len(q))
    line = sm.OLS(q, sm.add_constant(x))
    table = csv("rig,meter", q, x)
    assert bench(table).covariance == approx(line.fit(cov_type="HC3").cov_params(), rel=0.01)
    assert bench(table, method="ols").covariance == approx(line.fit().cov_params())


def test_the_report_opens_with_one_sentence_and_the_error_curve(run_tool, tmp_path):
    report = tmp_path / "report.html"
    done = run_tool("meterbook", "calibrate", BENCHES / "three-flows.toml", "--report", report)
    assert done.returncode == 0, done.stderr
    page = re.sub(r"base64,[^\"]*|<style>.*</style>", "", report.read_text("utf-8"), flags=re.S)
    assert "error in per cent" in re.search(r"<img[^>]*>", page)[0]
    assert not NETWORK_WORDS.search(page)


NOISES = {
    "constant": lambda q: 0.05 + 0 * q,
    "proportional": lambda q: 0.001 * q,
    "mixed": lambda q: np.hypot(0.03, 0.001 * q),
}
DESIGNS = {
    "12 even": np.linspace(10, 100, 12),
    "6 even": np.linspace(10, 100, 6),
    "8 in ratio": np.geomspace(2, 100, 8),
    "5 flows × 3": np.linspace(10, 100, 5).repeat(3),
}


@pytest.mark.release
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("design", DESIGNS)
def test_the_default_intervals_cover_at_every_point(bench, design, noise):
    """The meter is simulated to read 1.01 q + 0.3, and the reference has half its noise."""
    rng = np.random.default_rng(2026)
    flow = DESIGNS[design]
    sigma = NOISES[noise](flow)
    curve, points, warned = [], [], []
    for _ in range(1000):
        result = bench(
            csv("rig,meter", rng.normal(flow, sigma / 2), rng.normal(1.01 * flow + 0.3, sigma))
        )
        fitted = result.errors
        truth = fitted["reading"] - (fitted["reading"] - 0.3) / 1.01
        curve.append(np.abs(fitted["error"] - truth) <= fitted["U"])
        if len(result.points) == len(set(flow)):  # else noise has split a test point
            expanded = [point["U_percent"] for point in result.points]
            points.append(np.abs(errors(result) - (1 + 30 / np.unique(flow))) <= expanded)
        warned.append(result.lack_of_fit)
    curve, points = (100 * np.mean(x, axis=0) for x in (curve, points))
    print(
        f"\n{design}, {noise}: curve {curve.min():.1f} to {curve.max():.1f}, "
        f"points {points.min():.1f} to {points.max():.1f}, misfit {np.mean(warned):.1%}"
    )
    assert curve.min() >= 92 and points.min() >= 92
    assert np.mean(warned) < 0.02
