"""The period of a balance: the one that is asked for, or the time that all its logs cover."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from helpers._display import listed
from helpers.errors import InputError
from meterbook.jobs._input import parse_period
from meterbook.jobs._result import Remarks
from meterbook.jobs.balance._description import Network
from meterbook.jobs.balance._storage import Storage
from meterbook.jobs.balance._stream import Stream
from meterbook.series import duration_text, time_text

Time = str | date | None


class CommonPeriod:
    """The period, with its ``start`` and ``end`` in UTC, and the ``zone`` of its local days."""

    def __init__(
        self,
        network: Network,
        logs: Mapping[str, Stream | Storage],
        asked: tuple[Time, Time],
        warnings: Remarks,
    ) -> None:
        self._network = network
        self._logs = logs
        self._warnings = warnings
        self.zone = self._timezone(*asked)
        self.start, self.end = self._ends(*asked)

    def _timezone(self, start: Time, end: Time) -> str | None:
        """Return the zone of the period. Clocks of unknown zone are comparable only together."""
        if self._network.timezone or not self._logs:
            return self._network.timezone
        zones = {x.log.timezone: name for name, x in self._logs.items()}
        given = any(time is not None for time in (start, end))
        given |= bool({"start", "end"} & self._network.model_fields_set)
        if len(zones) > 1 and (None in zones or given):
            clocks = ", ".join(f"{name!r}: {zone or 'not known'}" for zone, name in zones.items())
            raise InputError(
                f"the time zones of the logs differ ({clocks}), so their common period is in "
                'doubt. Give the local zone above the first table, as in timezone = "Europe/Rome".'
            )
        return next(iter(zones))

    def _show(self, time: np.datetime64) -> str:
        return time_text(time, self.zone)

    def _ends(self, start: Time, end: Time) -> list[Any]:
        network = self._network
        logs = self._logs
        if not logs and (start is not None or end is not None):
            raise InputError(
                "every volume is stated, so the options start and end cannot change the period. "
                "Leave them out."
            )
        described = parse_period(network.start, network.end, self.zone)
        asked = parse_period(start, end, self.zone)
        period = [old if new is None else new for old, new in zip(described, asked, strict=True)]
        if logs and None in period:
            period = self._overlap(*period)
        first, last = period
        if first is not None and last is not None and first >= last:
            raise InputError(
                f"the period would run from {self._show(first)} to {self._show(last)}. Give an "
                "end that is later than the start, within the time that the logs cover."
            )
        stated = [entry.name for entry in network.meter if entry.volume is not None]
        if logs and stated and period != described:
            self._check_stated(stated, described, period)
        return period

    def _overlap(self, first: Any, last: Any) -> list[Any]:
        """Complete a period from the time that all the logs cover."""
        each = {name: log.spans() for name, log in self._logs.items()}
        spans = {
            name: (max(x[0] for x in own), min(x[1] for x in own)) for name, own in each.items()
        }
        late = max(spans, key=lambda name: spans[name][0])
        early = min(spans, key=lambda name: spans[name][1])
        start, end = spans[late][0], spans[early][1]
        if start >= end:
            raise InputError(
                f"the logs have no time in common: that of {early!r} ends at {self._show(end)}, "
                f"and that of {late!r} begins at {self._show(start)}. Give logs of the same period."
            )
        for name, own in each.items():
            seconds = 0.0
            if first is None:
                seconds += (start - min(low for low, _ in own)) / np.timedelta64(1, "s")
            if last is None:
                seconds += (max(high for _, high in own) - end) / np.timedelta64(1, "s")
            if seconds:
                self._warnings.add(
                    f"{duration_text(seconds)} of the log is left out, since not all the other "
                    "logs cover it. Give start and end to choose the period.",
                    name=name,
                )
        return [start if first is None else first, end if last is None else last]

    def _check_stated(self, names: list[str], described: list[Any], period: list[Any]) -> None:
        shown = " to ".join(map(self._show, period))
        if any(old is not None and old != new for old, new in zip(described, period, strict=True)):
            raise InputError(
                f"the stated volume of {listed(names)} is for the description's own period, and "
                f"cannot be balanced against logs from {shown}. Leave out the options start and "
                "end, or change the period and the volumes in the description."
            )
        self._warnings.add(
            f"The stated volume of {listed(names)} is taken to cover the period of the logs, "
            f"{shown}. If it does not, the balance is wrong. Give start and end in the description."
        )
