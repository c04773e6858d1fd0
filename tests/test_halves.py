"""The halves that are found from a model's faults, against those that are read off its circuit."""

import numpy as np
import pytest
import stim
from helpers import SAMPLES, needs_samples, pipe, refusal

import demts
from demts.model.bases import bases
from demts.model.gf2 import Solver
from demts.model.halves import halves_of
from demts.model.sums import sees_both_paulis
from demts.sparse import Ragged


def generated(task, distance, p=0.001, gates=True):
    return stim.Circuit.generated(
        task,
        distance=distance,
        rounds=distance,
        after_clifford_depolarization=p * gates,
        after_reset_flip_probability=p,
        before_measure_flip_probability=p,
        before_round_data_depolarization=p,
    )


def with_cz(circuit):
    """The noise stays beside the two-qubit gate, so it acts between the Hadamards."""
    out, pending = stim.Circuit(), []
    for op in circuit.flattened():
        if op.name == "CX":
            pending = op.targets_copy()[1::2]
            out.append("H", pending)
            out.append("CZ", op.targets_copy())
            continue
        out.append(op)
        if pending:
            out.append("H", pending)
            pending = []
    return out


def columns(model):
    return dict(zip(model.signatures(), model.probability))


def assert_splits_as_its_circuit(circuit):
    model = demts.from_dem(circuit.detector_error_model(), symmetry=False)
    letters, halves = bases(circuit).letters[: model.num_detectors], halves_of(model)
    assert sorted("".join(set(letters[half.place >= 0])) for half in halves) == ["x", "z"]
    return halves


@pytest.mark.parametrize(
    "circuit",
    [
        generated("surface_code:rotated_memory_z", 3),
        generated("surface_code:rotated_memory_x", 3, gates=False),
        generated("surface_code:rotated_memory_x", 5),
        generated("surface_code:unrotated_memory_z", 3),
        with_cz(generated("surface_code:rotated_memory_z", 3)),
    ],
    ids=["z", "phenomenological", "x", "unrotated", "cz"],
)
def test_the_first_half_is_the_model_of_the_observables_basis(circuit):
    first, second = assert_splits_as_its_circuit(circuit)
    expected = demts.from_circuit(circuit, basis=bases(circuit).letters[-1], symmetry=False)
    assert columns(first.model) == pytest.approx(columns(expected), rel=1e-9)
    assert not len(second.model.observables.items)


@needs_samples
@pytest.mark.parametrize(
    "name", ["ibm-bb72-choi", "si1000-bb72-memory-x", "colour-midout-d5", "colour-phenom-d5"]
)
def test_real_circuits_split(name):
    assert_splits_as_its_circuit(stim.Circuit.from_file(SAMPLES / f"{name}.stim"))


def test_patches_side_by_side_each_split():
    dem = generated("surface_code:rotated_memory_z", 3).detector_error_model().flattened()
    other = generated("surface_code:rotated_memory_x", 3).detector_error_model().flattened()
    text = f"{dem}\nshift_detectors {dem.num_detectors}\n{str(other).replace('L0', 'L1')}"
    first, second = halves_of(demts.from_dem(stim.DetectorErrorModel(text), symmetry=False))
    assert (first.model.num_detectors, second.model.num_detectors) == (32, 16)
    assert not len(second.model.observables.items)


@pytest.mark.parametrize("basis", ["x", "z"])
def test_a_built_in_code_with_both_bases_holds_the_model_with_one(basis):
    joint = demts.from_code("bb72", rounds=3, basis=basis, both_bases=True, symmetry=False)
    first, second = halves_of(joint)
    assert columns(first.model) == pytest.approx(
        columns(demts.from_code("bb72", rounds=3, basis=basis)), rel=1e-9
    )
    assert second.model.num_detectors == 2 * 36
    assert halves_of(first.model) is None and not sees_both_paulis(first.model)


def test_the_flag_for_both_bases(capfd):
    assert b'"num_detectors": 144' in pipe("dem-build --code bb72 --rounds 2 --both-bases | demts-cat")
    assert "goes with --code" in refusal(capfd, "dem-build data/surface3.stim --both-bases")


@pytest.mark.parametrize("distance", [3, 5])
def test_a_circuit_that_is_not_css_has_no_halves(distance):
    model = demts.from_circuit(generated("color_code:memory_xyz", distance), symmetry=False)
    assert halves_of(model) is None and sees_both_paulis(model)


def test_elimination_finds_rows_with_a_sum():
    rng = np.random.default_rng(0)
    matrix = rng.random((30, 20)) < 0.2
    matrix[:, 0] = False
    solver = Solver(Ragged.from_lists([np.flatnonzero(row) for row in matrix]))
    for wanted in (rng.random((10, 30)) < 0.3) @ matrix.astype(int) % 2:
        assert np.array_equal(matrix[solver.solve(np.flatnonzero(wanted).tolist())].sum(axis=0) % 2, wanted)
    assert not len(solver.solve([0, 3]))
