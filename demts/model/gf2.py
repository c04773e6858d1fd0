"""Linear algebra over GF(2), on rows given as the places of their ones."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from demts.sparse import Array, Ragged

Rows = Iterable[Sequence[int]]


def _reduce(vector: int, pivots: dict[int, int], record_bits: int = 0) -> int:
    """Reduce a vector by the pivots, and give what is left. Vectors are the bits of Python integers.

    `pivots` maps a bit length to the vector that has it. What is left becomes a new pivot if it has a bit
    above the lowest `record_bits`, which only record what was combined.
    """
    while vector.bit_length() in pivots:
        vector ^= pivots[vector.bit_length()]
    if vector.bit_length() > record_bits:
        pivots[vector.bit_length()] = vector
    return vector


def _pivots(rows: Rows) -> dict[int, int]:
    pivots: dict[int, int] = {}
    for row in rows:
        _reduce(sum(1 << place for place in row), pivots)
    return pivots


def rank(rows: Rows) -> int:
    """Give the rank over GF(2) of the matrix with these rows."""
    return len(_pivots(rows))


def _ones(vector: int, size: int) -> Array:
    packed = np.frombuffer(vector.to_bytes(size // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little"))


class Solver:
    """A solver that finds which rows add up to a given vector. Elimination waits until the first solve."""

    def __init__(self, rows: Ragged) -> None:
        self.rows = rows

    @cached_property
    def pivots(self) -> dict[int, int]:
        """The pivots. Each holds a sum of rows in its high bits, and which rows those are in its low bits."""
        pivots: dict[int, int] = {}
        for number, row in enumerate(self.rows.lists()):
            _reduce(self._raised(row) | 1 << number, pivots, self.rows.size)
        return pivots

    def _raised(self, places: Sequence[int]) -> int:
        return sum(1 << place for place in places) << self.rows.size

    def solve(self, places: Sequence[int]) -> Array:
        """Give the numbers of some rows whose sum has its ones at these places, or no rows if none do."""
        left = _reduce(self._raised(places), self.pivots, sys.maxsize)
        return _ones(0 if left >> self.rows.size else left, self.rows.size)


def logical_operators(own: Rows, other: Rows, qubits: int) -> list[list[int]]:
    """Give a basis of a CSS code's logical operators of one type, each as a list of qubits.

    They commute with the checks in `other`, and are independent of the checks in `own`, which are of their
    own type.
    """
    # A column holds a qubit's syndrome in its high bits, and which qubits were combined in its low bits. A
    # combination whose syndrome cancels is in the kernel of `other`.
    basis, columns = _pivots(own), [1 << qubit for qubit in range(qubits)]
    for row, check in enumerate(other):
        for qubit in check:
            columns[qubit] |= 1 << (qubits + row)
    syndromes: dict[int, int] = {}
    kernel = [
        v for v in (_reduce(column, syndromes, qubits) for column in columns) if v.bit_length() <= qubits
    ]
    return [_ones(v, qubits).tolist() for v in kernel if _reduce(v, basis)]
