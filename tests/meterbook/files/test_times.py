"""Dates, zones and clock changes. Expected instants are worked out from the calendar."""

from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from helpers import InputError
from meterbook.files import parse_time


def table(*times, header="time"):
    return f"{header};flow (m3/s)\n" + "".join(f"{t};{n}\n" for n, t in enumerate(times, 1))


def minutes(log):
    return np.datetime_as_string(log.times, "m").tolist()


@pytest.mark.parametrize(
    ("header", "text"),
    [
        *(
            ("time", text)
            for text in (
                *(
                    "2024-03-13T14:30",
                    "2024-03-13 14:30:00.000",
                    "2024/3/13 14:30",
                    "13.03.24 14.30",
                ),
                *(
                    "13/03/2024 14:30",
                    "3/13/2024 2:30 PM",
                    "3/13/24 2:30:00\u202fpm",
                    "202403131430",
                ),
                *(
                    "13-Mar-24 14:30",
                    "13 March 2024 14:30",
                    "Mar 13, 2024, 2:30 p.m.",
                    "1710340200",
                ),
                *("13. März 2024 14:30 Uhr", "13MAR2024:14:30:00", "Wed Mar 13 14:30:00 2024"),
                *("Wednesday, March 13th, 2024 14:30", "14:30 13/03/2024", "2024年3月13日 14:30"),
                *("20240313T143000Z", "20240313143000", "2024-03-13T15:30+01:00", "1710340200000"),
                *("2024-03-13 20:00:00 +0530", "2024-03-13 10:30 EDT", "2024-03-13 09:30 GMT-5"),
                *("45364.6041666667", "45364,60417", "45364.6042", "２０２４-03-13 14:30"),
                *("2024-03-13 15:30 Europe/Rome", "13/03/2024 14h30", "1710340200000000000"),
            )
        ),
        ("Date;Time", "13/03/2024;14:30:00"),
        ("Date;Time;AM/PM", "3/13/2024;2:30;PM"),
        ("Time;Date", "2:30 PM;3/13/2024"),
        ("Date;Time", "2024-03-13 00:00:00;1899-12-30 14:30:00"),
        ("Date;Time", "45364;0,604166667"),
        ("Date;Time", "20240313;1430"),
        ("Date;Hour;Minute", "2024-03-13;14;30"),
        ("Month;Day;Year;Hour;Minute", "3;13;2024;14;30"),
        ("year;month;day;hour;minute;second", "24;Mar;13;14.0;30.0;0"),
        ("datetime;tz_cd", "2024-03-13 09:30;EST"),
        ("Date;Time;UTC offset", "2024-03-13;16:30;+02:00"),
        ("Date Time, GMT-05:00", "03/13/24 09:30:00 AM"),
        ("local time;time_utc", "2024-03-13 15:30;2024-03-13 14:30"),
        ("time;zone", "2024-03-13 14:30;WEST"),
    ],
)
def test_one_instant_in_many_spellings(read, header, text):
    assert minutes(read(table(text, header=header))) == ["2024-03-13T14:30"]


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["03/04/2024", "13/04/2024"], ["2024-04-03T00:00", "2024-04-13T00:00"]),
        (["03/04/2024", "03/14/2024"], ["2024-03-04T00:00", "2024-03-14T00:00"]),
        (["03/04/2024 23:00", "04/04/2024"], ["2024-04-03T23:00", "2024-04-04T00:00"]),
        (["03/04/24 23:00", "03/05/24 0:00"], ["2024-03-04T23:00", "2024-03-05T00:00"]),
        (["24-03-04 23:00", "24-03-05 0:00"], ["2024-03-04T23:00", "2024-03-05T00:00"]),
        (["03.04.2024", "04.04.2024"], ["2024-04-03T00:00", "2024-04-04T00:00"]),
        (["31/12/99", "01/01/00"], ["1999-12-31T00:00", "2000-01-01T00:00"]),
        (["2024-02-28 24:00", "2024-02-29 24:00"], ["2024-02-29T00:00", "2024-03-01T00:00"]),
        (["3/13/24 12:00 AM", "3/13/24 12:00 PM"], ["2024-03-13T00:00", "2024-03-13T12:00"]),
        (["Jan 2024", "Feb 2024"], ["2024-01-01T00:00", "2024-02-01T00:00"]),
    ],
)
def test_the_dates_settle_their_own_order(read, times, expected):
    assert minutes(read(table(*times))) == expected


@pytest.mark.parametrize(
    "times", [["03/04/2024 10:00", "03/04/2024 11:00"], ["01/02/2024", "01/03/2024", "01/04/2024"]]
)
def test_dates_that_fit_either_order_need_the_option(read, refusal, times):
    assert "date_order (--date-order) as dmy or mdy" in refusal(table(*times))
    for order, form in {"dmy": "%d/%m/%Y", "mdy": "%m/%d/%Y"}.items():
        day = datetime.strptime(times[0][:10], form).date().isoformat()
        assert minutes(read(table(*times), date_order=order))[0].startswith(day)


