"""Very short gaps, which a straight line fills as well as any pattern does.

Only the readings beside the gaps and the masks are looked at, so a long log that has no other gaps
needs neither running sums nor a pattern. The constants are our own choice.
"""

import numpy as np

from meterbook.series._clock import DAY, Flags, Floats, Indices
from meterbook.series._lesson import Estimates, learn, mask_rows
from meterbook.series._pattern import DAYS, Stretches

BRIEF = 900.0  # a very short gap lasts no more than these seconds,
BRIEF_STEPS = 5  # and no more than this many steps
BESIDE = 8  # the readings on each side that show how unsettled the flow is
FEWEST_MASKS = 100  # a log with fewer separate masks is short, and gets the full method


def very_short(a: Floats, b: Floats, step: float) -> Flags:
    """Return which gaps of a regular log are very short."""
    missing = _steps(b - a, step)
    return (missing <= BRIEF_STEPS) & (missing * step <= BRIEF)


def come_back_daily(a: Floats, b: Floats) -> Flags:
    """Return which gaps have a like one on half of the days around them, over and above chance.

    Such a gap may hide the same event each day, which a line would miss.
    """
    middle = (a + b) / 2
    shifts = [days * DAY for days in range(-DAYS, DAYS + 1) if days]
    found = np.zeros(len(a), dtype=np.intp)
    for shift in shifts:
        then = middle + shift
        gap = np.minimum(b.searchsorted(then), len(b) - 1)
        found += (a[gap] <= then) & (then <= b[gap])
    share_missing = (b - a).sum() / (b[-1] - a[0])
    by_chance = int(len(shifts) * share_missing)
    return found - by_chance >= len(shifts) / 2


def interpolate(
    measured: Stretches, step: float, a: Floats, b: Floats, brief: Flags, out: Estimates
) -> None:
    """Fill those of the ``brief`` gaps that have a reading on each side."""
    start, _, flow = measured
    after = start.searchsorted((a + b) / 2)
    brief = brief & (after > 0) & (after < len(start))
    missing = _steps(b - a, step)
    for count in np.unique(missing[brief]).astype(int):
        first = _masks(start, step, count)
        separate = min(len(first), len(flow) / count)
        if separate < FEWEST_MASKS:
            continue
        truth = flow[first + np.arange(count)[:, None]].mean(axis=0)
        line = (flow[first - 1] + flow[first + count]) / 2
        lesson = learn(line - truth, _unrest(flow, first - 1, first + count), separate, fitted=0)

        gaps = np.flatnonzero(brief & (missing == count))
        rows = after[gaps]
        out.left[gaps] = flow[rows - 1]
        out.right[gaps] = flow[rows]
        out.apply(gaps, lesson, _unrest(flow, rows - 1, rows))


def _steps(duration: Floats, step: float) -> Floats:
    """Return how many readings are missing from each gap."""
    return np.maximum(np.rint(duration / step), 1)


def _masks(start: Floats, step: float, count: int) -> Indices:
    """Return the first rows of runs of ``count`` readings that have a neighbour on each side."""
    first = mask_rows(len(start))
    first = first[(first > 0) & (first + count < len(start))]
    steps_across = (start[first + count] - start[first - 1]) / step
    return first[np.rint(steps_across) == count + 1]


def _unrest(flow: Floats, before: Indices, after: Indices) -> Floats:
    """Return measures of how unsettled the flow is around the stretches between two rows."""
    away = np.arange(BESIDE)[:, None]
    left = flow.take(before - away, mode="clip")
    right = flow.take(after + away, mode="clip")
    changes = np.abs(np.diff(left, axis=0)) + np.abs(np.diff(right, axis=0))
    unrest = [
        changes.mean(axis=0),  # how much one reading differs from the next
        np.abs(left + right).mean(axis=0),  # how large the flow is
    ]
    return np.array(unrest)
