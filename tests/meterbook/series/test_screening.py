"""Screening, against faults that were put into simulated and real records.

The hard inputs are made up, and their true volumes are those of the records before the fault.
The tests marked ``release`` are the full experiment. ``pytest -s`` prints its figures.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from helpers import InputError
from meterbook.files import Column, read_log
from meterbook.publishing import district_inflows
from meterbook.series import SHARED, ErrorTerm, screen, total_flow

HARD = Path(__file__).parents[2] / "hard-inputs"
START = np.datetime64("2024-01-01T00:00")
SEED = 2026
SIZES = [(60, 4), (60, 30), (60, 365), (15, 10), (15, 90), (1, 10)]  # minutes a step, and days


def hard(name, **options):
    log = pd.read_csv(HARD / f"{name}.csv", index_col=0, parse_dates=True).iloc[:, 0]
    per = {"(m3/h)": 3600, "(L/s)": 1000, "(m3)": 1}[log.name.split()[-1]]
    return total_flow(log.index, log / per, kind="rate" if per > 1 else "register", **options)


def holds(total, truth):
    return total.interval[0] <= truth <= total.interval[1]


def kinds(total):
    return [x.kind for x in total.suspect]


class Simulated:
    """Sound records of one step and length, in m³/h."""

    def __init__(self, minutes, days, seed=SEED):
        self.rng = np.random.default_rng([seed, minutes, days])
        self.per_hour, self.count = 60 // minutes, days * 1440 // minutes
        self.hours = np.arange(self.count) / self.per_hour
        self.times = START + minutes * np.arange(self.count)
        self.cycle = 20 + 8 * np.sin(self.hours * np.pi / 12)

    def rows(self, start, hours):
        return slice(start * self.per_hour, (start + hours) * self.per_hour)

    def total(self, flow, kind, **options):
        volumes = flow / self.per_hour
        values = {"rate": flow / 3600, "volume": volumes}.get(kind)
        if kind == "register":
            values = 4321 + np.append(0, np.cumsum(volumes)[:-1])
        return total_flow(self.times, values, kind=kind, **options)

    def town(self):
        return (self.cycle + self.rng.normal(0, 0.5, self.count)).round(2)

    def constant(self):
        return np.full(self.count, 36.0)

    def pump(self):
        spells = 1 + self.rng.exponential(3 * self.per_hour, self.count).astype(int)
        return 36.0 * np.repeat(np.arange(self.count) % 2, spells)[: self.count]

    def noisy_pump(self):
        return (self.pump() * self.rng.normal(1, 0.005, self.count)).round(1)

    def nights(self):
        late = self.rng.uniform(-1, 1, self.count)[self.hours.astype(int) // 24]
        return self.town() * (self.hours % 24 > 6 + late)

    def weekends(self):
        return self.town() * ((self.hours // 24 % 7 < 5) | (self.hours[-1] < 14 * 24))

    def office(self):
        return self.town() * (self.hours // 24 % 7 < 5) * (np.abs(self.hours % 24 - 13) < 5)

    def coarse(self):
        return 5 * (self.town() / 5).round()

    def slow_and_coarse(self):
        return (20 + 8 * np.sin(self.hours / 100 + self.rng.uniform(0, 6))).round()

    def storm(self):
        since = np.maximum(self.hours - 50, 0)
        return self.town() + 600 * np.exp(-since / 2) * (since > 0)

    def burst(self):
        return self.town() + 100 * (np.abs(self.hours - 50) < 1.5) + 400 * (self.hours // 6 == 12)

    def household(self):
        home = (self.rng.random(self.count) > 0.2)[self.hours.astype(int) // 24]
        draws = (self.rng.random(self.count) < 0.6 / self.per_hour**0.7) & (self.hours % 24 > 6)
        return (0.015 * self.rng.lognormal(0, 1, self.count)).round(3) * draws * home


SOUND = ["town", "constant", "pump", "noisy_pump", "nights", "weekends", "office", "coarse"]
SOUND += ["slow_and_coarse", "storm", "burst", "household"]


@pytest.mark.parametrize(
    ("name", "kind", "as_read", "truth"),
    [
        ("frozen-value", "flat line", 2105, 1902),
        ("zero-run", "zero run", 1428, 1902),
        ("single-spike", "spike", 2777, 1902),
        ("register-stuck", "standstill", 619.3, 718.8),
        ("register-exchanged-in-gap", "odd advance", 567.3, 718.8),
        ("register-misread-last", "misread", 4.295, 3.295),
    ],
)
def test_a_fault_is_counted_and_named_first_with_the_total_without_it(name, kind, as_read, truth):
    kept, filled = hard(name), hard(name, suspect="gap")
    assert kinds(kept) == [kind]
    assert kept.volume == approx(as_read, rel=1e-3)
    assert holds(filled, truth)
    assert filled.volume == approx(truth, rel=0.01)
    assert filled.measured_volume == approx(kept.volume - kept.suspect[0].volume)
    assert (filled.suspect, filled.without_suspect) == (kept.suspect, None)
    assert str(kept.without_suspect) == str(filled)
    assert str(kept).startswith(f"Suspect readings: {kind} from")
    assert "are counted" in str(kept)
    assert "filled as gaps" in str(filled)
    excluded = hard(name, exclude=[(x.start, x.end) for x in kept.suspect])
    assert (excluded.interval, excluded.suspect) == (filled.interval, ())


@pytest.mark.parametrize(
    ("name", "volume", "words"),
    [("register-bad-first", 3.278, "leading digit"), ("register-blank-lead", 2.322, "blank")],
)
def test_what_cannot_be_a_reading_is_never_counted(name, volume, words):
    total = hard(name)
    assert (total.volume, total.missing_time, total.suspect) == (approx(volume), 0, ())
    assert words in total.warnings[0]


@pytest.mark.parametrize("lead", [[0], [0] * 60, [np.nan, 0, 0, np.nan], [321], [21]])
def test_a_register_starts_at_its_first_true_reading(lead):
    log = Simulated(60, 4)
    index = 94_321 + np.cumsum(log.town()) / 100
    total = total_flow(log.times, np.append(lead, index[len(lead) :]), kind="register")
    assert (total.start, total.suspect) == (log.times[len(lead)], ())
    assert total.volume == approx(index[-1] - index[len(lead)])


@pytest.mark.parametrize("rows", [slice(0, 1), slice(0, 2), slice(-1, None), slice(-3, None)])
@pytest.mark.parametrize("slip", [-1000, -100, 100, 1000])
def test_a_misread_at_either_end_is_found(rows, slip):
    log = Simulated(60, 4)
    index = 94_321 + np.cumsum(log.town())
    truth = index[-1] - index[0]
    index[rows] += slip
    total = total_flow(log.times, index, kind="register", suspect="gap")
    assert "misread" in kinds(total) + [name for _, name in total.events]
    assert total.volume == approx(truth, abs=5)


def test_a_daily_counter_is_recognised():
    total = hard("register-daily-reset")
    assert [name for _, name in total.events] == ["daily restart"] * 3
    assert holds(total, 3.295)


@pytest.mark.parametrize(("minutes", "days"), [(60, 2), *SIZES])
def test_what_a_daily_counter_loses_is_within_the_interval(minutes, days):
    log = Simulated(minutes, days)
    volumes = log.town() / log.per_hour / 490  # a day's count is just under 1, as if to roll over
    index = np.cumsum(volumes) - volumes
    counter = index - index[:: 24 * log.per_hour].repeat(24 * log.per_hour)
    if days > 4:
        counter[log.rows(50, 26)] = np.nan  # it reads higher after this restart than before
    total = total_flow(log.times, counter, kind="register")
    assert holds(total, index[-1])
    assert (total.volume, total.suspect) == (approx(index[-1], rel=0.02), ())


@pytest.mark.parametrize(("minutes", "days"), SIZES[1:])
@pytest.mark.parametrize("change", [-600, -1500, 2000])
def test_an_odd_advance_is_found_among_ordinary_gaps(minutes, days, change):
    log = Simulated(minutes, days)
    index = 94_321 + np.cumsum(log.town()) / log.per_hour
    truth = index[-1] - index[0]
    index[130 * log.per_hour :] += change
    for start, hours in [(20, 2), (40, 9), (100, 48), (190, 20)]:
        index[log.rows(start, hours)] = np.nan
    total = total_flow(log.times, index, kind="register", suspect="gap")
    assert kinds(total) == ["odd advance"]
    assert total.gaps.treatment.count("known") == 3
    assert total.volume == approx(truth, abs=60)


def test_a_register_that_catches_up_has_lost_nothing():
    log = Simulated(60, 10)
    index = 94_321 + np.cumsum(log.town())
    index[100:140] = index[100]
    total = total_flow(log.times, index, kind="register", suspect="gap")
    assert (total.volume, total.u, total.suspect) == (approx(index[-1] - index[0]), 0, ())
    assert [name for _, name in total.events] == ["late update"]


def test_a_coarse_meter_can_still_be_seen_to_stick():
    log = Simulated(60, 30)
    flow = log.town()
    flow[300:400] = 0
    index = (np.cumsum(flow) / 30).round()  # it advances in two hours out of three
    assert kinds(total_flow(log.times, index, kind="register")) == ["standstill"]
    flow = log.town().round()
    flow[300:324] = flow[300]
    assert kinds(log.total(flow, "rate")) == ["flat line"]


@pytest.mark.parametrize("kind", ["rate", "volume", "register"])
@pytest.mark.parametrize("habit", SOUND)
def test_a_habit_is_not_a_fault(habit, kind):
    for size in SIZES:
        log = Simulated(*size)
        assert log.total(getattr(log, habit)(), kind).suspect == (), size


@pytest.mark.parametrize(("minutes", "days"), SIZES[1:])
@pytest.mark.parametrize(
    ("kind", "options"),
    [("rate", {}), ("rate", {"rule": "trapezoid"}), ("volume", {"stamp": "end"})],
)
def test_several_faults_are_found_among_gaps(minutes, days, kind, options):
    log = Simulated(minutes, days)
    flow = log.town()
    truth = log.total(flow, kind, **options).volume
    flow[log.rows(10, 9)] = flow[log.rows(150, 30)] = 23.45
    flow[log.rows(45, 12)] = flow[log.rows(228, 12)] = 0
    flow[[30 * log.per_hour, 110 * log.per_hour]] = 300, -9999
    flow[log.rows(160, 3)] = flow[log.rows(90, 5)] = np.nan
    total = log.total(flow, kind, **options)
    assert kinds(total) == ["flat line", "spike", "zero run", "spike", "flat line", "zero run"]
    assert total.without_suspect.volume == approx(truth, abs=50)
    assert "and 3 more" in str(total)


def test_suspects_are_cut_to_the_period_and_shown_in_local_time():
    start = np.datetime64("2025-05-15T00")
    total = hard("frozen-value", start=start, timezone="Europe/Rome")
    assert (total.suspect[0].start, total.suspect[0].volume) == (start, approx(6 * 28.26))
    assert "from 2025-05-15 02:00 to 2025-05-15 08:00" in str(total)
    later = hard("frozen-value", start=start + 12)
    assert (later.suspect, later.without_suspect) == ((), None)


def test_suspects_do_not_make_a_refusal_of_gaps_fail():
    assert holds(hard("zero-run", gaps="refuse").without_suspect, 1902)
    assert "skipped as gaps" in str(hard("zero-run", gaps="skip", suspect="gap"))


@pytest.mark.parametrize("silence", ["unchanged", "zero"])
def test_a_stated_silence_leaves_only_spikes(silence):
    assert hard("frozen-value", silence=silence).suspect == ()
    assert kinds(hard("single-spike", silence=silence)) == ["spike"]


@pytest.mark.parametrize(
    ("days", "words"),
    [(("15", "14"), "a later end"), (("20", "21"), "take in"), (("12", "20"), "Exclude less")],
)
def test_an_exclusion_of_nothing_or_of_everything_is_refused(days, words):
    with pytest.raises(InputError, match=words):
        hard("zero-run", exclude=[[np.datetime64(f"2025-05-{day}") for day in days]])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_one_way_interval_stops_at_what_was_measured_less_its_own_error(sign):
    log = Simulated(60, 4)
    flow, scale = sign * log.storm(), ErrorTerm("scale", relative=0.01, correlation_time=SHARED)
    flow[60:] = np.nan
    total = log.total(flow, "volume", errors=[scale], per="day")
    for period in (total, *total.periods):
        nearest = min(sign * end for end in period.interval)
        assert nearest == approx(sign * period.measured_volume * (1 - 0.0196), rel=1e-5)
    flow[0] *= -1
    assert min(sign * end for end in log.total(flow, "volume").interval) < 0


def test_a_long_gap_does_not_take_the_interval_below_zero():
    total = hard("measured-rounds-to-zero")
    assert total.measured_volume == approx(86.4)
    assert total.interval[0] == approx(86.4 - 1.96 * total.budget["sampling"], rel=1e-4)


@pytest.fixture(scope="module")
def districts():
    flows = district_inflows() / 1000
    return flows.index.tz_convert(None).to_numpy(), flows.to_numpy().T


def test_an_untouched_district_has_at_most_two_alarms(districts):
    times, flows = districts
    alarms = [screen((times - times[0]) / np.timedelta64(1, "s"), flow) for flow in flows]
    print(f"Alarms on the untouched districts: {alarms}")
    assert max(map(len, alarms)) <= 2


def put_in(fault, times, flow, rng):
    """Return whether a fault at a measured time is found, and whether its fill holds the truth."""
    hours = 1 if fault == "spike" else rng.integers(8, 73)
    known = np.convolve(~np.isnan(flow), np.ones(hours + 1), "valid") == hours + 1
    first = 1 + rng.choice(np.flatnonzero(known[:-1]))
    rows, faulty = slice(first, first + hours), flow.copy()
    spike = np.nanmedian(flow) * 15 * 3 ** rng.random()
    faulty[rows] = {"flat line": flow[first - 1], "zero run": 0, "spike": spike}[fault]
    period = {"start": times[first - 1], "end": times[first + hours], "timezone": "Europe/Rome"}
    total = total_flow(times, faulty, averaged=True, suspect="gap", **period)
    return fault in kinds(total), holds(total, 3600 * flow[first - 1 : first + hours].sum())


@pytest.mark.release
def test_faults_in_ten_districts_are_found_and_their_fills_cover(districts):
    times, flows = districts
    rng, coverage = np.random.default_rng(SEED), []
    for fault in ("flat line", "zero run", "spike"):
        trials = [put_in(fault, times, flow, rng) for flow in flows for _ in range(20)]
        found, covered = 100 * np.mean(trials, axis=0)
        print(f"{fault}: {found:.1f} % of {len(trials)} found, {covered:.1f} % covered")
        assert found >= 95
        coverage.append(covered)
    assert 92 <= np.mean(coverage) <= 98


@pytest.mark.parametrize(
    ("name", "column", "unit"),
    [
        ("sewer-monitor.csv", Column("Flow_mgd", "m3/s"), "flow"),
        ("sewer-monitor.csv", Column("Depth_in", "m"), "depth"),
        ("sewer-monitor.csv", Column("Velocity_fps", "m/s"), "velocity"),
        ("usgs-03287500.txt", Column("02_00060", "m3/s", "cfs"), "flow"),
    ],
)
def test_a_real_sewer_and_river_have_few_alarms(field_data, name, column, unit):
    log = read_log(field_data / name, {unit: column})
    alarms = screen((log.times - log.times[0]) / np.timedelta64(1, "s"), log.values[unit])
    print(f"{name}, {unit}, {len(log.times):,} readings: {alarms}")
    assert len(alarms) <= 2
