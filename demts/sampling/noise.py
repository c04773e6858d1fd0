"""Shots of ordinary noise, each drawn from a key of its own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.hashing import derive
from demts.model.circuit import probabilities_at
from demts.model.model import Model
from demts.running.engine import Engine
from demts.sampling.occurrences import Source, intensities
from demts.sparse import Array, Ragged


class Noise(NamedTuple):
    """An endless sequence of shots, fixed by the key."""

    probability: Array
    source: Source
    key: int
    first: int = 0  # Rows are counted from this index in the sequence.

    @staticmethod
    def of(model: Model, p: float, key: int) -> Noise:
        """Give the sequence of the model's shots at this p."""
        probability = probabilities_at(model, p)
        return Noise(probability, Source.of(intensities(probability)), key)

    @property
    def faults_per_shot(self) -> float:
        """The mean number of faults in a shot."""
        return float(self.probability.sum())

    def after(self, shots: int) -> Noise:
        """Give the rest of the sequence, after this many shots."""
        return self._replace(first=self.first + shots)

    def decoding_keys(self, rows: Array) -> Array:
        """Give the key with which each of these shots is decoded."""
        return derive(derive(self.key, 1), self.first + rows)

    def draw(self, rows: Array) -> tuple[Ragged, Array]:
        """Give the occurrences in these shots, and a key for decoding each."""
        return self.source.draw(derive(derive(self.key, 0), self.first + rows)), self.decoding_keys(rows)


def largest_batch(engine: Engine, faults_per_shot: float) -> int:
    """Give the most shots for one batch: many, so that lanes stay full, but within a bounded memory."""
    cells = 1 + faults_per_shot * max(4, engine.model.observable_words.shape[1])
    return int(np.clip(2**22 / cells, 256, 8 * engine.decoder.kind.block))
