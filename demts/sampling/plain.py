"""Plain Monte Carlo."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from demts.context import Context
from demts.hashing import Keys
from demts.lanes.jobs import UNFINISHED, Jobs
from demts.model.circuit import parse_circuit, scaled_circuit
from demts.model.syndromes import syndromes
from demts.running.engine import Engine
from demts.sampling.noise import Noise, largest_batch
from demts.sampling.occurrences import odd
from demts.sparse import Array, Ragged

_STALLED = 4  # times a decoder's easy iterations
_FULL_LANES = 512


class _Shots(NamedTuple):
    """A batch of shots, or those of many batches that failed or stalled."""

    place: Array  # among all shots
    syndromes: Ragged
    keys: Array
    flips: Array
    faults: Ragged  # occurrences; no row has any if they are unknown
    stalled: Array

    def take(self, rows: Array) -> _Shots:
        return _Shots._make(c.take(rows) if isinstance(c, Ragged) else c[rows] for c in self)

    @staticmethod
    def join(parts: list[_Shots]) -> _Shots:
        return _Shots._make(
            Ragged.join(c) if isinstance(c[0], Ragged) else np.concatenate(c) for c in zip(*parts)
        )


Draw = Callable[
    [int], tuple[Ragged, Array, Array, Ragged]
]  # so many shots' syndromes, keys, flips and faults


def _finished(engine: Engine, shots: _Shots) -> _Shots:
    rows, failed = np.flatnonzero(shots.stalled), np.ones(len(shots.keys), bool)
    failed[rows] = engine.decode(Jobs(shots.syndromes, shots.keys).take(rows)).failed(shots.flips[rows])
    return shots._replace(stalled=np.zeros_like(failed)).take(np.flatnonzero(failed))


def _sample(
    engine: Engine, draw: Draw, largest: int, max_shots: int, max_errors: int, context: Context, unit: str
) -> tuple[int, _Shots]:
    """The number of shots up to either limit, and the failing ones.

    One long decode would keep a whole vector of lanes waiting at the end of its batch. So such decodes are
    cut off, and run again together once there are enough of them, or the result hangs on them.
    """
    limit = _STALLED * engine.decoder.easy_iterations if engine.decoder.patience else 0
    shots, errors, kept = 0, 0, list[_Shots]()
    while shots < max_shots and errors < max_errors:
        expected = min(max_shots, 1.1 * (shots + 1) * max_errors / max(errors, 0.5))
        wanted = max(min(max_errors, 256), min(expected - shots, 8 * shots, largest))
        syndromes, keys, flips, faults = draw(count := int(min(wanted, max_shots - shots)))
        decoded = engine.decode(
            Jobs(syndromes, keys, limit), tick=context.ticker(unit, shots, count, expected)
        )
        batch = _Shots(shots + np.arange(count), syndromes, keys, flips, faults, decoded.status == UNFINISHED)
        kept, shots = [_Shots.join([*kept, batch.take(np.flatnonzero(decoded.failed(flips)))])], shots + count
        if shots == max_shots or len(kept[0].keys) >= max_errors or kept[0].stalled.sum() >= _FULL_LANES:
            kept = [_finished(engine, kept[0])]
        errors = int((~kept[0].stalled).sum())
        context.progress(unit, shots, expected)
    failing = kept[0].take(np.arange(min(errors, max_errors)))
    return int(failing.place[-1]) + 1 if errors >= max_errors else shots, failing


def count_failures(
    engine: Engine, noise: Noise, max_shots: int, max_errors: int, context: Context, unit: str
) -> tuple[int, Ragged, Array]:
    """Sample the model. Gives the number of shots, and the failing ones' faults and keys."""

    def draw(count: int) -> tuple[Ragged, Array, Array, Ragged]:
        faults, keys = noise.draw(count)
        return syndromes(engine.model, faults), keys, engine.model.flips(faults), faults

    largest = largest_batch(engine, noise.probability.sum())
    shots, failing = _sample(engine, draw, largest, max_shots, max_errors, context, unit)
    return shots, odd(failing.faults), failing.keys


def count_circuit_failures(
    engine: Engine, p: float, keys: Keys, max_shots: int, max_errors: int, context: Context, unit: str
) -> tuple[int, int]:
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
    shots, failing = _sample(engine, draw, largest, max_shots, max_errors, context, unit)
    return shots, len(failing.keys)
