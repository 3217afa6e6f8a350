"""A sewer's result, and the wording of its summary."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from helpers._display import Table
from helpers.flow.sections import Section
from meterbook import series
from meterbook.files import Log
from meterbook.jobs.totalize import TotalResult
from meterbook.series import Flags, SewerFlow

_TREATMENTS = {
    "no_depth": ("No depth", "a gap"),
    "impossible_depth": ("Impossible depth", "a gap"),
    "negative_depth": ("Negative depth", "no flow"),
    "dry": ("Dry pipe", "no flow"),
    "velocity_dropout": ("Velocity drop-out", "a gap"),
    "reverse_flow": ("Reverse flow", "negative flow"),
    "standing": ("Standing water", "no flow"),
    "surcharged": ("Surcharged", "a full pipe"),
}

BAND_UNITS = dict.fromkeys(("flow", "u", "low", "high"), "m3/s") | {"depth": "m", "velocity": "m/s"}


@dataclass(frozen=True, kw_only=True)
class SewerResult(TotalResult):
    """The volume of a sewer's log. Volumes are in m³, durations in seconds, and times are local.

    Attributes:
        volume: The estimate for the period, net of reverse flow; with gaps skipped, for its
            measured part.
        u: Its standard uncertainty: the root sum of squares of the budget.
        interval: Its 95 % interval, which is lopsided where the area's curve matters.
        measured_volume: The part for which depth and velocity were read.
        filled_volume: The part that was estimated, in gaps and in drop-outs of the velocity.
        dropout_volume: The drop-outs' part of that.
        reverse_volume: The volume that was measured going backwards, as a positive number.
        start: The start of the period.
        end: Its end, which is excluded.
        missing_time: The time within it that lies in gaps or drop-outs.
        readings: The number of readings that give a flow.
        counts: How many readings have "no_depth"; an "impossible_depth", far below the invert or
            from a sensor that was taken out; a slightly "negative_depth"; a "dry" pipe; a
            "velocity_dropout", of which some may be "stuck_at_zero" or a "stray_velocity";
            "reverse_flow"; "standing"
            water; or a "surcharged" pipe.
        gaps: For each gap its ``start``, ``end``, ``duration``, ``volume``, ``u`` and
            ``treatment``, as for ``totalize``. A drop-out that was estimated is not a gap.
        budget: The standard uncertainty from each stated error, such as "diameter" or
            "depth systematic", and from "sampling", "gaps" and "drop-outs".
        suspect: The stretches that screening finds in the flow, the depth or the velocity, as
            for ``totalize``.
        periods: If asked for, each day or month, as for ``totalize``.
    """

    dropout_volume: float
    reverse_volume: float
    counts: Mapping[str, int]
    _log: Log = field(repr=False, compare=False)
    _flows: SewerFlow = field(repr=False, compare=False)
    _inside: Flags = field(repr=False, compare=False)

    @cached_property
    def band(self) -> pd.DataFrame:
        """The flow of each reading in the period, by local time, with its uncertainty band.

        The columns are ``flow``, its standard uncertainty ``u`` and the ``low`` and ``high`` ends
        of its 95 % interval, in m³/s; the ``depth`` as read, in m; the ``velocity`` as used, in
        m/s; and the ``state``, "ok" or the first key of ``counts`` that applies. A gap has no flow.
        """
        log = self._log
        flows = self._flows
        inside = self._inside
        numbers = (flows.flow, flows.u, *flows.interval, log.values["depth"], flows.velocity)
        states = np.array([*flows.flags, "ok"], dtype=object)
        first = np.argmax([*flows.flags.values(), np.ones(inside.size, bool)], axis=0)
        columns = dict(zip(BAND_UNITS, numbers, strict=True)) | {"state": states[first]}
        index = series.local_index(log.times[inside], log.timezone).rename("time")
        return pd.DataFrame({name: values[inside] for name, values in columns.items()}, index)

    @property
    def section(self) -> Section:
        """The conduit's section, in m."""
        return self._flows._model.section

    @property
    def sediment(self) -> float:
        """The depth of its bed of sediment, in m."""
        return self._flows._model.sediment

    def _summary(self) -> list[str | Table]:
        cells = []
        for key, (what, how) in _TREATMENTS.items():
            if key == "velocity_dropout" and self._flows._estimate:
                how = "estimated from the depth"
            if self.counts[key]:
                cells.append([what, f"{self.counts[key]:,}", how])
        blocks = super()._summary()
        if cells:
            after_budget = 3  # the answer, the period and the budget come first
            blocks.insert(after_budget, Table(["Unusual readings", "Number", "Taken as"], cells))
        return blocks
