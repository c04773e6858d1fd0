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

# The moves aim to accept this share of proposals. About 1/e moves a sample furthest for its decodes.
ACCEPTED = 0.3
# A step adds this relative variance, over its number of hits: 1 from chance, and as much from the weights.
_SPREAD = 2.0
# A chain of moves counts as cheap if it costs less than this share of a new lineage.
CHEAP_MOVES = 0.1


@dataclass
class LevelHistory:
    """One level of a schedule, with all that the pilot run and the rounds have measured on it."""

    level: Level
    upper: Level | None = None  # This is the level above, which the highest level lacks.
    counts: Counts = Counts()
    chance: float = 0  # This is the pilot run's estimate of the chance that a shot of this level is a hit.
    sure_chance: float = 0  # This is the same without the heaviest lineage, which may be a fluke.
    proposals: Proposals | None = None  # These are the rates of the level's MCMC moves, if it is to have any.

    @property
    def survival(self) -> float:
        """The share of tries that are hits. Zero hits count as 0.5, so that the logarithm is finite."""
        return max(self.counts.hits, 0.5) / max(self.counts.tries, 1)

    @property
    def order(self) -> float:
        """The slope d ln(chance) / d ln(p), which is about the number of occurrences that a hit needs."""
        assert self.upper is not None
        return max(1, math.log(self.survival) / math.log(self.level.p / self.upper.p))

    @property
    def hit_cost(self) -> float:
        """The mean cost of a try that is a hit."""
        return self.counts.cost_of_hits / self.counts.hits

    @property
    def chain_cost(self) -> float:
        """The expected cost of the MCMC moves of one sample."""
        miss_cost = min(self.hit_cost, self.counts.cost / self.counts.decodes)
        return MOVES * (ACCEPTED * self.hit_cost + (1 - ACCEPTED) * miss_cost)

    @property
    def try_cost(self) -> float:
        """The mean cost of a try, with the reweighting and the moves that follow from it on this level."""
        moving = self.survival * self.chain_cost if self.proposals else 0
        return self.counts.cost / self.counts.tries + moving

    @property
    def decodes_per_try(self) -> float:
        """The mean number of decodes for a try, with those of its reweighting and moves."""
        moving = self.survival * MOVES if self.proposals else 0
        return self.counts.decodes / self.counts.tries + moving

    def note_chance(self, samples: Samples) -> None:
        """Set `chance` and `sure_chance` from the pilot run's weighted hits on this level."""
        totals = np.sort(np.bincount(np.unique(samples.lineage, return_inverse=True)[1], samples.weight))
        self.chance = float(totals.sum())
        self.sure_chance = float(totals[:-1].sum())

    def begin_moves(self, order: float) -> None:
        """Give this level MCMC moves, with rates at which about 30% of proposals should be accepted.

        A hit needs about `order` occurrences, and a proposal spares them all with chance exp(−rate × order).
        """
        rate = min(1, -math.log(ACCEPTED) / order)
        self.proposals = Proposals(rate, rate)

    def adapt_moves(self, used: Proposals, accepted: Proposals) -> None:
        """Adjust the proposal rates toward `ACCEPTED`, given the shares accepted at the rates `used`.

        The share accepted falls about exponentially with a rate. No rate changes by more than a factor of 2.
        """
        factors = np.clip(math.log(ACCEPTED) / np.log(np.clip(accepted, 0.01, 0.99)), 0.5, 2)
        self.proposals = Proposals(*np.minimum(1, factors * used).tolist())


def lineage_cost(schedule: Sequence[LevelHistory]) -> float:
    """Give the least that one independent sample on the lowest level is likely to cost."""
    return _SPREAD * sum(math.sqrt(level.try_cost / level.survival) for level in schedule) ** 2


def has_cheap_moves(schedule: Sequence[LevelHistory]) -> bool:
    """Tell whether a chain on the lowest level costs far less than a new lineage.

    Moves then pay where few hits fail: a shot that only slows the decoder can move to one that defeats it.
    """
    return len(schedule) > 1 and schedule[-1].chain_cost < CHEAP_MOVES * lineage_cost(schedule)
