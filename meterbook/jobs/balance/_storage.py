"""Water that a zone holds. What it holds more at the end of a period is not a loss.

    ΔV = A (h₂ − h₁),    u²(ΔV) = A² [u²(h₁) + u²(h₂)] + ΔV² [w²(A) + w²(scale)]

An error of the level's zero is the same at both ends, and cancels.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from helpers.errors import InputError
from meterbook import files
from meterbook._messages import Unread
from meterbook.jobs.balance._description import StorageEntry
from meterbook.jobs.balance._stream import Amount, Totalled
from meterbook.series import duration_text, time_text

_SECOND = np.timedelta64(1, "s")


class Storage:
    """The log of a tank's level, or of the volume in it."""

    def __init__(self, entry: StorageEntry, path: Path) -> None:
        self.entry = entry
        self._si = "m" if entry.area else "m3"
        wanted = files.Column(entry.column, ("m", "m3"), entry.unit)
        self.log = files.read_log(path, {"flow": wanted}, entry)
        if self.log.si["flow"] != self._si:
            remedy = "Leave out area." if entry.area else 'Give the area, as in area = "100 m2".'
            raise InputError(f"the readings are in {self.log.units['flow']}. {remedy}")
        self.notes = [note for note in self.log.notes if not isinstance(note, Unread)]
        self.area, self._w_area = self._read_area()
        known = ~np.isnan(self.log.values["flow"])
        if known.sum() < 2:
            raise InputError("one reading shows no change. Give a log that covers the period.")
        self._times = self.log.times[known]
        self._held = self.area * self.log.values["flow"][known]

    def _read_area(self) -> tuple[float, float]:
        """Return the area in m², or 1 for a log of volumes; and its relative uncertainty."""
        if not self.entry.area:
            return 1.0, 0.0
        area = files.parse_quantity(self.entry.area.value, "m2", where="area")
        if area <= 0:
            raise InputError("area: it must be above 0. Give that of the water's surface.")
        u = files.parse_uncertainty(self.entry.area.u or 0, "m2", where="area.u")
        self.notes.append(f"The area is {area:,.6g} m² at every level, with u from {u.reading}.")
        return area, u.relative + u.absolute / area

    def spans(self) -> list[tuple[np.datetime64, np.datetime64]]:
        return [(self._times[0], self._times[-1])]

    def total(self, edges: Sequence[np.datetime64], zone: str | None) -> Totalled:
        """Return the change from the first edge to the last, and between each two."""
        for edge in (edges[0], edges[-1]):
            self._refuse_if_far(edge, zone)
        whole = self._change(edges[0], edges[-1])
        row = {"change": whole.volume, "u": whole.u, "budget": dict(whole.budget)}
        found = Totalled(whole, [self._change(*ends) for ends in pairwise(edges)], row, self.notes)
        first, last = (self._at(edge)[0] for edge in (edges[0], edges[-1]))
        found.notes.append(f"It holds {first:,.6g} m³ at the start, and {last:,.6g} m³ at the end.")
        found.warnings += self.log.warnings
        lacking = [] if self.entry.random is not None else ["its readings (the key random)"]
        if self.entry.area and self.entry.area.u is None:
            lacking.append('its area (area = { value = "100 m2", u = "1 %" })')
        if lacking:
            found.warnings.append(
                f"No uncertainty is stated for {' or '.join(lacking)}, so u is optimistic."
            )
        return found

    @property
    def _step(self) -> float:
        """The usual time between two readings, in seconds."""
        return float(np.median(np.diff(self._times) / _SECOND))

    def _refuse_if_far(self, time: np.datetime64, zone: str | None) -> None:
        beyond = max(self._times[0] - time, time - self._times[-1]) / _SECOND
        if beyond > self._step:
            raise InputError(
                f"no reading lies within {duration_text(beyond)} of {time_text(time, zone)}, so "
                "what it held then is not known. Give a start and an end within its log."
            )

    def _at(self, time: np.datetime64) -> tuple[float, float]:
        """Return the volume at an instant, and the variance of interpolating it.

        The volume is taken to wander at random, as fast as it does from one reading to the next.
        Its variance at a and b seconds from two readings is then in proportion to a b / (a + b).
        """
        seconds = (self._times - time) / _SECOND
        held = float(np.interp(0, seconds, self._held))
        after = int(np.searchsorted(seconds, 0))
        near = np.abs(seconds[max(after - 1, 0) : after + 1])
        if not near.all():
            return held, 0.0
        per_second = np.sum(np.diff(self._held) ** 2) / (seconds[-1] - seconds[0])
        return held, float(per_second / np.sum(1 / near))

    def _change(self, start: np.datetime64, end: np.datetime64) -> Amount:
        (first, first_variance), (last, last_variance) = self._at(start), self._at(end)
        change = last - first
        reading = files.parse_uncertainty(self.entry.random or 0, self._si, where="random")
        scale = files.parse_uncertainty(self.entry.systematic or 0, self._si, where="systematic")
        ends = (reading.relative * abs(x) + reading.absolute * self.area for x in (first, last))
        budget = {
            "random": math.hypot(*ends),
            "systematic": scale.relative * abs(change),
            "area": self._w_area * abs(change),
            "sampling": math.sqrt(first_variance + last_variance),
        }
        return Amount(change, budget)
