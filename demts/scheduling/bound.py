"""A cheap score for a schedule: a union bound over light logical operators, with the rounds added up.

An error on an ancilla spreads to the qubits of its later gates, which is the same as to those of its earlier
ones. Such a *hook* flips several qubits for the price of one fault. A logical operator adds the product of
2√p over its faults, for each way to make it of single qubits and hooks that do not overlap.

The operators come from BP+OSD on the schedules that have been tried, so the score learns as the search goes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.distance.guesses import guess_logicals
from demts.hashing import derive
from demts.jit import helper, inline
from demts.model.css import CssCode, other_basis
from demts.model.orbits import least_images
from demts.model.schedule import Schedule
from demts.scheduling.symmetry import Folded
from demts.sparse import Array, Ragged, sums

# These are the shares of p that a CNOT gives to a data qubit's flip and to a hook, and that idling gives.
_ON_DATA, _ON_HOOK, _ON_IDLE = 1 / 3, 8 / 15, 2 / 3
_SPARE = 2  # An operator is kept if it takes at most this many faults more than the lightest,
_MOST_NEW = 100  # and if it is among this many new ones of its basis from one schedule.
_WORD = 63  # An operator's qubits are the bits of one word, which those of a heavier one share.
MOST_TANGLED = 12  # Of an operator's hooks that overlap others, only this many count.


class Terms(NamedTuple):
    """The bound, for the annealing. A *meeting* is a check that shares several qubits with an operator."""

    value: Array  # Each operator has its term here, as if it had no hooks.
    gain: Array  # A hook of so many qubits multiplies a term by this.
    meetings: Ragged  # Each operator has a row, with the check of each of its meetings, in the folded code.
    qubit: Array  # [meeting, edge's bit]: a word with the bit of that qubit of the operator, or 0
    operators: Ragged  # Each check has a row, of the operators that it meets.


@inline
def _list_hooks(terms: Terms, order: Ragged, operator: int, hooks: Array, gains: Array) -> int:
    count = 0
    for meeting in range(terms.meetings.start[operator], terms.meetings.start[operator + 1]):
        check = terms.meetings.items[meeting]
        first, end = order.start[check], order.start[check + 1]
        for side in range(2):
            qubits = 0
            for length in range(1, (end - first) // 2 + 1):
                qubit = terms.qubit[meeting, order.items[end - length if side else first + length - 1]]
                if not qubit:
                    break
                qubits |= qubit
                hooks[count], gains[count] = qubits, terms.gain[length]
                count += length > 1
    return count


@helper
def term(terms: Terms, order: Ragged, operator: int, hooks: Array, gains: Array) -> float:
    """Give an operator's term. `order` has each check's bits, layer by layer. The rest is scratch."""
    count, once, twice = _list_hooks(terms, order, operator, hooks, gains), 0, 0
    for k in range(count):
        once, twice = once | hooks[k], twice | once & hooks[k]
    # Each way to choose among the hooks that overlap is listed after the hooks, with its qubits and gain.
    value, tangled, ways, total = terms.value[operator], 0, count + 1, 1.0
    hooks[count], gains[count] = 0, 1
    for k in range(count):
        if not hooks[k] & twice:
            value *= 1 + gains[k]
        elif tangled < MOST_TANGLED:
            tangled += 1
            for way in range(count, ways):
                if not hooks[way] & hooks[k]:
                    hooks[ways], gains[ways] = hooks[way] | hooks[k], gains[way] * gains[k]
                    total, ways = total + gains[ways], ways + 1
    return value * total


def _single_faults(schedule: Schedule, basis: str) -> Ragged:
    """Give the qubits that each fault of this type flips: one, or the shorter end of a check's order."""
    code = schedule.code
    ordered = Ragged(code.checks.start, code.checks.items[np.lexsort((schedule.layer, code.checks.owners()))])
    hooks = [
        end[:size]
        for row in ordered.take(code.rows(basis)).lists()
        for end, most in ((row, len(row) // 2), (row[::-1], (len(row) - 1) // 2))
        for size in range(2, most + 1)
    ]
    return Ragged.from_lists([*([qubit] for qubit in range(code.qubits)), *hooks])


class Operators:
    """The light logical operators that are known, one of each orbit."""

    def __init__(self, code: CssCode, folded: Folded, p: float) -> None:
        self.code, self.folded, self.p = code, folded, p
        # An operator's key is its basis and its qubits, and its value is the number of its images.
        self.known: dict[tuple[str, tuple[int, ...]], int] = {}
        self.seeing = {}
        for basis in "xz":
            checks, logicals = (
                code.checks.take(code.rows(other_basis(basis))),
                code.logicals(other_basis(basis)),
            )
            self.seeing[basis] = (
                checks.transpose(code.qubits),
                Ragged.from_lists(logicals).transpose(code.qubits),
            )

    def learn(self, schedule: Schedule, tries: int, key: Array) -> None:
        """Add the operators that few faults make under this schedule."""
        for basis, (checks, logicals) in self.seeing.items():
            faults, words = _single_faults(schedule, basis), 1 + logicals.items.max() // 64
            flips, size = sums(faults, logicals).bits(8 * words).view(np.int64), self.code.checks.size
            errors = guess_logicals(sums(faults, checks), size, flips, tries, derive(key, ord(basis)))
            rows = np.argsort(errors.lengths(), kind="stable")
            light = errors.take(
                rows[errors.lengths()[rows] <= errors.lengths().min(initial=faults.size) + _SPARE]
            )
            least, _, sizes = least_images(self.folded.on_qubits, sums(light, faults))
            found = {(basis, tuple(qubits)): size for qubits, size in zip(least.lists(), sizes.tolist())}
            self.known |= [each for each in found.items() if each[0] not in self.known][:_MOST_NEW]

    def terms(self, steps: int, ancilla_idling: float = 0) -> Terms:
        """Give the bound for rounds of so many time steps, where ancillas idle so often between two gates."""
        code, folded, gates = self.code, self.folded, len(self.code.checks.items) / self.code.qubits
        single = 2 * np.sqrt(self.p * (_ON_DATA * gates + _ON_IDLE * (steps - gates)))
        hook = 2 * np.sqrt(self.p * (_ON_HOOK + _ON_IDLE * ancilla_idling))
        qubits = Ragged.from_lists([qubits for _, qubits in self.known])
        on_qubits = Ragged.from_pairs(code.checks.items, np.arange(len(code.checks.items)), code.qubits)
        touched = on_qubits.take(qubits.items)
        operator, edge = qubits.owners()[touched.owners()], folded.edge[touched.items]
        is_own = folded.is_z[edge] == np.array([basis == "z" for basis, _ in self.known], bool)[operator]
        places = np.arange(len(qubits.items)) - qubits.start[qubits.owners()]
        edge, bit = edge[is_own], 1 << places[touched.owners()][is_own] % _WORD
        cells = (operator << 32 | code.checks.owners()[touched.items])[is_own]
        cells, firsts, meeting, counts = np.unique(cells, True, True, True)
        qubit = np.zeros((len(cells), code.checks.lengths().max()), np.int64)
        qubit[meeting, folded.bit[edge]] = bit
        meetings = Ragged.from_pairs(
            cells[counts > 1] >> 32, folded.ends[edge[firsts[counts > 1]], 0], qubits.size
        )
        return Terms(
            value=np.array([*self.known.values()], float) * single ** qubits.lengths(),
            meetings=meetings,
            qubit=qubit[counts > 1],
            operators=Ragged.from_cells(
                np.unique(meetings.items.astype(int) << 32 | meetings.owners()), folded.check_edges.size
            ),
            gain=hook / single ** np.arange(qubit.shape[1] // 2 + 1),
        )
