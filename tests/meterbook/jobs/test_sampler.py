"""The sampler job and its command, as a user meets them."""

import hashlib
import json
import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from meterbook import InputError, sampler

EXAMPLE = Path(__file__).parents[3] / "data" / "examples" / "sampler" / "SAMPLER.toml"


def by_hand(water, grabs, analyses, S=0.04, R=0.003325, once=5e-5, analysis=0.0016):
    """Equations (68) and (69), with the sums of the report's numerical test as defaults."""
    variance = (7000**-0.5 + math.sqrt(water * R)) ** 2 / grabs
    return 1 / grabs + water * S + 2 * math.sqrt(variance + water**2 * (once + analysis / analyses))


@pytest.fixture
def described(tmp_path):
    def run(text, **options):
        path = tmp_path / "mine.toml"
        path.write_text(text, encoding="utf-8")
        return sampler(path, **({"water": "1 %", "grabs": 2500} | options))

    return run


def command(*arguments):
    line = [sys.executable, "-X", "utf8", "-c", "from meterbook.cli import main; main()", "sampler"]
    return subprocess.run([*line, *arguments], capture_output=True, encoding="utf-8")


def test_defaults_give_the_published_cell_and_say_whose_they_are():
    result = sampler(water="1%", grabs=2500, analyses=1)
    assert result.tolerance == pytest.approx(0.0019, abs=0.00005)  # Table 3
    assert result.tolerance == pytest.approx(by_hand(0.01, 2500, 1))
    assert result.interval == pytest.approx((0.01 - result.tolerance, 0.01 + result.tolerance))
    assert result.floor == pytest.approx(by_hand(0.01, math.inf, 1))
    assert (result.formula, result.warnings, result.inputs) == ("approximate", (), {})
    assert "All components are the defaults" in str(result)
    assert "was not checked" in str(result)


def test_example_equals_a_calculation_by_hand():
    result = sampler(EXAMPLE, water="0.8 %", grabs=6000, analyses=2)
    R = 0.02**2 + 0.01**2 + 0.005**2 + 0.03**2
    assert result.tolerance == pytest.approx(
        by_hand(0.008, 6000, 2, S=0.045, R=R, once=0.005**2 + 0.01**2, analysis=0.025**2)
    )
    assert sum(sum(kind.values()) for kind in result.budget.values()) == pytest.approx(
        result.tolerance
    )
    assert result.flowmeter["bias"] == pytest.approx(0.85 * 0.01 + 0.15 * 0.08)
    assert {name: s["defaults"] for name, s in result.components.items() if s["defaults"]} == {
        "probe": ["bound", "random"],
        "grab": ["bound"],
        "storage": ["bound", "random"],
    }
    assert result.inputs == {"SAMPLER.toml": hashlib.sha256(EXAMPLE.read_bytes()).hexdigest()}
    assert "marked (default)" in str(result)
    assert not result.warnings


@pytest.mark.parametrize(
    ("random", "u", "warns"),
    [
        ("8 % k=2", 0.04, False),
        ("4 % k=1", 0.04, False),
        ("8 %", 0.08, True),
        ("3 % rectangular", 0.03 / math.sqrt(3), False),
        ("0", 0, False),
    ],
)
def test_a_random_error_is_read_as_in_every_job_and_repeated(described, random, u, warns):
    result = described(f'[analysis]\nrandom = "{random}"')
    assert result.tolerance == pytest.approx(by_hand(0.01, 2500, 1, analysis=u**2))
    assert any(f"g_r = {200 * u:.3g} %" in note for note in result.notes)
    assert any("k=2" in warning for warning in result.warnings) == warns


@pytest.mark.parametrize("bound", ["3 %", "±3%", "3 % rectangular"])
def test_a_bound_is_never_divided(described, bound):
    result = described(f'mixing = {{ bound = "{bound}" }}')
    assert result.tolerance == pytest.approx(by_hand(0.01, 2500, 1, S=0.06))
    assert "mixing.bound: 3 % as a limit, a_s" in result.notes


