"""Listing the seeds of the search, which are chordless cycles, one from each orbit.

Two faults that share two or more checks count as a cycle of length 2.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.jit import helper, inline, kernel
from demts.model.orbits import compare, least_image
from demts.search.index import Index, Tally, degree, pair_slot, record, skips, span
from demts.sparse import Array


class _Walk(NamedTuple):
    """The state of a depth-first search for cycles."""

    path: Array  # [depth]: the faults so far
    edge: Array  # [depth]: the edge that is being followed out of that fault
    cursor: Array  # [depth]: the position of the next fault to try on that edge's check
    touched: Array  # [check]: a bit for each fault of the path that is on the check
    ordered: Array  # This is the cycle with its faults sorted.
    best: Array  # This is the representative of the cycle's orbit.
    scratch: Array


def find_cycles(index: Index, roots: Array, length: int, b_max: int, tally: Tally) -> int:
    """Record in `tally` each cycle of `length` faults with b ≤ b_max whose least fault is among `roots`.

    Give the number of cycles, or -1 if the walk passed the tally's limit on nodes.
    """
    path, ordered, best, scratch = np.zeros((4, length), np.int32)
    edge, cursor = np.zeros((2, length), np.int64)
    walk = _Walk(path, edge, cursor, np.zeros(index.faults.size, np.int32), ordered, best, scratch)
    return int(_search(index, walk, roots, length, b_max, tally))


@inline
def _toggle(index: Index, walk: _Walk, depth: int) -> None:
    for e in range(*span(index.detectors, walk.path[depth])):
        walk.touched[index.detectors.items[e]] ^= 1 << depth


@inline
def _contacts(index: Index, walk: _Walk, fault: int) -> tuple[int, int, int]:
    """Give a bit mask of the path's faults that this one meets, the count of shared checks, and the first."""
    met = count = 0
    first = -1
    for e in range(*span(index.detectors, fault)):
        check = index.detectors.items[e]
        if walk.touched[np.uint64(check)]:
            met |= walk.touched[np.uint64(check)]
            first = first if count else check
            count += 1
    return met, count, first


@helper
def _close(index: Index, walk: _Walk, length: int, b: int, b_max: int, tally: Tally, count: int) -> int:
    """Complete a path that lacks one fault, with each fault that joins its two ends. Give the new count."""
    last, root = length - 2, walk.path[0]
    for e in range(*span(index.detectors, walk.path[last])):
        for f in range(*span(index.detectors, root)):
            near, far = index.detectors.items[e], index.detectors.items[f]
            if walk.touched[near] != 1 << last or walk.touched[far] != 1 or (length == 2 and near >= far):
                continue
            for at in range(*span(index.pairs, pair_slot(near, far))):
                fault = index.pairs.items[at]
                # Of a cycle's two directions, take the one whose second fault is less than its last.
                if index.action.least[fault] < root or fault <= walk.path[min(1, last)]:
                    continue
                met, contacts, _ = _contacts(index, walk, fault)
                closed_b = b + degree(index, fault) - 2 * contacts
                if met != 1 | 1 << last or (length > 2 and contacts != 2) or closed_b > b_max:
                    continue
                if not _first_contacts_are(index, walk, fault, min(near, far), max(near, far)):
                    continue
                walk.path[last + 1] = fault
                _, orbit_size = least_image(index.action, walk.path, length, walk.best, walk.scratch)
                if _is_best(walk, length):
                    count = record(tally, count, walk.best, length, closed_b, orbit_size)
    return count


@inline
def _first_contacts_are(index: Index, walk: _Walk, fault: int, first: int, second: int) -> bool:
    """Tell whether these are the first two checks that the fault shares with the path."""
    seen = 0
    for e in range(*span(index.detectors, fault)):
        check = index.detectors.items[e]
        if walk.touched[check] and seen < 2:
            if check != (second if seen else first):
                return False
            seen += 1
    return seen == 2


@inline
def _is_best(walk: _Walk, length: int) -> bool:
    """Tell whether the cycle is the representative of its orbit, which `walk.best` must already hold."""
    for i in range(length):
        place = 0
        for k in range(length):
            place += walk.path[k] < walk.path[i]
        walk.ordered[place] = walk.path[i]
    return compare(walk.ordered, walk.best, length) == 0


@kernel
def _search(index: Index, walk: _Walk, roots: Array, length: int, b_max: int, tally: Tally) -> np.int64 | int:
    count, draws, nodes = np.int64(0), 0, 0
    least_degree = 2**30
    for fault in range(len(index.rank)):
        least_degree = min(least_degree, max(2, degree(index, fault)))
    for root in roots:
        depth, b, arriving = 0, degree(index, root), True
        walk.path[0] = root
        while depth >= 0:
            if arriving:
                arriving = False
                _toggle(index, walk, depth)
                tally.nodes[depth + 1] += 1
                nodes += 1
                if nodes > tally.most_nodes:
                    return -1
                walk.edge[depth], walk.cursor[depth] = index.detectors.start[walk.path[depth]], 0
                if depth == length - 2:
                    count = _close(index, walk, length, b, b_max, tally, count)
            if depth == length - 2 or walk.edge[depth] == index.detectors.start[walk.path[depth] + 1]:
                _toggle(index, walk, depth)
                b -= degree(index, walk.path[depth]) - 2
                depth -= 1
                continue
            check = index.detectors.items[walk.edge[depth]]
            at = index.faults.start[check] + walk.cursor[depth]
            walk.cursor[depth] += 1
            # In a chordless cycle every fault leaves all but two of its checks odd.
            room = b_max - (b - 2) - (length - depth - 2) * (least_degree - 2)
            if (
                walk.touched[check] != 1 << depth
                or at == index.faults.start[check + 1]
                or degree(index, index.faults.items[at]) - 2 > room
            ):
                walk.edge[depth] += 1
                walk.cursor[depth] = 0
                continue
            fault = index.faults.items[at]
            if (
                index.action.least[fault] < root
                or degree(index, fault) < 2
                or _contacts(index, walk, fault)[1] != 1
            ):
                continue
            draws += 1
            if not skips(tally, draws):
                depth, b, arriving = depth + 1, b + degree(index, fault) - 2, True
                walk.path[depth] = fault
    return count
