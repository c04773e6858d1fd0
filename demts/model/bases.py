"""The x and z halves of a CSS circuit.

No single X or Z error flips detectors of both bases, so the bases are separate components of the graph that
those errors make. X errors on data flip the z component, unless Hadamards swap the two from layer to layer.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import stim
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from demts.errors import DemtsError, require
from demts.model.circuit import (
    counted,
    instruction,
    is_joint,
    measures_qubits,
    noise_of,
    parse_circuit,
    rewrite,
    tagged_name,
    targets_text,
    verbatim,
)
from demts.model.lives import ANCILLA, DATA, UNKNOWN, Life, Moment, moments
from demts.model.model import Model, Signature
from demts.model.probes import noiseless, planted, probe
from demts.sparse import Array


class Bases(NamedTuple):
    """The basis of each detector and observable of a circuit.

    Attributes:
        letters: "x" or "z" for each detector, and then for each observable. It is "" if no error on data
            flips that one.
        conventional: Whether Hadamards on the data leave the letters a matter of convention.
    """

    letters: Array
    conventional: bool = False


class _Components(NamedTuple):
    """The connected components of the graph in which each error joins all that it flips."""

    of: Array  # This has the component of each detector, and then of each observable.
    by_x: Array  # This counts the X errors on data that flip each component.
    by_z: Array  # This counts the Z errors likewise.


def _components(circuit: stim.Circuit, effects: Iterator[tuple[str, Signature]]) -> _Components:
    m, size = circuit.num_detectors, circuit.num_detectors + circuit.num_observables
    flipped = [
        (tag, [*detectors, *(m + k for k in observables)]) for tag, (detectors, observables) in effects
    ]
    edges = np.array([(nodes[0], node) for _, nodes in flipped for node in nodes], int).reshape(-1, 2)
    count, component = connected_components(
        coo_matrix((np.ones(len(edges)), edges.T), (size, size)), directed=False
    )
    by_x, by_z = (
        np.bincount(component[[nodes[0] for tag, nodes in flipped if tag == pauli]], minlength=count)
        for pauli in "xz"
    )
    return _Components(component, by_x, by_z)


def _lettered(circuit: stim.Circuit, parts: _Components) -> Bases | None:
    """Name the basis of each component, or give None if the components do not split into two bases."""
    live, m = parts.by_x + parts.by_z > 0, circuit.num_detectors
    if not (parts.by_x * parts.by_z).any():
        return Bases(np.where(parts.by_x, "z", np.where(parts.by_z, "x", ""))[parts.of])
    observed = np.intersect1d(parts.of[m:], np.flatnonzero(live))
    readouts = [op.name for op, _ in counted(circuit) if measures_qubits(op)] or [""]
    if live.sum() < 2 or not len(observed) or "Y" in readouts[-1]:
        return None
    # If there are observables of both bases, z is the half that X errors flip more often.
    if len(observed) == live.sum():
        if len(observed) != 2:
            return None
        observed, own, other = observed[[np.argmax((parts.by_x - parts.by_z)[observed])]], "z", "x"
    else:
        own, other = "xz" if "X" in readouts[-1] else "zx"
    return Bases(np.where(live[parts.of], np.where(np.isin(parts.of, observed), own, other), ""), True)


def _flips(lives: dict[int, Life]) -> list[str]:
    """Give lines that plant X and Z errors on these qubits. Those on what may be data are tagged x and z."""
    return [
        line
        for pauli in "xz"
        for line in planted(f"{pauli.upper()}_ERROR", lives, {DATA: pauli, UNKNOWN: pauli, ANCILLA: ANCILLA})
    ]


def _around_gates(moment: Moment) -> list[str]:
    op = moment.op
    before = _flips(moment.before) if is_joint(op) or measures_qubits(op) else []
    after = _flips(moment.after) if is_joint(op) else []
    return [*before, noiseless(op), *after]


def _at_noise(moment: Moment) -> list[str]:
    flips = _flips(moment.before) if any(noise_of(moment.op)) else []
    return [*flips, noiseless(moment.op)]


def bases(circuit: stim.Circuit) -> Bases | None:
    """Find the basis of each detector and observable, or give None if the circuit is not CSS.

    Errors are first planted around every gate. A noiseless encoder can join the bases that way, so a second
    try plants them only where the circuit has noise.
    """
    timeline = moments(circuit)
    found = _lettered(circuit, _components(circuit, probe(timeline, _around_gates)))
    if found is not None and not (found.conventional and _has_both(found.letters[circuit.num_detectors :])):
        return found
    second = _lettered(circuit, _components(circuit, probe(timeline, _at_noise)))
    return second if second is not None and _has_both(second.letters) else found


def _has_both(letters: Array) -> bool:
    return {"x", "z"} <= set(letters)


def memory_basis(found: Bases | None, m: int) -> str | None:
    """Give the observables' basis if they have only one and the `m` detectors have both, or else None."""
    if found is None or not _has_both(found.letters[:m]) or _has_both(found.letters[m:]):
        return None
    return str(next(filter(None, found.letters[m:]), "z"))