def test_the_heading_can_settle_the_order(read):
    assert minutes(read(table("03/04/2024", header="Date (MM/DD/YYYY)"))) == ["2024-03-04T00:00"]


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (["2023-02-28", "2023-02-29"], "line 3: '2023-02-29' is not a date"),
        (["2024-03-13 23:00", "2024-03-13 25:00"], "line 3: '2024-03-13 25:00' is not a possible"),
        (["13/03/2024", "14/03/2024", "03/15/2024"], "line 4: '03/15/2024' is not a date"),
        (["2024-03-13", "0224-03-14"], "line 3"),
        (["2024-03-13", "2094-03-14"], "mistyped"),
        (["2024-03-13", "2204-03-14"], "line 3"),
        (["2024-03-13 01:00", "2042-03-13 02:00", "2024-03-13 03:00"], "line 3: 2042-03-13 02:00"),
        (["2023-03-13 01:00", "2024-03-13 02:00", "2024-03-13 03:00"], "line 2: 2023-03-13 01:00"),
        (["2024-03-13 01:00", "2024-08-13 02:00", "2024-03-13 03:00"], "mistyped"),
        (["2024-11-03", "2024-12-03", "13/03/2024", "14/03/2024"], "day and month swapped"),
        (["2024-03-13 01:00Z", "2024-03-13 02:00"], "line 3: this time has no offset"),
        (["2024-03-13 01:00 IST"], "timezone (--timezone)"),
        ([f"2024-03-13 {h:02}:00-{h + 1:02}:00" for h in range(9)], "ranges"),
        (["1", "2", "3"], "'Time (s)'"),
        (["36000", "36060", "36120"], "Excel dates or seconds"),
        (["0", "30000.5", "60001"], "line 2"),
    ],
)
def test_impossible_and_mistyped_times_are_refused(refusal, times, words):
    assert words in refusal(table(*times))


def test_an_empty_time_of_day_is_not_midnight(refusal):
    assert "line 3" in refusal(table("2024-03-13;11:00", "2024-03-13;", header="Date;Time"))


def test_a_long_outage_is_read_with_a_warning(read):
    days = [f"{year}-03-{day:02}" for year in (2020, 2024) for day in range(1, 20)]
    log = read(table(*days))
    assert len(log.times) == 38
    assert "jump from 2020-03-19 00:00 to 2024-03-01 00:00" in log.warnings[0]


def test_elapsed_time_is_read_when_it_has_a_unit(read):
    log = read(table("0", "0.5", "1.5", header="Time (min)"))
    assert (np.diff(log.times) / np.timedelta64(1, "s")).tolist() == [30, 60]


def test_the_option_chooses_among_columns_of_times(read):
    text = table("2024-03-13;10:00;2024-03-20 09:00", header="Day;Clock;Sent")
    assert minutes(read(text, time="sent")) == ["2024-03-20T09:00"]
    assert minutes(read(text, time="Day,Clock")) == ["2024-03-13T10:00"]


AUTUMN = [f"2024-10-27 {t}" for t in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]
SPRING = [f"2024-03-31 {t}" for t in ("00:30", "01:00", "01:30", "03:00", "03:30")]


@pytest.mark.parametrize("times", [AUTUMN, SPRING, AUTUMN[::-1], sorted(AUTUMN)])
def test_a_clock_change_leaves_even_steps(read, times):
    log = read(table(*times), timezone="Europe/Rome")
    assert set(np.diff(log.times) / np.timedelta64(1, "m")) == {30}
    assert log.warnings == ()


def test_the_repeated_hour_keeps_the_order_of_its_rows(read):
    log = read(table(*AUTUMN), timezone="Europe/Rome")
    assert (minutes(log)[0], log.values["q"].tolist()) == ("2024-10-26T23:30", [1, 2, 3, 4, 5, 6])


def test_a_clock_change_without_a_zone_asks_for_one(read, refusal):
    assert "If the clocks went back, give timezone (--timezone)" in refusal(table(*AUTUMN))
    assert "timezone (--timezone)" in read(table(*SPRING)).warnings[0]
    steady = "time,flow (L/s)\n" + "".join(f"{time},5\n" for time in AUTUMN)
    assert "timezone (--timezone)" in read(steady).warnings[0]


def test_a_time_in_the_skipped_hour_suggests_a_fixed_offset(refusal):
    message = refusal(table("2024-03-31 01:30", "2024-03-31 02:30"), timezone="Europe/Rome")
    assert "line 3" in message
    assert "'UTC+01:00'" in message


