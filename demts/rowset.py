"""Hash sets of the rows of integer matrices."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from demts.hashing import mix
from demts.jit import inline, kernel
from demts.sparse import Array, int32, narrow


@inline
def _hash(rows: Array, i: int) -> int:
    key = 0
    for k in range(rows.shape[1]):
        key = mix(key, rows[i, k])
    return key


@kernel
def _hash_all(rows: Array, keys: Array) -> None:
    for i in range(len(rows)):
        keys[i] = _hash(rows, i)


@inline
def slot_of(slots: Array, rows: Array, queries: Array, i: int) -> int:
    """Where a `RowIndex` has this query, or else the free slot where it would go."""
    mask = len(slots) - 1
    slot = _hash(queries, i) & mask
    while slots[slot] >= 0:
        differs = 0
        for k in range(rows.shape[1]):
            differs |= rows[slots[slot], k] ^ queries[i, k]
        if not differs:
            break
        slot = (slot + 1) & mask
    return slot


@kernel
def _probe(slots: Array, rows: Array, queries: Array, insert: bool, found: Array) -> None:
    for i in range(len(queries)):
        slot = slot_of(slots, rows, queries, i)
        if insert and slots[slot] < 0:
            slots[slot] = i
        found[i] = slots[slot]


def hash_rows(rows: Array) -> Array:
    keys = np.empty(len(rows), np.int64)
    _hash_all(int32(rows), keys)
    return keys


class RowIndex:
    """Finds rows. `first[i]` is where row i first appears."""

    def __init__(self, rows: Array) -> None:
        self.rows = int32(rows)
        self.slots = np.full(2 << len(rows).bit_length(), -1, np.int32)
        self.first = np.empty(len(rows), np.int32)
        _probe(self.slots, self.rows, self.rows, True, self.first)

    def find(self, queries: Array) -> Array:
        """The index of each query, or -1."""
        found = np.empty(len(queries), np.int32)
        _probe(self.slots, self.rows, int32(queries), False, found)
        return found


def group_rows(rows: Array) -> tuple[Array, Array]:
    """Where each distinct row first appears, and each row's number among the distinct ones."""
    first = RowIndex(rows).first
    is_first = first == np.arange(len(rows))
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first]


def distinct(rows: Array) -> Array:
    return rows.take(np.flatnonzero(RowIndex(rows).first == np.arange(len(rows))), axis=0)


def deal(rows: Array, piles: Array, count: int) -> list[Array]:
    """Split rows into `count` piles, at most 256, by their pile numbers."""
    dealt = rows.take(np.argsort(piles.astype(np.uint8), kind="stable"), axis=0)
    return [part.copy() for part in np.split(dealt, np.cumsum(np.bincount(piles, minlength=count))[:-1])]


class DistinctRows:
    """A growing set of rows, split by hash so that no step handles more than a sliver of it."""

    PILES = 64

    def __init__(self) -> None:
        self.piles: list[list[Array]] = [[] for _ in range(self.PILES)]
        self.sizes = [0] * self.PILES

    @classmethod
    def prepare(cls, rows: Array) -> list[Array]:
        """The part of adding rows that can run on any thread."""
        rows = distinct(rows)
        return deal(narrow(rows), (hash_rows(rows) >> 40) % cls.PILES, cls.PILES)

    def add(self, prepared: list[Array]) -> None:
        for k, (pile, part) in enumerate(zip(self.piles, prepared)):
            pile.append(part)
            self.sizes[k] += len(part)
            if self.sizes[k] > 1.5 * len(pile[0]) + 2**15:
                pile[:] = [distinct(np.concatenate(pile))]
                self.sizes[k] = len(pile[0])

    @property
    def nbytes(self) -> int:
        return sum(
            size * pile[0].itemsize * pile[0].shape[1] for size, pile in zip(self.sizes, self.piles) if pile
        )

    def drain(self) -> Iterator[Array]:
        """Yield every row once, in pieces, and let go of them."""
        for k, pile in enumerate(self.piles):
            if self.sizes[k]:
                yield distinct(np.concatenate(pile))
            pile.clear()
            self.sizes[k] = 0
