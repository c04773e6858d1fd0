"""The failure rate at one p, from the rounds so far: splitting's part, plus importance sampling's."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from demts.sampling.reservoir import MOST, ranked
from demts.sampling.samples import Samples
from demts.sampling.tally import Tally
from demts.sparse import Array

# It takes at least this many failing lineages to tell what a typical one weighs.
FEW_LINEAGES = 4

Picker = Callable[[Samples], Array]  # This gives a mask of some of the samples.


def every(samples: Samples) -> Array:
    """Pick all of the samples."""
    return np.ones(samples.size, bool)


@dataclass
class RunningEstimate:
    """The running sums of the two parts. Each failure belongs to just one part, so their means add up."""

    masses: Array  # This is the mass of each stratum, or 0 if it is not listed.
    picks: Picker = every  # The estimate is of those samples, among all that the event seeks.
    split: Tally = field(default_factory=Tally)  # Splitting counts the failures that hold no listed set.
    planted: Tally = field(default_factory=Tally)  # Importance sampling counts those that hold one.
    # The next three serve only to tell what an unseen failure could weigh. `hits` has all of splitting's hits
    # on the lowest level, listed or not, and `failed` has those of them that were seen to fail.
    hits: Tally = field(default_factory=Tally)
    failed: Tally = field(default_factory=Tally)
    density: Array | float = 0  # These are the planted shots so far, for each unit of each stratum's mass.

    @property
    def mean(self) -> float:
        """The estimate of the failure rate."""
        return self.split.mean + self.planted.mean

    @property
    def stderr(self) -> float:
        """The standard error of the mean.

        It allows for one unseen planted failure, as a few heavy ones can hold most of the variance.
        """
        return math.hypot(self.split.stderr, self.planted.stderr, self.unseen[1]) if self.mean else 0.0

    @property
    def sample_size(self) -> float:
        """Kish's effective number of lineages."""
        return (self.mean / math.hypot(self.split.norm, self.planted.norm)) ** 2 if self.mean else 0.0

    @property
    def explained(self) -> tuple[float, float]:
        """The share of the rate that holds a failing support of the catalogue, and its standard error."""
        share = min(1.0, (self.split.explained + self.planted.explained) / self.mean)
        residual = np.array([-share, 1.0])
        return share, math.hypot(self.split.stderr_of(residual), self.planted.stderr_of(residual)) / self.mean

    @property
    def unseen(self) -> Array:
        """What one more lineage could add to splitting's part, and to importance sampling's.

        For a part with no failure, that is its only error bar. In splitting, a lineage is taken to weigh as
        much as those of the hits do, until failures show that it weighs less.
        """
        split = self.hits.mean / self.hits.lineages if self.hits.lineages else 1 / max(1, self.split.draws)
        for tally in self.split, self.failed:
            if tally.lineages >= FEW_LINEAGES:
                split = min(split, tally.typical)
        planted = self.masses / np.maximum(1, self.density * self.masses)
        return np.array([split, planted.max()])

    @property
    def heaviest(self) -> float:
        """The weight of the one unseen lineage that the interval allows for."""
        return float(max(*self.unseen, self.split.heaviest, self.planted.heaviest))

    @property
    def effort(self) -> Array:
        """The planned cost of each part so far."""
        return np.array([self.split.effort, self.planted.effort])

    @property
    def failures(self) -> Samples:
        """The failures that both parts have kept, with their weights in the rate, and ranked by priority."""
        parts = (tally.kept.times(1 / tally.effort) for tally in (self.split, self.planted) if tally.effort)
        return ranked(Samples.join(parts), MOST)
