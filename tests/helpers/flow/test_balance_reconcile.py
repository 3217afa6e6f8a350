"""Reconciliation, against a textbook network, closed forms, a regression and simulation."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import null_space

from helpers import InputError
from helpers.flow.balance import Meter, net_balance, reconcile

ENDS = [("outside", "1"), ("1", "2"), ("1", "3"), ("2", "4"), ("3", "4"), ("4", "outside")]
U = np.array([0.82, 0.53, 0.46, 0.71, 0.45, 1.2])
READINGS = np.array([110.5, 60.8, 35.0, 68.9, 38.6, 101.4])
TRUE = np.array([100.0, 64, 36, 64, 36, 100])


def cooling(readings=READINGS, u=U):
    return [Meter(f"F{i + 1}", *ENDS[i], readings[i], u[i]) for i in range(6)]


def column(result, key):
    return np.array([row[key] for row in result.reconciled.values()])


def faults(result):
    return [(fault.kind, fault.name) for fault in result.explanations]


@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_six_stream_cooling_network(scale):
    """The textbook example; expected values from an independent calculation."""
    result = reconcile(cooling(READINGS * scale, U * scale))
    volumes, u = column(result, "volume") / scale, column(result, "u") / scale
    assert volumes[:3] == pytest.approx([103.24011, 65.41556, 37.82455], abs=5e-6)
    assert u[:3] == pytest.approx([0.41869, 0.36952, 0.29841], abs=5e-6)
    assert volumes[[5, 3, 4]] == pytest.approx(volumes[:3])
    assert (result.chi2, result.dof) == (pytest.approx(221.3, abs=0.05), 4)
    assert not result.passed
    assert "fail the χ² test" in str(result)
    assert "No single fault explains" in str(result)


@pytest.mark.parametrize("seed", range(8))
def test_against_generalized_least_squares_on_the_free_flows(seed):
    rng = np.random.default_rng(seed)
    r, shared = np.corrcoef(rng.normal(size=(6, 10))), U * rng.uniform(0.3, 1, 6)
    meters = [replace(m, shared=s) for m, s in zip(cooling(), shared, strict=True)]
    pairs = {(f"F{i + 1}", f"F{j + 1}"): r[i, j] for i, j in combinations(range(6), 2)}
    result = reconcile(meters, correlation=pairs)

    weight = np.linalg.inv(r * np.outer(shared, shared) + np.diag(U**2 - shared**2))
    free = null_space([[(b == z) - (a == z) for a, b in ENDS] for z in "1234"])

    def fit(design):
        covariance = np.linalg.inv(design.T @ weight @ design)
        return covariance @ design.T @ weight @ READINGS, covariance

    flows, covariance = fit(free)
    residual = READINGS - free @ flows
    assert column(result, "volume") == pytest.approx(free @ flows)
    assert column(result, "u") ** 2 == pytest.approx(np.diag(free @ covariance @ free.T))
    assert result.chi2 == pytest.approx(residual @ weight @ residual)
    for i, z in enumerate(column(result, "z")):
        values, covariance = fit(np.column_stack([free, np.eye(6)[i]]))
        assert z == pytest.approx(values[-1] / np.sqrt(covariance[-1, -1]))


def test_a_closed_loop_has_a_redundant_balance():
    ring = [Meter("a", "x", "y", 10, 1), Meter("b", "y", "z", 11, 1), Meter("c", "z", "x", 12, 1)]
    result = reconcile(ring)
    assert column(result, "volume") == pytest.approx([11] * 3)
    assert column(result, "u") == pytest.approx([3**-0.5] * 3)
    assert (result.chi2, result.dof, result.passed) == (pytest.approx(2), 2, True)
    assert result.explanations == ()
    # Nothing enters the loop, so a leak cannot be the cause.
    assert faults(reconcile([*ring[:2], replace(ring[2], volume=30)])) == [("meter", "c")]


def test_an_exact_meter_stays_and_is_no_suspect():
    result = reconcile([Meter("a", "outside", "z", 100, 0), Meter("b", "z", "outside", 90, 2)])
    assert column(result, "volume") == pytest.approx([100, 100])
    assert list(column(result, "u")) == [0, 0]
    assert result.chi2 == pytest.approx(25)
    assert result.suspects == ("b",)
    assert result.reconciled["a"]["z"] is None


def test_exact_meters_that_agree_and_that_do_not():
    def chain(last, u=2):
        return [
            Meter("a", "outside", "x", 100, 0),
            Meter("b", "x", "y", 97, u),
            Meter("c", "y", "outside", last, 0),
        ]

    result = reconcile(chain(100))
    assert (result.chi2, result.dof) == (pytest.approx(2.25), 1)
    with pytest.raises(InputError, match="'x' and 'y' do not balance"):
        reconcile(chain(99))
    with pytest.raises(InputError, match="declared exact"):
        reconcile(chain(100, u=0))
    nothing = reconcile([Meter("a", "outside", "x", 5, 0), Meter("b", "x", "outside", 5, 0)])
    assert (nothing.dof, nothing.chi2, nothing.passed) == (0, 0, True)
    assert "nothing to adjust" in str(nothing)


def test_full_correlation():
    meters = [Meter("a", "outside", "z", 101, 3), Meter("b", "z", "outside", 100, 1)]
    # One error e moves the readings by 3e and e, so e = 0.5 and the volume is known exactly.
    result = reconcile(meters, correlation={("a", "b"): 1})
    assert column(result, "volume") == pytest.approx([99.5, 99.5])
    assert (result.chi2, *column(result, "u")) == pytest.approx((0.25, 0, 0))
    with pytest.raises(InputError, match="errors cancel"):
        reconcile([replace(meters[0], u=1), meters[1]], correlation={("a", "b"): 1})


def test_a_small_zone_beside_a_huge_one_keeps_its_balance():
    result = reconcile(
        [
            Meter("a", "outside", "river", 1e12, 1e10),
            Meter("b", "river", "outside", 1e12, 1e10),
            Meter("c", "outside", "tap", 0.0105, 0.0003),
            Meter("d", "tap", "outside", 0.0100, 0.0004),
        ]
    )
    assert (result.chi2, result.dof) == (pytest.approx(1), 2)


def test_an_inner_meter_is_singled_out():
    result = reconcile(cooling(TRUE + 8 * np.eye(6)[3]))
    assert faults(result) == [("meter", "F4")]
    assert (result.explanations[0].size, result.explanations[0].chi2) == pytest.approx((8, 0))
    assert "meter 'F4' reading high; no other" in str(result)


def test_a_boundary_meter_cannot_be_told_from_a_leak():
    result = reconcile(cooling(TRUE + 8 * np.eye(6)[0]))
    assert faults(result) == [("zone", "1"), ("meter", "F1")]
    assert "cannot tell apart" in str(result)
    assert "a leak in '1'" in str(result)


def test_a_leak_in_an_inner_zone_blames_no_meter():
    result = reconcile(cooling(TRUE + 12 * np.array([1, 1, 0, 0, 0, 0])))
    assert (faults(result), result.suspects) == ([("zone", "2")], ())
    assert result.explanations[0].size == pytest.approx(12)


def test_parallel_meters_cannot_be_told_apart():
    result = reconcile(
        [
            Meter("in", "outside", "x", 100, 1),
            Meter("left", "x", "y", 70, 1),
            Meter("right", "x", "y", 50, 3),
            Meter("out", "y", "outside", 100, 1),
        ]
    )
    assert result.suspects == ("right", "left")  # the less certain first
    assert "40.0 %" in str(result)  # 20 m³ of its 50


def test_a_reversed_flow_is_warned_about():
    meters = [
        Meter("in", "outside", "z", 100, 1),
        Meter("well", "outside", "z", 5, 20),
        Meter("out", "z", "outside", 90, 1),
    ]
    assert "reverses the flow through 'well'" in reconcile(meters).warnings[0]


def test_false_alarms_coverage_and_suspects_in_simulation():
    rng, trials = np.random.default_rng(2), 2000
    readings = rng.normal(TRUE, U, (trials, 6))
    sound = [reconcile(cooling(row)) for row in readings]
    margin = 4 * np.sqrt(0.05 * 0.95 / trials)
    assert np.mean([result.passed for result in sound]) == pytest.approx(0.95, abs=margin)
    low, high = np.array([column(result, "interval") for result in sound]).T
    covered = (low.T <= TRUE) & (high.T >= TRUE)
    assert covered.mean(axis=0) == pytest.approx(0.95, abs=margin)
    faulty = [reconcile(cooling(row + 3 * np.eye(6)[1])) for row in readings]
    assert np.mean(["F2" in r.suspects for r in faulty if not r.passed]) > 0.95


def test_too_many_meters_are_refused():
    meters = [Meter(f"m{i}", "outside", "z", 1, 1) for i in range(3001)]
    with pytest.raises(InputError, match="3,001 meters, and the limit is 3,000"):
        reconcile(meters)


def in_a_row(link):
    return [Meter("in", "outside", "a", 100, 1), link, Meter("out", "b", "outside", 96.9, 1)]


def test_an_unmetered_link_costs_a_degree_of_freedom():
    """Closed form: χ² = 3.1²/2, and the link is the mean of the two readings."""
    meters = in_a_row(Meter("link", "a", "b", 0, 0, unmetered=True))
    result = reconcile(meters)
    assert (result.chi2, result.dof, result.passed) == (pytest.approx(4.805), 1, False)
    link = result.reconciled["link"]
    assert (link["volume"], link["u"]) == pytest.approx((98.45, 0.5**0.5))
    assert list(net_balance(meters).zones) == ["a + b"]
    assert "huge u of" in reconcile(in_a_row(Meter("link", "a", "b", 0, 1e6))).warnings[0]
    with pytest.raises(InputError, match="unmetered, so it has no volume"):
        Meter("link", "a", "b", 5, 1, unmetered=True)


def test_unmetered_streams_agree_with_a_regression_on_random_networks():
    """Independent: generalized least squares on a basis N of all the flows that balance."""
    rng = np.random.default_rng(0)
    places, seen = ["outside", *"abcde"], set()
    for _ in range(150):
        ends = [rng.choice(places, 2, replace=False).tolist() for _ in range(9)]
        free = np.append([False, False], rng.random(7) < 0.5)
        y, u = rng.uniform(50, 150, 9), rng.uniform(1, 5, 9)
        meters = [
            Meter(f"m{i}", *end, *((0, 0) if free[i] else (y[i], u[i])), unmetered=free[i])
            for i, end in enumerate(ends)
        ]
        result = reconcile(meters, correlation={("m0", "m1"): 0.6})
        covariance = np.diag(u**2)
        covariance[0, 1] = covariance[1, 0] = 0.6 * u[0] * u[1]
        whiten = np.linalg.inv(np.linalg.cholesky(covariance[~free][:, ~free]))
        basis = null_space(np.array([[(b == z) - (a == z) for a, b in ends] for z in places[1:]]))
        design, data = whiten @ basis[~free], whiten @ y[~free]
        design[np.abs(design) < 1e-12] = 0
        inverse = np.linalg.pinv(design, 1e-9)
        known = np.abs(basis - basis @ inverse @ design).max(axis=1) < 1e-8
        assert result.unobservable == tuple(f"m{i}" for i in np.flatnonzero(~known))
        assert result.dof == len(data) - round(np.trace(inverse @ design))
        assert result.chi2 == pytest.approx(np.sum((data - design @ inverse @ data) ** 2), abs=1e-8)
        gain = (basis @ inverse)[known]
        assert column(result, "volume") == pytest.approx(gain @ data, abs=1e-8)
        assert column(result, "u") == pytest.approx(np.linalg.norm(gain, axis=1), abs=1e-8)
        assert ("nothing to adjust or test" in str(result)) == (result.dof == 0)
        seen.add((result.dof > 0, bool(known.all())))
    assert len(seen) == 4


def with_a_spill(inflow, outflow, *others):
    return reconcile(
        [
            Meter("in", "outside", "town", inflow, 1),
            Meter("out", "town", "outside", outflow, 1),
            Meter("spill", "town", "outside", 0, 0, unmetered=True),
            *others,
        ]
    )


def test_an_unmetered_stream_that_runs_backwards_draws_a_warning():
    result = with_a_spill(100, 120)
    assert result.reconciled["spill"]["volume"] == pytest.approx(100 - 120)
    (warning,) = result.warnings
    assert "'spill' is estimated to run backwards, from 'outside' to 'town'" in warning
    assert not with_a_spill(100, 120, Meter("well", "outside", "town", 25, 1)).warnings


@pytest.mark.parametrize(("inflow", "outflow"), [(120, 100), (100, 100), (0.3, 0.1 + 0.2)])
def test_an_unmetered_stream_that_runs_forwards_or_stands_still_is_not_warned_of(inflow, outflow):
    assert not any("backwards" in text for text in with_a_spill(inflow, outflow).warnings)


def test_a_stream_without_an_estimate_has_no_direction():
    second = Meter("seepage", "town", "outside", 0, 0, unmetered=True)
    (warning,) = with_a_spill(100, 120, second).warnings
    assert warning.startswith("Unobservable")


@pytest.mark.parametrize(("left", "sufficient"), [(3.8, True), (3.9, False)])
def test_what_a_fault_leaves_is_tested_with_one_degree_of_freedom_fewer(left, sufficient):
    """Without the faulty third meter, two of u = 1 that differ by d leave χ² = d²/2.

    The tables give 3.841 as the 5 % point for one degree of freedom, and 5.991 for two.
    """
    result = reconcile(
        [
            Meter("first", "outside", "upper", 100, 1),
            Meter("second", "upper", "lower", 100 + (2 * left) ** 0.5, 1),
            Meter("third", "lower", "outside", 150, 1),
        ]
    )
    (best,) = [fault for fault in result.explanations if fault.name == "third"]
    assert result.dof == 2
    assert best.chi2 == pytest.approx(left)
    assert best.sufficient is sufficient


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_exact_meters_that_disagree_are_refused_by_zone_in_any_unit(unit):
    meters = [Meter("in", "outside", "town", 2 * unit, 0), Meter("out", "town", "outside", unit, 0)]
    with pytest.raises(InputError, match="The readings of 'town' do not balance"):
        reconcile(meters)
