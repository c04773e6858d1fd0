"""One iteration of flooding min-sum on every lane: the core under Relay, min-sum and ImpulseBP.

No message is stored. A check's messages are its two smallest input magnitudes, and two bits per edge
and lane: the input's sign, and whether it was the smallest. So one pass over the faults reads the last
iteration's check state and builds the next, and the whole state of a large model stays in the L2 cache.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.decoders.batch import Decoded, Jobs
from demts.decoders.simd import (
    GROUP,
    LANES,
    at_most,
    index_registers,
    less,
    load,
    magnitude,
    maximum,
    minimum,
    negate_where,
    negative,
    nonzero,
    offset,
    scramble,
    select,
    select_stored,
    splat,
    splat_masks,
    store,
    take_ticket,
    trailing_zeros,
    vector_registers,
    vectors,
)
from demts.hashing import derive
from demts.jit import helper, inline, kernel
from demts.model.model import Model
from demts.sparse import Array

# The vectors of a check: its outgoing messages, then the minima being gathered for the next ones.
OUT_LEAST, OUT_SECOND, LEAST, SECOND, CHECK_VECTORS = range(5)
# The masks of an edge, which together fill a 32-bit word.
SMALLEST, NEGATIVE = 0, 1
# The vectors a policy sets lane by lane. γ = CENTRE + SPREAD × scramble(salt, KEY, MULTIPLIER).
CENTRE, SPREAD, KEY, MULTIPLIER, CONTROLS = range(5)
FORCED_PRIOR = -1e6
_WINDOW = 512  # faults are sorted by degree within windows, which keeps their checks in cache


class Graph(NamedTuple):
    """The Tanner graph with its faults reordered for the sweep."""

    runs: Array  # (degree, first fault, end) of each run of faults of one degree
    start: Array
    checks: Array  # of each edge
    places: Array  # of each edge: where its check's vectors are, and where its masks are
    blocks: Array  # see `_mask_layout`
    prior: Array
    salt: Array
    position: Array  # where each of the model's faults went
    column: Array  # and which of them each is
    observables: Array
    opening: Array  # each check's least and second input when all are priors,
    opening_edge: Array  # and where the masks of the least are

    @staticmethod
    def of(model: Model) -> Graph:
        n = model.num_faults
        earliest = np.append(model.detectors.items, 0)[model.detectors.start[:-1]]
        window = np.argsort(np.argsort(earliest, kind="stable")) // _WINDOW
        order = np.lexsort((earliest, model.degrees, window))
        edges, degrees = model.detectors.take(order), model.degrees[order]
        firsts = np.flatnonzero(np.diff(degrees, prepend=-1))
        prior, (words, blocks) = priors(model)[order], _mask_layout(model, edges.items)
        rising = np.lexsort((prior[edges.owners()], edges.items))
        starts, sizes = model.checks.start[:-1], model.checks.lengths()
        opening = np.full((model.num_detectors, 2), np.inf, np.float32)
        for rank in 0, 1:
            opening[sizes > rank, rank] = prior[edges.owners()[rising[starts[sizes > rank] + rank]]]
        return Graph(
            np.column_stack([degrees[firsts], firsts, np.append(firsts[1:], n)]),
            edges.start,
            edges.items.astype(np.uint32),
            np.column_stack([edges.items * CHECK_VECTORS * LANES, 2 * words]).astype(np.uint32).ravel(),
            blocks,
            prior,
            fault_salts(n)[order],
            np.argsort(order),
            order,
            model.observable_words[order],
            opening,
            2 * words[rising[starts[sizes > 0]]],
        )


def _mask_layout(model: Model, checks: Array) -> tuple[Array, Array]:
    """Each edge's word, and the first vector of each block of LANES checks.

    A block's k-th vector holds the k-th edge of each of its checks, so `_settle_edges` takes them together.
    """
    sizes = model.checks.lengths()
    depths = np.pad(sizes, (0, -len(sizes) % LANES)).reshape(-1, LANES).max(axis=1)
    blocks = np.append(0, np.cumsum(depths))
    turn = np.argsort(np.argsort(checks, kind="stable")) - model.checks.start[checks]
    return (blocks[checks // LANES] + turn) * LANES + checks % LANES, blocks


def priors(model: Model) -> Array:
    return (np.log1p(-model.probability) - np.log(model.probability)).astype(np.float32)


def fault_salts(count: int) -> Array:
    """Random bits, typed as floats to travel in vectors."""
    return derive(0, np.arange(count)).astype(np.uint32).view(np.float32)


class Lanes(NamedTuple):
    """One thread's state. Masks hold a bit per lane."""

    posterior: Array
    check: Array
    control: Array
    spill: Array  # the messages into a fault of high degree,
    spill_places: Array  # and its edges' places
    occurred: Array
    edge_masks: Array
    check_masks: Array  # the sum of each check's edge masks
    syndrome: Array
    residual: Array  # the syndrome that the present estimate leaves unexplained
    flagged: Array  # the faults that some lane holds to have occurred,
    flagged_in: Array  # and the lanes that do
    job: Array  # of each lane, or -1

    @staticmethod
    def of(graph: Graph) -> Lanes:
        n, m = len(graph.prior), len(graph.opening)
        return Lanes(
            vectors(n),
            vectors(m * CHECK_VECTORS),
            vectors(CONTROLS),
            vectors(int(graph.runs[:, 0].max()) + 1),
            np.zeros(2 * m + 2, np.uint32),
            np.zeros(n + GROUP, np.uint16),
            vectors(graph.blocks[-1]).view(np.uint16).ravel(),
            vectors(len(graph.blocks)).view(np.uint16).ravel(),
            np.zeros(m, np.uint16),
            np.zeros(m, np.uint16),
            np.zeros(n + 1, np.uint32),
            np.zeros(n + 1, np.uint16),
            np.full(LANES, -1),
        )


