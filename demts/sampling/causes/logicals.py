"""Making logical errors lighter, by information sets among the faults around them."""

from __future__ import annotations

import numpy as np

from demts.hashing import Keys, uniform
from demts.model.gf2 import dependencies, ones
from demts.model.model import Model
from demts.model.orbits import least_images
from demts.sparse import Array, Ragged

# An elimination takes this many of the faults around an error, and any others that are the error's own.
_NEIGHBOURS = 300
_FRUITLESS = 6  # An error counts as reduced once this many tries in a row have not made it lighter.
_KEPT = 20  # The stream keeps this many of the lightest logical errors.
REDUCTION_COST = 0.03  # Reducing one error costs about this much, in the units of `Budget`.


def _around(model: Model, logical: list[int], keys: Keys) -> Array:
    """Give the faults near an error, in a random order.

    The order favours the error's own faults, and those with few checks outside it.
    """
    checks = np.unique(model.detectors.take(np.array(logical)).items)
    faults, inside = np.unique(model.checks.take(checks).items, return_counts=True)
    rank = model.degrees[faults] - inside + 1.5 * uniform(keys.take(len(faults)))
    own = np.isin(faults, logical)
    rank[own] -= 0.5
    order = np.argsort(rank)
    return faults[order[own[order] | (np.arange(len(order)) < _NEIGHBOURS)]]


def _lightest_among(model: Model, faults: Array) -> list[int]:
    """Give the lightest logical error that Gaussian elimination meets, taking the faults in this order.

    Each fault that depends on earlier ones closes an undetectable error.
    """
    columns, size = model.detectors.take(faults), len(faults)
    local = Ragged(columns.start, np.unique(columns.items, return_inverse=True)[1]).lists()
    words = model.observable_words[faults] & model.fallible_words
    # A tag has a fault's observables in its high bits, and which fault it is in its low bits.
    tags = (int.from_bytes(row.tobytes(), "little") << size | 1 << k for k, row in enumerate(words))
    found = [tag % 2**size for tag in dependencies(local, tags, size + 64 * words.shape[1]) if tag >> size]
    return sorted(faults[ones(min(reversed(found), key=int.bit_count, default=0))].tolist())


def reduced(model: Model, logical: list[int], keys: Keys) -> list[int]:
    """Give a logical error that is no heavier than this one. Steps to equal weight let the search move on."""
    fruitless = 0
    while fruitless < _FRUITLESS and len(logical) > 1:
        other = _lightest_among(model, _around(model, logical, keys))
        fruitless = 0 if len(other) < len(logical) else fruitless + 1
        logical = min(other, logical, key=len)
    return logical


def lightest(model: Model, met: list[list[int]], count: int, keys: Keys) -> Ragged:
    """Reduce the `count` lightest errors, and keep the best few, each checked against the model."""

    def distinct(errors: list[list[int]]) -> list[list[int]]:
        least = least_images(model.group.faults, Ragged.from_lists(errors)).sets.lists()
        return sorted(map(list, set(map(tuple, least))), key=lambda error: (len(error), error))

    errors = distinct(met)
    best = Ragged.from_lists(
        distinct([reduced(model, e, keys) for e in errors[:count]] + errors[count:])[:_KEPT]
    )
    return best.take(np.flatnonzero(model.are_logical(best)))
