"""The failures that hold a listed support or a cluster: guided sampling measures these, not the ladder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from demts.hashing import derive, uniform
from demts.lanes.jobs import Decoded
from demts.sampling.clusters import SIZES, Clusters
from demts.sampling.guide import Strata, SupportList, with_planted
from demts.sampling.guided import pilot
from demts.sampling.meter import USUAL_ITERATIONS, Meter
from demts.sampling.noise import Noise, largest_batch
from demts.sampling.occurrences import odd
from demts.sampling.splitting.ladder import Step, ancestor_price, may_stir_foot
from demts.sampling.splitting.moves import finish
from demts.sampling.splitting.samples import Samples, as_roots, landing
from demts.sparse import Array, Ragged

_PILOT_SHOTS = 1 << 14  # for a stratum. One that needs more would have to be sampled too long to be ruled out
_NOVEL = 4  # landings that earn a stratum its place, within what the ladder would take for as many
# A ladder's true failures weigh about half of what its landings do. And a stratum brings an unseen failure of
# its own to allow for, which pays only if its weights are three times finer than that.
_MARGIN = 6
# Where few landings fail the foot is stirred, and that half is spread over eight finished visits.
_STIRRED_MARGIN = 16
# The pilot's landings that are finished to see whether few fail, and the share that is few. Planted ones fail
# more often than the ladder's do: a sixth on the gross code, and a fourteenth on the two-gross code.
_PROBES, _FEW_FAIL = 256, 1 / 9
_FINISHING = 5  # times the cut-off: about what a landing takes to run to its end
_MOST_BOOST = 100  # of a stratum. Its weights then add next to no variance
_STEERINGS = 20  # steps toward the best boosts, of which the last change little


def single_faults(meter: Meter) -> tuple[Array, Array]:
    """Decode every fault by itself, whatever the cap. Such a failure can be too rare for samples to meet.

    Gives those that fail, and those that a randomised decoder found hard, and so may fail on next time.
    """
    decoder = meter.engine.decoder
    faults = np.arange(meter.engine.model.num_faults)[:, None]
    failed, hard = np.zeros((2, len(faults)), bool)
    for batch in meter.batches(len(faults), 1):
        errors = Ragged.from_matrix(faults[batch])
        failed[batch], decoded = meter.counted(errors, meter.keys.take(errors.size))
        hard[batch] = decoded.iterations > decoder.easy_iterations
    return faults[failed], faults[hard & ~failed & decoder.kind.randomised]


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
    """The strata that are kept from the ladder, and how densely each is planted.

    Only the first decides which failures are listed, so the second may change between rounds.
    """

    guide: _Guide
    noise: Noise
    kept: Array
    prices: Array  # of a shot in each stratum, with its share of the long decodes
    boosts: Array  # each stratum's shots for its mass, over the least

    @staticmethod
    def of(meter: Meter, strata: Strata, p: float) -> Listed:
        """With only the strata that have been seen to fail."""
        model = meter.engine.model
        noise = Noise(model, p, int(meter.keys.take(1)[0]))
        supports = SupportList.of(model, strata.rows, noise.probability) if strata.rows else None
        guide = _Guide(supports, Clusters(model, noise.probability))
        ones = np.ones(len(guide.masses))
        iterations = USUAL_ITERATIONS + _FINISHING * meter.engine.decoder.cut_off
        price = meter.usual_price(noise.probability.sum(), iterations)
        return Listed(guide, noise, np.arange(len(ones)) < strata.seen_to_fail, price * ones, ones)

    def at(self, meter: Meter, strata: Strata, p: float) -> Listed:
        """The same choice of strata, at another p."""
        return replace(Listed.of(meter, strata, p), kept=self.kept, prices=self.prices)

    def widened(self, meter: Meter, steps: Sequence[Step]) -> Listed:
        """With every stratum that lands more cheaply than the ladder's ancestors, or has finer weights.

        For the same work, a planted shot weighs its stratum's mass times its price, and an ancestor the
        chance to land times its own. The scout's chance is often too low, so the pilot may raise it.
        Where few landings fail, cheap ones prove nothing, and only finer weights count. In haste that is
        taken for granted of the clusters, and the pilot's landings do not raise the chance for them.
        """
        landings: list[Samples] = []

        def trial(errors: Ragged, keys: Array) -> tuple[Array, Decoded]:
            landed, decoded = meter.trial(errors, keys)
            landings.append(as_roots(meter.engine.model, errors, keys, decoded, np.flatnonzero(landed)))
            return landed, decoded

        ladder_price = ancestor_price(steps)
        masses = self.guide.masses
        faults = self.noise.probability.sum() + SIZES[-1]
        affordable = _NOVEL * ladder_price / meter.usual_price(faults)
        shots = int(min(_PILOT_SHOTS, affordable, meter.left / 2 / len(masses)))
        # A landing belongs to a stratum that was seen to fail, or else to the rarest that it holds.
        rank = masses * ~self.kept
        batch = largest_batch(meter.engine, faults)
        seen = pilot(trial, self.guide, self.noise, shots, batch, rank=rank)
        tried = np.maximum(1, seen.shots)
        chance = max(steps[-1].chance, float((masses * seen.novel / tried)[~self.kept].sum()))
        weights = np.where(seen.shots, masses * meter.usual_price(faults, seen.iterations / tried), np.inf)
        kept = self.kept | (_MARGIN * weights < chance * ladder_price) | (seen.novel >= _NOVEL)
        fewer = self.kept | (_STIRRED_MARGIN * weights < chance * ladder_price)
        if meter.engine.decoder.haste and may_stir_foot(steps):
            kept[-len(SIZES) :] = _STIRRED_MARGIN * weights[-len(SIZES) :] < steps[-1].chance * ladder_price
        elif (kept != fewer).any() and may_stir_foot(steps) and self._few_fail(meter, Samples.join(landings)):
            kept = fewer
        iterations = seen.iterations + _FINISHING * meter.engine.decoder.cut_off * seen.failures
        return replace(self, kept=kept, prices=meter.usual_price(faults, iterations / tried))

    def _few_fail(self, meter: Meter, landings: Samples) -> bool:
        """Of those not listed yet. The last are from the strata that land least, and are most in doubt."""
        probes = landings.take(np.flatnonzero(~self.holds(landings))[-_PROBES:])
        ((failures, _),) = finish(meter, [probes])
        return failures.size + 1 <= _FEW_FAIL * probes.size

    @property
    def masses(self) -> Array:
        return self.guide.masses * self.kept

    @property
    def price(self) -> float:
        return float(np.average(self.prices, weights=self.boosts * self.masses))

    def density(self, shots: int) -> Array:
        """So many shots, as a number for each unit of each stratum's mass."""
        return shots * self.boosts / (self.boosts * self.masses).sum()

    def _held(self, samples: Samples) -> Array:
        return self.guide.present(odd(samples.faults)) * self.kept

    def holds(self, samples: Samples) -> Array:
        """A sparse cluster is seldom planted, and would weigh too much. So it counts as part of one."""
        return self._held(samples).sum(axis=1) >= 1

    def sample(self, meter: Meter, shots: int) -> Samples:
        batches = meter.batches(shots, self.noise.probability.sum() + SIZES[-1])
        draws = (self.noise.draw(batch.stop - batch.start) for batch in batches)
        planted = (self.guide.plant(self.boosts * self.kept, *draw) for draw in draws)
        landed = Samples.join(landing(meter, faults)[1] for faults in planted)
        landed = landed.take(self.holds(landed))
        return landed.times(1 / (self._held(landed) * self.density(shots)).sum(axis=1))

    def steered(self, failures: Samples, work: float) -> Listed:
        """For the least variance from this much work, with one unseen failure of the greatest weight.

        The weights of the `failures` add up to the listed rate. The strata with the least boost share that
        unseen failure. Each other's boost moves until its shots take as much off the variance as theirs do.
        """
        costs = self.masses * self.prices
        parts = failures.weight * work / costs.sum()  # in units of an unboosted shot's weight
        costs = costs / costs.sum()
        held = self._held(failures)
        boosts = np.ones(len(costs))
        for _ in range(_STEERINGS):
            gains = (held.T * parts / (held * boosts).sum(axis=1) ** 2).sum(axis=1)
            spent = (boosts * costs).sum()
            usual_gain = (gains * boosts).sum() / spent + 2
            boosts *= np.sqrt(gains / usual_gain / np.where(costs, costs, 1))
            boosts = boosts.clip(1, _MOST_BOOST)
        return replace(self, boosts=boosts)
