"""What it costs if a value that is taken as unchanged between rows did change."""

import numpy as np

from meterbook.series._clock import duration_text
from meterbook.series._events import NO_MATTER
from meterbook.series._record import Record


def against_trapezoid(record: Record, start: float, end: float) -> tuple[list[str], list[str]]:
    """Set held values beside straight lines, as a note or, if they differ much, as a warning."""
    if record.silence != "unchanged":
        return [], []
    rows = np.flatnonzero(record.joined)
    # The stretch between a reading and the next belongs to the one that is held across it.
    between = rows + 1 if record.method.stamp == "end" else rows
    begins = record.start[between]
    length = record.length[between]
    low = np.clip(start - begins, 0, length)
    high = np.clip(end - begins, 0, length)
    seconds = high - low
    if not seconds.any():
        return [], []
    slope = (record.value[rows + 1] - record.value[rows]) / length
    sloped = float(seconds @ (record.value[rows] + slope * (low + high) / 2))
    held = float(seconds @ record.value[between])
    text = (
        f"Each value is assumed to stay unchanged between rows, which are up to "
        f"{duration_text(length[seconds > 0].max())} apart. That gives {held:,.6g} m³ between the "
        f"readings, where straight lines (the trapezoid rule) give {sloped:,.6g} m³."
    )
    if abs(sloped - held) <= NO_MATTER * abs(held):
        return [text], []
    return [], [f"{text} The interval holds only if the logger wrote every change."]