def test_an_empty_row_for_the_skipped_hour_is_harmless(read):
    text = "time,flow (m3/s)\n2024-03-31 01:00,1\n2024-03-31 02:00,\n2024-03-31 03:00,2\n"
    assert read(text, timezone="Europe/Rome").values["q"].tolist() == [1, 2]


def test_changing_offsets_give_a_zone_for_local_days(read):
    text = table("2024-03-10 01:30-05:00", "2024-03-10 03:00-04:00")
    assert read(text).timezone == "America/New_York"
    log = read(text, timezone="Asia/Tokyo")
    assert (log.timezone, minutes(log)) == ("Asia/Tokyo", ["2024-03-10T06:30", "2024-03-10T07:00"])


@pytest.mark.parametrize(
    ("heading", "zone"),
    [("Time (UTC+1)", "UTC+01:00"), ("Time GMT/BST", "Europe/London"), ("Time UTC+1/+2", None)],
)
def test_the_heading_can_state_the_zone(read, heading, zone):
    assert read(table("2024-07-01 10:00", header=heading)).timezone == zone


def test_the_zone_given_decides_an_abbreviation(read):
    text = table("2024-01-13 08:00 CST")
    assert minutes(read(text)) == ["2024-01-13T14:00"]
    assert minutes(read(text, timezone="Asia/Shanghai")) == ["2024-01-13T00:00"]


@pytest.mark.parametrize(("choice", "value"), [("first", 2), ("last", 3), ("mean", 2.5)])
def test_two_values_for_one_instant_need_the_option(read, refusal, choice, value):
    text = table("2024-03-13 10:00", "2024-03-13 11:00", "2024-03-13 11:00")
    assert "line 4: there are two values for 2024-03-13 11:00: 3 here and 2 at line 3" in refusal(
        text
    )
    log = read(text, duplicates=choice)
    assert log.values["q"].tolist() == [1, value]
    assert any(f"kept the {choice}" in note and "lines 3–4" in note for note in log.notes)


@pytest.mark.parametrize(
    ("value", "zone", "expected"),
    [
        ("2024-07-01", "Europe/Rome", "2024-06-30T22:00"),
        ("2024-07-01", None, "2024-07-01T00:00"),
        ("2024-07", "UTC+01:00", "2024-06-30T23:00"),
        ("13/07/2024 6:00", "UTC", "2024-07-13T06:00"),
        ("2024-07-01T06:00-04:00", "Europe/Rome", "2024-07-01T10:00"),
        ("2024-10-27 02:30", "Europe/Rome", "2024-10-27T00:30"),
        (date(2024, 1, 1), "Europe/Rome", "2023-12-31T23:00"),
        (datetime(2024, 1, 1, 6, tzinfo=UTC), "Europe/Rome", "2024-01-01T06:00"),
    ],
)
def test_a_typed_time_is_local_unless_it_says_otherwise(value, zone, expected):
    assert parse_time(value, zone) == np.datetime64(expected)


@pytest.mark.parametrize(
    "value", ["soon", "", "03/04/2024", "2024-02-30", "2024-03-31 02:30", "9999-01-01", 2024]
)
def test_a_typed_time_that_is_not_one_instant_is_refused(value):
    with pytest.raises(InputError, match=r"^start: "):
        parse_time(value, "Europe/Rome", where="start")


@pytest.mark.parametrize(
    "times",
    [
        [f"{day:02}/03/2024 08:00" for day in range(1, 13)],
        [f"01/{month:02}/2024 08:00" for month in range(1, 13)],
        ["01/01/2024 20:00", "01/02/2024 08:00"],
        [f"01/{month:02}/2024 {hour:02}:00" for month in (1, 2, 3) for hour in range(6, 19)],
    ],
)
def test_days_of_one_month_cannot_be_told_from_one_day_of_each_month(refusal, times):
    assert "--date-order" in refusal(table(*times))


def test_an_order_that_only_the_run_of_the_log_shows_brings_a_warning(read):
    text = table(*(f"{day:02}/04/2024 {hour:02}:00" for day in (3, 4) for hour in range(24)))
    assert "from 2024-04-03 to 2024-04-04" in read(text).warnings[0]
    assert read(text, date_order="dmy").warnings == ()
    assert "--date-order" in read(table("15/03/21", "15/03/22", "15/03/23")).warnings[0]


def test_summer_time_holds_after_2037(read):
    # Italy is two hours east of UTC in July, under the rule in force. pytz's table ends in 2037.
    utc = np.datetime64("2040-06-30T22:00")
    log = read("time,flow (L/s)\n2040-07-01 00:00,1\n", timezone="Europe/Rome")
    assert log.times[0] == parse_time("2040-07-01", "Europe/Rome") == utc
    local = pd.DatetimeIndex(log.times, tz="UTC").tz_convert(ZoneInfo(log.timezone))
    assert str(local[0]) == "2040-07-01 00:00:00+02:00"
    assert read(pd.Series([1.0], local), unit="L/s").times[0] == utc
