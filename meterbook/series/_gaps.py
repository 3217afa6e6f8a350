"""The volume of each gap, and the uncertainty of any set of gaps or parts of gaps.

1. Sort the gaps into classes: by length, by the sides on which they have readings, and by whether
   their time of day is rarely measured (``fill_gaps``).
2. For each class, mask known stretches of that length (``_masks``). Estimate each in fifteen ways:
   no pattern, the daily or the weekly one, set at the level of flanks of five widths (``flanks``).
3. Average the few estimates that together miss the masks least (``_choose``). That is the fill.
4. Divide each miss by how unsettled the flow around it is (``difficulty``). The 95 % limit of
   these ratios, widened where the masks are few, times a gap's own difficulty, is that gap's
   limit (``learn``).
5. A class with too few masks, or at a rarely measured time of day, gets the daily pattern and a
   bound that allows any flow in the record.
6. The errors of several gaps add up, with a correlation between neighbours (``Fill.uncertainty``).

The method and its constants are our own choice, and come from no standard or paper. They were tried
as a whole, by hiding readings of ten districts, one sewer and one river; docs/performance.md has
the coverage. The method was developed on those same records.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from helpers._display import count_text
from helpers.uncertainty import K95
from meterbook.series._clock import DAY, Clock, Flags, Floats, Indices, duration_text
from meterbook.series._pattern import AS_LONG, CHANGE, DAILY, NEAREST, Series, flanks, prepare
from meterbook.series._terms import chain_variance

CLASS_RATIO = 1.3  # gaps whose lengths differ by less than this share one lesson
RARE = 3.0  # a time of day that is measured this much more rarely than others cannot be learnt
MASKS = 2000  # the most stretches that are masked for one length
OVERSHOOT = 1.5  # whole readings may make a mask this many times as long as the gap
MEASURED = (0.9, 0.5)  # the share of a mask that must be measured; failing that, the second
FEWEST = 5  # the fewest separate stretches from which an error is learnt
FEW = 20  # fewer than this give a rough idea of the error, and a warning
PER_PICK = 8  # a fill averages one estimate for so many stretches,
MOST_PICKS = 6  # up to this limit
CALM = 0.25  # added to the measures of unrest, so that a gap amid steady flow still has an error
# The error grows as one of these powers of the difficulty. With 1 alone, the intervals for sums of
# gaps in the sewer were too narrow: in a storm, errors grow faster than the unrest does.
POWERS = np.array([1.0, 1.2, 1.4, 1.6])
CLEAR_BIAS = 3  # standard errors from which the masks' mean error counts as a bias
BATCH = 1000  # gaps that are filled at a time, to bound the memory
NEAR = 1000 * DAY  # the pattern is found no further than this from the gaps
FEW_STEPS = 3  # an unlearnt gap of up to this many steps takes its level from the nearest reading
MUCH_MISSING = 0.25  # with more than this share of a period filled, there is a warning


@dataclass(frozen=True)
class Lesson:
    """How to fill gaps of one length.

    Attributes:
        weights: The share of each estimate in the fill, by (width of flank, pattern).
        typical: The mean of each measure of unrest over the masks.
        power: The error grows as the difficulty to this power.
        rms: The root mean square error of the mean flow, in m³/s, at typical unrest.
        limit: The size that 95 % of such errors stay within.
        bias: The mean error where it is clear, and otherwise 0.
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
    return (CALM + (unrest[useful] / typical[useful, None]).sum(axis=0)) / (CALM + useful.sum())


