"""Ensemble layered min-sum (Pacenti, Raveendran, Vasić, arXiv:2608.11516).

Each *constituent* of the ensemble is a layered min-sum decoder with a random order of the layers in each
iteration. Lanes must visit the layers in the same order. So the seed fixes a long cycle of random orders,
each constituent starts at a random place in it, and it joins a lane when the cycle comes round to that place.

The paper damps every message of a fault each time one of its checks sends it a message μ. That is linear, so
it is done lazily, with β = 1 − α: the message to a check is (posterior + gap) − (μ + βᵏ·lag). Here gap and
lag are how far the damped posterior and the damped μ trail the true ones, and k counts the fault's updates
since that check last sent.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts import columns
from demts.decoders.spec import DecoderSpec
from demts.hashing import below, derive
from demts.jit import inline, kernel
from demts.lanes.arithmetic import numbers_of
from demts.lanes.graph import Graph
from demts.lanes.jobs import Decoded, Jobs, Watch
from demts.lanes.simd import (
    Vector,
    at_most,
    equal,
    lane_count,
    less,
    load,
    magnitude,
    maximum,
    minimum,
    negate_where,
    select,
    splat,
    store,
    take_ticket,
    vectors,
)
from demts.lanes.slots import (
    FREE,
    Finished,
    Outbox,
    Slots,
    accept,
    admit,
    count_held,
    estimate_of,
    has_room,
    in_ticket_order,
    predict,
    release,
)
from demts.lanes.sweep import Lanes, check_parity, first_lane
from demts.model.model import Model
from demts.sparse import Array, Ragged

# The cycle has this many orders. `max_iter` can be no larger, so a constituent never passes a place twice. It
# is a power of two, which `starting_places` relies on.
PERIOD = 1024
LANES = lane_count(np.float32)  # ELMS runs only in float32.
# These are float32 because `splat` takes a vector's type from its number. `_flush` zeroes gaps below `_TINY`.
_ZERO, _ONE, _INFINITY, _TINY = map(np.float32, (0, 1, np.inf, 1e-20))
_HEAVY = 2**40  # A constituent that did not converge has this weight, which is above that of any answer.
# About this many constituents at most are decoded at a time. That bounds the memory, as each holds a copy of
# its syndrome.
_CONSTITUENTS = 1 << 19
_STRETCH = 1 << 12  # The kernel returns after this many iterations, so that an interrupt is heard.


def layers_of(model: Model) -> Ragged:
    """Give a row of checks for each layer, by greedy colouring. No two checks in a layer share a fault."""
    layer = np.full(model.num_detectors, -1)
    for check in range(model.num_detectors):
        taken = set(layer[model.detectors.take(model.checks.row(check)).items].tolist())
        layer[check] = next(k for k in range(len(taken) + 1) if k not in taken)
    return Ragged.from_pairs(layer, np.arange(len(layer)), 0)


def layer_orders(layers: int, seed: int) -> Array:
    """Give the seed's cycle of random orders, as an array [PERIOD, layers] whose rows are permutations."""
    return np.argsort(derive(seed, np.arange(PERIOD * layers)).reshape(PERIOD, layers), axis=1)


def starting_places(keys: Array, constituent: Array | int) -> Array:
    """Give the place in the cycle at which this constituent of each key's decode starts.

    The key chooses a first place and a stride. The stride is odd, so a decode's constituents all start at
    different places.
    """
    return (below(derive(keys, 0), PERIOD) + constituent * (below(derive(keys, 1), PERIOD) | 1)) % PERIOD


class Schedule(NamedTuple):
    """The layers, their orders and the settings, which all threads share."""

    faults: Ragged  # Each row lists a check's faults, in the graph's numbering.
    layers: Ragged  # Each row lists a layer's checks.
    orders: Array  # [place in the cycle, step]: the layer to update
    degree: Array  # [fault]
    decay: Array  # Entry k is βᵏ.
    max_iter: int
    scale: np.float32
    clip: np.float32


class Messages(NamedTuple):
    """One thread's state of message passing. Edges are numbered as in `Schedule.faults`."""

    fault: Array  # Each fault has two vectors: its posterior and its gap.
    lag: Array  # [edge, lane]
    sent_sign: Array  # Each edge has a mask of the lanes in which its last μ was negative.
    # Each check has three vectors: its least and second least magnitudes, and which of its edges was sent the
    # second.
    check: Array
    updates: Array  # This counts each fault's updates so far in this iteration.
    spoke_at: Array  # Each edge has the value of that count when its check last sent on it.
    damped: Array  # This is scratch for one check: the damped μ of each of its edges.
    sent: Array  # This is scratch for the last μ of each of those edges.
    heard_sign: Array  # This is scratch for the signs of that check's incoming messages.
    place: Array  # Its one element is the lanes' place in the cycle of orders.


