"""How long each reading holds: telling a gap from a change of step, jitter or irregular logging."""

from dataclasses import dataclass

import numpy as np

from meterbook.series._clock import Flags, Floats, Indices, blocks, duration_text, shifted

ALIKE = 0.2  # two steps within this fraction of each other belong to one schedule
REGULAR = 0.6  # the share of like steps that makes a log regular
RUN = 4  # the fewest like steps in a row that make a schedule
BRIEF = 8  # fewer double steps than this, amid single ones, are missing rows


@dataclass(frozen=True)
class Steps:
    """The time that each row stands for, the rows that a gap follows, and how this was decided."""

    hold: Floats
    before_gap: Indices
    usual: float
    regular: bool
    note: str
    grid: float = 0.0  # for an irregular log that may be a regular one with rows missing, its step


def find_steps(t: Floats, max_step: float | None = None) -> Steps:
    """Find the missing rows of a log from its times alone.

    In a regular log, a run of like steps is a schedule, and any other step is a gap if it is
    more than 1.5 times the schedules on both sides of it. In an irregular log a gap must stand
    far outside the spread of the steps. The row before a gap holds for the step then in use.
    """
    hold = np.empty(len(t))
    d = np.subtract(t[1:], t[:-1], out=hold[:-1])
    sample = d[:: max(1, len(d) // 50_000) | 1]
    usual, upper = np.quantile(sample, [0.5, 0.9], method="lower")
    # Missing rows drag the median of a jittering clock upwards; that of the like steps stays put.
    usual = np.quantile(sample[np.abs(sample - usual) <= ALIKE * usual], 0.5, method="lower")
    breaks = np.empty(len(d) - 1, dtype=bool)
    for part in blocks(len(breaks)):
        following = d[shifted(part, 1)]
        breaks[part] = np.abs(following - d[part]) > ALIKE * following
    near_usual = np.mean(np.abs(sample - usual) <= ALIKE * usual)
    regular = bool(near_usual >= REGULAR or np.count_nonzero(breaks) <= (1 - REGULAR) * len(breaks))
    grid = 0.0 if regular else _grid(sample)
    if grid == usual:
        regular, grid = True, 0.0
    if regular:
        jitter = float(np.median(np.abs(sample / usual - 1))) if near_usual >= REGULAR else 0.0
        factor = 1.5 + min(2 * jitter, 0.25)
        starts, steps = _schedules(t, breaks, usual, factor)
        rows = np.flatnonzero(d > (factor * steps.min() if max_step is None else max_step))
        run = np.searchsorted(starts, rows, side="right")
        before, after = steps[np.maximum(run - 1, 0)], steps[np.minimum(run, len(steps) - 1)]
        if max_step is None:
            long = d[rows] > factor * np.maximum(before, after)
            rows, before = rows[long], before[long]
        note = _describe(steps)
        if max_step is None and steps.max() > factor * steps.min():
            note += " If the longer steps are missing rows, say so with the option max_step."
    else:
        limit = max(3 * usual, usual + 6 * (upper - usual)) if max_step is None else max_step
        rows = np.flatnonzero(d > limit)
        before, after = _median_beside(d, rows, -1), _median_beside(d, rows, 1)
        if max_step is None:
            long = d[rows] > 3 * np.maximum(before, after)
            rows, before = rows[long], before[long]
        note = f"The steps are irregular, with a median of {duration_text(usual)}."
        if max_step is None:
            note += (
                f" A reading holds until the next for up to {duration_text(limit)}; "
                "the option max_step sets another limit."
            )
    if max_step is not None:
        before = np.minimum(before, max_step)
        note += f" Any step over {duration_text(max_step)} is a gap, as max_step says."
    hold[rows] = before
    hold[-1] = hold[-2]
    return Steps(hold, rows, float(usual), regular, note, grid if max_step is None else 0.0)


def _grid(steps: Floats) -> float:
    """Return the shortest step if it is common and all the others are multiples of it, else 0."""
    multiple = steps / steps.min()
    common = np.count_nonzero(multiple < 1.5) >= max(3, len(steps) / 4)
    whole = np.abs(multiple - np.rint(multiple)).max() < 0.01
    return float(steps.min()) if common and whole else 0.0


def _schedules(t: Floats, breaks: Flags, usual: float, factor: float) -> tuple[Indices, Floats]:
    """Return the first row and the step of each run of like steps that counts as a schedule."""
    edges = np.concatenate([[0], np.flatnonzero(breaks) + 1, [len(t) - 1]])
    starts, counts = edges[:-1], np.diff(edges)
    steps = np.diff(t[edges]) / counts
    steps[np.abs(steps - usual) <= 0.35 * usual] = usual
    keep = counts >= RUN
    keep[[0, -1]] |= counts[[0, -1]] >= 2
    if not keep.any():
        return np.zeros(1, dtype=np.intp), np.array([usual])
    if not keep[steps == usual].any() and counts[steps == usual].sum() > len(t) / 4:
        keep |= steps == usual
    # Where many rows are missing, a few double steps in a row come about by chance.
    chance = counts[~keep & (steps > factor * usual)].sum() / len(t)
    starts, counts, steps = starts[keep], counts[keep], steps[keep]
    by_chance = (steps > factor * usual) & (len(t) * chance**counts > 0.01)
    by_chance &= len(t) > 50
    brief = (counts < BRIEF) & (np.abs(steps - 2 * usual) <= ALIKE * usual)
    by_chance[1:-1] |= brief[1:-1] & (steps[:-2] == usual) & (steps[2:] == usual)
    if by_chance.all():
        return starts, steps
    return starts[~by_chance], steps[~by_chance]


def _median_beside(d: Floats, rows: Indices, side: int) -> Floats:
    """Return the median of the nine steps on one side of each row, mirrored at the log's ends."""
    last = len(d) - 1
    beside = np.abs(rows[:, None] + side * np.arange(1, 10))
    return np.median(d[np.clip(last - np.abs(last - beside), 0, last)], axis=1)


def _describe(steps: Floats) -> str:
    changes = np.flatnonzero(np.abs(np.diff(steps)) > ALIKE * steps[1:]) + 1
    if len(changes) == 0:
        return f"The step is {duration_text(float(np.median(steps)))}."
    if len(changes) > 3:
        return (
            f"The step changes {len(changes):,} times, between {duration_text(steps.min())} "
            f"and {duration_text(steps.max())}."
        )
    later = ", then ".join(duration_text(step) for step in steps[changes])
    return f"The step changes: {duration_text(steps[0])}, then {later}."
