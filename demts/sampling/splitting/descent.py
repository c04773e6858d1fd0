"""Rounds of sampling down one ladder, each adding to the estimates on its rungs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from demts.lanes.jobs import UNFINISHED
from demts.sampling.splitting.estimate import Estimate
from demts.sampling.splitting.ladder import Stage, efforts
from demts.sampling.splitting.listed import Listed
from demts.sampling.splitting.meter import Meter
from demts.sampling.splitting.samples import Samples, correct, fewer_unfinished, finish, roots, thin
from demts.sampling.splitting.tally import Tally
from demts.sparse import Array


class Round(NamedTuple):
    depth: int  # how many of the stages it goes through
    tries: list[float]  # on each of them
    guided: dict[float, int]  # shots, by p


class _Pending(NamedTuple):
    """Samples on their way to a tally, once their decodes are finished."""

    samples: Samples
    tally: Tally
    draws: int
    work: float


class Descent:
    def __init__(
        self,
        meter: Meter,
        stages: list[Stage],
        targets: dict[float, Listed | None],
        explains: Callable[[Samples], Array],
    ) -> None:
        self.meter, self.stages, self.explains = meter, stages, explains
        self.estimates = [Estimate(stage.rung.p, targets.get(stage.rung.p)) for stage in stages]
        self.targets = {k: estimate for k, estimate in enumerate(self.estimates) if estimate.p in targets}
        self.cut_off, self.cut_off_failed = 1, 1  # on the targets' rungs

    def plan(self, depth: int, work: float, guided: dict[float, int]) -> Round:
        return Round(depth, efforts(self.stages[:depth], work) if depth else [], guided)

    def decodes(self, plan: Round) -> float:
        ladder = sum(tries * stage.decodes / stage.tried for tries, stage in zip(plan.tries, self.stages))
        return ladder + sum(plan.guided.values())

    def run(self, plan: Round) -> None:
        """Tallies change only once the round is whole, so one that runs out of shots leaves no trace."""
        meter, began = self.meter, self.meter.work
        count = math.ceil(plan.tries[0]) if plan.depth else 0
        reached = self._down([count, *plan.tries[1:]]) if plan.depth else []
        pending = [
            _Pending(self._to_finish(k, samples, reached[-1].size), self.estimates[k].ladder, count, 0)
            for k, samples in enumerate(reached)
        ]
        pending = [item._replace(work=meter.work - began) for item in pending]
        for estimate in self.estimates:
            if estimate.listed and (shots := plan.guided.get(estimate.p)):
                before = meter.work
                landed = estimate.listed.sample(meter, shots)
                pending.append(_Pending(landed, estimate.guided, shots, meter.work - before))
        before = meter.work
        failures = finish(meter, [item.samples for item in pending])
        slow = [int((item.samples.status == UNFINISHED).sum()) for item in pending]
        finishing = [(meter.work - before) * n / max(1, sum(slow)) for n in slow]
        for k, (item, failed) in enumerate(zip(pending, failures)):
            extra = sum(finishing[: plan.depth]) if k < plan.depth else finishing[k]
            item.tally.add(failed, self.explains(failed), item.draws, item.work + extra)
        for k, samples in enumerate(reached):
            self.estimates[k].unsorted.add(samples, np.zeros(samples.size), count, 0)
            if k in self.targets:
                self.stages[k].work += finishing[k]
                self.cut_off += slow[k]
                self.cut_off_failed += failures[k].size - (pending[k].samples.size - slow[k])

    def _down(self, tries: list[float]) -> list[Samples]:
        meter, reached = self.meter, list[Samples]()
        slow = math.sqrt(self.cut_off_failed / self.cut_off)
        for k, (stage, count) in enumerate(zip(self.stages, tries)):
            decodes, work = meter.decodes, meter.work
            if k == 0:
                samples = roots(meter, stage.rung, int(count))
            else:
                upper = self.stages[k - 1].rung
                samples = correct(
                    meter, thin(meter, samples, upper, stage.rung, count, slow), upper, stage.rung
                )
            reached.append(samples)
            stage.tried, stage.landed = stage.tried + count, stage.landed + samples.size
            stage.decodes, stage.work = (
                stage.decodes + meter.decodes - decodes,
                stage.work + meter.work - work,
            )
        return reached

    def _to_finish(self, k: int, samples: Samples, lowest: int) -> Samples:
        """A rung that nobody asked for gets a rough figure, for a small part of the work."""
        if k not in self.targets:
            return fewer_unfinished(self.meter, samples, max(4, lowest / 8))
        listed = self.estimates[k].listed
        samples = samples.take(listed.score(samples) == 0) if listed else samples
        return fewer_unfinished(self.meter, samples, max(50, lowest))
