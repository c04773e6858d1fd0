"""Weighted shots that landed, and the ways to have more or fewer of them that keep the weights unbiased."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from demts.hashing import uniform
from demts.lanes.jobs import UNFINISHED, Decoded
from demts.model.model import Model
from demts.sampling.meter import Meter
from demts.sparse import Array, Ragged

_MOST_FAVOUR = 4.0  # about the number of cut-off decodes for each that fails, on the gross code


class Samples(NamedTuple):
    """Their weights add up to an estimate of the chance that a shot lands."""

    faults: Ragged  # occurrences
    keys: Array  # of their decodes
    status: Array
    iterations: Array
    weight: Array
    ancestor: Array  # the key of the root that each came from
    parent: Array  # the number of the sample that it came from, among those that landed on the latest rung
    mistakes: Array  # the observables that each got wrong, as rows of words

    @property
    def size(self) -> int:
        return len(self.keys)

    def take(self, rows: Array) -> Samples:
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Samples(self.faults.take(rows), *(column[rows] for column in self[1:]))

    def times(self, factor: Array | float) -> Samples:
        return self._replace(weight=self.weight * factor)

    @staticmethod
    def join(parts: Iterable[Samples]) -> Samples:
        faults, *columns = zip(*([part for part in parts if part.size] or [NONE]))
        return Samples(Ragged.join(faults), *map(np.concatenate, columns))


NONE = Samples._make(
    [
        Ragged.from_lists([]),
        *(np.zeros(0, kind) for kind in ["i8", "u1", "i8", "f8", "i8", "i8"]),
        np.zeros((0, 1), np.int64),
    ]
)


def landing(meter: Meter, faults: Ragged) -> tuple[Array, Samples]:
    """The rows that land with fresh randomness, and those shots as roots of weight 1."""
    keys = meter.keys.take(faults.size)
    landed, decoded = meter.trial(faults, keys)
    rows = np.flatnonzero(landed)
    return rows, as_roots(meter.engine.model, faults, keys, decoded, rows)


def as_roots(model: Model, faults: Ragged, keys: Array, decoded: Decoded, rows: Array) -> Samples:
    faults = faults.take(rows)
    decoded = decoded.take(rows)
    return Samples(
        faults=faults,
        keys=keys[rows],
        status=decoded.status,
        iterations=decoded.iterations,
        weight=np.ones(len(rows)),
        ancestor=keys[rows],
        parent=rows,
        mistakes=decoded.mistakes(model, model.flips(faults)),
    )


def born_of(children: Samples, parents: Samples, rows: Array) -> Samples:
    return children._replace(
        weight=parents.weight[rows], ancestor=parents.ancestor[rows], parent=parents.parent[rows]
    )


def copies(meter: Meter, expected: Array) -> Array:
    """Each row's number, repeated so many times on average. Independent draws keep families uncorrelated."""
    counts = (expected + uniform(meter.keys.take(len(expected)))).astype(np.int64)
    return np.repeat(np.arange(len(expected)), counts)


def resample(meter: Meter, samples: Samples, count: float) -> tuple[Samples, Array]:
    """The samples with the weight that each copy has, and the rows of about so many copies.

    Sure failures get extra copies while cut-off decodes outweigh them, as each mostly breeds its own kind.
    """
    slow = samples.status == UNFINISHED
    outweighed = samples.weight[slow].sum() / (samples.weight[~slow].sum() or 1)
    favour = np.where(slow, 1, np.clip(outweighed, 1, _MOST_FAVOUR))
    each = (samples.weight * favour).sum() / count / favour
    return samples._replace(weight=each), copies(meter, samples.weight / each)


def fewer_unfinished(meter: Meter, samples: Samples, share: float) -> Samples:
    """Russian roulette on the samples that are costly to finish. `share` is the chance at their mean."""
    slow = samples.status == UNFINISHED
    if not slow.any():
        return samples
    chance = np.where(slow, np.minimum(1, share * samples.weight / samples.weight[slow].mean()), 1)
    return samples.times(1 / chance).take(copies(meter, chance))
