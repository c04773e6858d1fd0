"""Ragged lists of indices, in the compressed form that kernels take."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_LONG_ROW = 200  # Rows of more items than this are copied sooner one at a time than item by item.


class Ragged(NamedTuple):
    """Rows of integers with different lengths. Row i is `items[start[i]:start[i + 1]]`."""

    start: Array  # int64
    items: Array  # int32, or float64 for values that go with the items of other rows

    @staticmethod
    def empty(count: int, dtype: Any = np.int32) -> Ragged:
        """Give `count` rows with no items."""
        return Ragged(np.zeros(count + 1, np.int64), np.zeros(0, dtype))

    @staticmethod
    def from_lengths(lengths: Array | Sequence[int], items: Array, dtype: Any = np.int32) -> Ragged:
        """Cut a flat array of items into rows of these lengths."""
        start = np.zeros(len(lengths) + 1, np.int64)
        np.cumsum(lengths, out=start[1:], dtype=np.int64)
        return Ragged(start, np.array(items, dtype))

    @staticmethod
    def from_lists(rows: Sequence[Sequence[int]]) -> Ragged:
        """Give a row for each list of integers."""
        return Ragged.from_lengths([len(r) for r in rows], np.fromiter(chain.from_iterable(rows), np.int32))

    @staticmethod
    def from_pairs(rows: Array, items: Array, count: int) -> Ragged:
        """Give `count` rows, with `items[k]` in row `rows[k]`. The items of a row keep their order."""
        return Ragged.from_lengths(np.bincount(rows, minlength=count), items[np.argsort(rows, kind="stable")])

    @staticmethod
    def from_cells(cells: Array, count: int) -> Ragged:
        """Give `count` rows from what `cells` gives, in any order. The items of a row keep their order."""
        return Ragged.from_pairs(cells >> 32, cells & 0xFFFFFFFF, count)

    @staticmethod
    def from_matrix(matrix: Array) -> Ragged:
        """Give a row for each row of a matrix, with the same entries."""
        return Ragged.from_lengths(np.full(len(matrix), matrix.shape[1]), matrix.ravel())

    @staticmethod
    def from_bits(packed: Array) -> Ragged:
        """Give the positions of the set bits in each row of a little-endian, bit-packed uint8 matrix."""
        row, byte = np.nonzero(packed)
        which, bit = np.nonzero(np.unpackbits(packed[row, byte][:, None], axis=1, bitorder="little"))
        return Ragged.from_lengths(np.bincount(row[which], minlength=len(packed)), byte[which] * 8 + bit)

    @staticmethod
    def join(parts: Iterable[Ragged]) -> Ragged:
        """Give the rows of all the parts, in order."""
        listed = list(parts) or [Ragged.empty(0)]
        if not any(len(part.items) for part in listed):
            return Ragged.empty(sum(part.size for part in listed), listed[0].dtype)
        lengths, items = (np.concatenate(each) for each in zip(*((p.lengths(), p.items) for p in listed)))
        return Ragged.from_lengths(lengths, items, listed[0].dtype)

    @property
    def dtype(self) -> Any:
        """The type that the items keep when rows are taken or joined."""
        return np.float64 if self.items.dtype.kind == "f" else np.int32

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.start) - 1

    def lengths(self) -> Array:
        """Give the number of items in each row."""
        return self.start[1:] - self.start[:-1]

    def owners(self) -> Array:
        """Give, for each item, the number of its row."""
        return np.repeat(np.arange(self.size), self.lengths())

    def cells(self) -> Array:
        """Give each item as one integer, with the number of its row in the high 32 bits."""
        return self.owners() << 32 | self.items

    def row(self, i: int) -> Array:
        """Give the items of row i, as a view."""
        return self.items[self.start[i] : self.start[i + 1]]

    def lists(self) -> list[list[int]]:
        """Give the rows as Python lists."""
        items, start = self.items.tolist(), self.start.tolist()
        return [items[i:j] for i, j in zip(start, start[1:])]

    def head(self, count: int) -> Ragged:
        """Give a copy of the first `count` rows."""
        return Ragged(self.start[: count + 1].copy(), self.items[: self.start[count]].copy())

    def take(self, rows: Array) -> Ragged:
        """Give the rows with these numbers, in this order. `rows` may have repeats, and cannot be a mask."""
        if not len(self.items):
            return Ragged.empty(len(rows), self.dtype)
        lengths = self.start[1:][rows] - self.start[rows]
        if lengths.sum() > _LONG_ROW * len(rows):
            return Ragged(
                np.append(0, np.cumsum(lengths)), np.concatenate([*map(self.row, rows)], dtype=self.dtype)
            )
        shift = np.repeat(self.start[rows] - (np.cumsum(lengths) - lengths), lengths)
        return Ragged.from_lengths(lengths, self.items[shift + np.arange(len(shift))], self.dtype)

    def by_length(self) -> list[Array]:
        """Give a matrix of the rows of each length that occurs, the shortest first."""
        lengths = self.lengths()
        return [self.take(np.flatnonzero(lengths == n)).items.reshape(-1, n) for n in np.unique(lengths)]

    def xor_of(self, values: Array) -> Array:
        """Give, for each row, the XOR of `values[item]` over its items."""
        running = np.zeros((len(self.items) + 1, *values.shape[1:]), values.dtype)
        np.bitwise_xor.accumulate(values[self.items], axis=0, out=running[1:])
        return running[self.start[1:]] ^ running[self.start[:-1]]

    def transpose(self, width: int) -> Ragged:
        """Give `width` rows, of which row j lists the rows that hold the item j, in ascending order."""
        return Ragged.from_pairs(self.items, self.owners(), width)

    def sorted(self) -> Ragged:
        """Give the same rows with the items of each in ascending order. No item may be negative."""
        return Ragged(self.start, (np.sort(self.cells()) & 0xFFFFFFFF).astype(np.int32))

    def bits(self, size: int) -> Array:
        """Give the rows as a little-endian, bit-packed matrix `size` bytes wide. Equal items cancel."""
        packed = np.zeros((self.size, size), np.uint8)
        np.bitwise_xor.at(packed, (self.owners(), self.items >> 3), (1 << (self.items & 7)).astype(np.uint8))
        return packed

    def matrix(self, width: int, dtype: Any = float) -> Any:
        """Give a scipy sparse matrix in CSR form, with a 1 in the columns that each row lists."""
        from scipy.sparse import csr_matrix

        return csr_matrix((np.ones(len(self.items), dtype), self.items, self.start), (self.size, width))

    def padded(self) -> Array:
        """Give the rows as a matrix with at least one column, in which short rows are filled out with -1."""
        lengths = self.lengths()
        matrix = np.full((self.size, max(1, lengths.max(initial=0))), -1, np.int32)
        matrix[np.arange(matrix.shape[1]) < lengths[:, None]] = self.items
        return matrix


def odd(rows: Ragged) -> Ragged:
    """Give the items that each row holds an odd number of times, ascending. Of a shot, that is its error."""
    cells, counts = np.unique(rows.cells(), return_counts=True)
    return Ragged.from_cells(cells[counts % 2 == 1], rows.size)


def sums(rows: Ragged, of: Ragged) -> Ragged:
    """Give, for each row, the sum over GF(2) of the rows of `of` that it lists."""
    terms = of.take(rows.items)
    return odd(Ragged(terms.start[rows.start], terms.items))


def narrow(values: Array) -> Array:
    """Give non-negative integers in the smallest type that holds them."""
    return values.astype(np.min_scalar_type(int(values.max(initial=0))), copy=False)


def int32(values: Array) -> Array:
    """Give the values as a writable, C-contiguous int32 array, the only layout compiled into kernels."""
    return np.require(values, np.int32, ["C", "W"])


def row_order(rows: Array) -> Array:
    """Give the permutation that sorts the rows of a matrix lexicographically."""
    return np.lexsort(rows.T[::-1])
