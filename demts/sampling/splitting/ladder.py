"""A ladder, what each of its steps has cost, and one descent of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demts.sampling.meter import Meter
from demts.sampling.splitting.moves import KEPT, STIRS, correct, roots, stir, thin
from demts.sampling.splitting.rungs import Rung
from demts.sampling.splitting.samples import NONE, Samples
from demts.sparse import Array

_SPREAD = 2.0  # the relative variance that a step adds for each sample: 1 by chance, and as much from weights
_CHEAP = 0.1  # of an ancestor's price


@dataclass
class Step:
    """The way onto a rung: by plain shots at the top, and by thinning below."""

    rung: Rung
    upper: Rung | None = None
    stirring: Array | None = None  # the chances to renew and to hop on this rung
    chance: float = 0  # that a shot lands on this rung, as the scout found it
    tried: int = 0
    landed: int = 0
    decodes: int = 0
    work: float = 0
    landing_work: float = 0  # the part of that in the tries that landed

    @property
    def survival(self) -> float:
        """Half a landing stands in for none."""
        return max(self.landed, 0.5) / max(self.tried, 1)

    @property
    def price(self) -> float:
        """The work for each try, with all that follows from it on this rung."""
        return self.work / self.tried

    @property
    def landing_price(self) -> float:
        return self.landing_work / self.landed

    @property
    def order(self) -> float:
        """d ln(rate) / d ln(p), which is about the number of occurrences that a shot needs to land."""
        assert self.upper is not None
        return max(1, math.log(self.survival) / math.log(self.rung.p / self.upper.p))

    @property
    def stirring_price(self) -> float:
        """For each sample."""
        missing_price = min(self.landing_price, self.work / self.decodes)
        return STIRS * (KEPT * self.landing_price + (1 - KEPT) * missing_price)

    def begin_stirring(self, order: float) -> None:
        """With chances that spare so many needed occurrences often enough."""
        self.stirring = np.full(2, min(1, -math.log(KEPT) / order))
        self.work += self.landed * self.stirring_price
        self.decodes += self.landed * STIRS

    @contextmanager
    def _paying(self, meter: Meter) -> Iterator[None]:
        decodes, work = meter.decodes, meter.work
        yield
        self.decodes += meter.decodes - decodes
        self.work += meter.work - work

    def attempt(self, meter: Meter, above: Samples, tries: int) -> Samples:
        """Those of so many tries that land, with weights that have yet to be corrected."""
        if self.upper and not above.size:
            return NONE
        with self._paying(meter):
            if self.upper:
                samples = thin(meter, above, self.upper, self.rung, tries)
            else:
                samples = roots(meter, self.rung, tries)
        self.tried += tries
        self.landed += samples.size
        self.landing_work += meter.usual_price(self.rung.faults_per_shot, samples.iterations).sum()
        return samples

    def corrected(self, meter: Meter, samples: Samples) -> Samples:
        with self._paying(meter):
            return correct(meter, samples, self.upper, self.rung) if self.upper else samples

    def stirred(self, meter: Meter, samples: Samples) -> Samples:
        """What is learnt here steers later descents only, and so adds no bias."""
        if self.stirring is None or not samples.size:
            return samples
        with self._paying(meter):
            samples, kept = stir(meter, samples, self.rung, self.stirring)
        # The share kept falls about exponentially with the chance. No chance changes by more than twice.
        factors = np.clip(math.log(KEPT) / np.log(kept.clip(0.01, 0.99)), 0.5, 2)
        self.stirring = np.minimum(1, factors * self.stirring)
        return samples


class Reached(NamedTuple):
    """What a descent has on one rung."""

    samples: Samples
    parents: Array  # of those that landed here, whose numbers the samples have as theirs
    is_corrected: bool


def descend(meter: Meter, steps: Sequence[Step], tries: Sequence[int]) -> Iterator[Reached]:
    """Each rung in turn. The last is not corrected unless it is stirred, as most may yet be dropped."""
    samples = NONE
    for depth, (step, count) in enumerate(zip(steps, tries), 1):
        landed = step.attempt(meter, samples, count)
        samples = landed._replace(parent=np.arange(landed.size))
        if depth == len(tries) and step.stirring is None:
            yield Reached(samples, landed.parent, False)
            return
        unstirred = step.corrected(meter, samples)
        samples = step.stirred(meter, unstirred)
        # Stirring leaves each family's weight as it is, so it tells more only if some that land do not fail.
        yield Reached(samples if meter.engine.decoder.cut_off else unstirred, landed.parent, True)


def ancestor_price(steps: Sequence[Step]) -> float:
    """The least work that one independent sample at the foot of these steps is likely to take."""
    return _SPREAD * sum(math.sqrt(step.price / step.survival) for step in steps) ** 2


def may_stir_foot(steps: Sequence[Step]) -> bool:
    """Stirring before the cut-off rises pays if a new ancestor costs far more, and few landings fail.

    A family whose own faults only slow the decoder can then wander to some that defeat it.
    """
    return len(steps) > 1 and steps[-1].stirring_price < _CHEAP * ancestor_price(steps)
