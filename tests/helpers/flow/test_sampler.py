"""The sampler's formulae against the report, closed forms and a simulation of the grabs."""

import math
import tomllib
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from helpers.errors import InputError
from helpers.flow.sampler import (
    NUMERICAL_TEST,
    Components,
    Stage,
    budget,
    fewest_grabs,
    flowmeter_bias,
    tolerance,
)

FORMULAE = ["approximate", "general"]
# Published: ISO/TR 9494, Table 3, in %. Axes: water, analyses, grabs.
TABLE_3 = [
    [[0.14, 0.10, 0.08, 0.07], [0.13, 0.09, 0.07, 0.06]],
    [[0.19, 0.16, 0.14, 0.13], [0.17, 0.14, 0.12, 0.11]],
    [[0.30, 0.27, 0.26, 0.25], [0.26, 0.23, 0.21, 0.21]],
]
PERFECT = Components(**dict.fromkeys(vars(NUMERICAL_TEST), Stage()))
# No two numbers alike, so that a stage used in the wrong place shows.
ROUGH = Components(
    mixing=Stage(bound=0.11, u=0.21),
    probe=Stage(bound=0.07, u=0.13),
    flowmeter=Stage(bound=0.09, u=0.17),
    grab=Stage(bound=0.19, u=0.23),
    storage=Stage(bound=0.05, u=0.08),
    transfer=Stage(bound=0.03, u=0.06),
    analysis=Stage(bound=0.02, u=0.15),
)


def table_3(formula):
    water, analyses, grabs = np.ix_([0.005, 0.01, 0.02], [1, 2], [2500, 5000, 10000, 20000])
    return 100 * tolerance(water, grabs=grabs, analyses=analyses, formula=formula)


def test_approximate_formulae_give_every_published_cell():
    assert table_3("approximate") == pytest.approx(np.array(TABLE_3), abs=0.005)


def test_general_formulae_run_higher_and_round_to_13_published_cells():
    excess = table_3("general") / table_3("approximate") - 1
    assert 0.02 < excess.min() < excess.max() < 0.045
    assert np.sum(np.abs(table_3("general") - TABLE_3) <= 0.005) == 13


def test_published_examples_of_the_conclusion_and_clause_9():
    assert tolerance(0.02, grabs=20000, analyses=4) == pytest.approx(17.45e-4, abs=0.005e-4)
    assert tolerance(0.02, grabs=20000, analyses=1) == pytest.approx(25.0e-4, abs=0.05e-4)
    assert flowmeter_bias(0.02, slow_bound=0.10, slow_share=0.1) == pytest.approx(0.028)
    assert flowmeter_bias(0.02, slow_bound=0.15, slow_share=0.2) == pytest.approx(0.046)


def test_defaults_are_the_published_inputs():
    path = Path(__file__).parents[3] / "data" / "sampler" / "inputs.toml"
    stages = tomllib.loads(path.read_text(encoding="utf-8"))["stages"]
    assert {
        name: Stage(bound=row.get("systematic", 0) / 100, u=row["random"] / 200)
        for name, row in stages.items()
    } == vars(NUMERICAL_TEST)


@pytest.mark.parametrize("formula", FORMULAE)
def test_perfect_equipment_leaves_the_closed_form_for_ends_and_timing(formula):
    parts = budget(0.01, grabs=2800, analyses=1, components=PERFECT, formula=formula)
    assert parts.systematic["ends"] == pytest.approx(1 / 2800)
    assert parts.random["timing"] == pytest.approx(2 / math.sqrt(7000 * 2800))
    assert parts.tolerance == pytest.approx(1 / 2800 + 2 / math.sqrt(7000 * 2800))
    assert tolerance(0.01, grabs=math.inf, analyses=1, components=PERFECT, formula=formula) == 0


def test_general_formulae_equal_the_moments_of_products():
    """Independent calculation: mean squares of independent factors multiply."""
    water, grabs, analyses = 0.03, 400, 3
    laboratory_mean = 1.05 * 1.03 * 1.02
    laboratory_square = (1.05**2 + 0.08**2) * (1.03**2 + 0.06**2) * (1.02**2 + 0.15**2 / analyses)
    one_grab = (1.11**2 + 0.21**2) * (1.07**2 + 0.13**2) * (1 + 0.23**2) - (1.11 * 1.07) ** 2
    mean = water * (1 + 0.11 + 0.07) + (1 + 0.17**2) / grabs
    spread = math.sqrt((1 + 0.17**2) / 7000 / grabs)
    spread += math.sqrt(water * (one_grab + (0.17 / 1.09) ** 2) / grabs)
    variance = (mean**2 + spread**2) * laboratory_square - (mean * laboratory_mean) ** 2
    found = tolerance(water, grabs=grabs, analyses=analyses, components=ROUGH, formula="general")
    assert found == pytest.approx(mean * laboratory_mean - water + 2 * math.sqrt(variance))


def test_approximate_formulae_equal_a_calculation_by_hand():
    every_grab = 0.21**2 + 0.13**2 + 0.17**2 + 0.23**2
    variance = (7000**-0.5 + math.sqrt(0.03 * every_grab)) ** 2 / 400
    variance += 0.03**2 * (0.08**2 + 0.06**2 + 0.15**2 / 3)
    expected = 1 / 400 + 0.03 * 0.28 + 2 * math.sqrt(variance)
    assert tolerance(0.03, grabs=400, analyses=3, components=ROUGH) == pytest.approx(expected)


