"""A sampler's tolerance as a function of the number of grabs."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from helpers.flow.sampler import Budget, Components, budget, fewest_grabs, tolerance

MOST = 10**15


@dataclass(frozen=True)
class Case:
    """Everything that D depends on, but for the number of grabs."""

    water: float
    analyses: Any  # a whole number, or infinity for the limit
    components: Components
    formula: str

    def budget(self, grabs: float) -> Budget:
        return budget(**vars(self), grabs=grabs)

    def floor(self) -> float:
        return self.budget(math.inf).tolerance

    def fewest_grabs(self, target: float) -> int | None:
        return fewest_grabs(**vars(self), target=target)

    def steady_coverage(self, grabs: int) -> float:
        """Return how often estimate ± D(estimate) holds steady water, with every bias low.

        A low estimate shrinks its own D, so this falls below 95 % when the laboratory is noisy.
        Steady water leaves the receiver all but free of random error.
        """
        c = self.components
        gain = math.prod(
            1 - s.bound for s in (c.mixing, c.probe, c.storage, c.transfer, c.analysis)
        )
        once = [stage.u / (1 - stage.bound) for stage in (c.storage, c.transfer)]
        spread = math.hypot(*once, c.analysis.u / (1 - c.analysis.bound) / self.analyses**0.5)
        scores = np.array([NormalDist().inv_cdf(p) for p in (np.arange(2000) + 0.5) / 2000])
        estimates = self.water * gain * (1 + spread * scores)
        limits = tolerance(**vars(self) | {"water": estimates.clip(0, 1)}, grabs=grabs)
        return float(np.mean(np.abs(estimates - self.water) <= limits))
