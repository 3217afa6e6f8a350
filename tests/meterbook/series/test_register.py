"""Cumulative registers, made up from known hourly volumes."""

import math

import numpy as np
import pytest
from pytest import approx

from helpers import InputError
from meterbook.series import SHARED, ErrorTerm, total_flow

TIMES = np.datetime64("2024-01-01T00") + np.arange(501)
USED = 10 + 5 * np.sin(np.arange(500) * np.pi / 12) + np.random.default_rng(1).random(500)
COUNT = np.append(0, np.cumsum(USED))


def register(values, *errors, **options):
    return total_flow(TIMES[: len(values)], values, errors, kind="register", **options)


def events(total):
    return [(int(TIMES.searchsorted(time)), name) for time, name in total.events]


def test_the_total_is_the_last_reading_less_the_first():
    total = register(123_456 + COUNT)
    assert (total.volume, total.u, total.readings) == approx((USED.sum(), 0, 501))
    assert total.events == total.warnings == ()


@pytest.mark.parametrize(("top", "options"), [(1e5, {}), (65_536, {"rollover": 65_536})])
def test_a_rollover_is_counted_through_and_reported(top, options):
    total = register((top - COUNT[200] - 3 + COUNT) % top, **options)
    assert total.volume == approx(USED.sum())
    assert events(total) == [(201, "rollover")]
    assert "1 rollover" in total.warnings[0]


def test_a_rollover_is_at_a_power_of_ten_of_the_registers_own_unit():
    gallon = 0.003785411784
    total = register((999_000 + COUNT) % 1e6 * gallon, register_unit=gallon)
    assert total.volume == approx(USED.sum() * gallon)


@pytest.mark.parametrize("new", [0, 20_000])
def test_a_reset_or_a_new_meter_leaves_one_step_unknown(new):
    values = np.append(43_000 + COUNT[:300], new + COUNT[300:] - COUNT[300])
    total = register(values)
    assert events(total) == [(300, "reset")]
    assert total.measured_volume == approx(USED.sum() - USED[299])
    assert total.interval[0] < USED.sum() < total.interval[1] < USED.sum() + 3
    with pytest.raises(InputError, match="1 gap"):
        register(values, gaps="refuse")


def test_a_backward_step_counts_as_negative_and_is_reported():
    values = 5000 + COUNT
    values[100:] -= USED[99] + 2
    total = register(values)
    assert total.volume == approx(values[-1] - values[0])
    assert events(total) == [(100, "backward step")]


@pytest.mark.parametrize("false", [0, 9e6])
def test_a_false_reading_is_left_out_and_reported(false):
    values = 5000 + COUNT
    values[100] = false
    total = register(values)
    assert total.volume == approx(USED.sum())
    assert events(total) == [(100, "false reading")]


def test_a_jump_forward_is_reported():
    values = COUNT + 1e5 * (np.arange(501) >= 77)
    total = register(values)
    assert events(total) == [(77, "forward jump")]
    assert [(x.start, x.end, x.kind) for x in total.suspect] == [(TIMES[76], TIMES[77], "spike")]
    assert register(values, exclude=[TIMES[76:78]]).suspect == ()


def test_the_volume_across_a_gap_is_known_though_its_share_of_each_day_is_not():
    values = COUNT.copy()
    values[40:60] = np.nan
    total = register(values, per="day", gaps="refuse")
    assert (total.volume, total.u, total.filled_volume) == approx((USED.sum(), 0, 0))
    assert total.gaps.treatment == ("known",)
    assert total.gaps.volume == approx([USED[39:60].sum()])
    assert sum(day.volume for day in total.periods) == approx(total.volume)
    day = total.periods[1]
    assert day.interval[0] < USED[24:48].sum() < day.interval[1]


def test_reading_errors_count_at_the_two_ends_alone():
    scale = ErrorTerm("scale", relative=0.01, correlation_time=SHARED)
    total = register(COUNT, ErrorTerm("digit", volume=0.3), scale)
    assert total.budget["digit"] == approx(0.3 * math.sqrt(2))
    assert total.budget["scale"] == approx(0.01 * USED.sum())


@pytest.mark.parametrize(
    ("values", "volume", "event"),
    [
        ([99_970, 99_980, 99_990, 0, 10], 40, "rollover"),
        ([99_985, 99_995, 5], 20, "rollover"),
        ([500, 510, 520, 519, 530], 30, "backward step"),
        ([500, 510, 520, 3, 13, 23], 50, "reset"),
    ],
)
def test_a_handful_of_readings_is_enough(values, volume, event):
    total = register(values)
    assert total.volume == approx(volume)
    assert [name for _, name in total.events] == [event]


def test_a_reading_above_the_stated_rollover_is_refused():
    with pytest.raises(InputError, match="more than the rollover"):
        register(COUNT, rollover=1000)


def test_reverse_flow_can_roll_a_register_back_through_zero():
    total = register(np.array([20.0, 10, 0, 9990, 9980]))
    assert total.volume == approx(-40)
    assert (3, "rollover") in events(total)


def test_a_burst_from_near_zero_is_not_a_rollover_backwards():
    assert register(np.array([0.0, 1, 2, 99, 100, 101])).volume == approx(101)
