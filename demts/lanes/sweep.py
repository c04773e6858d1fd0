"""One iteration of flooding min-sum on every lane, in either arithmetic. Most of our decoders build on it.

No message is stored. A check's messages follow from its two smallest input magnitudes, and from two bits per
edge and lane: the input's sign, and whether it was the smallest. So one pass over the faults reads the last
iteration's check state and builds the next, and the whole state of a large model stays in the L2 cache.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.hashing import mix
from demts.jit import Kernel, helper, inline, kernel
from demts.lanes.arithmetic import MemoryRange
from demts.lanes.graph import CHECK_VECTORS, LEAST, NEGATIVE, OUT_LEAST, OUT_SECOND, SECOND, SMALLEST, Graph
from demts.lanes.hints import LanePriors
from demts.lanes.jobs import Iteration
from demts.lanes.simd import (
    GROUP,
    Vector,
    at_most,
    having,
    index_registers,
    load,
    magnitude,
    mask_type,
    maximum,
    minimum,
    negate_where,
    offset,
    scaled,
    scramble,
    select,
    select_stored,
    splat,
    splat_pair,
    store,
    store_marks,
    trailing_zeros,
    unreachable,
    vector_registers,
    vectors,
    zeros,
)
from demts.sparse import Array

# These index the vectors of `Lanes.control`, which a decoder sets lane by lane. A fault's memory strength is
# γ = CENTRE + SPREAD × scramble(salt, KEY, MULTIPLIER). SCALE starts as the graph's.
CENTRE, SPREAD, KEY, MULTIPLIER, SCALE, CONTROLS = range(6)


class Lanes(NamedTuple):
    """One thread's state of message passing. Faults are in the graph's numbering."""

    posterior: Array  # [fault, lane]
    check: Array  # Each check has CHECK_VECTORS vectors here.
    control: Array  # [CONTROLS, lane]
    control_bits: Array  # This is `control`, viewed as unsigned integers.
    spill: Array  # This holds the messages into one fault whose degree has no unrolled update.
    spill_places: Array  # This holds the `Graph.places` of that fault's edges.
    occurred: Array  # Each fault has a mask of the lanes in which its posterior is at most 0.
    edge_masks: Array  # Each edge has the two masks SMALLEST and NEGATIVE.
    check_masks: Array  # Each check has the XOR of its edges' masks.
    syndrome: Array  # Each check has a mask of the lanes in which it is odd.
    residual: Array  # Each check has a mask of the lanes whose estimate leaves it unsatisfied.
    flagged: Array  # This lists the faults that are in some lane's estimate.
    flagged_in: Array  # Each listed fault has a mask of those lanes.
    sweeps: Array  # Its one element counts the sweeps, from which a benchmark tells how full the lanes were.

    @staticmethod
    def of(graph: Graph) -> Lanes:
        """Allocate the state for this graph, with all syndromes empty."""
        n, m, dtype = len(graph.prior), len(graph.opening), graph.prior.dtype
        mask, control = mask_type(dtype), vectors(CONTROLS, dtype)
        control[SCALE] = graph.scale
        return Lanes(
            posterior=vectors(n, dtype),
            check=vectors(m * CHECK_VECTORS, dtype),
            control=control,
            control_bits=control.view(f"u{dtype.itemsize}"),
            spill=vectors(int(graph.runs[:, 0].max()) + 1, dtype),
            spill_places=np.zeros(2 * m + 2, np.uint32),
            occurred=np.zeros(n + GROUP, mask),
            edge_masks=vectors(graph.blocks[-1], mask).ravel(),
            check_masks=vectors(len(graph.blocks), mask).ravel(),
            syndrome=np.zeros(m, mask),
            residual=np.zeros(m, mask),
            flagged=np.zeros(n + 1, np.uint32),
            flagged_in=np.zeros(n + GROUP, mask),
            sweeps=np.zeros(1, np.int64),
        )


@helper
def set_memory(lanes: Lanes, lane: int, strengths: MemoryRange, key: int, leg: int) -> None:
    """Set a lane's memory strengths. The key and leg seed the draw."""
    draw = mix(mix(0, key), leg)
    lanes.control[CENTRE, lane], lanes.control[SPREAD, lane] = strengths
    lanes.control_bits[KEY, lane], lanes.control_bits[MULTIPLIER, lane] = draw >> 32, draw | 1


