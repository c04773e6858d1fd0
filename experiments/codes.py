"""`codes.py NAME FOLDER` saves a code's matrices there, and qLDPC's edge colouring of them as a schedule."""

from __future__ import annotations

import runpy
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from demts.model.from_file import code_from
from demts.model.schedule import Schedule
from demts.sparse import Array

_MAKERS = runpy.run_path(str(Path(__file__).parent.parent / "tests" / "css_codes.py"))
_POWERS = [(0, 0), (2, 0), (3, 0)], [(0, 0), (2, 0), (10, 0)]
CODES = {
    "bb108": lambda: _MAKERS["shuffled"](*_MAKERS["gross_family"](9, 6)),
    "gb42": lambda: _MAKERS["bicycle"](21, 1, *_POWERS),
    "product": lambda: _MAKERS["hypergraph_product"](_MAKERS["cyclic"](7, 0, 1, 3)),
    "lifted": lambda: _MAKERS["lifted_product"]([[0, 0, 0], [0, 1, 3]], 7),
    "colour": lambda: _MAKERS["colour"](7),
}


def edge_colouring(hx: Array, hz: Array) -> Schedule:
    """Read the layers off qLDPC's circuit for one round, in which each ancilla controls its gates."""
    qldpc: Any = import_module("qldpc")
    circuit, _ = qldpc.circuits.EdgeColoring().get_circuit(qldpc.codes.CSSCode(hx, hz))
    code, layer_of, tick = code_from(hx, hz)[0], {}, 0
    for op in circuit:
        tick += op.name == "TICK"
        for ancilla, qubit in op.target_groups() if op.name in ("CX", "CZ") else ():
            layer_of[ancilla.value - code.qubits, qubit.value] = tick
    layers = [layer_of[gate] for gate in zip(code.checks.owners().tolist(), code.checks.items.tolist())]
    return Schedule(code, np.unique(layers, return_inverse=True)[1], "qLDPC's edge colouring")


def main() -> None:
    name, folder = sys.argv[1], Path(sys.argv[2])
    hx, hz = CODES[name]()
    np.save(folder / f"{name}_hx.npy", hx)
    np.save(folder / f"{name}_hz.npy", hz)
    (folder / f"{name}-colouring.csv").write_text(edge_colouring(hx, hz).csv(), encoding="utf-8")


if __name__ == "__main__":
    main()
