"""Where in a circuit each fault comes from: the gate, and the step of the schedule.

A gate is the same in every round, as its name and qubits are. Noise belongs to the measurement that it just
precedes, or else to the gate that it directly follows; any other is idling. A two-qubit gate's step is its
place among those of its ancilla since that was last measured or reset, so TICKs are not needed.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Any, NamedTuple

import stim
from scipy.sparse import csr_matrix

from demts.model.circuit import (
    analyse,
    applications,
    circuit_of,
    instruction,
    measures_qubits,
    noise_of,
    verbatim,
)
from demts.model.dem import signature
from demts.model.lives import ANCILLA, DATA, Life, Moment, moments
from demts.model.model import Model

_FLIPS = ("X_ERROR", "Y_ERROR", "Z_ERROR")


class Site(NamedTuple):
    gate: str
    step: str


def _whose(lives: list[Life]) -> str:
    roles = {life.role for life in lives}
    return "data" if roles <= {DATA} else "ancillas" if ANCILLA in roles else "qubits of unknown role"


class _Walk:
    """Goes through a circuit, and tags each piece of noise with the number of its site."""

    def __init__(self, circuit: stim.Circuit) -> None:
        self.gates_had = Counter[Life]()
        self.lines: list[str] = []
        self.owner: list[Site] = []  # of each tag
        self.fresh: dict[int, Site] = {}  # the gates just applied, by qubit
        self.lacks_noise: set[int] = set()  # the qubits whose last gate, on them alone, has had none yet
        # By qubit, the tags that a measurement would take: flips since its last gate, and other noise on it
        # alone since then, unless that is the gate's own or a TICK has passed.
        self.flips: defaultdict[int, list[int]] = defaultdict(list)
        self.others: defaultdict[int, list[int]] = defaultdict(list)
        self.after_noise = False
        for moment in moments(circuit):
            op, gate = moment.op, stim.gate_data(moment.op.name)
            measures = gate.produces_measurements and not op.name.startswith("HERALDED")
            if gate.is_unitary or gate.is_reset or measures:
                self._gate(moment, gate)
            elif noise_of(op):
                self._noise(moment)
            else:
                self._annotation(op)

    def _tagged(self, op: stim.CircuitInstruction, text: str, site: Site) -> None:
        self.lines.append(instruction(f"{op.name}[{len(self.owner)}]", op.gate_args_copy(), text))
        self.owner.append(site)

    def _step(self, name: str, gate: Any, lives: list[Life]) -> str:
        ancillas = [life for life in lives if life.role == ANCILLA]
        if not (gate.is_unitary and len(lives) == 2 and ancillas):
            return f"{name} on {_whose(lives)}"
        self.gates_had.update(ancillas)
        role = "" if gate.is_symmetric_gate else ", as control" if ancillas[0] is lives[0] else ", as target"
        return f"{name} {self.gates_had[ancillas[0]]} of an ancilla{role}"

    def _annotation(self, op: stim.CircuitInstruction) -> None:
        if op.name == "TICK":
            self.fresh.clear()
            self.others.clear()
        self.lines.append(verbatim(op))

    def _gate(self, moment: Moment, gate: Any) -> None:
        op = moment.op
        if self.after_noise:
            self.fresh.clear()
        self.after_noise = False
        is_noisy = any(noise_of(op))
        if not is_noisy:
            self.lines.append(verbatim(op))
        for text, qubits in applications(op):
            site = Site(f"{op.name} {text}", self._step(op.name, gate, [moment.before[q] for q in qubits]))
            for qubit in qubits:
                flips, others = self.flips.pop(qubit, []), self.others.pop(qubit, [])
                for tag in flips * gate.produces_measurements + others * measures_qubits(op):
                    self.owner[tag] = site
                self.fresh[qubit] = site
            if len(qubits) == 1:
                self.lacks_noise.update(qubits)
            else:
                self.lacks_noise.difference_update(qubits)
            if is_noisy:
                self._tagged(op, text, site)

    def _noise(self, moment: Moment) -> None:
        op = moment.op
        self.after_noise = True
        for text, qubits in applications(op):
            sites = {self.fresh.get(qubit) for qubit in qubits}
            site = sites.pop() if len(sites) == 1 else None
            if op.name in _FLIPS:
                self.flips[qubits[0]].append(len(self.owner))
            elif len(qubits) == 1 and not (site and qubits[0] in self.lacks_noise):
                self.others[qubits[0]].append(len(self.owner))
            self.lacks_noise.difference_update(qubits)
            whose = _whose([moment.before[qubit] for qubit in qubits])
            self._tagged(op, text, site or Site(f"idle {text}", f"idle {whose}"))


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
