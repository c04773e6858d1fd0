"""One iteration of flooding min-sum on every lane: the core under Relay, min-sum and ImpulseBP.

No message is stored. A check's messages are its two smallest input magnitudes, the fault that
gave the smallest, and a sign bit per edge, so one pass over the faults reads the last iteration's
check state and builds the next, and the whole state of a large model stays in the L2 cache.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.decoders.batch import Decoded, Jobs
from demts.decoders.simd import (
    GROUP,
    LANES,
    at_most,
    equal,
    index_registers,
    less,
    load,
    magnitude,
    maximum,
    minimum,
    negate_where,
    nonzero,
    scramble,
    select,
    splat,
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
OUT_LEAST, OUT_SECOND, OUT_SOURCE, LEAST, SECOND, SOURCE, CHECK_VECTORS = range(7)
# The vectors a policy sets lane by lane. γ = CENTRE + SPREAD × scramble(name, KEY, MULTIPLIER).
CENTRE, SPREAD, KEY, MULTIPLIER, CONTROLS = range(5)
NONE = 2**62
FORCED_PRIOR = -1e6
_WINDOW = 512  # faults are sorted by degree within windows, which keeps their checks in cache


class Graph(NamedTuple):
    """The Tanner graph with its faults reordered for the sweep."""

    runs: Array  # (degree, first fault, end) of each run of faults of one degree
    start: Array
    checks: Array  # of each edge
    prior: Array
    name: Array  # see `fault_names`
    position: Array  # where each of the model's faults went
    observables: Array
    opening: Array  # each check's (least, second, source) when every input is a prior

    @staticmethod
    def of(model: Model) -> Graph:
        n = model.num_faults
        earliest = np.append(model.detectors.items, 0)[model.detectors.start[:-1]]
        window = np.argsort(np.argsort(earliest, kind="stable")) // _WINDOW
        order = np.lexsort((earliest, model.degrees, window))
        edges, degrees = model.detectors.take(order), model.degrees[order]
        firsts = np.flatnonzero(np.diff(degrees, prepend=-1))
        prior, name = priors(model)[order], fault_names(n)[order]
        by_check = np.lexsort((prior[edges.owners()], edges.items))
        sources, starts, sizes = edges.owners()[by_check], model.checks.start[:-1], model.checks.lengths()
        opening = np.full((model.num_detectors, 3), np.inf, np.float32)
        for rank in 0, 1:
            opening[sizes > rank, rank] = prior[sources[starts[sizes > rank] + rank]]
        opening[sizes > 0, 2] = name[sources[starts[sizes > 0]]]
        return Graph(
            np.column_stack([degrees[firsts], firsts, np.append(firsts[1:], n)]),
            edges.start,
            edges.items.astype(np.uint32),
            prior,
            name,
            np.argsort(order),
            model.observable_words[order],
            opening,
        )


def priors(model: Model) -> Array:
    return (np.log1p(-model.probability) - np.log(model.probability)).astype(np.float32)


def fault_names(count: int) -> Array:
    """Distinct, finite, random-looking floats: a name tells faults apart, and its bits salt γ."""
    bits = derive(0, np.arange(2 * count + 64)).astype(np.uint32)
    bits = bits[np.sort(np.unique(bits, return_index=True)[1])]
    exponent = bits >> 23 & 0xFF
    return bits[(exponent > 0) & (exponent < 0xFF)][:count].view(np.float32)


class Lanes(NamedTuple):
    """One thread's state. Masks hold a bit per lane."""

    posterior: Array
    check: Array
    control: Array
    spill: Array  # the messages into a fault of high degree,
    spill_checks: Array  # and its checks
    occurred: Array
    edge_sign: Array
    check_sign: Array
    syndrome: Array
    residual: Array  # the syndrome that the present estimate leaves unexplained
    flagged: Array  # the faults that some lane holds to have occurred,
    flagged_in: Array  # and the lanes that do
    job: Array  # of each lane, or -1
    forced: Array  # the fault that each lane holds to have certainly occurred, or NONE

    @staticmethod
    def of(graph: Graph) -> Lanes:
        n, m = len(graph.prior), len(graph.opening)
        return Lanes(
            vectors(n),
            vectors(m * CHECK_VECTORS),
            vectors(CONTROLS),
            vectors(int(graph.runs[:, 0].max()) + 1),
            np.zeros(m + 1, np.uint32),
            np.zeros(n + GROUP, np.uint16),
            np.zeros(len(graph.checks), np.uint16),
            np.zeros(m, np.uint16),
            np.zeros(m, np.uint16),
            np.zeros(m, np.uint16),
            np.zeros(n + 1, np.uint32),
            np.zeros(n + 1, np.uint16),
            np.full(LANES, -1),
            np.full(LANES, NONE, np.uint64),
        )


