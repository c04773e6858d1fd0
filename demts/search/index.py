"""The Tanner graph indexed for the search: faults by check, and by pair of checks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts import limits
from demts.hashing import derive, mix
from demts.jit import inline
from demts.model.model import Model
from demts.model.orbits import Action
from demts.sparse import Array, Ragged

SLOTS = 256  # per check. Pairs that share a slot only add candidates, which the search then rejects
_MOST_PAIRS = 200_000_000


class Index(NamedTuple):
    detectors: Ragged  # of each fault
    faults: Ragged  # of each check, by rising degree
    pairs: Ragged  # see `pair_slot`
    action: Action
    rank: Array  # of each fault: a pseudo-random number that is the same across its orbit

    @staticmethod
    def of(model: Model) -> Index:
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
    """The row of `pairs` that holds every fault on both checks."""
    return np.uint64(check * SLOTS + (other & (SLOTS - 1)))


@inline
def span(rows: Ragged, i: int) -> tuple[np.uint64, np.uint64]:
    """Unsigned, so that indexing needs no test for negative indices."""
    return np.uint64(rows.start[np.uint64(i)]), np.uint64(rows.start[np.uint64(i) + np.uint64(1)])


@inline
def degree(index: Index, fault: int) -> np.int64:
    low, high = span(index.detectors, fault)
    return np.int64(high - low)


class Tally(NamedTuple):
    """What a walk found, and how much it did. A thinned walk samples its tree, to predict the cost."""

    found: Array  # rows of (a, b, orbit size, faults...); those that do not fit are only counted
    sets: Array  # by a
    nodes: Array  # by the number of faults held
    keep: float  # the chance that a branch is taken
    patience: int  # nodes after which to give up

    @staticmethod
    def blank(a_max: int, room: int, keep: float = 1.0, patience: int = 2**62) -> Tally:
        counts = np.zeros((2, a_max + 1), np.int64)
        return Tally(np.empty((room, 3 + a_max), np.int32), counts[0], counts[1], keep, patience)


@inline
def skips(tally: Tally, draw: int) -> bool:
    return tally.keep < 1 and (mix(0, draw) & 0xFFFFFFFFFFFF) >= tally.keep * 2.0**48


@inline
def record(tally: Tally, count: int, faults: Array, a: int, b: int, orbit_size: int) -> int:
    tally.sets[a] += 1
    if count < len(tally.found):
        tally.found[count, 0], tally.found[count, 1], tally.found[count, 2] = a, b, orbit_size
        for i in range(a):
            tally.found[count, 3 + i] = faults[i]
    return count + 1
