"""Models from parity-check matrices."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from demts import limits
from demts.errors import DemtsError, require
from demts.model.dem import from_columns, merge
from demts.model.gf2 import logical_operators, rank
from demts.model.model import Model
from demts.sparse import Array, Ragged


def binary(matrix: Any) -> Any:
    """Give a dense or sparse matrix as a new scipy CSC matrix. Refuse any entry other than 0 and 1."""
    require(len(matrix.shape) == 2, "a matrix must have two dimensions")
    limits.model_shape(matrix.shape[0], matrix.shape[1], 0)
    matrix = matrix.astype(matrix.dtype.newbyteorder("="), copy=False)
    matrix = scipy.sparse.csc_matrix(
        matrix.astype(np.float32) if matrix.dtype == np.float16 else matrix, copy=True
    )
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if len(wrong := np.flatnonzero(matrix.data != 1)):
        row, column = matrix.indices[wrong[0]] + 1, np.searchsorted(matrix.indptr, wrong[0], side="right")
        raise DemtsError(
            f"the entry in row {row}, column {column} is {matrix.data[wrong[0]]}: only 0 and 1 are allowed"
        )
    return matrix


def _rows(matrix: Any) -> list[list[int]]:
    rows = matrix.tocsr()
    return Ragged(rows.indptr, rows.indices).lists()


def odd_overlaps(left: Any, right: Any) -> list[tuple[int, int]]:
    """List the pairs of a row of each sparse matrix that share an odd number of columns."""
    overlaps = (left.astype(int) @ right.astype(int).T).tocoo()
    odd = overlaps.data % 2 == 1
    return sorted(zip(overlaps.row[odd].tolist(), overlaps.col[odd].tolist()))


def observables_from(checks: Any, stabilizers: Any) -> Any:
    """Give a CSS code's logical operators as a sparse matrix [observable, column], from its check matrices.

    An error with no syndrome flips one of them exactly if it is not a product of the stabilizers.
    """
    n = checks.shape[1]
    require(
        stabilizers.shape[1] == n, f"the stabilizers have {stabilizers.shape[1]} columns, and the checks {n}"
    )
    limits.within("the number of columns, with --stabilizers,", n, limits.CSS_QUBITS)
    for check, stabilizer in odd_overlaps(checks, stabilizers)[:1]:
        raise DemtsError(
            f"the two matrices do not commute: check {check + 1} and stabilizer {stabilizer + 1} overlap "
            "an odd number of times; --stabilizers takes H_Z for H_X, and --observables the logical operators"
        )
    rows = Ragged.from_lists(logical_operators(_rows(checks), _rows(stabilizers), n))
    require(rows.size, "the checks and the stabilizers leave no logical qubit")
    return rows.matrix(n, int)


def doubts_about(checks: Any, observables: Any) -> list[str]:
    """Give a warning if the observables look like the code's other check matrix, or refuse if they are many.

    Logical operators seldom commute with the checks of their own type, whereas the other type's stabilizers
    do. The list is empty if nothing looks wrong.
    """
    n = checks.shape[1]
    if observables.shape[1] != n or n > limits.CSS_QUBITS or odd_overlaps(checks, observables):
        return []
    own, given = _rows(checks), _rows(observables)
    undetected, independent = n - rank(own), rank(given)
    self_dual = not odd_overlaps(checks, checks) and rank(own + given) > n - undetected
    # Observables that span all undetected errors are the generator matrix of a classical code.
    if self_dual or independent == undetected:
        return []
    message = (
        "the rows of --observables commute with the checks, as stabilizers do: give the code's other "
        "check matrix as --stabilizers, and the logical operators follow"
    )
    require(independent == 1 or 2 * independent <= undetected, message)
    return [message]


def matrix_model(name: str, checks: Any, observables: Any, priors: Array | None, p: float) -> Model:
    """Build a model from a check matrix that has been through `binary`. Without priors, each column has p.

    Without observables, each bit is an observable, so that any wrong bit is a failure, as in a classical
    code.
    """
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
    signatures: list[Any] = list(zip(*flipped))
    merged = merge(zip(signatures, priors.tolist()))
    likeliest = {signatures[column]: column for column in np.argsort(-priors, kind="stable")[::-1].tolist()}
    column_faults = np.full(n, -1)
    column_faults[[likeliest[signature] for signature in merged]] = np.arange(len(merged))
    return replace(from_columns(name, merged, m, observables.shape[0], p), column_faults=column_faults)
