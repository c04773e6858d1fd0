import numpy as np
import pytest
import stim
from helpers import FIXTURES, ROOT, SAMPLES, code, needs_samples, random_model

import demts
from demts import limits
from demts.model.circuit import probabilities_at
from demts.model.dem import dem_text
from demts.model.origins import fault_gates, fault_origins


def by_detectors(model):
    return {flipped: p for (flipped, _), p in zip(model.signatures(), model.probability)}


def surface(kind="rotated_memory_z", p=0.001):
    noise = (
        "after_clifford_depolarization",
        "before_measure_flip_probability",
        "after_reset_flip_probability",
    )
    return stim.Circuit.generated(f"surface_code:{kind}", distance=3, rounds=4, **dict.fromkeys(noise, p))


@pytest.mark.parametrize(
    "name, shape",
    [
        ("bb72", (252, 2232, 12, 36)),
        ("bb90", (495, 4590, 8, 45)),
        ("bb108", (594, 5508, 8, 54)),
        ("bb144", (936, 8784, 12, 72)),
        ("bb288", (2736, 26208, 12, 144)),
    ],
)
def test_built_in_shapes_and_groups(name, shape):
    model = code(name)
    assert (model.num_detectors, model.num_faults, model.num_observables, model.group.order) == shape


@needs_samples
@pytest.mark.parametrize("name", ["bb72", "bb108", "bb144"])
def test_built_in_models_equal_the_papers(name):
    assert by_detectors(code(name)) == pytest.approx(
        by_detectors(demts.from_file(SAMPLES / f"{name}.dem")), rel=1e-12
    )


def test_codes_from_polynomials():
    assert by_detectors(demts.from_code("6,6,x^3+y+y^2,y3+x+x**2", rounds=2)) == by_detectors(code("bb72", 2))
    toric = demts.from_code("3,3,1+x,1+y", rounds=2, basis="x")
    assert (toric.num_observables, toric.group.order % 9) == (2, 0)
    assert len(stim.Circuit(toric.circuit).shortest_graphlike_error()) in (2, 3)
    for text, cause in (
        ("3,3,1+x+x^4,1+y", "equal"),
        ("3,3,1+z,1+y", "term"),
        ("5,5,1,x", "no logical"),
        ("bb7", "bb72"),
    ):
        with pytest.raises(demts.DemtsError, match=cause):
            demts.from_code(text, rounds=2)


@pytest.mark.parametrize(
    "name, columns, note",
    [
        ("separator.dem", [((0, 2, 3), (1,), 0.3125), ((1,), (), 0.0625)], ""),
        ("hyperedge.dem", [((0, 1, 2), (0,), 0.03), ((1, 2), (), 0.04)], ""),
        ("repeated_target.dem", [((0,), (), 0.125), ((1,), (0,), 0.25)], ""),
        ("same_detectors.dem", [((0, 1), (), 0.26), ((0, 1), (0,), 0.003)], "distance is at most 2"),
        ("observable_only.dem", [((), (0,), 0.004), ((), (1,), 0.002), ((0,), (), 0.05)], "no detector"),
        ("prob_zero.dem", [((0, 1), (), 0.07), ((1,), (), 0.09)], ""),
        ("tags.dem", [((0,), (0,), 0.3125)], ""),
        ("disjoint.stim", [((0,), (), 0.25), ((1,), (0,), 0.09375)], "treated as independent"),
    ],
)
def test_awkward_models(name, columns, note):
    model = demts.from_file(FIXTURES / "inputs" / name)
    assert model.signatures() == [column[:2] for column in columns]
    assert model.probability.tolist() == pytest.approx([column[2] for column in columns])
    special = [text for text in model.notes if "(set --" not in text]
    assert [note in text for text in special] == [True] * bool(note)
    again = demts.from_dem(stim.DetectorErrorModel(dem_text(model)))
    assert (again.signatures(), again.num_detectors) == (model.signatures(), model.num_detectors)


def test_shape_comes_from_declared_counts():
    model = demts.from_file(FIXTURES / "inputs" / "prob_zero.dem")
    assert (model.num_detectors, model.num_observables, model.rounds) == (3, 1, None)


@pytest.mark.parametrize(
    "name, cause",
    [
        ("prob_one.dem", r"error\(1.0\) D0 D1 L0"),
        ("prob_high.dem", "0.875"),
        ("noiseless.stim", "no noise"),
        ("gauge.stim", "detector: D0"),
    ],
)
def test_refused_models(name, cause):
    with pytest.raises(demts.DemtsError, match=cause):
        demts.from_file(FIXTURES / "inputs" / name)


def test_nested_loops_and_many_observables():
    text = "repeat 2 {\n repeat 3 {\n error(0.1) D0 D1 L130\n shift_detectors 1\n }\n shift_detectors 2\n}"
    model = demts.from_dem(stim.DetectorErrorModel(text))
    assert [d for d, _ in model.signatures()] == [(0, 1), (1, 2), (2, 3), (5, 6), (6, 7), (7, 8)]
    assert model.observable_words[0].tolist() == [0, 0, 4]


def rank(matrix):
    rank = pytest.importorskip("ldpc.mod2").rank

    return rank(matrix)