@inline
def _update_checks(graph: Graph, lanes: Lanes, restart: int, silent: int, scale: float, clip: float) -> None:
    """Turn the gathered minima into messages. The clip also tames checks of degree 1, and overflow."""
    for c in range(len(lanes.syndrome)):
        at = c * CHECK_VECTORS
        sign = lanes.syndrome[c] ^ (lanes.check_sign[c] & ~restart)
        for k in range(2):
            size = select(restart, splat(graph.opening[c, k]), load(lanes.check, at + LEAST + k))
            size = select(silent, splat(0), minimum(size, splat(clip)) * splat(scale))
            store(lanes.check, at + OUT_LEAST + k, negate_where(sign, size))
            store(lanes.check, at + LEAST + k, splat(np.inf))
        store(
            lanes.check,
            at + OUT_SOURCE,
            select(restart, splat(graph.opening[c, 2]), load(lanes.check, at + SOURCE)),
        )
        lanes.check_sign[c] = 0


@helper
def _next_forced(lanes: Lanes, first: int) -> np.uint64:
    """The first fault from this one on that some lane forces, or NONE."""
    found = np.uint64(NONE)
    for lane in range(LANES):
        found = min(found, lanes.forced[lane] if lanes.forced[lane] >= first else found)
    return found


@inline
def _update_faults(
    graph: Graph, lanes: Lanes, run: int, degree: int, incoming: Array, checks: Array, forget: int
) -> None:
    check, zero = lanes.check, splat(0)
    centre, spread = load(lanes.control, CENTRE), load(lanes.control, SPREAD)
    key, multiplier = load(lanes.control, KEY), load(lanes.control, MULTIPLIER)
    edge = np.uint64(graph.start[graph.runs[run, 1]])
    forced = _next_forced(lanes, np.uint64(graph.runs[run, 1]))
    for j in range(np.uint64(graph.runs[run, 1]), np.uint64(graph.runs[run, 2])):
        name, prior = splat(graph.name[j]), splat(graph.prior[j])
        gamma = centre + spread * scramble(name, key, multiplier)
        posterior = select(forget, prior, prior + gamma * (load(lanes.posterior, j) - prior))
        if j == forced:
            for lane in range(LANES):
                posterior = select((lanes.forced[lane] == j) << lane, splat(FORCED_PRIOR), posterior)
            forced = _next_forced(lanes, j + np.uint64(1))
        for k in range(degree):
            e = edge + np.uint64(k)
            checks[k] = graph.checks[e]
            at = np.int64(checks[k]) * CHECK_VECTORS
            own = equal(load(check, at + OUT_SOURCE), name)
            message = select(own, load(check, at + OUT_SECOND), load(check, at + OUT_LEAST))
            message = negate_where(lanes.edge_sign[e], message)
            store(incoming, k, message)
            posterior = posterior + message
        store(lanes.posterior, j, posterior)
        lanes.occurred[j] = at_most(posterior, zero)
        for k in range(degree):
            at = np.int64(checks[k]) * CHECK_VECTORS
            message = posterior - load(incoming, k)
            size, least, sign = magnitude(message), load(check, at + LEAST), less(message, zero)
            store(check, at + SECOND, minimum(maximum(size, least), load(check, at + SECOND)))
            store(check, at + SOURCE, select(less(size, least), name, load(check, at + SOURCE)))
            store(check, at + LEAST, minimum(least, size))
            lanes.edge_sign[edge + np.uint64(k)] = sign
            lanes.check_sign[checks[k]] ^= sign
        edge += np.uint64(degree)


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
    graph: Graph, lanes: Lanes, restart: int, forget: int, silent: int, scale: float, clip: float
) -> tuple[int, int]:
    """Run one iteration; return what `check_parity` does.

    Lanes in `restart` begin from messages equal to the priors, those in `forget` from posteriors
    equal to the priors too. Those in `silent` hear nothing from the checks, and only send their biases.
    """
    _update_checks(graph, lanes, restart, silent, scale, clip)
    if restart:
        kept = np.uint16(~restart)
        for e in range(len(lanes.edge_sign)):
            lanes.edge_sign[e] &= kept
    messages, checks = vector_registers(), index_registers()
    for run in range(len(graph.runs)):
        # A constant degree lets the compiler unroll the loops over edges.
        degree = graph.runs[run, 0]
        if degree == 2:
            _update_faults(graph, lanes, run, np.int64(2), messages, checks, forget)
        elif degree == 3:
            _update_faults(graph, lanes, run, np.int64(3), messages, checks, forget)
        elif degree == 4:
            _update_faults(graph, lanes, run, np.int64(4), messages, checks, forget)
        elif degree == 5:
            _update_faults(graph, lanes, run, np.int64(5), messages, checks, forget)
        elif degree == 6:
            _update_faults(graph, lanes, run, np.int64(6), messages, checks, forget)
        else:
            _update_faults(graph, lanes, run, degree, lanes.spill, lanes.spill_checks, forget)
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
