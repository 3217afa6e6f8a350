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


def silent_steps(
    t: Floats, values: Floats, silence: str, max_step: float | None, *, volumes: bool
) -> Steps:
    """Return how long each row counts, given that a silence means "unchanged" or "zero"."""
    d, none = np.diff(t), np.empty(0, np.intp)
    flowing = d[values[:-1] != 0] if values[:-1].any() else d
    # Silences lengthen steps and never shorten them, so the logger's own step is among the least.
    least = flowing.min() if volumes else np.quantile(flowing, 0.1, method="lower")
    step = float(np.median(flowing[flowing <= 1.5 * least]))
    if silence == "unchanged":
        lost = none if max_step is None else np.flatnonzero(d > max_step)
        d[lost] = max_step
        note = "A value stays as it is until the next row, as the option silence says."
        return Steps(np.append(d, step), lost, step, False, note)
    multiples = flowing[flowing < 4 * step] / step
    on_a_grid = volumes or np.mean(np.abs(multiples - np.rint(multiples)) < 0.2) > 0.8
    limit = max_step or (1.5 * step if on_a_grid else 3 * float(np.median(flowing)))
    note = (
        f"Nothing flows in a silence, as the option silence says: where the next row is more than "
        f"{duration_text(limit)} away, a reading counts for {duration_text(step)}."
    )
    return Steps(np.append(np.where(d > limit, step, d), step), none, step, False, note)


def silence_warnings(t: Floats, values: Floats, steps: Steps, *, volumes: bool) -> list[str]:
    """Warn of a log that looks driven by events, or refuse one that plainly is."""
    d, q = np.diff(t[:SAMPLE]), values[:SAMPLE][:-1]
    idle, busy = d[q == 0], d[np.abs(q) > 0]
    plainly = len(idle) > 1 and len(busy) > 1 and np.median(idle) > SLOWER * np.median(busy)
    silent = d[steps.before_gap[steps.before_gap < len(d)]]
    change = np.abs(np.diff(q))
    # Readings that often differ by one digit would often repeat, had the logger written them all.
    on_change = len(change) > 0 and change.min() > 0 and np.mean(change < 1.5 * change.min()) > 0.2
    habit = len(silent) >= MANY and (on_change or silent.sum() > d.sum() / 2)
    erratic = not steps.regular and (len(silent) > 0 or (volumes and not len(idle)))
    if not (plainly or habit or erratic):
        return []

    known = np.nan_to_num(values)
    held, bursts = (
        float(known @ silent_steps(t, values, how, None, volumes=False).hold)
        for how in ("unchanged", "zero")
    )
    if not (volumes or len(silent)) and abs(held - bursts) <= 0.01 * abs(held):
        return []
    meanings = f"'unchanged' if a row is written only on a change ({held:,.6g} m³), "
    advice = (
        "The log looks driven by events, so a time without rows may not be a gap. "
        + Message("Say what it means with {}: ", "silence")
        + f"{'' if volumes else meanings}'zero' if nothing flows then "
        f"({known.sum() if volumes else bursts:,.6g} m³), or 'gap' if readings were lost."
    )
    if plainly:
        raise InputError(advice)
    return [advice]
