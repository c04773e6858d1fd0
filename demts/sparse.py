"""Ragged lists of indices, in the compressed form that kernels take."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Ragged(NamedTuple):
    """Row i is items[start[i]:start[i + 1]]."""

    start: Array  # int64
    items: Array  # int32

    @staticmethod
    def empty(count: int) -> Ragged:
        """So many rows with no items."""
        return Ragged(np.zeros(count + 1, np.int64), np.zeros(0, np.int32))

    @staticmethod
    def from_lengths(lengths: Array | Sequence[int], items: Array) -> Ragged:
        start = np.zeros(len(lengths) + 1, np.int64)
        np.cumsum(lengths, out=start[1:], dtype=np.int64)
        return Ragged(start, np.array(items, np.int32))

    @staticmethod
    def from_lists(rows: Sequence[Sequence[int]]) -> Ragged:
        return Ragged.from_lengths([len(r) for r in rows], np.fromiter(chain.from_iterable(rows), np.int32))

    @staticmethod
    def from_pairs(rows: Array, items: Array, count: int) -> Ragged:
        """Put items[k] in row rows[k], keeping their order."""
        return Ragged.from_lengths(np.bincount(rows, minlength=count), items[np.argsort(rows, kind="stable")])

    @staticmethod
    def from_matrix(matrix: Array) -> Ragged:
        return Ragged.from_lengths(np.full(len(matrix), matrix.shape[1]), matrix.ravel())

    @staticmethod
    def from_bits(packed: Array) -> Ragged:
        """The set bits of each row of a little-endian, bit-packed matrix."""
        row, byte = np.nonzero(packed)
        which, bit = np.nonzero(np.unpackbits(packed[row, byte][:, None], axis=1, bitorder="little"))
        return Ragged.from_lengths(np.bincount(row[which], minlength=len(packed)), byte[which] * 8 + bit)

    @staticmethod
    def join(parts: Iterable[Ragged]) -> Ragged:
        listed = [Ragged.empty(0), *parts]
        if not any(len(part.items) for part in listed):
            return Ragged.empty(sum(part.size for part in listed))
        return Ragged.from_lengths(
            np.concatenate([p.lengths() for p in listed]), np.concatenate([p.items for p in listed])
        )

    @property
    def size(self) -> int:
        return len(self.start) - 1

    def lengths(self) -> Array:
        return self.start[1:] - self.start[:-1]

    def owners(self) -> Array:
        """The row of each item."""
        return np.repeat(np.arange(self.size), self.lengths())

    def row(self, i: int) -> Array:
        return self.items[self.start[i] : self.start[i + 1]]

    def lists(self) -> list[list[int]]:
        items, start = self.items.tolist(), self.start.tolist()
        return [items[i:j] for i, j in zip(start, start[1:])]

    def head(self, count: int) -> Ragged:
        """A copy of the first rows."""
        return Ragged(self.start[: count + 1].copy(), self.items[: self.start[count]].copy())

    def take(self, rows: Array) -> Ragged:
        if not len(self.items):
            return Ragged.empty(len(rows))
        lengths = self.start[1:][rows] - self.start[rows]
        shift = np.repeat(self.start[rows] - (np.cumsum(lengths) - lengths), lengths)
        return Ragged.from_lengths(lengths, self.items[shift + np.arange(len(shift))])

    def transpose(self, width: int) -> Ragged:
        return Ragged.from_pairs(self.items, self.owners(), width)

    def sorted(self) -> Ragged:
        keys = np.sort(self.owners() << 32 | self.items)
        return Ragged(self.start, (keys & 0xFFFFFFFF).astype(np.int32))

    def bits(self, size: int) -> Array:
        """The rows as a bit-packed matrix `size` bytes wide."""
        packed = np.zeros((self.size, size), np.uint8)
        np.bitwise_xor.at(packed, (self.owners(), self.items >> 3), (1 << (self.items & 7)).astype(np.uint8))
        return packed

    def padded(self) -> Array:
        """The rows as a matrix, filled out with -1."""
        lengths = self.lengths()
        matrix = np.full((self.size, max(1, lengths.max(initial=0))), -1, np.int32)
        matrix[np.arange(matrix.shape[1]) < lengths[:, None]] = self.items
        return matrix


def narrow(values: Array) -> Array:
    """Non-negative integers in the smallest type that holds them."""
    return values.astype(np.min_scalar_type(int(values.max(initial=0))), copy=False)


def int32(values: Array) -> Array:
    """The one layout kernels are compiled for."""
    return np.require(values, np.int32, ["C", "W"])


def row_order(rows: Array) -> Array:
    """The permutation that sorts a matrix's rows."""
    return np.lexsort(rows.T[::-1])
