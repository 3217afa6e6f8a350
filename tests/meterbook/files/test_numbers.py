"""Decimal marks, thousands and missing values."""

import numpy as np
import pytest

NAN = np.nan


def table(*cells, separator="\t"):
    rows = [f"2024-03-13 {hour:02}:00{separator}{cell}\n" for hour, cell in enumerate(cells)]
    return f"time{separator}flow (m3/s)\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,250", "1,25"], [1.25, 1.25]),
        (["1,250", "0,250"], [1.25, 0.25]),
        (["1,250", "1234,567"], [1.25, 1234.567]),
        (["1,250", "980.5"], [1250, 980.5]),
        (["1.250", "980,5"], [1250, 980.5]),
        (["1,250", "1,250,000"], [1250, 1250000]),
        (["1.250.000,5", "2"], [1250000.5, 2]),
        (["1,250", "980", "995"], [1250, 980, 995]),
        (["1.250", "980", "995"], [1250, 980, 995]),
        (["1,250", "1", "2"], [1.25, 1, 2]),
        (["1.250", "1.375"], [1.25, 1.375]),
        (["1 250,5", "1\u00a0250", "1\u202f250"], [1250.5, 1250, 1250]),
        (["1'250.5", "12,34,567.5"], [1250.5, 1234567.5]),
        (["1.25E+03", "1,5e-3", "1e-300"], [1250, 0.0015, 1e-300]),
        (["−1.5", "(2.5)", "3.5-", "+4", ".5", "6.", "１２"], [-1.5, -2.5, -3.5, 4, 0.5, 6, 12]),
        (["-9999", "-9999.0", "-999", "3.4e38", "5"], [NAN, NAN, NAN, NAN, 5]),
        (["-9999,0", "5,5"], [NAN, 5.5]),
    ],
)
def test_numbers_are_read_as_they_were_meant(read, cells, values):
    np.testing.assert_array_equal(read(table(*cells)).values["q"], values)


@pytest.mark.parametrize(
    "word",
    [
        "",
        "NaN",
        "n/a",
        "#N/A",
        "#-1",
        "#DIV/0!",
        "Bad",
        "BAD INPUT",
        "null",
        "---",
        "–",
        "inf",
        "Ice",
    ],
)
def test_a_word_for_no_reading_is_a_missing_value(read, word):
    log = read(table("1.5", word, "2"))
    np.testing.assert_array_equal(log.values["q"], [1.5, NAN, 2])
    assert any("no reading in 1 row (line 3" in note for note in log.notes)


@pytest.mark.parametrize(
    "cell", ["about 12", "<0.1", "OFF", "12.5.1", "1,2,3", "=1+1", "12 H", "0x10", "12 kg"]
)
def test_any_other_text_is_refused_until_it_is_named(read, refusal, cell):
    message = refusal(table("1.5", cell, "2"))
    assert f"line 3: '{cell}'" in message
    assert "missing (--missing)" in message
    assert np.isnan(read(table("1.5", cell, "2"), missing=[cell]).values["q"][1])


@pytest.mark.parametrize("separator", ["\t", ";", ","])
def test_three_digits_after_every_comma_need_the_option(read, refusal, separator):
    text = table('"1,250"', '"1,375"', separator=separator)
    assert "decimal (--decimal)" in refusal(text)
    assert read(text, decimal="point").values["q"].tolist() == [1250, 1375]
    assert read(text, decimal="comma").values["q"].tolist() == [1.25, 1.375]


def test_three_digits_after_every_point_are_doubted_in_a_continental_file(read, refusal):
    text = table("1.250", "1.375", separator=";")
    assert "decimal (--decimal)" in read(text).warnings[0]
    assert "is ambiguous" in refusal(text.replace("2024-03-13", "13.03.2024"))
    assert read(table("1.250", "1.375", separator=",")).warnings == ()


def test_another_column_can_show_the_decimal_mark(read):
    text = "time;flow (m3/s);p (bar)\n2024-03-13;1,250;3,1\n2024-03-14;1,375;3,2\n"
    assert read(text).values["q"].tolist() == [1.25, 1.375]


def test_a_footnote_mark_is_not_a_digit(refusal):
    assert "line 3" in refusal(table("1.5", "2²"))


def test_two_decimal_marks_in_one_column_are_refused(refusal):
    assert "line 4: '2,5'" in refusal(table("1.5", "1.7", "2,5"))
    assert "decimal (--decimal)" in refusal(table("1.5", "1.7"), decimal="comma")


def test_a_reverse_flow_may_pass_through_a_sentinel(read):
    log = read(table("-990", "-999", "-1004"))
    assert log.values["q"].tolist() == [-990, -999, -1004]
    assert "is kept" in log.warnings[0]


def test_two_sentinels_do_not_vouch_for_each_other(read):
    assert np.isnan(read(table("5", "-999", "-999.9", "6")).values["q"]).sum() == 2


def test_a_likely_sentinel_is_counted_with_a_warning_until_it_is_named(read):
    text = table("12", "9999", "13")
    assert "9999 in 'flow (m3/s)' (line 3)" in read(text).warnings[0]
    log = read(text, missing=[9999])
    assert (np.isnan(log.values["q"][1]), log.warnings) == (True, ())


def test_one_whole_number_of_hundreds_puts_a_point_between_semicolons_in_doubt(refusal):
    text = "time;flow (L/s)\n2024-03-13 10:00;980\n2024-03-13 11:00;1.300\n"
    assert "--decimal" in refusal(text)