@inline
def _settle_edges(graph: Graph, lanes: Lanes, restart: int) -> None:
    """Finish the edges' masks from the last sweep, and take the parity of each check's input signs.

    That sweep marked each input that was the smallest so far, so only a check's last mark is kept. Lanes in
    `restart` get the masks of inputs that equal the priors.
    """
    kept, marks = splat_pair(lanes.edge_masks, ~restart, ~restart), splat_pair(lanes.edge_masks, -1, 0)
    for block in range(len(graph.blocks) - 1):
        marked = total = zeros(lanes.edge_masks)
        for at in range(graph.blocks[block + 1] - 1, graph.blocks[block] - 1, -1):
            masks = load(lanes.edge_masks, at) & kept
            store(lanes.edge_masks, at, masks ^ (masks & marked))
            marked, total = marked | (masks & marks), total ^ masks
        store(lanes.check_masks, block, total)
    for i in range(len(graph.opening_edge) if restart else 0):
        lanes.edge_masks[graph.opening_edge[i] + SMALLEST] |= restart


@inline
def _update_checks(graph: Graph, lanes: Lanes, restart: int, silent: int) -> None:
    """Turn the gathered minima into each check's outgoing messages.

    The clip also prevents overflow, and bounds the message of a check of degree 1, which has no second input.
    """
    for c in range(len(lanes.syndrome)):
        at = c * CHECK_VECTORS
        sign = lanes.syndrome[c] ^ lanes.check_masks[2 * c + NEGATIVE]
        for k in range(2):
            size = select(restart, splat(graph.opening[c, k]), load(lanes.check, at + LEAST + k))
            size = scaled(minimum(size, splat(graph.clip)), load(lanes.control, SCALE))
            store(
                lanes.check, at + OUT_LEAST + k, negate_where(sign, select(silent, zeros(lanes.check), size))
            )
            store(lanes.check, at + LEAST + k, unreachable(lanes.check))


@inline
def _receive(lanes: Lanes, places: Array, k: int, incoming: Array, kept: Array) -> Vector:
    """Give the check-to-fault message on a fault's k-th edge.

    For `_send`, it leaves the message in `incoming` and the edge's places in `kept`.
    """
    kept[2 * k], kept[2 * k + 1] = places[2 * k], places[2 * k + 1]
    check, masks = offset(lanes.check, kept[2 * k]), offset(lanes.edge_masks, kept[2 * k + 1])
    message = select_stored(masks[SMALLEST], load(check, OUT_SECOND), load(check, OUT_LEAST))
    message = negate_where(masks[NEGATIVE], message)
    store(incoming, k, message)
    return message


@inline
def _send(lanes: Lanes, posterior: Vector, k: int, incoming: Array, kept: Array) -> None:
    """Fold the fault-to-check message on a fault's k-th edge into the edge's masks and the check's minima."""
    check, masks = offset(lanes.check, kept[2 * k]), offset(lanes.edge_masks, kept[2 * k + 1])
    # No bias is −0, so this message never is, and its sign bit says whether it is negative.
    message = posterior - load(incoming, k)
    size, least = magnitude(message), load(check, LEAST)
    store_marks(masks, message, least)
    store(check, SECOND, minimum(maximum(size, least), load(check, SECOND)))
    store(check, LEAST, minimum(least, size))


