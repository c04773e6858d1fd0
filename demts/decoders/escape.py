"""Relay that gets out of its trapping sets, and doubts an answer that was hard to find.

A trapped estimate leaves few checks unmet, and they are mostly those of a small set. So in each iteration the
unmet checks are looked up in a table of such sets, alone or with one more fault, and estimate ⊕ set is then a
solution. The likeliest solution wins. An early one is often in the wrong class, so the search goes on, and
for longer the longer message passing took to agree with it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from demts.context import Context
from demts.decoders.spec import DecoderSpec
from demts.jit import inline, kernel
from demts.lanes.arithmetic import fault_costs, memory_range, numbers_of
from demts.lanes.graph import Graph
from demts.lanes.hints import Hints, LanePriors, take_hints
from demts.lanes.jobs import CONVERGED, NOT_CONVERGED, Decoded, Jobs, Workers
from demts.lanes.queue import next_job, predict, show
from demts.lanes.simd import trailing_zeros
from demts.lanes.sweep import Lanes, set_memory, sweep
from demts.model.model import Model
from demts.registry.kind import (
    ARITHMETIC,
    CLIP,
    GAMMA0,
    GAMMA_RANGE,
    SCALE,
    STOP_WEIGHT,
    Kind,
    Parameter,
    Settings,
    gamma_complaint,
)
from demts.search.by_syndrome import SetTable, look_up, set_table
from demts.sparse import Array, Ragged

KIND = Kind(
    "Relay's legs, with a table of small trapping sets to get out of them, and doubt of slow answers",
    {
        "a_max": Parameter(5, "most faults in a set of the table; 0 for no table", 0, 8),
        "b_max": Parameter(5, "most odd checks in such a set", 1, 16),
        "reach": Parameter(6, "most unmet checks for which a set is tried with one more fault", 0, 32),
        "trust": Parameter(8, "iterations within which an answer raises no doubt"),
        "doubt": Parameter(20, "further iterations for each one past trust"),
        "patience": Parameter(3000, "most further iterations after the prediction last changed"),
        "crowded": Parameter(0.045, "share of odd checks past which trust grows and doubt shrinks", 1e-6, 1),
        "max_iter": Parameter(18_080, "iterations in all", 1),
        "leg_iter": Parameter(30, "iterations of each leg", 1),
        "gamma0": GAMMA0,
        **GAMMA_RANGE,
        "stop_weight": STOP_WEIGHT,
        "scale": SCALE._replace(default=0.9),
        "clip": CLIP,
        **ARITHMETIC,
        "arithmetic": ARITHMETIC["arithmetic"]._replace(default="int16"),
    },
    struggle=lambda s: s["patience"] + 3 * s["leg_iter"],
    complaint=gamma_complaint,
    randomised=True,
)
_NEVER = 2**40


class Policy(NamedTuple):
    reach: int
    trust: int
    doubt: int
    patience: int
    crowded: float
    max_iter: int
    leg_iter: int
    stop_weight: int
    first_memory: tuple[Any, Any]
    later_memory: tuple[Any, Any]


class Structure(NamedTuple):
    """In the model's numbering."""

    table: SetTable
    cost: Array
    detectors: Ragged
    checks: Ragged


class Progress(NamedTuple):
    """Where each lane is in its decode."""

    leg: Array
    iterations_left: Array  # in that leg
    best_cost: Array
    best_weight: Array
    changed_at: Array  # the iteration in which the prediction last changed,
    agreed_at: Array  # and the first since in which message passing itself gave a solution with it
    unmet_count: Array
    unmet: Array  # [lane, k]: the first few checks that the estimate leaves unmet


class Scratch(NamedTuple):
    completion: Array  # the faults that turn the estimate into a solution
    trial: Array
    checks: Array
    syndromes: Array
    flips: Array


def prepare(model: Model, settings: Settings, context: Context) -> SetTable:
    table, a = set_table(model, fault_costs(model), settings["a_max"], settings["b_max"], context)
    if a < settings["a_max"]:
        context.warn(
            f"the model is too dense for escape's full table: its sets have a ≤ {a}, not {settings['a_max']}"
        )
    return table


