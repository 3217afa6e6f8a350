"""The volume of each gap, and the uncertainty of any set of gaps or parts of gaps.

1. A very short gap is bridged by a straight line (``_brief``).
2. A gap at a time of day that is rarely measured around it is filled from the same hours of the
   days that have them (``_recurring``).
3. Sort the rest into classes, by length and by the sides on which they have readings. For each
   class, mask known stretches of that length (``_masks``). Estimate each in fifteen ways: no
   pattern, the daily or the weekly one, set at the level of flanks of five widths (``flanks``).
   The fill is the mean of the few estimates that together miss the masks least (``_choose``).
4. Divide each miss by how unsettled the flow around it is. The 95 % limit of these ratios, widened
   where the masks are few, times a gap's own difficulty, is that gap's limit (``_lesson``).
5. A gap with too few masks gets the daily pattern and a bound that allows any flow in the record.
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
from meterbook.series._brief import come_back_daily, interpolate, very_short
from meterbook.series._clock import DAY, Clock, Flags, Floats, Indices, duration_text
from meterbook.series._lesson import FEW, FEWEST, Estimates, Lesson, difficulty, learn, mask_rows
from meterbook.series._pattern import (
    AS_LONG,
    CHANGE,
    DAILY,
    NEAREST,
    Series,
    Stretches,
    flanks,
    prepare,
)
from meterbook.series._record import Record
from meterbook.series._recurring import from_other_days
from meterbook.series._terms import chain_variance

CLASS_RATIO = 1.3  # gaps whose lengths differ by less than this share one lesson
RECURS = 1.5  # a gap recurs if its time of day is measured this much more rarely than others,
RARE = 3.0  # and from this on, masks at other times of day cannot stand in for it
OVERSHOOT = 1.5  # whole readings may make a mask this many times as long as the gap
MEASURED = (0.9, 0.5)  # the share of a mask that must be measured; failing that, the second
PER_PICK = 8  # a fill averages one estimate for so many stretches,
MOST_PICKS = 6  # up to this limit
MOST_FITTED = 2  # the picks have equal weights and resemble each other, so count as this many
BATCH = 1000  # gaps that are filled at a time, to bound the memory
NEAR = 1000 * DAY  # the pattern is found no further than this from the gaps
FEW_STEPS = 3  # an unlearnt gap of up to this many steps takes its level from the nearest reading
MUCH_MISSING = 0.25  # with more than this share of a period filled, there is a warning


def _best_fill(series: Series, length: float, sides: str) -> tuple[Floats, Lesson] | None:
    """Mask known stretches of this length and fill them. Return None if there are too few.

    Return the share of each estimate in the fill, by (width of flank, pattern), and its error.
    """
    masks = _masks(series, length, sides)
    if masks is None:
        return None
    low, high, stretches = masks
    beside = flanks(series, low, high, length, sides)
    truth = (series.at(high) - series.at(low))[:CHANGE] / (high - low)
    errors = ((beside.left + beside.right) / 2 - truth).reshape(-1, len(low))
    scale = difficulty(beside.unrest, beside.unrest.mean(axis=1))
    picks = int(np.clip(stretches // PER_PICK, 1, MOST_PICKS))
    weights = _choose(errors / scale, picks)
    lesson = learn(weights @ errors, beside.unrest, stretches, min(picks, MOST_FITTED))
    return weights.reshape(-1, 3), lesson


def _masks(series: Series, length: float, sides: str) -> tuple[Floats, Floats, float] | None:
    """Return where the masks begin and end in measured time, and how many are separate.

    A mask is made of whole readings. It may hold small gaps of its own, and is then judged on
    its measured part.
    """
    count = len(series.start)
    rows = mask_rows(count)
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
        position: For each gap, the measured time between the first gap and it.
        rms, limit, bias: For each gap, the root mean square, the 95 % limit and the known mean of
            the error of its volume, in m³.
        rarity: For each gap, how much more rarely than others its time of day is measured.
        stretches: For each gap, the number of separate known stretches that its error was learnt
            from; 0 if it could not be learnt and is a cautious bound instead.
        shared: For each gap, whether its error is fully correlated with the others that are.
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
    shared: Flags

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
        do. The errors of recurring gaps, and those that could not be learnt, are fully correlated.
        """
        u = self.each(gaps, seconds)
        shared = self.shared[gaps]
        outright = float(u[shared].sum())
        gaps = gaps[~shared]
        seconds = seconds[~shared]
        u = u[~shared]
        if not u.any():
            return outright
        length = self.gap_length[gaps]
        share = (u / u.max()) ** 2
        several = 1 - float(share @ share / share.sum() ** 2)
        in_sum = self.rms[gaps] ** 2 * (seconds / length) * self.rarity[gaps]
        u = np.sqrt((1 - several) * u**2 + several * in_sum)
        pair = np.minimum(length[1:], length[:-1])
        link = (pair / (pair + 2 * np.diff(self.position[gaps]))) ** 2
        bias = float(self.bias[gaps] @ (seconds / length))
        return float(np.sqrt(chain_variance(u, link) + several * bias**2 + outright**2))


