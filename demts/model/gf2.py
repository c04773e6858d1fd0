"""Linear algebra over GF(2), on rows given as the places of their ones."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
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


def _vector(places: Iterable[int]) -> int:
    return sum(1 << place for place in places)


def _pivots(rows: Rows) -> dict[int, int]:
    pivots: dict[int, int] = {}
    for row in rows:
        _reduce(_vector(row), pivots)
    return pivots


def rank(rows: Rows) -> int:
    """Give the rank over GF(2) of the matrix with these rows."""
    return len(_pivots(rows))


def ones(vector: int) -> Array:
    """Give the places of a vector's ones."""
    packed = np.frombuffer(vector.to_bytes(vector.bit_length() // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little"))


def dependencies(rows: Rows, tags: Iterable[int], tag_bits: int) -> Iterator[int]:
    """For each row that is a sum of earlier ones, yield the sum of its own tag and theirs."""
    pivots: dict[int, int] = {}
    left = (_reduce(_vector(row) << tag_bits | tag, pivots, tag_bits) for row, tag in zip(rows, tags))
    return (vector for vector in left if vector.bit_length() <= tag_bits)


class Solver:
    """A solver that finds which rows add up to a given vector. Elimination waits until the first solve."""

    def __init__(self, rows: Ragged) -> None:
        self.rows = rows

    @cached_property
    def pivots(self) -> dict[int, int]:
        """The pivots. Each holds a sum of rows in its high bits, and which rows those are in its low bits."""
        pivots: dict[int, int] = {}
        for number, row in enumerate(self.rows.lists()):
            _reduce(_vector(row) << self.rows.size | 1 << number, pivots, self.rows.size)
        return pivots

    def solve(self, places: Sequence[int]) -> Array:
        """Give the numbers of some rows whose sum has its ones at these places, or no rows if none do."""
        left = _reduce(_vector(places) << self.rows.size, self.pivots, sys.maxsize)
        return ones(0 if left >> self.rows.size else left)


def logical_operators(own: Rows, other: Rows, qubits: int) -> list[list[int]]:
    """Give a basis of a CSS code's logical operators of one type, each as a list of qubits.

    They commute with the checks in `other`, and are independent of the checks in `own`, which are of their
    own type.
    """
    basis, columns = _pivots(own), Ragged.from_lists(list(other)).transpose(qubits).lists()
    kernel = dependencies(columns, (1 << qubit for qubit in range(qubits)), qubits)
    return [ones(vector).tolist() for vector in kernel if _reduce(vector, basis)]


def random_kernel(rows: list[list[int]], width: int) -> Array:
    """Give 128 random vectors of the kernel of a matrix over GF(2), as uint64 words with shape [width, 2].

    Each row lists the columns of its ones, ascending. Bit k of a column's two words belongs to vector k.
    """
    # This maps a leading column to the bits of its row from there on, so a banded matrix needs short
    # integers.
    pivots: dict[int, int] = {}
    for row in sorted(filter(None, rows), key=lambda row: row[-1] - row[0]):
        lead, bits = row[0], sum(1 << (column - row[0]) for column in row)
        while bits and lead in pivots:
            bits ^= pivots[lead]
            shift = max(0, (bits & -bits).bit_length() - 1)
            lead, bits = lead + shift, bits >> shift
        if bits:
            pivots[lead] = bits
    solutions = np.random.default_rng(0).integers(0, 2**64, (width, 2), np.uint64)
    for lead, bits in sorted(pivots.items(), reverse=True):
        solutions[lead] = np.bitwise_xor.reduce(solutions[lead + ones(bits)[1:]], axis=0)
    return solutions
