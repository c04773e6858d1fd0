"""Classifying a set of faults by the kind of subgraph that it induces."""

from __future__ import annotations

import numpy as np

from demts.jit import kernel
from demts.model.model import Model
from demts.sparse import Array, Ragged

# These are the positions of the same kinds in a stream's `CATEGORIES`.
LETS, LEAVES, NON_ELEMENTARY, DISCONNECTED, UNDETECTABLE = 1, 2, 3, 4, 5


@kernel
def _classify(
    detectors: Ragged, sets: Ragged, degree: Array, holder: Array, parent: Array, shape: Array
) -> None:
    for row in range(len(shape)):
        first, a = sets.start[row], sets.start[row + 1] - sets.start[row]
        components, kind = a, LETS
        # Step 0 joins the faults by union-find, step 1 looks for leaves, and step 2 clears the checks'
        # degrees.
        for step in range(3):
            for i in range(a):
                parent[i], even = i, 0
                for e in range(
                    detectors.start[sets.items[first + i]], detectors.start[sets.items[first + i] + 1]
                ):
                    check = detectors.items[e]
                    even += degree[check] == 2
                    if step == 0 and degree[check]:
                        root = holder[check]
                        while parent[root] != root:
                            root = parent[root]
                        components -= root != i
                        parent[root] = i
                    holder[check] = i
                    degree[check] = 0 if step == 2 else degree[check] + (step == 0)
                    if degree[check] > 2:
                        kind = NON_ELEMENTARY
                if step == 1 and even < 2:
                    kind = max(kind, LEAVES)
        shape[row] = kind if components == 1 else DISCONNECTED


def shapes(model: Model, sets: Ragged) -> Array:
    """Give each set the last of LETS, LEAVES, NON_ELEMENTARY and DISCONNECTED that describes it.

    A set whose faults have no check at all is UNDETECTABLE.
    """
    shape, (degree, holder) = np.zeros(sets.size, np.int64), np.zeros((2, model.num_detectors), np.int32)
    _classify(model.detectors, sets, degree, holder, np.zeros(sets.lengths().max(initial=0), np.int32), shape)
    shape[np.bincount(sets.owners(), model.degrees[sets.items], sets.size) == 0] = UNDETECTABLE
    return shape
