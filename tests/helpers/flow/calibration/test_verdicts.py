"""Each warning and choice, against its documented rule worked out again with dense matrices."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, stats

from helpers.flow.calibration import _network, fit_network
from helpers.flow.calibration._residuals import discordant
from helpers.flow.calibration._variation import masked_by_noise


def fit(meters, readings, **options):
    return fit_network(meters, readings, reference="main", **options)


def warning(result, words):
    return next((text for text in result.warnings if words in text), None)


def branches(readings):
    return np.column_stack([readings["a"], readings["b"]])


def variation_by_hand(y, x, theta, stated, curved):
    """The verdict on a tee's points, whose readings are scaled to a root mean square of 1."""
    n = len(y)
    sigma = stated * x if stated else np.hypot(0.01 * x, 0.001)
    v = np.sum((theta * sigma) ** 2, axis=1) + ((stated or 0) * y) ** 2
    r = y - x @ theta
    correction = (r / v)[:, None] * theta * sigma**2
    z = x + correction
    variance, dof = sm.WLS(r, z, 1 / v).fit().scale, n - 2
    if curved:
        square = x[:, 0] ** 2 + 2 * x[:, 0] * correction[:, 0]
        with_square = sm.WLS(r, np.column_stack([z, square]), 1 / v).fit().scale
        if variance > 4 * with_square:
            variance, dof = with_square, n - 3
    information = z.T @ (z / v[:, None])
    removed = theta * sigma**2 / v[:, None]
    noise = np.diag(np.sum(sigma**2 / v[:, None], axis=0)) - removed.T @ removed
    share = linalg.eigvalsh(noise, information).max()
    if stated and stats.chi2.sf(variance * dof, dof) > 0.001:
        mild = strict = 2 * max(variance, 1) * stats.chi2.ppf(0.999, n - 1) / (n - 1)
    else:
        mild = variance * min(2 * stats.f.ppf(0.95, n - 1, dof), 16)
        strict = variance * min(2 * stats.f.ppf(0.999, n - 1, dof), 100)
    own = np.diag(np.linalg.inv(information)) ** -0.5
    suspect = (own < 0.05 * np.sqrt(np.diag(information))) & (
        (theta * own) ** 2 < variance * (n - 1)
    )
    if share * mild > 1 or (not stated and suspect.any()):
        return "refused"
    return "marginal" if share * strict > 1 else "passed"


@pytest.mark.parametrize("stated", [None, 0.01])
@pytest.mark.parametrize("curved", [False, True])
def test_points_are_refused_or_marginal_by_the_share_that_noise_explains(sim, stated, curved):
    meters = sim.tee(stated, powers=(1, 2) if curved else (1,))
    seen = Counter()
    for _ in range(100):
        n = sim.rng.choice([4, 5, 8, 20])
        a = sim.rng.uniform(0.2, 1, n)
        b = (
            sim.rng.choice([0.1, 1])
            * a
            * np.exp(sim.rng.normal(0, 10 ** sim.rng.uniform(-2, -0.5), n))
        )
        main = a + b + sim.rng.choice([0, 0.3]) * a**2
        readings = sim.noisy({"main": main, "a": a, "b": b}, sim.rng.choice([0.003, 0.01, 0.02]))
        problem = _network.pose(meters, "main", readings, None)
        y, x = problem.x[:, 0], problem.x[:, 1:]
        theta = problem.functions.blank.copy()
        theta[problem.functions.simplest] = factors = sm.OLS(y, x).fit().params
        masked, marginal = masked_by_noise(problem, theta)
        verdict = "refused" if masked.size else "marginal" if marginal.size else "passed"
        assert verdict == variation_by_hand(y, x, factors, stated, curved)
        seen[verdict] += 1
    assert len(seen) == 3


