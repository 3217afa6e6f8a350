"""The estimates, against certified values, statsmodels and direct minimization."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, optimize, stats

from helpers.flow.calibration import Meter, fit_network, incidence

PIPE = [Meter("main", "outside", "joint"), Meter("new", "joint", "outside")]
BRANCHES = ["branch 1", "branch 2", "branch 3"]


def values(fit, field="value"):
    return np.array([getattr(t, field) for terms in fit.coefficients.values() for t in terms])


@pytest.fixture(scope="module")
def paper():
    return pd.read_csv(Path(__file__).parents[4] / "data" / "calibration" / "readings.csv")


def trifurcation(readings, **options):
    meters = [Meter(name, "split", "outside", powers=(1, 2)) for name in BRANCHES]
    meters.append(Meter("collector", "outside", "split"))
    return fit_network(meters, readings, reference="collector", **options)


def test_nist_noint1_certified_values():
    x, y = np.arange(60, 71), np.arange(130, 141)
    fit = fit_network(PIPE, {"main": y, "new": x}, reference="main")
    (term,) = fit.coefficients["new"]
    assert term.value == pytest.approx(2.07438016528926, rel=1e-13)
    assert term.u == pytest.approx(0.0165289256198347, rel=1e-13)
    assert fit.sigma == pytest.approx(3.56753034006338, rel=1e-13)
    assert 1 - np.sum(fit.residuals**2) / (y @ y) == pytest.approx(0.999365492298663, rel=1e-13)


def test_nist_noint2_certified_values():
    fit = fit_network(PIPE, {"main": [3, 4, 4], "new": [4, 5, 6]}, reference="main")
    assert values(fit) == pytest.approx([0.727272727272727], rel=1e-13)
    assert values(fit, "u") == pytest.approx([0.0420827318078432], rel=1e-13)


def test_a_polynomial_that_defeats_normal_equations_is_recovered():
    x, powers = np.linspace(10, 20, 41), range(1, 8)
    terms = np.column_stack([(x / 16) ** k for k in powers])
    y, truth = terms.sum(axis=1), 16.0 ** -np.array(powers)
    meters = [PIPE[0], Meter("new", "joint", "outside", powers=powers)]
    fit = fit_network(meters, {"main": y, "new": x}, reference="main", select="none")
    assert values(fit) == pytest.approx(truth, rel=1e-7, abs=0)
    assert np.abs(np.linalg.solve(terms.T @ terms, terms.T @ y) - 1).max() > 1e-5


def test_trifurcation_matches_statsmodels(paper):
    fit, other = trifurcation(paper), sm.OLS(paper["collector"], paper[BRANCHES]).fit()
    influence = other.get_influence()
    assert fit.method == "ols" and fit.dof == other.df_resid
    assert values(fit) == pytest.approx(other.params.to_numpy())
    assert values(fit, "interval") == pytest.approx(other.conf_int().to_numpy())
    assert fit.covariance == pytest.approx(other.cov_params().to_numpy())
    assert fit.residuals[:, 0] == pytest.approx(other.resid.to_numpy())
    assert fit.leverage[:, 0] == pytest.approx(influence.hat_matrix_diag)
    assert fit.studentized[:, 0] == pytest.approx(influence.resid_studentized_external)
    total = fit.flow({name: paper[name] for name in BRANCHES})
    assert np.transpose(total.interval) == pytest.approx(other.get_prediction().conf_int())


def test_selection_follows_the_papers_order_and_scores_every_model(paper):
    selection = trifurcation(paper).selection
    assert selection.steps[-1].dropped == (("branch 3", 2), ("branch 1", 2), ("branch 2", 2))
    assert selection.models == len(selection.ranking) == 27
    for model in selection.ranking:
        kept = [term for term in product(BRANCHES, (1, 2)) if term not in model.dropped]
        X = np.column_stack([paper[name] ** k for name, k in kept])
        sse, m = sm.OLS(paper["collector"], X).fit().ssr, len(kept)
        assert model.aicc == pytest.approx(9 * np.log(sse / 9) + 2 * m + 2 * (m * m + m) / (8 - m))
    assert trifurcation(paper, select="backward").selection.chosen == selection.chosen
    assert len(values(trifurcation(paper, select="none"))) == 6


@pytest.mark.parametrize("method", ["ols", "wls", "eiv"])
@pytest.mark.parametrize("select", ["backward", "exhaustive"])
def test_selection_keeps_a_real_curvature(sim, method, select):
    x, b = sim.rng.uniform(0.1, 1, (2, 100))
    readings = sim.noisy({"main": 0.8 * x + 0.3 * x**2 + b, "a": x, "b": b}, 0.002)
    meters = sim.tee(0.002, powers=(1, 2))
    fit = fit_network(meters, readings, reference="main", method=method, select=select)
    assert values(fit) == pytest.approx([0.8, 0.3, 1], abs=0.01)


def stacked(readings):
    """The cascade's balances as y = Xβ, two rows a point."""
    main, a, m, b, c = readings.values()
    zero = 0 * main
    X = np.stack([np.column_stack([a, m, zero, zero]), np.column_stack([zero, -m, b, c])], axis=1)
    return np.column_stack([main, zero]).ravel(), X.reshape(-1, 4)


