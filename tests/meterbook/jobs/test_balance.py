"""The balance job, from a description and its logs to the result, the command and the report."""

import hashlib
import json
import runpy
import shutil
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import meterbook
from helpers import InputError
from meterbook.publishing import data_path, district_inflows

EXAMPLES = data_path("examples", "balance")
MILLION_GALLONS = 1e6 * 231 * 0.0254**3


def table(heading="meter", **keys):
    return f"[[{heading}]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in keys.items())


def meter(name, source, target, **keys):
    return table(name=name, **{"from": source, "to": target}, **keys)


def inlet(**keys):
    return meter("in", "outside", "town", **(keys or {"volume": "100 m3", "u": "3 m3"}))


def outlet(**keys):
    return meter("out", "town", "outside", **(keys or {"volume": "90 m3", "u": "4 m3"}))


def logged(file, **keys):
    return {"file": file, "systematic": "1 %", "averaged": True} | keys


@pytest.fixture
def network(tmp_path):
    def write(*parts):
        path = tmp_path / "net.toml"
        path.write_text("\n".join(parts), encoding="utf-8")
        return path

    return write


@pytest.fixture
def log(tmp_path):
    def write(name, flow, first="2024-03-01", hours=48, *, step="h", zone=None, unit="m3/h"):
        start = pd.Timestamp(first, tz=zone)
        times = pd.date_range(start, start + pd.Timedelta(hours=hours), freq=step, inclusive="left")
        (tmp_path / name).parent.mkdir(exist_ok=True)
        pd.Series(flow, times.rename("time"), name=f"flow ({unit})").to_csv(tmp_path / name)
        return name

    return write


def test_the_published_audit():
    """Water Loss Control, Table 7.5: 4,253.92 million gallons ± 11.2 %, from rounded limits."""
    result = meterbook.balance(EXAMPLES / "water-audit.toml")
    city = result.zones["city"]
    assert city["net"] / MILLION_GALLONS == pytest.approx(4253.92, abs=0.005)
    assert 196 * city["u"] / city["net"] == pytest.approx(11.27, abs=0.005)  # recomputed
    assert (result.warnings, result.reconciled, result.start) == ((), None, None)
    assert "In Mgal (US gallons)" in str(result)
    assert "4,250" in str(result)
    assert "k = 1.96" in " ".join(result.notes)


def test_the_audit_with_its_sources_fully_correlated(network):
    text = (EXAMPLES / "water-audit.toml").read_text(encoding="utf-8")
    together = table("correlation", meters=[f"source {i}" for i in range(1, 6)], r=1)
    city = meterbook.balance(network(text, together)).zones["city"]
    assert 196 * city["u"] / city["net"] == pytest.approx(18.9, abs=0.05)  # recomputed


def test_the_cooling_network_through_the_command(network, run_tool):
    """The six-stream example; expected values from an independent calculation."""
    ends = ["outside a", "a b", "a c", "b d", "c d", "d outside"]
    readings, u = [110.5, 60.8, 35.0, 68.9, 38.6, 101.4], [0.82, 0.53, 0.46, 0.71, 0.45, 1.2]
    path = network(
        *(
            meter(f"F{i + 1}", *ends[i].split(), volume=f"{readings[i]} m3", u=f"{u[i]} m3")
            for i in range(6)
        )
    )
    found = json.loads(run_tool("meterbook", "balance", path, "--reconcile", "--json").stdout)
    fitted = [found["reconciled"][f"F{i}"][key] for i in (1, 2, 3) for key in ("volume", "u")]
    expected = [103.24011, 0.41869, 65.41556, 0.36952, 37.82455, 0.29841]
    assert fitted == pytest.approx(expected, abs=5e-6)
    assert (found["chi2"], found["dof"]) == (pytest.approx(221.3, abs=0.05), 4)
    assert found["passed"] is False
    assert found["suspects"][0] == "F2"
    assert "test failed" in found["warnings"][0]
    assert found["zones"]["a"]["net"] == pytest.approx(110.5 - 60.8 - 35.0)
    assert found["inputs"] == {"net.toml": hashlib.sha256(path.read_bytes()).hexdigest()}


def test_units_and_forms_of_uncertainty(network):
    first = meter("in", "Outside", "town", volume="0.1 ML", u="6 % k=2")
    town = meterbook.balance(network(first, outlet(volume="90000 L", u="4000 L"))).zones["town"]
    assert (town["net"], town["u"]) == pytest.approx((10, 5))


