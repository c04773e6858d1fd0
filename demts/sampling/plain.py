"""Plain Monte Carlo."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from demts.context import Context
from demts.decoders.batch import Jobs
from demts.decoders.engine import Engine, Tick
from demts.hashing import Keys
from demts.model.circuit import parse_circuit, scaled_circuit
from demts.sampling.noise import Noise, decode_errors, largest_batch
from demts.sampling.occurrences import odd
from demts.sparse import Array, Ragged


def _until(
    failures: Callable[[int, Tick], Array],
    largest: int,
    max_shots: int,
    max_errors: int,
    context: Context,
    unit: str,
) -> tuple[int, int]:
    """The shots and errors up to either limit.

    `failures` gives the places of those among so many more shots.
    """
    shots = errors = 0
    while shots < max_shots and errors < max_errors:
        expected = min(max_shots, 1.1 * (shots + 1) * max_errors / max(errors, 0.5))
        wanted = max(min(max_errors, 256), min(expected - shots, 8 * shots, largest))
        count = int(min(wanted, max_shots - shots))
        rows = failures(count, context.ticker(unit, shots, count, expected))[: max_errors - errors]
        errors += len(rows)
        shots += int(rows[-1]) + 1 if errors == max_errors else count
        context.progress(unit, shots, expected)
    return shots, errors


def count_failures(
    engine: Engine, noise: Noise, max_shots: int, max_errors: int, context: Context, unit: str
) -> tuple[int, Ragged, Array]:
    """Sample the model. Gives the number of shots, and the failing ones' faults and keys."""
    failing, failing_keys = [], []

    def failures(count: int, tick: Tick) -> Array:
        faults, keys = noise.draw(count)
        rows = np.flatnonzero(decode_errors(engine, faults, keys, tick)[0])
        failing.append(odd(faults.take(rows)))
        failing_keys.append(keys[rows])
        return rows

    largest = largest_batch(engine, noise.probability.sum())
    shots, errors = _until(failures, largest, max_shots, max_errors, context, unit)
    return shots, Ragged.join(failing).take(np.arange(errors)), np.concatenate(failing_keys)[:errors]


def count_circuit_failures(
    engine: Engine, p: float, keys: Keys, max_shots: int, max_errors: int, context: Context, unit: str
) -> tuple[int, int]:
    """Sample the circuit with stim, which knows of errors that exclude each other, and tells of no faults."""
    model = engine.model
    circuit = scaled_circuit(parse_circuit(model.circuit or ""), p / model.p)
    sampler = circuit.compile_detector_sampler(seed=int(keys.take(1).view(np.uint64)[0]))

    def failures(count: int, tick: Tick) -> Array:
        events, flips = sampler.sample(count, separate_observables=True, bit_packed=True)
        decoded = engine.decode(Jobs(Ragged.from_bits(events), keys.take(count)), tick=tick)
        actual = np.zeros_like(decoded.flips)
        actual.view(np.uint8)[:, : flips.shape[1]] = flips
        return np.flatnonzero(decoded.failed(actual))

    largest = largest_batch(engine, model.probability.sum() * p / model.p + model.num_detectors / 100)
    return _until(failures, largest, max_shots, max_errors, context, unit)
