"""Where in a circuit each fault comes from: the gate, and the step of the schedule.

A gate is known by its name and qubits, so it is the same gate in every round. Noise belongs to the
measurement that it just precedes, or else to the gate that it directly follows. Any other noise is idling. A
two-qubit gate's step is its place among the gates of its ancilla since that was last measured or reset, so
TICKs are not needed.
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

# These channels are how a circuit writes a measurement error, so the qubit's next measurement takes them.
_FLIPS = ("X_ERROR", "Y_ERROR", "Z_ERROR")


class Site(NamedTuple):
    """A place where noise occurs: a gate such as "CX 3 7", and its step, such as "CZ 2 of an ancilla"."""

    gate: str
    step: str


def _whose(lives: list[Life]) -> str:
    roles = {life.role for life in lives}
    return "data" if roles <= {DATA} else "ancillas" if ANCILLA in roles else "qubits of unknown role"


class _Walk:
    """One pass through a circuit, which rewrites it with a numbered tag on each piece of noise."""

    def __init__(self, circuit: stim.Circuit) -> None:
        self.gates_had = Counter[Life]()
        self.lines: list[str] = []
        self.owner: list[Site] = []  # This has the site of each tag.
        self.fresh: dict[int, Site] = {}  # This has the gate that was just applied to each qubit.
        # The last gate on each of these qubits was a one-qubit gate, and no noise has followed it yet.
        self.lacks_noise: set[int] = set()
        # For each qubit, these hold the tags that a measurement of it would take. `flips` has the flips since
        # its last gate. `others` has any other one-qubit noise since then, unless that noise is the gate's
        # own or a TICK has passed.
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
    """Give the circuit's sites, and their shares in each fault's probability.

    The shares are a scipy sparse matrix with shape [fault, site].
    """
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
