"""Circuits as people write them: mixed noise, other gate sets, both bases, erasure."""

import json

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


def test_erasure_is_sampled_from_the_circuit_and_its_model_bounds_nothing():
    injected = pipe(f"dem-build {INPUTS}/erasure.stim | lets-cycles | lets-expand --leaves | inject")
    modelled = pipe("monte-carlo --guided --max-errors 20 | monte-carlo --split --precision 0.2", injected)
    text = pipe("floor", modelled).decode()
    assert text.startswith("Failure rate of the approximate model") and "bound" not in text.replace(
        "bounds the dist", ""
    )
    sampled = pipe("monte-carlo --p 0.1,0.2 --max-errors 300", modelled)
    for row, truth in zip(json.loads(pipe("floor --p 0.1,0.2 --format json", sampled)), (5e-4, 4e-3)):
        assert (
            abs(row["monte_carlo"] - truth) < 3.5 * row["monte_carlo_stderr"] < truth / 4
            and row["approximate"]
        )
    assert pipe("floor", sampled).startswith(b"Whole failure rate at p = 0.1: ")


def test_ignored_errors_are_no_noise():
    text = "I_ERROR(0.4) 0 1 2\nII_ERROR(0.4) 0 1\nX_ERROR(0.01) 0\nM 0\nDETECTOR rec[-1]"
    model = demts.from_circuit(stim.Circuit(text), at=0.1)
    assert model.probability.tolist() == pytest.approx([0.1]) and "I_ERROR(0.4)" in model.circuit


@pytest.mark.parametrize("name, approximate", [("erasure", True), ("mixed_noise", False)])
def test_every_table_says_whether_the_model_is_approximate(name, approximate):
    line = f"dem-build {INPUTS}/{name}.stim | lets-cycles | lets-expand --leaves | inject"
    stream = pipe(f"{line} | monte-carlo --split --precision 0.4")
    for by in "class", "topology", "concentration", "core", "shape", "origin", "round", "step", "gate":
        rows = json.loads(pipe(f"lets-table --by {by} --format json", stream))
        assert {row["approximate"] for row in rows} == {approximate}
