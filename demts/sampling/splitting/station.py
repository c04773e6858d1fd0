"""A rung at which the whole rate is measured: the ladder's part, plus the guided part if there is one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from demts.sampling.splitting.ladder import Step, may_stir_foot
from demts.sampling.splitting.listed import Listed
from demts.sampling.splitting.reservoir import MOST, first, ranked
from demts.sampling.splitting.samples import Samples
from demts.sampling.splitting.tally import Tally
from demts.sparse import Array

_GUESSED_SHARE = 1 / 4  # of the work always follows a guess, as the family that matters most is seldom seen
_TRUSTED_HITS = 10  # ancestors at which what was measured counts as much as a guess
_FEW_HITS = 4  # the fewest that show what a failing ancestor weighs
_REFINEMENTS = 5  # of a forecast, each of which at least halves its error
_FEW_FAIL = 0.05  # of the landings: the foot may then be stirred
UNKNOWN_GROWTH = 4.0  # of the work, while nothing tells how much is needed


@dataclass
class Station:
    steps: list[Step]  # down to it
    listed: Listed | None
    precision: float | None = None  # none for a rung that is only passed, and takes what it is given
    least_ancestors: int = 0
    ladder: Tally = field(default_factory=Tally)  # its failures that are not listed
    guided: Tally = field(default_factory=Tally)
    landed: Tally = field(default_factory=Tally)  # all that the ladder brought, listed or not, failing or not
    failed: Tally = field(default_factory=Tally)  # those that were seen to fail, listed or not
    variances: Array = field(default_factory=lambda: np.zeros(1))  # that each step adds, times its tries
    finishing: float = 0  # the work of raising the cut-off, for each try of the last step
    planted: Array | float = 0  # the guided shots so far, for each unit of each stratum's mass

    @property
    def p(self) -> float:
        return self.steps[-1].rung.p

    @property
    def mean(self) -> float:
        return self.ladder.mean + self.guided.mean

    @property
    def stderr(self) -> float:
        """With one unseen guided failure, as a few heavy ones can hold most of the variance."""
        return math.hypot(self.ladder.stderr, self.guided.stderr, self.unseen[1]) if self.mean else 0.0

    @property
    def ancestors(self) -> float:
        """Kish's effective number."""
        return (self.mean / math.hypot(self.ladder.norm, self.guided.norm)) ** 2 if self.mean else 0.0

    @property
    def explained(self) -> tuple[float, float]:
        """The share, and its standard error."""
        share = min(1.0, (self.ladder.explained + self.guided.explained) / self.mean)
        residual = np.array([-share, 1.0])
        return share, math.hypot(self.ladder.stderr_of(residual), self.guided.stderr_of(residual)) / self.mean

    @property
    def unseen(self) -> Array:
        """What one more ancestor could add to each part. With no failure, that is its only error bar.

        On the ladder it may weigh as much as those that landed do, until failures show that they are finer.
        """
        ladder = 1 / max(1, self.ladder.draws)
        if self.landed.hits:
            ladder = self.landed.mean / self.landed.hits
        for tally in self.ladder, self.failed:
            ladder = min(ladder, tally.typical) if tally.hits >= _FEW_HITS else ladder
        masses = self.listed.masses if self.listed else np.zeros(1)
        return np.array([ladder, (masses / np.maximum(1, self.planted * masses)).max()])

    @property
    def needs_witnesses(self) -> bool:
        """Whether the ladder must finish listed samples too, to show what one of its failures weighs."""
        return self.ladder.hits < _FEW_HITS

    @property
    def heaviest(self) -> float:
        """What the interval allows for one more ancestor."""
        return float(max(*self.unseen, self.ladder.heaviest, self.guided.heaviest))

    @property
    def failures(self) -> Samples:
        """Ranked by priority."""
        parts = (tally.kept.times(1 / tally.effort) for tally in (self.ladder, self.guided) if tally.effort)
        return ranked(Samples.join(parts), MOST)

    @property
    def work(self) -> Array:
        return np.array([self.ladder.effort, self.guided.effort])

    def unlisted(self, samples: Samples) -> Samples:
        return samples.take(~self.listed.holds(samples)) if self.listed else samples

    def shots(self, work: float) -> float:
        """The guided shots that this much work buys."""
        return work / self.listed.price if self.listed else 0

    def needed(self) -> Array:
        """The work that the ladder's part and the guided part must have had in all, for the precision.

        Each part's variance allows for one unseen ancestor, and each part's share follows its root.
        """
        if self.precision is None:
            return self.work
        if not self.mean:
            return UNKNOWN_GROWTH * self.work
        seen = (np.array([self.ladder.stderr, self.guided.stderr]) / self.mean) ** 2
        unseen = (self.unseen / self.mean) ** 2
        variance = (seen + unseen).sum()
        goal = min(self.precision**2, variance * self.ancestors / self.least_ancestors)
        needed = self.work
        for _ in range(_REFINEMENTS if variance > goal else 0):
            # An unseen ancestor weighs less as the work grows, so its term falls faster than the other.
            roots = np.sqrt((seen + unseen * self.work / np.where(needed, needed, 1)) * self.work)
            needed = np.maximum(self.work, roots * roots.sum() / goal)
        return needed

    def forecast(self) -> Array:
        """`needed`, for telling. With few failures that swings with their weights, so their count caps it."""
        hits = self.ladder.hits + self.guided.hits
        if self.precision is None or not 0 < hits < _FEW_HITS:
            return self.needed()
        return np.minimum(self.needed(), self.work * max(self.precision**-2, self.least_ancestors) / hits)

    @property
    def is_precise(self) -> bool:
        return bool(self.mean and (self.needed() <= self.work).all())

    def tries(self, work: float) -> Array:
        """On each step, for the least variance from this much work."""
        prices = np.array([step.price for step in self.steps])
        prices[-1] += self.finishing
        # The guess: a sample's variance grows with the number of steps that it has yet to survive.
        guessed = np.sqrt(np.arange(len(prices), 0, -1) * prices / [step.survival for step in self.steps])
        measured = np.sqrt(self.variances * prices)
        trust = (1 - _GUESSED_SHARE) * self.failed.hits / (self.failed.hits + _TRUSTED_HITS)
        shares = trust * measured / (measured.sum() or 1) + (1 - trust) * guessed / guessed.sum()
        return work * shares / prices

    def learn(self, failures: Samples, parents: Sequence[Array], tries: Array, work: float) -> None:
        """Each pair of failures adds to the variance of the last step on which they were one sample.

        `parents` has, for the samples that landed on each rung, their numbers on the rung above.
        """
        if not failures.weight.any():
            return
        weight = failures.weight * work / self.failed.scale
        squares = [0.0]
        line = failures.parent
        for above in reversed(parents):
            squares.append((np.bincount(line, weight) ** 2).sum())
            line = above[line]
        self.variances = self.variances + np.diff(squares)[::-1].clip(min=0) * tries / work

    def steer(self, work: float) -> None:
        """Share out the guided shots, for so much guided work in all, and choose whether to stir."""
        if self.listed and work:
            failures = first(self.guided.kept, MOST).times(self.guided.mean)
            self.listed = self.listed.steered(failures, work)
        step = self.steps[-1]
        if self.precision is None or step.stirring is not None:
            return
        few_fail = self.landed.hits >= _FEW_HITS and self.mean < _FEW_FAIL * self.landed.mean
        if few_fail and may_stir_foot(self.steps):
            step.begin_stirring(step.order)
