"""Why Monte Carlo fails: each failure shrunk to a core, and what kind of subgraph that is."""

from __future__ import annotations

from itertools import count

import numpy as np

from demts.context import Context
from demts.hashing import derive
from demts.injection.supports import find_subsets
from demts.model.model import Model
from demts.model.orbits import representatives
from demts.rowset import RowIndex
from demts.running.engine import Engine
from demts.sampling.causes.minimise import minimise
from demts.sampling.noise import decode_errors
from demts.search.shapes import shapes
from demts.sparse import Array, Ragged
from demts.stream.records import CATEGORIES, Sets


def shrink(engine: Engine, errors: Ragged, keys: Array, context: Context) -> Ragged:
    """A subset of each failing error that was itself seen to fail.

    A randomised decoder gets the shot's own randomness and, if it then only just succeeds, one fresh try.
    """
    attempts = count(1)

    def fails(rows: Array, trials: Ragged) -> Array:
        context.progress("cores", errors.size - len(rows), errors.size)
        failed, decoded = decode_errors(engine, trials, keys[rows])
        if engine.decoder.kind.randomised:
            again = np.flatnonzero(~failed & (decoded.iterations > engine.decoder.easy_iterations))
            failed[again] = decode_errors(
                engine, trials.take(again), derive(keys[rows][again], next(attempts))
            )[0]
        return failed

    return Ragged.from_lists(minimise(errors.lists(), fails))


def categories(model: Model, cores: Ragged, catalogue: list[Sets], context: Context) -> Array:
    """'catalogue' for a core inside some set of the catalogue; otherwise its own shape."""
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
