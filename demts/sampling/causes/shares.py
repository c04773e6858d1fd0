"""Shares of a rate, from weighted samples."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from demts.sampling.intervals import least_share_stderr
from demts.sparse import Array


def one_hot(groups: Array, count: int) -> Any:
    return csr_matrix((np.ones(len(groups)), (np.arange(len(groups)), groups)), (len(groups), count))


def shares(weight: Array, ancestor: Array, parts: Any) -> tuple[Array, Array]:
    """Each column's share, and its standard error. parts[sample, column] is how much of a sample goes there.

    A share is a ratio of two sums over independent ancestors, and its error is that of the linearised ratio.
    """
    family = np.unique(ancestor, return_inverse=True)[1]
    by_family = csr_matrix((weight / weight.sum(), (family, np.arange(len(family)))))
    whole, part = np.asarray(by_family.sum(axis=1)).ravel(), by_family @ csr_matrix(parts)
    share = np.asarray(part.sum(axis=0)).ravel()
    squares = np.asarray(part.multiply(part).sum(axis=0)).ravel()
    variance = (squares - 2 * share * (part.T @ whole) + share**2 * (whole @ whole)).clip(min=0)
    stderr = np.sqrt(variance * len(whole) / max(1, len(whole) - 1))
    largest = csr_matrix(parts).max(axis=0).toarray().ravel()  # the most that one sample gives a column
    unseen = least_share_stderr(share, (whole @ whole) * np.where(largest > 0, largest, 1))
    return share.clip(0, 1), np.maximum(stderr, unseen).round(8).clip(0, 1)
