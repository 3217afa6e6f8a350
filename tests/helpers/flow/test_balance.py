"""Net balances, against a published audit, closed forms, matrix algebra and simulation."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from helpers import InputError
from helpers.flow.balance import Meter, net_balance

SOURCES = [7512.80, 10519.84, 6580.71, 4411.61, 7.60]


def audit():
    """Water Loss Control, Table 7.5, in million gallons; the balance is the same in any unit."""
    meters = [Meter(f"s{i}", "outside", "city", v, 0.026 * v / 1.96) for i, v in enumerate(SOURCES)]
    return [*meters, Meter("billed", "city", "outside", 24778.64, 0.011 * 24778.64 / 1.96)]


def pair(inflow=100.0, outflow=90.0, u_in=3.0, u_out=4.0):
    return [Meter("in", "outside", "z", inflow, u_in), Meter("out", "z", "outside", outflow, u_out)]


def test_published_audit():
    city = net_balance(audit()).zones["city"]
    assert city.net == pytest.approx(4253.92, abs=0.005)
    # Published: 11.2 %. Its two input limits are rounded to 0.1 %, which moves this by up to 0.3.
    assert 196 * city.u / city.net == pytest.approx(11.2, abs=0.3)
    assert (city.verdict, city.improve) == ("loss", "s1")


def test_audit_as_independently_recomputed():
    city = net_balance(audit()).zones["city"]
    assert 196 * city.u / city.net == pytest.approx(11.27, abs=0.005)
    together = dict.fromkeys(combinations([f"s{i}" for i in range(5)], 2), 1.0)
    city = net_balance(audit(), correlation=together).zones["city"]
    assert 196 * city.u / city.net == pytest.approx(18.9, abs=0.05)


@pytest.mark.parametrize(("r", "u"), [(0, 5), (1, 1), (-1, 7), (0.5, 13**0.5)])
def test_difference_of_two_in_closed_form(r, u):
    zone = net_balance(pair(), correlation={("in", "out"): r}).zones["z"]
    assert zone.u == pytest.approx(u)
    assert zone.interval == pytest.approx((10 - 1.959964 * u, 10 + 1.959964 * u))
    assert zone.detectable_loss == pytest.approx((1.959964 + 1.644854) * u)


def test_meter_between_zones_counts_in_both_and_not_in_the_whole():
    result = net_balance(
        [
            Meter("in", "outside", "a", 100, 3),
            Meter("link", "a", "b", 80, 4),
            Meter("out", "b", "outside", 95, 3),
        ]
    )
    assert [(z.net, z.u) for z in result.zones.values()] == [(20, 5), (-15, 5)]
    assert [z.verdict for z in result.zones.values()] == ["loss", "gain"]
    assert [z.budget["link"]["sign"] for z in result.zones.values()] == [-1, 1]
    assert (result.network.net, result.network.u) == pytest.approx((5, 18**0.5))
    assert result.network.verdict == "inconclusive"
    assert result.warnings == ()


@pytest.mark.parametrize("seed", range(10))
def test_random_networks_against_matrix_algebra(seed):
    rng = np.random.default_rng(seed)
    places, n = ["outside", "a", "b", "c"], 9
    ends = [rng.choice(4, 2, replace=False) for _ in range(n)]
    volume, u = rng.uniform(50, 500, n), rng.uniform(1, 9, n)
    shared = u * rng.uniform(0, 1, n)
    r = np.corrcoef(rng.normal(size=(n, 12)))
    meters = [
        Meter(f"m{i}", places[a], places[b], volume[i], u[i], shared=shared[i])
        for i, (a, b) in enumerate(ends)
    ]
    covariance = r * np.outer(shared, shared) + np.diag(u**2 - shared**2)
    pairs = {(f"m{i}", f"m{j}"): r[i, j] for i, j in combinations(range(n), 2)}
    for name, zone in net_balance(meters, correlation=pairs).zones.items():
        a = np.array([(m.target == name) - (m.source == name) for m in meters], dtype=float)
        assert (zone.net, zone.u**2) == pytest.approx((a @ volume, a @ covariance @ a))
        halved = {}
        for i in np.flatnonzero(a):
            b = a * np.where(np.arange(n) == i, 0.5, 1)
            halved[f"m{i}"] = np.sqrt(b @ covariance @ b)
        assert {k: row["u_if_halved"] for k, row in zone.budget.items()} == pytest.approx(halved)
        assert zone.improve == min(halved, key=halved.get)
        assert sum(row["share"] for row in zone.budget.values()) == pytest.approx(1)


def test_the_largest_uncertainty_is_not_always_the_one_to_improve():
    meters = [*pair(u_in=10, u_out=9), Meter("well", "outside", "z", 10, 5)]
    assert net_balance(meters).zones["z"].improve == "in"
    zone = net_balance(meters, correlation={("in", "out"): 0.9}).zones["z"]
    assert zone.improve == "well"
    assert zone.budget["in"]["u_if_halved"] > zone.u


def test_errors_that_cancel_leave_nothing_to_improve():
    result = net_balance(pair(u_in=0.3, u_out=0.1 + 0.2), correlation={("in", "out"): 1})
    assert (result.zones["z"].u, result.zones["z"].improve) == (0, None)
    assert "no uncertainty" in result.warnings[0]
    assert "none alone" in str(result)


def test_equal_meters_are_both_named():
    assert "'in' or 'out'" in str(net_balance(pair(u_in=3, u_out=3)))


def test_rounding_is_not_a_loss():
    meters = [*pair(0.1, 0.3, 0, 0), Meter("more", "outside", "z", 0.2, 0)]
    assert net_balance(meters).zones["z"].verdict == "inconclusive"


def test_stated_probabilities_hold_in_simulation():
    rng, trials = np.random.default_rng(1), 4000
    correlation = {("in", "out"): 0.5}
    errors = rng.multivariate_normal([0, 0], [[9, 6], [6, 16]], trials)
    smallest = net_balance(pair(), correlation=correlation).zones["z"].detectable_loss
    for loss, expected in [(0, 0.025), (smallest, 0.95)]:
        zones = [
            net_balance(pair(100 + loss + a, 100 + b), correlation=correlation).zones["z"]
            for a, b in errors
        ]
        found = np.mean([zone.verdict == "loss" for zone in zones])
        covered = np.mean([zone.interval[0] <= loss <= zone.interval[1] for zone in zones])
        assert found == pytest.approx(expected, abs=4 * np.sqrt(expected * (1 - expected) / trials))
        assert covered == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / trials))


def test_impossible_correlations_are_refused():
    meters = [*pair(), Meter("well", "outside", "z", 10, 5)]
    names = ["in", "out", "well"]
    with pytest.raises(InputError, match="cannot all hold"):
        net_balance(meters, correlation=dict.fromkeys(combinations(names, 2), -0.9))
    with pytest.raises(InputError, match="not stated counts as r = 0"):
        net_balance(meters, correlation={("in", "out"): 1, ("in", "well"): 1})
    on_the_edge = net_balance(meters, correlation=dict.fromkeys(combinations(names, 2), -0.5))
    assert on_the_edge.zones["z"].u ** 2 == pytest.approx(50 + 12 - 15 + 20)


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ({("in", "otu"): 0.5}, "Did you mean 'out'"),
        ({("in", "in"): 0.5}, "two different meters"),
        ({"in": 0.5}, "two different meters"),
        ({("in", "out"): 1.01}, "from −1 to 1"),
        ({("in", "out"): float("nan")}, "from −1 to 1"),
        ({("in", "out"): "0.5"}, "from −1 to 1"),
        ({("in", "out"): 0.5, ("out", "in"): 0.4}, "Keep one"),
        ([("in", "out", 0.5)], "by pairs"),
    ],
)
def test_bad_correlations(correlation, message):
    with pytest.raises(InputError, match=message):
        net_balance(pair(), correlation=correlation)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": "out"}, "2 meters are named 'out'"),
        ({"name": "Out "}, "'Out ' and 'out'.*case and spaces"),
        ({"name": " "}, "is no name"),
        ({"source": "z"}, "from 'z' to itself"),
        ({"target": "outside"}, "from 'outside' to itself"),
        ({"source": "Outside"}, "'outside' and 'Outside'"),
        ({"target": "Z"}, "one spelling"),
        ({"volume": float("nan")}, "finite"),
        ({"volume": 1e200}, "finite"),
        ({"volume": "100"}, "finite"),
        ({"u": float("inf")}, "finite"),
        ({"u": -1}, "zero or more"),
        ({"shared": 4}, "part of u"),
    ],
)
def test_bad_meters(change, message):
    first, second = pair()
    with pytest.raises(InputError, match=message):
        net_balance([replace(first, **change), second])


def test_no_meters():
    with pytest.raises(InputError, match="one or more meters"):
        net_balance([])


def test_likely_slips_are_warned_about():
    def warnings(*extra, **options):
        town = [Meter("in", "outside", "town", 9, 1), Meter("out", "town", "outside", 8, 1)]
        return " ".join(net_balance([*town, *extra], **options).warnings)

    typo = warnings(Meter("well", "outside", "twon", 1, 1))
    assert "only one meter" in typo
    assert "Did you mean 'town'?" in typo
    sink = [Meter("a", "town", "farms", 1, 1), Meter("b", "town", "farms", 1, 1)]
    assert "'farms' has no metered outflow" in warnings(*sink)
    both = [Meter("a", "town", "outisde", 1, 1), Meter("b", "outisde", "town", 1, 1)]
    assert "Did you mean 'outside'?" in warnings(*both)
    assert "negative reading" in warnings(Meter("a", "town", "outside", -1, 1))
    alone = Meter("a", "town", "outside", 1, 1, shared=0)
    assert "has no effect" in warnings(alone, correlation={("a", "in"): 0.5})


def test_a_long_chain_of_zones():
    places = ["outside", *(f"z{i}" for i in range(5000)), "outside"]
    meters = [Meter(f"m{i}", places[i], places[i + 1], 9000 - i, 1) for i in range(5001)]
    result = net_balance(meters)
    assert {zone.net for zone in result.zones.values()} == {1}
    assert "as a whole, though in no single zone" in str(result)


def test_a_correlated_group_past_the_limit_is_refused():
    meters = [Meter(f"m{i}", "outside", "z", 1, 1) for i in range(3001)]
    with pytest.raises(InputError, match="link 3,001 meters"):
        net_balance(meters, correlation={(f"m{i}", f"m{i + 1}"): 0.1 for i in range(3000)})