@pytest.mark.parametrize("formula", FORMULAE)
@pytest.mark.parametrize("sign", [1, 0, -1])
def test_tolerance_covers_simulated_grabs_of_steady_water(formula, sign):
    rng = np.random.default_rng(1)
    water, grabs, trials = 0.01, 2500, 400
    volume = rng.normal(1, 0.05, (trials, grabs))
    caught = rng.normal(1 + sign * 0.01, 0.025, volume.shape)
    caught *= rng.normal(1 + sign * 0.01, 0.01, volume.shape)
    result = np.repeat(water * np.average(caught, weights=volume, axis=1), 100)
    for bound, u in [(0.01, 0.005), (0.005, 0.005), (0.005, 0.04)]:
        result *= rng.normal(1 + sign * bound, u, result.shape)
    for at in (water, result):  # the true content, and the estimate that stands for it in use
        limit = tolerance(at, grabs=grabs, analyses=1, formula=formula)
        assert np.mean(np.abs(result - water) < limit) >= 0.95


@pytest.mark.parametrize(
    ("formula", "components"), list(product(FORMULAE, [NUMERICAL_TEST, ROUGH, PERFECT]))
)
@pytest.mark.parametrize("grabs", [1, 2500, math.inf])
def test_budget_adds_up(formula, components, grabs):
    options = {"grabs": grabs, "analyses": 2, "components": components, "formula": formula}
    parts = budget(0.015, **options)
    assert parts.tolerance == tolerance(0.015, **options)
    assert sum(parts.systematic.values()) + sum(parts.random.values()) == pytest.approx(
        parts.tolerance
    )
    assert "Budget of D" in str(parts)


@pytest.mark.parametrize("name", list(vars(ROUGH)))
def test_each_part_is_the_input_times_the_derivative_of_the_tolerance(name):
    """Independent calculation: Euler's theorem, by finite differences."""
    options = {"grabs": 900, "analyses": 2}
    parts = budget(0.02, components=ROUGH, **options)
    stage = getattr(ROUGH, name)
    for key, part in [("bound", parts.systematic.get(name, 0)), ("u", parts.random[name])]:
        nudged = replace(stage, **{key: getattr(stage, key) * (1 + 1e-6)})
        change = tolerance(0.02, components=replace(ROUGH, **{name: nudged}), **options)
        assert (change - parts.tolerance) / 1e-6 == pytest.approx(part, rel=1e-4)


@pytest.mark.parametrize("formula", FORMULAE)
@pytest.mark.parametrize("target", [0.00135, 0.0015, 0.002, 0.01, 0.9])
def test_fewest_grabs_equals_a_scan_of_every_count(formula, target):
    counts = np.arange(1, 200_000)
    meets = tolerance(0.01, grabs=counts, analyses=1, formula=formula) <= target
    assert fewest_grabs(0.01, target=target, analyses=1, formula=formula) == counts[meets][0]


@pytest.mark.parametrize("formula", FORMULAE)
@pytest.mark.parametrize("grabs", [2, 2500, 10**7])
def test_a_target_on_the_curve_is_met_by_exactly_that_count(formula, grabs):
    target = tolerance(0.02, grabs=grabs, analyses=2, formula=formula)
    assert fewest_grabs(0.02, target=target, analyses=2, formula=formula) == grabs
    assert fewest_grabs(0.02, target=np.nextafter(target, 0), analyses=2, formula=formula) == (
        grabs + 1
    )


def test_no_count_goes_below_the_closed_form_of_the_floor():
    floor = 0.01 * (0.04 + 2 * math.sqrt(2 * 0.005**2 + 0.04**2))
    assert tolerance(0.01, grabs=math.inf, analyses=1) == pytest.approx(floor)
    assert fewest_grabs(0.01, target=floor * 0.9999, analyses=1) is None
    assert fewest_grabs(0.01, target=floor * 1.0001, analyses=1) > 10**6


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *product(["water"], [-0.01, 2, math.nan, "1 %", None, True, [0.01, math.inf]]),
        *product(["grabs", "analyses"], [0, -5, 2.5, math.nan, "3", 10**400]),
        *product(["formula"], ["genral", None, ["general"]]),
    ],
    ids=lambda value: str(value)[:12],
)
def test_bad_arguments_are_refused_by_name(key, value):
    with pytest.raises(InputError, match=key):
        tolerance(**{"water": 0.01, "grabs": 2500, "analyses": 1, key: value})


@pytest.mark.parametrize("value", [-0.01, 5, math.nan, "1 %", True])
def test_bad_stages_targets_and_shares_are_refused(value):
    with pytest.raises(InputError, match="bound"):
        Stage(bound=value)
    with pytest.raises(InputError, match="probe"):
        replace(NUMERICAL_TEST, probe=value)
    with pytest.raises(InputError, match="target"):
        fewest_grabs(0.01, target=value, analyses=1)
    with pytest.raises(InputError, match="slow_share"):
        flowmeter_bias(0.02, slow_bound=0.1, slow_share=value)


def test_the_printed_shares_of_a_budget_are_its_parts_over_the_tolerance():
    """By hand: the ends take 1/N = 0.04 % of D = 0.1878 % (clause 12.3), which is 21.3 %."""
    rows = str(budget(0.01, grabs=2500, analyses=1)).splitlines()
    (ends,) = [row for row in rows if row.startswith("ends")]
    assert ends.split() == ["ends", "0.0400", "—", "21.3", "%"]