def test_logs_are_totalled_over_the_time_that_all_cover(network, log):
    first, second = log("a/log.csv", 10.0), log("b/log.csv", 9.0, "2024-03-01 12:00", step="15min")
    result = meterbook.balance(network(inlet(**logged(first)), outlet(**logged(second))))
    assert (result.start, result.end) == (datetime(2024, 3, 1, 12), datetime(2024, 3, 3))
    town = result.zones["town"]
    assert (town["net"], town["u"]) == pytest.approx((36, np.hypot(3.6, 3.24)))
    assert "Meters 'in' and 'out': 12 h of the log is left out" in result.warnings[0]
    assert list(result.inputs) == ["net.toml", "a/log.csv", "b/log.csv"]


def test_a_period_from_the_description_or_the_options(network, log):
    meters = inlet(**logged(log("a.csv", 10.0))), outlet(**logged(log("b.csv", 9.0)))
    path = network("start = 2024-03-01T06:00:00", 'end = "2024-03-02"', *meters)
    assert meterbook.balance(path).zones["town"]["net"] == pytest.approx(18)
    assert meterbook.balance(path, end="2024-03-01 08:00").zones["town"]["net"] == pytest.approx(2)
    assert meterbook.balance(path).warnings == ()
    with pytest.raises(InputError, match="later than the start"):
        meterbook.balance(path, start="2024-03-02 01:00")


def test_a_correlation_applies_to_the_systematic_error_of_a_log(network, log):
    path = network(
        inlet(**logged(log("a.csv", 10.0), random="5 %")),
        outlet(**logged(log("b.csv", 9.0), random="5 %")),
        table("correlation", meters=["in", "out"], r=1),
    )
    variance = 48 * (0.5**2 + 0.45**2) + (4.80 - 4.32) ** 2
    assert meterbook.balance(path).zones["town"]["u"] ** 2 == pytest.approx(variance)


def test_a_register_against_a_rate(network, log):
    register = log("b.csv", 5000 + 9.0 * np.arange(49), hours=49, unit="m3")
    counted = outlet(file=register, kind="register", systematic="1 %")
    result = meterbook.balance(network(inlet(**logged(log("a.csv", 10.0))), counted))
    assert result.zones["town"]["net"] == pytest.approx(48)


def test_a_stated_volume_beside_a_log_needs_its_period(network, log):
    meters = inlet(**logged(log("a.csv", 2.0))), outlet()
    assert "'out' is taken to cover the period" in meterbook.balance(network(*meters)).warnings[0]
    path = network("start = 2024-03-01", "end = 2024-03-03", *meters)
    assert meterbook.balance(path).warnings == ()
    with pytest.raises(InputError, match="description's own period"):
        meterbook.balance(path, end="2024-03-02")
    with pytest.raises(InputError, match="every volume is stated"):
        meterbook.balance(network(inlet(), outlet()), start="2024-03-01")


def test_clocks_in_different_zones(network, log):
    local = inlet(**logged(log("a.csv", 10.0, "2024-03-01 01:00")))
    in_utc = outlet(**logged(log("b.csv", 9.0, zone="UTC")))
    with pytest.raises(InputError, match="time zones of the logs differ"):
        meterbook.balance(network(local, in_utc))
    result = meterbook.balance(network('timezone = "Europe/Rome"', local, in_utc))
    assert result.zones["town"]["net"] == pytest.approx(48)
    assert result.to_dict()["start"] == "2024-03-01T01:00:00+01:00"


