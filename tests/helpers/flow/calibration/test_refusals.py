"""What a calibration refuses, and what it warns of."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from helpers import InputError
from helpers.flow.calibration import Meter, fit_network


def fit(meters, readings, **options):
    return fit_network(meters, readings, reference="main", **options)


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("stated", [None, 0.01])
@pytest.mark.parametrize(("n", "w"), [(10, 0), (10, 0.01), (300, 0.01)])
def test_flows_in_fixed_proportion_are_refused_and_named(sim, stated, n, w):
    a, b = sim.rng.uniform(0.2, 1, (2, n))
    readings = sim.noisy({"main": a + 1.5 * b, "a": a, "m": 1.5 * b, "b": b, "c": b / 2}, w)
    with pytest.raises(InputError, match=r"to calibrate 'b' and 'c'.*Measure points that divide"):
        fit(sim.cascade(stated), readings)


@pytest.mark.parametrize(("n", "w"), [(4, 0.01), (6, 0.02)])
def test_few_but_varied_points_are_seldom_refused_and_their_intervals_hold(sim, n, w):
    held = []
    for _ in range(200):
        with suppress(InputError):
            (term,) = fit(sim.tee(), sim.noisy(sim.tee_flows(n), w)).coefficients["a"]
            held.append(term.interval[0] < 1 < term.interval[1])
    assert len(held) >= 190
    assert np.mean(held) > 0.90


def test_few_points_in_fixed_proportion_seldom_pass_in_silence(sim):
    outcomes = Counter()
    for _ in range(200):
        a = sim.rng.uniform(0.2, 1, 4)
        try:
            result = fit(sim.tee(), sim.noisy({"main": 1.6 * a, "a": a, "b": 0.6 * a}, 0.01))
            outcomes["warned" if warned(result, "only just determine") else "passed"] += 1
        except InputError:
            outcomes["refused"] += 1
    assert outcomes["refused"] > 170 and outcomes["warned"] > 0 and outcomes["passed"] < 10


def test_too_few_points_are_refused_with_the_number_that_would_do(sim):
    with pytest.raises(InputError, match=r"Too few.*'a', 'm', 'b' and 'c'.*at least 3 points"):
        fit(sim.cascade(), sim.cascade_flows(2))
    assert fit(sim.cascade(), sim.cascade_flows(3)).dof == 2


@pytest.mark.parametrize("form", [{"powers": (1, 2)}, {"powers": (0.5,), "free_exponent": True}])
def test_a_curve_through_one_flow_is_refused(sim, form):
    b = sim.rng.uniform(0.2, 1, 20)
    with pytest.raises(InputError, match=r"'a'.*too few different values.*its range.*fewer terms"):
        fit(sim.tee(**form), {"main": 0.5 + b, "a": 0.5 + 0 * b, "b": b})


@pytest.mark.parametrize("zero_noise", [0, 1e-5])
def test_a_branch_that_stays_shut_is_refused(sim, zero_noise):
    a = sim.rng.uniform(0.2, 1, 20)
    readings = sim.noisy({"main": a, "a": a}, 0.01) | {"b": sim.rng.normal(0, zero_noise, 20)}
    with pytest.raises(InputError, match="no measurable flow through 'b'"):
        fit(sim.tee(), readings)


def test_a_zone_that_is_shut_at_times_loses_only_those_balances(sim):
    q = sim.cascade_flows(30)
    for name in "mbc":
        q[name][:10] = 0
    result = fit(sim.cascade(0.01), sim.noisy(q | {"main": q["a"] + q["m"]}, 0.01))
    assert result.dof == 60 - 10 - 4
    assert all(abs(term.value - 1) < 4 * term.u for (term,) in result.coefficients.values())


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["x outside far", "y far outside"], r"'x' and 'y' are not linked.*Measure a flow"),
        (["x tee ring", "y ring tee"], r"'x' and 'y' are not linked"),
        (["x Tee outside"], r"through 'x'.*one meter touches 'Tee'.*Did you mean 'tee'"),
        (["x tee p", "y p q", "z q p"], r"'x' has no way back"),
        (["a tee outside"], r"More than one meter is named 'a'"),
    ],
)
def test_a_network_that_no_readings_could_calibrate_is_refused(sim, extra, message):
    with pytest.raises(InputError, match=message):
        fit(sim.tee() + [Meter(*words.split()) for words in extra], {})


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"powers": (0,)}, "one above 0"),
        ({"powers": ()}, "List numbers from 0 to 10"),
        ({"powers": (1, 1.0)}, "each once"),
        ({"powers": (1, 2), "free_exponent": True}, "free exponent, only its start"),
        ({"random": 2}, "below 1"),
        ({"noise_floor": float("nan")}, "0 or more"),
    ],
)
def test_a_bad_meter_is_refused(form, message):
    with pytest.raises(InputError, match=message):
        Meter("a", "tee", "outside", **form)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"method": "eiv"}, "none is stated for 'main', 'a' and 'b'"),
        ({}, {"method": "osl"}, "Did you mean 'ols'"),
        ({}, {"select": "backwards"}, "Did you mean 'backward'"),
        ({}, {"systematic": -0.1}, "systematic must be"),
        ({"a": [1, 2]}, {}, "one reading for each"),
        ({"a": [1, 2, np.nan, 4, 5]}, {}, "'a' cannot be nan at position 3"),
        ({"a": [1, 2, 1e38, 4, 5]}, {}, "missing value"),
    ],
)
def test_bad_readings_and_options_are_refused(sim, change, options, message):
    with pytest.raises(InputError, match=message):
        fit(sim.tee(), sim.tee_flows(5) | change, **options)


def test_weights_need_some_noise(sim):
    with pytest.raises(InputError, match="no noise at all"):
        fit(sim.tee(0.0), sim.tee_flows(5))


def test_eiv_is_the_default_only_if_every_noise_is_stated(sim):
    readings = sim.noisy(sim.tee_flows(20), 0.01)
    assert fit(sim.tee(0.01), readings).method == "eiv"
    assert fit([*sim.tee(0.01)[:2], sim.tee()[2]], readings).method == "ols"


@pytest.mark.parametrize("stated", [None, 0.03])
def test_ols_warns_of_its_bias_where_it_matters_and_only_there(sim, stated):
    readings = sim.noisy(sim.cascade_flows(200), 0.03)
    assert warned(fit(sim.cascade(stated), readings, method="ols"), "biased by noise")
    quiet = sim.noisy(sim.tee_flows(20), 0.002)
    assert not warned(fit(sim.tee(stated and 0.002), quiet, method="ols"), "Method 'ols'")


@pytest.mark.parametrize("method", ["ols", "wls", "eiv"])
@pytest.mark.parametrize("slip", [1.15, 10])
def test_a_wrong_reading_is_found_and_named_by_its_line(sim, method, slip):
    readings = sim.noisy(sim.cascade_flows(60), 0.005)
    readings["b"][17] *= slip
    result = fit(sim.cascade(0.005), readings, method=method, lines=range(2, 62))
    assert (result.outliers[0].point, result.outliers[0].vertex) == (19, "lower")
    assert warned(result, "Line 19 is an outlier at 'lower'")


@pytest.mark.parametrize(("name", "slip"), [("m", 0), ("main", 100), ("b", 1000)])
@pytest.mark.parametrize("stated", [None, 0.01])
def test_a_gross_error_is_named_whether_or_not_it_ruins_the_fit(sim, stated, name, slip):
    readings = sim.noisy(sim.cascade_flows(60), 0.01)
    readings[name][5] *= slip
    try:
        first = fit(sim.cascade(stated), readings).warnings[0]
    except InputError as error:
        first = str(error)
    assert "point 6 " in first.lower()


def test_noise_in_a_shut_zone_needs_a_noise_floor(sim):
    q = sim.cascade_flows(60)
    for name in "mbc":
        q[name][:10] = sim.rng.normal(0, 0.001, 10)
    readings = sim.noisy(q | {"main": q["a"] + q["m"]}, 0.01)
    with pytest.raises(InputError, match="noise_floor"):
        fit(sim.cascade(0.01), readings)
    meters = [replace(meter, noise_floor=0.001) for meter in sim.cascade(0.01)]
    assert all(abs(t.value - 1) < 4 * t.u for (t,) in fit(meters, readings).coefficients.values())


@pytest.mark.parametrize("stated", [None, 0.01])
def test_noise_that_grows_with_the_flow_seldom_passes_for_an_outlier(sim, stated):
    fits = (fit(sim.tee(stated), sim.noisy(sim.tee_flows(200), 0.01)) for _ in range(200))
    assert np.mean([bool(result.outliers) for result in fits]) < 0.1


@pytest.mark.parametrize(("stated", "words"), [(0.003, "understated"), (0.03, "data sheet")])
def test_a_misstated_noise_is_reported_and_leaves_the_intervals_alone(sim, stated, words):
    readings = sim.noisy(sim.tee_flows(100), 0.01)
    wrong, right = fit(sim.tee(stated), readings), fit(sim.tee(0.01), readings)
    assert warned(wrong, words) and not warned(right, "χ²")
    assert wrong.covariance == pytest.approx(right.covariance, rel=1e-4)


def test_drift_and_a_reversed_meter_are_reported(sim):
    readings = sim.noisy(sim.tee_flows(100), 0.005)
    drifting = readings | {"a": readings["a"] * np.linspace(0.95, 1.05, 100)}
    assert warned(fit(sim.tee(), drifting), "Successive imbalances at 'tee'")
    assert warned(fit(sim.tee(), readings | {"b": -readings["b"]}), "'b' runs against")


def test_an_exact_reference_is_accepted_while_another_zone_is_shut(sim):
    """Each balance that has flow still has noise. By count, ν = 40 balances − 5 shut − 4."""
    q = sim.cascade_flows(20)
    for name in "mbc":
        q[name][:5] = 0
    main, *others = sim.cascade(0.01)
    readings = sim.noisy(q, 0.01) | {"main": q["a"] + q["m"]}
    assert fit([replace(main, random=0), *others], readings).dof == 31
