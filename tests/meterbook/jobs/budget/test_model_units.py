"""Units in a model. The sizes follow from the definitions of the inch, gallon and barrel."""

import re

import pytest
from pytest import approx

from helpers import InputError
from meterbook.files._units import _ABBREVIATIONS, _VOLUMES, find_unit
from meterbook.jobs.budget._measures import measure

FOOT = 0.3048
GALLON = 231 * 0.0254**3


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        ("bbl", 42 * GALLON),  # pint's has 31.5 gallons
        ("kg/bbl", 1 / (42 * GALLON)),
        ("barrels/h", 42 * GALLON / 3600),
        ("lb/Gal", 0.45359237 / GALLON),  # pint's is an acceleration
        ("kPa/cfm", 1000 / (FOOT**3 / 60)),  # a length
        ("mA/cfs", 0.001 / FOOT**3),
        ("kg/MG", 1 / (1e6 * GALLON)),  # a magnetic field
        ("kg/Mm3", 1e-6),
        ("g/ml", 1000),
        ("g/cm3", 1000),
        ("mm3", 1e-9),
        ("rpm", 1 / 60),
        ("rps", 1),
        ("L/rev", 0.001),
        ("L/cycle", 0.001),
        ("pulses/L", 1000),
        ("Nm", 1),  # a count of yarn
        ("cp", 0.001),  # a cup
        ("cs", 1e-6),  # a centisecond
        ("t/h", 1000 / 3600),
        ("kg/H", 1 / 3600),  # a henry
        ("mH2O", 9806.65),
        ("m2/s", 1),
    ],
)
def test_a_name_has_its_meaning_in_the_trade(unit, size):
    assert measure(unit, "x").size == approx(size)


def test_each_volume_and_flow_of_the_reader_means_the_same_within_a_compound_unit():
    names = [x for x in [*_VOLUMES, *_ABBREVIATIONS] if re.fullmatch("[a-z]+3?", x) and x != "mcm"]
    units = {name: find_unit(name, masses=True) for name in names}
    volumes = {name: unit.factor for name, unit in units.items() if unit.si in ("m3", "m3/s")}
    assert len(volumes) > 100
    assert {name: 1 / measure(f"kg/{name}", "x").size for name in volumes} == approx(volumes)


@pytest.mark.parametrize(
    "unit",
    [
        "Nm3",
        "Nm³/h",
        "kg/Nm^3",
        "Sm3",
        "scfm",
        "slpm",
        "sccm",
        "NL/min",
        "ton",
        "tons/h",
        "mt",
        "MT",
        "kt",
        "cwt",
        "Mbbl",
        "mbbl/d",
        "Mcf",
        "MBtu",
        "ppt",
        "mil",
        "gr",
        "oz",
        "C",
        "1/F",
        "M/s",
        "dB",
    ],
)
def test_a_name_with_several_meanings_is_refused_with_a_remedy(unit):
    with pytest.raises(InputError, match=r"^x: '\w+' .*\. (Write|Give) "):
        measure(unit, "x")


def described(model, unit, **inputs):
    lines = [f'{name} = {{ value = "{x}", u = "0.1 %" }}' for name, x in inputs.items()]
    return "\n".join([f'model = "{model}"', f'unit = "{unit}"', "[input]", *lines])


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (described("a - b", "°C", a="343 K", b="313 K"), "30.00 °C"),
        (described("a - b", "°F", a="100 °F", b="64 °F"), "36.00 °F"),
        (described("(a + b) / 2", "°C", a="70 °C", b="40 °C"), "55.000 °C"),
        (described("a + e", "°C", a="70 °C", e="0.5 K"), "70.500 °C"),
        (described("a", "°C", a="300 K"), "26.85 °C"),
        (described("a * r", "°C", a="26.85 °C", r="2"), "326.85 °C"),
        (described("p / (R * T)", "kg/m3", p="1 bar", R="287 J/kg/K", T="20 °C"), "1.1886 kg/m3"),
    ],
    ids=range(7),
)
def test_a_temperature_is_told_from_a_difference(audit, text, shown):
    assert f"gives {shown}" in str(audit(text, trials=1000))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (described("a + e", "°C", a="70 °C", e="0.5 °C"), "adds temperatures"),
        (described("t + z", "K", t="20 °C", z="273.15 K"), "seems written for °C"),
        (described("r + a * t", "ohm", r="100 ohm", a="0.39 ohm/K", t="20 °C"), "seems written"),
        (described("c * dT", "J", c="4 kJ/K", dT="30 °C"), "Give a difference in K"),
    ],
    ids=range(4),
)
def test_a_formula_for_celsius_is_refused(audit, text, cause):
    with pytest.raises(InputError, match=cause):
        audit(text)


@pytest.mark.parametrize(
    ("stated", "agrees"),
    [
        ('u = "1.7 L/min"', True),  # 20 L/s × 0.1 % × √2
        ('u = "1.7 L/s"', False),
        ('value = "72.0 m3/h"', True),
        ('U = "0.28 %"\nk = "2"', True),
        ('U = "0.057 %"\nk = "2"', False),
        ('U = "2800 ppm"\nk = "2"', True),
    ],
)
def test_a_stated_number_may_have_its_own_unit(audit, stated, agrees):
    text = described("V / t", "L/s", V="800 L", t="40 s")
    assert audit(f"{text}\n[stated]\n{stated}", trials=1000).agrees is agrees


def test_a_stated_unit_of_another_kind_is_refused(audit):
    with pytest.raises(InputError, match=r"stated.u: '1 kg' cannot be put in"):
        audit(described("V", "L", V="800 L") + '\n[stated]\nu = "1 kg"')


@pytest.mark.parametrize(("value", "agrees"), [("7.008", True), ("7.010", False)])
def test_rounded_inputs_may_move_the_last_digit_of_the_value(audit, value, agrees):
    text = described("a * b", "", a=1.234, b=5.678)  # 7.00665
    assert audit(f'{text}\n[stated]\nvalue = "{value}"', trials=1000).agrees is agrees
