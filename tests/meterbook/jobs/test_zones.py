"""Zones with tanks, sums of meters and periods. The right values follow from the files by hand."""

import math
import shutil
from pathlib import Path

import pytest
from pytest import approx

import meterbook
from helpers import InputError

TANK = '\n[[storage]]\nzone = "zone"\nfile = "tank.csv"\n'
LEVEL = TANK + 'column = "level"\narea = "100 m2"\n'
BY = 'by = "account"\n'


@pytest.fixture
def balance(tmp_path):
    """Balance one of the hard zones, with more keys at its end, and others replaced."""
    folder = shutil.copytree(Path(__file__).parents[2] / "hard-inputs" / "zones", tmp_path / "z")

    def run(name, more="", old="", new="", **options):
        text = (folder / name).read_text("utf-8").replace(old, new) + more
        (folder / "zone.toml").write_text(text, "utf-8")
        return meterbook.balance(folder / "zone.toml", **options)

    return run


@pytest.mark.parametrize("storage", [LEVEL, TANK + 'column = "stored"\n'])
@pytest.mark.parametrize("options", [{}, {"end": "2025-05-02"}])
def test_the_rise_of_a_tank_is_no_loss(balance, storage, options):
    assert balance("tank-left-out.toml", end="2025-05-02").zones["zone"]["net"] == approx(120)
    result = balance("tank-left-out.toml", storage, **options)
    assert result.zones["zone"]["net"] == approx(0, abs=1e-9)
    assert result.meters["zone storage"]["change"] == approx(120)
    assert any("No uncertainty is stated for its readings" in x for x in result.warnings)


def test_a_tanks_uncertainty_comes_from_both_ends_its_scale_and_its_area(balance):
    keys = 'column = "level"\narea = { value = "100 m2", u = "2 m2" }\n'
    result = balance("tank-left-out.toml", TANK + keys + 'random = "10 mm"\nsystematic = "1 %"')
    u = math.hypot(2**0.5 * 100 * 0.01, 0.01 * 120, 0.02 * 120)
    without = balance("tank-left-out.toml", end="2025-05-02").zones["zone"]["u"]
    assert result.meters["zone storage"]["u"] == approx(u)
    assert result.zones["zone"]["u"] == approx(math.hypot(u, without))
    assert not any("No uncertainty" in x for x in result.warnings)


def test_a_fall_enters_the_zone_and_a_level_is_interpolated(balance, tmp_path):
    rows = "time,level (m)\n2025-05-01 00:00,3\n2025-05-01 12:00,2\n2025-05-02 00:00,1\n"
    (tmp_path / "z" / "fall.csv").write_text(rows)
    storage = '[[storage]]\nzone = "zone"\nfile = "fall.csv"\narea = "100 m2"'
    result = balance("tank-left-out.toml", storage, end="2025-05-01 06:00")
    tank = result.meters["zone storage"]
    assert (tank["change"], tank["to"], tank["volume"]) == (approx(-50), "zone", approx(50))
    assert tank["u"] == approx(100 * math.sqrt(0.5 * 0.5))  # half-way, with steps of 100 m³
    assert result.zones["zone"]["net"] == approx(6 * 5 + 50)
    assert not any("negative" in x for x in result.warnings)


@pytest.mark.parametrize("columns", ['["shop", "school"]', '"s*ho*"', '["sh?p", "school"]'])
def test_a_stream_may_be_the_sum_of_columns(balance, columns):
    result = balance("many-columns.toml", old='["shop", "school"]', new=columns, end="2025-05-02")
    customers = result.meters["customers"]
    assert (customers["volume"], customers["budget"]["systematic"]) == (approx(600), approx(6))
    assert [part["volume"] for part in customers["parts"].values()] == approx([240, 360])
    assert any("taken as shared" in note and "systematic" in note for note in result.notes)


def test_random_errors_of_the_parts_add_in_squares(balance):
    result = balance("many-columns.toml", 'random = "2 %"', end="2025-05-02")
    each = [0.02 * flow * math.sqrt(24) for flow in (10, 15)]
    assert result.meters["customers"]["budget"]["random"] == approx(math.hypot(*each), rel=1e-3)


def test_accounts_are_summed_by_the_key_that_the_refusal_names(balance):
    with pytest.raises(InputError, match="with by"):
        balance("reads-all.toml")
    result = balance("reads-all.toml", BY, per="month")
    assert (result.meters["customers"]["volume"], result.zones["zone"]["net"]) == approx((225, 45))
    nets = [period["zones"]["zone"]["net"] for period in result.periods]
    assert nets == approx([15.5, 14.0, 15.5], abs=0.02)  # the inlet wavers by 0.01 m³ a day
    assert [period["start"].month for period in result.periods] == [1, 2, 3]
    assert result.to_dict()["periods"][2].keys() == {"start", "end", "zones"}


def test_prorating_is_named_with_its_cost(balance):
    result = balance("reads-each.toml")
    [said] = [x for x in result.warnings if x.startswith("Meter 'A1'") and "prorated" in x]
    assert f"adds {result.meters['A1']['budget']['sampling']:.0f} m³ to u" in said
    at_readings = balance(
        "tank-left-out.toml", old='column = "shop"', new='column = "shop"\naveraged = true'
    )
    assert "prorated" not in str(at_readings)


def test_the_days_of_a_zone_with_a_tank_add_up_to_the_whole(balance, tmp_path):
    hours = [
        f"2025-05-{1 + h // 24:02} {h % 24:02}:00,30,{2 + h**2 / 1000},10,15" for h in range(73)
    ]
    heading = "time,inlet (m3/h),level (m),shop (m3/h),school (m3/h)"
    (tmp_path / "z" / "tank.csv").write_text("\n".join([heading, *hours]))
    result = balance("tank-left-out.toml", LEVEL, per="day")
    nets = [period["zones"]["zone"]["net"] for period in result.periods]
    assert nets == approx([120 - 57.6, 120 - 3 * 57.6, 120 - 5 * 57.6])
    assert sum(nets) == approx(result.zones["zone"]["net"])


STATED = '[[meter]]\nname = "x"\nfrom = "zone"\nto = "outside"\nvolume = "1 m3"\nu = "1 %"'


@pytest.mark.parametrize(
    ("more", "options", "message"),
    [
        (LEVEL.replace('"zone"', '"zones"'), {}, "Did you mean 'zone'"),
        (TANK + 'column = "level"', {}, "Give the area"),
        (TANK + 'column = "stored"\narea = "9 m2"', {}, "Leave out area"),
        (LEVEL + LEVEL, {}, "2 meters are named 'zone storage'"),
        (LEVEL, {"end": "2025-05-02 03:00"}, "no reading lies within 3 h"),
        (STATED, {"per": "day"}, "Give a log for 'x'"),
        ("", {"per": "week"}, "'day' or 'month'"),
    ],
)
def test_what_cannot_be_balanced_is_refused(balance, more, options, message):
    with pytest.raises(InputError, match=message):
        balance("tank-left-out.toml", more, **options)
