"""What a circuit's structure says about its detectors and faults, found by planting test errors in it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator

import stim

from demts.errors import DemtsError, require
from demts.model.circuit import analyse, counted, parse_circuit, rewrite, targets_text, verbatim
from demts.model.dem import error_line, signature
from demts.model.model import Model, Signature

Plant = Callable[[stim.CircuitInstruction], str]


def qubits_of(op: stim.CircuitInstruction) -> list[int]:
    return [t.qubit_value for t in op.targets_copy() if t.qubit_value is not None]


def measures_qubits(op: stim.CircuitInstruction) -> bool:
    return op.name in ("M", "MX", "MY", "MR", "MRX", "MRY")


def data_qubits(circuit: stim.Circuit) -> set[int]:
    """Those measured at most once. With a single round, those of the last readout."""
    measured: Counter[int] = Counter()
    for op, times in counted(circuit):
        if measures_qubits(op):
            for qubit in qubits_of(op):
                measured[qubit] += times
    ancillas = {qubit for qubit, times in measured.items() if times > 1}
    if not ancillas:
        readouts = [qubits_of(op) for op, _ in counted(circuit) if measures_qubits(op)]
        ancillas = set(measured) - set(readouts[-1] if readouts else ())
    return set(range(circuit.num_qubits)) - ancillas


def _layers(op: stim.CircuitInstruction) -> Iterator[stim.CircuitInstruction]:
    """An instruction without its noise, cut wherever it comes back to a qubit."""
    gate = stim.gate_data(op.name)
    if op.name.startswith("HERALDED"):
        yield stim.CircuitInstruction("MPAD", [0] * len(op.targets_copy()))
    elif not (gate.is_unitary or gate.produces_measurements):
        yield from [] if gate.is_noisy_gate else [op]
    else:
        words, used, layer = targets_text(op).split(), set[str](), list[str]()
        step = 1 + gate.is_two_qubit_gate
        for group in (" ".join(words[i : i + step]) for i in range(0, len(words), step)):
            qubits = set(re.findall(r"\d+", group))
            if qubits & used:
                yield stim.Circuit(" ".join([op.name, *layer]))[0]
                used, layer = set(), []
            used |= qubits
            layer.append(group)
        yield stim.Circuit(" ".join([op.name, *layer]))[0]


def probe(
    circuit: stim.Circuit, plant: Plant, at_noise: Plant = lambda op: ""
) -> Iterator[tuple[str, Signature]]:
    """The tag and the effect of each error that is planted around a gate, or in place of some noise."""
    planted = rewrite(circuit, lambda op: "\n".join([at_noise(op), *map(plant, _layers(op))]))
    for error in analyse(stim.Circuit(planted))[0].flattened():
        if error.type == "error":
            yield error.tag, signature(error.targets_copy())


def tagged_flips(qubits: set[int], data: set[int], ancillas_too: bool) -> list[str]:
    """X and Z errors, tagged x and z on data."""
    return [
        f"{pauli}_ERROR[{tag}](0.01) {' '.join(map(str, sorted(chosen)))}"
        for pauli in "XZ"
        for tag, chosen in (
            (pauli.lower(), qubits & data),
            ("ancilla", qubits - data if ancillas_too else set()),
        )
        if chosen
    ]


def flips_around(op: stim.CircuitInstruction, data: set[int], ancillas_too: bool) -> str:
    """Such errors on both sides of a gate or a joint measurement."""
    gate = stim.gate_data(op.name)
    joint = (gate.is_two_qubit_gate or gate.takes_pauli_targets) and (
        gate.is_unitary or gate.produces_measurements
    )
    qubits = set(qubits_of(op)) if joint or (measures_qubits(op) and ancillas_too) else set()
    flips = tagged_flips(qubits, data, ancillas_too)
    return "\n".join([*flips, verbatim(op), *(flips if joint else [])])


def _detector_rounds(circuit: stim.Circuit, data: set[int]) -> list[int]:
    """A detector's round is how often its latest ancilla was measured before; the data readout adds one."""
    times: Counter[object] = Counter()
    results: list[int | None] = []  # each measurement's round, or None for the data readout
    rounds = []
    for op in circuit.flattened():
        if op.name == "DETECTOR":
            used = [results[t.value] for t in op.targets_copy()]
            rounds.append(max((r for r in used if r is not None), default=-1) + (None in used or not used))
        elif stim.gate_data(op.name).produces_measurements:
            for group in op.target_groups():
                what = (op.name if not measures_qubits(op) else "", *(t.value for t in group))
                results.append(None if measures_qubits(op) and group[0].value in data else times[what])
                times[what] += 1
    return rounds


def fault_origins(model: Model) -> list[tuple[str, int | None]]:
    """Each fault as ('data' | 'measurement' | 'hook', round), as in the paper's appendix.

    A column that one flipped ancilla measurement explains is a measurement fault, one that a single
    error on a data qubit explains is a data fault, and the rest spread from one gate to several qubits.
    """
    circuit = circuit_of(model)
    data = data_qubits(circuit)

    def plant(op: stim.CircuitInstruction) -> str:
        around = flips_around(op, data, False)
        if measures_qubits(op):
            return "\n".join(
                f"{op.name}[{'x' if q in data else 'measurement'}](0.01) {q}" for q in qubits_of(op)
            )
        if stim.gate_data(op.name).produces_measurements and op.name != "MPAD":
            around = around.replace(verbatim(op), f"{op.name}[measurement](0.01) {targets_text(op)}")
        return around.replace("X_ERROR[x]", "DEPOLARIZE1[x]")

    origins: dict[Signature, str] = {}
    for tag, flipped in probe(circuit, plant):
        origins[flipped] = "measurement" if tag == "measurement" else origins.get(flipped, "data")
    rounds = _detector_rounds(circuit, data)
    return [
        (origins.get(flipped, "hook"), min((rounds[d] for d in flipped[0]), default=None))
        for flipped in model.signatures()
    ]


def fault_gates(model: Model, faults: list[int]) -> dict[int, list[str]]:
    """The noise in the circuit that gives each of these faults."""
    signatures = model.signatures()
    wanted = {signatures[fault]: fault for fault in faults}
    only = stim.DetectorErrorModel("\n".join(error_line(flipped, 0.1) for flipped in wanted))
    gates = {}
    for explained in circuit_of(model).explain_detector_error_model_errors(dem_filter=only):
        fault = wanted[signature(term.dem_target for term in explained.dem_error_terms)]
        gates[fault] = [_describe(location) for location in explained.circuit_error_locations]
    return gates


def _describe(location: stim.CircuitErrorLocation) -> str:
    paulis = [f"{t.gate_target.pauli_type}{t.gate_target.value}" for t in location.flipped_pauli_product]
    if location.flipped_measurement is not None:
        paulis.append(f"measurement {location.flipped_measurement.record_index} flipped")
    noise = location.instruction_targets
    qubits = " ".join(
        str(t.gate_target.value) for t in noise.targets_in_range if not t.gate_target.is_combiner
    )
    return f"{'*'.join(paulis)} from {noise.gate} {qubits} after {location.tick_offset} ticks"


def circuit_of(model: Model) -> stim.Circuit:
    if model.circuit is None:
        raise DemtsError("the model came without a circuit, so its faults have no gates")
    circuit = parse_circuit(model.circuit)
    require(circuit.num_detectors == model.num_detectors, "the model's circuit does not match its detectors")
    return circuit
