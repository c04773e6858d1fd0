"""Shots of ordinary noise, and whether a decoder fails on them."""

from __future__ import annotations

import numpy as np

from demts.hashing import Keys
from demts.lanes.jobs import Decoded, Jobs
from demts.model.circuit import probabilities_at
from demts.model.model import Model
from demts.model.syndromes import syndromes
from demts.running.engine import Engine
from demts.running.threads import Tick
from demts.sampling.occurrences import Source, intensities
from demts.sparse import Array, Ragged


class Noise:
    """An endless sequence of shots, fixed by the key however it is cut into batches."""

    def __init__(self, model: Model, p: float, key: int) -> None:
        self.probability = probabilities_at(model, p)
        self.source = Source.of(intensities(self.probability))
        self.for_faults, self.for_decodes = Keys(key, 0), Keys(key, 1)

    def draw(self, count: int) -> tuple[Ragged, Array]:
        """The occurrences in the next shots, and a key for decoding each."""
        return self.source.draw(self.for_faults.take(count)), self.for_decodes.take(count)


def largest_batch(engine: Engine, faults_per_shot: float) -> int:
    """Shots per batch: many, so that lanes stay full, but within a bounded memory."""
    cells = 1 + faults_per_shot * max(4, engine.model.observable_words.shape[1])
    return int(np.clip(2**22 / cells, 256, 8 * engine.decoder.kind.block))


def decode_errors(
    engine: Engine, errors: Ragged, keys: Array, tick: Tick = lambda fraction: None
) -> tuple[Array, Decoded]:
    """Which of these sets of faults the decoder fails on."""
    return engine.judge(Jobs(syndromes(engine.model, errors), keys), engine.model.flips(errors), tick)
