"""`monte-carlo --split`: from a stream's model and catalogue to its totals and their causes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from demts.context import Context
from demts.estimate import Estimate
from demts.hashing import derive
from demts.running.results import Results
from demts.sampling.budget import Budget
from demts.sampling.cases import split_cases
from demts.sampling.causes.analysis import WeightedCauses, by_observable
from demts.sampling.confidences import with_confidences
from demts.sampling.discards import Kept, count_kept, per_kept, per_kept_shot
from demts.sampling.event import Event
from demts.sampling.noise import Noise
from demts.sampling.plain import NO_SHOTS, Counted
from demts.sampling.samples import NONE, Samples
from demts.sampling.splitting.allocation import single_faults
from demts.sampling.splitting.check import Check, check
from demts.sampling.splitting.estimator import RunningEstimate
from demts.sampling.splitting.pilot import Found, find_schedule
from demts.sampling.splitting.planner import BOUND_COST, Planner
from demts.sampling.splitting.point import (
    AGAIN,
    CAUSES,
    CHECKING,
    DISCARDS,
    FURTHER,
    KEEPING,
    LISTING,
    PILOT,
    PILOTING,
    PLAIN,
    SAMPLING,
    SINGLES,
    TAIL,
    Point,
)
from demts.sampling.splitting.progress import SplittingProgress
from demts.sampling.splitting.tail import Tails, overrun_schedule, slowest_singles
from demts.stream.records import Sampling
from demts.stream.run import Run
from demts.stream.sample_records import Cases, Confidences, Cores, Iterations, Logicals, Tail, Total

_BESIDE_TAIL = 0.5  # With --tail, all of those phases together get this share.
_CHECK_COST = 0.025  # The plain shots at the real noise double until they have cost this share of the rate.
# A run for the tail that meets no such decode gives up at this many times the rate's cost, if not sooner.
# A small code would otherwise spend half an hour on a count that its decoder all but never reaches.
_TAIL_PATIENCE = 25
# Under --max-shots, a rough rate gets this share of the decodes of a p which was asked for.
_ROUGH_SHARE = 0.25

Result = Total | Cases | Cores | Logicals | Iterations | Confidences | Tail


async def sample_totals(
    budget: Budget,
    run: Run,
    options: Sampling,
    number: int,
    results: Results,
    context: Context,
) -> list[Result]:
    """Measure the whole rate at each p of the options, and give the records in ascending order of p.

    `number` is the index of this pass among the stream's samplings. Each p has a schedule of its own, as the
    failures that dominate at one p may be hidden at another.
    """
    model, key = run.header.model, derive(options.seed, number, *results.salt)
    progress = SplittingProgress(context)
    budget.monitor.count(context, "single faults", model.num_faults)
    singles = await single_faults(budget, derive(key, SINGLES))
    # The single faults take from --max-shots, but leave at least half of it.
    budget.limit = options.max_shots + max(0, budget.decodes - options.max_shots // 2)
    shares = dict.fromkeys(options.p, 1.0)
    if model.p > min(options.p):
        shares.setdefault(model.p, _ROUGH_SHARE)
    records: list[Result] = []
    # The highest p goes first, as it takes few decodes and leaves the rest to the others.
    for p in sorted(shares, reverse=True):
        point = _Measurement(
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
        work = point.rate_and_iterations if point.is_asked else point.rate
        records = [*(await budget.attempt(share, work) or []), *records]
    return [*results.earlier, *records]


@dataclass
class _Measurement(Point):
    """The rate at one p, with its check, its causes and its tail."""

    number: int  # This is the index of the pass among the stream's samplings.
    keep: Callable[[Total], None]  # This saves the result so far, if there is a checkpoint.
    kept: Kept | None = None  # These shots measured the discard rate, if there is one.
    plain: Counted = NO_SHOTS  # These shots checked the rate, whose failures follow.
    failures: Samples = NONE

    async def rate_and_iterations(self, budget: Budget) -> list[Result]:
        """Give the records of `rate`, after those of its plain shots and of the tail."""
        counts = self.tails.counts
        records = await budget.attempt(_BESIDE_TAIL if counts else 1, self.rate) or []
        if not self.plain.shots or not records:
            return records
        ordinary = self.plain.histogram
        overruns = partial(self._overruns, _TAIL_PATIENCE * budget.cost)
        await self.tails.settle(budget, ordinary, self.precision, overruns)
        (effort,) = (record.effort for record in records if isinstance(record, Total))
        tails = [
            Tail(self.p, self.number, count, *self.tails.chances(count, ordinary, self._chance), effort)
            for count in counts
        ]
        return [*ordinary.records(budget.engine.decoder, self.p, self.number), *tails, *records]

    async def _overruns(self, patience: float, count: int, budget: Budget) -> None:
        """Run splitting for the decodes of more than `count` iterations, whether they fail or not."""
        key, exclusion = derive(self.key, TAIL, count), self.noise.exclusion
        budget.monitor.count(self.context, "single faults")
        repeating = partial(slowest_singles, singles=self.singles, key=derive(key, SINGLES))
        point = replace(self, key=key, singles=await budget.attempt(LISTING, repeating) or self.singles)
        budget.monitor.count(self.context, "decodes of the pilot run")
        seeking = count, self.real, exclusion, self.failures, max(BOUND_COST, patience), derive(key, PILOT)
        found = await budget.attempt(PILOTING, lambda part: overrun_schedule(part, *seeking))
        event = Event(count + 1, exclusion=exclusion, overrun=count, seeks_failures=False)
        planner = await point.planner(budget, found, event, count)
        planner.give_up_by(patience)
        await budget.attempt(1, partial(point.rounds, planner=planner))

    def _chance(self, estimate: RunningEstimate) -> Estimate:
        return per_kept(estimate.so_far, self.noise, self.kept)

    async def rate(self, budget: Budget) -> list[Result]:
        """Measure the rate. Give its total and, if this p was asked for, its causes and its cases."""
        event = self.tails.widened(Event.of(budget.engine.decoder, self.noise.exclusion))
        budget.monitor.count(self.context, "decodes of the pilot run")
        piloting = partial(find_schedule, event=event, real=self.real, key=self.key_of(PILOT))
        total, causes = await self._checked(budget, await budget.attempt(PILOTING, piloting), event)
        if not self.is_asked and not total.mean:
            return []
        if self.may_discard or budget.may_discard:
            total = await self._per_kept_shot(budget, total)
        if self.is_asked:
            self.keep(total)
        if not self.is_asked or not total.mean:
            return [total]
        budget.monitor.count(self.context, "decodes for the causes")
        total = by_observable(self.run.header.model, total, self.failures)
        failures = self.errors(self.failures)
        records = await causes.records(total, failures, self.key_of(CAUSES))
        return [await with_confidences(budget, split_cases(failures, self.p, self.number)), *records]

    async def _checked(
        self, budget: Budget, found: Found | None, event: Event, met: Samples = NONE
    ) -> tuple[Total, WeightedCauses]:
        """Run a schedule's rounds and check them by plain shots. If those disagree, start again lower."""
        planner = await self.planner(budget, found, event, met=met)
        estimate, least_cores = planner.estimate, self.options.cores if self.is_asked else 0
        causes = WeightedCauses(
            budget, self.run, self.p, self.number, least_cores, self.explains, self.context
        )

        def after_round(part: Budget) -> None:
            if self.is_asked and not (self.may_discard or part.may_discard):
                self.keep(self._total(planner, "capped", part.decodes))
            if planner.is_half_done:
                causes.begin_if_ready(self.errors(estimate.failures), budget.cost + planner.forecast().sum())

        sampling = partial(self.rounds, planner=planner, after_round=after_round)
        ending, decodes = await budget.attempt(SAMPLING, sampling) or ("capped", 0)
        budget.monitor.count(self.context, "plain shots")
        checking = (
            self.noise._replace(key=self.key_of(PLAIN)),
            _CHECK_COST * budget.cost,
            derive(self.key, PLAIN),
        )
        checked = await budget.attempt(CHECKING, lambda part: check(part, planner, *checking))
        self.plain, agreed, lower = checked or Check(NO_SHOTS)
        if lower:
            self.context.warn(
                f"at p = {self.p:g} plain shots disagree with the descent, so the run starts again "
                f"from them, at p = {lower[0].level.p:.2g}"
            )
            await causes.abandon()
            self.key = derive(self.key, AGAIN)
            return await self._checked(budget, Found(lower, lower[-1].chance), event, self.plain.failures)
        planned = self._total(planner, ending, decodes)
        planner.estimator.add_plain(self.plain.failures, self.plain.shots)
        joined = self._total(planner, ending, decodes)
        # A failure among those shots can widen the error bar past the precision.
        if ending == "precise" and estimate.stderr > planner.precision * estimate.mean:
            ending, more = await budget.attempt(SAMPLING, partial(sampling, use=FURTHER)) or ("capped", 0)
            decodes += more
        self.failures = estimate.failures
        total = self._total(planner, ending if self.is_asked else "rung", decodes)
        total = replace(
            total,
            roots=planned.roots + (total.roots - joined.roots),
            effort=planned.effort + (total.effort - joined.effort),
            plain_shots=self.plain.shots - self.plain.discards,
            plain_errors=int(self.plain.failures.failed.sum()),
            agreed=agreed,
        )
        return total, causes

    async def _per_kept_shot(self, budget: Budget, total: Total) -> Total:
        budget.monitor.count(self.context, "shots for the discards")
        noise = Noise.of(self.run.header.model, self.p, self.key_of(DISCARDS))
        counting = partial(count_kept, noise=noise, precision=self.precision, is_asked=self.is_asked)
        self.kept, is_capped = await budget.attempt(KEEPING, counting) or (Kept(), True)
        return per_kept_shot(total, self.noise, self.kept, self.precision, is_capped)

    def _total(self, planner: Planner, ending: str, decodes: int) -> Total:
        top, has_catalogue = planner.schedule[0].level.p, self.run.header.injection is not None
        return planner.estimate.total(self.p, self.number, top, decodes, ending, has_catalogue)