def test_the_coverage_predicted_for_ols_is_that_of_its_bias_and_sandwich(sim):
    """To first order, the bias is −(XᵀX)⁻¹ Σ σ²β and the covariance (XᵀX)⁻¹ XᵀVX (XᵀX)⁻¹."""
    a, b = sim.rng.uniform([0.05, 0.4], [1, 0.6], (4000, 2)).T ** [[3], [1]]
    readings = sim.noisy({"main": a + b, "a": a, "b": b}, 0.04)
    y, x = readings["main"], branches(readings)
    ols = sm.OLS(y, x).fit()
    v = 0.04**2 * (y**2 + x**2 @ ols.params**2)
    rescale = ols.scale / v.mean()
    inverse = np.linalg.inv(x.T @ x)
    bias = -rescale * inverse @ (np.sum((0.04 * x) ** 2, axis=0) * ols.params)
    spread = np.sqrt(rescale * np.diag(inverse @ (x.T * v) @ x @ inverse))
    error = stats.norm(bias, spread)
    coverage = error.cdf(1.96 * ols.bse) - error.cdf(-1.96 * ols.bse)
    text = warning(fit(sim.tee(0.04), readings, method="ols"), "may cover")
    assert f"as little as {100 * coverage.min():.0f} %" in text
    assert f"an estimated {np.abs(bias / ols.bse).max():.1f} u" in text


@pytest.mark.parametrize("grows", [False, True])
def test_an_outliers_p_is_bonferronis_unless_the_scatter_grows_with_the_flow(sim, grows):
    """Against statsmodels. An outlier at the largest flow is less surprising if scatter grows."""
    a, b = np.geomspace(0.05, 1, 60) * sim.rng.uniform(0.5, 1, (2, 60))
    error = 0.002 * sim.rng.standard_normal(60) * (a + b if grows else 1)
    error[np.argmax(a + b)] = 0.03
    readings = {"main": a + b + error, "a": a, "b": b}
    plain = sm.OLS(readings["main"], branches(readings)).fit().outlier_test()[:, 2].min()
    expected = plain
    if grows:
        ols = sm.OLS(readings["main"], branches(readings)).fit()
        squared_flow = readings["main"] ** 2 + branches(readings) ** 2 @ ols.params**2
        evened = ols.resid / np.sqrt(squared_flow + 0.01 * squared_flow.mean())
        e = (evened / np.sqrt(1 - ols.get_influence().hat_matrix_diag))[np.argmax(a + b)]
        expected = 60 * 2 * stats.t.sf(e * np.sqrt(57 / (evened @ evened - e**2)), 57)
        assert expected > plain
    assert fit(sim.tee(), readings).outliers[0].p == pytest.approx(expected, rel=1e-6, abs=0)


def test_serial_correlation_is_warned_of_beyond_its_normal_limit_for_all_vertices(sim):
    """Of n independent values, the lag-one correlation is near normal with the variance 1/n."""
    n = 50
    limit = stats.norm.isf(0.002 / 2) / np.sqrt(n)
    readings = sim.noisy(sim.cascade_flows(n), 0.002)
    seen = set()
    for drift in np.linspace(0, 0.003, 40):
        result = fit(
            sim.cascade(), readings | {"c": readings["c"] + drift * np.sin(np.arange(n) / 3)}
        )
        t = np.clip(result.studentized, -3, 3)
        largest = max(column[1:] @ column[:-1] / (column @ column) for column in t.T)
        assert bool(warning(result, "Successive imbalances")) == (largest > limit)
        seen.add(largest > limit)
    assert len(seen) == 2


@pytest.mark.parametrize("floors", [3.5, 4.5])
def test_a_square_root_near_zero_has_the_noise_of_its_floor(sim, floors):
    """Against statsmodels, with g = f′σ above four noise floors and g = f(σ) below."""
    floor = 0.01
    x = np.append(floors * floor, np.linspace(0.2, 1, 9))
    y = np.sqrt(x) + sim.rng.normal(0, 0.005, 10)
    main, a, _ = sim.tee(0.0, powers=(0.5,), noise_floor=floor)
    g = floor / (2 * np.sqrt(x))
    if floors < 4:
        g[0] = np.sqrt(floor)
    (term,) = fit([main, a], {"main": y, "a": x}, method="wls").coefficients["a"]
    assert term.value == pytest.approx(sm.WLS(y, np.sqrt(x), g**-2).fit().params[0], rel=1e-9)


