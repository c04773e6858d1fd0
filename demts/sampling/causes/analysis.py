"""From the sampled failures at one p to the records that say why they failed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from demts import columns
from demts.context import Context
from demts.decoders.windows import windows_of
from demts.events import Progress
from demts.hashing import Keys
from demts.lanes.jobs import CONVERGED
from demts.model.channels import channels_at
from demts.model.model import Model
from demts.registry.decoder import Decoder
from demts.registry.kind import Can
from demts.running.engine import Engine
from demts.sampling.budget import Budget, Loan, Monitor
from demts.sampling.causes.blame import Weights, blame_of_wrong, corrections_of, differences
from demts.sampling.causes.cores import cores_of, rivals_of, shrinking_costs
from demts.sampling.causes.logicals import REDUCTION_COST, lightest
from demts.sampling.causes.shares import one_hot, shares
from demts.sampling.coverage import categories
from demts.sampling.reservoir import MOST, first
from demts.sampling.samples import Samples
from demts.sparse import Array, Ragged, odd
from demts.stream.records import BLAMES
from demts.stream.run import Run
from demts.stream.sample_records import Cores, Logicals, Shots, Total
from demts.tasks import Task, together

# Blaming, shrinking to cores and reducing logical errors may each spend this share of the estimate's cost.
_BLAMING, _SHRINKING, _REDUCING = 0.03, 0.12, 0.02
# At least this many failures are blamed, and this many logical errors reduced, whatever that costs.
_LEAST_BLAMED, _LEAST_REDUCED = 50, 4
_PLAIN_BLAMED = 200  # Of plain shots' failures, this many are blamed.
# The blame is given if it is unknown for at most this share of the rate, which then widens its error bars.
_MOST_UNKNOWN = 0.05
# This is the blame if the decoder gives no corrections, or if a correction does not bear out its prediction.
_UNKNOWN = -1


class Blamed(NamedTuple):
    """The blame of some failures, and the logical errors that their wrong answers revealed."""

    blame: Array  # Each failure has an index into `BLAMES`, or `_UNKNOWN`.
    # For the row of each wrong answer, these are the true faults in its logical errors.
    missed: dict[int, list[int]]
    logicals: list[list[int]]


async def _blamed(budget: Budget, p: float, failures: Samples) -> Blamed:
    """Decode the wrong answers again for their corrections, and give the blame of every failure."""
    model = budget.engine.model
    if not budget.engine.decoder.can(Can.CORRECT):
        return Blamed(np.full(failures.size, _UNKNOWN), {}, [])
    blamed = Blamed(np.full(failures.size, BLAMES.index("not_converged")), {}, [])
    rows = np.flatnonzero(failures.status == CONVERGED)
    errors = odd(failures.faults.take(rows))
    logicals = differences(errors, await corrections_of(budget, errors, failures.keys[rows]))
    is_sound = model.are_logical(logicals)
    blamed.blame[rows[~is_sound]] = _UNKNOWN
    weights = Weights.of(channels_at(model, p))
    for k in np.flatnonzero(is_sound).tolist():
        row, error = int(rows[k]), set(errors.row(k).tolist())
        pieces = model.logical_pieces(logicals.row(k).tolist())
        blamed.logicals.extend(pieces)
        blamed.missed[row] = [fault for piece in pieces for fault in piece if fault in error]
        blamed.blame[row] = blame_of_wrong(model, error, pieces, weights)
    return blamed


def _blame_shares(decoder: Decoder, failures: Samples, blame: Array, context: Context) -> dict[str, Any]:
    """Give the fields `blame` and `blame_stderr`, or else none, with a warning if corrections are why."""
    if not failures.size or not decoder.can(Can.CORRECT):
        return {}
    known = blame != _UNKNOWN
    unknown = np.average(~known, weights=failures.weight)
    if unknown > _MOST_UNKNOWN:
        hint = "; if it is random, let it draw from a `seed` that its decode takes" * decoder.takes_matrix
        context.warn(
            f"the blame is unknown: the corrections of {decoder} do not bear out its predictions{hint}"
        )
        return {}
    parts = one_hot(blame[known], len(BLAMES))
    share, stderr = shares(failures.weight[known], failures.lineage[known], parts)
    return {
        "blame": tuple(share.tolist()),
        "blame_stderr": tuple(np.hypot(stderr, unknown).clip(0, 1).tolist()),
    }


class Shrunk(NamedTuple):
    """The cores of some failures, with a blame and rivals for each, and all the logical errors met."""

    faults: Ragged
    blame: Array
    rivals: Ragged
    keys: Array  # The cores fail with these keys.
    failures: Samples
    logicals: Ragged
    misses: Ragged  # In windows, this is each failure ⊕ its correction, or empty if it did not fail again.

    def _windows(self, run: Run, decoder: Decoder) -> Array | None:
        windows = windows_of(run.header.model, decoder) if self.misses.lengths().all() else None
        return windows.lost_in(run.header.model, self.misses) if windows else None

    def record(self, run: Run, decoder: Decoder, p: float, number: int, context: Context) -> Cores:
        """Give the stream's record of these cores, without weights. `number` is the index of the pass."""
        has_blame = (self.blame != _UNKNOWN).all()
        return Cores(
            p=p,
            run=number,
            faults=self.faults,
            category=categories(run.header.model, self.faults, run.sets, context),
            blame=self.blame if has_blame else None,
            rivals=self.rivals if has_blame else None,
            key=self.keys,
            whole=odd(self.failures.faults),
            whole_key=self.failures.keys,
            window=self._windows(run, decoder),
        )


