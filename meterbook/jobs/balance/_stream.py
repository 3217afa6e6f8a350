"""A stream that has a log: one meter's, or the sum of many columns or accounts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from helpers._display import count_text, listed
from helpers.errors import InputError
from helpers.flow.balance import amount
from meterbook import files
from meterbook._messages import Unread, as_keys
from meterbook.jobs._meter import LoggedMeter, read_meters
from meterbook.jobs._result import Remarks
from meterbook.jobs.balance._description import MeterEntry
from meterbook.jobs.totalize import total_fields
from meterbook.series import Period, Total, duration_text

_MOST_WARNINGS = 5  # of a sum's parts
_MATTERS = 0.3  # a term that is over this fraction of u


@dataclass(frozen=True)
class Amount:
    """A volume over one period, in m³, with the terms of its uncertainty."""

    volume: float
    budget: Mapping[str, float]

    @property
    def u(self) -> float:
        return math.hypot(*self.budget.values())


@dataclass
class Totalled:
    """A stream over the period of a balance.

    Attributes:
        whole: Its volume over the whole period.
        parts: Its volume in each day or month, if those were asked for.
        row: What the result says of it.
    """

    whole: Amount
    parts: list[Amount]
    row: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Stream:
    """The logs of one ``[[meter]]``, by their column or account. One meter's has no label."""

    def __init__(self, entry: MeterEntry, path: Path) -> None:
        self.entry = entry
        self.noun = "account" if entry.by else "column"
        try:
            self.logs = _read(entry, path)
        except InputError as error:
            raise InputError(as_keys(error, has_by=True)) from None
        self.log = next(iter(self.logs.values())).log
        self.edges: list[np.datetime64] = []  # of the days or months, once it is totalled

    def spans(self) -> list[tuple[np.datetime64, np.datetime64]]:
        return [meter.span() for meter in self.logs.values()]

    def total(self, start: Any, end: Any, per: str | None, zone: str | None) -> Totalled:
        options = {"per": per, "timezone": zone} if per else {}
        totals = {}
        for label, meter in self.logs.items():
            try:
                totals[label] = self._unless_skipped(meter.total(start=start, end=end, **options))
            except InputError as error:
                place = f"{self.noun} {label!r}: " if label else ""
                raise InputError(place + as_keys(error)) from None
        each = list(totals.values())
        self.edges = [*(period.start for period in each[0].periods), each[0].end]
        whole = self._added(each)
        parts = [self._added(same) for same in zip(*(x.periods for x in each), strict=True)]
        found = Totalled(whole, parts, _row(totals, whole, zone))
        if "" in totals:
            found.notes += totals[""].notes
            found.warnings += totals[""].warnings
        else:
            found.notes += self._notes_of_sum(totals)
            found.warnings += self._warnings_of_sum(totals)
        if self._is_prorated and whole.budget["sampling"]:
            matters = whole.budget["sampling"] > _MATTERS * whole.u
            (found.warnings if matters else found.notes).append(_prorating(whole, each))
        return found

    def _unless_skipped(self, total: Total) -> Total:
        if self.entry.gaps == "skip" and total.missing_time:
            raise InputError(
                f'gaps = "skip" would leave out {duration_text(total.missing_time)} that the '
                "other meters count, and that water would pass for a loss or a gain. Fill the "
                "gaps, or choose a period without any."
            )
        return total

    @property
    def _is_prorated(self) -> bool:
        """Whether each reading stands for an interval, which the period's ends may cut."""
        return self.entry.averaged or next(iter(self.logs.values())).kind != "rate"

    def _added(self, periods: Sequence[Period]) -> Amount:
        """Add the parts. A shared term adds as it stands, and an independent one in squares."""
        by_demand = ["gaps", "sampling"] if self._is_prorated else ["gaps"]
        budget = {}
        for term in periods[0].budget:
            sizes = [period.budget[term] for period in periods]
            if term in periods[0].shared:
                budget[term] = abs(math.fsum(period.shared[term] for period in periods))
            else:
                budget[term] = math.fsum(sizes) if term in by_demand else math.hypot(*sizes)
        return Amount(math.fsum(period.volume for period in periods), budget)

    def _notes_of_sum(self, totals: Mapping[str, Total]) -> Iterator[str]:
        first, *others = totals.values()
        parts = count_text(len(totals), self.noun)
        yield f"It is the sum of {parts} of {self.log.source}: {listed(totals, most=4)}."
        shared = [*first.shared, "prorating"] if self._is_prorated else [*first.shared]
        yield (
            f"These errors are taken as shared by all its {self.noun}s, so that they do not "
            f"average out: {listed([*shared, 'the filling of gaps'], show=str)}. Any other is "
            "taken as independent."
        )
        yield from (note for note in first.notes if all(note in x.notes for x in others))

    def _warnings_of_sum(self, totals: Mapping[str, Total]) -> list[str]:
        """Return each warning once, and only the first few that single parts draw."""
        common = set.intersection(*(set(total.warnings) for total in totals.values()))
        own = Remarks(self.noun.capitalize())
        for label, total in totals.items():
            own.add(*(as_keys(x) for x in total.warnings if x not in common), name=label)
        first = next(iter(totals.values()))
        texts = list(own)
        if rest := texts[_MOST_WARNINGS:]:
            texts[_MOST_WARNINGS:] = [
                f"Its {self.noun}s draw {count_text(len(rest), 'more warning')}. To see those of "
                "one, give it to meterbook totalize."
            ]
        return [*(x for x in first.warnings if x in common), *texts]


