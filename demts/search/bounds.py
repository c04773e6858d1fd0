"""The expansion table: how many odd checks a set on its way to the target range may have."""

from __future__ import annotations

import numpy as np

from demts.model.model import Model
from demts.sparse import Array

TREE = 1  # the "girth" of a set with no cycle, whose seed is a single fault


def expansion_table(model: Model, a_max: int, b_max: int) -> Array:
    """table[k, a] bounds b for a set of a faults whose shortest cycle has k.

    A fault of degree d that joins through t checks lowers b by 2t − d. The published bound takes
    t ≤ a, which fails when two faults share several checks: then t can reach d.
    """
    degrees = np.unique(model.degrees[model.degrees > 0])
    table = np.full((a_max + 1, a_max + 1), b_max, np.int64)
    for girth in range(1, a_max + 1):
        for a in range(a_max - 1, girth - 1, -1):
            joins = degrees if girth == 2 else np.minimum(degrees, _most_neighbours(girth, a))
            drop = (2 * joins - degrees).max(initial=-b_max)
            table[girth, a] = max(b_max, table[girth, a + 1] + drop)
    return table


def _most_neighbours(girth: int, a: int) -> int:
    """A new fault's neighbours lie at least girth − 2 apart, or they would close a shorter cycle."""
    return 1 if girth == TREE else girth // (girth - 2) + a - girth
