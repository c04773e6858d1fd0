"""Whether the catalogue holds a core, and if not, what kind of subgraph it is."""

from __future__ import annotations

import numpy as np

from demts.context import Context
from demts.injection.supports import find_subsets
from demts.model.model import Model
from demts.model.orbits import representatives
from demts.rowset import RowIndex
from demts.search.shapes import shapes
from demts.sparse import Array, Ragged
from demts.stream.records import CATEGORIES, Sets


def categories(model: Model, cores: Ragged, catalogue: list[Sets], context: Context) -> Array:
    """Give each core's index in `CATEGORIES`: "catalogue" if a set there holds it, and else its own shape."""
    category, sizes = shapes(model, cores), cores.lengths()
    for size in np.unique(sizes[(sizes > 0) & (sizes <= max((sets.size for sets in catalogue), default=0))]):
        rows = np.flatnonzero(sizes == size)
        listed = RowIndex(representatives(model.group.faults, cores.take(rows).padded()).rows)

        def hits(sets: Sets, listed: RowIndex = listed) -> list[Array]:
            return [np.unique(found[found >= 0]) for _, found in find_subsets(model, sets.faults, listed)]

        for found in context.map(hits, catalogue):
            for indices in found:
                category[rows[np.isin(listed.first, indices)]] = CATEGORIES.index("catalogue")
    return category