class Escape:
    def __init__(self, model: Model, settings: Settings, table: SetTable) -> None:
        self.model, self.graph = model, Graph.of(model, numbers_of(model, settings))
        self.structure = Structure(table, fault_costs(model), model.detectors, model.checks)
        self.policy = Policy(
            **{key: settings[key] for key in Policy._fields if key in settings},
            first_memory=memory_range(settings["gamma0"], settings["gamma0"], self.graph.prior.dtype),
            later_memory=memory_range(settings["gamma_min"], settings["gamma_max"], self.graph.prior.dtype),
        )

    def decode(self, jobs: Jobs, screen: bool, workers: Workers, hints: Hints | None = None) -> Decoded:
        out, table = Decoded.blank(jobs, self.model), self.structure.table
        a, b = table.faults.shape[1], table.syndromes.shape[1]
        policy = self.policy._replace(max_iter=min(self.policy.max_iter, jobs.limit or _NEVER))

        def work(cursor: Array) -> None:
            lanes = Lanes.of(self.graph)
            progress = Progress(
                unmet=np.zeros((len(lanes.job), max(b, self.policy.reach) + 1), np.int32),
                **{name: np.zeros_like(lanes.job) for name in Progress._fields if name != "unmet"},
            )
            scratch = Scratch(
                completion=np.zeros(a + 1, np.int32),
                trial=np.zeros(a + 1, np.int32),
                checks=np.zeros(self.policy.reach + self.model.degrees.max() + 1, np.int32),
                syndromes=np.zeros((2, b), np.int32),
                flips=np.zeros(out.flips.shape[1], np.int64),
            )
            priors = hints and LanePriors.of(self.graph, self.structure.cost, hints)
            _decode(self.graph, self.structure, policy, lanes, priors, progress, scratch, jobs, out, cursor)

        workers.drain(work, np.array([0, len(jobs.keys)]))
        return out


def build(spec: DecoderSpec) -> Escape:
    return Escape(spec.model, spec.decoder.settings, spec.prepared)


@inline
def _as_hinted(known: Structure, priors: LanePriors | None, lane: int) -> Structure:
    """The table keeps the sets that are likeliest without hints."""
    if priors is None:
        return known
    return Structure(known.table, priors.cost[lane], known.detectors, known.checks)


@inline
def _list_unmet(lanes: Lanes, progress: Progress) -> None:
    for lane in range(len(lanes.job)):
        progress.unmet_count[lane] = 0
    for check in range(len(lanes.residual)):
        mask = np.uint64(lanes.residual[check])
        while mask:
            lane = trailing_zeros(mask)
            progress.unmet[lane, min(progress.unmet_count[lane], progress.unmet.shape[1] - 1)] = check
            progress.unmet_count[lane] += 1
            mask &= mask - np.uint64(1)


@inline
def _change(graph: Graph, cost: Array, lanes: Lanes, lane: int, faults: Array, count: int) -> tuple[int, int]:
    """What adding these faults over GF(2) does to the estimate's cost, and to its weight.

    The last may be a repeat.
    """
    extra = weight = np.int64(0)
    for i in range(count):
        present = np.int64(lanes.occurred[graph.position[faults[i]]]) >> lane & 1
        for k in range(i if i == count - 1 else 0):
            present ^= faults[k] == faults[i]
        extra, weight = extra + (1 - 2 * present) * cost[faults[i]], weight + 1 - 2 * present
    return int(extra), int(weight)


@inline
def _with_fault(unmet: Array, count: int, detectors: Ragged, fault: int, out: Array) -> None:
    """The checks left unmet once the fault is added, by merging two ascending lists."""
    i, e, size = 0, detectors.start[fault], 0
    while i < count or e < detectors.start[fault + 1]:
        left = unmet[i] if i < count else _NEVER
        right = detectors.items[e] if e < detectors.start[fault + 1] else _NEVER
        out[size] = min(left, right)
        i, e, size = i + (left <= right), e + (right <= left), size + (left != right)


@inline
def _complete(
    graph: Graph, known: Structure, lanes: Lanes, progress: Progress, scratch: Scratch, lane: int, reach: int
) -> int:
    """Find faults with the unmet checks: a set, or else the best set with one fault on those checks.

    Gives how many.
    """
    unmet, count = progress.unmet[lane], progress.unmet_count[lane]
    size, least = look_up(known.table, unmet, count, scratch.syndromes, scratch.completion), _NEVER
    for i in range(count if not size and count <= reach else 0):
        for at in range(known.checks.start[unmet[i]], known.checks.start[unmet[i] + 1]):
            fault, left = known.checks.items[at], count
            for e in range(known.detectors.start[fault], known.detectors.start[fault + 1]):
                left += 1 - 2 * (np.int64(lanes.residual[known.detectors.items[e]]) >> lane & 1)
            if left > scratch.syndromes.shape[1]:
                continue
            _with_fault(unmet, count, known.detectors, fault, scratch.checks)
            found = look_up(known.table, scratch.checks, left, scratch.syndromes, scratch.trial)
            if found:
                scratch.trial[found] = fault
                extra, _ = _change(graph, known.cost, lanes, lane, scratch.trial, found + 1)
                if extra < least:
                    size, least = found + 1, extra
                    for k in range(size):
                        scratch.completion[k] = scratch.trial[k]
    return size


