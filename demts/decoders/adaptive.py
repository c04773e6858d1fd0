"""The BP of BP+OSD: flooding min-sum as ldpc defines it, whose scale may rise with each iteration."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.decoders.spec import DecoderSpec
from demts.jit import inline
from demts.lanes.arithmetic import UNCLIPPED, lane_scale, numbers_of
from demts.lanes.graph import Graph
from demts.lanes.hints import LanePriors
from demts.lanes.loop import DONE, GO_ON, OnLanes, lane_loop
from demts.lanes.slots import Estimate, Slots, accept, count_held, hits_cap, predict
from demts.lanes.sweep import SCALE, Lanes
from demts.sparse import Array

_RISING = 25  # From this iteration on, 1 − 2^−t is 1 in either arithmetic.


class Policy(NamedTuple):
    """The settings, in a form that a kernel can read."""

    max_iter: int
    scales: Array  # These are the scales of the first iterations, and the last holds from then on.


class Adaptive(OnLanes):
    """Min-sum with a fixed or an adaptive scale, set up for one model."""

    def __init__(self, spec: DecoderSpec) -> None:
        model, settings = spec.model, spec.decoder.settings
        self.graph = Graph.of(model, numbers_of(model, settings | {"scale": 1.0, "clip": UNCLIPPED}))
        self.loop = _LOOP
        fixed, dtype = settings["ms_scaling_factor"], self.graph.prior.dtype
        scales = [lane_scale(fixed or 1 - 2.0**-t, dtype) for t in range(1, _RISING + 1)]
        self.policy = Policy(settings["max_iter"] or model.num_faults, np.array(scales))

    def own_state(self, slots: Slots) -> Policy:
        """Give the settings, as the slots hold all else."""
        return self.policy


build = Adaptive


@inline
def _begin(policy: Policy, lanes: Lanes, slots: Slots, lane: int) -> None:
    lanes.control[SCALE, lane] = policy.scales[0]


@inline
def _judge(
    policy: Policy,
    graph: Graph,
    lanes: Lanes,
    priors: LanePriors | None,
    slots: Slots,
    lane: int,
    estimate: Estimate,
    solved: bool,
) -> int:
    """Record a lane's iteration, and give its next step."""
    if solved:
        accept(graph, estimate, slots, lane)
        return DONE
    count_held(graph, estimate, slots, lane)
    if slots.iterations[lane] == policy.max_iter or hits_cap(slots, lane):
        predict(graph, estimate, slots, lane)
        return DONE
    lanes.control[SCALE, lane] = policy.scales[min(slots.iterations[lane], _RISING - 1)]
    return GO_ON


_LOOP = lane_loop(_begin, _judge)
