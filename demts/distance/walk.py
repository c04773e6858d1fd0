"""An exhaustive search for the logical errors of one weight.

Some further fault must flip each odd detector of a partial error. So the search tries each fault of the odd
detector that has the fewest, and leaves out those that an earlier branch has tried. It stops where no
detector is odd, and so meets every logical error that holds no smaller set without a syndrome.

A filter tells which syndromes a few faults can have, which spares the last levels. It can only say yes
wrongly, so the search stays exact.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.hashing import derive
from demts.jit import helper, inline, kernel
from demts.lanes.simd import trailing_zeros
from demts.sparse import Array, Ragged

_MOST_REACH = 3  # The filter knows the syndromes of at most this many faults,
_MOST_ENTRIES = 70_000_000  # and at most this many of those, which take 128 MB.
_BITS_FOR_AN_ENTRY = 12  # It has at least this many bits for each.
_SHARED_DEPTH = 3  # The branches that have this many faults are dealt out to the shards.
FINDING = 5000  # Finding an error counts as this many steps, so that a budget bounds the memory too.


class Graph(NamedTuple):
    """The faults to search. The detectors are numbered by rising degree."""

    detectors: Ragged
    faults: Ragged  # Each detector has a row.
    flips: Array  # [fault, word]: an error is logical if the XOR of these is not 0.
    kind: Array  # Each fault has its column in a coarser model, or one that is past them all.
    keys: Array  # A syndrome's key is the XOR of its faults'.
    most_degree: int
    filter: Array  # This has the bit of the key of each set of at most `reach` faults.
    reach: int

    @staticmethod
    def of(detectors: Ragged, size: int, flips: Array, kind: Array | None = None) -> Graph:
        """Lay out faults on `size` detectors, with a filter that passes all."""
        number = np.argsort(np.argsort(np.bincount(detectors.items, minlength=size), kind="stable"))
        detectors = Ragged(detectors.start, number[detectors.items].astype(np.int32))
        return Graph(
            detectors=detectors,
            faults=detectors.transpose(size),
            flips=np.ascontiguousarray(flips),
            kind=np.zeros(detectors.size, np.int64) if kind is None else kind,
            keys=detectors.xor_of(derive(np.arange(size))),
            most_degree=int(detectors.lengths().max(initial=0)),
            filter=np.full(1, -1),
            reach=0,
        )

    def reaching(self, steps: int) -> Graph:
        """Give the graph with the best filter that takes at most these steps to make."""
        for reach in range(_MOST_REACH, self.reach, -1):
            entries = len(self.keys) ** reach // (1, 2, 6)[reach - 1] + len(self.keys) ** (reach - 1)
            if entries <= min(steps, _MOST_ENTRIES):
                bits = np.zeros(1 << (_BITS_FOR_AN_ENTRY * entries // 64).bit_length(), np.int64)
                _fill(bits, np.append(self.keys, np.zeros(reach, np.int64)), reach)
                return self._replace(filter=bits, reach=reach)
        return self


@inline
def _word(bits: Array, key: int) -> np.uint64:
    return np.uint64(key >> 6 & len(bits) - 1)


@kernel
def _fill(bits: Array, keys: Array, reach: int) -> None:
    """Set the bit of the XOR of each `reach` keys. Some are 0, so that fewer faults count too."""
    for i in range(len(keys)):
        for j in range(i if reach > 1 else 1):
            for k in range(j if reach > 2 else 1):
                key = keys[i] ^ keys[j] * (reach > 1) ^ keys[k] * (reach > 2)
                bits[_word(bits, key)] |= 1 << (key & 63)


class Walk(NamedTuple):
    """The scratch and the results of one task."""

    odd: Array  # This has a bit for each detector.
    barred: Array  # A fault has 0 if it may be chosen, and else the depth at which it was barred, from 1.
    owed: Array  # Each kind has 1 if the error must still get a fault of it.
    chosen: Array  # The next three have an entry for each depth, as this does.
    is_owed: Array
    detector: Array
    next_place: Array
    found: Array  # [row, weight]
    counts: Array  # These are the steps taken, the errors found, and the branches dealt.
    most_steps: int

    @staticmethod
    def of(graph: Graph, weight: int, most_steps: int) -> Walk:
        """Make room for a search of this weight."""
        chosen, is_owed, detector, next_place = np.zeros((4, weight + 1), np.int64)
        return Walk(
            odd=np.zeros(graph.faults.size // 64 + 1, np.int64),
            barred=np.zeros(len(graph.keys), np.int32),
            owed=np.zeros(graph.kind.max(initial=0) + 1, np.int8),
            chosen=chosen,
            is_owed=is_owed,
            detector=detector,
            next_place=next_place,
            found=np.empty((most_steps // FINDING + 2, weight), np.int32),
            counts=np.zeros(3, np.int64),
            most_steps=most_steps,
        )

    @property
    def results(self) -> tuple[Array, int]:
        """The errors, each ascending, and the steps. Past `most_steps`, the search was cut short."""
        return np.sort(self.found[: self.counts[1]], axis=1), int(self.counts[0])


@inline
def _toggle(graph: Graph, walk: Walk, fault: int) -> int:
    """Flip a fault's detectors, and give the change in the number of odd ones."""
    change = 0
    for at in range(graph.detectors.start[fault], graph.detectors.start[fault + 1]):
        detector = np.int64(graph.detectors.items[at])
        walk.odd[detector >> 6] ^= 1 << (detector & 63)
        change += 2 * (walk.odd[detector >> 6] >> (detector & 63) & 1) - 1
    return change


