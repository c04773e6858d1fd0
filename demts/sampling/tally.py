"""A weighted mean of rounds, each a sum over independent draws of which most give nothing."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from demts.sampling.intervals import least_stderr
from demts.sampling.reservoir import MOST, ranked
from demts.sampling.samples import NONE, Samples
from demts.sparse import Array


@dataclass
class Tally:
    """Moments of the lineages' totals, in units of `scale` so that the squares cannot underflow."""

    draws: int = 0
    effort: float = 0  # as planned. It weighs the rounds, and so must not follow from what they found
    lineages: int = 0  # that have a sample
    scale: float = 0
    largest: float = 0
    squares: float = 0
    sums: Array = field(default_factory=lambda: np.zeros(2))  # of the whole, and of the part explained
    covariance: Array = field(default_factory=lambda: np.zeros((2, 2)))  # of those sums
    kept: Samples = NONE  # those of highest priority

    def add(self, samples: Samples, draws: int, effort: float, explained: Array | float = 0) -> None:
        self.draws += draws
        self.effort += effort
        samples = samples.times(effort)
        if not samples.weight.any():
            return
        self.kept = ranked(Samples.join([self.kept, samples]), MOST)
        self.scale = self.scale or float(samples.weight.max())
        weight = samples.weight / self.scale
        lineage = np.unique(samples.lineage, return_inverse=True)[1]
        totals = np.array([np.bincount(lineage, weight), np.bincount(lineage, weight * explained)])
        sums = totals.sum(axis=1)
        products = (totals[:, None] * totals).sum(axis=2)
        self.lineages += totals.shape[1]
        self.largest = max(self.largest, float(totals[0].max()))
        self.squares += float(products[0, 0])
        self.sums += sums
        self.covariance += (draws * products - np.outer(sums, sums)) / (draws - 1) if draws > 1 else products

    @property
    def unit(self) -> float:
        return float(self.scale / self.effort) if self.effort else 0.0

    @property
    def mean(self) -> float:
        return self.unit * float(self.sums[0])

    @property
    def explained(self) -> float:
        return self.unit * float(self.sums[1])

    @property
    def heaviest(self) -> float:
        return self.unit * self.largest

    @property
    def norm(self) -> float:
        """The root of the sum of the squared weights."""
        return self.unit * math.sqrt(self.squares)

    @property
    def typical(self) -> float:
        """The weight of the lineage behind a random unit of the sum."""
        return self.unit * self.squares / float(self.sums[0])

    @property
    def stderr(self) -> float:
        return max(self.stderr_of(np.array([1.0, 0.0])), least_stderr(self.mean, self.draws))

    def stderr_of(self, mixture: Array) -> float:
        """Of so much of the whole plus so much of the part explained."""
        return self.unit * math.sqrt(max(0, (self.covariance * np.outer(mixture, mixture)).sum()))
