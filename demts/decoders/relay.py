"""Relay-BP (Müller et al., arXiv:2506.01779), and plain min-sum as its one leg without memory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.decoders.batch import CONVERGED, NOT_CONVERGED, UNFINISHED, Crew, Decoded, Jobs
from demts.decoders.flooding import (
    CENTRE,
    KEY,
    MULTIPLIER,
    SPREAD,
    Graph,
    Lanes,
    next_job,
    predict,
    show,
    sweep,
)
from demts.decoders.settings import Decoder
from demts.decoders.simd import ALL, LANES
from demts.hashing import mix
from demts.jit import helper, kernel
from demts.model.model import Model
from demts.sparse import Array


class Policy(NamedTuple):
    pre_iter: int
    scale: float
    clip: float
    gamma0: float = 0.0
    num_sets: int = 0
    set_max_iter: int = 1
    gamma_min: float = 0.0
    gamma_max: float = 0.0
    stop_nconv: int = 1


class Legs(NamedTuple):
    """Where each lane is in its decode."""

    leg: Array
    iterations_left: Array
    solutions: Array
    best_cost: Array
    control_bits: Array  # the lanes' controls, seen as integers


class Relay:
    def __init__(self, model: Model, decoder: Decoder, seed: int) -> None:
        values = dict(decoder.settings)
        if decoder.name == "minsum":
            values["pre_iter"] = values.pop("max_iter")
        self.model, self.graph, self.policy = model, Graph.of(model), Policy(**values)

    def decode(self, jobs: Jobs, screen: bool, crew: Crew) -> Decoded:
        out = Decoded.blank(jobs, self.model)

        def work(cursor: Array) -> None:
            lanes = Lanes.of(self.graph)
            leg, left, solutions = np.zeros((3, LANES), np.int64)
            legs = Legs(leg, left, solutions, np.zeros(LANES), lanes.control.view(np.uint32))
            _decode(self.graph, lanes, legs, self.policy, jobs, out, cursor, screen)

        crew.drain(work, np.array([0, len(jobs.keys)]))
        return out


@helper
def _begin_leg(lanes: Lanes, legs: Legs, policy: Policy, lane: int, leg: int, key: int) -> None:
    legs.leg[lane] = leg
    legs.iterations_left[lane] = policy.set_max_iter if leg else policy.pre_iter
    lanes.control[CENTRE, lane] = (policy.gamma_min + policy.gamma_max) / 2 if leg else policy.gamma0
    lanes.control[SPREAD, lane] = (policy.gamma_max - policy.gamma_min) / 2.0**32 if leg else 0.0
    draw = mix(mix(0, key), leg)
    legs.control_bits[KEY, lane] = draw >> 32
    legs.control_bits[MULTIPLIER, lane] = draw | 1


@helper
def _cost(graph: Graph, lanes: Lanes, flagged: int, lane: int) -> float:
    """Minus the log-likelihood of a lane's estimate, up to a constant."""
    cost = 0.0
    for i in range(flagged):
        if lanes.flagged_in[i] >> lane & 1:
            cost += graph.prior[lanes.flagged[i]]
    return cost


@kernel
def _decode(
    graph: Graph,
    lanes: Lanes,
    legs: Legs,
    policy: Policy,
    jobs: Jobs,
    out: Decoded,
    cursor: Array,
    screen: bool,
) -> None:
    free, idle, restart = np.int64(ALL), np.int64(0), np.int64(0)
    while True:
        for lane in range(LANES):
            if free >> lane & 1:
                if next_job(lanes, lane, jobs, cursor):
                    legs.solutions[lane], legs.best_cost[lane] = 0, np.inf
                    _begin_leg(lanes, legs, policy, lane, np.int64(0), jobs.keys[lanes.job[lane]])
                else:
                    idle |= 1 << lane
        if idle == ALL:
            return
        fresh = free | idle
        unmet, flagged = sweep(
            graph, lanes, restart | fresh, fresh, np.int64(0), policy.scale, policy.clip, None
        )
        free = restart = np.int64(0)
        for lane in range(LANES):
            job, solved = lanes.job[lane], not unmet >> lane & 1
            if job < 0:
                continue
            out.iterations[job] += 1
            legs.iterations_left[lane] -= 1
            if jobs.show and not legs.solutions[lane]:
                show(graph, lanes.flagged, lanes.flagged_in, flagged, lane, out, job, False)
            if not solved and legs.iterations_left[lane]:
                continue
            cost = _cost(graph, lanes, flagged, lane) if solved else np.inf
            if cost < legs.best_cost[lane]:
                show(graph, lanes.flagged, lanes.flagged_in, flagged, lane, out, job, True)
            if cost < legs.best_cost[lane] or legs.leg[lane] == 0:
                legs.best_cost[lane] = cost
                predict(graph, lanes.flagged, lanes.flagged_in, flagged, lane, out, job)
            legs.solutions[lane] += solved
            if legs.solutions[lane] >= policy.stop_nconv or legs.leg[lane] == policy.num_sets:
                out.status[job] = CONVERGED if legs.solutions[lane] else NOT_CONVERGED
                free |= 1 << lane
            elif (screen and not legs.solutions[lane]) or 0 < jobs.limit <= out.iterations[job]:
                out.status[job] = UNFINISHED
                free |= 1 << lane
            else:
                _begin_leg(lanes, legs, policy, lane, legs.leg[lane] + 1, jobs.keys[job])
                restart |= 1 << lane