def observable_bases(found: Bases | None, circuit: stim.Circuit) -> str:
    """Give the letters of `Model.bases`. A letter that is only a convention says nothing of the memory."""
    if found is None or found.conventional:
        return "-" * circuit.num_observables
    return "".join(letter or "-" for letter in found.letters[circuit.num_detectors :])


@lru_cache(maxsize=64)
def _bases_in(text: str) -> str:
    circuit = parse_circuit(text)
    return observable_bases(bases(circuit), circuit)


def basis_of(model: Model) -> str | None:
    """Give the basis of the observables that can fail: "x", "z" or "xz", or None if it is not known."""
    letters = _bases_in(model.circuit) if model.bases is None and model.circuit else model.bases
    found = {letters[k : k + 1] or "-" for k in model.fallible} if letters else {"-"}
    return None if "-" in found else "".join(sorted(found)) or None


class Half(NamedTuple):
    """A circuit cut down to one basis, with notes of what was dropped or assumed.

    `detectors` and `observables` list those that it keeps, by their numbers in the whole circuit.
    """

    circuit: stim.Circuit
    notes: list[str]
    detectors: Array
    observables: Array
    bases: str  # These are the letters of `Model.bases`.


def keep_basis(circuit: stim.Circuit, basis: str, postselected: Sequence[int] = ()) -> Half:
    """Drop the other basis's observables from a CSS circuit, and its detectors that are not post-selected."""
    found, m, notes = bases(circuit), circuit.num_detectors, []
    if found is None:
        raise DemtsError("--basis needs a CSS circuit, and this one's detectors do not split into x and z")
    if found.conventional and _has_both(found.letters[m:]):
        notes.append(
            "Hadamards on the data make the basis a convention: z is the half that X errors flip more often"
        )
    elif found.conventional:
        basis = next(filter(None, found.letters[m:]))
        notes.append(
            "Hadamards on the data make the basis a convention: the detectors kept protect the observables"
        )
    other = "x" if basis == "z" else "z"
    kept = found.letters != other
    require((found.letters[:m] == basis).any(), f"the circuit has no {basis} detectors: try --basis {other}")
    require(
        kept[m:].any() or len(kept) == m,
        f"the circuit's observables are in the {other} basis: use --basis {other}",
    )
    if dropped := int((~kept[m:]).sum()):
        notes.append(f"{dropped} observables of the other basis were dropped, and the rest numbered from 0")
    if spared := int((~kept[list(postselected)]).sum()):
        notes.append(f"{spared} detectors of the other basis stay, as they are post-selected")
        kept[list(postselected)] = True
    keeps_detector, numbers = iter(kept[:m].tolist()), (np.cumsum(kept[m:]) - 1).tolist()

    def change(op: stim.CircuitInstruction) -> str:
        """Give an instruction's text with its observable renumbered, or "" if the instruction is dropped."""
        if op.name == "OBSERVABLE_INCLUDE":
            k = int(op.gate_args_copy()[0])
            return instruction(tagged_name(op), [numbers[k]], targets_text(op)) if kept[m + k] else ""
        return verbatim(op) if op.name != "DETECTOR" or next(keeps_detector) else ""

    half = stim.Circuit(rewrite(circuit.flattened(), change))
    observables, letters = np.flatnonzero(kept[m:]), observable_bases(found, circuit)
    return Half(half, notes, np.flatnonzero(kept[:m]), observables, "".join(letters[k] for k in observables))
