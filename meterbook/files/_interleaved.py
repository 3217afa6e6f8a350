"""Whether the labels in a column tell several series apart.

They do if the rows under them run side by side in time, each at its own pace or level. The shares
and ratios below are rules of thumb, tried on the tables in the tests.
"""

import re
from functools import cached_property

import numpy as np

from meterbook.files._columns import Heading
from meterbook.files._labels import SOURCE
from meterbook.files._words import fold
from meterbook.files._zones import DAY, WEEK, clocks_may_go_back

_REMARK = re.compile(r"quali|stat(e|us)|flag|remark|comment|note|mode\b|event|alarm|running|tarif")
_STATE = re.compile(
    r"|ok|good|bad|(in)?valid|on|off|open|closed|true|false|yes|no|actual|estimated|provisional"
    r"|approved|revised|corrected"
)


def tells_apart(
    heading: Heading, labels: list[str], codes: np.ndarray, times: np.ndarray, values: np.ndarray
) -> float:
    """Return how well a column tells series apart, or 0 if it does not."""
    named = np.array([not _STATE.fullmatch(fold(label)) for label in labels])
    if named.sum() < 2 or len(times) < 1.5 * named.sum():
        return 0.0
    rows = _Labelled(heading, named, codes, times, values)
    if rows.share_instants():
        return float(1 + rows.shared * (1.1 - rows.breaks.sum() / max(rows.pairs.sum(), 1)))
    if not rows.alternate():
        return 0.0
    if rows.keep_their_own_pace() or rows.are_called_sources():
        return 1.0
    if not rows.is_remark and (rows.are_registers() or rows.report_irregularly()):
        return 0.5
    return 0.0


class _Labelled:
    """Rows seen as one series and as a series for each label, and rules that compare the two.

    ``named`` says which labels could name a meter, rather than a state such as "ok".
    """

    def __init__(
        self,
        heading: Heading,
        named: np.ndarray,
        codes: np.ndarray,
        times: np.ndarray,
        values: np.ndarray,
    ) -> None:
        self.heading = heading
        self.named = named
        self.count = int(named.sum())
        self.is_remark = bool(_REMARK.search(heading.words))
        self.stacked = np.count_nonzero(np.diff(codes)) < len(named)  # one block for each label

        # All rows in order of time.
        order = np.argsort(times, kind="stable")
        codes = codes[order]
        times = times[order]
        values = values[order]
        self.times = times
        self.values = values
        self.switches = np.diff(codes) != 0
        self.jumps = np.diff(values)
        self.tied = np.diff(times) == 0
        self.instants = times[np.append(True, ~self.tied)]

        # Each label's own rows in order of time, one for each instant.
        order = np.argsort(codes, kind="stable")
        order = order[np.append(True, (np.diff(codes[order]) != 0) | (np.diff(times[order]) != 0))]
        self.own = codes[order]
        self.steps = np.diff(times[order])
        self.changes = np.diff(values[order])
        self.within = self.own[1:] == self.own[:-1]  # which steps stay under one label
        self.shared = len(order) - len(self.instants)

        # For each label: its pairs of successive steps, and how many of them break its pace.
        paired = self.within[1:] & self.within[:-1]
        self.pairs = np.bincount(self.own[2:], paired, len(named))
        self.breaks = np.bincount(self.own[2:], paired & _uneven(self.steps), len(named))
        self.regular = named & (self.breaks < 0.5 * self.pairs)

    @cached_property
    def varying(self) -> np.ndarray:
        """Which labels have readings that vary. Any other is a state, such as "idle"."""
        moves = self.within & (np.abs(self.changes) > 0)
        return self.named & (np.bincount(self.own[1:], moves, len(self.named)) > 0)

    @cached_property
    def uneven_together(self) -> np.ndarray:
        """Which steps break the pace, if all the rows are one series."""
        return _uneven(np.diff(self.instants))

    @cached_property
    def have_own_levels(self) -> bool:
        """Whether the readings change far less under a label than from one row to the next."""
        apart = np.nansum(np.abs(self.changes[self.within]))
        return bool(3 * apart < np.nansum(np.abs(self.jumps)))

    def share_instants(self) -> bool:
        """For meters that are polled together: labels have different readings at one instant."""
        not_copies = (self.jumps != 0) | (self.values[1:] == 0)
        clash = self.switches & self.tied & not_copies
        if 2 * clash.sum() <= self.shared:
            return False
        if self.shared > max(1, 0.3 * len(self.instants)):
            return True
        # Meters with different steps meet only now and then.
        unexplained = clash & ~clocks_may_go_back(self.times[1:])
        return bool(unexplained.sum() > 2 and self.regular.sum() > 1 and not self.is_remark)

    def alternate(self) -> bool:
        """Whether the labels come and go, as they do not when one meter replaces another."""
        often = self.switches.sum() > len(self.named) + 1
        return bool(often and len(self.instants) >= 3 * self.count)

    def keep_their_own_pace(self) -> bool:
        """For meters that are polled in turn, or whose steps are even only when taken apart."""
        if (self.regular & self.varying).sum() < 2:
            return False
        step = np.median(self.steps[self.within])
        # Such as the number of a packet. Turns that take a day or more are those of shifts.
        is_counter = self.heading.holds == "number" and self.count > 3 and not self.have_own_levels
        if self.switches.mean() > 0.8 and step < 0.9 * DAY and not is_counter:
            return True
        # Under the names of weekdays the step is a week, and weekends break two steps in five.
        weekends = 0.45 * len(self.uneven_together) if step > WEEK - DAY else 0
        return bool(self.uneven_together.sum() > 3 * self.breaks.sum() + 2 + weekends)

    def are_called_sources(self) -> bool:
        """For a column with a name such as "Meter ID"."""
        return bool(SOURCE.fullmatch(self.heading.words) and self.switches.sum() > 2 * self.count)

    def are_registers(self) -> bool:
        """For a round of meter reads: each label's readings rise, but together they often fall."""
        changes = self.changes[self.within]
        rising = np.mean(changes > 0) > 0.3 and np.mean(changes < 0) < 0.02
        return bool(rising and np.mean(self.jumps < 0) > 0.1)

    def report_irregularly(self) -> bool:
        """For meters that report on change: in blocks, at their own levels, or very many."""
        if self.uneven_together.mean() <= 0.5 or self.varying.sum() <= 0.8 * self.count:
            return False
        more_than_months = self.heading.holds == "text" and self.count > 12
        many = more_than_months and self.switches.mean() > 0.8
        return bool(self.stacked or self.have_own_levels or many)


def _uneven(steps: np.ndarray) -> np.ndarray:
    """Return which steps differ from the one before by more than a fifth."""
    return np.asarray(np.abs(np.diff(steps)) > 0.2 * np.abs(steps[1:]))
