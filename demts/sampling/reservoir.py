"""A few weighted samples that stand for many: Duffield, Lund and Thorup's priority sampling.

A sample's priority is its weight over a uniform draw. Those above a threshold, each weighing at least that
threshold, have unbiased sums; the threshold is the highest priority left out.
"""

from __future__ import annotations

import numpy as np

from demts.hashing import derive, uniform
from demts.sampling.samples import Samples
from demts.sparse import Array

MOST = 2_000  # At most this many failures are kept to stand for all, which bounds the memory.


def _priority(samples: Samples) -> Array:
    return samples.weight / (1 - uniform(derive(samples.keys, -1)))


def chosen(weight: Array, keys: Array, most: int) -> tuple[Array, Array]:
    """Give the rows of at most `most` of these weights, and the weights with which they stand for all."""
    priority = weight / (1 - uniform(keys))
    order = np.argsort(-priority, kind="stable")
    threshold = priority[order[most]] if most < len(order) else 0.0
    rows = np.sort(order[:most])
    return rows, np.maximum(weight[rows], threshold)


def ranked(samples: Samples, most: int) -> Samples:
    """Give the `most` samples of highest priority, in that order, and one more to set their threshold."""
    return samples.take(np.argsort(-_priority(samples), kind="stable")[: most + 1])


def first(samples: Samples, count: int) -> Samples:
    """Give the first `count` of some ranked samples, reweighted to stand for all and to add up to 1."""
    threshold = _priority(samples)[count] if count < samples.size else 0.0
    kept = samples.take(np.arange(min(count, samples.size)))
    weight = np.maximum(kept.weight, threshold)
    return kept._replace(weight=weight / weight.sum())
