"""One table, laid out in many ways. The expected values are those written into the text."""

import numpy as np
import pytest

from meterbook.files import Column, read_log

TIMES = np.array(["2024-03-13T00:00", "2024-03-13T00:15", "2024-03-13T00:30"], "datetime64[ns]")
FLOWS = [0.0125, 0.013, 0.01425]
A, B, C = "2024-03-13 00:00", "2024-03-13 00:15", "2024-03-13 00:30"
ROWS = f"{A},12.5\n{B},13\n{C},14.25\n"
CLEAN = f"time,flow (L/s)\n{ROWS}"


def beside(header, *cells):
    rows = [f"{row},{cell}\n" for row, cell in zip(ROWS.splitlines(), cells, strict=True)]
    return f"time,flow (L/s),{header}\n{''.join(rows)}"


SAME = {
    "clean": CLEAN,
    "no last newline": CLEAN.rstrip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CRCRLF": CLEAN.replace("\n", "\r\r\n"),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("flow", "Durchfluß").encode("cp1252"),
    "padded with NUL": CLEAN + "\0" * 40,
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "single spaces": CLEAN.replace(",", " ").replace("time", "Date Time"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    "each line one quoted cell": "".join(f'"{line}"\r\n' for line in CLEAN.splitlines()),
    "quoted decimal commas": f'time,flow (L/s)\n{A},"12,5"\n{B},13\n{C},"14,25"\n',
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,\n,,\n",
    "separators after the rows alone": "time,flow (L/s)\n" + ROWS.replace("\n", ",\n"),
    "stray spaces": CLEAN.replace(",", " ,  ").replace("\n", " \n"),
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n\n"),
    "title": f"North works, March\n\n{CLEAN}",
    "dated preamble": f"Exported,2024-04-02 09:00\nSerial,40213\nStart,{A},1\n\n{CLEAN}",
    "date alone on top": f"2024-04-02\n{CLEAN}",
    "long preamble": "".join(f"Setting {n},{n}\n" for n in range(40)) + CLEAN,
    "many comments": "# note\n" * 900 + CLEAN,
    "comments within": CLEAN.replace(B, f"# cleaned, 2 h\n#{B},99\n{B}"),
    "header as a comment": f"# made by a script\n# {CLEAN}",
    "units row": f"time,flow\n,L/s\n{ROWS}",
    "bracketed units row": f"time,flow\n[yyyy-mm-dd hh:mm],[l/s]\n---,---\n{ROWS}",
    "unit in the preamble": f"Meter: north\nUnit: L/s\ntime,value\n{ROWS}",
    "unit in the cells": "time,flow\n" + ROWS.replace("\n", " L/s\n"),
    "unit in a column": "time,value,unit\n" + ROWS.replace("\n", ",L/s\n"),
    "group row": f"Details,Values\n{CLEAN}",
    "names over units": f"Time,North\n,(L/s)\n{ROWS}",
    "unnamed index": f",flow (L/s)\n{ROWS}",
    "logger with four header rows": '"TOA5","north","CR300","4021"\n"TIMESTAMP","RECORD","Q"\n'
    f'"TS","RN","L/s"\n"","","Avg"\n"{A}",0,12.5\n"{B}",1,13\n"{C}",2,14.25\n',
    "numbered rows": f'"#","Date Time","Flow, L/s (SN: 4021)"\n1,{A},12.5\n2,{B},13\n3,{C},14.25\n',
    "footer": CLEAN + "\nTotal,39.75\nMean,13.25\nRows,3\nEnd of report\n",
    "dated footer": CLEAN + "Printed on 2024-04-02,\n",
    "subtotal": CLEAN.replace(C, f"Subtotal,25.5\n{C}"),
    "dated subtotal": CLEAN + "2024-03-13 Total,39.75\n",
    "bare comma in a remark": beside("remark", "", "cleaned, then checked", ""),
    "repeated header": CLEAN.replace(C, f"time,flow (L/s)\n{C}"),
    "event within": CLEAN.replace(C, f"Logger restarted\n{C}"),
    "cut short": CLEAN + "2024-03-1",
    "times last": f"flow (L/s),time\n12.5,{A}\n13,{B}\n14.25,{C}\n",
    "other quantities": beside("Pressure (bar),Temp,Battery", *["3.1,12,3.6"] * 3),
    "a column that never changes": beside("works", *["north"] * 3),
    "remarks": beside("remark", '"cleaned, then; checked"', "", '"he said ""ok"""'),
    "remark over two lines": beside("remark", '"first\n12,second"', "", ""),
    "inch marks": beside("remark", '12" main', '"unclosed', '6" and 8"'),
    "ditto marks": beside("remark", '"', '"', ""),
    "start and end": beside("end", B, C, "2024-03-13 00:45").replace("time", "start"),
    "date of export in each row": beside("exported", *["2024-04-02 09:00"] * 3),
    "newest first": "time,flow (L/s)\n" + "".join(reversed(ROWS.splitlines(True))),
    "repeated rows": CLEAN + ROWS,
    "blank beside a value": CLEAN + f"{C},\n",
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_an_ordinary_file_reads_as_the_clean_one(read, content):
    log = read(content)
    np.testing.assert_array_equal(log.times, TIMES)
    np.testing.assert_allclose(log.values["q"], FLOWS, rtol=1e-14)
    assert log.warnings == ()


REFUSED = {
    "empty": ("", "the file is empty"),
    "header alone": ("time,flow (L/s)\n", "no rows of readings"),
    "binary": (bytes(range(256)) * 9, "not a text file"),
    "web page": ("<!DOCTYPE html><table>", "HTML"),
    "broken workbook": (b"PK\x03\x04rest", "damaged"),
    "no unit": (f"time,flow\n{ROWS}", "no known unit. Give unit (--unit)"),
    "no times": ("point,flow (L/s)\nA,1\nB,2\n", "time (--time)"),
    "no dates": ("time,flow (L/s)\n10:00,1\n10:15,2\n", "has no date"),
    "no readings": (f"time,flow (L/s)\n{A},NaN\n{B},\n", "has no readings"),
    "two flows": (beside("south (L/s)", 1, 2, 3), "'flow (L/s)', 'south (L/s)'. Choose one with"),
    "a second flow with no unit": (beside("flow 2", 1, 2, 3), "column (--column)"),
    "two times": (beside("received", B, C, "2024-03-13 00:45"), "time (--time)"),
    "bare decimal commas": (CLEAN.replace(".", ","), "line 2: '2024-03-13 00:00,12,5' has 3"),
    "bare decimal commas throughout": (f"time,flow (L/s)\n{A},12,5\n{B},13,1\n", "line 2"),
    "bare comma before a remark": (beside("by", "AB", "AB", "").replace("13,", "1,300,"), "line 3"),
    "bare commas before no remark": (f"time,flow (L/s),note\n{A},12,5,\n{B},13,1,\n", "line 2"),
    "meters called M2 and M3": (f"time,M2,M3\n{A},1,2\n{B},3,4\n", "'M2', 'M3'"),
    "one bare thousands comma": (CLEAN.replace(",13", ",1,300"), "line 3"),
    "spill into an unnamed column": (f"time,flow (L/s),\n{A},12,5\n{B},13,1\n", "line 2"),
    "bad time first": (CLEAN.replace(A, "2024-03-1x 00:00"), "line 2: '2024-03-1x 00:00' is not"),
    "bad time within": (CLEAN.replace(B, "noon"), "line 3: 'noon' is not a date"),
    "bad time last": (CLEAN.replace(C, "2024-03-13 0:3o"), "line 4"),
    "no time within": (CLEAN.replace(B, ""), "line 3: the time is missing"),
    "separator changes": (CLEAN + "2024-03-13 00:45;15\n", "line 5: '2024-03-13 00:45;15' has"),
    "unit changes": (CLEAN.replace(C, f"time,flow (m3/h)\n{C}"), "line 4: a second table"),
    "meter changes": (CLEAN.replace(C, f"time,south (L/s)\n{C}"), "line 4: a second table"),
    "units mixed": ("time,value,unit\n" + f"{A},1,L/s\n{B},1,m3/h\n", "both L/s and m3/h"),
    "line number after a long remark": (beside("remark", '"a\nb"', "", "") + "13,1,\n", "line 6"),
    "one long line": ("1," * 60_000, "the limit"),
}


@pytest.mark.parametrize(("content", "words"), REFUSED.values(), ids=REFUSED)
def test_a_damaged_or_ambiguous_file_is_refused(refusal, content, words):
    message = refusal(content)
    assert message.startswith("log.csv")
    assert words in message


def test_what_is_left_out_is_noted_with_its_lines(read):
    log = read(f"Report\ntime,flow (L/s),p (bar)\n{A},1,3\n\n# wet\n{B},Bad,3\n{C},2,3\nTotal,3,\n")
    notes = "\n".join(log.notes)
    assert "2 readings of 'flow (L/s)' in L/s, from 2024-03-13 00:00 to 2024-03-13 00:30" in notes
    assert "names are in line 2, and what is above them is left out" in notes
    assert "1 blank row (line 4)" in notes
    assert "1 comment (line 5)" in notes
    assert "no reading in 1 row (line 6; marked 'Bad')" in notes
    assert "1 summary row (line 8)" in notes
    assert "('p (bar)') are not read" in notes


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace(A, f"x{A}"), "line 2 has a number but no time"),
        (CLEAN + ",39.75\n", "line 5 has a number but no time"),
        (beside("quality", "Good", "Bad", "Good"), "says 'Bad' of 1 reading (line 3)"),
        (beside("meter", "north", "north", "south"), "several sources"),
        (beside("p (bar)", 3, 3, 3).replace("13,3", "3"), "lacking in 1 row (line 3)"),
        (f"time,flow (L/s)\n{A},1\n{C},3\n{B},2\n", "steps back at line 4"),
    ],
)
def test_what_may_mislead_is_warned_of(read, content, words):
    (warning,) = read(content).warnings
    assert words in warning


