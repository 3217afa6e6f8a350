"""Seeded files, written from known readings in a random mixture of habits, and then damaged."""

import csv
import io
import random
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from helpers import InputError
from meterbook.files import _cells, _reader

UNITS = {"L/s": 1e-3, "m³/h": 1 / 3600, "ML/d": 1 / 86.4, "gpm": 3.785411784e-3 / 60}
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%d-%b-%Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S%z"]
ZONES = ["UTC", "Europe/Rome", "America/Chicago", "Australia/Sydney"]
# Each of the first six is the eve of a clock change in one of the zones.
STARTS = [(3, 30), (10, 26), (3, 9), (11, 2), (4, 5), (10, 4), (2, 28), (12, 31), (6, 5)]


@dataclass
class Sample:
    text: str
    encoding: str
    zone: str
    times: np.ndarray
    flows: np.ndarray


def generate(seed):
    rng = random.Random(seed)
    zone, unit, step = rng.choice(ZONES), rng.choice(list(UNITS)), rng.choice([15, 30, 60])
    start = datetime(2024, *rng.choice(STARTS), 6, tzinfo=UTC)
    times = [start + timedelta(minutes=step * n) for n in range(48 * 60 // step)]
    size, digits = rng.choice([1, 50, 3000, 2e6]), rng.choice([1, 2, 4])
    flows = [round(size * rng.uniform(-0.1, 1), digits) for _ in times]
    for row in rng.sample(range(len(times)), 3):
        flows[row] = np.nan
    mark, gap = rng.choice([(".", ""), (".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0")])
    absent = rng.choice(["", "NaN", "#-1", "Bad", "n/a"])
    forms = [rng.choice(DATES), rng.choice(CLOCKS)]
    forms, names = rng.choice([(forms, ["Date", "Time"]), ([" ".join(forms)], ["Timestamp"])])
    rows = [
        [
            *(time.astimezone(ZoneInfo(zone)).strftime(form) for form in forms),
            absent if np.isnan(q) else f"{q:,.{digits}f}".translate({44: gap, 46: mark}),
            f"{rng.uniform(2, 4):.1f}".replace(".", mark),
            rng.choice(["", "", "geprüft", "a, b; c", '12" main', "two\nlines"]),
        ]
        for time, q in zip(times, flows, strict=True)
    ]
    if rng.random() < 0.3:
        rows.reverse()
    if rng.random() < 0.3:
        rows += rows[-3:]
    case = rng.choice([str, str.upper, str.lower])
    head = [[*map(case, names), f"{case('Flow')} ({unit})", "Pressure (bar)", "Remarks"]]
    if rng.random() < 0.3:
        head = [[*names, "Flow ", "Pressure", "Remarks"], [*[""] * len(names), unit, "bar", ""]]
    foot = [["Total", *[""] * (len(names) - 1), "1234", "", ""]] * rng.randrange(2)
    order = list(range(len(head[0])))[: rng.choice([-2, -1, None])]
    if rng.random() < 0.3:
        rng.shuffle(order)
    table = [[row[column] for column in order] for row in (*head, *rows, *foot)]
    for extra in rng.sample([[], ["# checked"], [""] * len(order), table[0]], rng.randrange(3)):
        table.insert(rng.randrange(5, len(rows)), extra)
    preamble = [["Süd works"], ["Exported", "2025-01-20 10:00"], ["Serial", "4021"], []]
    stream = io.StringIO()
    csv.writer(
        stream,
        delimiter=rng.choice(",;\t"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n"]),
    ).writerows([*rng.sample(preamble, rng.randrange(5)), *table])
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    instants = np.array([time.replace(tzinfo=None) for time in times], "datetime64[ns]")
    return Sample(stream.getvalue(), encoding, zone, instants, np.array(flows) * UNITS[unit])


@pytest.mark.parametrize("seed", range(200))
def test_a_generated_file_gives_back_its_readings(read, monkeypatch, seed):
    if seed % 2:  # as a large file is cut into blocks
        monkeypatch.setattr(_cells, "_BLOCK", 700)
    sample = generate(seed)
    log = read(sample.text.encode(sample.encoding), timezone=sample.zone)
    np.testing.assert_array_equal(log.times, sample.times)
    np.testing.assert_allclose(log.values["q"], sample.flows, rtol=1e-12)
    # A few days early in a month are read rightly, but could be one day of several months.
    assert [text for text in log.warnings if "possible in another order" not in text] == []


@pytest.mark.parametrize("seed", range(150))
def test_one_damaged_line_is_refused_or_spoils_no_other(read, seed):
    rng, sample = random.Random(seed), generate(seed)
    place = rng.randrange(len(sample.text) // 4, len(sample.text))
    junk = rng.choice(['"', ",", ";", "\t", "\n", "x", "-", ".", " ", "#", "9", "é", ""])
    text = sample.text[:place] + junk + sample.text[place + rng.randrange(3) :]
    try:
        log = read(text, timezone=sample.zone)
    except InputError as error:
        assert str(error).startswith("log.csv, line ")
        return
    found = dict(zip(log.times.tolist(), log.values["q"], strict=True))
    flows = [found.get(time, np.nan) for time in sample.times.tolist()]
    assert np.sum(~np.isclose(flows, sample.flows, rtol=1e-12, equal_nan=True)) <= 1


@pytest.mark.parametrize("seed", range(40))
def test_the_short_cut_agrees_with_the_general_reader(read, monkeypatch, seed):
    rng = random.Random(seed)
    separator, mark = rng.choice([",.", ";,", "\t."])
    suffix, quote = rng.choice(["", ":00", ":00.5", ":00Z"]), rng.choice(["", '"'])
    times = np.datetime64("2024-03-13T00:00") + np.arange(90) * rng.choice([1, -15])
    cells = ["", "NaN", "-9999", "7", *(f"{rng.uniform(-9, 99):.2f}" for _ in range(20))]
    rows = [
        f"{quote}{t}{suffix}{quote}{separator}{rng.choice(cells).replace('.', mark)}" for t in times
    ]
    text = rng.choice(["\n", "\r\n"]).join([f"time{separator}flow (L/s)", *rows, ""])
    monkeypatch.setattr(_cells, "_BLOCK", 500)
    with monkeypatch.context() as patch:
        patch.delattr(_reader, "Body")  # so that the general reader cannot be the one that ran
        quick = read(text)
    monkeypatch.setattr(_reader, "read_plain", lambda *_: None)
    general = read(text)
    np.testing.assert_array_equal(quick.times, general.times)
    np.testing.assert_array_equal(quick.values["q"], general.values["q"])
    assert (str(quick), quick.timezone) == (str(general), general.timezone)
