"""Plain Monte Carlo: draw shots, decode them, and count the failures in the order of the shots."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Coroutine
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from demts import columns
from demts.context import Context
from demts.events import Work
from demts.lanes.jobs import NO_CAP, Decoded, Jobs
from demts.model.model import Model
from demts.model.syndromes import syndromes
from demts.running.engine import Draws, Engine
from demts.sampling.budget import Budget, in_batches
from demts.sampling.event import Event
from demts.sampling.exclusion import errors_of
from demts.sampling.histogram import Histogram, occurrences_of
from demts.sampling.noise import Noise, largest_batch
from demts.sampling.samples import NONE, Samples
from demts.sparse import Array, Ragged
from demts.stream.sample_records import Shots
from demts.tasks import Task

# This many times the shots that should be enough are asked for, so that one more batch usually is.
_AHEAD = 1.1
# At first at most this many shots are asked for, and later at most this many more for each shot so far.
_FIRST_BATCH, _GROWTH = 256, 8
_TELLING_ERRORS = 5  # So many failures give a forecast of the shots that are needed.
_BATCHES_AT_ONCE = 8  # With this many, fresh shots fill the lanes while a batch waits for its longest decode.


class Drawn(NamedTuple):
    """A batch of shots that are ready to decode."""

    syndromes: Ragged
    keys: Array
    flips: Array  # These are the observables that truly flipped, as bits of shape [shot, word].
    faults: Ragged  # These are the occurrences. Every row is empty if they are unknown.


class ShotSource(NamedTuple):
    """An endless sequence of plain shots."""

    draw: Callable[[Array], Drawn]  # This gives the shots at these indices, which must be asked for in order.
    largest: int  # A batch should have at most this many shots.
    # If the shots can be drawn in any order, this gives a stretch of them undrawn, from its start and length.
    undrawn: Callable[[int, int], Draws] | None = None


def model_shots(engine: Engine, noise: Noise) -> ShotSource:
    """Give a source of shots that are drawn from the model."""

    def draw(places: Array) -> Drawn:
        faults, keys = noise.draw(places)
        errors = errors_of(noise.exclusion, faults, keys)
        return Drawn(syndromes(engine.model, errors), keys, engine.model.flips(errors), faults)

    def undrawn(first: int, count: int) -> Draws:
        def jobs() -> tuple[Jobs, Array]:
            shots = draw(first + np.arange(count))
            return Jobs.of(shots.syndromes, shots.keys), shots.flips

        start = noise.first + first
        name = f"shots {start} to {start + count} of the noise {noise.key}".encode()
        return Draws(name, jobs, recipe and recipe._replace(first=start, shots=count))

    recipe = noise.recipe(engine.model)
    return ShotSource(draw, largest_batch(engine, noise.faults_per_shot), undrawn)


class Counted(NamedTuple):
    """The result of plain Monte Carlo. `shots` includes those that were discarded."""

    shots: int
    discards: int
    failures: Samples  # They are in the order of their shots. For a tail, the overruns are among them.
    ordinary: Histogram  # This counts the kept shots, but not yet their failures.

    def plus(self, other: Counted) -> Counted:
        """Give the counts of these shots and then the others."""
        sums = self.shots + other.shots, self.discards + other.discards
        return Counted(*sums, Samples.join([self.failures, other.failures]), self.ordinary + other.ordinary)

    @property
    def histogram(self) -> Histogram:
        """The kept shots and the failures, by their iterations."""
        return replace(self.ordinary, errors=occurrences_of(self.failures.iterations[self.failures.failed]))

    def record(self, model: Model, p: float, run: int, of_circuit: bool = False) -> Shots:
        """Give the stream's record of these shots. `run` is the index of the pass among its samplings."""
        wrong = Ragged.from_bits(self.failures.mistakes.view(np.uint8)).items
        counts = np.bincount(wrong, minlength=model.num_observables).tolist()
        return Shots(
            p=p,
            run=run,
            shots=self.shots,
            errors=self.failures.size,
            of_circuit=of_circuit,
            discards=self.discards,
            observables=tuple(counts) if len(counts) > 1 else (),
        )


NO_SHOTS = Counted(0, 0, NONE, Histogram())


