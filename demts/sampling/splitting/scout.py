"""Finding a ladder, by one small descent. Its samples are thrown away, so its choices add no bias."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from demts.sampling.meter import Meter
from demts.sampling.splitting.ladder import Step
from demts.sampling.splitting.rungs import Rung, rising
from demts.sampling.splitting.samples import NONE, Samples
from demts.stream.records import FEW_ANCESTORS

_SAMPLES = 48  # on each rung: enough to know a share to about 15%
_FIRST_TRIES, _GROWTH = 64, 16  # few batches, as each leaves lanes idle at its end
_SPARE = 1.2  # times the tries that should do, so that one batch usually does
_RUNG_WORK, _RUNG_SHOTS = 0.6, 1 << 15  # the plain shots on each rung of the climb stop at either,
_SECOND_LOOK = 16  # or at so many times that, on a rung that may be the top
_RUNG_SHARE = 1 / 8  # of a cap, so that it leaves room for several rungs
_QUIET = 0.25  # with fewer faults a shot is mostly empty, and whatever fails shows better higher up,
_QUIET_SHOTS = 256  # so such a rung gets only a glance
_COMMON, _SURE = 0.007, 5  # a share of shots that land, and a number, that are enough to start from
_AIM = 0.01  # the least survival that a step aims for. At a quarter of that it is too steep
_WIDEST, _NARROWEST = 2.6, 1.01  # steps in p. A wider one leaves g small, and its estimate heavy-tailed
_FIRST_ORDER = 4.0  # a guess at d ln(rate) / d ln(p), until a step has measured it
_SHORT, _HASTY_SHORT = 4, 2  # steps that lose little variety
_SURPRISE = 4  # times as often as the descent allows: plain shots that land so often show a hidden kind,
_FLUKE = 0.02  # unless chance alone could do it this often
# For a first guess: the rungs climbed, the decodes of the scout's descent, and those for each ancestor. They
# are medians over surface and colour codes of distance 3 to 9.
_USUAL_RUNGS, _USUAL_DESCENT, _USUAL_ANCESTOR = 3, 20_000, 600


class _Climbed(NamedTuple):
    step: Step  # the plain shots on a rung
    samples: Samples  # with weights that add up to their number


def _gather(meter: Meter, step: Step, above: Samples, most: float, work: float = math.inf) -> Samples:
    """Try until the step has enough samples, or so many tries or so much work. Weights count tries."""
    parts = []
    while step.landed < _SAMPLES and step.tried < most and step.work < work:
        wanted = 0.0
        if step.tried:
            wanted = min(_GROWTH * step.tried, _SPARE * _SAMPLES / step.survival, work / step.price)
        tries = math.ceil(min(most - step.tried, max(_FIRST_TRIES, wanted - step.tried)))
        parts.append(step.attempt(meter, above, tries).times(tries))
    return Samples.join(parts)


def _look(meter: Meter, climbed: _Climbed, most: float, times: float = 1) -> _Climbed:
    """With post-selection landing may be rare on every rung, so only the work limits a look."""
    if not meter.engine.model.postselects:
        most = min(most, times * _RUNG_SHOTS)
    more = _gather(meter, climbed.step, NONE, most, times * _RUNG_WORK)
    return _Climbed(climbed.step, Samples.join([climbed.samples, more]))


def is_common(step: Step) -> bool:
    return step.landed >= _SURE and step.survival >= _COMMON


def usual_decodes(precision: float, looks: float = _RUNG_SHOTS) -> float:
    """Of the scout and the rounds, with so many plain shots on each rung climbed."""
    return _USUAL_RUNGS * looks + _USUAL_DESCENT + _USUAL_ANCESTOR * max(precision**-2, FEW_ANCESTORS)


def first_guess(meter: Meter, precision: float, lowest: Step | None) -> float:
    """The decodes that the scout and the rounds may take, from the plain shots on the lowest rung so far."""
    if lowest and lowest.landed > 1 and lowest.survival >= _COMMON:
        return (_SAMPLES + max(precision**-2, FEW_ANCESTORS)) / lowest.survival
    looks = min(_RUNG_SHOTS, _RUNG_WORK / meter.usual_price(meter.engine.model.probability.sum()))
    return usual_decodes(precision, looks)


def _climb(meter: Meter, stops: set[float], most: float, watch: Callable[[Step], None]) -> list[_Climbed]:
    """Plain shots on ever higher rungs, until landing is common or none is kept. Gives the lowest first."""
    climb: list[_Climbed] = []
    for rung in rising(meter.engine.model, stops):
        quiet = rung.faults_per_shot < _QUIET and rung.p not in stops
        step = Step(rung)
        watch(step)
        discards = meter.discards
        climb.append(_look(meter, _Climbed(step, NONE), min(most, _QUIET_SHOTS) if quiet else most))
        if is_common(step) or meter.discards - discards == step.tried > 0:
            break
    return climb


def _next_rung(upper: Rung, below: list[Rung], stops: set[float], order: float, aim: float) -> Rung:
    """The lowest rung in reach that passes no stop, or else an even part of the way to the nearest."""
    reach = min(math.log(_WIDEST), -math.log(aim) / order)
    distances = [math.log(upper.p / rung.p) for rung in below]
    if distances[0] > reach:
        return upper.toward(below[0], 1 / math.ceil(distances[0] / reach))
    in_reach = [rung for rung, distance in zip(below, distances) if distance <= reach]
    return next((rung for rung in in_reach if rung.p in stops), in_reach[-1])


def _stir_if_it_pays(steps: list[Step], is_hasty: bool) -> None:
    """The variety that stirring saves grows with each step. Its price grows with that of a landing.

    In haste that price is low, and few families hold a true failure unless they wander. Roots are cheaper.
    """
    if is_hasty and len(steps) > _HASTY_SHORT:
        stirred = range(1, len(steps))
    elif steps and len(steps) > _SHORT + _landing_ratio(steps[0]):
        stirred = range(len(steps) - 1)
    else:
        return
    for depth in stirred:
        below = steps[min(depth + 1, len(steps) - 1)]
        steps[depth].begin_stirring(below.order)


def _landing_ratio(top: Step) -> float:
    """The price of a shot that lands, in ordinary shots."""
    return max(1, top.landing_price / top.price)


def _descend(meter: Meter, climb: list[_Climbed], stops: set[float]) -> list[Step]:
    """Steps from the last of these rungs as far down as anything lands."""
    steps = [climb[-1].step]
    samples = climb[-1].samples.times(1 / steps[0].tried)
    steps[0].chance = float(samples.weight.sum())
    order = _FIRST_ORDER
    aim = _AIM / math.sqrt(_landing_ratio(steps[0]))  # costly landings call for fewer, longer steps
    while below := [step.rung for step, _ in climb[::-1] if step.rung.p < steps[-1].rung.p]:
        upper = steps[-1].rung
        step = Step(_next_rung(upper, below, stops, order, aim), upper)
        survivors = _gather(meter, step, samples, 2 * _SAMPLES / aim)
        order = step.order
        if step.landed < _SAMPLES / 2 and upper.p > _NARROWEST * step.rung.p:
            continue
        if not step.landed:
            break
        steps.append(step)
        samples = step.corrected(meter, survivors.times(1 / step.tried))
        step.chance = float(samples.weight.sum())
    return steps


def _surprise(meter: Meter, climb: list[_Climbed], steps: list[Step], most: float) -> int:
    """The highest rung where plain shots land far more often than the descent allows, or -1.

    That is a kind of failure that the top hides, so the ladder must start lower. A second look tells it from
    a fluke, which would send the run to a rung where next to nothing lands.
    """
    heights, chances = np.log([(step.rung.p, step.chance) for step in steps[::-1]]).T

    def surprising(step: Step, landed: int) -> bool:
        chance = np.exp(np.interp(math.log(step.rung.p), heights, chances, left=-np.inf))
        return landed > 0 and pdtrc(landed - 1, _SURPRISE * chance * step.tried) < _FLUKE

    for k in reversed(range(len(climb) - 1)):
        if surprising(step := climb[k].step, step.landed):
            climb[k] = _look(meter, climb[k], most, _SECOND_LOOK)
            if surprising(step, step.landed - 1):
                return k
    return -1


def scout(
    meter: Meter, asked: Sequence[float], own: float, watch: Callable[[Step], None] = lambda step: None
) -> list[Step]:
    """Steps from a top to the lowest p asked for that could be reached. There may be none.

    They stop at every p asked for on the way, and at the model's own. `watch` sees each rung climbed.
    """
    stops = {*asked, own} if own > min(asked) else {*asked}
    most = _RUNG_SHARE * meter.left
    climb = _climb(meter, stops, most, watch)
    top = max(range(len(climb)), key=lambda k: climb[k].step.landed / max(1, climb[k].step.tried))
    steps: list[Step] = []
    while top >= 0 and climb[top].step.landed:
        climb = [*climb[:top], _look(meter, climb[top], most, _SECOND_LOOK)]
        steps = _descend(meter, climb, stops)
        top = _surprise(meter, climb, steps, most)
    while steps and steps[-1].rung.p not in asked:
        steps.pop()
    _stir_if_it_pays(steps, meter.engine.decoder.haste > 0)
    return steps
