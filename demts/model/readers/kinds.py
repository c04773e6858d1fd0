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
# This matches a line that a DEM can have and a circuit cannot.
_DEM_LINE = r"^(error\b|shift_detectors|logical_observable|detector\b[^#\n]*\sD\d)"
# This matches a line that looks like part of a matrix: numbers, brackets, an assignment or a labelled row.
_DATA_LINE = re.compile(
    r"""["',;]*([-+.]?\d|\[|true\b|false\b)|[\w. ]+=|[\w.]+\(\s*\[|[\w"' ]+[,;][\s"]*[01]""", re.I
)
# This matches the line that opens a matrix in brackets, and does not match a title that has brackets.
_OPENING = re.compile(r"([^\[]*[=(])?\s*\[[\s\[]*(([01](\.\S*)?|True|False)([\s,;\]]|$)|np\.|\.\.\.|$)")


class Matrix(NamedTuple):
    """A binary matrix that was read from a file. `entries` is a scipy sparse matrix."""

    entries: Any
    # This is true for an alist, which may be transposed, because some programs write its rows first.
    either_way: bool = False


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
    if re.match(r"\s*%%?MatrixMarket", content := text.decode(data), re.I):
        return Matrix(sparse.matrix_market(content))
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
        return Matrix(dense.dense(plain))
    if len(head) == 3 and dense.number(head[2]) not in (0, 1) and plain[0] == rows[0]:
        return Matrix(sparse.quasi_cyclic(filled))
    opening = [dense.number(cell) in (0, 1) for cell in plain[0][1]]
    if len(opening) > 2 and 2 * sum(opening) > len(opening):
        return Matrix(dense.dense(plain))
    return Matrix(sparse.alist(filled), either_way=True)


def read_matrix(data: bytes, name: str | None = None) -> Matrix:
    """Read a binary matrix in any known format from a file's bytes. `name` chooses one array of several."""
    if is_array_file(data):
        array = read_array(data, name)
        return Matrix(binary(array.reshape(1, -1) if array.ndim == 1 else array))
    require(name is None, f"this file has no named arrays, so none is called {name!r}")
    return _text_matrix(data)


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
    unknown = f"dem-build reads a stim circuit, a stim DEM, or {MATRICES}"
    try:
        content = text.decode(data)
    except DemtsError as error:
        raise DemtsError(f"{error}; {unknown}") from None
    lines = list(islice((line for line in content.split("\n") if line and line[0] != "#"), 200))
    require(content.strip(), "the input is empty")
    numeric, stims = sum(bool(_DATA_LINE.match(line)) for line in lines), sum(map(_is_stims, lines))
    if (
        numeric
        and (numeric >= stims or lines[0].startswith("%"))
        and 4 * numeric >= sum(line[0] != "%" for line in lines)
    ):
        return read_matrix(data)
    require(stims or not lines, f"this file is of no known kind: {unknown}")
    return parse_dem(content) if re.search(_DEM_LINE, content, re.I | re.M) else parse_circuit(content)
