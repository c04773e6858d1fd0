"""Faults that are sums of other faults, as a Y error is of an X and a Z."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.hashing import derive
from demts.jit import inline, kernel
from demts.model.model import Model
from demts.sparse import Array, Ragged

# `sees_both_paulis` tests this many faults. A few are enough: in the models tried, either none or over four
# in five are in a group of seven.
_SAMPLED = 64


class Sums(NamedTuple):
    """Ways to write a fault as the sum of two others that share no detector.

    In row k, fault `whole[k]` is the sum of `left[k]` and `right[k]`, and `left[k]` flips its first detector.
    """

    whole: Array
    left: Array
    right: Array

    def take(self, rows: Array) -> Sums:
        """Give the rows that these numbers or this mask picks."""
        return Sums(*(column[rows] for column in self))


class _Lookup:
    """An index of faults by a hash of what they flip. The hash of a sum is the XOR of its parts' hashes."""

    def __init__(self, model: Model) -> None:
        self.hashes = np.zeros(model.num_faults, np.int64)
        for side, rows in enumerate((model.detectors, model.observables)):
            np.bitwise_xor.at(self.hashes, rows.owners(), derive(side, rows.items))
        self.order = np.argsort(self.hashes)

    def find(self, hashes: Array) -> Array:
        """Give the fault with each of these hashes, or -1 where there is none."""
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
    """Pair each fault with those that flip a proper subset of its detectors, including its first.

    `led_by` lists, for each detector, the faults whose first detector it is. This writes as many pairs
    (whole, part) as fit into `pairs`, and gives the number of all pairs.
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
    """Give the lowest detector of each of these faults. Each must flip at least one."""
    return model.detectors.items[model.detectors.start[faults]]


def sums_of(model: Model) -> Sums:
    """Find the ways to write each fault of the model as the sum of two others that share no detector."""
    seen = np.flatnonzero(model.degrees)
    led_by = Ragged.from_pairs(first_detectors(model, seen), seen, model.num_detectors)

    def list_into(pairs: Array) -> int:
        """Write as many pairs (whole, left) as fit, and give the number of all pairs."""
        return _list_parts(model.detectors, model.degrees, led_by, np.full(model.num_detectors, -1), pairs)

    pairs = np.zeros((list_into(np.zeros((0, 2), np.int64)), 2), np.int64)
    list_into(pairs)
    whole, left = pairs.T
    lookup = _Lookup(model)
    right = lookup.find(lookup.hashes[whole] ^ lookup.hashes[left])
    return Sums(whole, left, right).take(right >= 0)


def sees_both_paulis(model: Model) -> bool:
    """Tell whether the detectors distinguish the X and Z errors of two-qubit noise.

    Such noise makes 15 faults, and each sum of two is a third. The detectors of one basis see only three of
    them. So the test is whether most faults are in a group of seven that is closed under sums.
    """
    lookup = _Lookup(model)

    def is_in_seven(fault: int) -> bool:
        """Tell whether the fault and two of its neighbours generate seven sums that are all faults."""
        own = lookup.hashes[fault]
        near = lookup.hashes[np.unique(model.checks.take(model.detectors.row(fault)).items)]
        partners = near[lookup.find(near ^ own) >= 0]
        both = partners[:, None] ^ partners
        return bool(((lookup.find(both) >= 0) & (lookup.find(both ^ own) >= 0)).any())

    sample = np.linspace(0, model.num_faults - 1, _SAMPLED).astype(int)
    return 2 * sum(map(is_in_seven, sample.tolist())) > _SAMPLED
