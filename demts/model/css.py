"""A CSS code, by its two check matrices."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from demts import limits
from demts.errors import DemtsError, require
from demts.model.gf2 import logical_operators
from demts.model.matrices import odd_overlaps
from demts.sparse import Array, Ragged


@dataclass(frozen=True, eq=False)
class CssCode:
    """A CSS code. Each check has an ancilla, and a *gate* is the CNOT between that and one of its qubits.

    The X checks come first, and then the Z checks. The gates are numbered as the items of `checks`.
    """

    qubits: int
    x_checks: int
    checks: Ragged  # Each row lists the qubits of one check.
    _logicals: dict[str, list[list[int]]] = field(default_factory=dict, init=False, repr=False)

    @staticmethod
    def of(hx: Any, hz: Any) -> CssCode:
        """Make the code of two sparse binary matrices. They must commute, and encode a qubit."""
        hx, hz = hx.tocsr(), hz.tocsr()
        require(hx.shape[1] == hz.shape[1], f"H_X has {hx.shape[1]} columns, and H_Z has {hz.shape[1]}")
        limits.within("the number of qubits", hx.shape[1], limits.CSS_QUBITS)
        for x, z in odd_overlaps(hx, hz)[:1]:
            raise DemtsError(
                f"H_X and H_Z do not commute: X check {x} and Z check {z}, counted from 0, "
                "share an odd number of qubits"
            )
        rows = Ragged.join(Ragged(each.indptr.astype(np.int64), each.indices) for each in (hx, hz))
        code = CssCode(hx.shape[1], hx.shape[0], rows.sorted())
        require(code.logicals("z"), "H_X and H_Z leave no logical qubit")
        return code

    def rows(self, basis: str) -> Array:
        """Give the rows of `checks` that are of the basis "x" or "z"."""
        return np.arange(self.x_checks) if basis == "x" else np.arange(self.x_checks, self.checks.size)

    def logicals(self, basis: str) -> list[list[int]]:
        """Give the qubits of each logical operator of this basis."""
        if basis not in self._logicals:
            own, other = (self.checks.take(self.rows(each)).lists() for each in (basis, other_basis(basis)))
            self._logicals[basis] = logical_operators(own, other, self.qubits)
        return self._logicals[basis]

    def named(self, check: int) -> str:
        """Name a row of `checks` as a user counts it."""
        return f"X check {check}" if check < self.x_checks else f"Z check {check - self.x_checks}"

    @cached_property
    def meetings(self) -> Array:
        """The pairs of an X check's gate and a Z check's gate on one qubit, with shape [pair, 2]."""
        gates = Ragged(np.arange(len(self.checks.items) + 1), self.checks.items).matrix(self.qubits)
        first_z = self.checks.start[self.x_checks]
        x, z = (gates[:first_z] @ gates[first_z:].T).nonzero()
        return np.column_stack([x, z + first_z]).astype(np.int64)


def other_basis(basis: str) -> str:
    """Give "x" for "z", and "z" for "x"."""
    return "x" if basis == "z" else "z"