def test_two_vertices_match_stacked_ordinary_and_generalized_least_squares(sim):
    meters, readings = sim.cascade(0.01), sim.noisy(sim.cascade_flows(30), 0.01)
    ordinary = sm.OLS(*stacked(readings)).fit()
    B = incidence(meters)[1]
    noise = 0.01 * np.column_stack(list(readings.values())) * [1, *ordinary.params]
    V = linalg.block_diag(*(B * g**2 @ B.T for g in noise))
    for method, other in ("ols", ordinary), ("wls", sm.GLS(*stacked(readings), sigma=V).fit()):
        fit = fit_network(meters, readings, reference="main", method=method)
        assert values(fit) == pytest.approx(other.params)
        assert fit.covariance == pytest.approx(other.cov_params())


def test_eiv_of_two_meters_is_orthogonal_regression(sim):
    """With equal constant noise, the line follows the readings' first singular vector."""
    pair = np.outer(sim.rng.uniform(1, 5, 50), [1, 1.2]) + sim.rng.normal(0, 0.2, (50, 2))
    meters = [Meter(m.name, m.source, m.target, noise_floor=0.2) for m in PIPE]
    fit = fit_network(meters, {"new": pair[:, 0], "main": pair[:, 1]}, reference="main")
    run, rise = np.linalg.svd(pair)[2][0]
    assert fit.method == "eiv"
    assert values(fit) == pytest.approx([rise / run], rel=1e-6)


def test_eiv_with_a_shared_meter_is_the_maximum_likelihood_estimate(sim):
    """The check fits every true flow as an unknown, and never forms an imbalance."""
    sigma, exact = np.array([0.004, 0.002, 0.01, 0.003, 0.005]), sim.cascade_flows(25)
    x = np.column_stack(list(exact.values())) + sim.rng.normal(0, sigma, (25, 5))

    def misfit(unknown):
        a, b, c = unknown[4:].reshape(3, -1)
        flows = np.column_stack([a + b + c, a, b + c, b, c])
        return ((flows / [1, *unknown[:4]] - x) / sigma).ravel()

    best = optimize.least_squares(misfit, np.r_[np.ones(4), x[:, [1, 3, 4]].T.ravel()], xtol=1e-14)
    meters = [
        Meter(m.name, m.source, m.target, noise_floor=s)
        for m, s in zip(sim.cascade(), sigma, strict=True)
    ]
    fit = fit_network(meters, dict(zip(exact, x.T, strict=True)), reference="main")
    assert values(fit) == pytest.approx(best.x[:4], rel=1e-6)
    assert fit.chi2 == pytest.approx(2 * best.cost)
    u = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac))[:4]) * fit.sigma
    assert values(fit, "u") == pytest.approx(u, rel=0.03)


def test_winter_kennedy_matches_curve_fit(sim):
    q = sim.tee_flows(40)
    x = sim.noisy(q | {"a": (q["a"] / 0.004) ** (1 / 0.52)}, 0.005)
    best, covariance = optimize.curve_fit(
        lambda _, k, n, beta: k * x["a"] ** n + beta * x["b"], None, x["main"], [0.004, 0.5, 1]
    )
    fit = fit_network(sim.tee(powers=(0.5,), free_exponent=True), x, reference="main")
    (term,), (other,) = fit.coefficients.values()
    assert [term.value, term.power, other.value] == pytest.approx(best, rel=1e-5)
    assert fit.covariance == pytest.approx(covariance, rel=1e-3, abs=0)


