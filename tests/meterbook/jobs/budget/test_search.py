"""The search on seeded random budgets, whose slips are made by this file's own arithmetic.

Monte Carlo takes nine tenths of the time, so it is left out unless METERBOOK_BUDGETS gives a count.
"""

import math
import os
from collections import Counter

import numpy as np
import pytest

from helpers import InputError

COUNT = int(os.environ.get("METERBOOK_BUDGETS", 100))
HOW = {"": 1, " k=2": 2, " rectangular": 3**0.5, " triangular": 6**0.5}
SLIPS = ["standard", "twice", "left out", "linear", "exponent", "correlation", "per cent"]
SLIPS += ["prefix", "kelvin", "radius", "degrees", "sign", "two", "digits"]


@pytest.fixture(autouse=True)
def _first_order_alone(monkeypatch):
    def refuse(*arguments, **options):
        raise InputError("Not in this test.")

    if "METERBOOK_BUDGETS" not in os.environ:
        monkeypatch.setattr("helpers.uncertainty.monte_carlo", refuse)


class Budget:
    """Q = C D² sin(a) (h2 − h1) T^½ × some powers of further inputs."""

    def __init__(self, rng):
        self.rng, self.powers = (
            rng,
            {f"x{i}": rng.choice([1, -1, 1.5]) for i in range(rng.integers(5))},
        )
        ranges = {"C": (0.5, 0.9), "D": (0.2, 2), "a": (0.3, 1.2), "h1": (0.2, 0.8), "h2": (2, 4)}
        ranges |= {"T": (280, 350)} | dict.fromkeys(self.powers, (1, 9))
        self.x = {name: float(f"{rng.uniform(*ends):.4g}") for name, ends in ranges.items()}
        self.size = {
            n: float(f"{x * 10 ** rng.uniform(-2.5, -1.7):.2g}") for n, x in self.x.items()
        }
        self.how = {name: rng.choice(list(HOW)) for name in self.x}
        self.r = rng.choice([0.4, 0.7])

    def numbers(self, slip="", at=""):
        x, u = dict(self.x), {n: size / HOW[self.how[n]] for n, size in self.size.items()}
        if at:
            d = HOW[self.how[at]]
            u[at] *= {"standard": d, "twice": 1 / d, "left out": 0, "two": 2}.get(slip, 1)
            u[at] *= {"per cent": 100, "prefix": 1000}.get(slip, 1)
            x[at] *= {"radius": 0.5, "prefix": 1000}.get(slip, 1)
            x[at] -= 273.15 * (slip == "kelvin")
            if slip == "digits":
                digits = f"{x[at]:.3e}"
                x[at] = float(digits[:2] + digits[3] + digits[2] + digits[4:])
        per, sign = math.pi / 180 if slip == "degrees" else 1, 1 if slip == "sign" else -1
        rise, powers = x["h2"] + sign * x["h1"], {"C": 1, "D": 2, "T": 0.5, **self.powers}
        value = math.prod(x[n] ** p for n, p in powers.items()) * math.sin(per * x["a"]) * rise
        w = {
            n: (1 if (slip, n) == ("exponent", at) else p) * u[n] / x[n] for n, p in powers.items()
        }
        w |= {"a": per * u["a"] / math.tan(per * x["a"]), "h1": sign * u["h1"] / rise}
        w["h2"] = u["h2"] / rise
        cross = 2 * self.r * w["h1"] * w["h2"] * (slip != "correlation")
        total = math.sqrt(sum(t**2 for t in w.values()) + cross)
        return value, abs(value) * (sum(map(abs, w.values())) if slip == "linear" else total)

    def text(self, value, u, digits):
        further = "".join(f" * {name}^{power}" for name, power in self.powers.items())
        lines = [f'model = "Q = C * D^2 * sin(a) * (h2 - h1) * sqrt(T){further}"', "[input]"]
        for name, x in self.x.items():
            unit = ', unit = "K"' * (name == "T")
            lines.append(
                f'{name} = {{ value = {x}, u = "{self.size[name]}{self.how[name]}"{unit} }}'
            )
        lines += ["[[correlation]]", 'inputs = ["h1", "h2"]', f"r = {self.r}", "[stated]"]
        stated = [f'{key} = "{x:.{digits - 1}e}"' for key, x in (("value", value), ("u", u))]
        return "\n".join(lines + stated)

    def slipped(self, slip):
        """Return where a slip is made, and the kinds and the place by which it may be named."""
        fixed = {"kelvin": "T", "radius": "D", "exponent": "D", "degrees": "a", "sign": "h1"}
        at = fixed.get(slip) or self.rng.choice(list(self.x))
        kind = {"standard": "taken as standard", "kelvin": "°C", "linear": "linearly"}.get(
            slip, slip
        )
        return at, kind, {"linear": "sum", "correlation": "h1"}.get(slip, at)


def shown(numbers, digits):
    return [f"{x:.{digits - 1}e}" for x in numbers]


@pytest.mark.release
def test_the_true_slip_is_among_the_first_three(audit):
    rng, found, tried, unseen = np.random.default_rng(20), Counter(), Counter(), 0
    while tried.total() < COUNT:
        budget, slip = Budget(rng), SLIPS[rng.integers(len(SLIPS))]
        at, kind, place = budget.slipped(slip)
        if shown(budget.numbers(slip, at), 3) == shown(budget.numbers(), 3):
            continue  # the slip changes no stated digit
        result = audit(budget.text(*budget.numbers(slip, at), 3))
        tried[slip] += 1
        unseen += result.agrees
        # Twice a standard uncertainty is the same slip as an expanded one that was not divided.
        kinds = (kind, "taken as standard") if slip == "two" else (kind,)
        found[slip] += any(
            any(k in x["kind"] for k in kinds) and place in x["where"] for x in result.slips[:3]
        )
    print(f"\nfound {found.total()} of {COUNT}; {unseen} pass as rounded; missed {tried - found}")
    assert found.total() >= 0.9 * COUNT


@pytest.mark.release
def test_a_sound_budget_gets_no_slip(audit):
    rng = np.random.default_rng(21)
    for i in range(COUNT // 2):
        budget = Budget(rng)
        result = audit(budget.text(*budget.numbers(), digits=2 + i % 4))
        assert (result.agrees, result.slips) == (True, [])


@pytest.mark.release
@pytest.mark.parametrize("digits", [2, 3])
def test_numbers_that_are_wrong_at_random_seldom_get_a_likely_slip(audit, digits):
    rng, likely, fitted = np.random.default_rng(22 + digits), 0, 0
    for i in range(COUNT):
        budget, factor = Budget(rng), math.exp(rng.choice([-1, 1]) * rng.uniform(0.05, 1.2))
        value, u = budget.numbers()
        slips = audit(budget.text(value * (factor if i % 2 else 1), u * factor, digits)).slips
        likely, fitted = likely + any(x["likely"] for x in slips), fitted + bool(slips)
    print(f"\n{digits} digits: of {COUNT}, {fitted} fit something and {likely} a likely slip")
    assert likely <= 0.05 * COUNT
