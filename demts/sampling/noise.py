"""Shots of ordinary noise, from stim's sampler."""

from __future__ import annotations

import numpy as np
import stim

from demts.context import Context
from demts.decoders.batch import Decoded, Jobs
from demts.decoders.engine import Engine, Tick
from demts.hashing import derive
from demts.model.circuit import probabilities_at
from demts.model.dem import dem_text
from demts.model.model import Model
from demts.model.syndromes import syndromes
from demts.sparse import Array, Ragged


class Noise:
    """An endless sequence of shots, fixed by the key however it is cut into batches."""

    def __init__(self, model: Model, p: float, key: int) -> None:
        self.probability = probabilities_at(model, p)
        # A fault that vanishes at this p keeps its column by being sampled with probability 0.
        self.sampler = stim.DetectorErrorModel(dem_text(model, self.probability)).compile_sampler(
            seed=key % 2**63
        )
        self.chunk = int(np.clip(2**26 // model.num_faults // 256 * 256, 256, 4096))
        self.key, self.drawn, self.spare = key, 0, Ragged.from_lists([])

    def draw(self, count: int) -> tuple[Ragged, Array]:
        """The faults of the next shots, and a key for decoding each."""
        chunks = -(-(count - self.spare.size) // self.chunk)
        fresh = (
            self.sampler.sample(self.chunk, bit_packed=True, return_errors=True)[2] for _ in range(chunks)
        )
        shots = Ragged.join([self.spare, *map(Ragged.from_bits, fresh)])
        self.spare, self.drawn = shots.take(np.arange(count, shots.size)), self.drawn + count
        return shots.take(np.arange(count)), derive(self.key, np.arange(self.drawn - count, self.drawn))


def largest_batch(engine: Engine, noise: Noise) -> int:
    """Shots per batch: many, so that lanes stay full, but within a bounded memory."""
    cells = 1 + noise.probability.sum() * max(4, engine.model.observable_words.shape[1])
    return int(np.clip(2**23 / cells, 256, 8 * engine.decoder.kind.block))


def decode_errors(
    engine: Engine, errors: Ragged, keys: Array, tick: Tick = lambda fraction: None
) -> tuple[Array, Decoded]:
    """Which of these sets of faults the decoder fails on."""
    decoded = engine.decode(Jobs(syndromes(engine.model, errors), keys), tick=tick)
    return decoded.failed(engine.model.flips(errors)), decoded


def count_failures(
    engine: Engine, noise: Noise, max_shots: int, max_errors: int, context: Context, unit: str
) -> tuple[int, Ragged, Array]:
    """Sample until either limit. Gives the number of shots, and the failing ones' faults and keys."""
    shots, errors, failing, failing_keys = 0, 0, [], []
    while shots < max_shots and errors < max_errors:
        expected = min(max_shots, 1.1 * (shots + 1) * max_errors / max(errors, 0.5))
        wanted = max(min(max_errors, 256), min(expected - shots, 8 * shots, largest_batch(engine, noise)))
        faults, keys = noise.draw(count := int(min(wanted, max_shots - shots)))
        failed, _ = decode_errors(engine, faults, keys, context.ticker(unit, shots, count, expected))
        rows = np.flatnonzero(failed)[: max_errors - errors]
        errors += len(rows)
        shots += int(rows[-1]) + 1 if errors == max_errors else count
        failing.append(faults.take(rows))
        failing_keys.append(keys[rows])
        context.progress(unit, shots, expected)
    return shots, Ragged.join(failing), np.concatenate(failing_keys)
