"""Linear algebra over GF(2), on rows given as the places of their ones."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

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
    packed = (
        np.frombuffer(v.to_bytes(qubits // 8 + 1, "little"), np.uint8) for v in kernel if _reduce(v, basis)
    )
    return [np.flatnonzero(np.unpackbits(bits, bitorder="little")).tolist() for bits in packed]
