"""What masked stretches teach of the error of a fill, whichever way they were filled."""

from dataclasses import dataclass

import numpy as np

from helpers.uncertainty import K95
from meterbook.series._clock import Flags, Floats, Indices

MASKS = 2000  # the most stretches that are masked for one length
FEWEST = 5  # the fewest separate stretches from which an error is learnt
FEW = 20  # fewer than this give a rough idea of the error, and a warning
CALM = 0.25  # added to the measures of unrest, so that a gap amid steady flow still has an error
# The error grows as one of these powers of the difficulty. With 1 alone, the intervals for sums of
# gaps in the sewer were too narrow: in a storm, errors grow faster than the unrest does.
POWERS = np.array([1.0, 1.2, 1.4, 1.6])
CLEAR_BIAS = 3  # standard errors from which the masks' mean error counts as a bias


@dataclass(frozen=True)
class Lesson:
    """The error of filling gaps of one length.

    Attributes:
        typical: The mean of each measure of unrest over the masks.
        power: The error grows as the difficulty to this power.
        rms: The root mean square error of the mean flow, in m³/s, at typical unrest.
        limit: The size that 95 % of such errors stay within.
        bias: The mean error where it is clear, and otherwise 0.
        stretches: How many masks would fit side by side in the data that were masked.
    """

    typical: Floats
    power: float
    rms: float
    limit: float
    bias: float
    stretches: float


@dataclass(frozen=True)
class Estimates:
    """The mean flow of each gap and its error, in m³/s. Each way of filling writes its own gaps.

    Attributes:
        left, right: The flow less the pattern, at either end of the gap.
        patterns: The weights of no pattern, the daily and the weekly, one a row.
        rms, limit, bias, stretches: As in a ``Lesson``, at the gap's own unrest.
        rarity: How much more rarely than others the gap's time of day is measured.
        shared: Whether the gap's error is taken as fully correlated with that of others like it.
    """

    left: Floats
    right: Floats
    patterns: Floats
    rms: Floats
    limit: Floats
    bias: Floats
    stretches: Floats
    rarity: Floats
    shared: Flags

    @classmethod
    def blank(cls, count: int) -> "Estimates":
        """Return the estimates of gaps that are yet to be filled."""
        left, right, rms, limit, bias, stretches = np.zeros((6, count))
        patterns = np.zeros((3, count))
        shared = np.zeros(count, dtype=bool)
        return cls(left, right, patterns, rms, limit, bias, stretches, np.ones(count), shared)

    def apply(self, gaps: Indices, lesson: Lesson, unrest: Floats) -> None:
        """Give some gaps the errors that a lesson foretells from the unrest around each."""
        scale = difficulty(unrest, lesson.typical) ** lesson.power
        self.rms[gaps] = lesson.rms * scale
        self.limit[gaps] = lesson.limit * scale
        self.bias[gaps] = lesson.bias
        self.stretches[gaps] = lesson.stretches


def mask_rows(count: int) -> Indices:
    """Return the rows at which masks begin. The golden ratio spreads them over every hour."""
    if count <= MASKS:
        return np.arange(count)
    fractions = np.arange(MASKS) * (5**0.5 - 1) / 2 % 1
    return np.unique((fractions * count).astype(np.intp))


def difficulty(unrest: Floats, typical: Floats) -> Floats:
    """Return the scale of each stretch's error: its measures of unrest, relative and averaged."""
    useful = typical > 0
    return (CALM + (unrest[useful] / typical[useful, None]).sum(axis=0)) / (CALM + useful.sum())


def learn(error: Floats, unrest: Floats, stretches: float, fitted: int) -> Lesson:
    """Sum up the errors of masks, whose fill was tuned to them with ``fitted`` numbers."""
    typical = unrest.mean(axis=1)
    scale = difficulty(unrest, typical)
    power = _power(error, scale)
    scale = scale**power
    z = np.abs(error / scale)

    # The tuning has flattered these errors a little, and few stretches say little about a tail.
    flattery = np.sqrt((stretches + fitted) / (stretches - fitted))
    rms = float(np.sqrt(np.mean(z**2)) * flattery)
    widen = student_ratio(stretches - 1)
    limit = max(float(np.quantile(z, 0.95)) * flattery, rms) * widen
    # A sum of many gaps is decided by the hardest, so their variances must add up to the true one.
    rms = max(rms, float(np.sqrt(error @ error / (scale @ scale)) * flattery))
    bias = float(error.mean())
    if abs(bias) < CLEAR_BIAS * error.std() / np.sqrt(stretches):
        bias = 0.0
    return Lesson(typical, power, rms * widen, limit, bias, stretches)


def student_ratio(dof: float) -> float:
    """Return Student's t over the normal's, at 95 %, to 0.3 % from 4 degrees of freedom up.

    Fisher's series in 1/dof saves importing SciPy, which takes longer than a small job.

    >>> round(K95 * student_ratio(9), 3)  # JCGM 100, Table G.2: 2.26
    2.262
    """
    x = K95**2
    first = (x + 1) / 4
    second = (5 * x**2 + 16 * x + 3) / 96
    third = (3 * x**3 + 19 * x**2 + 17 * x - 15) / 384
    return 1 + first / dof + second / dof**2 + third / dof**3


def _power(error: Floats, scale: Floats) -> float:
    """Return the power of the scale that makes the errors most likely, on Laplace's law."""
    relative = scale / np.exp(np.log(scale).mean())
    return float(POWERS[(np.abs(error) / relative ** POWERS[:, None]).sum(axis=1).argmin()])
