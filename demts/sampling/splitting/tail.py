"""`--tail`: the chance that a decode takes more than T iterations, for several T.

These events are nested, and every sample is decoded to its end. So a run that seeks the decodes beyond one
count also measures all higher counts, and only a count that is far rarer needs another run.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Coroutine, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from demts.estimate import Estimate
from demts.hashing import derive
from demts.registry.decoder import Decoder
from demts.sampling.budget import Budget
from demts.sampling.event import Event
from demts.sampling.exclusion import Exclusion, errors_of
from demts.sampling.histogram import Histogram
from demts.sampling.occurrences import Source
from demts.sampling.samples import Samples
from demts.sampling.splitting.allocation import SingleFaults, single_faults
from demts.sampling.splitting.estimator import RunningEstimate
from demts.sampling.splitting.levels import Level
from demts.sampling.splitting.pilot import Found, fewest_lineages, find_schedule
from demts.sampling.splitting.planner import BOUND_COST, Planner
from demts.sparse import Array

# This runs splitting for the decodes beyond a count, and lets `Tails.join` its planner.
OverrunRun = Callable[[int, Budget], Coroutine[Any, Any, None]]
_NEVER = Estimate(0.0, 0.0, 0.0)
# A descent of long decodes alone is for at most the count that this share of this many shots reach in the
# strongest noise.
_SLOW_SHARE, _NOISY_SHOTS = 0.1, 64
# A descent that follows the failures too is for the count that this share of them exceed. With a lower count,
# decodes that are merely slow could crowd them out.
_SLOWEST_FAILURES = 0.03
_FAR_RARER = 0.01  # Among the failures, a descent can lose the long decodes that are rarer than this share.
# A single fault that is slow in a fifth of its decodes shows that in this many, 97 times in 100.
_REPEATS = 16


async def slowest_singles(budget: Budget, singles: SingleFaults, key: Array) -> SingleFaults:
    """Give each single fault the iterations of the slowest of several decodes, if the decoder is randomised.

    A fault that is only sometimes slow can rule a tail. Descents meet it too seldom, so it must be listed.
    """
    repeats = _REPEATS if budget.engine.decoder.kind.randomised else 0
    again = [await single_faults(budget, derive(key, repeat)) for repeat in range(repeats)]
    return singles._replace(iterations=np.max([each.iterations for each in (singles, *again)], axis=0))


async def _stand_in(budget: Budget, count: int, real: Level, exclusion: Exclusion | None, key: Array) -> int:
    """Give the count, or a lower one if the decoder seldom runs so long in any noise."""
    keys = derive(key, np.arange(_NOISY_SHOTS))
    shots = Source.of(real.raised(real.highest_p).intensity).draw(derive(keys, 0))
    _, decoded = await budget.decode(errors_of(exclusion, shots, keys), keys, count + 1)
    iterations = decoded.iterations[decoded.iterations > 0]
    return min(count, int(np.quantile(iterations, 1 - _SLOW_SHARE)) - 1) if len(iterations) else count


async def overrun_schedule(
    budget: Budget,
    count: int,
    real: Level,
    exclusion: Exclusion | None,
    failures: Samples,
    cost: float,
    key: Array,
) -> Found | None:
    """Find a schedule for the decodes of more than `count` iterations, whose rounds may have about this cost.

    Added noise can cut a long decode short, and so hide it. But an error on which a decoder wavers for long
    often makes it fail too. So the descent follows failures and long decodes together, unless those decodes
    are far rarer than the rate's `failures`, and a descent of their own finds more of them for about the
    same cost.
    """

    async def starting(first: int, seeks_failures: bool, patience: float = math.inf) -> Found | None:
        event = Event(first + 1, exclusion=exclusion, overrun=first, seeks_failures=seeks_failures)
        own_key = int(derive(key, seeks_failures)[0])
        return await find_schedule(budget, event, real, own_key, count, cost, patience)

    joint = None
    if failures.size:
        slowest = int(np.quantile(failures.iterations, 1 - _SLOWEST_FAILURES))
        joint = await starting(min(count, slowest), seeks_failures=True)
    if joint and joint.chance >= _FAR_RARER * failures.weight.sum():
        return joint
    patience = max(BOUND_COST, budget.cost) if joint and joint.chance else math.inf
    alone = await starting(await _stand_in(budget, count, real, exclusion, derive(key, 2)), False, patience)
    return max(filter(None, [alone, joint]), key=lambda found: found.chance, default=None)


def _exceeds(count: int, samples: Samples) -> Array:
    return samples.iterations > count


def _fails_within(count: int, samples: Samples) -> Array:
    return samples.failed & (samples.iterations <= count)


def _either(count: int, samples: Samples) -> Array:
    return samples.failed | (samples.iterations > count)


def _vagueness(chance: Estimate) -> tuple[bool, float]:
    """Rank estimates by their relative errors, and after them those that saw nothing, by their bounds."""
    return not chance.mean, chance.cautious_stderr / (chance.mean or 1)


class _Measure(NamedTuple):
    """One run's estimate of the chance to exceed one count."""

    planner: Planner
    exceeds: RunningEstimate
    either: RunningEstimate | None  # Only the rate's own run has this, as it seeks the failures too.