async def doubling_shots(
    budget: Budget, event: Event, noise: Noise, first: int, is_enough: Callable[[Counted], bool]
) -> Counted:
    """Decode plain shots, and double their number until the budget ends or `is_enough` of their counts.

    Unlike `count_failures`, this keeps to the budget. The event must have no cap.
    """
    counted = NO_SHOTS

    async def batch(rows: Array) -> Counted:
        shots, keys = noise.draw(counted.shots + rows)
        is_hit, decoded = await event.test(budget, shots, keys)
        hits = Samples.of(budget.engine.model, shots, keys, decoded, np.flatnonzero(is_hit), event.exclusion)
        return Counted(len(rows), int(decoded.discarded.sum()), hits, Histogram.of_first(len(rows), decoded))

    while budget.left and not (counted.shots and is_enough(counted)):
        wanted, size = min(budget.left, max(first, counted.shots)), budget.batch_size(noise.faults_per_shot)
        counted = reduce(Counted.plus, await in_batches(wanted, size, batch), counted)
    return counted


class Judged(NamedTuple):
    """A batch of shots, after decoding."""

    decoded: Decoded
    rows: Array  # These rows failed or hit the cap.
    samples: Samples  # These are the shots in those rows.


def _judged(budget: Budget, decoded: Decoded, shots_in: Callable[[Array], Drawn]) -> Judged:
    """Pick out the shots that fail or hit the cap, from results whose `flips` are those that are wrong."""
    model, right = budget.engine.model, np.zeros(1, np.int64)
    decoded = decoded.judged(model, right)
    rows = np.flatnonzero(decoded.failed(right) | decoded.capped)
    shots, picked = shots_in(rows), columns.take(decoded, rows)
    samples = Samples.of(model, shots.faults, shots.keys, picked, np.arange(len(rows)))
    samples = samples._replace(mistakes=picked.mistakes(model, right), parent=rows)
    budget.monitor.decodes += len(decoded.status)
    return Judged(decoded, rows, samples)


async def judge(budget: Budget, shots: Drawn, cap: int = NO_CAP, rank: int = 0) -> Judged:
    """Decode a batch, and pick out the shots that fail or hit the cap. The budget's limit does not apply."""
    decoded = await budget.engine.answer(Jobs.of(shots.syndromes, shots.keys, cap), rank)
    return _judged(budget, decoded._replace(flips=decoded.flips ^ shots.flips), partial(columns.take, shots))


async def _judge_stretch(budget: Budget, source: ShotSource, first: int, count: int) -> Judged:
    """Do as `judge` does for these shots of a source. If it can, the host draws only those that it picks."""
    if source.undrawn is None:
        return await judge(budget, source.draw(first + np.arange(count)), rank=1 + first)
    decoded = await budget.engine.mistakes(source.undrawn(first, count), 1 + first)
    return _judged(budget, decoded, lambda rows: source.draw(first + rows))


# This is `count_failures`, or its counterpart for old checkpoints.
Counting = Callable[..., Coroutine[Any, Any, Counted]]


async def count_failures(
    budget: Budget,
    source: ShotSource,
    max_shots: int,
    max_errors: int,
    context: Context,
    unit: str,
    found: Callable[[Samples], None] = lambda failures: None,
) -> Counted:
    """Decode shots until there are `max_shots` of them or `max_errors` failures, and give the counts.

    `found` is called with the failures that count, in order, as they become known. `unit` names the shots in
    the progress line.
    """
    running: deque[Task[Judged]] = deque()
    failures = []
    ordinary = Histogram()
    asked = shots = errors = discards = 0
    began = budget.monitor.decodes
    least = min(max_errors, _FIRST_BATCH)
    while shots < max_shots and errors < max_errors:
        expected = min(max_shots, _AHEAD * (shots + 1) * max_errors / max(errors, 0.5))
        has_ground = errors >= _TELLING_ERRORS or expected == max_shots
        budget.monitor.count(context, unit, expected if has_ground else None, since=began, work=Work.RATE)
        goal = min(max_shots, max(shots + least, int(min(expected, (1 + _GROWTH) * shots))))
        while asked < goal and len(running) < _BATCHES_AT_ONCE:
            count = min(max_shots - asked, source.largest, max(least, math.ceil(goal / _BATCHES_AT_ONCE)))
            running.append(Task(_judge_stretch(budget, source, asked, count)))
            asked += count
        batch = await running.popleft()
        rows = batch.rows[: max_errors - errors]
        errors += len(rows)
        counted = int(rows[-1]) + 1 if errors == max_errors else len(batch.decoded.status)
        shots += counted
        discards += int(batch.decoded.discarded[:counted].sum())
        ordinary += Histogram.of_first(counted, batch.decoded)
        failures.append(batch.samples.take(np.arange(len(rows))))
        found(failures[-1])
    for task in running:
        task.cancel()
    return Counted(shots, discards, Samples.join(failures), ordinary)
