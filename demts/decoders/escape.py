"""Relay with a table of small trapping sets, which goes on searching if its answer was hard to find.

A trapped estimate leaves few checks unsatisfied, and they are mostly those of a small set. So in each
iteration those checks are looked up in a table of such sets, alone or with one more fault, and estimate ⊕ set
is then a solution. The likeliest solution wins.

An early solution is often in the wrong logical class, so the search goes on. The later message passing itself
agreed with the prediction, the longer it goes on. `docs/method/decoders.md` has both ideas.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.context import Context
from demts.decoders.spec import DecoderSpec
from demts.jit import inline
from demts.lanes.arithmetic import MemoryRange, fault_costs, memory_range, numbers_of
from demts.lanes.graph import Graph
from demts.lanes.hints import LanePriors
from demts.lanes.jobs import CONVERGED
from demts.lanes.loop import DONE, GO_ON, NEW_LEG, ForCard, OnLanes, lane_loop
from demts.lanes.simd import trailing_zeros
from demts.lanes.slots import Estimate, Slots, accept, count_held, hits_cap, hold, predict
from demts.lanes.sweep import Lanes, set_memory
from demts.model.model import Model
from demts.registry.kind import (
    Settings,
)
from demts.search.by_syndrome import SetTable, look_up, set_table
from demts.sparse import Array, Ragged

# This stands for infinity among integers. It is above any cost, iteration count or check's index.
_NEVER = 2**40


class Policy(NamedTuple):
    """The settings, in a form that a kernel can read. `registry/ours.py` says what each means.

    `trust`, `doubt`, `patience` and `crowded` make up the stopping rule, which `_is_settled` gives.
    """

    reach: int
    trust: int
    doubt: int
    patience: int
    crowded: float
    max_iter: int
    leg_iter: int
    stop_weight: int
    first_memory: MemoryRange  # This is for the first leg.
    later_memory: MemoryRange  # This is for all later legs.


class Structure(NamedTuple):
    """What the table's look-ups need to know of the model. Faults are in the model's numbering."""

    table: SetTable
    cost: Array  # [fault]
    detectors: Ragged  # Each row lists a fault's checks.
    checks: Ragged  # Each row lists a check's faults.


class Progress(NamedTuple):
    """Where each lane is in its decode. Each array has a row for each lane."""

    leg: Array
    iterations_left: Array  # This counts down within the present leg.
    best_cost: Array  # It is `_NEVER` until there is a solution.
    best_weight: Array  # This is the number of faults in the best solution.
    changed_at: Array  # The prediction last changed in this iteration.
    # This is the first iteration since then in which message passing, without the table, gave a solution with
    # that prediction. It is `_NEVER` until that happens.
    agreed_at: Array
    unsatisfied_count: Array
    unsatisfied: Array  # [lane, k]: the first few checks that the estimate leaves unsatisfied


class Scratch(NamedTuple):
    """Working arrays, which a thread's lanes use in turn."""

    completion: Array  # These faults turn the estimate into a solution.
    trial: Array  # This holds a candidate for `completion`.
    checks: Array  # These checks are left unsatisfied once one more fault is added.
    syndromes: Array  # These two rows are the scratch of `look_up`.
    flips: Array  # The solution at hand flips these observables.


class State(NamedTuple):
    """All of one thread's state, which the lane loop passes to the callbacks."""

    known: Structure
    policy: Policy
    progress: Progress
    scratch: Scratch


class _OnCard(NamedTuple):
    """What the card reads. Its lists are matrices, whose short rows are padded with -1."""

    policy: Policy
    table: SetTable
    checks: Array  # Each row lists a fault's checks.
    faults: Array  # Each row lists a check's faults.
    carriers: Array  # These are the `carriers` of the table's action on the checks.


def prepare(model: Model, settings: Settings, context: Context) -> SetTable:
    """Give the model's table of trapping sets. Warn if its sets had to be smaller than `a_max` asks."""
    table, a = set_table(model, fault_costs(model), settings["a_max"], settings["b_max"], context)
    if a < settings["a_max"]:
        context.warn(
            f"the model is too dense for escape's full table: its sets have a ≤ {a}, not {settings['a_max']}"
        )
    return table