def test_gaps_are_filled_and_listed_but_never_skipped(network, log):
    flow = np.where(np.arange(48) // 4 == 5, np.nan, 9.0)
    first, second = inlet(**logged(log("a.csv", 10.0))), log("b.csv", flow)
    result = meterbook.balance(network(first, outlet(**logged(second))))
    assert result.zones["town"]["net"] == pytest.approx(48)
    assert [gap["duration"] for gap in result.meters["out"]["gaps"]] == [4 * 3600]
    assert "2024-03-01 20:00" in str(result)
    with pytest.raises(InputError, match=r"meter 'out': .* would pass for a loss"):
        meterbook.balance(network(first, outlet(**logged(second, gaps="skip"))))


def test_what_breaks_independence_is_warned_about(network, log):
    flow = np.random.default_rng(1).uniform(5, 15, 48)
    flow[20:30] = np.nan
    same = logged(log("a.csv", flow))
    warnings = " ".join(meterbook.balance(network(inlet(**same), outlet(**same))).warnings)
    assert "read the same column" in warnings
    assert "gaps at the same time" in warnings


def test_logs_with_no_time_in_common(network, log):
    meters = inlet(**logged(log("a.csv", 1.0))), outlet(**logged(log("b.csv", 1.0, "2025-03-01")))
    with pytest.raises(InputError, match="no time in common: that of 'in' ends at 2024-03-03"):
        meterbook.balance(network(*meters))


def correlation(*meters, r=0.5):
    return table("correlation", meters=meters, r=r)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (inlet(volume="100 m3"), "meter 'in': the volume has no uncertainty"),
        (inlet(u="1 %"), "neither volume nor file"),
        (inlet(volume="1 m3", u="1 %", file="a.csv"), "both volume and file"),
        (inlet(file="a.csv", u="1 %"), "u goes with a stated volume"),
        (inlet(volume="1 m3", u="1 %", random="1 %"), "random goes with a file"),
        (inlet(volume=100, u="1 %"), "meter 'in': volume: .* has no unit"),
        (inlet(volume="100 L/s", u="1 %"), "a flow rate for 'in'; a volume for 'out'"),
        (inlet(volume="100 bar", u="1 %"), "meter 'in': volume"),
        (inlet(volume="100 m3", u=0.02), "meter 'in': u: .* has no unit"),
        (inlet(volume="100 m3", u=True), "cannot be used"),
        (inlet(volumn="100 m3", u="1 %"), "Did you mean 'volume'"),
        (inlet(file="absent.csv"), "meter 'in': .*absent.csv"),
        (inlet() + inlet(), "2 meters are named 'in'"),
        ("start = 2024\n" + inlet(), "start"),
        (inlet() + correlation("in", "otu"), "Did you mean 'out'"),
        (inlet() + correlation("in"), "two or more meters"),
        (inlet() + correlation("in", "out", r=2), "less than or equal to 1"),
        (inlet() + correlation("in", "out") + correlation("out", "in", r=0), "Keep one"),
        (inlet() + correlation(*map(str, range(1500))), "more than 1,000,000 pairs"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_descriptions_are_refused_by_name(network, text, message):
    with pytest.raises(InputError, match=f"^net.toml.*{message}"):
        meterbook.balance(network(text, outlet()))


def test_a_refusal_names_keys_and_not_flags(network, tmp_path):
    (tmp_path / "a.csv").write_text("time,flow\n2024-03-01 00:00,1\n2024-03-01 01:00,1\n")
    with pytest.raises(InputError, match="unit") as refusal:
        meterbook.balance(network(inlet(file="a.csv"), outlet()))
    assert "--" not in str(refusal.value)


def test_the_example_is_what_its_script_simulates(tmp_path, capsys):
    runpy.run_path(shutil.copy(EXAMPLES / "simulate.py", tmp_path))
    pd.testing.assert_frame_equal(*(pd.read_csv(at / "logs.csv") for at in (tmp_path, EXAMPLES)))
    result = meterbook.balance(EXAMPLES / "NETWORK.toml", reconcile=True)
    stated = [row["volume"] for row in result.meters.values() if "gaps" not in row]
    assert stated == [float(line.split()[1]) for line in capsys.readouterr().out.splitlines()]
    for name, loss in {"trunk": 0, "hill": 0, "town": 1.2 * 3.6 * 720}.items():
        low, high = result.zones[name]["interval"]
        assert low < loss < high
    assert [result.explanations[0][key] for key in ("kind", "name")] == ["zone", "town"]
    assert "not read" not in str(result)


@pytest.mark.release
def test_a_report_keeps_names_as_text(network, run_tool, tmp_path):
    zone = r"<script>$\x$ | 水"
    path = network(
        meter("<b>in</b>", "outside", zone, volume="100 m3", u="3 %"),
        meter("$out^$", zone, "outside", volume="80 m3", u=0),
    )
    run = run_tool("meterbook", "balance", path, "--reconcile", "--report", tmp_path / "r.html")
    assert run.returncode == 0, run.stderr
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert r"&lt;script&gt;$\x$ | 水" in page
    assert "<script>" not in page
    assert "<b>in" not in page
    assert "simulated" not in page
    assert page.count("<img") == 2
    assert hashlib.sha256(path.read_bytes()).hexdigest() in page


@pytest.mark.release
def test_intervals_and_tests_hold_from_logs_of_real_demand(network, tmp_path, capsys):
    """Simulated meters on a tight main with real demands; one log loses a day."""
    rng, trials, hours = np.random.default_rng(1), 400, 8 * 168
    demand = district_inflows()[["DMA 3", "DMA 5"]].tz_convert("UTC")
    starts = np.flatnonzero(demand.notna().all(axis=1).rolling(168).sum() == 168) - 167
    starts = starts[starts >= hours - 168]
    errors = {"random": "2 %", "systematic": "0.5 %", "unit": "L/s"}
    ends = {"feed": ("outside", "main"), "a": ("main", "outside"), "b": ("main", "outside")}
    path = network(
        *(meter(n, *end, **logged("log.csv", column=n, **errors)) for n, end in ends.items()),
        correlation("a", "b", r=0.6),
    )
    covariance = 0.005**2 * np.array([[1, 0, 0], [0, 1, 0.6], [0, 0.6, 1]])
    outcomes = []
    for first in rng.choice(starts, trials):
        true = demand.iloc[first + 168 - hours : first + 168].set_axis(["a", "b"], axis=1)
        true.insert(0, "feed", true.a + true.b)
        shown = true * (1 + rng.multivariate_normal([0, 0, 0], covariance))
        shown *= rng.normal(1, 0.02, true.shape)
        gap = hours - rng.integers(48, 168)
        shown.iloc[gap : gap + 24, rng.integers(3)] = np.nan
        shown.to_csv(tmp_path / "log.csv")
        result = meterbook.balance(path, reconcile=True, start=true.index[-168].isoformat())
        low, high = result.reconciled["feed"]["interval"]
        volume = 3.6 * true.feed.iloc[-168:].sum()
        outcomes.append([result.zones["main"]["verdict"] == "inconclusive", low < volume < high])
    rates = np.mean(outcomes, axis=0)
    with capsys.disabled():
        print(f"\nnet covered {rates[0]:.1%}, reconciled feed covered {rates[1]:.1%}")
    assert rates == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / trials))


