"""Plain Monte Carlo."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from demts.context import Context
from demts.hashing import Keys
from demts.lanes.jobs import UNFINISHED, Jobs
from demts.model.circuit import parse_circuit, scaled_circuit
from demts.model.model import Model
from demts.model.syndromes import syndromes
from demts.running.engine import Engine
from demts.running.threads import Tick
from demts.sampling.noise import Noise, largest_batch
from demts.sampling.occurrences import odd
from demts.sparse import Array, Ragged
from demts.stream.records import Shots

_STALLED = 4  # times a decoder's easy iterations
_FULL_LANES = 512  # stalled decodes that are worth a turn of their own
_PRIOR_FAILED, _PRIOR_STALLED = 1, 8  # a guess at how many stalled decodes fail, until some are finished
_AHEAD = 1.1  # times the shots that should do, so that one more batch usually does
_FIRST_BATCH, _GROWTH = 256, 8  # the most shots in a first batch, and in a later one for each shot so far


class Batch(NamedTuple):
    """A batch of shots, or those of many batches that failed or stalled."""

    place: Array  # among all shots
    syndromes: Ragged
    keys: Array
    flips: Array
    faults: Ragged  # occurrences; no row has any if they are unknown
    status: Array
    iterations: Array
    discards: Array  # of the shots before it, those that their first decode discarded
    mistakes: Array  # the observables that it got wrong, as words

    @staticmethod
    def drawn(first: int, count: int, draw: Draw) -> Batch:
        syndromes, keys, flips, faults = draw(count)
        blanks = np.zeros((3, count), int)
        return Batch._make([first + np.arange(count), syndromes, keys, flips, faults, *blanks, flips])

    @property
    def stalled(self) -> Array:
        return self.status == UNFINISHED

    def take(self, rows: Array) -> Batch:
        return Batch._make(c.take(rows) if isinstance(c, Ragged) else c[rows] for c in self)

    @staticmethod
    def join(parts: list[Batch]) -> Batch:
        return Batch._make(
            Ragged.join(c) if isinstance(c[0], Ragged) else np.concatenate(c) for c in zip(*parts)
        )


Draw = Callable[
    [int], tuple[Ragged, Array, Array, Ragged]
]  # so many shots' syndromes, keys, flips and faults


class Counted(NamedTuple):
    shots: int
    discards: int
    failing: Batch

    def record(self, model: Model, p: float, run: int, of_circuit: bool = False) -> Shots:
        wrong = Ragged.from_bits(self.failing.mistakes.view(np.uint8)).items
        counts = np.bincount(wrong, minlength=model.num_observables).tolist()
        return Shots(
            p=p,
            run=run,
            shots=self.shots,
            errors=len(self.failing.keys),
            of_circuit=of_circuit,
            discards=self.discards,
            observables=tuple(counts) if len(counts) > 1 else (),
        )


@dataclass
class _Discards:
    """Enough to count them up to any failure, without the place of each."""

    at_once: int = 0
    late: list[int] = field(default_factory=list)  # the places of those that had stalled first


def _unsuccessful(
    engine: Engine, again: Batch, fresh: Batch, limit: int, discards: _Discards, tick: Tick
) -> Batch:
    """Those that fail or stall, when the first are decoded to their end and the others up to the limit."""
    shots = Batch.join([again, fresh])
    exempt = len(again.keys)
    failed, decoded = engine.judge(Jobs(shots.syndromes, shots.keys, limit, exempt=exempt), shots.flips, tick)
    late, at_once = np.split(decoded.discarded, [exempt])
    shots.discards[exempt:] = discards.at_once + np.cumsum(at_once)
    discards.at_once += int(at_once.sum())
    discards.late += again.place[late].tolist()
    shots, decoded = shots.take(np.flatnonzero(failed)), decoded.take(failed)
    mistakes = decoded.mistakes(engine.model, shots.flips)
    return shots._replace(status=decoded.status, iterations=decoded.iterations, mistakes=mistakes)


def _sample(
    engine: Engine, draw: Draw, largest: int, max_shots: int, max_errors: int, context: Context, unit: str
) -> Counted:
    """Shots up to either limit.

    One long decode would keep a whole vector of lanes waiting at the end of its batch. So such decodes are
    cut off. Once there are enough of them, or the result may hang on them, they lead the next batch.
    """
    limit = _STALLED * engine.decoder.easy_iterations if engine.decoder.patience else 0
    kept = Batch.drawn(0, 0, draw)  # those that failed or stalled, in order
    shots = 0
    discards = _Discards()
    failed, finished = _PRIOR_FAILED, _PRIOR_STALLED
    while True:
        stalled = int(kept.stalled.sum())
        errors = len(kept.keys) - stalled
        if not stalled and (shots == max_shots or errors >= max_errors):
            break
        may_be_over = shots == max_shots or len(kept.keys) >= max_errors
        due = stalled > 0 and (may_be_over or stalled >= _FULL_LANES)
        foreseen = errors + due * stalled * failed / finished
        # A checkpoint knows a batch by its shots, so another rule for their number would lose those it has.
        expected = min(max_shots, _AHEAD * (shots + 1) * max_errors / max(foreseen, 0.5))
        wanted = max(min(max_errors, _FIRST_BATCH), min(expected - shots, _GROWTH * shots, largest))
        count = int(min(wanted, max_shots - shots))
        is_guess = finished == _PRIOR_STALLED
        if foreseen >= max_errors or (may_be_over and is_guess and count > shots):
            count = 0  # the fresh shots could well be wasted
        again = kept.stalled & due
        fresh = Batch.drawn(shots, count, draw)
        tick = context.ticker(unit, shots, count, expected)
        found = _unsuccessful(engine, kept.take(np.flatnonzero(again)), fresh, limit, discards, tick)
        failed += int((found.place < shots).sum())
        finished += int(again.sum())
        kept = Batch.join([kept.take(np.flatnonzero(~again)), found])
        kept = kept.take(np.argsort(kept.place))
        shots += count
        if len(kept.keys) - kept.stalled.sum() >= max_errors:  # nothing after the last that counts matters
            kept = kept.take(np.arange(np.flatnonzero(~kept.stalled)[max_errors - 1] + 1))
        context.progress(unit, shots, expected)
    if len(kept.keys) == max_errors:
        shots = int(kept.place[-1]) + 1
        discards.at_once = int(kept.discards[-1])
    return Counted(shots, discards.at_once + sum(place < shots for place in discards.late), kept)


def count_failures(
    engine: Engine, noise: Noise, max_shots: int, max_errors: int, context: Context, unit: str
) -> Counted:
    """Sample the model."""

    def draw(count: int) -> tuple[Ragged, Array, Array, Ragged]:
        faults, keys = noise.draw(count)
        return syndromes(engine.model, faults), keys, engine.model.flips(faults), faults

    largest = largest_batch(engine, noise.probability.sum())
    counted = _sample(engine, draw, largest, max_shots, max_errors, context, unit)
    return counted._replace(failing=counted.failing._replace(faults=odd(counted.failing.faults)))


def count_circuit_failures(
    engine: Engine, p: float, keys: Keys, max_shots: int, max_errors: int, context: Context, unit: str
) -> Counted:
    """Sample the circuit with stim, which knows of errors that exclude each other, and tells of no faults."""
    model = engine.model
    circuit = scaled_circuit(parse_circuit(model.circuit or ""), p / model.p)
    sampler = circuit.compile_detector_sampler(seed=int(keys.take(1).view(np.uint64)[0]))

    def draw(count: int) -> tuple[Ragged, Array, Array, Ragged]:
        events, packed = sampler.sample(count, separate_observables=True, bit_packed=True)
        flips = np.zeros((count, model.observable_words.shape[1]), np.int64)
        flips.view(np.uint8)[:, : packed.shape[1]] = packed
        return (
            Ragged.from_bits(events),
            keys.take(count),
            flips,
            Ragged.from_matrix(np.zeros((count, 0), int)),
        )

    largest = largest_batch(engine, model.probability.sum() * p / model.p + model.num_detectors / 100)
    return _sample(engine, draw, largest, max_shots, max_errors, context, unit)
