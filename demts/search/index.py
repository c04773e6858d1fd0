"""The Tanner graph, indexed so that the search can find the faults on a check or on a pair of checks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts import limits
from demts.hashing import derive, mix
from demts.jit import inline
from demts.model.model import Model
from demts.model.orbits import Action
from demts.sparse import Array, Ragged

# Each check has this many hash slots for its pairs. It must be a power of two. Pairs that share a slot only
# add candidates, which the search then rejects.
SLOTS = 256
# A model with more pairs of checks than this is refused before the index is allocated.
_MOST_PAIRS = 200_000_000


class Index(NamedTuple):
    """A model's Tanner graph and symmetry, in the form that the search kernels read."""

    detectors: Ragged  # Each fault has a row of its checks.
    faults: Ragged  # Each check has a row of its faults, by rising degree.
    pairs: Ragged  # Each `pair_slot` has a row of faults.
    action: Action
    rank: Array  # Each fault has a pseudo-random number, which is the same across its orbit.

    @staticmethod
    def of(model: Model) -> Index:
        """Build the index of a model."""
        edges, owners = model.detectors, model.detectors.owners()
        limits.within(
            "the number of pairs of checks that share a fault", int((model.degrees**2).sum()), _MOST_PAIRS
        )
        by_degree = np.argsort(model.degrees[owners], kind="stable")
        partners = edges.take(owners[by_degree])
        check, fault = edges.items[by_degree][partners.owners()], owners[by_degree][partners.owners()]
        slots, proper = check.astype(np.int64) * SLOTS + partners.items % SLOTS, check != partners.items
        action = model.group.faults
        return Index(
            edges,
            Ragged.from_pairs(edges.items[by_degree], owners[by_degree], model.num_detectors),
            _without_repeats(slots[proper], fault[proper], model.num_detectors * SLOTS),
            action,
            derive(action.least) >> 8,
        )


def _without_repeats(slots: Array, faults: Array, count: int) -> Ragged:
    _, first = np.unique(slots << 32 | faults, return_index=True)
    first.sort()
    start, items = Ragged.from_pairs(slots[first], faults[first], count)
    return Ragged(start.astype(np.int32), items)


@inline
def pair_slot(check: int, other: int) -> np.uint64:
    """Give the row of `Index.pairs` that holds every fault on both checks. It may hold other faults too."""
    return np.uint64(check * SLOTS + (other & (SLOTS - 1)))


@inline
def span(rows: Ragged, i: int) -> tuple[np.uint64, np.uint64]:
    """Give the start and end of row i in `rows.items`.

    They are unsigned, so that indexing with them needs no test for negative indices.
    """
    return np.uint64(rows.start[np.uint64(i)]), np.uint64(rows.start[np.uint64(i) + np.uint64(1)])


@inline
def degree(index: Index, fault: int) -> np.int64:
    """Give the number of checks that a fault is on."""
    low, high = span(index.detectors, fault)
    return np.int64(high - low)


class Tally(NamedTuple):
    """What a walk of the search tree found, and how much work it did.

    A *thinned* walk has `keep` below 1. It visits a random sample of the tree, to predict the cost of all of
    it.
    """

    found: Array  # Each row is (a, b, orbit size, faults...). Sets that do not fit are only counted.
    sets: Array  # [a]: the number of sets found with a faults
    nodes: Array  # [a]: the number of nodes visited with a faults
    keep: float  # This is the chance that a branch is taken.
    most_nodes: int  # The walk gives up after this many nodes.

    @staticmethod
    def blank(a_max: int, room: int, keep: float = 1.0, most_nodes: int = 2**62) -> Tally:
        """Make an empty tally that can hold `room` sets of up to `a_max` faults."""
        counts = np.zeros((2, a_max + 1), np.int64)
        return Tally(np.empty((room, 3 + a_max), np.int32), counts[0], counts[1], keep, most_nodes)


@inline
def skips(tally: Tally, draw: int) -> bool:
    """Tell whether a thinned walk skips its branch number `draw`. The choice is a hash of that number."""
    return tally.keep < 1 and (mix(0, draw) & 0xFFFFFFFFFFFF) >= tally.keep * 2.0**48


@inline
def record(tally: Tally, count: int, faults: Array, a: int, b: int, orbit_size: int) -> int:
    """Count the set `faults[:a]`, and store it in row `count` if there is room. Give the new count."""
    tally.sets[a] += 1
    if count < len(tally.found):
        tally.found[count, 0], tally.found[count, 1], tally.found[count, 2] = a, b, orbit_size
        for i in range(a):
            tally.found[count, 3 + i] = faults[i]
    return count + 1
