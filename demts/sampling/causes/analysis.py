"""From the weighted failures at one p to the records that say why they failed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from demts.context import Context
from demts.lanes.jobs import CONVERGED
from demts.model.circuit import probabilities_at
from demts.sampling.causes.blame import blame_of_wrong, differences, endings, logical_pieces, missed_faults
from demts.sampling.causes.cores import cores_of, prices, rivals_of
from demts.sampling.causes.logicals import REDUCTION_WORK, lightest
from demts.sampling.causes.shares import one_hot, shares
from demts.sampling.coverage import categories
from demts.sampling.meter import Meter, OutOfShots
from demts.sampling.occurrences import odd
from demts.sampling.splitting.reservoir import MOST, first
from demts.sampling.splitting.samples import Samples
from demts.sparse import Array, Ragged
from demts.stream.records import BLAMES, Cores, Logicals, Total
from demts.stream.run import Run

# What each step may spend, as a share of the estimate's work. The least numbers hold whatever they cost.
_BLAMING, _SHRINKING, _REDUCING = 0.03, 0.12, 0.02
_LEAST_BLAMED, _LEAST_REDUCED = 50, 4


def _affordable(prices: Array, work: float) -> int:
    return int(np.searchsorted(np.cumsum(prices), work, side="right"))


@dataclass
class Analysis:
    meter: Meter
    run: Run
    explains: Callable[[Samples], Array]
    work: float  # that the estimate took
    context: Context
    met: list[list[int]] = field(default_factory=list)  # logical errors
    missed: dict[int, list[int]] = field(default_factory=dict)  # by failure: its own faults in them

    def records(self, total: Total, failures: Samples, least_cores: int) -> list[Total | Cores | Logicals]:
        """`failures` are ranked, so the first few are a fair sample. A cap leaves out what it must."""
        meter, records = self.meter, list[Cores | Logicals]()
        count = least_cores and max(least_cores, _affordable(prices(meter, failures), _SHRINKING * self.work))
        count = int(min(count, MOST, meter.left / (80 + 8 * failures.faults.lengths().mean())))
        blame = self._blame(failures, total.p, count) if meter.engine.decoder.kind.shows else None
        if blame is not None:
            blamed = first(failures, len(blame))
            share, stderr = shares(blamed.weight, blamed.ancestor, one_hot(blame, len(BLAMES)))
            total = replace(total, blame=tuple(share.tolist()), blame_stderr=tuple(stderr.tolist()))
        with suppress(OutOfShots):
            records += [self._cores(total, first(failures, count), blame)] if count else []
        if self.met:
            count = max(_LEAST_REDUCED, int(_REDUCING * self.work / REDUCTION_WORK)) if least_cores else 0
            records.append(
                Logicals(total.p, total.run, lightest(meter.engine.model, self.met, count, meter.keys))
            )
        return [total, *records]

    def _blame(self, failures: Samples, p: float, least: int) -> Array | None:
        """Of the first failures. None if the decoder's corrections do not bear out its predictions."""
        meter, model, answered = self.meter, self.meter.engine.model, failures.status == CONVERGED
        cost = (meter.price(np.ones(failures.size), failures.iterations) + 1e-4) * answered
        count = max(_LEAST_BLAMED, least, _affordable(cost, _BLAMING * self.work))
        count = min(count, MOST, _affordable(answered, meter.left // 2))
        rows = np.flatnonzero(answered[:count])
        errors = odd(failures.faults.take(rows))
        wrong = endings(meter, errors, failures.keys[rows])
        logicals = differences(errors, wrong)
        if not count or not model.are_logical(logicals).all():
            return None
        self.met += [piece for logical in logicals.lists() for piece in logical_pieces(model, logical)]
        self.missed = dict(zip(rows.tolist(), missed_faults(model, errors, wrong)))
        blame = np.full(count, BLAMES.index("not_converged"))
        blame[rows] = blame_of_wrong(errors, wrong, probabilities_at(model, p))
        return blame

    def _cores(self, total: Total, samples: Samples, blame: Array | None) -> Cores:
        cores, rivals = cores_of(self.meter, samples, self.missed), None
        if blame is not None:
            rivals, logicals = rivals_of(self.meter, cores)
            self.met += logicals
        faults = Ragged.from_lists([sorted(core.faults) for core in cores])
        return Cores(
            p=total.p,
            run=total.run,
            faults=faults,
            category=categories(self.run.header.model, faults, self.run.sets, self.context),
            share=samples.weight.clip(1e-300, 1),
            ancestor=np.unique(samples.ancestor, return_inverse=True)[1],
            explained=None if total.explained is None else self.explains(samples).astype(np.uint8),
            blame=None if blame is None or len(blame) < samples.size else blame[: samples.size],
            rivals=rivals,
        )
