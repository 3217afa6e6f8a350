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
    if lost := counts["velocity_dropout"]:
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
    if counts["standing"] and site.zero_velocity == "auto":
        yield (
            f"A velocity of exactly 0 was taken as standing water in "
            f"{count_text(counts['standing'], 'reading')}. If the sensor is blind in shallow water "
            'the volume is too small: set zero_velocity = "dropout".'
        )


def reading_warnings(survey: Survey, log: Log, flows: SewerFlow, inside: Flags) -> Iterator[str]:
    """Yield a warning for readings that suggest a fault, an error code or a wrong unit."""
    depth, velocity = log.values["depth"][inside], log.values["velocity"][inside]
    flags = {name: flag[inside] for name, flag in flows.flags.items()}
    height, read = survey.section.height, np.count_nonzero(~flags["no_depth"])
    code = "If such a value means 'no reading', name it with the key missing."
    zero = "Check the sensor's zero."
    units = "Check the units of the depth and of the section."

    def written(role: str, value: float) -> str:
        return f"{value / log.scales[role]:g} {log.units[role]}"

    def some(flag: Flags, role: str = "") -> str:
        """Count the flagged readings, with the one of this sensor's that is furthest from zero."""
        count = count_text(int(flag.sum()), "reading")
        if not role:
            return count
        values = log.values[role][inside][flag]
        worst = values[np.abs(values).argmax()]
        return f"{count} ({'down' if worst < 0 else 'up'} to {written(role, worst)})"

    if (out := flags["impossible_depth"] & (depth > 0)).any():
        first, last = (time_text(time, log.timezone) for time in log.times[inside][out][[0, -1]])
        yield (
            f"The depth leaps to as much as {written('depth', depth[out].max())} and the velocity "
            f"stops in {some(out)}, from {first} to {last}, as when a sensor is taken out. They "
            'are treated as gaps. If the water did stand there, set zero_velocity = "real".'
        )
    if (low := flags["impossible_depth"] & ~out).any():
        where = some(low, "depth")
        yield f"The depth is too far below the invert in {where}, treated as missing. {zero}"
    if (negative := flags["negative_depth"]).any():
        where = some(negative, "depth")
        yield f"The depth is negative in {where}, taken as a dry pipe. {zero} {code}"
    if (reverse := flags["reverse_flow"]).any():
        where = some(reverse, "velocity")
        yield f"The velocity is negative in {where}, counted as reverse flow and subtracted. {code}"
    if (fast := np.abs(velocity) > _FASTEST).any():
        where = some(fast, "velocity")
        yield f"The velocity exceeds {_FASTEST:g} m/s in {where}. Check its unit. {code}"
    if flags["surcharged"].sum() > read / 2:
        yield f"The pipe is full in {some(flags['surcharged'])} of {read:,}. {units}"
    elif (deep := flags["surcharged"] & (depth > _DEEPEST * height)).any():
        how = f"over {_DEEPEST:g} times the section's height"
        yield f"The depth is {how} in {some(deep, 'depth')}, taken as a full pipe. {code}"
    elif read and np.nanmax(depth) < _SHALLOW * height:
        yield f"The depth never reaches {100 * _SHALLOW:g} % of the section's height. {units}"
    buried = flags["dry"] & (np.abs(velocity) > 0)
    if survey.sediment and buried.sum() > read / 10:
        yield (
            f"The velocity shows moving water in {some(buried)} whose depth is at or below the "
            "sediment, taken as no flow. Check the sediment, and that depths count from the invert."
        )
    nought, wet = depth == 0, depth > survey.sediment
    remedy = "If the logger writes 0 when it has no reading, set missing = 0."
    if (moving := nought & (np.abs(velocity) > 0)).any():
        where = f"{some(moving)} whose velocity shows moving water"
        yield f"The depth is exactly 0 in {where}, taken as a dry pipe. {remedy}"
    elif nought.any() and wet.any() and depth[wet].min() > _DRAINING * height:
        though = f"though it is otherwise at least {written('depth', depth[wet].min())}"
        yield f"The depth is exactly 0 in {some(nought)}, taken as a dry pipe, {though}. {remedy}"
