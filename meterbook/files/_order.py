"""Rows put in order of time, with one row for each instant."""

import numpy as np

from helpers._display import count_text
from meterbook.files._stamps import DAY
from meterbook.files._words import Report, option
from meterbook.files._zones import HOUR, shown


def is_newest_first(times: np.ndarray) -> bool:
    back = np.count_nonzero(times[1:] < times[:-1])
    return bool(back and back > np.count_nonzero(times[1:] > times[:-1]))


def put_in_order(
    times: np.ndarray,
    local: np.ndarray,
    values: list[np.ndarray],
    lines: np.ndarray,
    duplicates: str,
    zoned: bool,
    report: Report,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return strictly rising times and their values. ``local`` is the time that a message shows."""
    blocks = (
        np.diff(times[start : start + 2**16 + 1]) for start in range(0, len(times) - 1, 2**16)
    )
    if all(steps.min() > 0 and steps.max() < 20 * DAY for steps in blocks):
        return times, values
    back = np.flatnonzero(times[1:] < times[:-1]) + 1
    stray = back[local[back] < local[back - 1]]  # not the two passes of an hour, sorted by clock
    late, late_lines = times[stray], lines[stray]
    if back.size:
        order = np.argsort(times, kind="stable")
        times, local, lines = times[order], local[order], lines[order]
        values = [column[order] for column in values]
    steps = np.diff(times)
    _check_strays(steps, local, lines, bool(back.size), report)
    if steps.all():
        unexplained = late_lines
    else:
        unexplained = late_lines[~np.isin(late, times[1:][steps == 0])]
        firsts = np.flatnonzero(np.append(True, steps > 0))
        values = _merge(firsts, local, values, lines, duplicates, zoned, report)
        times = times[firsts]
    if unexplained.size:
        report.warn(
            f"the time steps back at {report.at(unexplained)}, so the rows were sorted. Check that "
            "no date is mistyped."
        )
    return times, values


def _check_strays(
    steps: np.ndarray, local: np.ndarray, lines: np.ndarray, disordered: bool, report: Report
) -> None:
    """Refuse a few rows that lie far from all the others, as a mistyped year puts them."""
    far = np.flatnonzero(steps > (20 if disordered else 300) * DAY)
    if not far.size:
        return
    usual = float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    for gap in far[steps[far] > min(30 * usual, 3660 * DAY)]:
        before, after = gap + 1, len(steps) - gap
        if min(before, after) > max(2, len(local) // 200):
            if steps[gap] > 300 * DAY:
                report.warn(
                    f"the times jump from {shown(local[gap])} to {shown(local[gap + 1])} at "
                    f"{report.at([lines[gap + 1]])}. Check that the year is not mistyped."
                )
            continue
        row, rest = (gap, local[gap + 1 :]) if before < after else (gap + 1, local[: gap + 1])
        if steps[gap] > min(300 * DAY, rest[-1] - rest[0]):
            raise report.refusal(
                f"{shown(local[row])} is {steps[gap] // DAY:,} days from the other rows, which run "
                f"from {shown(rest[0])} to {shown(rest[-1])}. If the year or the month is "
                "mistyped, correct it; otherwise delete the row.",
                int(lines[row]),
            )


def _merge(
    firsts: np.ndarray,
    local: np.ndarray,
    values: list[np.ndarray],
    lines: np.ndarray,
    duplicates: str,
    zoned: bool,
    report: Report,
) -> list[np.ndarray]:
    """Return one value for each run of rows at one instant. A value prevails over a blank."""
    sizes = np.diff(firsts, append=len(lines))
    merged, differing = [], np.zeros(len(firsts), bool)
    for column in values:
        low, high = np.fmin.reduceat(column, firsts), np.fmax.reduceat(column, firsts)
        differs = high - low > 1e-12 * np.abs(high)
        differing |= differs
        present = ~np.isnan(column)
        if differs.any() and duplicates == "refuse":
            run = int(differs.argmax())
            rows = firsts[run] + np.arange(sizes[run])
            one, other = sorted(
                (rows[np.nanargmin(column[rows])], rows[np.nanargmax(column[rows])]),
                key=lambda row: lines[row],
            )
            night = (
                not zoned
                and local[one] % DAY < 4 * HOUR
                and np.ptp(local[firsts[differs]] % DAY) <= HOUR
            )
            clocks = f"If the clocks went back, give {option('timezone')}. " if night else ""
            if not (local % DAY).any():
                clocks = f"If another column has the time of day, add it to {option('time')}. "
            raise report.refusal(
                f"there are two values for {shown(local[one])}: {column[other]:.12g} here and "
                f"{column[one]:.12g} at {report.at([lines[one]])}. {clocks}To keep one or average "
                f"them, give {option('duplicates')} as first, last or mean.",
                int(lines[other]),
            )
        if duplicates == "mean":
            total = np.add.reduceat(np.nan_to_num(column), firsts)
            chosen = total / np.maximum(np.add.reduceat(present.astype(int), firsts), 1)
        else:  # first or last in the file, whichever way it runs
            rank = np.where(present, lines if duplicates == "first" else -lines, np.inf)
            wins = rank == np.repeat(np.minimum.reduceat(rank, firsts), sizes)
            chosen = np.fmax.reduceat(np.where(wins, column, np.nan), firsts)
        merged.append(np.where(differs, chosen, low))
    conflicting = np.repeat(differing, sizes)
    copies = ~conflicting
    copies[firsts] = False
    if copies.any():
        report.note(
            f"left out {count_text(int(copies.sum()), 'repeated row')} "
            f"({report.at(lines[copies])})."
        )
    if differing.any():
        report.note(
            f"kept the {duplicates} of the different values at "
            f"{count_text(int(differing.sum()), 'instant')} ({report.at(lines[conflicting])})."
        )
    return merged
