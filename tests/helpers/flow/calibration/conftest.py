"""Simulated networks whose true coefficients are known."""

import numpy as np
import pytest

from helpers.flow.calibration import Meter


class Simulation:
    """Builds meters and noisy readings. Unless a test bends a reading, every true factor is 1."""

    def __init__(self):
        self.rng = np.random.default_rng(1)

    def noisy(self, exact, w):
        return {k: q * (1 + w * self.rng.standard_normal(len(q))) for k, q in exact.items()}

    def tee(self, w=None, **form):
        """main = a + b, with the form of a's function given."""
        return [
            Meter("main", "outside", "tee", random=w),
            Meter("a", "tee", "outside", random=w, **form),
            Meter("b", "tee", "outside", random=w),
        ]

    def tee_flows(self, n):
        a, b = self.rng.uniform(0.2, 1, (2, n))
        return {"main": a + b, "a": a, "b": b}

    def cascade(self, w=None):
        """main = a + m and m = b + c."""
        ends = ["main outside upper", "a upper outside", "m upper lower"]
        ends += ["b lower outside", "c lower outside"]
        return [Meter(*words.split(), random=w) for words in ends]

    def cascade_flows(self, n):
        a, b, c = self.rng.uniform([0.3, 0.2, 0.2], [0.5, 0.4, 0.3], (n, 3)).T
        return {"main": a + b + c, "a": a, "m": b + c, "b": b, "c": c}


@pytest.fixture
def sim():
    return Simulation()
