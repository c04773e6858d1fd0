"""The order of a code's CNOTs within a round, and its CSV file."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from demts import limits, text
from demts.errors import DemtsError, require
from demts.model.css import CssCode
from demts.sparse import Array

_COLUMNS = "basis", "check", "qubit", "layer"


@dataclass(frozen=True, eq=False)
class Schedule:
    """The layer of each of a code's gates. Making one checks that it measures the code's checks."""

    code: CssCode
    layer: Array
    name: str  # These words tell a user which schedule it is.

    def __post_init__(self) -> None:
        code, checks = self.code, self.code.checks.owners()
        for ends, name in (checks, code.named), (code.checks.items, "qubit {}".format):
            cells, counts = np.unique(np.column_stack([self.layer, ends]), axis=0, return_counts=True)
            for layer, end in cells[counts > 1][:1].tolist():
                raise DemtsError(f"{name(end)} has more than one gate in layer {layer}")
        early = code.meetings[np.less(*self.layer[code.meetings.T])]
        pairs, counts = np.unique(checks[early], axis=0, return_counts=True)
        for x, z in pairs[counts % 2 == 1][:1].tolist():
            qubits = code.checks.items[early[(checks[early] == [x, z]).all(axis=1), 0]]
            raise DemtsError(
                f"in this order {code.named(x)} and {code.named(z)} anticommute: the X check comes first on "
                f"an odd number of their shared qubits ({', '.join(map(str, sorted(qubits)))})"
            )

    @property
    def layers(self) -> int:
        """The number of layers in a round."""
        return int(self.layer.max(initial=-1)) + 1

    def spans(self) -> tuple[Array, Array]:
        """Give the first and the last layer in which each check has a gate."""
        first, last = np.full(self.code.checks.size, self.layers), np.full(self.code.checks.size, -1)
        np.minimum.at(first, self.code.checks.owners(), self.layer)
        np.maximum.at(last, self.code.checks.owners(), self.layer)
        return first, last

    @property
    def steps(self) -> int:
        """The time steps of a round, if each ancilla takes one to be prepared and one to be measured."""
        first, last = self.spans()
        return max(self.layers, int((last - first).max(initial=0)) + 3)

    def csv(self) -> str:
        """Give the text of the schedule's file."""
        code, checks = self.code, self.code.checks.owners()
        is_z = checks >= code.x_checks
        rows = sorted(zip(is_z, checks - is_z * code.x_checks, self.layer, code.checks.items))
        lines = (f"{'xz'[int(z)]},{check},{qubit},{layer}" for z, check, layer, qubit in rows)
        return "\n".join([",".join(_COLUMNS), *lines, ""])


def _rows(data: bytes) -> Iterator[tuple[int, str, list[int]]]:
    """Yield the number of each line of a schedule's file, its basis, and its check, qubit and layer."""
    header = None
    for number, line in enumerate(text.lines(io.BytesIO(data)), 1):
        cells = [cell.strip(" \"'") for cell in re.split(r" *[,;\t] *| +", text.uncommented(line).lower())]
        if not any(cells):
            continue
        if header is None:  # Any title above the header is skipped.
            header = cells if set(_COLUMNS) <= set(cells) else None
            continue
        row = dict(zip(header, cells))
        require(all(map(row.get, _COLUMNS)), f"line {number} lacks one of {', '.join(_COLUMNS)}")
        require(row["basis"] in ("x", "z"), f"line {number}: the basis is x or z, not {row['basis']!r:.20}")
        yield number, row["basis"], text.whole_numbers([row[key] for key in _COLUMNS[1:]], number)
    require(header, f"a schedule starts with the header {','.join(_COLUMNS)}")


def read_schedule(code: CssCode, data: bytes, name: str) -> Schedule:
    """Read a schedule for this code from a file's bytes."""
    cells = zip(code.checks.owners().tolist(), code.checks.items.tolist())
    gates, layers = {cell: gate for gate, cell in enumerate(cells)}, np.full(len(code.checks.items), -1)
    for number, basis, (check, qubit, layer) in _rows(data):
        with text.naming(f"line {number}"):
            rows, called = code.rows(basis), f"{basis.upper()} check {check}"
            require(check < len(rows), f"there is no {called}: the code has {len(rows)}, counted from 0")
            gate = gates.get((int(rows[check]), qubit), -1)
            require(gate >= 0, f"{called} does not hold qubit {qubit}")
            require(layers[gate] < 0, f"the gate of {called} and qubit {qubit} is listed twice")
            limits.within("the layer", layer, limits.LAYERS)
            layers[gate] = layer
    for gate in np.flatnonzero(layers < 0)[:1]:
        called = code.named(code.checks.owners()[gate])
        raise DemtsError(f"the gate of {called} and qubit {code.checks.items[gate]} is missing")
    return Schedule(code, layers, name)
