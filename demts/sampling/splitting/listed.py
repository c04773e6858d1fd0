"""The failures that hold a listed support: guided sampling measures them, and the ladder leaves them out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from demts.sampling.guide import Strata, SupportList
from demts.sampling.guided import choose_scores, pilot
from demts.sampling.noise import Noise
from demts.sampling.occurrences import odd
from demts.sampling.splitting.meter import Meter
from demts.sampling.splitting.samples import Samples, landing
from demts.sparse import Array

_STRATUM_WORK = 0.8  # of the pilot


@dataclass(frozen=True)
class Listed:
    guide: SupportList
    scores: Array
    noise: Noise

    @staticmethod
    def choose(meter: Meter, strata: Strata, p: float) -> Listed | None:
        model = meter.engine.model
        noise = Noise(model, p, int(meter.keys.take(1)[0]))
        guide = SupportList.of(model, strata.rows, noise.probability)
        if not guide.masses.any():
            return None
        iterations = 30 if meter.engine.decoder.kind.on_lanes else 1
        shots = min(5_000, _STRATUM_WORK / (iterations * meter.iteration), meter.left / 2 / len(guide.masses))
        scored = pilot(meter.trial, guide, noise, int(shots), 1 << 16, lambda done: None)
        return Listed(guide, choose_scores(scored, strata.seen_to_fail), noise)

    @property
    def mass(self) -> float:
        return float((self.scores * self.guide.masses).sum())

    def score(self, samples: Samples) -> Array:
        """H(E), which is above 0 just where a listed support is present."""
        return (self.guide.present(odd(samples.faults)) * self.scores).sum(axis=1)

    def sample(self, meter: Meter, shots: int) -> Samples:
        landed = Samples.join(
            landing(meter, self.guide.plant(self.scores, *self.noise.draw(part.stop - part.start)))
            for part in meter.batches(shots, self.noise.probability.sum() + 4)
        )
        return landed._replace(weight=self.mass / self.score(landed))

    def heaviest(self, shots: int) -> float:
        """The most that one more failure could add."""
        kept = self.scores > 0
        return float(
            np.minimum(self.mass / (self.scores[kept] * max(1, shots)), self.guide.masses[kept]).max()
        )
