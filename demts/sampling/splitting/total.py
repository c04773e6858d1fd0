"""`monte-carlo --split`: from a stream's model and catalogue to its totals and their causes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from demts.context import LONG_RUN, SHRINK_SPLITTING, TAKES_LONG, Context
from demts.running.engine import Engine
from demts.sampling.causes.analysis import by_observable, weighted_causes
from demts.sampling.discards import NUMERATOR_SHARE, Kept, count_kept, per_kept_shot
from demts.sampling.guide import Strata, SupportList, failing_supports, strata_of
from demts.sampling.intervals import least_share_stderr
from demts.sampling.meter import Meter
from demts.sampling.occurrences import odd
from demts.sampling.splitting.ladder import Step
from demts.sampling.splitting.listed import Listed, single_faults
from demts.sampling.splitting.rounds import Rounds
from demts.sampling.splitting.rungs import Rung
from demts.sampling.splitting.samples import Samples
from demts.sampling.splitting.scout import first_guess, is_common, scout
from demts.sampling.splitting.station import Station
from demts.sparse import Array
from demts.stream.records import FEW_ANCESTORS, Cores, Logicals, Sampling, Total
from demts.stream.run import Run

# Shares of the decodes that are left under a cap: for the rates, before the causes; for finding a ladder; for
# choosing its lists; and for its rounds, before any plain shots that must make up for it.
_ESTIMATING, _SCOUTING, _LISTING, _SAMPLING = 0.9, 0.4, 0.2, 0.9
_KEEPING = 0.5  # of those that the rates leave: for the share of shots that are kept
_OWN_PRECISION, _OWN_ANCESTORS = 0.25, 15  # at the model's own p, if the ladder only passes it
_OVERTAKEN = 1.5  # times the decodes so far, once they near a first guess: the rounds have yet to begin


def sample_total(
    engine: Engine, run: Run, options: Sampling, number: int, key: int, context: Context
) -> Iterator[Total | Cores | Logicals]:
    meter = Meter(engine, key)
    opening = _Opening(meter, options, context)
    meter.report = lambda work: opening.report("single faults")
    failing, hard = single_faults(meter)
    strata = strata_of(run, failing, also_near=[hard])
    # The single faults take from a cap, but leave at least half of it.
    meter.cap = options.max_shots + max(0, meter.decodes - options.max_shots // 2)
    splitting = _Splitting(meter, run, strata, options, number, context, opening)
    with meter.allowing(_ESTIMATING):
        splitting.measure()
    if meter.may_discard:
        with meter.allowing(_KEEPING):
            splitting.condition()
    began = meter.decodes
    work = meter.work / max(1, len(splitting.failures))
    meter.report = lambda work: context.progress("decodes for the causes", meter.finished - began, None)
    for p, total in sorted(splitting.totals.items()):
        records: list[Total | Cores | Logicals] = [total]
        if (failures := splitting.failures.pop(p, None)) and total.mean:
            records = [total := by_observable(engine.model, total, failures)]
            with meter.allowing(1 / (1 + len(splitting.failures))):
                records = weighted_causes(
                    meter, run, total, failures, splitting.explains, work, options.cores, context
                )
        yield from records


@dataclass
class _Opening:
    """Progress until there is a ladder. An outside decoder can take hours over that, so it gets a guess."""

    meter: Meter
    options: Sampling
    context: Context
    climb: list[Step] = field(default_factory=list)

    def report(self, unit: str) -> None:
        meter, singles = self.meter, self.meter.engine.model.num_faults
        if meter.engine.decoder.kind.on_lanes:
            return self.context.progress(unit, meter.finished, singles if meter.finished <= singles else None)
        assert self.options.precision is not None
        guess = singles + first_guess(meter, self.options.precision, next(iter(self.climb), None))
        total = min(max(guess, _OVERTAKEN * meter.finished), singles + self.options.max_shots)
        self.context.progress("decodes; a first guess, until a ladder is found", meter.finished, total)


@dataclass
class _Splitting:
    meter: Meter
    run: Run
    strata: Strata
    options: Sampling
    number: int
    context: Context
    opening: _Opening
    warned: bool = False
    totals: dict[float, Total] = field(default_factory=dict)
    failures: dict[float, Samples] = field(default_factory=dict)  # at each p that was asked for

    def __post_init__(self) -> None:
        self.model = self.run.header.model
        failing = failing_supports(self.run)
        self.failing = SupportList.of(self.model, failing, self.model.probability) if failing else None

    def explains(self, failures: Samples) -> Array:
        if self.failing is None:
            return np.zeros(failures.size, bool)
        return self.failing.present(odd(failures.faults)).sum(axis=1) > 0

    def _waiting(self) -> list[float]:
        return [p for p in sorted(self.options.p) if p not in self.totals]

    def measure(self) -> None:
        """One ladder serves every p below its top. A p that none reaches gets plain shots, for a bound."""
        meter, top = self.meter, 0.0
        while asked := [p for p in self._waiting() if p > top]:
            meter.report = lambda work: self.opening.report("decodes of the scout")
            steps: list[Step] = []
            with meter.allowing(_SCOUTING):
                steps = scout(meter, asked, self.model.p, self.opening.climb.append)
            if not steps:
                break
            top = steps[0].rung.p
            served = [step for step in steps if step.rung.p in asked]
            with meter.allowing(_SAMPLING * len(served) / len(self._waiting())):
                self._sample(steps, blind=False)
        for left, p in zip(range(len(self._waiting()), 0, -1), self._waiting()):
            rung = Rung.at(self.model, p)
            step = Step(rung, tried=1, decodes=1, work=meter.usual_price(rung.faults_per_shot))
            with meter.allowing(1 / left):
                self._sample([step], blind=True)

    def condition(self) -> None:
        """Make each total a rate per kept shot."""
        assert self.options.precision is not None
        meter = self.meter
        began = meter.decodes
        meter.report = lambda work: self.context.progress(
            "shots for the discards", meter.finished - began, None
        )
        for left, p in zip(range(len(self.totals), 0, -1), sorted(self.totals)):
            is_asked = p in self.options.p
            precision = self.options.precision if is_asked else _OWN_PRECISION
            kept, is_capped = Kept(), True
            with meter.allowing(1 / left):
                kept = count_kept(meter, p, precision, is_asked)
                is_capped = meter.left < 1
            self.totals[p] = per_kept_shot(self.totals[p], kept, precision, is_capped)

    def _stations(self, steps: list[Step], blind: bool) -> list[Station]:
        """A rung that is only passed takes the list of the station below it."""
        assert self.options.precision is not None
        stations: list[Station] = []
        precision = self.options.precision * (NUMERATOR_SHARE if self.meter.may_discard else 1)
        for depth in range(len(steps), 0, -1):
            rung = steps[depth - 1].rung
            if rung.p in self._waiting():
                needs = precision, FEW_ANCESTORS
            elif not rung.real or rung.p in self.totals:
                continue
            elif rung.p == self.model.p:
                needs = max(self.options.precision, _OWN_PRECISION), _OWN_ANCESTORS
            else:
                below = stations[-1].listed
                stations.append(Station(steps[:depth], below and below.at(self.meter, self.strata, rung.p)))
                continue
            listed = Listed.of(self.meter, self.strata, rung.p)
            if not blind and not (depth == 1 and is_common(steps[0])):
                with self.meter.allowing(_LISTING):
                    listed = listed.widened(self.meter, steps[:depth])
            stations.append(Station(steps[:depth], listed if listed.masses.any() else None, *needs))
        return stations[::-1]

    def _sample(self, steps: list[Step], blind: bool) -> None:
        stations = self._stations(steps, blind)
        began = self.meter.decodes, self.meter.work
        ending = Rounds(self.meter, stations, self.explains, blind).run(
            lambda left: self._tell(stations, left, *began)
        )
        for station in stations:
            asked = station.p in self.options.p
            if station.ladder.draws or blind:
                own = "precise" if station.is_precise else ending
                self.totals[station.p] = self._record(
                    station, own if asked else "rung", self.meter.decodes - began[0]
                )
            if asked and station.mean:
                self.failures[station.p] = station.failures

    def _tell(self, stations: list[Station], left: float, decodes: int, work: float) -> None:
        """Set up the reports of a round, given the work that seems to be left, and where the rounds began."""
        meter = self.meter
        if meter.decodes > decodes:
            left = min(left, (meter.work - work) / (meter.decodes - decodes) * meter.left)
            self._warn_if_long(left)
        expected = meter.work - work + left
        asked = [station for station in stations if station.p in self.options.p]
        worst = max(station.stderr / station.mean if station.mean else np.inf for station in asked)
        so_far = f"±{worst:.1%} so far" if worst < np.inf else "no estimate yet"
        unit = f"decodes at p = {', '.join(f'{station.p:g}' for station in asked)}; {so_far}"

        def report(now: float) -> None:
            done = meter.finished - decodes
            if now > work:  # a forecast that has been overtaken still leaves a little
                self.context.progress(unit, done, done * max(1.02, expected / (now - work)))

        meter.report = report

    def _warn_if_long(self, work: float) -> None:
        seconds = work / self.context.threads
        if seconds > LONG_RUN and not self.warned and self.context.scheduler is None:
            self.warned = True
            hours = float(f"{seconds / 3600:.2g}")
            self.context.warn(f"{TAKES_LONG}, about {hours:g} h: {SHRINK_SPLITTING}")

    def _record(self, station: Station, ending: str, decodes: int) -> Total:
        explained = explained_stderr = None
        if self.run.header.injection and station.mean:
            explained, spread = station.explained
            unseen = least_share_stderr(np.array(explained), station.heaviest / station.mean)
            explained_stderr = max(spread, float(unseen))
        return Total(
            p=station.p,
            run=self.number,
            mean=station.mean,
            stderr=station.stderr,
            heaviest=station.heaviest,
            ancestors=station.ancestors,
            explained=explained,
            explained_stderr=explained_stderr,
            top=station.steps[0].rung.p,
            roots=station.ladder.draws,
            guided_shots=station.guided.draws,
            decodes=decodes,
            effort=float(station.work.sum()),
            ending=ending,
        )
