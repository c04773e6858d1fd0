"""From what has been measured to the next plans. A plan rests on earlier rounds only, so it adds no bias."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from demts.hashing import derive
from demts.sampling.event import Event
from demts.sampling.importance import Planting
from demts.sampling.reservoir import MOST, first
from demts.sampling.samples import Samples
from demts.sampling.splitting.allocation import Allocation
from demts.sampling.splitting.descent import Descent, Outcome, Step
from demts.sampling.splitting.estimate import FEW_LINEAGES, Estimate
from demts.sampling.splitting.history import LevelHistory, has_cheap_moves, lineage_cost
from demts.sparse import Array

_FIRST_SHARE = 1 / 4  # of the least that the precision could cost, for the first rounds,
_FIRST_COST = 20.0  # or this much, as a list may leave splitting little to do
_FIRST_PLANTED = 1 / 4  # of that, as a list often turns out to hold next to nothing
_LEAST_PLANTED = 64  # shots at first: enough for a list of sure failures
_BLIND_SHOTS = 256  # at first, where the pilot run found no schedule
# The rounds that are running add between so much of a part's effort: enough to keep the lanes full, and not
# so much that one heavy lineage, which inflates the need, could commit the run for long.
_LEAST_GROWTH, _MOST_GROWTH = 0.1, 3.0
_WITNESSES = 8  # failing lineages, listed or not, that show well enough what one weighs
_GUESSED_SHARE = 1 / 4  # of the tries always follows a guess, as the lineage that matters most is seldom seen
_TRUSTED_LINEAGES = 10  # at which what was measured counts as much as the guess
_REFINEMENTS = 5  # of a forecast, each of which at least halves its error
_FEW_FAIL = 0.05  # of the hits: the lowest level may then get MCMC moves
_FINISHED_STATES = 1 / 3  # of a chain's, as each is much like the last


@dataclass
class Planner:
    """Arrays of two numbers are for the two parts of the estimate: splitting, and importance sampling."""

    schedule: list[LevelHistory]
    event: Event
    allocation: Allocation | None
    precision: float
    least_lineages: int
    explains: Callable[[Samples], Array]
    is_blind: bool = (
        False  # the pilot run found no schedule, so plain shots can only be hoped to give a bound
    )
    estimate: Estimate = field(init=False)
    variances: Array = field(init=False)  # that each step adds, times its tries
    finishing_cost: float = 0  # of the decodes without a cap, for each try of the last step

    def __post_init__(self) -> None:
        self.estimate = Estimate(self.allocation.masses if self.allocation else np.zeros(1))
        self.variances = np.zeros(len(self.schedule))

    @property
    def can_fail(self) -> bool:
        """Whether the decoder has been seen to fail, on any level, and not only to hit its cap."""
        return bool(self.estimate.mean or any(level.counts.failures for level in self.schedule))

    # How much more to spend.

    def first_efforts(self) -> Array:
        lineages = max(self.precision**-2, self.least_lineages)
        split = min(_FIRST_COST, _FIRST_SHARE * lineages * lineage_cost(self.schedule))
        if self.is_blind:
            split = _BLIND_SHOTS * self.schedule[0].try_cost
        planted = 0.0
        if self.allocation:
            planted = max(_FIRST_PLANTED * split, _LEAST_PLANTED * self.allocation.shot_cost)
        return np.array([split, planted])

    def needed(self) -> Array:
        """The effort that each part must have had in all, for the precision.

        Each part's variance allows for one unseen lineage. Sharing the effort in proportion to the root of
        variance × effort then gives the least variance.
        """
        estimate = self.estimate
        effort = estimate.effort
        if not estimate.mean:
            return (1 + 2 * _MOST_GROWTH) * effort
        seen = (np.array([estimate.split.stderr, estimate.planted.stderr]) / estimate.mean) ** 2
        unseen = (estimate.unseen / estimate.mean) ** 2
        variance = (seen + unseen).sum()
        goal = min(self.precision**2, variance * estimate.sample_size / self.least_lineages)
        if variance <= goal:
            return effort
        needed = effort
        for _ in range(_REFINEMENTS):
            # An unseen lineage weighs less as the effort grows, so its term falls faster than the other.
            roots = np.sqrt((seen + unseen * effort / np.where(needed, needed, 1)) * effort)
            needed = np.maximum(effort, roots * roots.sum() / goal)
        return needed

    @property
    def is_precise(self) -> bool:
        return bool(self.estimate.mean and (self.needed() <= self.estimate.effort).all())

    @property
    def is_half_done(self) -> bool:
        return self.has_both_parts and 2 * self.estimate.effort.sum() >= self.needed().sum()

    def goals(self) -> Array:
        """The effort to ask for, in all. The need is only an estimate, so this goes half of the way to it."""
        done = self.estimate.effort
        missing = self.needed() - done
        return done + (missing > 0) * np.clip(missing / 2, _LEAST_GROWTH * done, _MOST_GROWTH * done)

    def forecast(self) -> Array:
        """The effort in all, for the progress line. With few failures, their count limits `needed`."""
        estimate = self.estimate
        if not estimate.effort[0]:
            return self.first_efforts() / _FIRST_SHARE
        lineages = estimate.split.lineages + estimate.planted.lineages
        if not 0 < lineages < FEW_LINEAGES:
            return self.needed()
        return np.minimum(
            self.needed(), estimate.effort * max(self.precision**-2, self.least_lineages) / lineages
        )

    # How to spend it.

    def tries(self, effort: float) -> Array:
        """On each step, for the least variance from this much effort."""
        costs = np.array([level.try_cost for level in self.schedule])
        costs[-1] += self.finishing_cost
        # The guess: a sample's variance grows with the number of steps that it has yet to survive.
        survivals = [level.survival for level in self.schedule]
        guessed = np.sqrt(np.arange(len(costs), 0, -1) * costs / survivals)
        measured = np.sqrt(self.variances * costs)
        lineages = self.estimate.failed.lineages
        trust = (1 - _GUESSED_SHARE) * lineages / (lineages + _TRUSTED_LINEAGES)
        shares = trust * measured / (measured.sum() or 1) + (1 - trust) * guessed / guessed.sum()
        return effort * shares / costs

    def _is_unlisted(self, samples: Samples) -> Array:
        return ~self.allocation.planting.covers(samples) if self.allocation else np.ones(samples.size, bool)

    def descent(self, effort: float) -> Descent:
        """Listed failures count for nothing here, but the first few show what a failure weighs."""
        tries = np.maximum(1, self.tries(effort).round(6)).astype(int).tolist()
        steps = [Step(level.level, count, level.proposals) for level, count in zip(self.schedule, tries)]
        return Descent(
            steps,
            self.event,
            finished_share=_FINISHED_STATES if steps[-1].proposals else 1,
            is_wanted=self._is_unlisted if self.estimate.failed.lineages >= _WITNESSES else None,
        )

    def planting(self, effort: float, key: Array) -> Planting:
        assert self.allocation is not None
        plan = self.allocation.planting
        noise = plan.noise._replace(key=int(derive(key)[0]))
        return plan._replace(noise=noise, shots=math.ceil(effort / self.allocation.shot_cost))

    # What a round teaches.

    def learn_from_descent(self, plan: Descent, effort: float, outcome: Outcome) -> None:
        estimate, initial = self.estimate, plan.steps[0].tries
        unlisted = outcome.failures.take(self._is_unlisted(outcome.failures))
        estimate.split.add(unlisted, initial, effort, self.explains(unlisted))
        estimate.failed.add(outcome.failures, initial, effort)
        estimate.hits.add(outcome.hits, initial, effort)
        for level, step, counts, accepted in zip(self.schedule, plan.steps, outcome.counts, outcome.accepted):
            level.counts = level.counts.plus(counts)
            if step.proposals and accepted:
                level.adapt_moves(step.proposals, accepted)
        self.finishing_cost = outcome.finishing_cost / plan.steps[-1].tries
        self._learn_variances(plan, effort, outcome)
        lowest = self.schedule[-1]
        few_fail = estimate.hits.lineages >= FEW_LINEAGES and estimate.mean < _FEW_FAIL * estimate.hits.mean
        if few_fail and self.has_both_parts and not lowest.proposals and has_cheap_moves(self.schedule):
            lowest.begin_moves(lowest.order)

    @property
    def has_both_parts(self) -> bool:
        """Whether each part that there is has had a round."""
        return bool(self.estimate.split.draws and (self.estimate.planted.draws or not self.allocation))

    def _learn_variances(self, plan: Descent, effort: float, outcome: Outcome) -> None:
        """Each pair of failures adds to the variance of the last step on which they were one sample."""
        if not outcome.failures.weight.any():
            return
        weight = outcome.failures.weight * effort / self.estimate.failed.scale
        squares = [0.0]
        line = outcome.failures.parent
        for above in reversed(outcome.parents):
            squares.append((np.bincount(line, weight) ** 2).sum())
            line = above[line]
        tries = np.array([step.tries for step in plan.steps])
        self.variances = self.variances + np.diff(squares)[::-1].clip(min=0) * tries / effort

    def learn_from_planting(self, plan: Planting, effort: float, failures: Samples) -> None:
        assert self.allocation is not None
        estimate = self.estimate
        estimate.density = estimate.density + plan.density
        estimate.planted.add(failures, plan.shots, effort, self.explains(failures))
        known = first(estimate.planted.kept, MOST).times(estimate.planted.mean)
        self.allocation = self.allocation.rescored(known, self.needed()[1])
