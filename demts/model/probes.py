"""Test errors planted in a circuit, whose effects tell what its detectors and faults are."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import stim

from demts.model.circuit import analyse, targets_text, verbatim
from demts.model.dem import signature
from demts.model.lives import Life, Moment
from demts.model.model import Signature

# This is the probability of a planted error. Its value is arbitrary, as only what the error flips is used.
STRENGTH = 0.01


def noiseless(op: stim.CircuitInstruction) -> str:
    """Give an instruction's text without its noise. A heralded channel leaves its results, as zeros."""
    gate = stim.gate_data(op.name)
    if op.name.startswith("HERALDED"):
        return "MPAD" + " 0" * op.num_measurements
    if gate.produces_measurements:
        return f"{op.name} {targets_text(op)}"
    return "" if gate.is_noisy_gate else verbatim(op)


def planted(channel: str, lives: Mapping[int, Life], tags: Mapping[str, str]) -> list[str]:
    """Give lines of a circuit that apply a noise channel to the qubits in `lives`, tagged by their roles.

    `tags` maps a role to its tag. A qubit whose role has no tag gets no noise.
    """
    chosen = {role: [str(qubit) for qubit, life in lives.items() if life.role == role] for role in tags}
    return [f"{channel}[{tags[role]}]({STRENGTH}) {' '.join(some)}" for role, some in chosen.items() if some]


def probe(moments: list[Moment], plant: Callable[[Moment], list[str]]) -> Iterator[tuple[str, Signature]]:
    """Build a circuit from the lines that `plant` gives for each moment, and find what its errors flip.

    This yields the tag and the signature of each error.
    """
    circuit = stim.Circuit("\n".join(line for moment in moments for line in plant(moment)))
    for error in analyse(circuit)[0].flattened():
        if error.type == "error":
            yield error.tag, signature(error.targets_copy())