class Elms:
    """Ensemble layered min-sum, set up for one model and seed."""

    def __init__(self, spec: DecoderSpec) -> None:
        model = self.model = spec.model
        self.settings = spec.decoder.settings
        self.graph = Graph.of(model, numbers_of(model, self.settings))
        layers, degrees = layers_of(model), np.diff(self.graph.start)
        self.schedule = Schedule(
            faults=Ragged(model.checks.start, self.graph.position[model.checks.items].astype(np.uint32)),
            layers=layers,
            orders=layer_orders(layers.size, spec.seed),
            degree=degrees.astype(np.int32),
            decay=((1 - self.settings["alpha"]) ** np.arange(2 * degrees.max() + 2)).astype(np.float32),
            max_iter=self.settings["max_iter"],
            scale=self.graph.scale,
            clip=self.graph.clip,
        )
        # Such small powers are lost in rounding, and would lead to subnormal numbers, which are slow.
        self.schedule.decay[self.schedule.decay < 1e-12] = 0

    def decode(self, jobs: Jobs, watch: Watch | None = None) -> Decoded:
        """Decode the jobs, and give for each the lightest answer of its constituents.

        The constituents run side by side, so there is no break at which a cap could end a decode.
        """
        pieces = 1 + len(jobs.keys) * self.settings["ensemble"] // _CONSTITUENTS
        parts = np.array_split(np.arange(len(jobs.keys)), pieces)
        return columns.join(self._ensembles(columns.take(jobs, rows), watch) for rows in parts)

    def _ensembles(self, jobs: Jobs, watch: Watch | None) -> Decoded:
        count, ensemble, enough = len(jobs.keys), self.settings["ensemble"], self.settings["stop_weight"]
        out = Decoded.blank(count, self.model)
        best = np.full(count, _HEAVY + 1)
        iterations = np.zeros(count, np.int64)
        # With a `stop_weight`, the constituents run in waves, and a job with a light enough answer skips the
        # later ones. Waves only save work: the result is that of running the constituents one by one.
        cuts = np.arange(1, ensemble) if watch else [1, 3] if enough else []
        for wave in np.split(np.arange(ensemble), cuts):
            open_jobs = np.flatnonzero(best > enough)
            owner = np.tile(open_jobs, len(wave))
            places = starting_places(jobs.keys[owner], np.repeat(wave, len(open_jobs)))
            results, weights = self._constituents(columns.take(jobs, owner), places, watch)
            for k in range(len(wave)):
                rows = k * len(open_jobs) + np.flatnonzero(best[open_jobs] > enough)
                iterations[owner[rows]] += results.iterations[rows]
                rows = rows[weights[rows] < best[owner[rows]]]
                best[owner[rows]] = weights[rows]
                out = columns.put(out, owner[rows], columns.take(results, rows))
        return out._replace(iterations=iterations)

    def _constituents(self, jobs: Jobs, places: Array, watch: Watch | None) -> tuple[Decoded, Array]:
        """Run a constituent on each job, from its place in the cycle. Give the results and weights."""
        weights = np.full(len(places), _HEAVY)
        if not len(places):
            return Decoded.blank(0, self.model), weights
        waiting = Ragged.from_pairs(places, np.arange(len(places)), PERIOD)
        n, edges, faults = len(self.graph.prior), len(self.graph.checks), self.schedule.faults
        widest = int(faults.lengths().max(initial=1))
        messages = Messages(
            fault=vectors(2 * n),
            lag=vectors(edges),
            sent_sign=np.zeros(edges, np.uint16),
            check=vectors(3 * faults.size),
            updates=np.zeros(n, np.uint32),
            spoke_at=np.zeros(edges, np.uint32),
            damped=vectors(widest),
            sent=vectors(widest),
            heard_sign=np.zeros(widest, np.uint16),
            place=np.zeros(1, np.int64),
        )
        lanes, slots = Lanes.of(self.graph), Slots.of(self.graph)
        outbox, cursors = Outbox.of(slots), waiting.start[:-1].copy()
        state = self.graph, self.schedule, lanes, messages, slots, jobs, waiting, cursors, outbox, weights
        parts: list[Finished] = []
        while not _decode(*state, 1 if watch else _STRETCH):
            parts.append(outbox.emptied())
            if watch:
                watch(first_lane(self.graph, lanes, messages.fault[::2], slots.iterations[0] == 1))
        return in_ticket_order([*parts, outbox.emptied()]), weights


build = Elms


