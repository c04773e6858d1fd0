"""The memory experiment of a CSS code, as a stim circuit.

The data qubits come first, and then an ancilla for each check. A detector's coordinates are its check, 0 for
an X check or 1 for a Z check, and its round.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import stim

from demts.model.css import other_basis
from demts.model.noises import CircuitNoise
from demts.model.schedule import Schedule
from demts.sparse import Array

# In si1000, these multiples of p are the noise of a qubit that has no two-qubit gate in a step, and the
# further noise of one that waits while others are reset or measured.
_RESTING, _WAITING = 0.1, 2


def _line(gate: str, targets: Iterable[object]) -> Iterator[str]:
    if listed := " ".join(map(str, targets)):
        yield f"{gate} {listed}"


def _records(gate: str, offsets: Iterable[int]) -> Iterator[str]:
    return _line(gate, (f"rec[{offset}]" for offset in offsets))


@dataclass(frozen=True)
class Memory:
    """A memory in the basis "x" or "z". Its detectors are of that basis, round by round.

    With `both_bases`, each round but the first also has the other basis's detectors, after its own.
    """

    schedule: Schedule
    noise: CircuitNoise
    rounds: int
    basis: str
    both_bases: bool = False
    # Under the paper's noise, only these data qubits idle in the first round. By default they are those that
    # have no gate in the first layer.
    first_idle: Array | None = None

    def circuit(self) -> stim.Circuit:
        """Build the circuit."""
        lines = [*self._prepare(self._data, self.basis), *self._round(is_first=True)]
        if self.rounds > 1:
            lines += [f"REPEAT {self.rounds - 1} {{", *self._round(is_first=False), "}"]
        return stim.Circuit("\n".join([*lines, *self._readout()]))

    @property
    def _data(self) -> Array:
        return np.arange(self.schedule.code.qubits)

    def _ancillas(self, basis: str) -> Array:
        return self.schedule.code.qubits + self.schedule.code.rows(basis)

    def _prepare(self, qubits: Array, basis: str) -> Iterator[str]:
        yield from _line("R" if basis == "z" else "RX", qubits)
        yield from _line(self.noise.flip(basis, of_result=False), qubits)

    def _measure(self, qubits: Array, basis: str, is_noisy: bool = True) -> Iterator[str]:
        yield from _line(self.noise.flip(basis, of_result=True), qubits if is_noisy else [])
        yield from _line("M" if basis == "z" else "MX", qubits)

    def _idle(self, qubits: Array, in_si1000: float = _RESTING) -> Iterator[str]:
        return _line(self.noise.depolarizing(1, in_si1000), qubits)

    def _around_the_layers(self, data: Array) -> Iterator[str]:
        """Give si1000's idling while the ancillas are reset or measured, and while Hadamards turn some."""
        for qubits, strength in (data, _WAITING), (data, _RESTING), (self._every_qubit, _RESTING):
            yield from self._idle(qubits, strength)

    @property
    def _every_qubit(self) -> Array:
        return np.arange(self.schedule.code.qubits + self.schedule.code.checks.size)

    def _layers(self) -> Iterator[str]:
        code, (first, last) = self.schedule.code, self.schedule.spans()
        checks = code.checks.owners()
        pairs = np.column_stack([code.qubits + checks, code.checks.items])
        pairs[checks >= code.x_checks] = pairs[checks >= code.x_checks, ::-1]
        for layer in range(self.schedule.layers):
            busy = pairs[self.schedule.layer == layer].ravel()
            yield from _line("CX", busy)
            yield from _line(self.noise.depolarizing(2), busy)
            if self.noise.name == "uniform":  # An ancilla lives only from its first gate to its last.
                living = code.qubits + np.flatnonzero((first < layer) & (layer < last))
                yield from self._idle(np.setdiff1d(np.append(self._data, living), busy))
            elif self.noise.name == "si1000":
                yield from self._idle(np.setdiff1d(self._every_qubit, busy))
            yield "TICK"

    def _before_the_layers(self, is_first: bool) -> Iterator[str]:
        schedule, data = self.schedule, self._data
        if self.noise.name == "si1000":
            yield from self._around_the_layers(data[:0] if is_first else data)
        elif self.noise.name == "uniform":
            for _ in range(0 if is_first else schedule.steps - schedule.layers):
                yield from self._idle(data)
        elif not is_first:
            yield from self._idle(data)
        else:
            resting = np.setdiff1d(data, schedule.code.checks.items[schedule.layer == 0])
            yield from self._idle(resting if self.first_idle is None else self.first_idle)

    def _results(self, basis: str) -> Array:
        """Give the offsets of these checks' results in the measurement record, just after a round."""
        code = self.schedule.code
        return code.rows(basis) - code.x_checks - (code.checks.size if basis == "z" else 0)

    def _detector(self, basis: str, check: int, offsets: Iterable[int]) -> Iterator[str]:
        return _records(f"DETECTOR({check}, {int(basis == 'z')}, 0)", offsets)

    def _round(self, is_first: bool) -> Iterator[str]:
        for basis in "xz":
            yield from self._prepare(self._ancillas(basis), basis)
        yield from self._before_the_layers(is_first)
        yield from self._layers()
        if self.noise.name == "si1000":
            yield from self._around_the_layers(self._data)
        for basis in "zx":
            yield from self._measure(self._ancillas(basis), basis)
        back = [0] if is_first else [0, self.schedule.code.checks.size]
        for basis in self.basis + other_basis(self.basis) * (self.both_bases and not is_first):
            for check, result in enumerate(self._results(basis)):
                yield from self._detector(basis, check, result - np.array(back))
        yield from ("SHIFT_COORDS(0, 0, 1)", "TICK")

    def _readout(self) -> Iterator[str]:
        code, basis = self.schedule.code, self.basis
        yield from self._measure(self._data, basis, is_noisy=self.noise.name == "si1000")
        for check, (row, result) in enumerate(zip(code.rows(basis), self._results(basis))):
            yield from self._detector(basis, check, np.append(result, code.checks.row(row)) - code.qubits)
        for number, qubits in enumerate(code.logicals(basis)):
            yield from _records(f"OBSERVABLE_INCLUDE({number})", np.array(qubits) - code.qubits)