def test_the_rows_of_two_meters_are_not_taken_for_one(refusal):
    rows = [f"2024-03-13 00:{n:02},{'AB'[n % 2]},{n}\n" for n in range(20)]
    assert "'tag' tells 2 series apart" in refusal("time,tag,flow (L/s)\n" + "".join(rows))


def test_a_file_without_names_needs_only_its_unit(read):
    np.testing.assert_allclose(read(ROWS, unit="L/s").values["q"], FLOWS)


@pytest.mark.parametrize("name", ["South Main (L/s)", " SOUTH  main", "south_main", "3"])
def test_a_column_is_found_in_any_case_and_without_its_unit(read, name):
    assert read(beside("South Main (L/s)", 1, 2, 3), name).names["q"] == "South Main (L/s)"


def test_the_only_column_is_taken_whatever_its_name(read):
    assert read(f"time,High level tank\n{ROWS}", unit="L/s").names["q"] == "High level tank"


def test_a_mistyped_column_gets_a_suggestion(refusal):
    assert "Did you mean 'flow (L/s)'?" in refusal(CLEAN, "flwo (L/s)")
    assert "Did you mean" not in refusal(CLEAN.replace("flow", "pump 2"), "pump 3 (L/s)")


def test_columns_named_by_numbers_are_found_by_name_first(read):
    log = read(f"time,3,2\n{A},1,5\n{B},2,6\n", "3", "m3/s")
    assert log.values["q"].tolist() == [1, 2]