@inline
def _first_odd(walk: Walk) -> int:
    word = 0
    while not walk.odd[word]:
        word += 1
    return 64 * word + trailing_zeros(walk.odd[word])


@helper
def _keep_if_logical(graph: Graph, walk: Walk) -> None:
    differs = 0
    for word in range(graph.flips.shape[1]):
        flips = 0
        for k in range(walk.found.shape[1]):
            flips ^= graph.flips[walk.chosen[k], word]
        differs |= flips
    if differs:
        for k in range(walk.found.shape[1]):
            walk.found[walk.counts[1], k] = walk.chosen[k]
        walk.counts[0] += FINDING
        walk.counts[1] += 1


@inline
def _next_fault(graph: Graph, walk: Walk, depth: int, key: int, spare: int) -> int:
    """Give the next fault to try after the first `depth`, or -1. `spare` more may be of any kind."""
    is_filtered, end = (
        walk.found.shape[1] - depth - 1 <= graph.reach,
        graph.faults.start[walk.detector[depth] + 1],
    )
    for at in range(np.uint64(walk.next_place[depth]), np.uint64(end)):
        fault = np.uint64(graph.faults.items[at])
        further = key ^ graph.keys[fault]
        if is_filtered and not graph.filter[_word(graph.filter, further)] >> (further & 63) & 1:
            continue
        if not walk.barred[fault] and (spare or walk.owed[graph.kind[fault]]):
            walk.next_place[depth] = np.int64(at) + 1
            return graph.faults.items[at]
    return -1


@helper
def _walk_from(graph: Graph, walk: Walk, root: int, spare: int, shard: int, shards: int) -> None:
    """Find the logical errors that hold the root. Those lighter than `_SHARED_DEPTH` are shard 0's."""
    weight, fault = walk.found.shape[1], np.int64(root)
    depth = odd = key = np.int64(0)
    while walk.counts[0] <= walk.most_steps:
        if fault >= 0:
            walk.chosen[depth], walk.barred[fault] = fault, depth + 1
            walk.is_owed[depth], walk.owed[graph.kind[fault]] = walk.owed[graph.kind[fault]], 0
            spare -= 1 - walk.is_owed[depth]
            odd, key, depth = odd + _toggle(graph, walk, fault), key ^ graph.keys[fault], depth + 1
            walk.counts[2] += depth == _SHARED_DEPTH
            is_ours = walk.counts[2] % shards == shard if depth == _SHARED_DEPTH else True
            if is_ours and 0 < odd <= graph.most_degree * (weight - depth):
                detector = walk.detector[depth] = _first_odd(walk)
                walk.next_place[depth] = graph.faults.start[detector]
                walk.counts[0] += graph.faults.start[detector + 1] - graph.faults.start[detector]
                fault = _next_fault(graph, walk, depth, key, spare)
                if fault >= 0:
                    continue
            elif is_ours and not odd and depth == weight and (depth >= _SHARED_DEPTH or not shard):
                _keep_if_logical(graph, walk)
        else:
            for at in range(graph.faults.start[walk.detector[depth]], walk.next_place[depth]):
                if walk.barred[graph.faults.items[at]] == depth + 1:
                    walk.barred[graph.faults.items[at]] = 0
        depth -= 1
        fault = walk.chosen[depth]
        odd, key = odd + _toggle(graph, walk, fault), key ^ graph.keys[fault]
        walk.owed[graph.kind[fault]] |= walk.is_owed[depth]
        spare += 1 - walk.is_owed[depth]
        if not depth:
            return
        fault = _next_fault(graph, walk, depth, key, spare)


@kernel
def search(graph: Graph, walk: Walk, orbits: Ragged, shard: int, shards: int) -> None:
    """Find one shard of the errors, at least one of each orbit. `orbits` lists the faults' orbits."""
    for orbit in range(len(orbits.start) - 1):
        _walk_from(graph, walk, orbits.items[orbits.start[orbit]], walk.found.shape[1], shard, shards)
        for at in range(orbits.start[orbit], orbits.start[orbit + 1]):
            walk.barred[orbits.items[at]] = 1


@kernel
def lift(graph: Graph, walk: Walk, members: Ragged, coarse: Array) -> None:
    """Find the errors that have a fault of each kind in some row of `coarse`. `members` lists each kind's."""
    for row in range(len(coarse)):
        for k in range(coarse.shape[1]):
            walk.owed[coarse[row, k]] = 1
        first, end = members.start[coarse[row, 0]], members.start[coarse[row, 0] + 1]
        for at in range(first, end):
            _walk_from(
                graph,
                walk,
                members.items[at],
                walk.found.shape[1] - coarse.shape[1],
                np.int64(0),
                np.int64(1),
            )
        for at in range(first, end):
            walk.barred[members.items[at]] = 0
        for k in range(coarse.shape[1]):
            walk.owed[coarse[row, k]] = 0


@kernel
def mark_minimal(keys: Array, errors: Array, basis: Array, is_minimal: Array) -> None:
    """Tell which errors hold no smaller set without a syndrome. All keys but one are then independent."""
    for row in range(len(errors)):
        is_minimal[row] = True
        for k in range(errors.shape[1] - 1):
            basis[k] = keys[errors[row, k]]
            for j in range(k):
                if basis[k] & basis[j] & -basis[j]:
                    basis[k] ^= basis[j]
            is_minimal[row] &= basis[k] != 0
