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

DATA, ANCILLA, UNKNOWN = "data", "ancilla", "unknown"


@dataclass(eq=False)
class Life:
    qubit: int  # where it began
    earlier: Life | None = None  # on that qubit
    is_reset: bool = True  # or else it begins with what a measurement left
    partners: dict[Life, str] = field(default_factory=dict)  # each with its part in their last gate
    is_checked: bool = False  # it is in a joint measurement
    hadamards: int = 0
    first_gate: float = inf
    last_gate: int = -1
    end: float = inf
    role: str = ""
    prepares: bool = False  # it has no gate, and only leads up to a life that has

    @property
    def is_bare(self) -> bool:
        return not self.partners and not self.is_checked

    @property
    def outlasts(self) -> bool:
        """It has a gate after a partner has ended."""
        return any(partner.end < self.last_gate for partner in self.partners)


class Moment(NamedTuple):
    """An instruction in which no qubit has two gates, with the lives of its qubits on either side."""

    op: stim.CircuitInstruction
    before: dict[int, Life]
    after: dict[int, Life]


def _layers(op: stim.CircuitInstruction) -> Iterator[stim.CircuitInstruction]:
    """An instruction, cut wherever it comes back to a qubit."""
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
    def __init__(self, circuit: stim.Circuit) -> None:
        self.living = [Life(qubit) for qubit in range(circuit.num_qubits)]
        self.lives = list(self.living)
        self.moments: list[Moment] = []
        self.results: list[Life | None] = []  # whom each measurement ended
        self.observed: list[Life] = []
        self.last_read: list[Life] = []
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
    """Data meet one life after another of the same ancilla. A life on both sides of that is unknown."""
    lasting, renewed = set[Life](), set[Life]()
    for life in lives:
        met = Counter(partner.qubit for partner in life.partners)
        if again := [partner for partner in life.partners if met[partner.qubit] > 1]:
            lasting.add(life)
            renewed.update(again)
    for life in lasting | renewed:
        life.role = ANCILLA if life not in lasting else UNKNOWN if life in renewed else DATA


def _by_length(lives: list[Life]) -> None:
    """Data go on after their partners have been read, or at least through the whole life of an ancilla."""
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
    """A lone partner of data that is read along with them may as well be a copy of them."""
    return len(data) > 1 or any(life.end < partner.end for partner in data)


def _by_partners(lives: list[Life], read_last: set[Life]) -> None:
    """The rest, from their partners. A partner of ancillas alone may be a flag, or data with one round."""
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
    """With nothing else to go by, the seeds are data, if roles can then alternate from partner to partner."""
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


def _bare(lives: list[Life]) -> None:
    """A life without gates reads the last one again, or prepares the next, or is all that its qubit does."""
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
    """The circuit with its loops unrolled, and a role for every life."""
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
    _bare(walk.lives)
    return walk.moments
