"""Units, quantities and uncertainties. Sizes are from the definitions: the foot is 0.3048 m, the US
gallon 3.785411784 L and the imperial gallon 4.54609 L."""

import math

import pint
import pytest

from helpers import InputError
from meterbook.files import parse_duration, parse_quantity, parse_uncertainty

GALLON = 3.785411784e-3


def table(heading):
    return f"time;{heading}\n2024-03-13;1\n2024-03-14;1\n"


@pytest.mark.parametrize(
    ("heading", "size"),
    [
        *((h, 1e-3) for h in ("Flow (L/s)", "q[l/s]", "flow_lps", "flow_l_s", "FlowLps", "L/s")),
        *((h, 1e-3) for h in ("DMA 10 L/s", "Flow (north) (L/s)", "Flow (litres per second)")),
        *((h, 1 / 3600) for h in ("Q (m³/h)", "flow_m3h", "Flow in m3/hr", "Q （m^3 h-1）")),
        *((h, 1 / 3600) for h in ("flow_m3_per_h", "Flow M3 H", "Q / m³/h", "Q (avg, m3/h)")),
        ("Flow (m3/d)", 1 / 86400),
        ("Flow (1000 m3/d)", 1000 / 86400),
        ("Flow (ML/d)", 1000 / 86400),
        ("Flow (Ml/day)", 1000 / 86400),
        ("Flow (mL/s)", 1e-6),
        ("Flow GPM", GALLON / 60),
        ("Flow (imp gal/min)", 4.54609e-3 / 60),
        ("Flow_mgd", 1e6 * GALLON / 86400),
        ("Flow (million gallons per day)", 1e6 * GALLON / 86400),
        ("Discharge (cfs)", 0.3048**3),
        ("Volume (m³)", 1),
        ("Volume (MG)", 1e6 * GALLON),
    ],
)
def test_the_unit_is_taken_from_the_heading(read, heading, size):
    assert read(table(heading)).values["q"][0] == pytest.approx(size, rel=1e-12)


@pytest.mark.parametrize(
    "heading",
    [
        *(
            "flow_in",
            "North LS",
            "Meter M3",
            "Flow (kg/h)",
            "Flow (ml/d)",
            "Flow (m3/h) x10",
            "Flow x 1000 (m3/d)",
        ),
        *("Flow 1000 m3/d", "Flow (L/s) (m3/h)", "Flow (m3/15min)", "flow_m3_15min"),
    ],
)
def test_a_heading_that_leaves_the_unit_in_doubt_needs_the_option(read, refusal, heading):
    assert "unit (--unit)" in refusal(table(heading))
    assert read(table(heading), unit="L/s").values["q"][0] == 1e-3


def test_the_option_may_not_contradict_the_heading(read, refusal):
    assert "is in L/s, but unit (--unit) says m3/h" in refusal(table("Flow (L/s)"), unit="m3/h")
    assert read(table("Flow (L/s)"), unit="lps").scales["q"] == 1e-3
    assert read(table("Flow (gpm)"), unit="imperial gpm").scales["q"] == pytest.approx(
        4.54609e-3 / 60
    )
    assert "a pressure" in refusal(table("P (bar)"), "P")


def test_gallons_are_said_to_be_american(read):
    assert "gpm (US gallons)" in read(table("Flow (gpm)")).notes[0]


def test_sizes_agree_with_pint():
    registry = pint.UnitRegistry()
    names = {"yd": "yard", "psi": "psi", "bbl/d": "oil_barrel/day", "ccf": "100 ft**3"}
    names |= {"ac-ft": "43560 ft**3", "hm3": "hm**3", "sq ft": "ft**2", "mH2O": "mH2O"}
    kinds = ("m", "Pa", "m3/s", "m3", "m3", "m3", "m2", "Pa")
    names |= {"g": "gram", "t": "tonne", "lb": "pound", "t/h": "tonne/hour", "lb/d": "pound/day"}
    kinds += ("kg", "kg", "kg", "kg/s", "kg/s")
    for (ours, theirs), si in zip(names.items(), kinds, strict=True):
        expected = registry(theirs).to_base_units().magnitude
        assert parse_quantity(f"1 {ours}", si) == pytest.approx(expected, rel=1e-12), ours


@pytest.mark.parametrize(
    ("text", "relative", "absolute"),
    [
        *((text, 0.02, 0) for text in ("2%", "2 %", "± 2 % of reading", "2,0 %", "4 % (k = 2)")),
        ("0.5 % rectangular", 0.005 / math.sqrt(3), 0),
        ("6 mm triangular", 0, 0.006 / math.sqrt(6)),
        ("1 in k=2", 0, 0.0127),
        (0, 0, 0),
    ],
)
def test_an_uncertainty_becomes_a_standard_one(text, relative, absolute):
    stated = parse_uncertainty(text, "m")
    assert (stated.relative, stated.absolute) == pytest.approx((relative, absolute))


@pytest.mark.parametrize(
    "text", [2, "0.02", "-1 %", "nan %", "200 %", "1 % k=0", "5 L/s", "1 % normal", "1,250 mm", ""]
)
def test_an_uncertainty_in_doubt_is_refused(text):
    with pytest.raises(InputError, match=r"^random: "):
        parse_uncertainty(text, "m", where="random")


def test_durations_add_up_and_need_a_unit():
    assert [parse_duration(t) for t in ("90 min", "1h30min", "1.5 hours")] == [5400] * 3
    for text in ("6", "-1 h", "6 m"):
        with pytest.raises(InputError):
            parse_duration(text)


def test_a_unit_given_over_an_unknown_one_brings_a_warning(read):
    log = read("time,flow (kg/s)\n2024-03-13 10:00,2\n", unit="m3/h")
    assert "'kg/s'" in log.warnings[0]


def test_a_unit_given_over_that_of_another_quantity_brings_a_warning(read):
    log = read("time,Velocity_fps\n2024-03-13 10:00,2\n", "Velocity_fps", unit="L/s")
    assert "'fps'" in log.warnings[0]