@inline
def _update_check(schedule: Schedule, lanes: Lanes, messages: Messages, c: int, fresh: int) -> None:
    """Update check c's messages and its faults' posteriors. Lanes in `fresh` have no messages yet."""
    first, end = np.uint64(schedule.faults.start[c]), np.uint64(schedule.faults.start[c + 1])
    zero, one, beta = splat(_ZERO), splat(_ONE), splat(schedule.decay[1])
    least = select(fresh, zero, load(messages.check, 3 * c))
    second = select(fresh, zero, load(messages.check, 3 * c + 1))
    source = load(messages.check, 3 * c + 2)
    new_least, new_second, new_source = splat(_INFINITY), splat(_INFINITY), zero
    parity, slot = np.int64(lanes.syndrome[c]), zero
    for e in range(first, end):
        j, k = schedule.faults.items[e], e - first
        since = messages.updates[j] + np.uint32(schedule.degree[j] - 1) - messages.spoke_at[e]
        sent = negate_where(messages.sent_sign[e], select(equal(source, slot), second, least))
        damped = sent + splat(schedule.decay[since]) * select(fresh, zero, load(messages.lag, e))
        heard = load(messages.fault, 2 * j) + load(messages.fault, 2 * j + 1) - damped
        size, sign = magnitude(heard), less(heard, zero)
        new_source = select(less(size, new_least), slot, new_source)
        new_second, new_least = minimum(maximum(size, new_least), new_second), minimum(size, new_least)
        store(messages.sent, k, sent)
        store(messages.damped, k, damped)
        messages.heard_sign[k] = sign
        parity ^= sign
        slot = slot + one
    least = minimum(new_least, splat(schedule.clip)) * splat(schedule.scale)
    second = minimum(new_second, splat(schedule.clip)) * splat(schedule.scale)
    store(messages.check, 3 * c, least)
    store(messages.check, 3 * c + 1, second)
    store(messages.check, 3 * c + 2, new_source)
    slot = zero
    for e in range(first, end):
        j, k = schedule.faults.items[e], e - first
        sign = messages.sent_sign[e] = parity ^ messages.heard_sign[k]
        message = negate_where(sign, select(equal(new_source, slot), second, least))
        change = message - load(messages.sent, k)
        posterior = load(messages.fault, 2 * j) + change
        store(messages.fault, 2 * j, posterior)
        store(messages.fault, 2 * j + 1, _flush(beta * (load(messages.fault, 2 * j + 1) - change)))
        store(messages.lag, e, beta * (load(messages.damped, k) - message))
        messages.spoke_at[e] = messages.updates[j]
        messages.updates[j] += 1
        slot = slot + one


@inline
def _flush(gap: Vector) -> Vector:
    """Set a tiny gap to zero. A gap that only decays would become subnormal, which is slow."""
    return select(less(magnitude(gap), splat(_TINY)), splat(_ZERO), gap)


@inline
def _iterate(
    graph: Graph, schedule: Schedule, lanes: Lanes, messages: Messages, place: int, fresh: int
) -> None:
    """Update every layer, in the order at this place of the cycle. Lanes in `fresh` start from priors."""
    for j in range(len(graph.prior) if fresh else 0):
        store(messages.fault, 2 * j, select(fresh, splat(graph.prior[j]), load(messages.fault, 2 * j)))
        store(messages.fault, 2 * j + 1, select(fresh, splat(_ZERO), load(messages.fault, 2 * j + 1)))
    for step in range(schedule.orders.shape[1]):
        layer = schedule.orders[place, step]
        for at in range(schedule.layers.start[layer], schedule.layers.start[layer + 1]):
            _update_check(schedule, lanes, messages, schedule.layers.items[at], fresh)
    for j in range(len(graph.prior)):
        lanes.occurred[j] = at_most(load(messages.fault, 2 * j), splat(_ZERO))
        messages.updates[j] = 0


@kernel
def _decode(
    graph: Graph,
    schedule: Schedule,
    lanes: Lanes,
    messages: Messages,
    slots: Slots,
    jobs: Jobs,
    waiting: Ragged,
    cursors: Array,
    outbox: Outbox,
    weights: Array,
    most: int,
) -> bool:
    """Decode the waiting constituents, and give True when all are done.

    It gives False after `most` iterations, or if the outbox must be emptied. Row i of `waiting` lists the
    jobs that start at place i of the cycle. The weight of each job's answer is written to `weights`.
    """
    quiet = 0
    while quiet <= PERIOD:
        if not most or not has_room(outbox, slots):
            return False
        place = messages.place[0]
        messages.place[0] = (place + 1) % PERIOD
        fresh = busy = 0
        for lane in range(LANES):
            if slots.ticket[lane] == FREE:
                fresh |= 1 << lane
                turn = take_ticket(cursors, place)
                if turn < waiting.start[place + 1]:
                    job = np.int64(waiting.items[turn])
                    admit(lanes.syndrome, slots, lane, jobs, job, job)
            busy += slots.ticket[lane] != FREE
        quiet = 0 if busy else quiet + 1
        if not busy:
            continue
        most -= 1
        _iterate(graph, schedule, lanes, messages, place, fresh)
        unsatisfied, flagged = check_parity(graph, lanes)
        estimate = estimate_of(lanes, flagged)
        for lane in range(LANES):
            job, solved = slots.ticket[lane], not unsatisfied >> lane & 1
            if job == FREE:
                continue
            slots.iterations[lane] += 1
            if solved:
                weights[job] = 0
                for i in range(flagged):
                    weights[job] += estimate.masks[i] >> lane & 1
                accept(graph, estimate, slots, lane)
                release(graph, lanes, slots, lane, outbox)
                continue
            count_held(graph, estimate, slots, lane)
            if slots.iterations[lane] == schedule.max_iter:
                predict(graph, estimate, slots, lane)
                release(graph, lanes, slots, lane, outbox)
    return True
