"""Levels of noise above the real one, by tempering: each intensity λ becomes λ^β, for a β between 0 and 1.

The likelihood Π λ of a set of faults becomes its β-th power, so failures keep their order of likelihood. If
all intensities grew by one factor, a failure of a few rare faults could rule at the real noise, and never
be met at the highest level.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from demts.model.model import Model
from demts.sampling.noise import Noise
from demts.sparse import Array

# In `rising`, each level has this many times the faults of the last. The factor is small because a large code
# goes from few failures to mostly failures within about twice that.
_RISE = 4 / 3


class Level(NamedTuple):
    """A level of noise, which gives each fault an intensity λ."""

    intensity: Array
    p: float  # Above the real noise, this is the p at which a shot would have about as many faults.

    @staticmethod
    def at(model: Model, p: float) -> Level:
        """Give the model's real noise at this p."""
        return Level(Noise.of(model, p, 0, sparing=True).intensity, p)

    @property
    def faults_per_shot(self) -> float:
        """The mean number of occurrences in a shot."""
        return float(self.intensity.sum())

    def _tempered(self, beta: float) -> Array:
        """Give λ^β, except that 0 stays 0, and an intensity above 1, nearly a coin toss, does not fall."""
        return np.maximum(self.intensity, self.intensity**beta) * (self.intensity > 0)

    @property
    def highest_p(self) -> float:
        """The highest p that tempering can reach, which is that of β = 0."""
        return self.p * self._tempered(0).sum() / self.faults_per_shot if self.faults_per_shot else self.p

    def raised(self, p: float) -> Level:
        """Give the tempered level with p / self.p times the faults of this one, or the nearest in range."""
        if p <= self.p:
            return self
        if p >= self.highest_p:
            return Level(self._tempered(0), self.highest_p)
        faults = self.faults_per_shot * p / self.p
        beta = brentq(lambda beta: np.log(self._tempered(beta).sum() / faults), 0, 1, xtol=1e-9)
        return Level(self._tempered(beta), p)

    def rising(self) -> Iterator[Level]:
        """Yield this level, and then ever higher ones, until every fault is nearly a coin toss."""
        level = self
        yield level
        while level.p < self.highest_p:
            level = self.raised(_RISE * level.p)
            yield level
