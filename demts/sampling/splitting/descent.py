"""The estimator: one run of sequential Monte Carlo down a schedule of noise levels, by a fixed plan.

At each step the samples are hits of its event, and for any function f the sum of weight × f(sample) is an
unbiased estimate of the mean of hit × f under its noise. Every step keeps that true, for any plan in which no
intensity rises on the way down, and each hit could have been a hit one step before. Nothing here chooses
anything.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from demts.estimate import Estimate
from demts.hashing import derive
from demts.sampling.budget import Budget, in_batches
from demts.sampling.event import Event
from demts.sampling.occurrences import Source, thinned
from demts.sampling.samples import NONE, Samples, resample, roulette
from demts.sampling.splitting.levels import Level
from demts.sampling.splitting.mcmc import Proposals, moved
from demts.sparse import Array, Ragged

# Each use of randomness has a number, from which it derives keys of its own.
_DRAWING, _REWEIGHTING, _MOVING, _ROULETTE, _UNCAPPING = range(5)


class Step(NamedTuple):
    """One step of a plan. Its tries are plain shots on the first, and thinned copies on the others.

    If the level is that of the step before, no fault is dropped, and the copies differ only by their keys.
    """

    level: Level
    event: Event
    tries: int
    moves: int = 0  # Each of the level's hits then starts a chain of this many MCMC moves, at these rates.
    proposals: Proposals = Proposals(1, 1)


class Descent(NamedTuple):
    """The plan of one descent. Its steps go from the highest level down to the real noise."""

    steps: Sequence[Step]  # The last one's event says what is sought.
    # About this share of the last level's hits that reached the cap are decoded again without it.
    finished_share: float = 1
    # If this is given, it tells which of the last level's hits the estimate is to count.
    is_wanted: Callable[[Samples], Array] | None = None


class Counts(NamedTuple):
    """What a step found and what it spent, apart from its MCMC moves."""

    tries: int = 0
    hits: int = 0
    failures: int = 0  # These are the hits that failed within the cap.
    decodes: int = 0
    cost: float = 0
    cost_of_hits: float = 0  # This part of `cost` went to the tries that were hits.

    def plus(self, other: Counts) -> Counts:
        """Give the sum of two counts, field by field."""
        return Counts._make(one + another for one, another in zip(self, other))


class Outcome(NamedTuple):
    """The result of a descent. Only `failures` enters the estimate, and the rest is for the planner."""

    failures: Samples  # Their weights add up to the estimate.
    # These are the hits on the last level. Unless that level has moves, their weights lack its reweighting.
    hits: Samples
    counts: list[Counts]  # There is one for each step.
    chances: list[Estimate]  # These are of a hit on each step, and the last may lack its reweighting too.
    accepted: list[Proposals | None]  # These are the shares of each step's proposals that were accepted.
    parents: list[Array]  # For each level's hits, these are their rows among the hits of the level above.
    finishing_cost: float  # This is the cost of the decodes without the cap.


async def plain_hits(budget: Budget, event: Event, level: Level, tries: int, key: Array) -> Samples:
    """Draw `tries` plain shots on a level, and give the hits as initial samples of weight 1 / tries."""
    source = Source.of(level.intensity)

    async def batch(rows: Array) -> Samples:
        _, hits = await event.hits(budget, source.draw(derive(key, 0, rows)), derive(key, 1, rows))
        return hits

    hits = await in_batches(tries, budget.batch_size(level.faults_per_shot), batch)
    return Samples.join(hits).times(1 / tries)


async def thinned_hits(
    budget: Budget, event: Event, samples: Samples, upper: Level, lower: Level, tries: int, key: Array
) -> Samples:
    """Thin about `tries` copies of the upper level's samples, and give those that are still hits.

    Keeping each occurrence with chance λ_lower / λ_upper turns a shot of one level into a shot of the other.
    The weights are unbiased only after `reweighted`.
    """
    if not samples.size:
        return NONE
    keep = lower.intensity / np.where(upper.intensity > 0, upper.intensity, 1)
    samples, parents = resample(samples, tries, derive(key, 2))

    async def batch(rows: Array) -> Samples:
        shots = thinned(samples.faults, parents[rows], keep, derive(key, 0, rows))
        survivors, hits = await event.hits(budget, shots, derive(key, 1, rows))
        return hits.descended_from(samples, parents[rows[survivors]])

    return Samples.join(await in_batches(len(parents), budget.batch_size(samples.faults_per_shot), batch))


async def reweighted(
    budget: Budget, event: Event, samples: Samples, upper: Level, lower: Level, key: Array
) -> Samples:
    """Divide each weight by g, the sample's chance to be a hit once the dropped noise is drawn again.

    Only hits were thinned, so a shot of the lower level was met in proportion to its g. `event` is the upper
    level's.
    """
    dropped = Source.of(np.maximum(0, upper.intensity - lower.intensity))

    def with_noise(rows: Array, keys: Array) -> Ragged:
        return dropped.draw(keys, samples.faults.take(rows))

    factors = await event.inverse_chances(budget, samples.size, with_noise, upper.faults_per_shot, key)
    return samples.times(factors)


class Spending:
    """A count of what a budget spends from now on. No other task may be using that budget."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.decodes = budget.decodes
        self.cost = budget.cost

    def counts(self, tries: int = 0, hits: Samples = NONE) -> Counts:
        """Give the counts of a step that made these tries and hits, with all that has been spent so far."""
        budget = self.budget
        of_hits = float(budget.shot_cost(hits.faults.lengths(), hits.iterations).sum())
        failures = int((hits.failed & ~hits.capped).sum())
        return Counts(
            tries, hits.size, failures, budget.decodes - self.decodes, budget.cost - self.cost, of_hits
        )