@pytest.mark.parametrize(
    ("parts", "remedy"),
    [
        ([inlet(), outlet(), "start = 2024-03-01"], "meter 'out'.*'start'.*above"),
        ([inlet(), outlet(), correlation("in", "out", r=0.5), 'timezone = "UTC"'], "above"),
        (['systematic = "1 %"', inlet(), outlet()], r"systematic belongs to a meter"),
    ],
)
def test_a_key_in_the_wrong_table_is_shown_its_place(network, parts, remedy):
    with pytest.raises(InputError, match=remedy):
        meterbook.balance(network(*parts))


def test_mass_rates_with_an_unmetered_link(network):
    """Closed form: 360 t/h is 100 kg/s, and χ² = 3.1²/2."""
    path = network(
        inlet(volume="360 t/h", u="1 %"),
        meter("link", "town", "hill", unmetered=True),
        meter("out", "hill", "outside", volume="96.9 kg/s", u="3.6 t/h"),
    )
    result = meterbook.balance(path, reconcile=True)
    assert (result.to_dict()["unit"], list(result.zones)) == ("kg/s", ["town + hill"])
    assert (result.chi2, result.dof, result.passed) == (pytest.approx(4.805), 1, False)
    assert result.reconciled["link"]["volume"] == pytest.approx(98.45)
    assert result.meters["link"]["volume"] is None
    assert "m³" not in str(result)
    assert "volume" not in str(result)


def test_a_zone_with_an_unmetered_outlet_gets_no_verdict(network):
    result = meterbook.balance(network(inlet(), outlet(unmetered=True)))
    assert (result.zones, result.network, result.open_zones) == ({}, None, ["town"])
    assert "No zone can be balanced" in str(result)
    with pytest.raises(InputError, match="an unmetered stream has no u"):
        meterbook.balance(network(inlet(), outlet(unmetered=True, u="1 %")))


def test_a_mixture_of_kinds_is_refused(network):
    with pytest.raises(InputError, match="a volume for 'in'; a mass rate for 'out'"):
        meterbook.balance(network(inlet(**logged("a.csv")), outlet(volume="2 kg/s", u="1 %")))
