"""Relay-BP (Müller et al., arXiv:2506.01779).

This is min-sum with memory, run in legs. Each leg after the first draws new memory strengths, resets the
messages and keeps the posteriors. The likeliest of the first `stop_nconv` solutions is the answer.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.decoders.spec import DecoderSpec
from demts.jit import helper, inline
from demts.lanes.arithmetic import MemoryRange, memory_range, numbers_of
from demts.lanes.graph import Graph
from demts.lanes.hints import LanePriors
from demts.lanes.jobs import CONVERGED
from demts.lanes.loop import DONE, GO_ON, NEW_LEG, ForCard, OnLanes, lane_loop
from demts.lanes.slots import Estimate, Slots, accept, count_held, hits_cap, predict
from demts.lanes.sweep import Lanes, set_memory
from demts.model.model import Model
from demts.registry.kind import Settings
from demts.sparse import Array


class Policy(NamedTuple):
    """Relay's settings, in a form that a kernel can read. `registry/ours.py` says what each means."""

    pre_iter: int
    num_sets: int
    set_max_iter: int
    stop_nconv: int
    first_memory: MemoryRange  # This is for the first leg.
    later_memory: MemoryRange  # This is for all later legs.


class Legs(NamedTuple):
    """One thread's state, which says where each lane is in its decode. Each array has an entry per lane."""

    policy: Policy
    leg: Array
    iterations_left: Array  # This counts down within the present leg.
    solutions: Array
    best_cost: Array


class Relay(OnLanes):
    """Relay-BP, set up for one model."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.graph = Graph.of(model, numbers_of(model, settings))
        self.loop = _LOOP
        self.policy = Policy(
            **{key: settings[key] for key in ("pre_iter", "num_sets", "set_max_iter", "stop_nconv")},
            first_memory=memory_range(settings["gamma0"], settings["gamma0"], self.graph.prior.dtype),
            later_memory=memory_range(settings["gamma_min"], settings["gamma_max"], self.graph.prior.dtype),
        )

    def own_state(self, slots: Slots) -> Legs:
        """Make one thread's state, with an entry for each of the slots."""
        leg, left, solutions = np.zeros((3, len(slots.ticket)), np.int64)
        return Legs(self.policy, leg, left, solutions, best_cost=np.zeros(len(leg)))

    def on_card(self) -> ForCard:
        """Give what the card needs."""
        return ForCard("relay", self.policy, {})


def build(spec: DecoderSpec) -> Relay:
    """Give Relay for the spec's model and settings."""
    return Relay(spec.model, spec.decoder.settings)


@helper
def _begin_leg(legs: Legs, lanes: Lanes, lane: int, leg: int, key: int) -> None:
    policy = legs.policy
    legs.leg[lane] = leg
    legs.iterations_left[lane] = policy.set_max_iter if leg else policy.pre_iter
    set_memory(lanes, lane, policy.later_memory if leg else policy.first_memory, key, leg)


@helper
def _cost(graph: Graph, priors: LanePriors | None, estimate: Estimate, lane: int) -> float:
    """Give minus the log-likelihood of a lane's estimate, up to a constant."""
    cost = 0.0
    for i in range(estimate.size):
        if estimate.masks[i] >> lane & 1:
            j = estimate.faults[i]
            cost += graph.prior[j] if priors is None else priors.prior[j, lane]
    return cost


@inline
def _begin(legs: Legs, lanes: Lanes, slots: Slots, lane: int) -> None:
    legs.solutions[lane] = 0
    legs.best_cost[lane] = np.inf
    _begin_leg(legs, lanes, lane, np.int64(0), slots.key[lane])


@inline
def _judge(
    legs: Legs,
    graph: Graph,
    lanes: Lanes,
    priors: LanePriors | None,
    slots: Slots,
    lane: int,
    estimate: Estimate,
    solved: bool,
) -> int:
    """Record a lane's iteration, and give its next step.

    A leg ends at a solution, or when its iterations are used up. If no leg finds a solution, the prediction
    is that of the first leg's last estimate.
    """
    legs.iterations_left[lane] -= 1
    if slots.status[lane] != CONVERGED:
        count_held(graph, estimate, slots, lane)
    if not solved and legs.iterations_left[lane]:
        return GO_ON
    if solved:
        legs.solutions[lane] += 1
        cost = _cost(graph, priors, estimate, lane)
        if cost < legs.best_cost[lane]:
            legs.best_cost[lane] = cost
            accept(graph, estimate, slots, lane)
    elif legs.leg[lane] == 0:
        predict(graph, estimate, slots, lane)
    is_over = legs.solutions[lane] >= legs.policy.stop_nconv or legs.leg[lane] == legs.policy.num_sets
    if is_over or hits_cap(slots, lane):
        return DONE
    _begin_leg(legs, lanes, lane, legs.leg[lane] + 1, slots.key[lane])
    return NEW_LEG


_LOOP = lane_loop(_begin, _judge)
