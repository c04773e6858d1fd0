"""How jobs enter lanes, and how their results leave.

A lane's slot holds all that its decode needs, so a decode can stay in its lane while later batches begin.
Results therefore leave in any order, each with its job's *ticket*, a number that identifies the job.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts import columns
from demts.jit import helper, inline
from demts.lanes.graph import Graph
from demts.lanes.jobs import CONVERGED, NOT_CONVERGED, Decoded, Jobs
from demts.lanes.simd import GROUP, having, lane_count, trailing_zeros
from demts.lanes.sweep import Lanes
from demts.sparse import Array, Ragged

FREE = -1  # This is the ticket of a lane with no job.
# With this many rows, emptying the outbox takes negligible time, even for decodes of one iteration.
_OUTBOX_ROWS = 1 << 14
_MOST_HELD = 0xFFFF  # The counts in `Slots.held` are uint16, so they stop here.


class Slots(NamedTuple):
    """Each lane's job, and its result so far. The fields are those of `Jobs` and `Decoded`."""

    ticket: Array
    key: Array
    cap: Array
    wants_correction: Array
    wants_held: Array
    wants_posterior: Array
    odd_checks: Array  # This is the number of odd checks in the syndrome.
    status: Array
    capped: Array
    iterations: Array
    flips: Array
    held: Array  # [lane, fault], in the model's numbering, and filled out to whole groups
    # [lane, group]: whether any of those may be above 0. The rest are not read, which spares the cache.
    is_used: Array

    @staticmethod
    def of(graph: Graph) -> Slots:
        """Make a free slot for each lane of the graph's number type."""
        width, groups = lane_count(graph.prior.dtype), -(-len(graph.prior) // GROUP)
        return Slots(
            ticket=np.full(width, FREE),
            key=np.zeros(width, np.int64),
            cap=np.zeros(width, np.int64),
            wants_correction=np.zeros(width, bool),
            wants_held=np.zeros(width, bool),
            wants_posterior=np.zeros(width, bool),
            odd_checks=np.zeros(width, np.int64),
            status=np.zeros(width, np.uint8),
            capped=np.zeros(width, bool),
            iterations=np.zeros(width, np.int64),
            flips=np.zeros((width, graph.observables.shape[1]), np.int64),
            held=np.zeros((width, groups * GROUP), np.uint16),
            is_used=np.zeros((width, groups), bool),
        )


class Finished(NamedTuple):
    """The results of some decodes, in the order in which they ended, and the ticket of each one's job."""

    tickets: Array
    decoded: Decoded


def in_ticket_order(parts: list[Finished]) -> Decoded:
    """Join the parts into one table of results, sorted by ticket."""
    tickets = np.concatenate([part.tickets for part in parts])
    return columns.take(columns.join(part.decoded for part in parts), np.argsort(tickets))


class Outbox(NamedTuple):
    """A buffer of fixed size for the results of decodes as they end.

    Kernels allocate nothing, so they return to Python when it might overflow.
    """

    filled: Array  # Its one element is the number of rows in use.
    tickets: Array
    decoded: Decoded

    @staticmethod
    def of(slots: Slots) -> Outbox:
        """Make an empty outbox for the results of these slots."""
        start = np.zeros(_OUTBOX_ROWS + 1, np.int64)
        faults, held = np.empty((2, 2 * slots.held.size), np.int32)
        decoded = Decoded.of(
            status=np.empty(_OUTBOX_ROWS, np.uint8),
            capped=np.empty(_OUTBOX_ROWS, bool),
            iterations=np.empty(_OUTBOX_ROWS, np.int64),
            flips=np.empty((_OUTBOX_ROWS, slots.flips.shape[1]), np.int64),
            correction=Ragged(start, faults),
            held=Ragged(start, held),
            posterior=Ragged(start.copy(), np.empty(2 * slots.held.size)),
        )
        return Outbox(np.zeros(1, np.int64), np.empty(_OUTBOX_ROWS, np.int64), decoded)

    def emptied(self) -> Finished:
        """Empty the outbox, and give a copy of the results that it held."""
        count = int(self.filled[0])
        self.filled[0] = 0
        decoded = Decoded._make(
            column.head(count) if isinstance(column, Ragged) else column[:count].copy()
            for column in self.decoded
        )
        return Finished(self.tickets[:count].copy(), decoded)


@inline
def has_room(outbox: Outbox, slots: Slots) -> bool:
    """Say whether the outbox could take the results of all lanes at once."""
    count, out = outbox.filled[0], outbox.decoded
    used = max(out.correction.start[count], out.posterior.start[count])
    return count + len(slots.ticket) <= len(outbox.tickets) and used <= slots.held.size


@helper
def clear_lane(masks: Array, lane: int) -> None:
    """Clear the lane's bit in each of the masks."""
    others = masks.dtype.type(~(1 << lane))
    for i in range(len(masks)):
        masks[i] &= others


@helper
def admit(syndrome: Array, slots: Slots, lane: int, jobs: Jobs, job: int, ticket: int) -> None:
    """Put row `job` of `jobs` into a free lane, and set the lane's bit in `syndrome` at each odd check."""
    first, end = jobs.syndromes.start[job], jobs.syndromes.start[job + 1]
    for at in range(first, end):
        syndrome[jobs.syndromes.items[at]] |= 1 << lane
    slots.ticket[lane] = ticket
    slots.key[lane] = jobs.keys[job]
    slots.cap[lane] = jobs.caps[job]
    slots.wants_correction[lane] = jobs.wants_correction[job]
    slots.wants_held[lane] = jobs.wants_correction[job] and jobs.wants_held[job]
    slots.wants_posterior[lane] = jobs.wants_posterior[job]
    slots.odd_checks[lane] = end - first
    slots.status[lane] = NOT_CONVERGED
    slots.capped[lane] = False
    slots.iterations[lane] = 0


@helper
def release(graph: Graph, lanes: Lanes, slots: Slots, lane: int, outbox: Outbox) -> None:
    """Move a lane's result to the outbox, and leave the lane free."""
    row, out = outbox.filled[0], outbox.decoded
    outbox.tickets[row] = slots.ticket[lane]
    out.status[row] = slots.status[lane]
    out.capped[row] = slots.capped[lane]
    out.iterations[row] = slots.iterations[lane]
    for word in range(slots.flips.shape[1]):
        out.flips[row, word] = slots.flips[lane, word]
    at = out.correction.start[row]
    for group in range(slots.is_used.shape[1] * slots.wants_correction[lane]):
        base = GROUP * group
        marks = having(slots.held[lane], base, -1) if slots.is_used[lane, group] else np.uint64(0)
        slots.is_used[lane, group] = False
        while marks:
            fault = out.correction.items[at] = base + trailing_zeros(marks)
            out.held.items[at], slots.held[lane, fault] = slots.held[lane, fault], 0
            marks &= marks - np.uint64(1)
            at += 1
    out.correction.start[row + 1] = at
    at, count = out.posterior.start[row], len(graph.position) * slots.wants_posterior[lane]
    for fault in range(count):
        out.posterior.items[at + fault] = lanes.posterior[graph.position[fault], lane]
    out.posterior.start[row + 1] = at + count
    outbox.filled[0] = row + 1
    slots.ticket[lane] = FREE
    clear_lane(lanes.syndrome, lane)


@inline
def hits_cap(slots: Slots, lane: int) -> bool:
    """Say whether the lane has reached its iteration cap, and record that in its result.

    Call this only for a decode that would otherwise go on, and end the decode if it gives True.
    """
    slots.capped[lane] = slots.iterations[lane] >= slots.cap[lane]
    return slots.capped[lane]


class Estimate(NamedTuple):
    """The faults that the lanes hold to have occurred, which are their hard decisions.

    A lane's estimate has faults[i] for each i < `size` at which masks[i] has the lane's bit.
    """

    faults: Array  # in the graph's numbering
    masks: Array  # It is read in whole groups, so GROUP more must follow it in memory.
    size: int


@inline
def estimate_of(lanes: Lanes, flagged: int) -> Estimate:
    """Give the estimate of the last sweep. `flagged` is the number of faults that the sweep listed."""
    return Estimate(lanes.flagged, lanes.flagged_in, flagged)


@helper
def predict(graph: Graph, estimate: Estimate, slots: Slots, lane: int) -> None:
    """Record the observables that the lane's estimate flips as the best guess in its slot."""
    for word in range(slots.flips.shape[1]):
        slots.flips[lane, word] = 0
    for i in range(estimate.size):
        if estimate.masks[i] >> lane & 1:
            for word in range(slots.flips.shape[1]):
                slots.flips[lane, word] ^= graph.observables[estimate.faults[i], word]


@inline
def hold(slots: Slots, lane: int, fault: int, count: int) -> None:
    """Set a fault's count in `slots.held`."""
    slots.held[lane, fault], slots.is_used[lane, fault // GROUP] = count, True


@inline
def _add_estimate(graph: Graph, estimate: Estimate, slots: Slots, lane: int) -> None:
    for base in range(0, estimate.size, GROUP):
        marks = having(estimate.masks, base, 1 << lane)
        while marks and base + trailing_zeros(marks) < estimate.size:
            fault = graph.column[estimate.faults[base + trailing_zeros(marks)]]
            hold(slots, lane, fault, min(slots.held[lane, fault] + 1, _MOST_HELD))
            marks &= marks - np.uint64(1)


@inline
def count_held(graph: Graph, estimate: Estimate, slots: Slots, lane: int) -> None:
    """Add 1 to `slots.held` for each fault of the lane's estimate, if the job wants that.

    A decoder calls this in each iteration whose estimate is not an answer.
    """
    if slots.wants_held[lane]:
        _add_estimate(graph, estimate, slots, lane)


@helper
def accept(graph: Graph, estimate: Estimate, slots: Slots, lane: int) -> None:
    """Record the lane's estimate as its answer, in place of any earlier one, and mark it converged."""
    slots.status[lane] = CONVERGED
    predict(graph, estimate, slots, lane)
    if slots.wants_correction[lane]:
        for group in range(slots.is_used.shape[1]):
            for k in range(GROUP * slots.is_used[lane, group]):
                slots.held[lane, GROUP * group + k] = 0
        _add_estimate(graph, estimate, slots, lane)
