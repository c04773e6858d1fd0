"""Priors that differ from job to job, each in a few of the faults."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.jit import helper
from demts.lanes.graph import Graph
from demts.lanes.simd import vectors
from demts.sparse import Array, Ragged


class Hints(NamedTuple):
    faults: Ragged  # of each job, in the model's numbering
    prior: Array  # of each of those, in the lanes' own type
    cost: Array  # and what it adds to the cost of a solution


class LanePriors(NamedTuple):
    """One thread's state."""

    hints: Hints
    prior: Array  # [fault, lane], in the graph's numbering
    cost: Array  # [lane, fault], in the model's
    usual_cost: Array
    job: Array  # whose hints each lane has, or -1

    @staticmethod
    def of(graph: Graph, cost: Array, hints: Hints) -> LanePriors:
        prior = vectors(len(graph.prior), graph.prior.dtype)
        prior[:] = graph.prior[:, None]
        lanes = prior.shape[1]
        return LanePriors(hints, prior, np.tile(cost, (lanes, 1)), cost, np.full(lanes, -1))


@helper
def take_hints(graph: Graph, priors: LanePriors | None, lane: int, job: int) -> None:
    """Give a lane the job's priors in place of the last one's, or the usual ones for job -1."""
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
