"""What each pair of readings says of the pipe, and the velocity to use for it."""

from dataclasses import dataclass

import numpy as np

from helpers.flow.sections import Floats
from meterbook.series import _dropouts
from meterbook.series._dropouts import Estimate, Flags, Indices
from meterbook.series._site import Model

# A depth is a fault, not a dry pipe seen by an imperfect sensor, when it lies further below the
# invert than both this fraction of the height and this many of its standard uncertainties.
_FAULT_HEIGHTS = 0.1
_FAULT_US = 5


@dataclass(frozen=True)
class Sorted:
    """Depths and velocities ready for use, NaN where there is no flow to be had."""

    depth: Floats
    velocity: Floats
    flags: dict[str, Flags]
    estimate: Estimate | None


def sort_readings(model: Model, clock: Indices, dropouts: str, zero_velocity: str) -> Sorted:
    """Flag the readings that need care, and estimate the velocities that are missing."""
    depth, velocity, height = model.depth, model.velocity, model.section.height
    u_empty = np.hypot.reduce(
        [
            e.absolute + e.relative * height * model.from_crown
            for e in model.errors
            if e.of == "depth"
        ]
    )
    impossible = depth < -max(_FAULT_HEIGHTS * height, _FAULT_US * u_empty)
    depth = np.where(impossible, np.nan, depth)
    water = depth - model.sediment
    wet, dry = water > 0, water <= 0

    stuck = wet & (velocity == 0)
    if zero_velocity == "auto":
        stuck = _dropouts.stuck_at_zero(water, velocity)
    elif zero_velocity == "real":
        stuck[:] = False
    lost = stuck | (wet & np.isnan(velocity))
    known = wet & ~lost

    estimate, used = None, np.where(lost | np.isnan(depth), np.nan, velocity)
    used[dry & np.isnan(velocity)] = 0.0
    enough = np.count_nonzero(velocity[known]) >= _dropouts.FEWEST
    if dropouts == "estimate" and lost.any() and enough:
        estimate = _dropouts.estimate(water, velocity, known, lost, clock)
        used[lost] = estimate.velocity[lost]
    flags = {
        "no_depth": np.isnan(model.depth),
        "impossible_depth": impossible,
        "negative_depth": depth < 0,
        "dry": dry & (depth >= 0),
        "velocity_dropout": lost,
        "stuck_at_zero": stuck,
        "reverse_flow": known & (velocity < 0),
        "standing": known & (velocity == 0),
        "surcharged": depth >= height,
    }
    return Sorted(depth, used, flags, estimate)
