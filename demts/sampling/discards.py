"""The share of shots that post-selection keeps, which turns a rate per shot into one per kept shot."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from demts.estimate import Estimate, binomial
from demts.sampling.budget import Budget
from demts.sampling.event import Event
from demts.sampling.noise import Noise
from demts.sampling.plain import Counted, doubling_shots
from demts.stream.sample_records import Total

# A rate's numerator and the share kept may each have this fraction of its relative error. Their squares add
# up to less than 1.
NUMERATOR_SHARE, _KEPT_SHARE = 0.97, 0.2
# The discard rate itself is measured to this fraction of that error, for as long as that is cheap.
_DISCARDS_SHARE = 0.1
# Counting stops at the first cost if only the discard rate is still rough, or the p was not asked for. It
# goes on to the second for the share kept.
_CHEAP_COST, _MOST_COST = 1.0, 30.0
_FIRST_SHOTS = 256  # Counting starts with this many shots.


class Kept(NamedTuple):
    """A number of plain shots, and how many of them were discarded."""

    shots: int = 0
    discards: int = 0

    @property
    def survivors(self) -> int:
        """The number of shots that were kept."""
        return self.shots - self.discards

    @property
    def share(self) -> float:
        """The share of shots that were kept."""
        return self.survivors / self.shots

    @property
    def spread(self) -> float:
        """The relative standard error of the share."""
        return math.sqrt(self.discards / self.shots / self.survivors) if self.survivors else math.inf

    def divided(self, per_shot: Estimate) -> Estimate:
        """Turn a chance per shot into one per kept shot."""
        if not self.survivors:
            return Estimate(0.0, 0.0, 1.0)
        if not self.discards:
            return per_shot
        stderr = math.hypot(per_shot.stderr, per_shot.mean * self.spread)
        least = binomial(self.survivors, self.shots)[0]
        return Estimate(per_shot.mean / self.share, stderr / self.share, per_shot.heaviest / least)


def per_kept(sampled: Estimate, noise: Noise, kept: Kept | None) -> Estimate:
    """Turn a chance among the shots of this noise, which may spare some channels, into one per kept shot."""
    per_shot = sampled.scale(noise.share)
    return kept.divided(per_shot) if kept else per_shot


async def count_kept(budget: Budget, noise: Noise, precision: float, is_asked: bool) -> tuple[Kept, bool]:
    """Decode plain shots until the shares kept and discarded are known well enough, or cost too much.

    Give the counts, and whether the budget ran out. `is_asked` says whether the user asked for this p.
    """

    def is_enough(counted: Counted) -> bool:
        kept = Kept(counted.shots, counted.discards)
        if kept.spread > _KEPT_SHARE * precision:
            return budget.cost > (_MOST_COST if is_asked else _CHEAP_COST)
        has_rate = kept.survivors <= kept.discards * kept.shots * (_DISCARDS_SHARE * precision) ** 2
        return has_rate or not is_asked or budget.cost > _CHEAP_COST

    nothing = Event(exclusion=noise.exclusion, seeks_failures=False)
    counted = await doubling_shots(budget, nothing, noise, _FIRST_SHOTS, is_enough)
    return Kept(counted.shots, counted.discards), not budget.left


def per_kept_shot(total: Total, noise: Noise, kept: Kept, precision: float, is_capped: bool) -> Total:
    """Turn a total into one per kept shot, whose ending stays "precise" only if it still is."""
    total = total.with_estimate(per_kept(total.estimate, noise, kept))
    total = replace(total, discard_shots=kept.shots, discards=kept.discards)
    if not total.mean:
        total = replace(total, ancestors=0.0, explained=None, explained_stderr=None)
    if total.ending == "precise" and not 0 < total.stderr <= precision * total.mean:
        total = replace(total, ending="capped" if is_capped else "no_failure")
    return total
