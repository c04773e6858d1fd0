"""Models from files."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import IO, Any, Unpack

import numpy as np
import scipy.sparse
import stim

from demts import text
from demts.errors import require, usage
from demts.model.build import DEFAULT_P, from_circuit, from_dem, from_matrix
from demts.model.css import CssCode
from demts.model.matrices import binary
from demts.model.model import Model
from demts.model.names import shot_format_of, stem
from demts.model.postselection import Judging
from demts.model.readers.kinds import Matrix, read_any, read_matrix
from demts.model.readers.priors import read_priors
from demts.model.schedule import Schedule, read_schedule
from demts.sparse import Array

Source = str | Path | IO[bytes]

_NO_MODEL = (
    "this looks like recorded shots, and not a model: "
    "dem-build CIRCUIT | demts-replay --events FILE --flips FILE decodes those"
)
# A check matrix may have redundant rows, but not this many for each distinct one. Shots of a small code do.
_MOST_REPEATS = 4


def _looks_like_shots(matrix: Any) -> bool:
    rows = matrix.tolil().rows if matrix.shape[0] > matrix.shape[1] else []
    return len(rows) > _MOST_REPEATS * len(set(map(tuple, rows)))


def _read(source: Source | None, parse: Callable[[bytes, str | None], Any]) -> Any:
    """Give `parse(content, array name)` for a source, or None if there is no source.

    A path FILE:NAME means the array NAME of FILE, unless a file has that very name.
    """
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


def _oriented(
    checks: Matrix, other: Matrix | None, priors: Array | None, transpose: bool
) -> tuple[Any, Any, list[str]]:
    """Give the two matrices with a fault in each column, and notes of what was assumed.

    An alist is transposed only if nothing else makes the widths agree. By itself, one with more checks than
    columns may be what was meant, so it only gets a note.
    """

    def ways(matrix: Matrix | None) -> list[Any]:
        """Give the orientations that a matrix may have, starting with the one in which it was read."""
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
    """Read a model from a file that holds a stim circuit, a stim DEM or a parity-check matrix.

    The content tells which, and the file's name does not. Each file is a path or an open binary file, and may
    be gzipped. `FILE:NAME` chooses one array of a .npz or .mat file. `docs/inputs.md` lists the formats.

    Args:
        source: The circuit, the DEM or the check matrix.
        observables: With a matrix, a file of the logical operators.
        stabilizers: With a matrix, a file of the CSS code's other check matrix, in place of `observables`.
        priors: With a matrix, a file of the probability of each column.
        transpose: Whether the check matrix has a fault in each row.
        rounds: The number of rounds, for rates per round. By default it is the name's, or else unknown.
        p: The physical error rate that the noise stands for, as in `from_circuit`, `from_dem` or
            `from_matrix`.
        at: If given, the noise is scaled by `at / p`, and the model's p is `at`.
        basis: "x" or "z" to keep only that basis's detectors and observables, in a CSS circuit.
        symmetry: Whether to search for the model's symmetry, which saves work in later stages.
        name: The label of the results. By default it is the file's name, or "stdin" for an open file.
        judging: Any of `postselect_detectors`, `postselect_observables` and `keep_observables`, each as its
            flag's text or a list of numbers.

    Returns:
        The model. Its `notes` say what was assumed.
    """
    usage(observables is None or stabilizers is None, "give --observables or --stabilizers, not both")
    shared: dict[str, Any] = {"rounds": rounds, "p": p, "at": at, "symmetry": symmetry, **judging}
    shared["name"] = name or _name(source)
    # The name p=0.01 only seems to end in a format of shots.
    require(not shot_format_of(shared["name"]) or shared["name"].endswith(("0.01", "0.01.gz")), _NO_MODEL)
    parsed = _read(source, read_any)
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
    role, file = ("observables", observables) if stabilizers is None else ("stabilizers", stabilizers)
    chances = _read(priors, read_priors)
    second = _read(file, read_matrix)
    checks, other, notes = _oriented(parsed, second, chances, transpose)
    notes += [*parsed.notes, *(f"--{role}: {note}" for note in (second.notes if second else ()))]
    require(
        transpose or other is not None or not _looks_like_shots(checks),
        f"{_NO_MODEL}; if its rows are faults, add --transpose",
    )
    model = from_matrix(checks, priors=chances, **{role: other}, **shared)
    return replace(model, notes=(*notes, *model.notes))


def read_belief(
    source: Source, basis: str | None = None, symmetry: bool = True, name: str | None = None
) -> Model:
    """Read the circuit or DEM of `--believed`, which decoders are built from. `basis` cuts only a circuit."""
    parsed, name = _read(source, read_any), name or _name(source)
    with text.naming(f"--believed {name}"):
        require(not isinstance(parsed, Matrix), "this is a matrix, and a circuit or a DEM is needed")
        if isinstance(parsed, stim.Circuit):
            return from_circuit(parsed, name=name, basis=basis, symmetry=symmetry)
        return from_dem(parsed, name=name, p=DEFAULT_P, symmetry=symmetry)


def schedule_from(code: CssCode, source: Source) -> tuple[Schedule, str]:
    """Read a schedule's file. Give it, and what that adds to the name of a model."""
    name = Path(getattr(source, "name", "stdin")).name if hasattr(source, "read") else _name(source)
    schedule = _read(source, lambda data, _: read_schedule(code, data, f"the schedule of {name}"))
    return schedule, f"+{stem(name)}"


def code_from(hx: Any, hz: Any) -> tuple[CssCode, str]:
    """Make a code of two matrices or of their files. Give it, and what the files' names have in common."""
    usage(hx is not None and hz is not None, "--hx and --hz go together")
    names, matrices = [], []
    for given in hx, hz:
        is_file = isinstance(given, str | Path) or hasattr(given, "read")
        matrices.append(_read(given, read_matrix) if is_file else Matrix(binary(_as_matrix(given))))
        names.append(_name(given).partition(":")[0] if isinstance(given, str | Path) else "")
    code = CssCode.of(*_oriented(matrices[0], matrices[1], None, False)[:2])
    shared = re.sub(r"((^|[-_., ])[hH]|_?H)?[-_., ]*$", "", os.path.commonprefix([*map(stem, names)]))
    return code, shared or f"css{code.qubits}"


def _as_matrix(given: Any) -> Any:
    return given if scipy.sparse.issparse(given) else np.asarray(given)
