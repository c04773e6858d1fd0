"""Shares of a rate, from weighted samples."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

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
    # All or nothing shows no spread, yet one more ancestor could be of another kind.
    variance[np.minimum(share, 1 - share) < 1e-9] = min(0.35, whole @ whole) ** 2
    return share.clip(0, 1), np.sqrt(variance * len(whole) / max(1, len(whole) - 1)).round(8).clip(0, 1)
