"""Shots of ordinary noise, each drawn from a key of its own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.hashing import derive
from demts.lanes.jobs import Recipe
from demts.model.channels import channels_at
from demts.model.model import Model
from demts.running.engine import Engine
from demts.sampling.exclusion import Exclusion, errors_of
from demts.sampling.occurrences import Source, intensities
from demts.sparse import Array, Ragged


class Noise(NamedTuple):
    """An endless sequence of shots, fixed by the key."""

    probability: Array  # This is the chance that each fault occurs an odd number of times.
    intensity: Array
    source: Source
    key: int
    exclusion: Exclusion | None = None  # It is None if the faults are independent.
    # These shots lack the channels that would surely discard them. This share of all shots does.
    share: float = 1
    first: int = 0  # Rows are counted from this index in the sequence.

    @staticmethod
    def of(model: Model, p: float, key: int, sparing: bool = False) -> Noise:
        """Give the sequence of the model's shots at this p.

        With `sparing`, channels such as post-selected erasures never fire. Higher levels of noise would
        otherwise lose nearly every shot to them.
        """
        channels = channels_at(model, p)
        # A coin toss would need an infinite intensity, unless it is drawn as a channel.
        if channels.are_faults and channels.chance.max() < 0.5:
            intensity = intensities(channels.chance)
            return Noise(channels.chance, intensity, Source.of(intensity), key)
        spared = channels.surely_discarding(model) & sparing
        if spared.all():
            spared[:] = False
        exclusion = Exclusion.of(channels, spared)
        intensity, share = exclusion.intensity, float(channels.quiet[spared].prod())
        return Noise(-0.5 * np.expm1(-2 * intensity), intensity, Source.of(intensity), key, exclusion, share)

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

    def recipe(self, model: Model) -> Recipe | None:
        """Give a card's recipe for this sequence, with no shots yet, or None if its faults exclude others."""
        if self.exclusion is not None:
            return None
        keys = (int(derive(derive(self.key, use))[0]) for use in (0, 1))
        sizes = len(self.source.at_most), len(self.source.shortcut)
        postselected = Ragged.from_lists([model.postselected_detectors]).bits(
            4 * (model.num_detectors // 32 + 1)
        )
        words = model.observable_words.view(np.uint32), postselected.view(np.uint32)
        return Recipe._make([self.first, 0, *keys, *self.source, *sizes, model.detectors, *words])

    def errors(self, rows: Array) -> tuple[Ragged, Array]:
        """Give the faults that these shots' occurrences make, and a key for decoding each."""
        shots, keys = self.draw(rows)
        return errors_of(self.exclusion, shots, keys), keys


def largest_batch(engine: Engine, faults_per_shot: float) -> int:
    """Give the most shots for one batch: many, so that lanes stay full, but within a bounded memory."""
    cells = 1 + faults_per_shot * max(4, engine.model.observable_words.shape[1])
    return int(np.clip(2**22 / cells, 256, 8 * engine.decoder.kind.block))
