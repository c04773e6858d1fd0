"""Telling from its content what a file holds."""

from __future__ import annotations

import io
import re
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import stim

from demts import text
from demts.errors import DemtsError, require
from demts.model.circuit import parse_circuit
from demts.model.dem import parse_dem
from demts.model.matrices import binary
from demts.model.readers import dense, sparse
from demts.model.readers.arrays import is_array_file, read_array

# Error messages list the formats of a matrix in these words.
MATRICES = (
    "a matrix as alist, Matrix Market, a quasi-cyclic base matrix, dense text or CSV, .npy, .npz or .mat"
)
_READ = f"dem-build reads a stim circuit, a stim DEM, or {MATRICES}"
# This matches a line that a DEM can have and a circuit cannot.
_DEM_LINE = r"^(error\b|shift_detectors|logical_observable|detector\b[^#\n]*\sD\d)"
# This matches a line that looks like part of a matrix: numbers, brackets, an assignment or a labelled row.
_DATA_LINE = re.compile(
    r"""["',;]*([-+.]?\d|\[|true\b|false\b)|[\w. ]+=|[\w.]+\(\s*\[|[\w"' ]+[,;][\s"]*[01]""", re.I
)
# This matches the line that opens a matrix in brackets, and does not match a title that has brackets.
_OPENING = re.compile(r"([^\[]*[=(])?\s*\[[\s\[]*(([01](\.\S*)?|True|False)([\s,;\]]|$)|np\.|\.\.\.|$)")
_NO_SUPPORTS = "lists of each check's qubits are not read"
# A file that cannot be read is told to be of one of these kinds, if it starts as they do.
_OTHER_KINDS = {
    "JSON": rb'\W{0,3}[\s\[]*\{\s*"',
    "OpenQASM": rb"(\s*//.*)*\s*OPENQASM",
    "XML or HTML": rb"\s*<[?!\w]",
    "a list of Pauli strings": rb"(?:[+-]?[IXYZ_]{3,},?\s+){2}",
    "a pickle": rb"\x80[\x02-\x05]",
    "HDF5": rb"\x89HDF",
    "compressed by bzip2, xz or zstd": rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd",
}


class Matrix(NamedTuple):
    """A binary matrix that was read from a file. `entries` is a scipy sparse matrix."""

    entries: Any
    # This is true for an alist, which may be transposed, because some programs write its rows first.
    either_way: bool = False
    notes: tuple[str, ...] = ()  # These say what was assumed in reading it.


def _content(data: bytes) -> list[tuple[int, str]]:
    """Give each line that is not blank with its number, and without its comment."""
    lines = (re.split("%|//", text.uncommented(line))[0].strip() for line in text.lines(io.BytesIO(data)))
    return [(at, line) for at, line in enumerate(lines, 1) if line]


def _is_title(cells: list[str], below: list[str]) -> bool:
    """Tell whether a row is a title above the numbers, given a row of data from `below` it.

    A row of bits with a bad cell or a label counts as data, so that its reader can judge it.
    """
    values = list(map(dense.number, filter(None, cells)))
    return None in values and not (
        len(cells) == len(below) and 2 * sum(v in (0, 1) for v in values) >= len(values)
    )


def _text_matrix(data: bytes) -> Matrix:
    if sparse.is_market(content := text.decode(data)):
        entries, notes = sparse.matrix_market(content)
        return Matrix(entries, notes=notes)
    lines = _content(data)
    first = next((k for k, (_, line) in enumerate(lines) if _OPENING.match(line)), None)
    if first is not None:
        return Matrix(dense.dense(dense.bracketed(lines[first:])))
    rows = dense.table(lines)
    while len(rows) > 1 and _is_title(rows[0][1], rows[-1][1]):
        rows = rows[1:]
    require(rows and any(dense.number(cell) is not None for cell in rows[0][1]), f"this is not {MATRICES}")
    plain, filled = dense.without_labels(rows), [(at, list(filter(None, cells))) for at, cells in rows]
    head = filled[0][1]
    with suppress(DemtsError):
        entries = dense.dense(plain)
        dropped = f"the file's last column is empty, and was dropped: {entries.shape[1]:,} are left"
        return Matrix(entries, notes=(dropped,) if dense.ends_empty(rows) else ())
    require(not sparse.is_nonbinary_alist(filled), f"this is a non-binary alist, {sparse.ONLY_BINARY}")
    if len(head) == 3 and dense.number(head[2]) not in (0, 1) and plain[0] == rows[0]:
        return Matrix(sparse.quasi_cyclic(filled))
    opening = [dense.number(cell) in (0, 1) for cell in plain[0][1]]
    if len(opening) > 2 and 2 * sum(opening) > len(opening):
        return Matrix(dense.dense(plain))
    try:
        return Matrix(sparse.alist(filled), either_way=True)
    except DemtsError:
        # Only a file that opens as an alist does is blamed for being a bad one.
        require(len(filled) == 1 or len(head) == 2, f"these numbers are not {MATRICES}; {_NO_SUPPORTS}")
        raise


def _require_no_other_kind(data: bytes, instead: str) -> None:
    """Refuse a file of a well-known kind that is not read, and name that kind."""
    for kind, mark in _OTHER_KINDS.items():
        require(not re.match(mark, data), f"this is {kind}, which is not read: {instead}")


def read_matrix(data: bytes, name: str | None = None) -> Matrix:
    """Read a binary matrix in any known format from a file's bytes. `name` chooses one array of several."""
    if is_array_file(data):
        array = read_array(data, name)
        return Matrix(binary(array.reshape(1, -1) if array.ndim == 1 else array))
    require(name is None, f"this file has no named arrays, so none is called {name!r}")
    try:
        return _text_matrix(data)
    except DemtsError:
        _require_no_other_kind(data, f"give {MATRICES}")
        raise


def _is_stims(line: str) -> bool:
    word = re.match(r"\w*", line)[0].upper()  # type: ignore[index]
    with suppress(IndexError):
        return bool(stim.gate_data(word))
    return bool(re.match(_DEM_LINE, line, re.I))


def read_any(data: bytes, name: str | None = None) -> stim.Circuit | stim.DetectorErrorModel | Matrix:
    """Read a circuit, a DEM or a matrix from a file's bytes, whichever they hold."""
    require(b"\xa6format\xa5demts" not in data[:16], "this is a demts stream, which already holds its model")
    if is_array_file(data) or name is not None:
        return read_matrix(data, name)
    try:
        return _read_text(data)
    except DemtsError:
        _require_no_other_kind(data, _READ)
        raise


def _read_text(data: bytes) -> stim.Circuit | stim.DetectorErrorModel | Matrix:
    try:
        content = text.decode(data)
    except DemtsError as error:
        raise DemtsError(f"{error}; {_READ}") from None
    lines = list(islice((line for line in content.split("\n") if line and line[0] != "#"), 200))
    require(content.strip(), "the input is empty")
    numeric, stims = sum(bool(_DATA_LINE.match(line)) for line in lines), sum(map(_is_stims, lines))
    if (
        numeric
        and (numeric >= stims or lines[0].startswith("%"))
        and 4 * numeric >= sum(line[0] != "%" for line in lines)
    ):
        return read_matrix(data)
    require(stims or not lines, f"this file is of no known kind: {_READ}")
    return parse_dem(content) if re.search(_DEM_LINE, content, re.I | re.M) else parse_circuit(content)
