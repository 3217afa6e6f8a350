"""Filled gaps, against volumes that were measured and then hidden from the fill.

The tests marked ``release`` are the full coverage experiment. ``pytest -s`` prints its figures.
"""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from helpers import InputError
from meterbook.files import Column, read_log
from meterbook.publishing import district_inflows
from meterbook.series import total_flow

TIMES = np.datetime64("2024-01-01T00") + np.arange(24 * 70)
DAILY = 2 + np.sin(np.arange(len(TIMES)) * np.pi / 12)
NOISY = DAILY + np.random.default_rng(1).normal(0, 0.05, len(TIMES))
SEED = 77


def without(flow, *parts):
    flow = flow.copy()
    for part in parts:
        flow[part] = np.nan
    return flow


def test_a_daily_and_weekly_pattern_is_filled_exactly():
    weekly = DAILY * np.where(np.arange(len(TIMES)) // 24 % 7 >= 5, 0.5, 1)
    hidden = slice(24 * 33 + 5, 24 * 33 + 15)
    total = total_flow(TIMES, without(weekly, hidden))
    assert total.filled_volume == approx(3600 * weekly[hidden].sum(), rel=0.002)


def test_a_trend_without_a_pattern_is_bridged():
    ramp = np.linspace(1, 9, len(TIMES))
    total = total_flow(TIMES, without(ramp, slice(800, 830)))
    assert total.volume == approx(3600 * ramp.sum())


def test_skip_gives_the_measured_part_and_says_so_and_refuse_refuses():
    flow = without(NOISY, slice(0, 2), slice(100, 105))
    total = total_flow(TIMES, flow, gaps="skip", start=TIMES[0])
    assert (total.volume, total.filled_volume) == approx((3600 * np.nansum(flow), 0))
    assert total.gaps.treatment == ("skipped", "skipped")
    assert total.gaps.end.tolist() == TIMES[[2, 105]].astype("datetime64[us]").tolist()
    assert "measured part alone" in total.warnings[0]
    with pytest.raises(InputError, match="2 gaps, 7 h in all, the first from 2024-01-01 00:00"):
        total_flow(TIMES, flow, gaps="refuse", start=TIMES[0])


def test_readings_outside_the_period_inform_the_fill():
    flow = without(NOISY, slice(800, 812))
    inside = total_flow(TIMES, flow, start=TIMES[800], end=TIMES[812])
    assert (inside.readings, inside.gaps.treatment) == (0, ("filled",))
    assert inside.volume == approx(total_flow(TIMES, flow).filled_volume)


def test_a_short_record_is_conservative_and_says_so():
    total = total_flow(TIMES[:30], without(NOISY[:30], slice(8, 20)))
    assert total.gaps.treatment == ("bounded",)
    assert 1.96 * total.budget["gaps"] >= total.filled_volume > 0
    assert any("too little data" in warning for warning in total.warnings)


def test_a_time_of_day_that_is_never_measured_is_not_taken_as_learnt():
    nights = np.arange(len(TIMES)) % 24 // 6 == 3
    total = total_flow(TIMES, without(NOISY, nights), averaged=True)
    assert set(total.gaps.treatment) == {"bounded"}
    assert total.interval[0] < 3600 * NOISY.sum() < total.interval[1]


def test_a_flow_that_never_reverses_is_not_filled_with_reverse_flow():
    pump = np.maximum(NOISY - 2.5, 0)
    total = total_flow(TIMES, without(pump, slice(12, None, 41), slice(800, 900)), per="day")
    assert min(total.gaps.volume.min(), *(day.filled_volume for day in total.periods)) >= 0


def hide(series, length, count, rng):
    """Hide measured stretches, and return each one's true volume, its fill and the fill's u."""
    flow, times = series.to_numpy(), series.index.tz_convert(None).to_numpy()
    free = np.convolve(np.isnan(flow), np.ones(length + 2), "valid") == 0
    starts = []
    while len(starts) < count and free.any():
        first = rng.choice(np.flatnonzero(free))
        free[max(first - length, 0) : first + length + 1] = False
        starts.append(first + 1)
    rows = np.sort(starts)[:, None] + np.arange(length)
    total = total_flow(times, without(flow, rows), averaged=True, timezone=series.index.tz)
    ours = total.gaps.start.searchsorted(times[rows[:, 0]])
    step = (times[1] - times[0]) / np.timedelta64(1, "s")
    return np.array([step * flow[rows].sum(axis=1), total.gaps.volume[ours], total.gaps.u[ours]])


def hide_in_one_total(series, window, length, count, rng):
    """Hide stretches of a complete window, and return the true sum, the filled sum and its u."""
    complete = series.notna().rolling(window).sum().to_numpy() == window
    end = rng.choice(np.flatnonzero(complete)) + 1
    part = series.iloc[end - window : end]
    flow, times = part.to_numpy(), part.index.tz_convert(None).to_numpy()
    rows = np.unique(rng.integers(window - length, size=(count, 1)) + np.arange(length))
    options = {"averaged": True, "start": times[0], "timezone": part.index.tz}
    total = total_flow(times, without(flow, rows), **options)
    step = (times[1] - times[0]) / np.timedelta64(1, "s")
    return np.array([[step * flow[rows].sum()], [total.filled_volume], [total.u]])


def score(name, trials):
    """Return the coverage and the median half-width, both in per cent."""
    true, filled, u = np.hstack(trials)
    coverage, width = 100 * np.mean(np.abs(filled - true) <= 1.96 * u), np.median(196 * u / true)
    print(f"\n{name}: {len(true)} trials, {coverage:.1f} % covered, half-width {width:.2f} %")
    return coverage, width


@pytest.fixture(scope="module")
def districts():
    return [flow / 1000 for _, flow in district_inflows().items()]


@pytest.fixture(scope="module")
def others(field_data):
    def read(name, column, unit):
        log = read_log(field_data / name, {"flow": Column(column, "m3/s", unit)})
        return pd.Series(log.values["flow"], log.times).asfreq("15min").tz_localize("UTC")

    return {
        "sewer": read("sewer-monitor.csv", "Flow_mgd", None),
        "river": read("usgs-03287500.txt", "02_00060", "cfs"),
    }


def full(*values):
    return pytest.param(*values, marks=pytest.mark.release)


@pytest.mark.parametrize(
    ("hours", "count", "rounds", "widest"),
    [
        (3, 100, 2, 8.2),
        full(24, 25, 2, 5.9),
        full(168, 6, 4, 5.2),
        full(3, 50, 20, 8.2),
        full(24, 10, 30, 5.9),
        full(168, 3, 50, 5.2),
    ],
)
def test_intervals_hold_and_are_narrow_in_ten_districts(districts, hours, count, rounds, widest):
    rng = np.random.default_rng([SEED, hours, rounds])
    trials = [hide(flow, hours, count, rng) for flow in districts * rounds]
    coverage, width = score(f"Districts, {hours} h", trials)
    assert 92 <= coverage <= 98
    assert width <= widest
    true, filled, u = np.moveaxis(np.reshape(trials, (rounds, len(districts), 3, -1)), 2, 0)
    print(f"The worst district: {np.mean(abs(filled - true) <= 1.96 * u, axis=(0, 2)).min():.1%}")


@pytest.mark.parametrize(
    ("window", "hours", "count", "totals"),
    [
        full(720, 12, 8, 300),
        full(720, 3, 10, 1000),
        full(720, 1, 150, 1000),
        full(720, 24, 5, 1000),
    ],
)
def test_intervals_hold_for_several_gaps_in_one_total(districts, window, hours, count, totals):
    rng = np.random.default_rng([SEED, hours])
    usable = [flow for flow in districts if flow.notna().rolling(window).sum().max() == window]
    trials = [
        hide_in_one_total(usable[i % len(usable)], window, hours, count, rng) for i in range(totals)
    ]
    assert 92 <= score(f"Districts, {count} × {hours} h in one total", trials)[0] <= 98


@pytest.mark.parametrize(("window", "hours"), [(12, 6), (24, 3), (72, 3), (72, 24), (240, 24)])
def test_intervals_hold_in_short_records(districts, window, hours):
    rng = np.random.default_rng([SEED, window, hours])
    trials = [hide_in_one_total(flow, window, hours, 1, rng) for flow in districts * 10]
    assert score(f"Districts, {hours} h of {window} h", trials)[0] >= 92


@pytest.mark.parametrize("kind", ["sewer", "river"])
@pytest.mark.parametrize(
    ("hours", "count", "rounds"), [full(3, 15, 40), full(24, 2, 400), full(168, 1, 200)]
)
def test_intervals_hold_in_a_sewer_and_a_river(others, kind, hours, count, rounds):
    rng = np.random.default_rng([SEED, hours])
    trials = [hide(others[kind], 4 * hours, count, rng) for _ in range(rounds)]
    # Ten weeks of record say little about the error of a week, so that interval is cautious.
    assert 92 <= score(f"{kind}, {hours} h", trials)[0] <= (100 if hours == 168 else 98)


@pytest.mark.release
@pytest.mark.parametrize("kind", ["sewer", "river"])
def test_intervals_hold_for_several_gaps_in_a_sewer_and_a_river(others, kind):
    rng = np.random.default_rng(SEED)
    trials = [hide_in_one_total(others[kind], 2880, 12, 10, rng) for _ in range(600)]
    assert score(f"{kind}, 10 × 3 h in one total", trials)[0] >= 92


def hide_daily(series, share, rng, window=24 * 120):
    """Hide the same 3 to 8 hours on a share of the days in a spell of 20 to 90, out of 120."""
    first = rng.integers(len(series) - window)
    part = series.iloc[first : first + window]
    flow, times = part.to_numpy(), part.index.tz_convert(None).to_numpy()
    days = rng.integers(20, 91)
    spell = rng.integers(121 - days) + np.flatnonzero(rng.random(days) < share)
    since_hour = part.index.tz_localize(None) - pd.Timedelta(hours=rng.integers(24))
    day = (since_hour.normalize() - since_hour.normalize()[0]).days
    rows = np.isin(day, spell) & (since_hour.hour < rng.integers(3, 9))
    options = {"averaged": True, "start": times[0], "timezone": part.index.tz}
    total = total_flow(times, without(flow, rows), **options)
    return np.array([[3600 * flow[rows].sum()], [total.filled_volume], [total.u]])


@pytest.mark.parametrize(("share", "rounds"), [(1, 5), full(1, 60), full(0.7, 60), full(0.4, 60)])
def test_intervals_hold_for_gaps_that_recur_each_day(districts, share, rounds):
    rng = np.random.default_rng([SEED, rounds, round(100 * share)])
    # The records' own gaps are bridged, so that the truth is known.
    complete = [flow.loc["2021-07":].interpolate().dropna() for flow in districts]
    trials = [hide_daily(flow, share, rng) for flow in complete * rounds]
    coverage, width = score(f"Districts, the same hours on {share:.0%} of days", trials)
    assert coverage >= 92
    assert width <= 25  # a bound would be 100 % at least


def minutes(kind, rng, count=14 * 1440):
    """Simulate two weeks of one-minute readings."""
    daily = 20 + 8 * np.sin(2 * np.pi * np.arange(count) / 1440)
    wander = np.convolve(rng.normal(0, 0.02, count), 0.98 ** np.arange(300))[:count]
    running = np.cumsum(rng.random(count) < 1 / 15) % 2
    flow = {
        "noisy": daily + rng.normal(0, 0.5, count),
        "wandering": daily * np.exp(wander),
        "switching": 5 + running * rng.normal(20, 0.5, count),
    }[kind]
    return pd.Series(flow / 1000, pd.date_range("2024-01-01", periods=count, freq="min", tz="UTC"))


@pytest.mark.parametrize("kind", ["noisy", "wandering", "switching"])
@pytest.mark.parametrize("length", [1, 5])
def test_intervals_hold_for_very_short_gaps(kind, length):
    rng = np.random.default_rng([SEED, length])
    trials = [hide(minutes(kind, rng), length, 200, rng) for _ in range(15)]
    assert 92 <= score(f"{kind}, {length} min", trials)[0] <= 98


@pytest.mark.release
@pytest.mark.parametrize("kind", ["noisy", "wandering", "switching"])
def test_intervals_hold_for_many_very_short_gaps_in_one_total(kind):
    rng = np.random.default_rng(SEED)
    trials = [hide_in_one_total(minutes(kind, rng), 20_000, 1, 200, rng) for _ in range(600)]
    coverage, width = score(f"{kind}, 200 × 1 min in one total", trials)
    assert coverage >= 92
    # A switching flow misses the upper target, as docs/performance.md says, so its width is held.
    assert width <= 10 if kind == "switching" else coverage <= 98


@pytest.mark.release
@pytest.mark.parametrize("kind", ["sewer", "river"])
def test_intervals_hold_for_single_readings_of_a_sewer_and_a_river(others, kind):
    rng = np.random.default_rng([SEED, 1])
    each = [hide(others[kind], 1, 70, rng) for _ in range(60)]
    sums = [hide_in_one_total(others[kind], 2880, 1, 30, rng) for _ in range(600)]
    coverages = score(f"{kind}, 15 min", each)[0], score(f"{kind}, 30 × 15 min", sums)[0]
    assert all(92 <= coverage <= 98 for coverage in coverages)


def test_very_short_gaps_alone_are_bridged_without_a_pattern(monkeypatch):
    monkeypatch.delattr("meterbook.series._gaps.prepare")
    series = minutes("noisy", np.random.default_rng(SEED))
    flow, times = series.to_numpy(), series.index.tz_convert(None).to_numpy()
    total = total_flow(times, without(flow, 500, slice(1438, 1442)), per="day")
    assert total.gaps.volume == approx(
        [30 * flow[[499, 501]].sum(), 120 * flow[[1437, 1442]].sum()]
    )
    assert sum(day.volume for day in total.periods) == approx(total.volume)


def test_a_very_short_gap_that_hides_the_same_event_each_day_is_not_bridged():
    series = minutes("noisy", np.random.default_rng(SEED))
    flow, times = series.to_numpy().copy(), series.index.tz_convert(None).to_numpy()
    flushes = np.arange(180, len(flow), 1440)
    flow[flushes] += 0.02
    total = total_flow(times, without(flow, flushes[:9]), averaged=True)
    assert total.interval[0] < 60 * flow.sum() < total.interval[1]


@pytest.mark.parametrize("whole_days", [0, 30])
def test_a_missing_night_is_no_less_certain_than_a_missing_day_that_holds_one(whole_days):
    hour = np.arange(len(TIMES))
    nights = (hour % 24 < 6) & (hour >= 24 * whole_days)
    gaps = total_flow(TIMES, without(NOISY, nights, slice(24 * 50 + 12, 24 * 51 + 12))).gaps
    day = (gaps.end - gaps.start).argmax()
    assert gaps.u[day] > gaps.u[day - 1]
