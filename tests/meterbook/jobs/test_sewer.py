"""The sewer job, from a description and a log to a result, a CSV file and a report."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import meterbook
from helpers import InputError

EXAMPLE = Path(__file__).parents[3] / "data" / "examples" / "sewer"
PIPE = 'diameter = { value = "1 m", systematic = "3 mm" }'
DEPTH = 'depth = { column = "h", unit = "mm", random = "2 mm", systematic = "5 mm" }'
VELOCITY = 'velocity = { column = "v", unit = "m/s", random = "2 %", systematic = "5 %" }'
TWO_DAYS = 2 * 86400


@pytest.fixture
def site(tmp_path):
    """Write two days of hourly readings, half a metre deep at 1 m/s, and their description."""

    def write(section=PIPE, depth=DEPTH, velocity=VELOCITY, more="", h=(), v=()):
        log = pd.DataFrame(
            {"h": 500.0, "v": 1.0}, pd.date_range("2024-03-01", periods=48, freq="h")
        )
        for column, changes in enumerate((h, v)):
            for row, value in dict(changes).items():
                log.iloc[row, column] = value
        log.to_csv(tmp_path / "log.csv", index_label="time")
        path = tmp_path / "SITE.toml"
        path.write_text("\n".join(['file = "log.csv"', section, depth, velocity, more]), "utf-8")
        return path

    return write


@pytest.mark.parametrize(
    ("section", "area"),
    [
        (PIPE, np.pi / 8),
        ('diameter = "400 mm"', np.pi * 0.04),
        ('width = "2 m"\nheight = "1 m"\nsediment = "10 cm"', 0.8),
        ('shape = "egg"\nheight = "300 mm"', 4.594 * 0.01),
        ('table = { unit = "cm", levels = [0, 100], widths = [0, 200], systematic = "1 %" }', 0.25),
    ],
)
def test_each_section_gives_its_closed_form(site, section, area):
    assert meterbook.sewer(site(section)).volume == pytest.approx(area * TWO_DAYS, rel=1e-4)


def test_a_half_full_pipe_has_the_budget_of_the_closed_form(site):
    result = meterbook.sewer(site(), per="day")
    per_second = {
        "diameter": (np.pi / 4 - 0.5) * 0.003,
        "depth random": 0.002 / 48**0.5,
        "depth systematic": 0.005,
        "velocity random": 0.02 * np.pi / 8 / 48**0.5,
        "velocity systematic": 0.05 * np.pi / 8,
    }
    for name, u in per_second.items():
        assert result.budget[name] == pytest.approx(u * TWO_DAYS, rel=1e-3)
    assert [day["period"] for day in result.periods] == ["2024-03-01", "2024-03-02"]
    assert result.warnings == ()
    assert list(result.inputs) == ["SITE.toml", "log.csv"]


def test_offsets_and_wandering_errors_have_their_own_rows(site):
    velocity = (
        'velocity = { column = "v", unit = "m/s", systematic = "4 % k=2", offset = "0.01 m/s", '
        'correlated = "3 %", correlation_time = "1 h" }'
    )
    result = meterbook.sewer(site(velocity=velocity))
    lags = np.abs(np.subtract.outer(np.arange(48), np.arange(48)))
    expected = {
        "systematic": 0.02,
        "offset": 0.01,
        "correlated": 0.03 * np.exp(-lags).mean() ** 0.5,
    }
    for name, w in expected.items():
        assert result.budget[f"velocity {name}"] == pytest.approx(w * result.volume)


def test_awkward_readings_are_counted_within_the_period(site):
    path = site(h={1: 0, 3: -4, 5: 1400, 30: -900}, v={7: -1, 9: np.nan, 11: 0})
    result = meterbook.sewer(path, end="2024-03-02")
    once = {"dry", "negative_depth", "surcharged", "reverse_flow", "stuck_at_zero"}
    counts = {name: count for name, count in result.counts.items() if count}
    assert counts == dict.fromkeys(once, 1) | {"velocity_dropout": 2}
    hour = 3600 * np.pi / 8
    assert result.measured_volume == pytest.approx((18 + 2 - 1) * hour)
    assert result.reverse_volume == pytest.approx(hour)
    assert result.dropout_volume == pytest.approx(result.filled_volume)
    assert result.dropout_volume == pytest.approx(2 * hour, rel=0.1)
    assert len(result.band) == 24
    assert "estimated from the depth" in str(result)
    whole = meterbook.sewer(path)
    assert (whole.counts["impossible_depth"], len(whole.gaps)) == (1, 1)
    with pytest.raises(InputError, match="Drop-outs of the velocity"):
        meterbook.sewer(path, gaps="refuse", end="2024-03-02")


def test_a_dry_pipe_has_no_volume(site):
    result = meterbook.sewer(
        site(h=dict.fromkeys(range(48), 0), v=dict.fromkeys(range(48), np.nan) | {0: 0})
    )
    assert (result.volume, result.counts["dry"]) == (0, 48)
    assert "Dry pipe" in str(result)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"section": 'diameter = "1 m"'}, "No systematic error was stated for: diameter"),
        ({"depth": DEPTH.replace('unit = "mm"', 'unit = "m"')}, "full in 48 readings"),
        ({"section": 'diameter = "1000 m"'}, "never reaches 1 %"),
        ({"h": {3: 99_000}}, "over 10 times"),
        ({"v": {3: 99}}, "exceeds 10 m/s"),
        ({"v": {3: -1}}, "reverse flow"),
        ({"v": {3: 0}}, 'zero_velocity = "real"'),
        ({"v": {3: 0}, "h": {3: 10}}, 'zero_velocity = "dropout"'),
        ({"v": {3: np.nan}, "more": 'dropouts = "gap"'}, "treated as gaps"),
        ({"more": 'sediment = "600 mm"'}, "at or below the sediment"),
        ({"h": {3: 0}}, "exactly 0 in 1 reading whose velocity shows moving water"),
        ({"h": {3: 0}, "v": {3: 0}}, "otherwise at least 500 mm"),
        ({"h": {k: 400 + k for k in range(30)}}, "flat line from 2024-03-02 06:00 to 2024-03-03"),
        (
            {"v": {k: 1 + k / 99 for k in range(20, 48)}},
            "line from 2024-03-01 00:00 to 2024-03-01 20",
        ),
    ],
)
def test_what_may_mislead_is_warned_of(site, changes, warning):
    assert any(warning in text for text in meterbook.sewer(site(**changes)).warnings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"section": ""}, "SITE.toml.*Give diameter"),
        ({"section": 'height = "1 m"'}, "egg"),
        ({"more": 'shape = "rectangular"'}, "takes width and height"),
        ({"section": "diameter = 1"}, "SITE.toml, diameter.*no unit"),
        ({"section": 'diameter = "-1 m"'}, "SITE.toml, diameter.*above zero"),
        ({"section": 'diametre = "1 m"'}, "Did you mean 'diameter'"),
        ({"section": PIPE.replace("3 mm", "3 m")}, "SITE.toml.*quarter"),
        ({"section": 'table = { unit = "m", levels = [1, 0], widths = [1, 1] }'}, "table.*rise"),
        ({"depth": DEPTH.replace("5 mm", "5 m")}, "SITE.toml.*depth systematic.*both units"),
        ({"more": 'sediment = "1 m"'}, "sediment is 1 m deep in a section 1 m high"),
        ({"depth": DEPTH.replace('"5 mm"', "5")}, "depth.systematic.*no unit"),
        ({"depth": DEPTH.replace("systematic", "correlated")}, "needs a correlation time"),
        ({"depth": DEPTH.replace('"h"', '"level"')}, "level"),
        ({"depth": DEPTH.replace('"h"', '"v"')}, "another quantity"),
        ({"velocity": VELOCITY.replace("systematic", "offset")}, "cannot be a percentage"),
        ({"velocity": ""}, "'velocity' is missing"),
        ({"h": dict.fromkeys(range(48), -5000)}, "log.csv: no row"),
    ],
)
def test_a_bad_description_is_refused_by_its_key(site, changes, message):
    with pytest.raises(InputError, match=message):
        meterbook.sewer(site(**changes))


def test_a_depth_of_zero_can_be_named_as_missing(site):
    result = meterbook.sewer(site(h={3: 0}, more="missing = 0\nsediment = 0"))
    assert (result.counts["no_depth"], result.counts["dry"]) == (1, 0)
    assert result.volume == pytest.approx(np.pi / 8 * TWO_DAYS)
    assert not any("exactly 0" in text or "sediment" in text for text in result.warnings)


def test_a_frozen_sensor_outside_the_period_or_in_a_full_pipe_is_not_warned_of(site):
    varied = {k: 400 + k for k in range(30)}
    assert meterbook.sewer(site(h=varied), end="2024-03-02").warnings == ()
    assert meterbook.sewer(site(h=varied | dict.fromkeys(range(30, 48), 1000))).warnings == ()


def test_a_period_that_is_all_estimated_says_so(site):
    path = site(v={9: np.nan})
    result = meterbook.sewer(path, start="2024-03-01 09:00", end="2024-03-01 10:00")
    assert any("(100 % of the volume)" in text for text in result.warnings)


def test_remedies_name_no_flag_that_the_command_lacks(site):
    path = site(v={k: 1 + k / 99 for k in range(48)} | {3: 999.9})
    warnings = " ".join(meterbook.sewer(path).warnings)
    assert "far from every other reading" in warnings
    assert "(--" not in warnings
    with path.with_name("log.csv").open("a") as log:
        log.write("2024-03-02 23:00:00,400,2\n")
    with pytest.raises(InputError, match="duplicates") as refusal:
        meterbook.sewer(path)
    assert "--duplicates" not in str(refusal.value)


def test_the_log_in_place_of_the_description_and_a_missing_log_are_refused(site):
    path = site()
    with pytest.raises(InputError, match="looks like a log"):
        meterbook.sewer(path.with_name("log.csv"))
    path.with_name("log.csv").unlink()
    with pytest.raises(InputError, match=r"SITE\.toml, file"):
        meterbook.sewer(path)


def test_the_csv_holds_the_band_and_can_be_totalled(site, tmp_path):
    target = tmp_path / "flows.csv"
    result = meterbook.sewer(site(h={5: np.nan}), csv=target, timezone="America/St_Johns")
    written = pd.read_csv(target)
    assert written["time"][0] == "2024-03-01T00:00:00-03:30"
    assert written["state"].tolist() == result.band["state"].tolist()
    np.testing.assert_allclose(written.iloc[:, 1:7], result.band.iloc[:, :6], rtol=1e-6)
    again = meterbook.totalize(target, column="flow", random="1 %", systematic="1 %")
    assert again.volume == pytest.approx(result.volume)


def test_the_csv_never_replaces_an_input_and_is_never_half_written(site, tmp_path, monkeypatch):
    path, target = site(), tmp_path / "flows.csv"
    for bad, message in (
        ("log.csv", "is an input"),
        ("no/x.csv", "not exist"),
        ("x.txt", r"\.csv"),
    ):
        with pytest.raises(InputError, match=message):
            meterbook.sewer(path, csv=tmp_path / bad)
    target.write_text("earlier")

    def locked(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(InputError, match="cannot be written"):
        meterbook.sewer(path, csv=target)
    assert target.read_text() == "earlier"
    assert {file.name for file in tmp_path.iterdir()} == {"SITE.toml", "log.csv", "flows.csv"}


def test_the_example_covers_its_truth():
    result = meterbook.sewer(EXAMPLE / "SITE.toml")
    true = 900 * pd.read_csv(EXAMPLE / "truth.csv")["flow [m3/s]"].sum()
    assert result.interval[0] < true < result.interval[1]


@pytest.mark.release
def test_the_command_prints_json_and_writes_both_files(site, run_tool, tmp_path):
    flows, report = tmp_path / "flows.csv", tmp_path / "report.html"
    options = ["--json", "--per", "month", "--csv", flows, "--report", report]
    run = run_tool("meterbook", "sewer", site(v={9: np.nan}), *options)
    assert run.returncode == 0, run.stderr
    result = json.loads(run.stdout)
    promised = {"u", "interval", "measured_volume", "filled_volume", "readings", "gaps", "budget"}
    assert promised | {"warnings", "counts"} <= result.keys()
    assert result["volume"] == pytest.approx(np.pi / 8 * TWO_DAYS)
    assert len(pd.read_csv(flows)) == 48
    page = report.read_text("utf-8")
    assert result["inputs"]["log.csv"] in page
    assert "simulated" not in page


def test_the_command_refuses_in_one_message(site, run_tool):
    run = run_tool("meterbook", "sewer", site(), "--gaps", "guess")
    assert (run.returncode, run.stdout, len(run.stderr.splitlines())) == (2, "", 1)
    assert "gaps" in run.stderr


def test_the_monitor_export_matches_its_known_volume(field_data, tmp_path):
    path = tmp_path / "SITE.toml"
    path.write_text(
        f"file = '{field_data / 'sewer-monitor.csv'}'\ndiameter = '27 in'\n"
        "depth = { column = 'Depth_in' }\nvelocity = { column = 'Velocity_fps' }",
        "utf-8",
    )
    result = meterbook.sewer(path)
    assert result.measured_volume == pytest.approx(543_906, abs=0.5)
    assert (result.readings, len(result.gaps), result.counts["surcharged"]) == (7195, 1, 100)


def test_the_nivus_export_matches_the_loggers_own_flows(field_data, tmp_path):
    log, path = field_data / "nivus-pcm4.txt", tmp_path / "SITE.toml"
    path.write_text(
        f"file = '{log}'\ndiameter = '1.0 m'\n"
        "depth = { column = 'Füllstand' }\nvelocity = { column = 'Geschw.' }",
        "utf-8",
    )
    style = {"sep": "\t", "decimal": ",", "encoding": "latin-1", "index_col": False}
    own = pd.read_csv(log, skiprows=8, na_values="#-1", **style)["Durchfluss [l/s]"].to_numpy()
    ours = 1000 * meterbook.sewer(path).band["flow"].to_numpy()
    assert np.median(np.abs(ours[own > 0] / own[own > 0] - 1)) < 0.0015
