"""`monte-carlo --split`: from a stream's model and catalogue to its totals and their causes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from demts.context import Context
from demts.estimate import Estimate
from demts.hashing import derive
from demts.running.results import Results
from demts.sampling.budget import Budget
from demts.sampling.cases import split_cases
from demts.sampling.causes.analysis import WeightedCauses, by_observable
from demts.sampling.discards import NUMERATOR_SHARE, Kept, count_kept, per_kept, per_kept_shot
from demts.sampling.doubts import beyond_reach
from demts.sampling.event import Event
from demts.sampling.guide import SupportList, failing_supports
from demts.sampling.histogram import ordinary_shots
from demts.sampling.noise import Noise
from demts.sampling.occurrences import odd
from demts.sampling.samples import Samples
from demts.sampling.splitting.allocation import Allocation, SingleFaults, single_faults
from demts.sampling.splitting.descent import Counts
from demts.sampling.splitting.estimator import RunningEstimate
from demts.sampling.splitting.history import LevelHistory
from demts.sampling.splitting.levels import Level
from demts.sampling.splitting.pilot import find_schedule, is_common
from demts.sampling.splitting.planner import Planner
from demts.sampling.splitting.progress import SplittingProgress
from demts.sampling.splitting.rounds import Rounds
from demts.sampling.splitting.tail import Tails, overrun_event, slowest_singles
from demts.sparse import Array
from demts.stream.records import LEAST_SAMPLE_SIZE, Sampling
from demts.stream.run import Run
from demts.stream.sample_records import Cases, Cores, Iterations, Logicals, Tail, Total

# Under --max-shots, each phase may take this share of the decodes that are left when it begins. The phases
# are the pilot run, choosing the strata, the rounds, and counting the discards. The causes get the rest.
_PILOTING, _LISTING, _SAMPLING, _KEEPING = 0.36, 0.2, 0.85, 0.5
# If the decoder counts its iterations, all of those phases together get the first of these shares, or the
# second with --tail. The ordinary shots get the rest, or with --tail a fifth of it.
_BESIDE_MEAN, _BESIDE_TAIL, _ORDINARY = 0.98, 0.5, 0.2
# The ordinary shots, which give the mean iterations, go on until they have cost this share of the rate.
_ORDINARY_COST = 0.025
# A run for the tail that meets no such decode gives up at this many times the rate's cost, if not sooner.
# A small code would otherwise spend half an hour on a count that its decoder all but never reaches.
_TAIL_PATIENCE = 25
# If a lower p was asked for and the model's own was not, that is measured too, but only to this precision and
# this effective sample size.
_ROUGH_PRECISION, _ROUGH_LINEAGES = 0.25, 15
# Under --max-shots, that rough rate gets this share of the decodes of a p which was asked for.
_ROUGH_SHARE = 0.25
# Each use of randomness has a number, from which it derives keys of its own.
_SINGLES, _PILOT, _STRATA, _ROUNDS, _DISCARDS, _CAUSES, _MEAN, _TAIL = range(8)

Result = Total | Cases | Cores | Logicals | Iterations | Tail


async def sample_totals(
    budget: Budget,
    run: Run,
    options: Sampling,
    number: int,
    is_counted: bool,
    results: Results,
    context: Context,
) -> list[Result]:
    """Measure the whole rate at each p of the options, and give the records in ascending order of p.

    `number` is the index of this pass among the stream's samplings, and `is_counted` says whether the decoder
    counts its iterations. Each p has a schedule of its own, as the failures that dominate at one p may be
    hidden at another.
    """
    model, key = run.header.model, derive(options.seed, number, *results.salt)
    progress = SplittingProgress(context)
    budget.monitor.count(context, "single faults", model.num_faults)
    singles = await single_faults(budget, derive(key, _SINGLES))
    # The single faults take from --max-shots, but leave at least half of it.
    budget.limit = options.max_shots + max(0, budget.decodes - options.max_shots // 2)
    shares = dict.fromkeys(options.p, 1.0)
    if model.p > min(options.p):
        shares.setdefault(model.p, _ROUGH_SHARE)
    records: list[Result] = []
    # The highest p goes first, as it takes few decodes and leaves the rest to the others.
    for p in sorted(shares, reverse=True):
        point = _Point(
            run=run,
            options=options,
            number=number,
            singles=singles,
            p=p,
            key=derive(key, np.array([p]).view(np.int64)),
            may_discard=budget.may_discard,
            tails=Tails(options.tail if p in options.p else (), budget.engine.decoder),
            progress=progress,
            context=context,
            keep=results.keep,
        )
        share = shares[p] / sum(share for other, share in shares.items() if other <= p)
        work = point.rate_and_iterations if is_counted and point.is_asked else point.rate
        records = [*(await budget.attempt(share, work) or []), *records]
    return [*results.earlier, *records]


def _explainer(run: Run) -> Callable[[Samples], Array]:
    """Give a function that tells which failures hold a failing support of the catalogue."""
    model, failing = run.header.model, failing_supports(run)
    if not failing:
        return lambda failures: np.zeros(failures.size, bool)
    supports = SupportList.of(model, failing, model.probability)
    return lambda failures: supports.present(odd(failures.faults)).sum(axis=1) > 0


@dataclass
class _Point:
    """The run at one p."""

    run: Run
    options: Sampling
    number: int  # This is the index of the pass among the stream's samplings.
    singles: SingleFaults
    p: float
    key: Array
    may_discard: bool  # This says whether shots can be discarded, as far as was known before this p.
    tails: Tails
    progress: SplittingProgress
    context: Context
    keep: Callable[[Total], None]  # This saves the result so far, if there is a checkpoint.
    kept: Kept | None = None  # These shots measured the discard rate, if there is one.

    @property
    def is_asked(self) -> bool:
        """Whether the user asked for this p. If not, its rate is only rough."""
        return self.p in self.options.p

    @property
    def precision(self) -> float:
        """The relative standard error to reach at this p."""
        assert self.options.precision is not None
        return self.options.precision if self.is_asked else max(self.options.precision, _ROUGH_PRECISION)

    def _key(self, place: int) -> int:
        return int(derive(self.key, place)[0])

    @cached_property
    def _noise(self) -> Noise:
        return Noise.of(self.run.header.model, self.p, self._key(_STRATA), sparing=True)

    @cached_property
    def _explains(self) -> Callable[[Samples], Array]:
        return _explainer(self.run)

    def _errors(self, failures: Samples) -> Samples:
        return failures.as_errors(self._noise.exclusion)

    async def _planner(self, budget: Budget, event: Event, sought: Array) -> Planner:
        """Choose the schedule and the listed strata by pilot runs, and give a planner for the rounds.

        `sought` is a mask of the faults that are in the event by themselves.
        """
        real = Level.at(self.run.header.model, self.p)
        budget.monitor.count(self.context, "decodes of the pilot run")
        found = await budget.attempt(
            _PILOTING, partial(find_schedule, event=event, real=real, key=self._key(_PILOT))
        )
        guess = Counts(tries=1, decodes=1, cost=budget.shot_cost(real.faults_per_shot))
        schedule = found or [LevelHistory(real, counts=guess)]
        strata = self.singles.strata(self.run, budget.engine.decoder, sought)
        allocation = Allocation.of(budget, event, strata, self._noise)
        if found and not (len(found) == 1 and is_common(found[0])):
            allocation = (
                await budget.attempt(_LISTING, partial(allocation.widened, schedule=found)) or allocation
            )
        planner = Planner(
            schedule=schedule,
            event=event,
            allocation=allocation if allocation.masses.any() else None,
            precision=self.precision * (NUMERATOR_SHARE if self.may_discard or budget.may_discard else 1),
            least_lineages=LEAST_SAMPLE_SIZE if self.is_asked else _ROUGH_LINEAGES,
            explains=lambda failures: self._explains(self._errors(failures)),
            is_blind=not found,
            picks=lambda samples: samples.failed | (not event.seeks_failures),
        )
        self.tails.join(planner)
        return planner

    async def rate_and_iterations(self, budget: Budget) -> list[Result]:
        """Give the records of `rate`, after those of the ordinary shots and of the tail."""
        counts = self.tails.counts
        records = await budget.attempt(_BESIDE_TAIL if counts else _BESIDE_MEAN, self.rate) or []
        budget.monitor.count(self.context, "shots for the mean iterations")
        noise = self._noise._replace(key=self._key(_MEAN))
        drawing = partial(ordinary_shots, noise=noise, cost=_ORDINARY_COST * budget.cost)
        overruns = partial(self._overruns, _TAIL_PATIENCE * budget.cost)
        ordinary = await budget.attempt(_ORDINARY if counts else 1, drawing)
        if ordinary is None or not records:
            return records
        await self.tails.settle(budget, ordinary, self.precision, overruns)
        (effort,) = (record.effort for record in records if isinstance(record, Total))
        tails = [
            Tail(self.p, self.number, count, *self.tails.chances(count, ordinary, self._chance), effort)
            for count in counts
        ]
        return [*ordinary.records(budget.engine.decoder, self.p, self.number), *tails, *records]

    async def _overruns(self, patience: float, count: int, budget: Budget) -> None:
        """Run splitting for the decodes of more than `count` iterations, whether they fail or not."""
        for warning in beyond_reach(budget.engine.decoder, count):
            self.context.warn(warning)
        key = derive(self.key, _TAIL, count)
        budget.monitor.count(self.context, "single faults")
        repeating = partial(slowest_singles, singles=self.singles, key=derive(key, _SINGLES))
        point = replace(self, key=key, singles=await budget.attempt(_LISTING, repeating) or self.singles)
        real = Level.at(self.run.header.model, self.p)
        event = await overrun_event(budget, count, real, self._noise.exclusion, derive(key, _TAIL))
        planner = await point._planner(budget, event, point.singles.iterations > count)
        planner.give_up_by(patience)

        async def sample(part: Budget) -> None:
            self.progress.begin_rounds(planner, part)
            await Rounds(planner, part, point._key(_ROUNDS)).run(lambda: self.progress.update(planner, part))

        await budget.attempt(1, sample)

    def _chance(self, estimate: RunningEstimate) -> Estimate:
        return per_kept(estimate.so_far, self._noise, self.kept)

    async def rate(self, budget: Budget) -> list[Result]:
        """Measure the rate. Give its total and, if this p was asked for, its causes and its cases."""
        event = self.tails.widened(Event.of(budget.engine.decoder, self._noise.exclusion))
        planner = await self._planner(budget, event, self.singles.failed)
        estimate = planner.estimate
        least_cores = self.options.cores if self.is_asked else 0
        causes = WeightedCauses(
            budget, self.run, self.p, self.number, least_cores, self._explains, self.context
        )

        async def sample(part: Budget) -> tuple[str, int]:
            def after_round() -> None:
                self.progress.update(planner, part)
                if self.is_asked and not (self.may_discard or part.may_discard):
                    self.keep(self._total(planner, "capped", part.decodes))
                if planner.is_half_done:
                    causes.begin_if_ready(
                        self._errors(estimate.failures), budget.cost + planner.forecast().sum()
                    )

            self.progress.begin_rounds(planner, part)
            return await Rounds(planner, part, self._key(_ROUNDS)).run(after_round), part.decodes

        ending, decodes = await budget.attempt(_SAMPLING, sample) or ("capped", 0)
        if not self.is_asked and not estimate.mean:
            return []
        total = self._total(planner, ending if self.is_asked else "rung", decodes)
        if self.may_discard or budget.may_discard:
            total = await self._per_kept_shot(budget, total)
        if self.is_asked:
            self.keep(total)
        if not self.is_asked or not total.mean:
            return [total]
        budget.monitor.count(self.context, "decodes for the causes")
        total = by_observable(self.run.header.model, total, estimate.failures)
        failures = self._errors(estimate.failures)
        records = await causes.records(total, failures, self._key(_CAUSES))
        return [split_cases(failures, self.p, self.number), *records]

    async def _per_kept_shot(self, budget: Budget, total: Total) -> Total:
        budget.monitor.count(self.context, "shots for the discards")
        noise = Noise.of(self.run.header.model, self.p, self._key(_DISCARDS))
        counting = partial(count_kept, noise=noise, precision=self.precision, is_asked=self.is_asked)
        self.kept, is_capped = await budget.attempt(_KEEPING, counting) or (Kept(), True)
        return per_kept_shot(total, self._noise, self.kept, self.precision, is_capped)

    def _total(self, planner: Planner, ending: str, decodes: int) -> Total:
        top, has_catalogue = planner.schedule[0].level.p, self.run.header.injection is not None
        return planner.estimate.total(self.p, self.number, top, decodes, ending, has_catalogue)
