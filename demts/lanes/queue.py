"""Jobs into lanes, and answers out of them."""

from __future__ import annotations

from demts.jit import helper
from demts.lanes.graph import Graph
from demts.lanes.jobs import Decoded, Jobs
from demts.lanes.simd import take_ticket
from demts.lanes.sweep import Lanes
from demts.sparse import Array


@helper
def clear_lane(masks: Array, lane: int) -> None:
    others = masks.dtype.type(~(1 << lane))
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
def is_past_limit(jobs: Jobs, job: int, iterations: int) -> bool:
    return job >= jobs.exempt and 0 < jobs.limit <= iterations


@helper
def predict(graph: Graph, faults: Array, masks: Array, count: int, lane: int, out: Decoded, job: int) -> None:
    """Write the observables flipped by those of the faults whose mask has the lane."""
    for word in range(out.flips.shape[1]):
        out.flips[job, word] = 0
    for i in range(count):
        if masks[i] >> lane & 1:
            for word in range(out.flips.shape[1]):
                out.flips[job, word] ^= graph.observables[faults[i], word]


@helper
def show(
    graph: Graph, faults: Array, masks: Array, count: int, lane: int, out: Decoded, job: int, answer: bool
) -> None:
    """Count those faults in `out.chosen`, if it is wanted. An answer wipes out what was there."""
    for column in range(out.chosen.shape[1] if answer else 0):
        out.chosen[job, column] = 0
    for i in range(count if out.chosen.shape[1] else 0):
        column = graph.column[faults[i]]
        out.chosen[job, column] += (masks[i] >> lane & 1) & (out.chosen[job, column] < 0xFFFF)
