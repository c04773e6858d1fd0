"""A pilot run, which chooses the schedule. Its samples are thrown away, so that its choices add no bias.

It climbs, with plain shots on ever higher levels, until hits are common. Then it makes one small descent,
and chooses each step from the share that survived the last. For a tail, it then goes on at the real noise,
through ever higher counts of iterations.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from demts import limits
from demts.errors import require
from demts.hashing import derive
from demts.sampling.budget import Budget
from demts.sampling.event import Event
from demts.sampling.exclusion import errors_of
from demts.sampling.samples import NONE, Samples, resample
from demts.sampling.splitting.descent import Spending, plain_hits, reweighted, thinned_hits
from demts.sampling.splitting.history import (
    USUAL_MOVES,
    USUAL_ORDER,
    LevelHistory,
    choose_moves,
    lineage_cost,
)
from demts.sampling.splitting.levels import Level
from demts.sampling.splitting.mcmc import moved
from demts.sparse import Array
from demts.stream.records import LEAST_SAMPLE_SIZE

# The pilot run gathers this many hits on each level, which is enough to know a share to about a fifth.
_SAMPLES = 32
# A level starts with this many tries, and they grow by up to this factor. That makes for few requests, each
# of which leaves lanes idle at its end.
_FIRST_TRIES, _GROWTH = 64, 16
# A request has this many times the tries that should be enough, so that one request usually is.
_SPARE = 1.2
# The plain shots on each level of the climb stop at this cost, or at this number.
_LOOK_COST, _LOOK_SHOTS = 0.6, 1 << 15
# A level that may become the highest gets a second look, with limits that are this many times larger.
_SECOND_LOOK = 16
# A level of the climb takes at most this share of a limit on decodes, which leaves room for several levels.
_LOOK_SHARE = 1 / 8
# With fewer faults per shot than this, most shots are empty, and whatever fails is seen better higher up.
_QUIET = 0.25
_QUIET_SHOTS = 256  # Such a level therefore gets only this many shots, unless it is the real noise.
# Hits are common enough to start a descent from if they reach both this share and this number.
_COMMON, _SURE = 0.007, 5
# A step aims for at least this survival. At a quarter of that it is too steep, and is chosen again.
_AIM = 0.01
# A step divides p by at most this. A wider one leaves g (see `reweighted`) small and its estimate
# heavy-tailed, so that intervals miss more often.
_WIDEST = 2.6
# If a step that divides p by only this leaves no survivor, then no step will.
_NARROWEST = 1.001
# A step to a higher count aims for this survival, as judged by this many decodes.
_COUNT_AIM, _COUNT_TRIALS = 1 / 32, 256
# If this share of `_FIRST_TRIES` decodes are as long as those sought, no further step is needed.
_OFTEN_LONG = 1 / 4
# Plain shots reveal a hidden kind of failure if they hit this many times as often as the descent allows.
_SURPRISE = 4
_FLUKE = 0.02  # Such an excess counts only if chance alone would give it less often than this.
# These are the usual numbers of levels climbed, of decodes in the pilot's descent, and of decodes for each
# lineage. They are medians over surface and colour codes of distance 3 to 9.
_USUAL_LOOKS, _USUAL_DESCENT, _USUAL_LINEAGE = 3, 20_000, 600


def is_common(history: LevelHistory) -> bool:
    """Tell whether hits on this level are common enough to start a descent from."""
    return history.counts.hits >= _SURE and history.survival >= _COMMON


def fewest_lineages(precision: float) -> float:
    """Give the number of equal lineages that a rate of this precision needs."""
    return max(precision**-2, LEAST_SAMPLE_SIZE)


def usual_decodes(precision: float) -> float:
    """Give the usual decodes of a pilot run and its rounds."""
    return _USUAL_LOOKS * _LOOK_SHOTS + _USUAL_DESCENT + _USUAL_LINEAGE * fewest_lineages(precision)


@dataclass
class _Look:
    """The pilot run's tries on one level so far."""

    history: LevelHistory
    above: Samples = NONE  # The tries are thinned from these samples of the level above.
    hits: Samples = NONE  # Their weights are not yet divided by the number of tries.

    @property
    def samples(self) -> Samples:
        """The hits, with their weights divided by the number of tries."""
        return self.hits.times(1 / self.history.counts.tries)


