"""The levels of noise that a ladder can stand on."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import numpy as np

from demts.errors import DemtsError
from demts.model.circuit import probabilities_at
from demts.model.model import Model
from demts.sampling.occurrences import intensities
from demts.sparse import Array

_GRID = (1, 1.5, 2, 3, 4, 5, 7)  # the same for every seed, so that pooled runs share rungs
_APART = 1.1  # a point of the grid that is closer than this to a given p is left out
_SATURATED = 1.0  # an intensity at which a fault is nearly a coin toss


class Rung(NamedTuple):
    p: float
    intensity: Array
    real: bool = True  # the model's noise at p, or else only a place to pass through

    @staticmethod
    def at(model: Model, p: float) -> Rung:
        return Rung(p, intensities(probabilities_at(model, p)))

    @property
    def faults_per_shot(self) -> float:
        return float(self.intensity.sum())

    def toward(self, other: Rung, share: float) -> Rung:
        """This share of the way there, on a logarithmic scale."""
        intensity = self.intensity ** (1 - share) * other.intensity**share
        return Rung(
            self.p ** (1 - share) * other.p**share,
            intensity.clip(other.intensity, self.intensity),
            real=False,
        )


def _above(model: Model, p: float, below: Rung) -> Rung:
    """Where the model's noise can grow no more, the intensities still can."""
    if below.real:
        with suppress(DemtsError):
            return Rung(p, np.maximum(below.intensity, Rung.at(model, p).intensity))
    grown = np.minimum(below.intensity * (p / below.p), np.maximum(below.intensity, 2 * _SATURATED))
    return Rung(p, grown, real=False)


def rising(model: Model, stops: Iterable[float]) -> Iterator[Rung]:
    """Rungs from the lowest stop up, through every stop, until most faults are saturated."""
    waiting = sorted(stops)
    yield (rung := Rung.at(model, waiting.pop(0)))
    powers = count(math.floor(math.log10(rung.p)))
    for p in (float(f"{digits}e{power}") for power in powers for digits in _GRID):
        while waiting and waiting[0] < _APART * p:
            yield (rung := _above(model, waiting.pop(0), rung))
        live = rung.intensity[rung.intensity > 0]
        if not len(live) or (np.median(live) >= _SATURATED and not waiting):
            return
        if p > _APART * rung.p:
            yield (rung := _above(model, p, rung))
