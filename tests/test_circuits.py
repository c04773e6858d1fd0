"""Circuits as people write them: mixed noise, other gate sets, both bases, erasure."""

import pytest
import stim
from helpers import INPUTS, SAMPLES, needs_samples, pipe

import demts


def shape(model):
    return model.num_detectors, model.num_faults, model.num_observables


def test_mixed_noise_stands_for_its_two_qubit_gates():
    model = demts.from_file(INPUTS / "mixed_noise.stim")
    assert model.p == 0.001 and "p = 0.001, the strength of its two-qubit gates" in " ".join(model.notes)


@pytest.mark.parametrize("basis", "xz")
def test_either_letter_keeps_what_protects_the_observable_under_hadamards(basis):
    assert shape(demts.from_file(INPUTS / "cz_memory_x.stim", basis=basis)) == (3, 6, 1)


@pytest.mark.parametrize("basis", "xz")
@pytest.mark.parametrize("pauli_targets", [False, True])
def test_observables_of_both_bases(basis, pauli_targets):
    text = (INPUTS / "choi.stim").read_text()
    if pauli_targets:
        text = text[: text.index("MPP")] + "OBSERVABLE_INCLUDE(0) X2 X3 X6\nOBSERVABLE_INCLUDE(1) Z1 Z2 Z6"
    model = demts.from_circuit(stim.Circuit(text), basis=basis)
    assert shape(model) == (3, 6, 1) and len(model.observables.items) == 2
    gates = pipe("demts-cat --format stim", pipe(f"dem-build - --basis {basis}", text.encode())).decode()
    assert gates.count("OBSERVABLE_INCLUDE(0") == 1 and ("Z1 Z2 Z6" in gates) == (
        pauli_targets and basis == "z"
    )


@needs_samples
def test_public_circuits():
    compiled = demts.from_file(SAMPLES / "si1000-bb72-memory-x.stim", basis="x")
    assert (compiled.p, compiled.num_faults) == (0.001, 2232)
    assert shape(demts.from_file(SAMPLES / "ibm-bb72-choi.stim", basis="z")) == (252, 2232, 12)


def test_ignored_errors_are_no_noise():
    text = "I_ERROR(0.4) 0 1 2\nII_ERROR(0.4) 0 1\nX_ERROR(0.01) 0\nM 0\nDETECTOR rec[-1]"
    model = demts.from_circuit(stim.Circuit(text), at=0.1)
    assert model.probability.tolist() == pytest.approx([0.1]) and "I_ERROR(0.4)" in model.circuit
