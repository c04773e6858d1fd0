"""Shares of a rate, from weighted samples."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from demts.estimate import least_stderr
from demts.sparse import Array, Ragged


def one_hot(groups: Array, count: int) -> Any:
    """Give a sparse matrix of shape [sample, count], with a 1 in the column of each sample's group."""
    return Ragged.from_matrix(groups[:, None]).matrix(count)


def shares(weight: Array, lineage: Array, parts: Any) -> tuple[Array, Array]:
    """Give each column's share of the samples' weight, and its standard error.

    parts[sample, column] is how much of a sample goes to a column, and `lineage` names each sample's
    lineage. A share is a ratio of two sums over independent lineages, and its error is that of the linearised
    ratio.
    """
    lineage = np.unique(lineage, return_inverse=True)[1]
    by_lineage = csr_matrix((weight / weight.sum(), (lineage, np.arange(len(lineage)))))
    whole, part = np.asarray(by_lineage.sum(axis=1)).ravel(), by_lineage @ csr_matrix(parts)
    share = np.asarray(part.sum(axis=0)).ravel()
    squares = np.asarray(part.multiply(part).sum(axis=0)).ravel()
    variance = (squares - 2 * share * (part.T @ whole) + share**2 * (whole @ whole)).clip(min=0)
    stderr = np.sqrt(variance * len(whole) / max(1, len(whole) - 1))
    # This is the most that one sample gives to each column.
    largest = csr_matrix(parts).max(axis=0).toarray().ravel()
    unseen = least_stderr(share, (whole @ whole) * np.where(largest > 0, largest, 1))
    return share.clip(0, 1), np.maximum(stderr, unseen).round(8).clip(0, 1)