class Escape(OnLanes):
    """The decoder `escape`, set up for one model with the table that `prepare` gave."""

    def __init__(self, model: Model, settings: Settings, table: SetTable) -> None:
        self.graph = Graph.of(model, numbers_of(model, settings))
        self.loop = _LOOP
        self.structure = Structure(table, fault_costs(model), model.detectors, model.checks)
        self.policy = Policy(
            **{key: settings[key] for key in Policy._fields if key in settings},
            first_memory=memory_range(settings["gamma0"], settings["gamma0"], self.graph.prior.dtype),
            later_memory=memory_range(settings["gamma_min"], settings["gamma_max"], self.graph.prior.dtype),
        )

    def own_state(self, slots: Slots) -> State:
        """Make one thread's state, with an entry for each of the slots."""
        table, reach = self.structure.table, self.policy.reach
        a, b = table.faults.shape[1], table.syndromes.shape[1]
        progress = Progress(
            unsatisfied=np.zeros((len(slots.ticket), max(b, reach) + 1), np.int32),
            **{name: np.zeros_like(slots.ticket) for name in Progress._fields if name != "unsatisfied"},
        )
        scratch = Scratch(
            completion=np.zeros(a + 1, np.int32),
            trial=np.zeros(a + 1, np.int32),
            checks=np.zeros(reach + self.structure.detectors.lengths().max() + 1, np.int32),
            syndromes=np.zeros((2, b), np.int32),
            flips=np.zeros(slots.flips.shape[1], np.int64),
        )
        return State(self.structure, self.policy, progress, scratch)

    def on_card(self) -> ForCard:
        """Give what the card needs."""
        table, _, checks, faults = self.structure
        own = _OnCard(self.policy, table, checks.padded(), faults.padded(), table.detectors.carriers.padded())
        widths = {"SET_FAULTS": table.faults, "SET_CHECKS": table.syndromes, "TABLE_SLOTS": table.slots}
        widths |= {"MOST_DEGREE": own.checks, "CHECK_DEGREE": own.faults, "MOST_CARRIERS": own.carriers}
        return ForCard("escape", own, {name: array.shape[-1] for name, array in widths.items()})


def build(spec: DecoderSpec) -> Escape:
    """Give the decoder for the spec's model, settings and prepared table."""
    return Escape(spec.model, spec.decoder.settings, spec.prepared)


@inline
def _as_hinted(known: Structure, priors: LanePriors | None, lane: int) -> Structure:
    """Give the structure with the lane's hinted costs. The table keeps the sets likeliest without hints."""
    if priors is None:
        return known
    return Structure(known.table, priors.cost[lane], known.detectors, known.checks)


@inline
def _list_unsatisfied(state: State, lanes: Lanes) -> None:
    """Count each lane's unsatisfied checks, and list the first few."""
    progress = state.progress
    for lane in range(len(progress.leg)):
        progress.unsatisfied_count[lane] = 0
    for check in range(len(lanes.residual)):
        mask = np.uint64(lanes.residual[check])
        while mask:
            lane = trailing_zeros(mask)
            place = min(progress.unsatisfied_count[lane], progress.unsatisfied.shape[1] - 1)
            progress.unsatisfied[lane, place] = check
            progress.unsatisfied_count[lane] += 1
            mask &= mask - np.uint64(1)


@inline
def _cost_change(
    graph: Graph, cost: Array, lanes: Lanes, lane: int, faults: Array, count: int
) -> tuple[int, int]:
    """Give the change in the estimate's cost and weight from adding the first `count` faults over GF(2).

    The last fault may repeat an earlier one, and then undoes it.
    """
    extra = weight = np.int64(0)
    for i in range(count):
        present = np.int64(lanes.occurred[graph.position[faults[i]]]) >> lane & 1
        if i == count - 1:
            for k in range(i):
                present ^= faults[k] == faults[i]
        extra, weight = extra + (1 - 2 * present) * cost[faults[i]], weight + 1 - 2 * present
    return int(extra), int(weight)


@inline
def _with_fault(unsatisfied: Array, count: int, detectors: Ragged, fault: int, out: Array) -> None:
    """Write to `out` the checks left unsatisfied once the fault is added, by merging two ascending lists."""
    i, e, size = 0, detectors.start[fault], 0
    while i < count or e < detectors.start[fault + 1]:
        left = unsatisfied[i] if i < count else _NEVER
        right = detectors.items[e] if e < detectors.start[fault + 1] else _NEVER
        out[size] = min(left, right)
        i, e, size = i + (left <= right), e + (right <= left), size + (left != right)


@inline
def _complete(
    graph: Graph, known: Structure, lanes: Lanes, progress: Progress, scratch: Scratch, lane: int, reach: int
) -> int:
    """Find faults whose syndrome is the lane's unsatisfied checks, and give their number, or 0 for none.

    They are written to `scratch.completion`. They are a set of the table, if one fits. Otherwise, if at most
    `reach` checks are unsatisfied, they are the likeliest choice of a set and one more fault on those checks.
    """
    unsatisfied, count = progress.unsatisfied[lane], progress.unsatisfied_count[lane]
    size, least = look_up(known.table, unsatisfied, count, scratch.syndromes, scratch.completion), _NEVER
    for i in range(count if not size and count <= reach else 0):
        for at in range(known.checks.start[unsatisfied[i]], known.checks.start[unsatisfied[i] + 1]):
            fault, left = known.checks.items[at], count
            for e in range(known.detectors.start[fault], known.detectors.start[fault + 1]):
                left += 1 - 2 * (np.int64(lanes.residual[known.detectors.items[e]]) >> lane & 1)
            if left > scratch.syndromes.shape[1]:
                continue
            _with_fault(unsatisfied, count, known.detectors, fault, scratch.checks)
            found = look_up(known.table, scratch.checks, left, scratch.syndromes, scratch.trial)
            if found:
                scratch.trial[found] = fault
                extra, _ = _cost_change(graph, known.cost, lanes, lane, scratch.trial, found + 1)
                if extra < least:
                    size, least = found + 1, extra
                    for k in range(size):
                        scratch.completion[k] = scratch.trial[k]
    return size


