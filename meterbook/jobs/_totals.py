"""The result of a job that totals a log."""

import heapq
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from helpers._display import Table, count_text
from helpers.flow.volumes import budget_table, result_text, volume_text
from meterbook.jobs._result import JobResult
from meterbook.series import Period, Total, duration_text

if TYPE_CHECKING:
    import pandas as pd

GAPS_SHOWN = 10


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

    def _summary(self) -> list[str | Table]:
        skipped = any(gap["treatment"] == "skipped" for gap in self.gaps)
        period = (
            f"From {time_text(self.start)} to {time_text(self.end)}"
            f"{f' ({self.start.tzinfo})' if self.start.tzinfo else ''}: "
            f"{count_text(self.readings, 'reading')}, "
            f"{count_text(len(self.gaps), 'gap') if self.gaps else 'no gaps'}."
        )
        if self.missing_time and not skipped:
            u_fill = math.hypot(self.budget["gaps"], self.budget.get("drop-outs", 0.0))
            period += (
                f" Measured: {volume_text(self.measured_volume, self.u)} m³. Filled: "
                f"{volume_text(self.filled_volume, u_fill or self.u)} m³ "
                f"in {duration_text(self.missing_time)}."
            )
        return [
            f"{'Measured volume, without the gaps' if skipped else 'Volume'}: "
            f"{result_text(self.volume, self.u, self.interval)}",
            period,
            budget_table(
                {name: u for name, u in self.budget.items() if u or name != "gaps"}, self.volume
            ),
            *([self._period_table()] if self.periods else []),
            *([self._gap_table()] if self.gaps else []),
        ]

    def _period_table(self) -> Table:
        rows = [
            [
                row["period"],
                *(volume_text(x, row["u"]) for x in (row["volume"], row["u"], *row["interval"])),
                duration_text(row["missing_time"]) if row["missing_time"] else "—",
            ]
            for row in self.periods
        ]
        return Table(["Period", "Volume, m³", "u, m³", "95 % from", "to", "Missing"], rows)

    def _gap_table(self) -> Table:
        longest = heapq.nlargest(GAPS_SHOWN, self.gaps, key=lambda gap: gap["duration"])
        rows = [
            [
                time_text(gap["start"]),
                duration_text(gap["duration"]),
                "—" if gap["volume"] is None else volume_text(gap["volume"], gap["u"]),
                volume_text(gap["u"], gap["u"]) if gap["u"] else "—",
                gap["treatment"],
            ]
            for gap in sorted(longest, key=lambda gap: gap["start"])
        ]
        title = ""
        if len(self.gaps) > GAPS_SHOWN:
            title = f"The {GAPS_SHOWN} longest of {len(self.gaps):,} gaps (--json lists them all)"
        return Table(["Gap from", "Length", "Volume, m³", "u, m³", "Treatment"], rows, title)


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
        "periods": [
            {"period": start.strftime(name), **_period_fields(period, start, end)}
            for period, start, end in zip(total.periods, edges, edges[1:], strict=False)
        ],
    }


def _period_fields(period: Period, start: datetime, end: datetime) -> dict[str, Any]:
    return {
        "volume": period.volume,
        "u": period.u,
        "interval": period.interval,
        "measured_volume": period.measured_volume,
        "filled_volume": period.filled_volume,
        "start": start,
        "end": end,
        "missing_time": period.missing_time,
        "readings": period.readings,
        "budget": dict(period.budget),
    }


def local_index(times: Any, timezone: str | None) -> "pd.DatetimeIndex":
    """Return instants in UTC as local times. Without a zone they are clock times already."""
    import pandas as pd

    index = pd.DatetimeIndex(np.asarray(times, dtype="datetime64[us]"))
    return index.tz_localize("UTC").tz_convert(timezone) if timezone else index


def local_times(times: Any, timezone: str | None) -> list[datetime]:
    """As ``local_index``, but a list."""
    if timezone in (None, "UTC"):
        clock = np.asarray(times, dtype="datetime64[us]").tolist()
        return [time.replace(tzinfo=UTC) for time in clock] if timezone else clock
    return list(local_index(times, timezone).to_pydatetime())


def time_text(time: datetime) -> str:
    """Return a local time, with its seconds if it has any."""
    return f"{time:%Y-%m-%d %H:%M:%S}".removesuffix(":00")
