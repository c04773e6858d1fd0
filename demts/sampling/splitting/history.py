"""What has been measured of each level of a schedule, and what that says a descent will cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from demts.sampling.samples import Samples
from demts.sampling.splitting.descent import Counts
from demts.sampling.splitting.levels import Level
from demts.sampling.splitting.mcmc import MOVES, Proposals

ACCEPTED = 0.3  # the share of proposals to aim for. About 1/e moves a sample furthest for its decodes
_SPREAD = 2.0  # the relative variance that a step adds for each sample: 1 by chance, and as much from weights
CHEAP_MOVES = 0.1  # of the cost of a new lineage


@dataclass
class LevelHistory:
    level: Level
    upper: Level | None = None
    counts: Counts = Counts()
    chance: float = 0  # that a shot of this level is a hit, as the pilot run found it
    sure_chance: float = 0  # the same without its heaviest lineage, which may be one of luck
    proposals: Proposals | None = None  # if the level is to have MCMC moves

    @property
    def survival(self) -> float:
        """The share of tries that are hits. Zero hits count as 0.5, so that the logarithm is finite."""
        return max(self.counts.hits, 0.5) / max(self.counts.tries, 1)

    @property
    def order(self) -> float:
        """d ln(chance) / d ln(p), which is about the number of occurrences that a hit needs."""
        assert self.upper is not None
        return max(1, math.log(self.survival) / math.log(self.level.p / self.upper.p))

    @property
    def hit_cost(self) -> float:
        return self.counts.cost_of_hits / self.counts.hits

    @property
    def chain_cost(self) -> float:
        """Of the MCMC moves of one sample."""
        miss_cost = min(self.hit_cost, self.counts.cost / self.counts.decodes)
        return MOVES * (ACCEPTED * self.hit_cost + (1 - ACCEPTED) * miss_cost)

    @property
    def try_cost(self) -> float:
        """With all that follows from a try on this level."""
        moving = self.survival * self.chain_cost if self.proposals else 0
        return self.counts.cost / self.counts.tries + moving

    @property
    def decodes_per_try(self) -> float:
        moving = self.survival * MOVES if self.proposals else 0
        return self.counts.decodes / self.counts.tries + moving

    def note_chance(self, samples: Samples) -> None:
        totals = np.sort(np.bincount(np.unique(samples.lineage, return_inverse=True)[1], samples.weight))
        self.chance = float(totals.sum())
        self.sure_chance = float(totals[:-1].sum())

    def begin_moves(self, order: float) -> None:
        """Start with proposals that leave all of so many occurrences alone as often as ACCEPTED."""
        rate = min(1, -math.log(ACCEPTED) / order)
        self.proposals = Proposals(rate, rate)

    def adapt_moves(self, used: Proposals, accepted: Proposals) -> None:
        """The share accepted falls about exponentially with a rate. No rate changes by more than twice."""
        factors = np.clip(math.log(ACCEPTED) / np.log(np.clip(accepted, 0.01, 0.99)), 0.5, 2)
        self.proposals = Proposals(*np.minimum(1, factors * used).tolist())


def lineage_cost(schedule: Sequence[LevelHistory]) -> float:
    """The least that one independent sample on the lowest level is likely to cost."""
    return _SPREAD * sum(math.sqrt(level.try_cost / level.survival) for level in schedule) ** 2


def has_cheap_moves(schedule: Sequence[LevelHistory]) -> bool:
    """Whether a chain on the lowest level costs far less than a new lineage.

    It then pays where few hits fail: a shot that only slows the decoder can wander to one that defeats it.
    """
    return len(schedule) > 1 and schedule[-1].chain_cost < CHEAP_MOVES * lineage_cost(schedule)
