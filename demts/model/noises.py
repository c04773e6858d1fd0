"""The noise models of the circuits that demts builds. `docs/inputs.md` describes them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

from demts.errors import require

NOISES = "paper", "uniform", "si1000"


@dataclass(frozen=True)
class CircuitNoise:
    """A noise model of strength p.

    With a `bias`, each error that has only Z is 2·bias times as likely as each other error of its channel.
    """

    name: str
    p: float
    bias: float | None = None

    def __post_init__(self) -> None:
        require(self.name in NOISES, f"the noise is one of {', '.join(NOISES)}, not {self.name!r}")
        require(self.bias is None or 0 < self.bias < math.inf, f"--bias must be above 0, not {self.bias}")
        require(
            self.name != "si1000" or self.p <= 0.1,
            "si1000 flips a result with chance 5p, so p is at most 0.1",
        )

    def __str__(self) -> str:
        return f"{self.name} noise at p = {self.p:g}" + (
            f" with a bias of {self.bias:g}" if self.bias else ""
        )

    def _strength(self, in_si1000: float) -> float:
        return float(f"{self.p * in_si1000:.12g}") if self.name == "si1000" else self.p

    def flip(self, basis: str, of_result: bool) -> str:
        """Give the instruction that flips a preparation or a result in this basis."""
        return f"{'X' if basis == 'z' else 'Z'}_ERROR({self._strength(5 if of_result else 2)!r})"

    def depolarizing(self, qubits: int, in_si1000: float = 1) -> str:
        """Give the instruction for a channel on one or two qubits. In si1000 it has that multiple of p."""
        strength = self._strength(in_si1000)
        if self.bias in (None, 0.5):
            return f"DEPOLARIZE{qubits}({strength!r})"
        paulis = list(product("IXYZ", repeat=qubits))[1:]
        weights = [2 * (self.bias or 0) if set(pauli) <= {"I", "Z"} else 1 for pauli in paulis]
        return (
            f"PAULI_CHANNEL_{qubits}({', '.join(repr(strength * each / sum(weights)) for each in weights)})"
        )
