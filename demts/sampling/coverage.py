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
from demts.sampling.causes.blame import endings, missed_faults
from demts.sampling.causes.cores import Core, shrunk
from demts.sampling.meter import Meter
from demts.sampling.plain import Batch
from demts.search.shapes import shapes
from demts.sparse import Array, Ragged
from demts.stream.records import CATEGORIES, Sets


def shrink(engine: Engine, failures: Batch, context: Context) -> Ragged:
    """A subset of each failing error that was itself seen to fail."""
    meter = Meter(engine, int(failures.keys[0]))
    meter.report = lambda work: context.progress("decodes for the cores", meter.decodes, None)
    missed: dict[int, list[int]] = {}
    # A randomised decoder takes another path whenever a fault goes, so it pays to know which ones it missed.
    if engine.decoder.kind.randomised and engine.decoder.kind.shows:
        rows = np.flatnonzero(failures.status == CONVERGED)
        errors = failures.faults.take(rows)
        wrong = endings(meter, errors, failures.keys[rows])
        missed = dict(zip(rows.tolist(), missed_faults(engine.model, errors, wrong)))
    columns = (column.tolist() for column in (failures.keys, failures.status, failures.iterations))
    cores = [Core(*values) for values in zip(failures.faults.lists(), *columns)]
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
