"""Made-up logs that invite a confident wrong total. Their right values are plain sums of rows."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import meterbook
from helpers import InputError
from meterbook.publishing import data_path

HARD = Path(__file__).parents[2] / "hard-inputs"


@pytest.mark.parametrize(
    ("name", "silence", "volume"),
    [("change-of-state", "unchanged", 0.171117), ("bursts-with-heartbeat", "zero", 0.009969)],
)
def test_an_event_log_is_refused_with_its_total_or_totalled(name, silence, volume):
    with pytest.raises(InputError, match=rf"--silence.*'{silence}'[^(]*\({volume} m³"):
        meterbook.totalize(HARD / f"{name}.csv")
    result = meterbook.totalize(HARD / f"{name}.csv", silence=silence)
    assert (result.volume, result.gaps, result.suspect) == (approx(volume, rel=1e-5), [], [])


def test_a_frozen_day_is_named_straight_after_the_answer():
    kept = meterbook.totalize(HARD / "frozen-value.csv", systematic="1 %")
    filled = meterbook.totalize(HARD / "frozen-value.csv", systematic="1 %", suspect="gap")
    [stretch] = kept.to_dict()["suspect"]
    assert list(stretch) == ["start", "end", "kind", "volume"]
    assert kept.volume == approx(2105, abs=0.5)
    assert filled.interval[0] < 1902 < filled.interval[1]
    assert str(kept).split("\n\n")[1].startswith("Warning: Suspect readings: flat line")
    by_hand = f"{stretch['start']}/{stretch['end']}"
    assert meterbook.totalize(HARD / "frozen-value.csv", exclude=by_hand).volume == filled.volume


def test_what_was_measured_is_not_rounded_away():
    result = meterbook.totalize(HARD / "measured-rounds-to-zero.csv")
    assert str(result).startswith("Most of the period")
    assert "Measured: 86.4" in str(result)
    assert result.interval[0] >= 86.4 - 1.96 * result.budget["sampling"] - 1e-9


def test_each_meter_of_a_table_is_totalled_and_summed():
    path = HARD / "long-form-three-registers.csv"
    register = pd.read_csv(path).groupby("user key")["register (L)"]
    right = (register.last() - register.first()) / 1000
    result = meterbook.totalize(path, kind="register", by="user key", systematic="1 %", per="day")
    keys = result.to_dict()
    assert {name: group["volume"] for name, group in keys["groups"].items()} == approx(dict(right))
    assert (keys["volume"], keys["u"]) == approx((1.685, 0.01 * np.linalg.norm(right)))
    assert sum(day["volume"] for day in keys["periods"]) == approx(1.685)
    assert "its u is 0.017 m³" in result.warnings[-1]  # 1 % of the sum
    assert all(name in str(result) for name in right.index)


def test_a_group_that_cannot_be_totalled_is_named_and_does_not_stop_the_rest(tmp_path):
    rows = "".join(f"2024-01-01 {h:02d}:00,{name},10\n" for name in "ab" for h in range(24))
    (tmp_path / "log.csv").write_text(f"time,id,flow (m3/h)\n{rows}2024-01-01 00:00,c,1\n")
    result = meterbook.totalize(tmp_path / "log.csv", by="id")
    assert (result.volume, result.groups["c"]) == (approx(480), None)
    assert str(result).startswith("2 of 3 groups totalled")
    assert any(text.startswith("Group 'c': Left out of the sum") for text in result.warnings)


def test_the_command_takes_several_files_in_any_order(run_tool):
    for files in (["month-b.csv", "month-a.csv"], ["month-?.csv"]):
        result = json.loads(run_tool("meterbook", "totalize", *files, "--json", cwd=HARD).stdout)
        assert (result["volume"], len(result["inputs"])) == (approx(962.8, abs=0.05), 2)


def test_a_code_page_without_a_minus_sign_gets_a_hyphen(run_tool):
    network = data_path("examples", "balance", "NETWORK.toml")
    run = run_tool(
        "meterbook", "balance", network, "--reconcile", env={"PYTHONIOENCODING": "ascii"}
    )
    assert "−" in str(meterbook.balance(network, reconcile=True))
    assert (run.returncode, "\\u" in run.stdout, "\\x" in run.stdout) == (0, False, False)
    assert "chi2" in run.stdout


def test_a_sensor_that_was_taken_out_is_not_counted():
    result = meterbook.sewer(HARD / "sewer-sensor-out.toml")
    assert (result.measured_volume, result.readings) == (approx(7098, abs=0.5), 140)
    assert (result.counts["impossible_depth"], result.dropout_volume) == (24, 0)
    assert "as when a sensor is taken out" in result.warnings[0]


def test_a_sewers_gaps_and_drop_outs_are_told_apart():
    text = str(meterbook.sewer(data_path("examples", "sewer", "SITE.toml")))
    assert "m³ in 6 h. Estimated in drop-outs of the velocity" in text
    assert "m³ in 18 h." in text


@pytest.mark.parametrize("column", ["depth (mm)", "velocity (m/s)"])
def test_one_frozen_sensor_of_a_sewer_is_found_and_can_be_left_out(column, tmp_path):
    log = pd.read_csv(HARD / "sewer-sensor-out.csv")[:140]
    site = tmp_path / "site.toml"
    site.write_text((HARD / "sewer-sensor-out.toml").read_text())
    log.loc[100:123, column] = log.loc[100, column]
    log.to_csv(tmp_path / "sewer-sensor-out.csv", index=False)
    kept, filled = meterbook.sewer(site), meterbook.sewer(site, suspect="gap")
    [stretch] = kept.suspect
    assert stretch["start"] <= pd.Timestamp(log.time[100]) < pd.Timestamp(log.time[123])
    assert stretch["end"] > pd.Timestamp(log.time[123])
    assert filled.measured_volume == approx(kept.volume - stretch["volume"])
    assert filled.interval[0] < 7098 < filled.interval[1]
    assert filled.suspect == kept.suspect
    assert (
        meterbook.sewer(site, exclude=[(stretch["start"], stretch["end"])]).volume == filled.volume
    )


def test_a_balance_screens_its_logs(tmp_path):
    meters = [("in", "outside", "town", "frozen-value"), ("out", "town", "outside", "zero-run")]
    (tmp_path / "net.toml").write_text(
        "".join(
            f'[[meter]]\nname = "{name}"\nfrom = "{a}"\nto = "{b}"\nsystematic = "1 %"\n'
            f'file = "{(HARD / file).as_posix()}.csv"\n{{more}}'
            for name, a, b, file in meters
        ).format(more='suspect = "gap"\n')
    )
    result = meterbook.balance(tmp_path / "net.toml")
    assert [row["suspect"][0]["kind"] for row in result.meters.values()] == [
        "flat line",
        "zero run",
    ]
    assert result.zones["town"]["verdict"] == "inconclusive"  # both logs are of the same flow
