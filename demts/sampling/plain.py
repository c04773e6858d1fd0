"""Plain Monte Carlo."""

from __future__ import annotations

import numpy as np

from demts.context import Context
from demts.decoders.engine import Engine
from demts.sampling.noise import Noise, decode_errors, largest_batch
from demts.sampling.occurrences import odd
from demts.sparse import Array, Ragged


def count_failures(
    engine: Engine, noise: Noise, max_shots: int, max_errors: int, context: Context, unit: str
) -> tuple[int, Ragged, Array]:
    """Sample until either limit. Gives the number of shots, and the failing ones' faults and keys."""
    shots, errors, failing, failing_keys = 0, 0, [], []
    largest = largest_batch(engine, noise.probability.sum())
    while shots < max_shots and errors < max_errors:
        expected = min(max_shots, 1.1 * (shots + 1) * max_errors / max(errors, 0.5))
        wanted = max(min(max_errors, 256), min(expected - shots, 8 * shots, largest))
        faults, keys = noise.draw(count := int(min(wanted, max_shots - shots)))
        failed, _ = decode_errors(engine, faults, keys, context.ticker(unit, shots, count, expected))
        rows = np.flatnonzero(failed)[: max_errors - errors]
        errors += len(rows)
        shots += int(rows[-1]) + 1 if errors == max_errors else count
        failing.append(odd(faults.take(rows)))
        failing_keys.append(keys[rows])
        context.progress(unit, shots, expected)
    return shots, Ragged.join(failing), np.concatenate(failing_keys)
