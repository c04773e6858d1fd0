"""Choosing the ladder. The pilot's shots are thrown away, so its choices cannot bias the result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from scipy.special import pdtrc

from demts.sampling.splitting.ladder import Stage, rising, rung_above, spreads
from demts.sampling.splitting.meter import Meter
from demts.sampling.splitting.samples import NONE, Rung, Samples, correct, roots, thin

RUNG_WORK, _RUNG_SHOTS = 0.6, 1 << 15  # the plain shots on each rung stop at either
_SAMPLES = 40  # on each rung of the trial descent
_COMMON = 0.015  # a rate of landing that is high enough to start from
_WIDEST_STEP = 2.6  # in p. A wider one leaves g small, and its estimate heavy-tailed
_LEAST_SURVIVAL = 0.002


@dataclass
class _Plain:
    """The plain shots on a rung."""

    stage: Stage
    samples: Samples = NONE

    def sample(self, meter: Meter, patience: float, most: float) -> None:
        """Until there are enough samples, or `patience` times the usual allowance is spent."""
        stage, most = self.stage, min(most, patience * _RUNG_SHOTS)
        while stage.landed < _SAMPLES and stage.tried < most and stage.work < 0.8 * patience * RUNG_WORK:
            affordable = (patience * RUNG_WORK / stage.work - 1) * stage.tried if stage.tried else 64
            enough = 1.2 * _SAMPLES / stage.rate - stage.tried if stage.landed else math.inf
            count = math.ceil(min(most - stage.tried, max(64, min(15 * stage.tried, affordable, enough))))
            before = meter.work
            self.samples = Samples.join([self.samples, roots(meter, stage.rung, count)])
            stage.tried, stage.landed = stage.tried + count, self.samples.size
            stage.decodes, stage.work = stage.tried, stage.work + meter.work - before


@dataclass
class _Step:
    """A rung of the trial descent."""

    stage: Stage  # from the rung just above
    chance: float  # of landing there
    shot_work: float  # of a plain shot


def _climb(meter: Meter, targets: Sequence[float], most: float) -> list[_Plain]:
    """Plain shots on ever higher rungs, until landing is common. Gives the lowest first."""
    climbed: list[_Plain] = []
    for rung in rising(meter.engine.model, targets):
        climbed.append(plain := _Plain(Stage(rung)))
        # With so little noise most shots are empty, and whatever fails shows better higher up.
        plain.sample(meter, 1, most if rung.faults_per_shot > 0.25 or rung.p in targets else min(most, 256))
        if plain.stage.landed >= 5 and plain.stage.rate >= _COMMON:
            break
    return climbed


def _descend(meter: Meter, climbed: list[_Plain]) -> list[_Step]:
    """A small run down from the last of these rungs, with more rungs wherever too little survives."""
    top = climbed[-1].stage
    steps, samples = [_Step(top, top.rate, top.work / top.tried)], climbed[-1].samples
    below = [(plain.stage.rung, plain.stage.work / plain.stage.tried) for plain in climbed[:-1]]
    while below:
        upper, (lower, shot_work) = steps[-1].stage.rung, below[-1]
        stage, parts, decodes, work = Stage(lower), list[Samples](), meter.decodes, meter.work
        while stage.landed < 0.7 * _SAMPLES and stage.tried * _LEAST_SURVIVAL < max(2, stage.landed):
            count = min(4 * stage.tried, _SAMPLES / stage.rate - stage.tried) if parts else 4 * _SAMPLES
            part = thin(meter, samples, upper, lower, count)
            parts.append(part._replace(weight=part.weight * count))
            stage.tried, stage.landed = stage.tried + count, stage.landed + part.size
        if stage.landed < 0.7 * _SAMPLES and upper.p > 1.01 * lower.p:
            middle = rung_above(meter.engine.model, float(f"{math.sqrt(upper.p * lower.p):.4g}"), lower)
            below.append((middle._replace(intensity=middle.intensity.clip(max=upper.intensity)), shot_work))
            continue
        if not stage.landed:
            break
        survivors = correct(meter, Samples.join(parts), upper, lower)
        stage.decodes, stage.work = meter.decodes - decodes, meter.work - work
        kept = survivors.weight.sum() / stage.tried / samples.weight.sum()
        steps.append(_Step(stage, steps[-1].chance * kept, shot_work))
        samples = survivors._replace(weight=survivors.weight / survivors.weight.sum())
        below.pop()
    return steps


def _surprise(meter: Meter, climbed: list[_Plain], steps: list[_Step], most: float) -> int | None:
    """The highest rung where plain shots land far more often than the descent allows.

    That is a kind of failure that the top rung hides, so the ladder must start lower. A second look tells
    it from a fluke, which would send the run to a rung where next to nothing lands.
    """
    chances = {step.stage.rung.p: step.chance for step in steps}

    def surprising(stage: Stage, landed: float) -> bool:
        return landed > 0 and pdtrc(landed - 1, 4 * chances.get(stage.rung.p, 0) * stage.tried) < 0.02

    for k in reversed(range(len(climbed) - 1)):
        plain = climbed[k]
        if surprising(plain.stage, plain.stage.landed):
            plain.sample(meter, 16, most)
            if surprising(plain.stage, plain.stage.landed - 1):
                return k
    return None


def _as_root(step: _Step) -> Stage:
    shots = 10 / min(1, max(step.chance, 1e-100))
    return Stage(step.stage.rung, shots, 10, shots, shots * step.shot_work)


def _leap(steps: Sequence[_Step]) -> Stage:
    """What one step in place of these would take."""
    last = steps[-1].stage
    more = last.landed / math.prod(step.stage.rate for step in steps) - last.tried
    work = last.work * (1 + 0.3 * (len(steps) - 1)) + 1.5 * more * steps[-1].shot_work
    return replace(last, tried=last.tried + more, decodes=last.decodes + more, work=work)


def _cheapest(steps: list[_Step], targets: Sequence[float]) -> list[Stage]:
    """The top and the rungs that need the least work. Targets above the top are sampled plainly."""
    spread, rungs = spreads([step.stage for step in steps]), [step.stage.rung for step in steps]
    paths: dict[int, tuple[float, list[Stage]]] = {len(steps) - 1: (0.0, [])}
    for i in reversed(range(len(steps) - 1)):
        options: list[tuple[float, list[Stage]]] = []
        for j in range(i + 1, len(steps)):
            stage = _leap(steps[i + 1 : j + 1])
            if options and (rungs[i].p > _WIDEST_STEP * rungs[j].p or stage.rate < _LEAST_SURVIVAL):
                break
            options.append((math.sqrt(spread[j] * stage.price) + paths[j][0], [stage, *paths[j][1]]))
            if rungs[j].p in targets:
                break
        paths[i] = min(options, key=lambda option: option[0])

    def work(top: int) -> float:
        plain = sum(_as_root(step).price for step in steps[:top] if step.stage.rung.p in targets)
        return plain + (math.sqrt(spread[top] * _as_root(steps[top]).price) + paths[top][0]) ** 2

    top = min(range(len(steps)), key=work)
    return [_as_root(steps[top]), *paths[top][1]]


def choose_ladder(meter: Meter, targets: Sequence[float]) -> list[Stage]:
    """Stages from the top down to the lowest target that could be reached; none if nothing ever landed."""
    most = meter.left / 8
    climbed = _climb(meter, targets, most)
    if climbed[0].stage.landed >= _SAMPLES and climbed[0].stage.rate >= _COMMON:
        return [climbed[0].stage]
    top: int | None = max(range(len(climbed)), key=lambda k: climbed[k].stage.landed / climbed[k].stage.tried)
    while top is not None:
        climbed = climbed[: top + 1]
        if not climbed[-1].stage.landed:
            return []
        climbed[-1].sample(meter, 16, most)
        steps = _descend(meter, climbed)
        top = _surprise(meter, climbed, steps, most)
    while steps and steps[-1].stage.rung.p not in targets:
        steps.pop()
    seen = {plain.stage.rung.p: plain.stage for plain in climbed if plain.stage.landed >= 5}
    for step in steps:
        step.chance = seen[step.stage.rung.p].rate if step.stage.rung.p in seen else step.chance
    return _cheapest(steps, targets) if steps else []


def plain_ladder(meter: Meter, rung: Rung) -> list[Stage]:
    """One rung, of which nothing is known yet."""
    return [Stage(rung, 1, 1, 1, 10 * meter.iteration + 1e-6)]
