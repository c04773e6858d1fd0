"""Where in a circuit each fault comes from: the gate, and the step of the schedule.

A gate is the same in every round, as its name and qubits are. Noise belongs to the measurement that it just
precedes, or else to the gate that it directly follows; any other is idling. A two-qubit gate's step is its
place among those of its ancilla since that was last measured or reset, so TICKs are not needed.
"""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import stim
from scipy.sparse import csr_matrix

from demts.model.circuit import analyse, instruction, noise_of, targets_text, verbatim
from demts.model.dem import signature
from demts.model.model import Model
from demts.model.probes import circuit_of, data_qubits

_FLIPS = ("X_ERROR", "Y_ERROR", "Z_ERROR")


class Site(NamedTuple):
    gate: str
    step: str


def _groups(op: stim.CircuitInstruction) -> list[tuple[str, list[int]]]:
    """The text and the qubits of each separate application of an instruction."""
    words, groups = targets_text(op).split(), op.target_groups()
    each = max(1, len(words) // max(1, len(groups)))
    return [
        (
            " ".join(words[k * each : (k + 1) * each]),
            [t.qubit_value for t in group if t.qubit_value is not None],
        )
        for k, group in enumerate(groups)
    ]


class _Walk:
    """Goes through a flattened circuit, and tags each piece of noise with the number of its site."""

    def __init__(self, circuit: stim.Circuit) -> None:
        self.data, self.gates_had = data_qubits(circuit), Counter[int]()
        self.lines: list[str] = []
        self.owner: list[Site] = []  # of each tag
        self.fresh: dict[int, Site] = {}  # the gates just applied, by qubit
        self.flips: dict[int, list[int]] = {}  # the tags of the flips on each qubit since its last gate
        self.after_noise = False
        for op in circuit.flattened():
            gate = stim.gate_data(op.name)
            measures = gate.produces_measurements and not op.name.startswith("HERALDED")
            if gate.is_unitary or gate.is_reset or measures:
                self._gate(op, gate)
            elif gate.is_noisy_gate:
                self._noise(op)
            else:
                self.fresh = {} if op.name == "TICK" else self.fresh
                self.lines.append(verbatim(op))

    def _tagged(self, op: stim.CircuitInstruction, text: str, site: Site) -> None:
        self.lines.append(instruction(f"{op.name}[{len(self.owner)}]", op.gate_args_copy(), text))
        self.owner.append(site)

    def _whose(self, qubits: list[int]) -> str:
        return "data" if self.data.issuperset(qubits) else "ancillas"

    def _step(self, name: str, gate: Any, qubits: list[int]) -> str:
        ancillas = [qubit for qubit in qubits if qubit not in self.data]
        if not (gate.is_unitary and len(qubits) == 2 and ancillas):
            if not gate.is_unitary:
                for qubit in qubits:
                    del self.gates_had[qubit]
            return f"{name} on {self._whose(qubits)}"
        self.gates_had.update(ancillas)
        role = "" if gate.is_symmetric_gate else ", as control" if ancillas[0] == qubits[0] else ", as target"
        return f"{name} {self.gates_had[ancillas[0]]} of an ancilla{role}"

    def _gate(self, op: stim.CircuitInstruction, gate: Any) -> None:
        self.fresh, self.after_noise, noisy = {} if self.after_noise else self.fresh, False, any(noise_of(op))
        self.lines += [] if noisy else [verbatim(op)]
        for text, qubits in _groups(op):
            site = Site(f"{op.name} {text}", self._step(op.name, gate, qubits))
            for qubit in qubits:
                for tag in self.flips.pop(qubit, []):
                    self.owner[tag] = site if gate.produces_measurements else self.owner[tag]
                self.fresh[qubit] = site
            if noisy:
                self._tagged(op, text, site)

    def _noise(self, op: stim.CircuitInstruction) -> None:
        self.after_noise = True
        for text, qubits in _groups(op):
            sites = {self.fresh.get(qubit) for qubit in qubits}
            site = sites.pop() if len(sites) == 1 else None
            if op.name in _FLIPS:
                self.flips.setdefault(qubits[0], []).append(len(self.owner))
            self._tagged(op, text, site or Site(f"idle {text}", f"idle {self._whose(qubits)}"))


def fault_sites(model: Model) -> tuple[list[Site], Any]:
    """The sites, and a sparse matrix [fault, site] of their shares in each fault's probability."""
    walk = _Walk(circuit_of(model))
    numbers = {site: k for k, site in enumerate(dict.fromkeys(walk.owner))}
    columns = {flipped: fault for fault, flipped in enumerate(model.signatures())}
    cells = [
        (error.args_copy()[0], fault, numbers[walk.owner[int(error.tag)]])
        for error in analyse(stim.Circuit("\n".join(walk.lines)))[0].flattened()
        if error.type == "error" and (fault := columns.get(signature(error.targets_copy()))) is not None
    ]
    chance, faults, sites = zip(*cells)
    matrix = csr_matrix((chance, (faults, sites)), (model.num_faults, len(numbers)))
    return list(numbers), csr_matrix(matrix.multiply(1 / matrix.sum(axis=1).clip(min=1e-300)))
