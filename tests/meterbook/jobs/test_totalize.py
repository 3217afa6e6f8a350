"""The totalize job and its command. Right answers for real files come from their own columns."""

import hashlib
import json
import math
import pickle
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import meterbook
from helpers import InputError
from meterbook.cli import _app
from meterbook.publishing import data_path, district_file

EXAMPLE = data_path("examples", "totalize", "log.csv")
STEADY = pd.Series(10.0, pd.date_range("2024-01-01", periods=100, freq="h"), name="flow (L/s)")


def write(folder, heading, values):
    path = folder / "log.csv"
    rows = [f"{time},{value}" for time, value in zip(STEADY.index, values, strict=False)]
    path.write_text("\n".join([f"time,{heading}", *rows]), encoding="utf-8")
    return path


def run(*arguments):
    return CliRunner().invoke(_app, ["totalize", *map(str, arguments)])


@pytest.mark.parametrize(
    ("name", "options", "readings", "volume", "digit", "gaps"),
    [
        ("flexim-f601.txt", {"column": "MEASURE"}, 3194, 81.0766, 1e-4, 0),
        ("usgs-03287500.txt", {"column": "02_00060", "unit": "cfs"}, 6599, 2.559720e9, 1e3, 2),
        ("sewer-monitor.csv", {}, 7195, 543_936, 1, 1),
    ],
)
def test_real_exports(field_data, name, options, readings, volume, digit, gaps):
    result = meterbook.totalize(field_data / name, **options)
    assert (result.readings, len(result.gaps)) == (readings, gaps)
    assert result.measured_volume == approx(volume, abs=digit / 2)
    assert result.volume == approx(result.measured_volume + sum(g["volume"] for g in result.gaps))


def test_a_real_change_of_step_is_not_taken_for_gaps(field_data):
    result = meterbook.totalize(field_data / "nivus-pcm4.txt")
    assert any("The step changes: 5 min, then 2 min." in note for note in result.notes)
    assert len(result.gaps) == 10  # the blank quarter of an hour at its start is none


def test_a_real_district_from_its_workbook():
    result = meterbook.totalize(
        district_file(),
        column="DMA 3",
        timezone="Europe/Rome",
        random="2 %",
        systematic="1 %",
        gaps="skip",
        averaged=True,
        per="month",
    )
    assert (result.readings, result.missing_time) == (19_679 - 105, 105 * 3600)
    assert (result.volume, result.u) == approx((294_243.3, 2942.8), abs=0.05)
    assert result.budget["random"] == approx(44.63, abs=0.005)
    assert [result.periods[i]["period"] for i in (0, -1)] == ["2021-01", "2023-03"]
    assert str(result).startswith("Measured volume, without the gaps")


def test_every_stated_error_follows_its_closed_form():
    result = meterbook.totalize(
        STEADY,
        random="2 %",
        systematic="1 % k=2",
        correlated="3 %",
        correlation_time="6h",
        offset="0.3 L/s rectangular",
        resolution="0.1 L/s",
    )
    lags = np.abs(np.arange(100)[:, None] - np.arange(100))
    assert result.budget == approx(
        {
            "random": 0.02 * 36 * 10,
            "systematic": 0.005 * 3600,
            "correlated": 0.03 * 36 * math.sqrt(np.exp(-lags / 6).sum()),
            "offset": 0.3 / math.sqrt(3) * 360,
            "resolution": 0.36 / math.sqrt(12) * 10,
            "sampling": 0,
            "gaps": 0,
        }
    )
    assert result.u == approx(math.hypot(*result.budget.values()))
    alone = meterbook.totalize(STEADY, random="3 %", correlation_time="6h")
    assert alone.u == approx(result.budget["correlated"])


def test_without_a_systematic_error_the_result_is_called_optimistic():
    assert "optimistic" in meterbook.totalize(STEADY, random="2 %").warnings[0]
    assert meterbook.totalize(STEADY, systematic="1 %").warnings == ()


def test_a_series_keeps_its_zone_and_is_left_unchanged():
    index = pd.date_range("2024-10-26", periods=73, freq="h", tz="Europe/Rome")
    series = pd.Series(1.0, index)
    result = meterbook.totalize(series.iloc[::-1], unit="m3/h", per="day", start="2024-10-27")
    assert [(p["period"], p["volume"]) for p in result.periods] == [
        ("2024-10-27", approx(25)),
        ("2024-10-28", approx(24)),
    ]
    assert result.to_dict()["start"] == "2024-10-27T00:00:00+02:00"
    assert result.flow().index.equals(index[24:].as_unit("us").tz_convert(ZoneInfo("Europe/Rome")))
    assert series.equals(pd.Series(1.0, index))


def test_rates_volumes_and_a_register_give_one_volume(tmp_path):
    used = np.random.default_rng(1).integers(5, 15, 48)
    count = (99_800 + np.append(0, used.cumsum())) % 100_000
    for heading, values, kind in [
        ("flow (m3/h)", used, None),
        ("volume (L)", 1000 * used, "volume"),
        ("counter (m3)", count, "register"),
    ]:
        result = meterbook.totalize(write(tmp_path, heading, values), kind=kind)
        assert result.volume == approx(used.sum())
    assert [event["event"] for event in result.to_dict()["events"]] == ["rollover"]


