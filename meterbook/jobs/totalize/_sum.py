"""The sum of a log's groups, each of which was totalled on its own."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

from helpers.flow.volumes import combine, volume_text
from meterbook.jobs.totalize._summary import TotalizeResult

_NOTICEABLE = 1.05  # alike systematic errors draw a warning if they would raise u by this factor


def added_up(
    groups: dict[str, TotalizeResult | None], warnings: tuple[str, ...], notes: tuple[str, ...]
) -> TotalizeResult:
    """Return the sum of the groups that could be totalled, with their errors independent."""
    good = {name: group for name, group in groups.items() if group}
    periods = defaultdict(list)
    for group in good.values():
        for row in group.periods:
            periods[row["period"]].append(row)
    whole = _sum([vars(group) for group in good.values()])
    shared = sum(group.budget.get("systematic", 0.0) for group in good.values())
    alike = math.hypot(shared, *(u for name, u in whole["budget"].items() if name != "systematic"))
    if alike > _NOTICEABLE * whole["u"]:
        warnings += (
            "The sum takes the meters' systematic errors as independent. If they are alike, as "
            f"after one calibration, its u is {volume_text(alike, alike)} m³.",
        )
    lists: dict[str, Any] = {
        key: [row | {"group": name} for name, x in good.items() for row in getattr(x, key)]
        for key in ("gaps", "suspect", "events")
    }
    return replace(
        next(iter(good.values())),
        **whole,
        **lists,
        periods=[{"period": name, **_sum(periods[name])} for name in sorted(periods)],
        groups=groups,
        warnings=warnings,
        notes=notes,
        _total=None,
    )


def _sum(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """Add up the totals of independent meters."""
    names = dict.fromkeys(name for part in parts for name in part["budget"])
    budget = {name: math.hypot(*(x["budget"].get(name, 0.0) for x in parts)) for name in names}
    added = ("measured_volume", "filled_volume", "missing_time", "readings")
    whole = combine(sum(x["volume"] for x in parts), budget)
    # No lower than the groups' own lower ends, which keep to what was measured.
    low = max(whole["interval"][0], sum(x["interval"][0] for x in parts))
    return whole | {
        "interval": (low, whole["interval"][1]),
        **{key: sum(x[key] for x in parts) for key in added},
        "start": min(x["start"] for x in parts),
        "end": max(x["end"] for x in parts),
    }
