"""A stim circuit's size, noise and detector error model."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

import numpy as np
import stim

from demts import limits
from demts.errors import DemtsError, one_line, require
from demts.model.dem import columns_of, parse
from demts.model.model import Model
from demts.sparse import Array

# These are not noise: stim does nothing with them, and their arguments are meant for other simulators.
_IGNORED = ("I_ERROR", "II_ERROR")
_MOST_NAMED = 5  # A note names at most this many of the tags that were ignored.
_ROUNDED = 1e-4  # stim writes six digits, so a product in a file is right to within this relative error.


def parse_circuit(text: str) -> stim.Circuit:
    """Parse the text of a circuit, and refuse one that is past the limits on size."""
    circuit = parse(stim.Circuit, text)
    check_circuit_size(circuit)
    return circuit


def operations(circuit: stim.Circuit) -> int:
    """Count the instructions and their targets, with loops unrolled."""
    return sum(times * (1 + len(op.targets_copy())) for op, times in counted(circuit))


def check_circuit_size(circuit: stim.Circuit) -> None:
    """Refuse a circuit with more operations, qubits, detectors or observables than the limits allow."""
    limits.within("the number of operations, with loops unrolled,", operations(circuit), limits.OPERATIONS)
    limits.within("the number of qubits", circuit.num_qubits, limits.QUBITS)
    limits.model_shape(circuit.num_detectors, 0, circuit.num_observables)


def counted(circuit: stim.Circuit, times: int = 1) -> Iterator[tuple[stim.CircuitInstruction, int]]:
    """Yield each instruction, with the number of times that it runs. Loops are not unrolled."""
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            limits.within("a loop's repeat count", item.repeat_count, limits.REPEATS)
            limits.within("the repeat count of nested loops", times * item.repeat_count, limits.OPERATIONS)
            yield from counted(item.body_copy(), times * item.repeat_count)
        else:
            yield item, times


def instruction(name: str, arguments: Iterable[float], targets: str) -> str:
    """Give a line of a circuit. Unlike stim's own text, it keeps every digit of the arguments."""
    listed = ", ".join(map(repr, arguments))
    return f"{name}({listed}) {targets}" if listed else f"{name} {targets}"


def targets_text(op: stim.CircuitInstruction) -> str:
    """Give the text of an instruction's targets, without its name, tag and arguments."""
    return re.sub(r"^\w+(\[[^\]]*\])?(\([^)]*\))? ?", "", str(op))


def tagged_name(op: stim.CircuitInstruction) -> str:
    """Give an instruction's name and any tag, as stim writes them: `NAME[tag]`."""
    name = re.match(r"\w+(\[[^\]]*\])?", str(op)) if op.tag else None
    return name[0] if name else op.name


def verbatim(op: stim.CircuitInstruction) -> str:
    """Give an instruction's text, with every digit of its arguments."""
    return instruction(tagged_name(op), op.gate_args_copy(), targets_text(op)).rstrip()


def rewrite(circuit: stim.Circuit, change: Callable[[stim.CircuitInstruction], str] = verbatim) -> str:
    """Give the circuit's text, with each instruction replaced by the text from `change`. Loops are kept."""

    def loop(block: stim.CircuitRepeatBlock) -> str:
        """Give the text of a REPEAT block, with its body rewritten."""
        # The tag is put on a TICK, so that stim escapes it.
        tag = tagged_name(stim.CircuitInstruction("TICK", tag=block.tag)).removeprefix("TICK")
        return f"REPEAT{tag} {block.repeat_count} {{\n{rewrite(block.body_copy(), change)}\n}}"

    return "\n".join(
        loop(item) if isinstance(item, stim.CircuitRepeatBlock) else change(item) for item in circuit
    )


def qubits_of(op: stim.CircuitInstruction) -> list[int]:
    """Give the qubits among an instruction's targets, in order. The targets of MPAD are not qubits."""
    targets = [] if op.name == "MPAD" else op.targets_copy()
    return [t.qubit_value for t in targets if t.qubit_value is not None]


