"""The share of shots that post-selection keeps, which turns a rate per shot into one per kept shot."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from demts.sampling.budget import Budget, in_batches
from demts.sampling.intervals import binomial
from demts.sampling.noise import Noise
from demts.sparse import Array
from demts.stream.records import Total

# Of a rate's precision: what its numerator and the share kept may each take. Their squares add up to below 1.
NUMERATOR_SHARE, _KEPT_SHARE = 0.97, 0.2
_DISCARDS_SHARE = 0.1  # the same for the discard rate itself, while that is cheap
_CHEAP_COST, _MOST_COST = 1.0, 30.0  # for the discard rate, and for the share kept
_FIRST_SHOTS, _GROWTH = 256, 2


class Kept(NamedTuple):
    """Plain shots, and those of them that were discarded."""

    shots: int = 0
    discards: int = 0

    @property
    def survivors(self) -> int:
        return self.shots - self.discards

    @property
    def share(self) -> float:
        return self.survivors / self.shots

    @property
    def spread(self) -> float:
        """The relative standard error of the share."""
        return math.sqrt(self.discards / self.shots / self.survivors) if self.survivors else math.inf

    def divided(self, mean: float, stderr: float, heaviest: float) -> tuple[float, float, float]:
        """An estimate, its standard error and one unseen event's weight, each per kept shot."""
        if not self.survivors:
            return 0.0, 0.0, 1.0
        if not self.discards:
            return mean, stderr, heaviest
        least = binomial(self.survivors, self.shots)[0]
        return mean / self.share, math.hypot(stderr, mean * self.spread) / self.share, heaviest / least


async def count_kept(budget: Budget, noise: Noise, precision: float, is_asked: bool) -> tuple[Kept, bool]:
    """Plain shots, until both shares are known well enough, or have cost too much.

    Gives them, and whether the budget ran out.
    """
    kept = Kept()

    async def discards(rows: Array) -> int:
        _, decoded = await budget.decode(*noise.draw(kept.shots + rows))
        return int(decoded.discarded.sum())

    while wanted := min(budget.left, max(_FIRST_SHOTS, (_GROWTH - 1) * kept.shots)):
        counts = await in_batches(wanted, budget.batch_size(noise.faults_per_shot), discards)
        kept = Kept(kept.shots + wanted, kept.discards + sum(counts))
        has_share = kept.spread <= _KEPT_SHARE * precision
        has_rate = (
            not is_asked or kept.survivors <= kept.discards * kept.shots * (_DISCARDS_SHARE * precision) ** 2
        )
        if (has_share and has_rate) or budget.cost > (
            _MOST_COST if is_asked and not has_share else _CHEAP_COST
        ):
            break
    return kept, not budget.left


def per_kept_shot(total: Total, kept: Kept, precision: float, is_capped: bool) -> Total:
    mean, stderr, heaviest = kept.divided(total.mean, total.stderr, total.heaviest)
    total = replace(
        total, mean=mean, stderr=stderr, heaviest=heaviest, discard_shots=kept.shots, discards=kept.discards
    )
    if not mean:
        total = replace(total, ancestors=0.0, explained=None, explained_stderr=None)
    if total.ending == "precise" and not 0 < stderr <= precision * mean:
        total = replace(total, ending="capped" if is_capped else "no_failure")
    return total
