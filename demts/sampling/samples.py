"""Weighted shots, and the ways to have more or fewer of them that keep every weighted sum unbiased."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from demts import columns
from demts.estimate import Estimate
from demts.hashing import derive, uniform
from demts.lanes.jobs import CONVERGED, Decoded
from demts.model.model import Model
from demts.sampling.exclusion import Exclusion, errors_of
from demts.sparse import Array, Ragged


class Samples(NamedTuple):
    """Shots in some event. Their weights add up to an estimate of its probability."""

    faults: Ragged  # These are occurrences, so a fault may be repeated.
    keys: Array  # Each key fixes the randomness of a decode. The next three columns are from its `Decoded`.
    status: Array
    capped: Array
    iterations: Array
    mistakes: Array  # These are the observables that each decode got wrong, as bits of shape [sample, word].
    weight: Array
    # This is the key of the initial sample that each descends from. Lineages are uncorrelated.
    lineage: Array
    parent: Array  # This is the row that each descends from, among the hits of the latest level.

    @staticmethod
    def of(
        model: Model,
        faults: Ragged,
        keys: Array,
        decoded: Decoded,
        rows: Array,
        exclusion: Exclusion | None = None,
    ) -> Samples:
        """Give these rows of some decoded shots, as initial samples of weight 1."""
        faults, decoded = faults.take(rows), columns.take(decoded, rows)
        return Samples(
            faults=faults,
            keys=keys[rows],
            status=decoded.status,
            capped=decoded.capped,
            iterations=decoded.iterations,
            mistakes=decoded.mistakes(model, model.flips(errors_of(exclusion, faults, keys[rows]))),
            weight=np.ones(len(rows)),
            lineage=keys[rows],
            parent=rows,
        )

    @staticmethod
    def join(parts: Iterable[Samples]) -> Samples:
        """Concatenate the parts, of which there may be none."""
        return columns.join([part for part in parts if part.size] or [NONE])

    @property
    def size(self) -> int:
        """The number of samples."""
        return len(self.keys)

    @property
    def faults_per_shot(self) -> float:
        """The mean number of occurrences in a sample, without regard to the weights."""
        return len(self.faults.items) / max(1, self.size)

    @property
    def failed(self) -> Array:
        """A mask of the samples whose decodes gave no answer, or a wrong one."""
        return (self.status != CONVERGED) | self.mistakes.any(axis=1)

    @property
    def estimate(self) -> Estimate:
        """The sum of the weights, with the error bar that it has if most lineages gave no sample."""
        totals = np.bincount(np.unique(self.lineage, return_inverse=True)[1], self.weight, 1)
        return Estimate(float(totals.sum()), math.hypot(*totals), float(totals.max()))

    def take(self, rows: Array) -> Samples:
        """Give the samples in these rows, which may be indices or a mask."""
        return columns.take(self, rows)

    def as_errors(self, exclusion: Exclusion | None) -> Samples:
        """Give the samples with the faults that their decodes met, in place of their occurrences."""
        return self._replace(faults=errors_of(exclusion, self.faults, self.keys))

    def times(self, factor: Array | float) -> Samples:
        """Multiply the weights by one factor, or by a factor for each sample."""
        return self._replace(weight=self.weight * factor)

    def descended_from(self, parents: Samples, rows: Array) -> Samples:
        """Give these samples the weights, lineages and parents that those rows of `parents` have."""
        return self._replace(
            weight=parents.weight[rows], lineage=parents.lineage[rows], parent=parents.parent[rows]
        )


# This table has no samples.
NONE = Samples(
    faults=Ragged.empty(0),
    keys=np.zeros(0, np.int64),
    status=np.zeros(0, np.uint8),
    capped=np.zeros(0, bool),
    iterations=np.zeros(0, np.int64),
    mistakes=np.zeros((0, 1), np.int64),
    weight=np.zeros(0),
    lineage=np.zeros(0, np.int64),
    parent=np.zeros(0, np.int64),
)


def _copies(expected: Array, key: Array) -> Array:
    """Repeat each index i expected[i] times on average. Independent draws keep lineages uncorrelated."""
    rows = np.arange(len(expected))
    return np.repeat(rows, (expected + uniform(derive(key, rows))).astype(np.int64))


def resample(samples: Samples, count: float, key: Array) -> tuple[Samples, Array]:
    """Choose about `count` copies of the samples, in proportion to their weights.

    Give all the samples, with the one weight that every copy has, and the row of each copy.
    """
    each = samples.weight.sum() / count
    return samples._replace(weight=np.full(samples.size, each)), _copies(samples.weight / each, key)


def roulette(samples: Samples, share: float, key: Array) -> Samples:
    """Play Russian roulette with the costly samples, those that hit the cap, and give all that are left.

    One of their mean weight stays with chance `share`, and the others in proportion to their weights. Each
    weight is then divided by that chance.
    """
    if not samples.capped.any():
        return samples
    relative = samples.weight / samples.weight[samples.capped].mean()
    chance = np.where(samples.capped, np.minimum(1, share * relative), 1)
    return samples.times(1 / chance).take(_copies(chance, key))
