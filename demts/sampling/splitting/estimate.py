"""The failure rate at one p, from the rounds so far: splitting's part, plus importance sampling's."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from demts.sampling.reservoir import MOST, ranked
from demts.sampling.samples import Samples
from demts.sampling.tally import Tally
from demts.sparse import Array

FEW_LINEAGES = 4  # the fewest that show what a failing one weighs


@dataclass
class Estimate:
    masses: Array  # of the listed strata
    split: Tally = field(default_factory=Tally)  # the failures that hold no listed set
    planted: Tally = field(default_factory=Tally)  # those that do
    # These three serve only to tell what an unseen failure could weigh.
    hits: Tally = field(default_factory=Tally)  # all that splitting brought down, listed or not
    failed: Tally = field(default_factory=Tally)  # those of them that were seen to fail
    density: Array | float = 0  # the planted shots so far, for each unit of each stratum's mass

    @property
    def mean(self) -> float:
        return self.split.mean + self.planted.mean

    @property
    def stderr(self) -> float:
        """With one unseen planted failure, as a few heavy ones can hold most of the variance."""
        return math.hypot(self.split.stderr, self.planted.stderr, self.unseen[1]) if self.mean else 0.0

    @property
    def sample_size(self) -> float:
        """Kish's effective number of lineages."""
        return (self.mean / math.hypot(self.split.norm, self.planted.norm)) ** 2 if self.mean else 0.0

    @property
    def explained(self) -> tuple[float, float]:
        """The share, and its standard error."""
        share = min(1.0, (self.split.explained + self.planted.explained) / self.mean)
        residual = np.array([-share, 1.0])
        return share, math.hypot(self.split.stderr_of(residual), self.planted.stderr_of(residual)) / self.mean

    @property
    def unseen(self) -> Array:
        """What one more lineage could add to each part. With no failure, that is its only error bar.

        In splitting it may weigh as much as the hits do, until failures show that they are finer.
        """
        split = self.hits.mean / self.hits.lineages if self.hits.lineages else 1 / max(1, self.split.draws)
        for tally in self.split, self.failed:
            if tally.lineages >= FEW_LINEAGES:
                split = min(split, tally.typical)
        planted = self.masses / np.maximum(1, self.density * self.masses)
        return np.array([split, planted.max()])

    @property
    def heaviest(self) -> float:
        """What the interval allows for one more lineage."""
        return float(max(*self.unseen, self.split.heaviest, self.planted.heaviest))

    @property
    def effort(self) -> Array:
        """The planned cost of each part so far."""
        return np.array([self.split.effort, self.planted.effort])

    @property
    def failures(self) -> Samples:
        """Ranked by priority."""
        parts = (tally.kept.times(1 / tally.effort) for tally in (self.split, self.planted) if tally.effort)
        return ranked(Samples.join(parts), MOST)
