"""How often the 95 % intervals hold the truth of a simulation."""

from dataclasses import replace

import numpy as np
import pytest

from helpers.flow.calibration import Meter, fit_network

pytestmark = pytest.mark.release


def holds(interval, truth):
    return interval[0] < truth < interval[1]


def cascade_coverage(sim, w, method, trials):
    hits = []
    for _ in range(trials):
        readings = sim.noisy(sim.cascade_flows(200), w)
        fit = fit_network(sim.cascade(w), readings, reference="main", method=method)
        hits.append([holds(term.interval, 1) for (term,) in fit.coefficients.values()])
    return np.mean(hits, axis=0)


@pytest.mark.parametrize("w", [0.01, 0.03])
def test_eiv_covers_every_coefficient_of_two_vertices(sim, w):
    coverage = cascade_coverage(sim, w, "eiv", 4000)
    assert np.all((coverage >= 0.92) & (coverage <= 0.98)), coverage


def test_ols_fails_there_by_as_much_as_its_warning_says(sim):
    coverage = cascade_coverage(sim, 0.03, "ols", 300).min()
    readings = sim.noisy(sim.cascade_flows(200), 0.03)
    warning = fit_network(sim.cascade(0.03), readings, reference="main", method="ols").warnings[-1]
    predicted = float(warning.split("as little as ")[1].split()[0]) / 100
    assert coverage < 0.5
    assert predicted == pytest.approx(coverage, abs=0.12)


@pytest.mark.parametrize(("n", "w"), [(15, 0.005), (200, 0.03)])
def test_eiv_covers_a_free_exponent_and_its_flow_with_an_uncertain_reference(sim, n, w):
    meters, hits = sim.tee(w, powers=(0.5,), free_exponent=True), []
    for _ in range(500):
        q = sim.tee_flows(n)
        q |= {"a": (q["a"] / 0.2) ** (1 / 0.52), "main": q["main"] * sim.rng.normal(1, 0.004)}
        fit = fit_network(meters, sim.noisy(q, w), reference="main", systematic=0.004)
        (term,), flow = fit.coefficients["a"], fit.flow({"a": 10.0})
        intervals = term.interval, term.power_interval, flow.interval
        hits.append(list(map(holds, intervals, (0.2, 0.52, 0.2 * 10**0.52))))
    assert np.mean(hits, axis=0) == pytest.approx(0.95, abs=0.03)


def test_eiv_covers_a_square_root_whose_signal_is_noisy_at_zero_flow(sim):
    main, _, b = sim.tee(0.005)
    form = {"powers": (0.5,), "free_exponent": True, "random": 0.005, "noise_floor": 0.01}
    meters, hits = [main, Meter("a", "tee", "outside", **form), b], []
    for _ in range(200):
        q = sim.tee_flows(60)
        q["a"][:15] = 0
        x = sim.noisy(q | {"main": q["a"] + q["b"], "a": (q["a"] / 0.2) ** (1 / 0.52)}, 0.005)
        x["a"] += sim.rng.normal(0, 0.01, 60)
        (term,) = fit_network(meters, x, reference="main").coefficients["a"]
        hits.append([holds(term.interval, 0.2), holds(term.power_interval, 0.52)])
    assert np.mean(hits, axis=0) == pytest.approx(0.95, abs=0.045)


def test_eiv_covers_a_parabola(sim):
    hits = []
    for _ in range(1000):
        x, b = sim.rng.uniform(0.1, 1, (2, 200))
        readings = sim.noisy({"main": 0.9 * x + 0.1 * x**2 + b, "a": x, "b": b}, 0.03)
        fit = fit_network(sim.tee(0.03, powers=(1, 2)), readings, reference="main", select="none")
        hits.append(list(map(holds, (t.interval for t in fit.coefficients["a"]), (0.9, 0.1))))
    assert np.mean(hits, axis=0) == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize("select", ["auto", "none"])
def test_the_worst_place_when_a_curvature_is_too_small_to_see(sim, select):
    """The default may drop such a term in a network. Its warning names the remedy, 'none'."""
    grid = np.linspace(0.2, 1, 9)
    main, a, b_meter = sim.tee(0.005, powers=(1, 2))
    meters = [main, a, replace(b_meter, powers=(1, 2))]
    worst = []
    for bend in 0, 0.004, 0.008, 0.016:
        hits = []
        for _ in range(400):
            x, b = sim.rng.uniform(0.2, 1, (2, 40))
            readings = sim.noisy({"main": x + bend * x**2 + b, "a": x, "b": b}, 0.005)
            fit = fit_network(meters, readings, reference="main", select=select)
            low, high = fit.flow({"a": grid}).interval
            hits.append((low < grid + bend * grid**2) & (grid + bend * grid**2 < high))
        worst.append(float(np.mean(hits, axis=0).min()))
    print(f"\n{select}: the worst of nine flows, at each curvature: {worst}")
    warned = "set select to 'none'" in " ".join(fit.warnings)
    assert (min(worst) >= 0.92, warned) == (select == "none", select == "auto")
