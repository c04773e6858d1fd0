"""Relay-BP (Müller et al., arXiv:2506.01779)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from demts.decoders.spec import DecoderSpec
from demts.jit import helper, kernel
from demts.lanes.arithmetic import fault_costs, memory_range, numbers_of
from demts.lanes.graph import Graph
from demts.lanes.hints import Hints, LanePriors, take_hints
from demts.lanes.jobs import CONVERGED, NOT_CONVERGED, UNFINISHED, Decoded, Jobs, Workers
from demts.lanes.queue import is_past_limit, next_job, predict, show
from demts.lanes.sweep import Lanes, set_memory, sweep
from demts.model.model import Model
from demts.registry.kind import (
    ARITHMETIC,
    CLIP,
    GAMMA0,
    GAMMA_RANGE,
    SCALE,
    Kind,
    Parameter,
    Settings,
    gamma_complaint,
)
from demts.sparse import Array

KIND = Kind(
    "Relay-BP: min-sum with memory, in legs with random memory strengths",
    {
        "gamma0": GAMMA0,
        "pre_iter": Parameter(80, "iterations of the first leg", 1),
        "num_sets": Parameter(300, "further legs"),
        "set_max_iter": Parameter(60, "iterations of each further leg", 1),
        **GAMMA_RANGE,
        "stop_nconv": Parameter(1, "solutions to find; the likeliest wins", 1),
        "scale": SCALE,
        "clip": CLIP,
        **ARITHMETIC,
    },
    struggle=lambda s: s["pre_iter"] + (s["stop_nconv"] - 1) * s["set_max_iter"],
    patience=lambda s: 12 * (s["pre_iter"] + (s["stop_nconv"] - 1) * s["set_max_iter"]),
    complaint=gamma_complaint,
    randomised=True,
)


class Policy(NamedTuple):
    pre_iter: int
    num_sets: int
    set_max_iter: int
    stop_nconv: int
    first_memory: tuple[Any, Any]
    later_memory: tuple[Any, Any]


class Legs(NamedTuple):
    """Where each lane is in its decode."""

    leg: Array
    iterations_left: Array
    solutions: Array
    best_cost: Array


class Relay:
    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.graph = model, Graph.of(model, numbers_of(model, settings))
        self.cost = fault_costs(model)
        self.policy = Policy(
            **{key: settings[key] for key in ("pre_iter", "num_sets", "set_max_iter", "stop_nconv")},
            first_memory=memory_range(settings["gamma0"], settings["gamma0"], self.graph.prior.dtype),
            later_memory=memory_range(settings["gamma_min"], settings["gamma_max"], self.graph.prior.dtype),
        )

    def decode(self, jobs: Jobs, screen: bool, workers: Workers, hints: Hints | None = None) -> Decoded:
        out = Decoded.blank(jobs, self.model)

        def work(cursor: Array) -> None:
            lanes = Lanes.of(self.graph)
            leg, left, solutions = np.zeros((3, len(lanes.job)), np.int64)
            legs = Legs(leg=leg, iterations_left=left, solutions=solutions, best_cost=np.zeros(len(leg)))
            priors = hints and LanePriors.of(self.graph, self.cost, hints)
            _decode(self.graph, lanes, priors, legs, self.policy, jobs, out, cursor, screen)

        workers.drain(work, np.array([0, len(jobs.keys)]))
        return out


def build(spec: DecoderSpec) -> Relay:
    return Relay(spec.model, spec.decoder.settings)


@helper
def _begin_leg(lanes: Lanes, legs: Legs, policy: Policy, lane: int, leg: int, key: int) -> None:
    legs.leg[lane] = leg
    legs.iterations_left[lane] = policy.set_max_iter if leg else policy.pre_iter
    set_memory(lanes, lane, policy.later_memory if leg else policy.first_memory, key, leg)


@helper
def _cost(graph: Graph, lanes: Lanes, priors: LanePriors | None, flagged: int, lane: int) -> float:
    """Minus the log-likelihood of a lane's estimate, up to a constant."""
    cost = 0.0
    for i in range(flagged):
        if lanes.flagged_in[i] >> lane & 1:
            j = lanes.flagged[i]
            cost += graph.prior[j] if priors is None else priors.prior[j, lane]
    return cost


@kernel
def _decode(
    graph: Graph,
    lanes: Lanes,
    priors: LanePriors | None,
    legs: Legs,
    policy: Policy,
    jobs: Jobs,
    out: Decoded,
    cursor: Array,
    screen: bool,
) -> None:
    every = np.int64((1 << len(lanes.job)) - 1)
    free, idle, restart = every, np.int64(0), np.int64(0)
    while True:
        for lane in range(len(lanes.job)):
            if free >> lane & 1:
                if next_job(lanes, lane, jobs, cursor):
                    legs.solutions[lane], legs.best_cost[lane] = 0, np.inf
                    _begin_leg(lanes, legs, policy, lane, np.int64(0), jobs.keys[lanes.job[lane]])
                else:
                    idle |= 1 << lane
                take_hints(graph, priors, lane, lanes.job[lane])
        if idle == every:
            return
        fresh = free | idle
        unmet, flagged = sweep(graph, lanes, restart | fresh, fresh, np.int64(0), None, priors)
        free = restart = np.int64(0)
        for lane in range(len(lanes.job)):
            job, solved = lanes.job[lane], not unmet >> lane & 1
            if job < 0:
                continue
            out.iterations[job] += 1
            legs.iterations_left[lane] -= 1
            if jobs.show and not legs.solutions[lane]:
                show(graph, lanes.flagged, lanes.flagged_in, flagged, lane, out, job, False)
            if not solved and legs.iterations_left[lane]:
                continue
            cost = _cost(graph, lanes, priors, flagged, lane) if solved else np.inf
            if cost < legs.best_cost[lane]:
                show(graph, lanes.flagged, lanes.flagged_in, flagged, lane, out, job, True)
            if cost < legs.best_cost[lane] or legs.leg[lane] == 0:
                legs.best_cost[lane] = cost
                predict(graph, lanes.flagged, lanes.flagged_in, flagged, lane, out, job)
            legs.solutions[lane] += solved
            if legs.solutions[lane] >= policy.stop_nconv or legs.leg[lane] == policy.num_sets:
                out.status[job] = CONVERGED if legs.solutions[lane] else NOT_CONVERGED
                free |= 1 << lane
            elif (screen and not legs.solutions[lane]) or is_past_limit(jobs, job, out.iterations[job]):
                out.status[job] = UNFINISHED
                free |= 1 << lane
            else:
                _begin_leg(lanes, legs, policy, lane, legs.leg[lane] + 1, jobs.keys[job])
                restart |= 1 << lane