def learn(series: Series, length: float, sides: str) -> Lesson | None:
    """Mask known stretches of this length and fill them. Return None if there are too few."""
    masks = _masks(series, length, sides)
    if masks is None:
        return None
    low, high, stretches = masks
    beside = flanks(series, low, high, length, sides)
    truth = (series.at(high) - series.at(low))[:CHANGE] / (high - low)
    errors = ((beside.left + beside.right) / 2 - truth).reshape(-1, len(low))
    typical = beside.unrest.mean(axis=1)
    scale = difficulty(beside.unrest, typical)
    picks = int(np.clip(stretches // PER_PICK, 1, MOST_PICKS))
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
    if abs(bias) < CLEAR_BIAS * error.std() / np.sqrt(stretches):
        bias = 0.0
    return Lesson(weights.reshape(-1, 3), typical, power, rms * widen, limit, bias, stretches)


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


def _masks(series: Series, length: float, sides: str) -> tuple[Floats, Floats, float] | None:
    """Return where the masks begin and end in measured time, and how many are separate.

    A mask is made of whole readings. It may hold small gaps of its own, and is then judged on
    its measured part. The golden ratio spreads the masks evenly over every hour of the week.
    """
    count = len(series.start)
    rows = np.arange(min(count, MASKS))
    if count > MASKS:
        fractions = np.arange(MASKS) * (5**0.5 - 1) / 2 % 1
        rows = np.unique((fractions * count).astype(np.intp))
    start = series.start[rows]
    low = series.time[rows]
    reach = series.position(start + length)
    stop = np.maximum(series.time.searchsorted(reach - series.step / 2), rows + 1)
    high = series.time[stop]
    fits = high - low <= OVERSHOOT * max(length, series.step)
    fits &= ((rows > 0) | (sides == "right")) & ((stop < count) | (sides == "left"))
    for known in MEASURED:
        use = fits & (high - low >= known * length)
        stretches = min(use.mean() * series.time[-1] / max(length, series.step), use.sum())
        if use.sum() >= fits.sum() / 2 and stretches >= FEWEST:
            break
    return (low[use], high[use], float(stretches)) if stretches >= FEWEST else None


def _choose(errors: Floats, picks: int) -> Floats:
    """Average a few estimates, adding each time the one that most lowers the mean error size."""
    chosen = np.zeros(len(errors))
    total = np.zeros(errors.shape[1])
    for _ in range(picks):
        best = np.abs(total + errors).sum(axis=1).argmin()
        chosen[best] += 1
        total += errors[best]
    return chosen / picks


@dataclass(frozen=True)
class Fill:
    """Gaps, cut into pieces at the edges of periods, with their estimated volumes.

    Attributes:
        gap: The gap that each piece belongs to.
        start, end, volume: Each piece, in seconds and m³.
        gap_length: For each gap, its whole length in seconds.
        position: For each gap, the measured time before it.
        rms, limit, bias: For each gap, the root mean square, the 95 % limit and the known mean of
            the error of its volume, in m³.
        rarity: For each gap, how much more rarely than others its time of day is measured.
        stretches: For each gap, the number of separate known stretches that its error was learnt
            from; 0 if it could not be learnt and is a cautious bound instead.
    """

    gap: Indices
    start: Floats
    end: Floats
    volume: Floats
    gap_length: Floats
    position: Floats
    rms: Floats
    limit: Floats
    bias: Floats
    rarity: Floats
    stretches: Floats

    def within(self, start: float, end: float) -> tuple[Indices, Floats, Floats]:
        """Return the gaps that reach into a period, with their seconds and volumes inside it."""
        part = slice(*self.start.searchsorted([start, end]))
        gap = self.gap[part]
        if len(gap) == 0:
            return gap, np.empty(0), np.empty(0)
        firsts = np.flatnonzero(np.diff(gap, prepend=-1))
        seconds = np.add.reduceat(self.end[part] - self.start[part], firsts)
        return gap[firsts], seconds, np.add.reduceat(self.volume[part], firsts)

    def each(self, gaps: Indices, seconds: Floats) -> Floats:
        """Return the 95 % limit of each gap's part, divided by 1.96.

        A part is less well known, for its length, than the whole. Its limit falls as the square
        root of its share, as if the parts were independent, which errs on the safe side.
        """
        share = seconds / self.gap_length[gaps]
        return self.limit[gaps] * np.where(self.stretches[gaps] > 0, np.sqrt(share), share) / K95

    def uncertainty(self, gaps: Indices, seconds: Floats) -> float:
        """Return the 95 % limit of the sum of these parts of gaps, divided by 1.96.

        One gap has the limit that its masks gave. The sum of many tends to a normal distribution
        with their root mean square errors, and the result moves from the one to the other with
        the effective number of gaps. Gaps of length ℓ with a measured time s between them lean
        on the same readings, and are given the correlation (ℓ/(ℓ + 2s))². That form is empirical:
        it is 1 for gaps that touch, and fades as the errors of masked district and sewer records
        do. Errors that could not be learnt are added as fully correlated.
        """
        u = self.each(gaps, seconds)
        learnt = self.stretches[gaps] > 0
        bound = float(u[~learnt].sum())
        gaps = gaps[learnt]
        seconds = seconds[learnt]
        u = u[learnt]
        if not u.any():
            return bound
        length = self.gap_length[gaps]
        share = (u / u.max()) ** 2
        several = 1 - float(share @ share / share.sum() ** 2)
        in_sum = self.rms[gaps] ** 2 * (seconds / length) * self.rarity[gaps]
        u = np.sqrt((1 - several) * u**2 + several * in_sum)
        pair = np.minimum(length[1:], length[:-1])
        link = (pair / (pair + 2 * np.diff(self.position[gaps]))) ** 2
        bias = float(self.bias[gaps] @ (seconds / length))
        return float(np.sqrt(chain_variance(u, link) + several * bias**2 + bound**2))


def fill_gaps(
    measured: tuple[Floats, Floats, Floats], a: Floats, b: Floats, edges: Floats, clock: Clock
) -> Fill:
    """Fill the gaps from ``a`` to ``b``, given the measured stretches' start, length and flow."""
    start, length, _ = measured
    # The pattern is needed only near the gaps, however far a stray date stretches the record.
    span = (
        min(a[0], max(start[0], a[0] - NEAR)),
        max(b[-1], min(start[-1] + length[-1], b[-1] + NEAR)),
    )
    series = prepare(*measured, span, clock)
    lowest, highest = series.extremes
    position = series.position((a + b) / 2)
    duration = b - a
    at_start, at_end = position <= 0, position >= series.time[-1] - 1e-6
    has = {"both": ~at_start & ~at_end, "right": at_start, "left": at_end & ~at_start}
    sizes = np.rint(np.log(np.maximum(duration / series.step, 1)) / np.log(CLASS_RATIO))
    rarity = np.where(duration < DAY, series.pattern.rarity(a, b), 1.0)

    left, right, rms, limit, bias, stretches = np.zeros((6, len(a)))
    patterns = np.zeros((3, len(a)))  # the weights of no pattern, the daily and the weekly
    for size, sides, rare in product(np.unique(sizes), has, (False, True)):
        these = np.flatnonzero((sizes == size) & has[sides] & ((rarity > RARE) == rare))
        if len(these) == 0:
            continue
        typical = np.median(duration[these])
        lesson = None if rare else learn(series, typical, sides)
        for i in np.array_split(these, 1 + len(these) // BATCH):
            beside = flanks(series, position[i], position[i], typical, sides)
            if lesson is None:
                width = AS_LONG if typical > series.step * FEW_STEPS else NEAREST
                left[i], right[i] = beside.left[width, DAILY], beside.right[width, DAILY]
                patterns[DAILY, i] = 1
                daily = series.pattern.volume(a[i], b[i])[DAILY] / duration[i]
                flow = series.base + daily + (left[i] + right[i]) / 2
                limit[i] = np.max([np.abs(flow), highest - flow, flow - lowest], axis=0)
                continue
            left[i] = np.tensordot(lesson.weights, beside.left)
            right[i] = np.tensordot(lesson.weights, beside.right)
            patterns[:, i] = lesson.weights.sum(axis=0)[:, None]
            scale = difficulty(beside.unrest, lesson.typical) ** lesson.power
            rms[i] = lesson.rms * scale
            limit[i] = lesson.limit * scale
            bias[i] = lesson.bias
            stretches[i] = lesson.stretches

    # Cut the gaps at the periods' edges. The level runs straight from one flank to the other.
    gap, low, high = _pieces(a, b, edges)
    along = ((low + high) / 2 - a[gap]) / duration[gap]
    volume = (series.base + left[gap] + (right - left)[gap] * along) * (high - low)
    volume += (patterns[:, gap] * series.pattern.volume(low, high)).sum(axis=0)
    if lowest >= 0 or highest <= 0:
        sign = 1 if lowest >= 0 else -1
        volume = sign * _not_negative(sign * volume, gap)
    errors = rms * duration, limit * duration, bias * duration
    return Fill(gap, low, high, volume, duration, position, *errors, rarity, stretches)


def _pieces(a: Floats, b: Floats, edges: Floats) -> tuple[Indices, Floats, Floats]:
    """Cut gaps at the edges of periods. Return each piece's gap, start and end."""
    owner = np.maximum(a.searchsorted(edges, side="right") - 1, 0)
    cuts = edges[(edges > a[owner]) & (edges < b[owner])]
    low, high = np.sort(np.append(a, cuts)), np.sort(np.append(b, cuts))
    return a.searchsorted(low, side="right") - 1, low, high


def _not_negative(volume: Floats, gap: Indices) -> Floats:
    """Keep the pieces from running backwards, without changing a gap's total unless it does."""
    clipped = np.maximum(volume, 0)
    wanted = np.maximum(np.bincount(gap, volume), 0)
    got = np.bincount(gap, clipped)
    return clipped * np.divide(wanted, got, out=np.zeros(len(got)), where=got > 0)[gap]


def fill_warnings(fill: Fill, missing: float, duration: float) -> Iterator[str]:
    """Warn of gaps whose error is not well known."""

    def some(gaps: Flags) -> str:
        longest = duration_text(fill.gap_length[gaps].max())
        return f"{count_text(int(gaps.sum()), 'gap')} (up to {longest} long)"

    bounded = fill.stretches == 0
    if bounded.any():
        yield (
            f"There is too little data to learn the error of filling {some(bounded)} from known "
            "stretches of the same length and time of day. The interval is conservative instead: "
            "it allows any flow that the record shows, and at least 100 % of the filled volume "
            "either way."
        )
    rough = ~bounded & (fill.stretches < FEW)
    if rough.any():
        yield (
            f"There is little data to learn the error of filling {some(rough)}: as few as "
            f"{int(fill.stretches[rough].min())} known stretches of that length. The interval is "
            "widened for this, but cannot allow for events that the record does not show."
        )
    if (fill.limit == 0).any():
        yield (
            "The flow in the record never departs from its pattern, so filling shows no error. "
            "That holds only if the flow went on unchanged in the gaps and the meter was not stuck."
        )
    if missing > MUCH_MISSING * duration:
        yield (
            f"{100 * missing / duration:.0f} % of the period is estimated, not measured. The "
            "interval assumes that the gaps have nothing to do with the flow."
        )
