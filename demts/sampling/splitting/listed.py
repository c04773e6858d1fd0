"""The failures that hold a listed support or a cluster: guided sampling measures these, not the ladder."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from demts.hashing import derive, uniform
from demts.sampling.clusters import SIZES, Clusters
from demts.sampling.guide import Strata, SupportList, with_planted
from demts.sampling.guided import PILOT_FAILURES, choose_scores, pilot
from demts.sampling.meter import USUAL_ITERATIONS, Meter
from demts.sampling.noise import Noise, largest_batch
from demts.sampling.occurrences import odd
from demts.sampling.splitting.samples import Samples, landing
from demts.sparse import Array, Ragged

_PILOT_SHOTS = 1 << 14  # for a stratum. One that needs more would have to be sampled too long to be ruled out
_NOVEL = 4  # landings that earn a stratum its place, within what the ladder would take for as many
_MARGIN = 2  # a ladder's true failures tend to have more faults, and finer weights, than all that lands
_FINISHING = 5  # times the cut-off: what a landing takes to run to its end, until that has been measured


def failing_singles(meter: Meter) -> Array:
    """Decode every fault by itself, whatever the cap. Such a failure can be too rare for samples to meet."""
    failing = []
    for batch in meter.batches(meter.engine.model.num_faults, 1):
        faults = np.arange(batch.start, batch.stop)[:, None]
        meter.decodes += len(faults)
        failing.append(faults[meter.in_full(Ragged.from_matrix(faults), meter.keys.take(len(faults)))[0]])
    return np.concatenate(failing)


@dataclass(frozen=True)
class _Guide:
    """A list's strata, if it has any, and then those of the clusters."""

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
        rows = np.flatnonzero(stratum >= 0)
        grown = self.clusters.grow(SIZES[stratum[rows]], keys[rows])
        shots = with_planted(grown, background.take(rows))
        whole = (grown.lengths() > 0) & self.clusters.may_hold(shots)
        shots = Ragged.from_lengths(shots.lengths() * whole, shots.items[whole[shots.owners()]])
        if self.supports is None or not len(rows := np.flatnonzero(stratum < 0)):
            return shots
        return Ragged.join(
            [shots, self.supports.plant(scores[: -len(SIZES)], background.take(rows), keys[rows])]
        )


@dataclass(frozen=True)
class Listed:
    guide: _Guide
    scores: Array  # 0 for a stratum that is left to the ladder
    noise: Noise
    price: float  # of a shot, with its share of the long decodes, as first reckoned

    @staticmethod
    def of(meter: Meter, strata: Strata, p: float) -> Listed:
        """With only the strata that have been seen to fail."""
        model = meter.engine.model
        noise = Noise(model, p, int(meter.keys.take(1)[0]))
        supports = SupportList.of(model, strata.rows, noise.probability) if strata.rows else None
        guide = _Guide(supports, Clusters(model, noise.probability))
        scores = (np.arange(len(guide.masses)) < strata.seen_to_fail).astype(float)
        iterations = USUAL_ITERATIONS + _FINISHING * meter.engine.decoder.patience
        return Listed(guide, scores, noise, meter.usual_price(noise.probability.sum(), iterations))

    def at(self, meter: Meter, strata: Strata, p: float) -> Listed:
        """The same choice of strata, at another p."""
        return replace(Listed.of(meter, strata, p), scores=self.scores, price=self.price)

    def widened(self, meter: Meter, ladder_price: float, chance: float) -> Listed:
        """With every stratum that lands more cheaply than the ladder's ancestors, or has finer weights.

        For the same work, a planted shot weighs its stratum's mass times its price, and an ancestor the
        ladder's `chance` to land times its own.
        """
        masses = self.guide.masses
        faults = self.noise.probability.sum() + SIZES[-1]
        affordable = _NOVEL * ladder_price / meter.usual_price(faults)
        shots = int(min(_PILOT_SHOTS, affordable, meter.left / 2 / len(masses)))
        # A landing belongs to a stratum that was seen to fail, or else to the rarest that it holds.
        rank = masses * (self.scores == 0)
        batch = largest_batch(meter.engine, faults)
        seen = pilot(meter.trial, self.guide, self.noise, shots, batch, rank=rank)
        iterations = seen.iterations + _FINISHING * meter.engine.decoder.patience * seen.failures
        prices = meter.usual_price(faults, seen.iterations / np.maximum(1, seen.shots))
        finer = _MARGIN * masses * prices < chance * ladder_price
        stays = (self.scores > 0) | (seen.novel >= _NOVEL) | finer
        # A count that fell short by chance would starve the very stratum whose failures weigh most.
        generous = seen._replace(novel=np.maximum(seen.novel, PILOT_FAILURES), iterations=iterations)
        scores = choose_scores(generous, len(masses)) * stays
        if not scores.any():
            return self
        usual = np.average(iterations / np.maximum(1, seen.shots), weights=scores * masses)
        return replace(self, scores=scores, price=meter.usual_price(faults, usual))

    @property
    def mass(self) -> float:
        return float((self.scores * self.guide.masses).sum())

    def score(self, samples: Samples) -> Array:
        """H(E) if the shot is listed, and else 0.

        A sparse cluster is seldom planted, and would weigh too much. So a shot is listed only if it scores
        as much as a support of the weakest stratum does.
        """
        score = (self.guide.present(odd(samples.faults)) * self.scores).sum(axis=1)
        return score * (score >= self.scores[self.scores > 0].min())

    def sample(self, meter: Meter, shots: int) -> Samples:
        batches = meter.batches(shots, self.noise.probability.sum() + SIZES[-1])
        planted = (
            self.guide.plant(self.scores, *self.noise.draw(batch.stop - batch.start)) for batch in batches
        )
        landed = Samples.join(landing(meter, faults)[1] for faults in planted)
        score = self.score(landed)
        return landed.take(score > 0).times(self.mass / score[score > 0] / shots)

    def heaviest(self, shots: int) -> float:
        """The most that one more failure could add."""
        kept = self.scores > 0
        weights = self.mass / (self.scores[kept] * max(1, shots))
        return float(np.minimum(weights, self.guide.masses[kept]).max())
