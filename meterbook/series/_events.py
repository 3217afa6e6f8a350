"""Logs in which a time without rows is not a gap: rows on change, bursts, and lists of events.

The thresholds that tell such a log by its shape are our own choice. They only decide whether the
user is asked: what a silence means is never guessed.
"""

import numpy as np

from helpers.errors import InputError
from meterbook._messages import Message
from meterbook.series._clock import Floats, Steps, duration_text

SAMPLE = 50_000  # the rows from which the shape of a long log is judged
SLOWER = 5  # a logger that writes this many times less often at zero flow is driven by events
MANY = 5  # the fewest silences that make a habit
SAME = 1.5  # a step or a change within this many times the least is one step, or one digit
SHORT = 4  # steps shorter than this many of the logger's own show whether it keeps to a grid:
NEAR_GRID = 0.2  # they lie within this fraction of a step of it
MOSTLY = 0.8  # for more than this share of them
SILENT_OFF_GRID = 3  # with no grid, a silence is this many times the median step
ONE_DIGIT = 0.2  # a log of changes has more than this share of them as small as one digit
NO_MATTER = 0.01  # meanings of a silence whose totals differ by this fraction need no question


def silent_steps(
    t: Floats, values: Floats, silence: str, max_step: float | None, *, volumes: bool
) -> Steps:
    """Return how long each row counts, given that a silence means "unchanged" or "zero"."""
    d = np.diff(t)
    none = np.empty(0, np.intp)
    flowing = d[values[:-1] != 0] if values[:-1].any() else d
    # Silences lengthen steps and never shorten them, so the logger's own step is among the least.
    least = flowing.min() if volumes else np.quantile(flowing, 0.1, method="lower")
    step = float(np.median(flowing[flowing <= SAME * least]))
    if silence == "unchanged":
        lost = none if max_step is None else np.flatnonzero(d > max_step)
        d[lost] = max_step
        note = "A value stays as it is until the next row, as the option silence says."
        return Steps(np.append(d, step), lost, step, False, note)
    if max_step:
        limit = max_step
    elif volumes or _on_a_grid(flowing, step):
        limit = SAME * step
    else:
        limit = SILENT_OFF_GRID * float(np.median(flowing))
    note = (
        f"Nothing flows in a silence, as the option silence says: where the next row is more than "
        f"{duration_text(limit)} away, a reading counts for {duration_text(step)}."
    )
    return Steps(np.append(np.where(d > limit, step, d), step), none, step, False, note)


def _on_a_grid(d: Floats, step: float) -> bool:
    """Return whether the shorter steps are mostly whole multiples of the logger's own."""
    multiples = d[d < SHORT * step] / step
    return bool(np.mean(np.abs(multiples - np.rint(multiples)) < NEAR_GRID) > MOSTLY)


def _written_on_change(values: Floats) -> bool:
    """Return whether readings never repeat, though they often differ by only one digit.

    Such readings would often repeat, had the logger written them all.
    """
    change = np.abs(np.diff(values))
    never_repeat = len(change) > 0 and change.min() > 0
    return bool(never_repeat and np.mean(change < SAME * change.min()) > ONE_DIGIT)


def silence_warnings(t: Floats, values: Floats, steps: Steps, *, volumes: bool) -> list[str]:
    """Warn of a log that looks driven by events, or refuse one that plainly is."""
    d = np.diff(t[:SAMPLE])
    q = values[:SAMPLE][:-1]
    idle = d[q == 0]
    busy = d[np.abs(q) > 0]
    plainly = len(idle) > 1 and len(busy) > 1 and np.median(idle) > SLOWER * np.median(busy)
    silent = d[steps.before_gap[steps.before_gap < len(d)]]
    habit = len(silent) >= MANY and (_written_on_change(q) or silent.sum() > d.sum() / 2)
    erratic = not steps.regular and (len(silent) > 0 or (volumes and not len(idle)))
    # A logger that leaves out its idle steps never writes a zero.
    idle_left_out = volumes and not len(idle) and silent.sum() > NO_MATTER * d.sum()
    if not (plainly or habit or erratic or idle_left_out):
        return []

    known = np.nan_to_num(values)
    held, bursts = (
        float(known @ silent_steps(t, values, how, None, volumes=False).hold)
        for how in ("unchanged", "zero")
    )
    if not (volumes or len(silent)) and abs(held - bursts) <= NO_MATTER * abs(held):
        return []
    if volumes:
        advice = (
            "The log may leave out the steps in which nothing flows, so a time without rows may "
            + Message("not be a gap. If so, give {}, for the sum of the rows ", "silence zero")
            + f"({known.sum():,.6g} m³). "
            + Message("If readings were lost, give {}.", "silence gap")
        )
    else:
        advice = (
            "The log looks driven by events, so a time without rows may not be a gap. "
            + Message("Say what it means with {}: ", "silence")
            + f"'unchanged' if a row is written only on a change ({held:,.6g} m³), "
            f"'zero' if nothing flows then ({bursts:,.6g} m³), or 'gap' if readings were lost."
        )
    if plainly:
        raise InputError(advice)
    return [advice]
