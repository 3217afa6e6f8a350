"""Tables of several series, logs in several files, and refusals that name all they need.

The hard inputs are made up, and their volumes were summed apart from this package. The other
tables are simulated here.
"""

import calendar
import hashlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import InputError
from meterbook._messages import as_keys, message_of
from meterbook.files import check_description
from meterbook.jobs._meter import MeterOptions, parse_stretches, read_meter, read_meters

HARD = Path(__file__).parents[2] / "hard-inputs"
TWO, THREE = HARD / "long-form-two-series.csv", HARD / "long-form-three-registers.csv"


def meter(source, **options):
    return read_meter(source, check_description(options | {"systematic": "1 %"}, MeterOptions))


def refused(source, **options):
    with pytest.raises(InputError) as caught:
        meter(source, **options).total()
    return message_of(caught.value)


@pytest.mark.parametrize(
    ("name", "options", "volume"),
    [
        (TWO.name, {"where": "supply=gas", "unit": "m3", "kind": "volume"}, 3.899),
        (TWO.name, {"where": {"Supply": "GAS"}, "unit": "m3", "kind": "volume"}, 3.899),
        ("month-*.csv", {}, 962.8),
        ("decilitres.csv", {"kind": "register"}, 0.0929),
        ("rows-grow-wider.txt", {}, 75.276),
    ],
)
def test_a_hard_input_gives_its_volume(name, options, volume):
    assert meter(HARD / name, **options).total().volume == pytest.approx(volume)


def test_three_registers_are_totalled_apart():
    meters = read_meters(THREE, MeterOptions(kind="register"), "user key")
    assert list(meters) == ["aa10-3f", "bc27-9e", "de55-0c"]
    assert sum(one.total().volume for one in meters.values()) == pytest.approx(1.685)


@pytest.mark.parametrize("duplicates", ["refuse", "mean"])
@pytest.mark.parametrize(("path", "words"), [(TWO, "'supply'.*'gas'"), (THREE, "'user key'")])
def test_several_series_are_refused_whatever_duplicates_says(path, words, duplicates):
    with pytest.raises(InputError, match=words) as caught:
        meter(path, unit="L", kind="volume", duplicates=duplicates)
    assert message_of(caught.value).options == ("where", "by")
    assert as_keys(caught.value).endswith("'.")  # a description has no "by"


def test_series_are_told_apart_however_their_numbers_are_written(write):
    dressed = re.sub(r"(\d+)(\d{3})\n", r"\1 \2 L\n", THREE.read_text())
    assert "'user key' tells 3" in refused(write(dressed), kind="register")


def test_fdv_is_refused_by_name():
    assert "FDV format" in refused(HARD / "survey.fdv")


def test_stamps_at_the_ends_of_intervals_are_warned_of():
    path = HARD / "interval-ending.csv"
    (warning,) = meter(path, kind="volume").warnings
    assert "--stamp end" in warning
    assert not meter(path, kind="volume", stamp="end").warnings
    assert not meter(path, kind="volume", stamp="start").warnings


def test_longer_rows_are_warned_of_unless_a_number_may_be_cut_in_two(read, refusal):
    assert "more cells than the header" in read(HARD / "rows-grow-wider.txt").warnings[0]
    rows = [f"2024-03-13 0{n}:00,{'12' if n < 3 else '12,5'}\n" for n in range(8)]
    assert "A comma within a number" in refusal("time,flow (L/s)\n" + "".join(rows))


def table(labels, minutes, levels=None, name="what"):
    """Return rows with the labels, at so many minutes from a Monday, of a noisy flow."""
    rng = np.random.default_rng(1)
    flow = rng.uniform(1, 2, len(labels)).round(2) + (0 if levels is None else levels)
    times = pd.Timestamp("2024-03-04") + pd.to_timedelta(minutes, "min")
    return pd.DataFrame({"time": times, name: labels, "flow (L/s)": flow})


