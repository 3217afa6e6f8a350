"""Budgets from an equation. The UKAS and EA values are as unilker/uncertainty transcribes them."""

import json
import math

import pytest
from pytest import approx

from helpers import InputError
from meterbook.publishing import data_path

UKAS = """
model = "Q = (slope * i - zero + fit) * (P / P0) * (T0 / T) + delta"
unit = "L/s"
[input]
slope = "6.25 L/s/mA"
zero = "24.95 L/s"
i = { value = "6.0 mA", u = "0.0105 mA" }
fit = { value = 0, unit = "L/s", u = [0.13, "0.23 rectangular", "0.11 rectangular"] }
P = { value = 1018, unit = "hPa", u = [
    "0.5 rectangular", 0.9, "0.056 rectangular", "1.25 rectangular", "1.0 rectangular"] }
T = { value = "21.95 °C", u = ["0.05 K rectangular", "0.0275 °C", "0.02 K rectangular",
    "0.13 K rectangular", "0.2 K rectangular"] }
P0 = "1013.25 hPa"
T0 = "20 °C"
delta = { value = "0 L/s", u = "0.18 L/s", dof = 24 }
[stated]
value = "12.53"
u = "0.275"
dof = "130"
U = "0.55"
k = "2"
"""
EA = """
model = "Vx = (V + dV) * (1 + aS * (tS - t0)) * (1 + aW * (tX - tS)) * (1 - kappa * p)"
unit = "L"
[input]
V = { value = "200 L", u = "0.2 L k=2" }
dV = { value = "0 L", u = "0.02 L rectangular" }
aS = { value = "51e-6 /K", u = "0.5e-6 /K rectangular" }
tS = { value = "15 °C", u = "2 K rectangular" }
t0 = "20 °C"
aW = { value = "0.15e-3 1/°C", u = "5e-6 K⁻¹ rectangular" }
tX = { value = "16 °C", u = "2 K rectangular" }
kappa = { value = "0.46e-6 /kPa", u = "5e-9 /kPa rectangular" }
p = { value = "500 kPa", u = "50 kPa rectangular" }
[stated]
value = "199.93"
u = "0.109"
"""
EA_RUNS = """
model = "e = runs + de"
input.runs.readings = [0.0003, 0.0005, 0.0022]
input.de = { value = 0, u = 0.68e-3 }
stated = { u = "0.91e-3", dof = "10", k = "2.28", p = "95.45 %" }
"""
GAUGE = """
model = "l = ls + d - ls * (dalpha * theta + alpha * dtheta)"
[input]
ls = { value = 50000623, u = 25, dof = 18 }
d = { value = 215, u = [{ u = 5.8, dof = 24 }, { u = 3.9, dof = 5, name = "r" }, {u=6.7, dof=8}] }
alpha = { value = 11.5e-6, u = "2e-6 rectangular" }
dalpha = { value = 0, u = "1e-6 rectangular", dof = 50 }
dtheta = { value = 0, u = "0.05 rectangular", dof = 2 }
theta = { value = -0.1, u = [0.2, "0.5 arcsine"] }
[stated]
value = "50000838"
u = "32"
dof = "16"
k = "2.92"
p = "99"
U = "93"
"""


def one(model, more=""):
    return f'model = """{model}"""\n[input]\nx = {{ value = 2, u = 0.1 }}\n{more}'


@pytest.mark.parametrize(
    ("text", "value", "u"),
    [
        (UKAS, 12.5255e-3, 0.2746e-3),
        (EA, 199.93e-3, 0.109e-3),
        (EA_RUNS, 1e-3, 0.91e-3),
        (GAUGE, 50_000_838, 31.664),
    ],
    ids=["UKAS M3003 K.9", "EA-4/02 S12", "its three runs", "JCGM 100 H.1"],
)
def test_published_budgets_are_reproduced_and_found_sound(audit, text, value, u):
    result = audit(text)
    assert (result.value, result.u) == (approx(value, rel=3e-5), approx(u, rel=3e-3))
    assert (result.agrees, result.slips, result.tried) == (True, [], 0)
    assert len(result.checks) >= 2


def test_components_readings_and_correlation_follow_the_law_of_propagation(audit):
    result = audit("""
        model = "A = π × D² / 4  # the tank\\n Q = A * (h2 − h1) / t"
        unit = "cfs"
        [input]
        D = { readings = [4.01, 3.99, 4.00, 4.02], unit = "m" }
        h1 = { value = "0.500 m", u = "2 mm" }
        h2 = { value = "1.700 m", u = ["4 mm k=2", "0.5 mm rectangular"] }
        t = { value = "5 min", u = "1 %" }
        [[correlation]]
        inputs = ["h1", "h2"]
        r = 0.5
    """)
    flow, u2 = math.pi * 4.005**2 / 4 * 1.2 / 300, math.hypot(0.002, 0.0005 / 3**0.5)
    rise = math.sqrt(0.002**2 + u2**2 - 0.002 * u2) / 1.2
    assert result.value == approx(flow)
    assert result.u == approx(flow * math.hypot(2 * (5 / 3 / 4) ** 0.5 / 400.5, rise, 0.01))
    assert (result.unit, "cfs" in str(result)) == ("m³/s", True)


