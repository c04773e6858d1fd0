"""Plain shots as a check of a finished estimate: at the real noise, and on the lowest level that they reach.

They add no noise to the level that they check, so they meet the failures that more noise would cure. If they
disagree with the descents, they give a schedule that starts from that level instead.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from demts.estimate import Estimate, plausible
from demts.hashing import derive
from demts.sampling.budget import Budget
from demts.sampling.noise import Noise
from demts.sampling.plain import Counted, doubling_shots
from demts.sampling.samples import Samples
from demts.sampling.splitting.descent import Counts, Spending, plain_hits
from demts.sampling.splitting.history import LevelHistory
from demts.sampling.splitting.planner import Planner
from demts.sparse import Array

_FEWEST_SHOTS = 1 << 10  # The real noise gets at least this many shots, which give the mean iterations.
_LEAST_COST = 0.02  # They cost at least this, as nobody will notice it.
# Shots that disagree are followed by this many times as many, to tell a hidden kind of failure from a fluke.
_SECOND_LOOK = 8
# Shots can be said to agree only if they should meet the first number of hits. They stop at the second.
_TELLING, _PLENTY = 5, 100


class Check(NamedTuple):
    """What the plain shots showed."""

    plain: Counted  # These are the shots at the real noise. Their `failures` are all that the event seeks.
    agreed: float | None = None  # This is the p of the lowest level on which they bore the descents out.
    # If they disagreed, and met enough hits to start from, this is the schedule that starts on their level.
    lower: list[LevelHistory] | None = None


def _disagree(hits: int, shots: int, chance: Estimate) -> bool:
    low, high = plausible(hits, shots)
    return low > chance.high or high < chance.low


def _starting_at(schedule: list[LevelHistory], depth: int, counts: Counts) -> list[LevelHistory] | None:
    """Cut a schedule to start at this depth, with these plain shots. One hit is too few to start from."""
    if counts.hits == 1:
        return None
    top = replace(schedule[depth], upper=None, counts=counts, chance=counts.hits / counts.tries, moves=0)
    return [top, *schedule[depth + 1 :]]


async def check(budget: Budget, planner: Planner, noise: Noise, cost: float, key: Array) -> Check:
    """Check a planner's estimate by shots of the real `noise`, for about this cost, and as much above."""
    schedule, estimate, event = planner.schedule, planner.estimate.so_far, planner.event.uncapped
    spending, least = Spending(budget), budget.cost + max(cost, _LEAST_COST)

    def failures(counted: Counted) -> Samples:
        return counted.failures.take(counted.failures.failed)

    plain = await doubling_shots(budget, event, noise, _FEWEST_SHOTS, lambda _: budget.cost >= least)
    if not plain.shots or len(schedule) == 1:
        return Check(plain, schedule[0].level.p if plain.shots and estimate.mean else None)
    if _disagree(failures(plain).size, plain.shots, estimate):
        further = noise.after(plain.shots)
        plain = plain.plus(await doubling_shots(budget, event, further, _SECOND_LOOK * plain.shots, bool))
    counts = spending.counts(plain.shots, failures(plain))
    if _disagree(counts.hits, plain.shots, estimate):
        return Check(plain, lower=_starting_at(schedule, len(schedule) - 1, counts))
    if estimate.mean * plain.shots >= _TELLING:
        return Check(plain, schedule[-1].level.p)
    return await _further_up(budget, planner, plain, counts.cost / plain.shots, cost, key)


async def _further_up(
    budget: Budget, planner: Planner, plain: Counted, real_cost: float, cost: float, key: Array
) -> Check:
    """Check the lowest level on which shots of this cost should meet enough hits.

    `real_cost` is that of one shot at the real noise. Failing any other, the highest level is the last on
    which plain shots agree, as it is made of them.
    """
    schedule, chances = planner.schedule, planner.estimator.chances
    top, real = schedule[0], schedule[-1]
    ends = np.log([[real.level.p, top.level.p], [real_cost, top.counts.cost / top.counts.tries]])
    for depth in range(len(chances) - 2, 0, -1):
        level, event, chance = schedule[depth].level, schedule[depth].event, chances[depth]
        affordable = min(budget.left, cost / np.exp(np.interp(np.log(level.p), *ends)))
        if chance.mean * affordable < _TELLING:
            continue
        spending, shots = Spending(budget), int(min(affordable, _PLENTY / chance.mean))
        hits = await plain_hits(budget, event, level, shots, derive(key, depth))
        if _disagree(hits.size, shots, chance):
            return Check(plain, lower=_starting_at(schedule, depth, spending.counts(shots, hits)))
        return Check(plain, level.p)
    return Check(plain, top.level.p if planner.estimate.mean else None)
