"""Learning how to fill gaps of one length, and how well, by masking stretches that are known."""

from dataclasses import dataclass

import numpy as np

from helpers.uncertainty import K95
from meterbook.series._clock import Floats
from meterbook.series._flanks import Series, flanks

MASKS = 2000  # the most stretches that are masked for one length
FEWEST = 5  # the fewest separate stretches from which an error is learnt
POWERS = np.array([1.0, 1.2, 1.4, 1.6])  # in a storm, errors grow faster than the unrest does


@dataclass(frozen=True)
class Lesson:
    """How to fill gaps of one length.

    Attributes:
        weights: The share of each estimate in the fill, by (width of flank, pattern).
        typical: The mean of each measure of unrest over the masks.
        power: The error grows as the difficulty to this power.
        rms: The root mean square error of the mean flow, in m³/s, at typical unrest.
        limit: The size that 95 % of such errors stay within.
        bias: The mean error where it is beyond doubt, and otherwise 0.
        stretches: How many masks would fit side by side in the data that were masked.
    """

    weights: Floats
    typical: Floats
    power: float
    rms: float
    limit: float
    bias: float
    stretches: float


def difficulty(unrest: Floats, typical: Floats) -> Floats:
    """Return the scale of each stretch's error: its measures of unrest, relative and averaged."""
    useful = typical > 0
    return (0.25 + (unrest[useful] / typical[useful, None]).sum(axis=0)) / (0.25 + useful.sum())


def learn(series: Series, length: float, sides: str) -> Lesson | None:
    """Mask known stretches of this length and fill them. Return None if there are too few."""
    masks = _masks(series, length, sides)
    if masks is None:
        return None
    low, high, stretches = masks
    beside = flanks(series, low, high, length, sides)
    truth = (series.at(high) - series.at(low))[:3] / (high - low)
    errors = ((beside.left + beside.right) / 2 - truth).reshape(-1, len(low))
    typical = beside.unrest.mean(axis=1)
    scale = difficulty(beside.unrest, typical)
    picks = int(np.clip(stretches // 8, 1, 6))
    weights = _choose(errors / scale, picks)
    error = weights @ errors
    power = _power(error, scale)
    scale = scale**power
    z = np.abs(error / scale)

    # The choice has flattered these errors a little, and few stretches say little about a tail.
    # The picks have equal weights and resemble each other, so they count as two fitted numbers.
    fitted = min(picks, 2)
    flattery = np.sqrt((stretches + fitted) / (stretches - fitted))
    rms = float(np.sqrt(np.mean(z**2)) * flattery)
    widen = student_ratio(stretches - 1)
    limit = max(float(np.quantile(z, 0.95)) * flattery, rms) * widen
    # A sum of many gaps is decided by the hardest, so their variances must add up to the true one.
    rms = max(rms, float(np.sqrt(error @ error / (scale @ scale)) * flattery))
    bias = float(error.mean())
    if abs(bias) < 3 * error.std() / np.sqrt(stretches):
        bias = 0.0
    return Lesson(weights.reshape(-1, 3), typical, power, rms * widen, limit, bias, stretches)


def student_ratio(dof: float) -> float:
    """Return Student's t over the normal's, at 95 %, to 0.3 % from 4 degrees of freedom up.

    Fisher's series in 1/dof saves importing SciPy, which takes longer than a small job.

    >>> round(K95 * student_ratio(9), 3)  # JCGM 100, Table G.2: 2.26
    2.262
    """
    x = K95**2
    first, second = (x + 1) / 4, (5 * x**2 + 16 * x + 3) / 96
    third = (3 * x**3 + 19 * x**2 + 17 * x - 15) / 384
    return 1 + first / dof + second / dof**2 + third / dof**3


def _power(error: Floats, scale: Floats) -> float:
    """Return the power of the scale that makes the errors most likely, on Laplace's law."""
    relative = scale / np.exp(np.log(scale).mean())
    return float(POWERS[(np.abs(error) / relative ** POWERS[:, None]).sum(axis=1).argmin()])


def _masks(series: Series, length: float, sides: str) -> tuple[Floats, Floats, float] | None:
    """Return where the masks begin and end in measured time, and how many are separate.

    A mask is made of whole readings. It may hold small gaps of its own, and is then judged on
    its measured part. The golden ratio spreads the masks evenly over every hour of the week.
    """
    count = len(series.start)
    rows = np.arange(min(count, MASKS))
    if count > MASKS:
        rows = np.unique((np.arange(MASKS) * (5**0.5 - 1) / 2 % 1 * count).astype(np.intp))
    start, low = series.start[rows], series.time[rows]
    reach = series.position(start + length)
    stop = np.maximum(series.time.searchsorted(reach - series.step / 2), rows + 1)
    high = series.time[stop]
    fits = high - low <= 1.5 * max(length, series.step)
    fits &= ((rows > 0) | (sides == "right")) & ((stop < count) | (sides == "left"))
    for known in (0.9, 0.5):
        use = fits & (high - low >= known * length)
        stretches = min(use.mean() * series.time[-1] / max(length, series.step), use.sum())
        if use.sum() >= fits.sum() / 2 and stretches >= FEWEST:
            break
    return (low[use], high[use], float(stretches)) if stretches >= FEWEST else None


def _choose(errors: Floats, picks: int) -> Floats:
    """Average a few estimates, adding each time the one that most lowers the mean error size."""
    chosen, total = np.zeros(len(errors)), np.zeros(errors.shape[1])
    for _ in range(picks):
        best = np.abs(total + errors).sum(axis=1).argmin()
        chosen[best] += 1
        total += errors[best]
    return chosen / picks
