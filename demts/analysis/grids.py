"""Runs that differ only in their decoders' settings: which is the best, and which cannot be told from it?"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from itertools import combinations
from statistics import NormalDist

from demts.analysis.differences import in_runs
from demts.analysis.points import Keys, Point, Points, in_order
from demts.analysis.ratios import Pair, Ratio
from demts.sampling.intervals import SIGMAS

_LEAST_RUNS = 3  # Two runs are just one comparison.
_FALSE_ALARMS = 0.05  # If all settings are equally good, some run is called worse at most this often.


class Standing(Enum):
    """Where a run stands in its grid."""

    BEST = "best"
    MAY_BE_BEST = "may be best"
    WORSE = "worse"


def _exceeds_one(ratio: Ratio, stretch: float) -> bool:
    """Tell whether a ratio is above 1, even with an interval that is `stretch` times as many sigmas wide."""
    if ratio.mean is None:  # With no failure seen, a limit grows at most as the square of the sigmas.
        return ratio.low > stretch**2
    return ratio.mean * (ratio.low / ratio.mean) ** stretch > 1


@dataclass(frozen=True)
class Grid:
    """Three or more runs on one model at one p, of which some have one decoder with other settings."""

    points: Points  # These are all points, of this grid and of others.
    members: list[Point]  # They are in the order of their settings' values.
    keys: dict[int, Keys]  # For each member's number, these are its decoder and its settings that vary.

    def pair(self, a: Point, b: Point) -> Pair:
        """Set two members against each other."""
        return Pair.of(self.points, "decoder", a, b)

    @cached_property
    def pairs(self) -> list[Pair]:
        """Every two members, with the lower values as A."""
        return [self.pair(a, b) for a, b in combinations(self.members, 2)]

    @cached_property
    def ranked(self) -> list[Point]:
        """The members, best first, by their mean log-ratio to all others.

        That is the least-squares fit to the ratios, which need not be consistent after a replay. A run with
        no failure counts by its limit.
        """
        scores = dict.fromkeys(self.keys, 0.0)
        for pair in self.pairs:
            a, b = (point.rate.mean or point.rate.high for point in (pair.a, pair.b))
            log_ratio = math.log(pair.b_over_a.mean or b / a)
            scores[pair.a.number] -= log_ratio
            scores[pair.b.number] += log_ratio
        return sorted(self.members, key=lambda point: scores[point.number])

    @property
    def sigmas(self) -> float:
        """The standard errors by which a run must trail the best, by Bonferroni's bound over all pairs.

        All pairs count, because the best is chosen only after the rates are seen.
        """
        return NormalDist().inv_cdf(1 - _FALSE_ALARMS / 2 / len(self.pairs))

    @cached_property
    def standings(self) -> dict[int, Standing]:
        """Where each member stands, by its number."""
        best, *others = self.ranked
        standings = {best.number: Standing.BEST}
        for point in others:
            is_worse = _exceeds_one(self.pair(best, point).b_over_a, self.sigmas / SIGMAS)
            standings[point.number] = Standing.WORSE if is_worse else Standing.MAY_BE_BEST
        return standings

    def differing(self, pair: Pair) -> list[str]:
        """Give the keys, among the decoder and its settings, in which two members differ."""
        ours, theirs = self.keys[pair.a.number], self.keys[pair.b.number]
        return [key for key in ours if ours[key] != theirs[key]]


def grids(points: Points) -> Iterator[Grid]:
    """Find the grids among the points."""
    apart = points.by_settings()
    names = [*(key for key in apart.varying() if key == "decoder"), *apart.settings]
    for alike in points.groups([key for key in points.varying() if key != "decoder"]).values():
        is_of_settings = len({point.decoder.name for point in alike}) < len(alike) >= _LEAST_RUNS
        if is_of_settings and not any(any(in_runs("decoder", alike[0], point)) for point in alike[1:]):
            values = {point.number: apart.points[point.number].values(names) for point in alike}
            members = sorted(alike, key=lambda point: in_order(values[point.number]))
            yield Grid(points, members, {number: dict(zip(names, own)) for number, own in values.items()})
