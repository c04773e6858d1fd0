"""Hints are priors that differ from job to job, each job's in only a few of the faults."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.jit import helper
from demts.lanes.graph import Graph
from demts.lanes.simd import vectors
from demts.sparse import Array, Ragged


class Hints(NamedTuple):
    """The faults whose priors each job changes, and their new values."""

    faults: Ragged  # There is a row for each job, in the model's numbering.
    prior: Array  # Each of `faults.items` has this prior, in the lanes' own number type.
    cost: Array  # Each of them adds this to the cost of a solution.


class LanePriors(NamedTuple):
    """The priors and costs that each of one thread's lanes has under its job's hints."""

    hints: Hints
    prior: Array  # [fault, lane], in the graph's numbering
    cost: Array  # [lane, fault], in the model's numbering
    usual_cost: Array  # Each fault has this cost without hints.
    job: Array  # Each lane has the hints of this job, or of none if it is -1.

    @staticmethod
    def of(graph: Graph, cost: Array, hints: Hints) -> LanePriors:
        """Start every lane with the graph's priors and the usual `cost` of each fault."""
        prior = vectors(len(graph.prior), graph.prior.dtype)
        prior[:] = graph.prior[:, None]
        lanes = prior.shape[1]
        return LanePriors(hints, prior, np.tile(cost, (lanes, 1)), cost, np.full(lanes, -1))


@helper
def take_hints(graph: Graph, priors: LanePriors | None, lane: int, job: int) -> None:
    """Give a lane the job's priors and costs in place of the last job's, or the usual ones for job -1."""
    if priors is None:
        return
    faults, last = priors.hints.faults, priors.job[lane]
    if last >= 0:
        for at in range(faults.start[last], faults.start[last + 1]):
            fault = faults.items[at]
            priors.prior[graph.position[fault], lane] = graph.prior[graph.position[fault]]
            priors.cost[lane, fault] = priors.usual_cost[fault]
    if job >= 0:
        for at in range(faults.start[job], faults.start[job + 1]):
            fault = faults.items[at]
            priors.prior[graph.position[fault], lane] = priors.hints.prior[at]
            priors.cost[lane, fault] = priors.hints.cost[at]
    priors.job[lane] = job
