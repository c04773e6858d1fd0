"""What a circuit says about each fault: its kind, its round, and the noise that gives it."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import stim

from demts.model.circuit import applications, circuit_of, is_joint, measures_qubits, targets_text
from demts.model.dem import error_line, signature
from demts.model.lives import ANCILLA, DATA, UNKNOWN, Moment, moments
from demts.model.model import Model, Signature
from demts.model.probes import STRENGTH, noiseless, planted, probe

# This is the origin of a fault that a flipped check result gives. The other origins are named after roles.
_MEASUREMENT = "measurement"
# A fault that several kinds of error give takes the first of these origins.
_PRECEDENCE = (_MEASUREMENT, DATA, UNKNOWN)
# These map a qubit's role to the origin of an error on that qubit, and to that of a flip of its result.
_ON_QUBITS = {DATA: DATA, UNKNOWN: UNKNOWN}
_OF_RESULTS = _ON_QUBITS | {ANCILLA: _MEASUREMENT}


class _Result(NamedTuple):
    """The round of a measurement result, and whether it is a readout of data."""

    round: int
    is_readout: bool  # A readout closes the round of the checks before it.


class _Clock:
    """A counter of rounds. A new round begins when a check is measured a second time in the present one."""

    def __init__(self) -> None:
        self.round = -1
        self.measured: set[Hashable] = set()

    def _check(self, names: set[Hashable]) -> None:
        if names and (self.round < 0 or not self.measured.isdisjoint(names)):
            self.round += 1
            self.measured.clear()
        self.measured |= names

    def results(self, moment: Moment) -> list[_Result | None]:
        """Advance past a moment, and give its results. None stands for one that tells nothing of the time."""
        op = moment.op
        if is_joint(op) and op.num_measurements:
            self._check({(op.name, text) for text, _ in applications(op)})
            return [_Result(self.round, False)] * op.num_measurements
        if not measures_qubits(op):
            return [None] * op.num_measurements
        checks = {q: life for q, life in moment.before.items() if life.role != DATA and not life.is_bare}
        names: set[Hashable] = {(op.name, frozenset(life.partners.items())) for life in checks.values()}
        # A layer of ancillas is also known by its qubits, as its checks may differ from round to round.
        if len(checks) > 1:
            names.update(checks)
        self._check(names)
        return [
            None if life.prepares else _Result(self.round, life.role == DATA)
            for life in moment.before.values()
        ]


def detector_rounds(timeline: list[Moment]) -> list[int]:
    """Give each detector's round, which is that of its latest check. A readout of data adds one."""
    clock = _Clock()
    results: list[_Result | None] = []
    rounds = []
    for moment in timeline:
        results += clock.results(moment)
        if moment.op.name == "DETECTOR":
            used = list(filter(None, (results[target.value] for target in moment.op.targets_copy())))
            checks = [result.round for result in used if not result.is_readout]
            latest = max(checks or [result.round for result in used] or [clock.round])
            is_closed = any(result.is_readout and result.round >= latest for result in used)
            rounds.append(max(0, latest + is_closed))
    return rounds


def _with_single_errors(moment: Moment) -> list[str]:
    """Give a moment's lines with test errors in place of its noise, each tagged with its origin."""
    op = moment.op
    if measures_qubits(op):
        return [f"{op.name}[{_OF_RESULTS[life.role]}]({STRENGTH}) {q}" for q, life in moment.before.items()]
    if not is_joint(op):
        return [noiseless(op)]
    gate = (
        f"{op.name}[{_MEASUREMENT}]({STRENGTH}) {targets_text(op)}" if op.num_measurements else noiseless(op)
    )
    before, after = (planted("DEPOLARIZE1", lives, _ON_QUBITS) for lives in (moment.before, moment.after))
    return [*before, gate, *after]


def fault_origins(model: Model) -> list[tuple[str, int | None]]:
    """Give each fault's origin and round. The origin is "data", "measurement", "hook" or "unknown".

    The origins follow the appendix of Pacenti et al., arXiv:2608.11516. A fault that one flipped ancilla
    measurement explains is a measurement fault, and one that a single error on a data qubit explains is a
    data fault. One that only a qubit of unknown role explains is unknown. The rest are hooks, which spread
    from one gate to several qubits.

    The round is the earliest among the fault's detectors, or None if it flips none.
    """
    timeline = moments(circuit_of(model))
    origins: dict[Signature, str] = {}
    for tag, flipped in probe(timeline, _with_single_errors):
        origins[flipped] = min(tag, origins.get(flipped, tag), key=_PRECEDENCE.index)
    rounds = detector_rounds(timeline)
    return [
        (origins.get(flipped, "hook"), min((rounds[d] for d in flipped[0]), default=None))
        for flipped in model.signatures()
    ]


def fault_gates(model: Model, faults: list[int]) -> dict[int, list[str]]:
    """Give, for each of these faults, a description of each error in the circuit that causes it."""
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