@dataclass
class _Pilot:
    """The state of one pilot run."""

    budget: Budget
    event: Event
    real: Level
    key: int
    most_shots: float  # A level of the climb gets at most this many shots.
    deadline: float  # The way down is given up once the budget's cost has reached this.
    requests: int = 0  # Requests follow one another, so their count can key the draws.
    climb: list[_Look] = field(default_factory=list)  # The lowest level comes first.
    samples: Samples = NONE  # These are the weighted hits of the latest step.

    @property
    def by_share(self) -> list[_Look]:
        """The levels climbed, in falling order of their share of hits."""
        return sorted(
            self.climb, key=lambda look: -look.history.counts.hits / max(1, look.history.counts.tries)
        )

    def _next_key(self) -> Array:
        self.requests += 1
        return derive(self.key, self.requests)

    async def _gather(self, look: _Look, most: float, cost: float = math.inf) -> None:
        """Add tries until the level has enough hits, or has had `most` tries, or has spent `cost`."""
        history, budget = look.history, self.budget
        while (counts := history.counts).hits < _SAMPLES and counts.tries < most and counts.cost < cost:
            wanted = 0.0
            if counts.tries:
                wanted = min(
                    _GROWTH * counts.tries, _SPARE * _SAMPLES / history.survival, cost / history.try_cost
                )
            tries = math.ceil(min(most - counts.tries, max(_FIRST_TRIES, wanted - counts.tries)))
            spending, key = Spending(budget), self._next_key()
            if history.upper is None:
                hits = await plain_hits(budget, history.event, history.level, tries, key)
            else:
                hits = await thinned_hits(
                    budget, history.event, look.above, history.upper, history.level, tries, key
                )
            history.counts = counts.plus(spending.counts(tries, hits))
            look.hits = Samples.join([look.hits, hits.times(tries)])

    async def _look_at(self, look: _Look, times: float = 1) -> None:
        """Draw plain shots on a level of the climb, up to `times` the usual limits.

        With post-selection, hits may be rare on every level, so the usual limit on shots is lifted.
        """
        most = math.inf if self.budget.engine.model.postselects else times * _LOOK_SHOTS
        await self._gather(look, min(most, self.most_shots), times * _LOOK_COST)

    async def climb_up(self) -> None:
        """Draw plain shots on ever higher levels, until hits are common or every shot is discarded."""
        for level in self.real.rising():
            look = _Look(LevelHistory(level, self.event))
            self.climb.append(look)
            discards = self.budget.discards
            if level.faults_per_shot < _QUIET and level is not self.real:
                await self._gather(look, min(_QUIET_SHOTS, self.most_shots))
            else:
                await self._look_at(look)
            if is_common(look.history) or self.budget.discards - discards == look.history.counts.tries > 0:
                return

    def _next_level(self, upper: Level, order: float) -> Level:
        """Divide the way down in ln(p) into equal steps that are not too steep, and give the next level."""
        reach = min(math.log(_WIDEST), -math.log(_AIM) / order)
        distance = math.log(upper.p / self.real.p)
        steps = math.ceil(distance / reach)
        return self.real if steps <= 1 else self.real.raised(upper.p * math.exp(-distance / steps))

    async def _take(self, schedule: list[LevelHistory], look: _Look) -> None:
        """Add a step to the schedule, and make its hits the samples."""
        history, spending = look.history, Spending(self.budget)
        self.samples = look.samples
        if schedule:
            above, key = schedule[-1], self._next_key()
            self.samples = await reweighted(
                self.budget, above.event, self.samples, above.level, history.level, key
            )
        history.counts = history.counts.plus(spending.counts())
        estimate = self.samples.estimate
        history.chance, history.sure_chance = estimate.mean, estimate.mean - estimate.heaviest
        require(
            not 0 < history.chance < limits.LEAST_RATE,
            f"the rate at p = {self.real.p:g} is below {limits.LEAST_RATE:g}, the limit of --split",
        )
        schedule.append(history)

    async def descend_from(self, highest: _Look) -> list[LevelHistory]:
        """Choose levels from this one toward the real noise, for as long as there are hits, and give them."""
        await self._look_at(highest, _SECOND_LOOK)
        schedule, order = list[LevelHistory](), USUAL_ORDER
        await self._take(schedule, highest)
        while (upper := schedule[-1].level) is not self.real and self.budget.cost < self.deadline:
            history = LevelHistory(self._next_level(upper, order), self.event, upper)
            look = _Look(history, self.samples)
            await self._gather(look, 2 * _SAMPLES / _AIM, self.deadline - self.budget.cost)
            order = history.order
            if history.counts.hits < _SAMPLES / 2 and upper.p > _NARROWEST * history.level.p:
                continue
            if not history.counts.hits:
                break
            await self._take(schedule, look)
        return schedule

    async def _iterations(self, trials: int, cap: int) -> Array:
        """Decode about this many copies of the samples with fresh keys, and give their iterations."""
        _, rows = resample(self.samples, trials, self._next_key())
        keys = derive(self._next_key(), np.arange(len(rows)))
        errors = errors_of(self.event.exclusion, self.samples.faults.take(rows), keys)
        _, decoded = await self.budget.decode(errors, keys, cap + 1)
        return decoded.iterations * ~decoded.discarded

    async def raise_count(self, schedule: list[LevelHistory], count: int, cost: float) -> float:
        """Add steps at the real noise toward the decodes beyond `count`, and give the chance of those.

        Each step's event lies inside the last one's. The steps end early if no decode goes further, or if a
        run down all of them would be above this cost.
        """
        while (last := schedule[-1]).event.seeks_failures or last.event.overrun < count:
            share = float(np.mean(await self._iterations(_FIRST_TRIES, count) > count))
            if share >= _OFTEN_LONG or LEAST_SAMPLE_SIZE * lineage_cost(schedule) > cost:
                return share * last.chance
            trying = replace(last)
            trying.begin_moves(USUAL_MOVES, last.order)
            moving = self.real.intensity, trying.moves, trying.proposals, self._next_key()
            self.samples, _ = await moved(self.budget, last.event, self.samples, *moving)
            reached = int(np.quantile(await self._iterations(_COUNT_TRIALS, count), 1 - _COUNT_AIM))
            higher = min(count, max(reached, last.event.overrun + (not last.event.seeks_failures)))
            event = last.event._replace(cap=higher + 1, overrun=higher, seeks_failures=False)
            look = _Look(LevelHistory(self.real, event, self.real), self.samples)
            await self._gather(look, 2 * _SAMPLES / _AIM)
            if not look.hits.size:
                return share * last.chance
            await self._take(schedule, look)
        return last.chance

    async def surprise(self, schedule: list[LevelHistory]) -> _Look | None:
        """Find a level of the climb where plain shots hit far more often than the descent allows, if any.

        That marks a kind of failure that added noise cures, so the schedule must start lower. A second look
        tells it from a fluke, which would send the run to a level with next to no hits.
        """
        sure = [(history.level.p, history.sure_chance) for history in schedule[::-1] if history.sure_chance]
        heights, chances = np.log(sure or [(schedule[0].level.p, schedule[0].chance)]).T

        def is_surprising(history: LevelHistory, hits: int) -> bool:
            chance = np.exp(np.interp(math.log(history.level.p), heights, chances, left=-np.inf))
            return hits > 0 and pdtrc(hits - 1, _SURPRISE * chance * history.counts.tries) < _FLUKE

        for look in self.by_share:
            history = look.history
            if history.level.p < schedule[0].level.p and is_surprising(history, history.counts.hits):
                await self._look_at(look, _SECOND_LOOK)
                if is_surprising(history, history.counts.hits - 1):
                    return look
        return None


