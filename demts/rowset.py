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
    """Give the slot of a `RowIndex` that holds row `queries[i]`, or else the free slot that would take it."""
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
    """Give an int64 hash of each row of an integer matrix."""
    keys = np.empty(len(rows), np.int64)
    _hash_all(int32(rows), keys)
    return keys


class RowIndex:
    """A hash table, with linear probing, that finds the rows of an integer matrix.

    `first[i]` is the number of the first row that equals row i. Each of `slots` holds the number of a row, or
    -1 if it is free.
    """

    def __init__(self, rows: Array) -> None:
        self.rows = int32(rows)
        self.slots = np.full(2 << len(rows).bit_length(), -1, np.int32)
        self.first = np.empty(len(rows), np.int32)
        _probe(self.slots, self.rows, self.rows, True, self.first)

    def find(self, queries: Array) -> Array:
        """Give, for each row of `queries`, the number of the first row that equals it, or -1 if none does."""
        found = np.empty(len(queries), np.int32)
        _probe(self.slots, self.rows, int32(queries), False, found)
        return found


def group_rows(rows: Array) -> tuple[Array, Array]:
    """Give where each distinct row first appears, and each row's number among the distinct ones."""
    first = RowIndex(rows).first
    is_first = first == np.arange(len(rows))
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first]


def distinct(rows: Array) -> Array:
    """Give the distinct rows of a matrix, in order of first appearance."""
    return rows.take(np.flatnonzero(RowIndex(rows).first == np.arange(len(rows))), axis=0)


def deal(rows: Array, piles: Array, count: int) -> list[Array]:
    """Split rows into `count` matrices, at most 256. Row i goes to number `piles[i]`, and order is kept."""
    dealt = rows.take(np.argsort(piles.astype(np.uint8), kind="stable"), axis=0)
    return [part.copy() for part in np.split(dealt, np.cumsum(np.bincount(piles, minlength=count))[:-1])]


class DistinctRows:
    """A growing set of rows. It is split by hash into piles, so that each step handles only a small part."""

    # Repeats are removed from one pile at a time, so this sets the share of the set that is copied at once.
    PILES = 64

    def __init__(self) -> None:
        self.piles: list[list[Array]] = [[] for _ in range(self.PILES)]
        self.sizes = [0] * self.PILES

    @classmethod
    def prepare(cls, rows: Array) -> list[Array]:
        """Drop repeated rows, and split the rest into piles for `add`. This can run on any thread."""
        rows = distinct(rows)
        return deal(narrow(rows), (hash_rows(rows) >> 40) % cls.PILES, cls.PILES)

    def add(self, prepared: list[Array]) -> None:
        """Add the rows that `prepare` gave. A pile is cleared of repeats once it has grown enough."""
        for k, (pile, part) in enumerate(zip(self.piles, prepared)):
            pile.append(part)
            self.sizes[k] += len(part)
            if self.sizes[k] > 1.5 * len(pile[0]) + 2**15:
                pile[:] = [distinct(np.concatenate(pile))]
                self.sizes[k] = len(pile[0])

    @property
    def nbytes(self) -> int:
        """The approximate size in bytes of the rows held, with any repeats that are not yet removed."""
        return sum(
            size * pile[0].itemsize * pile[0].shape[1] for size, pile in zip(self.sizes, self.piles) if pile
        )

    def drain(self) -> Iterator[Array]:
        """Yield every row once, in a matrix for each pile, and leave the set empty."""
        for k, pile in enumerate(self.piles):
            if self.sizes[k]:
                yield distinct(np.concatenate(pile))
            pile.clear()
            self.sizes[k] = 0
