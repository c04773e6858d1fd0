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
from demts.jit import helper, kernel
from demts.lanes.arithmetic import numbers_of
from demts.lanes.graph import Graph
from demts.lanes.jobs import CONVERGED, NOT_CONVERGED, UNFINISHED, Decoded, Jobs, Workers
from demts.lanes.queue import clear_lane, next_job, predict, set_syndrome, show
from demts.lanes.sweep import Lanes, sweep
from demts.registry.kind import ARITHMETIC, CLIP, SCALE, STOP_WEIGHT, Kind, Parameter
from demts.sparse import Array

KIND = Kind(
    "ImpulseBP, a reconstruction. Our choices: min-sum; if it fails, each branch forces one of the "
    "faults of least |posterior|; a branch that fails keeps its estimate and decodes the residual "
    "syndrome with its next fault forced; the answer of least Hamming weight wins",
    {
        "branches": Parameter(20, "fresh decoders after BP fails", 0, 1_000),
        "residuals": Parameter(6, "re-initialisations of each branch", 0, 100),
        "max_iter": Parameter(100, "iterations of each run", 1),
        "stop_weight": STOP_WEIGHT,
        "scale": SCALE,
        "clip": Parameter(25.0, CLIP.meaning, 1e-6, 1e4),
        **ARITHMETIC,
    },
    struggle=lambda s: s["max_iter"],
    caveat="impulse is a reconstruction of ImpulseBP, not its authors' decoder",
)


class Policy(NamedTuple):
    branches: int
    residuals: int
    max_iter: int
    stop_weight: int


class Branches(NamedTuple):
    """Where each lane is in its decode."""

    branch: Array  # -1 during the opening min-sum
    attempt: Array
    iterations_left: Array
    best_weight: Array
    ranked: Array  # [lane, rank]: the faults to force
    reliability: Array
    estimate: Array  # a mask per fault: the sum of the branch's attempts
    forced: Array
    every_fault: Array


class Impulse:
    def __init__(self, spec: DecoderSpec) -> None:
        self.model, settings = spec.model, spec.decoder.settings
        self.graph = Graph.of(self.model, numbers_of(self.model, settings))
        self.policy = Policy(**{key: settings[key] for key in Policy._fields})

    def decode(self, jobs: Jobs, screen: bool, workers: Workers) -> Decoded:
        out, n = Decoded.blank(jobs, self.model), self.model.num_faults
        ranks = min(n, self.policy.branches * (self.policy.residuals + 1))

        def work(cursor: Array) -> None:
            lanes = Lanes.of(self.graph)
            state = Branches(
                branch=np.zeros_like(lanes.job),
                attempt=np.zeros_like(lanes.job),
                iterations_left=np.zeros_like(lanes.job),
                best_weight=np.zeros_like(lanes.job),
                ranked=np.zeros((len(lanes.job), ranks), np.int64),
                reliability=np.zeros(ranks, np.float32),
                estimate=np.zeros(n, lanes.occurred.dtype),
                forced=np.zeros(n, lanes.occurred.dtype),
                every_fault=np.arange(n, dtype=np.uint32),
            )
            _decode(self.graph, lanes, state, self.policy, jobs, out, cursor, screen)

        workers.drain(work, np.array([0, len(jobs.keys)]))
        return out


build = Impulse


@helper
def _rank(graph: Graph, lanes: Lanes, state: Branches, lane: int) -> None:
    """The least reliable faults, ties going to the model's earlier column."""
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
def _advance(
    graph: Graph,
    lanes: Lanes,
    state: Branches,
    policy: Policy,
    lane: int,
    solved: bool,
    jobs: Jobs,
    out: Decoded,
) -> bool:
    """Close a branch's attempt and choose the next; False when the decode is over."""
    job, bit, n = lanes.job[lane], 1 << lane, len(graph.prior)
    weight = 0
    for j in range(n):
        state.estimate[j] ^= lanes.occurred[j] & bit
        weight += state.estimate[j] >> lane & 1
    if solved and weight < state.best_weight[lane]:
        state.best_weight[lane], out.status[job] = weight, CONVERGED
        predict(graph, state.every_fault, state.estimate, n, lane, out, job)
        show(graph, state.every_fault, state.estimate, n, lane, out, job, True)
        if weight <= policy.stop_weight:
            return False
    if not solved and state.branch[lane] >= 0 and state.attempt[lane] < policy.residuals:
        state.attempt[lane] += 1
        for c in range(len(lanes.syndrome)):
            lanes.syndrome[c] = lanes.syndrome[c] & ~bit | lanes.residual[c] & bit
        return True
    state.branch[lane], state.attempt[lane] = state.branch[lane] + 1, 0
    clear_lane(state.estimate, lane)
    set_syndrome(lanes.syndrome, lane, jobs, job)
    return state.branch[lane] < policy.branches


@kernel
def _decode(
    graph: Graph,
    lanes: Lanes,
    state: Branches,
    policy: Policy,
    jobs: Jobs,
    out: Decoded,
    cursor: Array,
    screen: bool,
) -> None:
    every = np.int64((1 << len(lanes.job)) - 1)
    free, idle, priming = every, np.int64(0), np.int64(0)
    while True:
        for lane in range(len(lanes.job)):
            if free >> lane & 1:
                idle |= (not next_job(lanes, lane, jobs, cursor)) << lane
                state.branch[lane], state.iterations_left[lane] = -1, policy.max_iter
        if idle == every:
            return
        # A forced prior changes the opening messages, so an attempt starts with a sweep that only sends them.
        fresh, primed = free | idle | priming, priming
        unmet, flagged = sweep(graph, lanes, fresh, fresh, priming, state.forced)
        free = priming = np.int64(0)
        for lane in range(len(lanes.job)):
            job, solved = lanes.job[lane], not unmet >> lane & 1
            if job < 0 or primed >> lane & 1:
                continue
            out.iterations[job] += 1
            state.iterations_left[lane] -= 1
            if jobs.show and state.branch[lane] < 0:
                show(graph, lanes.flagged, lanes.flagged_in, flagged, lane, out, job, solved)
            if not solved and state.iterations_left[lane]:
                continue
            if state.branch[lane] < 0:
                predict(graph, lanes.flagged, lanes.flagged_in, flagged, lane, out, job)
                out.status[job] = CONVERGED if solved else UNFINISHED if screen else NOT_CONVERGED
                if solved or screen:
                    free |= 1 << lane
                    continue
                state.best_weight[lane] = len(graph.prior) + 1
                _rank(graph, lanes, state, lane)
            clear_lane(state.forced, lane)
            if _advance(graph, lanes, state, policy, lane, solved, jobs, out):
                rank = state.branch[lane] + state.attempt[lane] * policy.branches
                state.forced[state.ranked[lane, rank % len(state.reliability)]] |= 1 << lane
                state.iterations_left[lane] = policy.max_iter
                priming |= 1 << lane
            else:
                free |= 1 << lane
