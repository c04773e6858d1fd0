"""Which failures importance sampling takes over from splitting, and how its shots are shared among strata.

Splitting is slow to meet a failure of few faults among many, as it is rare on the highest level. Planting
those faults meets it at once. Each failure is counted by one of the two, so any choice here is unbiased.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from demts import columns
from demts.hashing import derive
from demts.registry.decoder import Decoder
from demts.sampling.budget import USUAL_ITERATIONS, Budget, in_batches
from demts.sampling.clusters import SIZES, Clusters, SupportsAndClusters
from demts.sampling.event import Event
from demts.sampling.guide import Strata, SupportList, by_size, strata_of
from demts.sampling.importance import Planting, try_strata
from demts.sampling.noise import Noise
from demts.sampling.reservoir import MOST
from demts.sampling.samples import Samples
from demts.sampling.splitting.history import LevelHistory, lineage_cost
from demts.sparse import Array, Ragged, odd
from demts.stream.run import Run

# A stratum gets at most this many pilot shots. One that needs more would take too long to rule out.
_PILOT_SHOTS = 1 << 14
# This many novel hits (see `try_strata`) show that a stratum holds a part of the rate, so it needs no margin.
_NOVEL = 4
# A stratum is listed if its weights are this many times smaller than those of splitting's hits. Splitting's
# true failures weigh about half of what its hits do. And a stratum brings an unseen failure of its own to
# allow for, which pays only if its weights are three times smaller than that.
_MARGIN = 6
_NOVEL_MARGIN = 1  # This is the factor for a stratum that needs no margin.
_FINISHING = 5  # Without the cap, a hit takes about this many times the cap to run to its end.
# A stratum's score is at most this many times the least. Its weights then add next to no variance.
_MOST_SCORE = 100
_REFINEMENTS = 20  # The scores take this many steps toward the best, of which the last change little.


class SingleFaults(NamedTuple):
    """What became of each fault, decoded by itself. An event of one fault can be too rare for samples."""

    failed: Array
    iterations: Array

    def strata(self, run: Run, decoder: Decoder, sought: Array, found: Samples) -> Strata:
        """Give the run's strata, with the faults of the mask `sought` and the first `found` as seen to fail.

        The faults that a randomised decoder found hard are near misses, as it may fail on them next time.
        """
        hard = (self.iterations > decoder.easy_iterations) & ~sought & decoder.kind.randomised
        errors = by_size(odd(found.faults.head(min(found.size, MOST))))
        return strata_of(
            run, np.flatnonzero(sought)[:, None], *errors, also_near=[np.flatnonzero(hard)[:, None]]
        )


async def single_faults(budget: Budget, key: Array) -> SingleFaults:
    """Decode every fault by itself."""
    faults = np.arange(budget.engine.model.num_faults)[:, None]

    async def batch(rows: Array) -> SingleFaults:
        failed, decoded = await budget.decode(Ragged.from_matrix(faults[rows]), derive(key, rows))
        return SingleFaults(failed, decoded.iterations)

    return columns.join(await in_batches(len(faults), budget.batch_size(1), batch))


@dataclass(frozen=True)
class Allocation:
    """The scores and the costs of the strata. A stratum is *listed* if its score is above 0.

    What splitting leaves out depends only on which strata are listed, so their scores may change between
    rounds.
    """

    planting: Planting  # This is the template of each round's plan, and has no shots.
    costs: Array  # This is the cost of a shot in each stratum, with its share of the decodes without a cap.

    @staticmethod
    def of(budget: Budget, event: Event, strata: Strata, noise: Noise) -> Allocation:
        """Give an allocation that lists only the strata that have been seen to fail."""
        model = budget.engine.model
        supports = SupportList.of(model, strata.rows, noise.probability) if strata.rows else None
        guide = SupportsAndClusters(supports, Clusters(model, noise.probability))
        scores = 1.0 * (np.arange(len(guide.masses)) < strata.seen_to_fail)
        cost = budget.shot_cost(noise.faults_per_shot, USUAL_ITERATIONS + _finishing_iterations(budget))
        return Allocation(Planting(guide, scores, noise, event, shots=0), np.full(len(scores), cost))

    @property
    def masses(self) -> Array:
        """The mass of each stratum that is listed, and 0 for the others."""
        return self.planting.guide.masses * (self.planting.scores > 0)

    @property
    def faults_per_shot(self) -> float:
        """The mean number of faults in a planted shot, if its set is as large as the largest cluster."""
        return self.planting.noise.faults_per_shot + SIZES[-1]

    @property
    def shot_cost(self) -> float:
        """The mean cost of a planted shot."""
        return float(np.average(self.costs, weights=self.planting.scores * self.masses))

    def with_scores(self, scores: Array) -> Allocation:
        """Give a copy with these scores, one for each stratum."""
        return replace(self, planting=self.planting._replace(scores=scores))

    async def widened(self, budget: Budget, schedule: Sequence[LevelHistory]) -> Allocation:
        """Try every stratum, and list also those whose weights are smaller than splitting's by a margin.

        For the same cost, a planted shot weighs its stratum's mass times its own cost, and a lineage weighs
        the chance of a hit times its own cost. The schedule's pilot run often finds that chance too low, so
        the pilot run of the strata may raise it.
        """
        guide, _, noise, event, _ = self.planting
        masses, is_listed = guide.masses, self.planting.scores > 0
        splitting_cost = lineage_cost(schedule)
        affordable = _NOVEL * splitting_cost / budget.shot_cost(self.faults_per_shot)
        allowance = int(min(_PILOT_SHOTS, affordable, budget.left / 2 / len(masses)))
        # A hit belongs to a stratum that was seen to fail, or else to the rarest that it holds.
        seen = await try_strata(guide, noise, event, budget, allowance, rank=masses * ~is_listed)
        tried = np.maximum(1, seen.shots)
        chance = max(schedule[-1].chance, float((masses * seen.novel_weight / tried)[~is_listed].sum()))
        weights = masses * budget.shot_cost(self.faults_per_shot, seen.iterations / tried)
        weights[seen.shots == 0] = np.inf
        margins = np.where(seen.novel >= _NOVEL, _NOVEL_MARGIN, _MARGIN)
        chosen = is_listed | (margins * weights < chance * splitting_cost)
        iterations = (seen.iterations + _finishing_iterations(budget) * seen.hits) / tried
        costs = budget.shot_cost(self.faults_per_shot, iterations)
        return replace(self.with_scores(1.0 * chosen), costs=costs)

    def rescored(self, failures: Samples, cost: float) -> Allocation:
        """Rescore for the least variance at this cost, with one unseen failure of the greatest weight.

        The weights of the `failures` add up to the listed rate. The strata with the least score share that
        unseen failure. Each other stratum's score moves until its shots take as much off the variance as
        theirs do.
        """
        costs = self.masses * self.costs
        # The unit of these weights is what a shot would weigh if all scores were 1.
        parts = failures.weight * cost / costs.sum()
        costs = costs / costs.sum()
        held = self.planting.held(failures)
        scores = np.ones(len(costs))
        for _ in range(_REFINEMENTS):
            gains = (held.T * parts / (held * scores).sum(axis=1) ** 2).sum(axis=1)
            usual_gain = (gains * scores).sum() / (scores * costs).sum() + 2
            scores *= np.sqrt(gains / usual_gain / np.where(costs, costs, 1))
            scores = scores.clip(1, _MOST_SCORE)
        return self.with_scores(scores * (self.planting.scores > 0))


def _finishing_iterations(budget: Budget) -> int:
    return _FINISHING * (budget.engine.decoder.cap or 0)
