"""Test errors planted in a circuit, whose effects tell what its detectors and faults are."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import stim

from demts.model.circuit import analyse, targets_text, verbatim
from demts.model.dem import signature
from demts.model.lives import Life, Moment
from demts.model.model import Signature

STRENGTH = 0.01  # of a planted error. Only what it flips is used


def noiseless(op: stim.CircuitInstruction) -> str:
    gate = stim.gate_data(op.name)
    if op.name.startswith("HERALDED"):
        return "MPAD" + " 0" * op.num_measurements
    if gate.produces_measurements:
        return f"{op.name} {targets_text(op)}"
    return "" if gate.is_noisy_gate else verbatim(op)


def planted(channel: str, lives: Mapping[int, Life], tags: Mapping[str, str]) -> list[str]:
    """The channel on the qubits whose roles have a tag."""
    chosen = {role: [str(qubit) for qubit, life in lives.items() if life.role == role] for role in tags}
    return [f"{channel}[{tags[role]}]({STRENGTH}) {' '.join(some)}" for role, some in chosen.items() if some]


def probe(moments: list[Moment], plant: Callable[[Moment], list[str]]) -> Iterator[tuple[str, Signature]]:
    """The tag and the effect of each error, in the circuit that has these lines for its moments."""
    circuit = stim.Circuit("\n".join(line for moment in moments for line in plant(moment)))
    for error in analyse(circuit)[0].flattened():
        if error.type == "error":
            yield error.tag, signature(error.targets_copy())