@pytest.mark.parametrize(
    ("share", "grade", "bias", "met"),
    [(20, "high", 0.046, True), (40, "medium", 0.072, False), (40, "Technical", 0.072, True)],
)
def test_flowmeter_condition(described, share, grade, bias, met):
    result = described(
        f'[flowmeter]\nbound = "2 %"\nslow_bound = "15 %"\nslow_share = "{share} %"\n'
        f'grade = "{grade}"'
    )
    assert (result.flowmeter["bias"], result.flowmeter["met"]) == (pytest.approx(bias), met)
    assert any("do not apply" in warning for warning in result.warnings) != met
    assert ("95 times in 100" in str(result)) == met


def test_a_bias_at_the_limit_fails_the_strict_inequality(described):
    assert described('[flowmeter]\nbound = "5 %"').flowmeter["met"] is False


@pytest.mark.parametrize("formula", ["approximate", "general"])
def test_a_target_gives_the_fewest_grabs(formula):
    options = {"water": "1 %", "analyses": 2, "formula": formula}
    result = sampler(target="0.15 %", **options)
    assert result.tolerance <= 0.0015 < sampler(grabs=result.grabs - 1, **options).tolerance
    assert f"{result.grabs:,}" in str(result).splitlines()[0]


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ("0.1 %", ["floor of 0.121 %", "random error of the analysis", "more analyses: 2 would"]),
        ("0.1212 %", ["floor of 0.12124 %"]),
        ("0.121 %", ["floor of 0.1212 %"]),
        ("0.05 %", ["unlimited analyses leave 0.0541 %", "storage and transfer"]),
        ("0.03 %", ["systematic errors alone come to 0.04 %", "the defaults"]),
    ],
)
def test_an_unreachable_target_gives_the_floor_its_cause_and_a_remedy(target, words):
    with pytest.raises(InputError, match="no number of grabs reaches") as refusal:
        sampler(water="1 %", target=target)
    assert [word for word in words if word not in str(refusal.value)] == []


def test_the_remedy_works_and_the_cause_follows_the_equipment(described):
    with pytest.raises(InputError) as refusal:
        sampler(water="1 %", target="0.08 %")
    least = next(n for n in range(1, 99) if by_hand(0.01, math.inf, n) < 0.0008)
    grabs = sampler(water="1 %", target="0.08 %", analyses=least).grabs
    assert f"{least} would reach the target with {grabs:,} grabs" in str(refusal.value)
    with pytest.raises(InputError, match="largest part is the bias of the probe"):
        described('probe.bound = "20 %"', grabs=None, target="0.2 %")


@pytest.mark.parametrize(
    "water", ["1%", "1,0 %", "1 % v/v", "1 %(V/V)", "1 vol%", "10 mL/L", "10 L/m³", "10000 ppmv"]
)
def test_spellings_of_a_content_by_volume(water):
    assert sampler(water=water, grabs=2500).water == pytest.approx(0.01)


