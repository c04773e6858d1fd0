"""MCMC moves, which let each sample wander among the hits of its level.

Thinning only removes faults, and the short logical errors that rule at a low p are rare among the initial
samples. Moves give them a chance to appear. Each proposal is reversible for the level's noise, and is
accepted just if it is a hit. So the moves keep the samples' distribution, whether or not the chains mix.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts import columns
from demts.hashing import derive
from demts.running.tasks import together
from demts.sampling.budget import Budget
from demts.sampling.event import Event
from demts.sampling.occurrences import Source, thinned
from demts.sampling.samples import Samples, resample
from demts.sampling.splitting.hops import Hops
from demts.sparse import Array, Ragged

MOVES = 36  # of each chain. From half to twice that gains about the same for the cost
_BURN_IN = MOVES // 3  # moves after which a chain is still too like its start to keep
_RENEWS = np.arange(MOVES) % 3 == 0  # the other two in three hop, which reshapes a failure sooner
_RESAMPLING, _MOVING = range(2)  # places, for keys


class Proposals(NamedTuple):
    """A number for each kind of proposal: the chance that it touches an occurrence, or its share accepted."""

    renew: float  # drop each occurrence with this chance, and add fresh noise of so much of the intensity
    hop: float  # move each occurrence, with this chance, to a fault that shares a detector


async def moved(
    budget: Budget, event: Event, samples: Samples, intensity: Array, rates: Proposals, key: Array
) -> tuple[Samples, Proposals]:
    """The states that the chains visited, weighted by how long they stayed; and the shares accepted."""
    fresh = Source.of(rates.renew * intensity)
    stays = np.full(len(intensity), 1 - rates.renew)
    hops = Hops.of(budget.engine.model, intensity)
    samples, starts = resample(samples, samples.size, derive(key, _RESAMPLING))

    def propose(shots: Ragged, move: int, keys: Array) -> Ragged:
        if not _RENEWS[move]:
            return hops.hopped(shots, rates.hop, keys)
        return fresh.draw(derive(keys, 1), thinned(shots, np.arange(shots.size), stays, derive(keys, 0)))

    async def walk(numbers: Array) -> tuple[Samples, Array, Array]:
        """Some of the chains. Gives their visits, the chain of each, and the moves accepted in each turn."""
        chains = samples.take(starts[numbers])
        stayed = np.zeros(chains.size)  # for how many of the counted moves each has been where it is
        accepted = np.zeros(MOVES)
        visits, visitors = [], []
        for move in range(MOVES):
            keys = derive(key, _MOVING, move, numbers)
            rows, hits = await event.hits(
                budget, propose(chains.faults, move, derive(keys, 0)), derive(keys, 1)
            )
            leaving = rows[stayed[rows] > 0]
            visits.append(chains.times(stayed).take(leaving))
            visitors.append(numbers[leaving])
            chains = columns.put(chains, rows, hits.descended_from(chains, rows))
            stayed[rows] = 0
            stayed += move >= _BURN_IN
            accepted[move] = len(rows)
        return Samples.join([*visits, chains.times(stayed)]), np.concatenate([*visitors, numbers]), accepted

    costs = MOVES * budget.shot_cost(samples.faults_per_shot, samples.iterations[starts]) / 2
    visits, visitors, accepted = zip(*await together(map(walk, budget.groups(costs))))
    by_chain = np.argsort(np.concatenate(visitors), kind="stable")  # the same however they were grouped
    shares = np.sum(accepted, axis=0) / max(1, len(starts))
    states = Samples.join(visits).take(by_chain).times(1 / (MOVES - _BURN_IN))
    return states, Proposals(renew=float(shares[_RENEWS].mean()), hop=float(shares[~_RENEWS].mean()))