@inline
def _settle_edges(graph: Graph, lanes: Lanes, restart: int) -> None:
    """The sweep marks each input that is the smallest so far. Keep the last mark, and add up the signs."""
    kept, marks = splat_masks(~restart, ~restart), splat_masks(-1, 0)
    for block in range(len(graph.blocks) - 1):
        marked = total = splat(0)
        for at in range(graph.blocks[block + 1] - 1, graph.blocks[block] - 1, -1):
            masks = load(lanes.edge_masks, at) & kept
            store(lanes.edge_masks, at, masks ^ (masks & marked))
            marked, total = marked | (masks & marks), total ^ masks
        store(lanes.check_masks, block, total)
    for i in range(len(graph.opening_edge) if restart else 0):
        lanes.edge_masks[graph.opening_edge[i] + SMALLEST] |= restart


@inline
def _update_checks(graph: Graph, lanes: Lanes, restart: int, silent: int, scale: float, clip: float) -> None:
    """Turn the gathered minima into messages. The clip also tames checks of degree 1, and overflow."""
    for c in range(len(lanes.syndrome)):
        at = c * CHECK_VECTORS
        sign = lanes.syndrome[c] ^ lanes.check_masks[2 * c + NEGATIVE]
        for k in range(2):
            size = select(restart, splat(graph.opening[c, k]), load(lanes.check, at + LEAST + k))
            size = select(silent, splat(0), minimum(size, splat(clip)) * splat(scale))
            store(lanes.check, at + OUT_LEAST + k, negate_where(sign, size))
            store(lanes.check, at + LEAST + k, splat(np.inf))


@inline
def _update_faults(
    graph: Graph,
    lanes: Lanes,
    run: int,
    degree: int,
    incoming: Array,
    places: Array,
    forget: int,
    forced: Array | None,
) -> None:
    zero = splat(0)
    centre = select(forget, zero, load(lanes.control, CENTRE))
    spread = select(forget, zero, load(lanes.control, SPREAD))
    key, multiplier = load(lanes.control, KEY), load(lanes.control, MULTIPLIER)
    at = np.uint64(2 * graph.start[graph.runs[run, 1]])
    for j in range(np.uint64(graph.runs[run, 1]), np.uint64(graph.runs[run, 2])):
        prior = splat(graph.prior[j])
        if forced is None:
            gamma = centre + spread * scramble(splat(graph.salt[j]), key, multiplier)
            posterior = prior + gamma * (load(lanes.posterior, j) - prior)
        else:
            posterior = select_stored(forced[j], splat(FORCED_PRIOR), prior)
        for k in range(degree):
            places[2 * k], places[2 * k + 1] = graph.places[at], graph.places[at + np.uint64(1)]
            at += np.uint64(2)
            check, masks = offset(lanes.check, places[2 * k]), offset(lanes.edge_masks, places[2 * k + 1])
            message = select_stored(masks[SMALLEST], load(check, OUT_SECOND), load(check, OUT_LEAST))
            message = negate_where(masks[NEGATIVE], message)
            store(incoming, k, message)
            posterior = posterior + message
        store(lanes.posterior, j, posterior)
        lanes.occurred[j] = at_most(posterior, zero)
        for k in range(degree):
            check, masks = offset(lanes.check, places[2 * k]), offset(lanes.edge_masks, places[2 * k + 1])
            message = posterior - load(incoming, k)  # never −0, as no bias is
            size, least = magnitude(message), load(check, LEAST)
            masks[SMALLEST], masks[NEGATIVE] = less(size, least), negative(message)
            store(check, SECOND, minimum(maximum(size, least), load(check, SECOND)))
            store(check, LEAST, minimum(least, size))


