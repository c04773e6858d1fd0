"""How much each round does, and when to stop."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from demts.sampling.splitting.descent import Descent, Round
from demts.sampling.splitting.ladder import efforts, forecast

# A light kind of failure can be rare at the top and still rule at the bottom. So however soon the error bar
# looks good, a ladder draws this many roots, or as many as this much work buys.
_LEAST_ROOTS, _LEAST_WORK = 1 << 17, 2.0
_ROUND_WORK = 150.0  # long, as lanes fall idle at the end of each batch; short, to tell the precision often
_ROUND_SAMPLES, _ROUND_TRIES = 200_000, 10_000_000  # on a rung: these bound the memory
_FIRST_GUIDED = 256


@dataclass
class Needs:
    """The work that is still wanted, by the estimates so far."""

    depth: int = 0
    ladder: float = 0
    guided: dict[int, float] = field(default_factory=dict)  # by rung

    @property
    def total(self) -> float:
        return self.ladder + sum(self.guided.values())


def needs(descent: Descent, precision: float) -> Needs:
    stages, wanted = descent.stages, Needs()
    if not descent.estimates[0].ladder.draws:
        return Needs(len(stages), forecast(stages, precision))
    for k, estimate in descent.targets.items():
        ladder, guided = estimate.growth(precision)
        if ladder > 1:
            wanted.depth = k + 1
            wanted.ladder = max(wanted.ladder, max(0.1, 1.03 * ladder - 1) * estimate.ladder.work)
        if estimate.listed and guided > 1:
            wanted.guided[k] = max(0.1, 1.03 * guided - 1) * estimate.guided.work
    return wanted


def next_round(descent: Descent, wanted: Needs, precision: float, blind: bool) -> Round:
    """At most twice what has been done, as one heavy weight inflates the forecast. `blind`: no pilot ran."""
    stages, estimates = descent.stages, descent.estimates
    if not estimates[0].ladder.draws:
        work = 256 * stages[0].price if blind else min(wanted.ladder / 8, _ROUND_WORK / 4)
        if len(stages) > 1:
            least = min(_LEAST_WORK, _LEAST_ROOTS / efforts(stages, 1)[0])
            work = max(work, least * min(1, (0.1 / precision) ** 2))
        plan = descent.plan(len(stages), work, {e.p: _FIRST_GUIDED for e in estimates if e.listed})
    else:
        work = min(wanted.ladder, 2 * estimates[wanted.depth - 1].ladder.work)
        tallies = {k: estimates[k].guided for k in wanted.guided}
        guided = {k: min(wanted.guided[k], max(2 * tally.work, work)) for k, tally in tallies.items()}
        done = estimates[0].ladder.work
        scale = min(1, max(_ROUND_WORK, done / 4) / (work + sum(guided.values())))
        shots = {estimates[k].p: math.ceil(scale * guided[k] * t.draws / t.work) for k, t in tallies.items()}
        plan = descent.plan(wanted.depth, scale * work, shots)
    crowding = [
        max(n * stage.rate / _ROUND_SAMPLES, n / _ROUND_TRIES) for n, stage in zip(plan.tries, stages)
    ]
    crowding += [n / _ROUND_SAMPLES / 5 for n in plan.guided.values()]
    # A ladder's decodes are not known beforehand, so it leaves itself room under the cap.
    room = descent.meter.left * (1 if len(stages) == 1 and not plan.guided else 0.6)
    scale = min(1 / max(1, *crowding), room / descent.decodes(plan))
    tries = [n * scale for n in plan.tries]
    if tries:
        tries[0] = max(1, math.floor(tries[0] + 1e-6))
    return Round(plan.depth, tries, {p: max(2, int(n * scale)) for p, n in plan.guided.items()})
