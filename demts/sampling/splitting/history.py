"""What has been measured of each level of a schedule, and what that says a descent will cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from demts.sampling.event import Event
from demts.sampling.splitting.descent import Counts
from demts.sampling.splitting.levels import Level
from demts.sampling.splitting.mcmc import Proposals

# The moves aim to accept this share of proposals. About 1/e moves a sample furthest for its decodes.
ACCEPTED = 0.3
# A step adds this relative variance, over its number of hits: 1 from chance, and as much from the weights.
_SPREAD = 2.0
# A chain of moves counts as cheap if it costs less than this share of a new lineage.
CHEAP_MOVES = 0.1
USUAL_ORDER = 4.0  # This is a guess at d ln(chance) / d ln(p), where no step has measured it.
USUAL_MOVES = 36  # In this many moves, a chain's failure changes in about half of its faults.
_SHORT = 4  # This many steps lose so little of the samples' variety that they need no MCMC moves.
# A chain costs this share of what its hit did for each step that is left, up to the second share. That is
# long enough to lose the luck of the levels above, which would otherwise make a few lineages very heavy.
_CHAIN_SHARE, _MOST_CHAIN_SHARE = 1 / 3, 2


@dataclass
class LevelHistory:
    """One level of a schedule, with all that the pilot run and the rounds have measured on it."""

    level: Level
    event: Event
    upper: Level | None = None  # This is the level above, which the highest level lacks.
    counts: Counts = Counts()
    chance: float = 0  # This is the pilot run's estimate of the chance that a shot of this level is a hit.
    sure_chance: float = 0  # This is the same without the heaviest lineage, which may be a fluke.
    moves: int = 0  # This is the length of the level's chains of MCMC moves, whose rates follow.
    proposals: Proposals = Proposals(1, 1)

    @property
    def survival(self) -> float:
        """The share of tries that are hits. Zero hits count as 0.5, so that the logarithm is finite."""
        return max(self.counts.hits, 0.5) / max(self.counts.tries, 1)

    @property
    def order(self) -> float:
        """The slope d ln(chance) / d ln(p), which is about the number of occurrences that a hit needs."""
        if self.upper is None or self.upper is self.level:
            return USUAL_ORDER
        return max(1, math.log(self.survival) / math.log(self.level.p / self.upper.p))

    @property
    def hit_cost(self) -> float:
        """The mean cost of a try that is a hit."""
        return self.counts.cost_of_hits / self.counts.hits

    @property
    def move_cost(self) -> float:
        """The expected cost of an MCMC move."""
        miss_cost = min(self.hit_cost, self.counts.cost / self.counts.decodes)
        return ACCEPTED * self.hit_cost + (1 - ACCEPTED) * miss_cost

    @property
    def try_cost(self) -> float:
        """The mean cost of a try, with the reweighting and the moves that follow from it on this level."""
        moving = self.survival * self.moves * self.move_cost if self.moves else 0
        return self.counts.cost / self.counts.tries + moving

    @property
    def decodes_per_try(self) -> float:
        """The mean number of decodes for a try, with those of its reweighting and moves."""
        return self.counts.decodes / self.counts.tries + self.survival * self.moves

    def begin_moves(self, moves: int, order: float) -> None:
        """Give this level MCMC moves, with rates at which about 30% of proposals should be accepted.

        A hit needs about `order` occurrences, and a proposal spares them all with chance exp(−rate × order).
        """
        rate = min(1, -math.log(ACCEPTED) / order)
        self.moves, self.proposals = moves, Proposals(rate, rate)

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
    return len(schedule) > 1 and USUAL_MOVES * schedule[-1].move_cost < CHEAP_MOVES * lineage_cost(schedule)


def choose_moves(schedule: list[LevelHistory], event: Event) -> None:
    """Give MCMC moves to those levels of the schedule on which they should pay.

    The variety that moves save grows with each step, and their cost grows with that of a hit. A step that
    only raises the count has no other source of new errors, so it always has moves before it.

    If the decoder guesses well, hits are cheap, and few lineages hold a true failure unless they move. The
    highest level then does without moves, as new initial samples are cheaper.
    """
    is_guessing = event.guesses_well and len(schedule) > 2
    for depth, history in enumerate(schedule):
        left = schedule[depth + 1 :]
        share = min(_MOST_CHAIN_SHARE, _CHAIN_SHARE * len(left)) if len(schedule) > _SHORT else 0
        moves = int(share * history.try_cost / history.survival / history.move_cost)
        if is_guessing or (left and left[0].level is history.level):
            moves = max(moves, USUAL_MOVES)
        if moves >= USUAL_MOVES / 2 and (depth or not is_guessing):
            history.begin_moves(
                moves, (left[0] if left and left[0].level is not history.level else history).order
            )
