"""Models from files."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import IO, Any, Unpack

import stim

from demts import text
from demts.errors import require
from demts.model.build import DEFAULT_P, from_circuit, from_dem, from_matrix
from demts.model.model import Model
from demts.model.postselection import Judging
from demts.model.readers.kinds import Matrix, read_any, read_matrix
from demts.model.readers.priors import read_priors
from demts.sparse import Array

Source = str | Path | IO[bytes]


def _read(source: Source | None, parse: Callable[[bytes, str | None], Any]) -> Any:
    """FILE:NAME is one array of a file, unless a file has that very name."""
    if not isinstance(source, str | Path):
        return None if source is None else parse(text.read_bytes(source), None)
    path, name = str(source), None
    if (
        not os.path.exists(path)
        and (match := re.fullmatch(r"(.+):([^:/]+)", path))
        and os.path.exists(match[1])
    ):
        path, name = match[1], match[2]
    with open(path, "rb") as stream, text.naming(path):
        return parse(text.read_bytes(stream), name)


def _name(source: Source) -> str:
    return Path(source).name.encode(errors="replace").decode() if isinstance(source, str | Path) else "stdin"


def _upright(
    checks: Matrix, other: Matrix | None, priors: Array | None, transpose: bool
) -> tuple[Any, Any, list[str]]:
    """Turn an alist only if nothing else makes the widths agree. Alone, a tall one may be what was meant."""

    def ways(matrix: Matrix | None) -> list[Any]:
        return [None] if matrix is None else [matrix.entries, matrix.entries.T][: 1 + matrix.either_way]

    firsts, seconds = [checks.entries.T] if transpose else ways(checks), ways(other)
    for first, second in product(firsts, seconds):
        height, width = first.shape
        if (second is None or second.shape[1] == width) and (priors is None or len(priors) == width):
            if first is not firsts[0] or second is not seconds[0]:
                return first, second, ["an alist was read rows first, as only then do the widths agree"]
            if checks.either_way and height > width and not transpose:
                tall = f"the alist has {height} checks on {width} columns, so it looks transposed"
                return first, second, [f"{tall}: if it was written rows first, as ldpc does, add --transpose"]
            return first, second, []
    return firsts[0], seconds[0], []


def from_file(
    source: Source,
    *,
    observables: Source | None = None,
    stabilizers: Source | None = None,
    priors: Source | None = None,
    transpose: bool = False,
    rounds: int | None = None,
    p: float | None = None,
    at: float | None = None,
    basis: str | None = None,
    symmetry: bool = True,
    name: str | None = None,
    **judging: Unpack[Judging],
) -> Model:
    """A circuit, a DEM or a parity-check matrix, gzipped or not. The content tells which, not the name."""
    parsed = _read(source, read_any)
    shared: dict[str, Any] = {"rounds": rounds, "p": p, "at": at, "symmetry": symmetry, **judging}
    shared["name"] = name or _name(source)
    is_circuit = isinstance(parsed, stim.Circuit)
    require(
        basis is None or is_circuit,
        "--basis needs a circuit: a DEM or a matrix does not say which basis a check has",
    )
    if not isinstance(parsed, Matrix):
        require(
            observables is None and stabilizers is None and priors is None and not transpose,
            "--observables, --stabilizers, --priors and --transpose go with a parity-check matrix",
        )
        return from_circuit(parsed, basis=basis, **shared) if is_circuit else from_dem(parsed, **shared)
    require(observables is None or stabilizers is None, "give --observables or --stabilizers, not both")
    role, file = ("observables", observables) if stabilizers is None else ("stabilizers", stabilizers)
    chances = _read(priors, read_priors)
    checks, other, notes = _upright(parsed, _read(file, read_matrix), chances, transpose)
    model = from_matrix(checks, priors=chances, **{role: other}, **shared)
    return replace(model, notes=(*notes, *model.notes))


def read_belief(
    source: Source, basis: str | None = None, symmetry: bool = True, name: str | None = None
) -> Model:
    """A circuit or a DEM for decoders to be built from. Only a circuit is cut down to a basis."""
    parsed, name = _read(source, read_any), name or _name(source)
    with text.naming(f"--believed {name}"):
        require(not isinstance(parsed, Matrix), "this is a matrix, and a circuit or a DEM is needed")
        if isinstance(parsed, stim.Circuit):
            return from_circuit(parsed, name=name, basis=basis, symmetry=symmetry)
        return from_dem(parsed, name=name, p=DEFAULT_P, symmetry=symmetry)
