"""A ladder's rungs, what each has cost, and the effort that each deserves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from demts.errors import DemtsError
from demts.model.circuit import probabilities_at
from demts.model.model import Model
from demts.sampling.occurrences import intensities
from demts.sampling.splitting.samples import Rung

_GRID = (1, 1.5, 2, 3, 4, 5, 7)  # the same for every seed, so that pooled runs share rungs
_SATURATED = 1.0  # an intensity at which a fault is nearly a coin toss
_MOST_SPREAD = 1000.0


def rung_at(model: Model, p: float) -> Rung:
    return Rung(p, intensities(probabilities_at(model, p)))


def rung_above(model: Model, p: float, below: Rung) -> Rung:
    """Where the model's noise can grow no more, the intensities still can."""
    if below.real:
        try:
            return Rung(p, np.maximum(below.intensity, rung_at(model, p).intensity))
        except DemtsError:
            pass
    grown = np.minimum(below.intensity * (p / below.p), np.maximum(below.intensity, 2 * _SATURATED))
    return Rung(p, grown, real=False)


def rising(model: Model, targets: Sequence[float]) -> Iterator[Rung]:
    """Rungs from the lowest target up, through every target, until most faults are saturated."""
    waiting = sorted(targets)
    rung = rung_at(model, waiting.pop(0))
    yield rung
    for p in (
        float(f"{digits}e{power}") for power in count(math.floor(math.log10(rung.p))) for digits in _GRID
    ):
        while waiting and waiting[0] < 1.1 * p:
            yield (rung := rung_above(model, waiting.pop(0), rung))
        live = rung.intensity[rung.intensity > 0]
        if not len(live) or (np.median(live) >= _SATURATED and not waiting):
            return
        if p > 1.1 * rung.p:
            yield (rung := rung_above(model, p, rung))


@dataclass
class Stage:
    """What it has taken to reach a rung: by plain shots at the top, and by thinning below."""

    rung: Rung
    tried: float = 0
    landed: float = 0
    decodes: float = 0  # with those that corrected the weights
    work: float = 0

    @property
    def rate(self) -> float:
        return max(self.landed, 0.5) / max(self.tried, 1)

    @property
    def price(self) -> float:
        """The work for one sample."""
        return self.work / max(self.landed, 0.5)


def spreads(stages: Sequence[Stage]) -> list[float]:
    """For each rung, how many of its samples are worth one of the lowest rung's.

    The failures that matter below are the light ones. They survive a step as the lowest rung's do, which
    is more often than the average does, so they are that much rarer above.
    """
    spread = [1.0]
    if len(stages) > 1:
        weight = math.log(stages[-1].rate) / math.log(stages[-1].rung.p / stages[-2].rung.p)
        for upper, lower in zip(stages[-2::-1], stages[::-1]):
            rarer = (lower.rung.p / upper.rung.p) ** weight / lower.rate
            # The light ones among the last step's are hidden in its mean, and 1/g adds noise.
            hidden = 1 + min(1, (upper.rung.faults_per_shot - lower.rung.faults_per_shot) / 6)
            spread.append(min(_MOST_SPREAD, spread[-1] * max(1, rarer) * hidden))
    return spread[::-1]


def efforts(stages: Sequence[Stage], work: float) -> list[float]:
    """The shots to try on each rung, for the least variance from this much work."""
    samples = [math.sqrt(spread / stage.price) for spread, stage in zip(spreads(stages), stages)]
    scale = work / sum(n * stage.price for n, stage in zip(samples, stages))
    return [scale * n / stage.rate for n, stage in zip(samples, stages)]


def forecast(stages: Sequence[Stage], precision: float) -> float:
    """The work that those efforts need for this relative standard error."""
    return (sum(math.sqrt(s * stage.price) for s, stage in zip(spreads(stages), stages)) / precision) ** 2
