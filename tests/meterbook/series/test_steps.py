"""Gaps must be told from changes of step, jitter and irregular logging. The logs are made up."""

import tracemalloc

import numpy as np
import pytest
from pytest import approx

from helpers import InputError
from meterbook.series import total_flow

T0 = np.datetime64("2024-01-01T00:00", "ms")


def steady(seconds, **options):
    times = T0 + np.rint(np.asarray(seconds) * 1e3).astype("timedelta64[ms]")
    return total_flow(times, np.ones(len(times)), **{"gaps": "skip"} | options)


@pytest.mark.parametrize(("first", "second"), [(300, 120), (60, 900), (3600, 60)])
@pytest.mark.parametrize("counts", [(100, 100), (10, 500), (500, 10)])
def test_a_change_of_step_is_not_a_gap(first, second, counts):
    steps = np.repeat([first, second], counts)
    total = steady(np.cumsum(steps) - steps)
    assert (total.volume, len(total.gaps)) == (steps.sum(), 0)
    assert "The step changes" in total.notes[0]


def test_a_missing_row_is_found_on_either_side_of_a_change_of_step():
    t = np.append(np.arange(0, 6000, 60), np.arange(6000, 96_000, 900))
    total = steady(np.delete(t, [50, 150]))
    assert (total.gaps.end - total.gaps.start).astype("timedelta64[s]").astype(int).tolist() == [
        60,
        900,
    ]


@pytest.mark.parametrize("share", [0.01, 0.1, 0.3])
@pytest.mark.parametrize("jitter", [0, 3])
def test_missing_rows_are_counted_exactly(share, jitter):
    rng = np.random.default_rng(1)
    keep = rng.random(5000) > share
    keep[[0, -1]] = True
    t = 60 * np.arange(5000) + rng.uniform(-jitter, jitter, 5000)
    total = steady(t[keep])
    assert len(total.gaps) == np.sum(np.diff(keep.astype(int)) == -1)
    assert total.missing_time == approx(60 * np.sum(~keep), rel=0.01 if jitter else 1e-12)


def test_missing_rows_and_missing_values_are_the_same_gap():
    times = T0 + np.arange(600) * np.timedelta64(1, "h")
    flow = 2 + np.sin(np.arange(600) * np.pi / 12) + np.random.default_rng(2).random(600)
    flow[[50, *range(300, 320)]] = np.nan
    known = ~np.isnan(flow)
    blank, absent = total_flow(times, flow), total_flow(times[known], flow[known])
    assert (blank.volume, blank.u, len(blank.gaps)) == approx((absent.volume, absent.u, 2))


def test_irregular_logging_has_no_gaps_until_the_logger_stops():
    steps = np.random.default_rng(3).exponential(60, 2000) + 1
    assert len(steady(np.cumsum(steps)).gaps) == 0
    steps[1000] = 86_400
    assert steady(np.cumsum(steps)).missing_time == approx(86_400, abs=300)
    assert len(steady(np.cumsum(steps), max_step=90_000).gaps) == 0


def test_calendar_months_are_steps_and_not_gaps():
    months = np.arange("2022-01", "2024-01", dtype="datetime64[M]")
    total = total_flow(months, np.full(24, 5.0), kind="volume")
    assert (total.volume, len(total.gaps)) == (approx(120), 0)


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_a_monthly_volume_stands_for_its_own_month_beside_a_gap_and_at_the_ends(stamp):
    months = np.delete(np.arange("2022-02", "2024-03", dtype="datetime64[M]"), 13)
    times = months + np.timedelta64(int(stamp == "end"), "M")
    options = {"kind": "volume", "stamp": stamp, "per": "month", "gaps": "skip"}
    total = total_flow(times, np.full(24, 5.0), **options)
    assert [month.volume for month in total.periods] == approx([5] * 13 + [0] + [5] * 11)


@pytest.mark.parametrize("years", [-100, 1, 100])
def test_a_mistyped_year_is_refused_without_laying_out_its_steps(years):
    t = np.sort(np.append(np.arange(1000.0), 500 + years * 365 * 86_400))
    tracemalloc.start()
    with pytest.raises(InputError, match="Is a year mistyped"):
        steady(t, gaps="fill")
    skipped = steady(t)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2e6  # a year of one-second steps would take 250 MB
    assert skipped.volume == 1001
    assert any("mistyped" in warning for warning in skipped.warnings)


def test_a_mistyped_year_in_the_period_is_refused():
    with pytest.raises(InputError, match="Is a year mistyped"):
        steady(np.arange(1000), gaps="fill", end=np.datetime64("2204-01-01"))
    with pytest.raises(InputError, match="more than 20,000 days"):
        steady(np.arange(1000), end=np.datetime64("2204-01-01"), per="day")


@pytest.mark.parametrize(("rows", "missing"), [(24, [5, 7, 9, 11]), (10, [2, 5, 7])])
def test_rows_missing_close_together_in_a_short_log_are_gaps(rows, missing):
    total = steady(np.delete(3600 * np.arange(rows), missing))
    assert (len(total.gaps), total.volume) == (len(missing), 3600 * (rows - len(missing)))


@pytest.mark.parametrize("share", [0.45, 0.6])
def test_a_log_that_lacks_half_its_rows_is_not_silently_irregular(share):
    keep = np.random.default_rng(4).random(5000) > share
    t = 60 * np.flatnonzero(keep)
    total = steady(t)
    if share > 0.5:
        assert any("max_step to '1 min'" in warning for warning in total.warnings)
        total = steady(t, max_step=60)
    assert total.volume == 60 * keep.sum()


def test_a_slower_channel_in_a_shared_log_has_a_longer_step_and_keeps_its_real_gaps():
    times = T0 + np.arange(400) * np.timedelta64(15, "m")
    flow = np.where(np.arange(400) % 4, np.nan, 1.0)  # 1 m³/s, read every hour for 100 hours
    whole = total_flow(times, flow, gaps="refuse")
    assert (whole.volume, whole.readings) == (100 * 3600, 100)
    assert "One row in 4" in whole.notes[0]
    flow[200], flow[360:] = np.nan, np.nan
    holed = total_flow(times, flow, gaps="skip")
    assert (holed.volume, len(holed.gaps)) == (89 * 3600, 2)
    assert len(total_flow(times, flow, kind="volume", gaps="skip").gaps) == 89
