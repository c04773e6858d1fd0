"""Runs that differ only in their settings, or their circuits: which is the best, and which may be?"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from itertools import combinations
from statistics import NormalDist

from demts.analysis.differences import discards_more, in_runs
from demts.analysis.points import RUN_KEYS, Keys, Point, Points, in_order, label
from demts.analysis.ratios import Pair, Ratio
from demts.estimate import SIGMAS
from demts.model.names import ROUNDS_KEYS

_LEAST_RUNS = 3  # Two runs are just one comparison.
_FALSE_ALARMS = 0.05  # If all settings are equally good, some run is called worse at most this often.


class Standing(Enum):
    """Where a run stands in its grid."""

    BEST = "best"
    MAY_BE_BEST = "may be best"
    WORSE = "worse"
    TRADE = "trade-off"  # Only runs that discard more are clearly lower, and the grid has no best.


def _exceeds_one(ratio: Ratio, stretch: float) -> bool:
    """Tell whether a ratio is above 1, even with an interval that is `stretch` times as many sigmas wide."""
    if ratio.mean is None:  # With no failure seen, a limit grows at most as the square of the sigmas.
        return ratio.low > stretch**2
    return ratio.mean * (ratio.low / ratio.mean) ** stretch > 1


@dataclass(frozen=True)
class Grid:
    """Three or more runs at one p: of one model under several settings, or of several circuits."""

    points: Points  # These are all points, of this grid and of others.
    key: str  # The members differ in this key, which is "decoder" or one that names a circuit.
    members: list[Point]  # They are in the order of their values.
    keys: dict[int, Keys]  # For each member's number, these are that key, and any settings that vary.

    def pair(self, a: Point, b: Point) -> Pair:
        """Set two members against each other."""
        return Pair.of(self.points, self.key, a, b)

    def name(self, point: Point) -> str:
        """Say which member this is."""
        return label([self.key], point.values([self.key])) or f"no {self.key}"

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

    @property
    def is_trade(self) -> bool:
        """Whether the lowest rate comes with more discards than another run has, so that none is the best."""
        return any(discards_more(self.ranked[0], point) for point in self.members)

    def _beats(self, one: Point, other: Point) -> bool:
        is_lower = _exceeds_one(self.pair(one, other).b_over_a, self.sigmas / SIGMAS)
        return is_lower and not discards_more(one, other)

    @cached_property
    def standings(self) -> dict[int, Standing]:
        """Where each member stands, by its number."""
        best = self.ranked[0]
        rivals, unbeaten = (self.members, Standing.TRADE) if self.is_trade else ([best], Standing.MAY_BE_BEST)
        standings = {
            point.number: Standing.WORSE
            if any(self._beats(r, point) for r in rivals if r is not point)
            else unbeaten
            for point in self.ranked
        }
        return standings if self.is_trade else standings | {best.number: Standing.BEST}

    def differing(self, pair: Pair) -> list[str]:
        """Give the keys, among the decoder and its settings, in which two members differ."""
        ours, theirs = self.keys[pair.a.number], self.keys[pair.b.number]
        return [key for key in ours if ours[key] != theirs[key]]


def grids(points: Points) -> Iterator[Grid]:
    """Find the grids among the points."""
    varying, apart = points.varying(), points.by_settings()
    # These keys say what is measured, and are no choice among circuits.
    fixed = {*RUN_KEYS, *ROUNDS_KEYS, "p", "basis", points.distance} - {"decoder"}
    for key in (key for key in varying if key not in fixed):
        is_decoder = key == "decoder"
        names = [*(k for k in apart.varying() if k == key), *apart.settings] if is_decoder else [key]
        for alike in points.groups([other for other in varying if other != key]).values():
            shares_decoder = len({point.decoder.name for point in alike}) < len(alike)
            if (
                shares_decoder
                and len(alike) >= _LEAST_RUNS
                and not any(any(in_runs(key, alike[0], point)) for point in alike[1:])
            ):
                values = {point.number: apart.points[point.number].values(names) for point in alike}
                members = sorted(alike, key=lambda point: in_order(values[point.number]))
                yield Grid(
                    points, key, members, {number: dict(zip(names, own)) for number, own in values.items()}
                )
