"""Importance sampling: shots of ordinary noise, each with a set of faults planted in it.

`docs/method/trapping-sets.md` derives the estimator. It measures the failures that hold a listed set, and
is unbiased for any scores. `--guided` and `--split` both use it, each with its own choice of those.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from demts.hashing import derive
from demts.sampling.budget import Budget, in_batches
from demts.sampling.event import Event
from demts.sampling.noise import Noise, largest_batch
from demts.sampling.samples import Samples, roulette
from demts.sparse import Array, Ragged, odd

_PILOT_HITS = 8  # This many novel hits settle a stratum's score.
_PILOT_ITERATIONS = 30  # A stratum may spend this many iterations for each shot that it is allowed.
# A stratum starts with this many shots, which are enough to reveal a sure failure. Each step adds up to this
# many for each shot so far, so that few steps reach any allowance.
_FIRST_SHOTS, _GROWTH = 12, 3
# Each use of randomness has a number, from which it derives keys of its own. `Noise` has 0 and 1.
_ROULETTE, _UNCAPPING = 2, 3


class Guide(Protocol):
    """Sets of faults to plant, in strata."""

    @property
    def masses(self) -> Array:
        """The mass of each stratum, which is the sum over its sets of Π π."""

    def plant(self, scores: Array, background: Ragged, keys: Array) -> Ragged:
        """Add to each shot a set drawn in proportion to its stratum's score times Π π."""

    def present(self, errors: Ragged) -> Array:
        """Count each stratum's sets inside each error, as an array of shape [shot, stratum]."""


def heaviest(masses: Array, density: Array | float) -> float:
    """Give the most that one more failure could weigh, after so many shots for each unit of these masses."""
    return float((masses / np.maximum(1, density * masses)).max())


class Planting(NamedTuple):
    """The plan of one batch of importance sampling."""

    guide: Guide
    scores: Array  # Each stratum has a score, which is 0 if it is not listed.
    noise: Noise
    event: Event
    shots: int

    @property
    def density(self) -> Array:
        """The expected shots in each stratum, for each unit of its mass."""
        return self.shots * self.scores / (self.scores @ self.guide.masses)

    def held(self, samples: Samples) -> Array:
        """Count the listed sets that each sample holds, as an array of shape [sample, stratum]."""
        return self.guide.present(odd(samples.faults)) * (self.scores > 0)

    def covers(self, samples: Samples) -> Array:
        """Tell which samples hold a listed set, and so belong to importance sampling.

        A sparse cluster counts as only a part of a set. A shot with less than one in all would weigh too
        much.
        """
        return self.held(samples).sum(axis=1) >= 1


async def planted_failures(plan: Planting, budget: Budget, batch_size: int) -> Samples:
    """Give failures whose weights add up to an unbiased estimate of the chance to fail with a listed set."""

    async def batch(rows: Array) -> Samples:
        background, keys = plan.noise.draw(rows)
        shots = plan.guide.plant(plan.scores, background, keys)
        if plan.noise.exclusion is not None:
            shots = plan.noise.exclusion.with_counts(shots, background, keys)
        _, hits = await plan.event.hits(budget, shots, keys)
        return hits.take(plan.covers(hits))

    hits = Samples.join(await in_batches(plan.shots, batch_size, batch))
    hits = hits.times(1 / (plan.held(hits) * plan.density).sum(axis=1))
    fewer = roulette(hits, 1, derive(plan.noise.key, _ROULETTE))
    return await plan.event.failures(budget, fewer, derive(plan.noise.key, _UNCAPPING))


class StrataPilot(NamedTuple):
    """What a pilot run saw in each stratum. Its shots are thrown away, so that its choices add no bias."""

    shots: Array
    hits: Array
    novel: Array  # These count the hits that no other stratum of lower rank explains.
    novel_weight: Array  # These sum the novel hits' weights, in units of the stratum's mass over its shots.
    iterations: Array


async def try_strata(
    guide: Guide, noise: Noise, event: Event, budget: Budget, allowance: int, rank: Array | float = 0
) -> StrataPilot:
    """Plant in each stratum until it has enough novel hits or has had `allowance` shots, and give the counts.

    A hit is novel for the stratum of lowest rank that it holds, and the earliest among equals.
    """
    count = len(guide.masses)
    most_at_once = largest_batch(budget.engine, noise.faults_per_shot) // count
    shots, hits, novel, novel_weight, iterations = np.zeros((5, count))
    while True:
        affordable = (_PILOT_ITERATIONS * allowance - iterations) * (shots + 1) / (iterations + 1)
        left = np.minimum(allowance - shots, affordable)
        more = np.minimum(np.maximum(_FIRST_SHOTS, _GROWTH * shots), left).clip(0, most_at_once)
        is_open = (novel < _PILOT_HITS) & (guide.masses > 0)
        wanted = np.where(shots == 0, _FIRST_SHOTS, more).astype(int) * is_open
        # If little of a stratum's allowance is left, it is not worth another step.
        wanted[(wanted < shots / 4) & (left <= wanted + 1)] = 0
        if not wanted.any():
            return StrataPilot(shots, hits, novel, novel_weight, iterations)
        source = np.repeat(np.arange(count), wanted)
        places = int(shots.sum()) + np.arange(len(source))
        errors = Ragged.join(
            guide.plant(np.arange(count) == k, *noise.draw(places[source == k]))
            for k in np.flatnonzero(wanted)
        )
        keys = noise.decoding_keys(places)
        is_hit, decoded = await event.test(budget, errors, keys)
        held = guide.present(errors.take(np.flatnonzero(is_hit)))
        earliest = np.where(held > 0, rank, np.inf).argmin(axis=1)
        new = np.flatnonzero(earliest == source[is_hit])
        shots += wanted
        hits += np.bincount(source[is_hit], minlength=count)
        novel += np.bincount(earliest[new], minlength=count)
        novel_weight += np.bincount(earliest[new], 1 / np.maximum(1, held[new, earliest[new]]), count)
        iterations += np.bincount(source, np.maximum(1, decoded.iterations), count)
