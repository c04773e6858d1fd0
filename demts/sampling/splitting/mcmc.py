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
from demts.sampling.budget import Budget
from demts.sampling.event import Event
from demts.sampling.occurrences import Source, thinned
from demts.sampling.samples import Samples, resample
from demts.sampling.splitting.hops import Hops
from demts.sparse import Array, Ragged
from demts.tasks import together

# A chain's state is kept at this many of its moves. They lie in its last two thirds, as it is at first
# too like its start.
_SNAPSHOTS = 12
_RENEWING = 3  # One move in this many renews the noise. The others are hops, which reshape a failure sooner.
# Each use of randomness has a number, from which it derives keys of its own.
_RESAMPLING, _MOVING = range(2)


class Proposals(NamedTuple):
    """A number for each kind of proposal: either its rate, as described below, or the share accepted."""

    # Each occurrence is dropped with this chance, and fresh noise of intensity renew × λ is added.
    renew: float
    hop: float  # Each occurrence moves, with this chance, to a fault that shares a detector.


async def moved(
    budget: Budget, event: Event, samples: Samples, intensity: Array, moves: int, rates: Proposals, key: Array
) -> tuple[Samples, Proposals]:
    """Resample the samples, and run a chain of this many moves from each copy.

    Give the states that the chains were seen in, weighted by how often, and the share of
    each kind of proposal that was accepted.
    """
    fresh = Source.of(rates.renew * intensity)
    stays = np.full(len(intensity), 1 - rates.renew)
    hops = Hops.of(budget.engine.model, intensity)
    samples, starts = resample(samples, samples.size, derive(key, _RESAMPLING))
    renews = np.arange(moves) % _RENEWING == 0
    snapshots = np.bincount(np.linspace(moves / 3, moves - 1, _SNAPSHOTS).astype(int))

    def propose(shots: Ragged, move: int, keys: Array) -> Ragged:
        if not renews[move]:
            return hops.hopped(shots, rates.hop, keys)
        return fresh.draw(derive(keys, 1), thinned(shots, np.arange(shots.size), stays, derive(keys, 0)))

    async def walk(numbers: Array) -> tuple[Samples, Array, Array]:
        """Run these chains. Give their visits, the chain of each visit, and how many accepted each move."""
        chains = samples.take(starts[numbers])
        # This counts the snapshots of each chain in its present state.
        stayed = np.zeros(chains.size)
        accepted = np.zeros(moves)
        visits, visitors = [], []
        for move in range(moves):
            keys = derive(key, _MOVING, move, numbers)
            rows, hits = await event.hits(
                budget, propose(chains.faults, move, derive(keys, 0)), derive(keys, 1)
            )
            leaving = rows[stayed[rows] > 0]
            visits.append(chains.times(stayed).take(leaving))
            visitors.append(numbers[leaving])
            chains = columns.put(chains, rows, hits.descended_from(chains, rows))
            stayed[rows] = 0
            stayed += snapshots[move]
            accepted[move] = len(rows)
        return Samples.join([*visits, chains.times(stayed)]), np.concatenate([*visitors, numbers]), accepted

    costs = moves * budget.shot_cost(samples.faults_per_shot, samples.iterations[starts]) / 2
    visits, visitors, accepted = zip(*await together(map(walk, budget.groups(costs))))
    # Sorting by chain makes the result the same however the chains were grouped.
    by_chain = np.argsort(np.concatenate(visitors), kind="stable")
    shares = np.sum(accepted, axis=0) / max(1, len(starts))
    states = Samples.join(visits).take(by_chain).times(1 / _SNAPSHOTS)
    return states, Proposals(renew=float(shares[renews].mean()), hop=float(shares[~renews].mean()))
