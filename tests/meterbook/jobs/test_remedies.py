"""Each refusal that names an option is followed to the right answer.

Unless a case says otherwise, its log has 1, 2 and 3 m³/h for an hour each, which is 6 m³.
"""

import re
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import meterbook
from helpers import InputError

LOGS = Path(__file__).parents[2] / "hard-inputs" / "logs"
T = [f"2024-05-14 0{hour}:00" for hour in (5, 6, 7)]


def log(head="time,flow (m3/h)", times=T, cells=(1, 2, 3)):
    return "\n".join([head, *(f"{t},{x}" for t, x in zip(times, cells, strict=True))]) + "\n"


PLAIN = log()
TWO_COLUMNS = log("time,in (m3/h),out (m3/h)", cells=["1,9", "2,9", "3,9"])
TWO_SERIES = log("time,meter,flow (m3/h)", T * 2, ["A,1", "A,2", "A,3", "B,7", "B,8", "B,9"])
TWO_UNITS = log("time,value,unit", T * 2, ["1,m3/h", "2,m3/h", "3,m3/h", "7,bar", "8,bar", "9,bar"])
DAY_FIRST = log(times=[f"03/04/2024 0{hour}:00" for hour in (5, 6, 7)])
AUTUMN = log(times=["2024-10-27 01:00", "2024-10-27 02:00", "2024-10-27 02:00"])
SPRING = log(times=["2024-03-31 01:00", "2024-03-31 02:00", "2024-03-31 03:00"])
SPRING_ENDS = log("time,V (m3)", ["2025-03-09 01:00", "2025-03-09 02:00", "2025-03-09 04:00"])
TWICE = log(times=[*T, T[2]], cells=[1, 2, 3, 9])
VOLUMES = log("time,V (m3)")
HOLED = log(times=[f"2024-05-14 0{hour}:00" for hour in (1, 2, 3, 4, 8, 9)], cells=[1] * 6)
ON_CHANGE = log(
    times=[f"2024-05-{day} 00:{minute:02}" for day in (14, 15, 16) for minute in (0, 1, 2)],
    cells=[60, 60, 0] * 3,
)

# The log, the options that are refused, and the change that the refusal advises. None removes one.
CASES = {
    "several columns": (TWO_COLUMNS, {}, {"column": "in"}),
    "no such column": (PLAIN, {"column": "flux"}, {"column": "flow"}),
    "the time as readings": (PLAIN, {"column": "time"}, {"column": "flow"}),
    "no likely column": (
        log("time,level,pressure", cells=["1,0", "2,0", "3,0"]),
        {"unit": "m3/h"},
        {"column": "level"},
    ),
    "no unit": (log("time,flow"), {}, {"unit": "m3/h"}),
    "an ambiguous unit": (log("time,flow (ml/h)"), {}, {"unit": "m3/h"}),
    "two units": (PLAIN, {"unit": "L/s"}, {"unit": None}),
    "several series": (TWO_SERIES, {}, {"where": "meter=A"}),
    "no such series": (TWO_SERIES, {"where": "meter=Z"}, {"where": "meter=A"}),
    "a unit on each row": (TWO_UNITS, {}, {"where": "unit=m3/h"}),
    "day or month": (DAY_FIRST, {}, {"date_order": "dmy"}),
    "an impossible order": (
        log(times=[f"14/05/2024 {t[-5:]}" for t in T]),
        {"date_order": "mdy"},
        {"date_order": "dmy"},
    ),
    "two times": (
        log("read,sent,flow (m3/h)", [f"{t},2024-06-{t[8:]}" for t in T]),
        {},
        {"time": "read"},
    ),
    "no such time": (PLAIN, {"time": "stamp"}, {"time": "time"}),
    "a skipped hour": (SPRING, {"timezone": "Europe/Rome"}, {"timezone": "UTC+01:00"}),
    "an hour twice": (AUTUMN, {}, {"timezone": "Europe/Rome"}),
    "a skipped hour at an end": (
        SPRING_ENDS,
        {"kind": "volume", "timezone": "America/Denver"},
        {"stamp": "end"},
    ),
    "an ambiguous zone": (log(times=[f"{t} IST" for t in T]), {}, {"timezone": "Asia/Kolkata"}),
    "two rates": (TWICE, {}, {"duplicates": "first"}),
    "a sum of rates": (TWICE, {"duplicates": "sum"}, {"duplicates": "first"}),
    "two volumes": (
        log("time,V (m3)", [*T, T[2]], [1, 2, 1, 2]),
        {"kind": "volume"},
        {"duplicates": "sum"},
    ),
    "thousands or decimals": (
        log(cells=['"1,000"', '"2,000"', '"3,000"']),
        {},
        {"decimal": "comma"},
    ),
    "a word for no reading": (
        log(times=[*T, "2024-05-14 08:00"], cells=[1, 2, 3, "kaputt"]),
        {"gaps": "skip"},
        {"missing": ["kaputt"]},
    ),
    "a wrong delimiter": (PLAIN, {"delimiter": "semicolon"}, {"delimiter": "comma"}),
    "a wrong encoding": (log("time,débit (m3/h)"), {"encoding": "ascii"}, {"encoding": "utf-8"}),
    "an empty header": ("\n" + PLAIN, {"header_line": 1}, {"header_line": 2}),
    "a header past the end": (PLAIN, {"header_line": 4}, {"header_line": 1}),
    "volumes or a register": (VOLUMES, {}, {"kind": "volume"}),
    "rates as a register": (PLAIN, {"kind": "register"}, {"kind": None}),
    "a trapezoid of volumes": (VOLUMES, {"kind": "volume", "rule": "trapezoid"}, {"rule": None}),
    "a rate that rolls over": (PLAIN, {"rollover": "100 m3"}, {"rollover": None}),
    "a stamped register": (
        log("time,V (m3)", cells=[10, 13, 16]),
        {"kind": "register", "stamp": "end"},
        {"stamp": None},
    ),
    "volumes that stay": (VOLUMES, {"kind": "volume", "silence": "unchanged"}, {"silence": "zero"}),
    "rows on change": (ON_CHANGE, {}, {"silence": "unchanged"}),
    "a gap": (HOLED, {"gaps": "refuse"}, {"gaps": "skip"}),
    "an empty period": (PLAIN, {"start": "2025-01-01"}, {"start": "2024-05-14 05:00"}),
    "nothing to exclude": (PLAIN, {"exclude": "2020-01-01/2020-01-02"}, {"exclude": None}),
    "no correlation time": (PLAIN, {"correlated": "1 %"}, {"correlation_time": "6 h"}),
}


