"""The result of a total, and the wording of its summary. Other jobs that total a log use it too."""

import heapq
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from helpers._display import Table, count_text
from helpers.errors import InputError
from helpers.flow.volumes import budget_table, result_text, volume_text
from meterbook.jobs._result import JobResult
from meterbook.series import Period, Total, duration_text, local_index, local_times, time_text

if TYPE_CHECKING:
    import pandas as pd

GAPS_SHOWN = 10
_MOST_OF_PERIOD = 0.5  # with more than this share estimated, the answer opens by saying so
_COLUMNS = ("Volume, m³", "u, m³", "95 % from", "to", "Missing")


@dataclass(frozen=True, kw_only=True)
class TotalResult(JobResult):
    """The volume of a log. ``TotalizeResult`` explains the fields."""

    volume: float
    u: float
    interval: tuple[float, float]
    measured_volume: float
    filled_volume: float
    start: datetime
    end: datetime
    missing_time: float
    readings: int
    gaps: list[dict[str, Any]] = field(repr=False)
    budget: Mapping[str, float]
    periods: list[dict[str, Any]] = field(repr=False)
    suspect: list[dict[str, Any]]

    def _summary(self) -> list[str | Table]:
        skipped = any(gap["treatment"] == "skipped" for gap in self.gaps)
        readings = count_text(self.readings, "reading")
        gaps = count_text(len(self.gaps), "gap") if self.gaps else "no gaps"
        period = f"{period_text(self.start, self.end)}: {readings}, {gaps}."
        label = "Measured volume, without the gaps" if skipped else "Volume"
        answer = [f"{label}: {result_text(self.volume, self.u, self.interval)}"]
        if self.missing_time and not skipped:
            estimated = ("gaps", "drop-outs")
            own = math.hypot(*(u for name, u in self.budget.items() if name not in estimated))
            # Rounded by its own error alone, and never to fewer than three digits.
            measured = volume_text(self.measured_volume, min(own, abs(self.measured_volume) / 10))
            period += f" Measured: {measured} m³. {' '.join(self._estimates())}"
            share = self.missing_time / (self.end - self.start).total_seconds()
            if share > _MOST_OF_PERIOD:
                answer.insert(0, f"Most of the period ({100 * share:.3g} %) is estimated.")
        terms = {name: u for name, u in self.budget.items() if u or name != "gaps"}
        budget = [budget_table(terms, self.volume)] if self.u else []
        tables = [*budget, *self._period_table(), *gap_table(self.gaps)]
        return [" ".join(answer), period, *tables]

    def _estimates(self) -> list[str]:
        """Return a sentence for each way in which volume was estimated."""
        filled = [gap for gap in self.gaps if gap["treatment"] != "known"]
        volume, seconds = (sum(gap[key] for gap in filled) for key in ("volume", "duration"))
        rest = self.filled_volume - volume, self.missing_time - seconds
        parts = {
            "Filled in gaps": (volume, seconds, "gaps"),
            "Estimated in drop-outs of the velocity": (*rest, "drop-outs"),
        }
        return [
            f"{how}: {volume_text(v, min(self.budget[term] or self.u, abs(v)))} m³ in "
            f"{duration_text(time)}."
            for how, (v, time, term) in parts.items()
            if time > 1e-3 and term in self.budget
        ]

    def _period_table(self) -> list[Table]:
        rows = [[row["period"], *_cells(row)] for row in self.periods]
        return [Table(["Period", *_COLUMNS], rows)] if rows else []


def gap_table(gaps: list[dict[str, Any]], *keys: str) -> list[Table]:
    """Return a table of the longest gaps, if there are any. ``keys`` are further columns."""
    longest = heapq.nlargest(GAPS_SHOWN, gaps, key=lambda gap: gap["duration"])
    rows = [
        [
            *(gap[key] for key in keys),
            time_text(gap["start"]),
            duration_text(gap["duration"]),
            "—" if gap["volume"] is None else volume_text(gap["volume"], gap["u"]),
            volume_text(gap["u"], gap["u"]) if gap["u"] else "—",
            gap["treatment"],
        ]
        for gap in sorted(longest, key=lambda gap: gap["start"])
    ]
    heads = [*keys, "Gap from", "Length", "Volume, m³", "u, m³", "Treatment"]
    title = ""
    if len(gaps) > GAPS_SHOWN:
        title = f"The {GAPS_SHOWN} longest of {len(gaps):,} gaps (--json lists them all)"
    return [Table(heads, rows, title)] if gaps else []


def _cells(row: Mapping[str, Any]) -> list[str]:
    volumes = [volume_text(x, row["u"]) for x in (row["volume"], row["u"], *row["interval"])]
    if not row["u"]:
        volumes[1:] = "———"
    return [*volumes, duration_text(row["missing_time"]) if row["missing_time"] else "—"]


