"""The expansion table, which bounds the odd checks of a set that can still grow into the target range."""

from __future__ import annotations

import numpy as np

from demts.model.model import Model
from demts.sparse import Array

# This stands for the girth of a set with no cycle. A girth is the size of the set's seed, and the seed of a
# tree is a single fault.
TREE = 1


def expansion_table(model: Model, a_max: int, b_max: int) -> Array:
    """Give a table in which `table[k, a]` bounds b for a set of a faults whose shortest cycle has k faults.

    A fault of degree d that joins the set through t checks lowers b by 2t − d. The published bound takes t ≤
    a. That fails when two faults share several checks, because t can then reach d.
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
    """Bound the number of faults that a new fault can meet, in a set of a faults with this girth.

    Those neighbours lie at least girth − 2 apart, or else the new fault would close a shorter cycle.
    """
    return 1 if girth == TREE else girth // (girth - 2) + a - girth
