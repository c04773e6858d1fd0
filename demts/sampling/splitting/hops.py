"""A move of occurrences that leaves the noise as it is: each may hop to a fault that shares a detector.

An occurrence of fault i picks one of its detectors evenly, and then a fault j of that detector in proportion
to λ_j / degree(j). The flow from i to j through a detector is then λ_i λ_j / (degree(i) degree(j)), over a
sum that belongs to the detector. That equals the flow back, so the move is reversible.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.hashing import fraction, mix
from demts.jit import kernel
from demts.model.model import Model
from demts.sparse import Array, Ragged


class Hops(NamedTuple):
    detectors: Ragged  # of each fault
    checks: Ragged  # the faults of each detector,
    pull: Array  # and their λ / degree, added up along `checks.items`, from a leading 0

    @staticmethod
    def of(model: Model, intensity: Array) -> Hops:
        faults, detector = model.checks.items, model.checks.owners()
        pull = intensity[faults] / model.degrees[faults]
        whole = np.bincount(detector, pull)[detector]
        # Each detector's shares add up to 1, so that a quiet detector keeps its digits beside a loud one.
        shares = np.divide(pull, whole, out=np.zeros_like(pull), where=whole > 0)
        return Hops(model.detectors, model.checks, np.append(0, np.cumsum(shares)))

    def hopped(self, shots: Ragged, chance: float, keys: Array) -> Ragged:
        """A copy in which each occurrence has hopped with this chance."""
        out = Ragged(shots.start, shots.items.copy())
        _hop(self, out, chance, keys)
        return out


@kernel
def _hop(hops: Hops, shots: Ragged, chance: float, keys: Array) -> None:
    for shot in range(len(keys)):
        for at in range(shots.start[shot], shots.start[shot + 1]):
            key = mix(keys[shot], at - shots.start[shot])
            if fraction(key) >= chance:
                continue
            first = hops.detectors.start[shots.items[at]]
            degree = hops.detectors.start[shots.items[at] + 1] - first
            if degree == 0:
                continue
            detector = hops.detectors.items[first + int(degree * fraction(mix(key, 0)))]
            low, end = hops.checks.start[detector], hops.checks.start[detector + 1]
            draw = hops.pull[low] + fraction(mix(key, 1)) * (hops.pull[end] - hops.pull[low])
            while low + 1 < end and hops.pull[low + 1] <= draw:
                low += 1
            shots.items[at] = hops.checks.items[low]
