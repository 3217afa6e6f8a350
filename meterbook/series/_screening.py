"""Readings that the record's own habits make suspect, and a record without them.

"Flat line" and "spike" are the names of two of the QARTOD tests of the US Integrated Ocean
Observing System; "zero run" is ours. ioos_qc and SaQC offer such tests, but leave it to the user to
give each sensor's thresholds, and finding those from the record is nearly all that this module
does. SaQC is also under the GPL, and would bring in scikit-learn and more.

The constants are our own choice. They were tried on ten districts, one sewer, one river and
simulated pumps and households; docs/performance.md has the results and the limits.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from helpers.errors import InputError
from meterbook.series._clock import DAY, HOUR, WEEK, Flags, Floats, Indices, blocks, thinned
from meterbook.series._dropouts import stretches
from meterbook.series._record import Record

Finding = tuple[int, int, str]  # the first row, the row after the last, and the kind

FEWEST_FLAT = 6  # the least readings in a flat line,
FEWEST_ZERO = 3  # and in a zero run
BRIEFEST = HOUR / 2  # the least time that either lasts
HABIT = 4  # a habit shows itself this many times,
HABIT_EVERY = 10 * DAY  # and once more for every such time
ECHOES = 3  # the days or weeks on either side in which a run's schedule is looked for
LEVEL = 1.25  # flows within about this ratio are resolved alike
LONGER = 4  # a suspect run is over this many times as long as the habit at its level,
COMMON = 80  # a zero run needs this many times more, multiplied by the share of other zeros
REST = 2 * HOUR  # a flow with stops of this length
IDLE = 1 / 3  # for this share of the time may stop at will
COARSE = 12  # readings that a flat line must add for each repeat per change in its flanks
BACKWATER = 1.1  # a depth over this many times the usual high one may explain reverse flow
SPIKE = 10  # a spike is over this many medians,
TAIL = 3.5  # and over (ninth decile / median) to this power
ABRUPT = 4  # it is this many times its neighbours,
WIDEST = 3  # and at most this many readings wide,
ABSURD = 10  # unless it is this many times higher still
NOISY = 7  # a lone spike stands out from its neighbours this many times the ninth decile,
ALONE = 4  # and this many times as far as any other reading does
NEARBY = 24  # within this many readings
NOISE_SAMPLE = 50_000  # the readings from which the noise of a long log is judged
FREQUENT = 8  # peaks are a habit if there are more than this many,
FREQUENT_EVERY = 2 * DAY  # and than one in every such time,
LONE_EVERY = 30 * DAY  # or, for lone spikes, in every such time


@dataclass(frozen=True)
class Suspect:
    """A stretch of suspect readings.

    Attributes:
        start, end: In UTC, cut off at the period's ends.
        kind: "flat line", "zero run" or "spike"; for a register also "standstill", "misread" or
            "odd advance" (across missing readings); for a sewer also "reversed velocity".
        volume: What the readings gave as they were read, in m³.
    """

    start: np.datetime64
    end: np.datetime64
    kind: str
    volume: float


def screen(seconds: Floats, values: Floats, *, runs: bool = True) -> list[Finding]:
    """Return the first row, the stop row and the kind of each suspect stretch of one channel.

    NaN is missing, and a stretch goes on across it. Without ``runs``, only spikes are looked for.

    >>> flow = 10 + np.sin(np.arange(200.0))
    >>> flow[50:60], flow[100:130], flow[150] = flow[50], 0, 400
    >>> screen(3600 * np.arange(200.0), flow)
    [(50, 60, 'flat line'), (100, 130, 'zero run'), (150, 151, 'spike')]
    """
    if np.isnan(values).any():
        rows = np.flatnonzero(~np.isnan(values))
        found = screen(seconds[rows], values[rows], runs=runs)
        return [(int(rows[i]), int(rows[j - 1]) + 1, kind) for i, j, kind in found]
    if len(values) < 2 * FEWEST_ZERO:
        return []
    found = list(_runs(seconds, values)) if runs else []
    return apart([*found, *_spikes(seconds, values), *_lone_spikes(seconds, values)])


def stuck_reversed(seconds: Floats, depth: Floats, velocity: Floats) -> Iterator[Finding]:
    """Find long runs of negative velocity that neither a tide nor a backwater explains.

    A tide is a habit of the record, and a backwater raises the depth above its usual range.
    """
    rows = np.flatnonzero((np.abs(velocity) > 0) & ~np.isnan(depth))
    reverse = velocity[rows] < 0
    forward_depths = depth[rows[~reverse]]
    usual_depth = np.quantile(forward_depths, 0.95) if forward_depths.size else np.inf
    first, stop = stretches(reverse)
    lasts = seconds[rows[stop - 1]] - seconds[rows[first]]
    habit = np.sort(lasts)[-HABIT] if len(lasts) >= HABIT else 0.0
    long = (stop - first >= FEWEST_FLAT) & (lasts >= BRIEFEST) & (lasts > LONGER * habit)
    for i, j in zip(first[long], stop[long], strict=True):
        if np.median(depth[rows[i:j]]) <= BACKWATER * usual_depth:
            yield rows[i], rows[j - 1] + 1, "reversed velocity"


def apart(found: list[Finding]) -> list[Finding]:
    """Put findings in order, so that no row is in two. Of two alike, the earlier listed stays."""
    kept: list[Finding] = []
    for first, stop, kind in sorted(found, key=lambda x: (x[0], -x[1])):
        done = kept[-1][1] if kept else 0
        if stop > max(first, done):
            kept.append((max(int(first), done), int(stop), kind))
    return kept


def _runs(t: Floats, values: Floats) -> Iterator[Finding]:
    """Find runs of one value that are far longer than the record's others, and keep no schedule."""
    repeats = np.concatenate([[False], values[1:] == values[:-1], [False]])
    held = repeats[:-1] | repeats[1:] | (values == 0)
    first, stop = np.flatnonzero(held & ~repeats[:-1]), np.flatnonzero(held & ~repeats[1:]) + 1
    count = stop - first
    value = values[first]
    zero = value == 0
    lasts = t[stop - 1] - t[first]
    long = np.flatnonzero((lasts >= BRIEFEST) & (count >= np.where(zero, FEWEST_ZERO, FEWEST_FLAT)))
    rank = HABIT + int((t[-1] - t[0]) / HABIT_EVERY)
    level = np.rint(np.log(np.abs(value) + 1e-300) / np.log(LEVEL))
    for here in np.unique(level[long]):
        peers = count[np.abs(level - here) <= 1]
        habit = np.partition(peers, -rank)[-rank] if len(peers) >= rank else 0
        for i in long[(level[long] == here) & (count[long] > LONGER * habit)]:
            daily, weekly = (_echoes(t, first, stop, zero, i, x) for x in (DAY, WEEK))
            if any(2 * echoes.sum() > len(echoes) for echoes in (daily, weekly)):
                continue
            if not zero[i]:
                if _moves_beside(values, first[i], stop[i]) and not _settles(values, first[i]):
                    yield first[i], stop[i], "flat line"
            elif len(daily):  # it takes a second day to tell a fault from a night
                others = max(len(values) - count[i], 1)
                share = np.where(zero, count, 0) / others  # of each zero run, in the other readings
                share[i] = 0
                idle = share[lasts >= REST].sum() > IDLE
                if not idle and count[i] > (LONGER + COMMON * share.sum()) * habit:
                    yield first[i], stop[i], "zero run"