def aicc(ols):
    n, m = ols.model.exog.shape
    return n * np.log(ols.ssr / n) + 2 * m + 2 * m * (m + 1) / (n - m - 1)


def test_a_tie_that_moves_a_flow_keeps_one_term_a_meter(sim):
    """statsmodels fits each model. A lead below 2 that moves a flow by over 10 % is not taken."""
    seen = Counter()
    for _ in range(60):
        a = sim.rng.uniform(0.02, 0.1, 10)
        b = sim.rng.uniform(0.2, 1, 10)
        y = a + b + sim.rng.normal(0, sim.rng.choice([0.002, 0.008]), 10) + 2 * (a - 0.06) ** 2
        models = {
            k: sm.OLS(y, np.column_stack([b, *(a**n for n in k)])).fit()
            for k in [(1,), (2,), (1, 2)]
        }
        best = min(models, key=lambda k: aicc(models[k]))
        typical = np.sqrt(np.mean(a**2))
        flows = {
            k: np.array([m.params[0], m.params[1:] @ typical ** np.array(k)])
            for k, m in models.items()
        }
        tie = 0 < aicc(models[1,]) - aicc(models[best]) < 2
        overruled = tie and np.any(np.abs(flows[best] / flows[1,] - 1) > 0.1)
        result = fit(sim.tee(powers=(1, 2)), {"main": y, "a": a, "b": b})
        assert result.selection.chosen["a"] == ((1,) if overruled else best)
        assert bool(warning(result, "One term a meter was kept")) == overruled
        seen[overruled] += 1
    assert len(seen) == 2


@pytest.mark.parametrize("power", [0.5, 2, 3])
def test_a_gross_error_is_found_alike_in_a_reading_and_in_its_power(sim, power):
    """A meter of Q = xⁿ is a linear meter that reads xⁿ, so both must name the same points."""
    for _ in range(15):
        a, b = 10 ** sim.rng.uniform(-2, 0, (2, 12))
        readings = sim.noisy({"main": a + b, "a": a, "b": b}, 0.01)
        readings["a"][:2] *= sim.rng.choice([0.01, 0.5, 100])
        linear = _network.pose(sim.tee(), "main", readings, None)
        raw = readings | {"a": readings["a"] ** (1 / power)}
        curved = _network.pose(sim.tee(powers=(power,)), "main", raw, None)
        assert discordant(curved) == discordant(linear)


@pytest.mark.parametrize(
    ("factor", "warns"), [(0.45, True), (0.55, False), (1.9, False), (2.1, True)]
)
def test_a_factor_beyond_two_either_way_is_warned_of(sim, factor, warns):
    readings = sim.tee_flows(10)
    readings["a"] = readings["a"] / factor
    assert bool(warning(fit(sim.tee(), readings), "more than a factor of two")) is warns


def test_an_intercept_is_asked_for_at_one_per_cent_over_both_meters(sim):
    """With exact branches and a constant noise, eiv is ols, so statsmodels gives the p-value."""
    main, *others = sim.tee(0.0)
    meters = [replace(main, noise_floor=0.01), *others]
    readings = sim.tee_flows(30)
    y = readings["main"] + sim.rng.normal(0, 0.01, 30)
    seen = set()
    for zero in np.linspace(0, 0.04, 40):
        p = sm.OLS(y + zero, sm.add_constant(branches(readings))).fit().pvalues[0]
        result = fit(meters, readings | {"main": y + zero})
        assert bool(warning(result, "ask for an intercept")) == (2 * p < 0.01)
        seen.add(2 * p < 0.01)
    assert len(seen) == 2


def test_elimination_stops_at_the_first_rise_in_aicc(sim):
    """Both meters are truly curved, so the first term to go is missed and no second is tried."""
    a, b = sim.rng.uniform(0.2, 1, (2, 30))
    readings = sim.noisy({"main": a + b + 0.3 * (a**2 + b**2), "a": a, "b": b}, 0.001)
    main, *others = sim.tee()
    meters = [main, *(replace(meter, powers=(1, 2)) for meter in others)]
    full, reduced = fit(meters, readings, select="backward").selection.steps
    assert reduced.aicc > full.aicc
