"""A sewer's flow from its depth and velocity: each reading's band, and the volume of them all."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from helpers._display import Displayable, Table
from helpers.errors import InputError, suggest, unmasked
from helpers.flow.sections import Floats, Section
from helpers.uncertainty import K95
from meterbook.series._clock import Flags, Indices
from meterbook.series._dropouts import (
    FEWEST,
    Estimate,
    estimate,
    strays,
    stretches,
    stuck_at_zero,
    ticks,
)
from meterbook.series._record import check_choice
from meterbook.series._terms import SHARED, ErrorTerm, check_error, one_way
from meterbook.series._total import Period, Total, total_flow

# The outer nodes of three-point Gauss–Hermite quadrature, in standard deviations. The chord
# between them is the straight line that best fits a curve over a normal error.
_NODE = math.sqrt(3)
_LOOSEST = 0.25  # the largest relative uncertainty of a dimension that a normal error can describe

_NOTICEABLE = 0.32  # a term of 0.32 u, added in squares, raises u by 5 %
_LOPSIDED = 1.5  # the ratio of an interval's two arms beyond which u is only a rough guide
_NO_READING = 1e30  # a number beyond this is a logger's code
_DUST = 1e-12  # a term below this fraction of u is the arithmetic's own rounding

_Period = TypeVar("_Period", bound=Period)

# A depth is a fault, not a dry pipe seen by an imperfect sensor, when it lies further below the
# invert than both this fraction of the height and this many of its standard uncertainties.
_FAULT_HEIGHTS = 0.1
_FAULT_US = 5
# A sensor was taken out when its depth leaps from a part-filled pipe to over this many heights, and
# its velocity stops. A real surcharge builds up, or keeps moving. Our own choice.
_OUT_HEIGHTS = 4


@dataclass(frozen=True)
class SiteError:
    """One source of error at a sewer site, as the standard uncertainty of a normal distribution.

    Attributes:
        name: Its row in the budget.
        of: What it is an error of: "depth", "velocity", "sediment", or a dimension of the section
            ("diameter", "width" or "height").
        absolute: Its size in m, or in m/s for the velocity.
        relative: Its size as a fraction of that quantity; for a depth found from the crown, of the
            distance down to the surface. With ``absolute`` it makes one error of their sum.
        correlation_time: In seconds. By default all readings share the error; 0 makes it
            independent between them.

    >>> SiteError("waves", "depth", absolute=0.005, correlation_time=0).shared
    False
    """

    name: str
    of: str
    _: KW_ONLY
    absolute: float = 0.0
    relative: float = 0.0
    correlation_time: float = SHARED

    def __post_init__(self) -> None:
        sizes = {"absolute": self.absolute, "relative": self.relative}
        check_error(self.name, self.correlation_time, **sizes)

    @property
    def shared(self) -> bool:
        """Whether all readings have the same error."""
        return self.correlation_time == SHARED

    def _size(self, of: Any) -> Any:
        """Return the signed error of a quantity. Its two parts add, in reverse flow too."""
        turns = self.relative and self.of == "velocity"
        absolute = np.copysign(self.absolute, of) if turns else self.absolute
        return self.relative * of + absolute


@dataclass(frozen=True)
class Model:
    """Readings in m and m/s, with the site that turns them into flows."""

    section: Section
    depth: Floats
    velocity: Floats
    sediment: float
    errors: tuple[SiteError, ...]
    from_crown: bool

    def check(self) -> None:
        """Refuse a bed or an error that does not suit the section."""
        dimensions = self.section._dimensions()
        if any(np.ndim(length) for length in dimensions.values()):
            raise InputError("Give one number for each dimension of the section, not an array.")
        if not 0 <= self.sediment < self.section.height:
            raise InputError(
                f"The sediment is {self.sediment:g} m deep in a section {self.section.height:g} m "
                "high. Give a depth of 0 or more that leaves room for water."
            )
        names = [error.name for error in self.errors] + ["drop-outs", "sampling", "gaps"]
        if len(set(names)) < len(names):
            raise InputError("Give each error its own name, other than drop-outs, sampling, gaps.")
        known = ["depth", "velocity", "sediment", *dimensions]
        for error in self.errors:
            if error.of not in known:
                hint = suggest(error.of, known)
                raise InputError(f"Error {error.name!r}: this site has no {error.of!r}. {hint}")
            if error.of in ("depth", "sediment") and error.absolute > self.section.height / 2:
                raise InputError(
                    f"Error {error.name!r} is {error.absolute:g} m, more than half of the "
                    f"section's height of {self.section.height:g} m. Check both units."
                )
        for name, length in dimensions.items():
            u = math.hypot(*(e.absolute + e.relative * length for e in self.errors if e.of == name))
            if u > _LOOSEST * length:
                raise InputError(
                    f"The {name} of {length:g} m has an uncertainty of {u:g} m, more than a "
                    "quarter of itself. Check both units, or survey the section."
                )

    def area(self, amounts: Mapping[str, Any]) -> Floats:
        """Return the wetted areas, in m², with each named error at so many of its u."""
        section = self.section
        depth = self.depth
        resized = {
            name: length + self._shift(name, length, amounts)
            for name, length in section._dimensions().items()
        }
        section = section._resized(resized)
        if self.from_crown:
            distance = np.maximum(self.section.height - depth, 0.0)
            depth = depth + (section.height - self.section.height)
            depth = depth - self._shift("depth", distance, amounts)
        else:
            depth = depth + self._shift("depth", depth, amounts)
        bed = self.sediment + self._shift("sediment", self.sediment, amounts)
        return section.area(depth, sediment=bed)

    def speed(self, amounts: Mapping[str, Any]) -> Floats:
        """Return the velocities, in m/s, with each named error at so many of its u."""
        return self.velocity + self._shift("velocity", self.velocity, amounts)

    def effects(self, area: Floats) -> tuple[dict[str, Floats], Floats]:
        """Return the signed change of each flow for one u of each error, and the bias of noise.

        A chord stands in for the derivative, which is zero in a dry or a full pipe although an
        error of depth may matter there. The bias is what noise in the depth adds to a flow on
        average, because the area is curved.
        """
        effects = {}
        bias = np.zeros(area.shape)
        for error in self.errors:
            if error.of == "velocity":
                effects[error.name] = area * self._shift(error.of, self.velocity, {error.name: 1})
                continue
            above, below = (self.area({error.name: z}) for z in (_NODE, -_NODE))
            effects[error.name] = self.velocity * (above - below) / (2 * _NODE)
            if not error.shared:
                bias += self.velocity * (above + below - 2 * area) / 6
        return effects, bias

    def _shift(self, of: str, size: Any, amounts: Mapping[str, Any]) -> Any:
        errors = (error for error in self.errors if error.of == of and error.name in amounts)
        return sum(amounts[error.name] * error._size(size) for error in errors)


@dataclass(frozen=True, eq=False)
class SewerFlow(Displayable):
    """The result of ``sewer_flow``. Each array has one entry a reading, NaN where there is no flow.

    Attributes:
        flow: Q = v A(h), in m³/s.
        velocity: The velocity that was used, in m/s: as read, or estimated in a drop-out.
        budget: For each error, the signed change of the flow, in m³/s, when the error is one
            standard uncertainty; and under "drop-outs", the uncertainty of an estimated flow.
        flags: Which readings have "no_depth"; an "impossible_depth", far below the invert or
            from a sensor that was taken out; a slightly "negative_depth"; a "dry" pipe; a
            "velocity_dropout", of which some may be "stuck_at_zero" or a "stray_velocity" amid
            those; "reverse_flow"; "standing" water; or a "surcharged" pipe.
    """

    flow: Floats
    velocity: Floats
    budget: Mapping[str, Floats]
    flags: Mapping[str, Flags]
    _model: Model = field(repr=False)
    _area: Floats = field(repr=False)
    _bias: Floats = field(repr=False)
    _estimate: Estimate | None = field(repr=False)

    @cached_property
    def u(self) -> Floats:
        """The standard uncertainty of each flow, in m³/s."""
        return np.sqrt(sum((effect**2 for effect in self.budget.values()), 0 * self.flow**2))

    @cached_property
    def interval(self) -> tuple[Floats, Floats]:
        """The lower and upper ends of each flow's 95 % interval, in m³/s.

        An end is the model itself with each error at ±1.96 cᵢuᵢ/u of its standard uncertainty: the
        likeliest way to reach that end. So the band is lopsided where the area is curved.
        """
        ends = []
        for k in (-K95, K95):
            scale = k / np.where(self.u > 0, self.u, np.inf)
            amounts = {name: np.nan_to_num(scale * c) for name, c in self.budget.items()}
            speed = self._model.speed(amounts)
            if self._estimate:
                speed = speed + amounts["drop-outs"] * self._estimate.u
            ends.append(speed * self._model.area(amounts))
        return np.minimum(ends[0], self.flow), np.maximum(ends[1], self.flow)

    def total(self, times: ArrayLike, *, gaps: str = "fill", **options: Any) -> Total:
        """Total the flows with ``total_flow``, each error keeping its sign from reading to reading.

        A shared error x adds (Σ Δtᵢ ∂Qᵢ/∂x)² u²(x) to the variance (JCGM 100, 5.2.2). The ends of
        the interval go through the area itself, as those of ``interval`` do. Flows estimated in
        drop-outs count as filled, not measured, and are gaps unless ``gaps`` is "fill".

        Args:
            times: The instants of the readings, as ascending ``datetime64`` in UTC. If they are
                unevenly spaced and there are drop-outs, ``sewer_flow`` needs them too.
            gaps: "fill", "skip" or "refuse".
            **options: Those of ``total_flow`` for rates, such as ``start``, ``end`` and ``per``.

        >>> from helpers.flow.sections import Box
        >>> hours = np.arange("2024-01-01T00", "2024-01-02T00", dtype="datetime64[h]")
        >>> offset = SiteError("offset", "depth", absolute=0.01)
        >>> total = sewer_flow(Box(1, 1), np.full(24, 0.5), 1.0, [offset]).total(hours)
        >>> round(total.volume), round(total.u)
        (43200, 864)
        """
        flow = self.flow
        if gaps != "fill":
            flow = np.where(self.flags["velocity_dropout"], np.nan, flow)
        terms = [
            ErrorTerm(e.name, absolute=self.budget[e.name], correlation_time=e.correlation_time)
            for e in self._model.errors
        ]
        options.setdefault("silence", "gap")
        linear = total_flow(times, flow, terms, gaps=gaps, from_first_row=True, **options)
        found = self._estimate if gaps == "fill" else None
        if found and not np.array_equal(_clock(times, flow.size), found.clock):
            raise InputError(
                "The drop-outs were estimated for readings at other intervals than these. "
                "Give sewer_flow the same times."
            )
        return self._completed(linear)

    def _completed(self, linear: Total) -> Total:
        total = self._complete(linear)
        other = linear.without_suspect
        if other is not None:
            other = self._completed(other)
        return replace(
            total,
            without_suspect=other,
            periods=tuple(map(self._complete, linear.periods)),
            warnings=(*total.warnings, *self._warnings(total)),
        )

    def _complete(self, period: _Period) -> _Period:
        """Add the drop-outs to a period's budget, and bend its interval to the area's curve."""
        rows, seconds = period.weights()
        lost = self.flags["velocity_dropout"][rows]
        estimated = float(seconds[lost] @ self.flow[rows[lost]])
        u_lost = 0.0
        if self._estimate and lost.any():
            u_lost = self._estimate.uncertainty(rows[lost], (seconds * self._area[rows])[lost])
        budget = {**period.budget, "drop-outs": u_lost}
        u = math.hypot(*budget.values())

        model = replace(self._model, depth=self._model.depth[rows], velocity=self.velocity[rows])
        ends = []
        covered = float(seconds.sum())
        with_gaps = 1 + period.missing_time / covered if covered and period.filled_volume else 1
        for k in (-K95, K95):
            amounts = {name: k * c / u for name, c in period.shared.items() if c}
            straight = self.flow[rows] + sum(z * self.budget[n][rows] for n, z in amounts.items())
            curve = float(seconds @ (model.speed(amounts) * model.area(amounts) - straight))
            ends.append(period.volume + k * u + with_gaps * curve)
        interval = min(ends[0], period.volume), max(ends[1], period.volume)
        if period.missing_time or lost.any():
            read = np.where(lost, 0.0, seconds)
            shared = (float(read @ self.budget[name][rows]) for name in period.shared)
            rest = (x for name, x in period.budget.items() if name not in (*period.shared, "gaps"))
            own = math.hypot(*shared, *rest)
            extremes = np.array([np.nanmin(self.flow), np.nanmax(self.flow)])
            interval = one_way(interval, period.measured_volume - estimated, own, extremes)
        return replace(
            period,
            u=u,
            interval=interval,
            budget={name: x if x > _DUST * u else 0.0 for name, x in budget.items()},
            measured_volume=period.measured_volume - estimated,
            filled_volume=period.filled_volume + estimated,
            missing_time=period.missing_time + float(seconds[lost].sum()),
        )

    def _warnings(self, total: Total) -> Iterator[str]:
        rows, seconds = total.weights()
        bias = float(seconds @ self._bias[rows])
        if abs(bias) > max(_NOTICEABLE * total.u, 1e-9 * abs(total.volume)):
            yield (
                f"The area is curved, so the stated noise in the depth makes the volume about "
                f"{abs(bias):,.3g} m³ too {'large' if bias > 0 else 'small'}. That is neither "
                "corrected nor in the interval. Have the logger average the depth for longer."
            )
        arms = total.volume - total.interval[0], total.interval[1] - total.volume
        # Where estimates decide the interval, it is lopsided for stopping at what was measured.
        stated = math.hypot(total.budget["gaps"], total.budget["drop-outs"]) < total.u / 2
        if stated and max(arms) > max(_LOPSIDED * min(arms), 1e-9 * abs(total.volume)):
            yield (
                "The interval is lopsided, because the area is far from straight within the "
                "stated errors, as in a nearly dry pipe. Quote the interval; u is a rough guide."
            )

    def _blocks(self) -> list[str | Table]:
        rows = [[name, f"{flag.sum():,}"] for name, flag in self.flags.items() if flag.any()]
        return [Table(["Readings", "Number"], [["all", f"{self.flow.size:,}"], *rows])]


def sewer_flow(
    section: Section,
    depth: ArrayLike,
    velocity: ArrayLike,
    errors: Sequence[SiteError] = (),
    *,
    times: ArrayLike | None = None,
    sediment: float = 0.0,
    from_crown: bool = False,
    dropouts: str = "estimate",
    zero_velocity: str = "auto",
) -> SewerFlow:
    """Turn readings of depth and velocity into flows, Q = v A(h), with their uncertainty.

    A dry pipe has no flow, whatever the velocity reads, and a surcharged one has its full area.
    Reverse flow is negative. A depth a little below zero is a dry pipe. One that is missing, or
    below the invert by more than both a tenth of the height and five times its u, gives no flow.
    Nor does one that leaps to over four times the height while the velocity stops.

    Args:
        section: The conduit.
        depth: The levels above the invert, in m, in order of time. NaN is missing.
        velocity: The mean velocities over the section, in m/s. NaN is missing.
        errors: The site's errors, independent of each other.
        times: The instants of the readings, as ascending ``datetime64``; evenly spaced if not
            given. They tell how far a drop-out is from the velocities on either side.
        sediment: The depth of a level bed on the invert, in m.
        from_crown: The depth is the section's height less a distance measured from the crown, so
            that an error of the height is also one of the depth.
        dropouts: Where there is water but no velocity, "estimate" takes the velocity that is
            usual at that depth, given ten readings to learn from; "gap" gives no flow.
        zero_velocity: Whether a velocity of exactly 0 in a wet pipe is "real" or a "dropout".
            "auto" takes it as a drop-out if water was seen to move at that depth or less.

    >>> from helpers.flow.sections import Circular
    >>> factor = SiteError("factor", "velocity", relative=0.05)
    >>> flows = sewer_flow(Circular(1.0), [0.0, 0.5, 1.4], [0.3, 1.0, -0.5], [factor])
    >>> print(flows.flow.round(4), flows.u.round(4))
    [ 0.      0.3927 -0.3927] [0.     0.0196 0.0196]
    """
    check_choice("dropouts", dropouts, ("estimate", "gap"))
    check_choice("zero_velocity", zero_velocity, ("auto", "real", "dropout"))
    model = Model(section, *_readings(depth, velocity), sediment, tuple(errors), from_crown)
    model.check()
    clock = _clock(times, model.depth.size)
    model, flags, found = _sort_readings(model, clock, dropouts, zero_velocity)
    area = model.area({})
    budget, bias = model.effects(area)
    if found:
        budget["drop-outs"] = area * found.u
    flow = model.velocity * area + 0.0  # adding 0 turns −0 into 0
    return SewerFlow(flow, model.velocity, budget, flags, model, area, bias, found)


def _clock(times: ArrayLike | None, count: int) -> Indices:
    if times is None:
        return np.arange(count)
    instants = np.asarray(times)
    if not np.ma.is_masked(times) and instants.dtype.kind == "M" and instants.shape == (count,):
        seconds = (instants - instants[0]) / np.timedelta64(1, "s")
        if (np.diff(seconds) > 0).all():
            return ticks(seconds)
    raise InputError("Give one time for each reading, as datetime64 in ascending order.")


def _readings(depth: ArrayLike, velocity: ArrayLike) -> tuple[Floats, Floats]:
    remedy = "Give the depths and the velocities as two equally long lists of numbers."
    try:
        h, v = np.broadcast_arrays(np.array(unmasked(depth), ndmin=1), unmasked(velocity))
    except (TypeError, ValueError):
        raise InputError(remedy) from None
    if h.ndim != 1 or not h.size:
        raise InputError(remedy)
    for name, values in (("depth", h), ("velocity", v)):
        huge = np.flatnonzero(np.abs(values) > _NO_READING)
        if huge.size:
            raise InputError(
                f"The {name} of reading {huge[0] + 1:,} is {values[huge[0]]:g}. If that stands "
                "for no reading, mark it as missing."
            )
    return h, v


def _impossible_depths(model: Model, zero_velocity: str) -> Flags:
    """Return the depths that lie far below the invert, or come from a sensor that was taken out."""
    depth = model.depth
    height = model.section.height
    measured_if_empty = height if model.from_crown else 0.0
    own = [e for e in model.errors if e.of == "depth"]
    u_empty = np.hypot.reduce([e.absolute + e.relative * measured_if_empty for e in own])
    impossible = depth < -max(_FAULT_HEIGHTS * height, _FAULT_US * u_empty)
    if zero_velocity != "real":
        still = (depth > _OUT_HEIGHTS * height) & ~(np.abs(model.velocity) > 0)
        for first, stop in zip(*stretches(still), strict=True):
            built_up = first > 0 and depth[first - 1] >= height
            impossible[first:stop] = not built_up
    return impossible


def _sort_readings(
    model: Model, clock: Indices, dropouts: str, zero_velocity: str
) -> tuple[Model, dict[str, Flags], Estimate | None]:
    """Flag the readings that need care, and estimate the velocities that are missing.

    The model that is returned has readings ready for use, NaN where there is no flow to be had.
    """
    velocity = model.velocity
    height = model.section.height
    impossible = _impossible_depths(model, zero_velocity)
    depth = np.where(impossible, np.nan, model.depth)
    water = depth - model.sediment
    wet, dry = water > 0, water <= 0

    stuck = wet & (velocity == 0)
    if zero_velocity == "auto":
        stuck = stuck_at_zero(water, velocity)
    elif zero_velocity == "real":
        stuck[:] = False
    lost = stuck | (wet & np.isnan(velocity))
    stray = strays(stuck, wet & ~lost)
    lost |= stray
    known = wet & ~lost

    found = None
    used = np.where(lost | np.isnan(depth), np.nan, velocity)
    used[dry & np.isnan(velocity)] = 0.0
    enough = np.count_nonzero(velocity[known]) >= FEWEST
    if dropouts == "estimate" and lost.any() and enough:
        found = estimate(water, velocity, known, lost, clock)
        used[lost] = found.velocity[lost]
    flags = {
        "no_depth": np.isnan(model.depth),
        "impossible_depth": impossible,
        "negative_depth": depth < 0,
        "dry": dry & (depth >= 0),
        "velocity_dropout": lost,
        "stuck_at_zero": stuck,
        "stray_velocity": stray,
        "reverse_flow": known & (velocity < 0),
        "standing": known & (velocity == 0),
        "surcharged": depth >= height,
    }
    return replace(model, depth=depth, velocity=used), flags, found
