"""The planner, which turns what has been measured into the plans of the next rounds.

A plan rests on earlier rounds only, so it adds no bias. An *effort* is a planned cost, in the units of
`Budget`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from demts.sampling.event import Event
from demts.sampling.importance import Planting
from demts.sampling.reservoir import MOST, first
from demts.sampling.samples import NONE, Samples
from demts.sampling.splitting.allocation import Allocation
from demts.sampling.splitting.descent import Descent, Outcome, Step
from demts.sampling.splitting.estimator import FEW_LINEAGES, Estimator, Picker, RunningEstimate
from demts.sampling.splitting.history import USUAL_MOVES, LevelHistory, has_cheap_moves, lineage_cost
from demts.sparse import Array

# The first descents get this share of the least that the precision could cost.
_FIRST_SHARE = 1 / 4
_FIRST_COST = 20.0  # They get at most this effort, as a list may leave splitting little to do.
# Importance sampling first gets this share of their effort, as a list often holds next to nothing.
_FIRST_PLANTED = 1 / 4
_LEAST_PLANTED = 64  # It starts with at least this many shots, which is enough for a list of sure failures.
_BLIND_SHOTS = 256  # A run starts with this many plain shots if the pilot run found no schedule.
# The running rounds add between these multiples of a part's effort so far. That is enough to keep the lanes
# full, and not so much that one heavy lineage, which inflates the need, could commit the run for long.
_LEAST_GROWTH, _MOST_GROWTH = 0.1, 3.0
# This many failing lineages, listed or not, tell well enough what one weighs.
_WITNESSES = 8
# This share of the effort always follows a guess, as the lineage that matters most is seldom seen.
_GUESSED_SHARE = 1 / 4
# With this many failing lineages, the measured variances get half of the trust that they can have.
_TRUSTED_LINEAGES = 10
_REFINEMENTS = 5  # `needed` iterates this many times, and each at least halves its error.
_FEW_FAIL = 0.05  # If less than this share of the hits fail, the lowest level may get MCMC moves.
# Only this share of a chain's states are decoded without the cap, as each is much like the last.
_FINISHED_STATES = 1 / 3
# A run goes on for a further estimate that is at least this share of its own. A rarer one would cost more
# here than in a run of its own.
_WITHIN_REACH = 1 / 3
# A run that finds nothing gives up after this effort or this many initial shots, whichever comes first.
_FRUITLESS_COST, _FRUITLESS_SHOTS = 300.0, 1 << 24
# These limits hold instead if the pilot run found no schedule, as plain shots may give only a bound.
BOUND_COST, _BOUND_SHOTS = 10.0, 1 << 20


@dataclass
class Planner:
    """The estimate at one p, with the choice of how much more to spend on it, and where.

    An array of two numbers is for the two parts of the estimate: splitting, and then importance sampling.
    """

    schedule: list[LevelHistory]
    allocation: Allocation | None
    precision: float
    least_lineages: int  # The effective sample size must reach this, whatever the standard error.
    explains: Callable[[Samples], Array]  # This tells which failures hold a failing support of the catalogue.
    # This is true if the pilot run found no schedule. Plain shots are then likely to give only a bound.
    is_blind: bool = False
    count: int | None = None  # If given, the run is for the decodes of more iterations, and not for failures.
    exact: Samples = NONE  # These errors count exactly, as in `Estimator`.
    estimate: RunningEstimate = field(init=False)
    estimator: Estimator = field(init=False)
    wanted: list[RunningEstimate] = field(default_factory=list)  # These estimates need the precision too.
    variances: Array = field(init=False)  # This is the variance that each step adds, times its tries.
    finishing_cost: float = 0  # This is the cost of the decodes without a cap, for each try of the last step.
    patience: float = field(init=False)  # After this effort, a run that is not promising begins no rounds.

    def __post_init__(self) -> None:
        listed = self.allocation.planting if self.allocation else None
        self.estimator = Estimator(listed, self.explains, self.exact)
        self.estimate = self.estimator.begin(self.picks)
        self.variances = np.zeros(len(self.schedule))
        self.patience = BOUND_COST if self.is_blind else _FRUITLESS_COST

    @property
    def event(self) -> Event:
        """The event of the last step."""
        return self.schedule[-1].event

    def picks(self, samples: Samples) -> Array:
        """Tell which samples the run is planned for, among all that the event seeks."""
        return samples.failed if self.count is None else samples.iterations > self.count

    def also_estimate(self, picks: Picker, is_wanted: bool = False) -> RunningEstimate:
        """Start a further estimate, of the samples that `picks` chooses. No round may have run yet."""
        further = self.estimator.begin(picks)
        self.wanted += [further] if is_wanted else []
        return further

    # These methods decide how much more to spend.

    @property
    def is_promising(self) -> bool:
        """Whether the run has found enough to go on for as long as the precision takes.

        Hits on the lowest level are enough, if the decoder has been seen to fail and not only to hit its cap.
        """
        has_failed = self.count is None and any(level.counts.failures for level in self.schedule)
        can_fail = self.estimate.mean or has_failed
        return self.is_precise or bool(can_fail and self.estimate.hits.lineages)

    def is_fruitless(self, postselects: bool) -> bool:
        """Tell whether to give up, because much has been spent and nothing promising was found."""
        shots = _BOUND_SHOTS if self.is_blind else _FRUITLESS_SHOTS
        # With post-selection most shots may be discarded, at next to no cost.
        has_shots = self.estimate.split.draws >= shots and not postselects
        return not self.is_promising and (self.estimate.effort.sum() > self.patience or has_shots)

    def give_up_by(self, effort: float) -> None:
        """Lower the patience to this effort, but not below what a bound by plain shots gets."""
        self.patience = min(self.patience, max(BOUND_COST, effort))

    def first_efforts(self) -> Array:
        """Give the effort of each part's first rounds, before there is an estimate to go by."""
        lineages = max(self.precision**-2, self.least_lineages)
        split = min(_FIRST_COST, _FIRST_SHARE * lineages * lineage_cost(self.schedule))
        if self.is_blind:
            split = _BLIND_SHOTS * self.schedule[0].try_cost
        planted = 0.0
        if self.allocation:
            planted = max(_FIRST_PLANTED * split, _LEAST_PLANTED * self.allocation.shot_cost)
        return np.array([split, planted])

    def needed(self) -> Array:
        """Give the total effort that each part must have had, for all estimates that are within reach."""
        own = self.estimate
        near = [each for each in self.wanted if each.mean > _WITHIN_REACH * own.mean]
        return np.max([self._needed_for(each) for each in (own, *near)], axis=0)

    def _needed_for(self, estimate: RunningEstimate) -> Array:
        """Give the total effort that each part must have had for one estimate to reach the precision.

        Each part's variance, and the effective sample size, allow for one more lineage like the heaviest. So
        uneven weights make a run go on for longer. Sharing the effort in proportion to √(variance × effort)
        then gives the least variance.
        """
        effort = estimate.effort
        if not estimate.mean:
            return (1 + 2 * _MOST_GROWTH) * effort
        seen = (np.array([estimate.split.stderr, estimate.planted.stderr]) / estimate.mean) ** 2
        unseen = (estimate.heaviest / estimate.mean) ** 2
        variance = (seen + unseen).sum()
        heaviest_seen = max(estimate.split.heaviest, estimate.planted.heaviest) / estimate.mean
        lineages = 1 / (1 / estimate.sample_size + heaviest_seen**2)
        goal = min(self.precision**2, variance * lineages / self.least_lineages)
        if variance <= goal:
            return effort
        needed = effort
        for _ in range(_REFINEMENTS):
            # An unseen lineage weighs less as the effort grows, so its term falls faster than the other.
            square_roots = np.sqrt((seen + unseen * effort / np.where(needed, needed, 1)) * effort)
            needed = np.maximum(effort, square_roots * square_roots.sum() / goal)
        return needed

    @property
    def is_precise(self) -> bool:
        """Whether the run needs no more effort."""
        return bool(self.estimate.mean and (self.needed() <= self.estimate.effort).all())

    def has_settled(self, estimate: RunningEstimate) -> bool:
        """Tell whether one estimate has both its precision and its effective sample size."""
        return bool(estimate.mean and (self._needed_for(estimate) <= estimate.effort).all())

    @property
    def is_half_done(self) -> bool:
        """Whether at least half of the effort that is needed has been spent."""
        return self.has_both_parts and 2 * self.estimate.effort.sum() >= self.needed().sum()

    def goals(self) -> Array:
        """Give each part's total effort to aim for next. The need is an estimate, so this goes half way."""
        done = self.estimate.effort
        missing = self.needed() - done
        return done + (missing > 0) * np.clip(missing / 2, _LEAST_GROWTH * done, _MOST_GROWTH * done)

    def forecast(self) -> Array:
        """Forecast each part's total effort, for the progress line and the budget of the causes.

        With only a few failing lineages, the forecast is at most the effort that would give enough of them.
        """
        estimate = self.estimate
        if not estimate.effort[0]:
            return self.first_efforts() / _FIRST_SHARE
        if estimate.mean and not estimate.hits.lineages:  # Nothing tells yet what a lineage weighs.
            return np.minimum(self.needed(), (1 + 2 * _MOST_GROWTH) * estimate.effort)
        lineages = estimate.split.lineages + estimate.planted.lineages
        if not 0 < lineages < FEW_LINEAGES:
            return self.needed()
        return np.minimum(
            self.needed(), estimate.effort * max(self.precision**-2, self.least_lineages) / lineages
        )

    def effort_left(self) -> float:
        """Forecast the effort still to come. A run that gives up first ends the rounds that it has begun."""
        done = self.estimate.effort
        most = math.inf if self.is_promising else max(0, (1 + _MOST_GROWTH) * self.patience - done.sum())
        return min(most, (self.forecast() - done).clip(min=0).sum())

    # These methods decide how to spend it.

    def tries(self, effort: float) -> Array:
        """Give the tries on each level that get the least variance from this effort. They are not rounded."""
        costs = np.array([level.try_cost for level in self.schedule])
        costs[-1] += self.finishing_cost
        # The guess is that a sample's variance grows with the number of steps that it has yet to survive.
        survivals = [level.survival for level in self.schedule]
        guessed = np.sqrt(np.arange(len(costs), 0, -1) * costs / survivals)
        measured = np.sqrt(self.variances * costs)
        lineages = self.estimate.failed.lineages
        trust = (1 - _GUESSED_SHARE) * lineages / (lineages + _TRUSTED_LINEAGES)
        shares = trust * measured / (measured.sum() or 1) + (1 - trust) * guessed / guessed.sum()
        return effort * shares / costs

    def descent(self, effort: float) -> Descent:
        """Plan a descent with this effort.

        Failures that hold a listed set count for nothing in a descent. The first few are found all the same,
        as they tell what a failure weighs.
        """
        tries = np.maximum(1, self.tries(effort).round(6)).astype(int).tolist()
        steps = [
            Step(at.level, at.event, count, at.moves, at.proposals) for at, count in zip(self.schedule, tries)
        ]
        share = _FINISHED_STATES if steps[-1].moves else 1
        return self.estimator.descent(steps, share, self.estimate.failed.lineages < _WITNESSES)

    def planting(self, effort: float, key: Array) -> Planting:
        """Plan a batch of importance sampling with this effort, on noise that is drawn from this key."""
        assert self.allocation is not None
        shots = math.ceil(effort / self.allocation.shot_cost)
        return self.estimator.planting(self.allocation.planting.scores, shots, key)

    # These methods learn from a round.

    def learn_from_descent(self, plan: Descent, effort: float, outcome: Outcome) -> None:
        """Add a descent's outcome to the estimate, and update the levels' costs, variances and moves."""
        self.estimator.add_descent(plan, effort, outcome)
        estimate = self.estimate
        outcome = outcome._replace(failures=outcome.failures.take(self.picks(outcome.failures)))
        for level, step, counts, accepted in zip(self.schedule, plan.steps, outcome.counts, outcome.accepted):
            level.counts = level.counts.plus(counts)
            if accepted:
                level.adapt_moves(step.proposals, accepted)
        self.finishing_cost = outcome.finishing_cost / plan.steps[-1].tries
        self._learn_variances(plan, effort, outcome)
        lowest = self.schedule[-1]
        few_fail = estimate.hits.lineages >= FEW_LINEAGES and estimate.mean < _FEW_FAIL * estimate.hits.mean
        if few_fail and self.has_both_parts and not lowest.moves and has_cheap_moves(self.schedule):
            lowest.begin_moves(USUAL_MOVES, lowest.order)

    @property
    def has_both_parts(self) -> bool:
        """Whether each part that there is has had a round."""
        return bool(self.estimate.split.draws and (self.estimate.planted.draws or not self.allocation))

    def _learn_variances(self, plan: Descent, effort: float, outcome: Outcome) -> None:
        """Share a descent's variance among its steps, by where the failures' lineages branch.

        Each pair of failures adds to the variance of the last step on which they were one sample.
        """
        if not outcome.failures.weight.any():
            return
        weight = outcome.failures.weight * effort / self.estimate.failed.scale
        squares = [0.0]
        ancestors = outcome.failures.parent
        for above in reversed(outcome.parents):
            squares.append((np.bincount(ancestors, weight) ** 2).sum())
            ancestors = above[ancestors]
        tries = np.array([step.tries for step in plan.steps])
        self.variances = self.variances + np.diff(squares)[::-1].clip(min=0) * tries / effort

    def learn_from_planting(self, plan: Planting, effort: float, failures: Samples) -> None:
        """Add the failures of a batch of importance sampling to the estimate, and rescore the strata."""
        assert self.allocation is not None
        self.estimator.add_planting(plan, effort, failures)
        known = first(self.estimate.planted.kept, MOST).times(self.estimate.planted.mean)
        self.allocation = self.allocation.rescored(known, self.needed()[1])