@helper
def check_parity(graph: Graph, lanes: Lanes) -> tuple[int, int]:
    """List the faults that have `occurred`. Gives the lanes left unmet, and the list's length."""
    for c in range(len(lanes.residual)):
        lanes.residual[c] = lanes.syndrome[c]
    flagged = unmet = 0
    for base in range(0, len(graph.prior), GROUP):
        marks = nonzero(lanes.occurred, base)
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
        unmet |= lanes.residual[c]
    return unmet, flagged


@kernel
def sweep(
    graph: Graph,
    lanes: Lanes,
    restart: int,
    forget: int,
    silent: int,
    scale: float,
    clip: float,
    forced: Array | None,
) -> tuple[int, int]:
    """Run one iteration; return what `check_parity` does.

    Lanes in `restart` begin from messages equal to the priors, those in `forget` from posteriors
    equal to the priors too. Those in `silent` hear nothing from the checks, and only send their biases.
    A bias remembers the last posterior, unless there is `forced`: a mask per fault, of the lanes that
    hold it to have certainly occurred.
    """
    _settle_edges(graph, lanes, restart)
    _update_checks(graph, lanes, restart, silent, scale, clip)
    messages, places = vector_registers(), index_registers()
    for run in range(len(graph.runs)):
        # A constant degree lets the compiler unroll the loops over edges.
        degree = graph.runs[run, 0]
        if degree == 2:
            _update_faults(graph, lanes, run, np.int64(2), messages, places, forget, forced)
        elif degree == 3:
            _update_faults(graph, lanes, run, np.int64(3), messages, places, forget, forced)
        elif degree == 4:
            _update_faults(graph, lanes, run, np.int64(4), messages, places, forget, forced)
        elif degree == 5:
            _update_faults(graph, lanes, run, np.int64(5), messages, places, forget, forced)
        elif degree == 6:
            _update_faults(graph, lanes, run, np.int64(6), messages, places, forget, forced)
        else:
            _update_faults(graph, lanes, run, degree, lanes.spill, lanes.spill_places, forget, forced)
    return check_parity(graph, lanes)


@helper
def clear_lane(masks: Array, lane: int) -> None:
    others = np.uint16(~(1 << lane))
    for i in range(len(masks)):
        masks[i] &= others


@helper
def set_syndrome(masks: Array, lane: int, jobs: Jobs, job: int) -> None:
    """Give a lane the job's syndrome, or an empty one for job -1."""
    clear_lane(masks, lane)
    if job >= 0:
        for at in range(jobs.syndromes.start[job], jobs.syndromes.start[job + 1]):
            masks[jobs.syndromes.items[at]] |= 1 << lane


@helper
def next_job(lanes: Lanes, lane: int, jobs: Jobs, cursor: Array) -> bool:
    """Refill a lane from the queue that all threads share."""
    job = take_ticket(cursor, 0)
    lanes.job[lane] = job if job < len(jobs.keys) else -1
    set_syndrome(lanes.syndrome, lane, jobs, lanes.job[lane])
    return lanes.job[lane] >= 0


@helper
def predict(graph: Graph, faults: Array, masks: Array, count: int, lane: int, out: Decoded, job: int) -> None:
    """Write the observables flipped by those of the faults whose mask has the lane."""
    for word in range(out.flips.shape[1]):
        out.flips[job, word] = 0
    for i in range(count):
        if masks[i] >> lane & 1:
            for word in range(out.flips.shape[1]):
                out.flips[job, word] ^= graph.observables[faults[i], word]


@helper
def show(
    graph: Graph, faults: Array, masks: Array, count: int, lane: int, out: Decoded, job: int, answer: bool
) -> None:
    """Count those faults in `out.chosen`, if it is wanted. An answer wipes out what was there."""
    for column in range(out.chosen.shape[1] if answer else 0):
        out.chosen[job, column] = 0
    for i in range(count if out.chosen.shape[1] else 0):
        column = graph.column[faults[i]]
        out.chosen[job, column] += (masks[i] >> lane & 1) & (out.chosen[job, column] < 0xFFFF)