class Tails:
    """The estimates for each iteration count at one p, as the runs supply them."""

    def __init__(self, counts: Sequence[int], decoder: Decoder) -> None:
        most = decoder.kind.most_iterations(decoder.settings)
        self.counts = counts
        self.possible = [count for count in counts if most is None or count < most]
        self.fails_within: dict[int, RunningEstimate] = {}
        self.measures = defaultdict[int, list[_Measure]](list)

    def widened(self, event: Event) -> Event:
        """Let the rate's event seek the decodes beyond its cap too, which are among its hits anyway."""
        beyond = [count for count in self.possible if count >= event.cap and not event.guesses_well]
        return event._replace(overrun=beyond[0]) if beyond else event

    def join(self, planner: Planner) -> None:
        """Have a run estimate all that its samples can tell. It must not have begun its rounds."""
        event, also, is_rate = planner.event, planner.also_estimate, planner.count is None
        if is_rate:  # It comes first, or takes the place of a run that plain shots have refuted.
            self.measures.clear()
        for count in self.counts if is_rate else ():
            self.fails_within[count] = also(partial(_fails_within, count))
        for count in (count for count in self.possible if count >= event.overrun):
            exceeds = also(partial(_exceeds, count), is_wanted=not self._is_settled(count))
            either = also(partial(_either, count)) if is_rate else None
            self.measures[count].append(_Measure(planner, exceeds, either))

    def _is_settled(self, count: int) -> bool:
        return any(each.planner.has_settled(each.exceeds) for each in self.measures[count])

    async def settle(self, budget: Budget, ordinary: Histogram, precision: float, run: OverrunRun) -> None:
        """Run splitting for each count that still lacks the precision, from the lowest up."""
        enough = fewest_lineages(precision)
        waiting = [count for count in self.possible if ordinary.exceeding(count) < enough]
        while waiting := [count for count in waiting if not self._is_settled(count)]:
            count = waiting[0]
            await budget.attempt(1 / len(waiting), partial(run, count))
            # If no run has met a decode beyond this count, none will meet a longer one.
            is_met = ordinary.exceeding(count) or any(each.exceeds.mean for each in self.measures[count])
            waiting = waiting[1:] if is_met else []

    def chances(
        self, count: int, ordinary: Histogram, per_kept_shot: Callable[[RunningEstimate], Estimate]
    ) -> tuple[Estimate, Estimate, Estimate]:
        """Give the three chances of a `Tail`, in its order, from whichever run measured the count best."""
        within = per_kept_shot(self.fails_within[count])
        plain = Estimate.counted(ordinary.exceeding(count), ordinary.shots.total())
        known: list[tuple[Estimate, RunningEstimate | None]] = [
            (plain if count in self.possible else _NEVER, None),
            *((per_kept_shot(each.exceeds), each.either) for each in self.measures[count]),
        ]
        exceeds, either = min(known, key=lambda pair: _vagueness(pair[0]))
        return (
            exceeds,
            within,
            per_kept_shot(either) if either else Estimate.pool([(exceeds, 1), (within, 1)]),
        )
