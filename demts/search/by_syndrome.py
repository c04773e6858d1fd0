"""A table of a model's small trapping sets, in which a decoder can look a set up by its syndrome."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from demts.context import Context
from demts.jit import inline
from demts.model.group import Action
from demts.model.model import Model
from demts.model.orbits import least_image, least_images, move
from demts.model.symmetry import find_symmetry
from demts.model.syndromes import syndromes
from demts.rowset import RowIndex, group_rows, slot_of
from demts.search.cost import core_seconds, running_costs, starting_faults
from demts.search.index import Index
from demts.search.stages import dem_build, lets_cycles, lets_expand
from demts.sparse import Array, Ragged, int32
from demts.stream.records import Search, Sets

# These limit the core-seconds and the orbits of the search for a table. They apply to the search's own
# forecast and not to a clock, so the table is the same on any machine.
_MOST_SECONDS, _MOST_ORBITS = 60.0, 3e6


class SetTable(NamedTuple):
    """The likeliest set with each syndrome, up to symmetry. Short rows are padded with -1."""

    slots: Array  # These are the hash slots of a `RowIndex` of the syndromes.
    syndromes: Array  # [row, k]: the odd checks of the least syndrome in each orbit
    faults: Array  # [row, k]: the set that has that syndrome
    detectors: Action
    back: Array  # [element, fault]: the fault that the group element maps to this one


def _affordable(model: Model, a_max: int, b_max: int) -> int:
    """Give the largest a, up to `a_max`, whose search is forecast to stay within the limits."""
    index = Index.of(model)
    for a in range(a_max, 1, -1):
        costs = (cost for _, _, cost in running_costs(model, index, Search(a, b_max)))
        if all(core_seconds(cost, index) <= _MOST_SECONDS and cost.sets <= _MOST_ORBITS for cost in costs):
            return a
    return min(1, a_max)


def _padded(rows: Ragged, width: int) -> Array:
    matrix = rows.padded()
    return np.pad(matrix, ((0, 0), (0, width - matrix.shape[1])), constant_values=-1)


def _likeliest(checks: Array, faults: Array, cost: Array) -> tuple[Array, Array]:
    """Keep the set of least cost for each syndrome, and give the syndromes and sets that are left.

    Ties go to the first set in lexicographic order, so the order in which the search met them has no effect.
    """
    order = np.lexsort((*faults.T[::-1], np.append(cost, 0)[faults].sum(axis=1)))
    kept = order[group_rows(checks[order])[0]]
    return checks[kept], faults[kept]


def set_table(model: Model, cost: Array, a_max: int, b_max: int, context: Context) -> tuple[SetTable, int]:
    """Build the table of single faults and of leafless elementary sets with a ≤ a_max and b ≤ b_max.

    `cost` has a cost for each fault, and the likeliest set is the one with the least sum. The second result
    is the bound on a that was used, which is below `a_max` if the full search would be too large.
    """
    if not len(model.symmetry):
        model = replace(model, symmetry=find_symmetry(model))
    a, group, quiet = _affordable(model, a_max, b_max), model.group, Context(context.threads, context.memory)
    batches = [starting_faults(model)[:, None][: None if a else 0]]
    if a > 1:
        found = lets_expand(lets_cycles(dem_build(model), a, b_max, force=True, context=quiet), context=quiet)
        batches += (record.faults for record in found if isinstance(record, Sets))

    def aligned(rows: Array) -> tuple[Array, Array]:
        """Move each set so that its syndrome is the least of its orbit, and keep the likeliest for each."""
        sets = Ragged.from_matrix(rows)
        least = least_images(group.detectors, syndromes(model, sets))
        kept = np.flatnonzero((least.sets.lengths() > 0) & (least.sets.lengths() <= b_max))
        faults = move(group.faults, least.elements, sets).take(kept).sorted()
        return _likeliest(_padded(least.sets.take(kept), b_max), _padded(faults, max(1, a)), cost)

    checks, faults = _likeliest(*map(np.concatenate, zip(*context.map(aligned, batches))), cost)  # type: ignore[call-arg]
    index = RowIndex(checks)
    back = int32(np.argsort(group.faults.image, axis=1))
    return SetTable(index.slots, index.rows, int32(faults), group.detectors, back), a


@inline
def look_up(table: SetTable, checks: Array, count: int, scratch: Array, faults: Array) -> int:
    """Write the set whose odd checks are `checks[:count]` to `faults`. Give its size, or 0 if there is none.

    `scratch` has two rows, each as wide as the table's syndromes.
    """
    if not 0 < count <= scratch.shape[1]:
        return 0
    element, _ = least_image(table.detectors, checks, count, scratch[0], scratch[1])
    for k in range(count, scratch.shape[1]):
        scratch[0, k] = -1
    row, size = table.slots[slot_of(table.slots, table.syndromes, scratch, 0)], 0
    while row >= 0 and size < table.faults.shape[1] and table.faults[row, size] >= 0:
        faults[size] = table.back[element, table.faults[row, size]]
        size += 1
    return size
