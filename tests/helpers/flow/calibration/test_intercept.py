"""Intercepts: published cases, shut branches, refusals, and the warning of a missing one."""

from dataclasses import replace

import numpy as np
import pytest

from helpers import InputError
from helpers.flow.calibration import Meter, fit_network

METHODS = ["ols", "wls", "eiv"]
# NIST StRD, Pontius (P. Pontius, load cell calibration; public domain): two runs of 20 loads.
DEFLECTIONS = """
.11019 .21956 .32949 .43899 .54803 .65694 .76562 .87487 .98292 1.09146 1.20001 1.30822 1.41599
1.52399 1.63194 1.73947 1.84646 1.95392 2.06128 2.16844 .11052 .22018 .32939 .43886 .54798 .65739
.76596 .87474 .98300 1.09150 1.20004 1.30818 1.41613 1.52408 1.63159 1.73965 1.84696 1.95445
2.06177 2.16829
"""


def pipe(q, x, powers=(0, 1), *, noise=({}, {}), select="none", **options):
    meters = [Meter("q", "outside", "pipe", **noise[0])]
    meters.append(Meter("x", "pipe", "outside", powers=powers, **noise[1]))
    return fit_network(meters, {"q": q, "x": x}, reference="q", select=select, **options)


def values(fit, name="x"):
    return [term.value for term in fit.coefficients[name]]


def asks(fit):
    return [text for text in fit.warnings if "ask for an intercept" in text]


def bench(rng, zero=0.3):
    """Twelve points on a span of 100, with noises of 0.05 % and 0.1 %."""
    q = np.linspace(10, 100, 12)
    return q * rng.normal(1, 0.0005, 12), (1.01 * q + zero) * rng.normal(1, 0.001, 12)


STATED = {"random": 0.0005}, {"random": 0.001}


def test_the_thermometer_of_jcgm_100_h3():
    t = [21.521, 22.012, 22.512, 23.003, 23.507, 23.999, 24.513, 25.002, 25.503, 26.010, 26.511]
    b = -np.array([171, 169, 166, 159, 164, 165, 156, 157, 159, 161, 160]) / 1000
    at_30 = pipe(t + b, t).flow({"x": 30})
    assert (at_30.value - 30, at_30.u) == pytest.approx((-0.1494, 0.0041), abs=5e-5)
    assert asks(pipe(t + b, t, (1,))) and not asks(pipe(t + b, t))


