"""ImpulseBP, reconstructed from the summary of Bhatnagar et al., arXiv:2606.18240.

If min-sum fails, rank the faults by |posterior|, least first. Branch k decodes afresh with the
fault of rank k forced to have occurred. If that fails too, the branch keeps its estimate and
decodes what is left of the syndrome with rank k + branches forced, and so on. The lightest
answer wins, and of equals the first.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.decoders.spec import DecoderSpec
from demts.jit import helper, inline
from demts.lanes.arithmetic import numbers_of
from demts.lanes.graph import Graph
from demts.lanes.hints import LanePriors
from demts.lanes.loop import DONE, GO_ON, PRIME, OnLanes, lane_loop
from demts.lanes.simd import GROUP, mask_type
from demts.lanes.slots import Estimate, Slots, accept, clear_lane, count_held, hits_cap, predict
from demts.lanes.sweep import Lanes
from demts.sparse import Array


class Policy(NamedTuple):
    """ImpulseBP's settings, in a form that a kernel can read. `registry/ours.py` says what each means."""

    branches: int
    residuals: int
    max_iter: int
    stop_weight: int


class Branches(NamedTuple):
    """One thread's state, which says where each lane is in its decode. Faults have the graph's numbering."""

    policy: Policy
    branch: Array  # It is -1 during the opening min-sum.
    attempt: Array  # This counts the residual syndromes that the branch has started on.
    iterations_left: Array
    best_weight: Array
    ranked: Array  # [lane, rank]: the faults to force
    reliability: Array  # This is scratch for `_rank`: the |posterior| at each rank.
    estimate: Array  # Each fault has a mask, which is the XOR of the estimates of the branch's attempts.
    forced: Array  # Each fault has a mask of the lanes that force it to have occurred.
    syndrome: Array  # Each check has a mask of the job's own syndrome, from which every branch starts.
    every_fault: Array  # This is 0, 1, 2, …, with which `estimate` can be passed as an `Estimate`.


class Impulse(OnLanes):
    """Our reconstruction of ImpulseBP, set up for one model."""

    def __init__(self, spec: DecoderSpec) -> None:
        model, settings = spec.model, spec.decoder.settings
        self.graph = Graph.of(model, numbers_of(model, settings))
        self.loop = _LOOP
        self.policy = Policy(**{key: settings[key] for key in Policy._fields})

    def own_state(self, slots: Slots) -> Branches:
        """Make one thread's state, with an entry for each of the slots."""
        faults, mask = len(self.graph.prior), mask_type(self.graph.prior.dtype)
        ranks = min(faults, self.policy.branches * (self.policy.residuals + 1))
        return Branches(
            policy=self.policy,
            branch=np.zeros_like(slots.ticket),
            attempt=np.zeros_like(slots.ticket),
            iterations_left=np.zeros_like(slots.ticket),
            best_weight=np.zeros_like(slots.ticket),
            ranked=np.zeros((len(slots.ticket), ranks), np.int64),
            reliability=np.zeros(ranks, np.float32),
            estimate=np.zeros(faults + GROUP, mask)[:faults],
            forced=np.zeros(faults, mask),
            syndrome=np.zeros(len(self.graph.opening), mask),
            every_fault=np.arange(faults, dtype=np.uint32),
        )

    def held_over(self, own: Branches) -> Array:
        """Give the estimates of the branch's earlier attempts, whose residual syndrome is being decoded."""
        return own.estimate


build = Impulse


@helper
def _rank(graph: Graph, lanes: Lanes, state: Branches, lane: int) -> None:
    """List the lane's faults of least |posterior| in `state.ranked`. Ties go to the earlier column."""
    size = len(state.reliability)
    for column in range(len(graph.position)):
        reliability, k = abs(np.float32(lanes.posterior[graph.position[column], lane])), min(column, size)
        while k > 0 and state.reliability[k - 1] > reliability:
            if k < size:
                state.reliability[k], state.ranked[lane, k] = (
                    state.reliability[k - 1],
                    state.ranked[lane, k - 1],
                )
            k -= 1
        if k < size:
            state.reliability[k], state.ranked[lane, k] = reliability, graph.position[column]


@helper
def _copy_lane(source: Array, target: Array, lane: int) -> None:
    bit = 1 << lane
    for c in range(len(target)):
        target[c] = target[c] & ~bit | source[c] & bit


@helper
def _advance(graph: Graph, lanes: Lanes, state: Branches, slots: Slots, lane: int, solved: bool) -> bool:
    """End a branch's attempt and set up the next one. Give False if the decode is over."""
    policy, faults = state.policy, len(graph.prior)
    weight = 0
    for j in range(faults):
        state.estimate[j] ^= lanes.occurred[j] & 1 << lane
        weight += state.estimate[j] >> lane & 1
    if solved and weight < state.best_weight[lane]:
        state.best_weight[lane] = weight
        accept(graph, Estimate(state.every_fault, state.estimate, faults), slots, lane)
        if weight <= policy.stop_weight:
            return False
    if not solved and state.branch[lane] >= 0 and state.attempt[lane] < policy.residuals:
        state.attempt[lane] += 1
        _copy_lane(lanes.residual, lanes.syndrome, lane)
        return True
    state.branch[lane], state.attempt[lane] = state.branch[lane] + 1, 0
    clear_lane(state.estimate, lane)
    _copy_lane(state.syndrome, lanes.syndrome, lane)
    return state.branch[lane] < policy.branches


@inline
def _begin(state: Branches, lanes: Lanes, slots: Slots, lane: int) -> None:
    state.branch[lane] = -1
    state.iterations_left[lane] = state.policy.max_iter


@inline
def _judge(
    state: Branches,
    graph: Graph,
    lanes: Lanes,
    priors: LanePriors | None,
    slots: Slots,
    lane: int,
    estimate: Estimate,
    solved: bool,
) -> int:
    """Record a lane's iteration, and give its next step. When an attempt ends, force the next one's fault."""
    is_opening = state.branch[lane] < 0
    state.iterations_left[lane] -= 1
    if is_opening and solved:
        accept(graph, estimate, slots, lane)
        return DONE
    if is_opening:
        count_held(graph, estimate, slots, lane)
    if not solved and state.iterations_left[lane]:
        return GO_ON
    if is_opening:
        predict(graph, estimate, slots, lane)
        state.best_weight[lane] = len(graph.prior) + 1
        _copy_lane(lanes.syndrome, state.syndrome, lane)
        _rank(graph, lanes, state, lane)
    clear_lane(state.forced, lane)
    if not _advance(graph, lanes, state, slots, lane, solved) or hits_cap(slots, lane):
        return DONE
    rank = state.branch[lane] + state.attempt[lane] * state.policy.branches
    state.forced[state.ranked[lane, rank % len(state.reliability)]] |= 1 << lane
    state.iterations_left[lane] = state.policy.max_iter
    return PRIME  # A forced prior changes the opening messages, so they must be sent anew.


_LOOP = lane_loop(_begin, _judge)
