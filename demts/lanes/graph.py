"""The Tanner graph, laid out for the sweep."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from demts.lanes.arithmetic import Numbers
from demts.lanes.simd import lane_count, mask_type
from demts.model.model import Model
from demts.sparse import Array

# Each check has four vectors. The first two are its outgoing messages, made from its least and second least
# input magnitudes. The other two gather those minima for the next iteration.
OUT_LEAST, OUT_SECOND, LEAST, SECOND, CHECK_VECTORS = range(5)
# Each edge has two masks: the lanes in which its fault-to-check message is the check's smallest, and those in
# which that message is negative.
SMALLEST, NEGATIVE = 0, 1
# Faults are sorted by degree only within windows of this many, which keeps their checks in the cache.
_WINDOW = 512


class Graph(NamedTuple):
    """A model's Tanner graph and priors, with the faults reordered so that equal degrees come in runs.

    The "graph's numbering" of the faults is this new order. Checks keep the model's numbering.
    """

    runs: Array  # Each run of faults of one degree has a row (degree, first fault, end).
    start: Array  # Fault j has the edges from start[j] up to start[j + 1].
    checks: Array  # This is the check of each edge.
    # Edge e has its check's vectors at element places[2e] of `Lanes.check`, and its masks at element
    # places[2e + 1] of `Lanes.edge_masks`.
    places: Array
    blocks: Array  # This is the first vector of masks of each block of checks. See `_mask_layout`.
    position: Array  # This maps the model's numbering of the faults to the graph's.
    column: Array  # This maps the graph's numbering back to the model's.
    observables: Array  # [fault, word]: the observables that each fault flips.
    opening: Array  # [check, 2]: the least and second least input, when all inputs are the priors.
    opening_edge: Array  # Each check with edges has the masks of that least input at this place.
    prior: Array  # This field and the rest are those of `Numbers`, in the graph's numbering.
    salt: Array
    scale: Any
    clip: Any
    certain: Any

    @staticmethod
    def of(model: Model, numbers: Numbers) -> Graph:
        """Lay out the model's graph for lanes with the type of these numbers."""
        n, dtype = model.num_faults, numbers.prior.dtype
        earliest = np.append(model.detectors.items, 0)[model.detectors.start[:-1]]
        window = np.argsort(np.argsort(earliest, kind="stable")) // _WINDOW
        order = np.lexsort((earliest, model.degrees, window))
        edges, degrees, prior = model.detectors.take(order), model.degrees[order], numbers.prior[order]
        firsts = np.flatnonzero(np.diff(degrees, prepend=-1))
        pairs, blocks = _mask_layout(model, edges.items, lane_count(mask_type(dtype)) // 2)
        rising = np.lexsort((prior[edges.owners()], edges.items))
        starts, sizes = model.checks.start[:-1], model.checks.lengths()
        opening = np.full((model.num_detectors, 2), np.inf if dtype.kind == "f" else -1, dtype)
        for rank in 0, 1:
            opening[sizes > rank, rank] = prior[edges.owners()[rising[starts[sizes > rank] + rank]]]
        places = np.column_stack([edges.items * CHECK_VECTORS * lane_count(dtype), 2 * pairs])
        return Graph(
            runs=np.column_stack([degrees[firsts], firsts, np.append(firsts[1:], n)]),
            start=edges.start,
            checks=edges.items.astype(np.uint32),
            places=places.astype(np.uint32).ravel(),
            blocks=blocks,
            position=np.argsort(order),
            column=order,
            observables=model.observable_words[order],
            opening=opening,
            opening_edge=2 * pairs[rising[starts[sizes > 0]]],
            **numbers._replace(prior=prior, salt=numbers.salt[order])._asdict(),
        )


def _mask_layout(model: Model, checks: Array, width: int) -> tuple[Array, Array]:
    """Give the index of each edge's pair of masks, and the first vector of each block of `width` checks.

    A block's k-th vector holds the k-th edge of each of its checks, so the sweep handles those checks
    together.
    """
    sizes = model.checks.lengths()
    depths = np.pad(sizes, (0, -len(sizes) % width)).reshape(-1, width).max(axis=1)
    blocks = np.append(0, np.cumsum(depths))
    turn = np.argsort(np.argsort(checks, kind="stable")) - model.checks.start[checks]
    return (blocks[checks // width] + turn) * width + checks % width, blocks
