"""Which qubits of a circuit are data, and which are ancillas, at each moment.

A role belongs to a *life*: a qubit's stretch from one reset or measurement to the next. So a qubit may be
prepared by a measurement, read twice, or reused in another role. A life follows its state through a swap.
Lives that share a gate are *partners*, and the order in which partners end tells their roles.
"""

from __future__ import annotations

from bisect import bisect
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from math import inf
from typing import NamedTuple

import stim

from demts.model.circuit import applications, instruction, is_joint, measures_qubits, qubits_of, tagged_name

# These are the roles. They also serve as tags of planted errors, and as the origins of faults.
DATA, ANCILLA, UNKNOWN = "data", "ancilla", "unknown"


@dataclass(eq=False)
class Life:
    """A qubit's stretch from one reset or measurement to the next.

    Times are indices into the circuit's moments. A "gate" here acts on several qubits, and is not a SWAP.

    Attributes:
        qubit: The qubit on which the life began.
        earlier: The life that ended on that qubit as this one began.
        is_reset: Whether it begins with a reset. If not, it begins with the state that a measurement left.
        partners: The lives that share a gate with it. Each maps to its part in their last gate: the gate's
            name, its place among the targets, and the parity of its Hadamards until then.
        is_checked: Whether it is in a measurement of a product of Paulis, such as MPP.
        hadamards: The number of H instructions on it.
        first_gate: The time of its first gate.
        last_gate: The time of its last gate.
        end: The time of the reset or measurement that ends it, or infinity if none does.
        role: `DATA`, `ANCILLA` or `UNKNOWN`. It is empty until it has been decided.
        prepares: Whether it has no gate, and only leads up to a life that has one.
    """

    qubit: int
    earlier: Life | None = None
    is_reset: bool = True
    partners: dict[Life, str] = field(default_factory=dict)
    is_checked: bool = False
    hadamards: int = 0
    first_gate: float = inf
    last_gate: int = -1
    end: float = inf
    role: str = ""
    prepares: bool = False

    @property
    def is_bare(self) -> bool:
        """Whether the life has no partner, and is in no joint measurement."""
        return not self.partners and not self.is_checked

    @property
    def outlasts(self) -> bool:
        """Whether the life has a gate after one of its partners has ended."""
        return any(partner.end < self.last_gate for partner in self.partners)


class Moment(NamedTuple):
    """An instruction in which no qubit has two gates, with the lives of its qubits on either side."""

    op: stim.CircuitInstruction
    before: dict[int, Life]
    after: dict[int, Life]


def _layers(op: stim.CircuitInstruction) -> Iterator[stim.CircuitInstruction]:
    """Yield an instruction in pieces, cut wherever it comes back to a qubit."""
    qubits = qubits_of(op)
    if len(set(qubits)) == len(qubits):
        yield op
        return
    layers: list[list[str]] = [[]]
    used: set[int] = set()
    for text, group in applications(op):
        if used.intersection(group):
            layers.append([])
            used.clear()
        layers[-1].append(text)
        used.update(group)
    for layer in layers:
        yield stim.Circuit(instruction(tagged_name(op), op.gate_args_copy(), " ".join(layer)))[0]


class _Walk:
    """One pass through a circuit, which collects its moments and its lives, as yet without roles."""

    def __init__(self, circuit: stim.Circuit) -> None:
        self.living = [Life(qubit) for qubit in range(circuit.num_qubits)]
        self.lives = list(self.living)
        self.moments: list[Moment] = []
        # This has the life that each measurement result ended, or None if the result ended none.
        self.results: list[Life | None] = []
        self.observed: list[Life] = []  # The results of these lives are in observables.
        self.last_read: list[Life] = []  # These are the last lives with gates to be measured.
        for op in circuit.flattened():
            gate = stim.gate_data(op.name)
            acts = gate.is_unitary or gate.is_reset or gate.produces_measurements
            for layer in _layers(op) if acts else [op]:
                self._step(layer)

    def _step(self, op: stim.CircuitInstruction) -> None:
        gate = stim.gate_data(op.name)
        qubits = qubits_of(op)
        before = {qubit: self.living[qubit] for qubit in qubits}
        if measures_qubits(op) or gate.is_reset:
            self._end(qubits, gate.is_reset)
        elif is_joint(op):
            for _, group in applications(op):
                self._join(op.name, group, gate.produces_measurements)
        elif op.name == "H":
            for life in before.values():
                life.hadamards += 1
        elif op.name == "OBSERVABLE_INCLUDE":
            read = [self.results[t.value] for t in op.targets_copy() if t.is_measurement_record_target]
            self.observed += filter(None, read)
        if measures_qubits(op):
            self.last_read = [life for life in before.values() if not life.is_bare] or self.last_read
            self.results += before.values()
        else:
            self.results += [None] * op.num_measurements
        self.moments.append(Moment(op, before, {qubit: self.living[qubit] for qubit in qubits}))

    def _end(self, qubits: list[int], resets: bool) -> None:
        for qubit in qubits:
            self.living[qubit].end = len(self.moments)
            self.living[qubit] = Life(qubit, self.living[qubit], resets)
            self.lives.append(self.living[qubit])

    def _join(self, name: str, qubits: list[int], measures: bool) -> None:
        lives = [self.living[qubit] for qubit in qubits]
        parts = {life: f"{name} {place} {life.hadamards % 2}" for place, life in enumerate(lives)}
        for life in lives if name != "SWAP" else []:
            life.partners |= {other: part for other, part in parts.items() if other is not life}
            life.is_checked |= measures
            life.first_gate = min(life.first_gate, len(self.moments))
            life.last_gate = len(self.moments)
        if "SWAP" in name:
            self.living[qubits[0]], self.living[qubits[1]] = lives[::-1]