def test_repeated_names_take_the_group_above_them(read, refusal):
    text = f"time,flow (L/s),flow (L/s)\n{A},1,5\n{B},2,6\n"
    assert "(2 or 3)" in refusal(text, "flow")
    assert read(",North,South\n" + text, "south flow").values["q"].tolist() == [0.005, 0.006]


def test_options_settle_the_header_the_separator_and_the_code_page(read):
    text = f"time;flow (m3/h)\nвремя;расход (л/с)\n{ROWS.replace(',', ';')}".encode("cp1251")
    log = read(text, header_line=2, delimiter=";", encoding="cp1251")
    assert log.names["q"] == "расход (л/с)"
    np.testing.assert_allclose(log.values["q"], FLOWS)


def test_several_roles_share_the_times_and_name_their_own_keys(write):
    path = write(f"time,Depth_in,Speed\n{A},10,1.5\n{B},#-1,2\n")
    depth = Column(None, "m")
    log = read_log(path, {"depth": depth, "velocity": Column("speed", "m/s", "ft/s")})
    np.testing.assert_allclose(log.values["depth"], [0.254, np.nan])
    np.testing.assert_allclose(log.values["velocity"], [0.4572, 0.6096])
    with pytest.raises(ValueError, match=r"Give velocity\.unit as"):
        read_log(path, {"velocity": Column("speed", "m/s", unit_key="velocity.unit")})


def test_a_missing_file_or_a_folder_is_named(refusal, write, tmp_path):
    write(CLEAN, "north.csv")
    assert "Did you mean 'north.csv'?" in refusal(tmp_path / "nort.csv")
    assert "this is a folder" in refusal(tmp_path)


def test_a_file_past_the_limits_is_refused_before_it_is_parsed(refusal, tmp_path):
    path = tmp_path / "huge.csv"
    with path.open("wb") as file:
        file.truncate(2**30 + 2**20)
    assert "the limit is 1,024 MiB" in refusal(path)
    assert "the limit is 20,000,000" in refusal(CLEAN + "\n" * 20_000_000)


def test_a_series_that_pandas_saved_without_names_is_read(read):
    log = read(",0\n2024-01-01 00:00:00,1.5\n2024-01-01 01:00:00,2.0\n", unit="m3/s")
    assert log.values["q"].tolist() == [1.5, 2]