N = np.arange(120)
RANDOM = np.random.default_rng(2).integers(0, 3, 120)
IRREGULAR = np.random.default_rng(3).integers(1, 200, 120).cumsum()
ABC, DAYS = np.array(list("PQR")), np.array(calendar.day_abbr[:])
WORKDAYS = N[N % 7 < 5]
SEVERAL = {
    "stacked": table(ABC[N // 40], N % 40 * 60),
    "interleaved": table(ABC[N % 3], N // 3 * 60),
    "numbered": table(N % 3 + 1001, N // 3 * 60),
    "numbered with a point": table(N % 3 + 1.1, N // 3 * 60),
    "staggered": table(ABC[N % 3], N // 3 * 60 + np.array([7, 23, 41])[N % 3]),
    "evenly staggered": table(N % 2 + 7, N * 30),
    "staggered daily": table(ABC[N // 40], N % 40 * 1440 + N // 40 * 17),
    "at two paces": table(ABC[N // 100], np.where(N < 100, N * 15, N % 100 * 60 + 7)),
    "briefly overlapping": table(ABC[N // 60], (N - N // 60 * 10) * 60),
    "irregular registers": table(ABC[RANDOM], IRREGULAR, 1000 * RANDOM + N),
    "irregular, stacked": table(ABC[RANDOM], IRREGULAR).sort_values("what", kind="stable"),
    "irregular, many": table(np.char.mod("x%d", N * 7 % 15), IRREGULAR),
    "registers read in turn": table(N % 2, N * 720, N % 2 * 1000 + N),
    "called flowmeter": table(N % 3 + 1001, N // 3 * 60, name="flowmeter id"),
    "many, with few rows": table(N % 40 + 500, N // 40 * 60),
    "called status": table(ABC[N % 2], N // 2 * 60, name="status"),
}
ONE = {
    "flags at random": table(ABC[RANDOM], N * 60),
    "flags in runs": table(ABC[N // 7 % 3], N * 60),
    "flags, irregular": table(ABC[RANDOM], IRREGULAR),
    "sorted by flag": table(ABC[RANDOM], N * 60).sort_values("what"),
    "pumps running": table(RANDOM, N * 60, 10 * RANDOM),
    "on and off": table(np.array(["ON", "OFF"])[N % 2], IRREGULAR, N % 2 * 20),
    "weekday, hourly": table(DAYS[N // 24], N * 60),
    "weekday, daily": table(DAYS[N % 7], N * 1440, N % 7 * 10),
    "working days": table(DAYS[WORKDAYS % 7], WORKDAYS * 1440),
    "period of the day": table(N % 24 + 1, N * 60, N % 24 * 5),
    "day and night": table(ABC[N % 2], N * 720, N % 2 * 10),
    "packet counter": table(N % 16, N),
    "pumps running, irregular": table(RANDOM, IRREGULAR, 10 * RANDOM).replace(
        {"flow (L/s)": dict.fromkeys(np.arange(100, 201) / 100, 0)}
    ),
    "record number": table(N, N * 60),
    "a remark on copies": table(np.where(N > 115, "again", ""), N % 116 * 60),
    "revised rows": table(np.where(N > 99, "R", "A"), N % 100 * 60, name="quality"),
    "summer and winter": table(ABC[N // 60], 6 * 1440 + (N - N // 60 * 12) * 5 - 120),
}


def forms(frame, write):
    return write(frame.to_csv(index=False)), frame, frame.set_index("time")


@pytest.mark.parametrize("frame", SEVERAL.values(), ids=SEVERAL)
def test_a_column_that_tells_series_apart_is_known_by_its_content(frame, write):
    name, last = frame.columns[1], frame.iloc[-1, 1]
    for source in forms(frame, write):
        assert f"the column '{name}' tells" in refused(source, duplicates="mean")
        log = meter(source, where={name: last}).log
        np.testing.assert_allclose(1000 * log.values["flow"], frame[frame[name] == last].iloc[:, 2])


@pytest.mark.parametrize("frame", ONE.values(), ids=ONE)
def test_a_column_that_describes_one_series_is_let_be(frame, write):
    for source in forms(frame, write):
        assert len(meter(source, duplicates="last").log.times) == frame["time"].nunique()


def test_two_columns_that_tell_series_apart_are_both_named(write):
    frame = table(ABC[N % 2], N // 4 * 60).assign(part=np.array(["in", "out"])[N // 2 % 2])
    message = refused(frame)
    assert "'what' tells 2" in message and "'part' tells 2" in message
    assert len(meter(frame, where=["what=P", "part=out"]).log.times) == 30


def test_a_second_series_is_found_where_no_sample_shows_it(write):
    rows = np.arange(20_005)
    frame = table(ABC[rows // 20_000], rows % 20_000)
    assert "'what' tells 2" in refused(write(frame.to_csv(index=False)), duplicates="last")


def test_each_series_has_the_unit_of_its_own_rows(write):
    frame = table(N % 3 + 1, N // 3 * 60).rename(columns={"flow (L/s)": "value"})
    frame.insert(2, "measure", np.array(["kWh", "m3", "litres"])[N % 3])
    for source in forms(frame, write):
        power, gas, water = read_meters(source, MeterOptions(kind="volume"), "what").values()
        assert "'kWh' is a unit of energy" in str(power)
        assert gas.total().volume == pytest.approx(frame["value"][1::3].sum())
        assert water.total().volume == pytest.approx(frame["value"][2::3].sum() / 1000)
        assert meter(source, where="measure=m3", column="value", kind="volume").log.units
        assert "where" in refused(source, column="value", kind="volume").options


def test_a_condition_that_selects_nothing_is_refused():
    assert "no row has 'oil' in 'supply', which holds 'power', 'gas'" in refused(
        TWO, where="supply=oil"
    )
    assert "Write COLUMN=VALUE" in refused(TWO, where="gas")
    assert "Did you mean 'supply'?" in refused(TWO, where="suply=gas")


def hours(first, last, heading="flow (m3/h)", form="2024-03-13 {:02}:00", value=float):
    return f"time,{heading}\n" + "".join(
        f"{form.format(n)},{value(n)}\n" for n in range(first, last)
    )


def test_files_that_overlap_are_one_log_in_any_order(write):
    a, b = (
        write(hours(0, 6), "a.csv"),
        write(hours(4, 10, "Flow [L/h]", value=(1000.0).__mul__), "b.csv"),
    )
    for source in ([a, b], [b, a, b], a.parent / "?.csv"):
        log = meter(source).log
        np.testing.assert_allclose(3600 * log.values["flow"], range(10))
        assert any("left out 2 repeated rows (b.csv)" in note for note in log.notes)
        assert log.inputs == {p.name: hashlib.sha256(p.read_bytes()).hexdigest() for p in (a, b)}
        assert not log.warnings


def test_files_that_disagree_go_through_duplicates(write):
    files = write(hours(4, 10, value=lambda n: 20), "b.csv"), write(hours(0, 6), "a.csv")
    assert refused(files).startswith("b.csv: there are two values for 2024-03-13 04:00: 20 here")
    assert "and 4 in a.csv" in refused(files)
    for duplicates, value in {"first": 4, "last": 20, "mean": 12}.items():
        flow = meter(files, duplicates=duplicates).log.values["flow"]
        assert 3600 * flow[4] == pytest.approx(value)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (hours(6, 9, "flow (m3)"), "measures something else"),
        (hours(6, 9, "south (m3/h)"), "headed 'south (m3/h)'"),
        (hours(6, 9, form="2024-03-13 {:02}:00Z"), "Give timezone"),
    ],
)
def test_files_that_do_not_fit_together_are_refused(write, other, words):
    assert words in refused([write(hours(0, 6), "a.csv"), write(other, "b.csv")])


def test_files_with_a_meter_each_are_several_series(write):
    frames = SEVERAL["stacked"].groupby("what")
    files = [write(frame.to_csv(index=False), f"{name}.csv") for name, frame in frames]
    assert "'what' tells 3" in refused(files, duplicates="mean")
    assert list(read_meters(files, MeterOptions(), "what")) == ["P", "Q", "R"]
    assert len(meter(files, where="what=Q").log.times) == 40


def test_files_whose_rows_fall_between_one_another_are_warned_of(write):
    files = write(hours(0, 9), "a.csv"), write(hours(0, 9, form="2024-03-13 {:02}:20"), "b.csv")
    assert "a.csv and b.csv fall between" in meter(files).log.warnings[0]


def test_files_with_winter_and_summer_offsets_share_a_zone(write):
    winter = write(hours(0, 24, form="2024-03-30 {:02}:00+01:00"), "a.csv")
    summer = write(hours(0, 24, form="2024-04-01 {:02}:00+02:00"), "b.csv")
    log = meter([winter, summer]).log
    assert (log.timezone, log.times[24]) == ("CET", np.datetime64("2024-03-31T22:00"))


def test_one_file_settles_the_order_of_dates_in_another(write):
    doubtful = write(hours(0, 24, form="12/03/2024 {:02}:00"), "a.csv")
    log = meter([doubtful, write(hours(0, 24, form="13/03/2024 {:02}:00"), "b.csv")]).log
    assert log.times[0] == np.datetime64("2024-03-12")
    silent = write(hours(0, 24, form="03/03/2024 {:02}:00"), "c.csv")
    assert refused([doubtful, silent]).options == ("date_order",)


def test_patterns_and_names_that_look_like_them(write, tmp_path):
    for year, first in (("[a]", 0), ("b", 6)):
        (tmp_path / year).mkdir()
        write(hours(first, first + 6), f"{year}/log.csv")
    assert list(meter(tmp_path / "*/log.csv").log.inputs) == ["[a]/log.csv", "b/log.csv"]
    assert list(meter(tmp_path / "[a]/*.csv").log.inputs) == ["log.csv"]
    write(hours(0, 6), "q1.csv")
    assert list(meter(tmp_path / "q[1].csv").log.inputs) == ["q1.csv"]
    assert list(meter(write(hours(0, 6), "q[1].csv")).log.inputs) == ["q[1].csv"]
    assert "no such file" in refused(tmp_path / "z*.csv")
    assert meter(ONE["record number"].set_index("time")["flow (L/s)"]).log.inputs == {}


def test_one_refusal_names_every_missing_option(write):
    path = write("time,a,b\n" + "".join(f"03/04/2024 0{n}:00,{n}.5,{n}.1\n" for n in range(9)))
    message = refused(path)
    assert message.options == ("column", "date_order", "unit", "kind")
    assert "look like 'register'" in message
    assert refused(path, column="a", kind="register").options == ("date_order", "unit")


def test_a_long_list_of_columns_begins_with_the_likely_ones(write):
    names = [*(f"probe {n}" for n in range(30)), "Water Temp, °C (LGR S/N: 1)", "Inflow", "Outflow"]
    path = write(f"time;{';'.join(names)}\n2024-03-13{';1.5' * 33}\n")
    assert "readings: 'Inflow', 'Outflow', 'probe 0'" in refused(path)
    assert "columns are 'Inflow', 'Outflow'" in refused(path, column="x")
    assert meter(path, column="Water Temp", unit="L/s").log.names["flow"] == names[30]


@pytest.mark.parametrize(
    "exclude",
    [
        "2024-07-13/2024-07-14 06:00",
        "13/07/2024 / 14/07/2024 06:00",
        ["2024/07/13/2024/07/14 06:00"],
        ("2024-07-13", "2024-07-14T04:00Z"),
        [(pd.Timestamp("2024-07-13"), np.datetime64("2024-07-14T06:00"))],
    ],
)
def test_a_stretch_is_read_in_local_time(exclude):
    expected = np.datetime64("2024-07-12T22:00"), np.datetime64("2024-07-14T04:00")
    assert parse_stretches(exclude, "Europe/Rome") == [expected]


@pytest.mark.parametrize(
    "exclude", ["2024-07-13", "2024-07-14/2024-07-13", "03/04/2024/05/04/2024", "2024-07-13/x"]
)
def test_a_doubtful_stretch_is_refused(exclude):
    with pytest.raises(InputError, match=r"^exclude: .* Write it as in"):
        parse_stretches(exclude, None)


def test_an_excluded_stretch_is_a_gap():
    total = meter(HARD / "month-a.csv", exclude="2025-05-31 00:00/2025-05-31 02:00", gaps="skip")
    whole = meter(HARD / "month-a.csv").total().volume
    assert total.total().volume == pytest.approx(whole - 20.18 - 22.0)
