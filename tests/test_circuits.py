"""Circuits as people write them: mixed noise, other gate sets, both bases, erasure."""

import pytest
import stim
from helpers import INPUTS, SAMPLES, needs_samples, pipe, refusal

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


@pytest.mark.parametrize(
    "name, tag", [("loss_tag", "I_ERROR[loss]"), ("rotation_tag", "I[R_X(theta=0.15*pi)]")]
)
def test_a_tag_for_another_simulator_is_named(name, tag, tmp_path, capfd):
    for line in "dem-build", f"demts-sweep --decoder minsum --threads 1 --precision 0.5 --out {tmp_path}":
        pipe(f"{line} {INPUTS}/{name}.stim")
        assert f"{tag} was ignored" in capfd.readouterr().err


def test_tags_that_are_only_labels_get_no_note():
    text = "X_ERROR[idle](0.01) 0\nI 0\nM[final] 0\nDETECTOR[loss] rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    assert demts.from_circuit(stim.Circuit(text), rounds=1).notes == ()
    with pytest.raises(demts.DemtsError, match=r"no noise, and I_ERROR\[loss\] was ignored"):
        demts.from_circuit(stim.Circuit("I_ERROR[loss](0.1) 0\nM 0\nDETECTOR rec[-1]"))


@pytest.mark.parametrize(
    "code, size, layers",
    [("15,1,1+x+x^3+x^4,1+x^2+x^6+x^7", "[[30, ", 16), ("6,6,x^3+y+y^2,y^3+x+x^2", "[[72, 12]]", 7)],
)
def test_a_code_by_its_polynomials_says_its_size_and_schedule(code, size, layers):
    model = demts.from_code(code, rounds=1, symmetry=False)
    assert size in model.notes[0] and f"{layers} layers of CNOTs" in model.notes[0]
    assert model.circuit.count("\nCX ") == layers and f", {model.num_observables}]]" in model.notes[0]


@pytest.mark.parametrize("flag", ["--rounds 3", ""])
def test_a_codes_matrices_have_no_rounds(flag, capfd):
    line = f"dem-build {INPUTS}/toric5_hz.mtx --stabilizers {INPUTS}/toric5_hx.mtx --p 0.05 {flag}"
    text = pipe(f"{line} | monte-carlo --decoder minsum --max-errors 5 --shrink 0 | floor").decode()
    said = capfd.readouterr().err
    assert "code-capacity" in said and "--hx FILE --hz FILE" in said and "set --rounds" not in said
    assert "per round" not in text and "/round" not in text


def test_recorded_shots_are_no_model(capfd):
    events = INPUTS / "recorded_events.01"
    assert "demts-replay" in refusal(capfd, f"dem-build {events}")
    assert "demts-replay" in refusal(capfd, "dem-build -", events.read_bytes())
    assert demts.from_file(INPUTS / "chain3.dem", name="d=3,p=0.01").p == 0.01
