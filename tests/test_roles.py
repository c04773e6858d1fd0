"""Data and ancillas, however a circuit prepares, reuses and reads its qubits."""

import json

import pytest
import stim
from helpers import FIXTURES, SAMPLES, needs_samples, pipe

import demts
from demts.model.circuit import is_joint
from demts.model.lives import moments
from demts.model.origins import fault_origins
from demts.model.sites import fault_sites

DATA, ANCILLAS = "0 2 4", "1 3"


def memory(start=f"R {DATA} {ANCILLAS}", read="MR", end=f"M {DATA}", fresh=False, rounds=3):
    """A repetition code on qubits 0, 2 and 4. With `fresh`, no ancilla is used twice."""
    lines = [start]
    for k in range(rounds):
        a, b = (11 + 10 * k, 13 + 10 * k) if fresh else (1, 3)
        lines += [f"X_ERROR(0.01) {DATA}", f"CX 0 {a} 2 {b}", f"CX 2 {a} 4 {b}", f"{read}(0.02) {a} {b}"]
        back = [4] if read == "MR" else [6]  # without a reset, a result is the sum of all so far
        earlier = [n for n in back if n <= 2 * (k + 1)]
        lines += ["DETECTOR " + " ".join(f"rec[{i - n}]" for n in [2, *earlier]) for i in (0, 1)]
    return "\n".join([*lines, end, "OBSERVABLE_INCLUDE(0) rec[-1]"])


def roles(text):
    """Each qubit's roles in its two-qubit gates, in order and without repeats."""
    found = {}
    for moment in moments(stim.Circuit(text)):
        for qubit, life in moment.before.items() if is_joint(moment.op) and moment.op.name != "SWAP" else ():
            found.setdefault(qubit, {})[life.role] = None
    return {qubit: " ".join(some) for qubit, some in found.items()}


WAYS = {
    "plain": {},
    "measured as the first reset": {"start": f"MR {DATA} {ANCILLAS}"},
    "prepared by measurement": {"start": f"M {DATA}\nR {ANCILLAS}"},
    "read twice": {"end": f"M {DATA}\nTICK\nM {DATA}"},
    "read in two parts": {"end": "M 0\nTICK\nM 2 4"},
    "read with the ancillas": {"end": f"M {ANCILLAS} {DATA}"},
    "ancillas never reset": {"read": "M"},
    "fresh ancillas": {"fresh": True},
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("rounds", [1, 3])
def test_roles_origins_and_rounds_are_those_of_the_construction(way, rounds):
    text = memory(**WAYS[way], rounds=rounds)
    assert all(role == ("ancilla" if qubit % 2 else "data") for qubit, role in roles(text).items())
    model = demts.from_circuit(stim.Circuit(text), basis="z")
    for (detectors, _), chance, origin in zip(model.signatures(), model.probability, fault_origins(model)):
        assert origin == ("data" if chance < 0.015 else "measurement", detectors[0] // 2)


@pytest.mark.parametrize(
    "start, end, step",
    [
        ("MR(0.1) 0\nDETECTOR rec[-1]", "", "MR on data"),
        ("MR(0.1) 1\nDETECTOR rec[-1]", "", "MR on ancillas"),
        ("", "M(0.1) 0\nDETECTOR rec[-1] rec[-4]", "M on data"),
        ("", "M(0.1) 1\nDETECTOR rec[-1]", "M on ancillas"),
        ("", "M(0.1) 9\nDETECTOR rec[-1]", "M on data"),
    ],
)
def test_a_measurement_without_gates_is_of_the_role_beside_it(start, end, step):
    rounds = "CX 0 1 2 1\nMR 1\n" * 2
    model = demts.from_circuit(stim.Circuit(f"{start}\n{rounds}M 0 2 4\nTICK\n{end}"))
    assert [site.step for site in fault_sites(model)[0]] == [step]


def test_qubits_may_change_roles():
    second = "R 0 1 2 3 4\n" + "CX 1 2 3 2\nMR 2\n" * 2 + "M 1 3"
    found = roles(f"{memory()}\n{second}")
    assert found == {0: "data", 4: "data", 2: "data ancilla", 1: "ancilla data", 3: "ancilla data"}


def test_data_are_followed_through_a_swap():
    turn = "CX 0 1 2 1\nSWAP 0 1\nMR 0\nCX 1 0 2 0\nSWAP 0 1\nMR 1\n"
    assert roles(turn * 2 + "M 0 2") == {0: "data ancilla", 1: "ancilla data", 2: "data"}


def test_a_flag_is_an_ancilla():
    turn = "RX 1\nR 3\nCX 1 3\nCX 1 0\nCX 1 2\nCX 1 3\nMX 1\nM 3\n"
    assert roles(turn * 3 + "M 0 2") == {0: "data", 2: "data", 1: "ancilla", 3: "ancilla"}


def test_a_role_that_cannot_be_known_is_unknown():
    text = "CX 0 1 1 2 0 2\nX_ERROR(0.01) 0 1 2\nM 0 1 2\nDETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]"
    model = demts.from_circuit(stim.Circuit(f"{text}\nOBSERVABLE_INCLUDE(0) rec[-1]"), basis="z")
    assert {origin for origin, _ in fault_origins(model)} == {"unknown"}
    assert {site.step for site in fault_sites(model)[0]} == {"M on qubits of unknown role"}


def test_a_first_measurement_is_as_a_reset():
    text = (FIXTURES / "inputs" / "data_measured_twice.stim").read_text()
    line = (
        "dem-build - --basis z | monte-carlo --decoder minsum --p 0.01 | lets-table --by origin --format json"
    )
    ours, reset = (json.loads(pipe(line, t.encode())) for t in (text, text.replace("\nMR", "\nR", 1)))
    assert text.index("\nMR") < text.index("\nCX") and ours == reset and ours[0]["origin"] == "data"


@needs_samples
def test_lattice_surgery_has_data_where_its_coordinates_say():
    circuit = stim.Circuit.from_file(SAMPLES / "tqec-cnot.stim")
    places = circuit.get_final_qubit_coordinates()
    assert all(role == ("data" if places[q][0] % 2 else "ancilla") for q, role in roles(str(circuit)).items())


@pytest.mark.parametrize(
    "before, gate",
    [
        ("TICK\nDEPOLARIZE1(0.01) 1", "M 1"),
        ("TICK\nPAULI_CHANNEL_1(0.01, 0, 0) 1", "M 1"),
        ("DEPOLARIZE1(0.01) 1", "M 1"),
        ("TICK\nDEPOLARIZE1(0.01) 1\nTICK", "idle 1"),
        ("TICK\nZ 1\nDEPOLARIZE1(0.01) 1", "Z 1"),
        ("DEPOLARIZE2(0.01) 0 1", "CX 0 1"),
        ("I_ERROR(0.3) 1\nDEPOLARIZE2(0.01) 0 1", "CX 0 1"),
    ],
)
def test_whose_the_noise_before_a_measurement_is(before, gate):
    model = demts.from_circuit(stim.Circuit(f"CX 0 1\n{before}\nM 1\nDETECTOR rec[-1]\nTICK\nM 0"))
    assert [site.gate for site in fault_sites(model)[0]] == [gate]
