"""An MCMC proposal that keeps the noise's distribution: occurrences hop to faults that share a detector.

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
    """The tables from which hops are drawn on one level."""

    detectors: Ragged  # Row i has the detectors of fault i.
    checks: Ragged  # Row d has the faults of detector d.
    # This is a running sum along `checks.items`, from a leading 0, of each fault's share of its detector's
    # λ / degree.
    pull: Array

    @staticmethod
    def of(model: Model, intensity: Array) -> Hops:
        """Build the tables for a level, from the intensity of each fault."""
        faults, detector = model.checks.items, model.checks.owners()
        pull = intensity[faults] / model.degrees[faults]
        whole = np.bincount(detector, pull)[detector]
        # Each detector's shares add up to 1, so that the running sum keeps the digits of a detector with
        # little noise beside one with much.
        shares = np.divide(pull, whole, out=np.zeros_like(pull), where=whole > 0)
        return Hops(model.detectors, model.checks, np.append(0, np.cumsum(shares)))

    def hopped(self, shots: Ragged, chance: float, keys: Array) -> Ragged:
        """Copy the shots, and let each occurrence hop with this chance. `keys` has a key for each shot."""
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
