"""Parity-check matrices and priors, from alist, Matrix Market and scipy files."""

from __future__ import annotations

import io
import zipfile
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from demts import limits, text
from demts.errors import DemtsError, one_line, require
from demts.model.dem import from_columns, merge
from demts.model.model import Model
from demts.sparse import Array, Ragged


def is_matrix(data: bytes) -> bool:
    if data.startswith(b"PK"):
        return True
    first = next((line for line in text.lines(io.BytesIO(data)) if line and not line.startswith("#")), "")
    return first[:1].isdigit() or first.startswith("%")


def read_matrix(data: bytes) -> Any:
    """A sparse binary matrix; the format is told from the content."""
    if data.startswith(b"PK"):
        return _npz(data)
    content = text.decode(data)
    return _matrix_market(content) if content.lstrip().startswith("%") else _alist(data)


def binary(matrix: Any) -> Any:
    """A copy in compressed columns, with entries 0 and 1 only."""
    require(len(matrix.shape) == 2, "a matrix must have two dimensions")
    limits.model_shape(matrix.shape[0], matrix.shape[1], 0)
    matrix = scipy.sparse.csc_matrix(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if len(wrong := np.flatnonzero(matrix.data != 1)):
        row, column = matrix.indices[wrong[0]] + 1, np.searchsorted(matrix.indptr, wrong[0], side="right")
        raise DemtsError(
            f"the entry in row {row}, column {column} is {matrix.data[wrong[0]]}: only 0 and 1 are allowed"
        )
    return matrix


def _npz(data: bytes) -> Any:
    try:
        size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        limits.within("the unpacked size in bytes", size, limits.FILE_BYTES)
        matrix = scipy.sparse.load_npz(io.BytesIO(data))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return binary(matrix)
    except DemtsError:
        raise
    except Exception as error:  # zipfile, numpy and scipy raise many kinds on a damaged archive
        raise DemtsError(f"not a matrix saved by scipy.sparse.save_npz: {one_line(error)}") from None


def _matrix_market(content: str) -> Any:
    lead = len(content) - len(content.lstrip())
    banner, _, rest = content[lead:].partition("\n")
    # The banner must come first; blank lines move below it, so that line numbers hold.
    data = (banner + "\n" * (lead + 1) + rest).encode()
    try:
        rows, columns, entries, _, field, _ = scipy.io.mminfo(io.BytesIO(data))
        limits.model_shape(rows, columns, 0)
        require(rows and columns, "the matrix is empty")
        require(entries <= len(data), f"the header promises {entries:,} entries, more than the file can hold")
        for number, line in enumerate(data.decode().split("\n"), 1):
            # scipy stops reading a number at the first stray character, without a word.
            allowed = "0123456789 \t+-" + ".eE" * (field != "integer")
            require(
                line.startswith("%") or not line.strip(allowed),
                f"line {number}: {line[:40]!r} is not all numbers",
            )
        return binary(scipy.io.mmread(io.BytesIO(data)))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise DemtsError(f"not a Matrix Market file: {one_line(error)}") from None


def _alist(data: bytes) -> Any:
    """MacKay's format: columns and rows, the largest degrees, all degrees, then the lists, counted from 1."""
    numbers: list[int] = []
    where: list[int] = []
    for line, cells in text.table_rows(io.BytesIO(data)):
        numbers += text.whole_numbers(cells, line)
        where += [line] * len(cells)
    require(len(numbers) >= 4, "not an alist: it should start with the numbers of columns and rows")
    n, m = numbers[:2]
    limits.model_shape(m, n, 0)
    values, lines = np.array(numbers[4:], np.int64), np.array(where[4:], np.int64)
    degrees, listed = values[: n + m], np.flatnonzero(values[n + m :]) + n + m  # zeros are padding
    require(
        len(degrees) == n + m and degrees.max(initial=0) <= len(listed) == degrees.sum(),
        f"line {where[-1]}: the alist's entries do not add up to the degrees of its {n} columns and {m} rows",
    )
    owner, entry = np.repeat(np.arange(n + m), degrees), values[listed] - 1
    by_column = owner < n
    if len(wrong := np.flatnonzero(entry >= np.where(by_column, m, n))):
        raise DemtsError(
            f"line {lines[listed[wrong[0]]]}: index {entry[wrong[0]] + 1} is outside the {m} × {n} matrix"
        )
    place = np.where(by_column, entry * n + owner, (owner - n) * n + entry)
    lonely = np.where(by_column, ~np.isin(place, place[~by_column]), ~np.isin(place, place[by_column]))
    if lonely.any():
        raise DemtsError(
            f"line {lines[listed[lonely.argmax()]]}: the alist's column lists and row lists disagree"
        )
    return binary(
        scipy.sparse.coo_matrix((np.ones(by_column.sum(), int), (entry[by_column], owner[by_column])), (m, n))
    )


def read_priors(data: bytes) -> Array:
    """One probability a column, from a .npy file or from text in one row or one column."""
    if data.startswith(b"\x93NUMPY"):
        try:
            return np.load(io.BytesIO(data), allow_pickle=False).astype(float).ravel()
        except Exception as error:  # numpy raises many kinds on a damaged header
            raise DemtsError(f"not a .npy array of numbers: {one_line(error)}") from None
    rows, priors = list(text.table_rows(io.BytesIO(data))), []
    for line, cells in rows:
        require(
            len(rows) == 1 or len(cells) == 1, f"line {line}: expected one probability, with a decimal point"
        )
        for cell in cells:
            try:
                priors.append(float(cell))
            except ValueError:
                raise DemtsError(f"line {line}: {cell[:40]!r} is not a probability") from None
            require(
                0 <= priors[-1] < 0.5, f"line {line}: probabilities must lie in [0, 0.5), and {cell} does not"
            )
    return np.array(priors)


def matrix_model(name: str, checks: Any, observables: Any, priors: Array | None, p: float) -> Model:
    """Without observables every bit is one, as in a classical code: any miscorrection fails."""
    checks = binary(checks)
    m, n = checks.shape
    observables = binary(scipy.sparse.identity(n) if observables is None else observables)
    limits.model_shape(m, n, observables.shape[0])
    require(
        observables.shape[1] == n, f"the observables have {observables.shape[1]} columns, and the checks {n}"
    )
    priors = np.full(n, p) if priors is None else np.asarray(priors, float)
    require(priors.shape == (n,), f"there are {priors.size} priors for {n} columns")
    require(np.all(priors >= 0), "a prior is negative or not a number")
    flipped = (map(tuple, Ragged(matrix.indptr, matrix.indices).lists()) for matrix in (checks, observables))
    return from_columns(name, merge(zip(zip(*flipped), priors.tolist())), m, observables.shape[0], p)  # type: ignore[arg-type]
