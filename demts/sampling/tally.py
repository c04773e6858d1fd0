"""A weighted mean of rounds, each a sum over independent draws of which most give nothing."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from demts.estimate import UNSEEN_IN_RATE, least_stderr
from demts.sampling.reservoir import MOST, ranked
from demts.sampling.samples import NONE, Samples
from demts.sparse import Array


@dataclass
class Tally:
    """The moments of the lineages' totals, in units of `scale` so that the squares cannot underflow."""

    draws: int = 0
    # This is the planned cost. It weighs the rounds, so it must not follow from what they found.
    effort: float = 0
    lineages: int = 0  # Only the lineages that have a sample are counted.
    scale: float = 0
    largest: float = 0
    squares: float = 0
    # The two sums are of all the weights, and of the weights that the catalogue explains.
    sums: Array = field(default_factory=lambda: np.zeros(2))
    # This is the covariance of those sums.
    covariance: Array = field(default_factory=lambda: np.zeros((2, 2)))
    kept: Samples = NONE  # These are the samples of highest priority, as `reservoir` ranks them.

    def add(self, samples: Samples, draws: int, effort: float, explained: Array | float = 0) -> None:
        """Add a round, whose samples came from `draws` independent draws and which counts by its `effort`.

        The samples' weights add up to that round's estimate. `explained` is a mask of those that hold a
        failing support of the catalogue.
        """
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
        """The factor that turns the stored sums into rates."""
        return float(self.scale / self.effort) if self.effort else 0.0

    @property
    def mean(self) -> float:
        """The mean of the rounds' estimates, weighted by their effort."""
        return self.unit * float(self.sums[0])

    @property
    def explained(self) -> float:
        """The part of the mean that the catalogue explains."""
        return self.unit * float(self.sums[1])

    @property
    def heaviest(self) -> float:
        """The most that any one lineage adds to the mean."""
        return self.unit * self.largest

    @property
    def norm(self) -> float:
        """The square root of the sum of the lineages' squared weights."""
        return self.unit * math.sqrt(self.squares)

    @property
    def typical(self) -> float:
        """The mean weight of a lineage, if lineages are drawn in proportion to their weights."""
        return self.unit * self.squares / float(self.sums[0])

    @property
    def stderr(self) -> float:
        """The standard error of the mean, which is at least `least_stderr`."""
        least = self.mean * float(least_stderr(1, 1 / max(1, self.draws), UNSEEN_IN_RATE))
        return max(self.stderr_of(np.array([1.0, 0.0])), least)

    def stderr_of(self, mixture: Array) -> float:
        """Give the standard error of mixture[0] × `mean` + mixture[1] × `explained`."""
        return self.unit * math.sqrt(max(0, (self.covariance * np.outer(mixture, mixture)).sum()))
