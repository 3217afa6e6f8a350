"""Workbooks, written here with openpyxl, and the real one of the ten districts."""

from datetime import date, datetime, time

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from meterbook.files import read_columns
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


def edited(path, *, merge=(), hide=(), sheet=0):
    book = openpyxl.load_workbook(path)
    for cells in merge:
        book.worksheets[sheet].merge_cells(cells)
    for row in hide:
        book.worksheets[sheet].row_dimensions[row].hidden = True
    book.save(path)
    return path


def minutes(log):
    return log.times.astype("datetime64[m]").astype(str).tolist()


BY_DAY = [
    ["Date", *HEADER],
    [date(2024, 3, 4), time(8), 1],
    [None, time(20), 2],
    [date(2024, 3, 5), time(8), 3],
    [None, time(20), 4],
]


def test_a_merged_date_holds_for_each_of_its_rows(read, workbook):
    log = read(edited(workbook(data=BY_DAY), merge=["A2:A3", "A4:A5"]))
    assert minutes(log) == [f"2024-03-0{day}T{hour}:00" for day in "45" for hour in ("08", "20")]
    assert log.values["q"].tolist() == [1, 2, 3, 4]
    assert "repeated in the rows under it (rows 3, 5)" in str(log.notes)


def test_a_date_that_is_only_missing_is_still_refused(refusal, workbook):
    assert refusal(workbook(data=BY_DAY)).startswith("log.xlsx, row 3:")


def test_a_merged_label_selects_all_of_its_rows(read, workbook):
    rows = [[name, t, q] for name in ("north", "south") for t, q in TABLE[1:]]
    path = edited(workbook(data=[["Meter", *HEADER], *rows]), merge=["A2:A4", "A5:A7"])
    assert read(path, where="Meter=south").values["q"].tolist() == FLOWS


def test_a_merged_reading_is_counted_once(read, workbook):
    log = read(edited(workbook(data=TABLE), merge=["B2:B3"]))
    np.testing.assert_array_equal(log.values["q"], [1.125, np.nan, 3])
    assert "first row alone, and not in row 3" in str(log.notes)


def test_a_merged_number_in_the_time_is_named_as_the_cause(read, refusal, workbook):
    rows = [["Year", "Month", "Day", HEADER[1]], *([2024, 3, day, 1] for day in (4, 5, 6))]
    assert "Unmerge it" in refusal(edited(workbook(data=rows), merge=["A2:A3"]))
    assert len(read(workbook(data=rows)).times) == 3


def test_merged_titles_and_headings_are_left_as_they_are(read, workbook):
    rows = [["Report"], ["Time", "Flow"], [None, "m3/s"], *TABLE[1:]]
    log = read(edited(workbook(data=rows), merge=["A1:B1", "A2:A3"]))
    assert log.values["q"].tolist() == FLOWS
    assert "merged" not in str(log.notes)


@pytest.mark.parametrize("epoch", [None, CALENDAR_MAC_1904], ids=["1900", "1904"])
def test_24_00_is_the_end_of_its_day(read, workbook, epoch):
    rows = [[date(2024, 3, 4), hour / 24, hour] for hour in (22, 23, 24)]
    path = workbook(epoch, data=[["Date", *HEADER], *rows])
    book = openpyxl.load_workbook(path)
    for cell in book.active["B"]:
        cell.number_format = "h:mm"
    book.save(path)
    assert minutes(read(path)) == ["2024-03-04T22:00", "2024-03-04T23:00", "2024-03-05T00:00"]


def test_hidden_rows_of_readings_are_read_with_a_note(read, workbook):
    path = edited(workbook(notes=NOTES, data=[["Report"], *TABLE]), hide=[1, 4], sheet=1)
    log = read(path)
    assert log.values["q"].tolist() == FLOWS
    assert "hidden rows are read like the others: 1 row (row 4)" in str(log.notes)
    assert "1 row (row 4)" in str(read_columns(path, ["flow"]).notes)


def test_rows_hidden_in_another_sheet_draw_no_note(read, workbook):
    assert "hidden" not in str(read(edited(workbook(notes=NOTES, data=TABLE), hide=[2])).notes)
