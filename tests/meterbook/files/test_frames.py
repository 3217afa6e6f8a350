"""pandas objects in place of a file."""

import numpy as np
import pandas as pd
import pytest

from helpers import InputError
from meterbook.files import Column, read_log

HOURS = pd.date_range("2024-10-27", periods=5, freq="h", tz="Europe/Rome")
FLOW = pd.Series([1.0, 2, 3, 4, 5], HOURS, name="flow (L/s)")


@pytest.mark.parametrize(
    "source",
    [
        FLOW,
        FLOW[::-1],
        FLOW.astype("Int64"),
        FLOW.astype(str),
        FLOW.tz_localize(None),
        pytest.param(
            FLOW.tz_convert("dateutil/America/New_York"),
            marks=pytest.mark.skipif(pd.__version__ < "3", reason="pandas 2 cannot use dateutil 4"),
        ),
        FLOW.set_axis(HOURS.as_unit("s")),
        FLOW.set_axis(HOURS.astype(str)),
        FLOW.to_frame().assign(remark="fine"),
        FLOW.rename_axis("time").reset_index(),
    ],
)
def test_a_series_reads_like_a_file(read, source):
    log = read(source, timezone="Europe/Rome")
    np.testing.assert_array_equal(log.times, HOURS.tz_convert(None))
    np.testing.assert_allclose(log.values["q"], [0.001, 0.002, 0.003, 0.004, 0.005])
    assert (log.timezone, log.sha256) == ("Europe/Rome", None)


def test_the_series_keeps_its_zone_and_is_not_changed(read):
    series = FLOW.replace(3.0, -9999.0)
    log = read(series)
    assert (log.timezone, np.isnan(log.values["q"][2])) == ("Europe/Rome", True)
    assert series.tolist() == [1, 2, -9999, 4, 5]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (FLOW.rename(None), "unit"),
        (FLOW.reset_index(drop=True), "DatetimeIndex"),
        (FLOW[:0], "empty"),
        (FLOW > 2, "not a number"),
        (FLOW.set_axis(HOURS.insert(1, pd.NaT)[:5]), "position 1"),
        (FLOW.set_axis(HOURS[[0, 1, 1, 3, 4]]), "duplicates"),
        ([1.0, 2.0], "type list"),
    ],
)
def test_what_is_not_a_log_is_refused(source, words):
    with pytest.raises(InputError, match=words):
        read_log(source, {"q": Column(None, "m3/s")})
