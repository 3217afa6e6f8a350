"""Workbooks, written here with openpyxl, and the real one of the ten districts."""

from datetime import date, datetime, time

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from meterbook.publishing._book import district_file

TIMES = [datetime(2024, 3, 4, 0, 0), datetime(2024, 3, 4, 0, 15), datetime(2024, 3, 4, 0, 30)]
FLOWS = [1.125, 2.25, 3]
HEADER = ["Time", "Flow (m³/s)"]
TABLE = [HEADER, *zip(TIMES, FLOWS, strict=True)]
NOTES = [["Exported", datetime(2024, 4, 2)], ["Serial number", 4021]]


@pytest.fixture
def workbook(tmp_path):
    def workbook(epoch=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        book.epoch = epoch or book.epoch
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    return workbook


SAME = {
    "plain": {"data": TABLE},
    "1904 dates": {"data": TABLE, "epoch": CALENDAR_MAC_1904},
    "notes first": {"notes": NOTES, "empty": [], "data": TABLE},
    "offset": {"data": [["Report"], [], *([None, *row] for row in TABLE), [None, "Total", 6.375]]},
    "date and time apart": {
        "data": [["Date", *HEADER], *([date(2024, 3, 4), t.time(), q] for t, q in TABLE[1:])]
    },
    "some numbers as text": {"data": [*TABLE[:2], (TIMES[1], "2,25"), TABLE[3]]},
    "drifting times": {
        "data": [*TABLE[:2], (datetime(2024, 3, 4, 0, 14, 59, 996000), 2.25), TABLE[3]]
    },
    "text pasted into one column": {"data": [[f"{t},{q}"] for t, q in TABLE]},
    "name over two lines": {"data": [["Time", "Flow\n(m³/s)"], *TABLE[1:]]},
}


@pytest.mark.parametrize("sheets", SAME.values(), ids=SAME)
def test_an_ordinary_workbook_reads_as_the_clean_one(read, workbook, sheets):
    log = read(workbook(**sheets))
    np.testing.assert_array_equal(log.times, np.array(TIMES, "datetime64[ns]"))
    assert (log.values["q"].tolist(), log.warnings) == (FLOWS, ())


def test_two_tables_need_the_option(read, refusal, workbook):
    path = workbook(North=TABLE, South=[HEADER, *((t, 7) for t in TIMES)])
    assert "'North', 'South'. Choose one with sheet (--sheet)" in refusal(path)
    assert read(path, sheet="south").values["q"][0] == read(path, sheet=2).values["q"][0] == 7
    assert "Did you mean 'South'?" in refusal(path, sheet="Suoth")


def test_a_refusal_names_the_row_of_the_sheet(refusal, workbook):
    path = workbook(data=[[], ["Report"], *TABLE, (datetime(2024, 3, 4, 1), "shut")])
    assert refusal(path).startswith("log.xlsx, row 7: 'shut'")


def test_times_of_day_alone_are_refused(refusal, workbook):
    assert "has no date" in refusal(workbook(data=[HEADER, (time(1), 1), (time(2), 2)]))


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_loaded(refusal, workbook):
    path = workbook(data=TABLE)
    book = openpyxl.load_workbook(path)
    book.active["XFD1048576"] = 1
    book.save(path)
    assert "XFD1048576" in refusal(path)


def test_the_districts_workbook_is_read_as_it_is(read):
    """The counts and the volume are those that pandas gives for the same column."""
    log = read(district_file(), "dma 3")
    assert set(np.diff(log.times) / np.timedelta64(1, "h")) == {1}
    assert log.times[0] == np.datetime64("2020-12-31T23:00")
    assert (len(log.times), np.isnan(log.values["q"]).sum(), log.warnings) == (19_679, 105, ())
    assert np.nansum(log.values["q"]) * 3600 == pytest.approx(294_243.3, abs=0.05)