async def _misses(budget: Budget, failures: Samples) -> Ragged:
    if "window" not in budget.engine.decoder.wrapping:
        return Ragged.empty(failures.size)
    failed, decoded = await budget.decode(failures.faults, failures.keys, corrections=True)
    cells = differences(failures.faults, decoded.correction).cells()
    return Ragged.from_cells(cells[failed[cells >> 32]], failures.size)


async def _shrink(budget: Budget, p: float, failures: Samples) -> Shrunk:
    """Shrink failures to their cores. A core depends only on its own failure, so groups run side by side."""

    async def group(rows: Array) -> Shrunk:
        some = failures.take(rows)
        blamed = await _blamed(budget, p, some)
        cores = await cores_of(budget, some, blamed.missed)
        rivals, logicals = Ragged.empty(len(cores)), list[list[int]]()
        if budget.engine.decoder.can(Can.CORRECT):
            rivals, logicals = await rivals_of(budget, cores)
        faults = Ragged.from_lists([sorted(core.faults) for core in cores])
        keys = np.array([core.key for core in cores], np.int64)
        met = Ragged.from_lists(blamed.logicals + logicals)
        return Shrunk(faults, blamed.blame, rivals, keys, some, met, await _misses(budget, some))

    return columns.join(await together(map(group, budget.groups(shrinking_costs(budget, failures)))))


class PlainCauses:
    """The analysis of plain shots' failures. The first `most` are shrunk to their cores as they are found."""

    def __init__(self, engine: Engine, p: float, most: int) -> None:
        # The cores have a budget of their own, so that progress does not count their decodes as shots.
        self.budget = Budget(engine)
        self.p = p
        self.room = most
        self.tasks: list[Task[Shrunk]] = []

    def add(self, failures: Samples) -> None:
        """Start shrinking as many of these failures as there is still room for."""
        failures = failures.take(np.arange(min(self.room, failures.size)))
        self.room -= failures.size
        if failures.size:
            self.tasks.append(
                Task(_shrink(self.budget, self.p, failures._replace(faults=odd(failures.faults))))
            )

    async def records(
        self, run: Run, shots: Shots, failures: Samples, monitor: Monitor, context: Context
    ) -> list[Shots | Cores | Logicals]:
        """Give the shots with the blame of their first failures, and then any cores and logical errors."""
        engine, p = self.budget.engine, self.p
        monitor.show = lambda *_: context.listen(Progress("decodes for the causes", self.budget.decodes))
        failures = failures.take(np.arange(failures.size)[:_PLAIN_BLAMED])
        blamed = await _blamed(self.budget, p, failures)
        blame = _blame_shares(engine.decoder, failures, blamed.blame, context)
        records: list[Shots | Cores | Logicals] = [replace(shots, **blame)]
        met = blamed.logicals
        if self.tasks:
            shrunk = columns.join([await task for task in self.tasks])
            records.append(shrunk.record(run, engine.decoder, p, shots.run, context))
            met = met + shrunk.logicals.lists()
        if met:
            count = _LEAST_REDUCED if self.tasks else 0
            records.append(Logicals(p, shots.run, lightest(engine.model, met, count, Keys(shots.run))))
        return records


