"""A meter's errors, and what each contributes to a total."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from helpers.errors import InputError
from meterbook.series._chain import chain_variance
from meterbook.series._clock import Floats, blocks, shifted
from meterbook.series._record import Record

SHARED = math.inf


@dataclass(frozen=True)
class ErrorTerm:
    """One source of error in the readings, as a standard uncertainty.

    The errors of readings at times tᵢ and tⱼ have the correlation exp(−|tᵢ − tⱼ|/τ). With eᵢ the
    size of the error and Δtᵢ the time for which reading i counts, the term adds
    Σᵢ Σⱼ eᵢ Δtᵢ eⱼ Δtⱼ rᵢⱼ to the variance of a total (JCGM 100, 5.2.2).

    Attributes:
        name: Its row in the budget.
        relative: As a fraction of the flow. It changes sign with the flow, as a scale error does.
        absolute: In m³/s: one number, or a signed number for each reading.
        volume: In m³, for each volume that is read or each reading of a register. A register's
            cancel from one step to the next, leaving those at the two ends.
        correlation_time: τ in seconds: 0 for independent errors, ``SHARED`` (infinite) for one
            error that all readings share. Unless it is 0, the error extends over filled gaps.

    >>> ErrorTerm("systematic", relative=0.01, correlation_time=SHARED).correlation_time
    inf
    """

    name: str
    _: KW_ONLY
    relative: float = 0.0
    absolute: ArrayLike = 0.0
    volume: float = 0.0
    correlation_time: float = 0.0

    def __post_init__(self) -> None:
        sizes = {"relative": self.relative, "volume": self.volume}
        if np.ndim(self.absolute) == 0:
            sizes["absolute"] = self.absolute  # type: ignore[assignment]
        for key, size in sizes.items():
            if not 0 <= size < math.inf:
                raise InputError(
                    f"Error {self.name!r}: {key} is {size}. Give a finite standard uncertainty "
                    "of 0 or more."
                )
        if not self.correlation_time >= 0:
            raise InputError(
                f"Error {self.name!r}: correlation_time is {self.correlation_time}. "
                "Give 0 or more seconds."
            )


@dataclass(frozen=True)
class Filled:
    """The filled parts of a period: their middles and lengths in s, and their volumes in m³."""

    middle: Floats
    seconds: Floats
    volume: Floats


class BoundTerm:
    """An error term laid over the stretches of one record."""

    def __init__(self, term: ErrorTerm, record: Record, count: int, register: bool) -> None:
        self.term, self.record = term, record
        self.read_off = term.volume if register else 0.0
        absolute = np.asarray(term.absolute, dtype=float)
        if absolute.ndim:
            if absolute.shape != (count,) or not np.isfinite(absolute[record.rows]).all():
                raise InputError(
                    f"Error {term.name!r}: absolute needs a finite number for each of the "
                    f"{count:,} readings, apart from the missing ones."
                )
            absolute = absolute[record.rows]
        if term.volume and not register:
            absolute = absolute + term.volume / record.length
        self.absolute = absolute
        if absolute.ndim and term.correlation_time > 0:
            # In a gap, what goes with the flow follows the fill, and the rest follows the flanks.
            centred = record.value - record.value.mean()
            spread = float(centred @ centred)
            steady = np.ptp(record.value) <= 1e-9 * np.abs(record.value).max()
            self.slope = 0.0 if steady else float(centred @ absolute) / spread
            self.rest = np.append(0.0, np.cumsum(absolute - self.slope * record.value))

    def sizes(self, part: slice) -> Floats:
        """Return the signed size of the error of each reading, in m³/s."""
        absolute = self.absolute[part] if self.absolute.ndim else self.absolute
        return self.term.relative * self.record.value[part] + absolute

    def contribution(self, part: slice, seconds: Floats, filled: Filled) -> float:
        """Return the standard uncertainty in m³ that the term gives. A shared term's is signed."""
        tau = self.term.correlation_time
        pieces = (self.sizes(shifted(x, part.start)) * seconds[x] for x in blocks(len(seconds)))
        if tau == SHARED:
            return float(sum(piece.sum() for piece in pieces) + self._over_gaps(filled).sum())
        ends = self._read_off(part, seconds) if self.read_off else 0.0
        if tau == 0:
            return math.sqrt(sum(piece @ piece for piece in pieces) + ends)
        errors, times = self.sizes(part) * seconds, self.record.start[part]
        if len(filled.middle):
            # A gap enters as one reading, scaled down by how far the error averages out within it.
            x = np.maximum(filled.seconds / tau, 1e-6)
            within = np.sqrt(2 * (x + np.expm1(-x))) / x
            middle = filled.middle - self.record.steps.usual / 2
            where = times.searchsorted(middle)
            errors = np.insert(errors, where, self._over_gaps(filled) * within)
            times = np.insert(times, where, middle)
        return math.sqrt(chain_variance(errors, np.exp(-np.abs(np.diff(times)) / tau)) + ends)

    def _over_gaps(self, filled: Filled) -> Floats:
        if self.absolute.ndim == 0:
            return self.term.relative * filled.volume + self.absolute * filled.seconds
        row = self.record.start.searchsorted(filled.middle)
        reach = np.ceil(filled.seconds / self.record.steps.usual).astype(np.intp)
        low, high = np.maximum(row - reach, 0), np.minimum(row + reach, len(self.absolute))
        rest = (self.rest[high] - self.rest[low]) / (high - low)
        return (self.term.relative + self.slope) * filled.volume + rest * filled.seconds

    def _read_off(self, part: slice, seconds: Floats) -> float:
        """Return the variance from reading a register: each reading ends a step and starts one."""
        share = seconds / self.record.length[part]
        cancelled = (share[:-1] * share[1:]) @ self.record.joined[part][:-1]
        return max(2 * self.read_off**2 * float(share @ share - cancelled), 0.0)
