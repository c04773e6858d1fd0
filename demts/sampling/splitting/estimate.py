"""The whole rate at one p: the ladder's part, plus the guided part if there is one."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from demts.sampling.splitting.listed import Listed
from demts.sampling.splitting.reservoir import MOST, ranked
from demts.sampling.splitting.samples import Samples
from demts.sampling.splitting.tally import Tally
from demts.stream.records import FEW_ANCESTORS

_PART_ANCESTORS = 20


@dataclass
class Estimate:
    p: float
    listed: Listed | None = None
    ladder: Tally = field(default_factory=Tally)  # its failures that hold no listed support
    guided: Tally = field(default_factory=Tally)
    unsorted: Tally = field(default_factory=Tally)  # all that landed by the ladder, listed or not

    @property
    def mean(self) -> float:
        return self.ladder.mean + self.guided.mean

    @property
    def stderr(self) -> float:
        return math.hypot(self.ladder.stderr, self.guided.stderr)

    @property
    def ancestors(self) -> float:
        """Kish's effective number."""
        return (self.mean / math.hypot(self.ladder.norm, self.guided.norm)) ** 2 if self.mean else 0.0

    @property
    def explained(self) -> float:
        return min(1.0, (self.ladder.explained + self.guided.explained) / self.mean) if self.mean else 0.0

    @property
    def explained_stderr(self) -> float:
        residual = np.array([-self.explained, 1.0])
        return math.hypot(self.ladder.stderr_of(residual), self.guided.stderr_of(residual)) / (self.mean or 1)

    @property
    def heaviest(self) -> float:
        """What the interval allows for one unseen ancestor."""
        ladder = self.ladder.heaviest or self.unsorted.typical or 1 / max(1, self.ladder.draws)
        return max(ladder, self.listed.heaviest(self.guided.draws) if self.listed else 0.0)

    @property
    def failures(self) -> Samples:
        """Ranked by priority."""
        parts = (t.kept._replace(weight=t.kept.weight / max(1, t.draws)) for t in (self.ladder, self.guided))
        return ranked(Samples.join(parts), MOST)

    def growth(self, precision: float) -> tuple[float, float]:
        """By what factors the ladder's work and the guided work must grow; done if neither is over 1."""
        if not self.mean:
            return 3.0, 3.0
        few = FEW_ANCESTORS / self.ancestors
        if self.listed is None:
            return max(few, (self.stderr / self.mean / precision) ** 2), 0.0
        # Each part must be able to resolve a failure that matters, even if it has met none: its own error
        # bar says nothing then. The listed failures that the ladder meets show what a light one weighs.
        coarse = (
            self.unsorted.typical / (2.5 * precision),
            self.listed.heaviest(self.guided.draws) / precision,
        )
        parts = self.ladder, self.guided
        needs = [part.stderr / self.mean * math.sqrt(part.work) for part in parts]
        best = [need * sum(needs) / precision**2 / part.work for need, part in zip(needs, parts)]
        if self.stderr <= precision * self.mean:
            best = [0.0, 0.0]
        ladder, guided = (
            max(few, factor, size / self.mean, self._to_trust(part, precision))
            for part, factor, size in zip(parts, best, coarse)
        )
        return ladder, guided

    def _to_trust(self, part: Tally, precision: float) -> float:
        """A part that sets much of the error bar needs ancestors of its own, however many the other has."""
        if not part.mean:
            return 0.0
        share = (part.stderr / self.mean / precision) ** 2
        return min(4 * share, _PART_ANCESTORS * (part.norm / part.mean) ** 2)