def applications(op: stim.CircuitInstruction) -> list[tuple[str, list[int]]]:
    """Split an instruction into its applications, such as a CX's pairs. Give each one's text and qubits."""
    words, groups = targets_text(op).split(), op.target_groups()
    each = max(1, len(words) // max(1, len(groups)))
    return [
        (
            " ".join(words[k * each : (k + 1) * each]),
            [t.qubit_value for t in group if t.qubit_value is not None and op.name != "MPAD"],
        )
        for k, group in enumerate(groups)
    ]


def measures_qubits(op: stim.CircuitInstruction) -> bool:
    """Tell whether an instruction measures single qubits, with or without a reset."""
    return op.name in ("M", "MX", "MY", "MR", "MRX", "MRY")


def is_joint(op: stim.CircuitInstruction) -> bool:
    """Tell whether an instruction is a two-qubit gate, or a gate or a measurement on a product of Paulis."""
    gate = stim.gate_data(op.name)
    return (gate.is_two_qubit_gate or gate.takes_pauli_targets) and (
        gate.is_unitary or gate.produces_measurements
    )


def noise_of(op: stim.CircuitInstruction) -> list[float]:
    """Give the probabilities of a noise channel or a noisy measurement. Any other instruction has none."""
    gate = stim.gate_data(op.name)
    is_noise = (gate.is_noisy_gate or gate.produces_measurements) and op.name not in _IGNORED
    return op.gate_args_copy() if is_noise else []


def noise_strengths(circuit: stim.Circuit, two_qubit: bool = False) -> Counter[float]:
    """Count the targets that each strength of noise is applied to. `two_qubit` counts only such channels.

    An instruction's strength is the sum of its probabilities.
    """
    strengths: Counter[float] = Counter()
    for op, times in counted(circuit):
        if (total := sum(noise_of(op))) and (not two_qubit or op.name in ("DEPOLARIZE2", "PAULI_CHANNEL_2")):
            strengths[float(f"{total:.12g}")] += times * len(op.targets_copy())
    return strengths


def ignored_notes(circuit: stim.Circuit) -> list[str]:
    """Give a note of any instructions that mean noise or a rotation to other simulators, and not to stim."""

    def is_for_others(op: stim.CircuitInstruction) -> bool:
        if op.name in ("I", "II", *_IGNORED):
            return bool(op.tag or any(op.gate_args_copy()))
        is_t_gate = op.name in ("S", "S_DAG") and op.tag == "T"
        return is_t_gate or (op.name != "DETECTOR" and bool(re.search("leak|loss", op.tag, re.I)))

    # Tags that differ only in their numbers, as rotations do in their angles, are named once.
    found = (tagged_name(op) for op, _ in counted(circuit) if is_for_others(op))
    names = list({re.sub(r"[-+.\d]+", "", name): name for name in found}.values())
    listed = ", ".join(names[:_MOST_NAMED]) + " and more" * (len(names) > _MOST_NAMED)
    meaning = (
        "stim simulates no loss, leakage or rotation that a tag stands for, so the rates leave those out"
    )
    return [f"{listed} was ignored: {meaning}"] if names else []


def analyse(circuit: stim.Circuit) -> tuple[stim.DetectorErrorModel, bool]:
    """Give the circuit's DEM, and whether disjoint errors had to be treated as independent."""
    try:
        try:
            return circuit.detector_error_model(), False
        except ValueError as error:
            if "approximate_disjoint_errors" not in str(error):
                raise
            return circuit.detector_error_model(approximate_disjoint_errors=True), True
    except (ValueError, IndexError) as error:
        if "non-deterministic" in str(error):
            names = ", ".join(list(dict.fromkeys(re.findall(r"^\s+([DL]\d+)", str(error), re.M)))[:8])
            what = "observable" if "non-deterministic observables" in str(error) else "detector"
            raise DemtsError(f"the circuit has a non-deterministic {what}: {names}") from None
        raise DemtsError(f"stim cannot analyse the circuit: {one_line(error)}") from None


def _two_flips(op: stim.CircuitInstruction) -> dict[str, float]:
    """Give the chance of each Pauli if an instruction is just two independent flips, as of X and of Z.

    The third Pauli then occurs only as their product. Any other instruction gives an empty dict.
    """
    if op.name != "PAULI_CHANNEL_1":
        return {}
    (both, _), *others = sorted(zip(op.gate_args_copy(), "XYZ"))
    flips = {pauli: alone + both for alone, pauli in others}
    return flips if both and math.isclose(both, math.prod(flips.values()), rel_tol=_ROUNDED) else {}


def scaled_circuit(circuit: stim.Circuit, factor: float) -> stim.Circuit:
    """Give a copy of the circuit in which every probability of noise is multiplied by the factor.

    Two independent flips in one channel stay independent, so their product grows as the factor's square.
    """

    def scale(op: stim.CircuitInstruction) -> str:
        """Give an instruction's text, with its noise scaled."""
        name, targets, noise = tagged_name(op), targets_text(op), noise_of(op)
        if factor != 1 and (flips := _two_flips(op)):
            return "\n".join(
                instruction(name.replace(op.name, f"{pauli}_ERROR", 1), [chance * factor], targets)
                for pauli, chance in flips.items()
            )
        return instruction(name, (x * factor for x in noise), targets) if noise else verbatim(op)

    return parse_circuit(rewrite(circuit, scale))


def circuit_of(model: Model) -> stim.Circuit:
    """Give the model's circuit. Refuse a model that has none, or whose circuit has other detectors."""
    if model.circuit is None:
        raise DemtsError("the model came without a circuit, so its faults have no gates")
    circuit = parse_circuit(model.circuit)
    require(circuit.num_detectors == model.num_detectors, "the model's circuit does not match its detectors")
    return circuit


# The result is cached because a large circuit takes seconds, and a run asks for each p more than once.
@lru_cache(maxsize=64)
def probabilities_at(model: Model, p: float) -> Array:
    """Give the probability of each fault at the physical error rate p.

    If the model has a circuit, all its noise is scaled by `p / model.p` and it is analysed again. Otherwise
    each probability is scaled by that factor. Where errors are disjoint, `channels_at` has the true noise.
    """
    require(0 < p < 1, f"p must lie between 0 and 1, not {p}")
    if p == model.p:
        return model.probability
    try:
        if model.circuit is None:
            scaled = model.probability * (p / model.p)
        else:
            columns = columns_of(analyse(scaled_circuit(parse_circuit(model.circuit), p / model.p))[0])
            scaled = np.array([columns.get(flipped, 0.0) for flipped in model.signatures()])
        require(scaled.max() <= 0.5, "a fault's probability passes 0.5")
    except DemtsError as error:
        raise DemtsError(f"the noise cannot be scaled from p = {model.p:g} to {p:g}: {error}") from None
    return scaled