@pytest.mark.parametrize("key", ["water", "target"])
@pytest.mark.parametrize(
    ("value", "cause"),
    [
        *((bare, "has no unit") for bare in (1, 0.01, "1", "0.01", "1e-2", 0)),
        *((mass, "by mass") for mass in ("1 % m/m", "1 wt%", "500 mg/kg", "500 ppm")),
        *((wild, "out of range") for wild in ("0 %", "-1 %", "100 %", "150%")),
        *((junk, "number|unit|none") for junk in ("nan %", math.inf, "", "1 m", "1 %%", True)),
    ],
)
def test_an_unclear_content_is_refused(key, value, cause):
    with pytest.raises(InputError, match=f"^{key}: .*({cause})"):
        sampler(**({"water": "1 %", "target": "0.2 %"} | {key: value}))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"grabs": None}, "Neither"),
        ({"target": "0.2 %"}, "Both"),
        ({"formula": "genral"}, "Did you mean 'general'"),
        ({"file": 3}, "not a path"),
        ({"file": "absent.toml"}, "absent.toml"),
        *(({"grabs": bad}, "grabs:") for bad in (0, -1, 2.5, math.nan, math.inf, "9", 10**30)),
        *(({"analyses": bad}, "analyses:") for bad in (0, None, True)),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        sampler(**({"water": "1 %", "grabs": 2500} | options))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[mixng]\nbound = "1 %"', "Did you mean 'mixing'"),
        ('[mixing]\nsystematic = "1 %"', "mixing: .*Give that as bound"),
        ('a_r = "5 %"', r"k=2. under \[mixing\]"),
        ('water = "1 %"', "--water"),
        ("[mixing]\nbound = 0.01", "mixing.bound: .*no unit"),
        ("[mixing]\nbound = true", "mixing.bound"),
        ("[mixing]\nbound = false", "mixing.bound"),
        ("[mixing]\nrandom = 5", "mixing.random: .*no unit"),
        ('[mixing]\nbound = "1 % k=2"', "mixing.bound: .*is a limit"),
        ('[mixing]\nbound = "-1 %"', "mixing.bound: .*out of range"),
        ('[grab]\nrandom = "100 %"', "grab.random: .*out of range"),
        ('[flowmeter]\nslow_share = "20 %"', "Add bound and slow_bound"),
        ('[flowmeter]\nbound = "1 %"\nslow_bound = "9 %"\nslow_share = "120 %"', "slow_share"),
        ('[flowmeter]\ngrade = "good"', "grade"),
    ],
)
def test_a_bad_description_is_refused_with_its_file_and_key(described, text, words):
    with pytest.raises(InputError, match=f"^mine.toml.*{words}"):
        described(text)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"grabs": 300}, "1,000 grabs or more"),
        ({"water": "10 %"}, "may be too small"),
        ({"water": "0.05 %"}, "still hold"),
        ({"water": "0.05 %"}, "dry oil"),
        ({"grabs": None, "target": "15 %"}, "meant 15 % of the water content.*--target 0.15%"),
        ({"grabs": None, "target": "0.123 %"}, "barely above the floor.*With 2 analyses"),
    ],
)
def test_leaving_the_reports_ground_is_warned_of(options, words):
    result = sampler(**({"water": "1 %", "grabs": 2500} | options))
    assert any(re.search(words, warning) for warning in result.warnings)
    assert result.interval[0] >= 0


def test_large_errors_point_to_the_general_formulae(described):
    text = 'mixing.bound = "30 %"\nstorage.bound = "30 %"'
    assert "--formula general" in described(text).warnings[0]
    assert "--formula" not in " ".join(described(text, formula="general").warnings)


@pytest.mark.parametrize(("u", "covers"), [(0.04, True), (0.12, False), (0.25, False)])
def test_a_noisy_laboratory_is_warned_of_when_simulated_results_are_not_covered(
    described, u, covers
):
    """Independent calculation: steady water, with every bias at its lower bound."""
    rng = np.random.default_rng(1)
    found = np.full(100_000, 0.02 * 0.99**2)
    for bound, sigma in [(0.01, 0.005), (0.005, 0.005), (0.005, u)]:
        found *= rng.normal(1 - bound, sigma, found.shape)
    share = np.mean([abs(x - 0.02) < by_hand(max(x, 0), 20000, 1, analysis=u**2) for x in found])
    result = described(f'analysis.random = "{100 * u} % k=1"', water="2 %", grabs=20000)
    stated = re.findall(r"only (\d+) times in 100", " ".join(result.warnings))
    assert (share >= 0.95) == covers
    assert [int(n) + 0.5 for n in stated] == ([] if covers else [pytest.approx(100 * share, abs=1)])


@pytest.mark.parametrize("water", ["0.5 %", "2 %"])
def test_the_corners_of_table_3_draw_no_warning(water):
    assert not sampler(water=water, grabs=np.int64(20000), analyses=2.0).warnings


def test_command_prints_json_in_fractions():
    done = command("--water", "2%", "--grabs", "20000", "--analyses", "4", "--json")
    printed = json.loads(done.stdout)
    assert printed["tolerance"] == pytest.approx(17.45e-4, abs=0.005e-4)  # the report's conclusion
    assert (printed["grabs"], printed["analyses"], printed["warnings"]) == (20000, 4, [])


def test_command_refuses_an_unreachable_target_with_one_message():
    done = command("--water", "1%", "--target", "0.05%", str(EXAMPLE), "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert "floor" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.release
def test_a_report_without_a_description_uses_the_defaults_and_not_the_example(tmp_path):
    report = tmp_path / "sampler.html"
    done = command("--water", "1%", "--grabs", "2500", "--report", str(report))
    assert done.returncode == 0, done.stderr
    page = report.read_text(encoding="utf-8")
    assert f"D = {100 * by_hand(0.01, 2500, 1):.3f} %" in page
    assert "All components are the defaults" in page
    assert "made-up" not in page
    assert page.count("<img") == 2
