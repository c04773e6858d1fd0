"""From the sampled failures at one p to the records that say why they failed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_matrix

from demts.context import Context
from demts.lanes.jobs import CONVERGED
from demts.model.circuit import probabilities_at
from demts.model.model import Model
from demts.running.engine import Engine
from demts.sampling.causes.blame import blame_of_wrong, costs, differences, endings, logical_pieces
from demts.sampling.causes.cores import cores_of, prices, rivals_of
from demts.sampling.causes.logicals import REDUCTION_WORK, lightest
from demts.sampling.causes.shares import one_hot, shares
from demts.sampling.coverage import categories
from demts.sampling.meter import Meter, OutOfShots
from demts.sampling.occurrences import odd
from demts.sampling.plain import Batch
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
class _Analysis:
    meter: Meter
    run: Run
    p: float
    number: int  # of the pass
    context: Context
    met: list[list[int]] = field(default_factory=list)  # logical errors
    missed: dict[int, list[int]] = field(default_factory=dict)  # by failure: its own faults in them

    def blame(self, failures: Samples) -> Array | None:
        """None if the decoder shows no corrections, or they do not bear out its predictions."""
        model, decoder = self.meter.engine.model, self.meter.engine.decoder
        if not decoder.kind.shows or not failures.size:
            return None
        rows = np.flatnonzero(failures.status == CONVERGED)
        errors = odd(failures.faults.take(rows))
        logicals = differences(errors, endings(self.meter, errors, failures.keys[rows]))
        if not model.are_logical(logicals).all():
            self.context.warn(
                f"the blame is unknown: the corrections of {decoder} do not bear out its predictions"
            )
            return None
        blame = np.full(failures.size, BLAMES.index("not_converged"))
        cost = costs(probabilities_at(model, self.p))
        for row, error, logical in zip(rows.tolist(), map(set, errors.lists()), logicals.lists()):
            pieces = logical_pieces(model, logical)
            self.met += pieces
            self.missed[row] = [fault for piece in pieces for fault in piece if fault in error]
            blame[row] = blame_of_wrong(model, error, pieces, cost)
        return blame

    def cores(self, failures: Samples, blame: Array | None) -> Cores:
        cores, rivals = cores_of(self.meter, failures, self.missed), None
        if blame is not None:
            rivals, logicals = rivals_of(self.meter, cores)
            self.met += logicals
        faults = Ragged.from_lists([sorted(core.faults) for core in cores])
        return Cores(
            p=self.p,
            run=self.number,
            faults=faults,
            category=categories(self.run.header.model, faults, self.run.sets, self.context),
            blame=None if blame is None or len(blame) < failures.size else blame[: failures.size],
            rivals=rivals,
        )


def plain_cores(engine: Engine, run: Run, p: float, number: int, failing: Batch, context: Context) -> Cores:
    """Plain shots all weigh the same."""
    meter = Meter(engine, int(failing.keys[0]))
    meter.report = lambda work: context.progress("decodes for the cores", meter.finished, None)
    rows = np.arange(len(failing.keys))
    decodes = failing.keys, failing.status, failing.iterations
    failures = Samples(failing.faults, *decodes, np.ones(len(rows)), rows, rows, failing.mistakes)
    analysis = _Analysis(meter, run, p, number, context)
    return analysis.cores(failures, analysis.blame(failures))


def _how_many(meter: Meter, failures: Samples, work: float, least_cores: int) -> tuple[int, int]:
    """The failures to shrink, and to blame. A cap leaves out what it must."""
    shrunk = least_cores and max(least_cores, _affordable(prices(meter, failures), _SHRINKING * work))
    shrunk = int(min(shrunk, MOST, meter.left / (80 + 8 * failures.faults.lengths().mean())))
    answered = failures.status == CONVERGED
    cost = (meter.price(np.ones(failures.size), failures.iterations) + 1e-4) * answered
    blamed = max(_LEAST_BLAMED, shrunk, _affordable(cost, _BLAMING * work))
    return shrunk, min(blamed, MOST, _affordable(answered, meter.left // 2))


def by_observable(model: Model, total: Total, failures: Samples) -> Total:
    """With the share of its failures that get each observable wrong."""
    if model.num_observables < 2:
        return total
    samples = first(failures, MOST)
    wrong = Ragged.from_bits(samples.mistakes.view(np.uint8))
    parts = csr_matrix(
        (np.ones(len(wrong.items)), wrong.items, wrong.start), (wrong.size, model.num_observables)
    )
    share, stderr = shares(samples.weight, samples.ancestor, parts)
    return replace(total, observables=tuple(share.tolist()), observables_stderr=tuple(stderr.tolist()))


def weighted_causes(
    meter: Meter,
    run: Run,
    total: Total,
    failures: Samples,
    explains: Callable[[Samples], Array],
    work: float,
    least_cores: int,
    context: Context,
) -> list[Total | Cores | Logicals]:
    """`failures` are ranked, so the first few are a fair sample. `work` is what the estimate took."""
    analysis = _Analysis(meter, run, total.p, total.run, context)
    records = list[Cores | Logicals]()
    to_shrink, to_blame = _how_many(meter, failures, work, least_cores)
    blame = analysis.blame(failures.take(np.arange(to_blame)))
    if blame is not None:
        blamed = first(failures, to_blame)
        share, stderr = shares(blamed.weight, blamed.ancestor, one_hot(blame, len(BLAMES)))
        total = replace(
            total, blame=tuple(share.tolist()), blame_stderr=tuple(stderr.tolist()), blame_by_piece=True
        )
    if to_shrink:
        samples = first(failures, to_shrink)
        with suppress(OutOfShots):
            cores = replace(
                analysis.cores(samples, blame),
                share=samples.weight.clip(1e-300, 1),
                ancestor=np.unique(samples.ancestor, return_inverse=True)[1],
                explained=None if total.explained is None else explains(samples).astype(np.uint8),
            )
            records.append(cores)
    if analysis.met:
        count = max(_LEAST_REDUCED, int(_REDUCING * work / REDUCTION_WORK)) if least_cores else 0
        logicals = lightest(meter.engine.model, analysis.met, count, meter.keys)
        records.append(Logicals(total.p, total.run, logicals))
    return [total, *records]