@pytest.mark.parametrize("method", ["ols", "wls", "eiv"])
def test_exact_readings_with_a_loop_and_reverse_flow_give_exact_factors(sim, method):
    ends = ["main outside p", "pq p q", "pr p r", "qr q r", "q q outside", "r r outside"]
    q, r, across = sim.rng.uniform([1, 1, -1], [3, 3, 1], (12, 3)).T
    flows = {"main": q + r, "pq": q + across, "pr": r - across, "qr": across, "q": q, "r": r}
    factors = [1, 0.9, 1.1, 0.95, 1.05, 1.2]
    readings = {name: x / f for (name, x), f in zip(flows.items(), factors, strict=True)}
    meters = [Meter(*words.split(), random=0.01) for words in ends]
    fit = fit_network(meters, readings, reference="main", method=method)
    assert values(fit) == pytest.approx(factors[1:], rel=1e-9)
    assert not fit.outliers and "x 0.9 0.9 to 0.9 0 " in " ".join(str(fit).split())


def test_a_closed_circuit_counts_its_balance_once(sim):
    readings = sim.noisy(sim.tee_flows(10), 0.01)
    circuit = [Meter("main", "sump", "tee"), Meter("a", "tee", "sump"), Meter("b", "tee", "sump")]
    closed = fit_network(circuit, readings, reference="main")
    assert closed.dof == 8
    assert closed.covariance == pytest.approx(
        fit_network(sim.tee(), readings, reference="main").covariance
    )


@pytest.mark.parametrize("method", ["ols", "wls", "eiv"])
def test_units_and_order_change_nothing(sim, method):
    readings = sim.noisy(sim.cascade_flows(40), 0.01)
    first = fit_network(sim.cascade(0.01), readings, reference="main", method=method)
    rescaled = readings | {"m": readings["m"] * 1e9}
    second = fit_network(sim.cascade(0.01)[::-1], rescaled, reference="main", method=method)
    for field in "value", "u":
        expected = values(first, field)
        assert values(second, field)[::-1] * [1, 1e9, 1, 1] == pytest.approx(expected, rel=1e-6)


def test_the_references_uncertainty_is_shared_by_every_flow(sim):
    readings = sim.noisy(sim.tee_flows(8), 0.01)
    alone = fit_network(sim.tee(), readings, reference="main")
    fit = fit_network(sim.tee(), readings, reference="main", systematic=0.02)
    beta = values(alone)
    assert fit.covariance == pytest.approx(alone.covariance + 0.02**2 * np.outer(beta, beta))
    total, own = (f.flow({"a": 0.5, "b": 0.7}) for f in (fit, alone))
    assert total.u == pytest.approx(np.hypot(own.u, 0.02 * own.value))
    k = stats.t.ppf(0.975, alone.dof * (total.u / own.u) ** 4)  # Welch–Satterthwaite
    assert total.interval[1] - total.value == pytest.approx(k * total.u)
    assert fit.flow({"main": 2.0}).u == pytest.approx(0.04)


def test_the_summary_says_that_both_searches_end_on_the_papers_model(paper):
    assert "A search of all 27 models chose the same." in str(trifurcation(paper).selection)


def test_the_interval_beside_a_free_exponent_is_students_in_the_logarithm(sim):
    """Against curve_fit, with ln k as the parameter."""
    q = sim.tee_flows(20)
    x = sim.noisy(q | {"a": (q["a"] / 0.004) ** 2}, 0.005)
    best, covariance = optimize.curve_fit(
        lambda _, ln_k, n, beta: np.exp(ln_k) * x["a"] ** n + beta * x["b"],
        None,
        x["main"],
        [np.log(0.004), 0.5, 1],
    )
    expected = stats.t.interval(0.95, 20 - 3, best[0], np.sqrt(covariance[0, 0]))
    fit = fit_network(sim.tee(powers=(0.5,), free_exponent=True), x, reference="main")
    assert fit.coefficients["a"][0].interval == pytest.approx(np.exp(expected), rel=1e-4)
