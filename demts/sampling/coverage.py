"""Why Monte Carlo fails: each failure shrunk to a core, and what kind of subgraph that is."""

from __future__ import annotations

import numpy as np

from demts.context import Context
from demts.injection.supports import find_subsets
from demts.lanes.jobs import CONVERGED
from demts.model.model import Model
from demts.model.orbits import representatives
from demts.rowset import RowIndex
from demts.running.engine import Engine
from demts.sampling.causes.blame import differences, endings, logical_pieces, missed_faults
from demts.sampling.causes.cores import Core, shrunk
from demts.sampling.meter import Meter
from demts.search.shapes import shapes
from demts.sparse import Array, Ragged
from demts.stream.records import CATEGORIES, Sets


def shrink(engine: Engine, errors: Ragged, keys: Array, context: Context) -> Ragged:
    """A subset of each failing error that was itself seen to fail."""
    meter = Meter(engine, int(keys[0]))
    meter.report = lambda work: context.progress("decodes for the cores", meter.decodes, None)
    status, iterations = np.zeros((2, errors.size), int)
    missed: dict[int, list[int]] = {}
    # A randomised decoder takes another path whenever a fault goes, so it pays to know how each failure went.
    if engine.decoder.kind.randomised and engine.decoder.kind.shows:
        status, iterations, shown = endings(meter, errors, keys)
        wrong = np.flatnonzero(status == CONVERGED)
        for row, logical in zip(wrong.tolist(), differences(errors.take(wrong), shown.take(wrong)).lists()):
            missed[row] = missed_faults(errors.row(row).tolist(), logical_pieces(engine.model, logical))
    cores = [
        Core(*values) for values in zip(errors.lists(), keys.tolist(), status.tolist(), iterations.tolist())
    ]
    return Ragged.from_lists([sorted(core.faults) for core in shrunk(meter, cores, missed)])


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