def _by_repetition(lives: list[Life]) -> None:
    """Mark as data each life that meets several lives of one qubit, and mark those lives as ancillas.

    A life to which this would give both roles is unknown.
    """
    lasting, renewed = set[Life](), set[Life]()
    for life in lives:
        met = Counter(partner.qubit for partner in life.partners)
        if again := [partner for partner in life.partners if met[partner.qubit] > 1]:
            lasting.add(life)
            renewed.update(again)
    for life in lasting | renewed:
        life.role = ANCILLA if life not in lasting else UNKNOWN if life in renewed else DATA


def _by_length(lives: list[Life]) -> None:
    """Mark as data each life that goes on after a partner is read, or through the whole life of an ancilla.

    A life that never ends, or is in a joint measurement, counts too. Any of these is unknown instead if one
    of its partners has a gate after it has ended.
    """
    spans = sorted((life.first_gate, life.end) for life in lives if life.role == ANCILLA)
    first_end = list(accumulate((end for _, end in reversed(spans)), min, initial=inf))[::-1]
    for life in lives:
        if life.role:
            continue
        is_long = first_end[bisect(spans, (life.first_gate, inf))] < life.last_gate
        is_outlasted = any(life.end < partner.last_gate for partner in life.partners)
        if life.is_checked or life.end == inf or life.outlasts or is_long:
            life.role = UNKNOWN if is_outlasted else DATA


def _may_check(life: Life, data: list[Life]) -> bool:
    """Tell whether a life can be an ancilla that checks these data.

    It cannot if it has only one of them as a partner and is read no earlier, for it may then as well be a
    copy of that one.
    """
    return len(data) > 1 or any(life.end < partner.end for partner in data)


def _by_partners(lives: list[Life], read_last: set[Life]) -> None:
    """Give the remaining lives roles from those of their partners.

    A partner of data is an ancilla if it may check them. A life whose partners are all ancillas may be a flag
    qubit, or data in a circuit with one round.
    """
    uses = Counter(life.qubit for life in lives)
    for life in lives:
        if not life.role and (data := [partner for partner in life.partners if partner.role == DATA]):
            life.role = ANCILLA if _may_check(life, data) else UNKNOWN
    for life in lives:
        if not life.role and all(partner.role == ANCILLA for partner in life.partners):
            life.role = ANCILLA if uses[life.qubit] > 1 else DATA if life in read_last else ""


def _are_apart(lives: set[Life]) -> bool:
    return all(lives.isdisjoint(life.partners) for life in lives)


def _single_round(seeds: list[Life]) -> None:
    """As a last resort, mark the seeds as data, if roles can then alternate from partner to partner."""
    data, ancillas = set[Life](), set[Life]()
    front = {life for life in seeds if not life.role and not life.is_bare}
    while front:
        data |= front
        checks = {other for life in front for other in life.partners if not other.role} - ancillas
        ancillas |= checks
        front = {other for life in checks for other in life.partners if not other.role} - data
    if _are_apart(data) and all(_may_check(life, list(life.partners)) for life in ancillas):
        for life in data | ancillas:
            life.role = DATA if life in data else ANCILLA


def _roles_without_gates(lives: list[Life]) -> None:
    """Give a role to each life without gates.

    Such a life reads the previous one again, or prepares the next one, and takes that one's role. If it is
    all that its qubit does, it is data.
    """
    for life in lives:
        if not life.role and life.earlier and not life.is_reset:
            life.role = life.earlier.role
    for life in reversed(lives):
        if life.role and life.earlier and not life.earlier.role:
            life.earlier.role = life.role
            life.earlier.prepares = True
    for life in lives:
        life.role = life.role or (life.earlier.role if life.earlier else DATA)


def moments(circuit: stim.Circuit) -> list[Moment]:
    """Give the circuit's moments in order, with its loops unrolled and with a role for every life."""
    walk = _Walk(circuit)
    gated = [life for life in walk.lives if not life.is_bare]
    _by_repetition(gated)
    _by_length(gated)
    _by_partners(gated, set(walk.last_read))
    _single_round(walk.last_read)
    _single_round(walk.observed)
    has_data = any(life.role == DATA for life in gated)
    for life in gated:
        life.role = life.role if life.role and has_data else UNKNOWN
    _roles_without_gates(walk.lives)
    return walk.moments