async def descend(plan: Descent, budget: Budget, key: Array) -> Outcome:
    """Follow a plan down to the real noise, and give the weighted failures that are found there."""
    last = plan.steps[-1]
    counts, chances, accepted, parents = [], [], [], []
    samples, upper = NONE, None
    # The last reweighting waits for the decodes without the cap, which drop most of its samples. Until then,
    # this holds the step before it.
    postponed = None
    for depth, step in enumerate(plan.steps):
        level, event, spending = step.level, step.event, Spending(budget)
        tries, drawing = step.tries if samples.size or upper is None else 0, derive(key, _DRAWING, depth)
        if upper is None:
            hits = await plain_hits(budget, event, level, tries, drawing)
        else:
            hits = await thinned_hits(budget, event, samples, upper.level, level, tries, drawing)
        parents.append(hits.parent)
        samples = hits._replace(parent=np.arange(hits.size))
        if depth == len(plan.steps) - 1 and not step.moves:
            postponed = upper
        elif upper is not None:
            redrawing = derive(key, _REWEIGHTING, depth)
            samples = await reweighted(budget, upper.event, samples, upper.level, level, redrawing)
        counts.append(spending.counts(tries, hits))
        chances.append(samples.estimate)
        shares = None
        if step.moves and samples.size:
            samples, shares = await moved(
                budget,
                event,
                samples,
                level.intensity,
                step.moves,
                step.proposals,
                derive(key, _MOVING, depth),
            )
        accepted.append(shares)
        upper = step

    hits = roulette(samples, plan.finished_share, derive(key, _ROULETTE))
    wanted = hits.take(plan.is_wanted(hits)) if plan.is_wanted else hits
    spending = Spending(budget)
    failures = await last.event.failures(budget, wanted, derive(key, _UNCAPPING))
    finishing_cost = spending.counts().cost
    if postponed is not None:
        spending, redrawing = Spending(budget), derive(key, _REWEIGHTING)
        failures = await reweighted(budget, postponed.event, failures, postponed.level, last.level, redrawing)
        counts[-1] = counts[-1].plus(spending.counts())
    return Outcome(failures, hits, counts, chances, accepted, parents, finishing_cost)