def test_a_register_is_never_summed_blindly(tmp_path):
    path = write(tmp_path, "counter (m3)", range(100, 200))
    with pytest.raises(InputError, match="look like 'register'"):
        meterbook.totalize(path)
    assert "set the option kind to 'register'" in str(meterbook.totalize(path, kind="volume"))


def test_reverse_flow_is_negative_and_mentioned(tmp_path):
    result = meterbook.totalize(write(tmp_path, "flow (m3/h)", [5, 5, -2, 5]))
    assert result.volume == approx(13)
    assert "1 of the readings is negative" in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"random": "2"}, "has no unit"),
        ({"correlated": "1 %"}, "needs a correlation time"),
        ({"correlation_time": "6 h"}, "no error for it"),
        ({"offset": "1 %"}, "cannot be a percentage"),
        ({"resolution": "-1 L/s"}, "negative"),
        ({"kind": "register"}, "a flow rate"),
        ({"gaps": "ignore"}, "gaps"),
        ({"start": "2030-01-01"}, "holds no readings"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        meterbook.totalize(STEADY, **options)


def test_the_command_prints_the_functions_result_as_json():
    done = run(EXAMPLE, "--systematic", "1%", "--timezone", "Europe/Rome", "--json")
    stages = []
    result = meterbook.totalize(
        EXAMPLE, systematic="1%", timezone="Europe/Rome", progress=stages.append
    )
    assert json.loads(done.stdout) == result.to_dict()
    assert [gap["duration"] / 900 for gap in result.gaps] == [12, 220, 2]  # as simulate.py cuts
    assert result.inputs == {"log.csv": hashlib.sha256(EXAMPLE.read_bytes()).hexdigest()}
    assert "Filling 3 gaps" in stages


def test_the_command_refuses_a_mistyped_year_in_one_message(tmp_path):
    path = write(tmp_path, "flow (L/s)", [1] * 100)
    text = path.read_text("utf-8").replace("2024-01-02 05", "2124-01-02 05")
    path.write_text(text, encoding="utf-8")
    done = run(path)
    assert (done.exit_code, done.stdout) == (2, "")
    assert "log.csv" in done.stderr
    assert "2124" in done.stderr


def test_a_small_job_imports_none_of_the_slow_libraries(run_tool):
    code = (
        "import sys, meterbook;"
        "meterbook.totalize(sys.argv[1], timezone='Europe/Rome', random='2%');"
        "print({'scipy', 'statsmodels', 'matplotlib', 'sympy', 'pint'} & set(sys.modules))"
    )
    assert run_tool("python", "-c", code, EXAMPLE).stdout.strip() == "set()"


def test_a_column_may_be_given_by_its_number(tmp_path):
    path = write(tmp_path, "a (m3/h),b (m3/h)", ["1,5", "2,7"])
    assert meterbook.totalize(path, column=3).volume == approx(12)


def test_a_wild_reading_is_counted_with_a_warning(tmp_path):
    path = write(tmp_path, "flow (m3/h)", [10] * 20 + [123_456] + [10] * 3)
    result = meterbook.totalize(path, systematic="1 %")
    assert result.volume == approx(123_686)
    assert "spike from 2024-01-01 20:00" in result.warnings[0]


@pytest.mark.parametrize(("zone", "offset"), [("Europe/Rome", "+02:00"), ("UTC+01:00", "+01:00")])
def test_local_days_keep_summer_time_after_2037(zone, offset):
    """By the EU's rule, Rome is two hours ahead of UTC in July. pytz's tables end in 2037."""
    hours = pd.date_range("2040-07-01", periods=48, freq="h")
    flow = pd.Series(np.repeat([10.0, 20.0], 24), hours)
    result = meterbook.totalize(flow, unit="m3/h", timezone=zone, per="day")
    days = result.to_dict()["periods"]
    assert [day["start"] for day in days] == [f"2040-07-0{day}T00:00:00{offset}" for day in (1, 2)]
    assert [day["volume"] for day in days] == approx([240, 480])
    assert result.flow().index[0].isoformat() == days[0]["start"]


@pytest.mark.parametrize(
    ("job", "file", "options", "table"),
    [
        ("totalize", "log.csv", {"timezone": "Europe/Rome", "per": "day"}, lambda x: x.flow()),
        ("sewer", "SITE.toml", {}, lambda x: x.band),
        ("balance", "NETWORK.toml", {"reconcile": True}, lambda x: pd.DataFrame(x.reconciled)),
    ],
)
def test_the_result_of_each_job_that_totals_survives_pickling(job, file, options, table):
    result = getattr(meterbook, job)(data_path("examples", job, file), **options)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.to_dict(), str(copy)) == (result.to_dict(), str(result))
    assert table(copy).equals(table(result))