def period_text(start: datetime, end: datetime) -> str:
    """Return a period of local time, with its zone if that is known."""
    zone = f" ({start.tzinfo})" if start.tzinfo else ""
    return f"From {time_text(start)} to {time_text(end)}{zone}"


def total_fields(total: Total, timezone: str | None, per: str | None) -> dict[str, Any]:
    """Return the fields of a ``TotalResult``, all but ``notes``, ``warnings`` and ``inputs``."""
    gaps = total.gaps
    columns = (
        local_times(gaps.start, timezone),
        local_times(gaps.end, timezone),
        ((gaps.end - gaps.start) / np.timedelta64(1, "s")).tolist(),
        [None if math.isnan(x) else x for x in gaps.volume.tolist()],
        [None if math.isnan(x) else x for x in gaps.u.tolist()],
        gaps.treatment,
    )
    edges = local_times([*(period.start for period in total.periods), total.end], timezone)
    name = "%Y-%m" if per == "month" else "%Y-%m-%d"
    return {
        **_period_fields(total, *local_times([total.start, total.end], timezone)),
        "gaps": [
            {"start": a, "end": b, "duration": length, "volume": v, "u": u, "treatment": how}
            for a, b, length, v, u, how in zip(*columns, strict=True)
        ],
        "suspect": [
            dict(zip(("start", "end"), local_times([x.start, x.end], timezone), strict=True))
            | {"kind": x.kind, "volume": x.volume}
            for x in total.suspect
        ],
        "periods": [
            {"period": start.strftime(name), **_period_fields(period, start, end)}
            for period, start, end in zip(total.periods, edges, edges[1:], strict=False)
        ],
    }


def _period_fields(period: Period, start: datetime, end: datetime) -> dict[str, Any]:
    keys = "volume u interval measured_volume filled_volume start end missing_time readings budget"
    return {key: getattr(period, key) for key in keys.split()} | {"start": start, "end": end}


@dataclass(frozen=True, kw_only=True)
class TotalizeResult(TotalResult):
    """The volume of one meter's log. Volumes are in m³, durations in seconds, times local.

    Attributes:
        volume: The estimate for the period; with gaps skipped, for its measured part.
        u: Its standard uncertainty: the root sum of squares of the budget.
        interval: Its 95 % interval.
        measured_volume: The part that was measured.
        filled_volume: The part that was estimated in the gaps.
        start: The start of the period.
        end: Its end, which is excluded.
        missing_time: The time within it for which the volume was not measured.
        readings: The number of readings that count.
        gaps: For each gap its ``start``, ``end``, ``duration``, ``volume``, ``u`` (the 95 % limit
            of the fill over 1.96) and ``treatment``: "filled", "bounded" (filled, with too little
            data to learn the error from), "skipped" or "known" (a register counted through it).
        budget: The standard uncertainty from each stated error ("random", "correlated",
            "systematic", "offset", "resolution"), from "sampling" and from "gaps".
        periods: If asked for, each day or month: its name as ``period``, and the keys above
            apart from ``gaps``.
        suspect: For each stretch that screening finds, its ``start``, ``end``, ``kind`` and the
            ``volume`` that its readings give.
        groups: With ``by``, the result for each value of that column, or None for one that cannot
            be totalled. The other attributes are then for the sum of the groups, whose errors are
            taken as independent.
        kind: What the readings are: "rate", "volume" or "register".
        events: The ``time`` and ``event`` of each rollover, reset, backward step, forward jump
            or false reading of a register.
    """

    kind: str
    events: list[dict[str, Any]]
    groups: "Mapping[str, TotalizeResult | None]" = field(repr=False)
    _total: Total | None = field(repr=False, compare=False)
    _timezone: str | None = field(repr=False, compare=False)

    def flow(self) -> "pd.Series":
        """Return the measured flow in m³/s, by the local time from which each value counts."""
        import pandas as pd

        if self._total is None:
            raise InputError("Each group has a flow of its own. Take it from one of the groups.")
        times, flow = self._total.flow()
        return pd.Series(flow, local_index(times, self._timezone), name="flow (m³/s)")

    def _shown(self) -> list[str | Table]:
        """With groups the table is the answer, so it comes before the warnings."""
        blocks = super()._shown()
        if self.groups:
            blocks.insert(1, blocks.pop(1 + len(self.warnings)))
        return blocks

    def _summary(self) -> list[str | Table]:
        if not self.groups:
            return super()._summary()
        rows = [
            [name, *_cells(vars(group)), f"{len(group.suspect) or '—'}"]
            for name, group in self.groups.items()
            if group
        ]
        return [
            f"{len(rows):,} of {count_text(len(self.groups), 'group')} totalled, each on its own. "
            "Their sum, if they are meters whose volumes add up: "
            f"{result_text(self.volume, self.u, self.interval)}",
            Table(["Group", *_COLUMNS, "Suspect"], rows),
            *self._period_table(),
        ]
