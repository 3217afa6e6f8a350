"""What a sewer's description and readings give cause to warn of."""

from collections.abc import Iterator, Mapping

import numpy as np

from helpers._display import count_text
from meterbook.files import Log
from meterbook.jobs.sewer._description import Site, Survey
from meterbook.series import Flags, SewerFlow, Total, time_text

_FASTEST = 10.0  # m/s; no gravity sewer runs faster
_DEEPEST = 10.0  # times the height of the section
_SHALLOW = 0.01  # of the height; a log that never exceeds it is probably in another unit
_DRAINING = 0.05  # of the height; a pipe that really runs dry is seen shallower than this
_OFTEN_FULL = 0.5  # of the readings; a pipe that is full more often suggests a wrong unit
_OFTEN_BURIED = 0.1  # of the readings; moving water in the sediment more often suggests a wrong bed

_CHECK_CODE = "If such a value means 'no reading', name it with the key missing."
_CHECK_ZERO = "Check the sensor's zero."
_CHECK_UNITS = "Check the units of the depth and of the section."


def site_warnings(survey: Survey) -> Iterator[str]:
    """Yield a warning if a shared error is left unstated."""
    site = survey.site
    unstated = [key for key in site.given() if getattr(site, key).systematic is None]
    if site.sediment and survey.sediment and site.sediment.systematic is None:
        unstated.append("sediment")
    if site.depth.systematic is None and site.depth.offset is None:
        unstated.append("depth")
    if site.velocity.systematic is None:
        unstated.append("velocity")
    if unstated:
        yield (
            f"No systematic error was stated for: {', '.join(unstated)}. The result is optimistic, "
            "since an error that all readings share does not average out. Add the key systematic."
        )


def dropout_warnings(
    site: Site, counts: Mapping[str, int], total: Total, estimated: float | None
) -> Iterator[str]:
    """Yield what was done about missing and zero velocities, and how to have it otherwise."""
    lost = counts["velocity_dropout"]
    if lost:
        seen = f"The velocity dropped out in {count_text(lost, 'reading')} while the depth went on"
        if estimated is not None:
            percent = float(f"{100 * estimated / total.volume:.2g}") if total.volume else 0
            share = f" ({percent:g} % of the volume)" if percent else ""
            yield (
                f"{seen}. It was estimated from the depth{share}, which assumes that the sewer "
                "behaved then as it did while the sensor worked."
            )
        elif site.dropouts == "estimate" and site.gaps == "fill":
            yield f"{seen}. Too few velocities are left to estimate it from, so these are gaps."
        else:
            yield f"{seen}. These were treated as gaps."
    if counts["stuck_at_zero"] and site.zero_velocity == "auto":
        yield (
            f"Of the drop-outs, {counts['stuck_at_zero']:,} read exactly 0 at a depth at which "
            "water otherwise moves. If the water did stand still, as behind a pump or a tide, set "
            'zero_velocity = "real".'
        )
    if counts["stray_velocity"]:
        lone = count_text(counts["stray_velocity"], "lone velocity reading")
        yield (
            f"The drop-outs include {lone} amid long runs of such zeros, which a dead sensor is "
            "taken to have given."
        )
    if counts["standing"] and site.zero_velocity == "auto":
        yield (
            f"A velocity of exactly 0 was taken as standing water in "
            f"{count_text(counts['standing'], 'reading')}. If the sensor is blind in shallow water "
            'the volume is too small: set zero_velocity = "dropout".'
        )


def reading_warnings(survey: Survey, log: Log, flows: SewerFlow, inside: Flags) -> Iterator[str]:
    """Yield a warning for readings that suggest a fault, an error code or a wrong unit."""
    readings = _Readings(survey, log, flows, inside)
    yield from readings.impossible_depths()
    yield from readings.odd_velocities()
    yield from readings.depths_against_section()
    yield from readings.zero_depths()


