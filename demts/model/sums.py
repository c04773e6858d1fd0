"""Faults that are sums of other faults, as a Y error is of an X and a Z."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.hashing import derive
from demts.jit import inline, kernel
from demts.model.model import Model
from demts.sparse import Array, Ragged

_SAMPLED = 64  # faults. In the models tried, either none or over four in five are in a group of seven


class Sums(NamedTuple):
    """Ways to write a fault as two others on no common detector. The left has its first detector."""

    whole: Array
    left: Array
    right: Array

    def take(self, rows: Array) -> Sums:
        return Sums(*(column[rows] for column in self))


class _Lookup:
    """Faults by a hash of what they flip, which adds over GF(2) as they do."""

    def __init__(self, model: Model) -> None:
        self.hashes = np.zeros(model.num_faults, np.int64)
        for side, rows in enumerate((model.detectors, model.observables)):
            np.bitwise_xor.at(self.hashes, rows.owners(), derive(side, rows.items))
        self.order = np.argsort(self.hashes)

    def find(self, hashes: Array) -> Array:
        """The faults with these hashes, or -1."""
        places = np.searchsorted(self.hashes, hashes, sorter=self.order)
        faults = self.order[places.clip(max=len(self.order) - 1)]
        return np.where(self.hashes[faults] == hashes, faults, -1)


@inline
def _count_marked(detectors: Ragged, fault: int, marks: Array, mark: int) -> int:
    count = 0
    for at in range(detectors.start[fault], detectors.start[fault + 1]):
        count += marks[detectors.items[at]] == mark
    return count


@kernel
def _list_parts(detectors: Ragged, degrees: Array, led_by: Ragged, marks: Array, pairs: Array) -> int:
    """Pair each fault with those that flip its first detector, and only some of the rest.

    Gives how many pairs there are, and lists as many as fit.
    """
    count = 0
    for whole in led_by.items:
        for at in range(detectors.start[whole], detectors.start[whole + 1]):
            marks[detectors.items[at]] = whole
        first = detectors.items[detectors.start[whole]]
        for at in range(led_by.start[first], led_by.start[first + 1]):
            part = led_by.items[at]
            if degrees[whole] > degrees[part] == _count_marked(detectors, part, marks, whole):
                if count < len(pairs):
                    pairs[count, 0] = whole
                    pairs[count, 1] = part
                count += 1
    return count


def first_detectors(model: Model, faults: Array) -> Array:
    return model.detectors.items[model.detectors.start[faults]]


def sums_of(model: Model) -> Sums:
    seen = np.flatnonzero(model.degrees)
    led_by = Ragged.from_pairs(first_detectors(model, seen), seen, model.num_detectors)

    def list_into(pairs: Array) -> int:
        return _list_parts(model.detectors, model.degrees, led_by, np.full(model.num_detectors, -1), pairs)

    pairs = np.zeros((list_into(np.zeros((0, 2), np.int64)), 2), np.int64)
    list_into(pairs)
    whole, left = pairs.T
    lookup = _Lookup(model)
    right = lookup.find(lookup.hashes[whole] ^ lookup.hashes[left])
    return Sums(whole, left, right).take(right >= 0)


def sees_both_paulis(model: Model) -> bool:
    """Whether the detectors tell apart the X and Z errors of two-qubit noise.

    Such noise makes 15 faults, and each sum of two is a third. One basis sees only three of them. So the sign
    is that most faults are in a group of seven that is closed under sums.
    """
    lookup = _Lookup(model)

    def is_in_seven(fault: int) -> bool:
        own = lookup.hashes[fault]
        near = lookup.hashes[np.unique(model.checks.take(model.detectors.row(fault)).items)]
        partners = near[lookup.find(near ^ own) >= 0]
        both = partners[:, None] ^ partners
        return bool(((lookup.find(both) >= 0) & (lookup.find(both ^ own) >= 0)).any())

    sample = np.linspace(0, model.num_faults - 1, _SAMPLED).astype(int)
    return 2 * sum(map(is_in_seven, sample.tolist())) > _SAMPLED
