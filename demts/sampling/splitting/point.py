"""What the rate and its tail share at one p: the way from a schedule to a planner, and on to its rounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from demts.context import Context
from demts.hashing import derive
from demts.sampling.budget import Budget
from demts.sampling.discards import NUMERATOR_SHARE
from demts.sampling.event import Event
from demts.sampling.guide import SupportList, failing_supports
from demts.sampling.noise import Noise
from demts.sampling.reservoir import MOST
from demts.sampling.samples import NONE, Samples
from demts.sampling.splitting.allocation import Allocation, SingleFaults
from demts.sampling.splitting.descent import Counts
from demts.sampling.splitting.history import LevelHistory, lineage_cost
from demts.sampling.splitting.levels import Level
from demts.sampling.splitting.likeliest import Likeliest, search_likeliest
from demts.sampling.splitting.pilot import Found, fewest_lineages, is_common
from demts.sampling.splitting.planner import Planner
from demts.sampling.splitting.progress import SplittingProgress
from demts.sampling.splitting.rounds import Rounds
from demts.sampling.splitting.tail import Tails
from demts.sparse import Array, odd
from demts.stream.records import LEAST_SAMPLE_SIZE, Sampling
from demts.stream.run import Run

# Under --max-shots, each phase may take this share of the decodes that are left when it begins. The phases
# are the pilot run, the likeliest errors, choosing the strata, the rounds, the plain shots, and counting the
# discards. The causes get the rest.
PILOTING, SEARCHING, LISTING, SAMPLING, CHECKING, KEEPING = 0.36, 0.1, 0.2, 0.85, 0.3, 0.5
# The likeliest errors are decoded down to this share of the pilot run's chance, and for at most this many
# times the least that the pilot run and the rounds can cost.
_NEGLIGIBLE, _SEARCH_COST = 0.01, 2
# The errors that failed there count exactly if they fail again this many times, over the precision. An error
# that fails only nearly always then adds a bias of at most a thirtieth of the precision.
_REPEATS = 12
# If a lower p was asked for and the model's own was not, that is measured too, but only to this precision and
# this effective sample size.
_ROUGH_PRECISION, _ROUGH_LINEAGES = 0.25, 15
# Each use of randomness has a number, from which it derives keys of its own.
SINGLES, PILOT, STRATA, ROUNDS, DISCARDS, CAUSES, PLAIN, TAIL, LIKELIEST, AGAIN, FURTHER = range(11)


def _explainer(run: Run) -> Callable[[Samples], Array]:
    """Give a function that tells which failures hold a failing support of the catalogue."""
    model, failing = run.header.model, failing_supports(run)
    if not failing:
        return lambda failures: np.zeros(failures.size, bool)
    supports = SupportList.of(model, failing, model.probability)
    return lambda failures: supports.present(odd(failures.faults)).sum(axis=1) > 0


@dataclass
class Point:
    """One p of a run."""

    run: Run
    options: Sampling
    singles: SingleFaults
    p: float
    key: Array
    may_discard: bool  # This says whether shots can be discarded, as far as was known before this p.
    tails: Tails
    progress: SplittingProgress
    context: Context

    @property
    def is_asked(self) -> bool:
        """Whether the user asked for this p. If not, its rate is only rough."""
        return self.p in self.options.p

    @property
    def precision(self) -> float:
        """The relative standard error to reach at this p."""
        assert self.options.precision is not None
        return self.options.precision if self.is_asked else max(self.options.precision, _ROUGH_PRECISION)

    def key_of(self, place: int) -> int:
        """Give the key for one use of randomness."""
        return int(derive(self.key, place)[0])

    @cached_property
    def noise(self) -> Noise:
        """The real noise, as shots are drawn from it."""
        return Noise.of(self.run.header.model, self.p, self.key_of(STRATA), sparing=True)

    @cached_property
    def explains(self) -> Callable[[Samples], Array]:
        """A function that tells which errors hold a failing support of the catalogue."""
        return _explainer(self.run)

    def errors(self, failures: Samples) -> Samples:
        """Turn the samples' occurrences into the errors that were decoded."""
        return failures.as_errors(self.noise.exclusion)

    @cached_property
    def real(self) -> Level:
        """The real noise, as the lowest level."""
        return Level.at(self.run.header.model, self.p)

    async def planner(
        self, budget: Budget, found: Found | None, event: Event, count: int | None = None, met: Samples = NONE
    ) -> Planner:
        """Search the likeliest errors, choose the listed strata, and give a planner for the rounds.

        Without a schedule, the rounds are plain shots for `event`. They seek the decodes beyond `count`, if
        it is given, and otherwise the failures. `met` has failures to list.
        """
        guess = Counts(tries=1, decodes=1, cost=budget.shot_cost(self.real.faults_per_shot))
        schedule, chance = found or ([LevelHistory(self.real, event, counts=guess)], 0.0)
        event = schedule[-1].event
        budget.monitor.count(self.context, "likeliest errors")
        rounds = fewest_lineages(self.precision) * lineage_cost(schedule)
        searching = partial(
            search_likeliest,
            event=event,
            probability=self.noise.probability,
            least=_NEGLIGIBLE * chance,
            cost=_SEARCH_COST * (budget.cost + rounds),
            repeats=math.ceil(min(MOST, _REPEATS / self.precision)),
            key=derive(self.key, LIKELIEST),
        )
        likeliest = await budget.attempt(SEARCHING, searching) or Likeliest()
        budget.monitor.count(self.context, "decodes of the pilot run")
        sought = self.singles.failed if count is None else self.singles.iterations > count
        known = Samples.join([self.errors(met), likeliest.found])
        strata = self.singles.strata(self.run, budget.engine.decoder, sought, known)
        allocation = Allocation.of(budget, event, strata, self.noise)
        if found and not (len(schedule) == 1 and is_common(schedule[0])):
            widening = partial(allocation.widened, schedule=schedule)
            allocation = await budget.attempt(LISTING, widening) or allocation
        planner = Planner(
            schedule=schedule,
            allocation=allocation if allocation.masses.any() else None,
            precision=self.precision * (NUMERATOR_SHARE if self.may_discard or budget.may_discard else 1),
            least_lineages=LEAST_SAMPLE_SIZE if self.is_asked else _ROUGH_LINEAGES,
            explains=lambda failures: self.explains(self.errors(failures)),
            is_blind=not found,
            count=count,
            exact=likeliest.found if likeliest.is_exact else NONE,
        )
        self.tails.join(planner)
        return planner

    async def rounds(
        self,
        budget: Budget,
        planner: Planner,
        after_round: Callable[[Budget], None] = lambda budget: None,
        use: int = ROUNDS,
    ) -> tuple[str, int]:
        """Run the planner's rounds on the keys of this use, and give their ending and their decodes."""

        def report() -> None:
            self.progress.update(planner, budget)
            after_round(budget)

        self.progress.begin_rounds(planner, budget)
        return await Rounds(planner, budget, self.key_of(use)).run(report), budget.decodes
