"""Which failures importance sampling takes over from splitting, and how its shots are shared among strata.

Splitting is slow to meet a failure of few faults among many, as it is rare on the highest level. Planting
those faults meets it at once. Each failure is counted by one of the two, so any choice here is unbiased.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from demts.hashing import derive, uniform
from demts.sampling.budget import USUAL_ITERATIONS, Budget, in_batches
from demts.sampling.clusters import SIZES, Clusters
from demts.sampling.event import Event
from demts.sampling.guide import Strata, SupportList, with_planted
from demts.sampling.importance import Planting, try_strata
from demts.sampling.noise import Noise
from demts.sampling.samples import Samples
from demts.sampling.splitting.history import LevelHistory, has_cheap_moves, lineage_cost
from demts.sparse import Array, Ragged

_PILOT_SHOTS = 1 << 14  # for a stratum. One that needs more would have to be sampled too long to be ruled out
_NOVEL = 4  # new hits that show a stratum to hold a part of the rate, so that it needs no margin
# Splitting's true failures weigh about half of what its hits do. And a stratum brings an unseen failure of
# its own to allow for, which pays only if its weights are three times finer than that.
_MARGIN = 6
_NOVEL_MARGIN = 1
# Where few hits fail the lowest level gets MCMC moves, and that half is spread over eight states.
_MARGIN_WITH_MOVES = 16
# The pilot's hits that are decoded without the cap to see whether few fail, and the share that is few.
# Planted ones fail more often than splitting's: a sixth on the gross code, and a fourteenth on bb288.
_PROBES, _FEW_FAIL = 256, 1 / 9
_FINISHING = 5  # times the cap: about what a hit takes to run to its end
_MOST_SCORE = 100  # of a stratum, over the least. Its weights then add next to no variance
_REFINEMENTS = 20  # steps toward the best scores, of which the last change little


async def single_faults(budget: Budget, key: Array) -> tuple[Array, Array]:
    """Decode every fault by itself. Such a failure can be too rare for samples to meet.

    Gives those that fail, and those that a randomised decoder found hard, and so may fail on next time.
    """
    decoder = budget.engine.decoder
    faults = np.arange(budget.engine.model.num_faults)[:, None]

    async def batch(rows: Array) -> Array:
        failed, decoded = await budget.decode(Ragged.from_matrix(faults[rows]), derive(key, rows))
        return np.array([failed, decoded.iterations > decoder.easy_iterations])

    failed, hard = np.hstack(await in_batches(len(faults), budget.batch_size(1), batch))
    return faults[failed], faults[hard & ~failed & decoder.kind.randomised]


@dataclass(frozen=True)
class SupportsAndClusters:
    """A guide with a list's strata, if there is a list, and then those of the clusters."""

    supports: SupportList | None
    clusters: Clusters

    @property
    def masses(self) -> Array:
        return np.append(self.supports.masses if self.supports else [], self.clusters.masses)

    def present(self, errors: Ragged) -> Array:
        listed = self.supports.present(errors) if self.supports else np.zeros((errors.size, 0))
        return np.hstack([listed, self.clusters.present(errors)])

    def plant(self, scores: Array, background: Ragged, keys: Array) -> Ragged:
        """A shot whose cluster met a dead end, or is lost in a crowd, is left empty: it adds nothing."""
        cumulative = np.cumsum(scores * self.masses)
        stratum = np.searchsorted(cumulative, uniform(derive(keys, 0)) * cumulative[-1], side="right")
        stratum -= len(scores) - len(SIZES)
        rows, others = np.flatnonzero(stratum >= 0), np.flatnonzero(stratum < 0)
        grown = self.clusters.grow(SIZES[stratum[rows]], keys[rows])
        shots = with_planted(grown, background.take(rows))
        whole = (grown.lengths() > 0) & self.clusters.may_hold(shots)
        shots = Ragged.from_lengths(shots.lengths() * whole, shots.items[whole[shots.owners()]])
        if self.supports is None or not len(others):
            return shots
        supported = self.supports.plant(scores[: -len(SIZES)], background.take(others), keys[others])
        return Ragged.join([shots, supported]).take(np.argsort(np.concatenate([rows, others])))