def fill_gaps(record: Record, a: Floats, b: Floats, edges: Floats) -> Fill:
    """Fill the gaps of a record from ``a`` to ``b``, in pieces that end at the periods' edges."""
    measured = record.stretches()
    found = Estimates.blank(len(a))
    brief = very_short(a, b, record.steps.usual) & record.steps.regular
    daily = np.zeros(len(a), dtype=bool)
    if brief.any():
        daily[brief] = come_back_daily(a[brief], b[brief])
        interpolate(measured, record.steps.usual, a, b, brief & ~daily, found)
    gap, low, high = _pieces(a, b, edges)
    volume = np.zeros(len(gap))
    if not found.stretches.all():
        series = _prepare_near(measured, a[0], b[-1], record.clock)
        _from_pattern(series, a, b, daily, record.clock, found)
        volume = (found.patterns[:, gap] * series.pattern.volume(low, high)).sum(axis=0)

    # The level runs straight from one flank to the other.
    duration = b - a
    along = ((low + high) / 2 - a[gap]) / duration[gap]
    volume += (found.left[gap] + (found.right - found.left)[gap] * along) * (high - low)
    _, _, flow = measured
    if flow.min() >= 0:
        volume = _not_negative(volume, gap)
    elif flow.max() <= 0:
        volume = -_not_negative(-volume, gap)
    position = np.append(0.0, np.cumsum(a[1:] - b[:-1]))
    errors = found.rms * duration, found.limit * duration, found.bias * duration
    return Fill(
        gap,
        low,
        high,
        volume,
        duration,
        position,
        *errors,
        found.rarity,
        found.stretches,
        found.shared,
    )


def _prepare_near(measured: Stretches, first: float, last: float, clock: Clock) -> Series:
    """Prepare a series with its pattern near the gaps, however far a stray date stretches it."""
    start, length, _ = measured
    span = (
        min(first, max(start[0], first - NEAR)),
        max(last, min(start[-1] + length[-1], last + NEAR)),
    )
    return prepare(*measured, span, clock)


def _from_pattern(
    series: Series, a: Floats, b: Floats, daily: Flags, clock: Clock, out: Estimates
) -> None:
    """Fill every gap that is not filled yet. The ``daily`` recur, too briefly for the pattern."""
    rarity = series.pattern.rarity(a, b)
    recurring = np.flatnonzero((out.stretches == 0) & (daily | (rarity > RECURS)))
    from_other_days(series, a, b, recurring, clock, out)

    rest = out.stretches == 0
    duration = b - a
    part_of_a_day = rest & (duration < DAY)
    out.rarity[part_of_a_day] = rarity[part_of_a_day]
    position = series.position((a + b) / 2)
    at_start, at_end = position <= 0, position >= series.time[-1] - 1e-6
    has = {"both": ~at_start & ~at_end, "right": at_start, "left": at_end & ~at_start}
    sizes = np.rint(np.log(np.maximum(duration / series.step, 1)) / np.log(CLASS_RATIO))
    for size, sides, rare in product(np.unique(sizes[rest]), has, (False, True)):
        these = np.flatnonzero(rest & (sizes == size) & has[sides] & ((rarity > RARE) == rare))
        if len(these) == 0:
            continue
        typical = np.median(duration[these])
        best = None if rare else _best_fill(series, typical, sides)
        for i in np.array_split(these, 1 + len(these) // BATCH):
            beside = flanks(series, position[i], position[i], typical, sides)
            if best is None:
                width = AS_LONG if typical > series.step * FEW_STEPS else NEAREST
                out.left[i] = series.base + beside.left[width, DAILY]
                out.right[i] = series.base + beside.right[width, DAILY]
                _bound(series, a, b, i, out)
                continue
            weights, lesson = best
            out.left[i] = series.base + np.tensordot(weights, beside.left)
            out.right[i] = series.base + np.tensordot(weights, beside.right)
            out.patterns[:, i] = weights.sum(axis=0)[:, None]
            out.apply(i, lesson, beside.unrest)


def _bound(series: Series, a: Floats, b: Floats, gaps: Indices, out: Estimates) -> None:
    """Give gaps that have a level the daily pattern, and a limit that allows any known flow."""
    lowest, highest = series.extremes
    daily = series.pattern.volume(a[gaps], b[gaps])[DAILY] / (b[gaps] - a[gaps])
    flow = daily + (out.left[gaps] + out.right[gaps]) / 2
    out.patterns[DAILY, gaps] = 1
    out.limit[gaps] = np.max([np.abs(flow), highest - flow, flow - lowest], axis=0)
    out.shared[gaps] = True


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
    recurring = fill.shared & ~bounded
    if recurring.any():
        yield (
            f"The same hours are missing day after day, in {some(recurring)}. They are filled from "
            "the days on which those hours were measured. The interval assumes that those days "
            "are like the others, which fails if the flow itself stops the logger."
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
