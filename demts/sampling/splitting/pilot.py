"""A pilot run, which chooses the schedule. Its samples are thrown away, so that its choices add no bias.

It climbs, with plain shots on ever higher levels, until hits are common. Then it makes one small descent,
and chooses each step from the share that survived the last.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import pdtrc

from demts.hashing import derive
from demts.sampling.budget import Budget
from demts.sampling.event import Event
from demts.sampling.samples import NONE, Samples
from demts.sampling.splitting.descent import Counter, plain_hits, reweighted, thinned_hits
from demts.sampling.splitting.history import LevelHistory
from demts.sampling.splitting.levels import Level
from demts.stream.records import FEW_ANCESTORS

_SAMPLES = 32  # on each level: enough to know a share to about a fifth
_FIRST_TRIES, _GROWTH = 64, 16  # few requests, as each leaves lanes idle at its end
_SPARE = 1.2  # times the tries that should do, so that one request usually does
_LOOK_COST, _LOOK_SHOTS = 0.6, 1 << 15  # the plain shots on each level of the climb stop at either,
_SECOND_LOOK = 16  # or at so many times that, on a level that may be the highest
_LOOK_SHARE = 1 / 8  # of a limit on decodes, so that it leaves room for several levels
_QUIET = 0.25  # with fewer faults a shot is mostly empty, and whatever fails shows better higher up,
_QUIET_SHOTS = 256  # so such a level gets only a glance
_COMMON, _SURE = 0.007, 5  # a share of hits, and a number, that are enough to start from
_AIM = 0.01  # the least survival that a step aims for. At a quarter of that it is too steep
_WIDEST = 2.6  # step in p. A wider one leaves g small and its estimate heavy-tailed, and intervals miss more
_NARROWEST = 1.001  # step in p: if so small a step leaves no survivor, none will
_FIRST_ORDER = 4.0  # a guess at d ln(chance) / d ln(p), until a step has measured it
_SHORT = 4  # steps that lose so little variety that they need no MCMC moves
_SURPRISE = 4  # times as often as the descent allows: plain shots that hit so often show a hidden kind,
_FLUKE = 0.02  # unless chance alone could do it this often
# For a first guess: the levels climbed, the decodes of the pilot's descent, and those for each lineage. They
# are medians over surface and colour codes of distance 3 to 9.
_USUAL_LOOKS, _USUAL_DESCENT, _USUAL_LINEAGE = 3, 20_000, 600


def is_common(history: LevelHistory) -> bool:
    return history.counts.hits >= _SURE and history.survival >= _COMMON


def usual_decodes(precision: float, looks: float = _LOOK_SHOTS) -> float:
    """Of the pilot and the rounds, with so many plain shots on each level climbed."""
    return _USUAL_LOOKS * looks + _USUAL_DESCENT + _USUAL_LINEAGE * max(precision**-2, FEW_ANCESTORS)


def first_guess(budget: Budget, precision: float, lowest: LevelHistory | None) -> float:
    """The decodes that the pilot and the rounds may take, from the plain shots of the real noise so far."""
    if lowest and lowest.counts.hits > 1 and lowest.survival >= _COMMON:
        return (_SAMPLES + max(precision**-2, FEW_ANCESTORS)) / lowest.survival
    looks = min(_LOOK_SHOTS, _LOOK_COST / budget.shot_cost(budget.engine.model.probability.sum()))
    return usual_decodes(precision, looks)


@dataclass
class _Look:
    """The tries on a level so far."""

    history: LevelHistory
    above: Samples = NONE  # that they are thinned from
    hits: Samples = NONE  # with weights that count tries

    @property
    def samples(self) -> Samples:
        return self.hits.times(1 / self.history.counts.tries)


@dataclass
class _Pilot:
    budget: Budget
    event: Event
    real: Level
    key: int
    most_shots: float  # on a level of the climb
    requests: int = 0  # they follow one another, so their number is a place to key draws by
    climb: list[_Look] = field(default_factory=list)  # the lowest first

    @property
    def by_share(self) -> list[_Look]:
        """The levels climbed, from that with the greatest share of hits."""
        return sorted(
            self.climb, key=lambda look: -look.history.counts.hits / max(1, look.history.counts.tries)
        )

    def _next_key(self) -> np.ndarray:
        self.requests += 1
        return derive(self.key, self.requests)

    async def _gather(self, look: _Look, most: float, cost: float = math.inf) -> None:
        """Try until the level has enough hits, or has had so many tries or so much cost."""
        history, budget = look.history, self.budget
        while (counts := history.counts).hits < _SAMPLES and counts.tries < most and counts.cost < cost:
            wanted = 0.0
            if counts.tries:
                wanted = min(
                    _GROWTH * counts.tries, _SPARE * _SAMPLES / history.survival, cost / history.try_cost
                )
            tries = math.ceil(min(most - counts.tries, max(_FIRST_TRIES, wanted - counts.tries)))
            counter, key = Counter(budget), self._next_key()
            if history.upper is None:
                hits = await plain_hits(budget, self.event, history.level, tries, key)
            else:
                hits = await thinned_hits(
                    budget, self.event, look.above, history.upper, history.level, tries, key
                )
            history.counts = counts.plus(counter.counts(history.level, tries, hits))
            look.hits = Samples.join([look.hits, hits.times(tries)])

    async def _look_at(self, look: _Look, times: float = 1) -> None:
        """With post-selection hits may be rare on every level, so only the cost limits a look."""
        most = math.inf if self.budget.engine.model.postselects else times * _LOOK_SHOTS
        await self._gather(look, min(most, self.most_shots), times * _LOOK_COST)

    async def climb_up(self, watch: Callable[[LevelHistory], None]) -> None:
        """Until hits are common, or no shot is kept."""
        for level in self.real.rising():
            look = _Look(LevelHistory(level))
            self.climb.append(look)
            watch(look.history)
            discards = self.budget.discards
            if level.faults_per_shot < _QUIET and level is not self.real:
                await self._gather(look, min(_QUIET_SHOTS, self.most_shots))
            else:
                await self._look_at(look)
            if is_common(look.history) or self.budget.discards - discards == look.history.counts.tries > 0:
                return

    def _next_level(self, upper: Level, order: float) -> Level:
        """An even part of the way down, that is within reach."""
        reach = min(math.log(_WIDEST), -math.log(_AIM) / order)
        distance = math.log(upper.p / self.real.p)
        steps = math.ceil(distance / reach)
        return self.real if steps <= 1 else self.real.raised(upper.p * math.exp(-distance / steps))

    async def descend_from(self, top: _Look) -> list[LevelHistory]:
        """As far down as there are hits."""
        await self._look_at(top, _SECOND_LOOK)
        schedule, samples, order = [top.history], top.samples, _FIRST_ORDER
        top.history.note_chance(samples)
        while (upper := schedule[-1].level) is not self.real:
            history = LevelHistory(self._next_level(upper, order), upper)
            look = _Look(history, samples)
            await self._gather(look, 2 * _SAMPLES / _AIM)
            order = history.order
            if history.counts.hits < _SAMPLES / 2 and upper.p > _NARROWEST * history.level.p:
                continue
            if not history.counts.hits:
                break
            counter = Counter(self.budget)
            samples = await reweighted(
                self.budget, self.event, look.samples, upper, history.level, self._next_key()
            )
            history.counts = history.counts.plus(counter.counts(history.level))
            history.note_chance(samples)
            schedule.append(history)
        return schedule

    async def surprise(self, schedule: list[LevelHistory]) -> _Look | None:
        """A level of the climb where plain shots hit far more often than the descent allows.

        That is a kind of failure that added noise cures, so the schedule must start lower. A second look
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