class _Readings:
    """The readings within the period, with a method for each kind of warning."""

    def __init__(self, survey: Survey, log: Log, flows: SewerFlow, inside: Flags) -> None:
        self.log = log
        self.inside = inside
        self.height = survey.section.height
        self.sediment = survey.sediment
        self.depth = log.values["depth"][inside]
        self.velocity = log.values["velocity"][inside]
        self.flags = {name: flag[inside] for name, flag in flows.flags.items()}

    def _written(self, role: str, value: float) -> str:
        return f"{value / self.log.scales[role]:g} {self.log.units[role]}"

    def _some(self, flag: Flags, role: str = "") -> str:
        """Count the flagged readings, with the one of this sensor's that is furthest from zero."""
        count = count_text(int(flag.sum()), "reading")
        if not role:
            return count
        values = self.log.values[role][self.inside][flag]
        worst = values[np.abs(values).argmax()]
        direction = "down" if worst < 0 else "up"
        return f"{count} ({direction} to {self._written(role, worst)})"

    def impossible_depths(self) -> Iterator[str]:
        """Warn of a sensor that was taken out, and of depths below the invert."""
        out = self.flags["impossible_depth"] & (self.depth > 0)
        if out.any():
            times = self.log.times[self.inside][out]
            first, last = (time_text(time, self.log.timezone) for time in times[[0, -1]])
            highest = self._written("depth", self.depth[out].max())
            yield (
                f"The depth leaps to as much as {highest} and the velocity stops in "
                f"{self._some(out)}, from {first} to {last}, as when a sensor is taken out. They "
                'are treated as gaps. If the water did stand there, set zero_velocity = "real".'
            )
        low = self.flags["impossible_depth"] & ~out
        if low.any():
            yield (
                f"The depth is too far below the invert in {self._some(low, 'depth')}, treated as "
                f"missing. {_CHECK_ZERO}"
            )
        negative = self.flags["negative_depth"]
        if negative.any():
            yield (
                f"The depth is negative in {self._some(negative, 'depth')}, taken as a dry pipe. "
                f"{_CHECK_ZERO} {_CHECK_CODE}"
            )

    def odd_velocities(self) -> Iterator[str]:
        """Warn of velocities that are negative, or too fast for a sewer."""
        reverse = self.flags["reverse_flow"]
        if reverse.any():
            yield (
                f"The velocity is negative in {self._some(reverse, 'velocity')}, counted as "
                f"reverse flow and subtracted. {_CHECK_CODE}"
            )
        fast = np.abs(self.velocity) > _FASTEST
        if fast.any():
            where = self._some(fast, "velocity")
            yield f"The velocity exceeds {_FASTEST:g} m/s in {where}. Check its unit. {_CHECK_CODE}"

    def depths_against_section(self) -> Iterator[str]:
        """Warn of depths that do not suit the section's height or its sediment."""
        read = np.count_nonzero(~self.flags["no_depth"])
        full = self.flags["surcharged"]
        deep = full & (self.depth > _DEEPEST * self.height)
        if full.sum() > _OFTEN_FULL * read:
            yield f"The pipe is full in {self._some(full)} of {read:,}. {_CHECK_UNITS}"
        elif deep.any():
            yield (
                f"The depth is over {_DEEPEST:g} times the section's height in "
                f"{self._some(deep, 'depth')}, taken as a full pipe. {_CHECK_CODE}"
            )
        elif read and np.nanmax(self.depth) < _SHALLOW * self.height:
            yield (
                f"The depth never reaches {100 * _SHALLOW:g} % of the section's height. "
                f"{_CHECK_UNITS}"
            )
        buried = self.flags["dry"] & (np.abs(self.velocity) > 0)
        if self.sediment and buried.sum() > _OFTEN_BURIED * read:
            yield (
                f"The velocity shows moving water in {self._some(buried)} whose depth is at or "
                "below the sediment, taken as no flow. Check the sediment, and that depths count "
                "from the invert."
            )

    def zero_depths(self) -> Iterator[str]:
        """Warn of depths of exactly 0 that may stand for no reading."""
        nought = self.depth == 0
        moving = nought & (np.abs(self.velocity) > 0)
        wet = self.depth > self.sediment
        remedy = "If the logger writes 0 when it has no reading, set missing = 0."
        if moving.any():
            where = f"{self._some(moving)} whose velocity shows moving water"
            yield f"The depth is exactly 0 in {where}, taken as a dry pipe. {remedy}"
        elif nought.any() and wet.any() and self.depth[wet].min() > _DRAINING * self.height:
            least = self._written("depth", self.depth[wet].min())
            yield (
                f"The depth is exactly 0 in {self._some(nought)}, taken as a dry pipe, though it "
                f"is otherwise at least {least}. {remedy}"
            )