@pytest.mark.parametrize("select", ["none", "backward", "exhaustive"])
@pytest.mark.parametrize("method", METHODS)
def test_nists_certified_values_for_pontius(method, select):
    y, x = np.array(DEFLECTIONS.split(), float), np.tile(np.arange(1, 21) * 150_000, 2)
    noise = {"noise_floor": 2e-4}, {"random": 0}
    fit = pipe(y, x, (0, 1, 2), noise=noise, method=method, select=select)
    certified = [0.673565789473684e-3, 0.732059160401003e-6, -0.316081871345029e-14]
    deviations = [0.107938612033077e-3, 0.157817399981659e-9, 0.486652849992036e-16]
    np.testing.assert_allclose(values(fit), certified, rtol=1e-8)
    np.testing.assert_allclose([t.u for t in fit.coefficients["x"]], deviations, rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_lone_meter_keeps_its_intercept_at_zero_and_in_reverse(sim, method):
    x = np.arange(-3.0, 9)
    q = 0.4 + 0.98 * x + sim.rng.normal(0, 0.01, 12)
    fit = pipe(q, x, noise=({"noise_floor": 0.01}, {"noise_floor": 1e-6}), method=method)
    assert values(fit) == pytest.approx(np.polyfit(x, q, 1)[::-1])
    assert fit.flow({"x": 0}).value == pytest.approx(values(fit)[0])
    assert fit.flow({"q": 2}).value == pytest.approx(2)


@pytest.mark.parametrize("method", METHODS)
def test_a_point_at_which_both_read_zero_changes_nothing(sim, method):
    q, x = bench(sim.rng)
    fit, idle = (pipe(*p, noise=STATED, method=method) for p in [(q, x), ([0, *q], [0, *x])])
    assert values(idle) == pytest.approx(values(fit), rel=1e-5) and idle.dof == fit.dof


@pytest.mark.parametrize("method", METHODS)
def test_a_current_loop_is_fitted_from_a_start_without_its_large_intercept(sim, method):
    q, x = bench(sim.rng, zero=25)
    fit = pipe(q, 0.16 * x, noise=STATED, method=method, select="auto")
    assert values(fit) == pytest.approx([-25 / 1.01, 6.25 / 1.01], rel=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_two_intercepts_at_a_junction_need_shut_branches(sim, method):
    main, a, b = sim.tee(0.001, powers=(0, 1))
    meters, q = [main, a, replace(b, powers=(0, 1))], sim.tee_flows(60)
    x = sim.noisy(q | {"a": q["a"] + 0.05, "b": q["b"] - 0.02}, 0.001)
    with pytest.raises(InputError, match="intercepts of 'a' and 'b' cannot be told apart"):
        fit_network(meters, x, reference="main", method=method)
    x["a"][:15], x["b"][15:30] = 0, 0
    x["main"][:30] = np.r_[q["b"][:15], q["a"][15:30]]
    fit = fit_network(meters, x, reference="main", method=method)
    assert values(fit, "a") + values(fit, "b") == pytest.approx([-0.05, 1, 0.02, 1], abs=0.003)
    assert fit.flow({"a": 0}).value == 0


def test_an_intercept_is_refused_against_a_constant_reference(sim):
    a = sim.rng.uniform(0.2, 0.8, 20)
    x = sim.noisy({"a": a, "b": 1 - a}, 0.001) | {"main": np.ones(20)}
    with pytest.raises(InputError, match="intercept of 'a' cannot be told from a constant"):
        fit_network(sim.tee(powers=(0, 1)), x, reference="main")
    assert not asks(fit_network(sim.tee(), x, reference="main"))


def test_selection_never_leaves_an_intercept_alone(sim):
    q, x = bench(sim.rng)
    selection = pipe(q, x, (0, 1, 2), select="exhaustive").selection
    assert selection.models == len(selection.ranking) == 6
    assert not any({("x", 1), ("x", 2)} <= set(m.dropped) for m in selection.ranking)


def test_the_warning_names_the_meter_with_the_zero_error(sim):
    q = sim.cascade_flows(200)
    x = sim.noisy(q | {"m": q["m"] + 0.02}, 0.001)
    (warning,) = asks(fit_network(sim.cascade(0.001), x, reference="main"))
    assert "of 'm' ask" in warning


@pytest.mark.parametrize("method", ["ols", "wls"])
def test_the_bias_of_least_squares_is_not_taken_for_a_zero_error(sim, method):
    x = sim.noisy(sim.cascade_flows(5000), 0.03)
    assert not asks(fit_network(sim.cascade(0.03), x, reference="main", method=method))


def test_a_flow_outside_the_calibrated_range_is_warned_of():
    fit = pipe([3, 4, 4], [4, 5, 6], (1,))
    assert not fit.flow({"x": [4, 5.5, 6]}).warnings
    for reading in 60, [5, 3.9], 0:
        assert "Warning: 'x' was calibrated from 4 to 6." in str(fit.flow({"x": reading}))


def test_masked_readings_are_refused():
    hidden = np.ma.masked_equal([4, 5, 6], 5)
    with pytest.raises(InputError, match="'x' cannot be nan at position 2"):
        pipe([3, 4, 4], hidden, (1,))
    with pytest.raises(InputError, match="finite readings"):
        pipe([3, 4, 4], [4, 5, 6], (1,)).flow({"x": hidden})


@pytest.mark.release
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["constant", "relative"])
def test_coverage_at_15_percent_of_span(sim, kind, method):
    """Under relative noise ols overstates the scatter at low flow, so it has no upper limit."""
    q, runs = np.linspace(10, 100, 12), []
    noise = STATED if kind == "relative" else ({"noise_floor": 0.025}, {"noise_floor": 0.05})
    for _ in range(500):
        if kind == "relative":
            points = bench(sim.rng)
        else:
            points = sim.rng.normal(q, 0.025), sim.rng.normal(1.01 * q + 0.3, 0.05)
        fits = [pipe(*points, powers, noise=noise, method=method) for powers in [(0, 1), (1,)]]
        ends = [fit.flow({"x": 1.01 * 15 + 0.3}).interval for fit in fits]
        runs.append([*(low < 15 < high for low, high in ends), bool(asks(fits[1]))])
    covered, without, warned = np.mean(runs, axis=0)
    print(f"{kind} {method}: covered {covered:.1%}, without {without:.1%}, warned {warned:.1%}")
    assert 0.92 <= covered <= (1 if (kind, method) == ("relative", "ols") else 0.98)
    assert without < 0.05 and warned > 0.5


@pytest.mark.release
@pytest.mark.parametrize("method", ["ols", "eiv"])
def test_sound_networks_seldom_ask_for_an_intercept(sim, method):
    campaigns = (sim.noisy(sim.cascade_flows(40), 0.005) for _ in range(300))
    fits = (fit_network(sim.cascade(0.005), x, reference="main", method=method) for x in campaigns)
    alarms = np.mean([bool(asks(fit)) for fit in fits])
    print(f"{method}: false alarms {alarms:.1%}")
    assert alarms < 0.03


def test_by_default_a_small_intercept_stays_in_a_network(sim):
    main, a, b = sim.tee(0.001, powers=(0, 1, 2))
    x = sim.noisy(sim.tee_flows(60), 0.001)
    fits = (fit_network([main, a, b], x, reference="main", select=s) for s in ("auto", "backward"))
    assert [0 in fit.selection.chosen["a"] for fit in fits] == [True, False]


@pytest.mark.parametrize(
    ("powers", "small"), [((0, 1), lambda q: 0.03), ((1, 2), lambda q: 1e-5 * q**2)]
)
def test_a_lone_meters_default_interval_allows_for_a_term_too_small_to_see(sim, powers, small):
    x = np.linspace(10, 100, 12)
    ends = [
        pipe(sim.rng.normal(x + small(x), 0.05), x, powers, select="auto").flow({"x": 10}).interval
        for _ in range(400)
    ]
    assert 0.92 <= np.mean([low < 10 + small(10) < high for low, high in ends]) <= 0.98