def by_observable(model: Model, total: Total, failures: Samples) -> Total:
    """Add to a total the share of its failures that get each observable wrong, if there are several."""
    if model.num_observables < 2:
        return total
    samples = first(failures, MOST)
    parts = Ragged.from_bits(samples.mistakes.view(np.uint8)).matrix(model.num_observables)
    share, stderr = shares(samples.weight, samples.lineage, parts)
    return replace(total, observables=tuple(share.tolist()), observables_stderr=tuple(stderr.tolist()))


def _affordable(costs: Array, allowance: float) -> int:
    """Give how many of the first costs fit in the allowance."""
    return int(np.searchsorted(np.cumsum(costs), allowance, side="right"))


@dataclass
class WeightedCauses:
    """The analysis of splitting's failures. Those are ranked by priority, so the first are a fair sample."""

    budget: Budget
    run: Run
    p: float
    number: int  # This is the index of the pass among the stream's samplings.
    least_cores: int
    explains: Callable[[Samples], Array]
    context: Context
    # Once shrinking has begun, these are its failures and its task.
    shrinking: tuple[Samples, Loan[Shrunk]] | None = None

    def _to_shrink(self, failures: Samples, cost: float) -> int:
        """Give how many failures to shrink if the estimate costs `cost`, within any limit on decodes."""
        if not self.least_cores or not failures.size:
            return 0
        affordable = _affordable(shrinking_costs(self.budget, failures), _SHRINKING * cost)
        decodes_each = 80 + 8 * failures.faults_per_shot  # A core seldom takes more.
        return int(min(max(self.least_cores, affordable), MOST, self.budget.left / 2 / decodes_each))

    def _begin(self, samples: Samples) -> None:
        work = partial(_shrink, p=self.p, failures=samples)
        self.shrinking = samples, self.budget.lend(self.budget.left / 2, work)

    def begin_if_ready(self, failures: Samples, cost: float) -> None:
        """Begin shrinking while the estimate goes on, if there are more lineages already than cores to come.

        A core is a series of long decodes, which by themselves would leave most lanes idle.
        """
        if self.shrinking is None:
            count = self._to_shrink(failures, cost)
            if self.least_cores <= count < len(np.unique(failures.lineage)) and count:
                self._begin(first(failures, count))

    async def abandon(self) -> None:
        """Let any shrinking end, for an estimate that is thrown away."""
        if self.shrinking:
            await self.budget.collect(self.shrinking[1])

    async def records(self, total: Total, failures: Samples, key: int) -> list[Total | Cores | Logicals]:
        """Give the total with its blame, and then the records of any cores and logical errors."""
        budget = self.budget
        cost = budget.cost
        if self.shrinking is None and (count := self._to_shrink(failures, cost)):
            self._begin(first(failures, count))
        answered = failures.status == CONVERGED
        blaming_costs = (budget.decoding_cost(1, failures.iterations) + 1e-4) * answered
        shrunk_count = self.shrinking[0].size if self.shrinking else 0
        count = max(_LEAST_BLAMED, shrunk_count, _affordable(blaming_costs, _BLAMING * cost))
        samples = first(failures, min(count, MOST, _affordable(answered, budget.left)))
        blamed = await _blamed(budget, self.p, samples)
        shrunk = await budget.collect(self.shrinking[1]) if self.shrinking else None

        blame = _blame_shares(budget.engine.decoder, samples, blamed.blame, self.context)
        records: list[Total | Cores | Logicals] = [replace(total, **blame, blame_by_piece=bool(blame))]
        if shrunk and self.shrinking:
            records.append(self._cores(self.shrinking[0], shrunk, total))
        if met := blamed.logicals + (shrunk.logicals.lists() if shrunk else []):
            count = max(_LEAST_REDUCED, int(_REDUCING * cost / REDUCTION_COST)) if self.least_cores else 0
            records.append(
                Logicals(self.p, self.number, lightest(budget.engine.model, met, count, Keys(key)))
            )
        return records

    def _cores(self, samples: Samples, shrunk: Shrunk, total: Total) -> Cores:
        return replace(
            shrunk.record(self.run, self.budget.engine.decoder, self.p, self.number, self.context),
            share=samples.weight.clip(1e-300, 1),
            ancestor=np.unique(samples.lineage, return_inverse=True)[1],
            explained=None if total.explained is None else self.explains(samples).astype(np.uint8),
        )