@inline
def _weigh(
    graph: Graph,
    known: Structure,
    lanes: Lanes,
    progress: Progress,
    scratch: Scratch,
    lane: int,
    flagged: int,
    added: int,
    out: Decoded,
) -> None:
    """Set the estimate, with `added` faults of the completion, against the best solution so far."""
    job, flips, differs = lanes.job[lane], scratch.flips, progress.best_cost[lane] == _NEVER
    cost, weight = _change(graph, known.cost, lanes, lane, scratch.completion, added)
    for word in range(len(flips)):
        flips[word] = 0
        for i in range(added):
            flips[word] ^= graph.observables[graph.position[scratch.completion[i]], word]
    for i in range(flagged):
        if lanes.flagged_in[i] >> lane & 1:
            cost, weight = cost + known.cost[graph.column[lanes.flagged[i]]], weight + 1
            for word in range(len(flips)):
                flips[word] ^= graph.observables[lanes.flagged[i], word]
    for word in range(len(flips)):
        differs |= flips[word] != out.flips[job, word]
    if cost < progress.best_cost[lane]:
        progress.best_cost[lane], progress.best_weight[lane] = cost, weight
        if differs:
            progress.changed_at[lane], progress.agreed_at[lane], differs = out.iterations[job], _NEVER, False
        for word in range(len(flips)):
            out.flips[job, word] = flips[word]
        show(graph, lanes.flagged, lanes.flagged_in, flagged, lane, out, job, True)
        for i in range(added if out.chosen.shape[1] else 0):
            out.chosen[job, scratch.completion[i]] ^= 1
    if not added and not differs:
        progress.agreed_at[lane] = min(progress.agreed_at[lane], out.iterations[job])


@inline
def _is_settled(policy: Policy, progress: Progress, lane: int, iterations: int, density: float) -> bool:
    crowding = max(1.0, density / policy.crowded)
    further = min(policy.patience, policy.doubt * (progress.agreed_at[lane] - policy.trust * crowding))
    waited = (iterations - progress.changed_at[lane]) * crowding
    return waited >= further or progress.best_weight[lane] <= policy.stop_weight


@kernel
def _decode(
    graph: Graph,
    known: Structure,
    policy: Policy,
    lanes: Lanes,
    priors: LanePriors | None,
    progress: Progress,
    scratch: Scratch,
    jobs: Jobs,
    out: Decoded,
    cursor: Array,
) -> None:
    every = np.int64((1 << len(lanes.job)) - 1)
    free, idle, restart = every, np.int64(0), np.int64(0)
    while True:
        for lane in range(len(lanes.job)):
            if free >> lane & 1:
                idle |= (not next_job(lanes, lane, jobs, cursor)) << lane
                take_hints(graph, priors, lane, lanes.job[lane])
                progress.leg[lane], progress.iterations_left[lane] = 0, policy.leg_iter
                progress.best_cost[lane] = _NEVER
                set_memory(lanes, lane, policy.first_memory, np.int64(0), np.int64(0))
        if idle == every:
            return
        _, flagged = sweep(graph, lanes, restart | free | idle, free | idle, np.int64(0), None, priors)
        _list_unmet(lanes, progress)
        free = restart = np.int64(0)
        for lane in range(len(lanes.job)):
            job, solved = lanes.job[lane], progress.unmet_count[lane] == 0
            if job < 0:
                continue
            done = out.iterations[job] = out.iterations[job] + 1
            progress.iterations_left[lane] -= 1
            own = _as_hinted(known, priors, lane)
            added = _complete(
                graph, own, lanes, progress, scratch, lane, policy.reach * (done > policy.trust)
            )
            if added or solved:
                _weigh(graph, own, lanes, progress, scratch, lane, flagged, added, out)
            found = progress.best_cost[lane] < _NEVER
            if jobs.show and not found:
                show(graph, lanes.flagged, lanes.flagged_in, flagged, lane, out, job, False)
            density = (jobs.syndromes.start[job + 1] - jobs.syndromes.start[job]) / max(
                1, len(lanes.syndrome)
            )
            if done == policy.max_iter or (found and _is_settled(policy, progress, lane, done, density)):
                if not found:
                    predict(graph, lanes.flagged, lanes.flagged_in, flagged, lane, out, job)
                out.status[job] = CONVERGED if found else NOT_CONVERGED
                free |= 1 << lane
            elif solved or not progress.iterations_left[lane]:
                progress.leg[lane], progress.iterations_left[lane] = progress.leg[lane] + 1, policy.leg_iter
                set_memory(lanes, lane, policy.later_memory, jobs.keys[job], progress.leg[lane])
                restart |= 1 << lane
