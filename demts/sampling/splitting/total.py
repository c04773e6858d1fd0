"""`monte-carlo --split`: from a stream's model and catalogue to its totals and their causes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import numpy as np

from demts.context import LONG_RUN, SHRINK_SPLITTING, TAKES_LONG, Context
from demts.injection.floor import injected_fields
from demts.model.circuit import probabilities_at
from demts.running.engine import Engine
from demts.sampling.causes.analysis import Analysis
from demts.sampling.guide import Strata, SupportList, failing_supports, strata_of
from demts.sampling.occurrences import odd
from demts.sampling.splitting.descent import Descent
from demts.sampling.splitting.estimate import Estimate
from demts.sampling.splitting.ladder import Stage, forecast, rung_at
from demts.sampling.splitting.listed import Listed
from demts.sampling.splitting.meter import Meter, OutOfShots
from demts.sampling.splitting.pilot import RUNG_WORK, choose_ladder, plain_ladder
from demts.sampling.splitting.samples import Samples
from demts.sampling.splitting.schedule import needs, next_round
from demts.sparse import Array
from demts.stream.records import Cores, Logicals, Sampling, Total
from demts.stream.run import Run

_FRUITLESS_WORK, _FRUITLESS_ROOTS = 300.0, 1 << 24  # after either, a ladder that finds nothing gives up
_BOUND_WORK, _BOUND_SHOTS = 10.0, 1 << 20  # the same for the plain shots that then give a bound


_ESTIMATING = 0.9  # of a cap on decodes; the rest is for the causes


def sample_total(
    engine: Engine, run: Run, options: Sampling, number: int, key: int, context: Context
) -> Iterator[Total | Cores | Logicals]:
    assert options.precision is not None
    meter = Meter(engine, key)
    splitting = _Splitting(meter, run, options, options.precision, number, context)
    totals = list(splitting.totals())
    meter.cap, began, work = options.max_shots, meter.decodes, meter.work / max(1, len(splitting.failures))
    meter.report = lambda work: context.progress("decodes for the causes", meter.decodes - began, None)
    for total in totals:
        if failures := splitting.failures.pop(total.p, None):
            analysis = Analysis(meter, run, splitting.explains, work, context)
            with splitting.allowing(1 / (1 + len(splitting.failures))):
                yield from analysis.records(total, failures, options.cores)
        else:
            yield total


@dataclass
class _Splitting:
    meter: Meter
    run: Run
    options: Sampling
    precision: float
    number: int
    context: Context
    warned: bool = False
    failures: dict[float, Samples] = field(default_factory=dict)  # at each p that was asked for

    def __post_init__(self) -> None:
        model, failing = self.run.header.model, failing_supports(self.run)
        self.meter.cap = math.ceil(_ESTIMATING * self.options.max_shots)
        self.failing = SupportList.of(model, failing, model.probability) if failing else None

    @contextmanager
    def allowing(self, share: float) -> Iterator[None]:
        """Run a step on a share of the decodes that are left, and cut it short if it wants more."""
        meter, cap = self.meter, self.meter.cap
        meter.cap = meter.decodes + int(share * meter.left)
        with suppress(OutOfShots):
            yield
        meter.cap = cap

    def totals(self) -> Iterator[Total]:
        meter, targets = self.meter, self.options.p
        stages: list[Stage] | None = None
        lists: dict[float, Listed | None] = {}
        meter.report = lambda work: self.context.progress("decodes of the pilot", meter.decodes, None)
        with self.allowing(0.4):
            stages = choose_ladder(meter, targets)
            lists = dict.fromkeys(stage.rung.p for stage in stages if stage.rung.p in targets)
            self._choose_lists(stages, lists)
        totals: dict[float, Total] = {}
        apart = [p for p in targets if p not in lists]
        if stages:
            with self.allowing(0.9 / (1 + len(apart))):
                totals = self._along(stages, lists)
        apart = [p for p in targets if p not in totals]
        for k, p in enumerate(apart):
            with self.allowing(1 / (len(apart) - k)):
                totals |= self._along(plain_ladder(meter, rung_at(meter.engine.model, p)), {p: None}, True)
        return (totals[p] for p in sorted(totals))

    def _choose_lists(self, stages: list[Stage], lists: dict[float, Listed | None]) -> None:
        """Use a list where the catalogue holds a fair part of the rate, unless plain shots are cheap."""
        if not self.run.header.injection and not self.run.cores:
            return
        if not stages or (len(stages) == 1 and forecast(stages, self.precision) < 10 * RUNG_WORK):
            return
        strata: Strata | None = None
        chance, lowest = 1.0, stages[-1]
        for stage in stages:
            chance, p = chance * stage.rate, stage.rung.p
            if p not in lists:
                continue
            known = injected_fields(self.run, probabilities_at(self.run.header.model, p))["estimate"]
            if stage is lowest or (known or 0) > 0.1 * chance:
                strata = strata or strata_of(self.run)
                lists[p] = Listed.choose(self.meter, strata, p) if strata.seen_to_fail else None

    def explains(self, failures: Samples) -> Array:
        if self.failing is None:
            return np.zeros(failures.size, bool)
        return self.failing.present(odd(failures.faults)).sum(axis=1) > 0

    def _along(
        self, stages: list[Stage], lists: dict[float, Listed | None], blind: bool = False
    ) -> dict[float, Total]:
        """The totals of a ladder's rungs. One that a ladder never reached is left to plain shots."""
        descent, decodes = Descent(self.meter, stages, lists, self.explains), self.meter.decodes
        prices = [forecast(stages[: k + 1], 1) for k in range(len(stages))]
        shares = [forecast(stages[:1], 1) ** 0.5 / price**0.5 for price in prices]
        root_work = [stages[0].work / stages[0].tried / share for share in shares]
        ending = self._rounds(descent, blind)
        self.failures |= {e.p: e.failures for e in descent.targets.values() if e.mean}
        return {
            estimate.p: self._record(estimate, descent, k, ending, root_work[k], self.meter.decodes - decodes)
            for k, (stage, estimate) in enumerate(zip(stages, descent.estimates))
            if stage.rung.real
            and (blind or estimate.mean)
            and (k in descent.targets or estimate.p not in self.options.p)
        }

    def _rounds(self, descent: Descent, blind: bool) -> str:
        meter, began, decodes, allowed = self.meter, self.meter.work, self.meter.decodes, self.meter.left
        most_work, most_roots = (_BOUND_WORK, _BOUND_SHOTS) if blind else (_FRUITLESS_WORK, _FRUITLESS_ROOTS)
        at = ", ".join(f"{estimate.p:g}" for estimate in descent.targets.values())
        while (wanted := needs(descent, self.precision)).total:
            lowest = descent.estimates[-1]
            if not lowest.mean and (meter.work - began > most_work or lowest.ladder.draws >= most_roots):
                return "no_failure"
            if meter.left < (1 if len(descent.stages) == 1 else 0.05 * allowed):
                return "capped"
            plan = next_round(descent, wanted, self.precision, blind)
            expected = meter.work - began + wanted.total
            if meter.work > began:
                expected = min(expected, (meter.work - began) * allowed / (meter.decodes - decodes))
                self._warn_if_long(expected - (meter.work - began))
            worst = max((e.stderr / e.mean if e.mean else np.inf) for e in descent.targets.values())
            unit = f"decodes at p = {at}; " + (
                f"±{worst:.1%} so far" if worst < np.inf else "no estimate yet"
            )

            def report(work: float, unit: str = unit, expected: float = expected) -> None:
                done, spent = meter.decodes - decodes, max(work - began, 1e-9)
                self.context.progress(unit, done, done * max(1.02, expected / spent))

            meter.report = report
            report(meter.work)
            try:
                descent.run(plan)
            except OutOfShots:
                return "capped"
        return "precise"

    def _warn_if_long(self, work: float) -> None:
        seconds = work / self.context.threads
        if seconds > LONG_RUN and not self.warned and self.context.scheduler is None:
            self.warned = True
            self.context.warn(f"{TAKES_LONG}, about {seconds / 3600:.2g} h: {SHRINK_SPLITTING}")

    def _record(
        self, estimate: Estimate, descent: Descent, k: int, ending: str, root_work: float, decodes: int
    ) -> Total:
        if k not in descent.targets:
            ending = "rung"
        elif max(estimate.growth(self.precision)) <= 1:
            ending = "precise"
        known = self.run.header.injection is not None and estimate.mean > 0
        return Total(
            p=estimate.p,
            run=self.number,
            mean=estimate.mean,
            stderr=estimate.stderr,
            heaviest=estimate.heaviest,
            ancestors=estimate.ancestors,
            explained=estimate.explained if known else None,
            explained_stderr=estimate.explained_stderr if known else None,
            top=descent.stages[0].rung.p,
            roots=estimate.ladder.draws,
            guided_shots=estimate.guided.draws,
            decodes=decodes,
            effort=root_work * estimate.ladder.draws,
            ending=ending,
        )
