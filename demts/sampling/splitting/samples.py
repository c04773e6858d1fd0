"""Weighted shots, and the moves that take them down a ladder. Every move keeps the weights unbiased."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from demts.hashing import uniform
from demts.lanes.jobs import UNFINISHED
from demts.sampling.occurrences import Source, thinned
from demts.sampling.splitting.meter import Meter
from demts.sparse import Array, Ragged

_LANDINGS = 2  # that the tries wait for: each more lowers the noise in 1/g, and costs a hard decode


class Rung(NamedTuple):
    p: float
    intensity: Array
    real: bool = True  # or else above any p that the noise can be scaled to, and only a place to start from

    @property
    def faults_per_shot(self) -> float:
        return float(self.intensity.sum())


class Samples(NamedTuple):
    """Shots that landed. Their weights add up to an estimate of the chance of that, times the roots drawn."""

    faults: Ragged  # occurrences
    keys: Array  # of their decodes
    status: Array
    iterations: Array
    weight: Array
    ancestor: Array  # the key of the root that each came from

    @property
    def size(self) -> int:
        return len(self.keys)

    def take(self, rows: Array) -> Samples:
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Samples(self.faults.take(rows), *(column[rows] for column in self[1:]))

    @staticmethod
    def join(parts: Iterable[Samples]) -> Samples:
        faults, *columns = zip(NONE, *parts)
        return Samples(Ragged.join(faults), *map(np.concatenate, columns))


NONE = Samples(
    Ragged.from_lists([]), *(np.zeros(0, kind) for kind in (np.int64, np.uint8, np.int64, float, np.int64))
)


def landing(
    meter: Meter, faults: Ragged, weight: Array | None = None, ancestor: Array | None = None
) -> Samples:
    """Those of the shots that land, with fresh randomness. By default each is a root."""
    keys = meter.keys.take(faults.size)
    landed, decoded = meter.trial(faults, keys)
    weight = np.ones(len(keys)) if weight is None else weight
    ancestor = keys if ancestor is None else ancestor
    return Samples(faults, keys, decoded.status, decoded.iterations, weight, ancestor).take(landed)


def roots(meter: Meter, rung: Rung, count: int) -> Samples:
    source = Source.of(rung.intensity)
    return Samples.join(
        landing(meter, source.draw(meter.keys.take(part.stop - part.start)))
        for part in meter.batches(count, rung.faults_per_shot)
    )


def _copies(meter: Meter, expected: Array) -> Array:
    """Whole numbers with these means. They are independent, which keeps the ancestors uncorrelated."""
    return (expected + uniform(meter.keys.take(len(expected)))).astype(np.int64)


def thin(meter: Meter, samples: Samples, upper: Rung, lower: Rung, count: float, slow: float = 1) -> Samples:
    """Thin about `count` copies, shared out by weight. One that was only cut off counts `slow` times."""
    claim = samples.weight * np.where(samples.status == UNFINISHED, slow, 1)
    if not claim.any():
        return NONE
    expected = count * (claim / claim.sum())
    parents = np.repeat(np.arange(samples.size), _copies(meter, expected))
    keep = lower.intensity / np.where(upper.intensity > 0, upper.intensity, 1)
    survivors = []
    for part in meter.batches(len(parents), len(samples.faults.items) / samples.size):
        rows = parents[part]
        faults = thinned(samples.faults, rows, keep, meter.keys.take(len(rows)))
        survivors.append(
            landing(meter, faults, samples.weight[rows] / expected[rows], samples.ancestor[rows])
        )
    return Samples.join(survivors)


def correct(meter: Meter, samples: Samples, upper: Rung, lower: Rung) -> Samples:
    """Multiply each weight by an unbiased estimate of 1/g, g being the chance to land with noise put back.

    That is the number of tries until the r-th lands, over r. Tries go in blocks, in which the order is
    immaterial, so the j-th of h landings among m tries counts as coming at its mean place, j(m+1)/(h+1).
    """
    source = Source.of(upper.intensity - lower.intensity)
    tries, wanted = np.zeros(samples.size), np.full(samples.size, _LANDINGS)
    block = _LANDINGS
    while len(waiting := np.flatnonzero(wanted)):
        rows, hits = np.repeat(waiting, block), np.zeros(samples.size, np.int64)
        for part in meter.batches(len(rows), upper.faults_per_shot):
            noisy = source.draw(meter.keys.take(len(rows[part])), samples.faults.take(rows[part]))
            landed, _ = meter.trial(noisy, meter.keys.take(noisy.size))
            hits += np.bincount(rows[part][landed], minlength=samples.size)
        hits, needed = hits[waiting], wanted[waiting]
        tries[waiting] += np.where(hits >= needed, needed * (block + 1) / (hits + 1), block)
        wanted[waiting] = np.maximum(0, needed - hits)
        block = min(1 << 20, int(tries[waiting].max()) * (1 + (block > _LANDINGS)))
    return samples._replace(weight=samples.weight * tries / _LANDINGS)


def fewer_unfinished(meter: Meter, samples: Samples, count: float) -> Samples:
    """Russian roulette, which leaves about `count` of the samples that are costly to finish."""
    slow = samples.status == UNFINISHED
    if slow.sum() <= count:
        return samples
    chance = np.where(slow, np.minimum(1, count * samples.weight / samples.weight[slow].sum()), 1)
    return samples._replace(weight=samples.weight / chance).take(_copies(meter, chance) > 0)


def finish(meter: Meter, groups: list[Samples]) -> list[Samples]:
    """The true failures of each group. The long decodes of all groups share one queue, to fill the lanes."""
    samples = Samples.join(groups)
    slow, failed = np.flatnonzero(samples.status == UNFINISHED), np.ones(samples.size, bool)
    for rows in np.array_split(slow, 1 + len(slow) // 2048) if len(slow) else []:
        failed[rows], decoded = meter.in_full(samples.faults.take(rows), samples.keys[rows])
        samples.status[rows], samples.iterations[rows] = decoded.status, decoded.iterations
    group = np.repeat(np.arange(len(groups)), [part.size for part in groups])
    return [samples.take(failed & (group == k)) for k in range(len(groups))]
