"""Made-up logs whose gaps and silences mislead. The right values are sums of rows, or simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import meterbook
from helpers.flow.sections import Box
from meterbook.series import sewer_flow

LOGS = Path(__file__).parents[2] / "hard-inputs" / "logs"


def test_nightly_gaps_are_learnt_from_the_whole_days():
    result = meterbook.totalize(LOGS / "nightly-gaps.csv")
    low, high = result.interval
    assert low < 2_964_896 < high
    assert result.interval == approx((2_964_896, 2_964_896), rel=0.03)
    assert {gap["treatment"] for gap in result.gaps} == {"filled"}
    assert "day after day" in " ".join(result.warnings)


def test_the_time_before_the_first_rate_is_left_out_and_named():
    result = meterbook.totalize(LOGS / "blank-lead-in-rate.csv")
    assert (result.volume, result.gaps) == (approx(173.3), [])
    assert "set the option start to '2025-01-01 00:00'" in " ".join(result.notes)


@pytest.mark.parametrize(("start", "days"), [("2025-01-01 00:00", 12), ("2025-01-10", 3)])
def test_the_time_before_the_first_rate_is_a_gap_if_the_period_takes_it_in(start, days):
    result = meterbook.totalize(LOGS / "blank-lead-in-rate.csv", start=start)
    assert (result.measured_volume, result.missing_time) == approx((173.3, days * 86400))
    assert "left out" not in " ".join(result.notes)


def test_first_readings_that_are_excluded_or_have_no_flow_are_still_a_gap():
    result = meterbook.totalize(LOGS / "blank-lead-in-rate.csv", exclude="2025-01-13/2025-01-15")
    assert result.missing_time == 2 * 86400
    hours = np.datetime64("2025-01-01T00") + np.arange(48)
    depth = np.where(np.arange(48) < 3, np.nan, 0.5)
    assert sewer_flow(Box(1, 1), depth, 1.0).total(hours).missing_time == 3 * 3600


def test_unchanged_says_what_it_assumes_and_what_the_trapezoid_gives():
    path = LOGS / "unchanged-zero-uncertainty.csv"
    log = pd.read_csv(path, index_col=0, parse_dates=True).iloc[:, 0]
    steps = np.diff(log.index) / np.timedelta64(1, "s")
    trapezoid = steps @ log.rolling(2).mean().dropna()
    for stamp in ("end", "start"):
        result = meterbook.totalize(path, silence="unchanged", stamp=stamp)
        [warning] = [text for text in result.warnings if "trapezoid" in text]
        assert "up to 63 h apart" in warning
        assert f"give {trapezoid:,.0f} m³" in warning
    assert result.volume == approx(486_240)


def test_the_trapezoid_is_for_the_period_and_only_a_note_if_it_agrees():
    flow = pd.Series([100.0, 101.0], pd.to_datetime(["2025-01-01 00:00", "2025-01-01 10:00"]))
    result = meterbook.totalize(flow, unit="m3/h", silence="unchanged", end="2025-01-01 04:00")
    assert "give 400.8 m³" in " ".join(result.notes)
    assert "trapezoid" not in " ".join(result.warnings)


def test_volumes_without_their_idle_steps_are_told_of_silence_zero():
    path = LOGS / "idle-hours-omitted.csv"
    said = " ".join(meterbook.totalize(path, kind="volume").warnings)
    assert "--silence zero" in said
    assert "(1.874 m³)" in said
    result = meterbook.totalize(path, kind="volume", silence="zero")
    assert (result.volume, result.gaps) == (approx(1.874), [])
    lost = meterbook.totalize(path, kind="volume", silence="gap")
    assert "--silence" not in " ".join(lost.warnings)


def test_volumes_that_do_log_their_idle_steps_are_not():
    used = pd.read_csv(LOGS / "idle-hours-omitted.csv", index_col=0, parse_dates=True).iloc[:, 0]
    used.iloc[[10, 30]] = 0
    assert "--silence" not in " ".join(meterbook.totalize(used, unit="L", kind="volume").warnings)


@pytest.fixture
def stopped():
    """A simulated year of hourly flows, in which the meter reads zero for four hours."""
    hours = pd.date_range("2025-01-01", periods=8760, freq="h")
    flow = pd.Series(np.random.default_rng(1).normal(10, 0.5, len(hours)), hours)
    flow.iloc[4000:4004] = 0
    return flow


def test_suspect_readings_that_cannot_move_the_result_are_only_noted(stopped):
    result = meterbook.totalize(stopped, unit="m3/h", systematic="2 %")
    assert [stretch["kind"] for stretch in result.suspect] == ["zero run"]
    assert "Suspect" not in " ".join(result.warnings)
    assert "Suspect readings: zero run" in " ".join(result.notes)


@pytest.mark.parametrize("options", [{"systematic": "0.2 %"}, {"per": "day"}, {"gaps": "skip"}])
def test_the_same_readings_are_warned_of_where_they_may_show(stopped, options):
    result = meterbook.totalize(stopped, unit="m3/h", **{"systematic": "2 %"} | options)
    assert result.warnings[0].startswith("Suspect readings: zero run")
