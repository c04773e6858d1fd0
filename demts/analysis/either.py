"""The rate at which either of a code's two memories fails, which is what papers mostly report."""

from __future__ import annotations

import math
from typing import NamedTuple

from demts.analysis.points import Point, Points
from demts.estimate import Estimate


class Either(NamedTuple):
    """The chance that the X memory or the Z memory fails, as if they did so independently."""

    x: Point
    z: Point
    mean: float
    stderr: float
    low: float
    high: float


def either(x: Estimate, z: Estimate) -> tuple[float, float, float, float]:
    """Give the mean, the standard error and the two ends of the 95% interval."""
    mean = x.mean + z.mean - x.mean * z.mean

    def spread(of_x: float, of_z: float) -> float:
        return math.hypot((1 - z.mean) * of_x, (1 - x.mean) * of_z)

    below, above = spread(x.mean - x.low, z.mean - z.low), spread(x.high - x.mean, z.high - z.mean)
    return mean, spread(x.stderr, z.stderr), max(0, mean - below), min(1, mean + above)


def eithers(points: Points) -> list[Either]:
    """Give the rate per shot for each two points that differ only in being the X and the Z memory."""
    found = []
    for group in points.groups([key for key in points.known if key != "basis"]).values():
        memories = {point.keys["basis"]: point for point in group}
        if "x" in memories and "z" in memories:
            x, z = memories["x"], memories["z"]
            found.append(Either(x, z, *either(x.per_shot, z.per_shot)))
    return found
