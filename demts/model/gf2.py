"""Linear algebra over GF(2), on rows given as the places of their ones."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from demts.sparse import Array, Ragged

Rows = Iterable[Sequence[int]]


def _reduce(vector: int, pivots: dict[int, int], floor: int = 0) -> int:
    """What is left of a vector. It joins the pivots if it has a bit above the floor."""
    while vector.bit_length() in pivots:
        vector ^= pivots[vector.bit_length()]
    if vector.bit_length() > floor:
        pivots[vector.bit_length()] = vector
    return vector


def _pivots(rows: Rows) -> dict[int, int]:
    pivots: dict[int, int] = {}
    for row in rows:
        _reduce(sum(1 << place for place in row), pivots)
    return pivots


def rank(rows: Rows) -> int:
    return len(_pivots(rows))


def _ones(vector: int, size: int) -> Array:
    packed = np.frombuffer(vector.to_bytes(size // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little"))


class Solver:
    """Finds rows with a given sum. Nothing is eliminated until the first is asked for."""

    def __init__(self, rows: Ragged) -> None:
        self.rows = rows

    @cached_property
    def pivots(self) -> dict[int, int]:
        """Each sum sits above a record of the rows combined."""
        pivots: dict[int, int] = {}
        for number, row in enumerate(self.rows.lists()):
            _reduce(self._raised(row) | 1 << number, pivots, self.rows.size)
        return pivots

    def _raised(self, places: Sequence[int]) -> int:
        return sum(1 << place for place in places) << self.rows.size

    def solve(self, places: Sequence[int]) -> Array:
        """No rows, if none have that sum."""
        left = _reduce(self._raised(places), self.pivots, sys.maxsize)
        return _ones(0 if left >> self.rows.size else left, self.rows.size)


def logical_operators(own: Rows, other: Rows, qubits: int) -> list[list[int]]:
    """Operators that commute with the other basis's checks and are no product of this basis's."""
    # Each qubit's syndrome sits above a record of the qubits combined; the kernel is what clears it.
    basis, columns = _pivots(own), [1 << qubit for qubit in range(qubits)]
    for row, check in enumerate(other):
        for qubit in check:
            columns[qubit] |= 1 << (qubits + row)
    syndromes: dict[int, int] = {}
    kernel = [
        v for v in (_reduce(column, syndromes, qubits) for column in columns) if v.bit_length() <= qubits
    ]
    return [_ones(v, qubits).tolist() for v in kernel if _reduce(v, basis)]