def test_clause_8_says_which_result_to_report(audit):
    assert audit(one("y = 3 * x")).validated
    flat = audit('model = "y = x"\ninput.x = { value = 0, u = "1 rectangular" }')
    assert (flat.validated, flat.monte_carlo["interval"]) == (False, approx((-0.95, 0.95), 1e-2))
    assert "so report 0.00, with a 95 % interval of −0.95 to 0.95" in str(flat)
    undefined = audit(one("y = sqrt(x - 1.8)"))
    assert (undefined.validated, undefined.conclusive) == (None, None)
    assert (undefined.monte_carlo, "could not test" in undefined.warnings[-1]) == (None, True)


def test_a_verdict_that_the_trials_cannot_support_is_flagged_until_there_are_more(audit):
    exact = 'model = "y = x"\ninput.x = { value = 0, u = 0.8 }'  # the first-order law is exact
    few = audit(exact, trials=1000)
    assert (few.validated, few.conclusive) == (False, False)
    assert "needs more trials" in str(few) and "so report" not in str(few)
    more = audit(exact, trials=5_000_000)
    assert (more.validated, more.conclusive) == (True, True)
    assert "more trials" not in str(more)


def test_inexact_limits_are_drawn_as_in_jcgm_101(audit):
    """Its Table 11 has u = 32 nm at first order, and 36 nm by Monte Carlo.

    It takes the comparator's three terms to the nearest nanometre (Table 10).
    """
    gauge = audit(GAUGE.replace("5.8", "6").replace("3.9", "4").replace("6.7", "7"))
    assert (gauge.u, gauge.monte_carlo["u"]) == approx((32, 36), abs=0.5)


def test_a_name_may_be_a_keyword_of_python_or_greek(audit):
    assert audit(one("y = lambda * x * µ", 'lambda = 3\n"µ" = 2')).value == 12


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (one("y = 2 x"), r"line 1: 'y = 2 x' cannot be read"),
        (one("a = x\ny = (a + 1"), "line 2.*never closed"),
        (one("y = 0,5 * x"), "a point in every number"),
        (one("y = x * xx"), "'xx'.*Did you mean 'x'"),
        (one("y = x", "z = 1"), "'z' is not used"),
        (one("a = x\ny = x"), "'a' is not used"),
        (one("x = 2 * x"), "has a value already"),
        (one("y = log(x)"), "ln, log10"),
        (one("y = sqrt(x, 2)"), "number of arguments"),
        (one("y = x.real"), "not arithmetic"),
        (one("y = open('notes.txt')"), "must be one of"),
        (one("y = x * 9^9^9^9"), "beyond ±50"),
        (one("y = " + "-" * 2000 + "x"), "nested"),
        (one("y = " + "(" * 900 + "x" + ")" * 900), "nested"),
        (one("y = x" + " + 1" * 2000), "over 5,000 characters"),
        (one("y = x / (x - 2)"), "finite|undefined"),
        (one("y = x + h", 'h = "1 m"'), r"'x \+ h'.*a pure number and m"),
        (one("y = x * sin(h)", 'h = "1 m"'), r"sin\(h\)"),
        ('unit = "L/s"\n' + one("y = x * h", 'h = "1 m"'), "gives m, which is not L/s"),
        (one("y = x * h", 'h = "1 blorp"'), "input.h: 'blorp' is not a known unit"),
        (one("y = x * h", 'h = "1 m^9^9^9"'), "not a known unit"),
        (one("y = x * h", 'h = { value = "1 m", u = 2 }'), "input.h.u.*same kind"),
        (one("y = x * h", 'h = { value = "1 m", u = "2 s" }'), "input.h.u.*same kind"),
        (one("y = x * h", "h.readings = [1]"), "one reading"),
        (one("y = x", "[stated]\nu = 0.1"), "in quotes"),
        (one("y = x", '[stated]\nu = "1"\nk = "2"\np = "100"'), "probability"),
        (one("y = x", '[[correlation]]\ninputs = ["x", "z"]\nr = 1'), "'z' has no u"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_is_pointed_at(audit, text, message):
    with pytest.raises(InputError, match=f"budget.toml.*({message})"):
        audit(text)


@pytest.mark.parametrize(
    ("stated", "agrees"),
    [
        ('U = "0.55"', True),
        ('U = "0.6"', True),  # rounded up
        ('U = "0.7"\nk = "2"', False),
        ('U = "0.7"\np = "95"', False),
        ('U = "0.4"', False),  # no k gives it
        ('U = "0.70"\nfloor = "0.70"', True),
        ('U = "0.71"\nk = "2.58"\np = "95"', False),
        ('U = "0.83"\nk = "3"', True),
        ('dof = "24"', False),
    ],
)
def test_what_is_legitimate_is_accepted(audit, stated, agrees):
    assert audit(f"{UKAS.partition('[stated]')[0]}[stated]\n{stated}").agrees is agrees


def test_k_of_2_with_few_degrees_of_freedom_is_refused(audit):
    [*_, k] = audit(EA_RUNS.replace("2.28", "2")).checks
    assert (k["where"], k["computed"], k["agrees"]) == ("k", approx(2.28, abs=0.005), False)


def test_the_command_finds_the_sewer_papers_slip_and_exits_1(run_tool):
    run = run_tool("meterbook", "budget", data_path("examples", "budget", "sewer.toml"), "--json")
    result = json.loads(run.stdout)
    [slip] = result["slips"]
    assert (slip["kind"], slip["where"], slip["likely"]) == (
        "degrees for radians",
        "sin(alpha)",
        True,
    )
    assert (run.returncode, result["checks"][0]["stated"]) == (1, approx(0.2297))