def _echoes(t: Floats, first: Indices, stop: Indices, zero: Flags, i: int, period: float) -> Flags:
    """Return whether each reading a few periods from the middle of run i is in such a run too."""
    start, end = t[first[i]], t[stop[i] - 1]
    away = period * (np.arange(1, ECHOES + 1) + (end - start) / 2 // period)
    when = (start + end) / 2 + np.append(-away, away)
    rows = np.minimum(t.searchsorted(when), len(t) - 1)
    rows = rows[np.abs(t[rows] - when) <= min((end - start) / 2, period)]
    rows = rows[(rows < first[i]) | (rows >= stop[i])]
    run = np.maximum(first.searchsorted(rows, side="right") - 1, 0)
    alike = (LONGER * (stop[run] - first[run]) >= stop[i] - first[i]) & (zero[run] == zero[i])
    return (rows >= first[run]) & (rows < stop[run]) & alike


def _moves_beside(values: Floats, first: int, stop: int) -> bool:
    """Return whether the readings beside a run change too often for it to be their resolution."""
    reach = max(stop - first, 2 * FEWEST_FLAT)
    beside = np.append(values[max(first - reach, 0) : first], values[stop : stop + reach])
    changes = np.diff(beside[beside != 0]) != 0
    moved = changes.sum()
    stayed = (~changes).sum()
    return bool(moved >= FEWEST_FLAT and stop - first >= LONGER + COARSE * stayed / moved)


def _settles(values: Floats, first: int) -> bool:
    """Return whether the flow falls ever more slowly into a run, as a river does in a drought."""
    falls = -np.diff(values[max(first - 2 * FEWEST_FLAT, 0) : first + 1])
    if len(falls) < 2 * FEWEST_FLAT or falls.min() < 0:
        return False
    digit = falls[falls > 0].min()
    earlier, later = falls[:FEWEST_FLAT].sum(), falls[FEWEST_FLAT:].sum()
    return bool(falls[-1] < 1.5 * digit and later < earlier + 1.5 * digit and 0 in falls)


def _lone_spikes(t: Floats, values: Floats) -> Iterator[Finding]:
    """Find rare single readings that stand far above the noise of an otherwise smooth flow."""
    noise = np.quantile(np.abs(_bumps(values[:NOISE_SAMPLE])), 0.9)
    if noise == 0 or len(values) < NEARBY:
        return
    rows = np.concatenate(
        [
            part.start
            + 1
            + np.flatnonzero(_bumps(values[part.start : part.stop + 2]) > NOISY * noise)
            for part in blocks(len(values))
        ]
    )
    lone = []
    for row in rows[:NOISE_SAMPLE]:
        before = _bumps(values[max(row - NEARBY, 0) : row])
        after = _bumps(values[row + 1 : row + 1 + NEARBY])
        others = np.abs(np.append(before, after)).max()
        low, high = sorted(values[[row - 1, row + 1]])
        excess = values[row] - high
        smooth = others < low and high - low < excess / 2
        if smooth and excess > max(ALONE * others, NOISY * noise):
            lone.append(row)
    if len(lone) <= max(FREQUENT, (t[-1] - t[0]) / LONE_EVERY):
        yield from ((row, row + 1, "spike") for row in lone)


def _bumps(values: Floats) -> Floats:
    """Return how far each inner reading lies above the mean of its two neighbours."""
    return values[1:-1] - (values[:-2] + values[2:]) / 2


def _spikes(t: Floats, values: Floats) -> Iterator[Finding]:
    """Find rare readings far above the usual ones, which come and go at once as no storm does."""
    sample = values[thinned(len(values))]
    if np.count_nonzero(sample) < FEWEST_FLAT:
        return
    median, upper = np.quantile(np.abs(sample[sample != 0]), [0.5, 0.9], method="lower")
    limit = median * max(SPIKE, (upper / median) ** TAIL)
    rows = np.flatnonzero((values > limit / 2) | (values < -limit / 2))
    size = np.abs(values[rows])
    rises = (rows == 0) | (size > ABRUPT * np.abs(values[rows - 1]))
    falls = (rows == len(values) - 1) | (size > ABRUPT * np.abs(values.take(rows + 1, mode="clip")))
    first, last = np.flatnonzero(rises), np.flatnonzero(falls)
    first = first[first <= last.max(initial=-1)]
    last = last[last.searchsorted(first)]
    height = np.minimum(size[first], size[last])
    peak = rows[last] - rows[first] == last - first
    peak &= (last - first < WIDEST) | (height > ABSURD * limit)
    first = rows[first[peak]]
    last = rows[last[peak]]
    height = height[peak]
    alike = len(height) - np.sort(height).searchsorted(height / ABRUPT)
    rare = (alike <= max(FREQUENT, (t[-1] - t[0]) / FREQUENT_EVERY)) | (height > ABSURD**2 * limit)
    for i in np.flatnonzero((height > limit) & rare):
        yield first[i], last[i] + 1, "spike"


def span(record: Record, first: int, stop: int) -> tuple[float, float]:
    """Return the time for which some stretches' readings count."""
    if record.sloped and first and record.joined[first - 1]:
        first -= 1  # the flow slopes towards this reading from the one before
    return float(record.start[first]), float(record.start[stop - 1] + record.length[stop - 1])


def during(record: Record, start: float, end: float) -> Finding:
    """Return the stretches whose readings stand for any part of a time."""
    first = int(record.start.searchsorted(start))
    if first and not record.sloped:
        previous_end = record.start[first - 1] + record.length[first - 1]
        if previous_end > start + 1e-6:
            first -= 1
    return first, int(record.start.searchsorted(end - 1e-6)), "excluded"


def without(record: Record, found: list[Finding]) -> Record:
    """Return the record with gaps in the place of some stretches."""
    if not found:
        return record
    keep = np.ones(len(record.start), dtype=bool)
    for first, stop, _ in found:
        keep[first:stop] = False
    used = record.used.copy()
    used[record.rows[~keep]] = False
    joined = record.joined & np.append(keep[1:], False)
    length = np.where(joined, record.length, 0.0) if record.sloped else record.length
    if not length[keep].any():
        raise InputError(
            "No readings are left without the suspect and the excluded ones. Exclude less."
        )
    return replace(
        record,
        start=record.start[keep],
        length=length[keep],
        value=record.value[keep],
        used=used,
        joined=joined[keep],
        bridged=record.bridged[:, keep[record.start.searchsorted(record.bridged[0])]],
    )
