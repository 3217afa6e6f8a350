"""Event logs. The right volumes are sums over the simulated events themselves."""

import numpy as np
import pytest
from pytest import approx

from helpers import InputError
from meterbook.series import total_flow

START = np.datetime64("2025-05-13T00:00:00")


def at(seconds):
    return START + (1000 * np.asarray(seconds)).astype("timedelta64[ms]")


def draws(step=10, count=12):
    """A simulated flow, one value a step, with a draw of 15 steps now and then."""
    rng, flow = np.random.default_rng(1), np.zeros(20_000)
    for first in 1500 * np.arange(count) + rng.integers(0, 1000, count):
        flow[first : first + 15] = rng.uniform(1, 2, 15)
    return step * np.arange(len(flow)), flow


def test_rows_written_on_change():
    t, flow = draws()
    rows = np.diff(flow, prepend=1) != 0
    total = total_flow(at(t[rows]), flow[rows], silence="unchanged", per="day")
    assert (total.volume, total.u, len(total.gaps)) == (approx(10 * flow.sum()), 0, 0)
    days = [10 * flow[t // 86400 == day].sum() for day in range(len(total.periods))]
    assert [day.volume for day in total.periods] == approx(days)
    assert [day.u for day in total.periods] == [0] * len(days)
    with pytest.raises(InputError, match=rf"--silence.*'unchanged'.*{10 * flow.sum():,.6g}"):
        total_flow(at(t[rows]), flow[rows])
    assert len(total_flow(at(t[rows]), flow[rows], silence="gap").gaps) > 10


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("heartbeat", [300, 10**9])
def test_bursts_with_or_without_a_heartbeat(heartbeat, stamp):
    t, flow = draws(step=1)
    rows = (flow > 0) | (t % heartbeat == 7)
    total = total_flow(at(t[rows]), flow[rows], silence="zero", stamp=stamp)
    assert (total.volume, total.missing_time, total.warnings) == (approx(flow.sum()), 0, ())
    assert total.u < 0.03 * total.volume
    times, drawn = total.flow()
    assert np.diff(times, append=total.end) / np.timedelta64(1, "s") @ drawn == approx(flow.sum())
    try:
        said = " ".join(total_flow(at(t[rows]), flow[rows], stamp=stamp).warnings)
    except InputError as error:
        said = str(error)
    assert f"'zero' if nothing flows then ({flow.sum():,.6g} m³)" in said


def test_a_list_of_events_over_a_longer_period():
    rng = np.random.default_rng(2)
    t, volumes = np.sort(rng.uniform(0, 5 * 86400, 60)), rng.uniform(1, 9, 60)
    period = {"start": at(-86400), "end": at(7 * 86400), "per": "day"}
    total = total_flow(at(t), volumes, kind="volume", silence="zero", **period)
    by_day = np.bincount((t // 86400).astype(int) + 1, volumes, 8)
    assert [day.volume for day in total.periods] == approx(by_day)
    assert (total.readings, len(total.gaps)) == (60, 0)
    assert "logger was running" in total.warnings[0]
    said = " ".join(total_flow(at(t), volumes, kind="volume").warnings)
    assert f"({volumes.sum():,.6g} m³)" in said


def test_a_coarse_reading_written_on_change_is_warned_of():
    flow = np.round(5 + 3 * np.sin(np.arange(3000) / 200), 1)
    rows = np.flatnonzero(np.diff(flow, prepend=0))
    assert "'unchanged'" in " ".join(total_flow(at(60 * rows), flow[rows]).warnings)
    total = total_flow(at(60 * rows), flow[rows], silence="unchanged", end=at(60 * 3000))
    assert total.volume == approx(60 * flow.sum())


def test_a_blank_and_a_lost_heartbeat_are_still_gaps():
    t, flow = [0, 60, 200, 500, 9000, 9100], [1, 2, np.nan, 3, 4, 0]
    total = total_flow(at(t), flow, silence="unchanged", max_step=600, gaps="skip")
    assert (total.volume, total.missing_time) == (60 + 2 * 140 + 3 * 600 + 400, 300 + 7900)


def test_a_regular_log_of_a_pump_with_gaps_is_no_event_log():
    t, flow = draws()
    rows = np.random.default_rng(3).random(len(t)) > 0.02
    assert "silence" not in " ".join(total_flow(at(t[rows]), flow[rows]).warnings)


@pytest.mark.parametrize(
    "options",
    [
        {"silence": "none"},
        {"silence": "zero", "rule": "trapezoid"},
        {"silence": "unchanged", "kind": "volume"},
    ],
)
def test_a_silence_that_cannot_apply_is_refused(options):
    with pytest.raises(InputError, match="silence"):
        total_flow(at([0, 1, 5]), [1, 2, 3], **options)
