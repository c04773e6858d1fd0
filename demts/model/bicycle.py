"""The memory experiment of a bivariate bicycle code, as a stim circuit."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import stim

from demts.errors import require
from demts.model.codes import BicycleCode, Monomial
from demts.model.gf2 import logical_operators
from demts.sparse import Array

# A step of the schedule names the neighbour that each X ancilla meets, and the one that each Z ancilla meets.
# None means that those ancillas are idle.
Step = tuple[int | None, int | None]

# This is the schedule of Bravyi et al., Nature 627, 778. Neighbours 0 to 2 are the terms of the left block,
# and 3 to 5 are those of the right block.
_DEPTH_SEVEN: tuple[Step, ...] = ((None, 3), (1, 5), (4, 0), (3, 1), (5, 2), (0, 4), (2, None))


class Schedule(NamedTuple):
    """The layers of CNOTs in a round, and the words that tell a user which they are."""

    steps: tuple[Step, ...]
    name: str


def schedule_of(code: BicycleCode) -> Schedule:
    """Give the schedule for a code. Measuring all Z checks, and then all X checks, works for any weights."""
    if len(code.a) == len(code.b) == 3:
        return Schedule(
            _DEPTH_SEVEN, "the interleaved schedule of Bravyi et al., with 7 layers of CNOTs a round"
        )
    terms = range(len(code.a + code.b))
    return Schedule(
        (*((None, k) for k in terms), *((k, None) for k in terms)),
        f"a serial schedule with {2 * len(terms)} layers of CNOTs a round, Z checks first: "
        "the interleaved one needs three terms in each polynomial",
    )


def memory_circuit(
    code: BicycleCode, rounds: int, p: float, basis: str, both_bases: bool = False
) -> stim.Circuit:
    """Build a memory experiment in the basis "x" or "z", with all noise of strength p.

    That basis's detectors are numbered round·l·m + i. With `both_bases`, each round but the first also has
    the other basis's detectors after its own, which shifts the later numbers.
    """
    half = code.l * code.m
    left, right, x_ancillas, z_ancillas = np.arange(4 * half).reshape(4, half)
    data = np.arange(2 * half)
    x_neighbours = [left[_shift(code, t, 1)] for t in code.a] + [right[_shift(code, t, 1)] for t in code.b]
    z_neighbours = [left[_shift(code, t, -1)] for t in code.b] + [right[_shift(code, t, -1)] for t in code.a]
    own, other = (z_neighbours, x_neighbours) if basis == "z" else (x_neighbours, z_neighbours)
    logicals = logical_operators(np.array(own).T.tolist(), np.array(other).T.tolist(), 2 * half)
    require(logicals, "this code encodes no logical qubit: check l, m and the polynomials")
    # A round's results in the memory's basis start at this offset from the end of the measurement record.
    latest = -2 * half if basis == "z" else -half
    others = [-3 * half - latest] if both_bases else []

    def prepare(qubits: Array, axis: str) -> list[str]:
        """Give the lines of a noisy reset of these qubits in the basis `axis`."""
        return [_line("R" if axis == "z" else "RX", qubits), flip(qubits, axis)]

    def flip(qubits: Array, axis: str) -> str:
        """Give the line of noise that flips a preparation or a measurement in the basis `axis`."""
        return _line(f"{'X' if axis == 'z' else 'Z'}_ERROR({p!r})", qubits)

    def one_round(first: bool) -> list[str]:
        """Give the lines of one round of syndrome measurement, with its detectors."""
        lines = [*prepare(x_ancillas, "x"), *prepare(z_ancillas, "z")]
        lines.append(_line(f"DEPOLARIZE1({p!r})", left if first else data))
        for x_term, z_term in schedule_of(code).steps:
            pairs = [] if x_term is None else list(zip(x_ancillas, x_neighbours[x_term]))
            pairs += [] if z_term is None else list(zip(z_neighbours[z_term], z_ancillas))
            lines += [_line("CX", np.ravel(pairs)), _line(f"DEPOLARIZE2({p!r})", np.ravel(pairs)), "TICK"]
        lines += [
            flip(z_ancillas, "z"),
            _line("M", z_ancillas),
            flip(x_ancillas, "x"),
            _line("MX", x_ancillas),
        ]
        back = [0] if first else [0, 2 * half]
        for start in [latest] if first else [latest, *others]:
            lines += [_records("DETECTOR", [start + i - k for k in back]) for i in range(half)]
        return [*lines, "TICK"]

    lines = [*prepare(data, basis), *one_round(True)]
    if rounds > 1:
        lines += [f"REPEAT {rounds - 1} {{", *one_round(False), "}"]
    lines.append(_line("M" if basis == "z" else "MX", data))
    lines += [
        _records("DETECTOR", np.array([latest + i, *(n[i] for n in own)]) - 2 * half) for i in range(half)
    ]
    lines += [
        _records(f"OBSERVABLE_INCLUDE({k})", np.array(qubits) - 2 * half) for k, qubits in enumerate(logicals)
    ]
    return stim.Circuit("\n".join(lines))


def _line(gate: str, targets: Iterable[object]) -> str:
    return " ".join([gate, *map(str, targets)])


def _records(gate: str, offsets: Iterable[int]) -> str:
    return _line(gate, (f"rec[{offset}]" for offset in offsets))


def _shift(code: BicycleCode, term: Monomial, sign: int) -> Array:
    """Give the image of each of the l·m sites under a monomial, or under its inverse if `sign` is -1."""
    i, j = np.divmod(np.arange(code.l * code.m), code.m)
    return (i + sign * term[0]) % code.l * code.m + (j + sign * term[1]) % code.m