def _read(entry: MeterEntry, path: Path) -> dict[str, LoggedMeter]:
    columns = _columns(entry, path)
    if columns is None:
        meters = read_meters(path, entry, entry.by)
        if refused := [(label, x) for label, x in meters.items() if isinstance(x, InputError)]:
            label, error = refused[0]
            raise InputError((f"account {label!r}: " if label else "") + error.args[0])
        if entry.by and "" in meters:
            raise InputError(f"some rows have nothing in {entry.by!r}. Give each its account.")
        return {label: x for label, x in meters.items() if isinstance(x, LoggedMeter)}
    if entry.by:
        raise InputError("by sums the accounts of one column. Give one column, or leave out by.")
    wanted = {name: files.Column(name, ("m3/s", "m3"), entry.unit) for name in columns}
    log = files.read_log(path, wanted, entry)
    meters_of = {name: LoggedMeter(_one_column(log, name), entry) for name in columns}
    if len({meter.kind for meter in meters_of.values()}) > 1:
        raise InputError("some columns are rates and some are volumes. Make two meters of them.")
    return meters_of


def _columns(entry: MeterEntry, path: Path) -> list[str] | None:
    """Return the columns that a list or a pattern stands for; or None, if it is one column."""
    if isinstance(entry.column, tuple):
        names = entry.column
    elif entry.column and files.is_pattern(entry.column):
        names = (entry.column,)
    else:
        return None
    found = [x for name in names for x in files.columns_like(name, path, entry)]
    if twice := [name for name in found if found.count(name) > 1]:
        raise InputError(f"the column {twice[0]!r} is named twice. Name each once.")
    return found


def _one_column(log: files.Log, name: str) -> files.Log:
    keys = ("values", "names", "units", "si", "scales")
    own: dict[str, Any] = {key: {"flow": getattr(log, key)[name]} for key in keys}
    # The first notes count the readings, one for each column.
    notes = [note for note in log.notes[len(log.values) :] if not isinstance(note, Unread)]
    return replace(log, **own, notes=tuple(notes))


def _row(totals: Mapping[str, Total], whole: Amount, zone: str | None) -> dict[str, Any]:
    """Return what the result says of a stream. For a sum, a gap or a suspect names its ``part``."""
    fields = {
        label: total_fields(replace(x, periods=()), zone, None) for label, x in totals.items()
    }
    row: dict[str, Any] = {"volume": whole.volume, "u": whole.u, "budget": dict(whole.budget)}
    for key in ("measured_volume", "filled_volume", "missing_time", "readings"):
        row[key] = sum(own[key] for own in fields.values())
    for key in ("gaps", "suspect"):
        row[key] = [
            item | {"part": label} if label else item
            for label, own in fields.items()
            for item in own[key]
        ]
    if "" not in totals:
        row["parts"] = {label: {"volume": x.volume, "u": x.u} for label, x in totals.items()}
    return row


def _prorating(whole: Amount, totals: Sequence[Total]) -> str:
    """Say that readings were shared out by time, and what that costs."""
    cost = whole.budget["sampling"]
    rest = math.hypot(*(u for term, u in whole.budget.items() if term != "sampling"))
    text = (
        "Its readings do not fall on the period's ends, so they are prorated by time. That adds "
        f"{amount(cost, cost)} m³ to u, against {amount(rest, rest)} m³ from all else."
    )
    if len(totals) > 1:
        apart = math.hypot(*(total.budget["sampling"] for total in totals))
        text += f" If their demands changed independently it would add {amount(apart, apart)} m³."
    return f"{text} A longer period, or one that ends at readings, costs less."
