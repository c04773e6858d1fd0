"""Sums over independent draws, of which most give nothing."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from demts.sampling.intervals import least_stderr
from demts.sampling.splitting.reservoir import MOST, ranked
from demts.sampling.splitting.samples import NONE, Samples
from demts.sparse import Array


def by_ancestor(samples: Samples, values: Array) -> Array:
    return np.bincount(np.unique(samples.ancestor, return_inverse=True)[1], values)


@dataclass
class Tally:
    """Moments of the ancestors' totals, in units of `scale` so that the squares cannot underflow."""

    draws: int = 0
    work: float = 0
    hits: int = 0  # ancestors with a failure
    scale: float = 0
    largest: float = 0
    sums: Array = field(default_factory=lambda: np.zeros(2))  # of the whole, and of the part explained
    products: Array = field(default_factory=lambda: np.zeros((2, 2)))
    kept: Samples = NONE  # the failures of highest priority

    def add(self, failures: Samples, explained: Array, draws: int, work: float) -> None:
        self.draws, self.work = self.draws + draws, self.work + work
        if not failures.weight.any():
            return
        self.kept = ranked(Samples.join([self.kept, failures]), MOST)
        self.scale = self.scale or float(failures.weight.max())
        weight = failures.weight / self.scale
        totals = np.array([by_ancestor(failures, weight), by_ancestor(failures, weight * explained)])
        self.hits, self.largest = self.hits + totals.shape[1], max(self.largest, float(totals[0].max()))
        self.sums += totals.sum(axis=1)
        self.products += (totals[:, None] * totals).sum(axis=2)

    @property
    def unit(self) -> float:
        return self.scale / max(1, self.draws)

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
        return self.unit * math.sqrt(self.products[0, 0])

    @property
    def typical(self) -> float:
        """The weight of the ancestor behind a random unit of the sum."""
        return self.unit * float(self.products[0, 0] / self.sums[0]) if self.hits else 0.0

    @property
    def stderr(self) -> float:
        return max(self.stderr_of(np.array([1.0, 0.0])), least_stderr(self.mean, self.draws))

    def stderr_of(self, mixture: Array) -> float:
        """Of so much of the whole plus so much of the part explained."""
        squares = (self.products * np.outer(mixture, mixture)).sum()
        spread = squares - (mixture * self.sums).sum() ** 2 / max(1, self.draws)
        return self.unit * math.sqrt(max(0, spread) * self.draws / max(1, self.draws - 1))
