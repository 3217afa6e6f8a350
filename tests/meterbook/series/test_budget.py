"""Each term of the budget, against a closed form, a full covariance matrix or a simulation."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from helpers import InputError
from helpers.flow.sections import Box, Circular, Egg, Tabulated
from helpers.flow.volumes import total_volume
from meterbook.series import SHARED, ErrorTerm, SiteError, sewer_flow, total_flow

T0 = np.datetime64("2024-01-01T00:00", "us")
SCALE = ErrorTerm("scale", relative=0.01, correlation_time=SHARED)
NOISE = ErrorTerm("noise", relative=0.02)


def at(seconds):
    return T0 + np.rint(np.asarray(seconds) * 1e6).astype("timedelta64[us]")


def hours(count):
    return at(3600 * np.arange(count))


def test_the_ten_volumes_of_ribeiro_et_al():
    volumes = [58, 63, 62, 57, 79, 61, 52, 57, 69, 76]
    assert total_volume(volumes, random=0.02).u == approx(0.02 * math.sqrt(40_878))
    assert total_volume(volumes, systematic=0.02).u == approx(0.02 * 634)
    series = total_flow(hours(10), volumes, [NOISE, SCALE], kind="volume")
    assert (series.volume, series.u) == approx((634, math.hypot(0.02 * 40_878**0.5, 6.34)))
    assert series.interval == approx((634 - 1.959964 * series.u, 634 + 1.959964 * series.u))


@pytest.mark.parametrize("tau", [0, 30, 900, 1e5, SHARED])
@pytest.mark.parametrize("count", [2, 3, 64, 257])
def test_any_correlation_time_on_irregular_steps_equals_the_full_matrix(tau, count):
    rng = np.random.default_rng(count)
    t = np.cumsum(rng.integers(30, 300, count))
    flow, own = rng.normal(0.5, 1, count), rng.normal(0, 0.1, count)
    term = ErrorTerm("e", relative=0.02, absolute=own, correlation_time=tau)
    total = total_flow(at(t), flow, [term], max_step=300)
    steps = np.append(np.diff(t), t[-1] - t[-2])
    e = (0.02 * flow + own) * steps
    r = np.exp(-np.abs(t[:, None] - t) / tau) if tau else np.eye(count)
    assert total.volume == approx(flow @ steps)
    assert total.budget["e"] == approx(math.sqrt(e @ r @ e))


def test_a_correlation_time_follows_the_closed_form_for_steady_flow():
    n, r = 100_000, math.exp(-1 / 6)
    term = ErrorTerm("e", relative=0.02, correlation_time=6 * 3600)
    total = total_flow(hours(n), np.ones(n), [term])
    pairs = n * (1 + r) / (1 - r) - 2 * r * (1 - r**n) / (1 - r) ** 2
    assert total.u == approx(0.02 * 3600 * math.sqrt(pairs))


@pytest.mark.parametrize("tau", [3 * 3600, 100 * 3600, SHARED])
def test_a_lasting_error_extends_over_a_filled_gap_as_if_it_were_measured(tau):
    flow = np.ones(300)
    terms = [ErrorTerm("e", relative=0.02, absolute=0.01, correlation_time=tau)]
    whole = total_flow(hours(300), flow, terms)
    flow[100:124] = np.nan
    assert total_flow(hours(300), flow, terms).budget["e"] == approx(whole.budget["e"], rel=0.015)


def test_a_shared_error_for_each_reading_follows_the_fill():
    flow = 2 + np.sin(np.arange(500) * np.pi / 12)
    flow[200:210] = np.nan
    own = ErrorTerm("own", absolute=-0.01 * flow, correlation_time=SHARED)
    total = total_flow(hours(500), flow, [own, SCALE])
    assert total.shared == approx({"own": -0.01 * total.volume, "scale": 0.01 * total.volume})


def test_reverse_flow_cancels_a_scale_error_but_not_an_offset():
    offset = ErrorTerm("offset", absolute=0.001, correlation_time=SHARED)
    total = total_flow(hours(4), [1, 1, -1, -1], [SCALE, offset, NOISE], averaged=True)
    assert total.volume == 0
    assert total.budget == approx(
        {"scale": 0, "offset": 14.4, "noise": 144, "sampling": 0, "gaps": 0}
    )


def test_the_trapezoid_rule_equals_numpys_and_cuts_a_step_exactly():
    rng = np.random.default_rng(1)
    t, flow = np.cumsum(rng.integers(30, 90, 50)), rng.random(50)
    total = total_flow(at(t), flow, [NOISE], rule="trapezoid")
    weights = np.array([np.trapezoid(unit, t) for unit in np.eye(50)])
    assert total.volume == approx(np.trapezoid(flow, t))
    assert total.budget["noise"] == approx(0.02 * np.linalg.norm(weights * flow))
    ramp = total_flow(at(t), t * 1.0, rule="trapezoid", start=at(201.5), end=at(1000.25))
    assert ramp.volume == approx((1000.25**2 - 201.5**2) / 2)


def test_a_stamp_at_the_end_moves_each_volume_back_one_step():
    total = total_flow(hours(4), [1, 2, 3, 4], kind="volume", stamp="end", start=T0)
    assert (total.volume, total.end) == (approx(9), at(3 * 3600))


@pytest.mark.parametrize("flow", ["noise", "walk"])
def test_the_sampling_term_equals_the_error_of_simulated_spot_readings(flow):
    rng, errors, stated = np.random.default_rng(2), [], []
    for _ in range(300):
        fine = rng.standard_normal(40 * 200)
        fine = 100 + (np.cumsum(fine) if flow == "walk" else fine)
        total = total_flow(at(40 * np.arange(200)), fine[::40])
        errors.append(total.volume - fine.sum())
        stated.append(total.budget["sampling"])
    # A root mean square of 300 draws has a relative standard deviation of about 4 %.
    assert np.linalg.norm(stated) / np.linalg.norm(errors) == approx(1, abs=0.12)


def test_the_meters_noise_is_not_counted_again_as_sampling_error():
    flow = np.random.default_rng(3).normal(1, 0.02, 20_000)
    alone, stated = (total_flow(at(np.arange(20_000)), flow, terms) for terms in ([], [NOISE]))
    assert alone.u == approx(0.02 * math.sqrt(20_000), rel=0.05)
    assert stated.u == approx(alone.u, rel=0.05)


@pytest.mark.parametrize(("per", "count"), [("day", 245), ("month", 8)])
def test_local_periods_add_up_and_the_shared_error_stays_shared(per, count):
    index = pd.date_range("2021-03-01", "2021-11-01", freq="h", tz="Europe/Rome", inclusive="left")
    flow = 2 + np.sin(index.hour.to_numpy()) + np.random.default_rng(4).random(len(index))
    flow[700:800] = flow[3000:3003] = np.nan
    times = index.tz_convert(None).to_numpy()
    total = total_flow(times, flow, [NOISE, SCALE], per=per, timezone="Europe/Rome")
    parts = total.periods
    sums = pd.Series(3600 * flow, index).resample({"day": "D", "month": "MS"}[per]).sum()
    assert len(parts) == count
    assert [part.measured_volume for part in parts] == approx(sums.tolist())
    assert sum(part.volume for part in parts) == approx(total.volume, rel=1e-12)
    assert sum(part.budget["scale"] for part in parts) == approx(0.01 * total.volume)
    assert math.hypot(*(part.budget["noise"] for part in parts)) == approx(total.budget["noise"])
    whole = total_flow(times, flow, [NOISE, SCALE], timezone="Europe/Rome")
    assert (whole.volume, whole.u) == approx((total.volume, total.u))


def test_a_day_whose_midnight_does_not_exist_begins_at_one():
    index = pd.date_range("2018-11-03", periods=71, freq="h", tz="America/Sao_Paulo")
    times = index.tz_convert(None).to_numpy()
    total = total_flow(times, np.ones(71), kind="volume", per="day", timezone=index.tz)
    assert [day.volume for day in total.periods] == approx([24, 23, 24])


def test_a_period_includes_its_start_and_excludes_its_end():
    total = total_flow(hours(5), [1, 2, 4, 8, 16], kind="volume", start=at(3600), end=at(10_800))
    assert (total.volume, total.readings, total.u) == (approx(6), 2, 0)
    cut = total_flow(hours(5), [1, 2, 4, 8, 16], kind="volume", end=at(5400))
    assert cut.volume == approx(2)
    assert cut.budget["sampling"] > 0


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1], {}, "at least two readings"),
        ([np.nan] * 3, {}, "Every reading is missing"),
        ([1, np.inf, 1], {}, "no meter measures"),
        ([1, 2, 3], {"gaps": "fil"}, "Did you mean 'fill'"),
        ([1, 2, 3], {"per": "week"}, "'day', 'month'"),
        ([1, 2, 3], {"kind": "volume", "rule": "trapezoid"}, "trapezoid rule is for flow rates"),
        ([1, 2, 3], {"rollover": 10}, "Only a register"),
        ([1, 2, 3], {"max_step": 0}, "above 0"),
        ([1, 2, 3], {"timezone": "Europe/Nowhere"}, "not a known time zone"),
        ([1, 2, 3], {"start": at(1e6)}, "holds no readings"),
        ([1, 2, 3], {"start": at(7200), "end": at(3600)}, "later than the start"),
        ([1, 2, 3], {"errors": [NOISE, NOISE]}, "its own name"),
        ([1, 2, 3], {"errors": [ErrorTerm("e", absolute=[1, 2])]}, "for each of the 3"),
    ],
)
def test_bad_input_is_refused(values, options, message):
    with pytest.raises(InputError, match=message):
        total_flow(hours(len(values)), values, **options)


def test_bad_times_errors_and_volumes_are_refused():
    with pytest.raises(InputError, match="must ascend"):
        total_flow(hours(3)[::-1], [1, 2, 3])
    with pytest.raises(InputError, match="0 or more"):
        ErrorTerm("e", relative=-0.01)
    with pytest.raises(InputError, match="finite numbers"):
        total_volume([1, np.nan])


@pytest.mark.parametrize("hours", [1, 24, 240])
@pytest.mark.parametrize("tau", [0.01, 1, 100, 1e9])
def test_an_error_averages_out_within_the_step_of_a_volume(hours, tau):
    times = np.datetime64("2024-01-01T00") + np.arange(0, 720, hours)
    term = ErrorTerm("e", relative=0.02, correlation_time=3600 * tau)
    total = total_flow(times, np.full(len(times), 36.0 * hours), [term], kind="volume")
    # The double integral of exp(−|s − t|/τ) over 720 h: 27.3 m³ for τ = 1 h.
    integral = 2 * tau * (720 + tau * math.expm1(-720 / tau))
    assert total.budget["e"] == approx(0.02 * 36 * math.sqrt(integral), rel=1e-6)


@pytest.mark.parametrize("tau", [0, 3600, SHARED])
def test_the_two_parts_of_an_error_add_in_reverse_flow_too(tau):
    times, flow = np.datetime64("2024-01-01T00") + np.arange(48), np.ones(48)
    flow[20:23] = np.nan
    both = ErrorTerm("e", relative=0.01, absolute=0.01, correlation_time=tau)
    whole = ErrorTerm("e", relative=0.02, correlation_time=tau)
    expected = total_flow(times, flow, [whole]).u
    assert [total_flow(times, x * flow, [both]).u for x in (1, -1)] == approx([expected] * 2)
    site = SiteError("e", "velocity", relative=0.01, absolute=0.01, correlation_time=tau)
    for sign in (1, -1):
        flows = sewer_flow(Box(1, 2), np.ones(48), sign * flow, [site], dropouts="gap")
        assert (flows.u[0], flows.total(times).u) == approx((0.02, expected))


def test_a_shared_absolute_error_does_not_cancel_in_a_flow_that_turns():
    times = np.datetime64("2024-01-01T00") + np.arange(48)
    both = ErrorTerm("e", relative=0.01, absolute=0.01, correlation_time=SHARED)
    assert total_flow(times, np.repeat([1, -1], 24), [both]).budget["e"] == approx(0.01 * 48 * 3600)


def test_a_masked_value_is_missing_or_refused():
    times = np.datetime64("2024-01-01T00") + np.arange(4)
    masked = np.ma.masked_equal([1, 1, 9999, 1], 9999)
    assert total_flow(times, masked, gaps="skip").volume == 3 * 3600
    assert np.isnan(sewer_flow(Box(1, 2), masked, 1.0).flow).tolist() == masked.mask.tolist()
    assert sewer_flow(Box(1, 2), np.ones(4), masked).flags["velocity_dropout"].sum() == 1
    for section in (Box(1, 2), Circular(2), Egg(2), Tabulated([0, 2], [1, 1])):
        assert np.isnan(np.ma.filled(section.area(masked), np.nan)[2])
    for refused in (
        lambda: total_volume(masked),
        lambda: total_flow(np.ma.array(times, mask=masked.mask), np.ones(4)),
        lambda: total_flow(times, np.ones(4), [ErrorTerm("e", absolute=masked)]),
        lambda: Box(masked, 2),
    ):
        with pytest.raises(InputError):
            refused()