def _choose_moves(schedule: list[LevelHistory], event: Event) -> None:
    """The variety that moves save grows with each step. Their cost grows with that of a hit.

    If the decoder guesses well, hits are cheap, and few lineages hold a true failure unless they wander. The
    highest level then does without, as new initial samples are cheaper.
    """
    hit_in_shots = max(1, schedule[0].hit_cost / schedule[0].try_cost)
    if event.guesses_well and len(schedule) > 2:
        depths = range(1, len(schedule))
    elif len(schedule) > _SHORT + hit_in_shots:
        depths = range(len(schedule) - 1)
    else:
        return
    for depth in depths:
        below = schedule[min(depth + 1, len(schedule) - 1)]
        schedule[depth].begin_moves(below.order)


async def find_schedule(
    budget: Budget,
    event: Event,
    real: Level,
    key: int,
    watch: Callable[[LevelHistory], None] = lambda _: None,
) -> list[LevelHistory] | None:
    """Levels from the highest down to the real noise, or None. `watch` sees each level that is climbed."""
    pilot = _Pilot(budget, event, real, key, most_shots=_LOOK_SHARE * budget.left)
    await pilot.climb_up(watch)
    top = pilot.by_share[0]
    if not top.history.counts.hits:
        return None
    schedule = await pilot.descend_from(top)
    while lower := await pilot.surprise(schedule):
        schedule = await pilot.descend_from(lower)
    if schedule[-1].level is not real:
        return None
    _choose_moves(schedule, event)
    return schedule
