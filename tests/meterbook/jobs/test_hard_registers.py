"""Made-up logs of registers, draws and sewers that mislead.

The right values are differences and sums of their rows, or those of the record before its fault.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import meterbook
from helpers import InputError
from meterbook.series import stuck_reversed, total_flow

LOGS = Path(__file__).parents[2] / "hard-inputs" / "logs"
HOURS = np.datetime64("2024-01-01T00") + np.arange(480)


def totalize(name, **options):
    return meterbook.totalize(LOGS / name, **options)


@pytest.mark.parametrize(
    ("name", "volume", "event", "suspect"),
    [
        ("register-dips-and-recovers.csv", 2.946, "false reading", "keep"),
        ("stall-then-catch-up.csv", 854.647, "late update", "gap"),
        ("daily-counter.csv", 25.177, "daily restart", "keep"),
    ],
)
def test_a_register_that_is_followed_loses_nothing_and_counts_nothing_twice(
    name, volume, event, suspect
):
    result = totalize(name, kind="register", suspect=suspect)
    assert (result.volume, result.missing_time) == (approx(volume), 0)
    assert {row["event"] for row in result.events} == {event}


@pytest.mark.parametrize("share", [0.02, 0.2, 0.6])
@pytest.mark.parametrize("moving", [0.01, 0.3, 1])
@pytest.mark.parametrize("garbage", [[0], [0, 65_535], [0, 12, 700, 4e6]])
def test_any_share_of_false_readings_leaves_the_last_less_the_first(share, moving, garbage):
    rng = np.random.default_rng(3)
    index = 1234 + np.cumsum(rng.exponential(0.01, 480) * (rng.random(480) < moving)).round(3)
    truth = index[-1] - index[0]
    false = np.flatnonzero(rng.random(470) < share) + 5
    index[false] = rng.choice(garbage, len(false))
    assert total_flow(HOURS, index, kind="register").volume == approx(truth)


def test_a_stall_that_is_only_partly_made_up_for_stays_suspect():
    flow = np.random.default_rng(3).normal(10, 1, 480)
    truth = flow[1:].sum()
    flow[200:260] = 0
    flow[260] = 150
    total = total_flow(HOURS, np.cumsum(flow), kind="register", suspect="gap")
    assert [x.kind for x in total.suspect] == ["standstill"]
    assert total.interval[0] < truth < total.interval[1]


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_a_daily_counter_has_no_gap_at_local_midnight(stamp):
    used = np.random.default_rng(3).uniform(1, 2, (20, 24))
    first = "2024-01-01 00:00" if stamp == "start" else "2024-01-01 01:00"
    hours = pd.date_range(first, periods=480, freq="h", tz="Asia/Kolkata")
    result = meterbook.totalize(
        pd.Series(used.cumsum(1).ravel(), hours), unit="m3", kind="register"
    )
    assert (result.volume, result.gaps) == (approx(used.sum() - used[0, 0]), [])


def test_a_fall_that_stays_is_named_with_its_size():
    result = totalize("meter-swap-nearby.csv", kind="register")
    assert (result.measured_volume, result.volume) == approx((10, 11))
    assert "falls by 4 m³ and does not come back" in " ".join(result.warnings)


def test_readings_that_were_too_high_can_be_deleted_as_advised():
    index = 500 + np.arange(30.0)
    index[10:20] += np.arange(1, 11) / 2
    assert "delete them" in total_flow(HOURS[:30], index, kind="register").warnings[0]
    index[10:20] = np.nan
    assert total_flow(HOURS[:30], index, kind="register").volume == approx(29)


def test_volumes_that_share_a_time_are_added_when_asked_and_never_dropped_quietly():
    options = {"kind": "volume", "silence": "zero"}
    with pytest.raises(InputError, match=r"--duplicates sum.*first, last or mean"):
        totalize("two-draws-one-minute.csv", **options)
    assert totalize("two-draws-one-minute.csv", duplicates="sum", **options).volume == approx(0.2)
    dropped = totalize("two-draws-one-minute.csv", duplicates="first", **options)
    assert "kept the first" in " ".join(dropped.warnings)
    with pytest.raises(InputError, match="not rates or a register"):
        totalize("two-draws-one-minute.csv", kind="register", duplicates="sum")


def test_a_repeated_volume_is_warned_of(tmp_path):
    path = tmp_path / "draws.csv"
    path.write_text("time,V (L)\n2025-06-02 07:10,60\n2025-06-02 07:10,60\n2025-06-02 07:11,10\n")
    assert "--duplicates sum" in " ".join(meterbook.totalize(path, kind="volume").warnings)
    assert meterbook.totalize(path, kind="volume", duplicates="sum").volume == approx(0.13)


def test_no_stated_error_is_never_shown_as_no_error():
    for by in ("meter", None):
        where = None if by else "meter=A"
        text = str(totalize("same-warning-per-group.csv", kind="register", by=by, where=where))
        assert "no stated uncertainty" in text.splitlines()[0]
        assert "±" not in text


def test_groups_come_before_their_warnings_which_are_merged():
    result = totalize("same-warning-per-group.csv", kind="register", by="meter", systematic="1 %")
    assert sum("skip or repeat an hour" in text for text in result.warnings) == 1
    assert "line 14" in result.groups["B"].warnings[0]
    assert str(result).index("Volume, m³") < str(result).index("Warning")


def test_a_smooth_low_flow_is_left_alone_and_lone_spikes_are_named():
    assert totalize("river-low-flow.csv").suspect == []
    assert [row["kind"] for row in totalize("modest-spikes.csv").suspect] == ["spike"] * 3


def test_stray_velocities_of_a_dead_sensor_do_not_widen_the_interval():
    result = meterbook.sewer(LOGS / "sewer-dead-velocity.toml")
    assert 67_866 / 2 < result.interval[0] < 67_866 < result.interval[1]
    assert result.counts["stray_velocity"] == 3
    assert "3 lone velocity readings" in " ".join(result.warnings)


def test_a_velocity_stuck_below_zero_is_suspect():
    kept = meterbook.sewer(LOGS / "sewer-reversed.toml")
    assert kept.warnings[0].startswith("Suspect readings: reversed velocity")
    low, high = meterbook.sewer(LOGS / "sewer-reversed.toml", suspect="gap").interval
    assert 0 < low < 20_871 < high


def test_a_tide_or_a_backwater_is_not():
    hours = np.arange(0, 96, 0.25)
    depth = np.full(len(hours), 0.3)
    assert not list(stuck_reversed(3600 * hours, depth, np.sin(hours / 2) + 0.2))
    storm = np.abs(hours - 40) < 3
    velocity = np.where(storm, -0.2, 0.5)
    assert not list(stuck_reversed(3600 * hours, depth + storm, velocity))
    assert list(stuck_reversed(3600 * hours, depth, velocity))