@pytest.mark.parametrize("seed", range(6))
def test_symmetries_preserve_the_row_space(seed):
    model = random_model(seed, faults=5, checks=2, copies=6)
    both = np.vstack([matrix.toarray() for matrix in model.matrices()])
    assert model.group.order % 6 == 0
    for image in model.group.faults.image:
        assert rank(np.vstack([both, both[:, image]])) == rank(both)


def test_a_symmetry_that_spoils_the_observable_is_dropped():
    def order(flips):
        two_triangles = [f"error(0.1) D{k} D{k // 3 * 3 + (k + 1) % 3}" for k in range(6)]
        return demts.from_dem(stim.DetectorErrorModel("\n".join(two_triangles) + flips)).group.order

    assert (order(""), order(" L0")) == (72, 36)


def test_a_huge_group_falls_back_to_a_subgroup():
    model = demts.from_dem(stim.DetectorErrorModel("repeat 30 {\nerror(0.1) D0\nshift_detectors 1\n}"))
    assert 1 < model.group.order <= limits.GROUP_ORDER


@pytest.mark.parametrize("hub", ["", " D9000"])
def test_thousands_of_like_parts_ask_igraph_for_few_generators(hub, monkeypatch):
    import igraph

    real, counts = igraph.Graph.automorphism_group, []

    def counting(graph, **options):
        counts.append(len(found := real(graph, **options)))
        return found

    monkeypatch.setattr(igraph.Graph, "automorphism_group", counting)
    text = "\n".join(f"error(0.1) D{k}{hub}\nerror(0.2) D{k} D{k + 1}" for k in range(0, 4000, 2))
    assert demts.from_dem(stim.DetectorErrorModel(text)).group.order > 1 and counts[0] < 20


def test_a_sweep_rebuilds_the_circuit():
    assert probabilities_at(code("bb72", 2), 0.004) == pytest.approx(
        demts.from_code("bb72", rounds=2, p=0.004).probability
    )
    model = demts.from_circuit(surface(), basis="z")
    expected = demts.from_circuit(surface(p=0.0123456789), basis="z").probability
    assert model.p == 0.001 and probabilities_at(model, 0.0123456789) == pytest.approx(expected, rel=1e-6)
    with pytest.raises(demts.DemtsError, match="cannot be scaled"):
        probabilities_at(model, 0.9)


@pytest.mark.parametrize("kind", ["rotated_memory_z", "rotated_memory_x", "unrotated_memory_z"])
def test_one_basis_of_a_surface_code_is_a_graph(kind):
    circuit, basis = surface(kind), kind[-1]
    assert demts.from_circuit(circuit).memory_basis == basis
    model = demts.from_circuit(circuit, basis=basis)
    assert model.degrees.max() == 2 and model.num_detectors == 5 * (4 if kind.startswith("rot") else 6)
    with pytest.raises(demts.DemtsError, match=f"use --basis {basis}"):
        demts.from_circuit(circuit, basis="x" if basis == "z" else "z")


def test_a_basis_is_found_in_a_circuit_compiled_to_cz():
    compiled = stim.Circuit()
    for op in surface().flattened():
        if op.name == "CX":
            targets = op.targets_copy()
            for name, qubits in ("H", targets[1::2]), ("CZ", targets), ("H", targets[1::2]):
                compiled.append(name, qubits)
        else:
            compiled.append(op)
    assert by_detectors(demts.from_circuit(compiled, basis="z")) == by_detectors(
        demts.from_circuit(surface(), basis="z")
    )


def test_a_circuit_that_is_not_css_has_no_basis():
    measure = "MPP X0*Z1 Z0*X1 Y0*Y1"
    detectors = [f"DETECTOR rec[-{k}] rec[-{k + 3}]" for k in (1, 2, 3)]
    circuit = stim.Circuit("\n".join([measure, "DEPOLARIZE1(0.01) 0 1", measure, *detectors]))
    with pytest.raises(demts.DemtsError, match="CSS"):
        demts.from_circuit(circuit, basis="z")


@needs_samples
def test_ibms_gross_code_circuit():
    model = demts.from_file(SAMPLES / "ibm-bb144-memory-z.stim", basis="z")
    assert (model.num_detectors, model.num_faults, model.group.order) == (936, 8784, 72)
    assert sum(origin == "hook" for origin, _ in fault_origins(model)) == 3 * 72 * 12


def test_faults_in_the_circuits_terms():
    model = code("bb72", 3)
    origins = fault_origins(model)
    # A data fault per edge and round, one more per qubit at the end, and three hooks per check.
    counts = [sum(origin == name for origin, _ in origins) for name in ("data", "measurement", "hook")]
    assert counts == [72 * 3 * 3 + 72, 36 * 3, 36 * 3 * 3]
    assert [r for _, r in origins] == [detectors[0] // 36 for detectors in model.detectors.lists()]
    measurement = next(k for k, (origin, _) in enumerate(origins) if origin == "measurement")
    assert any("X_ERROR" in gate for gate in fault_gates(model, [measurement])[measurement])


def test_a_classical_matrix_counts_every_bit():
    model = demts.from_file(ROOT / "data" / "tanner155.alist", p=0.01)
    assert (model.num_detectors, model.num_observables, model.group.order) == (93, 155, 465)