@inline
def _record_solution(
    graph: Graph,
    known: Structure,
    lanes: Lanes,
    progress: Progress,
    scratch: Scratch,
    lane: int,
    estimate: Estimate,
    added: int,
    slots: Slots,
) -> None:
    """Keep the solution estimate ⊕ completion if it is the likeliest so far, and update the lane's progress.

    `added` is the number of faults in the completion. It is 0 if message passing found the solution itself.
    """
    flips, differs = scratch.flips, progress.best_cost[lane] == _NEVER
    cost, weight = _cost_change(graph, known.cost, lanes, lane, scratch.completion, added)
    for word in range(len(flips)):
        flips[word] = 0
        for i in range(added):
            flips[word] ^= graph.observables[graph.position[scratch.completion[i]], word]
    for i in range(estimate.size):
        if estimate.masks[i] >> lane & 1:
            cost, weight = cost + known.cost[graph.column[estimate.faults[i]]], weight + 1
            for word in range(len(flips)):
                flips[word] ^= graph.observables[estimate.faults[i], word]
    for word in range(len(flips)):
        differs |= flips[word] != slots.flips[lane, word]
    iterations = slots.iterations[lane]
    if cost < progress.best_cost[lane]:
        progress.best_cost[lane], progress.best_weight[lane] = cost, weight
        if differs:
            progress.changed_at[lane], progress.agreed_at[lane], differs = iterations, _NEVER, False
        accept(graph, estimate, slots, lane)
        for word in range(len(flips)):
            slots.flips[lane, word] = flips[word]
        if slots.wants_correction[lane]:
            for i in range(added):
                hold(slots, lane, scratch.completion[i], slots.held[lane, scratch.completion[i]] ^ 1)
    if not added and not differs:
        progress.agreed_at[lane] = min(progress.agreed_at[lane], iterations)


@inline
def _is_settled(policy: Policy, progress: Progress, lane: int, iterations: int, density: float) -> bool:
    """Say whether a lane that has a solution may stop. `density` is the share of its checks that are odd.

    Let c = max(1, density / crowded). The lane stops min(patience, doubt × (agreed_at − trust × c)) / c
    iterations after its prediction last changed, or at once if its solution has at most `stop_weight` faults.
    """
    crowding = max(1.0, density / policy.crowded)
    further = min(policy.patience, policy.doubt * (progress.agreed_at[lane] - policy.trust * crowding))
    waited = (iterations - progress.changed_at[lane]) * crowding
    return waited >= further or progress.best_weight[lane] <= policy.stop_weight


@inline
def _begin(state: State, lanes: Lanes, slots: Slots, lane: int) -> None:
    state.progress.leg[lane] = 0
    state.progress.iterations_left[lane] = state.policy.leg_iter
    state.progress.best_cost[lane] = _NEVER
    set_memory(lanes, lane, state.policy.first_memory, np.int64(0), np.int64(0))


@inline
def _judge(
    state: State,
    graph: Graph,
    lanes: Lanes,
    priors: LanePriors | None,
    slots: Slots,
    lane: int,
    estimate: Estimate,
    solved: bool,
) -> int:
    """Try to complete a lane's estimate from the table, record any solution, and give the next step."""
    policy, progress, done = state.policy, state.progress, slots.iterations[lane]
    known = _as_hinted(state.known, priors, lane)
    progress.iterations_left[lane] -= 1
    reach = policy.reach if done > policy.trust else 0
    added = _complete(graph, known, lanes, progress, state.scratch, lane, reach)
    if added or solved:
        _record_solution(graph, known, lanes, progress, state.scratch, lane, estimate, added, slots)
    found = slots.status[lane] == CONVERGED
    if not found:
        count_held(graph, estimate, slots, lane)
    density = slots.odd_checks[lane] / max(1, len(lanes.syndrome))
    is_over = done == policy.max_iter or (found and _is_settled(policy, progress, lane, done, density))
    if is_over or hits_cap(slots, lane):
        if not found:
            predict(graph, estimate, slots, lane)
        return DONE
    if not solved and progress.iterations_left[lane]:
        return GO_ON
    progress.leg[lane] += 1
    progress.iterations_left[lane] = policy.leg_iter
    set_memory(lanes, lane, policy.later_memory, slots.key[lane], progress.leg[lane])
    return NEW_LEG


_LOOP = lane_loop(_begin, _judge, _list_unsatisfied)