def _updater(fixed: int) -> Kernel:
    """Build the update for faults of degree `fixed`, with its loops unrolled. For 0 it takes any degree."""

    def update(
        graph: Graph, lanes: Lanes, run: int, forget: int, forced: Array | None, priors: LanePriors | None
    ) -> None:
        """Update the posteriors of one run of faults, and send their messages to the checks."""
        degree, zero = fixed if fixed else graph.runs[run, 0], zeros(lanes.posterior)
        incoming = vector_registers(lanes.posterior) if fixed else offset(lanes.spill, 0)
        kept = index_registers() if fixed else offset(lanes.spill_places, 0)
        centre = select(forget, zero, load(lanes.control, CENTRE))
        spread = select(forget, zero, load(lanes.control, SPREAD))
        key, multiplier = load(lanes.control, KEY), load(lanes.control, MULTIPLIER)
        places = offset(graph.places, 2 * graph.start[graph.runs[run, 1]])
        for j in range(np.uint64(graph.runs[run, 1]), np.uint64(graph.runs[run, 2])):
            prior = splat(graph.prior[j]) if priors is None else load(priors.prior, j)
            if forced is None:
                gamma = centre + spread * scramble(splat(graph.salt[j]), key, multiplier)
                posterior = prior + gamma * (load(lanes.posterior, j) - prior)
            else:
                posterior = select_stored(forced[j], splat(graph.certain), prior)
            for k in range(degree):
                posterior = posterior + _receive(lanes, places, k, incoming, kept)
            store(lanes.posterior, j, posterior)
            lanes.occurred[j] = at_most(posterior, zero)
            for k in range(degree):
                _send(lanes, posterior, k, incoming, kept)
            places = offset(places, 2 * degree)

    update.__qualname__ += str(fixed)
    return helper(update)


_update_any, _update_2, _update_3, _update_4, _update_5, _update_6 = map(_updater, (0, 2, 3, 4, 5, 6))


@helper
def check_parity(graph: Graph, lanes: Lanes) -> tuple[int, int]:
    """List the faults of `lanes.occurred` in `lanes.flagged`, and compute `lanes.residual`.

    It gives the mask of the lanes that have an unsatisfied check, and the length of the list.
    """
    for c in range(len(lanes.residual)):
        lanes.residual[c] = lanes.syndrome[c]
    flagged = unsatisfied = 0
    for base in range(0, len(graph.prior), GROUP):
        marks = having(lanes.occurred, base, -1)
        while marks:
            lanes.flagged[np.uint64(flagged)] = base + trailing_zeros(marks)
            flagged += 1
            marks &= marks - np.uint64(1)
    for i in range(flagged):
        j = np.uint64(lanes.flagged[i])
        mask = lanes.flagged_in[i] = lanes.occurred[j]
        for e in range(np.uint64(graph.start[j]), np.uint64(graph.start[j + np.uint64(1)])):
            lanes.residual[graph.checks[e]] ^= mask
    for c in range(len(lanes.residual)):
        unsatisfied |= lanes.residual[c]
    return unsatisfied, flagged


@kernel
def sweep(
    graph: Graph,
    lanes: Lanes,
    restart: int,
    forget: int,
    silent: int,
    forced: Array | None,
    priors: LanePriors | None = None,
) -> tuple[int, int]:
    """Run one iteration on all lanes, and give what `check_parity` does.

    `restart`, `forget` and `silent` are masks. Lanes in `restart` begin from messages equal to the priors,
    and those in `forget` from posteriors equal to the priors too. Those in `silent` receive nothing from the
    checks, and only send their biases.

    A fault's bias is prior + γ·(last posterior − prior). With `forced` there is no such memory. It has a mask
    for each fault, of the lanes in which that fault is taken to have certainly occurred.

    With `priors` each lane has priors of its own, but a restart's messages are still the graph's priors.
    """
    lanes.sweeps[0] += 1
    _settle_edges(graph, lanes, restart)
    _update_checks(graph, lanes, restart, silent)
    for run in range(len(graph.runs)):
        degree = graph.runs[run, 0]
        if degree == 2:
            _update_2(graph, lanes, run, forget, forced, priors)
        elif degree == 3:
            _update_3(graph, lanes, run, forget, forced, priors)
        elif degree == 4:
            _update_4(graph, lanes, run, forget, forced, priors)
        elif degree == 5:
            _update_5(graph, lanes, run, forget, forced, priors)
        elif degree == 6:
            _update_6(graph, lanes, run, forget, forced, priors)
        else:
            _update_any(graph, lanes, run, forget, forced, priors)
    return check_parity(graph, lanes)


def first_lane(
    graph: Graph, lanes: Lanes, posterior: Array, begins_leg: bool, held_over: Array | int = 0
) -> Iteration:
    """Read the first lane's state after an iteration. `held_over` has masks that its estimate also holds."""
    estimate = (lanes.occurred[: len(graph.prior)] ^ held_over) & 1 > 0
    unsatisfied = np.count_nonzero(lanes.residual & 1)
    return Iteration(begins_leg, int(unsatisfied), estimate[graph.position], posterior[graph.position, 0])
