"""Real exports, byte for byte. The expected counts and volumes are those published with them."""

import hashlib

import numpy as np
import pytest

from meterbook.files import Column, read_log


def steps(log):
    return np.diff(log.times) / np.timedelta64(1, "s")


def test_flexim_clamp_on_meter(field_data, read):
    path = field_data / "flexim-f601.txt"
    log = read(path)
    flow = log.values["q"]
    assert (log.names["q"], len(flow), np.sum(flow < 0)) == ("MEASURE", 3194, 74)
    assert (set(steps(log)), log.warnings) == ({1}, ())
    assert flow.sum() == pytest.approx(81.0766, abs=5e-5)
    assert log.sha256 == hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.mark.parametrize("stated", [(), ("02_00060", "cfs")])
def test_usgs_river_gauge(field_data, read, stated):
    log = read(field_data / "usgs-03287500.txt", *stated)
    flow = log.values["q"]
    assert (np.isfinite(flow).sum(), np.isnan(flow).sum(), log.warnings) == (6599, 272, ())
    assert np.nansum(flow) * 900 == pytest.approx(2.559720e9, abs=500)
    assert (log.times[0], log.timezone) == (np.datetime64("2014-01-01T05:00"), "America/New_York")
    assert np.sum(steps(log) != 900) <= 1


def test_sewer_monitor(field_data):
    columns = {"flow": Column(None, "m3/s"), "depth": Column(None, "m"), "v": Column(None, "m/s")}
    log = read_log(field_data / "sewer-monitor.csv", columns)
    assert log.units == {"flow": "mgd", "depth": "in", "v": "fps"}
    assert (len(log.times), np.sum(steps(log) != 900), log.warnings) == (7195, 1, ())
    assert log.values["flow"].sum() * 900 == pytest.approx(543_936, abs=0.5)


def test_nivus_area_velocity_meter(field_data):
    path = field_data / "nivus-pcm4.txt"
    log = read_log(path, {"depth": Column("füllstand", "m"), "v": Column(None, "m/s")})
    rows = [line.split("\t") for line in path.read_text("latin-1").splitlines()[10:]]
    by_hand = [float(row[3].replace("#-1", "nan").replace(",", ".")) for row in rows]
    np.testing.assert_array_equal(log.values["v"], by_hand)
    assert (steps(log)[0], steps(log)[-1], log.warnings) == (300, 120, ())