def follow(source, given, change):
    """Check that the refusal names each option to change, and return the volume once it is."""
    with pytest.raises(InputError) as refusal:
        meterbook.totalize(source, **given)
    for option in change:
        assert re.search(rf"\b{option}\b", str(refusal.value)), refusal.value
    return meterbook.totalize(source, **given | change).volume


@pytest.mark.parametrize("case", CASES)
def test_the_advice_leads_to_the_right_total(case, tmp_path):
    text, given, change = CASES[case]
    path = tmp_path / "log.csv"
    path.write_text(text, encoding="utf-8")
    assert follow(path, given, change) == approx(6)


def test_the_advice_on_sheets(tmp_path):
    path = tmp_path / "log.xlsx"
    with pd.ExcelWriter(path) as book:
        for name, flow in (("north", [1, 2, 3]), ("south", [7, 8, 9])):
            pd.DataFrame({"time": T, "Q (m3/h)": flow}).to_excel(book, sheet_name=name, index=False)
    assert follow(path, {}, {"sheet": "north"}) == approx(6)
    assert follow(path, {"sheet": "west"}, {"sheet": "north"}) == approx(6)


@pytest.mark.parametrize(
    ("later", "change"),
    [
        (log("time,rate (m3/h)", T[1:], [2, 3]), {"column": 2}),
        (log(times=[f"{t}Z" for t in T[1:]], cells=[2, 3]), {"timezone": "UTC"}),
    ],
)
def test_the_advice_on_files_that_do_not_fit(later, change, tmp_path):
    (tmp_path / "a.csv").write_text(log(times=T[:2], cells=[1, 2]))
    (tmp_path / "b.csv").write_text(later)
    assert follow(tmp_path / "*.csv", {}, change) == approx(6)


def test_a_samplers_long_header():
    assert follow(LOGS / "sampler-header.csv", {}, {"header_line": 3}) == approx(226.8)


def test_ends_of_steps_across_a_change_of_the_clocks():
    options = {"kind": "volume", "timezone": "America/Denver", "stamp": "end"}
    result = meterbook.totalize(LOGS / "end-stamps-clock-change.csv", **options)
    assert (result.volume, result.gaps) == (approx(52), [])


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("records-in-blocks.log", "over several lines"),
        ("elapsed-days.csv", "times since the start"),
        ("therms.csv", "a unit of energy"),
    ],
)
def test_what_no_option_can_mend_names_none(name, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        meterbook.totalize(LOGS / name)
    assert "--" not in str(refusal.value)


def test_readings_without_a_unit_are_not_said_to_look_like_volumes():
    with pytest.raises(InputError, match="states no known unit") as refusal:
        meterbook.totalize(LOGS / "rate-hinted-as-volume.csv")
    assert "look like" not in str(refusal.value)