class Found(NamedTuple):
    """The result of a pilot run."""

    schedule: list[LevelHistory]  # The highest level comes first, and the last is at the real noise.
    chance: float  # This is a rough chance of a hit on the last or, for a tail, of a decode that is sought.


async def find_schedule(
    budget: Budget,
    event: Event,
    real: Level,
    key: int,
    count: int | None = None,
    cost: float = math.inf,
    patience: float = math.inf,
) -> Found | None:
    """Give a schedule that starts with this event, or None if no hits led down for a cost of `patience`.

    With a `count`, the schedule goes on toward the decodes beyond that, as `raise_count` does for `cost`.
    """
    require(
        not 0 < min(real.p, real.faults_per_shot) < limits.LEAST_NOISE,
        f"at p = {real.p:g} the noise is below {limits.LEAST_NOISE:g}, the limit of --split",
    )
    pilot = _Pilot(
        budget, event, real, key, most_shots=_LOOK_SHARE * budget.left, deadline=budget.cost + patience
    )
    await pilot.climb_up()
    highest = pilot.by_share[0]
    if not highest.history.counts.hits:
        return None
    schedule = await pilot.descend_from(highest)
    while lower := await pilot.surprise(schedule):
        schedule = await pilot.descend_from(lower)
    if schedule[-1].level is not real:
        return None
    chance = schedule[-1].chance if count is None else await pilot.raise_count(schedule, count, cost)
    choose_moves(schedule, event)
    return Found(schedule, chance)