@dataclass(frozen=True)
class Allocation:
    """Only which scores are 0 decides what splitting leaves out, so the others may change between rounds."""

    planting: Planting  # of no shots
    costs: Array  # of a shot in each stratum, with its share of the decodes without a cap

    @staticmethod
    def of(budget: Budget, event: Event, strata: Strata, noise: Noise) -> Allocation:
        """With only the strata that have been seen to fail."""
        model = budget.engine.model
        supports = SupportList.of(model, strata.rows, noise.probability) if strata.rows else None
        guide = SupportsAndClusters(supports, Clusters(model, noise.probability))
        scores = 1.0 * (np.arange(len(guide.masses)) < strata.seen_to_fail)
        cost = budget.shot_cost(noise.faults_per_shot, USUAL_ITERATIONS + _finishing_iterations(budget))
        return Allocation(Planting(guide, scores, noise, event, shots=0), np.full(len(scores), cost))

    @property
    def masses(self) -> Array:
        """Of the listed strata, and 0 for the others."""
        return self.planting.guide.masses * (self.planting.scores > 0)

    @property
    def faults_per_shot(self) -> float:
        """At most, on average."""
        return self.planting.noise.faults_per_shot + SIZES[-1]

    @property
    def shot_cost(self) -> float:
        return float(np.average(self.costs, weights=self.planting.scores * self.masses))

    def with_scores(self, scores: Array) -> Allocation:
        return replace(self, planting=self.planting._replace(scores=scores))

    async def widened(self, budget: Budget, schedule: Sequence[LevelHistory]) -> Allocation:
        """With every stratum whose weights are finer than splitting's, by a margin.

        For the same cost, a planted shot weighs its stratum's mass times its own cost, and a lineage the
        chance of a hit times its own. The schedule's pilot often finds that chance too low, so this one may
        raise it.
        """
        guide, _, noise, event, _ = self.planting
        masses, is_listed = guide.masses, self.planting.scores > 0
        rival_cost = lineage_cost(schedule)
        affordable = _NOVEL * rival_cost / budget.shot_cost(self.faults_per_shot)
        allowance = int(min(_PILOT_SHOTS, affordable, budget.left / 2 / len(masses)))
        # A hit belongs to a stratum that was seen to fail, or else to the rarest that it holds.
        seen = await try_strata(guide, noise, event, budget, allowance, rank=masses * ~is_listed)
        tried = np.maximum(1, seen.shots)
        chance = max(schedule[-1].chance, float((masses * seen.novel_weight / tried)[~is_listed].sum()))
        weights = masses * budget.shot_cost(self.faults_per_shot, seen.iterations / tried)
        weights[seen.shots == 0] = np.inf
        margins = np.where(seen.novel >= _NOVEL, _NOVEL_MARGIN, _MARGIN)
        many = is_listed | (margins * weights < chance * rival_cost)
        few = is_listed | (_MARGIN_WITH_MOVES * weights < chance * rival_cost)
        is_in_doubt = (many != few).any() and has_cheap_moves(schedule)
        chosen = few if is_in_doubt and await self._few_fail(budget, seen.samples) else many
        iterations = (seen.iterations + _finishing_iterations(budget) * seen.hits) / tried
        costs = budget.shot_cost(self.faults_per_shot, iterations)
        return replace(self.with_scores(1.0 * chosen), costs=costs)

    async def _few_fail(self, budget: Budget, hits: Samples) -> bool:
        """Of those not listed yet. The last are from the strata with fewest hits, and most in doubt."""
        probes = hits.take(np.flatnonzero(~self.planting.covers(hits))[-_PROBES:])
        failures = await self.planting.event.failures(budget, probes, derive(self.planting.noise.key, -1))
        return failures.size + 1 <= _FEW_FAIL * probes.size

    def rescored(self, failures: Samples, cost: float) -> Allocation:
        """For the least variance at this cost, with one unseen failure of the greatest weight.

        The weights of the `failures` add up to the listed rate. The strata with the least score share that
        unseen failure. Each other's score moves until its shots take as much off the variance as theirs do.
        """
        costs = self.masses * self.costs
        parts = failures.weight * cost / costs.sum()  # in units of a shot's weight if all scores were 1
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
