"""The Tanner graph, laid out for the sweep."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from demts.lanes.arithmetic import Numbers
from demts.lanes.simd import lane_count, mask_type
from demts.model.model import Model
from demts.sparse import Array

# The vectors of a check: its outgoing messages, then the minima being gathered for the next ones.
OUT_LEAST, OUT_SECOND, LEAST, SECOND, CHECK_VECTORS = range(5)
# The two masks of an edge.
SMALLEST, NEGATIVE = 0, 1
_WINDOW = 512  # faults are sorted by degree within windows, which keeps their checks in cache


class Graph(NamedTuple):
    """Faults are reordered, and numbered by their new positions."""

    runs: Array  # (degree, first fault, end) of each run of faults of one degree
    start: Array
    checks: Array  # of each edge
    places: Array  # of each edge: where its check's vectors are, and where its masks are
    blocks: Array  # see `_mask_layout`
    position: Array  # where each of the model's faults went,
    column: Array  # and which of them each is
    observables: Array
    opening: Array  # each check's least and second input when all are priors,
    opening_edge: Array  # and where the masks of the least are
    prior: Array  # this and the rest are the `Numbers`
    salt: Array
    scale: Any
    clip: Any
    certain: Any

    @staticmethod
    def of(model: Model, numbers: Numbers) -> Graph:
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
    """Each edge's pair of masks, and the first vector of each block of `width` checks.

    A block's k-th vector holds the k-th edge of each of its checks, so the sweep settles them together.
    """
    sizes = model.checks.lengths()
    depths = np.pad(sizes, (0, -len(sizes) % width)).reshape(-1, width).max(axis=1)
    blocks = np.append(0, np.cumsum(depths))
    turn = np.argsort(np.argsort(checks, kind="stable")) - model.checks.start[checks]
    return (blocks[checks // width] + turn) * width + checks % width, blocks
