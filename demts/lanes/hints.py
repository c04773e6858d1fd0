"""Hints are the priors that jobs carry, each in only a few of the faults, in the lanes' own numbers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.jit import helper
from demts.lanes.arithmetic import lane_priors, whole_costs
from demts.lanes.graph import Graph
from demts.lanes.jobs import Jobs
from demts.lanes.simd import vectors
from demts.registry.kind import Settings
from demts.sparse import Array


class Hints(NamedTuple):
    """The new values of the faults in `Jobs.hinted`, with an entry for each of its items."""

    prior: Array  # This is the fault's prior, in the lanes' own number type.
    cost: Array  # The fault adds this to the cost of a solution.

    @staticmethod
    def of(jobs: Jobs, settings: Settings) -> Hints:
        """Convert the jobs' priors for a decoder with these settings."""
        probability = jobs.priors.items.astype(float)
        return Hints(lane_priors(probability, settings), whole_costs(probability))


class LanePriors(NamedTuple):
    """The priors and costs that each of one thread's lanes has under its job's hints."""

    prior: Array  # [fault, lane], in the graph's numbering
    cost: Array  # [lane, fault], in the model's numbering
    usual_cost: Array  # Each fault has this cost without hints.
    changed: Array  # [lane, k]: the faults that the lane's job has hints for
    changes: Array  # Each lane has this many of those.

    @staticmethod
    def of(graph: Graph, cost: Array) -> LanePriors:
        """Start every lane with the graph's priors and the usual `cost` of each fault."""
        prior = vectors(len(graph.prior), graph.prior.dtype)
        prior[:] = graph.prior[:, None]
        lanes = prior.shape[1]
        changed = np.zeros((lanes, len(cost)), np.int32)
        return LanePriors(prior, np.tile(cost, (lanes, 1)), cost, changed, np.zeros(lanes, np.int64))


@helper
def take_hints(
    graph: Graph, priors: LanePriors | None, lane: int, jobs: Jobs, hints: Hints, job: int
) -> None:
    """Give a lane that has the usual priors and costs those of this job."""
    if priors is None:
        return
    first = jobs.hinted.start[job]
    priors.changes[lane] = jobs.hinted.start[job + 1] - first
    for k in range(priors.changes[lane]):
        fault = priors.changed[lane, k] = jobs.hinted.items[first + k]
        priors.prior[graph.position[fault], lane] = hints.prior[first + k]
        priors.cost[lane, fault] = hints.cost[first + k]


@helper
def drop_hints(graph: Graph, priors: LanePriors | None, lane: int) -> None:
    """Give a lane the usual priors and costs again."""
    if priors is None:
        return
    for k in range(priors.changes[lane]):
        fault = priors.changed[lane, k]
        priors.prior[graph.position[fault], lane] = graph.prior[graph.position[fault]]
        priors.cost[lane, fault] = priors.usual_cost[fault]
    priors.changes[lane] = 0
